//! The mean and the spread of u over a run.

use rungs_mesh::Grid;

/// The mean and the standard deviation of u, at the nodes of a run's finest grid.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Statistics {
    /// The grid, of equal cells.
    pub grid: Grid,
    /// The mean.
    pub mean: Vec<f64>,
    /// The standard deviation.
    pub std: Vec<f64>,
}
