//! Finds a column or array by name, allowing for letter case, blanks, punctuation and units.

use super::error::{Cause, excerpt};

/// A name without its letter case, blanks and underscores.
fn folded(name: &str) -> impl Iterator<Item = char> {
    name.chars().filter(|&c| !c.is_whitespace() && c != '_').flat_map(char::to_lowercase)
}

/// Whether two names have the same letters and digits. A sign at the end counts, since `MULTX-` is not `MULTX`.
fn is_spelled_like(name: &str, asked: &str) -> bool {
    fn letters(name: &str) -> impl Iterator<Item = char> {
        folded(name).filter(|c| c.is_alphanumeric()).chain(name.chars().next_back().filter(|c| "+-".contains(*c)))
    }
    letters(asked).next().is_some() && letters(name).eq(letters(asked))
}

/// What stands before a unit in brackets, as in `Perm (mD)` or `x [m]`.
fn without_unit(name: &str) -> &str {
    name.split_once(['(', '[']).filter(|_| name.ends_with([')', ']'])).map_or(name, |(name, _)| name)
}

/// The ways in which a name in a file can match the name asked for, the closest first.
const MATCHERS: [fn(&str, &str) -> bool; 5] = [
    |name, asked| name == asked,
    |name, asked| folded(name).eq(folded(asked)),
    |name, asked| folded(without_unit(name)).eq(folded(asked)),
    is_spelled_like,
    |name, asked| is_spelled_like(without_unit(name).trim_end(), asked),
];

/// How many of the [`MATCHERS`] heed punctuation.
const STRICT: usize = 3;

pub(super) fn matches(name: &str, asked: &str) -> bool {
    !name.is_empty() && MATCHERS[..STRICT].iter().any(|is_like| is_like(name, asked.trim()))
}

/// As [`matches()`], whatever the punctuation. It is weaker evidence of a header, since separators are punctuation too.
pub(super) fn resembles(name: &str, asked: &str) -> bool {
    !name.is_empty() && MATCHERS.iter().any(|is_like| is_like(name, asked.trim()))
}

/// The position of the name that is most like `asked`, if any is.
pub(super) fn position(names: &[impl AsRef<str>], asked: &str) -> Result<Option<usize>, Cause> {
    for is_like in MATCHERS {
        let mut matches = (0..names.len()).filter(|&i| is_like(names[i].as_ref(), asked.trim()));
        match (matches.next(), matches.next()) {
            (None, _) => {}
            (found, None) => return Ok(found),
            _ => return Err(Cause::RepeatedName(excerpt(asked))),
        }
    }
    Ok(None)
}
