//! What can be wrong with a formula, where, and how to fix it.

use std::ops::Range;

use crate::operator::Function;

/// The longest formula, in bytes.
pub const MAX_LENGTH: usize = 65_536;

/// The most brackets, calls and operators that may be open at once, waiting for what follows. A flat sum of any length
/// has only one open.
pub const MAX_DEPTH: usize = 256;

/// An error in the text of a formula, with its position and advice.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[error("{message}")]
pub struct FormulaError {
    /// What is wrong.
    pub message: String,
    /// The kind of mistake.
    pub kind: ErrorKind,
    /// The bytes of the formula's text that are at fault. Both ends lie on character boundaries.
    pub span: Range<usize>,
    /// What to do about it.
    pub help: Option<String>,
}

/// Whether a [`FormulaError`] lies in the text itself, or in a name that another scope might define.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum ErrorKind {
    /// The text breaks the grammar, or passes a limit.
    Syntax,
    /// A name that nothing defines.
    UnknownName,
    /// A call of something that is not a function.
    UnknownFunction,
}

impl FormulaError {
    pub(crate) fn syntax(message: impl Into<String>, span: Range<usize>) -> Self {
        Self { message: message.into(), kind: ErrorKind::Syntax, span, help: None }
    }

    pub(crate) fn with_help(self, help: impl Into<String>) -> Self {
        Self { help: Some(help.into()), ..self }
    }

    pub(crate) fn unknown_name(name: &str, span: Range<usize>, known: &[&str]) -> Self {
        let help = if Function::named(name).is_some() {
            format!("`{name}` is a function: write `{name}(...)`")
        } else if name == "e" {
            "write `exp(a)` for e to the power a".to_owned()
        } else if name == "π" {
            "write `pi`".to_owned()
        } else if let Some(close) = closest(name, known.iter().copied().chain(["pi"])) {
            format!("did you mean `{close}`?")
        } else if known.is_empty() {
            "only numbers and `pi` can be used here".to_owned()
        } else {
            format!("the names that can be used here are {}", known.join(", "))
        };
        Self { message: format!("unknown name `{name}`"), kind: ErrorKind::UnknownName, span, help: Some(help) }
    }

    /// `is_value` says that the name stands for a number, so that `name(...)` is probably a product.
    pub(crate) fn unknown_function(name: &str, span: Range<usize>, is_value: bool) -> Self {
        let help = match name.to_lowercase().as_str() {
            _ if is_value => format!("to multiply, write `{name} * (...)`"),
            "ln" => "the natural logarithm is `log`".to_owned(),
            "lg" | "log2" => "write `log10(a)` for base 10, and `log(a) / log(2)` for base 2".to_owned(),
            "pow" | "power" => "write `a^b`".to_owned(),
            "where" | "ifelse" | "iif" => "write `if(condition, a, b)`".to_owned(),
            "atan" | "arctan" => "write `atan2(a, 1)`".to_owned(),
            "round" => "write `floor(a + 0.5)`".to_owned(),
            "erfc" => "write `1 - erf(a)`".to_owned(),
            // These are one letter from a function that means something else.
            "sinh" => "write `(exp(a) - exp(-a)) / 2`".to_owned(),
            "cosh" => "write `(exp(a) + exp(-a)) / 2`".to_owned(),
            "sign" => "write `(a > 0) - (a < 0)`".to_owned(),
            lower => match closest(name, Function::names()) {
                Some(close) if lower.strip_prefix('a') != Some(close) => format!("did you mean `{close}`?"),
                _ => format!("the functions are {}", Function::names().collect::<Vec<_>>().join(", ")),
            },
        };
        Self { message: format!("unknown function `{name}`"), kind: ErrorKind::UnknownFunction, span, help: Some(help) }
    }
}

/// The candidate that `word` is most likely a typo for: at most one edit in three letters, whatever the case.
fn closest<'a>(word: &str, candidates: impl Iterator<Item = &'a str>) -> Option<&'a str> {
    let word = word.to_lowercase();
    candidates
        .map(|candidate| (strsim::osa_distance(&word, &candidate.to_lowercase()), candidate))
        .filter(|(edits, candidate)| 3 * edits <= word.chars().count().max(candidate.chars().count()))
        .min_by_key(|(edits, _)| *edits)
        .map(|(_, candidate)| candidate)
}
