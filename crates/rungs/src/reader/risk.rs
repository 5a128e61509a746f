//! A risk study as a whole, its `[risk]`, and the places of its errors.

use std::path::Path;
use std::sync::LazyLock;

use rungs_estimator::{Measure, Method, Model, Settings, Tolerance};
use rungs_formula::Formula;
use rungs_sde::nested::{Inner, LOSS, Nested, NestedBuilder, Pricing};

use super::book::BookTables;
use super::correlations::Correlations;
use super::document::Node;
use super::formulas::FormulaReader;
use super::inputs::InputFiles;
use super::keys::{FORMULA, Keys, NUMBER, PATH, POSITIVE, TEXT, Table, Type, keys};
use super::{estimator, laws, outputs, sde};
use crate::{Error, Result};

const INNER: [(&str, Inner); 2] = [("adaptive", Inner::Adaptive), ("uniform", Inner::Uniform)];
const PRICINGS: [(&str, Pricing); 3] =
    [("formula", Pricing::Formula), ("exact", Pricing::Exact), ("steps", Pricing::Steps)];

pub(super) static RISK: LazyLock<Keys> = keys! {
    /// The expected loss given a scenario. The loss is a formula (`scenario` and `loss`), or that of a book of options
    /// (`assets`, `portfolio`, `horizon` and `rate`).
    "risk", "[risk]";
    /// One inner sample of the loss: a formula of the random numbers and the parameters.
    "loss": FORMULA.alternative().needs(&["scenario"]).excludes(&["assets", "correlation", "horizon", "rate", "pricing"]),
    /// The names of the random numbers that are drawn at the risk horizon, the most important first. The others are
    /// inner, and are averaged out.
    "scenario": TEXT.list(1, None).optional("none"),
    /// A table of a book's positions. Its columns are `asset`, `type`, `quantity` (negative if short), `strike`,
    /// `maturity` (in years from today, no less than the horizon) and, for barrier options, `barrier`. The types are
    /// `forward`, `call` and `put`, and a call or put with the prefix `asian_`, `lookback_`, `up_and_out_`, `up_and_in_`,
    /// `down_and_out_` or `down_and_in_`.
    "portfolio": PATH.alternative().needs(&["assets", "horizon", "rate"]).excludes(&["scenario"]),
    /// A table of the book's assets. Its columns are `name`, `spot` (today's price), `drift` and `volatility` (for a year:
    /// 0.2 for 20%), and perhaps `loading`: the correlation with one common factor, from -1 to 1.
    "assets": PATH.optional("none"),
    /// A matrix of the assets' correlations, matched to them by name or else by order.
    "correlation": PATH.optional("the products of their loadings, or else 0"),
    /// The book's risk horizon, in years.
    "horizon": POSITIVE.optional("none"),
    /// The riskless interest rate, compounded continuously: 0.03 for 3%.
    "rate": NUMBER.optional("none"),
    /// How an inner sample values a call or a put of the book. It is by Black–Scholes (`formula`), by its payoff on an
    /// exact final price (`exact`), or after time steps (`steps`). The answer is the same.
    "pricing": Type::word(&PRICINGS).or("formula"),
    /// How inner samples are shared among scenarios. `adaptive` gives more to those whose loss is near a threshold.
    "inner": Type::word(&INNER).or("adaptive"),
    /// Whether an inner sample is the mean of the loss at its normals and at their opposites. A method that you name runs
    /// as published, without this.
    "antithetic": Type::Boolean.optional("`true` under the method `auto`, unless `finest` is set"),
};

pub fn read(raw: &Node, inputs: &mut InputFiles, warnings: &mut Vec<String>) -> Result<(Nested, Settings)> {
    let table = RISK.open(raw.entry("risk"));
    let formulas = FormulaReader::with(raw, [LOSS])?;
    let mut settings = estimator::read_without_grids(raw, "a risk model", warnings)?;
    let (mut nested, files) = if table.get("portfolio").is_some() {
        let (nested, files) = read_book(&table, inputs, warnings)?;
        let unused = raw.named("random").iter().chain(raw.entry("correlations")).map(|node| &node.key.path);
        warnings.extend(unused.map(|path| format!("`{path}` is ignored: a book's scenarios are its assets' prices")));
        (nested, Some(files))
    } else {
        formulas.check_parameters(raw)?;
        (read_formula(&table, raw, &formulas, warnings)?, None)
    };
    let means = read_outputs(raw, &formulas, &mut settings)?;
    nested = read_sampling(nested, &table, &means, &settings, warnings)?;
    for (node, value) in &formulas.numbers {
        nested = nested.parameter(&node.key.name, *value);
    }
    nested = means.into_iter().fold(nested, |nested, (name, formula)| nested.output(name, formula));
    let nested = nested.build().map_err(|fault| {
        files.and_then(|files| files.explain(&fault)).unwrap_or_else(|| sde::explain(raw, &fault, None))
    })?;

    let ratio = nested.ratio(settings.ratio);
    if ratio as f64 != settings.ratio {
        warnings.push(format!("`estimator.ratio` is taken as {ratio}: inner samples are split into equal parts"));
    }
    if let Err(error) = nested.ladder(&settings.span()) {
        return Err(Error::bad_input(error.to_string()).at(raw.locate(&["estimator", "finest"])));
    }
    Ok((nested, settings))
}

fn read_book<'a>(
    table: &Table<'a>,
    inputs: &mut InputFiles,
    warnings: &mut Vec<String>,
) -> Result<(NestedBuilder, BookTables<'a>)> {
    let (horizon, rate) = (table.number("horizon")?, table.number("rate")?);
    if rate.abs() >= 1.0 {
        warnings.push(format!("`risk.rate` = {rate} is read as {}% a year", 100.0 * rate));
    }
    let pricing = table.value("pricing").choice(&PRICINGS)?;
    let mut files = BookTables::open(table, inputs, warnings)?;
    Ok((Nested::of_book(files.book(horizon, rate, warnings)?.pricing(pricing)), files))
}

/// The inputs of a book's analysis of sensitivity. Its files are read again.
pub(super) fn book_inputs(raw: &Node) -> Result<Vec<String>> {
    let (table, ignored) = (RISK.open(raw.entry("risk")), &mut Vec::new());
    let folder = raw.place.file().and_then(|study| Path::new(study).parent()).unwrap_or(Path::new(""));
    let mut files = BookTables::open(&table, &mut InputFiles::new(folder), ignored)?;
    Ok(files.book(table.number("horizon")?, table.number("rate")?, ignored)?.input_names())
}

fn read_formula(
    table: &Table<'_>,
    raw: &Node,
    formulas: &FormulaReader<'_>,
    warnings: &mut Vec<String>,
) -> Result<NestedBuilder> {
    let (loss, correlations) = (formulas.read(table.value("loss"))?, Correlations::read(raw)?);
    let (entries, latents) = (correlations.entries(), correlations.latents()?);
    let outer = table.value("scenario").items().len();
    let mut used = entries.iter().zip(&latents).filter(|(node, _)| loss.uses(&node.key.name));
    if !used.any(|(_, latent)| latent.weights.iter().any(|&(position, _)| position < outer)) {
        warnings.push("`risk.loss` uses no name of the scenario, so its mean is the same in all".to_owned());
    }
    entries.iter().enumerate().try_fold(Nested::of_formula(loss).latents(latents), |nested, (place, node)| {
        let add = if place < outer { NestedBuilder::scenario } else { NestedBuilder::random };
        Ok(add(nested, &node.key.name, laws::formula(node)?))
    })
}

/// With `finest` the truth is the mean of that many inner samples, so they are uniform, and antithetic only on request.
fn read_sampling(
    nested: NestedBuilder,
    table: &Table<'_>,
    means: &[(&str, Formula)],
    settings: &Settings,
    warnings: &mut Vec<String>,
) -> Result<NestedBuilder> {
    let mut inner = table.value("inner").choice(&INNER)?;
    if settings.finest.is_some() && inner == Inner::Adaptive && table.get("inner").is_some() {
        warnings.push("`risk.inner` is taken as \"uniform\": `estimator.finest` fixes the inner samples".to_owned());
    }
    if settings.finest.is_some() || !has_thresholds(means, settings) {
        inner = Inner::Uniform;
    }
    let antithetic = table.optional("antithetic", Node::boolean)?.unwrap_or(is_antithetic_by_default(settings));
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
    raw: &'a Node,
    formulas: &FormulaReader<'_>,
    settings: &mut Settings,
) -> Result<Vec<(&'a str, Formula)>> {
    let (loss, mut means) = (Formula::parse(LOSS).expect("a name is a formula"), Vec::new());
    for (name, given) in outputs::means(raw, Some(LOSS), "value_at_risk = { quantile = 0.99 }", settings)? {
        if given.key.name != "formula" {
            let help = "use `exceedance`, `quantile`, `shortfall`, `std` or `formula`";
            return Err(outputs::unsupported(given, "a risk model", help));
        }
        let formula = formulas.read(given)?;
        if name == LOSS && formula.text().trim() != LOSS {
            return Err(given.error("`loss` is the expected loss given the scenario").with_help("choose another name"));
        }
        means.push((name, formula));
    }
    if means.iter().all(|(name, _)| *name != LOSS) {
        means.push((LOSS, loss));
        settings.output_tolerances.push((LOSS.to_owned(), Tolerance::None));
    }
    Ok(means)
}
