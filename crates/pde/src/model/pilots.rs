//! What small solves of the median problem show of a nonlinear or a transient one.

use super::median::MedianSolution;
use crate::discretisation::Mesh;
use crate::inputs::count;
use crate::lanes;
use crate::physics::{Moment, Stepping};
use crate::problem::Problem;

/// The cells along each axis on which a typical u is found.
const ROUGH_CELLS: usize = 8;
/// The most cells on which the time steps are tried. Their error hardly depends on the grid.
const STEP_CELLS: f64 = 600.0;
/// Where no level refines the steps, they are halved until no output changes by more than this share of itself.
const STEP_CHANGE: f64 = 3e-5;
/// The fewest and the most steps in each span.
const SPLITS: [usize; 2] = [4, 256];

impl Problem {
    fn rough_mesh(&self, cells: &[usize]) -> Mesh {
        Mesh { is_unresolved: true, ..Mesh::plain(self.domain().grid(cells)) }
    }

    /// The greatest u of the median on a rough grid, if it has a solution there.
    pub(crate) fn find_typical_u(&self) -> Option<f64> {
        let bare = Self { outputs: Vec::new(), shown: 0, readings: Vec::new(), moments: Vec::new(), ..self.clone() };
        let median = MedianSolution::new(&bare, self.scheme, self.rough_mesh(&vec![ROUGH_CELLS; self.dim()])).ok()?;
        Some(lanes::range(1, median.u())[1][0])
    }

    /// How a grid steps if it is `coarser` by this factor than that of a single solve, or than the finest of a run.
    pub(super) fn stepping_on_grid(&self, coarser: f64) -> Stepping {
        if !self.is_transient() || self.has_given_steps() {
            return Stepping::Given;
        }
        Stepping::Split(((self.fine_steps().0 as f64 / coarser).round() as usize).max(1))
    }

    /// What the time steps leave in each output of the median, in a single solve or on a finest grid.
    ///
    /// There is nothing if the problem is steady, or gives its own steps.
    pub fn step_errors(&self) -> &[f64] {
        if self.stepping_on_grid(1.0) == Stepping::Given { &[] } else { &self.fine_steps().1 }
    }

    fn fine_steps(&self) -> &(usize, Vec<f64>) {
        // A thread that waited here for a pilot on the same pool could be the one that the pilot waits for.
        self.fine_steps.get().unwrap_or_else(|| {
            let found = self.try_steps().unwrap_or_else(|| (SPLITS[1], vec![0.0; self.outputs.len()]));
            self.fine_steps.get_or_init(|| found)
        })
    }

    fn try_steps(&self) -> Option<(usize, Vec<f64>)> {
        let mut cells = self.default_cells();
        while count(&cells) > STEP_CELLS {
            cells.iter_mut().for_each(|cells| *cells = cells.div_ceil(2));
        }
        let values = |splits: usize| {
            let median =
                MedianSolution::with_steps(self, self.scheme, self.rough_mesh(&cells), Stepping::Split(splits)).ok()?;
            Some(Vec::from_iter((0..self.outputs.len()).map(|output| median.value(output)).chain([median.range()])))
        };
        let (mut splits, mut before) = (SPLITS[0], values(SPLITS[0] / 2)?);
        loop {
            let now = values(splits)?;
            let changes: Vec<f64> = now.iter().zip(&before).map(|(now, before)| (now - before).abs()).collect();
            // A reading may be next to zero, so it is judged by the range of u.
            let size = |at: usize| now[at].abs().max(if at < self.shown { 0.0 } else { now[now.len() - 1] });
            if splits == SPLITS[1] || (0..now.len()).all(|at| changes[at] <= STEP_CHANGE * size(at)) {
                // The error is of second order.
                return Some((splits, changes.iter().take(self.outputs.len()).map(|change| change / 3.0).collect()));
            }
            (splits, before) = (2 * splits, now);
        }
    }

    /// Problems of a step or two, whose solutions are as sharp as this one's is at the times that matter.
    ///
    /// A steady problem is its own.
    pub(super) fn snapshots(&self) -> Vec<Self> {
        let Some(timeline) = self.equation.transient.as_ref().map(|it| &it.timeline) else { return vec![self.clone()] };
        let asked = self.moments.iter().map(|moment| moment.time).filter(|&time| time > 0.0);
        let delay = |time: &f64| time - timeline.change_before(*time);
        let soonest = asked.clone().min_by(|a, b| delay(a).total_cmp(&delay(b)));
        let mut times =
            Vec::from_iter([soonest, asked.reduce(f64::max), timeline.changes.first().copied()].into_iter().flatten());
        times.sort_by(f64::total_cmp);
        times.dedup();
        let until = |time: f64| {
            let mut problem =
                Self { moments: vec![Moment { time, is_cumulative: false }; self.moments.len()], ..self.clone() };
            let steps = [timeline.change_before(time), time].into_iter().filter(|&end| end > 0.0).collect();
            problem.equation.transient.as_mut().expect("it is transient").timeline.given = Some(steps);
            problem
        };
        times.into_iter().map(until).collect()
    }
}
