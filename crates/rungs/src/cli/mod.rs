//! The `rungs` command. It parses the arguments, makes one call to the library, and prints the [`Reply`].

mod args;
mod examples;
mod init;
mod interrupt;
mod progress;
mod reply;

use std::ffi::OsString;
use std::io::Write;
use std::path::Path;
use std::time::Instant;

use clap::{CommandFactory, Parser};
use serde::Serialize;
use serde_json::json;

use crate::records::FORMAT;
use crate::{Error, Event, Launch, Options, Outcome, Rank, Realisation, Result, SampleRequest, Study};
use args::{Cli, Command, StudyArgs};
use progress::ProgressDisplay;
use reply::Reply;

/// Runs the command on `arguments`, of which the first is its name, and returns its exit status.
///
/// It takes over the process's signals and its global rayon pool, so a process calls it once, and then exits.
pub fn command(arguments: &[OsString]) -> u8 {
    // The arguments are read as typed, since the launch also decides who reports an error in them.
    let has_flag = |flag: &str| arguments.iter().any(|argument| argument == flag);
    let launch = Launch::detect().filter(|_| !has_flag("--no-mpi"));
    match Cli::try_parse_from(arguments) {
        Ok(cli)
            if let Some(launch) =
                launch.filter(|launch| launch.ranks > 1 || matches!(cli.command, Command::Run(_))) =>
        {
            execute_as_rank(&cli, launch)
        }
        Ok(cli) => execute(&cli, Rank::ALONE).unwrap_or_else(Reply::from).print(cli.common.json),
        Err(_) if launch.is_some_and(|launch| launch.rank > 0) => 0,
        Err(error) if error.use_stderr() && has_flag("--json") => {
            Reply::from(Error::bad_input(error.to_string().trim_start_matches("error: ").trim_end())).print(true)
        }
        Err(error) => {
            let _ = error.print().and_then(|()| std::io::stdout().flush());
            error.exit_code() as u8
        }
    }
}

/// Rank 0 alone prints, and its exit status is the job's.
fn execute_as_rank(cli: &Cli, launch: Launch) -> u8 {
    let joined = match cli.command {
        Command::Run(_) => launch.join(interrupt::flag(), |rank| match execute(cli, rank) {
            reply if rank.is_leader() => Ok(reply.unwrap_or_else(Reply::from).print(cli.common.json)),
            reply => reply.map(|_| 0),
        }),
        _ => {
            Err(Error::bad_input(format!("only `rungs run` can use several ranks, and {} were started", launch.ranks)))
        }
    };
    match joined {
        Ok(status) => status,
        // A launcher kills all ranks as soon as one fails, and rank 0 may not have spoken by then.
        Err(_) if launch.rank > 0 => 0,
        Err(error) => {
            let help = "if each process is meant to work by itself, in a folder of its own, add --no-mpi";
            Reply::from(error.with_help(help)).print(cli.common.json)
        }
    }
}

fn execute(cli: &Cli, rank: Rank) -> Result<Reply> {
    let common = &cli.common;
    let threads = common.threads.map(usize::from).or(rank.threads());
    let pool = rayon::ThreadPoolBuilder::new().num_threads(threads.unwrap_or(0)).build_global();
    pool.map_err(|error| Error::failed(format!("cannot start the threads: {error}")).with_help("try fewer --threads"))?;
    let cancel = || interrupt::watch(!rank.is_leader());
    match &cli.command {
        Command::Run(args) => on_study(&args.study, cli, rank, |study, mut options| {
            options = args.checkpoint_seconds.into_iter().fold(options, Options::checkpoint_interval);
            options = if args.resume { options.resume() } else { options };
            options = if args.restart { options.restart() } else { options };
            study.run_on_rank(rank, &options.cancel(cancel()?))
        }),
        Command::Solve(args) => on_study(&args.study, cli, rank, |study, options| {
            let mut asked = Realisation::default();
            (asked.sample, asked.size, asked.term) = (args.sample, args.cells.clone(), args.term.clone());
            (asked.paths, asked.matrix) = (args.paths, args.matrix.clone());
            study.solve(&asked, &options)
        }),
        Command::Sample { study, samples, cells, fields } => on_study(study, cli, rank, |study, options| {
            let mut asked = SampleRequest::new(*samples);
            (asked.size, asked.fields) = (cells.clone(), *fields);
            study.sample(&asked, &options.cancel(cancel()?))
        }),
        Command::Sensitivity { study, tolerance } => {
            on_study(study, cli, rank, |study, options| study.sensitivity(*tolerance, &options.cancel(cancel()?)))
        }
        Command::Fit { study } => on_study(study, cli, rank, |study, options| study.fit(&options.cancel(cancel()?))),
        Command::Check { study, levels, samples } => on_study(study, cli, rank, |study, options| {
            study.check(levels.map(usize::from), *samples, &options.cancel(cancel()?))
        }),
        Command::Solvers { study, cells, max_seconds } => on_study(study, cli, rank, |study, options| {
            study.compare_solvers(cells.as_deref().unwrap_or(&[]), *max_seconds, &options.cancel(cancel()?))
        }),
        Command::Plan { study, tolerance } => {
            on_study(study, cli, rank, |study, options| study.plan(tolerance, &options.cancel(cancel()?)))
        }
        Command::Report { path } => {
            let report = crate::write_report(path, common.out.as_deref())?;
            let json = json!({ "format": FORMAT, "file": report.file.to_string_lossy(), "warnings": report.omissions });
            Ok(Reply::new(report.summary, json).with_warnings(report.omissions))
        }
        Command::Init { template, force } => {
            init::write(*template, common.out.as_deref().unwrap_or(Path::new("")), *force)
        }
        Command::Schema => {
            Ok(Reply::new(Study::SCHEMA.to_owned(), serde_json::from_str(Study::SCHEMA).expect("the schema is JSON")))
        }
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(*shell, &mut Cli::command(), "rungs", &mut script);
            let script = String::from_utf8_lossy(&script).into_owned();
            let json = json!({ "format": FORMAT, "shell": shell.to_string(), "script": script });
            Ok(Reply::new(script, json))
        }
    }
}

/// Loads the study, and makes `call` with options that name the output folder and show the progress.
fn on_study<T: Serialize>(
    args: &StudyArgs,
    cli @ Cli { common, .. }: &Cli,
    rank: Rank,
    call: impl FnOnce(&Study, Options) -> Result<Outcome<T>>,
) -> Result<Reply> {
    let start = Instant::now();
    let study = match cli.command {
        Command::Solve(_) => Study::load_with(&args.path, &args.set),
        _ => Study::load_in_time(&args.path, &args.set, start),
    }?;
    let usual_folder = Path::new("results").join(args.path.file_stem().unwrap_or("study".as_ref()));
    let display = ProgressDisplay::new(common.quiet || !rank.is_leader());
    let show = |event: Event<'_>| display.show(event);
    let options = Options::new().out(common.out.clone().unwrap_or(usual_folder)).progress(&show).whole_process(start);
    call(&study, options).map(Reply::from)
}
