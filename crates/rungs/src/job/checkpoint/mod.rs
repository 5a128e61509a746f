//! Which checkpoint a run starts from, and when it writes the next.

mod basis;
mod files;
mod format;

use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use rungs_estimator::{Checkpoint, Keeper, Stage, Term};
use rungs_report::numbers;

pub use self::basis::{BasisFile, BasisSettings, StoredBasis};
use self::files::{CheckpointFiles, FoundCheckpoint};
use self::format::Contents;
pub use self::format::LevelSettings;
use crate::options::Start;
use crate::reader::Fingerprint;
use crate::{Error, Event, Options, Result, VERSION};

const INTERVAL: Duration = Duration::from_secs(2);
/// Unless the interval is given, it is at least this many times what the last checkpoint took to write.
const LEAST_SPACING: u32 = 30;
/// A run that has taken fewer seconds is sooner done again than its checkpoint is forced to the disk.
const WORTH_SYNCING: f64 = 1.0;

pub const START_AFRESH: &str =
    "to discard it and start afresh, use --restart; to keep it, choose another folder with --out DIR";

/// Reads the checkpoint that a run starts from, and writes the next ones in the background.
pub struct Checkpointer<'a> {
    options: &'a Options<'a>,
    files: Arc<Mutex<CheckpointFiles>>,
    pub path: PathBuf,
    fingerprint: Fingerprint,
    revision: u32,
    /// Before the sampling starts, they are those of any earlier samples.
    pub levels: Option<LevelSettings>,
    /// The basis that the samples are drawn on. Before the sampling starts, it is that of the earlier samples.
    pub basis: Option<StoredBasis>,
    /// What the run starts from.
    pub earlier: Checkpoint<'static>,
    /// When the last checkpoint was begun, and how long it took.
    last: (Instant, Duration),
    /// The samples and the stage of the latest checkpoint on disk.
    stored: Option<(u64, Stage)>,
    writer: Option<JoinHandle<WriteOutcome>>,
    has_heeded_interrupt: bool,
    /// Why the last checkpoint could not be written, if it could not.
    pub failure: Option<Error>,
}

/// How writing a checkpoint went: the samples and the stage now on disk, and the time that it took.
struct WriteOutcome {
    stored: std::io::Result<(u64, Stage)>,
    took: Duration,
}

impl<'a> Checkpointer<'a> {
    /// Locks the folder, and takes up or clears away the checkpoint that is there.
    pub fn open(folder: &Path, fingerprint: Fingerprint, revision: u32, options: &'a Options) -> Result<Self> {
        let mut files = CheckpointFiles::lock(folder, options)?;
        let saved = if options.start == Start::Restart {
            None
        } else {
            let found = files.find().map_err(|error| error.with_help(START_AFRESH))?;
            if options.start == Start::Resume {
                resume_from(found, &fingerprint, revision, &files, options)?
            } else {
                protect_unfinished(found, &fingerprint, &files, options)?
            }
        };
        if saved.is_none() {
            files.clear()?;
            BasisFile::in_folder(folder).remove();
        }
        let stored = saved.as_ref().map(|saved| (saved.state.samples(), saved.stage));
        let levels = saved.as_ref().map(|saved| saved.levels.clone());
        let (basis, earlier) = saved.map(|saved| (saved.basis, saved.state)).unwrap_or_default();
        Ok(Self {
            options,
            path: files.latest(),
            files: Arc::new(Mutex::new(files)),
            fingerprint,
            revision,
            levels,
            basis: basis.filter(|_| earlier.terms().any(Term::is_reduced)),
            earlier,
            last: (Instant::now(), Duration::ZERO),
            stored,
            writer: None,
            has_heeded_interrupt: false,
            failure: None,
        })
    }

    /// How to go on, if the checkpoint on disk is of a run that is not finished.
    pub fn advice(&self) -> Option<String> {
        let (samples, _) = self.stored.filter(|(_, stage)| *stage != Stage::Finished)?;
        Some(format!("the checkpoint holds {samples} samples: add --resume to go on from there"))
    }

    /// Waits for the checkpoint that is being written. One that fails never ends the run.
    fn wait_for_writer(&mut self) {
        if let Some(writer) = self.writer.take() {
            self.note(writer.join().expect("writing does not panic"));
        }
    }

    fn note(&mut self, WriteOutcome { stored, took }: WriteOutcome) {
        self.last.1 = took;
        let was_failing = self.failure.take().is_some();
        match stored {
            Ok(stored) => self.stored = Some(stored),
            Err(error) => {
                let message = format!("cannot write the checkpoint {}: {error}", self.path.display());
                if !was_failing {
                    self.options.report(Event::Notice(&format!("warning: {message}")));
                }
                self.failure = Some(Error::failed(message));
            }
        }
    }
}

/// The checkpoint that `--resume` goes on from. One whose samples are of another `revision` is set aside.
fn resume_from(
    found: FoundCheckpoint,
    fingerprint: &Fingerprint,
    revision: u32,
    files: &CheckpointFiles,
    options: &Options,
) -> Result<Option<Contents>> {
    let note = |text: &str| options.report(Event::Notice(text));
    let Some((path, saved)) = found.saved else {
        if !found.damage.is_empty() {
            return Err(Error::bad_input(found.damage.join(", and ")).with_help(START_AFRESH));
        }
        note(&format!("There is no checkpoint in {}, so the run starts afresh.", files.folder.display()));
        return Ok(None);
    };
    if let Some(change) = fingerprint.change_from(&saved.fingerprint) {
        let message = format!("the checkpoint {} is of a different study: {change}", path.display());
        return Err(Error::bad_input(message).with_help(START_AFRESH));
    }
    for damage in found.damage {
        note(&format!("warning: {damage}; the older {} is used", path.display()));
    }
    if saved.revision != revision {
        note(&format!(
            "The checkpoint's samples are drawn again, since a correction to Rungs has changed them for this study. \
             It is kept as {}.",
            files.set_aside(&path, "outdated")?.display()
        ));
        return Ok(None);
    }
    let release = if saved.release == VERSION { String::new() } else { format!(" by Rungs {}", saved.release) };
    options.report(Event::Step(&format!("Resuming from {}{release}.", contents(&saved.state))));
    Ok(Some(saved))
}

/// Lets a new run start, unless that would destroy the checkpoint of one that is not finished.
fn protect_unfinished(
    found: FoundCheckpoint,
    fingerprint: &Fingerprint,
    files: &CheckpointFiles,
    options: &Options,
) -> Result<Option<Contents>> {
    let Some((path, saved)) = found.saved.filter(|(_, saved)| saved.stage != Stage::Finished) else { return Ok(None) };
    let change = fingerprint.change_from(&saved.fingerprint);
    // To mend the study and run it again is what one does after a failure.
    if saved.stage == Stage::Failed && change.is_some() {
        let aside = files.set_aside(&path, "failed")?;
        let notice = format!("The checkpoint of the run that failed is kept as {}.", aside.display());
        options.report(Event::Notice(&notice));
        return Ok(None);
    }
    let message = format!("{} is the checkpoint of an unfinished run, with {}", path.display(), contents(&saved.state));
    let going_on = change.map_or_else(
        || "to go on with it, add --resume".into(),
        |change| format!("--resume goes on with it, given the study as it was: {change}"),
    );
    Err(Error::bad_input(message).with_help(going_on).with_help(START_AFRESH))
}

fn contents(checkpoint: &Checkpoint<'_>) -> String {
    format!("{} samples drawn in {}", checkpoint.samples(), numbers::duration(checkpoint.seconds()))
}

impl Keeper for Checkpointer<'_> {
    fn is_due(&mut self) -> bool {
        if self.writer.as_ref().is_some_and(|writer| !writer.is_finished()) {
            return false;
        }
        self.wait_for_writer();
        // A scheduler's SIGKILL may follow its SIGTERM before the other batches under way are done.
        if self.options.is_cancelled() && !std::mem::replace(&mut self.has_heeded_interrupt, true) {
            return true;
        }
        self.last.0.elapsed() >= self.options.checkpoint_interval.unwrap_or(INTERVAL.max(LEAST_SPACING * self.last.1))
    }

    /// The sampling waits for the encoding alone, and not for the disk.
    fn keep(&mut self, state: &Checkpoint<'_>, stage: Stage) {
        self.wait_for_writer();
        let (samples, durable, start) = (state.samples(), state.seconds() >= WORTH_SYNCING, Instant::now());
        let (stored_samples, stored_stage) = self.stored.unwrap_or((0, Stage::Finished));
        // Without new samples, the only news is that a run which was not finished has ended by itself.
        let has_ended =
            matches!(stage, Stage::Finished | Stage::Failed) && ![stage, Stage::Finished].contains(&stored_stage);
        if samples == stored_samples && !has_ended {
            return;
        }
        let (release, fingerprint, basis) = (VERSION.into(), self.fingerprint.clone(), self.basis.clone());
        let (bytes, files) = (
            format::encode(&Contents {
                release,
                fingerprint,
                revision: self.revision,
                levels: self.levels.clone().unwrap_or_default(),
                basis,
                stage,
                state,
            }),
            self.files.clone(),
        );
        let write = move || {
            let put = files.lock().expect("writing does not panic").put(&bytes, durable);
            WriteOutcome { stored: put.map(|()| (samples, stage)), took: start.elapsed() }
        };
        self.last.0 = start;
        if stage != Stage::Running {
            self.failure = None;
            return self.note(write());
        }
        match thread::Builder::new().spawn(write) {
            Ok(writer) => self.writer = Some(writer),
            Err(error) => self.note(WriteOutcome { stored: Err(error), took: Duration::ZERO }),
        }
    }
}
