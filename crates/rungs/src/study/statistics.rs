//! The entries of `[outputs]` that describe the law of another: `std`, `exceedance`, `quantile` and `shortfall`.

use rungs_estimator::{Measure, Side, Statistic};

use super::document::Node;
use super::keys::{closest, listed};
use super::values::Table;
use crate::{Error, Result};

pub(super) const KINDS: [&str; 4] = ["std", "exceedance", "quantile", "shortfall"];
const SIDES: [(&str, Side); 2] = [("upper", Side::Upper), ("lower", Side::Lower)];

/// The statistic `name` of `section`, if its entry `given` makes it one. `implicit` is an output that the model has
/// without an entry, and that `of` then defaults to.
pub(super) fn read(
    section: &Node,
    name: &str,
    (table, given): (&Table<'_>, &Node),
    implicit: Option<&str>,
) -> Result<Option<Statistic>> {
    let kind = given.key.name.as_str();
    let refuse = |key: &str, help: &str| match table.get(key) {
        Some(node) => {
            let message = format!("`{}` has no meaning beside `{kind}`", node.key.path);
            Err(Error::bad_input(message).at(&node.key.place).with_help(help))
        }
        None => Ok(()),
    };
    let side = || table.optional("tail", |node| node.choice(&SIDES)).map(|side| side.unwrap_or(Side::Upper));
    let probability = || given.fraction().map_err(|error| error.with_help("write 0.95 for 95%"));
    let measure = match kind {
        "exceedance" => Measure::Exceedance(given.number()?, side()?),
        "shortfall" => Measure::Shortfall(probability()?, side()?),
        "quantile" => {
            refuse("tail", "for the lower tail give a small probability, as in quantile = 0.05")?;
            Measure::Quantile(probability()?)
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
    let numbers = section.entries()?.iter().filter(|entry| unfit(entry).is_none());
    let numbers: Vec<_> = implicit.into_iter().chain(numbers.map(|entry| entry.key.name.as_str())).collect();
    let choices = match numbers[..] {
        [] => "add an output that is a number in each sample, and name that".to_owned(),
        _ => format!("name {}", listed(&numbers)),
    };
    let of = match (if kind == "std" { Some(given) } else { table.get("of") }, implicit) {
        (Some(node), _) => source(section, node, &numbers).map_err(|error| error.with_help(choices))?,
        (None, Some(implicit)) => implicit,
        (None, None) => {
            let message = format!("`outputs.{name}` needs `of`, to say which output's {kind} it is");
            return Err(Error::bad_input(message).at(&given.key.place).with_help(choices));
        }
    };
    Ok(Some(Statistic::new(name, of, measure)))
}

pub(super) fn is_statistic(entry: &Node) -> bool {
    KINDS.iter().any(|kind| entry.entry(kind).is_some())
}

/// What an entry is, if no statistic can be of it.
fn unfit(entry: &Node) -> Option<&'static str> {
    if entry.entry("field").is_some() {
        return Some("a field, not a number");
    }
    is_statistic(entry).then_some("itself a statistic, with no value in a sample")
}

/// The one of the outputs `numbers` that a node names.
fn source<'a>(section: &Node, node: &'a Node, numbers: &[&str]) -> Result<&'a str> {
    let name = node.text().map_err(|_| node.must_be("the name of an output, in quotes"))?;
    if numbers.contains(&name) {
        return Ok(name);
    }
    let what = section.entry(name).and_then(unfit).unwrap_or("not an output");
    let error = node.error(format!("`{}` names `{}`, which is {what}", node.key.path, name.escape_debug()));
    Err(match closest(name, numbers.iter().copied()).filter(|_| section.entry(name).is_none()) {
        Some(guess) => error.with_help(format!("did you mean \"{guess}\"?")),
        None => error,
    })
}
