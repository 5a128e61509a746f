//! One realisation on one grid.

use rungs_estimator::{Noise, Resolution, Term};
use rungs_mesh::{Grid, Transfer, Upscale};

use crate::cost::Budget;
use crate::error::{Error, Site};
use crate::grids::{FittedGrid, Survey};
use crate::problem::{Problem, check_cells};
use crate::system::{Purpose, carry_active};
use crate::term::TermPlan;

/// One realisation on one grid.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Solution {
    /// The grid, whose cells are equal within each layer.
    pub grid: Grid,
    /// Which cells are active, if not all are. At a node that touches none of them, u means nothing.
    pub active: Option<Vec<bool>>,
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
    pub fn flux(&self) -> impl ExactSizeIterator<Item = [f64; 3]> {
        let ([nx, ny, _], [mx, my, _]) = (self.grid.cells(), self.grid.nodes());
        let strides = [1, mx, mx * my];
        let corners = 1_usize << self.grid.dim();
        let steps: Vec<usize> =
            (0..corners).map(|corner| (0..3).map(|a| (corner >> a & 1) * strides[a]).sum()).collect();
        let in_cell = move |cell: usize| {
            let index = [cell % nx, cell / nx % ny, cell / (nx * ny)];
            let u = &self.u[index[0] + index[1] * strides[1] + index[2] * strides[2]..];
            let mut flux = [0.0; 3];
            for (a, axis) in self.grid.axes().iter().enumerate() {
                let edges = (0..corners).filter(|corner| corner >> a & 1 == 0).map(|corner| steps[corner]);
                let fall = edges.map(|start| u[start] - u[start + strides[a]]).sum::<f64>() / (corners / 2) as f64;
                flux[a] = self.coefficient[a.min(self.coefficient.len() - 1)][cell] * fall / axis.widths()[index[a]];
            }
            flux
        };
        (0..self.grid.cell_count()).map(in_cell)
    }

    /// The same solution, shown on another grid.
    pub(crate) fn carried_to(self, grid: Grid) -> Self {
        if grid == self.grid {
            return self;
        }
        let u = Transfer::interpolation(&self.grid, &grid).map(&self.u);
        let coefficient =
            self.coefficient.iter().map(|values| Upscale::Harmonic.apply(values, &self.grid, &grid)).collect();
        let active = self.active.as_ref().map(|active| carry_active(active, &self.grid, &grid));
        Self { grid, active, u, coefficient, ..self }
    }
}

/// The noise of a single solve, which is the same on every grid.
pub(crate) fn single_noise(seed: u64, sample: u64) -> Noise {
    Noise::new(seed, &Term::single(Resolution::new([1])), sample)
}

impl Problem {
    /// Solves one realisation on equal cells. A seed and a sample give the same random scalars on every grid.
    pub fn solve(&self, cells: &[usize], seed: u64, sample: u64) -> Result<Solution, Error> {
        self.solve_bytes(cells)?;
        let plan = TermPlan::new(self, vec![FittedGrid::plain(self.grid(cells))], 1, Purpose::Single)?;
        match plan.solve(single_noise(seed, sample)) {
            Ok(mut solutions) => Ok(solutions.swap_remove(0)),
            Err(error) => Err(Error { sample: error.sample.filter(|_| self.is_random()), ..error }),
        }
    }

    /// About how many bytes [`solve`](Self::solve) needs on a grid. It refuses the same grids.
    pub fn solve_bytes(&self, cells: &[usize]) -> Result<f64, Error> {
        check_cells(self.dim(), cells).map_err(|kind| Error::new(Site::Cells, kind))?;
        let cost = Budget::forecast(self, &[cells], 1)?.cost;
        Ok(cost.plan_bytes + cost.workspace_bytes)
    }

    /// A grid for a single solve: the data's, or else one that shows the problem's features and takes under a second.
    pub fn default_cells(&self) -> Vec<usize> {
        Survey::new(self).default_cells()
    }
}
