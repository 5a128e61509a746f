//! What all commands on a study share: the checked study, its output folder, and how they end.

use std::cell::{OnceCell, RefCell};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use rungs::estimator::{Error as RunError, Estimator, Model, Settings};
use rungs::pde::{BasisOptions, Hierarchy, ReducedHierarchy};
use rungs::{Error, Result, Study};
use serde_json::Value;

use super::args::{Common, StudyArgs};
use super::folder::Folder;
use super::outcome::Outcome;
use super::{interrupt, progress, report, shell};

pub struct Job<'a> {
    pub study: Study,
    pub folder: Folder,
    args: &'a StudyArgs,
    common: &'a Common,
    interrupt: OnceCell<Arc<AtomicBool>>,
}

impl<'a> Job<'a> {
    pub fn open(args: &'a StudyArgs, common: &'a Common) -> Result<Self> {
        let study = Study::load_with(&args.path, &args.set)?;
        Ok(Self {
            study,
            folder: Folder::open(common.out.as_deref(), &args.path)?,
            args,
            common,
            interrupt: OnceCell::new(),
        })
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
        let mut display = progress::Display::new(self.common.quiet);
        let estimator = Estimator::new(model, settings);
        task(estimator.observer(&mut display).interrupt(interrupt))
            .map_err(|error| self.with_replay(self.study.explain(error)))
    }

    /// Runs the offline phase of a reduced basis, if the study calls for one, showing its progress and heeding Ctrl-C.
    pub fn reduce<'m>(&self, grids: &'m Hierarchy<'m>) -> Result<Option<ReducedHierarchy<'m>>> {
        let display = RefCell::new(progress::Display::new(self.common.quiet));
        let show = |solves, seconds| display.borrow_mut().offline(solves, seconds);
        let mut options = BasisOptions::default();
        options.interrupt = Some(self.interrupt()?);
        options.observer = Some(&show);
        self.study.reduce(grids, options).map_err(|error| self.with_replay(self.study.explain(error)))
    }

    /// One flag for the whole command, so that an interrupt in one phase ends the next too.
    fn interrupt(&self) -> Result<&AtomicBool> {
        let flag = self.interrupt.get().cloned().map_or_else(interrupt::watch, Ok)?;
        Ok(self.interrupt.get_or_init(|| flag))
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
        Outcome::new(summary + &written, document).with_error(failure)
    }
}
