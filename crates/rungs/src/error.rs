//! The one error of this layer: a cause, the place that it comes from, and what to do next.

use std::fmt;
use std::panic::AssertUnwindSafe;
use std::sync::Arc;

use rungs_estimator::{ModelError, Term};

use crate::place::Place;

/// Whether an [`Error`] lies in the input or arose in the work.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The study, a file that it names or an argument must change.
    BadInput,
    /// The input is sound, but the work could not be done.
    Failed,
    /// The time budget ran out before there was a model to sample.
    OutOfTime,
}

/// Why a study could not be read or run. Its `Display` shows the offending line.
#[derive(Clone, Debug)]
pub struct Error {
    kind: ErrorKind,
    message: String,
    place: Option<Place>,
    help: Vec<String>,
    sample: Option<Box<(Term, u64)>>,
    source: Option<Arc<AssertUnwindSafe<ModelError>>>,
}

/// A result whose failure is an [`Error`].
pub type Result<T> = std::result::Result<T, Error>;

impl Error {
    /// A fault in the input, for a caller that reports its own errors as Rungs does.
    pub fn bad_input(message: impl Into<String>) -> Self {
        let (place, help, sample, source) = Default::default();
        Self { kind: ErrorKind::BadInput, message: message.into(), place, help, sample, source }
    }

    /// Work that could not be done.
    pub fn failed(message: impl Into<String>) -> Self {
        Self { kind: ErrorKind::Failed, ..Self::bad_input(message) }
    }

    pub(crate) fn out_of_time(message: impl Into<String>) -> Self {
        Self { kind: ErrorKind::OutOfTime, ..Self::bad_input(message) }
    }

    /// Points the error at a place in the input.
    pub(crate) fn at(self, place: &Place) -> Self {
        Self { place: Some(place.clone()), ..self }
    }

    /// Adds a line of advice.
    pub fn with_help(mut self, help: impl Into<String>) -> Self {
        self.help.push(help.into());
        self
    }

    /// Adds each line of advice that there is.
    pub(crate) fn with_any_help(mut self, help: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.help.extend(help.into_iter().map(Into::into));
        self
    }

    pub(crate) fn in_sample(self, term: Term, sample: u64) -> Self {
        Self { sample: Some(Box::new((term, sample))), ..self }
    }

    pub(crate) fn caused_by(self, source: ModelError) -> Self {
        Self { source: Some(Arc::new(AssertUnwindSafe(source))), ..self }
    }

    /// The term and the number of the sample that failed, if one did.
    pub fn sample(&self) -> Option<(&Term, u64)> {
        self.sample.as_deref().map(|(term, sample)| (term, *sample))
    }

    /// Whether it lies in the input or arose in the work.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    /// The cause, in one sentence.
    pub fn message(&self) -> &str {
        &self.message
    }

    /// Where in the input it comes from.
    pub fn place(&self) -> Option<&Place> {
        self.place.as_ref()
    }

    /// What to do next.
    pub fn help(&self) -> &[String] {
        &self.help
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)?;
        if let Some(place) = &self.place {
            write!(f, "\n  ┌ {place}")?;
            for line in place.snippet() {
                write!(f, "\n  │ {line}")?;
            }
        }
        self.help.iter().try_for_each(|help| write!(f, "\n  help: {help}"))
    }
}

impl std::error::Error for Error {
    fn source(&self) -> Option<&(dyn std::error::Error + 'static)> {
        Some(&*self.source.as_ref()?.0)
    }
}
