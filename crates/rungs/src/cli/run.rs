//! `rungs run`: the outputs to their tolerance.

use rungs::estimator::{Estimate, Level, Stop};
use rungs::{Error, Result};

use super::args::{Common, RunArgs};
use super::job::Job;
use super::outcome::Outcome;
use super::{record, summary};

/// The seconds that `sample.vti` may add to a run that was told to stop.
const PARTING_SECONDS: f64 = 0.5;

pub fn execute(args: &RunArgs, common: &Common) -> Result<Outcome> {
    if args.resume {
        return Err(Error::unavailable("`--resume`"));
    }
    let mut job = Job::open(&args.study, common)?;
    let model = job.study.hierarchy();
    let estimate = job.sample(&model, |estimator| estimator.run())?;
    let warnings = job.warnings((!estimate.converged()).then_some(&estimate.stop), &estimate.warnings);
    let (study, folder) = (&job.study, &mut job.folder);

    let document = record::document(study, record::run(study, &estimate), &warnings);
    folder.write_json("result.json", &document);
    folder.write("levels.csv", record::levels_csv(&estimate.levels, &study.problem().output_names()));
    if let Some(statistics) = model.statistics(&estimate.levels) {
        folder.write_fields(&statistics);
    }
    if let Some(level) = level_to_show(&estimate) {
        match model.replay(&level.term, study.settings().seed, 0) {
            Ok(solutions) => folder.write_sample(&solutions[0]),
            Err(error) => folder.record("sample.vti", Err(study.explain_model(&error))),
        }
    }
    folder.remove_if_stale("fields.vti");
    folder.remove_if_stale("sample.vti");

    let summary = summary::run(study, &estimate, &warnings);
    Ok(job.finish(summary, document).stopped_short(!estimate.converged()))
}

/// The finest level; in a hurry, the finest whose sample is soon computed again.
fn level_to_show(estimate: &Estimate) -> Option<&Level> {
    let hurried = matches!(estimate.stop, Stop::Interrupted | Stop::Time);
    let is_quick = |level: &Level| level.setup_seconds + level.seconds / level.samples as f64 <= PARTING_SECONDS;
    estimate.levels.iter().rfind(|level| !hurried || is_quick(level)).or(estimate.levels.first())
}
