//! The batches of one round, as an executor sees them.

use std::sync::atomic::{AtomicBool, Ordering};

use super::Sampler;
use crate::order::piece_size;
use crate::policy::Request;
use crate::progress::{Limits, Watch};
use crate::tally::{Sums, Tally};
use crate::{Batches, Error, Model, Order, Outcome};

/// With more terms than this, each gives its workspaces back after a round, so that the next term reuses the memory.
const MOST_KEPT: usize = 16;

pub(crate) struct Round<'a, M: Model> {
    sampler: &'a Sampler<'a, M>,
    orders: &'a [Order],
    /// That of each order.
    stations: Vec<usize>,
    limits: Limits<'a>,
    failed: AtomicBool,
}

impl<'a, M: Model> Round<'a, M> {
    /// The orders' terms must have their plans.
    pub(super) fn new(sampler: &'a Sampler<'a, M>, orders: &'a [Order], limits: Limits<'a>) -> Self {
        let station = |order: &Order| sampler.find(&order.term).expect("a term is opened before it is ordered");
        Self { sampler, orders, stations: orders.iter().map(station).collect(), limits, failed: AtomicBool::new(false) }
    }

    /// Runs the batches and merges their sums. A failure ends its own term there, and the others keep what is finished.
    pub(super) fn run(
        &self,
        workers: usize,
        request: &Request,
        tally: &mut Tally,
        watch: &mut Watch<'_>,
    ) -> Result<(), Error> {
        let mut failures: Vec<_> = self.orders.iter().map(|_| None).collect();
        self.sampler.executor.run(self, workers, &mut |Outcome { batch, sums }| {
            let (order, _) = Order::locate(self.orders, batch);
            match sums {
                _ if failures[order].is_some() => {}
                Err(error) => failures[order] = Some((batch, error)),
                Ok(sums) => {
                    tally.entries[self.stations[order]].sums.merge(sums);
                    watch.report(tally, request, &self.orders[order].term);
                    watch.keep_if_due(tally);
                }
            }
        });
        match failures.into_iter().flatten().next() {
            // Unless the fault lies with the other process, this one meets it too, and has more than its words.
            Some((batch, error @ Error::Elsewhere { .. })) => Err(self.evaluate(batch).sums.err().unwrap_or(error)),
            Some((_, error)) => Err(error),
            None => Ok(()),
        }
    }
}

impl<M: Model> Batches for Round<'_, M> {
    fn orders(&self) -> &[Order] {
        self.orders
    }

    fn evaluate(&self, batch: u64) -> Outcome {
        let (order, samples) = Order::locate(self.orders, batch);
        let station = &self.sampler.stations[self.stations[order]];
        let size = piece_size(&station.cost);
        let mut pieces = (samples.start / size..samples.end.div_ceil(size)).map(|piece| {
            self.sampler.evaluate(station, (piece * size).max(samples.start)..((piece + 1) * size).min(samples.end))
        });
        let sums = pieces.next().expect("a batch has samples").and_then(|first| {
            pieces.try_fold(first, |mut sums: Sums, piece| {
                sums.merge(piece?);
                Ok(sums)
            })
        });
        if samples.end == self.orders[order].samples.end && self.sampler.stations.len() > MOST_KEPT {
            station.idle().clear();
        }
        self.failed.fetch_or(sums.is_err(), Ordering::Relaxed);
        Outcome { batch, sums }
    }

    fn halted(&self) -> bool {
        self.failed.load(Ordering::Relaxed) || self.limits.reached().is_some()
    }
}
