//! What decides a study's samples, apart from how it is written and from how many are drawn.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::document::{Node, Value};
use super::{Study, risk};

/// The tables whose order decides which noise or which place an entry gets. A `*` stands for any name.
const ORDERED: [&[&str]; 5] =
    [&["random"], &["outputs"], &["pde", "regions"], &["sde", "state"], &["sde", "state", "*", "diffusion"]];
/// What a file that cannot be read twice, such as a pipe, stands for. It matches nothing.
const STREAM: &str = "a stream";
/// The most characters of a value that a message quotes.
const MOST_SHOWN: usize = 60;

/// The model, the contents of its files and the seed, key by key. Two studies with the same fingerprint draw the same
/// samples, whatever their comments, layout, paths, methods, tolerances and budgets.
///
/// Checkpoints store it, so the text of a key or a value never changes from one release to the next.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Fingerprint(BTreeMap<String, String>);

/// Whether a key changes no sample.
fn is_incidental(path: &[&str]) -> bool {
    match path {
        // The seed is added apart, since it has a default. `finest` decides how grids are fitted and solved.
        ["estimator", key] => *key != "finest",
        ["outputs", _, "tolerance"] | ["domain", "cells"] => true,
        // A server may come back at another address, and be asked in another way.
        ["external", key] => !["model", "inputs", "levels", "costs"].contains(key),
        _ => false,
    }
}

#[doc(hidden)]
impl Study {
    /// What a checkpoint of this study must agree in.
    pub fn fingerprint(&self) -> Fingerprint {
        let mut fingerprint = Fingerprint::default();
        fingerprint.add(&self.raw, &[], self);
        fingerprint.0.insert("`estimator.seed`".into(), self.settings.seed.to_string());
        // Its default follows the method, which is otherwise free to change.
        if self.raw.entry("risk").is_some() {
            let default = risk::is_antithetic_by_default(&self.settings);
            fingerprint.0.entry("`risk.antithetic`".into()).or_insert(default.to_string());
        }
        fingerprint
    }
}

impl Fingerprint {
    fn add(&mut self, node: &Node, path: &[&str], study: &Study) {
        let inputs = &study.inputs;
        let key = format!("`{}`", path.join(".").escape_debug());
        match &node.value {
            _ if is_incidental(path) => {}
            Value::Table(entries) => {
                let fits =
                    |it: &&[&str]| it.len() == path.len() && it.iter().zip(path).all(|(a, b)| a == b || *a == "*");
                if entries.len() > 1 && ORDERED.iter().any(fits) {
                    let names: Vec<_> = entries.iter().map(|entry| entry.key.name.escape_debug().to_string()).collect();
                    self.0.insert(format!("the order of {key}"), names.join(", "));
                }
                for entry in entries {
                    self.add(entry, &[path, &[&entry.key.name]].concat(), study);
                }
            }
            _ if let Some(file) = inputs.named_by(node) => {
                let checksum =
                    std::path::absolute(file).ok().and_then(|file| study.checksums.get(&*file.to_string_lossy()));
                self.0
                    .insert(key, checksum.map_or_else(|| STREAM.into(), |crc| format!("a file with the CRC-32 {crc}")));
            }
            Value::List(items) if items.iter().any(|it| literal(it).is_none() || inputs.named_by(it).is_some()) => {
                self.0.insert(format!("the length of {key}"), items.len().to_string());
                for (number, item) in (1..).zip(items) {
                    self.add(item, &[path, &[&format!("{number}")]].concat(), study);
                }
            }
            _ => self.0.extend(literal(node).map(|value| (key, value))),
        }
    }

    /// The first way in which this differs from an `earlier` one, in words.
    pub fn change_from(&self, earlier: &Self) -> Option<String> {
        let differs = |key: &&String| self.0.get(*key) != earlier.0.get(*key) || self.0[*key] == STREAM;
        let key = self.0.keys().chain(earlier.0.keys()).filter(differs).min()?;
        let [was, is] = [earlier, self].map(|it| it.0.get(key).map_or("not given", String::as_str));
        Some(if was == is {
            format!("{key} is {STREAM}, which may have changed")
        } else if was.len().max(is.len()) > MOST_SHOWN {
            format!("{key} has changed")
        } else {
            format!("{key} was {was} and is now {is}")
        })
    }

    /// Each key with its value, on one line.
    pub fn lines(&self) -> impl Iterator<Item = String> {
        self.0.iter().map(|(key, value)| format!("{value} for {key}"))
    }
}

/// The one spelling of a value that holds no table: 1, 1.0 and 1e0 are the same.
fn literal(node: &Node) -> Option<String> {
    Some(match &node.value {
        Value::Integer(n) => format!("{:?}", *n as f64),
        Value::Real(x) => format!("{x:?}"),
        Value::Boolean(truth) => truth.to_string(),
        Value::Text(text) => serde_json::Value::from(text.trim()).to_string(),
        Value::List(items) => format!("[{}]", items.iter().map(literal).collect::<Option<Vec<_>>>()?.join(", ")),
        Value::Table(_) => return None,
    })
}
