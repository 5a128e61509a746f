//! The layers put together: a problem on one grid, on the grids of a term, and as the model that an estimator samples.

mod cost;
mod discrete;
mod grading;
mod hierarchy;
mod history;
mod interfaces;
mod linear;
mod map;
mod map_error;
mod map_measure;
mod map_samples;
mod map_statistics;
mod matching;
mod median;
mod pairing;
mod pilots;
mod posterior;
mod single;
mod solution;
mod statistics;
mod term;
mod tuned;

pub(crate) use self::cost::{SCALAR, TermCost};
pub(crate) use self::discrete::{DiscreteProblem, DiscreteState};
pub use self::hierarchy::{Estimand, Hierarchy};
pub use self::history::{Frame, History};
pub use self::linear::{Assembled, UnassembledSystem};
pub use self::map::{Map, MapValues};
pub use self::map_measure::MapMeasure;
pub use self::map_statistics::{MapEstimate, MapEstimates, MapStop};
pub use self::posterior::{Doubt, Findings, FittedReading, Update};
pub use self::solution::Solution;
pub use self::statistics::Statistics;
pub use self::term::{TermPlan, TermWorkspace};
pub use self::tuned::TunedProblem;
