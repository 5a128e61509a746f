//! One realisation on one grid.

use rungs_mesh::{Grid, Upscale};

use super::history::History;
use super::map::Map;
use crate::discretisation::{Scheme, carry_active};

/// The solution and the outputs of one realisation on one grid.
#[derive(Clone, Debug)]
pub struct Solution {
    /// The grid, whose cells are equal within each layer.
    pub grid: Grid,
    /// Which cells are active, if not all are. At a node that touches none of them, u means nothing.
    pub active: Option<Vec<bool>>,
    /// The outputs, in the problem's order.
    pub outputs: Vec<f64>,
    /// Those that are maps, by name. Their values among the outputs are their root mean squares.
    pub maps: Vec<(String, Map)>,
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
    /// With finite volumes, the solution in the cells.
    pub in_cells: Option<Vec<f64>>,
    /// With finite volumes on the grid that was solved, the flows along each axis through the lower and the upper side
    /// of each cell.
    pub face_flows: Option<[Vec<[f64; 3]>; 2]>,
    /// For a transient problem, the way to the horizon, at which the rest is taken.
    pub history: Option<History>,
    /// Along each axis, unless the scheme finds them from the coefficient.
    pub(crate) fluxes: Option<Vec<Vec<f64>>>,
    pub(crate) unknowns: Vec<f64>,
    pub(crate) scheme: &'static dyn Scheme,
}

impl Solution {
    /// The flux -k grad u at each cell's centre, with zeros along axes that the domain lacks.
    pub fn flux(&self) -> impl ExactSizeIterator<Item = [f64; 3]> {
        (0..self.grid.cell_count()).map(|cell| match &self.fluxes {
            Some(axes) => [0, 1, 2].map(|axis| axes.get(axis).map_or(0.0, |along| along[cell])),
            None => self.scheme.cell_flux(&self.grid, &self.coefficient, &self.unknowns, cell),
        })
    }

    /// The same solution, shown on another grid.
    pub(crate) fn carried_to(self, grid: Grid) -> Self {
        if grid == self.grid {
            return self;
        }
        let unknowns = self.scheme.interpolation(&self.grid, &grid).map(&self.unknowns);
        let (u, in_cells) = (self.scheme.at_nodes(&grid, unknowns.clone()), self.scheme.in_cells(&grid, &unknowns));
        let coefficient =
            self.coefficient.iter().map(|values| Upscale::Harmonic.apply(values, &self.grid, &grid)).collect();
        let active = self.active.as_ref().map(|active| carry_active(active, &self.grid, &grid));
        let carry = |along: &Vec<f64>| Upscale::Arithmetic.apply(along, &self.grid, &grid);
        let fluxes = self.fluxes.as_ref().map(|axes| axes.iter().map(carry).collect());
        Self { grid, active, u, coefficient, in_cells, fluxes, face_flows: None, unknowns, ..self }
    }
}
