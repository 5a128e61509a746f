//! A well on a grid: the nodes that it feeds, and how its flow is shared among them.

use super::bore::Bore;
use super::links::Link;
use crate::evaluator::Setting;
use crate::lanes::{Lanes, WIDTH, tile};
use crate::outputs::Point;
use crate::places::{GAUSS, flatten, locate};
use crate::well::{Borehole, distance};

/// A place nearer a node than this share of its cell lies in the cells on both sides.
const ON_NODE: f64 = 1e-9;

pub(super) struct Screen {
    segments: Vec<Segment>,
    /// The axes whose coefficients carry the flow away. They are the same if there is only one.
    across: [usize; 2],
    bore: Option<Bore>,
    pub is_head: bool,
}

/// The part of a screen within one cell, or the whole of a well that has no screen.
struct Segment {
    length: f64,
    /// The cells that it draws on, and the share of each.
    cells: Vec<(usize, f64)>,
    /// Each node that it feeds, with that node's place in the bore and its share of the length.
    nodes: Vec<(usize, usize, f64)>,
}

impl Screen {
    /// The screen, and its links. A spot is a segment; or for a well with a head, one node of a segment's bore.
    pub fn new(setting: Setting, well: &Borehole, kinks: Option<&[Vec<usize>]>) -> (Self, Vec<Link>) {
        let Setting { problem, grid, outline, .. } = setting;
        let across = well.across();
        let across = [across.first(), across.last()].map(|axis| axis.copied().unwrap_or(0));
        let bore = well.radius.map(|radius| Bore::new(problem, grid, across, well, radius));
        let edges: Vec<Vec<f64>> = grid.axes().iter().map(|axis| axis.offsets()).collect();
        let segment = |ends: &[f64]| {
            let (middle, length) = (well.point(0.5 * (ends[0] + ends[1])), ends[1] - ends[0]);
            let length = if well.along().is_some() { length * distance(&well.ends[0], &well.ends[1]) } else { 1.0 };
            if let Some(bore) = &bore {
                let along = well.along().map(|axis| (axis, locate(&edges[axis], middle[axis])));
                return Segment::of_bore(setting, bore, across, along, length);
            }
            // Spread as a point output is read, a lone point's error does not jump about with its place in its cell.
            let kinks = kinks.filter(|_| well.is_singular() && well.along().is_none());
            let points = GAUSS.map(|share| well.point(ends[0] + share * (ends[1] - ends[0])));
            let weights = points.iter().flat_map(|point| Point::new(setting, point, kinks).weights().to_vec());
            let nodes = weights.map(|(node, weight)| (node, 0, 0.5 * weight * length)).collect();
            Segment { length, cells: touching(setting, &edges, &middle), nodes }
        };
        let mut segments: Vec<Segment> = crossings(well, &edges).windows(2).map(segment).collect();
        let is_active = |segment: &Segment| {
            outline.is_none_or(|outline| segment.cells.iter().any(|(cell, _)| outline.active[*cell]))
        };
        if segments.iter().any(is_active) {
            segments.retain(is_active);
        }
        let spots = bore.as_ref().filter(|_| well.is_head).map(|bore| bore.nodes.len());
        let links = segments.iter().enumerate().flat_map(|(index, segment)| {
            segment.nodes.iter().map(move |&(node, place, weight)| Link {
                spot: spots.map_or(index, |spots| index * spots + place),
                node: outline.map_or(node, |outline| outline.stand_in(grid, node)),
                weight,
            })
        });
        let links = links.collect();
        (Self { segments, across, bore, is_head: well.is_head }, links)
    }

    /// A cell that the well draws on.
    pub fn cell(&self) -> usize {
        self.segments[0].cells[0].0
    }

    /// Fills `spots`, `[spot][lane]`: for a well with a head, with the conductance of a unit of length; for any other,
    /// with the share of the rate that a unit of length takes. Returns the resistance between the nodes and such a well.
    pub fn weigh(&self, lanes: usize, coefficient: &[Vec<f64>], spots: &mut Vec<f64>) -> Lanes {
        let per_segment = self.bore.as_ref().filter(|_| self.is_head).map_or(1, |bore| bore.nodes.len());
        spots.resize(self.segments.len() * per_segment * lanes, 0.0);
        let mut resistance = [0.0; WIDTH];
        for (lane, resistance) in resistance[..lanes].iter_mut().enumerate() {
            let (mut transmissivity, mut length) = (0.0, 0.0);
            for (segment, spots) in self.segments.iter().zip(spots.chunks_exact_mut(per_segment * lanes)) {
                let [first, second] = self.across.map(|axis| {
                    let values = &coefficient[axis.min(coefficient.len() - 1)];
                    segment.cells.iter().map(|(cell, share)| share * values[cell * lanes + lane]).sum::<f64>()
                });
                let mean = first.sqrt() * second.sqrt();
                (transmissivity, length) = (transmissivity + mean * segment.length, length + segment.length);
                spots[lane] = mean;
                let Some(bore) = &self.bore else { continue };
                for (place, own) in bore.resistances(first / second).enumerate() {
                    if self.is_head {
                        spots[place * lanes + lane] = mean / own;
                    } else {
                        *resistance += mean * segment.length * bore.nodes[place].1 * own;
                    }
                }
            }
            if !self.is_head {
                // A grid too coarse to see the outline may leave a well with no active cell.
                let share = |mean: f64| if transmissivity > 0.0 { mean / transmissivity } else { length.recip() };
                spots.iter_mut().skip(lane).step_by(lanes).for_each(|spot| *spot = share(*spot));
                *resistance = share(share(*resistance));
            }
        }
        tile(&resistance[..lanes])
    }
}

impl Segment {
    /// `along` is the screen's axis, and the cell and the place in it of the segment's middle.
    fn of_bore(
        setting: Setting,
        bore: &Bore,
        across: [usize; 2],
        along: Option<(usize, (usize, f64))>,
        length: f64,
    ) -> Self {
        let (axis, (cell, share)) = along.unwrap_or((2, (0, 0.0)));
        let index = |pair: [usize; 2], step: usize| {
            let mut index = [0; 3];
            (index[across[0]], index[across[1]], index[axis]) = (pair[0], pair[1], cell + step);
            index
        };
        let ends = [(0, 1.0 - share), (1, share)].into_iter().filter(|(_, hat)| *hat > 0.0);
        let nodes = ends.flat_map(|(step, hat)| {
            let nodes = bore.nodes.iter().enumerate();
            nodes.map(move |(place, &(pair, share))| {
                (flatten(index(pair, step), setting.grid.nodes()), place, length * hat * share)
            })
        });
        let cells = bore.cells.iter().map(|&(pair, share)| (flatten(index(pair, 0), setting.grid.cells()), share));
        Self { length, cells: cells.collect(), nodes: nodes.collect() }
    }
}

/// The shares of a screen at which it starts, passes from cell to cell, and ends.
fn crossings(well: &Borehole, edges: &[Vec<f64>]) -> Vec<f64> {
    let [from, to] = &well.ends;
    let shares = (0..from.len())
        .flat_map(|axis| edges[axis].iter().map(move |edge| (edge - from[axis]) / (to[axis] - from[axis])));
    let mut shares: Vec<f64> =
        shares.filter(|share| (2.0 * ON_NODE..1.0 - 2.0 * ON_NODE).contains(share)).chain([0.0, 1.0]).collect();
    shares.sort_by(f64::total_cmp);
    shares.dedup_by(|later, earlier| *later - *earlier < ON_NODE);
    shares
}

/// The cells that touch a point, with equal shares.
fn touching(setting: Setting, edges: &[Vec<f64>], point: &[f64]) -> Vec<(usize, f64)> {
    let (mut cells, mut stride) = (vec![0], 1);
    for (axis, count) in setting.grid.cells().into_iter().enumerate().take(point.len()) {
        let (cell, share) = locate(&edges[axis], point[axis]);
        let span = cell.saturating_sub(usize::from(share < ON_NODE))
            ..=(cell + usize::from(share > 1.0 - ON_NODE)).min(count - 1);
        cells = span.flat_map(|index| cells.iter().map(move |cell| cell + index * stride)).collect();
        stride *= count;
    }
    cells.iter().map(|&cell| (cell, 1.0 / cells.len() as f64)).collect()
}
