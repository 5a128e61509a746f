//! A study of a served model as a whole, its `[external]`, and the places of its errors.

use std::collections::HashMap;
use std::ops::Bound::{Excluded, Included};
use std::sync::LazyLock;
use std::time::Duration;

use rungs_estimator::{Resolution, Settings};
use rungs_external::{Error as ServedError, External, Fault, Level, Output, Server};
use rungs_formula::{Formula, is_name};

use super::correlations::Correlations;
use super::document::Node;
use super::formulas::FormulaReader;
use super::keys::{FORMULA, Keys, POSITIVE, TEXT, Table, Type, keys};
use super::{estimator, laws, outputs};
use crate::{Error, Result};

/// With costs that double, more levels than this would pass [`WIDEST_COSTS`].
const MOST_LEVELS: usize = 30;
/// The most that one level may cost beside another. Dearer ones could never be sampled beside the cheapest.
const WIDEST_COSTS: f64 = 1e9;
const TIMEOUT: Type = Type::Number("a positive number of seconds, up to a year", (Excluded(0.0), Included(3.2e7)));
const CONFIG: Type =
    Type::Custom { wanted: "a table", json_schema: r#"{ "type": "object" }"#, check: |node| node.entries().map(drop) };

pub(super) static EXTERNAL: LazyLock<Keys> = keys! {
    /// A model of your own, served over UM-Bridge.
    "external", "[external]";
    /// The server's address: `http://`, a host, a port and perhaps a path.
    "url": TEXT.required().free_on_resume(),
    /// The model's name on the server.
    "model": TEXT.required(),
    /// The model's input, as formulas of the random numbers and the parameters. They fill its input vectors in turn, and
    /// are the same on every level.
    "inputs": FORMULA.list(0, None).required(),
    /// The `config` of each level, coarsest first, as in `[{ level = 0 }, { level = 1 }]`. Integers stay integers. Truth
    /// is the last level.
    "levels": CONFIG.list(1, Some(MOST_LEVELS)).required(),
    /// The cost of one evaluation on each level, in any unit. They must be within a factor of 1e9 of each other. They
    /// decide the work, not whether the error holds.
    "costs": POSITIVE.list(1, None).optional("doubling, with a warning"),
    /// The seconds allowed for one request, with its wait in the server's queue.
    "timeout": TIMEOUT.or("600").free_on_resume(),
    /// How often a request is sent again after a fault that may pass, such as a time-out or a lost connection.
    "retries": Type::Whole(0, 1000).or("3").free_on_resume(),
};

pub fn read(raw: &Node, warnings: &mut Vec<String>) -> Result<(External, Settings)> {
    let table = EXTERNAL.open(raw.entry("external"));
    let mut settings = estimator::read_without_grids(raw, "a served model", warnings)?;
    let (server, levels) = (server(&table)?, levels(&table, warnings)?);
    if settings.finest.replace(Resolution::new([levels.len()])).is_some() {
        let error = Error::bad_input("a served model takes no `finest`: its last level is the truth");
        return Err(error.at(raw.locate(&["estimator", "finest"])).with_help("shorten `external.levels` instead"));
    }
    if raw.find(&["estimator", "ratio"]).is_some() {
        warnings.push("`estimator.ratio` is ignored: `external.levels` lists the levels".to_owned());
    }

    let mut scope = Scope { formulas: FormulaReader::with(raw, [])?, names: Vec::new(), parameters: HashMap::new() };
    scope.formulas.check_parameters(raw)?;
    for (node, value) in scope.formulas.numbers.clone() {
        scope.define(node)?;
        scope.parameters.insert(&node.key.name, value);
    }
    let latents = Correlations::read(raw)?.latents()?;
    let mut random = Vec::new();
    for node in raw.named("random") {
        scope.define(node)?;
        random.push((node.key.name.clone(), laws::formula(node)?));
    }
    let inputs = table.value("inputs").items().iter().map(|node| scope.read(node)).collect::<Result<_>>()?;
    let mut means = Vec::new();
    for (name, given) in outputs::means(raw, None, "first = { index = 0 }", &mut settings)? {
        let output = match given.key.name.as_str() {
            "index" => Output::Index(given.count()?),
            "formula" => Output::Formula(scope.read(given)?),
            _ => {
                let help = "give an `index` into its output, or a `formula`";
                return Err(outputs::unsupported(given, "a served model", help));
            }
        };
        means.push((name.to_owned(), output));
        scope.names.push(name);
    }
    Ok((External::new(server, table.value("model").text()?, levels, random, inputs, means).latents(latents), settings))
}

fn server(table: &Table<'_>) -> Result<Server> {
    let url = table.value("url");
    let (timeout, retries) = (Duration::from_secs_f64(table.number("timeout")?), table.value("retries").count()?);
    Server::new(url.text()?, timeout, retries as u32)
        .map_err(|fault| url.error(fault.to_string()).with_any_help(fault.help()))
}

fn levels(table: &Table<'_>, warnings: &mut Vec<String>) -> Result<Vec<Level>> {
    let configs = table.value("levels").items();
    let costs: Vec<f64> = match table.get("costs") {
        Some(node) if node.items().len() != configs.len() => {
            return Err(node.must_be(&format!("a list of {}, one for each level", configs.len())));
        }
        Some(node) => {
            let costs = node.numbers()?;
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
    Ok(configs.iter().zip(costs).map(|(config, cost)| Level { config: config.to_json(), cost }).collect())
}

/// The names that a served model's formulas may use: parameters, random numbers and the outputs read so far.
struct Scope<'a> {
    formulas: FormulaReader<'a>,
    names: Vec<&'a str>,
    parameters: HashMap<&'a str, f64>,
}

impl<'a> Scope<'a> {
    fn define(&mut self, node: &'a Node) -> Result<()> {
        let name = node.key.name.as_str();
        let refuse = |flaw| Err(node.key_error(format!("the name `{}` {flaw}", name.escape_debug())));
        if !is_name(name) {
            return refuse("must be letters, digits and underscores");
        }
        if self.names.contains(&name) {
            return refuse("is taken by a parameter");
        }
        self.names.push(name);
        Ok(())
    }

    fn read(&self, node: &Node) -> Result<Formula> {
        let formula = self.formulas.read(node)?;
        formula.check_names(&self.names).map_err(|fault| super::formulas::explain(node, fault))?;
        Ok(formula.substitute(|name| self.parameters.get(name).copied()))
    }
}

/// An error of the server or of one sample. It is bad input if the study and the server disagree.
pub fn explain(raw: &Node, fault: &ServedError, sample: Option<u64>) -> Error {
    let message = match (sample, fault) {
        (Some(sample), ServedError::AtLevel { .. }) => format!("sample {sample} failed on {fault}"),
        (Some(sample), ServedError::InputNotFinite { .. }) => format!("{fault} in sample {sample}"),
        _ => fault.to_string(),
    };
    let bad_input_at = |path: &[&str]| Error::bad_input(&message).at(raw.locate(path));
    let error = match fault.cause() {
        ServedError::NoSuchModel { .. } | ServedError::NoEvaluate => bad_input_at(&["external", "model"]),
        ServedError::InputCount { .. } | ServedError::InputNotFinite { .. } => bad_input_at(&["external", "inputs"]),
        ServedError::NoSuchOutput { output, .. } => bad_input_at(&["outputs", output, "index"]),
        ServedError::Request { fault: Fault::Connection(_) | Fault::Redirect, .. } | ServedError::Version(_) => {
            Error::failed(message).at(raw.locate(&["external", "url"]))
        }
        _ => Error::failed(message),
    };
    error.with_any_help(fault.help())
}
