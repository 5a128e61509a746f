//! A risk study as a whole, its `[risk]`, and the places of its errors.

use rungs_estimator::{HierarchyKind, Measure, Method, Model, Settings, Span, Tolerance};
use rungs_formula::Formula;
use rungs_sde::nested::{Inner, LOSS, Nested, NestedBuilder, Pricing};

use super::book::Files;
use super::document::Node;
use super::formulas::Formulas;
use super::inputs::Inputs;
use super::keys::{self, Keys};
use super::values::Table;
use super::{estimator, outputs, sde};
use crate::{Error, Result};

pub(super) const RISK: Keys = Keys {
    table: "[risk]",
    known: &[
        "scenario",
        "loss",
        "assets",
        "portfolio",
        "correlation",
        "horizon",
        "rate",
        "pricing",
        "inner",
        "antithetic",
    ],
};
const FORMULA_KEYS: [&str; 2] = ["scenario", "loss"];
const BOOK_KEYS: [&str; 6] = ["assets", "portfolio", "correlation", "horizon", "rate", "pricing"];

const INNER: [(&str, Inner); 2] = [("adaptive", Inner::Adaptive), ("uniform", Inner::Uniform)];
const PRICINGS: [(&str, Pricing); 3] =
    [("formula", Pricing::Formula), ("exact", Pricing::Exact), ("steps", Pricing::Steps)];

pub(super) fn read(raw: &Node, inputs: &mut Inputs, warnings: &mut Vec<String>) -> Result<(Nested, Settings)> {
    let study = raw.table(&keys::STUDY)?;
    for section in ["pde", "sde", "domain", "data"] {
        study.at_most_one_of(&["risk", section])?;
    }
    let named = |section| study.optional(section, Node::entries).map(Option::unwrap_or_default);
    let table = study.required("risk")?.table(&RISK)?;
    let formulas = Formulas::with(raw, [LOSS]);
    let mut settings = estimator::read(study.get("estimator"), 1, warnings)?;
    if settings.hierarchy == Some(HierarchyKind::ReducedBasis) {
        let error = Error::bad_input("a risk model has no reduced basis").at(raw.locate(&["estimator", "hierarchy"]));
        return Err(error.with_help("remove `hierarchy`"));
    }

    let (mut nested, files) = if is_book(&table)? {
        let (nested, files) = read_book(&table, inputs, warnings)?;
        let unused = named("random")?.iter().map(|node| &node.key.path);
        warnings.extend(unused.map(|path| format!("`{path}` is ignored: a book's scenarios are its assets' prices")));
        (nested, Some(files))
    } else {
        (read_formula(&table, named("random")?, &formulas, warnings)?, None)
    };
    let means = read_outputs(study.required("outputs")?, &formulas, &mut settings)?;
    nested = read_sampling(nested, &table, &means, &settings, warnings)?;
    for node in named("parameters")? {
        nested = nested.parameter(&node.key.name, node.number()?);
    }
    nested = means.into_iter().fold(nested, |nested, (name, formula)| nested.output(name, formula));
    let nested = nested.build().map_err(|fault| {
        files.and_then(|files| files.explain(&fault)).unwrap_or_else(|| sde::explain(raw, &fault, None))
    })?;

    let ratio = nested.ratio(settings.ratio);
    if ratio as f64 != settings.ratio {
        warnings.push(format!("`estimator.ratio` is taken as {ratio}: inner samples are split into equal parts"));
    }
    if let Err(error) = nested.ladder(&Span::new(settings.ratio, None, settings.finest.clone())) {
        return Err(Error::bad_input(error.to_string()).at(raw.locate(&["estimator", "finest"])));
    }
    Ok((nested, settings))
}

fn is_book(table: &Table<'_>) -> Result<bool> {
    let first = |keys: &[&'static str]| keys.iter().copied().find(|key| table.get(key).is_some());
    let help = "[risk] takes `scenario` and `loss`, or a book: `assets`, `portfolio`, `horizon` and `rate`";
    let keys = [first(&FORMULA_KEYS).unwrap_or("loss"), first(&BOOK_KEYS).unwrap_or("portfolio")];
    let given = table.one_of(&keys).map_err(|error| error.with_help(help))?;
    Ok(BOOK_KEYS.contains(&given.key.name.as_str()))
}

fn read_book<'a>(
    table: &Table<'a>,
    inputs: &mut Inputs,
    warnings: &mut Vec<String>,
) -> Result<(NestedBuilder, Files<'a>)> {
    let (horizon, rate) = (table.required("horizon")?.positive()?, table.required("rate")?.number()?);
    if rate.abs() >= 1.0 {
        warnings.push(format!("`risk.rate` = {rate} is read as {}% a year", 100.0 * rate));
    }
    let pricing = table.optional("pricing", |node| node.choice(&PRICINGS))?.unwrap_or_default();
    let keys = [table.required("assets")?, table.required("portfolio")?];
    let mut files = Files::open(keys, table.get("correlation"), inputs, warnings)?;
    Ok((Nested::of_book(files.book(horizon, rate, warnings)?.pricing(pricing)), files))
}

fn read_formula(
    table: &Table<'_>,
    randoms: &[Node],
    formulas: &Formulas<'_>,
    warnings: &mut Vec<String>,
) -> Result<NestedBuilder> {
    let (loss, scenario) = (formulas.read(table.required("loss")?)?, table.required("scenario")?);
    if scenario.items().is_empty() {
        return Err(scenario.must_be("a list of one or more names under [random]"));
    }
    let known: Vec<_> = randoms.iter().map(|node| (node.key.name.as_str(), node)).collect();
    let (mut nested, mut outer) = (Nested::of_formula(loss.clone()), Vec::new());
    for item in scenario.items() {
        if known.is_empty() {
            return Err(item.error("the scenario is made of random inputs, but the study has no [random]"));
        }
        let node = item.choice(&known)?;
        if outer.contains(&&node.key.name) {
            return Err(item.error(format!("`{}` is in the scenario twice", node.key.name.escape_debug())));
        }
        outer.push(&node.key.name);
        nested = nested.scenario(&node.key.name, sde::law(node)?);
    }
    if !outer.iter().any(|name| loss.uses(name)) {
        warnings.push("`risk.loss` uses no name of the scenario, so its mean is the same in all".to_owned());
    }
    let mut inner = randoms.iter().filter(|node| !outer.contains(&&node.key.name));
    inner.try_fold(nested, |nested, node| Ok(nested.random(&node.key.name, sde::law(node)?)))
}

/// With `finest` the truth is the mean of just so many inner samples, so nothing may change their law unasked.
fn read_sampling(
    nested: NestedBuilder,
    table: &Table<'_>,
    means: &[(&str, Formula)],
    settings: &Settings,
    warnings: &mut Vec<String>,
) -> Result<NestedBuilder> {
    let mut inner = table.optional("inner", |node| node.choice(&INNER))?;
    if settings.finest.is_some() && inner.replace(Inner::Uniform) == Some(Inner::Adaptive) {
        warnings.push("`risk.inner` is taken as \"uniform\": `estimator.finest` fixes the inner samples".to_owned());
    }
    let inner = if has_thresholds(means, settings) { inner.unwrap_or_default() } else { Inner::Uniform };
    let antithetic = table.optional("antithetic", sde::boolean)?.unwrap_or(is_antithetic_by_default(settings));
    Ok(nested.inner(inner).antithetic(antithetic))
}

/// A method that is named runs as it was published, so that methods can be compared.
pub(super) fn is_antithetic_by_default(settings: &Settings) -> bool {
    settings.method == Method::Auto && settings.finest.is_none()
}

/// Whether there are thresholds to adapt to, and all are on the scale of the loss.
fn has_thresholds(means: &[(&str, Formula)], settings: &Settings) -> bool {
    let is_loss = |name: &str| means.iter().any(|(own, formula)| *own == name && formula.text().trim() == LOSS);
    let compares = |formula: &Formula| formula.conditions().iter().any(|condition| condition.uses(LOSS));
    let tails = || settings.statistics.iter().filter(|statistic| statistic.measure != Measure::Std);
    (tails().next().is_some() || means.iter().any(|(_, formula)| compares(formula)))
        && tails().all(|statistic| is_loss(&statistic.of))
}

/// The outputs that are estimated in the mean. The loss is always one, since statistics are of it.
fn read_outputs<'a>(
    section: &'a Node,
    formulas: &Formulas<'_>,
    settings: &mut Settings,
) -> Result<Vec<(&'a str, Formula)>> {
    let (loss, mut means) = (Formula::parse(LOSS).expect("a name is a formula"), Vec::new());
    for (name, given) in outputs::given_beside(Some(LOSS), section, "value_at_risk = { quantile = 0.99 }", settings)? {
        if given.key.name != "formula" {
            let error = Error::bad_input(format!("a risk model has no output of the kind `{}`", given.key.name));
            let help = "use `exceedance`, `quantile`, `shortfall`, `std` or `formula`";
            return Err(error.at(&given.key.place).with_help(help));
        }
        let formula = formulas.read(given)?;
        if name == LOSS && formula.text().trim() != LOSS {
            return Err(given.error("`loss` is the expected loss given the scenario").with_help("choose another name"));
        }
        means.push((name, formula));
    }
    if section.entry(LOSS).is_none() {
        means.push((LOSS, loss));
        settings.output_tolerances.push((LOSS.to_owned(), Tolerance::None));
    }
    Ok(means)
}
