//! Runs on several threads, one run to a thread.

use std::sync::Mutex;
use std::thread;

use crate::Result;

/// As many as were asked for, or else one for each core.
pub fn workers(asked: Option<usize>) -> Result<usize> {
    Ok(asked.map_or_else(|| thread::available_parallelism().map(usize::from), Ok)?)
}

/// Does the jobs in order on so many threads. Each has a pool to itself, so that no run waits inside another's solve.
pub fn in_parallel<J>(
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
