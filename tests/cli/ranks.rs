//! Under `mpirun`, and beside other processes.

use crate::harness::{Folder, Ran, SQUARE};

#[test]
fn ranks_that_cannot_work_together_are_refused_once() {
    let folder = Folder::with_study(SQUARE);
    let as_rank = |rank: &str, arguments: &[&str]| {
        let variables = [("OMPI_COMM_WORLD_SIZE", "2"), ("OMPI_COMM_WORLD_RANK", rank)];
        Ran::from(folder.command(arguments).envs(variables).output().unwrap())
    };
    let mut refusals = vec![(["check", "study.toml"], "only `rungs run`"), (["run", "--what"], "--what")];
    refusals.extend(cfg!(not(feature = "mpi")).then_some((["run", "study.toml"], "--features mpi")));
    for (arguments, reason) in refusals {
        as_rank("0", &arguments).exits(2).says(&[reason]);
        assert_eq!(as_rank("1", &arguments).exits(0).stderr, "");
    }
    assert!(!folder.path("results").exists());
    assert_eq!(as_rank("1", &["run", "study.toml", "--json", "--no-mpi"]).exits(0).json()["converged"], true);
}

#[test]
fn a_shell_inside_srun_runs_by_itself() {
    let folder = Folder::with_study(SQUARE);
    let solve = |more: &[(&str, &str)]| {
        let step = [("SLURM_STEP_NUM_TASKS", "4"), ("SLURM_PROCID", "0")];
        Ran::from(folder.command(&["solve", "study.toml"]).envs(step).envs(more.to_vec()).output().unwrap())
    };
    solve(&[]).exits(2).says(&["4 were started"]);
    solve(&[("SLURM_PTY_PORT", "45418")]).exits(0);
}

#[test]
fn a_run_waits_for_the_lock_of_a_process_that_is_ending() {
    let folder = Folder::with_study(SQUARE);
    folder.write("results/study/.lock", "");
    let lock = std::fs::File::open(folder.path("results/study/.lock")).unwrap();
    lock.lock().unwrap();
    std::thread::scope(|scope| {
        let run = scope.spawn(|| folder.with_sets("run", &[]));
        std::thread::sleep(std::time::Duration::from_millis(500));
        lock.unlock().unwrap();
        run.join().unwrap().exits(0);
    });
}

/// These need Open MPI's `mpirun`.
#[cfg(feature = "mpi")]
mod mpi {
    use std::fs;
    use std::os::unix::fs::MetadataExt;
    use std::os::unix::process::CommandExt;
    use std::process::Command;

    use crate::checkpoints::{RUN, kill_early, square, unbroken, under_way};
    use crate::harness::{Folder, Ran, example, without_timings};

    /// All traffic, the launcher's too, stays on loopback.
    const LOCAL: &str = "--oversubscribe --bind-to none --host localhost:8 --mca pml ob1 --mca btl self,tcp \
                         --mca btl_tcp_if_include lo --mca oob_tcp_if_include lo";

    const NOBODY: u32 = 65_534;
    const COPY: &str = "./rungs";

    /// It never runs as root. So it gets a copy of the binary, which may lie where no other user can reach it.
    fn mpirun(folder: &Folder, ranks: usize, more: &[&str]) -> Command {
        let mut command = Command::new("mpirun");
        if !folder.path(COPY).exists() {
            folder.shell(&format!("cp \"$(command -v rungs)\" {COPY}")).exits(0);
        }
        if fs::metadata(folder.path(COPY)).unwrap().uid() == 0 {
            folder.shell("chmod -R a+rwX .").exits(0);
            command.uid(NOBODY).gid(NOBODY).env("HOME", folder.path("")).env("TMPDIR", folder.path(""));
        }
        command.current_dir(folder.path("")).args(LOCAL.split_whitespace());
        command.args(["-n", &ranks.to_string(), COPY]).args(RUN).args(more);
        command
    }

    fn on_ranks(folder: &Folder, ranks: usize, more: &[&str]) -> Ran {
        mpirun(folder, ranks, more).output().unwrap().into()
    }

    #[test]
    fn any_number_of_ranks_gives_the_bits_of_threads() {
        let folder = square();
        let expected = unbroken(&folder, &[]);
        for (ranks, threads) in [(1, "--threads=2"), (2, "--threads=2"), (3, "--threads=1")] {
            assert_eq!(without_timings(on_ranks(&folder, ranks, &[threads]).exits(0).json()), expected);
            let fields = |name: &str| fs::read(folder.path(name).join("fields.vti")).unwrap();
            assert!(fields("whole") == fields("results/study"));
        }
        for name in ["thermal-block", "drift-singularity"] {
            let folder = Folder::with_study(fs::read(example(name)).unwrap());
            assert_eq!(without_timings(on_ranks(&folder, 2, &[]).exits(0).json()), unbroken(&folder, &[]), "{name}");
        }
    }

    #[test]
    fn a_checkpoint_moves_between_numbers_of_ranks() {
        let folder = square();
        let expected = unbroken(&folder, &[]);
        kill_early(&folder, &[]);
        let ran = on_ranks(&folder, 3, &["--resume"]).exits(0).says(&["Resuming from"]);
        assert_eq!(without_timings(ran.json()), expected);

        // One rank of three dies.
        let child = under_way(&folder, mpirun(&folder, 3, &[]));
        folder.shell(&format!("kill -KILL $(pgrep -n -P {})", child.id()));
        assert!(!child.wait_with_output().unwrap().status.success());
        let ran = on_ranks(&folder, 2, &["--resume"]).exits(0).says(&["Resuming from"]);
        assert_eq!(without_timings(ran.json()), expected);
    }

    #[test]
    fn a_failure_on_any_rank_ends_the_job_with_one_message() {
        let folder = square();
        let once = |ran: &Ran| assert_eq!(ran.stderr.matches("error: ").count(), 1, "{}", ran.stderr);
        for set in ["--set=pde.coefficient=3.9 + log_k", "--set=pde.coeficient=1"] {
            let alone = folder.rungs(&[&RUN[..], &[set, "--restart"]].concat()).exits(2).json();
            let ran = on_ranks(&folder, 3, &[set, "--restart"]).exits(2);
            once(&ran);
            assert_eq!(ran.json(), alone);
        }
        // A third rank reads another study, or none.
        for (odd, reason) in
            [(["study.toml", "--set=estimator.seed=1"], "`estimator.seed`"), (["absent.toml", "-q"], "absent.toml")]
        {
            let mut command = mpirun(&folder, 2, &["--restart", ":", "-n", "1", COPY, "run"]);
            once(&Ran::from(command.args(odd).output().unwrap()).exits(1).says(&["on rank 2", reason]));
        }
    }
}
