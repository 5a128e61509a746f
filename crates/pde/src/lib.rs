//! The PDE model of Rungs: s du/dt - div(k grad u) + c u = f on a box, by elements or finite volumes.
//!
//! This crate is a part of Rungs, and has no stable interface of its own. Programs depend on `rungs`.
//!
//! A [`Problem`] is a checked description. It can be solved once on a grid, or made into a [`Hierarchy`] of grids for
//! an estimator to sample. The discretisation and its limits are described in the manual.
//!
//! Inside are four layers, each of which knows only those before it: `inputs`, `discretisation`, `physics` and
//! `outputs`. On top, `grids` chooses the grids, and `model` and `reduced` give an estimator its samples.
//!
//! ```
//! use rungs_formula::Formula;
//! use rungs_mesh::Face;
//! use rungs_pde::{Boundary, Output, Problem};
//!
//! let problem = Problem::builder(&[2.0, 1.0])
//!     .coefficient(Formula::parse("if(x < 1, 1, 3)")?)
//!     .boundary(Face::XMin, Boundary::Value(1.0.into()))
//!     .boundary(Face::XMax, Boundary::Value(0.0.into()))
//!     .output("outflow", Output::new("flux", "x_max"))
//!     .build()?;
//! let solution = problem.solve(&[8, 4], 0, 0)?;
//! assert!((solution.outputs[0] - 0.75).abs() < 1e-9);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod builder;
mod discretisation;
mod error;
mod grids;
mod inputs;
mod lanes;
mod model;
mod outputs;
mod physics;
mod problem;
mod reduced;
mod site;

pub use builder::{ProblemBuilder, Steps, Storage};
pub use discretisation::SchemeKind;
pub use error::{Error, ErrorKind, Site};
pub use inputs::{Data, Observations, ObservedField, ScalarLaw, Strata};
pub use model::{
    Assembled, Estimand, Hierarchy, Solution, Statistics, TermPlan, TermWorkspace, TunedProblem, UnassembledSystem,
};
pub use model::{Doubt, Findings, FittedReading, Update};
pub use model::{Frame, History, Map, MapEstimate, MapEstimates, MapMeasure, MapStop, MapValues};
pub use outputs::{
    Argument, ArgumentType, Measured, Measurement, OUTPUT_KINDS, Output, OutputKey, OutputKind, TIMING_KEYS,
};
pub use physics::{Boundary, Well};
pub use problem::Problem;
pub use reduced::{BasisOptions, OfflineReport, ReducedHierarchy, ReducedPlan, ReducedWorkspace};
pub use site::RegionSection;
