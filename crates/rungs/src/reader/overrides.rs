//! `--set KEY=VALUE`: changes to the raw study, made before it is checked.

use super::document::{Node, Value};
use super::suggest::closest;
use crate::{Error, Place, Result};

const FLAG: &str = "--set ";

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
    let removing = value.text().is_empty();

    let (mut node, mut reached) = (study, String::new());
    for (depth, name) in names.iter().enumerate() {
        let (key, is_list) = (node.key.child(name.text(), name.clone()), matches!(node.value, Value::List(_)));
        let (Value::Table(entries) | Value::List(entries)) = &mut node.value else {
            return Err(Error::bad_input(format!("`{reached}` is not a table, so it has no key `{}`", key.name))
                .at(name)
                .with_help(format!("set it as a whole: --set {reached}=VALUE")));
        };
        let path = if reached.is_empty() { key.name.clone() } else { format!("{reached}.{}", key.name) };
        let labels: Vec<_> =
            entries.iter().map(|entry| if is_list { own_name(entry) } else { Some(&*entry.key.name) }).collect();
        let numbered = key.name.parse().ok().filter(|&number| is_list && number < entries.len());
        let guess = || closest(&key.name, labels.iter().flatten().copied());
        let index = match labels.iter().position(|label| *label == Some(&key.name)).or(numbered) {
            Some(index) => index,
            None if removing => {
                let guess = guess().map(|name| format!(" Did you mean `{name}`?")).unwrap_or_default();
                return Ok(Some(format!("`{}` removes nothing: the study has no `{path}`.{guess}", flag.text())));
            }
            None if is_list => {
                let message = format!("`{reached}` is a list of {}, with no entry `{}`", entries.len(), key.name);
                let help = guess().map(|name| format!("did you mean `{name}`?"));
                let help = help.unwrap_or_else(|| "give an entry's `name`, or its number from 0".into());
                return Err(Error::bad_input(message).at(name).with_help(help));
            }
            None => {
                entries.push(Node { key: key.clone(), value: Value::Table(Vec::new()), place: name.clone() });
                entries.len() - 1
            }
        };
        let last = depth + 1 == names.len();
        if last && removing {
            entries.remove(index);
            break;
        }
        (node, reached) = (&mut entries[index], path);
        if last {
            // The items of a list share the list's key.
            *node = Node::from_argument(if is_list { node.key.clone() } else { key }, &value)?;
        }
    }
    Ok(None)
}

/// The `name` that an entry of a list gives itself.
fn own_name(entry: &Node) -> Option<&str> {
    entry.entry("name")?.text().ok()
}

/// The names in a dotted key, each without its quotes.
fn key_names(key: &Place) -> Result<Vec<Place>> {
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
