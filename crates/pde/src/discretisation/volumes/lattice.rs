//! The unknowns of finite volumes: along each axis, the lower face, the cells, and the upper face.

use rungs_mesh::{Axis, Grid};

use crate::inputs::{flatten, unflatten};

/// The numbering of a grid's cells and of its unknowns.
#[derive(Clone, Copy)]
pub(crate) struct Lattice {
    pub dim: usize,
    pub cells: [usize; 3],
    pub counts: [usize; 3],
}

impl Lattice {
    pub fn of(grid: &Grid) -> Self {
        let (dim, cells) = (grid.dim(), grid.cells());
        Self { dim, cells, counts: [0, 1, 2].map(|axis| cells[axis] + if axis < dim { 2 } else { 0 }) }
    }

    pub fn len(self) -> usize {
        self.counts.iter().product()
    }

    pub fn stride(self, axis: usize) -> usize {
        self.counts[..axis].iter().product()
    }

    /// The unknown of the cell with this index along each axis.
    pub fn at(self, index: [usize; 3]) -> usize {
        flatten([0, 1, 2].map(|axis| index[axis] + usize::from(axis < self.dim)), self.counts)
    }

    pub fn of_cell(self, cell: usize) -> usize {
        self.at(unflatten(cell, self.cells))
    }

    /// An unknown's cell, or the one beside it if it lies on a face.
    pub fn nearest_cell(self, unknown: usize) -> usize {
        let index = unflatten(unknown, self.counts);
        flatten([0, 1, 2].map(|axis| index[axis].clamp(1, self.cells[axis]) - 1), self.cells)
    }

    /// For each face that an unknown lies on, the next unknown inwards.
    pub fn inwards(self, unknown: usize) -> impl Iterator<Item = usize> {
        let index = unflatten(unknown, self.counts);
        (0..self.dim).filter_map(move |axis| match index[axis] {
            0 => Some(unknown + self.stride(axis)),
            place if place > self.cells[axis] => Some(unknown - self.stride(axis)),
            _ => None,
        })
    }
}

/// The grid whose nodes are the places of the unknowns.
pub(super) fn padded(grid: &Grid) -> Grid {
    let gaps = |axis: &Axis| {
        let widths = [&[0.0], axis.widths(), &[0.0]].concat();
        Axis::new(axis.origin(), widths.windows(2).map(|pair| 0.5 * (pair[0] + pair[1])).collect())
    };
    Grid::new(grid.axes().iter().map(gaps).collect())
}

/// The area of a cell across an axis, or its volume.
pub(crate) fn measure(grid: &Grid, index: [usize; 3], across: Option<usize>) -> f64 {
    let axes = (0..grid.dim()).filter(|&axis| Some(axis) != across);
    axes.map(|axis| grid.axes()[axis].widths()[index[axis]]).product()
}
