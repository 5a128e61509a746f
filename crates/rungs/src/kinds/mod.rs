//! The kinds of study. Each implements [`StudyModel`] in a module of its own, and has a row in `family`.

mod external;
mod family;
mod function;
mod pde;
mod risk;
mod sde;

use std::any::Any;
use std::fmt::Debug;
use std::sync::Arc;

use rungs_analysis::Joint;
use rungs_estimator::{Check, Error as RunError, Estimate, Level, Model, Plan, Resolution, Term, Tolerance};
use rungs_records::{self as records, CovarianceFit, Kind, Record, Run, Sizer, Solve, SolverComparison};
use rungs_report::Command;

pub use self::family::Family;
pub use self::function::estimate;
use crate::advice::advice;
use crate::job::Job;
use crate::reader::{self, Definition, Node};
use crate::{Error, Place, Realisation, Result, summary};

/// Work on the joint model of a study's variants.
pub type Task<'t, T = ()> = &'t mut dyn FnMut(&mut Job, &Joint) -> Result<T>;

/// The work on a study that needs nothing but samples. A kind that is one [`Model`] has it already.
pub trait Sampling {
    /// The names of the model's outputs, without the study's statistics.
    fn outputs(&self) -> Vec<String>;

    /// The convergence table, and any warnings about what it was drawn on.
    fn check(&self, job: &mut Job, levels: Option<usize>, samples: u64) -> Result<(Check, Vec<String>)>;

    fn plan(&self, job: &mut Job, tolerances: &[Tolerance]) -> Result<Plan>;

    /// Does a task on the levels of a run.
    fn with_joint(&self, job: &mut Job, task: Task) -> Result<()>;

    /// Has plain samples drawn on one level, as a single solve has it. `draw` says for how many to write any fields.
    fn with_samples(&self, job: &mut Job, _level: &Term, draw: Task<u64>) -> Result<()> {
        self.with_joint(job, &mut |job, joint| draw(job, joint).map(drop))
    }
}

impl<M: Model + Any> Sampling for M {
    fn outputs(&self) -> Vec<String> {
        Model::outputs(self)
    }

    fn check(&self, job: &mut Job, levels: Option<usize>, samples: u64) -> Result<(Check, Vec<String>)> {
        Ok((job.check(&joint::<M>(job), levels, samples)?, Vec::new()))
    }

    fn plan(&self, job: &mut Job, tolerances: &[Tolerance]) -> Result<Plan> {
        job.plan(&joint::<M>(job), tolerances)
    }

    fn with_joint(&self, job: &mut Job, task: Task) -> Result<()> {
        task(job, &joint::<M>(job))
    }
}

/// The variants of a kind that is one [`Model`], as one.
fn joint<'a, M: Model + Any>(job: &Job<'a>) -> Joint<'a> {
    job.variants.join(job.variants.members::<M>())
}

/// A study's model (PDE, SDE, risk or served), with how to run, check, plan and solve it.
///
/// A method that samples is called on the study's own model, and finds those of its variants in the job.
pub trait StudyModel: Sampling + Any + Debug + Send + Sync {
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

    /// The same model with samples that have its outputs' laws, if its own have only their means.
    fn plain(&self) -> Option<Arc<dyn StudyModel>> {
        None
    }

    /// The model that draws the same randomness as the rest of its `family`, if this one may not.
    fn among(&self, _family: &[&dyn Any], _raw: &Node) -> Result<Option<Arc<dyn StudyModel>>> {
        Ok(None)
    }

    /// The names by which an output's formula can use the random numbers of a sample.
    fn random_numbers(&self, raw: &Node) -> Vec<String> {
        raw.named("random").iter().map(|input| input.key.name.clone()).collect()
    }

    /// The term that a realisation is computed on.
    fn level(&self, job: &Job, asked: &Realisation) -> Result<Term>;

    /// The counts that plain samples take by default, if they are not those of a single solve.
    fn size_of_samples(&self) -> Option<Vec<usize>> {
        None
    }

    /// The term whose noise a single solve on `level` takes.
    fn drawn_for(&self, _level: &Term) -> Term {
        Term::single(Resolution::new([1]))
    }

    /// The covariances of the fields that have observations, and the summary.
    fn fit(&self, job: &mut Job) -> Result<(Record<CovarianceFit>, String)> {
        Err(only_for_a_pde(self.kind(), job))
    }

    /// One realisation, and what its summary says below the values.
    fn solve(&self, job: &mut Job, realisation: &Realisation) -> Result<(Solve, String)>;

    /// The stored comparison, and whether it was cancelled.
    fn compare_solvers(
        &self,
        job: &mut Job,
        _grids: &[Vec<usize>],
        _max_seconds: Option<f64>,
    ) -> Result<(Record<SolverComparison>, bool)> {
        Err(only_for_a_pde(self.kind(), job))
    }
}

fn only_for_a_pde(kind: Kind, job: &Job) -> Error {
    let error = Error::bad_input(format!("this is for a PDE, but the study is of {}", kind.noun()));
    error.at(job.definition.raw.locate(&[kind.section()]))
}

pub fn with_sizer<T>(model: &dyn StudyModel, record: impl FnOnce(Sizer) -> T) -> T {
    record(Sizer { kind: model.kind(), count: &|resolution| model.count(resolution) })
}

/// Adds the model's doubts to an estimate, and writes its record and `levels.csv`.
fn store_run(model: &dyn StudyModel, job: &mut Job, mut estimate: Estimate) -> (Estimate, Record<Run>) {
    let doubts = model.doubts(&estimate.levels.iter().chain(&estimate.pilots).collect::<Vec<_>>());
    estimate.warn(doubts);
    let outputs = job.variants.recipe.map_or_else(|| model.outputs(), |recipe| recipe.names());
    with_sizer(model, |sizer| store_estimate(job, estimate, outputs, sizer))
}

/// Writes the record and `levels.csv` of an estimate whose model has these `outputs`.
fn store_estimate(job: &mut Job, estimate: Estimate, outputs: Vec<String>, sizer: Sizer) -> (Estimate, Record<Run>) {
    let ((mut order, leading), offline) = (job.definition.output_order(&outputs), job.offline.take());
    // The statistics of maps come last in an estimate, and its settings do not name them.
    let (raw, written) = (&job.definition.raw, job.definition.raw.named("outputs"));
    order.extend(order.len()..estimate.outputs.len());
    order.sort_by_key(|&at| {
        written.iter().position(|it| it.key.name == estimate.outputs[at].name).unwrap_or(usize::MAX)
    });
    let [asked, used] = [&job.definition.settings, &job.settings].map(|own| reader::maps::with_statistics(raw, own));
    let advice = advice(&estimate, &asked, sizer);
    let mut run = records::run(&estimate, &used, (&order, leading), sizer, offline, advice);
    (run.remarks, run.scheme_gaps) = (std::mem::take(&mut job.remarks), std::mem::take(&mut job.scheme_gaps));
    (run.history, run.calibration) = (job.history.take(), job.calibration.take());
    // No other tolerance or budget would make the chains mix.
    if run.calibration.as_ref().is_some_and(|calibration| !calibration.mixed) {
        run.advice.iter_mut().for_each(|advice| advice.remedies.clear());
    }
    for (name, (spread, percentiles)) in job.spreads.drain(..) {
        (run.outputs[&name].spread, run.outputs[&name].percentiles) = (Some(spread), percentiles);
    }
    let stop = (!estimate.is_complete()).then_some(&estimate.stop);
    let record = job.store(Command::Run.file(), run, stop, estimate.warnings.iter().map(ToString::to_string));
    if let Some(folder) = &mut job.folder {
        folder.write("levels.csv", summary::levels_csv(&record, &job.settings.names(outputs)));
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
