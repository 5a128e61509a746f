//! What all commands on a study share: the checked study, its output folder, and how they end.

use std::cell::RefCell;
use std::sync::atomic::AtomicBool;

use rungs::estimator::{Error as RunError, Estimator, Model, Settings};
use rungs::{Error, ErrorKind, Result, Study};
use rungs_pde::{BasisOptions, Hierarchy, ReducedHierarchy};
use serde_json::Value;

use super::args::{Common, RunArgs, StudyArgs};
use super::folder::Folder;
use super::outcome::Outcome;
use super::part::Part;
use super::ranks::{Rank, Role};
use super::{interrupt, progress, report, shell};

pub struct Job<'a> {
    pub study: Study,
    pub folder: Folder,
    args: &'a StudyArgs,
    common: &'a Common,
    /// That of a run. No other command has checkpoints or ranks.
    part: Option<Part<'a>>,
}

impl<'a> Job<'a> {
    pub fn open(args: &'a StudyArgs, common: &'a Common) -> Result<Self> {
        let study = Study::load_with(&args.path, &args.set)?;
        Ok(Self { study, folder: Folder::open(common.out.as_deref(), &args.path)?, args, common, part: None })
    }

    /// The same for a run. Of several ranks, the first alone touches the folder.
    pub fn open_run(run: &'a RunArgs, common: &'a Common, rank: Rank<'a>) -> Result<Self> {
        let (args, out) = (&run.study, common.out.as_deref());
        let mut study = Study::load_with(&args.path, &args.set)?;
        study.share_memory(rank.on_machine);
        let folder = match rank.role {
            Role::Follower(_) => Folder::named(out, &args.path),
            _ => Folder::open(out, &args.path)?,
        };
        let part = Some(Part::open(rank.role, &study, folder.path(), run, common.quiet)?);
        Ok(Self { study, folder, args, common, part })
    }

    /// Runs `task` on an estimator that shows its progress and heeds Ctrl-C.
    pub fn sample<M: Model, T>(
        &self,
        model: &M,
        task: impl FnOnce(Estimator<'_, M>) -> std::result::Result<T, RunError>,
    ) -> Result<T> {
        self.sample_with(model, self.study.settings().clone(), task)
    }

    /// The same with other settings.
    pub fn sample_with<M: Model, T>(
        &self,
        model: &M,
        settings: Settings,
        task: impl FnOnce(Estimator<'_, M>) -> std::result::Result<T, RunError>,
    ) -> Result<T> {
        let interrupt = self.interrupt()?;
        let mut display = progress::Display::new(self.is_quiet());
        let mut store = self.part.as_ref().map(|part| part.begin(model, &settings, &self.study)).transpose()?;
        let mut estimator = Estimator::new(model, settings).observer(&mut display).interrupt(interrupt);
        if let Some(store) = store.as_deref_mut() {
            estimator = estimator.resume(store.take_earlier()).keeper(store);
        }
        if let Some(leader) = self.part.as_ref().and_then(Part::leader) {
            estimator = estimator.executor(leader);
        }
        task(estimator).map_err(|error| {
            let error = self.with_replay(self.study.explain(error));
            // After bad input the study must change, and its samples with it.
            let advice = store.and_then(|store| store.advice()).filter(|_| error.kind() == ErrorKind::Failed);
            advice.into_iter().fold(error, Error::with_help)
        })
    }

    /// Runs the offline phase of a reduced basis, if the study calls for one, showing its progress and heeding Ctrl-C.
    pub fn reduce<'m>(&self, grids: &'m Hierarchy<'m>) -> Result<Option<ReducedHierarchy<'m>>> {
        let display = RefCell::new(progress::Display::new(self.is_quiet()));
        let show = |solves, seconds| display.borrow_mut().offline(solves, seconds);
        let mut options = BasisOptions::default();
        options.interrupt = Some(self.interrupt()?);
        options.observer = Some(&show);
        let own = self.study.settings();
        let settings = self.part.as_ref().map_or_else(|| own.clone(), |part| part.basis_settings(own));
        let reduced = self.study.reduce_for(&settings, grids, options);
        let reduced = reduced.map_err(|error| self.with_replay(self.study.explain(error)))?;
        self.part.iter().for_each(|part| part.built(reduced.as_ref()));
        Ok(reduced)
    }

    fn is_follower(&self) -> bool {
        self.part.as_ref().is_some_and(Part::is_follower)
    }

    fn is_quiet(&self) -> bool {
        self.common.quiet || self.is_follower()
    }

    fn interrupt(&self) -> Result<&'static AtomicBool> {
        interrupt::watch(self.is_follower())
    }

    /// Adds the command that shows the sample that failed, if one did. The study and its changes carry the seed.
    fn with_replay(&self, error: Error) -> Error {
        let Some((term, sample)) = error.sample() else { return error };
        let changes: String = self.args.set.iter().map(|set| format!(" --set {}", shell::word(set))).collect();
        let command = format!("rungs solve {} --term {term} --sample {sample}{changes}", shell::path(&self.args.path));
        error.with_help(format!("to see this sample alone: {command}"))
    }

    /// Why the work stopped short, if it did, then the study's warnings and those of the work.
    pub fn warnings(&self, stop: Option<impl ToString>, own: &[impl ToString]) -> Vec<String> {
        let stop = stop.iter().map(ToString::to_string);
        stop.chain(self.study.warnings().iter().cloned()).chain(own.iter().map(ToString::to_string)).collect()
    }

    pub fn finish(mut self, summary: String, document: Value) -> Outcome {
        report::refresh(&mut self.folder, &self.study, &self.args.path);
        let (written, failure) = self.folder.close();
        let advice = self.part.and_then(|part| part.advice()).map(|advice| format!("Not finished; {advice}.\n"));
        Outcome::new(summary + &written + &advice.unwrap_or_default(), document).with_error(failure)
    }
}
