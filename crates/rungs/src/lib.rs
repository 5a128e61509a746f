//! Error bars for flow and heat problems with uncertain coefficients, by multilevel Monte Carlo.
//!
//! Load a [`Study`] and run it:
//!
//! ```
//! let study = rungs::Study::load("examples/rod.toml")?;
//! let run = study.run_with(&rungs::Options::new())?.record;
//! for (name, output) in &run.outputs {
//!     println!("{name} = {} ± {:?}", output.value, output.error);
//! }
//! assert!(run.converged);
//! # Ok::<(), rungs::Error>(())
//! ```
//!
//! A study has a method for each command that takes one. [`Options`] add an output folder, checkpoints, progress and
//! cancellation, as `examples/run_study.rs` shows, and the results are the typed [`records`] that the JSON files hold.
//!
//! Or give a model of your own to the [`estimator`], as `examples/own_model.rs` does; or a [`Function`] of whole
//! batches to [`estimate`].
//!
//! What these pages show keeps working in every later release.

mod advice;
mod array;
mod cli;
mod error;
mod field_array;
mod job;
mod kinds;
mod memory;
mod options;
mod outcome;
mod place;
mod ranks;
mod reader;
mod report;
mod study;
mod summary;

pub use array::Array;
#[doc(hidden)]
pub use cli::command;
pub use error::{Error, ErrorKind, Result};
pub use field_array::FieldArray;
pub use kinds::estimate;
pub use options::{Event, Options, Realisation, SampleRequest};
pub use outcome::{Fields, Outcome};
pub use place::Place;
pub use ranks::{Launch, Rank};
pub use report::{WrittenReport, write_report};
pub use rungs_estimator as estimator;
pub use rungs_function::{FailedSample, Function};
pub use study::Study;

pub mod records {
    //! Results as types. Each JSON file of Rungs is a [`Record`] of one of them, and `serde` reads it back.

    pub use rungs_records::{
        Advice, Band, ByOutput, Calibration, Check, CheckedOutput, Choice, Contender, Correction, Corrections,
        CovarianceFit, Crossover, Distribution, FORMAT, Figure, Fit, Fitted, FittedCovariance, FittedField, Forecast,
        History, Indices, Lengths, Level, Offline, Output, OutputRates, OutputSensitivity, Plan, PlannedLevel, Rates,
        Reading, Record, Remedy, Round, Run, Samples, SchemeGap, Sensitivity, Size, SkippedGrid, Solve, SolvedOutput,
        Solver, SolverComparison, Spread, Statistic, Timing, Trend, Update, VariogramPoint,
    };
}

/// The version of Rungs.
pub const VERSION: &str = env!("CARGO_PKG_VERSION");
