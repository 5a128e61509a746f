//! Paths on a grid that they all share, one in each lane.
//!
//! `payoff` says what the outputs need, `bridge`, `crossing` and `path` give the expressions of a step, and `program`
//! compiles them. `jumps` runs paths that jump.

mod bridge;
mod crossing;
mod grid;
mod jumps;
mod normals;
mod path;
mod payoff;
mod program;

use std::ops::Range;

use rungs_formula::{Real, Registers};

use crate::Error;
pub(crate) use bridge::stays;
pub(crate) use grid::{PinnedTimes, TimeGrid};
pub(crate) use jumps::jump_work;
pub(crate) use normals::{Generator, MOST_ORDERED, Normals, quasi_work, standard};
pub(crate) use payoff::Smoothing;
pub(crate) use program::{Program, ProgramOptions};

/// The work of a normal of full accuracy, and of handing on an output.
pub(crate) const NORMAL_WORK: f64 = 0.42;
pub(crate) const OUTPUT_WORK: f64 = 0.25;

/// A callback that is shown a group's registers, the time, and the fine steps since it was last called.
type StepObserver<'a, T> = dyn FnMut(&Registers<T>, f64, usize) + 'a;

/// A term's compiled kernels, with the time grid that all its paths share.
#[derive(Debug)]
pub(crate) struct GridProgram {
    pub program: Program,
    pub grid: TimeGrid,
    /// The paths of a group.
    pub lanes: usize,
}

/// The lanes for paths of so many steps: as many as keep the registers in cache and a group under a millisecond or so.
pub(crate) fn lanes_for(steps: usize) -> usize {
    match steps {
        0..=1024 => 256,
        1025..=4096 => 128,
        _ => 64,
    }
}

impl GridProgram {
    /// Takes a group of paths to the horizon, or until all have stopped. `observe` sees them at the start and after
    /// each coarse step. Returns the group's work if paths jump, since it is then not known beforehand.
    pub fn run<T: Real>(
        &self,
        registers: &mut Registers<T>,
        normals: &mut Normals,
        observe: &mut StepObserver<T>,
    ) -> Option<f64> {
        let Self { program, grid, lanes } = self;
        if let Some(jumps) = &program.jumps {
            return Some(jumps.run(self, registers, normals, observe));
        }
        normals.load_randoms(registers, program);
        registers.run(&program.start, *lanes, &[]);
        observe(registers, 0.0, 0);
        let (mut node, mut times) = (0, [0.0; MAX_SPAN + 1]);
        for position in 0.. {
            let span = grid.span(position);
            (0..span).for_each(|piece| normals.load_step(registers, self, piece, node + piece));
            times[..=span].iter_mut().zip(node..).for_each(|(time, node)| *time = grid.time(node));
            node += span;
            let is_last = node == grid.steps() || program.all_stopped(registers, *lanes);
            registers.run(&program.steps[&span][usize::from(is_last)], *lanes, &times);
            observe(registers, times[span], span);
            if is_last {
                break;
            }
        }
        None
    }

    /// Refuses a group that has just run if one of `lanes` blew up. To find when, it runs again on normals that `start`
    /// starts afresh.
    pub fn check(
        &self,
        registers: &mut Registers<f64>,
        normals: &mut Normals,
        lanes: Range<usize>,
        start: impl FnOnce(&mut Normals),
    ) -> Result<(), (usize, Error)> {
        let Some(lane) = self.program.first_blown_up(registers, lanes) else { return Ok(()) };
        let mut failure = None;
        start(normals);
        self.run(registers, normals, &mut |registers, time, _| {
            failure = failure.take().or_else(|| self.program.blow_up(registers, lane, time));
        });
        Err((lane, failure.expect("the same noise gives the same path")))
    }

    /// The work of one sample, in lanes of `bytes` bytes and with normals that each take `normal_work`. Jumps add to it.
    pub fn work(&self, bytes: usize, normal_work: f64) -> f64 {
        let Self { program, grid, lanes } = self;
        let normals = program.randoms.len() as f64 + grid.steps() as f64 * program.normals() as f64;
        if let Some(jumps) = &program.jumps {
            return program.start.work(*lanes, bytes) / *lanes as f64
                + jumps.quiet_work(grid, *lanes)
                + normals * normal_work;
        }
        let of = |span: usize, last: usize| program.steps[&span][last].work(*lanes, bytes);
        let span_counts = grid.span_counts();
        let steps: f64 = span_counts.iter().map(|(&span, &count)| count as f64 * of(span, 0)).sum();
        let last = grid.span(span_counts.values().sum::<usize>() - 1);
        (program.start.work(*lanes, bytes) + steps + of(last, 1) - of(last, 0)) / *lanes as f64 + normals * normal_work
    }
}

/// The most fine steps that a coarse one may span. A kernel holds them all.
pub(crate) const MAX_SPAN: usize = 128;
