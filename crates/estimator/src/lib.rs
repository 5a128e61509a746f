//! Multilevel Monte Carlo estimators for any model.

mod error;
mod estimate;
mod estimator;
mod field;
mod model;
mod noise;
mod progress;
mod settings;
mod term;

pub use error::{Error, ModelError};
pub use estimate::{Check, Estimate, Level, LevelStatistics, OutputEstimate, Rates, Stop, Warning};
pub use estimator::Estimator;
pub use field::FieldMoments;
pub use model::{Cost, Failure, Model, Pack, Resolves, Span};
pub use noise::Noise;
pub use progress::{Observer, Progress};
pub use settings::{Criterion, Method, Settings, Tolerance};
pub use term::{ParseTermError, Resolution, Term};
