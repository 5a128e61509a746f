//! Error bars for elliptic PDEs with uncertain coefficients, by multilevel Monte Carlo.
//!
//! Load a [`Study`] and run it:
//!
//! ```
//! let estimate = rungs::Study::load("examples/rod.toml")?.run()?;
//! for output in &estimate.outputs {
//!     println!("{} = {} ± {:?}", output.name, output.value, output.error);
//! }
//! assert!(estimate.converged());
//! # Ok::<(), rungs::Error>(())
//! ```
//!
//! Or give a model of your own to the [`estimator`], as `examples/own_model.rs` does.
//!
//! What these pages show keeps working in every later release. Items that are hidden from them may change in any.

mod error;
mod memory;
mod place;
mod study;

pub use error::{Error, ErrorKind, Result};
pub use place::Place;
pub use rungs_estimator as estimator;
pub use study::Study;

// For the command and the benchmarks.
#[doc(hidden)]
pub use study::{Equation, Fingerprint};

/// The version of Rungs.
pub const VERSION: &str = env!("CARGO_PKG_VERSION");
