//! Runs problems with known answers by every method and on many seeds, and judges the error bars.
//!
//! Every run is stored as it ends, so the benchmark can be stopped, and goes on where it was.

mod cell;
mod problem;
mod sharing;
mod store;
mod tables;
mod verdict;

use std::path::PathBuf;
use std::process::ExitCode;
use std::sync::Mutex;
use std::thread;

use clap::Parser;

use cell::{Cell, Fate};
use problem::Problem;
use sharing::Sharing;
use store::Store;

type Result<T> = std::result::Result<T, Box<dyn std::error::Error + Send + Sync>>;

#[derive(Parser)]
struct Arguments {
    /// How many seeds, from 0
    #[arg(long, default_value = "200")]
    seeds: u64,
    /// How long a run should take: each gives a tolerance
    #[arg(long, value_delimiter = ',', default_value = "0.05,0.5")]
    seconds: Vec<f64>,
    /// Only this problem; may be repeated
    #[arg(long)]
    problem: Vec<String>,
    /// Only this method; may be repeated
    #[arg(long)]
    method: Vec<String>,
    /// Where the tolerances and the runs are kept, in one file for each problem. By default a folder in
    /// target/calibration that is named for this build and the studies, so that no earlier one's runs are judged
    #[arg(long)]
    store: Option<PathBuf>,
    /// Run nothing, and judge what is stored
    #[arg(long)]
    stored: bool,
    /// Print a row for every output of every cell, in place of the summary
    #[arg(long)]
    outputs: bool,
    /// Runs at once, each on one thread; by default one for each core
    #[arg(long)]
    workers: Option<usize>,
}

fn main() -> Result<ExitCode> {
    let arguments = Arguments::parse();
    let is_among = |names: &[String], name: &str| names.is_empty() || names.iter().any(|own| own == name);
    let (mut problems, mut stores) = (Problem::all()?, Vec::new());
    let folder = arguments.store.clone().map_or_else(|| store::default_folder(&problems), Ok)?;
    problems.retain(|problem| is_among(&arguments.problem, &problem.name));
    let mut cells = Vec::new();
    for (index, problem) in problems.iter().enumerate() {
        stores.push(Mutex::new(Store::open(&folder, &problem.name)?));
        for method in problem.methods()?.into_iter().filter(|method| is_among(&arguments.method, method)) {
            cells.extend(arguments.seconds.iter().map(|&seconds| (index, Cell { method: method.into(), seconds })));
        }
    }
    let store = |problem: usize| stores[problem].lock().expect("no run is made under this lock");

    if !arguments.stored {
        let workers = arguments.workers.map_or_else(|| thread::available_parallelism().map(usize::from), Ok)?;
        in_parallel(
            workers,
            cells.iter().filter(|(index, cell)| store(*index).fate(cell).is_none()),
            |(index, cell)| {
                let fate = cell.search(&problems[*index])?;
                store(*index).add_fate(cell, fate)
            },
        )?;
        // Seed by seed, so that all cells have about as many runs whenever it is stopped.
        let jobs = (0..arguments.seeds).flat_map(|seed| (0..problems.len()).map(move |index| (seed, index)));
        in_parallel(workers, jobs, |(seed, index)| {
            let sharing = Sharing::default();
            for (_, cell) in cells.iter().filter(|(own, _)| *own == index) {
                let due = store(index).due(cell, seed);
                if let Some(Fate::Factor(factor)) = due {
                    let run = cell.run(&problems[index], factor, seed, &sharing)?;
                    store(index).add_run(cell, run)?;
                }
            }
            Ok(())
        })?;
    }

    let judge = |(index, cell): &(usize, Cell)| {
        let store = store(*index);
        Some(verdict::Verdict::new(&problems[*index], cell, store.fate(cell)?, &store.runs(cell, arguments.seeds)))
    };
    let verdicts: Vec<_> = cells.iter().filter_map(judge).collect();
    if verdicts.iter().all(|verdict| verdict.outputs.is_empty()) {
        return Err("there is no run to judge".into());
    }
    print!("{}", if arguments.outputs { tables::outputs(&verdicts) } else { tables::summary(&verdicts) });
    let (conclusion, holds) = tables::conclusion(&verdicts);
    print!("{conclusion}");
    let is_short = |(index, cell): &&(usize, Cell)| {
        let store = store(*index);
        store.fate(cell).is_none()
            || (0..arguments.seeds).any(|seed| matches!(store.due(cell, seed), Some(Fate::Factor(_))))
    };
    let short = cells.iter().filter(is_short).count();
    println!("\nCells with fewer than {} seeds: {short}", arguments.seeds);
    Ok(if holds && short == 0 { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}

/// Does the jobs in order on so many threads. Each has a pool to itself, so that no run waits inside another's solve.
fn in_parallel<J>(
    workers: usize,
    jobs: impl Iterator<Item = J> + Send,
    work: impl Fn(J) -> Result<()> + Sync,
) -> Result<()> {
    let jobs = Mutex::new(jobs);
    let next = || jobs.lock().expect("no run is made under this lock").next();
    let worker = || {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(1).build()?;
        pool.install(|| std::iter::from_fn(next).try_for_each(&work))
    };
    thread::scope(|scope| {
        let threads: Vec<_> = (0..workers).map(|_| scope.spawn(worker)).collect();
        threads.into_iter().try_for_each(|thread| thread.join().expect("a run does not panic"))
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::verdict::{Verdict, significantly_short};

    fn problem(name: &str) -> Problem {
        Problem::all().unwrap().into_iter().find(|problem| problem.name == name).unwrap()
    }

    /// A few cheap cells, at fixed tolerances and with no limit on time, so that every machine makes the same runs.
    #[test]
    fn a_quick_subset_is_calibrated() {
        let subset = [
            ("rod", ["mlmc", "auto"], 8.0),
            ("rough-square", ["mlmc 1.3", "auto"], 12.0),
            ("log-variance 4", ["mlmc", "cmlmc"], 20.0),
            ("smoothness 0.25", ["mlmc", "auto"], 30.0),
            ("heated-cube", ["ml2r", "miqmc"], 10.0),
            ("heston", ["cmlmc", "auto"], 10.0),
            ("rare event", ["mlmc", "mimc"], 10.0),
        ];
        let verdicts = Mutex::new(Vec::new());
        in_parallel(2, subset.into_iter(), |(name, methods, factor)| {
            let (problem, cells) =
                (problem(name), methods.map(|it| Cell { method: it.into(), seconds: f64::INFINITY }));
            for cell in &cells {
                let runs = (0..100).map(|seed| cell.run(&problem, factor, seed, &Sharing::default()));
                let verdict = Verdict::new(&problem, cell, Fate::Factor(factor), &runs.collect::<Result<Vec<_>>>()?);
                verdicts.lock().unwrap().push(verdict);
            }
            Ok(())
        })
        .unwrap();
        let verdicts = verdicts.into_inner().unwrap();
        println!("{}", tables::outputs(&verdicts));
        assert!(verdicts.iter().all(|verdict| verdict.converged == 100 && !verdict.outputs.is_empty()));
        assert_eq!(significantly_short(&verdicts), Vec::<String>::new());
    }

    #[test]
    fn sharing_changes_no_result() {
        let (problem, sharing) = (problem("rod"), Sharing::default());
        for (method, factor) in [("mlmc", 4.0), ("cmlmc", 3.0), ("mlqmc", 4.0), ("auto", 2.0)] {
            let cell = Cell { method: method.into(), seconds: f64::INFINITY };
            let [shared, alone] = [&sharing, &Sharing::default()].map(|it| cell.run(&problem, factor, 1, it).unwrap());
            assert_eq!((shared.outputs, shared.work), (alone.outputs, alone.work));
        }
        assert!(sharing.reused() > 0);
    }
}
