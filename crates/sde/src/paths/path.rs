//! One path as expressions: its start, a step, and the outputs at its end.

use std::collections::BTreeSet;

use rungs_formula::Expr;

use super::bridge::{Bridge, StepNoise};
use super::crossing::{Exit, StepOutcomes};
use super::payoff::{CoupledExtreme, TrackedOutput, TrackedOutputs, Tracker};
use crate::system::System;

/// A path's states and trackers at the end of a step, as expressions.
#[derive(Clone)]
pub(super) struct PathState<'a> {
    pub x: Vec<Expr<'a>>,
    /// The value of each tracker.
    pub tracked: Vec<Expr<'a>>,
}

impl<'a> PathState<'a> {
    pub fn values(&self) -> Vec<Expr<'a>> {
        [&self.x[..], &self.tracked].concat()
    }
}

/// Where a path stands if it stops within a step.
struct StoppedState<'a> {
    x: Vec<Expr<'a>>,
    /// The time since the start of the step.
    elapsed: Expr<'a>,
}

/// Builds the expressions of paths.
#[derive(Clone, Copy)]
pub(super) struct PathBuilder<'s, 'a> {
    pub system: &'s System<'a>,
    pub payoffs: &'s TrackedOutputs<'a>,
}

impl<'a> PathBuilder<'_, 'a> {
    /// A path that is held in new variables.
    pub fn variables(self) -> PathState<'a> {
        let variables = |count: usize| (0..count).map(|_| self.system.exprs.variable()).collect();
        PathState { x: variables(self.system.x.len()), tracked: variables(self.payoffs.trackers.len()) }
    }

    pub fn start(self) -> PathState<'a> {
        let (system, x, zero) = (self.system, self.system.initial.clone(), self.system.exprs.number(0.0));
        let stopped = system.stops(&x, zero);
        let tracked = self.payoffs.trackers.iter().map(|tracker| match tracker {
            Tracker::Integral { .. } => zero,
            Tracker::Record(edge) => x[edge.state],
            Tracker::Extreme(claim) => x[claim.edge().state],
            Tracker::Survival(claim, level) => claim.edge().clearance(x[claim.edge().state], *level).above(0.0),
            Tracker::Running { .. } | Tracker::Inside { .. } => 1.0 - stopped,
            Tracker::Paid(output) => stopped.weighs(system.payoffs[*output].substitute(&system.standing(&x, zero))),
        });
        PathState { tracked: tracked.collect(), x }
    }

    /// The path after `step`.
    pub fn advance(self, path: &PathState<'a>, step: &Bridge<'_, 'a>) -> PathState<'a> {
        let stops = self.system.stops(&step.to, step.end);
        let outcomes: Vec<_> = self.payoffs.trackers.iter().map(|tracker| self.outcomes(tracker, path, step)).collect();
        let mut tracked = Vec::new();
        for (index, (tracker, &before)) in self.payoffs.trackers.iter().zip(&path.tracked).enumerate() {
            let coupled = |claim: &CoupledExtreme<'a>| self.is_nearest(claim, path, step);
            tracked.push(match tracker {
                Tracker::Integral { state, within } => before + step.integral(*state, *within),
                Tracker::Record(edge) => edge.outer(before, step.to[edge.state]),
                Tracker::Extreme(claim) => claim.edge().outer(before, step.extreme(claim.edge(), coupled(claim))),
                Tracker::Survival(claim, level) => before * step.stays(claim.edge(), *level, coupled(claim)),
                Tracker::Running { claim, sampled } => before.weighs(match claim.as_ref().zip(self.system.barrier()) {
                    None => 1.0 - stops,
                    Some((claim, (edge, level))) if *sampled => {
                        (1.0 - stops) * edge.clearance(step.extreme(edge, coupled(claim)), level).above(0.0)
                    }
                    Some((claim, (edge, level))) => step.stays(edge, level, coupled(claim)),
                }),
                Tracker::Inside { .. } => before.weighs(outcomes[index].as_ref().expect("it has outcomes").runs_on),
                // An output's other trackers come before this one.
                Tracker::Paid(output) => {
                    let payoff = &self.payoffs.outputs[*output];
                    let (running, _) = payoff.stopping.expect("the path can stop");
                    let paid = |exit: &Exit<'a>| exit.chance.weighs(self.value_at(exit, payoff, path, step));
                    before
                        + match &outcomes[running] {
                            Some(outcomes) => {
                                path.tracked[running].weighs(self.system.exprs.sum(outcomes.exits.iter().map(paid)))
                            }
                            None => self.payment(payoff, path, &tracked, step),
                        }
                }
            });
        }
        // A stopped path goes on in its lane with no weight. It is kept inside, where the coefficients have values.
        let x = step.from.iter().zip(&step.to).map(|(&from, &to)| stops.select(from, to)).collect();
        PathState { x, tracked }
    }

    /// The path after it has jumped to the states `to`. If that stops it, it is paid where it lands.
    pub fn jump(self, path: &PathState<'a>, to: &[Expr<'a>], time: Expr<'a>) -> PathState<'a> {
        let stops = self.system.stops(to, time);
        let mut tracked: Vec<Expr<'a>> = Vec::new();
        for (tracker, &before) in self.payoffs.trackers.iter().zip(&path.tracked) {
            tracked.push(match tracker {
                Tracker::Integral { .. } => before,
                Tracker::Record(edge) => edge.outer(before, to[edge.state]),
                Tracker::Extreme(claim) => claim.edge().outer(before, to[claim.edge().state]),
                Tracker::Survival(claim, level) => {
                    before * claim.edge().clearance(to[claim.edge().state], *level).above(0.0)
                }
                Tracker::Running { .. } | Tracker::Inside { .. } => before.weighs(1.0 - stops),
                Tracker::Paid(output) => {
                    let payoff = &self.payoffs.outputs[*output];
                    let (running, _) = payoff.stopping.expect("the path can stop");
                    let inputs = payoff.inputs.iter().map(|&(variable, input)| match self.payoffs.trackers[input] {
                        Tracker::Integral { state, .. } => (variable, time.select(tracked[input] / time, to[state])),
                        _ => (variable, tracked[input]),
                    });
                    let value = payoff.value.substitute(&inputs.chain(self.system.at(to, time)).collect::<Vec<_>>());
                    before + path.tracked[running].weighs(stops.weighs(value))
                }
            });
        }
        PathState { x: path.x.iter().zip(to).map(|(&from, &to)| stops.select(from, to)).collect(), tracked }
    }

    /// The chances that a path is still running, as its outputs see it. There are none unless it can stop.
    pub fn running(self, path: &PathState<'a>) -> Vec<Expr<'a>> {
        let trackers: BTreeSet<_> = self.payoffs.outputs.iter().filter_map(|it| Some(it.stopping?.0)).collect();
        trackers.into_iter().map(|tracker| path.tracked[tracker]).collect()
    }

    /// For a tracker of the stopping condition's surfaces, what becomes of the path in `step`.
    fn outcomes(self, tracker: &Tracker<'a>, path: &PathState<'a>, step: &Bridge<'_, 'a>) -> Option<StepOutcomes<'a>> {
        let Tracker::Inside { extremes, sampled } = tracker else { return None };
        let sample =
            |claim: &CoupledExtreme<'a>| (claim.edge(), step.extreme(claim.edge(), self.is_nearest(claim, path, step)));
        let extremes: Vec<_> = extremes.iter().map(sample).collect();
        Some(StepOutcomes::new(self.system, &self.payoffs.surfaces, step, *sampled, &extremes))
    }

    /// The payoff of a path that leaves `step` by `exit`.
    fn value_at(
        self,
        exit: &Exit<'a>,
        payoff: &TrackedOutput<'a>,
        path: &PathState<'a>,
        step: &Bridge<'_, 'a>,
    ) -> Expr<'a> {
        let (system, point) = (self.system, &exit.point);
        let (time, level) = (point[system.x.len()], exit.through.and_then(|(surface, _)| surface.fixed_level(system)));
        let inputs = payoff.inputs.iter().map(|&(variable, tracker)| {
            let before = path.tracked[tracker];
            let value = match &self.payoffs.trackers[tracker] {
                Tracker::Integral { state, .. } => {
                    let integral = before + 0.5 * (time - step.t) * (step.from[*state] + point[*state]);
                    time.select(integral / time, point[*state])
                }
                Tracker::Extreme(claim) => match level {
                    Some((edge, level)) if edge == claim.edge() => level,
                    _ => claim.edge().outer(before, point[claim.edge().state]),
                },
                _ => unreachable!("a bridged path that can stop has only averages and sampled extremes"),
            };
            (variable, value)
        });
        payoff.value.substitute(&[inputs.collect(), system.on(point), exit.readings(system, payoff.value)].concat())
    }

    /// 1 where the claim's extreme is the nearest of its output's to mattering, in standard deviations; else 0.
    ///
    /// This looks at the ends of steps only, so it says nothing of the noise within them.
    fn is_nearest(self, claim: &CoupledExtreme<'a>, path: &PathState<'a>, step: &Bridge<'_, 'a>) -> Expr<'a> {
        let distance = |index: usize| {
            let (edge, level) = (claim.watches[index].edge, claim.watches[index].level);
            let record = || path.tracked[self.payoffs.position(&Tracker::Record(edge)).expect("rivals have records")];
            let nearer = edge.outer(step.from[edge.state], step.to[edge.state]);
            let clearance = edge.clearance(nearer, level.unwrap_or_else(record));
            let clearance = if level.is_some() { clearance.abs() } else { clearance.max(0.0) };
            (clearance * clearance / step.variance(edge.state)).finite_or(f64::INFINITY)
        };
        let rivals = (0..claim.watches.len()).filter(|&rival| rival != claim.own);
        rivals.fold(self.system.exprs.number(1.0), |nearest, rival| {
            let (own, other) = (distance(claim.own), distance(rival));
            nearest * if rival < claim.own { other.above(own) } else { other.at_least(own) }
        })
    }

    /// A level is met where the line between the ends, mirrored if need be, meets it. Other states keep the noise of
    /// the whole step, whose remainder has mean zero; cutting it in proportion would bias those that move with the
    /// first.
    fn halt(self, step: &Bridge<'_, 'a>) -> StoppedState<'a> {
        let Some((edge, level)) = self.system.barrier().filter(|_| self.system.spec.bridge) else {
            return StoppedState { x: self.system.on_barrier(&step.to), elapsed: step.dt };
        };
        let [before, after] = [&step.from, &step.to].map(|x| edge.clearance(x[edge.state], level).abs());
        let elapsed = step.dt * (before / (before + after));
        let x = step.to.iter().zip(&step.coefficients.drift).map(|(&x, &a)| x - a * (step.dt - elapsed));
        StoppedState { x: self.system.on_barrier(&x.collect::<Vec<_>>()), elapsed }
    }

    /// The payoff of stopping within `step`, times the chance of that.
    fn payment(
        self,
        payoff: &TrackedOutput<'a>,
        path: &PathState<'a>,
        after: &[Expr<'a>],
        step: &Bridge<'_, 'a>,
    ) -> Expr<'a> {
        let (StoppedState { x, elapsed }, system) = (self.halt(step), self.system);
        let (running, _) = payoff.stopping.expect("the path can stop");
        let inputs = payoff.inputs.iter().map(|&(variable, tracker)| match self.payoffs.trackers[tracker] {
            Tracker::Integral { state, .. } => {
                let integral = path.tracked[tracker] + 0.5 * elapsed * (step.from[state] + x[state]);
                (variable, integral / (step.t + elapsed))
            }
            _ if let Some((_, level)) = system.barrier().filter(|(edge, _)| system.extreme(*edge) == variable) => {
                (variable, level)
            }
            _ => (variable, after[tracker]),
        });
        let value = payoff.value.substitute(&inputs.chain(system.at(&x, step.t + elapsed)).collect::<Vec<_>>());
        (path.tracked[running] - after[running]).weighs(value)
    }

    /// The outputs of a path that was `before` the last `step`, and is `after` it.
    pub fn outputs(self, before: &PathState<'a>, step: &Bridge<'_, 'a>, after: &PathState<'a>) -> Vec<Expr<'a>> {
        let horizon = self.system.exprs.number(self.system.spec.horizon);
        let output = |payoff: &TrackedOutput<'a>| {
            let inputs = |path: &PathState<'a>, time_left: Expr<'a>| -> Vec<_> {
                let value = |tracker: usize| match self.payoffs.trackers[tracker] {
                    Tracker::Integral { state, .. } => {
                        (path.tracked[tracker] + path.x[state] * time_left) * (1.0 / horizon)
                    }
                    _ => path.tracked[tracker],
                };
                payoff.inputs.iter().map(|&(variable, tracker)| (variable, value(tracker))).collect()
            };
            let at_end = [inputs(after, horizon * 0.0), self.system.at(&after.x, horizon)].concat();
            let value = payoff.value.substitute(&at_end);
            match payoff.stopping {
                Some((running, paid)) => after.tracked[paid] + after.tracked[running].weighs(value),
                None => value + payoff.digital_terms(self.system, step, &inputs(before, step.dt)),
            }
        };
        self.payoffs.outputs.iter().map(output).collect()
    }

    /// What a record of the path shows for a step: whether it was still running, the time, and the states.
    pub fn trace(self, before: &PathState<'a>, step: &Bridge<'_, 'a>, after: &PathState<'a>) -> Vec<Expr<'a>> {
        let (one, halt) = (self.system.exprs.number(1.0), self.halt(step));
        let running = self.payoffs.outputs.first().and_then(|payoff| payoff.stopping);
        let [was, is] = [before, after].map(|path| running.map_or(one, |(running, _)| path.tracked[running]));
        let outcomes = running.and_then(|(running, _)| self.outcomes(&self.payoffs.trackers[running], before, step));
        if let Some(StepOutcomes { exits, .. }) = outcomes {
            let halted = |i: usize| self.system.exprs.sum(exits.iter().map(|exit| exit.chance.weighs(exit.point[i])));
            let mut point: Vec<_> =
                step.point(true).into_iter().enumerate().map(|(i, end)| is.select(end, halted(i))).collect();
            point.rotate_right(1);
            return [vec![was], point].concat();
        }
        let states = step.to.iter().zip(halt.x).map(|(&to, halted)| is.select(to, halted));
        [was, step.t + is.select(step.dt, halt.elapsed)].into_iter().chain(states).collect()
    }

    /// The noise of one fine step of length `dt`, and the variables that hold its standard normals other than `dw`.
    pub fn piece(self, dt: Expr<'a>, dw: Vec<Expr<'a>>) -> (StepNoise<'a>, Vec<Expr<'a>>) {
        let (exprs, mut normals) = (self.system.exprs, Vec::new());
        let mut normal = || {
            normals.push(exprs.variable());
            normals[normals.len() - 1]
        };
        let mut piece = StepNoise {
            dt,
            areas: vec![exprs.number(0.0); dw.len()],
            dw,
            excursions: Vec::new(),
            crossings: Vec::new(),
        };
        for tracker in &self.payoffs.trackers {
            match tracker {
                Tracker::Integral { state, within: true } => {
                    for (area, entry) in piece.areas.iter_mut().zip(&self.system.coefficients.diffusion[*state]) {
                        if area.as_constant().is_some() && entry.as_constant() != Some(0.0) {
                            *area = normal() * (dt * (dt / 12.0).sqrt());
                        }
                    }
                }
                Tracker::Extreme(claim) | Tracker::Running { claim: Some(claim), sampled: true }
                    if !self.system.is_curved(claim.edge().state)
                        && piece.excursions.iter().all(|(edge, _)| *edge != claim.edge()) =>
                {
                    let (first, second) = (normal(), normal());
                    piece.excursions.push((claim.edge(), first * first + second * second));
                }
                Tracker::Inside { sampled: true, .. } if piece.crossings.is_empty() => {
                    for _ in &self.payoffs.surfaces {
                        let (first, second) = (normal(), normal());
                        piece.crossings.push(first * first + second * second);
                    }
                }
                _ => {}
            }
        }
        (piece, normals)
    }
}
