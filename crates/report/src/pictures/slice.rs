//! Planes through a field on a grid of unequal cells, some of which may be inactive.

use serde::{Deserialize, Serialize};

use super::{Quantised, thinned};
use crate::draw::extent;

/// The most cells that are kept along an axis, in one, two and three dimensions.
const MOST_CELLS: [usize; 3] = [512, 256, 128];
/// A coefficient that varies by this factor is shown by its logarithm.
const WIDE: f64 = 10.0;

/// Whether a field has its values on the nodes or on the cells.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Centring {
    Nodes,
    Cells,
}

/// The grid that a field lies on.
#[derive(Clone, Debug)]
pub struct FieldGrid<'a> {
    nodes: Vec<Vec<f64>>,
    active: Option<&'a [bool]>,
}

/// A field along a line or on a plane.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Slice {
    /// The axis that runs across, and the one that runs up: 0 is x.
    pub axes: Vec<usize>,
    /// The axis that the plane cuts, and where.
    pub cut: Option<(usize, f64)>,
    /// The coordinates of the cells' edges along each of `axes`.
    pub edges: Vec<Vec<f64>>,
    #[serde(rename = "site")]
    pub centring: Centring,
    /// With the first axis running fastest.
    pub values: Quantised,
    /// Whether each cell is active, as 0 or 1, unless all are.
    pub active: Option<Quantised>,
}

impl Slice {
    /// Whether its parts fit together, which those from a file need not.
    pub fn is_whole(&self) -> bool {
        let count = |less: usize| self.edges.iter().map(|edges| edges.len() - less).product::<usize>();
        (1..=2).contains(&self.axes.len())
            && self.axes.iter().chain(self.cut.iter().map(|(axis, _)| axis)).all(|&axis| axis < 3)
            && self.edges.len() == self.axes.len()
            && self.edges.iter().all(|edges| edges.len() > 1 && edges.is_sorted())
            && self.values.len() == count(usize::from(self.centring == Centring::Cells))
            && self.active.as_ref().is_none_or(|active| active.len() == count(1))
    }
}

/// Where a plane cuts an axis: in which layer of cells, and how far through it.
#[derive(Clone, Copy)]
struct Cut {
    axis: usize,
    layer: usize,
    share: f64,
}

impl<'a> FieldGrid<'a> {
    /// The grid with these rising coordinates of its nodes along each axis.
    ///
    /// # Panics
    /// Unless there are one to three axes, each with a cell.
    pub fn new(nodes: Vec<Vec<f64>>) -> Self {
        assert!((1..=3).contains(&nodes.len()) && nodes.iter().all(|axis| axis.len() > 1), "a grid needs cells");
        Self { nodes, active: None }
    }

    /// Says of each cell whether it is part of the domain. What a field holds outside it is never shown.
    ///
    /// # Panics
    /// Unless there is an entry for each cell.
    pub fn active(self, active: &'a [bool]) -> Self {
        assert_eq!(active.len(), self.cells().iter().product::<usize>(), "one entry for each cell");
        Self { active: Some(active), ..self }
    }

    pub(super) fn cells(&self) -> Vec<usize> {
        self.nodes.iter().map(|axis| axis.len() - 1).collect()
    }

    /// Cells or nodes along x, y and z.
    fn counts(&self, centring: Centring) -> [usize; 3] {
        std::array::from_fn(|axis| {
            self.nodes.get(axis).map_or(1, |nodes| nodes.len() - usize::from(centring == Centring::Cells))
        })
    }

    pub(super) fn planes(&self) -> Vec<Plane<'_>> {
        match self.nodes.len() {
            1 => vec![Plane::new(self, &[0], None)],
            2 => vec![Plane::new(self, &[0, 1], None)],
            _ => [([0, 1], 2), ([0, 2], 1), ([1, 2], 0)]
                .map(|(axes, across)| Plane::new(self, &axes, Some(self.cut(across))))
                .into(),
        }
    }

    /// The slices to show, and whether they hold logarithms.
    pub(super) fn slices(&self, centring: Centring, values: &[f64]) -> (Vec<Slice>, bool) {
        assert_eq!(values.len(), self.counts(centring).iter().product::<usize>(), "one value for each node or cell");
        let planes = self.planes();
        let shown: Vec<_> = planes.iter().map(|plane| plane.values(centring, |place| values[place])).collect();
        let is_wide = |[low, high]: [f64; 2]| low > 0.0 && high > WIDE * low;
        let logarithmic = centring == Centring::Cells && extent(shown.iter().flatten().copied()).is_some_and(is_wide);
        let slice = |(plane, mut values): (&Plane<'_>, Vec<f64>)| {
            if logarithmic {
                values.iter_mut().for_each(|value| *value = value.log10());
            }
            plane.slice(centring, values)
        };
        (planes.iter().zip(shown).map(slice).collect(), logarithmic)
    }

    /// The middle of an axis; or, where little is active there, the nearest layer of which much is.
    fn cut(&self, axis: usize) -> Cut {
        let (nodes, counts) = (&self.nodes[axis], self.counts(Centring::Cells));
        let middle = nodes[0].midpoint(nodes[counts[axis]]);
        let central = nodes.partition_point(|&node| node <= middle).clamp(1, counts[axis]) - 1;
        let (mut filled, stride) = (vec![0_usize; counts[axis]], counts[..axis].iter().product::<usize>());
        for (cell, &active) in self.active.unwrap_or_default().iter().enumerate() {
            filled[cell / stride % counts[axis]] += usize::from(active);
        }
        let most = filled.iter().copied().max().unwrap_or(0);
        let layers = (0..counts[axis]).filter(|&layer| 2 * filled[layer] >= most);
        let layer = layers.min_by_key(|layer| layer.abs_diff(central)).unwrap_or(central);
        let share = if layer == central { (middle - nodes[layer]) / (nodes[layer + 1] - nodes[layer]) } else { 0.5 };
        Cut { axis, layer, share }
    }
}

/// The nodes that are kept of a line or a plane.
pub(super) struct Plane<'a> {
    grid: &'a FieldGrid<'a>,
    axes: Vec<usize>,
    cut: Option<Cut>,
    kept: Vec<Vec<usize>>,
}

impl<'a> Plane<'a> {
    fn new(grid: &'a FieldGrid<'a>, axes: &[usize], cut: Option<Cut>) -> Self {
        let most = MOST_CELLS[grid.nodes.len() - 1];
        let kept = axes.iter().map(|&axis| thinned(grid.nodes[axis].len() - 1, most)).collect();
        Self { grid, axes: axes.to_vec(), cut, kept }
    }

    /// The index along x, y and z of each kept node, or of the cell that stands for those between them.
    fn places(&self, centring: Centring) -> Vec<[usize; 3]> {
        let mut places = vec![[0; 3]];
        if let Some(cut) = self.cut {
            places[0][cut.axis] = cut.layer;
        }
        for (&axis, kept) in self.axes.iter().zip(&self.kept) {
            let nodes = &self.grid.nodes[axis];
            let central = |ends: &[usize]| {
                let middle = nodes[ends[0]].midpoint(nodes[ends[1]]);
                (ends[0]..ends[1]).rfind(|&cell| nodes[cell] <= middle).unwrap_or(ends[0])
            };
            let along = if centring == Centring::Nodes { kept.clone() } else { kept.windows(2).map(central).collect() };
            places =
                along.iter().flat_map(|&index| places.iter().map(move |&place| with(place, axis, index))).collect();
        }
        places
    }

    fn is_active(&self, cell: [usize; 3]) -> bool {
        let Some(active) = self.grid.active else { return true };
        let counts = self.grid.counts(Centring::Cells);
        cell.iter().zip(counts).all(|(&index, count)| index < count) && active[flat(cell, counts)]
    }

    fn touches_active(&self, node: [usize; 3]) -> bool {
        (0..1 << self.axes.len()).any(|corner: usize| {
            let back =
                |cell, (bit, &axis): (usize, &usize)| with(cell, axis, node[axis].wrapping_sub(corner >> bit & 1));
            self.is_active(self.axes.iter().enumerate().fold(node, back))
        })
    }

    pub fn axes(&self) -> &[usize] {
        &self.axes
    }

    /// The coordinates of the kept nodes along each of its axes.
    pub fn edges(&self) -> Vec<Vec<f64>> {
        let along =
            |(&axis, kept): (&usize, &Vec<usize>)| kept.iter().map(|&node| self.grid.nodes[axis][node]).collect();
        self.axes.iter().zip(&self.kept).map(along).collect()
    }

    pub fn values(&self, centring: Centring, values: impl Fn(usize) -> f64) -> Vec<f64> {
        let counts = self.grid.counts(centring);
        let value = |place: [usize; 3]| match (centring, self.cut) {
            (Centring::Cells, _) if !self.is_active(place) => f64::NAN,
            (Centring::Nodes, _) if !self.touches_active(place) => f64::NAN,
            (Centring::Nodes, Some(Cut { axis, layer, share })) => {
                values(flat(place, counts)) * (1.0 - share) + values(flat(with(place, axis, layer + 1), counts)) * share
            }
            _ => values(flat(place, counts)),
        };
        self.places(centring).into_iter().map(value).collect()
    }

    fn slice(&self, centring: Centring, values: Vec<f64>) -> Slice {
        let nodes = &self.grid.nodes;
        let at =
            |Cut { axis, layer, share }| (axis, nodes[axis][layer] * (1.0 - share) + nodes[axis][layer + 1] * share);
        let mask = |_| self.places(Centring::Cells).into_iter().map(|cell| f64::from(self.is_active(cell))).collect();
        Slice {
            axes: self.axes.clone(),
            cut: self.cut.map(at),
            edges: self.edges(),
            centring,
            values: Quantised::new(values),
            active: self.grid.active.map(mask).map(Quantised::new),
        }
    }
}

fn with(mut place: [usize; 3], axis: usize, index: usize) -> [usize; 3] {
    place[axis] = index;
    place
}

fn flat([x, y, z]: [usize; 3], counts: [usize; 3]) -> usize {
    x + counts[0] * (y + counts[1] * z)
}
