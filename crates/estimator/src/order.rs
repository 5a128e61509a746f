//! How the samples that a round wants are cut into batches.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::statistic::StageTransforms;
use crate::{Cost, Term};

/// The work of a piece (the samples reduced in one go): enough to hide its merging, little enough to share out evenly.
const PIECE_WORK: f64 = 5e5;
/// The most samples in a piece, so that their values stay in cache.
const PIECE_SAMPLES: f64 = 2048.0;
/// Batches double in length after every so many, so that one process can merge what thousands compute.
const BATCHES_PER_LENGTH: u64 = 1024;
/// They stop growing at a work between these, from a sixteenth of a second's to four seconds',
const LONGEST: (f64, f64) = (6.4e7, 4e9);
/// which is this much for each entry of the fields that every batch's sums carry,
const ENTRY_WORK: f64 = 1e5;
/// or at this many pieces.
const MOST_PIECES: f64 = 1024.0;
/// The bytes of a batch's sums apart from fields, roughly.
const SUMS_BYTES: f64 = 4e3;
/// The bytes that a statistic adds to them, with its histograms.
const STATISTIC_BYTES: f64 = 3e4;

/// The samples that are evaluated and reduced in one go. A batch is a whole number of such pieces.
pub(crate) fn piece_size(cost: &Cost) -> u64 {
    let batches = (PIECE_WORK / cost.work).min(PIECE_SAMPLES) as usize / cost.lanes;
    (batches.max(1) * cost.lanes) as u64
}

/// The range of samples that a round asks of one term, and how it is cut into batches.
///
/// Where its batches are cut depends on the term and on the samples' numbers alone, so what is left of an order has
/// the batches that were left.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct SampleOrder {
    /// The term.
    pub term: Term,
    /// The samples' numbers.
    pub samples: Range<u64>,
    pub(crate) cost: Cost,
    pub(crate) view: StageTransforms,
}

impl SampleOrder {
    fn doublings(&self) -> u32 {
        let longest = (ENTRY_WORK * self.cost.field_entries).clamp(LONGEST.0, LONGEST.1);
        let pieces = longest / (piece_size(&self.cost) as f64 * self.cost.work);
        (pieces.clamp(1.0, MOST_PIECES) as u64).ilog2()
    }

    /// The number, among all of the term's, of the batch that holds a sample.
    fn batch_of(&self, sample: u64) -> u64 {
        let piece = sample / piece_size(&self.cost);
        let doublings = (piece / BATCHES_PER_LENGTH).max(1).ilog2().min(self.doublings());
        u64::from(doublings) * BATCHES_PER_LENGTH + (piece >> doublings)
    }

    fn first_of(&self, batch: u64) -> u64 {
        let doublings = (batch / BATCHES_PER_LENGTH).saturating_sub(1).min(self.doublings().into());
        ((batch - doublings * BATCHES_PER_LENGTH) << doublings).saturating_mul(piece_size(&self.cost))
    }

    /// The number of batches.
    pub fn count(&self) -> u64 {
        if self.samples.is_empty() {
            0
        } else {
            self.batch_of(self.samples.end - 1) + 1 - self.batch_of(self.samples.start)
        }
    }

    /// The samples of a batch, counting from the order's first.
    pub fn batch(&self, batch: u64) -> Range<u64> {
        let batch = batch + self.batch_of(self.samples.start);
        self.first_of(batch).max(self.samples.start)..self.first_of(batch + 1).min(self.samples.end)
    }

    /// The place among `orders` of the one that holds a batch, and the batch's samples. Batches are numbered one order
    /// after another.
    ///
    /// # Panics
    /// If the batch is past the last.
    pub fn locate(orders: &[Self], mut batch: u64) -> (usize, Range<u64>) {
        for (place, order) in orders.iter().enumerate() {
            match batch.checked_sub(order.count()) {
                None => return (place, order.batch(batch)),
                Some(rest) => batch = rest,
            }
        }
        panic!("there is no batch past the last");
    }

    /// The stated work of some of the term's samples.
    pub(crate) fn work(&self, samples: &Range<u64>) -> f64 {
        (samples.end - samples.start) as f64 * self.cost.work
    }

    /// About the most bytes that the sums of a batch take.
    pub(crate) fn outcome_bytes(&self) -> f64 {
        SUMS_BYTES + STATISTIC_BYTES * self.view.linearisations.len() as f64 + self.cost.field_bytes()
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(0), failure_persistence: None, ..Default::default() })]

        #[test]
        fn batches_tile_an_order_and_its_rest_has_the_same(
            exponent in 3.0..9.0_f64,
            start in 0..300_000_u64,
            length in 1..300_000_u64,
            lanes in prop::sample::select(vec![1, 4, 16]),
            share in 0.0..1.0_f64,
        ) {
            let cost = Cost::new(10_f64.powf(exponent)).lanes(lanes);
            let order = SampleOrder { term: "8".parse().unwrap(), samples: start..start + length, cost, view: StageTransforms::default() };
            let cut = (share * order.count() as f64) as u64;
            let rest = SampleOrder { samples: order.batch(cut).start..order.samples.end, ..order.clone() };
            prop_assert_eq!((order.batch(0).start, order.batch(order.count() - 1).end), (start, start + length));
            prop_assert_eq!(rest.count(), order.count() - cut);
            for batch in (cut..order.count()).take(3000) {
                let samples = order.batch(batch);
                prop_assert!(!samples.is_empty() && samples == rest.batch(batch - cut));
                prop_assert!(batch == 0 || order.batch(batch - 1).end == samples.start);
                prop_assert!(order.work(&samples) <= LONGEST.0.max(cost.work * lanes as f64));
            }
        }
    }
}
