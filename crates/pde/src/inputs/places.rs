//! The points of a grid at which a formula is evaluated, and how cell values get there.

use std::ops::Range;

use rungs_mesh::{Axis, Face, Grid, Stencil, Transfer};

use super::domain::unflatten;

/// The two Gauss points, as fractions of a cell: (1 ∓ 1/√3) / 2.
pub(crate) const GAUSS: [f64; 2] = [0.211_324_865_405_187_1, 0.788_675_134_594_812_9];

/// Where the evaluation points lie along one axis.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum AxisPoints {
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
pub(crate) enum CellMeaning {
    /// Samples of a continuous function: extrapolated to a face, and averaged between cells.
    Samples,
    /// Constant in each cell, and averaged between cells.
    Amounts,
    /// Constant in each cell, and never averaged: labels, and samples too rough to be mixed.
    Labels,
}

/// The points of a grid at which formulas are evaluated: a product of points along each axis, x fastest, or a list.
#[derive(Clone, Debug)]
pub(crate) struct GridPoints<'a> {
    pub grid: &'a Grid,
    pub along: Vec<AxisPoints>,
    list: Option<PointList>,
}

/// A list of points anywhere in a grid, each of which takes the values of one cell.
#[derive(Clone, Debug)]
pub(crate) struct PointList {
    coordinates: Vec<Vec<f64>>,
    cells: Vec<usize>,
    /// The arrays whose values at the points are given, and are not those of their cells.
    data: Vec<(String, Vec<f64>)>,
}

impl PointList {
    pub fn new(dim: usize) -> Self {
        Self { coordinates: vec![Vec::new(); dim], cells: Vec::new(), data: Vec::new() }
    }

    pub fn with_data(self, data: Vec<(String, Vec<f64>)>) -> Self {
        Self { data, ..self }
    }

    /// One point, with zeros along the axes that the grid lacks.
    pub fn point(&self, index: usize) -> [f64; 3] {
        std::array::from_fn(|axis| self.coordinates.get(axis).map_or(0.0, |along| along[index]))
    }

    pub fn cell(&self, index: usize) -> usize {
        self.cells[index]
    }

    pub fn len(&self) -> usize {
        self.cells.len()
    }

    /// The points at some positions in the list, which may repeat.
    pub fn select(&self, positions: &[usize]) -> Self {
        let pick = |values: &Vec<f64>| positions.iter().map(|&position| values[position]).collect();
        Self {
            coordinates: self.coordinates.iter().map(pick).collect(),
            cells: positions.iter().map(|&position| self.cells[position]).collect(),
            data: self.data.iter().map(|(name, values)| (name.clone(), pick(values))).collect(),
        }
    }

    pub fn push(&mut self, point: &[f64], cell: usize) {
        self.coordinates.iter_mut().zip(point).for_each(|(along, x)| along.push(*x));
        self.cells.push(cell);
    }
}

impl<'a> GridPoints<'a> {
    pub fn centres(grid: &'a Grid) -> Self {
        Self { grid, along: vec![AxisPoints::Centres; grid.dim()], list: None }
    }

    pub fn list(grid: &'a Grid, list: PointList) -> Self {
        Self { grid, along: Vec::new(), list: Some(list) }
    }

    /// The points of a face that lie `within` it as given.
    pub fn face(grid: &'a Grid, face: Face, within: AxisPoints) -> Self {
        let mut along = vec![within; grid.dim()];
        along[face.axis()] = AxisPoints::End { upper: face.is_upper() };
        Self { grid, along, list: None }
    }

    /// The Gauss points of some layers of cells across the last axis.
    pub fn gauss(grid: &'a Grid, layers: Range<usize>) -> Self {
        let mut along: Vec<AxisPoints> = grid.axes().iter().map(|axis| AxisPoints::Gauss(0..axis.cells())).collect();
        along[grid.dim() - 1] = AxisPoints::Gauss(layers);
        Self { grid, along, list: None }
    }

    /// A list of some of these points.
    pub fn only(self, list: PointList) -> Self {
        Self { list: Some(list), ..self }
    }

    pub fn are_nodes(&self) -> bool {
        self.along.contains(&AxisPoints::Nodes)
    }

    /// Whether they are the centres of all cells.
    pub fn are_cells(&self) -> bool {
        self.list.is_none() && self.along.iter().all(|along| *along == AxisPoints::Centres)
    }

    /// The box that each point stands for, unless they lie anywhere. That of a node reaches to the centres around it.
    ///
    /// That of a Gauss point is half its cell along each axis, unless it is to be the `whole_cell`.
    pub fn boxes(&self, whole_cell: bool) -> Option<Boxes> {
        let edges = |(axis, along): (&Axis, &AxisPoints)| {
            let (nodes, centres) = (axis.nodes(), axis.points(0.5));
            match along {
                AxisPoints::Centres => nodes,
                AxisPoints::Nodes => [&nodes[..1], &centres, &nodes[axis.cells()..]].concat(),
                AxisPoints::End { upper } => vec![nodes[if *upper { axis.cells() } else { 0 }]; 2],
                AxisPoints::Gauss(cells) if whole_cell => nodes[cells.start..=cells.end].to_vec(),
                AxisPoints::Gauss(cells) => {
                    cells.clone().flat_map(|cell| [nodes[cell], centres[cell]]).chain([nodes[cells.end]]).collect()
                }
            }
        };
        let edges: Vec<Vec<f64>> = self.grid.axes().iter().zip(&self.along).map(edges).collect();
        let around = |point: [f64; 3]| {
            let along =
                |axis: usize, edges: &[f64]| edges[1..edges.len() - 1].partition_point(|&edge| edge < point[axis]);
            std::array::from_fn(|axis| edges.get(axis).map_or(0, |edges| along(axis, edges)))
        };
        let listed = self.list.as_ref().map(|list| (0..list.len()).map(|index| around(list.point(index))).collect());
        let mut boxes = Boxes { edges, listed };
        if whole_cell && matches!(self.along.first(), Some(AxisPoints::Gauss(_))) {
            let counts = std::array::from_fn(|axis| boxes.edges.get(axis).map_or(1, |edges| 2 * (edges.len() - 1)));
            let cell = |point| unflatten(point, counts).map(|index| index / 2);
            boxes.listed = Some((0..counts.iter().product()).map(cell).collect());
        }
        (!self.along.is_empty()).then_some(boxes)
    }

    /// The coordinates along each axis.
    pub fn coordinates(&self) -> Coordinates {
        if let Some(list) = &self.list {
            return Coordinates { axes: list.coordinates.clone(), is_list: true };
        }
        let along = |(axis, along): (&Axis, &AxisPoints)| match along {
            AxisPoints::Centres => axis.points(0.5),
            AxisPoints::Nodes => axis.nodes(),
            AxisPoints::End { upper } => vec![axis.nodes()[if *upper { axis.cells() } else { 0 }]],
            AxisPoints::Gauss(cells) => {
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
            Some(AxisPoints::Gauss(layers)) => layers.start * layer..layers.end * layer,
            _ => 0..self.grid.cell_count(),
        }
    }

    /// The map from [`cells`](Self::cells) to the places, unless they are the same.
    pub fn transfer(&self, values: CellMeaning) -> Option<Transfer> {
        if let Some(list) = &self.list {
            let rows = list.cells.iter().map(|&cell| (cell, vec![1.0]));
            return Some(Transfer::new(vec![Stencil::new(self.grid.cell_count(), rows)]));
        }
        let stencils = self.grid.axes().iter().zip(&self.along).map(|(axis, along)| stencil(axis, along, values));
        self.along.iter().any(|along| *along != AxisPoints::Centres).then(|| Transfer::new(stencils.collect()))
    }

    /// The share that an outline fills of each place's cell, unless the places are a list, which is chosen within it.
    pub fn shares(&self, of_cells: &[f64]) -> Option<Vec<f64>> {
        self.list.is_none().then(|| self.carry(of_cells, CellMeaning::Labels))
    }

    /// The values of an array of data at the places, if they bring their own.
    pub fn own_data(&self, name: &str) -> Option<Vec<f64>> {
        self.list.as_ref()?.data.iter().find(|(own, _)| own == name).map(|(_, values)| values.clone())
    }

    /// Values on all the grid's cells, at the places.
    pub fn carry(&self, of_cells: &[f64], values: CellMeaning) -> Vec<f64> {
        let of_cells = &of_cells[self.cells()];
        self.transfer(values).map_or_else(|| of_cells.to_vec(), |transfer| transfer.map(of_cells))
    }
}

fn stencil(axis: &Axis, along: &AxisPoints, values: CellMeaning) -> Stencil {
    let (cells, widths) = (axis.cells(), axis.widths());
    let copy = |cell| (cell, vec![1.0]);
    match *along {
        AxisPoints::Centres => Stencil::new(cells, (0..cells).map(copy)),
        AxisPoints::Gauss(ref range) => Stencil::new(range.len(), (0..2 * range.len()).map(|point| copy(point / 2))),
        AxisPoints::Nodes => {
            let between = |node| node > 0 && node < cells && values != CellMeaning::Labels;
            let row = |node: usize| if between(node) { (node - 1, vec![0.5; 2]) } else { copy(node.min(cells - 1)) };
            Stencil::new(cells, (0..=cells).map(row))
        }
        AxisPoints::End { upper } if values == CellMeaning::Samples && cells > 1 => {
            let (outer, inner) = if upper { (cells - 1, cells - 2) } else { (0, 1) };
            let reach = widths[outer] / (widths[outer] + widths[inner]);
            Stencil::new(
                cells,
                [if upper { (inner, vec![-reach, 1.0 + reach]) } else { (0, vec![1.0 + reach, -reach]) }],
            )
        }
        AxisPoints::End { upper } => Stencil::new(cells, [copy(if upper { cells - 1 } else { 0 })]),
    }
}

/// The boxes that some [`GridPoints`] stand for: all those of a lattice, or a list of them.
#[derive(Clone)]
pub(crate) struct Boxes {
    edges: Vec<Vec<f64>>,
    listed: Option<Vec<[usize; 3]>>,
}

impl Boxes {
    fn counts(&self) -> [usize; 3] {
        std::array::from_fn(|axis| self.edges.get(axis).map_or(1, |edges| edges.len() - 1))
    }

    pub fn count(&self) -> usize {
        self.listed.as_ref().map_or_else(|| self.counts().iter().product(), Vec::len)
    }

    /// The edges along each axis, unless the boxes are a list.
    pub fn lattice(&self) -> Option<&[Vec<f64>]> {
        self.listed.is_none().then_some(&self.edges)
    }

    pub fn centre(&self, place: usize) -> [f64; 3] {
        self.ends(place).map(|[low, high]| 0.5 * (low + high))
    }

    /// The two ends of one box along each axis.
    pub fn ends(&self, place: usize) -> [[f64; 2]; 3] {
        let at = self.listed.as_ref().map_or_else(|| unflatten(place, self.counts()), |listed| listed[place]);
        std::array::from_fn(|axis| {
            self.edges.get(axis).map_or([0.0; 2], |edges| [edges[at[axis]], edges[at[axis] + 1]])
        })
    }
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
