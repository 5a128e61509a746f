//! The expressions of a path that jumps: the part of a step that comes before the next jump, and the jump.

use std::collections::BTreeMap;
use std::ops::Sub;

use rungs_estimator::Noise;
use rungs_formula::Expr;

use super::jumps::{ClockRows, JumpProgram, JumpingPath, Process};
use super::{NoiseRows, Program, ProgramOptions};
use crate::paths::bridge::{Bridge, StepNoise};
use crate::paths::path::{PathBuilder, PathState};
use crate::paths::payoff::Smoothing;
use crate::system::{pairs, rows};

/// The first jumps of each process take their normals with the random numbers, and so from Sobol points. These are the
/// most such jumps, and the most such normals of all processes together.
const LEADING_JUMPS: usize = 3;
const LEADING_NORMALS: usize = 12;

/// Pairs of a variable and its new value.
type Assignments<'a> = Vec<(Expr<'a>, Expr<'a>)>;

/// The variables of one process on one path, as in [`ClockRows`].
#[derive(Clone, Copy)]
struct Clock<'a> {
    left: Expr<'a>,
    spent: Expr<'a>,
    spent_quietly: Expr<'a>,
    count: Expr<'a>,
}

/// The variables of a fine or a coarse path, most of them as in [`JumpingPath`].
struct Variables<'s, 'a> {
    builder: PathBuilder<'s, 'a>,
    path: PathState<'a>,
    /// The times of the fine nodes of its step.
    nodes: &'s [Expr<'a>],
    now: Expr<'a>,
    due: Expr<'a>,
    fault: [Expr<'a>; 2],
    weight: Expr<'a>,
    clocks: Vec<Clock<'a>>,
    splits: Vec<Expr<'a>>,
    /// For each fine step in its own, what is left of the Brownian increments.
    rest: Vec<Vec<Expr<'a>>>,
    /// The outputs in this stratum, in the first, and of the sample.
    outputs: Vec<Expr<'a>>,
    quiet_outputs: Vec<Expr<'a>>,
    results: Vec<Expr<'a>>,
}

/// The program of a term on equal steps.
pub(super) fn compile(builder: PathBuilder<'_, '_>, design: &ProgramOptions) -> Program {
    let (system, span) = (builder.system, design.spans[0]);
    let (exprs, spec) = (system.exprs, system.spec);
    let variables = |count: usize| (0..count).map(|_| exprs.variable()).collect::<Vec<_>>();
    let nodes: Vec<_> = (0..=span).map(|_| exprs.scalar()).collect();
    let inner_count = builder.piece(nodes[0], system.dw.clone()).1.len();
    let noise: Vec<_> = (0..span).map(|_| [variables(system.dw.len()), variables(inner_count)]).collect();
    let (first_splits, health) = (variables(system.dw.len()), exprs.variable());
    let trace = variables(if design.traced { 2 + system.x.len() } else { 0 });

    let (mut randoms, mut inputs) = (rows(&system.randoms), Vec::from_iter(spec.latents.iter().map(|it| it.input)));
    let process = |jump: &crate::Jump| {
        let marks = jump.mark_positions(&spec.randoms).into_iter().map(|mark| (randoms[mark], inputs[mark])).collect();
        Process { name: jump.name.clone(), marks, leading: Vec::new() }
    };
    let mut processes: Vec<_> = spec.jumps.iter().map(process).collect();
    let normals: usize = processes.iter().map(|process| 1 + process.marks.len()).sum();
    for _ in 0..LEADING_JUMPS.min(LEADING_NORMALS / normals) {
        for process in &mut processes {
            let own = rows(&variables(1 + process.marks.len()));
            randoms.extend(&own);
            inputs.extend([Noise::OTHER_INPUT].into_iter().chain(process.marks.iter().map(|(_, input)| *input)));
            process.leading.push(own);
        }
    }

    let spans = [1, span].into_iter().take(1 + usize::from(design.has_coarse));
    let paths: Vec<_> = spans.map(|span| Variables::new(builder, &nodes[..=span])).collect();
    let start = system.draw(&paths.iter().flat_map(|path| path.start(&first_splits)).collect::<Vec<_>>());
    let traces = [&trace[..], &[]];
    let compiled = paths.iter().zip(traces).map(|(path, trace)| path.compile(&noise, trace, health)).collect();
    let rare = if design.smoothing == Smoothing::All { spec.rare_jumps.clone() } else { Vec::new() };
    Program {
        start: exprs.compile(&start),
        steps: BTreeMap::new(),
        jumps: Some(JumpProgram { paths: compiled, processes, rare, first_splits: rows(&first_splits) }),
        randoms,
        inputs,
        noise: noise.iter().map(|[dw, inner]| NoiseRows { increments: rows(dw), inner: rows(inner) }).collect(),
        times: Vec::new(),
        carried: Vec::new(),
        states: paths.iter().flat_map(|path| rows(&path.path.x)).collect(),
        running: paths.iter().flat_map(|path| rows(&builder.running(&path.path))).collect(),
        state_names: spec.states.iter().map(|state| state.name.clone()).collect(),
        health: health.row(),
        results: paths.iter().map(|path| rows(&path.results)).collect(),
        trace: design.traced.then(|| rows(&trace)).into_iter().collect(),
        rows: exprs.rows(),
    }
}

impl<'s, 'a> Variables<'s, 'a> {
    fn new(builder: PathBuilder<'s, 'a>, nodes: &'s [Expr<'a>]) -> Self {
        let system = builder.system;
        let one = || system.exprs.variable();
        let several = |count: usize| (0..count).map(|_| one()).collect::<Vec<_>>();
        let clock = |_| Clock { left: one(), spent: one(), spent_quietly: one(), count: one() };
        Self {
            builder,
            path: builder.variables(),
            nodes,
            now: one(),
            due: one(),
            fault: [one(), one()],
            weight: one(),
            clocks: system.jumps.iter().map(clock).collect(),
            splits: several(system.dw.len()),
            rest: nodes[1..].iter().map(|_| several(system.dw.len())).collect(),
            outputs: several(system.payoffs.len()),
            quiet_outputs: several(system.payoffs.len()),
            results: several(system.payoffs.len()),
        }
    }

    fn start(&self, first_splits: &[Expr<'a>]) -> Assignments<'a> {
        let zeros = self.clocks.iter().flat_map(|clock| [clock.spent, clock.count]).chain([self.now, self.fault[0]]);
        let zeros = zeros.map(|variable| (variable, self.builder.system.exprs.number(0.0))).collect();
        [pairs(&self.path.values(), &self.builder.start().values()), pairs(&self.splits, first_splits), zeros].concat()
    }

    /// `noise` holds the standard normals of each fine step in a coarse one: its increments, and those within it.
    fn compile(&self, noise: &[[Vec<Expr<'a>>; 2]], trace: &[Expr<'a>], health: Expr<'a>) -> JumpingPath {
        let exprs = self.builder.system.exprs;
        let (end, mut pass) = self.run_clocks();
        let (pieces, inner) = self.pieces(end);
        for (rest, piece) in self.rest.iter().zip(&pieces) {
            pass.extend(rest.iter().zip(&piece.dw).map(|(&rest, &dw)| (rest, rest - dw)));
        }
        let step = Bridge::new(self.builder.system, &self.path.x, [self.now, end], &pieces);
        let (after, moves) = (self.builder.advance(&self.path, &step), end.above(self.now));
        let if_moving = |variables: &[Expr<'a>], values: &[Expr<'a>]| -> Assignments<'a> {
            variables.iter().zip(values).map(|(&old, &new)| (old, moves.select(new, old))).collect()
        };
        pass.extend(if_moving(&self.path.values(), &after.values()));
        let mut shown = self.builder.trace(&self.path, &step, &after);
        (shown[0], shown[1]) = (moves * shown[0], shown[1].min(end));
        pass.extend(pairs(trace, &shown));
        let last = [pass.clone(), if_moving(&self.outputs, &self.builder.outputs(&self.path, &step, &after))].concat();

        let open = |noise: &[[Vec<Expr<'a>>; 2]]| {
            let mut taken = Vec::new();
            for (piece, [increments, within]) in noise.iter().enumerate() {
                let scale = (self.nodes[piece + 1] - self.nodes[piece]).sqrt();
                taken.extend(self.rest[piece].iter().zip(increments).map(|(&rest, &z)| (rest, z * scale)));
                taken.extend(pairs(&inner[piece], within));
            }
            exprs.compile(&taken)
        };
        let clock_rows = |clock: &Clock<'a>| {
            let [left, spent, spent_quietly, count] =
                [clock.left, clock.spent, clock.spent_quietly, clock.count].map(Expr::row);
            ClockRows { left, spent, spent_quietly, count }
        };
        JumpingPath {
            open: noise.chunks(pieces.len()).map(open).collect(),
            advance: [pass, last].map(|assignments| exprs.compile(&assignments)),
            jump: exprs.compile(&self.jump(trace)),
            finish: self.finish(health).map(|assignments| exprs.compile(&assignments)),
            now: self.now.row(),
            due: self.due.row(),
            fault: self.fault.map(Expr::row),
            weight: self.weight.row(),
            clocks: self.clocks.iter().map(clock_rows).collect(),
            splits: rows(&self.splits),
            inner: inner.iter().map(|normals| rows(normals)).collect(),
        }
    }

    /// The time at which the first clock runs out, or else the step ends; and all that is known then but the path.
    ///
    /// Rates are those at the start, so that time says nothing of the noise before it.
    fn run_clocks(&self) -> (Expr<'a>, Assignments<'a>) {
        let (system, running) = (self.builder.system, self.builder.running(&self.path));
        let (zero, one) = (system.exprs.number(0.0), system.exprs.number(1.0));
        let runs = if running.is_empty() { one } else { system.exprs.sum(running).finite_or(0.0) };
        let (mut end, mut due, mut fault) = (self.nodes[self.nodes.len() - 1], zero, self.fault);
        let is_live = self.fault[0].select(0.0, runs * end.above(self.now));
        let mut rates = Vec::new();
        for ((process, clock), number) in system.jumps.iter().zip(&self.clocks).zip(1_u32..) {
            let (number, rate) = (f64::from(number), process.rate.substitute(&system.at(&self.path.x, self.now)));
            let is_bad = is_live.select(zero.above(rate.finite_or(-1.0)), 0.0);
            fault = [is_bad.select(number, fault[0]), is_bad.select(rate, fault[1])];
            let rate = is_live.select(rate.finite_or(0.0).max(0.0), 0.0);
            let time = rate.select(self.now + clock.left / rate, f64::INFINITY);
            (due, end) = (end.above(time).select(number, due), end.min(time));
            rates.push(rate);
        }
        let mut assignments = [vec![(self.now, end), (self.due, due)], pairs(&self.fault, &fault)].concat();
        for (clock, rate) in self.clocks.iter().zip(rates) {
            let spent = rate * (end - self.now);
            assignments.extend([(clock.left, (clock.left - spent).max(0.0)), (clock.spent, clock.spent + spent)]);
        }
        (end, assignments)
    }

    /// The part of each fine step that lies between now and `end`, which may be none; and its inner normals. At most
    /// one is cut short, and a Brownian bridge then splits its increments.
    fn pieces(&self, end: Expr<'a>) -> (Vec<StepNoise<'a>>, Vec<Vec<Expr<'a>>>) {
        let piece = |(nodes, rest): (&[Expr<'a>], &Vec<Expr<'a>>)| {
            let start = nodes[0].max(self.now);
            let (dt, left) = ((nodes[1].min(end) - start).max(0.0), nodes[1] - start);
            let share = dt.select(dt / left, 0.0);
            let spread = (share * (left - dt)).abs().sqrt();
            let dw = rest.iter().zip(&self.splits).map(|(&rest, &split)| share * rest + spread * split);
            self.builder.piece(dt, dw.collect())
        };
        self.nodes.windows(2).zip(&self.rest).map(piece).unzip()
    }

    fn jump(&self, trace: &[Expr<'a>]) -> Assignments<'a> {
        let (system, mut to) = (self.builder.system, self.path.x.clone());
        for (process, number) in system.jumps.iter().zip(1_u32..) {
            let changes = system.exprs.substitute(&process.changes, &system.at(&self.path.x, self.now));
            for (to, change) in to.iter_mut().zip(changes).filter(|(_, change)| change.as_constant() != Some(0.0)) {
                *to = *to + (self.due - f64::from(number)).select(0.0, change);
            }
        }
        let after = self.builder.jump(&self.path, &to, self.now);
        let changed = self.path.values().into_iter().zip(after.values()).filter(|(old, new)| old != new);
        let runs = self.builder.running(&self.path).first().map_or(self.due, |&running| running * self.due);
        let shown = pairs(trace, &[&[runs, self.now], &to[..]].concat());
        changed.map(|(old, new)| (old, self.due.select(new, old))).chain(shown).collect()
    }

    fn finish(&self, health: Expr<'a>) -> [Assignments<'a>; 2] {
        // x - x is NaN unless x is finite.
        let ills = self.builder.system.exprs.sum(self.path.x.iter().map(|&x| x.sub(x))) + self.fault[0].abs();
        let (mut first, mut later) = (vec![(health, health + ills)], vec![(health, health + ills)]);
        first.extend(self.clocks.iter().map(|clock| (clock.spent_quietly, clock.spent)));
        for ((&result, &output), &quiet) in self.results.iter().zip(&self.outputs).zip(&self.quiet_outputs) {
            first.extend([(result, output), (quiet, output)]);
            later.push((result, result + self.weight.weighs(output - quiet)));
        }
        [first, later]
    }
}
