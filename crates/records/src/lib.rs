//! The results of Rungs as types. The library returns them, the JSON files are their serialisation, and the report reads
//! them back.
//!
//! This crate is a part of Rungs. Programs use its types through `rungs::records`.
//!
//! The name of a field is its key in the JSON, and never changes. A field that is added has a default, so that the files
//! of earlier releases still open.

mod advice;
mod calibration;
mod check;
mod corrections;
mod covariance_fit;
mod history;
mod kind;
mod level;
mod plan;
mod record;
mod run;
mod samples;
mod scheme_gap;
mod sensitivity;
mod solve;
mod solvers;
mod spread;

pub use advice::{Advice, Remedy, advice, remedy};
pub use calibration::{Calibration, Reading, Update};
pub use check::{Check, CheckedOutput, check};
pub use corrections::{Correction, Corrections, ROUNDING, Trend, corrections};
pub use covariance_fit::{CovarianceFit, Fitted, FittedCovariance, FittedField, Lengths, VariogramPoint};
pub use history::{Band, History};
pub use kind::{Kind, Size};
pub use level::{ByOutput, Level, OutputRates, Rates, Sizer};
pub use plan::{Forecast, Plan, PlannedLevel, plan};
pub use record::{FORMAT, Record, record};
pub use run::{Choice, Contender, Distribution, Fit, Offline, Output, Round, Run, Statistic, run};
pub use samples::Samples;
pub use scheme_gap::SchemeGap;
pub use sensitivity::{Indices, OutputSensitivity, Sensitivity};
pub use solve::{Solve, SolvedOutput, solve};
pub use solvers::{Crossover, SkippedGrid, Solver, SolverComparison, Timing};
pub use spread::{Figure, Spread};
