//! Gaussian random fields on structured grids, coupled across resolutions.
//!
//! This crate is a part of Rungs, and has no stable interface of its own. Programs depend on `rungs`.
//!
//! A [`FieldPlan`] is made once for the grids of a term, and each thread samples through its own [`Workspace`].
//! Tiny grids use a Karhunen–Loève expansion and larger ones circulant embedding; observations condition by kriging.
//!
//! ```
//! use rungs_field::{Correlation, Covariance, FieldPlan};
//!
//! let covariance = Covariance::new(Correlation::Matern { smoothness: 1.5 }, 0.25, &[0.3])?;
//! let lanes = 4;
//! let plan = FieldPlan::new(&covariance, &[1.0, 2.0], &[[16, 32, 1], [8, 16, 1]], lanes)?;
//! let mut workspace = plan.workspace();
//!
//! // A real source writes the standard normals at `start..`, laid out [position][lane].
//! plan.sample(&mut workspace, |_start, normals| normals.fill(1.0));
//! assert_eq!(workspace.values(1).len(), 8 * 16 * lanes);
//! # Ok::<(), rungs_field::FieldError>(())
//! ```

mod circulant;
mod covariance;
mod error;
mod fit;
mod karhunen_loeve;
mod kernel;
mod kriging;
mod matrix;
mod mixture;
mod panel;
mod plan;
mod request;
mod sampler;
mod scaling;
mod term;
mod triangular;

pub use covariance::{Correlation, Covariance};
pub use error::FieldError;
pub use fit::{End, Family, FitError, Parameter, Reml, Scatter, VariogramBin};
pub use kriging::{Kriging, MAX_OBSERVATIONS, Observation, ObservationError, ObservationRemarks};
pub use plan::{FieldPlan, Workspace};
pub use request::Request;
pub use sampler::Cost;

/// No plan's covariance differs from the formula's by more than this share of the variance, at any pair of cells.
pub const COVARIANCE_TOLERANCE: f64 = 1e-5;
/// The same for a field that is conditioned on observations, against the kriging covariance.
pub const CONDITIONED_TOLERANCE: f64 = 1e-4;
