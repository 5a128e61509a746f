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
//! Inside, each round passes through four stages: the *sums* of the samples, a *level model* of their means, variances
//! and bias, an *allocation* of further samples, and the *driver*, which draws those or ends the run.
//!
//! What these pages show keeps working in every later release. Items that are hidden from them may change in any.

#[doc(hidden)]
pub mod allocation;
mod any_model;
mod batch;
mod buffer;
mod checkpoint;
mod closure;
#[doc(hidden)]
pub mod cluster;
mod design;
mod driver;
mod error;
mod estimate;
mod estimator;
mod executor;
mod extremes;
mod field;
mod first_samples;
mod fit;
mod goal;
mod ladder;
mod lattice;
mod laws;
mod level_model;
mod method;
mod model;
mod moments;
mod noise;
mod order;
mod plan;
mod policy;
mod progress;
mod queue;
mod replicates;
mod safeguards;
mod sampler;
mod settings;
mod spans;
mod staging;
mod statistic;
mod stop;
mod sums;
mod table;
mod tally;
mod term;
mod tolerance;
mod vector;

pub use batch::{Pack, SimdBatch};
pub use checkpoint::{Checkpoint, Keeper, Stage};
pub use closure::{Draws, FnModel};
pub use error::{Error, ModelError};
pub use estimate::{Check, Estimate, Level, LevelStatistics, OutputEstimate, Round};
pub use estimator::Estimator;
pub use executor::{Batches, Executor, Outcome, Threads};
pub use field::FieldMoments;
pub use fit::{Fit, Rates};
pub use laws::PowerLaws;
pub use method::{Choice, Contender, HierarchyKind, IndexSet, Method};
pub use model::{Cost, Failure, Model, Resolves, Span};
pub use noise::{Noise, SampleRng};
pub use plan::{Forecast, Plan, PlannedLevel, Schedule};
pub use progress::{Observer, Progress};
pub use settings::Settings;
pub use statistic::{Distribution, Measure, Side, Statistic};
pub use stop::{Stop, Warning};
pub use term::{ParseTermError, Resolution, Term};
pub use tolerance::{Criterion, Tolerance};

// For the other crates of the workspace.
#[doc(hidden)]
pub use {
    any_model::{AnyModel, Evaluator, TermSetup},
    buffer::{BatchBuffer, Loan},
    first_samples::FirstSamples,
    model::Prior,
    moments::PilotMoments,
    order::SampleOrder,
};
