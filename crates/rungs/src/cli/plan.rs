//! `rungs plan`: what each method would take, from a short pilot.

use indicatif::DecimalBytes;
use rungs::estimator::{Criterion, Forecast, HierarchyKind, Plan, Schedule, Settings, Stop, Tolerance};
use rungs::{Error, Result, with_model};
use rungs_pde::ReducedHierarchy;
use serde_json::{Value, json};

use super::args::{Common, PlanArgs};
use super::job::Job;
use super::numbers::{self, UNKNOWN, brief};
use super::outcome::Outcome;
use super::{record, summary, table};

/// The most grids in a row of the table. A multi-index run has dozens.
const MOST_LISTED: usize = 8;
const BIAS_UNKNOWN: &str = "the pilot could not bound the grid error, so a run will take more than is forecast";

pub fn execute(args: &PlanArgs, common: &Common) -> Result<Outcome> {
    let tolerances = args.tolerance.iter().map(|text| tolerance(text)).collect::<Result<Vec<_>>>()?;
    let mut job = Job::open(&args.study, common)?;
    let plan = match with_model!(job.study.equation(), model => job.sample(model, |run| run.plan(&tolerances))) {
        Some(plan) => plan?,
        None => {
            let grids = job.study.hierarchy()?;
            let mut plan = job.sample(&grids, |estimator| estimator.plan(&tolerances))?;
            ReducedHierarchy::extend_plan(&grids, job.study.settings(), &mut plan);
            plan
        }
    };
    let mut warnings = job.warnings(plan.stop.as_ref(), &plan.warnings);
    warnings.extend((!plan.bias_known).then(|| BIAS_UNKNOWN.to_owned()));

    let settings = job.study.settings();
    let entry = |forecast| entry(forecast, summary::unit(&job.study));
    let body = json!({
        "forecasts": plan.forecasts.iter().map(entry).collect::<Value>(),
        "max_seconds": settings.max_seconds,
        "affordable": plan.affordable.iter().map(entry).collect::<Value>(),
        "bias_known": plan.bias_known,
        "threads": plan.workers,
        "work": plan.work,
        "seconds": plan.seconds,
    });
    let (text, document) = (describe(&plan, settings), record::document(&job.study, body, &warnings));
    job.folder.write_json("plan.json", &document);
    let interrupted = plan.stop == Some(Stop::Interrupted);
    Ok(job.finish(text + &summary::warnings(&warnings), document).stopped_short(interrupted))
}

fn tolerance(text: &str) -> Result<Tolerance> {
    let positive = |text: &str| text.trim().parse::<f64>().ok().filter(|x| x.is_finite() && *x > 0.0);
    let tolerance = match text.trim().strip_suffix('%') {
        Some(percent) => positive(percent).map(|percent| Tolerance::Relative(percent / 100.0)),
        None => positive(text).map(Tolerance::Absolute),
    };
    tolerance.ok_or_else(|| {
        Error::bad_input(format!("--tolerance takes positive numbers or percentages, but has `{text}`"))
            .with_help("write, for example, --tolerance 0.01,0.001 or --tolerance 1%,0.1%")
    })
}

fn entry(forecast: &Forecast, unit: &str) -> Value {
    let (size, relative) = match forecast.tolerance {
        Tolerance::Absolute(size) => (Some(size), false),
        Tolerance::Relative(share) => (Some(share), true),
        _ => (None, false),
    };
    let schedule = forecast.schedule.as_ref().ok();
    let levels = schedule.into_iter().flat_map(|schedule| &schedule.levels).map(|level| {
        // Adaptive steps are nominal here: to know the real ones, a level must be run.
        let counts = level.term.fine().counts();
        let size = if unit == "cells" { json!(counts) } else { json!(counts[0]) };
        json!({ "term": level.term.to_string(), unit: size, "samples": level.samples as u64, "work": level.work })
    });
    json!({
        "method": forecast.method.name(),
        "hierarchy": forecast.hierarchy.map(HierarchyKind::name),
        "tolerance": size,
        "relative": relative,
        "factor": forecast.factor,
        "obstacle": forecast.schedule.as_ref().err().map(Stop::to_string),
        "levels": levels.collect::<Value>(),
        "split": schedule.map(|schedule| schedule.split),
        "work": schedule.map(|schedule| schedule.work),
        "seconds": schedule.map(|schedule| schedule.seconds),
        "memory": schedule.map(|schedule| schedule.bytes),
    })
}

fn describe(plan: &Plan, settings: &Settings) -> String {
    let threads = if plan.workers == 1 { "1 thread".to_owned() } else { format!("{} threads", plan.workers) };
    let mut text = format!("Forecasts for {threads}, from a pilot of {}.\n", numbers::duration(plan.seconds));
    let key = if settings.criterion == Criterion::Rmse { "rmse" } else { "tolerance" };
    for forecasts in plan.forecasts.chunk_by(|a, b| a.tolerance == b.tolerance) {
        text += &format!("\nAt {key} {}:\n{}", asked(&forecasts[0]), render(forecasts, None));
    }
    if let Some(seconds) = settings.max_seconds.map(numbers::duration) {
        text += &match &plan.affordable[..] {
            [] => format!("\nNo method can bound its error in {seconds}.\n"),
            forecasts => format!("\nWhat {seconds} buys:\n{}", render(forecasts, Some(key))),
        };
    }
    text + "\nθ is the share of the tolerance that is left for statistical error.\n"
}

fn asked(forecast: &Forecast) -> String {
    match forecast.tolerance {
        Tolerance::Absolute(size) => brief(size, 3),
        Tolerance::Relative(share) => format!("{}%", brief(100.0 * share, 3)),
        _ => format!("{} × each output's own", brief(forecast.factor, 2)),
    }
}

/// A row for each method, with a column for its tolerance if that has a title.
fn render(forecasts: &[Forecast], tolerance: Option<&str>) -> String {
    let mut rows = vec![table::header(&["method", "hierarchy", "time", "memory", "θ", "samples on each grid"])];
    for forecast in forecasts {
        let mut row = table::header(&[forecast.method.name(), forecast.hierarchy.map_or(UNKNOWN, HierarchyKind::name)]);
        row.extend(match &forecast.schedule {
            Ok(schedule) => cells(schedule),
            Err(stop) => [UNKNOWN.into(), UNKNOWN.into(), UNKNOWN.into(), stop.to_string()],
        });
        rows.push(row);
    }
    let Some(title) = tolerance else { return table::render("<<>>><", &rows) };
    for (row, cell) in rows.iter_mut().zip([title.to_owned()].into_iter().chain(forecasts.iter().map(asked))) {
        row.insert(2, cell);
    }
    table::render("<<>>>><", &rows)
}

fn cells(schedule: &Schedule) -> [String; 4] {
    let left_out = schedule.levels.len().saturating_sub(MOST_LISTED);
    let levels = schedule.levels.iter().take(MOST_LISTED).map(|level| {
        let cells = level.term.fine().counts();
        let grid = match *cells {
            _ if level.term.fine().basis().is_some() => "basis".to_owned(),
            [x, y] if x == y => format!("{x}²"),
            [x, y, z] if x == y && y == z => format!("{x}³"),
            _ => numbers::grid(cells),
        };
        format!("{grid}: {}", brief(level.samples, 2))
    });
    [
        numbers::duration(schedule.seconds),
        DecimalBytes(schedule.bytes as u64).to_string(),
        format!("{:.2}", schedule.split),
        levels.chain((left_out > 0).then(|| format!("and {left_out} more"))).collect::<Vec<_>>().join(", "),
    ]
}
