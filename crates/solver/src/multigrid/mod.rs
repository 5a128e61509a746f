//! Multigrid: geometric, with one V-cycle and two ways to get the coarse operators, or algebraic.

pub mod algebraic;
pub mod coarsening;
mod cycle;
pub mod galerkin;
pub mod rediscretised;
