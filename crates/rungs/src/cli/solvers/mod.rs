//! `rungs solvers`: each linear solver's cost over grids, and what it means for the study.

mod fit;
mod text;
mod timing;

use std::io;
use std::sync::atomic::Ordering;

use rungs::{Error, Place, Result, Study};
use rungs_solver::Method;
use serde_json::{Value, json};

use super::args::{Common, SolversArgs};
use super::job::Job;
use super::outcome::{Outcome, note};
use super::{check, interrupt, numbers, record, solve, summary};
use fit::{Complexity, Exponent};
use timing::{Limits, Run};

const METHODS: [(&str, Method); 6] = [
    ("auto", Method::Auto),
    ("cg", Method::Cg),
    ("gmres", Method::Gmres),
    ("direct", Method::Direct),
    ("banded", Method::Banded),
    ("dense", Method::Dense),
];
/// The default grids have as many cells as cubes with these sides.
const SIDES: [f64; 10] = [2.0, 4.0, 6.0, 8.0, 12.0, 16.0, 24.0, 32.0, 48.0, 64.0];
const PILOT_SAMPLES: u64 = 48;

struct Solver {
    name: &'static str,
    runs: Vec<Run>,
    skipped: Vec<(Vec<usize>, String)>,
    exponent: Option<Exponent>,
    complexity: Option<Complexity>,
}

/// The rates of the study's leading output.
struct Orders {
    output: String,
    alpha: f64,
    beta: Option<f64>,
}

pub fn execute(args: &SolversArgs, common: &Common) -> Result<Outcome> {
    let mut job = Job::open(&args.study, common)?;
    let (study, dim) = (&job.study, job.study.problem()?.dim());
    let grids = match &args.cells {
        Some(text) => parse_grids(text, study)?,
        None => default_grids(&study.default_cells()?),
    };
    let seconds = args.max_seconds.unwrap_or(if args.cells.is_some() { 10.0 } else { 1.5 });
    let limits = Limits { seconds, bytes: study.settings().max_memory.unwrap_or(u64::MAX) };
    let one_thread =
        rayon::ThreadPoolBuilder::new().num_threads(1).build().map_err(|error| Error::failed(error.to_string()))?;
    let (mut solvers, interrupted) = one_thread.install(|| compare(study, &grids, limits, common.quiet))?;
    if solvers.iter().all(|solver| solver.runs.is_empty()) {
        return Err(Error::bad_input("no solver could be timed on any of these grids")
            .with_help("choose grids with --cells that have a free node and fit in memory, or raise --max-seconds"));
    }

    let mut warnings = job.warnings(interrupted.then_some("the comparison was interrupted"), &[""; 0]);
    let orders = if interrupted {
        None
    } else {
        orders(&job).map_err(|why| warnings.push(format!("χ, η and s are unknown: {why}"))).ok()
    };
    for solver in &mut solvers {
        solver.exponent = fit::exponent(&solver.runs);
        let known = solver.exponent.zip(orders.as_ref());
        solver.complexity = known.map(|(g, orders)| fit::complexity(dim, g.value, orders.alpha, orders.beta));
    }
    let document = record::document(study, body(&solvers, orders.as_ref()), &warnings);
    job.folder.write_json("solvers.json", &document);
    let figure = rungs_report::solvers_figure(&document).ok_or_else(|| io::Error::other("it could not be drawn"));
    job.folder.write("solvers.svg", figure.map(String::into_bytes));
    let text = text::summary(&solvers, &grids, orders.as_ref()) + &summary::warnings(&warnings);
    Ok(job.finish(text, document).stopped_short(interrupted))
}

/// "8,16,32" or "24x25x15,48x50x30", in order of size.
fn parse_grids(text: &str, study: &Study) -> Result<Vec<Vec<usize>>> {
    let flag = Place::on_command_line(format!("--cells {text}"));
    let grid = |text| {
        let wrong = |_| Error::bad_input("`--cells` takes a list of grids, as in 8,16,32 or 20x10,40x20");
        let cells = solve::parse_cells(text, study.problem()?.dim()).map_err(wrong)?.fine().counts().to_vec();
        study.problem()?.solve_bytes(&cells).map_err(|error| study.explain_model(&error))?;
        Ok(cells)
    };
    let grids = text.trim_matches(['[', ']']).split(',').map(grid).collect::<Result<Vec<_>>>();
    Ok(in_order(grids.map_err(|error: Error| error.at(&flag))?))
}

/// Grids in the proportions of the study's own.
fn default_grids(own: &[usize]) -> Vec<Vec<usize>> {
    let shape: Vec<_> = own.iter().map(|&n| n as f64).collect();
    let grid = |side: f64| {
        let scale = (side.powi(3) / shape.iter().product::<f64>()).powf(1.0 / shape.len() as f64);
        shape.iter().map(|n| ((n * scale).round() as usize).max(2)).collect()
    };
    in_order(SIDES.map(grid).into())
}

fn in_order(mut grids: Vec<Vec<usize>>) -> Vec<Vec<usize>> {
    grids.sort_by_key(|cells| (cells.iter().product::<usize>(), cells.clone()));
    grids.dedup();
    grids
}

/// Times every solver on sample 0 of each grid, and says whether it was interrupted.
fn compare(study: &Study, grids: &[Vec<usize>], limits: Limits, quiet: bool) -> Result<(Vec<Solver>, bool)> {
    let interrupt = interrupt::watch(false)?;
    let blank = |(name, _)| Solver { name, runs: Vec::new(), skipped: Vec::new(), exponent: None, complexity: None };
    let mut solvers = Vec::from(METHODS.map(blank));
    for cells in grids {
        if interrupt.load(Ordering::Relaxed) {
            return Ok((solvers, true));
        }
        if !quiet && cells.iter().product::<usize>() > 1000 {
            note(&format!("timing {} cells", numbers::grid(cells)));
        }
        let system = match limits.foresee(cells, Method::Auto) {
            Ok(()) => Ok(study
                .problem()?
                .linear_system(cells, study.settings().seed, 0)
                .map_err(|e| study.explain_model(&e))?),
            Err(reason) => Err(reason),
        };
        for (solver, (_, method)) in solvers.iter_mut().zip(METHODS) {
            match system.as_ref().map_err(String::clone).and_then(|system| timing::time(system, method, limits)) {
                Ok(run) => solver.runs.push(run),
                Err(reason) => solver.skipped.push((cells.clone(), reason)),
            }
        }
    }
    Ok((solvers, false))
}

/// The rates from a short pilot, or why there are none.
fn orders(job: &Job) -> std::result::Result<Orders, String> {
    let (study, model) = (&job.study, job.study.hierarchy().map_err(|error| error.message().to_owned())?);
    let is_random = study.problem().is_ok_and(|problem| problem.is_random());
    let samples = if is_random { PILOT_SAMPLES } else { 2 };
    let levels = check::affordable_levels(&model, study.settings(), samples);
    let check =
        job.sample(&model, |estimator| estimator.check(levels, samples)).map_err(|error| error.message().to_owned())?;
    let output = study.leading_output();
    let (rates, name) = check.rates.get(output).zip(check.outputs.get(output)).ok_or("the study has no output")?;
    let falling = |rate: Option<f64>| rate.filter(|rate| *rate > 0.0);
    let unsteady = || format!("the corrections of {name} do not fall steadily in a short pilot; see `rungs check`");
    let beta = if is_random { Some(falling(rates.beta).ok_or_else(unsteady)?) } else { None };
    Ok(Orders { output: name.clone(), alpha: falling(rates.alpha).ok_or_else(unsteady)?, beta })
}

/// For each pair of different methods: the faster on large grids, the slower, and the crossover. `auto` is one of the
/// others on each grid, and `gmres` runs parallel to `cg`, so their crossings would be noise.
fn races(solvers: &[Solver]) -> Vec<(&'static str, &'static str, Option<f64>)> {
    let pairs = [("cg", "banded"), ("direct", "banded"), ("cg", "direct"), ("gmres", "direct"), ("direct", "dense")];
    let runs = |name| solvers.iter().find(|solver| solver.name == name).map(|solver| &solver.runs);
    let race = |(first, second)| {
        let race = fit::race(runs(first)?, runs(second)?)?;
        Some(if race.first_wins { (first, second, race.crossover) } else { (second, first, race.crossover) })
    };
    pairs.into_iter().filter_map(race).collect()
}

fn body(solvers: &[Solver], orders: Option<&Orders>) -> Value {
    let run = |run: &Run| {
        json!({
            "cells": run.cells, "unknowns": run.unknowns, "seconds": run.seconds, "analysis_seconds": run.analysis_seconds,
            "iterations": run.iterations, "bytes": run.bytes, "route": run.route,
        })
    };
    let solver = |solver: &Solver| {
        json!({
            "exponent": solver.exponent.map(|exponent| exponent.value),
            "exponent_std_error": solver.exponent.and_then(|exponent| exponent.std_error),
            "chi": solver.complexity.and_then(|complexity| complexity.chi),
            "eta": solver.complexity.map(|complexity| complexity.eta),
            "work_exponent": solver.complexity.map(|complexity| complexity.work_exponent),
            "runs": solver.runs.iter().map(run).collect::<Value>(),
            "skipped": solver.skipped.iter().map(|(cells, why)| json!({ "cells": cells, "reason": why })).collect::<Value>(),
        })
    };
    let race = |(faster, slower, unknowns)| json!({ "faster": faster, "slower": slower, "unknowns": unknowns });
    json!({
        "solvers": solvers.iter().map(|each| (each.name, solver(each))).collect::<Value>(),
        "rates": { "alpha": orders.map(|orders| orders.alpha), "beta": orders.and_then(|orders| orders.beta) },
        "crossovers": races(solvers).into_iter().map(race).collect::<Value>(),
    })
}
