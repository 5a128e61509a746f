//! `rungs check`: the convergence table.

use rungs::Result;
use rungs::estimator::{Model, Settings, Span, Term};

use super::args::{CheckArgs, Common};
use super::job::Job;
use super::outcome::Outcome;
use super::{record, summary};

/// The counted work of a table whose length was not given: a few seconds of one core.
const DEFAULT_WORK: f64 = 4e9;
/// Three corrections are the fewest that show whether a rate is steady, and more than ten add nothing.
const DEFAULT_LEVELS: std::ops::RangeInclusive<usize> = 4..=10;

pub fn execute(args: &CheckArgs, common: &Common) -> Result<Outcome> {
    let mut job = Job::open(&args.study, common)?;
    let model = job.study.hierarchy();
    let levels = args.levels.map_or_else(|| affordable_levels(&model, job.study.settings(), args.samples), usize::from);
    let check = job.sample(&model, |estimator| estimator.check(levels, args.samples))?;
    let warnings = job.warnings(check.stop.as_ref(), &check.warnings);

    let document = record::document(&job.study, record::check(&job.study, &check), &warnings);
    job.folder.write_json("check.json", &document);
    Ok(job.finish(summary::check(&check, &warnings), document).stopped_short(check.stop.is_some()))
}

pub fn affordable_levels(model: &impl Model, settings: &Settings, samples: u64) -> usize {
    // Where there is no ladder, the check itself says why.
    let span = Span::new(settings.ratio, settings.coarsest.clone(), settings.finest.clone());
    let ladder = model.ladder(&span).unwrap_or_default();
    let mut work = 0.0;
    let affordable = ladder.iter().take(*DEFAULT_LEVELS.end()).take_while(|&rung| {
        let cost = model.forecast(&Term::single(rung.clone()));
        work += cost.setup_work + cost.work * samples as f64;
        work <= DEFAULT_WORK
    });
    affordable.count().max(*DEFAULT_LEVELS.start()).min(ladder.len()).max(1)
}
