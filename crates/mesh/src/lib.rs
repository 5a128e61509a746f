//! Structured grids, and transfer between them.
//!
//! Arrays over cells or nodes are flat, with x running fastest, then y, then z.

mod grid;

pub use grid::{Axis, Grid};
