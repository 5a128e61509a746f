//! What wells and the planes of regions ask of the grids.

use super::surroundings::{WellMetric, clearance, nearest_fixed_face};
use super::{CELLS_ACROSS, CellRequirement, GridRequirements};
use crate::error::{Site, rounded};
use crate::inputs::{COORDINATES, SAME_PLACE};
use crate::problem::Problem;

impl GridRequirements {
    pub(super) fn add_sites(&mut self, problem: &Problem) {
        let pieces =
            problem.equation.regions.iter().flat_map(|region| &region.pieces).filter(|piece| piece.face.is_none());
        let pieces = pieces.chain(problem.equation.contacts.iter().flat_map(|contact| &contact.pieces));
        // In one dimension a well is a plane too, across which u has a kink.
        let ends = problem.equation.wells.iter().filter(|_| problem.dim() == 1).flat_map(|well| &well.bore.ends);
        for (axis, offset) in pieces.filter_map(|piece| piece.plane).chain(ends.map(|end| (0, end[0]))) {
            let at = Some(problem.domain().spacing[axis].layer_coordinate(offset));
            self.axes[axis].interfaces.extend(at.filter(|at| (SAME_PLACE..1.0 - SAME_PLACE).contains(at)));
        }
        let points = || problem.outputs.iter().filter_map(|(name, output)| Some((name, output.point()?)));
        for (index, well) in problem.equation.wells.iter().enumerate().filter(|(_, well)| well.bore.is_singular()) {
            let (name, well) = (Site::Well(index, well.name.clone(), ""), &well.bore);
            let mut demand = |axis: usize, from: f64, way: f64, what: String| {
                let at = |offset| problem.domain().spacing[axis].layer_coordinate(offset);
                let width = (at(from + way) - at(from)).min(at(from) - at(from - way));
                self.axes[axis].demands.push(CellRequirement { cells: CELLS_ACROSS / width, what, hard: true });
            };
            if let Some(axis) = well.along().filter(|_| well.radius.is_some()) {
                let (from, to) = (well.ends[0][axis], well.ends[1][axis]);
                let what = format!("the screen of {name} along {}", COORDINATES[axis]);
                demand(axis, 0.5 * (from + to), (to - from).abs(), what);
            }
            let metric = WellMetric::around(&problem.equation, well);
            let has_head =
                well.is_head || points().any(|(_, point)| problem.equation.well_around(point) == Some(index));
            let face = nearest_fixed_face(&problem.equation, well, &metric).filter(|_| has_head);
            let neighbour = has_head.then(|| clearance(&problem.equation, index, &metric)).flatten();
            for (width, neighbour) in neighbour.iter().chain(&face) {
                for axis in well.across() {
                    let width = width * metric.units[axis];
                    let what = format!(
                        "the gap between {name} and {neighbour}, which needs cells of {} along {}",
                        rounded(width, 2),
                        COORDINATES[axis]
                    );
                    demand(axis, well.ends[0][axis], CELLS_ACROSS * width, what);
                }
            }
            // Within a cell or two of a well, u is no better than a guess.
            for (output, point) in points().filter(|(_, point)| problem.equation.well_around(point) != Some(index)) {
                let offsets = problem.domain().offsets(point);
                let ((nearest, units), way) = (metric.nearest(well, &offsets), well.nearest(&offsets).1);
                for axis in well.across() {
                    let what = format!("the distance of {} between {name} and the output `{output}`", rounded(way, 3));
                    demand(axis, nearest[axis], units * metric.units[axis], what);
                }
            }
            for axis in well.across() {
                self.axes[axis]
                    .foci
                    .extend(face.as_ref().map(|(way, _)| (well.ends[0][axis], way * metric.units[axis])));
            }
        }
    }
}
