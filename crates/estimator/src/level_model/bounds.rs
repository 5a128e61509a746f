//! The bound on the bias above each sampled level: extrapolated from those below, and held against those above.

use std::ops::RangeInclusive;

use super::LevelModel;
use super::bias::{Bias, Extrapolation};
use crate::fit::{CERTAIN, Trend};
use crate::goal::OutputGoal;
use crate::safeguards::decay::{self, OutputScale};
use crate::safeguards::{Veto, resolution};
use crate::spans::SpanSum;

/// An output without a tolerance is checked as if it had this one, relative to its magnitude.
pub(crate) const USUAL_TOLERANCE: f64 = 1e-3;

/// One output's bias above each sampled level.
#[derive(Default)]
pub(crate) struct BiasBounds {
    /// What the corrections up to the level show, or why they show no bound.
    pub tops: Vec<Result<Extrapolation, Veto>>,
    /// The least that the finer levels have measured.
    pub floors: Vec<f64>,
    /// The size of the last two spans' means.
    pub last_change: f64,
}

impl BiasBounds {
    pub fn new(model: &LevelModel<'_>, output: usize, goal: &OutputGoal) -> Self {
        let evidence = SampledSpans::new(model, output, goal);
        let (spans, finest) = (&evidence.spans, model.top_sampled);
        let mut tops: Vec<_> = (0..=finest).map(|top| evidence.extrapolate(top)).collect();
        let floors = (0..=finest)
            .map(|top| (top + 1..=finest).map(|finer| evidence.floor(top, finer, &tops)).fold(0.0, f64::max));
        let floors = floors.collect();

        let is_stalled = tops[finest].is_err_and(|veto| veto == Veto::NoDecay);
        let is_refuted = |&top: &usize| {
            let ratio = model.ladder.levels[finest].mesh_size / model.ladder.levels[top].mesh_size;
            let least_fall = ratio.powf(Extrapolation::least_rate(model.ladder.bias_order));
            let mut finer = spans[top + 1..].iter().filter_map(|spans| spans.first());
            (is_stalled && decay::is_refuted(&spans[top], &spans[finest], least_fall))
                || finer.any(|finer| decay::is_outgrown(&spans[top], finer, evidence.scale))
        };
        if let Some(top) = (0..finest).filter(|&top| !spans[top].is_empty()).rfind(is_refuted) {
            tops[..=top].fill(Err(Veto::NoDecay));
        }
        Self { tops, floors, last_change: spans[finest].iter().take(2).map(|span| span.mean.abs()).fold(0.0, f64::max) }
    }
}

/// One output's sums over the spans that end on each sampled level.
struct SampledSpans<'a> {
    model: &'a LevelModel<'a>,
    output: usize,
    means: Vec<f64>,
    spans: Vec<Vec<SpanSum>>,
    scale: OutputScale,
}

impl<'a> SampledSpans<'a> {
    fn new(model: &'a LevelModel<'a>, output: usize, goal: &OutputGoal) -> Self {
        let levels = &model.ladder.levels[..=model.top_sampled];
        let means: Vec<_> = levels.iter().map(|level| model.moments(&level.correction, output).mean).collect();
        let value: f64 = means.iter().sum();
        let magnitude = value.abs().max(model.outputs[output].variances.std_dev(model.top_sampled));
        let tolerance = goal.tolerance.in_units(value).unwrap_or(USUAL_TOLERANCE * magnitude);
        let scale = OutputScale { magnitude: magnitude.max(tolerance), tolerance };
        let own = Self { model, output, means, spans: Vec::new(), scale };
        let spans = model.windows.iter().enumerate().map(|(top, window)| {
            window.iter().flat_map(|window| &window.spans).map(|span| own.sum(span.clone(), top)).collect()
        });
        Self { spans: spans.collect(), ..own }
    }

    fn sum(&self, span: RangeInclusive<usize>, top: usize) -> SpanSum {
        let (LevelModel { ladder, samples, outputs, .. }, mean) = (self.model, self.means[span.clone()].iter().sum());
        let variances = &outputs[self.output].variances.corrections;
        let std_error = span.clone().map(|level| variances[level].of_mean(samples[level])).sum::<f64>().sqrt();
        let ends = [span.start() - 1, *span.end()].map(|it| ladder.levels[it].mesh_size / ladder.levels[top].mesh_size);
        SpanSum { ends, mean, std_error, size: mean.hypot(span.map(|level| variances[level].variance.sqrt()).sum()) }
    }

    /// The bias above a level, as far as the safeguards allow.
    fn extrapolate(&self, top: usize) -> Result<Extrapolation, Veto> {
        let (model, ladder, spans) = (self.model, self.model.ladder, &self.spans[top]);
        let window = model.windows[top].as_ref().ok_or(Veto::Unresolved)?;
        // The corrections' size must be falling here, and go on falling on any levels just above.
        let first = *window.spans[window.resolved - 1].start();
        let trend = |last: usize| Trend::fit((first..=last).rev().map(|level| model.size(level, self.output)));
        let trends =
            [top, (2 * top - window.spans[1].start() + 1).min(model.top_sampled)].into_iter().filter_map(trend);
        let size_rate = trends.map(|trend| trend.rate + trend.spread()).fold(f64::INFINITY, f64::min);

        let fit = Extrapolation::new(spans, window.resolved, ladder.bias_order, size_rate);
        let charge = decay::check(spans, Extrapolation::least_rate(ladder.bias_order), fit.slowest == 0.0, self.scale)?;
        let std_dev = model.outputs[self.output].variances.std_dev(top);
        resolution::check(&ladder.levels[top].resolves, &spans[..window.resolved], ladder.order, std_dev)?;
        Ok(charge.map_or(fit, |charge| Extrapolation { bias: Bias::measured(charge, 0.0), ..Default::default() }))
    }

    /// The bias on `top` that the corrections up to `finer` measure, with or without what they leave, if that exceeds
    /// its own bound beyond their noise.
    fn floor(&self, top: usize, finer: usize, tops: &[Result<Extrapolation, Veto>]) -> f64 {
        let (SpanSum { mean, std_error, .. }, own) = (self.sum(top + 1..=finer, finer), tops[top].unwrap_or_default());
        let shown = |fit: Extrapolation| {
            let size = (mean + fit.remainder).abs();
            if size - CERTAIN * (std_error + fit.bias.noise) > own.bias.size { size } else { 0.0 }
        };
        shown(Extrapolation::default()).max(tops[finer].map_or(0.0, shown))
    }
}
