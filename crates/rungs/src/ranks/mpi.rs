//! The ranks of an MPI job, and the link between them.

use std::collections::{HashMap, VecDeque};
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::process;
use std::sync::atomic::AtomicBool;
use std::sync::{Mutex, MutexGuard};
use std::time::Duration;
use std::{env, fs, panic, thread};

use mpi::Threading;
use mpi::point_to_point::MatchedReceiveVec;
use mpi::topology::SimpleCommunicator;
use mpi::traits::{Communicator, CommunicatorCollectives, Destination, Source};
use rungs_estimator::cluster::{Follower, Leader, Link};

use super::{Launch, Rank, Role};
use crate::{Error, Result};

/// MPI counts in 32 bits, so a message goes in parts of at most so many bytes. A part's tag is 1 if it is the last.
const PART_BYTES: usize = 1 << 24;
/// The sleep while a send waits for its receiver.
const SEND_PAUSE: Duration = Duration::from_micros(20);
/// That of a Rust program that panics.
const PANIC_STATUS: i32 = 101;

impl Launch {
    pub(super) fn join_mpi<T>(self, cancel: &AtomicBool, work: impl FnOnce(Rank<'_>) -> Result<T>) -> Result<T> {
        // Dropping the universe, last of all, finalises MPI.
        let started = mpi::initialize_with_threading(Threading::Serialized);
        let (universe, threading) = started.ok_or_else(|| Error::failed("a process can start MPI only once"))?;
        let world = universe.world();
        let ranks = world.size() as usize;
        if ranks < self.ranks || (self.is_counted && ranks != self.ranks) {
            let message = format!("{} processes were started, but MPI counts {}", self.ranks, world.size());
            return Err(Error::bad_input(message)
                .with_help("use the `mpirun` of the MPI that Rungs was built with, or `srun --mpi=pmix`"));
        }
        if threading < Threading::Serialized {
            return Err(Error::failed("this MPI library does not allow threads"));
        }
        // To unwind would finalise MPI, which waits for the other ranks while they wait for this one.
        let report = panic::take_hook();
        panic::set_hook(Box::new(move |panic| {
            report(panic);
            process::exit(PANIC_STATUS);
        }));

        let (on_machine, threads) = neighbourhood(&world);
        let link = MpiLink { ranks, inbox: Mutex::default() };
        if world.rank() == 0 {
            return work(Rank { role: Role::Leader(&Leader::new(&link, cancel)), on_machine, threads });
        }
        let follower = Follower::new(&link, cancel);
        let ended = work(Rank { role: Role::Follower(&follower), on_machine, threads });
        follower.leave(&ended.as_ref().err().map(Error::to_string).unwrap_or_default());
        ended
    }
}

/// The ranks on this machine, and this rank's share of the cores that it has in common with others.
fn neighbourhood(world: &SimpleCommunicator) -> (usize, Option<usize>) {
    let machine = mpi::environment::processor_name().unwrap_or_default();
    let status = fs::read_to_string("/proc/self/status").unwrap_or_default();
    let cores = status.lines().find(|line| line.starts_with("Cpus_allowed_list")).unwrap_or_default();
    let own = [machine.as_str(), cores].map(|text| BuildHasherDefault::<DefaultHasher>::default().hash_one(text));
    let mut all = vec![0_u64; own.len() * world.size() as usize];
    world.all_gather_into(&own[..], &mut all[..]);
    let sharing = |parts: usize| all.chunks(own.len()).filter(|other| other[..parts] == own[..parts]).count();
    let threads = thread::available_parallelism().map(|cores| (cores.get() / sharing(2)).max(1));
    (sharing(1), threads.ok().filter(|_| env::var_os("RAYON_NUM_THREADS").is_none()))
}

/// The link between ranks, over MPI's world communicator.
struct MpiLink {
    ranks: usize,
    /// Its lock also keeps two threads from calling MPI at once.
    inbox: Mutex<Inbox>,
}

/// The messages that have come from other ranks: the whole ones in order, and those of which parts are still to come.
#[derive(Default)]
struct Inbox {
    whole: VecDeque<(usize, Vec<u8>)>,
    begun: HashMap<usize, Vec<u8>>,
}

impl MpiLink {
    fn inbox(&self) -> MutexGuard<'_, Inbox> {
        self.inbox.lock().expect("a panic ends the process")
    }
}

impl Inbox {
    /// Takes in a part, if one has come.
    fn fetch(&mut self) -> bool {
        let world = SimpleCommunicator::world();
        // A probe that finds nothing is what lets Open MPI take in what has arrived.
        let probe = || world.any_process().immediate_matched_probe();
        let Some(matched) = probe().or_else(probe) else { return false };
        let (mut bytes, status) = matched.matched_receive_vec::<u8>();
        let rank = status.source_rank() as usize;
        if let Some(mut begun) = self.begun.remove(&rank) {
            begun.append(&mut bytes);
            bytes = begun;
        }
        if status.tag() == 1 {
            self.whole.push_back((rank, bytes));
        } else {
            self.begun.insert(rank, bytes);
        }
        true
    }
}

impl Link for MpiLink {
    fn ranks(&self) -> usize {
        self.ranks
    }

    fn send(&self, rank: usize, message: &[u8]) {
        let (mut inbox, world) = (self.inbox(), SimpleCommunicator::world());
        let (receiver, parts) = (world.process_at_rank(rank as i32), message.len().div_ceil(PART_BYTES));
        for (number, part) in (1..).zip(message.chunks(PART_BYTES)) {
            mpi::request::scope(|scope| {
                let mut request = receiver.immediate_send_with_tag(scope, part, i32::from(number == parts));
                while let Err(pending) = request.test() {
                    request = pending;
                    // The receiver may itself be waiting to send.
                    if !inbox.fetch() {
                        thread::sleep(SEND_PAUSE);
                    }
                }
            });
        }
    }

    fn receive(&self) -> Option<(usize, Vec<u8>)> {
        let mut inbox = self.inbox();
        while inbox.whole.is_empty() && inbox.fetch() {}
        inbox.whole.pop_front()
    }
}
