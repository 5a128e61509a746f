//! What all work on a study shares, whatever its kind: sampling under the caller's options, and the output folder.

mod budgets;
mod checkpoint;
mod folder;
mod participant;
mod variants;

use std::fmt::Display;
use std::time::Instant;

use rungs_estimator::{
    Check, Error as RunError, Estimate, Estimator, Model, Plan, Progress, Settings, Term, Tolerance,
};
use rungs_records::{Calibration, Distribution, History, Offline, Record, SchemeGap, Spread};
use serde::Serialize;

pub use self::checkpoint::{BasisFile, LevelSettings};
pub use self::folder::{FIELDS, FRAMES, Folder, SAMPLE};
use self::participant::Participant;
pub use self::variants::Variants;
use crate::reader::Definition;
use crate::{Error, ErrorKind, Event, Fields, Options, Outcome, Rank, Result};

/// The counted work of a convergence table whose length was not given: a few seconds of one core.
const CHECK_WORK: f64 = 4e9;
/// Three corrections are the fewest that show whether a rate is steady, and more than ten add nothing.
const CHECK_LEVELS: std::ops::RangeInclusive<usize> = 4..=10;

/// One call's work on a study, from its options to its outcome.
pub struct Job<'a> {
    pub definition: &'a Definition,
    pub variants: Variants<'a>,
    pub options: &'a Options<'a>,
    /// The study's settings, with the budgets that are left for sampling.
    pub settings: Settings,
    /// This process's budget of memory before anything was taken off it.
    whole_memory: Option<u64>,
    pub folder: Option<Folder>,
    /// What building a reduced basis took, once one has been considered.
    pub offline: Option<Offline>,
    /// What a run of a PDE says of its levels, and of its finest grid.
    pub remarks: Vec<String>,
    pub scheme_gaps: Vec<SchemeGap>,
    pub history: Option<History>,
    pub calibration: Option<Calibration>,
    /// Why plain samples cannot be trusted, if they cannot.
    pub doubt: Option<String>,
    /// The spread of each output that has one, with its distribution function.
    pub spreads: Vec<(String, (Spread, Option<Distribution>))>,
    pub fields: Option<Fields>,
    /// Leads an error of the estimator back to its place in the study.
    pub explain: Box<dyn Fn(RunError) -> Error + 'a>,
    /// A run has one. No other work has checkpoints or ranks.
    pub participant: Option<Participant<'a>>,
}

impl<'a> Job<'a> {
    pub fn open(
        definition: &'a Definition,
        variants: Variants<'a>,
        options: &'a Options<'a>,
        explain: Box<dyn Fn(RunError) -> Error + 'a>,
    ) -> Result<Self> {
        let (settings, folder) = (definition.settings.clone(), options.out.as_deref().map(Folder::open).transpose()?);
        let mut job = Self {
            definition,
            variants,
            spreads: Vec::new(),
            options,
            whole_memory: settings.max_memory,
            settings,
            folder,
            offline: None,
            remarks: Vec::new(),
            scheme_gaps: Vec::new(),
            history: None,
            calibration: None,
            doubt: None,
            fields: None,
            explain,
            participant: None,
        };
        job.charge_process();
        Ok(job)
    }

    /// Takes up any checkpoint whose samples are of this `revision`, and this process's place among the ranks.
    pub fn begin_run(&mut self, rank: Rank<'a>, revision: u32) -> Result<()> {
        if self.definition.raw.find(&["estimator", "max_memory"]).is_none() {
            for bytes in [&mut self.settings.max_memory, &mut self.whole_memory].into_iter().flatten() {
                *bytes /= rank.on_machine as u64;
            }
        }
        let fingerprint = self.definition.fingerprint.clone();
        let start = Instant::now();
        let mut settings = self.settings.clone();
        // Every rank must shape a basis by the same time, and a later run must build it again for that.
        settings.max_seconds = self.definition.settings.max_seconds;
        self.participant = Some(Participant::open(rank.role, fingerprint, revision, &settings, self.options)?);
        self.spend(start.elapsed().as_secs_f64());
        Ok(())
    }

    pub fn run(&mut self, model: &impl Model) -> Result<Estimate> {
        let mut estimate = self.sample(model, |estimator| estimator.run())?;
        self.restate_stop(&mut estimate.stop);
        Ok(estimate)
    }

    pub fn check(&mut self, model: &impl Model, levels: Option<usize>, samples: u64) -> Result<Check> {
        let levels = levels.unwrap_or_else(|| affordable_levels(model, &self.settings, samples));
        let mut check = self.sample(model, |estimator| estimator.check(levels, samples))?;
        check.stop.iter_mut().for_each(|stop| self.restate_stop(stop));
        Ok(check)
    }

    pub fn plan(&mut self, model: &impl Model, tolerances: &[Tolerance]) -> Result<Plan> {
        self.sample(model, |estimator| estimator.plan(tolerances))
    }

    /// Gives `task` an estimator that reports its progress, heeds cancellation and, in a run, keeps checkpoints.
    fn sample<M: Model, T>(
        &mut self,
        model: &M,
        task: impl FnOnce(Estimator<'_, M>) -> std::result::Result<T, RunError>,
    ) -> Result<T> {
        let options = self.options;
        let mut observer = |progress: &Progress<'_>| options.report(Event::Sampling(progress));
        let mut estimator = Estimator::new(model, self.settings.clone()).observer(&mut observer);
        estimator = options.cancel.into_iter().fold(estimator, Estimator::interrupt);
        estimator = options.executor.into_iter().fold(estimator, Estimator::executor);
        if let Some(participant) = &mut self.participant {
            participant.begin(model, &self.settings, &self.explain)?;
            if let Some(leader) = participant.leader() {
                estimator = estimator.executor(leader);
            }
            if let Some(checkpoints) = &mut participant.checkpoints {
                estimator = estimator.resume(std::mem::take(&mut checkpoints.earlier)).keeper(checkpoints);
            }
        }
        task(estimator).map_err(|mut error| {
            self.restate_error(&mut error);
            let error = (self.explain)(error);
            // After bad input the study must change, and its samples with it.
            let advice = self.resume_advice().filter(|_| error.kind() == ErrorKind::Failed);
            error.with_any_help(advice)
        })
    }

    fn resume_advice(&self) -> Option<String> {
        self.participant.as_ref()?.checkpoints.as_ref()?.advice()
    }

    /// Makes the record of a result, and writes it as a `file` of the output folder.
    pub fn store<T: Serialize>(
        &mut self,
        file: &str,
        result: T,
        stop: Option<impl Display>,
        warnings: impl IntoIterator<Item = String>,
    ) -> Record<T> {
        let mut record = self.definition.record(result, stop, warnings);
        self.store_arrays(&mut record);
        if let Some(folder) = &mut self.folder {
            let json = serde_json::to_string_pretty(&record).map(|json| (json + "\n").into_bytes());
            folder.write(file, json.map_err(Into::into));
        }
        record
    }

    /// Writes the study's arrays to the output folder, and has `record` name those files, so that it can be run again.
    fn store_arrays<T>(&mut self, record: &mut Record<T>) {
        let Some(folder) = &mut self.folder else { return };
        for array in &self.definition.arrays {
            let name = array.file_name();
            folder.write(&name, Ok(array.npy.to_vec()));
            let path = std::path::absolute(folder.path.join(&name)).unwrap_or_else(|_| name.into());
            let path = path.to_string_lossy().into_owned();
            record.checksums.remove(&array.label());
            record.checksums.insert(path.clone(), array.checksum.clone());
            record.study["data"][&array.name]["file"] = path.into();
        }
    }

    /// Draws the report, and says at the end of the summary what was written and how to go on.
    pub fn finish<T>(mut self, record: Record<T>, mut summary: String, stopped_short: bool) -> Outcome<T> {
        let (mut files, mut write_error) = (Vec::new(), None);
        if let Some(mut folder) = self.folder.take() {
            folder.draw_report(&self.definition.name());
            summary += &folder.summary();
            (files, write_error) = folder.close();
        }
        summary.extend(self.resume_advice().map(|advice| format!("Not finished; {advice}.\n")));
        let checkpoint_error = self.participant.and_then(|participant| participant.checkpoints?.failure);
        Outcome { record, summary, stopped_short, fields: self.fields, files, write_error, checkpoint_error }
    }
}

fn affordable_levels(model: &impl Model, settings: &Settings, samples: u64) -> usize {
    // Where there is no ladder, the check itself says why.
    let ladder = model.ladder(&settings.span()).unwrap_or_default();
    let mut work = 0.0;
    let affordable = ladder.iter().take(*CHECK_LEVELS.end()).take_while(|&resolution| {
        let cost = model.forecast(&Term::single(resolution.clone()));
        work += cost.setup_work + cost.work * samples as f64;
        work <= CHECK_WORK
    });
    affordable.count().max(*CHECK_LEVELS.start()).min(ladder.len()).max(1)
}
