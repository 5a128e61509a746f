//! Policies: each method is a rule for what to sample next, given the sums so far.

mod adaptive;
mod allocation;
mod conclusion;
mod fixed;
mod goal;
mod survey;

pub(crate) use adaptive::Adaptive;
pub(crate) use fixed::Fixed;

use crate::tally::Tally;
use crate::{OutputEstimate, Stop, Term};

pub(crate) trait Policy {
    type Conclusion;

    /// What to do next. `affordable` is the work that the rest of the time budget buys, and the only sight of the clock.
    fn next_step(&mut self, tally: &Tally, affordable: Option<f64>) -> Step;

    fn conclude(self, tally: &Tally, stop: Stop, seconds: f64) -> Self::Conclusion;
}

pub(crate) enum Step {
    Sample(Request),
    Stop(Stop),
}

/// One round of sampling.
pub(crate) struct Request {
    pub terms: Vec<Wanted>,
    /// The work that the whole run is expected to take.
    pub expected_work: f64,
    /// The estimates so far.
    pub outputs: Vec<OutputEstimate>,
}

/// A term, and the number of samples that it should have in all.
pub(crate) struct Wanted {
    pub term: Term,
    pub samples: u64,
}
