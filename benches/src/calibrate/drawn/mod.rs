//! The calibration over problems that are drawn at random from families with known answers.

mod budget;
mod draw;
mod families;
mod math;
mod problem;
mod report;
mod run;
mod store;

use std::path::PathBuf;
use std::process::ExitCode;
use std::sync::Mutex;

use clap::builder::PossibleValuesParser;

use self::families::FAMILIES;
use self::problem::Family;
use self::run::{METHODS, Run};
use self::store::DrawnStore;
use crate::Result;
use crate::cache::BatchCache;
use crate::parallel::{in_parallel, workers};
use crate::store::default_folder;

/// The problems of each family that are run unless told otherwise.
const PROBLEMS: u64 = 100;

/// Counts how often the error bars hold on problems that are drawn at random
#[derive(clap::Args)]
pub struct Arguments {
    /// How many problems of each family; by default 100, or with --stored all
    #[arg(long)]
    problems: Option<u64>,
    /// The number of each family's first problem
    #[arg(long, default_value = "0")]
    first: u64,
    /// Only these families
    #[arg(long, value_delimiter = ',', value_parser = PossibleValuesParser::new(FAMILIES.iter().map(|it| it.name)))]
    family: Vec<String>,
    /// Only the regular families
    #[arg(long)]
    regular: bool,
    /// Only these methods
    #[arg(long, value_delimiter = ',', value_parser = METHODS)]
    method: Vec<String>,
    /// The counted work at which a run by `auto` is ended
    #[arg(long, default_value = "2e10")]
    work: f64,
    /// The counted work at which a run by another method is ended
    #[arg(long, default_value = "2e8")]
    other_work: f64,
    /// The share of the runs by `auto` that may stop short or be ended
    #[arg(long, default_value = "0.1")]
    most_short: f64,
    /// The file in which the runs are kept, with the studies' data in a folder beside it. Of the runs that it holds,
    /// only those that a smaller budget ended are made again. By default it is in target/calibration, in a folder that
    /// is named for this build
    #[arg(long)]
    store: Option<PathBuf>,
    /// Run nothing, and judge what is stored
    #[arg(long)]
    stored: bool,
    /// Print a row for each family, with the methods other than `auto` pooled
    #[arg(long)]
    pooled: bool,
    /// Run nothing, and print a problem's study with its truth
    #[arg(long, value_name = "FAMILY:NUMBER")]
    show: Option<String>,
    /// Runs at once, each on one thread; by default one for each core
    #[arg(long)]
    workers: Option<usize>,
}

pub fn main(arguments: &Arguments) -> Result<ExitCode> {
    let path = match &arguments.store {
        Some(path) => path.clone(),
        None => default_folder(&[])?.join("drawn.jsonl"),
    };
    let data = path.with_extension("data");
    if let Some(problem) = &arguments.show {
        let (name, number) = problem.split_once(':').ok_or("name a problem as FAMILY:NUMBER")?;
        let family = FAMILIES.iter().find(|it| it.name == name).ok_or(format!("there is no family `{name}`"))?;
        print!("{}", family.study(number.parse()?, &data)?.text);
        return Ok(ExitCode::SUCCESS);
    }
    if arguments.stored && !path.exists() {
        return Err(format!("there is no {}", path.display()).into());
    }

    let is_among = |names: &[String], name: &str| names.is_empty() || names.iter().any(|own| own == name);
    let is_chosen = |it: &&Family| is_among(&arguments.family, it.name) && (it.is_regular || !arguments.regular);
    let families: Vec<_> = FAMILIES.iter().filter(is_chosen).collect();
    let methods: Vec<_> = METHODS.into_iter().filter(|method| is_among(&arguments.method, method)).collect();
    let count = arguments.problems.unwrap_or(if arguments.stored { u64::MAX } else { PROBLEMS });
    let numbers = arguments.first..arguments.first.saturating_add(count);
    let store = Mutex::new(DrawnStore::open(&path)?);
    let store = || store.lock().expect("no run is made under this lock");

    if !arguments.stored {
        // The families take turns, so that all have about as many runs whenever it is stopped.
        let jobs = numbers.clone().flat_map(|number| families.iter().map(move |family| (family, number)));
        in_parallel(workers(arguments.workers)?, jobs, |(family, number)| {
            let (problem, study, cache) = ((family.name, number), family.study(number, &data)?, BatchCache::default());
            for &method in methods.iter().filter(|method| study.has_axes || !matches!(**method, "mimc" | "miqmc")) {
                let budget = if method == "auto" { arguments.work } else { arguments.other_work };
                if store().is_due(problem, method, budget) {
                    let run = Run::new(problem, &study, method, budget, &cache);
                    store().add(run)?;
                }
            }
            Ok(())
        })?;
    }

    let is_judged = |run: &&Run| {
        numbers.contains(&run.number)
            && methods.contains(&&*run.method)
            && families.iter().any(|family| family.name == run.family)
    };
    let store = store();
    let runs: Vec<_> = store.runs().filter(is_judged).collect();
    if runs.is_empty() {
        return Err("there is no run to judge".into());
    }
    let (conclusion, holds) = report::conclusion(&runs, arguments.most_short);
    print!("{}{conclusion}", if arguments.pooled { report::by_family(&runs) } else { report::by_method(&runs) });
    Ok(if holds { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}
