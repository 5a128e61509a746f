//! Pilot paths that are stepped and stopped as those of a run are.

use rungs_formula::{Expr, Registers};

use crate::groups::pilot_noise;
use crate::paths::{GridProgram, Normals, Program, ProgramOptions, Smoothing, TimeGrid, standard};
use crate::system::{System, pairs};
use crate::{Scheme, SdeBuilder};

/// The pilot paths: as many as the largest group of a run has.
pub(super) const PATHS: usize = 256;
pub(super) const MOST_PILOT_STEPS: usize = 1 << 15;

/// A group of paths with noise of its own, which can be followed on any equal steps.
pub(super) struct PilotPaths {
    walk: GridProgram,
    registers: Registers<f64>,
}

/// The pilot paths at one node of their grid.
pub(super) struct PilotNode<'p> {
    program: &'p Program,
    registers: &'p Registers<f64>,
    pub index: usize,
    pub time: f64,
}

/// A copy of where the pilot paths are: a row of lanes for each state, the time and each random number.
#[derive(Default)]
pub(super) struct Snapshot(Vec<Vec<f64>>);

/// The magnitude of a state on the pilot paths.
pub(super) struct StateSize {
    /// The median of its means over the time for which each path runs.
    pub median: f64,
    pub largest: f64,
}

impl PilotPaths {
    pub fn new(spec: &SdeBuilder) -> Self {
        let outputs = vec![(String::new(), 0.0.into())];
        let spec = SdeBuilder { outputs, scheme: Scheme::Euler, bridge: true, ..spec.clone() };
        let (spans, smoothing) = (vec![1], Smoothing::Crossings);
        let options =
            ProgramOptions { spans, has_coarse: false, antithetic: false, smoothing, own_times: false, traced: false };
        let program = Program::new(&spec, &options);
        let grid = TimeGrid::uniform(spec.horizon, 1, 1);
        Self { registers: program.registers(PATHS), walk: GridProgram { program, grid, lanes: PATHS } }
    }

    /// Shows `observe` the paths at each node up to the time `until`, or until all have stopped.
    pub fn follow(&mut self, until: f64, steps: usize, mut observe: impl FnMut(PilotNode<'_>)) {
        self.walk.grid = TimeGrid::uniform(until, steps, 1);
        let (mut normals, mut index, program) = (Normals::default(), 0, &self.walk.program);
        normals.deal(standard, pilot_noise(5), PATHS);
        self.walk.run(&mut self.registers, &mut normals, &mut |registers, time, span| {
            index += span;
            observe(PilotNode { program, registers, index, time });
        });
    }

    /// The mean integral of each jump process's rate, on so many steps.
    pub fn jump_counts(&mut self, until: f64, steps: usize) -> Vec<f64> {
        self.follow(until, steps, |_| {});
        let jumps = self.walk.program.jumps.as_ref().expect("the paths jump");
        let lanes =
            (0..PATHS).map(|lane| jumps.spent(&self.registers, lane).map(|spent| spent / PATHS as f64).collect());
        lanes
            .reduce(|sums: Vec<f64>, own| sums.iter().zip(own).map(|(sum, own)| sum + own).collect())
            .unwrap_or_default()
    }

    /// How large each state gets on so many steps. A value that is not a number is passed over.
    pub fn sizes(&mut self, until: f64, steps: usize) -> Vec<StateSize> {
        let states = self.walk.program.states.len();
        let (mut sums, mut weights, mut largest) =
            (vec![[0.0; PATHS]; states], [0.0; PATHS], vec![[0.0; PATHS]; states]);
        self.follow(until, steps, |PilotNode { program, registers, .. }| {
            let running = program.running.first().map_or(&[1.0; PATHS][..], |&row| registers.row(row, PATHS));
            weights.iter_mut().zip(running).for_each(|(weight, chance)| *weight += chance);
            for ((sums, largest), &row) in sums.iter_mut().zip(&mut largest).zip(&program.states) {
                let lanes = sums.iter_mut().zip(largest).zip(running).zip(registers.row(row, PATHS));
                for (((sum, largest), chance), value) in lanes {
                    *sum += (chance * value.abs()).max(0.0);
                    *largest = value.abs().max(*largest);
                }
            }
        });
        let size = |(sums, largest): ([f64; PATHS], [f64; PATHS])| {
            let mut means: Vec<f64> = sums.iter().zip(weights).map(|(sum, weight)| (sum / weight).max(0.0)).collect();
            let median = *means.select_nth_unstable_by(PATHS / 2, f64::total_cmp).1;
            StateSize { median, largest: largest.into_iter().fold(0.0, f64::max) }
        };
        sums.into_iter().zip(largest).map(size).collect()
    }
}

impl PilotNode<'_> {
    /// The expected number of paths that are still running, where paths can stop.
    pub fn running(&self) -> f64 {
        self.registers.row(self.program.running[0], PATHS).iter().filter(|chance| !chance.is_nan()).sum()
    }

    pub fn snapshot(&self) -> Snapshot {
        let copy = |&row: &usize| self.registers.row(row, PATHS).to_vec();
        let states = self.program.states.iter().map(copy);
        Snapshot(states.chain([vec![self.time; PATHS]]).chain(self.program.randoms.iter().map(copy)).collect())
    }
}

impl Snapshot {
    /// Puts the states and the time in the variables `point`, and the random numbers in the system's own.
    pub fn load<'a>(&self, system: &System<'a>, point: &[Expr<'a>], registers: &mut Registers<f64>, lanes: usize) {
        for (variable, values) in point.iter().chain(&system.randoms).zip(&self.0) {
            registers.row_mut(variable.row(), lanes).copy_from_slice(&values[..lanes]);
        }
    }
}

/// The values of expressions in the time, at each of `times`, with the random numbers at their medians.
pub(super) fn evaluate<'a>(system: &System<'a>, expressions: &[Expr<'a>], times: &[f64]) -> Vec<Vec<f64>> {
    const LANES: usize = 256;
    let results: Vec<_> = expressions.iter().map(|_| system.exprs.variable()).collect();
    let kernel = system.exprs.compile(&system.draw(&pairs(&results, expressions)));
    let mut registers = Registers::<f64>::new(system.exprs.rows(), times.len().min(LANES), [&kernel]);
    let mut values = vec![Vec::new(); results.len()];
    for times in times.chunks(LANES) {
        system.randoms.iter().for_each(|z| registers.row_mut(z.row(), times.len()).fill(0.0));
        registers.row_mut(system.t.row(), times.len()).copy_from_slice(times);
        registers.run(&kernel, times.len(), &[]);
        for (values, result) in values.iter_mut().zip(&results) {
            values.extend(registers.row(result.row(), times.len()));
        }
    }
    values
}

/// The values of expressions at the time 0, for a path that stands at `x`.
pub(super) fn at_start<'a>(system: &System<'a>, expressions: &[Expr<'a>], x: &[Expr<'a>]) -> Vec<f64> {
    evaluate(system, &system.exprs.substitute(expressions, &system.standing(x, system.t)), &[0.0]).concat()
}
