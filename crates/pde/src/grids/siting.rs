//! What wells and the planes of regions ask of the grids.

use super::surroundings::{Metric, clearance};
use super::{CELLS_ACROSS, Demand, Survey};
use crate::error::{Site, rounded};
use crate::problem::{Output, Problem};
use crate::scope::COORDINATES;

impl Survey {
    pub(super) fn add_sites(&mut self, problem: &Problem) {
        let pieces = problem.regions.iter().flat_map(|region| &region.pieces).filter(|piece| piece.face.is_none());
        // In one dimension a well is a plane too, across which u has a kink.
        let ends = problem.wells.iter().filter(|_| problem.dim() == 1).flat_map(|well| &well.ends);
        for (axis, offset) in pieces.filter_map(|piece| piece.plane).chain(ends.map(|end| (0, end[0]))) {
            let station = Some(problem.spacing[axis].station(offset));
            self.axes[axis]
                .interfaces
                .extend(station.filter(|at| (super::SAME_PLACE..1.0 - super::SAME_PLACE).contains(at)));
        }
        for (index, well) in problem.wells.iter().enumerate().filter(|(_, well)| well.is_singular()) {
            let name = Site::Well(index, well.name.clone(), "");
            let mut demand = |axis: usize, from: f64, way: f64, what: String| {
                let station = |offset| problem.spacing[axis].station(offset);
                let width = (station(from + way) - station(from)).min(station(from) - station(from - way));
                self.axes[axis].demands.push(Demand { cells: CELLS_ACROSS / width, what, hard: true });
            };
            if let Some(axis) = well.along().filter(|_| well.radius.is_some()) {
                let (from, to) = (well.ends[0][axis], well.ends[1][axis]);
                let what = format!("the screen of {name} along {}", COORDINATES[axis]);
                demand(axis, 0.5 * (from + to), (to - from).abs(), what);
            }
            let metric = Metric::around(problem, well);
            let holds = |output: &Output| matches!(output, Output::Point(at) if problem.well_around(at) == Some(index));
            if (well.is_head || problem.outputs.iter().any(|(_, output)| holds(output)))
                && let Some((width, neighbour)) = clearance(problem, index, &metric)
            {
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
            for (output, kind) in &problem.outputs {
                let Output::Point(point) = kind else { continue };
                if problem.well_around(point) != Some(index) {
                    let offsets = problem.offsets(point);
                    let ((nearest, units), way) = (metric.nearest(well, &offsets), well.nearest(&offsets).1);
                    for axis in well.across() {
                        let what = format!("the {} between {name} and the output `{output}`", rounded(way, 3));
                        demand(axis, nearest[axis], units * metric.units[axis], what);
                    }
                }
            }
        }
    }
}
