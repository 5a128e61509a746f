//! A run under way: its reports, its clock and its interruption.

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Instant;

use crate::policy::{Allowance, Request};
use crate::tally::Tally;
use crate::{OutputEstimate, Stop, Term};

const SECONDS_BETWEEN_REPORTS: f64 = 0.05;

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

/// What can end a run from outside.
#[derive(Clone, Copy)]
pub(crate) struct Limits<'a> {
    start: Instant,
    max_seconds: Option<f64>,
    interrupt: Option<&'a AtomicBool>,
}

impl Limits<'_> {
    pub fn reached(&self) -> Option<Stop> {
        if self.interrupt.is_some_and(|flag| flag.load(Ordering::Relaxed)) {
            return Some(Stop::Interrupted);
        }
        self.max_seconds.is_some_and(|limit| self.start.elapsed().as_secs_f64() >= limit).then_some(Stop::Time)
    }
}

/// The clock of a run, and its observer.
pub(crate) struct Watch<'a> {
    pub limits: Limits<'a>,
    observer: Option<&'a mut dyn Observer>,
    next_report: f64,
}

impl<'a> Watch<'a> {
    pub fn new(
        observer: Option<&'a mut dyn Observer>,
        interrupt: Option<&'a AtomicBool>,
        max_seconds: Option<f64>,
    ) -> Self {
        Self { limits: Limits { start: Instant::now(), max_seconds, interrupt }, observer, next_report: 0.0 }
    }

    pub fn seconds(&self) -> f64 {
        self.limits.start.elapsed().as_secs_f64()
    }

    pub fn allowance(&self, tally: &Tally) -> Option<Allowance> {
        let left = (self.limits.max_seconds? - self.seconds()).max(0.0);
        let busy: f64 = tally.entries.iter().map(|entry| entry.setup_seconds + entry.sums.seconds).sum();
        Some(Allowance { work: left * speed(tally, self.seconds()), serial_work: left * speed(tally, busy) })
    }

    pub fn report(&mut self, tally: &Tally, request: &Request, term: &Term) {
        let seconds = self.seconds();
        if seconds < self.next_report {
            return;
        }
        self.next_report = seconds + SECONDS_BETWEEN_REPORTS;
        let work = tally.work();
        let work_left =
            (request.expected_work - work).clamp(0.0, self.allowance(tally).map_or(f64::MAX, |left| left.work));
        let seconds_left = (work > 0.0).then(|| work_left / speed(tally, seconds));
        if let Some(observer) = &mut self.observer {
            let (expected_work, samples, outputs) = (work + work_left, tally.samples(), &request.outputs);
            observer.progress(&Progress { work, expected_work, seconds, seconds_left, samples, term, outputs });
        }
    }
}

/// Work per second. The nominal speed stands in for the first hundredth of a second.
fn speed(tally: &Tally, seconds: f64) -> f64 {
    (tally.work() + 1e7) / (seconds + 0.01)
}
