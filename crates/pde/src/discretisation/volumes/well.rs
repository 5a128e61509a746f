//! A well among finite volumes: the cells that it feeds, and Peaceman's resistance to each.
//!
//! On a grid that is taken as it is, the well feeds the cells that hold it. In a run to the continuum it feeds the
//! cells around it as a point is interpolated from them, so that its error does not jump about with its place in a cell.

use std::collections::BTreeMap;
use std::f64::consts::{PI, TAU};

use super::lattice::Lattice;
use super::links::distance;
use crate::discretisation::{Link, Mesh, WellIndex, Wellbore, touching};
use crate::inputs::{locate, unflatten};
use crate::lanes::{Lanes, WIDTH, tile};

/// Peaceman's equivalent radius as a share of a cell's diagonal: as simulators round it, and exactly, e^-γ / 4.
const EQUIVALENT_RADIUS: [f64; 2] = [0.14, 0.140_364_870_891_721_3];
/// The least resistance of a unit of length in a unit coefficient. Peaceman's falls to zero in cells of five radii.
const LEAST_RESISTANCE: f64 = 1e-4;
/// Fed along its wall, a well's head is smoothed over about this share of a cell.
const SMOOTHING: f64 = 0.12;

/// A well's screen, cut into segments by the cells of a grid.
pub(super) struct Completion {
    segments: Vec<Segment>,
    /// The axes whose coefficients carry the flow away. They are the same if there is only one.
    across: [usize; 2],
    is_head: bool,
}

struct Segment {
    length: f64,
    /// The cells that it feeds, and the share of each.
    cells: Vec<(usize, f64)>,
    /// For each cell, its quadrant around a well with a radius that lies between cells; otherwise 0.
    quadrants: Vec<usize>,
    bore: Option<Bore>,
}

impl Segment {
    /// The coefficient of each quadrant along the two axes across the well, and its share, given those of a cell.
    fn in_quadrants(&self, coefficient: impl Fn(usize) -> [f64; 2]) -> [([f64; 2], f64); 4] {
        let mut sums = [([0.0; 2], 0.0); 4];
        for (&(cell, share), &quadrant) in self.cells.iter().zip(&self.quadrants) {
            let (([a, b], total), [first, second]) = (sums[quadrant], coefficient(cell));
            sums[quadrant] = ([a + share * first, b + share * second], total + share);
        }
        sums.map(|(sums, share)| (sums.map(|sum| if share > 0.0 { sum / share } else { 0.0 }), share))
    }
}

/// What lies between the cells of a segment and the wall of the well.
enum Bore {
    /// The cells are wider than the well.
    Within {
        /// Their sides across the well, in its radius.
        sides: [f64; 2],
        equivalent_radius: f64,
        /// For each cell, the shares of those one step away: along the first axis, the second, and both.
        neighbours: Vec<[f64; 3]>,
    },
    /// The cells follow the wall, with this resistance.
    Around(f64),
}

impl Completion {
    /// The completion, and its links: one for each cell of each segment.
    pub fn new(mesh: &Mesh, well: &Wellbore) -> (Self, Vec<Link>) {
        let across = well.across();
        let across = [across.first(), across.last()].map(|axis| axis.copied().unwrap_or(0));
        let edges: Vec<Vec<f64>> = mesh.grid.axes().iter().map(|axis| axis.offsets()).collect();
        let mut parts = well.segments(&edges);
        let is_active = |middle: &[f64]| touching(&mesh.grid, &edges, middle).iter().any(|it| mesh.is_active(it.0));
        if parts.iter().any(|part| is_active(&part.middle)) {
            parts.retain(|part| is_active(&part.middle));
        }
        let site = WellSite { mesh, well, edges: &edges, across };
        let segments: Vec<Segment> = parts.iter().map(|part| site.segment(&part.middle, part.length)).collect();
        let fed = segments.iter().flat_map(|it| it.cells.iter().map(|&(cell, share)| (cell, share * it.length)));
        let lattice = Lattice::of(&mesh.grid);
        let links =
            fed.enumerate().map(|(point, (cell, weight))| Link { point, unknown: lattice.of_cell(cell), weight });
        let links = links.collect();
        (Self { segments, across, is_head: well.is_head }, links)
    }
}

/// A well on a mesh.
struct WellSite<'a> {
    mesh: &'a Mesh,
    well: &'a Wellbore,
    edges: &'a [Vec<f64>],
    across: [usize; 2],
}

impl WellSite<'_> {
    fn segment(&self, middle: &[f64], length: f64) -> Segment {
        let (grid, cells) = (&self.mesh.grid, self.cells_at(&[middle.to_vec()]));
        let Some(radius) = self.well.radius else {
            return Segment { length, quadrants: vec![0; cells.len()], cells, bore: None };
        };
        let index = |cell: usize| self.across.map(|axis| unflatten(cell, grid.cells())[axis]);
        let holders = touching(grid, self.edges, middle);
        let [low, high] = [0, holders.len() - 1].map(|corner| index(holders[corner].0));
        let quadrant = |&(cell, _): &(usize, f64)| {
            (0..2).map(|a| usize::from(low[a] < high[a] && index(cell)[a] > low[a]) << a).sum::<usize>()
        };
        let side = |a: usize| -> f64 {
            cells
                .iter()
                .map(|&(cell, share)| share * grid.axes()[self.across[a]].widths()[index(cell)[a]] / radius)
                .sum()
        };
        let (sides, equivalent_radius) =
            ([side(0), side(1)], EQUIVALENT_RADIUS[usize::from(self.mesh.is_for_continuum())]);
        if equivalent_radius * sides[0].hypot(sides[1]) > 1.0 {
            let neighbours = |&(own, _): &(usize, f64)| {
                let steps =
                    |cell: usize| (0..2).map(|a| usize::from(index(cell)[a] != index(own)[a]) << a).sum::<usize>();
                [1, 2, 3].map(|kind| cells.iter().filter(|it| steps(it.0) == kind).map(|it| it.1).sum())
            };
            let bore = Bore::Within { sides, equivalent_radius, neighbours: cells.iter().map(neighbours).collect() };
            return Segment { length, quadrants: cells.iter().map(quadrant).collect(), cells, bore: Some(bore) };
        }
        let count = 64 * sides[0].min(sides[1]).recip().ceil() as usize;
        let on_wall = |turn: usize| {
            let (mut point, (sin, cos)) = (middle.to_vec(), (TAU * (turn as f64 + 0.5) / count as f64).sin_cos());
            point[self.across[0]] += radius * cos;
            point[self.across[1]] += radius * sin;
            point
        };
        let bore = Bore::Around(SMOOTHING * 0.5 * (sides[0] + sides[1]) / TAU);
        let cells = self.cells_at(&(0..count).map(on_wall).collect::<Vec<_>>());
        Segment { length, quadrants: cells.iter().map(quadrant).collect(), cells, bore: Some(bore) }
    }

    /// The active cells that take the flow from some points, with their shares; or else the nearest active cell.
    fn cells_at(&self, points: &[Vec<f64>]) -> Vec<(usize, f64)> {
        let (mesh, mut shares) = (self.mesh, BTreeMap::new());
        for point in points {
            let cells =
                if mesh.is_for_continuum() { self.spread(point) } else { touching(&mesh.grid, self.edges, point) };
            cells
                .into_iter()
                .filter(|it| it.1 > 0.0)
                .for_each(|(cell, share)| *shares.entry(cell).or_insert(0.0) += share);
        }
        let first = *shares.keys().next().expect("a point lies in a cell");
        shares.retain(|&cell, _| mesh.is_active(cell));
        if shares.is_empty() {
            let active = (0..mesh.grid.cell_count()).filter(|&cell| mesh.is_active(cell));
            return vec![(active.min_by_key(|&cell| distance(cell, first, mesh.grid.cells())).unwrap_or(first), 1.0)];
        }
        let total: f64 = shares.values().sum();
        shares.into_iter().map(|(cell, share)| (cell, share / total)).collect()
    }

    /// The weights of linear interpolation between the centres, along the axes across the well.
    fn spread(&self, point: &[f64]) -> Vec<(usize, f64)> {
        let (mut cells, mut stride) = (vec![(0, 1.0)], 1);
        for (axis, edges) in self.edges.iter().enumerate() {
            let centres: Vec<f64> = edges.windows(2).map(|ends| 0.5 * (ends[0] + ends[1])).collect();
            let is_held = Some(axis) == self.well.along() || centres.len() == 1;
            let (first, far) =
                if is_held { (locate(edges, point[axis]).0, 0.0) } else { locate(&centres, point[axis]) };
            let both = |&(cell, share): &(usize, f64)| {
                [(cell + first * stride, share * (1.0 - far)), (cell + (first + 1) * stride, share * far)]
            };
            cells = cells.iter().flat_map(both).collect();
            stride *= centres.len();
        }
        cells
    }
}

impl Bore {
    /// The resistance of a unit of length to one of the cells, times the coefficient, given the ratio of that along
    /// the two axes. With these, the cells of a uniform medium take just their shares of the flow.
    fn resistance(&self, cell: usize, ratio: f64) -> f64 {
        match *self {
            Self::Around(resistance) => resistance,
            Self::Within { sides, equivalent_radius, ref neighbours } => {
                // In these units the medium is the same in all directions, and the wall is an ellipse.
                let stretch = ratio.sqrt().sqrt();
                let (a, b, radius) = (sides[0] / stretch, sides[1] * stretch, 0.5 * (stretch + stretch.recip()));
                // The fall of u from a cell with a unit source to its neighbours, on an endless grid.
                let falls = [a / b * b.atan2(a), b / a * a.atan2(b), 1.0].map(|fall| fall / PI);
                let missed: f64 = falls.iter().zip(neighbours[cell]).map(|(fall, share)| fall * share).sum();
                ((equivalent_radius * a.hypot(b) / radius).ln() / TAU + missed).max(LEAST_RESISTANCE)
            }
        }
    }
}

impl WellIndex for Completion {
    fn cell(&self) -> usize {
        self.segments[0].cells[0].0
    }

    fn cells(&self) -> Vec<usize> {
        self.segments.iter().flat_map(|segment| &segment.cells).map(|&(cell, _)| cell).collect()
    }

    fn weigh(&self, lanes: usize, coefficient: &[Vec<f64>], factors: &mut Vec<f64>) -> Lanes {
        factors.resize(self.segments.iter().map(|segment| segment.cells.len() * lanes).sum(), 0.0);
        let mut resistance = [0.0; WIDTH];
        for (lane, resistance) in resistance[..lanes].iter_mut().enumerate() {
            let (mut transmissivity, mut slots) = (0.0, factors.iter_mut().skip(lane).step_by(lanes));
            for segment in &self.segments {
                let quadrants = segment.in_quadrants(|cell| {
                    self.across.map(|axis| coefficient[axis.min(coefficient.len() - 1)][cell * lanes + lane])
                });
                // The quadrants conduct side by side, and each takes a flow in proportion to its coefficient.
                let count = quadrants.iter().filter(|(_, share)| *share > 0.0).count() as f64;
                let [first, second] = [0, 1].map(|a| quadrants.iter().map(|(k, _)| k[a]).sum::<f64>() / count);
                let (mean, means) = (first.sqrt() * second.sqrt(), quadrants.map(|([a, b], _)| a.sqrt() * b.sqrt()));
                let weighted: f64 = means.iter().zip(&quadrants).map(|(mean, (_, share))| mean * share).sum();
                transmissivity += mean * segment.length;
                for ((place, (_, share)), factor) in segment.cells.iter().enumerate().zip(&mut slots) {
                    let own = segment.bore.as_ref().map_or(0.0, |bore| bore.resistance(place, first / second));
                    let k = if weighted > 0.0 { mean * (means[segment.quadrants[place]] / weighted) } else { mean };
                    *factor = if self.is_head { k / own } else { k };
                    *resistance += k * segment.length * share * own;
                }
            }
            if !self.is_head {
                factors.iter_mut().skip(lane).step_by(lanes).for_each(|factor| *factor /= transmissivity);
            }
            *resistance = *resistance / transmissivity / transmissivity;
        }
        tile(&resistance[..lanes])
    }
}
