//! Richardson–Romberg: weights on the corrections that cancel the leading powers of h^α in the bias.
//!
//! The bias that is left is bounded by what the last level changed in the extrapolated value. Where the expansion is
//! true that is far more than is left, and it stays a bound where a slower term hides under the leading one.

use super::{Bias, Extrapolation, LevelModel, Selection, TermError};
use crate::fit::CERTAIN;
use crate::goal::OutputGoal;
use crate::ladder::LadderLevel;
use crate::{Method, Warning};

/// How far the last correction may stray from the model's order, as a share of its size.
const OFF_ORDER: f64 = 0.25;
/// Weights beyond this cost more in variance than they can save, as on a ladder with a ratio near 1.
const MOST_WEIGHT: f64 = 10.0;

/// W_l = w_l + … + w_L for some levels, where Σ w_l = 1 and Σ w_l h_l^(αj) = 0 for j = 1, …, L.
pub(crate) fn weights(levels: &[LadderLevel], order: f64) -> Vec<f64> {
    let lagrange = |own: usize| {
        let others = (0..levels.len()).filter(|&other| other != own);
        others.map(|other| 1.0 / (1.0 - (levels[own].mesh_size / levels[other].mesh_size).powf(order))).product::<f64>()
    };
    let mut weights = vec![1.0; levels.len()];
    let mut sum = 0.0;
    for level in (1..levels.len()).rev() {
        sum += lagrange(level);
        weights[level] = sum;
    }
    weights
}

/// Why the levels so far are not to be extrapolated from for these outputs, if they are not.
pub(crate) fn objection<'a>(
    model: &LevelModel<'_>,
    mut outputs: impl Iterator<Item = (usize, &'a OutputGoal)>,
) -> Option<Warning> {
    let (ladder, order) = (model.ladder, model.ladder.order);
    if ladder.exact {
        return Some(Warning::NoBias { method: Method::Ml2r });
    }
    if let Some((output, goal)) = outputs.find(|&(output, _)| follows_order(model, output) != Some(true)) {
        let alpha = model.corrections(model.top_sampled, output).rates().alpha;
        return Some(Warning::NoExpansion { output: goal.name.clone(), order, alpha });
    }
    let huge = weights(&ladder.levels[..=model.top_sampled], order).iter().any(|weight| weight.abs() > MOST_WEIGHT);
    huge.then_some(Warning::UnstableWeights)
}

/// Whether an output's last two halvings fit the model's order, within their noise; unknown before there are two.
fn follows_order(model: &LevelModel<'_>, output: usize) -> Option<bool> {
    let window = model.windows[model.top_sampled].as_ref().filter(|window| window.resolved >= 2)?;
    // Corrections too small to matter follow any order. Noise can hide a misfit on the last two, but not a slow fall.
    let fit = model.extrapolation(model.top_sampled, output)?;
    if fit.slowest == 0.0 || fit.rate < model.ladder.bias_order / 2.0 {
        return Some(fit.slowest == 0.0);
    }
    let power = |level: usize| model.ladder.levels[level].mesh_size.powf(model.ladder.order);
    let [last, before] = [0, 1].map(|span| window.spans[span].clone());
    let fall = (power(last.start() - 1) - power(*last.end())) / (power(before.start() - 1) - power(*before.end()));
    let last = last.map(|level| (level, 1.0));
    let gap = model.measure(output, last.clone().chain(before.map(|level| (level, -fall))));
    Some(gap.size <= OFF_ORDER * model.measure(output, last).size + CERTAIN * gap.noise)
}

/// The weight of each correction in what the levels above `from`, up to `to`, change in the value extrapolated from
/// `base`.
fn change(model: &LevelModel<'_>, base: usize, from: usize, to: usize) -> impl Iterator<Item = (usize, f64)> + Clone {
    let [with, without] = [to, from].map(|top| weights(&model.ladder.levels[base..=top], model.ladder.order));
    (1..with.len()).map(move |level| (base + level, with[level] - without.get(level).unwrap_or(&0.0)))
}

/// What the last level changed in the extrapolation of the leading power alone, if that falls no faster than this power.
///
/// Such a misfit is no higher power, so the weights do not cancel it, and their own last change is small by chance.
fn lasting_misfit(model: &LevelModel<'_>, last: usize, output: usize) -> f64 {
    let weight = |level: usize| weights(&model.ladder.levels[level - 1..=level], model.ladder.order)[1];
    let misfit =
        |level| model.measure(output, [(level, weight(level)), (level - 1, 1.0 - weight(level - 1))].into_iter());
    let (own, before, fall) = (misfit(last).evident, misfit(last - 1), 1.0 - weight(last).recip());
    if own > fall * (before.size + CERTAIN * before.noise) { own } else { 0.0 }
}

/// The bias of a selection, whose terms get their leverages. `plain` is that of the unweighted sum.
pub(super) fn bias(
    model: &LevelModel,
    selection: Selection,
    output: usize,
    plain: &Extrapolation,
    terms: &mut [TermError],
) -> Bias {
    let (Selection { base, top, .. }, order) = (selection, model.ladder.order);
    let last = top.min(model.top_sampled);
    let step = |level: usize| model.ladder.step(level)[1] / model.ladder.step(level)[0];
    // Each level cancels one more power, but no more than three are counted on.
    let fall = |level: usize| step(level).powf(order * (level - base).min(3) as f64);
    let measure = |from: usize, to: usize| model.measure(output, change(model, base, from, to));
    // A change that passes through zero says nothing, so the one before it sets a floor.
    let floor = if last > base + 1 { measure(last - 2, last - 1).evident * fall(last) } else { 0.0 };
    let floor = if last > 2 { floor.max(lasting_misfit(model, last, output)) } else { floor };
    // What is left is taken to fall at the first order only, or more slowly if the corrections themselves may.
    // Corrections that do not fall are too small to matter, and are charged as they are without weights.
    let (rate, charge) = if plain.slowest > 0.0 { (plain.slowest.min(1.0), 0.0) } else { (1.0, plain.bias.size) };
    let factor = 1.0 / (step(top).powf(-rate) - 1.0);
    change(model, base, top - 1, top).for_each(|(level, weight)| terms[level].leverage = factor * weight.abs());
    let bias = measure(last - 1, last).at_least(floor).times(factor * (last + 1..=top).map(fall).product::<f64>());
    let finer = (top + 1..=model.top_sampled).map(|finer| measure(top, finer));
    let bias = bias.at_least(
        finer.filter(|it| it.size - CERTAIN * it.noise > bias.size).fold(charge, |most, it| most.max(it.size)),
    );
    Bias { likely: bias.evident, ..bias }
}
