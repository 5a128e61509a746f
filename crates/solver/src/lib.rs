//! Solvers for `-div(k grad u) + c u = f` with linear, bilinear or trilinear elements, for many samples at once.
//!
//! This crate is a part of Rungs, and has no stable interface of its own. Programs depend on `rungs`.
//!
//! A [`Plan`] is made once per grid, and a [`Workspace`] once per thread. Each solve then takes one sample in each SIMD
//! lane. On large grids there is one lane, vectors run along x, and threads share the solve.
//!
//! ```
//! use rungs_solver::{Domain, Equations, Method, Plan, Stop};
//!
//! // Two resistors in series, between the values 1 and 0.
//! let (grid, k) = (rungs_mesh::Grid::uniform(&[2.0], &[2]), [1.0, 3.0]);
//! let plan = Plan::new(Domain::new(&grid, &[true, false, true]), &[&k], 1, Method::Auto)?;
//! let (mut workspace, mut u) = (plan.workspace(), [1.0, 0.0, 0.0]);
//! let solved = plan.solve(&mut workspace, Equations::new(&[&k]), &mut u, Stop::Residual(1e-10))?;
//! assert!((u[1] - 0.25).abs() < 1e-12 && (solved.balance()[0] - 0.75).abs() < 1e-12);
//! # Ok::<(), rungs_solver::Error>(())
//! ```

mod cost;
mod direct;
mod domain;
mod geometry;
mod kernel;
mod krylov;
mod matrix;
mod multigrid;
mod pieces;
mod plan;
mod progress;
mod register;
mod stage;
mod system;
mod vector;

pub use domain::{Domain, Equations};
pub use matrix::stiffness;
pub use plan::{Plan, Solved, Workspace, forecast, lanes_for};

/// How to solve.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Method {
    /// Whatever is cheapest on the grid, by counted work.
    #[default]
    Auto,
    /// Conjugate gradients with a multigrid preconditioner: the fast one, and the sturdy one if that stalls.
    Cg,
    /// Restarted GMRES with the same preconditioners.
    Gmres,
    /// Sparse Cholesky factorisation in nested-dissection order.
    Direct,
    /// Plain elimination that ignores the zeros, for small grids.
    Dense,
    /// Banded Cholesky factorisation across lanes, which [`Method::Auto`] picks on tiny grids.
    Banded,
    /// Conjugate gradients with the sturdy multigrid preconditioner from the start.
    Sturdy,
}

/// When to stop iterating. A solve also ends where rounding allows no better.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Stop {
    /// At this 2-norm of the residual, relative to that of the right-hand side.
    Residual(f64),
    /// At this estimated error in the energy norm, relative to the solution's.
    Energy(f64),
}

/// What solving takes.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Cost {
    /// Counted work for one sample. A unit is about a nanosecond on a current core.
    pub work: f64,
    /// Memory for one [`Workspace`].
    pub bytes: u64,
}

/// Why there is no solution.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The solution would be known only up to a constant.
    #[error("no node has a fixed value, so the solution is not unique")]
    NothingFixed,
    /// [`Method::Dense`] on a grid that it would take minutes over.
    #[error("the dense solver takes at most {limit} unknowns, and this grid has {unknowns}")]
    TooLargeForDense {
        /// The free nodes of the grid.
        unknowns: usize,
        /// The most that it takes.
        limit: usize,
    },
    /// The memory for a factorisation was refused.
    #[error("the factorisation needs about {bytes} bytes of memory, which are not to be had")]
    OutOfMemory {
        /// The memory that it needs.
        bytes: u64,
    },
    /// Even the last route did not reach the tolerance.
    #[error(
        "the linear solver ({solver}) stalled at a relative residual of {residual:.1e} after {iterations} iterations"
    )]
    Stalled {
        /// The first lane that failed.
        lane: usize,
        /// The last route tried.
        solver: &'static str,
        /// Iterations over all routes.
        iterations: usize,
        /// Where it ended; NaN if the matrix is singular to working precision, or holds values that are not finite.
        residual: f64,
    },
}

impl Error {
    /// The lane at fault, if the error concerns one sample.
    pub fn lane(&self) -> Option<usize> {
        if let Self::Stalled { lane, .. } = self { Some(*lane) } else { None }
    }
}
