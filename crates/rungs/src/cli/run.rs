//! `rungs run`: the outputs to their tolerance.

use rungs::estimator::{Estimate, Level, Stop, Term};
use rungs::{Result, with_model};
use rungs_pde::{Hierarchy, ReducedHierarchy};

use super::args::{Common, RunArgs};
use super::job::Job;
use super::outcome::Outcome;
use super::ranks::Rank;
use super::{basis, record, summary};

/// The seconds that `sample.vti` may add to a run that was told to stop.
const PARTING_SECONDS: f64 = 0.5;

pub fn execute(args: &RunArgs, common: &Common, rank: Rank<'_>) -> Result<Outcome> {
    let mut job = Job::open_run(args, common, rank)?;
    if let Some(estimate) = with_model!(job.study.equation(), model => job.sample(model, |estimator| estimator.run())) {
        return Ok(conclude_without_fields(job, estimate?));
    }
    let model = job.study.hierarchy()?;
    let reduced = job.reduce(&model)?;
    let (estimate, warnings) = review(&job, estimate(&job, &model, reduced.as_ref())?);
    let (study, folder) = (&job.study, &mut job.folder);

    let mut body = record::run(study, &estimate);
    body["offline"] = reduced.as_ref().map(basis::record).into();
    let document = record::document(study, body, &warnings);
    folder.write_json("result.json", &document);
    folder.write("levels.csv", record::levels_csv(study, &estimate.levels));
    let levels = &estimate.levels;
    if let Some(statistics) =
        reduced.as_ref().map_or_else(|| model.statistics(levels), |reduced| reduced.statistics(levels))
    {
        folder.write_fields(&statistics);
    }
    if let Some(level) = level_to_show(&estimate) {
        let whole = level.term.is_reduced().then(|| Term::single(level.term.fine().whole()));
        match model.replay(whole.as_ref().unwrap_or(&level.term), study.settings().seed, 0) {
            Ok(solutions) => folder.write_sample(&solutions[0]),
            Err(error) => folder.record("sample.vti", Err(study.explain_model(&error))),
        }
    }
    folder.remove_stale_images();

    let summary = summary::run(study, &estimate, &warnings) + &basis::summary(reduced.as_ref(), estimate.work);
    Ok(job.finish(summary, document).stopped_short(!estimate.converged()))
}

/// The estimate as its model has reviewed it, and all that the user is warned of.
fn review(job: &Job, estimate: Estimate) -> (Estimate, Vec<String>) {
    let estimate = job.study.equation().review(estimate);
    let warnings = job.warnings((!estimate.converged()).then_some(&estimate.stop), &estimate.warnings);
    (estimate, warnings)
}

/// Writes the result for any model but a PDE.
fn conclude_without_fields(mut job: Job, estimate: Estimate) -> Outcome {
    let (estimate, warnings) = review(&job, estimate);
    let document = record::document(&job.study, record::run(&job.study, &estimate), &warnings);
    job.folder.write_json("result.json", &document);
    job.folder.write("levels.csv", record::levels_csv(&job.study, &estimate.levels));
    job.folder.remove_stale_images();
    let summary = summary::run(&job.study, &estimate, &warnings);
    job.finish(summary, document).stopped_short(!estimate.converged())
}

/// Runs on the basis if there is one, and else on the grids, with what any offline phase has left of the budgets.
fn estimate(job: &Job, grids: &Hierarchy, reduced: Option<&ReducedHierarchy>) -> Result<Estimate> {
    let Some(reduced) = reduced else { return job.sample(grids, |estimator| estimator.run()) };
    let left = reduced.remaining(job.study.settings());
    let estimate = if reduced.has_basis() {
        job.sample_with(reduced, left, |estimator| estimator.run())
    } else {
        job.sample_with(grids, left, |estimator| estimator.run())
    };
    Ok(reduced.charge(estimate?))
}

/// The finest level; in a hurry, the finest whose sample is soon computed again.
fn level_to_show(estimate: &Estimate) -> Option<&Level> {
    let hurried = matches!(estimate.stop, Stop::Interrupted | Stop::Time);
    let is_quick = |level: &Level| level.setup_seconds + level.seconds / level.samples as f64 <= PARTING_SECONDS;
    // Of a multi-index run's grids, the one whose coarsest axis is finest shows the most.
    let rank = |level: &&Level| (level.index.iter().min().copied(), level.index.iter().sum::<usize>());
    estimate.levels.iter().filter(|level| !hurried || is_quick(level)).max_by_key(rank).or(estimate.levels.first())
}
