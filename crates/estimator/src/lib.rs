//! Multilevel Monte Carlo estimators for any model.
//!
//! Implement [`Model`], or wrap a closure in [`FnModel`], and hand it to an [`Estimator`]. Here u' = -k u is solved by
//! Euler's method, with an uncertain rate k:
//!
//! ```
//! use rungs_estimator::{Estimator, FnModel, Settings, Tolerance};
//!
//! let model = FnModel::new(["remaining"], |steps, draws| {
//!     let rate = 1.0 + 0.2 * draws.normal();
//!     [(0..steps).fold(1.0, |u, _| u - rate * u / steps as f64)]
//! });
//! let estimate = Estimator::new(&model, Settings::new(Tolerance::Absolute(1e-3))).run()?;
//! assert!(estimate.converged());
//! assert!((estimate.outputs[0].value - (-0.98_f64).exp()).abs() < 2e-3);
//! # Ok::<(), rungs_estimator::Error>(())
//! ```
//!
//! What these pages show keeps working in every later release. Items that are hidden from them may change in any.

mod bias;
mod checkpoint;
mod choice;
mod closure;
#[doc(hidden)]
pub mod cluster;
mod error;
mod estimate;
mod estimator;
mod executor;
mod field;
mod fit;
mod gain;
mod ladder;
mod laws;
mod levels;
mod model;
mod moments;
mod noise;
mod order;
mod plan;
mod policy;
mod prior;
mod progress;
mod queue;
mod replicates;
mod sampler;
mod settings;
mod spread;
mod statistic;
mod tally;
mod term;
mod vector;

pub use checkpoint::{Checkpoint, Keeper, Stage};
pub use choice::{Choice, Contender};
pub use closure::{Draws, FnModel};
pub use error::{Error, ModelError};
pub use estimate::{Check, Estimate, Level, LevelStatistics, OutputEstimate, Rates, Round, Stop, Warning};
pub use estimator::Estimator;
pub use executor::{Batches, Executor, Outcome, Threads};
pub use field::FieldMoments;
pub use fit::Fit;
pub use laws::PowerLaws;
pub use model::{Cost, Failure, Model, Pack, Resolves, Span};
pub use noise::{Noise, SampleRng};
pub use plan::{Forecast, Plan, PlannedLevel, Schedule};
pub use progress::{Observer, Progress};
pub use settings::{Criterion, HierarchyKind, IndexSet, Method, Settings, Tolerance};
pub use statistic::{Distribution, Measure, Side, Statistic};
pub use term::{ParseTermError, Resolution, Term};

// For the other crates of Rungs.
#[doc(hidden)]
pub use {order::Order, prior::Prior};
