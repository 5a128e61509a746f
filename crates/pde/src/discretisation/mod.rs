//! The second layer: a grid, and the scheme that turns values on its cells into a linear system.

mod elements;
mod outline;
mod scheme;
mod wellbore;

pub(crate) use self::elements::FiniteElements;
pub(crate) use self::outline::{ActiveCells, Mesh, carry_active, extend_outwards, find_islands};
pub(crate) use self::scheme::{Link, OnGrid, PointWeights, Scheme, SystemKind, WellIndex};
pub(crate) use self::wellbore::{Wellbore, distance};

use crate::inputs::{Arrays, GridInputs, Inputs, Mixing};

/// The inputs on one mesh, and the scheme: all that the physics and the outputs are set up from.
pub(crate) struct Discretisation<'a> {
    pub scheme: &'static dyn Scheme,
    pub mesh: Mesh,
    pub lanes: usize,
    /// Absent unless the truth is the continuous problem.
    pub mixing: Option<Mixing<'a>>,
    /// The factor on each cell's coefficient, if the physics has found it to differ from the cell's share.
    pub conductances: Option<Vec<f64>>,
    inputs: &'a Inputs,
    /// The data arrays on the mesh's cells.
    data: Arrays,
}

impl<'a> Discretisation<'a> {
    pub fn new(scheme: &'static dyn Scheme, inputs: &'a Inputs, mesh: Mesh, lanes: usize) -> Self {
        Self { scheme, data: inputs.data_on(&mesh.grid), mesh, lanes, mixing: None, conductances: None, inputs }
    }

    pub fn unknowns(&self) -> usize {
        self.scheme.unknowns(&self.mesh.grid).iter().product()
    }

    /// The inputs on the active cells.
    pub fn inputs(&self) -> GridInputs<'_> {
        let shares = self.mesh.outline.as_ref().map(|outline| &outline.shares[..]);
        GridInputs {
            inputs: self.inputs,
            grid: &self.mesh.grid,
            data: &self.data,
            shares,
            conductances: self.conductances.as_deref(),
            mixing: self.mixing,
            lanes: self.lanes,
        }
    }
}
