//! What launchers put in the environment of the processes that they start.

use super::Launch;

/// The variables in which a launcher gives the number of ranks and this one's.
type Variables = [&'static str; 2];

const OPEN_MPI: Variables = ["OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"];
const MVAPICH: Variables = ["MV2_COMM_WORLD_SIZE", "MV2_COMM_WORLD_RANK"];
/// Set by MPICH's Hydra, and by Slurm and PALS in some of their modes.
const PMI: Variables = ["PMI_SIZE", "PMI_RANK"];
const SLURM: Variables = ["SLURM_STEP_NUM_TASKS", "SLURM_PROCID"];

/// The launch that an environment tells of. `number` gives a variable's value.
pub(super) fn detect(number: &dyn Fn(&str) -> Option<usize>, is_task_without_terminal: fn() -> bool) -> Option<Launch> {
    let counted =
        |[ranks, rank]: Variables| Some(Launch { ranks: number(ranks)?, rank: number(rank)?, is_counted: true });
    // `srun --pty bash` gives its first task a terminal, and what is typed there runs once, whatever the step's size. An
    // `srun` that is typed there hands the variable on to tasks which have no terminal.
    let in_shell = number("SLURM_PTY_PORT").is_some()
        && number(SLURM[1]).is_none_or(|rank| rank == 0)
        && !is_task_without_terminal();
    let by_hydra = number("MPI_LOCALNRANKS").is_some();
    let by_slurm = |variables| counted(variables).filter(|_| !in_shell);
    let launch = (counted(OPEN_MPI).or_else(|| counted(MVAPICH)))
        .or_else(|| if by_hydra { counted(PMI) } else { by_slurm(PMI) })
        .or_else(|| by_slurm(SLURM));
    match (launch, number("PALS_RANKID").filter(|_| !in_shell)) {
        (Some(launch), _) => (launch.ranks > 1).then_some(launch),
        // PALS counts only the ranks on this machine. If that is one, rank 0 can learn of others only by starting MPI.
        (None, Some(rank)) => {
            let ranks = number("PALS_LOCAL_SIZE").unwrap_or(1).max(rank.saturating_add(1));
            (ranks > 1 || cfg!(feature = "mpi")).then_some(Launch { ranks, rank, is_counted: false })
        }
        (None, None) => None,
    }
}

/// Whether this process is, or descends from, a task that Slurm has started with no terminal.
pub(super) fn is_task_without_terminal() -> bool {
    // The name, the parent and the terminal.
    let status = |process: u32| {
        let line = std::fs::read_to_string(format!("/proc/{process}/stat")).ok()?;
        let (name, rest) = line.split_once('(')?.1.rsplit_once(") ")?;
        let field = |at: usize| rest.split(' ').nth(at)?.parse::<u32>().ok();
        Some((name.to_owned(), field(1)?, field(4)?))
    };
    let ancestors: Vec<_> =
        std::iter::successors(status(std::process::id()), |(_, parent, _)| status(*parent)).take(64).collect();
    ancestors.windows(2).find(|pair| pair[1].0 == "slurmstepd").is_some_and(|pair| pair[0].2 == 0)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn launch(environment: &str, is_task_without_terminal: fn() -> bool) -> Option<(usize, usize, bool)> {
        let number = |name: &str| {
            environment.split(' ').find_map(|pair| pair.strip_prefix(name)?.strip_prefix('=')?.parse().ok())
        };
        detect(&number, is_task_without_terminal).map(|launch| (launch.ranks, launch.rank, launch.is_counted))
    }

    #[test]
    fn each_launcher_is_known_by_its_variables() {
        for (environment, expected) in [
            ("", None),
            ("OMPI_COMM_WORLD_SIZE=1 OMPI_COMM_WORLD_RANK=0 SLURM_STEP_NUM_TASKS=4 SLURM_PROCID=0", None),
            ("MV2_COMM_WORLD_SIZE=8 MV2_COMM_WORLD_RANK=3", Some((8, 3, true))),
            ("SLURM_STEP_NUM_TASKS=4 SLURM_PROCID=0", Some((4, 0, true))),
            ("SLURM_NTASKS=4 SLURM_PROCID=0", None),
            ("PALS_RANKID=5 PALS_LOCAL_SIZE=4 PMI_SIZE=8 PMI_RANK=5", Some((8, 5, true))),
            ("PALS_RANKID=0 PALS_LOCAL_SIZE=4", Some((4, 0, false))),
            ("PALS_RANKID=5 PALS_LOCAL_SIZE=1", Some((6, 5, false))),
            ("PALS_RANKID=0 PALS_LOCAL_SIZE=1", cfg!(feature = "mpi").then_some((1, 0, false))),
        ] {
            assert_eq!(launch(environment, || true), expected, "{environment}");
        }
    }

    #[test]
    fn a_shell_inside_srun_is_no_launch_but_can_start_one() {
        let shell = "SLURM_STEP_NUM_TASKS=4 SLURM_PROCID=0 SLURM_PTY_PORT=45418";
        for (more, expected) in [
            ("", None),
            ("PMI_SIZE=4 PMI_RANK=0 PALS_RANKID=0", None),
            ("OMPI_COMM_WORLD_SIZE=2 OMPI_COMM_WORLD_RANK=0", Some((2, 0, true))),
            ("PMI_SIZE=2 PMI_RANK=0 MPI_LOCALNRANKS=2", Some((2, 0, true))),
        ] {
            assert_eq!(launch(&format!("{shell} {more}"), || false), expected, "{more}");
        }
        assert_eq!(launch(shell, || true), Some((4, 0, true)));
    }
}
