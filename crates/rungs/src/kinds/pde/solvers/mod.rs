//! The comparison of linear solvers: each one's cost over grids, and what that means for the study.

mod fit;
mod timing;

use std::time::Instant;

use indexmap::IndexMap;
use rungs_halt::Alarm;
use rungs_records::{Record, SkippedGrid, Solver, SolverComparison};
use rungs_report::{Command, numbers};
use rungs_solver::Method;

use self::timing::Limits;
use super::Pde;
use crate::job::Job;
use crate::reader::{self, Definition};
use crate::{Error, Event, Options, Place, Result};

const METHODS: [(&str, Method); 6] = [
    ("auto", Method::Auto),
    ("cg", Method::Cg),
    ("gmres", Method::Gmres),
    ("direct", Method::Direct),
    ("banded", Method::Banded),
    ("dense", Method::Dense),
];
/// The pairs whose crossover is sought. `auto` is one of the others on each grid, and the times of `gmres` run parallel
/// to those of `cg`, so their crossings would be noise.
const PAIRS: [[&str; 2]; 5] =
    [["cg", "banded"], ["direct", "banded"], ["cg", "direct"], ["gmres", "direct"], ["direct", "dense"]];
/// The default grids have as many cells as cubes with these sides.
const SIDES: [f64; 10] = [2.0, 4.0, 6.0, 8.0, 12.0, 16.0, 24.0, 32.0, 48.0, 64.0];
const PILOT_SAMPLES: u64 = 48;

/// The stored comparison, and whether an interrupt or the time budget ended it.
pub fn compare(
    pde: &Pde,
    job: &mut Job,
    asked: &[Vec<usize>],
    max_seconds: Option<f64>,
) -> Result<(Record<SolverComparison>, bool)> {
    let (definition, options) = (job.definition, job.options);
    let (start, budget) = (Instant::now(), job.settings.max_seconds);
    let is_over = || options.is_over(start, budget);
    let mut grids =
        if asked.is_empty() { default_grids(&pde.default_cells()) } else { checked(pde, definition, asked)? };
    grids.sort_by_key(|cells| (cells.iter().product::<usize>(), cells.clone()));
    grids.dedup();
    let seconds = max_seconds.unwrap_or(if asked.is_empty() { 1.5 } else { 10.0 });
    let limits = Limits { seconds, bytes: job.settings.max_memory.unwrap_or(u64::MAX) };
    let one_thread =
        rayon::ThreadPoolBuilder::new().num_threads(1).build().map_err(|error| Error::failed(error.to_string()))?;
    let mut comparison = SolverComparison::default();
    comparison.solvers = METHODS.map(|(name, _)| (name.to_owned(), Solver::default())).into();
    let time_all = || time_all(pde, definition, &grids, (limits, &is_over), options, &mut comparison.solvers);
    Alarm::when(is_over, |alarm| one_thread.install(|| alarm.unless_rung(time_all))).transpose()?;
    let cancelled = is_over();
    job.spend(start.elapsed().as_secs_f64());
    if !cancelled && comparison.solvers.values().all(|solver| solver.runs.is_empty()) {
        return Err(Error::bad_input("no solver could be timed on any of these grids")
            .with_help("choose grids with --cells that have a free node and fit in memory, or raise --max-seconds"));
    }

    let mut warnings = Vec::new();
    match (!cancelled).then(|| pilot_rates(pde, job)) {
        Some(Ok((alpha, beta))) => (comparison.rates.alpha, comparison.rates.beta) = (Some(alpha), beta),
        Some(Err(why)) => warnings.push(format!("χ, η and s are unknown: {why}")),
        None => {}
    }
    for solver in comparison.solvers.values_mut() {
        let Some(exponent) = fit::exponent(&solver.runs) else { continue };
        (solver.exponent, solver.exponent_std_error) = (Some(exponent.value), exponent.std_error);
        let Some(alpha) = comparison.rates.alpha else { continue };
        let complexity = fit::complexity(pde.problem.dim(), exponent.value, alpha, comparison.rates.beta);
        (solver.chi, solver.eta) = (complexity.chi, Some(complexity.eta));
        solver.work_exponent = Some(complexity.work_exponent);
    }
    let timed = |name: &'static str| (name, &comparison.solvers[name].runs[..]);
    comparison.crossovers = PAIRS.into_iter().filter_map(|[a, b]| fit::crossover(timed(a), timed(b))).collect();

    let why =
        if options.is_cancelled() { "the comparison was interrupted" } else { "the time budget ended the comparison" };
    let record = job.store(Command::Solvers.file(), comparison, cancelled.then_some(why), warnings);
    job.folder.iter_mut().for_each(|folder| folder.write_figure("solvers.svg", rungs_report::solvers_figure(&record)));
    Ok((record, cancelled))
}

/// The cells of the grids that were asked for, if the problem can be solved on each.
fn checked(pde: &Pde, definition: &Definition, asked: &[Vec<usize>]) -> Result<Vec<Vec<usize>>> {
    let grid = |counts: &Vec<usize>| pde.problem.solve_bytes(&pde.cells(counts)).map(|_| pde.cells(counts));
    asked.iter().map(grid).collect::<std::result::Result<_, _>>().map_err(|error| {
        let typed: Vec<_> = asked.iter().map(|counts| numbers::grid(counts).replace('×', "x")).collect();
        reader::pde_error(&definition.raw, &error).at(&Place::on_command_line(format!("--cells {}", typed.join(","))))
    })
}

/// Grids in the proportions of the study's own.
fn default_grids(own: &[usize]) -> Vec<Vec<usize>> {
    let shape: Vec<_> = own.iter().map(|&n| n as f64).collect();
    let grid = |side: f64| {
        let scale = (side.powi(3) / shape.iter().product::<f64>()).powf(1.0 / shape.len() as f64);
        shape.iter().map(|n| ((n * scale).round() as usize).max(2)).collect()
    };
    SIDES.map(grid).into()
}

/// Times every solver on sample 0 of each grid, until its time is over.
fn time_all(
    pde: &Pde,
    definition: &Definition,
    grids: &[Vec<usize>],
    (limits, is_over): (Limits, &dyn Fn() -> bool),
    options: &Options,
    solvers: &mut IndexMap<String, Solver>,
) -> Result<()> {
    for cells in grids.iter().take_while(|_| !is_over()) {
        if cells.iter().product::<usize>() > 1000 {
            options.report(Event::Step(&format!("timing {} cells", numbers::grid(cells))));
        }
        let system = match limits.foresee(&pde.problem, cells, Method::Auto) {
            Ok(()) => Ok((pde.problem.linear_system(cells, definition.settings.seed, 0))
                .map_err(|error| reader::pde_error(&definition.raw, &error))?),
            Err(reason) => Err(reason),
        };
        for (solver, (_, method)) in solvers.values_mut().zip(METHODS).take_while(|_| !is_over()) {
            let admitted = limits.foresee(&pde.problem, cells, method).and(system.as_ref().map_err(String::clone));
            match admitted.and_then(|system| timing::time(system, cells.clone(), method, limits)) {
                Ok(timing) => solver.runs.push(timing),
                Err(reason) => {
                    let mut skipped = SkippedGrid::default();
                    (skipped.cells, skipped.reason) = (cells.clone(), reason);
                    solver.skipped.push(skipped);
                }
            }
        }
    }
    Ok(())
}

/// α and, if anything is random, β of the study's leading output, from a short pilot; or why they are not known.
fn pilot_rates(pde: &Pde, job: &mut Job) -> std::result::Result<(f64, Option<f64>), String> {
    let is_random = pde.problem.is_random();
    let levels = Pde::levels(job).map_err(|error| error.message().to_owned())?;
    let check = job.check(&levels[0].hierarchy(), None, if is_random { PILOT_SAMPLES } else { 2 });
    let check = check.map_err(|error| error.message().to_owned())?;
    let (_, output) = job.definition.output_order(&pde.problem.output_names());
    let (rates, name) = check.rates.get(output).zip(check.outputs.get(output)).ok_or("the study has no output")?;
    let falling = |rate: Option<f64>| {
        let unsteady = || format!("the corrections of {name} do not fall steadily in a short pilot; see `rungs check`");
        rate.filter(|rate| *rate > 0.0).ok_or_else(unsteady)
    };
    Ok((falling(rates.alpha)?, is_random.then(|| falling(rates.beta)).transpose()?))
}
