//! A run under way: its reports, its checkpoints, its clock and its interruption.

use std::borrow::Cow;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Instant;

use crate::checkpoint::Journal;
use crate::policy::{Allowance, Request};
use crate::tally::Tally;
use crate::{Checkpoint, Keeper, OutputEstimate, Stage, Stop, Term};

const SECONDS_BETWEEN_REPORTS: f64 = 0.05;

/// The work, time and estimates of a run so far, as an [`Observer`] receives them.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Progress<'a> {
    /// Counted work so far.
    pub work: f64,
    /// The work that the whole run is now expected to take. It changes as the run learns.
    pub expected_work: f64,
    /// Wall time since the run was started or resumed.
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

/// The time budget and the interrupt flag, either of which ends a run from outside.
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

/// A run's link to the outside: its clock and limits, its progress observer and its checkpoint store.
pub(crate) struct Monitor<'a> {
    pub limits: Limits<'a>,
    pub keeper: Option<&'a mut dyn Keeper>,
    pub journal: Journal,
    pub observer: Option<&'a mut dyn Observer>,
    next_report: f64,
    earlier: EarlierEffort,
}

/// The work and time that a run had spent before it was resumed.
#[derive(Clone, Copy, Default)]
struct EarlierEffort {
    work: f64,
    seconds: f64,
    /// The seconds of all workers together.
    busy: f64,
}

impl<'a> Monitor<'a> {
    pub fn new(interrupt: Option<&'a AtomicBool>, max_seconds: Option<f64>) -> Self {
        let limits = Limits { start: Instant::now(), max_seconds, interrupt };
        let (journal, earlier) = Default::default();
        Self { limits, keeper: None, journal, observer: None, next_report: 0.0, earlier }
    }

    /// Goes on from a tally that took so many seconds. The time budget starts anew.
    pub fn resume(&mut self, tally: &Tally, seconds: f64) {
        self.earlier = EarlierEffort { work: tally.all_work(), seconds, busy: tally.busy_seconds() };
    }

    fn elapsed(&self) -> f64 {
        self.limits.start.elapsed().as_secs_f64()
    }

    /// The wall time of the run, over all resumptions.
    pub fn seconds(&self) -> f64 {
        self.earlier.seconds + self.elapsed()
    }

    /// Work per second of wall time, and per second of one worker's.
    ///
    /// A resumed run may be on another machine, so its earlier speed stands in for the first hundredth of a second
    /// only, as the nominal speed does in a new run.
    fn speeds(&self, tally: &Tally) -> (f64, f64) {
        let EarlierEffort { work, seconds, busy: earlier_busy } = self.earlier;
        let speed = |earlier: f64, since: f64| {
            (tally.all_work() - work + 0.01 * (work + 1e7) / (earlier + 0.01)) / (since + 0.01)
        };
        (speed(seconds, self.elapsed()), speed(earlier_busy, tally.busy_seconds() - earlier_busy))
    }

    pub fn allowance(&self, tally: &Tally) -> Option<Allowance> {
        let left = (self.limits.max_seconds? - self.elapsed()).max(0.0);
        let (speed, serial_speed) = self.speeds(tally);
        Some(Allowance { work: left * speed, serial_work: left * serial_speed, earlier_work: self.earlier.work })
    }

    pub fn report(&mut self, tally: &Tally, request: &Request, term: &Term) {
        let seconds = self.elapsed();
        if seconds < self.next_report {
            return;
        }
        self.next_report = seconds + SECONDS_BETWEEN_REPORTS;
        let work = tally.all_work();
        let work_left =
            (request.expected_work - tally.work()).clamp(0.0, self.allowance(tally).map_or(f64::MAX, |left| left.work));
        let seconds_left = (work > 0.0).then(|| work_left / self.speeds(tally).0);
        if let Some(observer) = &mut self.observer {
            let (expected_work, samples, outputs) = (work + work_left, tally.samples(), &request.outputs);
            observer.progress(&Progress { work, expected_work, seconds, seconds_left, samples, term, outputs });
        }
    }

    pub fn keep_if_due(&mut self, tally: &Tally) {
        if self.keeper.as_mut().is_some_and(|keeper| keeper.is_due()) {
            self.keep(tally, Stage::Running);
        }
    }

    pub fn keep(&mut self, tally: &Tally, stage: Stage) {
        let (turns, seconds) = (Cow::Borrowed(&self.journal.turns[..]), self.seconds());
        if let Some(keeper) = &mut self.keeper {
            keeper.keep(&Checkpoint { turns, tally: Cow::Borrowed(tally), seconds }, stage);
        }
    }
}
