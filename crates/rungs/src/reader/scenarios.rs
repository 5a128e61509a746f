//! `[scenarios.NAME]`: the study with some of its model's numbers and formulas changed.

use super::document::{Node, Value, WrittenKey};
use super::keys::Type;
use super::overrides;
use super::suggest::closest;
use crate::{Error, Place, Result};

pub(super) const SCENARIO: Type = Type::Custom {
    wanted: "a table of dotted keys and their values",
    json_schema: r#"{ "type": "object" }"#,
    check: |node| node.entries().map(drop),
};

const GRID: &str = "which decides the grid, and all scenarios are solved on the same grids";
const LEVELS: &str = "which decides the levels, and all scenarios are computed on the same levels";
const NO_MODEL: &str = "which is no part of the model";

/// The keys that no scenario may change, and why.
const SHARED: [(&[&str], &str); 21] = [
    (&["domain", "size"], GRID),
    (&["domain", "origin"], GRID),
    (&["domain", "cells"], GRID),
    (&["domain", "spacing"], GRID),
    (&["domain", "mesh"], GRID),
    (&["pde", "scheme"], GRID),
    (&["estimator", "finest"], GRID),
    (&["sde", "horizon"], LEVELS),
    (&["sde", "steps"], LEVELS),
    (&["sde", "coarsest"], LEVELS),
    (&["sde", "precision"], LEVELS),
    (&["risk", "inner"], LEVELS),
    (&["risk", "scenario"], LEVELS),
    (&["external", "levels"], LEVELS),
    (&["external", "costs"], LEVELS),
    (&["estimator"], NO_MODEL),
    (&["measurements"], "which is of the study itself, and all scenarios share its posterior"),
    (&["outputs"], NO_MODEL),
    (&["scenarios"], NO_MODEL),
    (&["title"], NO_MODEL),
    (&["domain", "unit"], NO_MODEL),
];

/// The study in one of its scenarios. Its keys have yet to be checked.
pub(super) fn apply(raw: &Node, scenario: &Node) -> Result<Node> {
    let (mut changed, name) = (raw.clone(), &scenario.key.name);
    let mut changes = Vec::new();
    collect(scenario, &[], &mut changes)?;
    for (names, value) in changes {
        let refuse = |what: String| value.key_error(format!("the scenario `{name}` {what}"));
        let path: Vec<&str> = names.iter().map(|(name, _)| name.as_str()).collect();
        if let [section @ ("parameters" | "random" | "data" | "shapes" | "series"), entry, ..] = path[..]
            && raw.find(&[section, entry]).is_none()
        {
            let guess = closest(entry, raw.named(section).iter().map(|entry| entry.key.name.as_str()));
            let error = refuse(format!("changes `{section}.{entry}`, which the study does not have"));
            return Err(error.with_any_help(guess.map(|guess| format!("did you mean `{guess}`?"))));
        }
        let (before, is_removal) = (changed.clone(), value.text().is_ok_and(str::is_empty));
        let rekey = |key| Ok(rekeyed(value, key));
        if let Some(missing) = overrides::set(&mut changed, &names, (!is_removal).then_some(&rekey))? {
            return Err(refuse(format!("removes nothing: {missing}")));
        }
        let differs = |path: &[&str]| before.find(path).map(Node::to_json) != changed.find(path).map(Node::to_json);
        if let Some((path, why)) = SHARED.iter().find(|(path, _)| differs(path)) {
            return Err(
                refuse(format!("changes `{}`, {why}", path.join("."))).with_help("run it as a study of its own")
            );
        }
        let redraws = || refuse("changes which random numbers are drawn, and all scenarios share them".to_owned());
        if draws(&before) != draws(&changed) {
            return Err(redraws().with_help("change a law's numbers instead; a spread of 0 fixes an input"));
        } else if jumps(&before) != jumps(&changed) {
            return Err(redraws().with_help("keep each jump and its marks in all scenarios; a rate of 0 turns one off"));
        }
    }
    Ok(changed)
}

/// The random inputs in order, each with whether it is a field and with its `per`.
fn draws(raw: &Node) -> Vec<(&str, bool, Option<serde_json::Value>)> {
    let inputs = raw.named("random").iter();
    inputs
        .map(|it| (it.key.name.as_str(), it.entry("covariance").is_some(), it.entry("per").map(Node::to_json)))
        .collect()
}

/// An SDE's jumps in order, each with its marks.
fn jumps(raw: &Node) -> Vec<(&str, Option<serde_json::Value>)> {
    let jumps = raw.entry("sde").map_or(&[][..], |sde| sde.named("jumps"));
    jumps.iter().map(|it| (it.key.name.as_str(), it.entry("marks").map(Node::to_json))).collect()
}

/// A key's names, each with its place, and its value.
type Change<'a> = (Vec<(String, Place)>, &'a Node);

/// A quoted dotted key replaces what it names. TOML reads an unquoted one as tables, whose entries are changed one by one.
fn collect<'a>(table: &'a Node, before: &[(String, Place)], changes: &mut Vec<Change<'a>>) -> Result<()> {
    for entry in table.entries()? {
        let names = overrides::key_names(&Place::on_command_line(&entry.key.name)).map_err(|_| {
            Error::bad_input("a scenario's key is a dotted key of the study, such as \"parameters.rate\"")
                .at(&entry.key.place)
        })?;
        let own = names.iter().map(|name| (name.text().to_owned(), entry.key.place.clone()));
        let path: Vec<_> = before.iter().cloned().chain(own).collect();
        match entry.value {
            Value::Table(_) if names.len() == 1 => collect(entry, &path, changes)?,
            _ => changes.push((path, entry)),
        }
    }
    Ok(())
}

/// A value under another key.
fn rekeyed(node: &Node, key: WrittenKey) -> Node {
    let value = match &node.value {
        Value::List(items) => Value::List(items.iter().map(|item| rekeyed(item, key.clone())).collect()),
        Value::Table(entries) => {
            Value::Table(entries.iter().map(|it| rekeyed(it, key.child(&it.key.name, it.key.place.clone()))).collect())
        }
        plain => plain.clone(),
    };
    Node { key, value, place: node.place.clone() }
}
