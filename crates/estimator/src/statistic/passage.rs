//! The mass that each correction carries across an anchor which the base term's samples hardly reach.
//!
//! A coarse grid may keep the whole law short of a threshold that finer grids pass. The probability then lies in the
//! corrections alone, whose few samples may miss it. But they do show how the output moves from grid to grid. So the base
//! term's histogram is moved up the ladder by their regression lines, and says what each of them should find.

use super::curve::Curve;
use super::lens::{Form, Lens};
use crate::Resolution;
use crate::spread::AMPLE_HITS;
use crate::tally::{OutputSums, Sparse, Tally};

/// The output at a resolution, as a linear function of the output on the base term.
#[derive(Clone, Copy)]
struct Line {
    offset: f64,
    slope: f64,
}

impl Line {
    /// The line that results if a pair's correction is added to this one.
    fn corrected(self, pair: &OutputSums) -> Self {
        let OutputSums { correction, fine, coarse, .. } = pair;
        let covariance = (fine.variance() - coarse.variance() - correction.variance()) / 2.0;
        let growth = if coarse.varies() { covariance / coarse.variance() } else { 0.0 };
        Self {
            offset: self.offset + correction.mean + growth * (self.offset - coarse.mean),
            slope: self.slope * (1.0 + growth),
        }
    }

    /// The value on the base term that becomes `value`.
    fn origin(self, value: f64) -> f64 {
        (value - self.offset) / self.slope
    }
}

/// What is expected of a step's corrections, by the place of each entry that has too few samples to show it.
pub(super) fn foreseen(lens: &Lens, tally: &Tally) -> Option<Vec<(usize, Sparse)>> {
    let width = match lens.form {
        Form::Step => 0.0,
        Form::Ramp { width, .. } => width,
        _ => return None,
    };
    let keeper = tally.view.lenses().position(|other| other.of == lens.of)?;
    let singles = tally.entries.iter().filter(|entry| entry.term.resolutions().len() == 1);
    let base = singles.max_by_key(|entry| entry.sums.samples)?;
    let histogram = &base.sums.statistics.get(keeper)?.whole;
    let curve = Curve::new([(histogram, 1.0 / base.sums.samples as f64)].into_iter())?;
    let seen = curve.probability(lens.anchor);

    let mut lines: Vec<(&Resolution, Line)> = vec![(base.term.fine(), Line { offset: 0.0, slope: 1.0 })];
    let mut expected = Vec::new();
    for (place, entry) in tally.entries.iter().enumerate().filter(|(_, entry)| entry.sums.samples > 2) {
        let [fine, coarse] = entry.term.resolutions() else { continue };
        let Some(&(_, before)) = lines.iter().find(|(resolution, _)| *resolution == coarse) else { continue };
        let after = before.corrected(&entry.sums.outputs[lens.of]);
        if !(after.slope > 0.0 && after.slope.is_finite()) {
            continue;
        }
        lines.push((fine, after));
        // The finer grids together may move the output as far again.
        let (from, to) = (before.origin(lens.anchor), after.origin(lens.anchor));
        let reached = curve.probability(2.0 * to - from);
        let mass = (reached - curve.probability(from)).abs();
        // Smoothing spreads the same change over more samples.
        let dilution = (width / (2.0 * after.slope * (to - from).abs())).max(1.0);
        let share = (mass * dilution).min(1.0);
        let is_new = (reached - seen).abs() > seen.min(1.0 - seen);
        if is_new && mass > 0.0 && share * (entry.sums.samples as f64) < AMPLE_HITS {
            expected.push((place, Sparse { variance: mass / dilution, share }));
        }
    }
    Some(expected)
}
