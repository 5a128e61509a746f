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

/// The product of some points along each axis of a grid, x fastest.
#[derive(Clone, Debug)]
pub(crate) struct Places<'a> {
    pub grid: &'a Grid,
    pub along: Vec<Along>,
}

impl<'a> Places<'a> {
    pub fn centres(grid: &'a Grid) -> Self {
        Self { grid, along: vec![Along::Centres; grid.dim()] }
    }

    /// The points of a face that lie `within` it as given.
    pub fn face(grid: &'a Grid, face: Face, within: Along) -> Self {
        let mut along = vec![within; grid.dim()];
        along[face.axis()] = Along::End { upper: face.is_upper() };
        Self { grid, along }
    }

    /// The Gauss points of some layers of cells across the last axis.
    pub fn gauss(grid: &'a Grid, layers: Range<usize>) -> Self {
        let mut along: Vec<Along> = grid.axes().iter().map(|axis| Along::Gauss(0..axis.cells())).collect();
        along[grid.dim() - 1] = Along::Gauss(layers);
        Self { grid, along }
    }

    /// The coordinates along each axis.
    pub fn coordinates(&self) -> Coordinates {
        let along = |(axis, along): (&Axis, &Along)| match along {
            Along::Centres => axis.points(0.5),
            Along::Nodes => axis.nodes(),
            Along::End { upper } => vec![axis.nodes()[if *upper { axis.cells() } else { 0 }]],
            Along::Gauss(cells) => {
                let nodes = axis.nodes();
                cells.clone().flat_map(|cell| GAUSS.map(|share| nodes[cell] + share * axis.widths()[cell])).collect()
            }
        };
        Coordinates(self.grid.axes().iter().zip(&self.along).map(along).collect())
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
        let stencils = self.grid.axes().iter().zip(&self.along).map(|(axis, along)| stencil(axis, along, values));
        self.along.iter().any(|along| *along != Along::Centres).then(|| Transfer::new(stencils.collect()))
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

/// The coordinates, along each axis, of a product of points.
#[derive(Clone, Debug)]
pub(crate) struct Coordinates(pub Vec<Vec<f64>>);

impl Coordinates {
    pub fn count(&self) -> usize {
        self.0.iter().map(Vec::len).product()
    }

    /// One coordinate of every point.
    pub fn of_all(&self, axis: usize) -> Vec<f64> {
        let stride: usize = self.0[..axis].iter().map(Vec::len).product();
        let block: Vec<f64> = self.0[axis].iter().flat_map(|&x| std::iter::repeat_n(x, stride)).collect();
        block.repeat(self.count() / block.len())
    }

    /// Every coordinate of one point.
    pub fn point(&self, mut index: usize) -> Vec<f64> {
        let next = |along: &Vec<f64>| {
            let x = along[index % along.len()];
            index /= along.len();
            x
        };
        self.0.iter().map(next).collect()
    }
}
