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

mod error;
mod memory;
mod place;
mod study;

pub use error::{Error, ErrorKind, Result};
pub use place::Place;
pub use rungs_estimator as estimator;
pub use rungs_external as external;
pub use rungs_pde as pde;
pub use rungs_sde as sde;
pub use study::{Equation, Fingerprint, Study};

/// The version of Rungs.
pub const VERSION: &str = env!("CARGO_PKG_VERSION");
