//! What can be wrong with an equation or a path, and where.

use std::ops::Range;

use rungs_formula::FormulaError;

/// A fault in an equation, or a path that could not be computed.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{kind}")]
pub struct Error {
    /// The part of the equation that is at fault.
    pub site: Site,
    /// The cause.
    pub kind: Box<ErrorKind>,
}

/// The part of an equation or a risk model that an error is about.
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
    /// A jump process's name, or the process as a whole.
    Jump(String),
    /// A jump process's rate.
    JumpRate(String),
    /// A jump process's marks.
    Marks(String),
    /// What a jump process adds to a state: the names of both.
    Change(String, String),
    /// The stopping condition.
    Stop,
    /// An output.
    Output(String),
    /// A nested model's loss.
    Loss,
    /// The number of inner samples that was asked for.
    InnerSamples,
    /// A book's interest rate.
    Rate,
    /// A book's assets as a whole.
    Assets,
    /// The asset with this index, and which of its numbers.
    Asset(usize, &'static str),
    /// The position with this index, and which of its numbers.
    Position(usize, &'static str),
    /// The correlation of the assets with these indices.
    Correlation(usize, usize),
}

/// The cause of an [`Error`]: a bad formula, name, level or option book, or a non-finite sample.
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
    /// A jump process names a state or a mark that the equation does not have.
    #[error("`{}` is not among the {what}", name.escape_debug())]
    NotAmong {
        /// The name.
        name: String,
        /// What it should be one of.
        what: &'static str,
        /// The names of those.
        known: Vec<String>,
    },
    /// There are more jump processes than the limit.
    #[error("an SDE has at most {limit} kinds of jump")]
    JumpCount {
        /// The most that there may be.
        limit: usize,
    },
    /// An equation with jumps asks for adaptive steps.
    #[error("adaptive steps cannot take jumps")]
    AdaptiveJumps,
    /// Of two correlated random numbers, a jump process draws only one.
    #[error("`{0}` and `{1}` are correlated, but only one of them is drawn afresh at these jumps")]
    CorrelatedMark(String, String),
    /// A jump process's rate is negative or not finite.
    #[error("the rate of jumps must be zero or positive, but is {value} by t = {time}")]
    JumpRate {
        /// The rate.
        value: f64,
        /// The end of the step in which that happened.
        time: f64,
    },
    /// A path has more jumps of one process than the limit.
    #[error("a path jumps more than {limit} times by t = {time}")]
    TooManyJumps {
        /// The most that there may be.
        limit: usize,
        /// The end of the step in which that happened.
        time: f64,
    },
    /// An output of a single path is not finite.
    #[error("the output is {0}")]
    NotFinite(f64),
    /// An inner sample of a nested model is not finite.
    #[error("the loss is not finite for some values of the random inputs")]
    LossNotFinite,
    /// A number of inner samples that cannot be run.
    #[error("there is no level of {given} inner samples: give a power of two up to {most}")]
    InnerSamples {
        /// What was asked for.
        given: String,
        /// The most that there may be.
        most: usize,
    },
    /// A number of a book is out of its range.
    #[error("the {what} must be {wanted}, but is {value}")]
    Range {
        /// What the number is.
        what: &'static str,
        /// What would do.
        wanted: String,
        /// What was given.
        value: f64,
    },
    /// A position's asset varies too much before its maturity.
    #[error("a volatility of {volatility} over {maturity} years is past the limit of {limit} on σ²T")]
    TooVolatile {
        /// The asset's.
        volatility: f64,
        /// The position's.
        maturity: f64,
        /// The largest variance of the logarithm of a price.
        limit: f64,
    },
    /// No assets can have these correlations. The site is the first asset that contradicts those before it.
    #[error(
        "this asset's correlations contradict those of the assets before it: the matrix is not positive semidefinite"
    )]
    Indefinite,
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
            ErrorKind::NameTaken(name) if name == "loss" => {
                Some("`loss` is the expected loss given the scenario".into())
            }
            ErrorKind::NotAmong { what, known, .. } => {
                Some(format!("the {what} are: {}", if known.is_empty() { "none".into() } else { known.join(", ") }))
            }
            ErrorKind::AdaptiveJumps => Some("leave out `sde.steps`: each jump ends a step in any case".into()),
            ErrorKind::CorrelatedMark(..) => Some("list both in `marks`, or neither".into()),
            ErrorKind::JumpRate { time, .. } if *time > 0.0 => {
                Some("a step can leave the range of the true solution: guard the rate, as in max(rate, 0)".into())
            }
            ErrorKind::TooManyJumps { .. } => Some(
                "write many small jumps as a drift and a diffusion; if each jump raises the rate, bound it or stop the path"
                    .into(),
            ),
            ErrorKind::LossNotFinite => Some("guard roots, logarithms and quotients, as in sqrt(max(a, 0))".into()),
            ErrorKind::TooVolatile { .. } => Some("write 0.2 for a volatility of 20%, and maturities in years".into()),
            ErrorKind::Indefinite => {
                Some("rounding can do this: give more digits, or shrink all the correlations a little".into())
            }
            ErrorKind::BlowUp { state, .. } => Some(format!(
                "a step can leave the range of the true solution: guard roots and logarithms, as in \
                 sqrt(max({state}, 0)), or start from more steps with `coarsest`"
            )),
            _ => None,
        }
    }
}
