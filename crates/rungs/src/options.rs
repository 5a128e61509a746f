//! What a caller can ask of the work on a study, beyond what the study says.

use std::fmt;
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use rungs_estimator::{Executor, OutputEstimate, Progress, Term};
use rungs_report::numbers;

/// Where the work on a study leaves its files, whom it reports to, and what can cancel it.
///
/// By default nothing is written and nothing is reported.
#[derive(Clone, Default)]
pub struct Options<'a> {
    pub(crate) out: Option<PathBuf>,
    pub(crate) start: Start,
    pub(crate) checkpoint_interval: Option<Duration>,
    pub(crate) keeps_fields: bool,
    pub(crate) executor: Option<&'a dyn Executor>,
    pub(crate) progress: Option<&'a (dyn Fn(Event<'_>) + Sync)>,
    pub(crate) cancel: Option<&'a AtomicBool>,
    pub(crate) process_start: Option<Instant>,
}

/// What a run does with a checkpoint that it finds in its folder.
#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) enum Start {
    /// It starts afresh, unless that would destroy the checkpoint of an unfinished run.
    #[default]
    Fresh,
    Resume,
    Restart,
}

impl<'a> Options<'a> {
    /// The defaults.
    pub fn new() -> Self {
        Self::default()
    }

    /// Writes the results and the report to `folder`, which is created if need be. A run keeps its checkpoints there too.
    pub fn out(self, folder: impl Into<PathBuf>) -> Self {
        Self { out: Some(folder.into()), ..self }
    }

    /// Makes a run go on from the checkpoint in its [folder](Self::out), if there is one.
    pub fn resume(self) -> Self {
        Self { start: Start::Resume, ..self }
    }

    /// Makes a run start afresh, even if that discards the checkpoint of an unfinished one.
    pub fn restart(self) -> Self {
        Self { start: Start::Restart, ..self }
    }

    /// Sets the time between checkpoints. By default it is 2 s, or more if they are slow to write.
    pub fn checkpoint_interval(self, interval: Duration) -> Self {
        Self { checkpoint_interval: Some(interval), ..self }
    }

    /// Returns a PDE's fields in [`Outcome::fields`](crate::Outcome::fields).
    pub fn keep_fields(self) -> Self {
        Self { keeps_fields: true, ..self }
    }

    /// Samples on `executor` instead of the current rayon pool. A reduced basis is still built on the pool.
    pub fn executor(self, executor: &'a dyn Executor) -> Self {
        Self { executor: Some(executor), ..self }
    }

    /// Calls `listener` with each [`Event`], from any thread.
    pub fn progress(self, listener: &'a (dyn Fn(Event<'_>) + Sync)) -> Self {
        Self { progress: Some(listener), ..self }
    }

    /// Ends the work early once `flag` is raised. It then returns what it has so far, and a run leaves a checkpoint.
    /// A single [solve](crate::Study::solve) is not ended.
    pub fn cancel(self, flag: &'a AtomicBool) -> Self {
        Self { cancel: Some(flag), ..self }
    }

    /// Counts the whole process against the study's budgets, as the command does: its time since `start`, and the memory
    /// that it already holds. By default they cover one call's own work.
    pub fn whole_process(self, start: Instant) -> Self {
        Self { process_start: Some(start), ..self }
    }

    pub(crate) fn report(&self, event: Event<'_>) {
        if let Some(listener) = self.progress {
            listener(event);
        }
    }

    pub(crate) fn is_cancelled(&self) -> bool {
        self.cancel.is_some_and(|flag| flag.load(Ordering::Relaxed))
    }

    /// Whether the work is cancelled, or any `seconds` have passed since `start`.
    pub(crate) fn is_over(&self, start: Instant, seconds: Option<f64>) -> bool {
        self.is_cancelled() || seconds.is_some_and(|most| start.elapsed().as_secs_f64() >= most)
    }
}

/// A report on work under way. It displays as one line; with `{:#}`, one of progress begins with the time so far.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Event<'a> {
    /// The state of the sampling, up to about twenty times a second.
    Sampling(&'a Progress<'a>),
    /// The state of the offline phase of a reduced basis, whose length is not known beforehand.
    #[non_exhaustive]
    BuildingBasis {
        /// The linear systems solved so far.
        solves: usize,
        /// The wall time so far.
        seconds: f64,
    },
    /// A step that begins, such as resuming from a checkpoint.
    Step(&'a str),
    /// Something that the user should see even without progress, such as a checkpoint that cannot be written.
    Notice(&'a str),
}

impl Event<'_> {
    /// For a report of progress: the wall time of its phase so far, and the share that is done, as far as that is known.
    pub fn progress(&self) -> Option<(f64, f64)> {
        match *self {
            Self::Sampling(progress) => Some((progress.seconds, share_done(progress))),
            Self::BuildingBasis { seconds, .. } => Some((seconds, 0.0)),
            Self::Step(_) | Self::Notice(_) => None,
        }
    }
}

fn share_done(progress: &Progress<'_>) -> f64 {
    (progress.work / progress.expected_work.max(f64::MIN_POSITIVE)).min(1.0)
}

impl fmt::Display for Event<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some((seconds, _)) = self.progress().filter(|_| f.alternate()) {
            write!(f, "after {}: ", numbers::duration(seconds))?;
        }
        let progress = match self {
            Self::Sampling(progress) => progress,
            Self::BuildingBasis { solves, .. } => return write!(f, "building a reduced basis, {solves} solves so far"),
            Self::Step(text) | Self::Notice(text) => return f.write_str(text),
        };
        write!(f, "{:.0}%", (100.0 * share_done(progress)).floor())?;
        if let Some(left) = progress.seconds_left {
            write!(f, ", {} left", numbers::duration(left.ceil()))?;
        }
        let excess = |output: &OutputEstimate| Some(output.error? / output.tolerance?);
        let known = progress.outputs.iter().filter_map(|output| Some((excess(output)?, output)));
        if let Some((_, worst)) = known.max_by(|a, b| a.0.total_cmp(&b.0)) {
            let (value, error) = numbers::with_error(worst.value, worst.error, 2);
            write!(f, ", {} = {value} ± {error}", worst.name)?;
        }
        match progress.term.fine().basis() {
            Some(size) => write!(f, ", on basis {size}"),
            None => write!(f, ", on {}", numbers::grid(progress.term.fine().counts())),
        }
    }
}

/// Which realisation [`Study::solve`](crate::Study::solve) computes, on which level, and what else it writes.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Realisation {
    /// The number of the realisation of the random inputs.
    pub sample: u64,
    /// The cells along each axis, or one count for every axis. For other kinds of study it is one count: the steps, the
    /// inner samples or the level. By default it is the data's grid, or else one that suits the study.
    pub size: Option<Vec<usize>>,
    /// In place of `size`: replays the sample as a run drew it for this term.
    pub term: Option<Term>,
    /// For an SDE, how many paths to write, from `sample` on. The default is 1.
    pub paths: Option<u64>,
    /// For a PDE, a file for the matrix in Matrix Market form. The right-hand side goes beside it, as `<name>_b.mtx`.
    pub matrix: Option<PathBuf>,
}

/// How many samples [`Study::sample`](crate::Study::sample) draws, on which level, and what else it writes.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct SampleRequest {
    /// The number of samples.
    pub samples: u64,
    /// The level, as in [`Realisation::size`].
    pub size: Option<Vec<usize>>,
    /// For a PDE, whether to write each sample's fields, and a ParaView collection of them.
    pub fields: bool,
}

impl SampleRequest {
    /// So many samples, on the level that suits the study.
    pub fn new(samples: u64) -> Self {
        Self { samples, size: None, fields: false }
    }
}
