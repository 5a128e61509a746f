//! The grid in the form that the kernels use, and where its nodes lie in memory.

use std::ops::Range;

use rungs_mesh::Grid;

use crate::vector::WIDTH;

/// Cell widths along the kernels' three axes, and which nodes are fixed.
///
/// The kernels cut work into slabs along their last axis, so a plane grid lies along axes 0 and 2. An axis that the grid
/// lacks has one cell of width 1 and one node.
#[derive(Clone)]
pub struct Geometry {
    pub dim: usize,
    pub widths: [Vec<f64>; 3],
    pub nodes: [usize; 3],
    /// The nodes that are no unknowns: those with a given value, and those that touch no active cell.
    pub fixed: Vec<bool>,
    /// The active cells, if not all are.
    pub active: Option<Vec<bool>>,
    pub has_diagonal: bool,
    /// Whether the caller's arrays are conductances between nodes, and not coefficients on elements.
    pub is_network: bool,
}

/// The kernels' axes that a grid of this dimension uses.
pub fn axes(dim: usize) -> &'static [usize] {
    [&[0][..], &[0, 2], &[0, 1, 2]][dim - 1]
}

/// The place of a point in a flat array of the given shape.
pub fn flat(at: [usize; 3], shape: [usize; 3]) -> usize {
    at[0] + shape[0] * (at[1] + shape[1] * at[2])
}

/// The points of a box in flat order.
pub fn points(shape: [usize; 3]) -> impl Iterator<Item = [usize; 3]> {
    (0..shape[2]).flat_map(move |k| (0..shape[1]).flat_map(move |j| (0..shape[0]).map(move |i| [i, j, k])))
}

impl Geometry {
    pub fn new(grid: &Grid, fixed: &[bool]) -> Self {
        let (mut widths, mut nodes) = ([vec![1.0], vec![1.0], vec![1.0]], [1; 3]);
        for (&a, axis) in axes(grid.dim()).iter().zip(grid.axes()) {
            widths[a] = axis.widths().to_vec();
            nodes[a] = axis.cells() + 1;
        }
        Self {
            dim: grid.dim(),
            widths,
            nodes,
            fixed: fixed.to_vec(),
            active: None,
            has_diagonal: false,
            is_network: false,
        }
    }

    /// Leaves out the cells that are not `active`, and fixes the nodes that touch no other.
    pub fn restrict_to(&mut self, active: Vec<bool>) {
        self.active = Some(active);
        let alive = self.alive();
        self.fixed.iter_mut().zip(alive).for_each(|(fixed, alive)| *fixed |= !alive);
    }

    /// Whether each node touches an active cell.
    pub fn alive(&self) -> Vec<bool> {
        let mut alive = vec![self.active.is_none(); self.fixed.len()];
        for (cell, _) in points(self.cells()).zip(self.active.iter().flatten()).filter(|(_, active)| **active) {
            self.corners().iter().for_each(|&corner| alive[flat(corner_of(cell, corner), self.nodes)] = true);
        }
        alive
    }

    pub fn axes(&self) -> &'static [usize] {
        axes(self.dim)
    }

    pub fn cells(&self) -> [usize; 3] {
        [0, 1, 2].map(|a| self.widths[a].len())
    }

    /// The length of each of a caller's arrays, in one lane.
    pub fn array_len(&self) -> usize {
        if self.is_network { self.fixed.len() } else { self.cells().iter().product() }
    }

    /// From a node to the next along each of the grid's own axes.
    pub fn strides(&self) -> impl Iterator<Item = usize> {
        self.axes().iter().map(|&axis| self.nodes[..axis].iter().product())
    }

    pub fn is_uniform(&self) -> bool {
        self.widths.iter().all(|widths| widths.iter().all(|w| *w == widths[0]))
    }

    /// The smallest box that holds all free nodes.
    pub fn free_box(&self) -> [Range<usize>; 3] {
        let (mut low, mut high) = (self.nodes, [0; 3]);
        for (row, [_, j, k]) in self.fixed.chunks(self.nodes[0]).zip(points([1, self.nodes[1], self.nodes[2]])) {
            if let (Some(first), Some(last)) = (row.iter().position(|f| !f), row.iter().rposition(|f| !f)) {
                low = [low[0].min(first), low[1].min(j), low[2].min(k)];
                high = [high[0].max(last + 1), high[1].max(j + 1), high[2].max(k + 1)];
            }
        }
        [0, 1, 2].map(|a| low[a].min(high[a])..high[a])
    }

    pub fn free_extent(&self) -> [usize; 3] {
        self.free_box().map(|range| range.len())
    }

    /// Which of a caller's coefficient arrays (one, or one per axis) acts along each of the kernels' axes.
    pub fn array_along(&self, arrays: usize) -> [usize; 3] {
        [0, arrays / 2, arrays - 1]
    }

    /// The factor of [`Self::shape_factor`] for `axis` that comes from the width of cell `i` along axis `along`.
    pub fn factor(&self, axis: usize, along: usize, i: usize) -> f64 {
        match self.widths[along][i] {
            width if along == axis => 1.0 / width,
            _ if self.nodes[along] == 1 => 1.0,
            width => width / 4.0,
        }
    }

    /// What turns a cell's coefficient into its *conductance* along an axis: volume / width², over 4^(dim - 1).
    pub fn shape_factor(&self, axis: usize, cell: [usize; 3]) -> f64 {
        (0..3).map(|along| self.factor(axis, along, cell[along])).product()
    }

    /// The element matrix for unit conductance along `axis`, between corners that differ along the axes in the bit set
    /// `apart`: the one-dimensional stiffness along the axis, times four times the mass along each other one.
    pub fn element_entry(&self, axis: usize, apart: usize) -> f64 {
        let entry = |&along: &usize| match (along == axis, apart >> along & 1 == 1) {
            (true, false) => 1.0,
            (true, true) => -1.0,
            (false, false) => 4.0 / 3.0,
            (false, true) => 2.0 / 3.0,
        };
        self.axes().iter().map(entry).product()
    }

    /// The corners of a cell, as bit sets of the axes along which they lie on its far side.
    pub fn corners(&self) -> &'static [usize] {
        [&[0, 1][..], &[0, 1, 4, 5], &[0, 1, 2, 3, 4, 5, 6, 7]][self.dim - 1]
    }
}

/// The node at a corner of a cell.
pub fn corner_of(cell: [usize; 3], corner: usize) -> [usize; 3] {
    [0, 1, 2].map(|a| cell[a] + (corner >> a & 1))
}

/// The memory layout of an array over nodes. Padding is zero, and makes the array a whole number of vectors long.
#[derive(Clone, Copy)]
pub struct Layout {
    pub nodes: [usize; 3],
    pub lanes: usize,
    /// Where the first row starts.
    pub first: usize,
    /// From one row to the next.
    pub stride: usize,
    pub len: usize,
}

impl Layout {
    /// Every row starts a vector.
    pub fn aligned(nodes: [usize; 3], lanes: usize) -> Self {
        let stride = (nodes[0] * lanes).next_multiple_of(WIDTH);
        Self { nodes, lanes, first: 0, stride, len: stride * nodes[1] * nodes[2] }
    }

    /// A caller's array, which alone has no padding at all.
    pub fn plain(nodes: [usize; 3], lanes: usize) -> Self {
        Self { nodes, lanes, first: 0, stride: nodes[0] * lanes, len: nodes.iter().product::<usize>() * lanes }
    }

    /// As a caller's array, but a whole number of vectors long.
    pub fn flat(nodes: [usize; 3], lanes: usize) -> Self {
        let plain = Self::plain(nodes, lanes);
        Self { len: plain.len.next_multiple_of(WIDTH), ..plain }
    }

    /// One lane, rows end to end, and room at both ends to read any node's neighbours.
    pub fn with_margins(nodes: [usize; 3]) -> Self {
        let reach = (flat(nodes.map(|n| usize::from(n > 1)), nodes) + 1).next_multiple_of(WIDTH);
        let len = nodes.iter().product::<usize>().next_multiple_of(WIDTH) + 2 * reach;
        Self { nodes, lanes: 1, first: reach, stride: nodes[0], len }
    }

    /// Where a node lies, in units of `lanes` values.
    pub fn position(&self, node: [usize; 3]) -> usize {
        (self.first + self.stride * (node[1] + self.nodes[1] * node[2])) / self.lanes + node[0]
    }
}
