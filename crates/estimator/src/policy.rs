//! The rule by which a run decides what to sample next, given the sums so far.

use serde::{Deserialize, Serialize};

use crate::any_model::AnyModel;
use crate::statistic::StageTransforms;
use crate::tally::Tally;
use crate::{Error, OutputEstimate, Stop, Term};

/// A method's rule for what to sample next given the sums so far, and for the result that it makes of them.
pub(crate) trait Policy {
    type Conclusion;

    /// What to do next. The allowance, if there is a time budget, is a policy's only sight of the clock.
    ///
    /// A resumed run replays these calls, so the step and the policy's state depend on nothing else. The first tally
    /// need not be empty: a run that is resumed with other settings starts from all the samples that there are.
    fn next_step(&mut self, tally: &Tally, allowance: Option<Allowance>) -> Step;

    /// The result that the sums so far support.
    fn conclude(&self, tally: &Tally, stop: Stop, seconds: f64) -> Self::Conclusion;
}

/// The work that the rest of a time budget buys.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Allowance {
    /// On all workers together.
    pub work: f64,
    /// On one worker, which is all that a set-up or a SIMD batch can count on.
    pub serial_work: f64,
    /// The work that was done before the budget began, in a run that has been resumed.
    #[serde(default)]
    pub earlier_work: f64,
}

impl Allowance {
    /// So much work, on one worker.
    pub fn of(work: f64) -> Self {
        Self { work, serial_work: work, earlier_work: 0.0 }
    }

    /// Whether a resumed run has most of its budget left.
    pub fn is_barely_used(&self, tally: &Tally) -> bool {
        self.earlier_work > 0.0 && tally.all_work() - self.earlier_work <= self.work
    }
}

/// What a policy decides to do next: sample, stop, refuse or restart.
pub(crate) enum Step {
    Sample(Request),
    Stop(Stop),
    /// The method does not apply to the model.
    Refuse(Error),
    /// The sums so far are dropped, and a stage begins.
    Restart(StageTransforms),
}

/// The samples that a policy asks for in one round, with the figures for progress reports.
pub(crate) struct Request {
    pub terms: Vec<SampleTarget>,
    /// The work that the whole run is expected to take.
    pub expected_work: f64,
    /// The estimates so far.
    pub outputs: Vec<OutputEstimate>,
    /// Whether the samples only test an estimate that would otherwise be final.
    pub is_evidence: bool,
}

impl Request {
    /// A request with no estimates to report.
    pub fn new(terms: Vec<SampleTarget>, expected_work: f64) -> Self {
        Self { terms, expected_work, outputs: Vec::new(), is_evidence: false }
    }

    /// Whether any of its samples are still to be drawn.
    pub fn is_due(&self, tally: &Tally) -> bool {
        self.terms.iter().any(|wanted| wanted.is_due(tally))
    }

    /// The most work that one worker must do in one go: a set-up, and a SIMD batch.
    pub fn longest_step(&self, model: &dyn AnyModel, tally: &Tally) -> f64 {
        let steps = self.terms.iter().filter(|wanted| wanted.is_due(tally)).map(|wanted| {
            let cost = tally.get(&wanted.term).map_or_else(|| model.forecast(&wanted.term), |entry| entry.cost);
            cost.setup_work + cost.work * cost.lanes as f64
        });
        steps.fold(0.0, f64::max)
    }

    /// The work that it is expected to take.
    pub fn work(&self, model: &dyn AnyModel, tally: &Tally) -> f64 {
        let work = self.terms.iter().map(|wanted| match tally.get(&wanted.term) {
            Some(entry) => wanted.samples.saturating_sub(entry.sums.samples) as f64 * entry.work_per_sample(),
            None => {
                let cost = model.forecast(&wanted.term);
                cost.setup_work + wanted.samples as f64 * cost.work
            }
        });
        work.sum()
    }
}

/// A term, and the number of samples that it should have in all.
pub(crate) struct SampleTarget {
    pub term: Term,
    pub samples: u64,
}

impl SampleTarget {
    /// Whether the term has yet to reach that number.
    pub fn is_due(&self, tally: &Tally) -> bool {
        tally.get(&self.term).is_none_or(|entry| entry.sums.samples < self.samples)
    }
}
