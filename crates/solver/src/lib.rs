//! Solvers for `-div(k grad u) + c u = f` with linear, bilinear or trilinear elements, or on the network of finite
//! volumes, for many samples at once.
//!
//! This crate is a part of Rungs, and has no stable interface of its own. Programs depend on `rungs`.
//!
//! A solve has three phases. A [`Plan`] holds what depends on the grid. A [`PreparedMatrix`] holds what depends on the
//! coefficient, in a thread's [`Workspace`], and solves for any number of right-hand sides. [`Plan::solve`] does the
//! last two at once. Each SIMD lane holds one sample. On large grids there is one lane, and threads share the solve.
//!
//! ```
//! use rungs_solver::{Domain, Method, Plan, Stop};
//!
//! // Two resistors in series, between the values 1 and 0, and then between 0 and 1.
//! let (grid, k) = (rungs_mesh::Grid::uniform(&[2.0], &[2]), [&[1.0, 3.0][..]]);
//! let plan = Plan::new(Domain::new(&grid, &[true, false, true]), &k, 1, Method::Auto)?;
//! let mut workspace = plan.workspace();
//! let mut matrix = plan.prepare(&mut workspace, &k, None);
//! for (mut u, middle) in [([1.0, 0.0, 0.0], 0.25), ([0.0, 0.0, 1.0], 0.75)] {
//!     matrix.solve(None, &mut u, Stop::Residual(1e-10))?;
//!     assert!((u[1] - middle).abs() < 1e-12);
//! }
//! # Ok::<(), rungs_solver::Error>(())
//! ```

mod algebra;
mod algorithm;
mod convergence;
mod cost;
mod direct;
mod error;
mod geometry;
mod input;
mod kernel;
mod krylov;
mod matrix;
mod multigrid;
mod network;
mod parallel;
mod plan;
mod readings;
mod selection;
mod system;
mod vector;

pub use convergence::Stop;
pub use cost::Cost;
pub use error::Error;
pub use input::{Domain, Equations, Reading, Readings};
pub use matrix::stiffness;
pub use plan::{Plan, PreparedMatrix, SolveReport, Workspace};
pub use selection::{Method, forecast, lanes_for};
