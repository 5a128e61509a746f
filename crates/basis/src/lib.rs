//! Reduced bases for symmetric positive definite systems `(Σ θ_q A_q) u = Σ φ_r f_r`, with random weights θ and φ.
//!
//! This crate is a part of Rungs, and has no stable interface of its own. Programs depend on `rungs`.
//!
//! Offline, a [`Projection`] takes snapshots of a [`FullModel`], and holds vectors as long as the full system. Online,
//! a [`Reduced`] system holds small tables alone, and solves one sample in each SIMD lane. Inputs that are not sums of
//! fixed shapes get that form from an [`Interpolation`], and [`cheapest_ladder`] chooses the sizes of a multilevel sum.
//!
//! No threshold has a unit. The methods and their limits are described in `docs/reduced-bases.md`.

mod dense;
mod interpolation;
mod isometry;
mod pod;
mod projection;
mod reduced;
mod search;
mod shapes;
mod table;
mod vector;

pub use dense::covariance_factor;
pub use interpolation::Interpolation;
pub use isometry::{Gram, Isometry};
pub use pod::Basis;
pub use projection::{FullModel, Projection};
pub use reduced::{Reduced, Weights, Workspace};
pub use search::{Ladder, Level, Top, cheapest_ladder};
pub use shapes::Shapes;
pub use table::Table;

/// The number of samples that are solved at once.
pub const LANES: usize = 16;

/// One value for each sample of a pack.
pub type Lanes = [f64; LANES];
