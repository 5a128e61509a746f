//! The points of a grid at which a formula is taken, and how cell values get there.

use std::ops::Range;

use rungs_mesh::{Axis, Face, Grid, Stencil, Transfer};

/// The two Gauss points, as fractions of a cell: (1 ∓ 1/√3) / 2.
pub(crate) const GAUSS: [f64; 2] = [0.211_324_865_405_187_1, 0.788_675_134_594_812_9];

/// Points along one axis.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Along {
    Centres,
    Nodes,
    /// The lower or the upper end.
    End {
        upper: bool,
    },
    /// The Gauss points of these cells.
    Gauss(Range<usize>),
}

/// What cell values stand for, which decides their value at a cell's edge.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Values {
    /// Samples of a continuous function: extrapolated to a face, and averaged between cells.
    Samples,
    /// Constant in each cell, and averaged between cells.
    Amounts,
    /// Constant in each cell, and never averaged: labels, and samples too rough to be mixed.
    Labels,
}

/// The product of some points along each axis of a grid, x fastest; or a list of spots.
#[derive(Clone, Debug)]
pub(crate) struct Places<'a> {
    pub grid: &'a Grid,
    pub along: Vec<Along>,
    spots: Option<Spots>,
}

/// Points anywhere in a grid, each of which takes the values of one cell.
#[derive(Clone, Debug)]
pub(crate) struct Spots {
    coordinates: Vec<Vec<f64>>,
    cells: Vec<usize>,
}

impl Spots {
    pub fn new(dim: usize) -> Self {
        Self { coordinates: vec![Vec::new(); dim], cells: Vec::new() }
    }

    pub fn len(&self) -> usize {
        self.cells.len()
    }

    pub fn push(&mut self, point: &[f64], cell: usize) {
        self.coordinates.iter_mut().zip(point).for_each(|(along, x)| along.push(*x));
        self.cells.push(cell);
    }
}

impl<'a> Places<'a> {
    pub fn centres(grid: &'a Grid) -> Self {
        Self { grid, along: vec![Along::Centres; grid.dim()], spots: None }
    }

    pub fn spots(grid: &'a Grid, spots: Spots) -> Self {
        Self { grid, along: Vec::new(), spots: Some(spots) }
    }

    /// The points of a face that lie `within` it as given.
    pub fn face(grid: &'a Grid, face: Face, within: Along) -> Self {
        let mut along = vec![within; grid.dim()];
        along[face.axis()] = Along::End { upper: face.is_upper() };
        Self { grid, along, spots: None }
    }

    /// The Gauss points of some layers of cells across the last axis.
    pub fn gauss(grid: &'a Grid, layers: Range<usize>) -> Self {
        let mut along: Vec<Along> = grid.axes().iter().map(|axis| Along::Gauss(0..axis.cells())).collect();
        along[grid.dim() - 1] = Along::Gauss(layers);
        Self { grid, along, spots: None }
    }

    /// The coordinates along each axis.
    pub fn coordinates(&self) -> Coordinates {
        if let Some(spots) = &self.spots {
            return Coordinates { axes: spots.coordinates.clone(), is_list: true };
        }
        let along = |(axis, along): (&Axis, &Along)| match along {
            Along::Centres => axis.points(0.5),
            Along::Nodes => axis.nodes(),
            Along::End { upper } => vec![axis.nodes()[if *upper { axis.cells() } else { 0 }]],
            Along::Gauss(cells) => {
                let nodes = axis.nodes();
                cells.clone().flat_map(|cell| GAUSS.map(|share| nodes[cell] + share * axis.widths()[cell])).collect()
            }
        };
        Coordinates::product(self.grid.axes().iter().zip(&self.along).map(along).collect())
    }

    /// The run of the grid's cells that the places depend on.
    pub fn cells(&self) -> Range<usize> {
        let layer = self.grid.cell_count() / self.grid.cells()[self.grid.dim() - 1];
        match self.along.last() {
            Some(Along::Gauss(layers)) => layers.start * layer..layers.end * layer,
            _ => 0..self.grid.cell_count(),
        }
    }

    /// The map from [`cells`](Self::cells) to the places, unless they are the same.
    pub fn transfer(&self, values: Values) -> Option<Transfer> {
        if let Some(spots) = &self.spots {
            let rows = spots.cells.iter().map(|&cell| (cell, vec![1.0]));
            return Some(Transfer::new(vec![Stencil::new(self.grid.cell_count(), rows)]));
        }
        let stencils = self.grid.axes().iter().zip(&self.along).map(|(axis, along)| stencil(axis, along, values));
        self.along.iter().any(|along| *along != Along::Centres).then(|| Transfer::new(stencils.collect()))
    }

    /// The share that an outline fills of each place's cell, unless the places are spots, which are chosen within it.
    pub fn shares(&self, of_cells: &[f64]) -> Option<Vec<f64>> {
        self.spots.is_none().then(|| self.carry(of_cells, Values::Labels))
    }

    /// Values on all the grid's cells, at the places.
    pub fn carry(&self, of_cells: &[f64], values: Values) -> Vec<f64> {
        let of_cells = &of_cells[self.cells()];
        self.transfer(values).map_or_else(|| of_cells.to_vec(), |transfer| transfer.map(of_cells))
    }
}

fn stencil(axis: &Axis, along: &Along, values: Values) -> Stencil {
    let (cells, widths) = (axis.cells(), axis.widths());
    let copy = |cell| (cell, vec![1.0]);
    match *along {
        Along::Centres => Stencil::new(cells, (0..cells).map(copy)),
        Along::Gauss(ref range) => Stencil::new(range.len(), (0..2 * range.len()).map(|point| copy(point / 2))),
        Along::Nodes => {
            let between = |node| node > 0 && node < cells && values != Values::Labels;
            let row = |node: usize| if between(node) { (node - 1, vec![0.5; 2]) } else { copy(node.min(cells - 1)) };
            Stencil::new(cells, (0..=cells).map(row))
        }
        Along::End { upper } if values == Values::Samples && cells > 1 => {
            let (outer, inner) = if upper { (cells - 1, cells - 2) } else { (0, 1) };
            let reach = widths[outer] / (widths[outer] + widths[inner]);
            Stencil::new(
                cells,
                [if upper { (inner, vec![-reach, 1.0 + reach]) } else { (0, vec![1.0 + reach, -reach]) }],
            )
        }
        Along::End { upper } => Stencil::new(cells, [copy(if upper { cells - 1 } else { 0 })]),
    }
}

/// The map from values in the cells along `axes` to their integrals against each node's hat function.
pub(crate) fn hat_integrals<'a>(axes: impl Iterator<Item = &'a Axis>) -> Transfer {
    let stencil = |axis: &Axis| {
        let halves = axis.widths().iter().enumerate().map(|(cell, width)| (cell, vec![0.5 * width; 2]));
        Stencil::new(axis.cells() + 1, halves).transpose()
    };
    Transfer::new(axes.map(stencil).collect())
}

/// The cell between some rising edges that holds a place, or else the nearest, and how far across it the place lies.
pub(crate) fn locate(edges: &[f64], at: f64) -> (usize, f64) {
    let cell = edges.partition_point(|&edge| edge <= at).clamp(1, edges.len() - 1) - 1;
    (cell, ((at - edges[cell]) / (edges[cell + 1] - edges[cell])).clamp(0.0, 1.0))
}

/// The place in a flat array over a box of these counts.
pub(crate) fn flatten([i, j, k]: [usize; 3], counts: [usize; 3]) -> usize {
    i + counts[0] * (j + counts[1] * k)
}

pub(crate) fn unflatten(place: usize, counts: [usize; 3]) -> [usize; 3] {
    [place % counts[0], place / counts[0] % counts[1], place / counts[0] / counts[1]]
}

/// The nodes of a cell, x fastest.
pub(crate) fn corners(grid: &Grid, cell: usize) -> impl Iterator<Item = usize> + use<> {
    let (at, nodes) = (unflatten(cell, grid.cells()), grid.nodes());
    (0..1_usize << grid.dim()).map(move |corner| flatten([0, 1, 2].map(|axis| at[axis] + (corner >> axis & 1)), nodes))
}

/// The coordinates along each axis of a product of points, or of a list of them.
#[derive(Clone, Debug)]
pub(crate) struct Coordinates {
    axes: Vec<Vec<f64>>,
    is_list: bool,
}

impl Coordinates {
    pub fn product(axes: Vec<Vec<f64>>) -> Self {
        Self { axes, is_list: false }
    }

    /// The centres of a grid's cells, measured from its origin.
    pub fn of_centres(grid: &Grid) -> Self {
        let centres =
            |axis: &Axis| axis.offsets().iter().zip(axis.widths()).map(|(at, width)| at + 0.5 * width).collect();
        Self::product(grid.axes().iter().map(centres).collect())
    }

    pub fn count(&self) -> usize {
        if self.is_list { self.axes[0].len() } else { self.axes.iter().map(Vec::len).product() }
    }

    /// One coordinate of every point.
    pub fn of_all(&self, axis: usize) -> Vec<f64> {
        let stride: usize = if self.is_list { 1 } else { self.axes[..axis].iter().map(Vec::len).product() };
        let block: Vec<f64> = self.axes[axis].iter().flat_map(|&x| std::iter::repeat_n(x, stride)).collect();
        block.repeat(self.count() / block.len())
    }

    /// Every coordinate of one point.
    pub fn point(&self, mut index: usize) -> Vec<f64> {
        let next = |along: &Vec<f64>| {
            let x = along[index % along.len()];
            index /= if self.is_list { 1 } else { along.len() };
            x
        };
        self.axes.iter().map(next).collect()
    }
}
