//! What decides a study's samples, apart from how it is written and from how many are drawn.

use std::collections::BTreeMap;
use std::path::PathBuf;

use rungs_estimator::Settings;
use serde::{Deserialize, Serialize};

use super::document::{Node, Value};
use super::inputs::InputFiles;
use super::keys::Type;
use super::risk;
use super::sections::STUDY;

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

/// The text that stands for the file which a node names, if it names one.
type DescribeFile<'a> = &'a dyn Fn(&Node) -> Option<String>;

impl Fingerprint {
    /// What a checkpoint of a study must agree in. `checksums` are those of its `files`, by absolute path.
    pub(super) fn of(
        raw: &Node,
        settings: &Settings,
        files: &InputFiles,
        checksums: &BTreeMap<String, String>,
    ) -> Self {
        let file =
            |node: &Node| {
                let checksum = |path: &PathBuf| checksums.get(&files.recorded(path)).map(String::as_str);
                let crcs: Option<Vec<_>> = files.named_by(node)?.map(checksum).collect();
                Some(crcs.map_or_else(
                    || STREAM.into(),
                    |crcs| format!("a file with the CRC-32 {}", crcs.join(", including ")),
                ))
            };
        let mut fingerprint = Self::default();
        fingerprint.add(raw, &[], Some(&Type::Table(&STUDY)), &file);
        // The seed counts even where it is left to its default.
        fingerprint.0.insert("`estimator.seed`".into(), settings.seed.to_string());
        // The default of `antithetic` follows the method, which is otherwise free to change.
        if raw.entry("risk").is_some() {
            let default = risk::is_antithetic_by_default(settings);
            fingerprint.0.entry("`risk.antithetic`".into()).or_insert(default.to_string());
        }
        fingerprint
    }

    /// `kind` is the declared type of `node`; the parts of a `config` that is passed to a server have none.
    fn add(&mut self, node: &Node, path: &[&str], kind: Option<&Type>, file: DescribeFile) {
        let key = format!("`{}`", path.join(".").escape_debug());
        let item = match kind {
            Some(Type::List { item, .. } | Type::Named { item, .. } | Type::OneOrNamed(item)) => Some(&**item),
            _ => None,
        };
        match &node.value {
            Value::Table(_) if let Some(Type::List { .. }) = kind => self.add(node, path, item, file),
            Value::Table(entries) => {
                let is_ordered = matches!(kind, Some(Type::Named { is_ordered: true, .. } | Type::OneOrNamed(_)));
                if is_ordered && entries.len() > 1 {
                    let names: Vec<_> = entries.iter().map(|entry| entry.key.name.escape_debug().to_string()).collect();
                    self.0.insert(format!("the order of {key}"), names.join(", "));
                }
                for entry in entries {
                    let declared = kind.and_then(|kind| kind.keys_of(node)?.find(&entry.key.name));
                    if declared.is_none_or(|key| key.shapes_samples) {
                        let kind = declared.map(|key| &key.kind).or(item);
                        self.add(entry, &[path, &[&entry.key.name]].concat(), kind, file);
                    }
                }
            }
            _ if let Some(contents) = file(node) => drop(self.0.insert(key, contents)),
            Value::List(items) if items.iter().any(|it| literal(it).is_none() || file(it).is_some()) => {
                self.0.insert(format!("the length of {key}"), items.len().to_string());
                for (number, node) in (1..).zip(items) {
                    self.add(node, &[path, &[&format!("{number}")]].concat(), item, file);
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
