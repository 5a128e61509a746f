//! The kinds of study. Each implements [`StudyModel`] in a module of its own, and has a row in [`read`].

mod external;
mod pde;
mod risk;
mod sde;

use std::fmt::Debug;
use std::sync::Arc;
use std::time::Instant;

use rungs_estimator::{Check, Error as RunError, Estimate, Level, Model, Plan, Resolution, Settings, Term, Tolerance};
use rungs_halt::{Alarm, Claims};
use rungs_records::{self as records, Kind, Record, Run, Sizer, Solve, SolverComparison};
use rungs_report::Command;

use crate::advice::advice;
use crate::job::Job;
use crate::reader::{self, Definition, InputFiles, Node};
use crate::{Error, Place, Realisation, Result, summary};

/// The time that reading may take under any budget, so that a result or a checkpoint can still be shown.
const LEAST_READING_SECONDS: f64 = 0.6;

/// The work on a study that needs nothing but samples. A kind that is one [`Model`] has it already.
pub trait Sampling {
    /// The names of the model's outputs, without the study's statistics.
    fn outputs(&self) -> Vec<String>;

    /// The convergence table, and any warnings about what it was drawn on.
    fn check(&self, job: &mut Job, levels: Option<usize>, samples: u64) -> Result<(Check, Vec<String>)>;

    fn plan(&self, job: &mut Job, tolerances: &[Tolerance]) -> Result<Plan>;
}

impl<M: Model> Sampling for M {
    fn outputs(&self) -> Vec<String> {
        Model::outputs(self)
    }

    fn check(&self, job: &mut Job, levels: Option<usize>, samples: u64) -> Result<(Check, Vec<String>)> {
        Ok((job.check(self, levels, samples)?, Vec::new()))
    }

    fn plan(&self, job: &mut Job, tolerances: &[Tolerance]) -> Result<Plan> {
        job.plan(self, tolerances)
    }
}

/// A study's model (PDE, SDE, risk or served), with how to run, check, plan and solve it.
pub trait StudyModel: Sampling + Debug + Send + Sync {
    fn kind(&self) -> Kind;

    /// The steps, inner samples or configuration of a resolution that has been sampled.
    fn count(&self, resolution: &Resolution) -> u64 {
        resolution.counts()[0] as u64
    }

    /// How often a correction has changed what this study's samples mean. Samples of different revisions do not add up.
    fn sampling_revision(&self) -> u32 {
        0
    }

    /// Warnings of what the levels that were sampled show to be amiss with the model.
    fn doubts(&self, _levels: &[&Level]) -> Vec<String> {
        Vec::new()
    }

    /// The error with its place in the study, if this kind knows more of it than the estimator does.
    fn explain(&self, definition: &Definition, error: &RunError) -> Option<Error>;

    /// Runs to the tolerance, calls [`store_run`], and then writes any files of its own.
    fn run(&self, job: &mut Job) -> Result<(Estimate, Record<Run>)>;

    /// One realisation, and its summary.
    fn solve(&self, job: &mut Job, realisation: &Realisation) -> Result<(Solve, String)>;

    /// The stored comparison, and whether it was cancelled.
    fn compare_solvers(
        &self,
        job: &mut Job,
        _grids: &[Vec<usize>],
        _max_seconds: Option<f64>,
    ) -> Result<(Record<SolverComparison>, bool)> {
        let error = Error::bad_input(format!("this is for a PDE, but the study is of {}", self.kind().noun()));
        Err(error.at(job.definition.raw.locate(&[self.kind().section()])))
    }
}

/// Reads the model of whichever kind the study is.
fn read(raw: &Node, inputs: &mut InputFiles, warnings: &mut Vec<String>) -> Result<(Arc<dyn StudyModel>, Settings)> {
    fn shared<E: StudyModel + 'static>((model, settings): (E, Settings)) -> (Arc<dyn StudyModel>, Settings) {
        (Arc::new(model), settings)
    }
    match Kind::of_study(|section| raw.entry(section).is_some()) {
        Kind::External => reader::external::read(raw, warnings).map(shared),
        Kind::Risk => reader::risk::read(raw, inputs, warnings).map(shared),
        Kind::Sde => reader::sde::read(raw, warnings).map(shared),
        Kind::Pde => pde::Pde::read(raw, inputs, warnings).map(shared),
    }
}

/// As [`read`], but gives up once the study's time budget has passed since any `start`.
pub fn read_in_time(
    start: Option<Instant>,
    raw: &Node,
    inputs: &mut InputFiles,
    warnings: &mut Vec<String>,
) -> Result<(Arc<dyn StudyModel>, Settings)> {
    let Some((budget, start)) = reader::max_seconds(raw)?.zip(start) else { return read(raw, inputs, warnings) };
    let seconds = budget.max(LEAST_READING_SECONDS);
    let guarded = |alarm: &Alarm| alarm.guard(&mut Claims::up_to(f64::INFINITY), || read(raw, inputs, warnings));
    Alarm::when(|| start.elapsed().as_secs_f64() >= seconds, guarded).unwrap_or_else(|_| {
        let error = Error::out_of_time("the time budget ran out while the study was set up, before any sample");
        Err(error.at(raw.locate(&["estimator", "max_seconds"])).with_help("allow more time"))
    })
}

pub fn with_sizer<T>(model: &dyn StudyModel, record: impl FnOnce(Sizer) -> T) -> T {
    record(Sizer { kind: model.kind(), count: &|resolution| model.count(resolution) })
}

/// Adds the model's doubts to an estimate, and writes its record and `levels.csv`.
fn store_run(model: &dyn StudyModel, job: &mut Job, mut estimate: Estimate) -> (Estimate, Record<Run>) {
    let doubts = model.doubts(&estimate.levels.iter().chain(&estimate.pilots).collect::<Vec<_>>());
    estimate.warn(doubts);
    let ((order, leading), offline) = (job.definition.output_order(&model.outputs()), job.offline.take());
    let mut run = with_sizer(model, |sizer| {
        let advice = advice(&estimate, &job.definition.settings, sizer);
        records::run(&estimate, &job.settings, (&order, leading), sizer, offline, advice)
    });
    (run.remarks, run.scheme_gaps) = (std::mem::take(&mut job.remarks), std::mem::take(&mut job.scheme_gaps));
    let stop = (!estimate.is_complete()).then_some(&estimate.stop);
    let record = job.store(Command::Run, run, stop, estimate.warnings.iter().map(ToString::to_string));
    if let Some(folder) = &mut job.folder {
        folder.write("levels.csv", summary::levels_csv(&record, &job.settings.names(model.outputs())));
    }
    (estimate, record)
}

/// The term to solve on, for a model whose resolutions are the one count that `flag` sets, and where it was asked for.
fn counted_term(
    job: &Job,
    asked: &Realisation,
    flag: &str,
    usual: impl FnOnce() -> Resolution,
) -> Result<(Place, Term)> {
    if let Some(term) = &asked.term {
        return Ok((Place::on_command_line(format!("--term {term}")), term.clone()));
    }
    let resolution = asked.size.clone().map(Resolution::new).or(job.settings.finest.clone()).unwrap_or_else(usual);
    let place = Place::on_command_line(format!("{flag} {resolution}"));
    match resolution.counts() {
        [_] => Ok((place, Term::single(resolution))),
        _ => Err(Error::bad_input(format!("`{flag}` takes one whole number")).at(&place)),
    }
}

/// Refuses `--matrix` or `--paths` for a kind that has no such thing.
pub fn check_exports(kind: Kind, asked: &Realisation) -> Result<()> {
    let export = match asked {
        Realisation { matrix: Some(_), .. } if kind != Kind::Pde => "matrix",
        Realisation { paths: Some(_), .. } if kind != Kind::Sde => "paths",
        _ => return Ok(()),
    };
    Err(Error::bad_input(format!("{} has no {export}", kind.noun())).at(&Place::on_command_line(format!("--{export}"))))
}

fn solve_record(asked: &Realisation, outputs: Vec<(String, f64)>, size: records::Size, seconds: f64) -> Solve {
    records::solve(outputs, size, asked.term.as_ref().map(Term::to_string), asked.sample, seconds)
}
