//! `--set KEY=VALUE`: changes to the raw study, made before it is checked.

use serde::Serialize;

use super::document::{Node, Value, WrittenKey};
use super::suggest::closest;
use crate::{Error, Place, Result};

const FLAG: &str = "--set ";

/// The argument of `--set` that gives `key` a value, or removes it if that is null.
pub fn assignment(key: &str, value: &serde_json::Value) -> Result<String> {
    let mut text = format!("{key}=");
    if !value.is_null() {
        let written = value.serialize(toml::ser::ValueSerializer::new(&mut text));
        written.map_err(|error| Error::bad_input(format!("the value of `{key}` is no TOML: {error}")))?;
    }
    Ok(text)
}

/// Applies one assignment. Returns a warning if it removes a key that is not there.
pub(super) fn apply(study: &mut Node, assignment: &str) -> Result<Option<String>> {
    let flag = Place::on_command_line(format!("{FLAG}{assignment}"));
    let argument = flag.part(FLAG.len()..flag.text().len());
    let Some((key, value)) = assignment.split_once('=') else {
        return Err(Error::bad_input("`--set` takes KEY=VALUE")
            .at(&argument)
            .with_help("for example --set estimator.tolerance=2%, or --set estimator.finest= to remove a key"));
    };
    let names = key_names(&argument.part(0..key.len()))?;
    let start = assignment.len() - value.trim_start().len();
    let value = argument.part(start..start + value.trim().len());
    let names: Vec<_> = names.into_iter().map(|name| (name.text().to_owned(), name)).collect();
    let read = |key| Node::from_argument(key, &value);
    let missing = set(study, &names, (!value.text().is_empty()).then_some(&read))?;
    Ok(missing.map(|missing| format!("`{}` removes nothing: {missing}", flag.text())))
}

/// Makes the value of a key.
type ValueOf<'a> = &'a dyn Fn(WrittenKey) -> Result<Node>;

/// Gives the key that `names` lead to a value, or removes it. Says so if there was nothing to remove.
pub(super) fn set(study: &mut Node, names: &[(String, Place)], value: Option<ValueOf>) -> Result<Option<String>> {
    let (mut node, mut reached) = (study, String::new());
    for (depth, (name, place)) in names.iter().enumerate() {
        let (key, is_list) = (node.key.child(name, place.clone()), matches!(node.value, Value::List(_)));
        let (Value::Table(entries) | Value::List(entries)) = &mut node.value else {
            return Err(Error::bad_input(format!("`{reached}` is not a table, so it has no key `{name}`"))
                .at(place)
                .with_help(format!("set it as a whole: --set {reached}=VALUE")));
        };
        let path = if reached.is_empty() { name.clone() } else { format!("{reached}.{name}") };
        let labels: Vec<_> =
            entries.iter().map(|entry| if is_list { own_name(entry) } else { Some(&*entry.key.name) }).collect();
        let numbered = name.parse().ok().filter(|&number| is_list && number < entries.len());
        let guess = || closest(name, labels.iter().flatten().copied());
        let index = match labels.iter().position(|label| *label == Some(name)).or(numbered) {
            Some(index) => index,
            None if value.is_none() => {
                let guess = guess().map(|name| format!(" Did you mean `{name}`?")).unwrap_or_default();
                return Ok(Some(format!("the study has no `{path}`.{guess}")));
            }
            None if is_list => {
                let message = format!("`{reached}` is a list of {}, with no entry `{name}`", entries.len());
                let help = guess().map(|name| format!("did you mean `{name}`?"));
                let help = help.unwrap_or_else(|| "give an entry's `name`, or its number from 0".into());
                return Err(Error::bad_input(message).at(place).with_help(help));
            }
            None => {
                entries.push(Node { key: key.clone(), value: Value::Table(Vec::new()), place: place.clone() });
                entries.len() - 1
            }
        };
        let last = depth + 1 == names.len();
        if last && value.is_none() {
            entries.remove(index);
            break;
        }
        (node, reached) = (&mut entries[index], path);
        if let Some(value) = value.filter(|_| last) {
            // The items of a list share the list's key.
            *node = value(if is_list { node.key.clone() } else { key })?;
        }
    }
    Ok(None)
}

/// Puts a value of Rungs' own making at `path`, as if it had been written at `place`.
pub(super) fn put(study: &mut Node, path: &[&str], value: Value, place: &Place) -> Result<()> {
    let names: Vec<_> = path.iter().map(|&name| (name.to_owned(), place.clone())).collect();
    set(study, &names, Some(&|key| Ok(Node { key, value: value.clone(), place: place.clone() }))).map(drop)
}

/// The `name` that an entry of a list gives itself.
fn own_name(entry: &Node) -> Option<&str> {
    entry.entry("name")?.text().ok()
}

/// The names in a dotted key, each without its quotes.
pub(super) fn key_names(key: &Place) -> Result<Vec<Place>> {
    /// Deeper than any key of a study, and shallow enough for the recursion over the tree.
    const MAX_DEPTH: usize = 16;
    let text = key.text();
    let mut names = Vec::new();
    let mut start = 0;
    let mut quoted = false;
    for (at, character) in text.char_indices().chain([(text.len(), '.')]) {
        quoted ^= character == '"';
        if character == '.' && !quoted {
            let written = &text[start..at];
            let padding = |c: char| c == '"' || c.is_whitespace();
            let from = at - written.trim_start_matches(padding).len();
            names.push(key.part(from..from + written.trim_matches(padding).len()));
            start = at + 1;
        }
    }
    if quoted || names.len() > MAX_DEPTH || names.iter().any(|name| name.text().is_empty()) {
        return Err(Error::bad_input("`--set` needs a dotted key before `=`, such as estimator.seed").at(key));
    }
    Ok(names)
}
