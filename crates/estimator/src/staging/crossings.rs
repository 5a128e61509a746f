//! The probability that each correction is expected to carry across a threshold which the base term hardly reaches.
//!
//! A coarse grid may keep the whole law short of a threshold that finer grids pass. The probability then lies in the
//! corrections alone, whose few samples may miss it. But they do show how the output moves from grid to grid. So the
//! base term's histogram is moved up the ladder by their regression lines, and says what each of them should find.

use crate::Resolution;
use crate::statistic::cdf::Cdf;
use crate::statistic::{Form, Transform};
use crate::sums::{AMPLE_HITS, OutputSums, SparseVariance};
use crate::tally::{Tally, TermSums};

/// Renews what policies see of the column of statistic `index`, beyond its merged batches.
pub(crate) fn summarise(transform: &Transform, tally: &mut Tally, index: usize, column: usize) {
    if transform.form != Form::Square {
        for TermSums { term, sums, .. } in tally.entries.iter_mut().filter(|entry| entry.sums.samples > 0) {
            sums.outputs[column].sparse = transform.expect(&sums.outputs[transform.of], term.coarse().is_none());
        }
        for (place, foreseen) in foreseen(transform, tally).unwrap_or_default() {
            let sparse = &mut tally.entries[place].sums.outputs[column].sparse;
            *sparse = sparse.filter(|usual| usual.variance > foreseen.variance).or(Some(foreseen));
        }
        return;
    }
    // Terms with a single sample come last, above one ladder of terms that have more.
    let entries = tally.entries.iter().enumerate().filter(|(_, entry)| entry.sums.samples > 1);
    let ladder = entries.filter(|(place, entry)| *place == 0 || entry.term.coarse().is_some());
    let mean: f64 = ladder.map(|(_, entry)| entry.sums.outputs[transform.of].correction.mean).sum();
    let has_mean = tally.entries.first().is_some_and(|first| first.sums.samples > 1);
    let centre = if has_mean { (mean - transform.anchor) / transform.scale } else { 0.0 };
    for sums in tally.entries.iter_mut().map(|entry| &mut entry.sums).filter(|sums| sums.samples > 0) {
        let (moments, replicates) =
            sums.statistics[index].variance.summary(&sums.outputs[transform.of], transform.scale, centre);
        sums.outputs[column] = moments;
        if let Some(own) = sums.replicates.get_mut(column) {
            *own = replicates;
        }
    }
}

/// The output at a resolution, as a linear function of the output on the base term.
#[derive(Clone, Copy)]
struct Regression {
    offset: f64,
    slope: f64,
}

impl Regression {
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
fn foreseen(transform: &Transform, tally: &Tally) -> Option<Vec<(usize, SparseVariance)>> {
    let width = match transform.form {
        Form::Step => 0.0,
        Form::Ramp { width, .. } => width,
        _ => return None,
    };
    let keeper = tally.view.transforms().position(|other| other.of == transform.of)?;
    let singles = tally.entries.iter().filter(|entry| entry.term.resolutions().len() == 1);
    let base = singles.max_by_key(|entry| entry.sums.samples)?;
    let histogram = &base.sums.statistics.get(keeper)?.whole;
    let cdf = Cdf::new([(histogram, 1.0 / base.sums.samples as f64)].into_iter())?;
    let seen = cdf.probability(transform.anchor);

    let mut lines: Vec<(&Resolution, Regression)> = vec![(base.term.fine(), Regression { offset: 0.0, slope: 1.0 })];
    let mut expected = Vec::new();
    for (place, entry) in tally.entries.iter().enumerate().filter(|(_, entry)| entry.sums.samples > 2) {
        let [fine, coarse] = entry.term.resolutions() else { continue };
        let Some(&(_, before)) = lines.iter().find(|(resolution, _)| *resolution == coarse) else { continue };
        let after = before.corrected(&entry.sums.outputs[transform.of]);
        if !(after.slope > 0.0 && after.slope.is_finite()) {
            continue;
        }
        lines.push((fine, after));
        // The finer grids together may move the output as far again.
        let (from, to) = (before.origin(transform.anchor), after.origin(transform.anchor));
        let reached = cdf.probability(2.0 * to - from);
        let mass = (reached - cdf.probability(from)).abs();
        // Smoothing spreads the same change over more samples.
        let dilution = (width / (2.0 * after.slope * (to - from).abs())).max(1.0);
        let share = (mass * dilution).min(1.0);
        let is_new = (reached - seen).abs() > seen.min(1.0 - seen);
        if is_new && mass > 0.0 && share * (entry.sums.samples as f64) < AMPLE_HITS {
            expected.push((place, SparseVariance { variance: mass / dilution, share }));
        }
    }
    Some(expected)
}
