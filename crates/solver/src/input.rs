//! What callers describe: the domain of a plan, and the equations of a solve.

use rungs_mesh::Grid;

use crate::vector::PerLane;

/// The nodes and cells that take part in a [`Plan`](crate::Plan)'s systems, and whether they have a diagonal term.
#[derive(Clone, Copy, Debug)]
#[must_use]
pub struct Domain<'a> {
    pub(crate) grid: &'a Grid,
    pub(crate) fixed: &'a [bool],
    pub(crate) active: Option<&'a [bool]>,
    pub(crate) has_diagonal: bool,
    pub(crate) typical_diagonal: Option<&'a [f64]>,
    pub(crate) is_network: bool,
}

impl<'a> Domain<'a> {
    /// All of a grid. `fixed` says which nodes have a given value.
    pub fn new(grid: &'a Grid, fixed: &'a [bool]) -> Self {
        Self { grid, fixed, active: None, has_diagonal: false, typical_diagonal: None, is_network: false }
    }

    /// Says whether the nodes form a network, as those of finite volumes do, in place of elements.
    ///
    /// The coefficient is then an array over the nodes for each axis: the conductance to the next node along it. That
    /// is zero at the last node, and wherever else it is zero it must be so in every sample.
    pub fn network(self, is_network: bool) -> Self {
        Self { is_network, ..self }
    }

    /// Leaves out the cells that are not `active`. Their coefficient must be zero.
    ///
    /// A node that touches no other cell is no unknown, and keeps whatever finite value it has.
    pub fn active(self, active: Option<&'a [bool]>) -> Self {
        Self { active, ..self }
    }

    /// Says whether each solve adds numbers, none negative, to the matrix's diagonal.
    pub fn diagonal(self, has_diagonal: bool) -> Self {
        Self { has_diagonal, ..self }
    }

    /// Gives those numbers for the plan's typical coefficient. Like that, they affect the cost alone.
    pub fn typical_diagonal(self, typical_diagonal: Option<&'a [f64]>) -> Self {
        Self { typical_diagonal, ..self }
    }
}

/// A part of the solution that must be accurate relative to its own size.
#[derive(Clone, Debug)]
pub enum Reading {
    /// A weighted sum over some nodes of u plus the offset.
    Value(Vec<(usize, f64)>),
    /// A weighted sum over some nodes of u alone.
    Rise(Vec<(usize, f64)>),
    /// The flow through these fixed nodes.
    Flow(Vec<usize>),
}

/// All that is read from a solution.
#[derive(Clone, Copy, Debug)]
pub struct Readings<'a> {
    /// Empty if only the solution as a whole is read.
    pub parts: &'a [Reading],
    /// What the caller adds to u in each lane.
    pub offset: PerLane,
}

/// The matrices and right-hand sides of one sample in each lane. Arrays are `[cell][lane]` or `[node][lane]`.
#[derive(Clone, Copy, Debug)]
#[must_use]
pub struct Equations<'a> {
    pub(crate) coefficient: &'a [&'a [f64]],
    pub(crate) diagonal: Option<&'a [f64]>,
    pub(crate) load: Option<&'a [f64]>,
    pub(crate) readings: Option<Readings<'a>>,
}

impl<'a> Equations<'a> {
    /// The stiffness matrix of a coefficient, which is one array over the cells or one per axis, and no load.
    pub fn new(coefficient: &'a [&'a [f64]]) -> Self {
        Self { coefficient, diagonal: None, load: None, readings: None }
    }

    /// Adds a number at each node to the diagonal: the conductance from there to a value of zero.
    pub fn diagonal(self, diagonal: Option<&'a [f64]>) -> Self {
        Self { diagonal, ..self }
    }

    /// Sets the right-hand side.
    pub fn load(self, load: Option<&'a [f64]>) -> Self {
        Self { load, ..self }
    }

    /// Makes the tolerance hold for u in poor conductors too, and for each reading relative to its own size.
    pub fn readings(self, readings: Option<Readings<'a>>) -> Self {
        Self { readings, ..self }
    }

    /// The coefficient's arrays and then, at index 3, the diagonal.
    pub(crate) fn arrays(&self) -> [&'a [f64]; 4] {
        let along = |axis: usize| self.coefficient.get(axis).copied().unwrap_or_default();
        [along(0), along(1), along(2), self.diagonal.unwrap_or_default()]
    }
}
