//! Policies: each method is a rule for what to sample next, given the sums so far.

mod adaptive;
mod allocation;
mod auto;
mod candidates;
mod conclusion;
mod extrapolation;
mod fixed;
mod forecast;
mod goal;
mod located;
mod method;
mod multi;
mod planning;
mod price;
mod rounds;
mod route;
mod scouting;
mod shares;
#[cfg(test)]
mod simulation;
mod stages;
mod steering;
mod survey;
mod tail;
mod unbiased;

pub(crate) use adaptive::Adaptive;
pub(crate) use auto::Auto;
pub(crate) use fixed::Fixed;
pub(crate) use located::{Finding, Located};
pub(crate) use method::AnyMethod;
pub(crate) use multi::MultiIndex;
pub(crate) use planning::Planning;
pub(crate) use stages::Stages;
pub(crate) use unbiased::Unbiased;

use serde::{Deserialize, Serialize};

use crate::statistic::View;
use crate::tally::Tally;
use crate::{Error, Model, OutputEstimate, Stop, Term};

pub(crate) trait Policy {
    type Conclusion;

    /// What to do next. The allowance, if there is a time budget, is a policy's only sight of the clock.
    ///
    /// A resumed run replays these calls, so the step and the policy's state depend on nothing else. The first tally need
    /// not be empty: a run that is resumed with other settings starts from all the samples that there are.
    fn next_step(&mut self, tally: &Tally, allowance: Option<Allowance>) -> Step;

    fn conclude(self, tally: &Tally, stop: Stop, seconds: f64) -> Self::Conclusion;
}

/// The work that the rest of a time budget buys.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Allowance {
    /// On all workers together.
    pub work: f64,
    /// On one worker, which is all that a set-up or a pack can count on.
    pub serial_work: f64,
}

pub(crate) enum Step {
    Sample(Request),
    Stop(Stop),
    /// The method does not apply to the model.
    Refuse(Error),
    /// The sums so far are dropped, and a stage begins.
    Restart(View),
}

/// One round of sampling.
pub(crate) struct Request {
    pub terms: Vec<Wanted>,
    /// The work that the whole run is expected to take.
    pub expected_work: f64,
    /// The estimates so far.
    pub outputs: Vec<OutputEstimate>,
}

impl Request {
    /// The work that it is expected to take.
    fn work(&self, model: &impl Model, tally: &Tally) -> f64 {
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
pub(crate) struct Wanted {
    pub term: Term,
    pub samples: u64,
}
