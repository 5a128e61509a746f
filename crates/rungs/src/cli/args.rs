//! The command line, as typed.

use std::path::PathBuf;
use std::time::Duration;

use clap::{Args, Parser, Subcommand, ValueHint, value_parser};

use super::examples;
use crate::estimator::{Term, Tolerance};

const AFTER_HELP: &str = "\
Examples:
  # Write a study, run it, then open results/study/report.html
  rungs init
  rungs run study.toml
  # See a command's own options and examples
  rungs run --help

Exit status: 0 done and within tolerance, 1 failed, 2 bad input, 3 stopped short of the tolerance.";

/// Error bars for flow and heat problems with uncertain coefficients, by multilevel Monte Carlo
#[derive(Debug, Parser)]
#[command(name = "rungs", version, after_help = AFTER_HELP, args_override_self = true)]
pub struct Cli {
    #[command(subcommand)]
    pub command: Command,
    #[command(flatten)]
    pub common: Common,
}

// The commands, each with its arguments. In this file a doc comment is help text.
#[derive(Debug, Subcommand)]
pub enum Command {
    /// Estimate a study's outputs to its tolerance
    #[command(after_help = examples::RUN)]
    Run(RunArgs),
    /// Solve one realisation on one grid
    #[command(after_help = examples::SOLVE)]
    Solve(SolveArgs),
    /// Draw plain samples of the inputs and outputs, for your own plots and tools
    #[command(after_help = examples::SAMPLE)]
    Sample {
        #[command(flatten)]
        study: StudyArgs,
        /// How many samples
        #[arg(long, value_name = "N", value_parser = value_parser!(u64).range(1..=1_000_000_000))]
        samples: u64,
        /// The level, as for `solve` [default: the data's grid, else one that suits the study]
        #[arg(long, visible_aliases = ["steps", "inner-samples", "level"], value_name = "NX,NY,NZ", value_parser = counts)]
        cells: Option<Counts>,
        /// Also write each sample's fields, and a ParaView collection of them
        #[arg(long)]
        fields: bool,
    },
    /// Rank the random inputs by their share of each output's variance
    #[command(after_help = examples::SENSITIVITY)]
    Sensitivity {
        #[command(flatten)]
        study: StudyArgs,
        /// The error allowed in each Sobol index [default: 0.02]
        #[arg(long, value_name = "T", allow_negative_numbers = true)]
        tolerance: Option<f64>,
    },
    /// Fit each random field's covariance to its observations
    #[command(after_help = examples::FIT)]
    Fit {
        #[command(flatten)]
        study: StudyArgs,
    },
    /// Measure how fast the levels converge, with a fixed number of samples
    #[command(after_help = examples::CHECK)]
    Check {
        #[command(flatten)]
        study: StudyArgs,
        /// How many levels [default: as many as take a few seconds]
        #[arg(long, value_name = "L", value_parser = value_parser!(u16).range(1..=64))]
        levels: Option<u16>,
        /// Samples on each level
        #[arg(long, value_name = "N", default_value_t = 200, value_parser = value_parser!(u64).range(2..=1_000_000_000))]
        samples: u64,
    },
    /// Time each linear solver over grids, and say what that means for the study
    #[command(after_help = examples::SOLVERS)]
    Solvers {
        #[command(flatten)]
        study: StudyArgs,
        /// The grids, as in 8,16,32 or 24x25x15,48x50x30 [default: up to 64³ cells, in the study's proportions]
        #[arg(long, value_name = "N,N,...", value_parser = grids)]
        cells: Option<Grids>,
        /// Skip a solve that is expected to take longer [default: 1.5, or 10 with --cells]
        #[arg(long, value_name = "S")]
        max_seconds: Option<f64>,
    },
    /// Forecast the grids, time and memory that each method would need
    #[command(after_help = examples::PLAN)]
    Plan {
        #[command(flatten)]
        study: StudyArgs,
        /// Tolerances to forecast for, as in 0.01,0.001 or 1%,0.1% [default: the study's]
        #[arg(long, value_name = "T,...", value_delimiter = ',', allow_negative_numbers = true, value_parser = tolerance)]
        tolerance: Vec<Tolerance>,
    },
    /// Draw report.html again from stored results
    #[command(after_help = examples::REPORT)]
    Report {
        /// A folder of results, or the JSON document in it whose study is to be shown
        #[arg(value_name = "DIR", value_hint = ValueHint::AnyPath)]
        path: PathBuf,
    },
    /// Write a commented study to start from
    #[command(after_help = examples::INIT)]
    Init {
        /// Which study to write, as study.toml
        #[arg(value_enum, default_value_t)]
        template: super::init::Template,
        /// Overwrite study.toml if it exists
        #[arg(long)]
        force: bool,
    },
    /// Print the JSON schema of a study, with which an editor checks and completes it
    #[command(after_help = examples::SCHEMA)]
    Schema,
    /// Print a script with which a shell completes these commands
    #[command(after_help = examples::COMPLETIONS)]
    Completions {
        /// The shell that is to run the script
        shell: clap_complete::Shell,
    },
}

// The flags that every command takes.
#[derive(Debug, Args)]
#[command(next_help_heading = "Common options")]
pub struct Common {
    /// Folder for the files written [default: results/<study name>; for report, the same folder; for init, this one]
    #[arg(long, global = true, value_name = "DIR", value_hint = ValueHint::DirPath)]
    pub out: Option<PathBuf>,
    /// Print one JSON document on stdout, and nothing else
    #[arg(long, global = true)]
    pub json: bool,
    /// Threads to use; results do not depend on it [default: one per core]
    #[arg(long, global = true, value_name = "N", value_parser = value_parser!(u16).range(1..=4096))]
    pub threads: Option<u16>,
    /// Show no progress
    #[arg(long, short, global = true)]
    pub quiet: bool,
    /// Work alone, even as one of the processes that mpirun or srun starts
    #[arg(long, global = true)]
    pub no_mpi: bool,
}

// A study and its changes.
// `--set` is not global: clap would let those after the command replace those before it, in silence.
#[derive(Debug, Args)]
pub struct StudyArgs {
    /// A study file, or a result.json, which records its study
    #[arg(value_name = "STUDY", value_hint = ValueHint::FilePath)]
    pub path: PathBuf,
    /// Change a key of the study, as in estimator.tolerance=2%; `KEY=` removes it. May be repeated
    #[arg(long, value_name = "KEY=VALUE")]
    pub set: Vec<String>,
}

// The arguments of `rungs run`.
#[derive(Debug, Args)]
pub struct RunArgs {
    #[command(flatten)]
    pub study: StudyArgs,
    /// Go on from the checkpoint in the output folder, if there is one. A tighter tolerance keeps its samples
    #[arg(long)]
    pub resume: bool,
    /// Start afresh, even if that discards the checkpoint of an unfinished run
    #[arg(long, conflicts_with = "resume")]
    pub restart: bool,
    /// Seconds between checkpoints [default: 2, or more if they are slow to write]
    #[arg(long, value_name = "S", value_parser = seconds, allow_negative_numbers = true)]
    pub checkpoint_seconds: Option<Duration>,
}

fn seconds(text: &str) -> Result<Duration, &'static str> {
    let seconds = text.parse().ok().and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    seconds.ok_or("it must be a number of seconds, 0 or more")
}

// The arguments of `rungs solve`.
#[derive(Debug, Args)]
pub struct SolveArgs {
    #[command(flatten)]
    pub study: StudyArgs,
    /// Cells along each axis, as in 32,32,32, the steps of an SDE, a scenario's inner samples, or a served model's level [default: the data's grid, else one that suits the study]
    #[arg(long, visible_aliases = ["steps", "inner-samples", "level"], value_name = "NX,NY,NZ", value_parser = counts)]
    pub cells: Option<Counts>,
    /// Which realisation of the random inputs
    #[arg(long, value_name = "N", default_value_t = 0)]
    pub sample: u64,
    /// For an SDE, how many paths to write, from that of --sample on [default: 1]
    #[arg(long, value_name = "N", value_parser = value_parser!(u64).range(1..=10_000))]
    pub paths: Option<u64>,
    /// Replay the sample as a run drew it for this term; a failed run prints the command
    #[arg(long, value_name = "T", conflicts_with = "cells")]
    pub term: Option<Term>,
    /// Also write the matrix there in Matrix Market form, and the right-hand side beside it as <name>_b.mtx
    #[arg(long, value_name = "FILE", conflicts_with = "term")]
    pub matrix: Option<PathBuf>,
}

/// The cells along each axis, or one count. As an alias it is one value to clap, and not a list of them.
type Counts = Vec<usize>;
/// A list of grids, as one value.
type Grids = Vec<Counts>;

/// "32,32,8", "32x32x8" or "[32, 32, 8]".
fn counts(text: &str) -> Result<Counts, &'static str> {
    let counts = text.trim_matches(['[', ']']).split([',', 'x', '×']).map(|count| count.trim().parse());
    counts.collect::<Result<_, _>>().map_err(|_| "it takes one whole number, or one for each axis, as in 32,32")
}

/// "8,16,32" or "24x25x15,48x50x30".
fn grids(text: &str) -> Result<Grids, &'static str> {
    let grids = text.trim_matches(['[', ']']).split(',').map(counts);
    grids.collect::<Result<_, _>>().map_err(|_| "it takes a list of grids, as in 8,16,32 or 20x10,40x20")
}

fn tolerance(text: &str) -> Result<Tolerance, &'static str> {
    let positive = |text: &str| text.trim().parse::<f64>().ok().filter(|x| x.is_finite() && *x > 0.0);
    let tolerance = match text.trim().strip_suffix('%') {
        Some(percent) => positive(percent).map(|percent| Tolerance::Relative(percent / 100.0)),
        None => positive(text).map(Tolerance::Absolute),
    };
    tolerance.ok_or("--tolerance takes positive numbers or percentages, as in 0.01,0.001 or 1%,0.1%")
}
