//! The work of the offline phase, and what can end it.

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Instant;

use rungs_estimator::{Error as RunError, Term};

use crate::error::Error;

/// Why the offline phase cannot go on.
pub(super) enum Halt {
    Interrupted,
    Time,
    Memory,
    /// It has taken as much as it could hope to save.
    Work,
    Failed(Box<RunError>),
}

impl Halt {
    /// A fault in the samples of `term`, or in setting them up.
    pub fn failed(term: &Term, error: Error) -> Self {
        Self::Failed(Box::new(RunError::in_term(term.clone(), error.sample, error.into())))
    }
}

pub(super) struct Meter<'a> {
    pub work: f64,
    /// The linear systems that were solved on the whole grid.
    pub solves: usize,
    pub most_work: f64,
    pub start: Instant,
    pub max_seconds: f64,
    pub interrupt: Option<&'a AtomicBool>,
    pub observer: Option<&'a dyn Fn(usize, f64)>,
    /// The bytes that are not yet spoken for.
    pub free_bytes: f64,
}

impl Meter<'_> {
    /// Counts work that is done, and looks at the clock and the flag.
    pub fn spend(&mut self, work: f64) -> Result<(), Halt> {
        self.work += work;
        if self.interrupt.is_some_and(|flag| flag.load(Ordering::Relaxed)) {
            return Err(Halt::Interrupted);
        }
        if self.work > self.most_work {
            return Err(Halt::Work);
        }
        if self.start.elapsed().as_secs_f64() < self.max_seconds { Ok(()) } else { Err(Halt::Time) }
    }

    /// Counts a solve that is done.
    pub fn solved(&mut self, work: f64) -> Result<(), Halt> {
        self.solves += 1;
        self.observer.inspect(|observer| observer(self.solves, self.start.elapsed().as_secs_f64()));
        self.spend(work)
    }

    /// Speaks for the memory of so many numbers, before it is taken.
    pub fn reserve(&mut self, numbers: usize) -> Result<(), Halt> {
        self.free_bytes -= 8.0 * numbers as f64;
        if self.free_bytes >= 0.0 { Ok(()) } else { Err(Halt::Memory) }
    }
}
