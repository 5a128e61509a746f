//! Whether this process is one of several that `mpirun` or `srun` has started, and its role among them.

#[cfg(feature = "mpi")]
mod mpi;

use std::env;
use std::process::ExitCode;

use rungs::estimator::cluster::{Follower, Leader};
use rungs::{Error, Result};

use super::args::{Cli, Command};
use super::outcome::Outcome;

/// The variables in which launchers give the number of ranks and this one's: Open MPI's, MPICH's and Slurm's.
const LAUNCHERS: [(&str, &str); 3] = [
    ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
    ("PMI_SIZE", "PMI_RANK"),
    ("SLURM_STEP_NUM_TASKS", "SLURM_PROCID"),
];

#[derive(Clone, Copy)]
#[cfg_attr(not(feature = "mpi"), expect(dead_code, reason = "without MPI every process is alone"))]
pub enum Role<'a> {
    Alone,
    Leader(&'a Leader<'a>),
    Follower(&'a Follower<'a>),
}

/// A process's place in a job.
#[derive(Clone, Copy)]
pub struct Rank<'a> {
    pub role: Role<'a>,
    /// The ranks that share its machine's memory, itself included.
    pub on_machine: usize,
    /// Its share of the cores, if it must share them.
    pub threads: Option<usize>,
}

impl Rank<'_> {
    pub const ALONE: Self = Self { role: Role::Alone, on_machine: 1, threads: None };
}

/// What a launcher says of a job of several processes.
#[derive(Clone, Copy)]
pub struct Launch {
    ranks: usize,
    pub rank: usize,
}

impl Launch {
    /// It reads the arguments as typed, since it also decides who reports an error in them.
    pub fn detect() -> Option<Self> {
        let number = |name: &str| env::var(name).ok()?.parse().ok();
        let (ranks, rank) = LAUNCHERS.iter().find_map(|(ranks, rank)| number(ranks).zip(number(rank)))?;
        (ranks > 1 && env::args_os().all(|argument| argument != "--no-mpi")).then_some(Self { ranks, rank })
    }

    /// Runs the command as one rank of the job. Rank 0 alone prints, and its exit status is the job's.
    pub fn run(self, cli: &Cli, execute: impl FnOnce(Rank<'_>) -> Result<Outcome>) -> ExitCode {
        let joined = match cli.command {
            Command::Run(_) => self.join(cli.common.json, execute),
            _ => Err(Error::bad_input(format!(
                "only `rungs run` can use several ranks, and {} were started",
                self.ranks
            ))),
        };
        match joined {
            Ok(status) => status,
            // A launcher kills all ranks as soon as one fails, and rank 0 may not have spoken by then.
            Err(_) if self.rank > 0 => ExitCode::SUCCESS,
            Err(error) => {
                let help = "if each process is meant to work by itself, in a folder of its own, add --no-mpi";
                Outcome::from(error.with_help(help)).print(cli.common.json)
            }
        }
    }

    #[cfg(not(feature = "mpi"))]
    fn join(self, _json: bool, _execute: impl FnOnce(Rank<'_>) -> Result<Outcome>) -> Result<ExitCode> {
        let message = format!("{} ranks were started, but this build of Rungs has no MPI", self.ranks);
        Err(Error::bad_input(message).with_help("build it with `cargo install --locked --path . --features mpi`"))
    }
}
