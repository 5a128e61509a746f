//! An output as the user writes it, and the description of the keys that each kind takes.

use std::sync::Arc;

use rungs_formula::Formula;

use super::functional::Functional;
use crate::error::{Error, ErrorKind, Site, check_range, number};
use crate::inputs::{FormulaRole, Scope, SitedFormula};
use crate::physics::{Equation, Moment};

/// What is computed from each sample, as keys and values: `Output::new("flux", "x_max")` is `{ flux = "x_max" }`.
#[derive(Clone, Debug)]
#[must_use]
pub struct Output {
    /// The first key selects the kind.
    arguments: Vec<(String, Argument)>,
}

/// The value of one of an output's keys.
#[derive(Clone, Debug)]
pub enum Argument {
    /// The name of a face, a region or a well; or a fixed word.
    Name(String),
    /// A point's coordinates.
    Point(Vec<f64>),
    /// A number or a formula.
    Formula(Formula),
    /// True or false.
    Flag(bool),
}

/// The values that a key of an output takes.
#[derive(Clone, Copy, Debug)]
pub enum ArgumentType {
    /// An [`Argument::Name`].
    Name,
    /// An [`Argument::Name`] that must be one of these words.
    Word(&'static [&'static str]),
    /// An [`Argument::Point`].
    Point,
    /// An [`Argument::Formula`].
    Formula,
    /// An [`Argument::Flag`].
    Flag,
}

/// A key of an output in a study.
#[derive(Clone, Copy, Debug)]
pub struct OutputKey {
    /// How it is spelt.
    pub name: &'static str,
    /// The type of its value.
    pub value: ArgumentType,
    /// What it means.
    pub sentence: &'static str,
    /// In words, what holds without it. The key that selects a kind has none.
    pub default: Option<&'static str>,
}

/// A kind of output: one row of [`OUTPUT_KINDS`](super::OUTPUT_KINDS).
#[derive(Clone, Copy, Debug)]
pub struct OutputKind {
    /// The key that selects it.
    pub key: OutputKey,
    /// Its other keys.
    pub options: &'static [OutputKey],
    pub(super) build: fn(&OutputRequest) -> BuiltOutput,
}

/// A checked output, or the fault that was found in it.
pub(super) type BuiltOutput = Result<Arc<dyn Functional>, Error>;

/// An output whose values have the types that its kind asks for, and what is needed to check them further.
pub(crate) struct OutputRequest<'a> {
    pub site: Site,
    pub output: &'a Output,
    pub scope: &'a Scope,
    /// Its regions have no pieces yet, and its outline and data are still to come.
    pub equation: &'a Equation,
}

impl Output {
    /// An output of the kind that `key` selects among the [`OUTPUT_KINDS`](super::OUTPUT_KINDS).
    ///
    /// Each value must have the type that its key declares there.
    pub fn new(key: &str, value: impl Into<Argument>) -> Self {
        Self { arguments: Vec::new() }.with(key, value)
    }

    /// Gives one of its kind's other keys a value.
    pub fn with(mut self, key: &str, value: impl Into<Argument>) -> Self {
        self.arguments.push((key.to_owned(), value.into()));
        self
    }

    pub(crate) fn points_mut(&mut self) -> impl Iterator<Item = &mut Vec<f64>> {
        self.arguments
            .iter_mut()
            .filter_map(|(_, value)| if let Argument::Point(point) = value { Some(point) } else { None })
    }
}

impl OutputKey {
    pub(super) const fn new(name: &'static str, value: ArgumentType, sentence: &'static str) -> Self {
        Self { name, value, sentence, default: None }
    }

    pub(super) const fn or(self, default: &'static str) -> Self {
        Self { default: Some(default), ..self }
    }
}

impl OutputRequest<'_> {
    /// Has the output's own kind, among the `kinds`, build it.
    pub fn build(&self, kinds: &[OutputKind]) -> BuiltOutput {
        let (key, _) = &self.output.arguments[0];
        let kind = kinds.iter().find(|kind| kind.key.name == key).expect("the first key selects a kind");
        (kind.build)(self)
    }

    pub fn fault(&self, kind: ErrorKind) -> Error {
        Error::new(self.site.clone(), kind)
    }

    /// The value of a key, if it is given.
    pub fn get(&self, key: &str) -> Option<&Argument> {
        self.output.arguments.iter().rfind(|(name, _)| name == key).map(|(_, value)| value)
    }

    /// The formula of a key that must have one, with its names checked for a `role`.
    pub fn formula(&self, key: &str, role: FormulaRole) -> Result<SitedFormula, Error> {
        let Some(Argument::Formula(formula)) = self.get(key) else { unreachable!("the types were checked") };
        self.scope.admit(self.site.clone(), formula, role)
    }

    /// The value of a key, if it is given, which must be a number or a formula of the parameters.
    pub fn number(&self, key: &str) -> Result<Option<f64>, Error> {
        let Some(entry) = self.get(key).map(|_| self.formula(key, FormulaRole::Integrand)).transpose()? else {
            return Ok(None);
        };
        let refusal =
            || self.fault(ErrorKind::invalid(format!("needs `{key}` to be a number, or a formula of the parameters")));
        entry.formula.as_constant().map(Some).ok_or_else(refusal)
    }

    /// When it is taken: by default at the horizon, which is 0 in a steady problem.
    pub fn moment(&self) -> Result<Moment, Error> {
        let (time, is_cumulative) =
            (self.number("time")?, matches!(self.get("cumulative"), Some(Argument::Flag(true))));
        let Some(horizon) = self.equation.transient.as_ref().map(|transient| transient.timeline.horizon) else {
            let kind = ErrorKind::with_help(
                "is taken in time, but the problem is steady",
                "add `storage`, `initial` and `horizon` to [pde]",
            );
            return if time.is_some() || is_cumulative { Err(self.fault(kind)) } else { Ok(Moment::default()) };
        };
        let (time, within) = (time.unwrap_or(horizon), format!("from 0 to the horizon, {}", number(horizon)));
        // A time that is a formula may miss the horizon by rounding.
        let is_within = (0.0..=horizon * (1.0 + 8.0 * f64::EPSILON)).contains(&time);
        check_range("time", time, is_within, &within).map_err(|kind| self.fault(kind))?;
        Ok(Moment { time: time.min(horizon), is_cumulative })
    }
}

impl From<&str> for Argument {
    fn from(name: &str) -> Self {
        Self::Name(name.to_owned())
    }
}
