//! The entries of `[outputs]` that describe the law of another: `std`, `exceedance`, `quantile` and `shortfall`.

use std::sync::LazyLock;

use rungs_estimator::{Measure, Side, Statistic};

use super::document::Node;
use super::keys::{FRACTION, Keys, NUMBER, Table, Type, keys};
use super::suggest::{did_you_mean, listed};
use crate::Result;

const SIDES: [(&str, Side); 2] = [("upper", Side::Upper), ("lower", Side::Lower)];
const OUTPUT_NAME: Type = Type::Text("the name of an output in quotes");

pub(super) static STATISTIC: LazyLock<Keys> = keys! {
    /// The keys that make an output a statistic of another.
    "statistic", "a statistic";
    /// The standard deviation of that output. Of a `field` it is a map, as are an `exceedance` and a `quantile`.
    "std": OUTPUT_NAME.alternative(),
    /// The probability that the output `of` is above this value; with `tail = "lower"`, below it.
    "exceedance": NUMBER.alternative(),
    /// The quantile of the output `of` at this probability p; write 0.95 for 95%. For an output Q it is the least x with
    /// P(Q ≤ x) ≥ p: the value-at-risk.
    "quantile": FRACTION.alternative(),
    /// The mean of the output `of` above its quantile at this probability; write 0.95 for 95%. It is the conditional
    /// value-at-risk (CVaR). With `tail = "lower"`, it is the mean below that quantile.
    "shortfall": FRACTION.alternative(),
    /// The output that an `exceedance`, `quantile`, `shortfall` or `derivative` is of. It must be estimated in the mean,
    /// and not be a `flow`; nor, for the last two, a `field`.
    "of": OUTPUT_NAME.optional("`loss` under `[risk]`; otherwise those kinds require it"),
    /// The side of an `exceedance` or a `shortfall`.
    "tail": Type::word(&SIDES).or("upper"),
};

/// The output `name` as a statistic, if its `table` makes it one. `outputs` are all the entries of `[outputs]`.
pub(super) fn read(outputs: &[Node], name: &str, table: &Table, implicit: Option<&str>) -> Result<Option<Statistic>> {
    let Some(measure) = measure(table)? else { return Ok(None) };
    let given = table.chosen();
    let kind = given.key.name.as_str();
    let numbers = outputs.iter().filter(|entry| unfit(entry).is_none());
    let numbers: Vec<_> = implicit.into_iter().chain(numbers.map(|entry| entry.key.name.as_str())).collect();
    let choices = match numbers[..] {
        [] => "add an output that is a number in each sample, and name that".to_owned(),
        _ => format!("name {}", listed(&numbers)),
    };
    let of = match (if kind == "std" { Some(given) } else { table.get("of") }, implicit) {
        (Some(node), _) => source(outputs, node, &numbers).map_err(|error| error.with_help(choices))?,
        (None, Some(implicit)) => implicit,
        (None, None) => {
            let message = format!("`outputs.{name}` needs `of`, to say which output's {kind} it is");
            return Err(given.key_error(message).with_help(choices));
        }
    };
    Ok(Some(Statistic::new(name, of, measure)))
}

/// What an output's `table` measures, if it makes it a statistic.
pub(super) fn measure(table: &Table) -> Result<Option<Measure>> {
    let given = table.chosen();
    let kind = given.key.name.as_str();
    let refuse = |key: &str, help: &str| match table.get(key) {
        Some(node) => {
            Err(node.key_error(format!("`{}` has no meaning beside `{kind}`", node.key.path)).with_help(help))
        }
        None => Ok(()),
    };
    let side = table.value("tail").choice(&SIDES)?;
    let measure = match kind {
        "exceedance" => Measure::Exceedance(given.number()?, side),
        "shortfall" => Measure::Shortfall(given.number()?, side),
        "quantile" => {
            refuse("tail", "for the lower tail give a small probability, as in quantile = 0.05")?;
            Measure::Quantile(given.number()?)
        }
        _ => {
            refuse("tail", "it turns `exceedance` and `shortfall` to the other side")?;
            if kind != "std" {
                return refuse("of", "it names the output of `exceedance`, `quantile` or `shortfall`").map(|()| None);
            }
            refuse("of", "name the output in `std` itself, as in { std = \"outflow\" }")?;
            Measure::Std
        }
    };
    Ok(Some(measure))
}

pub(super) fn is_statistic(entry: &Node) -> bool {
    STATISTIC.alternatives().iter().any(|kind| entry.entry(kind).is_some())
}

/// What an entry is, if no statistic can be of it.
fn unfit(entry: &Node) -> Option<&'static str> {
    if ["field", "flow", "capture"].iter().any(|kind| entry.entry(kind).is_some()) {
        return Some("a map, not a number");
    }
    is_statistic(entry).then_some("itself a statistic, with no value in a sample")
}

/// The one of the outputs `numbers` that a node names.
fn source<'a>(outputs: &[Node], node: &'a Node, numbers: &[&str]) -> Result<&'a str> {
    let name = node.text()?;
    if numbers.contains(&name) {
        return Ok(name);
    }
    let entry = outputs.iter().find(|entry| entry.key.name == name);
    let what = entry.and_then(unfit).unwrap_or("not an output");
    Err(node.wrong_name(what).with_any_help(did_you_mean(name, numbers.iter().copied()).filter(|_| entry.is_none())))
}
