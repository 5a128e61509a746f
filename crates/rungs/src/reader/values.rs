//! Typed reading of the raw study's values. Each failure names the key, what it takes and what it holds.

use super::document::{Node, Value};
use super::suggest::{did_you_mean, listed};
use crate::{Error, Result};

impl Node {
    /// An error that points at this value.
    pub(super) fn error(&self, message: impl Into<String>) -> Error {
        Error::bad_input(message).at(&self.place)
    }

    /// An error that points at this value's key.
    pub(super) fn key_error(&self, message: impl Into<String>) -> Error {
        Error::bad_input(message).at(&self.key.place)
    }

    /// "`key` must be `wanted`, but is …".
    pub(super) fn must_be(&self, wanted: &str) -> Error {
        let found = match &self.value {
            Value::Text(text) => format!("the text {:?}", &text[..text.floor_char_boundary(60)]),
            Value::List(items) => format!("a list of {}", items.len()),
            Value::Table(_) => "a table".to_owned(),
            Value::Integer(_) | Value::Real(_) | Value::Boolean(_) => self.place.text().to_owned(),
        };
        self.error(format!("`{}` must be {wanted}, but is {found}", self.key.path))
    }

    /// "`key` names `…`, which is `what`", of a value that is a name.
    pub(super) fn wrong_name(&self, what: &str) -> Error {
        let name = self.text().unwrap_or_default().escape_debug();
        self.error(format!("`{}` names `{name}`, which is {what}", self.key.path))
    }

    /// The error of a key that formulas could not use as a name.
    pub(super) fn unusable_name(&self) -> Error {
        self.key_error(format!("`{}` is no name that a formula can use", self.key.name.escape_debug()))
    }

    /// A finite number that passes `test`, which `wanted` puts in words.
    pub(super) fn number_that(&self, wanted: &str, test: impl Fn(f64) -> bool) -> Result<f64> {
        let number = match &self.value {
            Value::Integer(n) => *n as f64,
            Value::Real(x) if x.is_finite() => *x,
            Value::Real(_) => return Err(self.must_be("a finite number")),
            Value::Text(text) if text.trim().parse::<f64>().is_ok() => {
                return Err(self.must_be(wanted).with_help("write the number without quotes, as in 0.5 or 1e-3"));
            }
            _ => return Err(self.must_be(wanted)),
        };
        if test(number) { Ok(number) } else { Err(self.must_be(wanted)) }
    }

    pub(super) fn number(&self) -> Result<f64> {
        self.number_that("a number", |_| true)
    }

    pub(super) fn numbers(&self) -> Result<Vec<f64>> {
        self.items().iter().map(Self::number).collect()
    }

    pub(super) fn boolean(&self) -> Result<bool> {
        match self.value {
            Value::Boolean(value) => Ok(value),
            _ => Err(self.must_be("true or false")),
        }
    }

    /// A whole number that its declaration has bounded.
    pub(super) fn count(&self) -> Result<usize> {
        Ok(self.whole(0, u32::MAX.into())? as usize)
    }

    /// A whole number from `least` to `most`. `32.0` and `1e3` count as whole.
    pub(super) fn whole(&self, least: u64, most: u64) -> Result<u64> {
        let number = match self.value {
            Value::Integer(n) => u64::try_from(n).ok(),
            Value::Real(x) if x.fract() == 0.0 => u64::try_from(x as i128).ok(),
            _ => None,
        };
        let number = number.filter(|n| (least..=most).contains(n));
        number.ok_or_else(|| self.must_be(&format!("a whole number from {least} to {most}")))
    }

    pub(super) fn text(&self) -> Result<&str> {
        match &self.value {
            Value::Text(text) => Ok(text),
            _ => Err(self.must_be("text in quotes")),
        }
    }

    /// The meaning of one of the words in `options`.
    pub(super) fn choice<T: Clone>(&self, options: &[(&str, T)]) -> Result<T> {
        let words: Vec<&str> = options.iter().map(|(word, _)| *word).collect();
        let Value::Text(text) = &self.value else { return Err(self.must_be(&listed(&words))) };
        match options.iter().find(|(word, _)| word == text) {
            Some((_, meaning)) => Ok(meaning.clone()),
            None => Err(self.must_be(&listed(&words)).with_any_help(did_you_mean(text, words))),
        }
    }

    /// The items of a list. A lone value stands for a list of one.
    pub(super) fn items(&self) -> &[Node] {
        match &self.value {
            Value::List(items) => items,
            _ => std::slice::from_ref(self),
        }
    }

    /// One value for each of `dim` axes.
    pub(super) fn per_axis<T>(&self, dim: usize, read: impl Fn(&Node) -> Result<T>) -> Result<Vec<T>> {
        if self.items().len() != dim {
            return Err(self.must_be(&format!("a list of {dim}, one for each axis of the domain")));
        }
        self.items().iter().map(read).collect()
    }

    /// The entries of a table whose keys are the user's own names.
    pub(super) fn entries(&self) -> Result<&[Node]> {
        match &self.value {
            Value::Table(entries) => Ok(entries),
            _ => Err(self.must_be("a table")),
        }
    }
}
