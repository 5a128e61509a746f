//! The rows of the table of levels.

use crate::ladder::Ladder;
use crate::replicates::Replicates;
use crate::safeguards::consistency::Mismatch;
use crate::tally::{Tally, TermSums};
use crate::{Level, LevelStatistics};

/// The kurtosis above which a variance is said to rest on a few samples (Giles).
pub(crate) const HIGH_KURTOSIS: f64 = 100.0;

/// The row of the table for a sampled term whose finest resolution is `level`.
pub(crate) fn row(ladder: &Ladder, tally: &Tally, level: usize, entry: &TermSums, index: usize, weight: f64) -> Level {
    let mut row = unchecked_row(entry, vec![index], ladder.levels[level].mesh_size, weight);
    for (output, statistics) in row.outputs.iter_mut().enumerate().filter(|_| entry.term.coarse().is_some()) {
        statistics.consistency = Mismatch::at(ladder, tally, level, output).map(|gap| gap.errors / 3.0);
    }
    row
}

/// The row for a sampled term that no other is compared with.
pub(crate) fn unchecked_row(entry: &TermSums, index: Vec<usize>, mesh_size: f64, weight: f64) -> Level {
    let statistics = entry.sums.outputs.iter().enumerate().map(|(output, sums)| {
        let between = entry.sums.replicates.get(output).and_then(Replicates::variance);
        let gain = between.map(|between| sums.correction.variance() / entry.sums.samples as f64 / between.variance);
        LevelStatistics {
            mean: sums.correction.mean,
            variance: sums.correction.variance(),
            kurtosis: sums.correction.kurtosis(),
            gain: gain.filter(|gain| gain.is_finite()),
            fine_mean: sums.fine.mean,
            fine_variance: sums.fine.variance(),
            consistency: None,
        }
    });
    Level {
        term: entry.term.clone(),
        index,
        weight,
        mesh_size,
        samples: entry.sums.samples,
        work: entry.work(),
        setup_work: entry.cost.setup_work,
        seconds: entry.setup_seconds + entry.sums.seconds,
        setup_seconds: entry.setup_seconds,
        outputs: statistics.collect(),
        field: entry.sums.field.clone(),
        first_samples: entry.sums.first.clone(),
        vectors: entry.sums.vectors.iter().map(|sums| sums.correction.mean().to_vec()).collect(),
    }
}
