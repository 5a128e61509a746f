//! The levels above the top that an unbiased run draws by chance, after Rhee and Glynn.
//!
//! Level l expects n_l = n (h_l/h)^((β+γ)/2) samples, where the top has n and the mesh size h. It gets the whole number
//! next below or above that, by chance, and adds the sum of its samples over n_l. The levels up to the top keep their
//! fixed counts, which is the same estimator with the draws of the level stratified.

use super::{Extrapolation, LevelModel};
use crate::Warning;
use crate::fit::{CERTAIN, MISFIT, Trend, TrendPoint};
use crate::goal::OutputGoal;
use crate::ladder::Ladder;

/// β must exceed γ by this factor: nearer than that, the tail's variance is out of all proportion.
const MARGIN: f64 = 1.08;

/// The rates by which an unbiased run draws random levels above its top one.
#[derive(Clone, Debug)]
pub(crate) struct RandomTail {
    /// (β + γ) / 2.
    thinning: f64,
    /// The fall of each output's mean square correction.
    betas: Vec<f64>,
}

/// The measured rates β and γ that decide whether random levels have a finite variance at a finite cost.
///
/// They are those of the output whose variance falls most slowly.
pub(crate) struct TailRates {
    /// The level up to which they were measured.
    top: usize,
    pub output: usize,
    pub beta: f64,
    /// The standard error of `beta`.
    pub std_error: f64,
    pub gamma: f64,
}

impl TailRates {
    /// Those that the levels up to `top` show; unknown until two halvings are resolved.
    pub fn new(model: &LevelModel<'_>, top: usize, outputs: impl Iterator<Item = usize>) -> Option<Self> {
        // Four halvings span the steps that caches and changes of solver make.
        let [near, far] = [top, (top + 4).min(model.ladder.last())].map(|level| &model.ladder.levels[level]);
        let near = if far.mesh_size < near.mesh_size { near } else { &model.ladder.levels[top.checked_sub(1)?] };
        let growth = far.correction.forecast.work.max(1.0) / near.correction.forecast.work.max(1.0);
        let gamma = growth.ln() / (near.mesh_size / far.mesh_size).ln();
        let rates =
            |output| beta(model, top, output).map(|(beta, std_error)| Self { top, output, beta, std_error, gamma });
        let all = outputs.map(rates).collect::<Option<Vec<_>>>()?;
        all.into_iter().min_by(|a, b| a.least(1.0).total_cmp(&b.least(1.0)))
    }

    /// Those on the finest level that shows β to exceed γ beyond doubt, or else where it is surest. The top levels of a
    /// run that has ended have too few samples.
    pub fn clearest(model: &LevelModel<'_>, outputs: impl Iterator<Item = usize> + Clone) -> Option<Self> {
        let all = || (1..=model.top_sampled).rev().filter_map(|top| Self::new(model, top, outputs.clone()));
        all().find(|rates| rates.shows(CERTAIN)).or_else(|| all().max_by(|a, b| a.least(1.0).total_cmp(&b.least(1.0))))
    }

    /// β, less so many standard errors.
    fn least(&self, errors: f64) -> f64 {
        self.beta - errors * self.std_error
    }

    /// Why no tail is to be drawn on this evidence, if none is.
    pub fn objection(&self, outputs: &[OutputGoal]) -> Option<Warning> {
        let output = outputs[self.output].name.clone();
        (!self.shows(1.0)).then_some(Warning::SlowVariance { output, beta: self.beta, gamma: self.gamma })
    }

    /// Whether β exceeds γ by so many standard errors.
    pub fn shows(&self, errors: f64) -> bool {
        self.least(errors) > MARGIN * self.gamma
    }
}

/// The fall of an output's mean square correction on the levels up to `top`, and its standard error.
fn beta(model: &LevelModel<'_>, top: usize, output: usize) -> Option<(f64, f64)> {
    let output = model.outputs[output].source.unwrap_or(output);
    let window = model.windows[top].as_ref().filter(|window| window.resolved >= 2)?;
    let levels = || (*window.spans[1].start()..=top).rev();
    let sizes = levels().map(|level| model.size(level, output));
    let std_devs = levels().zip(sizes.clone()).map(|(level, size)| {
        let own = model.outputs[output].variances.corrections[level];
        let noise = (0.5 / own.freedom(model.samples[level])).sqrt();
        let std_dev = TrendPoint::of_correction(model.ladder.step(level), own.variance.sqrt(), noise);
        Some(std_dev).filter(|it| it.value > MISFIT * size.value)
    });
    // Corrections that are zero, or only rounding, need no tail.
    let (fastest, falls) =
        (model.ladder.order, !model.outputs[output].bounds.tops[top].is_ok_and(|fit| fit.slowest == 0.0));
    let Some(trend) = Trend::fit(sizes.clone()).filter(|_| falls) else { return Some((2.0 * fastest, 0.0)) };
    // A variance that falls more slowly than the means will outgrow them.
    let by_variance = Trend::fit(std_devs.flatten()).map_or(fastest, |trend| trend.rate + trend.std_error);
    Some((2.0 * trend.rate.min(by_variance).min(fastest), 2.0 * trend.std_error))
}

impl RandomTail {
    pub fn new(model: &LevelModel<'_>, evidence: &TailRates) -> Self {
        let own =
            |output| beta(model, evidence.top, output).map_or(evidence.beta, |(beta, std_error)| beta - std_error);
        let thinning = (evidence.least(1.0) + evidence.gamma) / 2.0;
        Self { thinning, betas: (0..model.outputs.len()).map(own).collect() }
    }

    /// Whether finer levels have since shown, beyond sampling noise, a slower fall than the tail was planned for.
    pub fn is_refuted(&self, evidence: &TailRates) -> bool {
        evidence.beta + CERTAIN * evidence.std_error < (1.0 - MISFIT) * self.betas[evidence.output]
    }

    /// Each level above `top`, with its mesh size over the top's and its expected samples for each of the top's.
    pub fn levels<'a>(&self, ladder: &'a Ladder, top: usize) -> impl Iterator<Item = (usize, f64, f64)> + use<'a> {
        let thinning = self.thinning;
        (top + 1..=ladder.last()).map(move |level| {
            let ratio = ladder.levels[level].mesh_size / ladder.levels[top].mesh_size;
            (level, ratio, ratio.powf(thinning))
        })
    }

    /// The tail's expected work for each sample of the top, on the levels that fit in memory.
    pub fn work(&self, model: &LevelModel<'_>, top: usize) -> f64 {
        let ceiling = model.ladder.ceiling(model.tally).0;
        let levels = self.levels(model.ladder, top).filter(|&(level, ..)| level <= ceiling);
        levels.map(|(level, _, share)| share * model.ladder.levels[level].correction.forecast.work).sum()
    }

    /// The tail's variance, times the samples of the top. `fit` is the bias that the tail removes.
    pub fn variance(&self, model: &LevelModel<'_>, top: usize, output: usize, fit: &Extrapolation) -> f64 {
        let levels = &model.ladder.levels;
        let mean = fit.bias.size * ((levels[top - 1].mesh_size / levels[top].mesh_size).powf(fit.rate) - 1.0);
        let square = model.outputs[output].variances.corrections[top].variance + mean * mean;
        let parts = self.levels(model.ladder, top).map(|(_, ratio, share)| ratio.powf(self.betas[output]) / share);
        square * parts.sum::<f64>()
    }
}
