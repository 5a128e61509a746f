//! The record of an offline phase.

use std::fmt;

use rungs_estimator::Resolution;

use super::meter::Halt;
use super::training::Trained;

/// What the offline phase of a [`ReducedHierarchy`](crate::ReducedHierarchy) did.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Offline {
    /// The grid of the basis, if one was begun.
    pub grid: Option<Resolution>,
    /// The full solutions that the basis was made from.
    pub snapshots: usize,
    /// All linear systems that were solved on that grid.
    pub solves: usize,
    /// The functions in the whole basis.
    pub size: usize,
    /// The size on each reduced level.
    pub sizes: Vec<usize>,
    /// Whether any input or integral is taken from its values at a few points.
    pub hyper_reduced: bool,
    /// Counted work.
    pub work: f64,
    /// Wall time.
    pub seconds: f64,
    /// The memory that the basis holds during the run.
    pub bytes: f64,
    /// The expected work of the whole run with a basis, this phase included.
    pub expected_work: Option<f64>,
    /// The same for multilevel Monte Carlo on grids alone, extrapolated from the coarsest ones.
    pub grid_work: Option<f64>,
    /// What the user should know.
    pub advice: Option<Advice>,
}

impl Offline {
    pub(super) fn describe(&mut self, trained: &Trained, expected_work: f64) {
        let Trained { projection, design, snapshots, .. } = trained;
        (self.snapshots, self.size, self.sizes) = (*snapshots, design.online.reduced.size(), design.sizes.clone());
        (self.hyper_reduced, self.expected_work) = (!design.surrogate.is_exact(), Some(expected_work));
        self.bytes = projection.bytes() + design.online.reduced.bytes(0)[0];
    }
}

/// Why a basis is not all that was hoped for.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Advice {
    /// Grids alone are expected to be cheaper.
    DoesNotPay {
        /// The expected work with the basis, offline work included, over that with grids alone.
        ratio: f64,
        /// Whether the problem has a random field.
        rough: bool,
        /// Whether the basis is used all the same.
        used: bool,
    },
    /// A budget ended the offline phase.
    Budget {
        /// The budget's name in a study.
        key: &'static str,
        /// Whether there was a basis by then.
        used: bool,
    },
    /// The solution is the same in every sample.
    Needless,
    /// The problem has this, which no basis takes.
    Unsuited(&'static str),
}

impl Advice {
    pub(super) fn of(halt: &Halt, used: bool) -> Option<Self> {
        match halt {
            Halt::Time => Some(Self::Budget { key: "max_seconds", used }),
            Halt::Memory => Some(Self::Budget { key: "max_memory", used }),
            Halt::Interrupted | Halt::Work | Halt::Failed(_) => None,
        }
    }
}

impl fmt::Display for Advice {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::DoesNotPay { ratio, rough, used } => {
                let cause = if rough { " (a random field takes many functions, and a rough one the most)" } else { "" };
                let outcome = if used { "`hierarchy = \"geometric\"` should be faster" } else { "the run used those" };
                write!(
                    f,
                    "a reduced basis does not pay here{cause}: with its offline phase it is expected to take \
                     {ratio:.1} times the work of grids alone, and {outcome}"
                )
            }
            Self::Budget { key, used: true } => {
                write!(f, "`{key}` left room for a smaller reduced basis than would pay")
            }
            Self::Budget { key, used: false } => {
                write!(f, "`{key}` left no room for a reduced basis, so the run used grids alone")
            }
            Self::Unsuited(part) => write!(f, "a reduced basis cannot take {part}, so the run used grids alone"),
            Self::Needless => write!(f, "u is the same in every sample, so the run used grids and no reduced basis"),
        }
    }
}
