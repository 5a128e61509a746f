//! Runs problems with known answers by every method and on many seeds, and judges the error bars. The subcommand
//! `drawn` varies the problem as well as the seed.
//!
//! Every run is stored as it ends, so the benchmark can be stopped, and goes on where it was.

mod cache;
mod coverage;
mod drawn;
mod experiment;
mod json_lines;
mod parallel;
mod problem;
mod statistics;
mod store;
mod tables;

use std::path::PathBuf;
use std::process::ExitCode;
use std::sync::Mutex;

use clap::{Parser, Subcommand};

use cache::BatchCache;
use experiment::{Experiment, ToleranceChoice};
use parallel::{in_parallel, workers};
use problem::Problem;
use store::RunStore;

type Result<T> = std::result::Result<T, Box<dyn std::error::Error + Send + Sync>>;

/// Counts how often the error bars of Rungs hold, on problems with known answers
#[derive(Parser)]
#[command(args_conflicts_with_subcommands = true)]
struct Arguments {
    #[command(subcommand)]
    command: Option<Command>,
    /// How many seeds, from 0
    #[arg(long, default_value = "200")]
    seeds: u64,
    /// How long a run should take: each gives a tolerance
    #[arg(long, value_delimiter = ',', default_value = "0.05,0.5")]
    seconds: Vec<f64>,
    /// Only this problem; may be repeated
    #[arg(long)]
    problem: Vec<String>,
    /// Only the regular problems, on which the width of the bars is judged
    #[arg(long)]
    regular: bool,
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
    /// Print a row for every output of every experiment, in place of the summary
    #[arg(long)]
    outputs: bool,
    /// Runs at once, each on one thread; by default one for each core
    #[arg(long)]
    workers: Option<usize>,
}

/// A calibration other than that over seeds.
#[derive(Subcommand)]
enum Command {
    Drawn(drawn::Arguments),
}

fn main() -> Result<ExitCode> {
    let arguments = Arguments::parse();
    if let Some(Command::Drawn(arguments)) = &arguments.command {
        return drawn::main(arguments);
    }
    let is_among = |names: &[String], name: &str| names.is_empty() || names.iter().any(|own| own == name);
    let (mut problems, mut stores) = (Problem::all()?, Vec::new());
    let folder = arguments.store.clone().map_or_else(|| store::default_folder(&problems), Ok)?;
    problems.retain(|problem| is_among(&arguments.problem, &problem.name) && !(arguments.regular && problem.is_hard));
    let mut experiments = Vec::new();
    for (index, problem) in problems.iter().enumerate() {
        stores.push(Mutex::new(RunStore::open(&folder, &problem.name)?));
        for method in problem.methods()?.into_iter().filter(|method| is_among(&arguments.method, method)) {
            experiments.extend(
                arguments.seconds.iter().map(|&seconds| (index, Experiment { method: method.into(), seconds })),
            );
        }
    }
    let store = |problem: usize| stores[problem].lock().expect("no run is made under this lock");

    if !arguments.stored {
        let workers = workers(arguments.workers)?;
        in_parallel(
            workers,
            experiments.iter().filter(|(index, experiment)| store(*index).choice(experiment).is_none()),
            |(index, experiment)| {
                let choice = experiment.search(&problems[*index])?;
                store(*index).add_choice(experiment, choice)
            },
        )?;
        // Seed by seed, so that all experiments have about as many runs whenever it is stopped.
        let jobs = (0..arguments.seeds).flat_map(|seed| (0..problems.len()).map(move |index| (seed, index)));
        in_parallel(workers, jobs, |(seed, index)| {
            let cache = BatchCache::default();
            for (_, experiment) in experiments.iter().filter(|(own, _)| *own == index) {
                let due = store(index).due(experiment, seed);
                if let Some(ToleranceChoice::Factor(factor)) = due {
                    let run = experiment.run(&problems[index], factor, seed, &cache)?;
                    store(index).add_run(experiment, run)?;
                }
            }
            Ok(())
        })?;
    }

    let judge = |(index, experiment): &(usize, Experiment)| {
        let store = store(*index);
        Some(coverage::Coverage::new(
            &problems[*index],
            experiment,
            store.choice(experiment)?,
            &store.runs(experiment, arguments.seeds),
        ))
    };
    let coverages: Vec<_> = experiments.iter().filter_map(judge).collect();
    if coverages.iter().all(|coverage| coverage.outputs.is_empty()) {
        return Err("there is no run to judge".into());
    }
    print!("{}", if arguments.outputs { tables::outputs(&coverages) } else { tables::summary(&coverages) });
    let (conclusion, holds) = tables::conclusion(&coverages);
    print!("{conclusion}");
    let is_short = |(index, experiment): &&(usize, Experiment)| {
        let store = store(*index);
        store.choice(experiment).is_none()
            || (0..arguments.seeds).any(|seed| matches!(store.due(experiment, seed), Some(ToleranceChoice::Factor(_))))
    };
    let short = experiments.iter().filter(is_short).count();
    println!("\nCells with fewer than {} seeds: {short}", arguments.seeds);
    Ok(if holds && short == 0 { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::coverage::{Coverage, significantly_short};

    fn problem(name: &str) -> Problem {
        Problem::all().unwrap().into_iter().find(|problem| problem.name == name).unwrap()
    }

    /// A few cheap experiments, at fixed tolerances and with no time limit, so that every machine makes the same runs.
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
        let coverages = Mutex::new(Vec::new());
        in_parallel(2, subset.into_iter(), |(name, methods, factor)| {
            let (problem, experiments) =
                (problem(name), methods.map(|it| Experiment { method: it.into(), seconds: f64::INFINITY }));
            for experiment in &experiments {
                let runs = (0..100).map(|seed| experiment.run(&problem, factor, seed, &BatchCache::default()));
                let coverage = Coverage::new(
                    &problem,
                    experiment,
                    ToleranceChoice::Factor(factor),
                    &runs.collect::<Result<Vec<_>>>()?,
                );
                coverages.lock().unwrap().push(coverage);
            }
            Ok(())
        })
        .unwrap();
        let coverages = coverages.into_inner().unwrap();
        println!("{}", tables::outputs(&coverages));
        assert!(coverages.iter().all(|coverage| coverage.converged == 100 && !coverage.outputs.is_empty()));
        assert_eq!(significantly_short(&coverages), Vec::<String>::new());
    }

    #[test]
    fn cache_changes_no_result() {
        let (problem, cache) = (problem("rod"), BatchCache::default());
        for (method, factor) in [("mlmc", 4.0), ("cmlmc", 3.0), ("mlqmc", 4.0), ("auto", 2.0)] {
            let experiment = Experiment { method: method.into(), seconds: f64::INFINITY };
            let [shared, alone] =
                [&cache, &BatchCache::default()].map(|it| experiment.run(&problem, factor, 1, it).unwrap());
            assert_eq!((shared.outputs, shared.work), (alone.outputs, alone.work));
        }
        assert!(cache.reused() > 0);
    }
}
