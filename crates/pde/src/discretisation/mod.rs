//! The second layer: a grid, and the scheme that turns values on its cells into a linear system.

mod elements;
mod lines;
mod outline;
mod scheme;
mod unknowns;
mod volumes;
mod wellbore;

pub(crate) use self::elements::{FiniteElements, pull_back_elements};
pub(crate) use self::lines::{Polyline, length_densities};
pub(crate) use self::outline::{ActiveCells, Mesh, carry_active, extend_outwards, find_islands, tie_across_outline};
pub(crate) use self::scheme::{Link, OnGrid, PointWeights, Scheme, WellIndex};
pub(crate) use self::unknowns::unknown_points;
pub(crate) use self::volumes::{FiniteVolumes, Lattice, Network, measure};
pub(crate) use self::wellbore::Wellbore;
use self::{outline::collapsed, wellbore::touching};

use crate::inputs::{Arrays, GridInputs, Inputs, Mixing};

/// A way to discretise the equation.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum SchemeKind {
    /// Elements, with finite volumes beside them where that pays in a run to the continuous problem.
    #[default]
    Auto,
    /// Multilinear elements.
    FiniteElement,
    /// Cell-centred finite volumes with two-point flows.
    FiniteVolume,
}

/// The inputs on one mesh, and the scheme: all that the physics and the outputs are set up from.
pub(crate) struct Discretisation<'a> {
    pub scheme: &'static dyn Scheme,
    pub mesh: Mesh,
    pub lanes: usize,
    /// Absent unless the truth is the continuous problem.
    pub mixing: Option<Mixing<'a>>,
    pub has_adjoints: bool,
    /// The factor on each cell's coefficient, if the physics has found it to differ from the cell's share.
    pub conductances: Option<Vec<f64>>,
    inputs: &'a Inputs,
    /// The data arrays on the mesh's cells.
    data: Arrays,
}

impl<'a> Discretisation<'a> {
    pub fn new(scheme: &'static dyn Scheme, inputs: &'a Inputs, mesh: Mesh, lanes: usize) -> Self {
        Self {
            scheme,
            data: inputs.data_on(&mesh.grid),
            mesh,
            lanes,
            mixing: None,
            has_adjoints: false,
            conductances: None,
            inputs,
        }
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
            has_adjoints: self.has_adjoints,
            lanes: self.lanes,
        }
    }
}
