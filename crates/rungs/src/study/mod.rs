//! A study, and all that can be done with one.

mod sample;
mod sensitivity;

use std::path::Path;
use std::time::Instant;

use rungs_estimator::{Estimate, Settings, Stop, Tolerance};
use rungs_records::{self as records, Check, CovarianceFit, Kind, Plan, Run, Solve, SolverComparison};
use rungs_report::Command;
use serde_json::{Map, Value};

use crate::job::{FIELDS, Folder, Job, SAMPLE};
use crate::kinds::{self, Family};
use crate::reader::{self, Definition, Draft};
use crate::{Array, Error, Options, Outcome, Place, Rank, Realisation, Result, summary};

const BIAS_UNKNOWN: &str = "the pilot could not bound the grid error, so a run will take more than is forecast";

/// A study that has been read and checked, with its data.
///
/// Each method that takes [`Options`] does what the command of its name does, on the current rayon pool.
#[derive(Clone, Debug)]
pub struct Study {
    definition: Definition,
    family: Family,
}

impl Study {
    /// The JSON schema of a study file, for editors.
    pub const SCHEMA: &str = reader::SCHEMA;

    /// The reference of every study key, with its type, default and meaning, as a page of Markdown.
    pub fn key_reference() -> String {
        reader::key_reference()
    }

    /// Reads a study file, or the study that a `result.json` records.
    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        Self::load_with(path, &[])
    }

    /// Reads a study, and changes it as `--set` does. Each change is `KEY=VALUE`, or `KEY=` to remove a key.
    pub fn load_with(path: impl AsRef<Path>, changes: &[String]) -> Result<Self> {
        Self::read_file(path.as_ref(), changes, None)
    }

    /// The same, for work whose time budget began at `start`. If that runs out, the error is of the kind
    /// [`OutOfTime`](crate::ErrorKind::OutOfTime).
    pub fn load_in_time(path: impl AsRef<Path>, changes: &[String], start: Instant) -> Result<Self> {
        Self::read_file(path.as_ref(), changes, Some(start))
    }

    fn read_file(path: &Path, changes: &[String], start: Option<Instant>) -> Result<Self> {
        let (text, recorded) = reader::read_file(path)?;
        let mut study = Self::read(Draft::parse(&text, Some(path))?.change(changes, &[])?, start)?;
        study.definition.warn_of_changed_files(&recorded);
        Ok(study)
    }

    /// Reads a study from text. Its paths are relative to the current folder.
    pub fn from_toml(text: &str, changes: &[String]) -> Result<Self> {
        let text = Place::in_file("study", rungs_io::plain_text(text.into()));
        Self::read(Draft::parse(&text, None)?.change(changes, &[])?, None)
    }

    /// Reads a study from the tables that its file would have. Its paths are relative to the current folder.
    ///
    /// Each of the `arrays` gives the values of an entry of `[data]`, which then needs no `file`.
    pub fn from_json(study: &Map<String, Value>, arrays: &[Array]) -> Result<Self> {
        let has_file = |array: &&Array| study.get("data").is_some_and(|data| !data[&array.name]["file"].is_null());
        if let Some(array) = arrays.iter().find(has_file) {
            return Err(array.beside_a_file());
        }
        Self::read(Draft::from_json(study)?.change(&[], arrays)?, None)
    }

    /// The same study with other values for some dotted keys, as `--set` takes them. Null removes a key.
    ///
    /// Each of the `arrays` replaces the values of an entry of `[data]`. Where those came from a file, the keys that
    /// described the file go too: `array`, `cells`, `axes`, `realisation` and `flip`.
    pub fn set(&self, changes: &Map<String, Value>, arrays: &[Array]) -> Result<Self> {
        let changes = changes.iter().map(|(key, value)| reader::assignment(key, value)).collect::<Result<Vec<_>>>()?;
        Self::read(self.definition.draft().change(&changes, arrays)?, None)
    }

    fn read(draft: Draft, start: Option<Instant>) -> Result<Self> {
        let read = draft.checked()?.read(|raw, files, warnings| Family::read_in_time(start, raw, files, warnings));
        read.map(|(definition, family)| Self { definition, family })
    }

    /// The same study with only the outputs that are numbers, sampled plainly, and with a last one for each of `inputs`.
    fn plain(&self, inputs: &[String]) -> Result<Self> {
        let mut warnings = Vec::new();
        let raw = reader::plain_study(&self.definition.raw, inputs, &mut warnings)?;
        let (mut definition, family) =
            self.definition.with_tree(raw, |raw, files| Family::read(raw, files, &mut Vec::new()))?;
        warnings.retain(|warning| !definition.warnings.contains(warning));
        definition.warnings.append(&mut warnings);
        Ok(Self { definition, family: family.plain() })
    }

    /// What the study asks of the estimator.
    pub fn settings(&self) -> &Settings {
        &self.definition.settings
    }

    /// What the study or its data holds that has no effect.
    pub fn warnings(&self) -> &[String] {
        &self.definition.warnings
    }

    /// The study as its results record it: after its changes, with absolute paths and the defaults that decide the result.
    pub fn resolved(&self) -> &Map<String, Value> {
        &self.definition.resolved
    }

    /// Estimates the outputs to their tolerances with no options, and returns the estimator's own result.
    ///
    /// The layout of a level's `field` and `vectors` may change in any release.
    pub fn run(&self) -> Result<Estimate> {
        Ok(self.family.own().run(&mut self.job(&Options::new())?)?.0)
    }

    /// Estimates the outputs to their tolerances.
    pub fn run_with(&self, options: &Options) -> Result<Outcome<Run>> {
        self.run_on_rank(Rank::ALONE, options)
    }

    /// Takes the part of `rank` in a run that several processes share: see [`Launch::join`](crate::Launch::join).
    ///
    /// The leader alone writes files and gets the result. Any other rank returns an error once it is dismissed.
    pub fn run_on_rank(&self, rank: Rank, options: &Options) -> Result<Outcome<Run>> {
        let options = &Options { out: options.out.clone().filter(|_| rank.is_leader()), ..options.clone() };
        let mut job = self.job(options)?;
        job.begin_run(rank, self.family.own().sampling_revision())?;
        let (estimate, record) = self.family.own().run(&mut job)?;
        job.folder.iter().for_each(|folder| folder.remove_stale(&[FIELDS, SAMPLE].concat()));
        job.folder.iter().for_each(Folder::remove_stale_frames);
        let text = summary::run(&record, &job.settings, &self.definition.leading_output(self.family.outputs()));
        Ok(job.finish(record, text, !estimate.is_complete()))
    }

    /// Draws `samples` samples on each of the first `levels` levels, to measure how fast they converge.
    ///
    /// Without a number of levels, it takes as many as cost a few seconds.
    pub fn check(&self, levels: Option<usize>, samples: u64, options: &Options) -> Result<Outcome<Check>> {
        let mut job = self.job(options)?;
        let (check, mut remarks) = self.family.own().check(&mut job, levels, samples)?;
        remarks.extend(self.family.own().doubts(&check.levels.iter().collect::<Vec<_>>()));
        let (_, leading) = self.definition.output_order(&self.family.outputs());
        let result =
            kinds::with_sizer(self.family.own(), |sizer| records::check(&check, leading, sizer, job.offline.take()));
        let warnings = check.warnings.iter().map(ToString::to_string).chain(remarks);
        let record = job.store(Command::Check.file(), result, check.stop.as_ref(), warnings);
        let text = summary::check(&record);
        Ok(job.finish(record, text, check.stop.is_some()))
    }

    /// Forecasts from a short pilot what each method would take at each of `tolerances`, or at the study's own.
    pub fn plan(&self, tolerances: &[Tolerance], options: &Options) -> Result<Outcome<Plan>> {
        let is_positive = |size: f64| size.is_finite() && size > 0.0;
        if tolerances.iter().any(|it| matches!(*it, Tolerance::Absolute(x) | Tolerance::Relative(x) if !is_positive(x)))
        {
            return Err(Error::bad_input(format!("tolerances must be positive, but are {tolerances:?}")));
        }
        let mut job = self.job(options)?;
        job.settings.max_seconds = self.settings().max_seconds;
        let plan = self.family.own().plan(&mut job, tolerances)?;
        let result = records::plan(&plan, self.family.own().kind(), job.settings.max_seconds);
        let warnings = plan.warnings.iter().map(ToString::to_string);
        let warnings = warnings.chain((!plan.bias_known).then(|| BIAS_UNKNOWN.to_owned()));
        let record = job.store(Command::Plan.file(), result, plan.stop.as_ref(), warnings);
        let text = summary::plan(&record, job.settings.criterion);
        Ok(job.finish(record, text, plan.stop == Some(Stop::Interrupted)))
    }

    /// Computes one realisation on one level.
    pub fn solve(&self, realisation: &Realisation, options: &Options) -> Result<Outcome<Solve>> {
        let mut job = self.job(options)?;
        kinds::check_exports(self.family.own().kind(), realisation)?;
        let (result, text) = self.family.solve(&mut job, realisation)?;
        job.folder.iter().for_each(Folder::remove_stale_frames);
        let record = self.definition.record(result, None::<&str>, []);
        let digits = if self.family.own().kind() == Kind::Risk { 6 } else { 10 };
        let text = format!("{}\n{text}{}", summary::values(&record, digits), summary::warnings(&record.warnings));
        Ok(job.finish(record, text, false))
    }

    /// Fits the covariance of each field of a PDE to its observations, by restricted maximum likelihood.
    pub fn fit(&self, options: &Options) -> Result<Outcome<CovarianceFit>> {
        let mut job = self.job(options)?;
        let (record, text) = self.family.own().fit(&mut job)?;
        Ok(job.finish(record, text, false))
    }

    /// Times each linear solver of a PDE on one thread, as `rungs solvers` does.
    ///
    /// A grid is its cells along each axis, or one count for every axis. Without any, they go up to 64³ cells in the
    /// study's proportions. A solve is skipped if it is expected to take over `max_seconds`: by default 10 on the
    /// caller's grids, and else 1.5.
    pub fn compare_solvers(
        &self,
        grids: &[Vec<usize>],
        max_seconds: Option<f64>,
        options: &Options,
    ) -> Result<Outcome<SolverComparison>> {
        let mut job = self.job(options)?;
        let (record, interrupted) = self.family.own().compare_solvers(&mut job, grids, max_seconds)?;
        let text = summary::solvers(&record, &self.definition.leading_output(self.family.outputs()));
        Ok(job.finish(record, text, interrupted))
    }

    fn job<'a>(&'a self, options: &'a Options) -> Result<Job<'a>> {
        let explain = |error| self.definition.explain(&error, self.family.own().explain(&self.definition, &error));
        Job::open(&self.definition, self.family.variants(), options, Box::new(explain))
    }
}
