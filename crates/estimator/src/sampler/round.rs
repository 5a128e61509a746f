//! The batches of one round, as an executor sees them.

use std::sync::atomic::{AtomicBool, Ordering};

use super::Sampler;
use crate::order::piece_size;
use crate::policy::Request;
use crate::progress::{Limits, Monitor};
use crate::tally::{Sums, Tally};
use crate::{Batches, Error, Outcome, SampleOrder};

/// With more terms than this, each gives its workspaces back after a round, so that the next term reuses the memory.
const MOST_KEPT: usize = 16;

/// The batches of one round of sampling, as an executor runs them.
pub(crate) struct RoundBatches<'a, 'm> {
    sampler: &'a Sampler<'m>,
    orders: &'a [SampleOrder],
    /// The index of each order's prepared term.
    terms: Vec<usize>,
    limits: Limits<'a>,
    spare_bytes: f64,
    failed: AtomicBool,
}

impl<'a, 'm> RoundBatches<'a, 'm> {
    /// The orders' terms must have their plans.
    pub(super) fn new(sampler: &'a Sampler<'m>, orders: &'a [SampleOrder], limits: Limits<'a>) -> Self {
        let prepared =
            |order: &SampleOrder| sampler.find(&order.term).expect("a term is prepared before it is ordered");
        let (terms, spare_bytes) = (orders.iter().map(prepared).collect(), sampler.spare_bytes());
        Self { sampler, orders, terms, limits, spare_bytes, failed: AtomicBool::new(false) }
    }

    /// Runs the batches and merges their sums. A failure ends its own term there, and the others keep what is finished.
    pub(super) fn run(
        &self,
        workers: usize,
        request: &Request,
        tally: &mut Tally,
        monitor: &mut Monitor<'_>,
    ) -> Result<(), Error> {
        let mut failures: Vec<_> = self.orders.iter().map(|_| None).collect();
        self.sampler.executor.run(self, workers, &mut |Outcome { batch, sums }| {
            let (order, _) = SampleOrder::locate(self.orders, batch);
            match sums {
                _ if failures[order].is_some() => {}
                Err(error) => failures[order] = Some((batch, error)),
                Ok(sums) => {
                    tally.entries[self.terms[order]].sums.merge(sums);
                    monitor.report(tally, request, &self.orders[order].term);
                    monitor.keep_if_due(tally);
                }
            }
        });
        match failures.into_iter().flatten().min_by_key(|(_, error)| matches!(error, Error::Abandoned)) {
            // Unless the fault lies with the other process, this one meets it too, and so gets the typed error.
            Some((batch, error @ Error::Elsewhere { .. })) => Err(self.evaluate(batch).sums.err().unwrap_or(error)),
            Some((_, error)) => Err(error),
            None => Ok(()),
        }
    }
}

impl Batches for RoundBatches<'_, '_> {
    fn orders(&self) -> &[SampleOrder] {
        self.orders
    }

    fn evaluate(&self, batch: u64) -> Outcome {
        let (order, samples) = SampleOrder::locate(self.orders, batch);
        let prepared = &self.sampler.terms[self.terms[order]];
        let size = piece_size(&prepared.cost);
        let mut pieces = (samples.start / size..samples.end.div_ceil(size)).map(|piece| {
            let own = (piece * size).max(samples.start)..((piece + 1) * size).min(samples.end);
            self.sampler.evaluate(prepared, own, self.spare_bytes)
        });
        let sums = pieces.next().expect("a batch has samples").and_then(|first| {
            pieces.try_fold(first, |mut sums: Sums, piece| {
                sums.merge(piece?);
                Ok(sums)
            })
        });
        if samples.end == self.orders[order].samples.end && self.sampler.terms.len() > MOST_KEPT {
            prepared.idle().clear();
        }
        self.failed.fetch_or(sums.is_err(), Ordering::Relaxed);
        Outcome { batch, sums }
    }

    fn halted(&self) -> bool {
        self.failed.load(Ordering::Relaxed) || self.limits.reached().is_some()
    }
}
