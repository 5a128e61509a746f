//! The random numbers of a path's jumps. Each is found by the jump's number, so no lane depends on another.

use std::f64::consts::FRAC_1_SQRT_2;

use rungs_estimator::Noise;
use rungs_formula::{Real, Registers};

use super::get;
use crate::jump::MAX_PROCESSES;
use crate::paths::program::Process;

/// The work of one number for one lane.
pub(super) const DRAW_WORK: f64 = 20.0;
/// The first position among a sample's scalars: past the study's random numbers, and all that is quasi-random.
const FIRST: u64 = 1 << 46;
/// The positions that one jump of one process has to itself.
const SLOTS: u64 = 1 << 16;

/// The noise of a group, and how many numbers have been drawn from it.
pub(super) struct Draws {
    noise: Noise,
    count: usize,
}

impl Draws {
    pub fn new(noise: Noise) -> Self {
        Self { noise, count: 0 }
    }

    pub fn work(&self) -> f64 {
        self.count as f64 * DRAW_WORK
    }

    fn normal(&mut self, input: usize, [process, jump, slot]: [usize; 3], lane: usize) -> f64 {
        self.count += 1;
        let position = FIRST + (jump * (MAX_PROCESSES + 1) + process) as u64 * SLOTS + slot as u64;
        self.noise.lane(lane).input(input).scalar(position)
    }

    /// The unit exponential to which a process's clock is wound before its jump of this number.
    pub fn winding<T: Real>(
        &mut self,
        registers: &Registers<T>,
        processes: &[Process],
        process: usize,
        jump: usize,
        lane: usize,
    ) -> f64 {
        let normal = match processes[process].leading.get(jump) {
            Some(rows) => get(registers, rows[0], lane),
            None => self.normal(Noise::OTHER_INPUT, [process, jump, 0], lane),
        };
        self.count += 1;
        -libm::log(0.5 * libm::erfc(normal * FRAC_1_SQRT_2))
    }

    /// The normal under one mark of a process's jump of this number.
    pub fn mark<T: Real>(
        &mut self,
        registers: &Registers<T>,
        processes: &[Process],
        (process, mark): (usize, usize),
        jump: usize,
        lane: usize,
    ) -> f64 {
        match processes[process].leading.get(jump) {
            Some(rows) => get(registers, rows[1 + mark], lane),
            None => self.normal(processes[process].marks[mark].1, [process, jump, 1 + mark], lane),
        }
    }

    /// A normal for the Brownian path after so many jumps of all processes together.
    pub fn after_jump(&mut self, jumps: usize, slot: usize, lane: usize) -> f64 {
        self.normal(Noise::OTHER_INPUT, [MAX_PROCESSES, jumps, slot], lane)
    }
}
