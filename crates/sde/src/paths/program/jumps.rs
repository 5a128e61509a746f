//! The kernels and the rows of paths that jump.

use rungs_formula::{Kernel, Registers};

use crate::jump::MAX_JUMPS;
use crate::paths::grid::TimeGrid;
use crate::{Error, ErrorKind, Site};

/// What a [`Program`](super::Program) has in place of its steps, if paths jump.
#[derive(Debug)]
pub(crate) struct JumpProgram {
    /// The fine path, and then any coarse one.
    pub paths: Vec<JumpingPath>,
    pub processes: Vec<Process>,
    /// The processes that are stratified.
    pub rare: Vec<usize>,
    /// For each Brownian motion, the row of the normal that gives its value at the first jump.
    pub first_splits: Vec<usize>,
}

/// The rows that the paths of a sample share for one jump process.
#[derive(Debug)]
pub(crate) struct Process {
    pub name: String,
    /// For each mark, the row of its normal and the input of a sensitivity analysis that it belongs to.
    pub marks: Vec<(usize, usize)>,
    /// For each of the first few jumps, the rows of the normals of its clock and then of its marks.
    pub leading: Vec<Vec<usize>>,
}

/// The kernels and the rows of a fine or a coarse path.
#[derive(Debug)]
pub(crate) struct JumpingPath {
    /// For each of its steps within a coarse one, the kernel that takes in that step's noise.
    pub open: Vec<Kernel>,
    /// To the next jump or the end of the step; and the same in the last step. The scalars are its fine nodes' times.
    pub advance: [Kernel; 2],
    pub jump: Kernel,
    /// Adds to the results after the first stratum, and after any other.
    pub finish: [Kernel; 2],
    pub now: usize,
    /// 1 plus the process that jumps now, or 0.
    pub due: usize,
    /// 1 plus a process whose rate was bad, and that rate; or minus that, for one that jumped too often; or 0.
    pub fault: [usize; 2],
    /// The chance of the stratum.
    pub weight: usize,
    pub clocks: Vec<ClockRows>,
    /// For each Brownian motion, the normal that gives its value at the next jump.
    pub splits: Vec<usize>,
    /// For each fine step in its own, the normals of what happens within it.
    pub inner: Vec<Vec<usize>>,
}

/// One process on one path.
#[derive(Debug)]
pub(crate) struct ClockRows {
    pub left: usize,
    /// The integral of the rate so far, and over the whole of the first stratum.
    pub spent: usize,
    pub spent_quietly: usize,
    pub count: usize,
}

impl JumpProgram {
    pub(super) fn kernels(&self) -> impl Iterator<Item = &Kernel> {
        self.paths.iter().flat_map(|it| it.open.iter().chain(&it.advance).chain([&it.jump]).chain(&it.finish))
    }

    /// The work of one sample's steps in one stratum, if nothing jumps.
    pub fn quiet_work(&self, grid: &TimeGrid, lanes: usize) -> f64 {
        let of_path = |path: &JumpingPath| -> f64 {
            path.open.iter().map(|open| open.work(lanes, 8) + path.advance[0].work(lanes, 8)).sum()
        };
        self.paths.iter().map(of_path).sum::<f64>() * (grid.steps() / grid.span(0)) as f64 / lanes as f64
    }

    /// The integral of each process's rate along the fine path in a lane that has run.
    pub fn spent(&self, registers: &Registers<f64>, lane: usize) -> impl Iterator<Item = f64> {
        self.paths[0].clocks.iter().map(move |clock| registers.row(clock.spent, lane + 1)[lane])
    }

    /// The error for a lane whose jumps have gone wrong by `time`, if they have.
    pub(super) fn fault(&self, registers: &Registers<f64>, lane: usize, time: f64) -> Option<Error> {
        let mut faults = self.paths.iter().map(|path| path.fault.map(|row| registers.row(row, lane + 1)[lane]));
        let [process, value] = faults.find(|[process, _]| *process != 0.0)?;
        let site = Site::JumpRate(self.processes[process.abs() as usize - 1].name.clone());
        let too_many = ErrorKind::TooManyJumps { limit: MAX_JUMPS, time };
        Some(Error::new(site, if process > 0.0 { ErrorKind::JumpRate { value, time } } else { too_many }))
    }
}
