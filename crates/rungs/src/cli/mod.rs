//! The commands. Each takes its arguments and returns an [`Outcome`], which alone writes to stdout.

mod args;
mod basis;
mod check;
mod examples;
mod folder;
mod init;
mod interrupt;
mod job;
mod matrix;
mod outcome;
mod paths;
mod plan;
mod progress;
mod record;
mod report;
mod run;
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

pub fn main() -> ExitCode {
    match Cli::try_parse() {
        Ok(cli) => execute(&cli).unwrap_or_else(Outcome::from).print(cli.common.json),
        Err(error) if error.use_stderr() && std::env::args_os().any(|argument| argument == "--json") => {
            Outcome::from(Error::bad_input(error.to_string().trim_start_matches("error: ").trim_end())).print(true)
        }
        Err(error) => error.exit(),
    }
}

fn execute(cli: &Cli) -> Result<Outcome> {
    let common = &cli.common;
    let pool = rayon::ThreadPoolBuilder::new().num_threads(common.threads.map_or(0, usize::from)).build_global();
    pool.map_err(|error| Error::failed(format!("cannot start the threads: {error}")).with_help("try fewer --threads"))?;
    match &cli.command {
        Command::Run(args) => run::execute(args, common),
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
