//! `[outputs]`: the numbers whose means and statistics are wanted.

use std::sync::LazyLock;

use rungs_estimator::Settings;
use rungs_pde::{Argument, ArgumentType, OUTPUT_KINDS, Output, OutputKey, OutputKind, ProblemBuilder, TIMING_KEYS};

use super::document::Node;
use super::formulas::FormulaReader;
use super::keys::{FORMULA, Key, Keys, NUMBER, POSITIVE, TEXT, Type, keys};
use super::{estimator, statistics};
use crate::{Error, Result};

const OUTLET: Type = Type::Custom {
    wanted: "the name of a place",
    json_schema: r#"{ "type": "string", "examples": ["x_min", "x_max", "y_min", "y_max", "z_min", "z_max"] }"#,
    check: |node| node.text().map(drop),
};

pub(super) static OUTPUT: LazyLock<Keys> = keys! {
    /// An entry of `[outputs]` is of exactly one kind, as in `outflow = { flux = "x_max" }`. The kinds `std`,
    /// `exceedance`, `quantile` and `shortfall` are statistics of another output; of any other, Rungs estimates the
    /// mean. An SDE and a risk model take `formula` and the statistics, and a served model also takes `index`.
    "outputs", "an output";
    ..declarations().into_iter().chain([
        Type::Whole(0, u32::MAX.into()).alternative().named("index", "That entry of a served model's output, from 0.")
    ]).chain(statistics::STATISTIC.keys.iter().cloned())
        .chain(COMMON.keys.iter().cloned()).chain([
        estimator::TOLERANCE.optional("that of `[estimator]`").free_on_resume().named("tolerance", OWN_TOLERANCE)
    ])
};
static COMMON: LazyLock<Keys> = keys! {
    /// The keys that every kind of study takes.
    "common", "an output";
    /// The derivative of the mean of the output `of` by this parameter. For an option it is a Greek.
    "derivative": Type::Text("the name of a parameter in quotes").alternative().needs(&["of"]).excludes(&["tail"]),
    /// The step of a derivative's differences, in the parameter's units.
    "step": POSITIVE.optional("0.01% of the parameter, or 1% if a formula behind it has a condition or a kink").needs(&["derivative"]),
    /// The scenario in which it is taken. A formula may combine outputs of several.
    "scenario": Type::Text("the name of a scenario in quotes").optional("the study itself"),
    /// Its unit, which is only shown.
    "unit": TEXT.optional("none").free_on_resume(),
    /// What the summary and the report call it.
    "label": TEXT.optional("its name").free_on_resume(),
};

const OWN_TOLERANCE: &str =
    "Its own tolerance. With `\"none\"` it is reported with its error, but does not steer the run.";

/// The keys that select a kind of output, each followed by the options that no earlier kind has; and those of time.
fn declarations() -> Vec<Key> {
    let mut keys: Vec<Key> = Vec::new();
    for key in OUTPUT_KINDS.iter().flat_map(|kind| std::iter::once(&kind.key).chain(kind.options)).chain(TIMING_KEYS) {
        let value = match key.value {
            ArgumentType::Name => OUTLET,
            ArgumentType::Word(words) => Type::Word(words.to_vec()),
            ArgumentType::Point => NUMBER.per_axis(),
            ArgumentType::Formula => FORMULA,
            ArgumentType::Flag => Type::Boolean,
        };
        let declared = match (key.default, &kinds_with(key.name)[..]) {
            (Some(default), &[only]) => value.optional(default).needs(std::slice::from_ref(&only.key.name)),
            (Some(default), _) => value.optional(default),
            (None, _) => value.alternative(),
        };
        if keys.iter().all(|known| known.name != key.name) {
            keys.push(declared.named(key.name, key.sentence));
        }
    }
    keys
}

/// The keys that may go with a kind of output. A formula has no time of its own, since its outputs have theirs.
fn options(kind: &OutputKind) -> impl Iterator<Item = &OutputKey> {
    kind.options.iter().chain(TIMING_KEYS.iter().filter(|_| kind.key.name != "formula"))
}

fn kinds_with(option: &str) -> Vec<&'static OutputKind> {
    OUTPUT_KINDS.iter().filter(|kind| options(kind).any(|key| key.name == option)).collect()
}

/// Refuses a key that belongs to other kinds of output than an entry's.
pub(super) fn check_options(entry: &Node) -> Result<()> {
    let given = &OUTPUT.open(entry).chosen().key.name;
    for option in entry.entries()? {
        let kinds: Vec<&str> = kinds_with(&option.key.name).iter().map(|kind| kind.key.name).collect();
        if !kinds.is_empty() && !kinds.contains(&given.as_str()) {
            let error = option.key_error(format!("`{}` has no meaning beside `{given}`", option.key.path));
            return Err(error.with_help(format!("it goes with a PDE's `{}`", kinds.join("`, `"))));
        }
    }
    Ok(())
}

/// Adds the study's outputs to a PDE, and their statistics and tolerances to the settings.
pub(super) fn read(
    mut problem: ProblemBuilder,
    raw: &Node,
    formulas: &FormulaReader<'_>,
    settings: &mut Settings,
) -> Result<ProblemBuilder> {
    for (name, given) in means(raw, None, "total = { integral = \"u\" }", settings)? {
        let Some(kind) = OUTPUT_KINDS.iter().find(|kind| kind.key.name == given.key.name) else {
            return Err(given.key_error("only an [external] model has outputs by `index`"));
        };
        let argument = |key: &OutputKey, node: &Node| match key.value {
            ArgumentType::Name | ArgumentType::Word(_) => node.text().map(Argument::from),
            ArgumentType::Point => node.numbers().map(Argument::Point),
            ArgumentType::Formula => formulas.read(node).map(Argument::Formula),
            ArgumentType::Flag => node.boolean().map(Argument::Flag),
        };
        let mut output = Output::new(kind.key.name, argument(&kind.key, given)?);
        for key in options(kind) {
            if let Some(node) = raw.find(&["outputs", name, key.name]) {
                output = output.with(key.name, argument(key, node)?);
            }
        }
        problem = problem.output(name, output);
    }
    Ok(problem)
}

/// The error of an output whose kind is `given`, in a `model` that has none of that kind.
pub(super) fn unsupported(given: &Node, model: &str, help: &str) -> Error {
    given.key_error(format!("{model} has no output of the kind `{}`", given.key.name)).with_help(help)
}

/// The outputs that are estimated in the mean: each one's name, and the entry that gives its kind. Statistics and
/// tolerances go into the settings.
///
/// `implicit` is an output that the model has without an entry, and that `of` defaults to.
pub(super) fn means<'a>(
    raw: &'a Node,
    implicit: Option<&str>,
    example: &str,
    settings: &mut Settings,
) -> Result<Vec<(&'a str, &'a Node)>> {
    let (entries, mut means) = (raw.named("outputs"), Vec::new());
    if entries.is_empty() {
        let error = Error::bad_input("the study has no output").at(raw.locate(&["outputs"]));
        return Err(error.with_help(format!("add one, such as {example}")));
    }
    for node in entries {
        let (name, table) = (&node.key.name, OUTPUT.open(node));
        if name.trim().is_empty() || name.contains(char::is_control) {
            return Err(node.key_error("an output's name must be visible text on one line"));
        }
        let is_mean = table.get("derivative").is_some();
        match if is_mean { None } else { statistics::read(entries, name, &table, implicit)? } {
            Some(_) if implicit == Some(name) => {
                return Err(node.key_error(format!("a statistic cannot be named `{name}`: the model has that output")));
            }
            Some(statistic) => settings.statistics.push(statistic),
            None => means.push((name.as_str(), table.chosen())),
        }
        let own = table.optional("tolerance", estimator::tolerance)?;
        settings.output_tolerances.extend(own.map(|tolerance| (name.clone(), tolerance)));
    }
    Ok(means)
}
