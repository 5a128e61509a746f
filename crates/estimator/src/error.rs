//! Why a run gave no estimate.

use crate::{Term, Warning};

/// A model's own error. The caller gets it back inside an [`Error`], and can downcast it.
pub type ModelError = Box<dyn std::error::Error + Send + Sync>;

/// Why a run gave no estimate.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A setting is out of its range.
    #[error("`{key}` must be {expected}, but is {value}")]
    #[non_exhaustive]
    Setting {
        /// The setting's name.
        key: &'static str,
        /// What is allowed.
        expected: &'static str,
        /// What was given.
        value: f64,
    },
    /// A tolerance was given for an output that the model lacks.
    #[error("there is a tolerance for `{name}`, but the model has no such output")]
    #[non_exhaustive]
    UnknownOutput {
        /// The name that was given.
        name: String,
    },
    /// A statistic cannot be taken as it is given.
    #[error("the statistic `{name}` is not valid: {reason}")]
    #[non_exhaustive]
    Statistic {
        /// Its name.
        name: String,
        /// What is wrong with it.
        reason: String,
    },
    /// Nothing says when to stop.
    #[error("no output has a tolerance, so nothing says when to stop")]
    #[non_exhaustive]
    NoTolerance,
    /// A batch was abandoned at a limit. No run ends with this.
    #[doc(hidden)]
    #[error("the batch was abandoned")]
    Abandoned,
    /// The model could not build its ladder.
    #[error("{source}")]
    #[non_exhaustive]
    Ladder {
        /// The model's error.
        source: ModelError,
    },
    /// The model could not set a term up.
    #[error("could not set up {term}: {source}")]
    #[non_exhaustive]
    Prepare {
        /// The term.
        term: Term,
        /// The model's error.
        source: ModelError,
    },
    /// The model could not compute a sample.
    #[error("sample {sample} of {term} failed: {source}")]
    #[non_exhaustive]
    Sample {
        /// The term.
        term: Term,
        /// The sample's number.
        sample: u64,
        /// The model's error.
        source: ModelError,
    },
    /// An output was infinite or not a number.
    #[error("`{output}` is {value} in sample {sample} of {term}")]
    #[non_exhaustive]
    NotFinite {
        /// The term.
        term: Term,
        /// The sample's number.
        sample: u64,
        /// The output's name.
        output: String,
        /// Its value.
        value: f64,
    },
    /// Another process could not do its part, for a reason that this one does not meet.
    #[error("{}{message}", rank.map_or_else(String::new, |rank| format!("on rank {rank}: ")))]
    #[non_exhaustive]
    Elsewhere {
        /// Its rank, once that is known.
        rank: Option<usize>,
        /// Its own error.
        message: String,
    },
    /// The method does not apply to the model.
    #[error("{warning}")]
    #[non_exhaustive]
    Unsuited {
        /// What the pilot showed.
        warning: Warning,
    },
    /// A term that the run cannot do without does not fit in the memory budget.
    #[error("{term} needs {:.3} GB of memory, but the budget is {:.3} GB", needed / 1e9, budget / 1e9)]
    #[non_exhaustive]
    Memory {
        /// The term.
        term: Term,
        /// Bytes needed on one thread.
        needed: f64,
        /// Bytes allowed.
        budget: f64,
    },
}

// For the sibling crates whose models sample before the run.
#[doc(hidden)]
impl Error {
    /// A fault in the model's ladder.
    pub fn in_ladder(source: ModelError) -> Self {
        Self::Ladder { source }
    }

    /// A fault in a sample of `term`, or else in setting it up.
    pub fn in_term(term: Term, sample: Option<u64>, source: ModelError) -> Self {
        match sample {
            Some(sample) => Self::Sample { term, sample, source },
            None => Self::Prepare { term, source },
        }
    }
}
