//! Itô equations dX = a(X, t) dt + b(X, t) dW, with any jumps, as a model for the estimators of Rungs.
//!
//! This crate is a part of Rungs, and has no stable interface of its own. Programs depend on `rungs`.
//!
//! Coefficients and outputs are formulas or Rust closures:
//!
//! ```
//! use rungs_estimator::{Estimator, Settings, Tolerance};
//! use rungs_formula::Formula;
//! use rungs_sde::{Function, Scheme, Sde, State};
//!
//! let price = State::new("S", 100.0).drift(Formula::parse("0.05 * S")?).diffusion(Function::new(|x, _t| 0.2 * x[0]));
//! let call = Formula::parse("exp(-0.05) * max(S - 100, 0)")?;
//! let sde = Sde::builder(1.0).scheme(Scheme::Milstein).state(price).output("call", call).build()?;
//! let estimate = Estimator::new(&sde, Settings::new(Tolerance::Absolute(0.05))).run()?;
//! assert!((estimate.outputs[0].value - 10.4506).abs() < 0.1);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! The equation is turned into expressions (`system`), from which `paths` builds and runs the kernels of a term, with
//! one path in each lane. `adaptive` chooses steps, and `precision` runs most paths in fewer bits.
//!
//! [`nested`] holds a second kind of model: the risk in a loss that is itself a mean.

mod adaptive;
mod builder;
mod error;
mod groups;
mod implicit;
mod jump;
mod ladder;
mod model;
pub mod nested;
mod paths;
mod precision;
mod probe;
mod solution;
mod surface;
mod system;

pub use builder::{Function, Precision, Scheme, SdeBuilder, State, Steps};
pub use error::{Error, ErrorKind, Site};
pub use jump::Jump;
pub use model::{Plan, Sde, Workspace};
pub use solution::Solution;
