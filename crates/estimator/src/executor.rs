//! The executor seam: batches run anywhere, in any order, and are merged in theirs.

use std::collections::BTreeMap;
use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering};

use crate::Error;
use crate::tally::Sums;

/// Runs batches.
pub trait Executor: Sync {
    /// How many batches it can run at once.
    fn workers(&self) -> usize;

    /// Evaluates the batches, at most `workers` at once, and hands their outcomes to `merge` in batch order.
    ///
    /// Once the batches are halted it starts no more, and merges those that it has started.
    fn run(&self, batches: &dyn Batches, workers: usize, merge: &mut (dyn FnMut(Outcome) + Send));
}

/// Numbered ranges of samples, whose outcomes do not depend on where or when they are evaluated.
pub trait Batches: Sync {
    /// The number of batches.
    fn count(&self) -> u64;

    /// Evaluates one batch.
    fn evaluate(&self, batch: u64) -> Outcome;

    /// Whether a failure, an interruption or the time budget has ended the run.
    fn halted(&self) -> bool;
}

/// The sums of a batch, or its first failure.
#[derive(Debug)]
pub struct Outcome {
    /// The term's place in the tally.
    pub(crate) entry: usize,
    pub(crate) sums: Result<Sums, Error>,
}

/// The executor that uses the current rayon pool.
#[derive(Clone, Copy, Debug, Default)]
pub struct Threads;

impl Executor for Threads {
    fn workers(&self) -> usize {
        rayon::current_num_threads()
    }

    fn run(&self, batches: &dyn Batches, workers: usize, merge: &mut (dyn FnMut(Outcome) + Send)) {
        let (count, next) = (batches.count(), AtomicU64::new(0));
        let queue = Mutex::new((0, BTreeMap::new(), merge));
        let work = || {
            while !batches.halted() {
                let batch = next.fetch_add(1, Ordering::Relaxed);
                if batch >= count {
                    break;
                }
                let outcome = batches.evaluate(batch);
                let (merged, waiting, merge) = &mut *queue.lock().expect("merging does not panic");
                waiting.insert(batch, outcome);
                while let Some(outcome) = waiting.remove(merged) {
                    merge(outcome);
                    *merged += 1;
                }
            }
        };
        match count.min(workers as u64) {
            0 | 1 => work(),
            workers => rayon::scope(|scope| {
                (1..workers).for_each(|_| scope.spawn(|_| work()));
                work();
            }),
        }
    }
}
