//! A study of a served model as a whole, its `[external]`, and the places of its errors.

use std::collections::HashMap;
use std::time::Duration;

use rungs_estimator::{HierarchyKind, Settings};
use rungs_external::{Error as ServedError, External, Fault, Level, Output, Server};
use rungs_formula::{Formula, is_name};

use super::document::Node;
use super::formulas::Formulas;
use super::keys::{self, Keys};
use super::values::Table;
use super::{estimator, outputs, sde};
use crate::{Error, Result};

pub(super) const EXTERNAL: Keys =
    Keys { table: "[external]", known: &["url", "model", "inputs", "levels", "costs", "timeout", "retries"] };

/// With costs that double, more levels than this would pass [`WIDEST_COSTS`].
const MOST_LEVELS: usize = 30;
/// The most that one level may cost beside another. Dearer ones could never be sampled beside the cheapest.
const WIDEST_COSTS: f64 = 1e9;
/// A year.
const LONGEST_TIMEOUT: f64 = 3.2e7;

pub(super) fn read(raw: &Node, warnings: &mut Vec<String>) -> Result<(External, Settings)> {
    let study = raw.table(&keys::STUDY)?;
    for section in ["pde", "sde", "risk", "domain", "data"] {
        study.at_most_one_of(&["external", section])?;
    }
    let named = |section| study.optional(section, Node::entries).map(Option::unwrap_or_default);
    let table = study.required("external")?.table(&EXTERNAL)?;
    let mut settings = estimator::read(study.get("estimator"), 1, warnings)?;
    let mut model = External::new(server(&table)?, table.required("model")?.text()?, levels(&table, warnings)?);
    if settings.finest.replace(model.finest()).is_some() {
        let error = Error::bad_input("a served model takes no `finest`: its last level is the truth");
        return Err(error.at(raw.locate(&["estimator", "finest"])).with_help("shorten `external.levels` instead"));
    }
    if settings.hierarchy == Some(HierarchyKind::ReducedBasis) {
        let error = Error::bad_input("a served model has no reduced basis").at(raw.locate(&["estimator", "hierarchy"]));
        return Err(error.with_help("remove `hierarchy`"));
    }
    if study.get("estimator").is_some_and(|estimator| estimator.entry("ratio").is_some()) {
        warnings.push("`estimator.ratio` is ignored: `external.levels` lists the levels".to_owned());
    }

    let mut scope = Scope { formulas: Formulas::with(raw, []), names: Vec::new(), parameters: HashMap::new() };
    for node in named("parameters")? {
        scope.define(node)?;
        scope.parameters.insert(&node.key.name, node.number()?);
    }
    for node in named("random")? {
        scope.define(node)?;
        model = model.random(&node.key.name, sde::law(node)?);
    }
    for node in table.required("inputs")?.items() {
        model = model.input(scope.read(node)?);
    }
    for (name, given) in outputs::given(study.required("outputs")?, "first = { index = 0 }", &mut settings)? {
        let output = match given.key.name.as_str() {
            "index" => Output::Index(given.whole(0, u32::MAX.into())? as usize),
            "formula" => Output::Formula(scope.read(given)?),
            kind => {
                let error = Error::bad_input(format!("a served model has no output of the kind `{kind}`"));
                return Err(error.at(&given.key.place).with_help("give an `index` into its output, or a `formula`"));
            }
        };
        model = model.output(name, output);
        scope.names.push(name);
    }
    Ok((model, settings))
}

fn server(table: &Table<'_>) -> Result<Server> {
    let url = table.required("url")?;
    let mut server = Server::new(url.text()?).map_err(|fault| with_help(url.error(fault.to_string()), &fault))?;
    if let Some(node) = table.get("timeout") {
        let seconds =
            node.number_that("a positive number of seconds, up to a year", |s| s > 0.0 && s <= LONGEST_TIMEOUT)?;
        server = server.timeout(Duration::from_secs_f64(seconds));
    }
    Ok(table.optional("retries", |node| node.whole(0, 1000))?.into_iter().fold(server, |it, n| it.retries(n as u32)))
}

fn levels(table: &Table<'_>, warnings: &mut Vec<String>) -> Result<Vec<Level>> {
    let list = table.required("levels")?;
    let configs = list.items();
    if !(1..=MOST_LEVELS).contains(&configs.len()) || configs.iter().any(|config| config.entries().is_err()) {
        return Err(
            list.must_be(&format!("a list of 1 to {MOST_LEVELS} tables, as in [{{ level = 0 }}, {{ level = 1 }}]"))
        );
    }
    let costs: Vec<f64> = match table.get("costs") {
        Some(node) if node.items().len() != configs.len() => {
            return Err(node.must_be(&format!("a list of {}, one for each level", configs.len())));
        }
        Some(node) => {
            let costs = node.items().iter().map(Node::positive).collect::<Result<Vec<_>>>()?;
            if costs.iter().any(|a| costs.iter().any(|b| a / b > WIDEST_COSTS)) {
                return Err(node.error(format!("no level may cost over {WIDEST_COSTS:e} times as much as another")));
            }
            costs
        }
        None => {
            let warning = "`external.costs` is not given, so each level is taken to cost twice the one before; the error \
                           bars hold either way, but true costs share the samples out better";
            warnings.extend((configs.len() > 1).then(|| warning.to_owned()));
            (0..configs.len()).map(|level| (level as f64).exp2()).collect()
        }
    };
    Ok(configs.iter().zip(costs).map(|(config, cost)| Level::new(config.to_json(), cost)).collect())
}

/// The names that have a value so far.
struct Scope<'a> {
    formulas: Formulas<'a>,
    names: Vec<&'a str>,
    parameters: HashMap<&'a str, f64>,
}

impl<'a> Scope<'a> {
    fn define(&mut self, node: &'a Node) -> Result<()> {
        let name = node.key.name.as_str();
        let flaw = match name {
            _ if !is_name(name) => "must be letters, digits and underscores",
            _ if self.names.contains(&name) => "is taken by a parameter",
            _ => {
                self.names.push(name);
                return Ok(());
            }
        };
        Err(Error::bad_input(format!("the name `{}` {flaw}", name.escape_debug())).at(&node.key.place))
    }

    fn read(&self, node: &Node) -> Result<Formula> {
        let formula = self.formulas.read(node)?;
        formula.check_names(&self.names).map_err(|fault| super::formulas::explain(node, fault))?;
        Ok(formula.substitute(|name| self.parameters.get(name).copied()))
    }
}

fn with_help(error: Error, fault: &ServedError) -> Error {
    fault.help().into_iter().fold(error, Error::with_help)
}

/// An error of the server or of one sample. It is bad input if the study and the server disagree.
pub(super) fn explain(raw: &Node, fault: &ServedError, sample: Option<u64>) -> Error {
    let message = match (sample, fault) {
        (Some(sample), ServedError::AtLevel { .. }) => format!("sample {sample} failed on {fault}"),
        (Some(sample), ServedError::InputNotFinite { .. }) => format!("{fault} in sample {sample}"),
        _ => fault.to_string(),
    };
    let error = match fault.cause() {
        ServedError::NoSuchModel { .. } | ServedError::NoEvaluate => {
            Error::bad_input(message).at(raw.locate(&["external", "model"]))
        }
        ServedError::InputCount { .. } | ServedError::InputNotFinite { .. } => {
            Error::bad_input(message).at(raw.locate(&["external", "inputs"]))
        }
        ServedError::NoSuchOutput { output, .. } => {
            Error::bad_input(message).at(raw.locate(&["outputs", output, "index"]))
        }
        ServedError::Request { fault: Fault::Connection(_) | Fault::Redirect, .. } | ServedError::Version(_) => {
            Error::failed(message).at(raw.locate(&["external", "url"]))
        }
        _ => Error::failed(message),
    };
    with_help(error, fault)
}
