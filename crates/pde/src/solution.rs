//! One realisation on one grid.

use rungs_mesh::Grid;

use crate::{Error, Problem};

/// One realisation on one grid.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Solution {
    /// The grid, of equal cells.
    pub grid: Grid,
    /// The outputs, in the problem's order.
    pub outputs: Vec<f64>,
    /// The name of the solver that gave the solution.
    pub solver: &'static str,
    /// Its iterations.
    pub iterations: usize,
    /// The relative residual that it reached.
    pub residual: f64,
    /// The solution at the nodes.
    pub u: Vec<f64>,
    /// The coefficient on the cells: one array, or one for each axis.
    pub coefficient: Vec<Vec<f64>>,
}

impl Solution {
    /// The flux -k grad u at each cell's centre, with zeros along axes that the domain lacks.
    pub fn flux(&self) -> Vec<[f64; 3]> {
        todo!()
    }
}

impl Problem {
    /// Solves one realisation on equal cells. A seed and a sample give the same random scalars on every grid.
    pub fn solve(&self, _cells: &[usize], _seed: u64, _sample: u64) -> Result<Solution, Error> {
        todo!()
    }

    /// About how many bytes [`solve`](Self::solve) needs on a grid. It refuses the same grids.
    pub fn solve_bytes(&self, _cells: &[usize]) -> Result<f64, Error> {
        todo!()
    }

    /// A grid for a single solve: the data's, or else one that shows the problem's features and takes under a second.
    pub fn default_cells(&self) -> Vec<usize> {
        todo!()
    }
}
