//! Reports from a run under way.

use crate::{OutputEstimate, Term};

/// The state of a run under way.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Progress<'a> {
    /// Counted work so far.
    pub work: f64,
    /// The work that the whole run is now expected to take. It changes as the run learns.
    pub expected_work: f64,
    /// Wall time so far.
    pub seconds: f64,
    /// The expected wall time from now on, once there is a speed to go by.
    pub seconds_left: Option<f64>,
    /// Samples so far, on all terms.
    pub samples: u64,
    /// The term that is being sampled.
    pub term: &'a Term,
    /// The estimates after the last full round of sampling; empty before the first, and in a check.
    pub outputs: &'a [OutputEstimate],
}

/// Receives progress, at most about twenty times a second and from any thread. A closure will do.
pub trait Observer: Send {
    /// Takes note of the run's state.
    fn progress(&mut self, progress: &Progress<'_>);
}

impl<F: FnMut(&Progress<'_>) + Send> Observer for F {
    fn progress(&mut self, progress: &Progress<'_>) {
        self(progress);
    }
}
