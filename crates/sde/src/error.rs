//! What can be wrong with an equation or a path, and where.

use std::ops::Range;

use rungs_formula::FormulaError;

/// A fault in an equation, or a path that could not be computed.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{kind}")]
#[non_exhaustive]
pub struct Error {
    /// The part of the equation that is at fault.
    pub site: Site,
    /// The cause.
    pub kind: Box<ErrorKind>,
}

/// A part of an equation.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Site {
    /// The time at which paths end.
    Horizon,
    /// The fewest steps.
    Coarsest,
    /// The number of steps that was asked for.
    Steps,
    /// A parameter's name.
    Parameter(String),
    /// A random number's name, or its law.
    Random(String),
    /// The states as a whole.
    States,
    /// A state's name, or its equation as a whole.
    State(String),
    /// A state's initial value.
    Initial(String),
    /// A state's drift.
    Drift(String),
    /// A state's diffusion, and the name of the Brownian motion unless it is the state's own.
    Diffusion(String, Option<String>),
    /// The stopping condition.
    Stop,
    /// An output.
    Output(String),
}

/// The cause of an [`Error`].
#[derive(Clone, Debug, thiserror::Error)]
#[non_exhaustive]
pub enum ErrorKind {
    /// A formula uses a name that has no value there.
    #[error(transparent)]
    Formula(FormulaError),
    /// A name that formulas could not use.
    #[error("`{}` cannot be used as a name in formulas", .0.escape_debug())]
    BadName(String),
    /// A name with two meanings.
    #[error("the name `{0}` is already taken")]
    NameTaken(String),
    /// The horizon is not a positive number.
    #[error("the horizon must be positive and finite, but is {0}")]
    Horizon(f64),
    /// There is no state, or there are more than the limit.
    #[error("an SDE has from 1 to {limit} states, but this has {count}")]
    StateCount {
        /// The states given.
        count: usize,
        /// The most that there may be.
        limit: usize,
    },
    /// A coefficient or an initial value is not finite before any step is taken.
    #[error("this is {0} at the start of the path")]
    NotFiniteAtStart(f64),
    /// A number of steps, or a pair of them, that cannot be run.
    #[error("there is no level of {given} steps: {reason}")]
    Steps {
        /// What was asked for.
        given: String,
        /// What would do.
        reason: String,
    },
    /// A path left the finite numbers.
    #[error("the path blows up: `{state}` is {value} at t = {time}")]
    BlowUp {
        /// The first state that is not finite.
        state: String,
        /// Its value.
        value: f64,
        /// The end of the step in which that happened.
        time: f64,
    },
    /// An output of a single path is not finite.
    #[error("the output is {0}")]
    NotFinite(f64),
}

impl Error {
    pub(crate) fn new(site: Site, kind: ErrorKind) -> Self {
        Self { site, kind: Box::new(kind) }
    }

    /// The bytes of the site's formula that are at fault, if that is known.
    pub fn span(&self) -> Option<Range<usize>> {
        match &*self.kind {
            ErrorKind::Formula(error) => Some(error.span.clone()),
            _ => None,
        }
    }

    /// What to do about it.
    pub fn help(&self) -> Option<String> {
        match &*self.kind {
            ErrorKind::Formula(error) => error.help.clone(),
            ErrorKind::BadName(_) => {
                Some("a name starts with a letter or `_`, and holds letters, digits and `_`".into())
            }
            ErrorKind::NameTaken(name) if name == "t" => Some("`t` is the time".into()),
            ErrorKind::BlowUp { state, .. } => Some(format!(
                "a step can leave the range of the true solution: guard roots and logarithms, as in \
                 sqrt(max({state}, 0)), or start from more steps with `coarsest`"
            )),
            _ => None,
        }
    }
}
