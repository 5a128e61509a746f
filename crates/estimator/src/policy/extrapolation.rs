//! Richardson–Romberg: weights on the corrections that cancel the leading powers of h^α in the bias.
//!
//! The bias that is left is bounded by what the last level changed in the extrapolated value. Where the expansion is
//! true that is far more than is left, and it stays a bound where a slower term hides under the leading one.

use super::steering::Steering;
use super::survey::{Selection, Survey};
use crate::bias::Bias;
use crate::ladder::Rung;
use crate::{Method, Warning, levels};

/// How far the last correction may stray from the model's order, as a share of its size.
const MISFIT: f64 = 0.25;
/// Weights beyond this cost more in variance than they can save, as on a ladder with a ratio near 1.
const MOST_WEIGHT: f64 = 10.0;

/// W_l = w_l + … + w_L for some rungs, where Σ w_l = 1 and Σ w_l h_l^(αj) = 0 for j = 1, …, L.
pub(super) fn weights(rungs: &[Rung], order: f64) -> Vec<f64> {
    let lagrange = |own: usize| {
        let others = (0..rungs.len()).filter(|&other| other != own);
        others.map(|other| 1.0 / (1.0 - (rungs[own].mesh_size / rungs[other].mesh_size).powf(order))).product::<f64>()
    };
    let mut weights = vec![1.0; rungs.len()];
    let mut sum = 0.0;
    for rung in (1..rungs.len()).rev() {
        sum += lagrange(rung);
        weights[rung] = sum;
    }
    weights
}

/// Why the levels so far are not to be extrapolated from, if they are not.
pub(super) fn objection(survey: &Survey<'_>, steering: &Steering) -> Option<Warning> {
    let (ladder, order) = (survey.ladder, survey.ladder.order);
    if ladder.exact {
        return Some(Warning::NoBias { method: Method::Ml2r });
    }
    let refuted = steering.active().find(|&output| follows_order(survey, output) != Some(true));
    if let Some(output) = refuted.or((survey.reach == 0).then_some(0)) {
        let alpha = levels::rates(ladder, survey.tally, output).alpha;
        return Some(Warning::NoExpansion { output: steering.outputs[output].name.clone(), order, alpha });
    }
    let huge = weights(&ladder.rungs[..=survey.reach], order).iter().any(|weight| weight.abs() > MOST_WEIGHT);
    huge.then_some(Warning::UnstableWeights)
}

/// Whether an output's last two halvings fit the model's order, within their noise; unknown before there are two.
fn follows_order(survey: &Survey<'_>, output: usize) -> Option<bool> {
    let window = survey.window.as_ref().filter(|window| window.clean >= 2)?;
    if survey.profiles[output].bias?.stalled {
        return Some(true);
    }
    let power = |rung: usize| survey.ladder.rungs[rung].mesh_size.powf(survey.ladder.order);
    let [last, before] = [0, 1].map(|stretch| window.stretches[stretch].clone());
    let fall = (power(last.start() - 1) - power(*last.end())) / (power(before.start() - 1) - power(*before.end()));
    let last: Vec<_> = last.map(|rung| (rung, 1.0)).collect();
    let gap: Vec<_> = last.iter().copied().chain(before.map(|rung| (rung, -fall))).collect();
    let allowed = MISFIT * survey.size(output, &last) + 3.0 * survey.noise(output, &gap, &survey.samples);
    Some(survey.size(output, &gap) <= allowed)
}

/// The weight of each correction in what rung `top` changes in the value that is extrapolated from `base`.
fn change(survey: &Survey<'_>, base: usize, top: usize) -> Vec<(usize, f64)> {
    let [with, without] = [top + 1, top].map(|end| weights(&survey.ladder.rungs[base..end], survey.ladder.order));
    (1..with.len()).map(|level| (base + level, with[level] - without.get(level).unwrap_or(&0.0))).collect()
}

/// The bias to expect of a selection, once the corrections have so many samples. `plain` is the unweighted sum's.
pub(super) fn bias(survey: &Survey<'_>, selection: Selection, output: usize, samples: &[f64], plain: Bias) -> Bias {
    let (Selection { base, top }, order) = (selection, survey.ladder.order);
    let last = top.min(survey.reach);
    let step = |rung: usize| survey.ladder.rungs[rung].mesh_size / survey.ladder.rungs[rung - 1].mesh_size;
    let now = change(survey, base, last);
    let (size, noise) = (survey.size(output, &now), survey.noise(output, &now, &survey.samples));
    let mut evident = (size - 2.0 * noise).max(0.0);
    if last > base + 1 {
        // A change that passes through zero says nothing, so the one before it sets a floor.
        let before = change(survey, base, last - 1);
        let shown = survey.size(output, &before) - 2.0 * survey.noise(output, &before, &survey.samples);
        evident = evident.max(shown * step(last).powf(order * (last - base) as f64).max(0.01));
    }
    let later = survey.noise(output, &change(survey, base, top), samples);
    let doubtful = (size - evident).max(0.0) * if noise > 0.0 { (later / noise).min(1.0) } else { 1.0 };
    evident *= (last + 1..=top).map(|rung| step(rung).powf(order * (rung - base).min(3) as f64)).product::<f64>();
    // What is left is taken to fall at the first order only, or more slowly if the corrections themselves may.
    let least = (order / 4.0).min(survey.ladder.bias_order / 2.0);
    let factor = 1.0 / (step(top).powf(-plain.slowest.max(least).min(1.0)) - 1.0);
    Bias { bound: factor * (evident + doubtful + later), evident: factor * evident, ..plain }
}
