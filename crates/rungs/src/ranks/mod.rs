//! Whether this process is one of several that `mpirun` or `srun` has started, and its role among them.

mod launchers;
#[cfg(feature = "mpi")]
mod mpi;

use std::sync::atomic::AtomicBool;

use rungs_estimator::cluster::{Follower, Leader};

use crate::Result;

/// Whether a process runs alone, deals out the batches as rank 0, or evaluates those that it is dealt.
#[derive(Clone, Copy)]
#[cfg_attr(not(feature = "mpi"), expect(dead_code, reason = "without MPI every process is alone"))]
pub(crate) enum Role<'a> {
    Alone,
    Leader(&'a Leader<'a>),
    Follower(&'a Follower<'a>),
}

/// A process's place in an MPI job, for [`Study::run_on_rank`](crate::Study::run_on_rank).
#[derive(Clone, Copy)]
pub struct Rank<'a> {
    pub(crate) role: Role<'a>,
    /// The ranks that share its machine's memory, itself included.
    pub(crate) on_machine: usize,
    threads: Option<usize>,
}

impl Rank<'_> {
    /// The place of a process that works by itself.
    pub const ALONE: Self = Self { role: Role::Alone, on_machine: 1, threads: None };

    /// Whether it is the one that gets the result.
    pub fn is_leader(&self) -> bool {
        !matches!(self.role, Role::Follower(_))
    }

    /// Its share of the cores, if it has them in common with other ranks. Give its rayon pool so many threads.
    pub fn threads(&self) -> Option<usize> {
        self.threads
    }
}

/// What a launcher, such as `mpirun` or `srun`, says of a job of several processes.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Launch {
    /// The number of processes. PALS may not tell it, and it is then the least that there can be.
    pub ranks: usize,
    /// This one's number, from 0.
    pub rank: usize,
    /// Whether `ranks` is the launcher's own count.
    #[cfg_attr(not(any(test, feature = "mpi")), expect(dead_code, reason = "only MPI has a count to compare"))]
    is_counted: bool,
}

impl Launch {
    /// The job that this process is part of, if the environment tells of one that may have several processes.
    pub fn detect() -> Option<Self> {
        launchers::detect(&|name| std::env::var(name).ok()?.parse().ok(), launchers::is_task_without_terminal)
    }

    /// Starts MPI, calls `work` with this process's rank, and ends MPI. It needs the feature `mpi`.
    ///
    /// Every process calls it once, and its `work` makes one [run](crate::Study::run_on_rank) of the same study. If a
    /// follower's `work` fails before that, the leader's run fails with its error. Raising `cancel` on any rank cancels
    /// the run. From this call on, a panic ends the process, since the other ranks would wait for it for ever.
    pub fn join<T>(self, cancel: &AtomicBool, work: impl FnOnce(Rank<'_>) -> Result<T>) -> Result<T> {
        self.join_mpi(cancel, work)
    }

    #[cfg(not(feature = "mpi"))]
    fn join_mpi<T>(self, _cancel: &AtomicBool, _work: impl FnOnce(Rank<'_>) -> Result<T>) -> Result<T> {
        let message = format!("{} ranks were started, but this build of Rungs has no MPI", self.ranks);
        Err(crate::Error::bad_input(message)
            .with_help("build it with `cargo install --locked --path . --features mpi`"))
    }
}
