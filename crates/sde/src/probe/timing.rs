//! The steps that see what happens at set times: pulses, waves and switches.

use rungs_formula::Expr;

use super::pilot::evaluate;
use crate::Steps;
use crate::paths::PinnedTimes;
use crate::surface::Surface;
use crate::system::{System, pairs};

/// The times at which coefficients are probed for thin features.
const PROBES: usize = 1 << 14;
/// A grid resolves a function of time if it misses at most this share of its deviation from its mean.
const MISSED: f64 = 0.25;

/// What a grid needs for the switches that come at a time which no noise blurs. Such a time can round to the same node
/// on many grids in a row, whose corrections are then zero although the bias is not.
#[derive(Clone, Debug)]
pub(crate) struct Switches {
    /// The limits in time of the stopping condition, which grids put on nodes.
    pub pinned: PinnedTimes,
    /// Whether there is no other switch.
    all_pinned: bool,
    /// The fewest steps that place any switch well.
    fine_steps: usize,
}

impl Switches {
    /// Paths run for the share `lifetime` of the horizon. Unless `may_pin`, all steps must have one length.
    pub fn new<'a>(system: &System<'a>, lifetime: f64, may_pin: bool) -> Self {
        let fine_steps = PROBES.saturating_mul(if lifetime > 0.0 { lifetime.recip() as usize } else { 1 });
        let is_uniform = system.spec.steps == Steps::Uniform;
        let switches = |expressions: &[Expr<'a>], moving: &[Expr<'a>], blurred: Vec<Expr<'a>>| {
            let mut parts = system.exprs.parts(expressions);
            parts
                .retain(|part| part.as_comparison().is_some() && part.depends_on(moving) && !part.depends_on(&blurred));
            parts
        };
        let coefficients = system.frozen_terms();
        // A state that nothing but jumps can move switches at the end of a step.
        let rests =
            |state: usize| !system.jumps.is_empty() && system.coefficients.drift[state].as_constant() == Some(0.0);
        let coordinates: Vec<_> =
            (0..system.x.len()).filter(|&state| !rests(state)).map(|state| system.x[state]).chain([system.t]).collect();
        // Adaptive steps find a coefficient's jump in time by themselves. Noise that reaches a state through others
        // may blur a single switch too little, but not the many of an oscillator, nor a stop, which is interpolated.
        let moving = if is_uniform { &coordinates } else { &system.x };
        let in_coefficients = switches(&coefficients, moving, noisy_states(system, system.spec.implicit));
        let in_stop =
            switches(system.stop.map(|stop| stop.condition).as_slice(), &coordinates, noisy_states(system, true));
        let may_pin = may_pin && is_uniform && !Surface::bridged(system).is_empty();
        let times: Option<Vec<_>> = in_stop.iter().map(|&test| set_time(system, test).filter(|_| may_pin)).collect();
        let pinned = times.and_then(|times| PinnedTimes::new(times, system.spec.horizon, fine_steps));
        let all_pinned = in_coefficients.is_empty() && pinned.is_some();
        Self { pinned: pinned.unwrap_or_default(), all_pinned, fine_steps }
    }

    pub fn are_placed_by(&self, steps: usize) -> bool {
        steps >= self.fine_steps || (self.all_pinned && self.pinned.are_nodes_of(steps))
    }
}

/// The states that a Brownian motion drives, and if `indirectly`, those whose drifts it reaches through them.
fn noisy_states<'a>(system: &System<'a>, indirectly: bool) -> Vec<Expr<'a>> {
    let mut noisy = Vec::new();
    loop {
        let is_moved = |&state: &usize| {
            !noisy.contains(&system.x[state])
                && (system.is_noisy(state) || (indirectly && system.coefficients.drift[state].depends_on(&noisy)))
        };
        let moved: Vec<_> = (0..system.x.len()).filter(is_moved).map(|state| system.x[state]).collect();
        if moved.is_empty() {
            return noisy;
        }
        noisy.extend(moved);
    }
}

/// The time at which a comparison switches, if it is linear in the time and uses nothing else.
fn set_time<'a>(system: &System<'a>, test: Expr<'a>) -> Option<f64> {
    let excess = test.as_comparison().map(|(greater, lesser)| greater - lesser).filter(|excess| excess.is_smooth())?;
    let offset = excess.substitute(&[(system.t, system.exprs.number(0.0))]).as_constant()?;
    Some(-offset / excess.derivative(system.t).as_constant()?)
}

/// Probes the coefficients at the initial state, and each of their parts that depends on the time alone.
pub(super) fn resolving_steps(system: &System<'_>) -> usize {
    let mut all = system.frozen_terms();
    all.extend(system.stop.map(|stop| stop.condition));
    let of_time = system.exprs.parts(&all).into_iter().filter(|part| *part != system.t && !part.depends_on(&system.x));
    let mut functions = system.exprs.substitute(&all, &pairs(&system.x, &system.initial));
    functions.extend(of_time);
    functions.retain(|function| function.depends_on(&[system.t]));
    if functions.is_empty() {
        return 1;
    }
    let times: Vec<f64> = (0..PROBES).map(|node| system.spec.horizon * node as f64 / PROBES as f64).collect();
    let needed = |mut values: Vec<f64>| {
        values.iter_mut().filter(|value| !value.is_finite()).for_each(|value| *value = 0.0);
        let distance = |values: &[f64], from: f64| values.iter().map(|value| (value - from).abs()).sum::<f64>();
        let deviation = distance(&values, values.iter().sum::<f64>() / PROBES as f64);
        // Rounding is no feature.
        let allowed = MISSED * deviation + 1e-9 * distance(&values, 0.0);
        let missed = |steps: usize| values.chunks(PROBES / steps).map(|step| distance(step, step[0])).sum::<f64>();
        let mut counts = (0..PROBES.ilog2()).rev().map(|level| 1 << level);
        counts.find(|&steps| missed(steps) > allowed).map_or(1, |steps| 2 * steps)
    };
    functions.chunks(64).flat_map(|functions| evaluate(system, functions, &times)).map(needed).max().unwrap_or(1)
}
