//! The step of an output `{ derivative = "PARAMETER", of = "NAME" }`.

use super::document::{Node, Value};
use super::parameter_value;
use super::suggest::did_you_mean;
use crate::Result;

/// The step as a share of the parameter, where every sample is smooth in it. The difference then errs by about its fourth power.
const SMOOTH_STEP: f64 = 1e-4;

/// The same where a sample or its slope may jump. About so many of the samples then see the jump, and a shorter step would hide it.
const JUMP_STEP: f64 = 1e-2;

/// The step of a `derivative` in the study `raw`.
pub(super) fn step(raw: &Node, entry: &Node, is_second: bool) -> Result<f64> {
    let given = entry.entry("derivative").expect("it is a derivative");
    let (name, parameters) = (given.text()?, raw.named("parameters"));
    let refuse =
        |what: &str| given.error(format!("`{}` names `{}`, which {what}", given.key.path, name.escape_debug()));
    let Some(value) = parameter_value(raw, name)? else {
        let names = parameters.iter().map(|parameter| parameter.key.name.as_str());
        return Err(match raw.find(&["parameters", name]) {
            Some(_) => refuse("is not one number").with_help("add a parameter to its formula, and name that"),
            None => refuse("is not under [parameters]").with_any_help(did_you_mean(name, names)),
        });
    };
    let regions = raw.find(&["pde", "regions"]).and_then(|regions| regions.entries().ok()).unwrap_or_default();
    let mut shapes = regions.iter().filter_map(|region| region.entry("where")).chain(raw.find(&["domain", "active"]));
    if let Some(shape) = shapes.find(|shape| reached(shape, parameters).iter().any(|it| mentions(it, name))) {
        let error = refuse(&format!("moves `{}`: cells follow an outline by steps", shape.key.path));
        return Err(error.with_help("subtract the output from that of a scenario with another value"));
    }
    let sections = ["parameters", "pde", "sde", "risk", "external"].into_iter().filter_map(|it| raw.entry(it));
    let outputs = reached(entry, raw.named("outputs"));
    let in_scenario = outputs.iter().filter_map(|it| raw.find(&["scenarios", it.entry("scenario")?.text().ok()?]));
    let has_jumps = raw.find(&["sde", "jumps"]).is_some();
    let may_jump = is_second || has_jumps || sections.chain(in_scenario).chain(outputs.iter().copied()).any(may_jump);
    let usual = if may_jump { JUMP_STEP } else { SMOOTH_STEP } * if value == 0.0 { 1.0 } else { value.abs() };
    entry.entry("step").map_or(Ok(usual), |step| {
        step.number_that("large enough to change the parameter's first twelve digits", |step| {
            step > 1e-12 * value.abs()
        })
    })
}

fn words(node: &Node) -> impl Iterator<Item = &str> {
    node.text().unwrap_or_default().split(|letter: char| !letter.is_alphanumeric() && letter != '_')
}

/// Whether any text under a node has a name among its words.
fn mentions(node: &Node, name: &str) -> bool {
    match &node.value {
        Value::List(nodes) | Value::Table(nodes) => nodes.iter().any(|node| mentions(node, name)),
        _ => words(node).any(|word| word == name),
    }
}

/// A node, and those of the `named` that it uses, by itself or through others.
fn reached<'a>(start: &'a Node, named: &'a [Node]) -> Vec<&'a Node> {
    let (mut open, mut unseen, mut seen) = (vec![start], Vec::from_iter(named), Vec::new());
    while let Some(node) = open.pop() {
        open.extend(unseen.extract_if(.., |other| mentions(node, &other.key.name)));
        seen.push(node);
    }
    seen
}

/// Whether any formula under a node has a condition, rounds, or has a kink, at which its derivative jumps.
fn may_jump(node: &Node) -> bool {
    match &node.value {
        _ if ["where", "label", "unit", "url"].contains(&node.key.name.as_str()) => false,
        Value::Text(text) => {
            text.contains(['<', '>', '='])
                || words(node)
                    .any(|word| ["if", "floor", "ceil", "mod", "atan2", "min", "max", "abs", "table"].contains(&word))
        }
        Value::List(nodes) | Value::Table(nodes) => nodes.iter().any(may_jump),
        _ => false,
    }
}
