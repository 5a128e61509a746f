//! A well on a grid: the nodes that it feeds, and how its flow is shared among them.

use rungs_mesh::{Face, Grid};

use super::cross_section::CrossSection;
use super::links::nearest_alive;
use super::point::point_weights;
use crate::discretisation::wellbore::ScreenPart;
use crate::discretisation::{Link, Mesh, WellIndex, Wellbore, touching};
use crate::inputs::{GAUSS, flatten, locate};
use crate::lanes::{Lanes, WIDTH, tile};

/// A well's screen, cut into segments by the cells of a grid.
pub(super) struct Screen {
    segments: Vec<ScreenSegment>,
    /// The axes whose coefficients carry the flow away. They are the same if there is only one.
    across: [usize; 2],
    bore: Option<CrossSection>,
    is_head: bool,
}

/// The part of a screen within one cell, or the whole of a well that has no screen.
struct ScreenSegment {
    length: f64,
    /// The cells that it draws on, and the share of each.
    cells: Vec<(usize, f64)>,
    /// Each node that it feeds, with that node's place in the bore and its share of the length.
    nodes: Vec<(usize, usize, f64)>,
}

impl Screen {
    /// The screen, and its links. A link's point is a segment; or for a well with a head, one node of a segment's bore.
    pub fn new(mesh: &Mesh, well: &Wellbore, fixed_faces: &[Face]) -> (Self, Vec<Link>) {
        let (grid, across) = (&mesh.grid, well.across());
        let across = [across.first(), across.last()].map(|axis| axis.copied().unwrap_or(0));
        let bore = well.radius.map(|radius| CrossSection::new(grid, across, well, radius, fixed_faces));
        let edges: Vec<Vec<f64>> = grid.axes().iter().map(|axis| axis.offsets()).collect();
        let segment = |ScreenPart { ends, middle, length }| {
            if let Some(bore) = &bore {
                let along = well.along().map(|axis| (axis, locate(&edges[axis], middle[axis])));
                return ScreenSegment::of_bore(grid, bore, across, along, length);
            }
            // Spread as a point output is read, a lone point's error does not jump about with its place in its cell.
            let kinks = mesh.kinks.as_deref().filter(|_| well.is_singular() && well.along().is_none());
            let points = GAUSS.map(|share| well.point(ends[0] + share * (ends[1] - ends[0])));
            let weights = points.iter().flat_map(|point| point_weights(mesh, point, kinks).most_accurate().to_vec());
            let nodes = weights.map(|(node, weight)| (node, 0, 0.5 * weight * length)).collect();
            ScreenSegment { length, cells: touching(grid, &edges, &middle), nodes }
        };
        let mut segments: Vec<ScreenSegment> = well.segments(&edges).into_iter().map(segment).collect();
        let is_active = |segment: &ScreenSegment| segment.cells.iter().any(|(cell, _)| mesh.is_active(*cell));
        if segments.iter().any(is_active) {
            segments.retain(is_active);
        }
        let points = bore.as_ref().filter(|_| well.is_head).map(|bore| bore.nodes.len());
        let links = segments.iter().enumerate().flat_map(|(index, segment)| {
            segment.nodes.iter().map(move |&(node, place, weight)| Link {
                point: points.map_or(index, |points| index * points + place),
                unknown: nearest_alive(mesh, node),
                weight,
            })
        });
        let links = links.collect();
        (Self { segments, across, bore, is_head: well.is_head }, links)
    }
}

impl WellIndex for Screen {
    fn cell(&self) -> usize {
        self.segments[0].cells[0].0
    }

    fn cells(&self) -> Vec<usize> {
        self.segments.iter().flat_map(|segment| &segment.cells).map(|&(cell, _)| cell).collect()
    }

    fn weigh(&self, lanes: usize, coefficient: &[Vec<f64>], factors: &mut Vec<f64>) -> Lanes {
        let per_segment = self.bore.as_ref().filter(|_| self.is_head).map_or(1, |bore| bore.nodes.len());
        factors.resize(self.segments.len() * per_segment * lanes, 0.0);
        let mut resistance = [0.0; WIDTH];
        for (lane, resistance) in resistance[..lanes].iter_mut().enumerate() {
            let (mut transmissivity, mut length) = (0.0, 0.0);
            for (segment, factors) in self.segments.iter().zip(factors.chunks_exact_mut(per_segment * lanes)) {
                let [first, second] = self.across.map(|axis| {
                    let values = &coefficient[axis.min(coefficient.len() - 1)];
                    segment.cells.iter().map(|(cell, share)| share * values[cell * lanes + lane]).sum::<f64>()
                });
                let mean = first.sqrt() * second.sqrt();
                (transmissivity, length) = (transmissivity + mean * segment.length, length + segment.length);
                factors[lane] = mean;
                let Some(bore) = &self.bore else { continue };
                for (place, own) in bore.resistances(first / second).enumerate() {
                    if self.is_head {
                        factors[place * lanes + lane] = mean / own;
                    } else {
                        *resistance += mean * segment.length * bore.nodes[place].1 * own;
                    }
                }
            }
            if !self.is_head {
                // A grid too coarse to see the outline may leave a well with no active cell.
                let share = |mean: f64| if transmissivity > 0.0 { mean / transmissivity } else { length.recip() };
                factors.iter_mut().skip(lane).step_by(lanes).for_each(|factor| *factor = share(*factor));
                *resistance = share(share(*resistance));
            }
        }
        tile(&resistance[..lanes])
    }
}

impl ScreenSegment {
    /// `along` is the screen's axis, and the cell and the place in it of the segment's middle.
    fn of_bore(
        grid: &Grid,
        bore: &CrossSection,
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
                (flatten(index(pair, step), grid.nodes()), place, length * hat * share)
            })
        });
        let cells = bore.cells.iter().map(|&(pair, share)| (flatten(index(pair, 0), grid.cells()), share));
        Self { length, cells: cells.collect(), nodes: nodes.collect() }
    }
}
