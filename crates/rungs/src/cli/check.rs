//! `rungs check`: the convergence table.

use rungs::estimator::{Check, HierarchyKind, Model, Settings, Term};
use rungs::{Result, with_model};

use super::args::{CheckArgs, Common};
use super::job::Job;
use super::outcome::Outcome;
use super::{basis, record, summary};

/// The counted work of a table whose length was not given: a few seconds of one core.
const DEFAULT_WORK: f64 = 4e9;
/// Three corrections are the fewest that show whether a rate is steady, and more than ten add nothing.
const DEFAULT_LEVELS: std::ops::RangeInclusive<usize> = 4..=10;

pub fn execute(args: &CheckArgs, common: &Common) -> Result<Outcome> {
    let mut job = Job::open(&args.study, common)?;
    let grids = job.study.hierarchy();
    let is_asked = job.study.settings().hierarchy == Some(HierarchyKind::ReducedBasis);
    let reduced = grids.as_ref().ok().filter(|_| is_asked).map_or(Ok(None), |grids| job.reduce(grids))?;
    let left = reduced.as_ref().map(|reduced| reduced.remaining(job.study.settings()));
    let settings = left.unwrap_or_else(|| job.study.settings().clone());
    let direct = with_model!(job.study.equation(), model => table(&job, model, settings.clone(), args));
    let check = match (direct, reduced.as_ref().filter(|reduced| reduced.has_basis())) {
        (Some(check), _) => check?,
        (_, Some(reduced)) => table(&job, reduced, settings, args)?,
        _ => table(&job, grids.as_ref().map_err(Clone::clone)?, settings, args)?,
    };
    let mut warnings = job.warnings(check.stop.as_ref(), &check.warnings);
    warnings.extend(basis::warning(reduced.as_ref()));
    warnings.extend(job.study.equation().doubts(&check.levels));

    let mut body = record::check(&job.study, &check);
    body["offline"] = reduced.as_ref().map(basis::record).into();
    let document = record::document(&job.study, body, &warnings);
    job.folder.write_json("check.json", &document);
    let text = summary::check(&job.study, &check, &warnings);
    Ok(job.finish(text, document).stopped_short(check.stop.is_some()))
}

fn table(job: &Job, model: &impl Model, settings: Settings, args: &CheckArgs) -> Result<Check> {
    let levels = args.levels.map_or_else(|| affordable_levels(model, &settings, args.samples), usize::from);
    job.sample_with(model, settings, |estimator| estimator.check(levels, args.samples))
}

pub fn affordable_levels(model: &impl Model, settings: &Settings, samples: u64) -> usize {
    // Where there is no ladder, the check itself says why.
    let ladder = model.ladder(&settings.span()).unwrap_or_default();
    let mut work = 0.0;
    let affordable = ladder.iter().take(*DEFAULT_LEVELS.end()).take_while(|&rung| {
        let cost = model.forecast(&Term::single(rung.clone()));
        work += cost.setup_work + cost.work * samples as f64;
        work <= DEFAULT_WORK
    });
    affordable.count().max(*DEFAULT_LEVELS.start()).min(ladder.len()).max(1)
}
