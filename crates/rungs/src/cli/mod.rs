//! The commands. Each takes its arguments and returns an [`Outcome`], which alone writes to stdout.

mod args;
mod basis;
mod check;
mod checkpoint;
mod examples;
mod folder;
mod init;
mod interrupt;
mod job;
mod matrix;
mod outcome;
mod part;
mod paths;
mod plan;
mod progress;
mod ranks;
mod record;
mod report;
mod run;
mod scenario;
mod served;
mod shell;
mod solve;
mod solvers;
mod summary;
mod table;
mod tooling;

use std::process::ExitCode;

use clap::Parser;
use rungs::{Error, Result};
use rungs_report::numbers;

use args::{Cli, Command};
use outcome::Outcome;
use ranks::{Launch, Rank};

pub fn main() -> ExitCode {
    let launch = Launch::detect();
    match Cli::try_parse() {
        Ok(cli) if let Some(launch) = launch => launch.run(&cli, |rank| execute(&cli, rank)),
        Ok(cli) => execute(&cli, Rank::ALONE).unwrap_or_else(Outcome::from).print(cli.common.json),
        Err(_) if launch.is_some_and(|launch| launch.rank > 0) => ExitCode::SUCCESS,
        Err(error) if error.use_stderr() && std::env::args_os().any(|argument| argument == "--json") => {
            Outcome::from(Error::bad_input(error.to_string().trim_start_matches("error: ").trim_end())).print(true)
        }
        Err(error) => error.exit(),
    }
}

fn execute(cli: &Cli, rank: Rank<'_>) -> Result<Outcome> {
    let common = &cli.common;
    let threads = common.threads.map(usize::from).or(rank.threads);
    let pool = rayon::ThreadPoolBuilder::new().num_threads(threads.unwrap_or(0)).build_global();
    pool.map_err(|error| Error::failed(format!("cannot start the threads: {error}")).with_help("try fewer --threads"))?;
    match &cli.command {
        Command::Run(args) => run::execute(args, common, rank),
        Command::Solve(args) => solve::execute(args, common),
        Command::Check(args) => check::execute(args, common),
        Command::Solvers(args) => solvers::execute(args, common),
        Command::Plan(args) => plan::execute(args, common),
        Command::Report(args) => report::execute(args, common),
        Command::Init(args) => init::execute(args, common),
        Command::Schema => Ok(tooling::schema()),
        Command::Completions(args) => Ok(tooling::completions(args)),
    }
}
