//! Two terms that share a resolution must agree on its mean, or the sum does not telescope.

use super::decay::ROUNDING;
use crate::Warning;
use crate::fit::MISFIT;
use crate::goal::student;
use crate::ladder::Ladder;
use crate::tally::Tally;

/// The gap, in known standard errors, that chance does not explain even over many levels and outputs.
const INCONSISTENT_GAP: f64 = 5.0;
/// The samples from which a standard error is known well enough for that test.
const ENOUGH: u64 = 30;

/// The gap between two terms' means at the resolution that they share.
pub(crate) struct Mismatch {
    pub gap: f64,
    /// The gap in standard errors.
    pub errors: f64,
    /// The samples of the term that has more, whose variance the test relies on.
    samples: u64,
}

impl Mismatch {
    /// Compares the coarse half of the correction at `level` with the best sampled term on the level below.
    pub fn at(ladder: &Ladder, tally: &Tally, level: usize, output: usize) -> Option<Self> {
        let below = &ladder.levels[level.checked_sub(1)?];
        let terms = [&below.single, &below.correction].into_iter().filter_map(|costed| tally.sampled(&costed.term));
        let fine = terms.max_by_key(|entry| entry.sums.samples)?.sums.outputs[output].fine;
        let sums = tally.sampled(&ladder.levels[level].correction.term)?.sums.outputs[output];
        if sums.coarse.count == 0 {
            return None;
        }
        let gap = (sums.coarse.mean - fine.mean).abs();
        let variance = fine.variance().max(sums.coarse.variance());
        let std_error = (variance / fine.count as f64 + variance / sums.coarse.count as f64).sqrt();
        // Two solves on one grid may stop at different iterates, which shows when nothing is random.
        let slack = (MISFIT * sums.correction.mean.abs() + ROUNDING * fine.mean.abs()) / INCONSISTENT_GAP;
        let errors = if gap > 0.0 { gap / std_error.max(slack).max(gap * f64::EPSILON) } else { 0.0 };
        Some(Self { gap, errors, samples: fine.count.max(sums.coarse.count) })
    }

    /// The warning, if chance does not explain the gap.
    pub fn warning(&self, ladder: &Ladder, level: usize, output: &str) -> Option<Warning> {
        let warn = |term| Warning::Inconsistent { output: output.to_owned(), term, gap: self.errors };
        (self.samples >= ENOUGH && self.errors > student(INCONSISTENT_GAP, self.samples as f64 - 1.0))
            .then(|| warn(ladder.levels[level].correction.term.clone()))
    }
}
