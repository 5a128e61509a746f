//! What a job has left of its time and memory, and the work outside the estimator that must keep within them.

use std::time::Instant;

use rungs_estimator::{Error as RunError, Stop};

use super::Job;
use crate::{Event, memory};

/// The memory that is left for sampling under any budget that is at least as large.
const LEAST_BYTES: u64 = 8_000_000;

impl Job<'_> {
    /// Takes off the budgets what the process has already used, if the caller asked for that.
    pub(super) fn charge_process(&mut self) {
        let Some(start) = self.options.process_start else { return };
        self.spend(start.elapsed().as_secs_f64());
        let Some(budget) = self.settings.max_memory else { return };
        let held = memory::held();
        if held > budget {
            let [held, budget] = [held, budget].map(|bytes| memory::format(bytes as f64));
            let warning =
                format!("warning: Rungs and the study's data take {held}, which is over the budget of {budget}");
            self.options.report(Event::Notice(&warning));
        }
        self.settings.max_memory =
            Some(budget.saturating_sub(held + memory::slack(budget)).max(budget.min(LEAST_BYTES)));
    }

    pub fn spend(&mut self, seconds: f64) {
        self.settings.max_seconds = self.settings.max_seconds.map(|budget| (budget - seconds).max(f64::MIN_POSITIVE));
    }

    /// Does `work`, unless the job is cancelled or so many seconds pass first.
    pub fn within<T>(&self, seconds: Option<f64>, work: impl FnOnce() -> T) -> Option<T> {
        let (start, options) = (Instant::now(), self.options);
        rungs_halt::unless(|| options.is_over(start, seconds), work)
    }

    /// Puts the figures of a lack of memory in terms of the study's budget, of which the estimator was given a part.
    fn restate(&self, needed: &mut f64, budget: &mut f64) {
        let whole = self.whole_memory.map_or(*budget, |bytes| bytes as f64);
        (*needed, *budget) = (*needed + whole - *budget, whole);
    }

    pub(super) fn restate_stop(&self, stop: &mut Stop) {
        if let Stop::Memory { needed, budget, .. } = stop {
            self.restate(needed, budget);
        }
    }

    pub(super) fn restate_error(&self, error: &mut RunError) {
        if let RunError::Memory { needed, budget, .. } = error {
            self.restate(needed, budget);
        }
    }
}
