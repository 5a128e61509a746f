//! The kernels of a term: one starts its paths, and one takes them all across a coarse step.

mod jump_kernels;
mod jumps;

use std::collections::BTreeMap;
use std::ops::{Range, Sub};

use rungs_formula::{Expr, ExprBuilder, Kernel, Real, Registers};

use super::bridge::{Bridge, StepNoise};
use super::path::{PathBuilder, PathState};
use super::payoff::{Smoothing, TrackedOutputs, Tracker};
use crate::system::{System, pairs, rows};
use crate::{Error, ErrorKind, SdeBuilder, Site};
pub(super) use jumps::{JumpProgram, JumpingPath, Process};

/// What a [`Program`] is compiled for: its coarse steps, antithetic twins, smoothing and tracing.
#[derive(Clone, Debug)]
pub(crate) struct ProgramOptions {
    /// The numbers of fine steps that a coarse one may span. For a term of one resolution, just 1.
    pub spans: Vec<usize>,
    pub has_coarse: bool,
    /// Whether each path is averaged with a twin that takes the fine steps of a coarse one in reverse.
    pub antithetic: bool,
    pub smoothing: Smoothing,
    /// Whether each lane has its own times, and its increments are given as they are rather than as standard
    /// normals. There is then one path, which takes a whole span in one step.
    pub own_times: bool,
    pub traced: bool,
}

/// The rows that the noise of one fine step goes into.
#[derive(Clone, Debug)]
pub(crate) struct NoiseRows {
    pub increments: Vec<usize>,
    /// Standard normals for what happens within the step.
    pub inner: Vec<usize>,
}

/// The compiled kernels that start and step a term's paths, and the register rows of their inputs and results.
#[derive(Debug)]
pub(crate) struct Program {
    pub start: Kernel,
    /// By span: the kernel of a step, and that of the last one. Their scalars are the times of the fine nodes.
    pub steps: BTreeMap<usize, [Kernel; 2]>,
    /// What stands in for those, if paths jump.
    pub jumps: Option<JumpProgram>,
    pub randoms: Vec<usize>,
    /// The input of a sensitivity analysis that each of them belongs to.
    pub inputs: Vec<usize>,
    pub noise: Vec<NoiseRows>,
    /// Where lanes have their own times, those at the ends of the fine steps.
    pub times: Vec<usize>,
    /// All that a step hands on to the next.
    pub carried: Vec<usize>,
    /// The states of one path after another.
    pub states: Vec<usize>,
    /// The chances that they are still running, for each output. There are none unless paths can stop.
    pub running: Vec<usize>,
    state_names: Vec<String>,
    /// After the last step, 0 where all states are finite.
    pub health: usize,
    /// By resolution, then by output.
    pub results: Vec<Vec<usize>>,
    /// For each fine step, the rows of [`PathBuilder::trace`].
    pub trace: Vec<Vec<usize>>,
    rows: usize,
}

/// One of the coupled paths of a sample: fine or coarse, and plain or antithetic.
struct CoupledPath<'a> {
    path: PathState<'a>,
    coarse: bool,
    reversed: bool,
}

/// The variables that all kernels of a program share.
struct Variables<'s, 'a> {
    builder: PathBuilder<'s, 'a>,
    roles: Vec<CoupledPath<'a>>,
    times: Vec<Expr<'a>>,
    pieces: Vec<StepNoise<'a>>,
    results: Vec<Vec<Expr<'a>>>,
    health: Expr<'a>,
    trace: Vec<Vec<Expr<'a>>>,
}

impl Program {
    pub fn new(spec: &SdeBuilder, design: &ProgramOptions) -> Self {
        let exprs = ExprBuilder::default();
        let system = System::new(&exprs, spec);
        let payoffs = TrackedOutputs::new(&system, design.smoothing);
        let builder = PathBuilder { system: &system, payoffs: &payoffs };
        if !system.jumps.is_empty() {
            return jump_kernels::compile(builder, design);
        }
        let variables = |count: usize| (0..count).map(|_| exprs.variable()).collect::<Vec<_>>();

        let longest = design.spans.iter().copied().max().unwrap_or(1);
        let times: Vec<_> =
            if design.own_times { variables(longest + 1) } else { (0..=longest).map(|_| exprs.scalar()).collect() };
        let (mut pieces, mut noise) = (Vec::new(), Vec::new());
        for dt in times.windows(2).map(|ends| ends[1] - ends[0]) {
            let increments = variables(system.dw.len());
            let dw = increments.iter().map(|&z| if design.own_times { z } else { z * dt.sqrt() });
            let (piece, inner) = builder.piece(dt, dw.collect());
            pieces.push(piece);
            noise.push(NoiseRows { increments: rows(&increments), inner: rows(&inner) });
        }
        // The twins of a coarse path share its ends, and differ only within steps.
        let looks_within = payoffs.outputs.iter().any(|payoff| !payoff.digitals.is_empty())
            || payoffs.trackers.iter().any(|tracker| !matches!(tracker, Tracker::Record(_)));
        let twins = design.has_coarse && design.antithetic;
        let candidates = [
            (design.own_times, false, true),
            (true, false, design.has_coarse),
            (false, true, twins),
            (true, true, twins && looks_within),
        ];
        let roles = candidates.into_iter().filter(|role| role.2);
        let layout = Variables {
            builder,
            roles: roles
                .map(|(coarse, reversed, _)| CoupledPath { path: builder.variables(), coarse, reversed })
                .collect(),
            times,
            pieces,
            results: (0..=usize::from(design.has_coarse)).map(|_| variables(system.payoffs.len())).collect(),
            health: exprs.variable(),
            trace: (0..if design.traced { longest } else { 0 }).map(|_| variables(2 + system.x.len())).collect(),
        };

        let start: Vec<_> =
            layout.roles.iter().flat_map(|role| pairs(&role.path.values(), &builder.start().values())).collect();
        let start = system.draw(&start);
        Self {
            start: exprs.compile(&start),
            steps: design.spans.iter().map(|&span| (span, layout.kernels(span))).collect(),
            jumps: None,
            randoms: rows(&system.randoms),
            inputs: system.spec.latents.iter().map(|latent| latent.input).collect(),
            noise,
            times: if design.own_times { rows(&layout.times) } else { Vec::new() },
            carried: start.iter().map(|(variable, _)| variable.row()).collect(),
            states: layout.roles.iter().flat_map(|role| rows(&role.path.x)).collect(),
            running: layout.roles.iter().flat_map(|role| rows(&builder.running(&role.path))).collect(),
            state_names: spec.states.iter().map(|state| state.name.clone()).collect(),
            health: layout.health.row(),
            results: layout.results.iter().map(|outputs| rows(outputs)).collect(),
            trace: layout.trace.iter().map(|columns| rows(columns)).collect(),
            rows: exprs.rows(),
        }
    }

    fn kernels(&self) -> impl Iterator<Item = &Kernel> {
        self.steps.values().flatten().chain([&self.start]).chain(self.jumps.iter().flat_map(JumpProgram::kernels))
    }

    pub fn registers<T: Real>(&self, lanes: usize) -> Registers<T> {
        Registers::new(self.rows, lanes, self.kernels())
    }

    /// The bytes of double-precision registers.
    pub fn bytes(&self, lanes: usize) -> f64 {
        (8 * lanes * (self.rows + self.kernels().map(Kernel::temporaries).max().unwrap_or(0))) as f64
    }

    /// The standard normals of a fine step.
    pub fn normals(&self) -> usize {
        self.noise[0].increments.len() + self.noise[0].inner.len()
    }

    /// Whether every path in the first `lanes` has stopped, so that no later step changes an output.
    pub fn all_stopped<T: Real>(&self, registers: &Registers<T>, lanes: usize) -> bool {
        let is_zero = |&row: &usize| registers.row(row, lanes).iter().all(|&chance| chance.into() == 0.0);
        !self.running.is_empty() && self.running.iter().all(is_zero)
    }

    /// After the last step, the first of `lanes` with a state that is not finite.
    pub fn first_blown_up<T: Real>(&self, registers: &Registers<T>, lanes: Range<usize>) -> Option<usize> {
        let health = &registers.row(self.health, lanes.end)[lanes.start..];
        let is_sound = health.iter().fold(true, |sound, &value| sound & (value.into() == 0.0));
        if is_sound {
            None
        } else {
            health.iter().position(|&value| value.into() != 0.0).map(|lane| lanes.start + lane)
        }
    }

    /// The error for a lane with a state that is not finite at `time`, or whose jumps have gone wrong by then.
    pub fn blow_up(&self, registers: &Registers<f64>, lane: usize, time: f64) -> Option<Error> {
        let values = self.states.iter().map(|&row| registers.row(row, lane + 1)[lane]);
        let Some((value, state)) = values.zip(self.state_names.iter().cycle()).find(|it| !it.0.is_finite()) else {
            return self.jumps.as_ref()?.fault(registers, lane, time);
        };
        Some(Error::new(Site::State(state.clone()), ErrorKind::BlowUp { state: state.clone(), value, time }))
    }

    /// Adds to `points` the time and the states of a lane after each of `span` fine steps, while its path runs.
    pub fn record(&self, registers: &Registers<f64>, lane: usize, span: usize, points: &mut Vec<Vec<f64>>) {
        let value = |&row: &usize| registers.row(row, lane + 1)[lane];
        let running = self.trace.iter().take(span).filter(|rows| value(&rows[0]) != 0.0);
        points.extend(running.map(|rows| rows[1..].iter().map(value).collect()));
    }

    /// The time and the states of a lane that has just started.
    pub fn origin(&self, registers: &Registers<f64>, lane: usize) -> Vec<f64> {
        let states = self.states[..self.state_names.len()].iter().map(|&row| registers.row(row, lane + 1)[lane]);
        [0.0].into_iter().chain(states).collect()
    }
}

impl<'a> Variables<'_, 'a> {
    /// The kernels of a coarse step of `span` fine ones, and of such a step that is the last.
    fn kernels(&self, span: usize) -> [Kernel; 2] {
        let (builder, exprs) = (self.builder, self.builder.system.exprs);
        let (mut carried, mut shown) = (Vec::new(), Vec::new());
        let mut outputs = vec![Vec::new(); self.results.len()];
        for (index, role) in self.roles.iter().enumerate() {
            let mut pieces = self.pieces[..span].to_vec();
            if role.reversed {
                pieces.reverse();
                pieces.iter_mut().flat_map(|piece| &mut piece.areas).for_each(|area| *area = *area * -1.0);
            }
            let mut path = role.path.clone();
            let steps = if role.coarse { 1 } else { span };
            for (count, pieces) in pieces.chunks(span / steps).enumerate() {
                let step = Bridge::new(
                    builder.system,
                    &path.x,
                    [count, count + pieces.len()].map(|node| self.times[node]),
                    pieces,
                );
                let after = builder.advance(&path, &step);
                if let Some(variables) = self.trace.get(count).filter(|_| index == 0) {
                    shown.extend(pairs(variables, &builder.trace(&path, &step, &after)));
                }
                if count + 1 == steps {
                    outputs[usize::from(role.coarse && index > 0)].push(builder.outputs(&path, &step, &after));
                }
                path = after;
            }
            shown.extend(pairs(&role.path.x, &path.x));
            carried.push(path);
        }

        let trackers =
            self.roles.iter().zip(&carried).flat_map(|(role, path)| pairs(&role.path.tracked, &path.tracked));
        // x - x is NaN unless x is finite.
        let health = exprs.sum(carried.iter().flat_map(|path| &path.x).map(|&x| x.sub(x)));
        let mut last = vec![(self.health, health)];
        for (variables, twins) in self.results.iter().zip(&outputs) {
            let mean =
                |output: usize| exprs.sum(twins.iter().map(|twin: &Vec<_>| twin[output])) * (1.0 / twins.len() as f64);
            last.extend(variables.iter().enumerate().map(|(output, &variable)| (variable, mean(output))));
        }
        [trackers.collect(), last].map(|own: Vec<_>| exprs.compile(&[own, shown.clone()].concat()))
    }
}
