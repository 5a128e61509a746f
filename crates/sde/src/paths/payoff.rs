//! What each output needs to know of a path, and how its jumps are smoothed.
//!
//! A jump is smoothed by adding (its size) × (the chance of the condition - the condition). That has mean zero
//! whatever the size, so a poor guess of the size costs variance and never the answer.

use std::f64::consts::FRAC_1_SQRT_2;

use rungs_formula::Expr;

use super::bridge::Bridge;
use crate::surface::Surface;
use crate::system::{Extremum, System};

/// The most barriers and digital conditions of one output that are smoothed. Each barrier trebles its expression.
const MAX_BARRIERS: usize = 4;
const MAX_DIGITALS: usize = 16;
/// A payoff is read on both sides of a barrier, this share of the state's size away.
const BESIDE: f64 = 1e-12;

/// An extreme that an output watches, and the level at which it matters; or none if all its values do.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct WatchedExtreme<'a> {
    pub edge: Extremum,
    pub level: Option<Expr<'a>>,
}

/// The extreme that one tracker samples, among all those that its output watches.
///
/// The extremes of a step are drawn as if independent given its ends. They would not be if several passed through the
/// same inner points, so in each coarse step only the one that is nearest to mattering does.
#[derive(Clone, PartialEq)]
pub(super) struct CoupledExtreme<'a> {
    pub watches: Vec<WatchedExtreme<'a>>,
    pub own: usize,
}

impl CoupledExtreme<'_> {
    pub fn edge(&self) -> Extremum {
        self.watches[self.own].edge
    }
}

/// A functional of the path that is updated at each step beside its states, such as an integral or a maximum.
#[derive(Clone, PartialEq)]
pub(super) enum Tracker<'a> {
    /// A state's integral, over the bridges if `within`.
    Integral { state: usize, within: bool },
    /// An extreme over the ends of the steps.
    Record(Extremum),
    /// An extreme over the bridges.
    Extreme(CoupledExtreme<'a>),
    /// The chance that a level has not been reached.
    Survival(CoupledExtreme<'a>, Expr<'a>),
    /// The chance that the path has not stopped: by the ends of the steps if there is no claim, by a sampled extreme if
    /// `sampled`, and else by the bridges' chances.
    Running { claim: Option<CoupledExtreme<'a>>, sampled: bool },
    /// The chance that the path has crossed no surface that stops it, or if `sampled`, whether it has not. `extremes`
    /// are those that its output samples.
    Inside { extremes: Vec<CoupledExtreme<'a>>, sampled: bool },
    /// What an output has been paid so far by stopping.
    Paid(usize),
}

/// An output as an expression of the final states and of trackers.
pub(super) struct TrackedOutput<'a> {
    /// In the states, the time and the variables of `inputs`.
    pub value: Expr<'a>,
    /// The tracker that gives each variable its value.
    pub inputs: Vec<(Expr<'a>, usize)>,
    /// The comparisons of final states at which it may jump.
    pub digitals: Vec<Expr<'a>>,
    /// For a path that can stop, the trackers `Running` or `Inside`, and `Paid`.
    pub stopping: Option<(usize, usize)>,
}

/// All outputs, and the trackers that they share.
pub(super) struct TrackedOutputs<'a> {
    pub outputs: Vec<TrackedOutput<'a>>,
    pub trackers: Vec<Tracker<'a>>,
    /// The surfaces of the stopping condition whose crossings within a step count.
    pub surfaces: Vec<Surface<'a>>,
}

/// What conditional expectation smooths: nothing, crossings within steps, or the last increment too.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Smoothing {
    Nothing,
    /// Crossings within steps.
    Crossings,
    /// The last increment too, which the grid must then not depend on.
    All,
}

impl<'a> TrackedOutputs<'a> {
    pub fn new(system: &System<'a>, smoothing: Smoothing) -> Self {
        let mut payoffs = Self { outputs: Vec::new(), trackers: Vec::new(), surfaces: Surface::bridged(system) };
        let smoothing = if system.spec.bridge { smoothing } else { Smoothing::Nothing };
        for (output, plain) in Surface::simplified_payoffs(system).into_iter().enumerate() {
            let payoff = payoffs.read(system, output, plain, smoothing);
            payoffs.outputs.push(payoff);
        }
        payoffs
    }

    pub fn position(&self, tracker: &Tracker<'a>) -> Option<usize> {
        self.trackers.iter().position(|known| known == tracker)
    }

    fn track(&mut self, tracker: Tracker<'a>) -> usize {
        self.position(&tracker).unwrap_or_else(|| {
            self.trackers.push(tracker);
            self.trackers.len() - 1
        })
    }

    fn read(&mut self, system: &System<'a>, output: usize, plain: Expr<'a>, smoothing: Smoothing) -> TrackedOutput<'a> {
        let bridge = system.spec.bridge;
        // The weights of a path that can stop depend on every step, so its payoff's own jumps are left as they are.
        let jumps = if system.stop.is_some() { Smoothing::Nothing } else { smoothing };
        let edges = system.extremes_in(&[plain]);
        let mut allowed = if jumps == Smoothing::Nothing { 0 } else { MAX_BARRIERS };
        let barriers: Vec<_> = edges.iter().map(|&edge| Barriers::find(system, plain, edge, &mut allowed)).collect();
        let watch = |(&edge, barriers): (&Extremum, &Barriers)| WatchedExtreme {
            edge,
            level: barriers.levels.first().filter(|_| barriers.suffice).map(|&c| system.exprs.number(c)),
        };
        let mut watches: Vec<_> = edges.iter().zip(&barriers).map(watch).collect();
        let stop_watch = system.barrier().filter(|_| bridge).map(|(edge, level)| {
            edges.iter().position(|&known| known == edge).unwrap_or_else(|| {
                watches.push(WatchedExtreme { edge, level: Some(level) });
                watches.len() - 1
            })
        });
        let claim = |own: usize| CoupledExtreme { watches: watches.clone(), own };

        let mut payoff = TrackedOutput { value: plain, inputs: Vec::new(), digitals: Vec::new(), stopping: None };
        for state in system.averages_in(&[plain]) {
            let integral =
                Tracker::Integral { state, within: bridge && watches.is_empty() && self.surfaces.is_empty() };
            payoff.inputs.push((system.history[state].average, self.track(integral)));
        }
        for (own, (&edge, barriers)) in edges.iter().zip(&barriers).enumerate() {
            if watches.len() > 1 {
                self.track(Tracker::Record(edge));
            }
            let tracker =
                if bridge && !barriers.suffice { Tracker::Extreme(claim(own)) } else { Tracker::Record(edge) };
            payoff.inputs.push((system.extreme(edge), self.track(tracker)));
            let unsmoothed = payoff.value;
            for &level in &barriers.levels {
                let (survival, number) = (system.exprs.variable(), system.exprs.number(level));
                payoff.inputs.push((survival, self.track(Tracker::Survival(claim(own), number))));
                let size = level.abs().max(system.initial[edge.state].as_constant().map_or(0.0, f64::abs));
                let inward = (BESIDE * size).max(f64::MIN_POSITIVE) * if edge.upper { -1.0 } else { 1.0 };
                let beside = |offset: f64| unsmoothed.substitute(&[(system.extreme(edge), number + offset)]);
                let survived = edge.clearance(system.extreme(edge), number).above(0.0);
                payoff.value = payoff.value + (beside(inward) - beside(-inward)).finite_or(0.0) * (survival - survived);
            }
        }
        if jumps == Smoothing::All {
            let past: Vec<_> = payoff.inputs.iter().map(|(variable, _)| *variable).collect();
            let tests = system.exprs.parts(&[plain]).into_iter().filter(|part| part.as_comparison().is_some());
            let tests = tests.filter(|test| test.depends_on(&system.x) && !test.depends_on(&past));
            payoff.digitals = tests.take(MAX_DIGITALS).collect();
        }
        if system.stop.is_some() {
            let sampled = smoothing == Smoothing::Nothing || stop_watch.is_some_and(|own| own < edges.len());
            let running = self.track(if self.surfaces.is_empty() {
                Tracker::Running { claim: stop_watch.map(claim), sampled }
            } else {
                Tracker::Inside { extremes: (0..edges.len()).map(claim).collect(), sampled }
            });
            payoff.stopping = Some((running, self.track(Tracker::Paid(output))));
        }
        payoff
    }
}

/// The fixed levels with which a payoff compares an extreme.
struct Barriers {
    levels: Vec<f64>,
    /// Whether it uses the extreme in no other way. The extreme is then not sampled: any stand-in cancels.
    suffice: bool,
}

impl Barriers {
    fn find<'a>(system: &System<'a>, payoff: Expr<'a>, edge: Extremum, allowed: &mut usize) -> Self {
        let (extreme, zero) = (system.extreme(edge), system.exprs.number(0.0));
        let (mut levels, mut tests) = (Vec::new(), Vec::new());
        for test in system.exprs.parts(&[payoff]) {
            let Some(excess) = test.as_comparison().map(|(greater, lesser)| greater - lesser) else { continue };
            let (slope, offset) = (excess.derivative(extreme), excess.substitute(&[(extreme, zero)]));
            let level = (-offset / slope).as_constant().filter(|level| level.is_finite());
            let Some(level) = level.filter(|_| slope.as_constant().is_some() && excess.is_smooth()) else { continue };
            // A path that starts on a level has reached it, but its stand-in would sit on it and not beyond.
            let clearance = edge.clearance(system.initial[edge.state], system.exprs.number(level));
            if clearance.as_constant().is_some_and(|clearance| clearance <= 0.0) {
                continue;
            }
            if !levels.contains(&level) && *allowed > 0 {
                *allowed -= 1;
                levels.push(level);
            }
            if levels.contains(&level) {
                tests.push((test, system.exprs.variable()));
            }
        }
        Self { suffice: !levels.is_empty() && !payoff.substitute(&tests).depends_on(&[extreme]), levels }
    }
}

impl<'a> TrackedOutput<'a> {
    /// What smooths the digital conditions over the last piece of `step`. `past` gives the inputs before that step.
    pub fn digital_terms(&self, system: &System<'a>, step: &Bridge<'_, 'a>, past: &[(Expr<'a>, Expr<'a>)]) -> Expr<'a> {
        let (exprs, horizon) = (system.exprs, system.exprs.number(system.spec.horizon));
        if self.digitals.is_empty() {
            return exprs.number(0.0);
        }
        let (mean, diffusion) = &system.linear_step(&step.from, step.t, step.dt);
        let last = step.pieces.len() - 1;
        exprs.sum(self.digitals.iter().map(|&test| {
            let (greater, lesser) = test.as_comparison().expect("digitals are comparisons");
            let gradient = system.x.iter().map(|&x| (greater - lesser).derivative(x));
            let local =
                exprs.substitute(&gradient.chain([greater - lesser]).collect::<Vec<_>>(), &system.at(mean, horizon));
            let (&excess, gradient) = local.split_last().expect("the excess is there");
            let column = |motion: usize| diffusion.iter().map(|row| row[motion]).collect::<Vec<_>>();
            let loads: Vec<_> = (0..system.dw.len()).map(|motion| system.dot(gradient, &column(motion))).collect();
            let variance = system.dot(&loads, &loads);

            let after = |pieces: usize| excess + system.dot(&loads, &step.increments(pieces));
            let chance =
                0.5 + 0.5 * (after(last) * (FRAC_1_SQRT_2 / step.pieces[last].dt.sqrt()) / variance.sqrt()).erf();
            // The true condition cancels the payoff's own jump, and strays from the linear one by the scheme's order.
            // Across a kink it may stray further.
            let holds = if (greater - lesser).is_smooth() {
                test.substitute(&system.at(&step.to, horizon))
            } else {
                after(last + 1).above(0.0)
            };
            let moved = |(&x, row): (&Expr<'a>, &Vec<Expr<'a>>)| x - system.dot(row, &loads) * (excess / variance);
            let boundary: Vec<_> = mean.iter().zip(diffusion).map(moved).collect();
            let [above, below] = [1.0, 0.0].map(|outcome| self.value.substitute(&[(test, exprs.number(outcome))]));
            let jump = (above - below).substitute(&[&system.at(&boundary, horizon), past].concat());
            (jump * (chance - holds)).finite_or(0.0)
        }))
    }
}
