//! The level model: every output's means, variances and bias on each level, as the sums so far show or predict them.
//!
//! It serves `run`, `plan` and `check`, and every method. A lattice has one for each of its lines.

mod bias;
mod bounds;
mod error;
mod gain;
mod indices;
mod random_levels;
pub(crate) mod richardson;
mod variance;

pub(crate) use self::bias::{Bias, Extrapolation};
use self::bounds::BiasBounds;
pub(crate) use self::bounds::USUAL_TOLERANCE;
pub(crate) use self::error::{ErrorModel, OutputStatus, TermError, WeightedSum};
pub(crate) use self::indices::{IndexModel, NEGLIGIBLE};
pub(crate) use self::random_levels::{RandomTail, TailRates};
use self::variance::LevelVariances;
pub(crate) use self::variance::Variance;
use crate::fit::{SampledCorrections, TrendPoint};
use crate::goal::OutputGoal;
use crate::ladder::{CostedTerm, Ladder};
use crate::moments::Moments;
use crate::safeguards::Veto;
use crate::spans::Window;
use crate::tally::Tally;

/// The levels of an estimate: the outputs on level `base`, and the corrections from there up to `top`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Selection {
    pub base: usize,
    pub top: usize,
    /// The last correction that its error rests on. The bias is measured up to there, and extrapolated beyond.
    pub anchor: usize,
}

impl Selection {
    pub fn up_to(base: usize, top: usize) -> Self {
        Self { base, top, anchor: top }
    }

    /// The finest level that it needs.
    pub fn finest(&self) -> usize {
        self.top.max(self.anchor)
    }
}

/// One output's means, variances and bias across the levels.
pub(crate) struct OutputLevels {
    pub variances: LevelVariances,
    /// For a continuous function of another output, that one.
    source: Option<usize>,
    pub bounds: BiasBounds,
}

/// How a method treats the levels above its top one: as a bias, by extrapolation, or by random draws.
#[derive(Clone, Debug)]
pub(crate) enum Truncation {
    /// They are left out, as a bias.
    Cut,
    /// Weights on the levels below stand in for them.
    Extrapolated,
    /// They are drawn by chance.
    Drawn(RandomTail),
}

/// Every output's estimated means, variances and bias on each level of a ladder.
pub(crate) struct LevelModel<'a> {
    pub ladder: &'a Ladder,
    pub tally: &'a Tally,
    /// The highest level up to which every correction has samples.
    pub top_sampled: usize,
    /// The samples of the correction on each of those levels.
    pub samples: Vec<f64>,
    /// The spans that end on each of them.
    pub windows: Vec<Option<Window>>,
    pub outputs: Vec<OutputLevels>,
    pub truncation: Truncation,
}

impl<'a> LevelModel<'a> {
    pub fn new(ladder: &'a Ladder, tally: &'a Tally, outputs: &[OutputGoal]) -> Self {
        let counts = ladder.levels[1..].iter().map_while(|level| tally.sampled(&level.correction.term));
        let counts = counts.map(|entry| entry.sums.samples as f64).take_while(|&samples| samples > 1.0);
        let samples: Vec<_> = [0.0].into_iter().chain(counts).collect();
        let windows = (0..samples.len()).map(|top| Window::below(ladder, top)).collect();
        let (top_sampled, truncation) = (samples.len() - 1, Truncation::Cut);
        let mut model = Self { ladder, tally, top_sampled, samples, windows, outputs: Vec::new(), truncation };
        for (output, goal) in outputs.iter().enumerate() {
            let (variances, source) = (LevelVariances::new(ladder, tally, output, goal.random), goal.source);
            model.outputs.push(OutputLevels { variances, source, bounds: BiasBounds::default() });
            model.outputs[output].bounds = BiasBounds::new(&model, output, goal);
        }
        model
    }

    /// The same model, as if its samples had been independent.
    pub fn without_gains(mut self) -> Self {
        let all = self.outputs.iter_mut().map(|output| &mut output.variances);
        all.flat_map(|all| all.singles.iter_mut().chain(&mut all.corrections)).for_each(|it| *it = it.gaining(None));
        self
    }

    pub fn moments(&self, costed: &CostedTerm, output: usize) -> Moments {
        self.tally.sampled(&costed.term).map_or_else(Moments::default, |entry| entry.sums.outputs[output].correction)
    }

    /// The fewest corrections of an estimate. Weights and drawn levels need one to go on.
    pub fn least_corrections(&self) -> usize {
        usize::from(!matches!(self.truncation, Truncation::Cut))
    }

    /// Whether any output differs from sample to sample.
    pub fn varies(&self) -> bool {
        self.outputs.iter().any(|output| output.variances.singles[self.top_sampled].variance > 0.0)
    }

    /// The samples that a term has.
    pub fn count(&self, costed: &CostedTerm) -> f64 {
        self.tally.get(&costed.term).map_or(0.0, |entry| entry.sums.samples as f64)
    }

    /// An output's sampled corrections up to a level, to fit rates to.
    pub fn corrections(&self, top: usize, output: usize) -> SampledCorrections {
        SampledCorrections::new(self.ladder, self.tally, top, output)
    }

    /// The root mean square of a sampled correction. Its noise follows from that of the mean and of the variance.
    fn size(&self, level: usize, output: usize) -> TrendPoint {
        let (own, samples) = (self.outputs[output].variances.corrections[level], self.samples[level]);
        let size = self.moments(&self.ladder.levels[level].correction, output).mean.hypot(own.variance.sqrt());
        let random = own.variance / size / size;
        let noise = (random * random * 0.5 / own.freedom(samples) + random * (1.0 - random).max(0.0) / samples).sqrt();
        TrendPoint::of_correction(self.ladder.step(level), size, noise)
    }

    /// Whether an output's finest corrections are seen not to fall.
    pub fn is_stalled(&self, output: usize) -> bool {
        self.outputs[output].bounds.tops[self.top_sampled].is_err_and(|veto| veto == Veto::NoDecay)
    }

    /// The finest level above which the bias of all these outputs is bounded.
    pub fn judged_top(&self, outputs: impl Iterator<Item = usize> + Clone) -> Option<usize> {
        (0..=self.top_sampled).rfind(|&top| outputs.clone().all(|output| self.outputs[output].bounds.tops[top].is_ok()))
    }

    /// The bias above any level: as it is bounded on a sampled one, and as it is predicted on a finer one.
    pub fn extrapolation(&self, top: usize, output: usize) -> Option<Extrapolation> {
        let own = &self.outputs[output].bounds;
        let known = if top > self.top_sampled { own.tops.iter().rposition(Result::is_ok)? } else { top };
        let fit = own.tops[known].ok()?;
        let fall = (self.ladder.levels[top].mesh_size / self.ladder.levels[known].mesh_size).powf(fit.rate);
        Some(Extrapolation { bias: fit.bias.at_least(own.floors[known]).times(fall), ..fit })
    }

    /// The base term of a selection, and the correction on each level up to its anchor. Counts go in this order.
    pub fn terms(&self, selection: Selection) -> impl Iterator<Item = &'a CostedTerm> + Clone + use<'a> {
        let corrections = self.ladder.levels[1..=selection.anchor].iter().map(|level| &level.correction);
        [&self.ladder.levels[selection.base].single].into_iter().chain(corrections)
    }

    /// The weight of each of those terms in the estimate.
    pub fn weights(&self, Selection { base, top, anchor }: Selection) -> Vec<f64> {
        let above = match self.truncation {
            Truncation::Extrapolated => richardson::weights(&self.ladder.levels[base..=top], self.ladder.order),
            _ => vec![1.0; top - base + 1],
        };
        let weight = |level: usize| if level > base { above.get(level - base).copied().unwrap_or(0.0) } else { 0.0 };
        [1.0].into_iter().chain((1..=anchor).map(weight)).collect()
    }

    pub fn value(&self, selection: Selection, output: usize) -> f64 {
        self.tally.sum(output, self.weights(selection).into_iter().zip(self.terms(selection).map(|it| &it.term)))
    }

    /// The magnitude of a weighted sum of the sampled corrections on some levels, and its standard error.
    pub fn measure(&self, output: usize, parts: impl Iterator<Item = (usize, f64)> + Clone) -> Bias {
        let terms = parts.clone().map(|(level, weight)| (weight, &self.ladder.levels[level].correction.term));
        let variances = &self.outputs[output].variances.corrections;
        let variance = parts.map(|(level, weight)| variances[level].times(weight).of_mean(self.samples[level]));
        Bias::measured(self.tally.sum(output, terms).abs(), variance.sum::<f64>().sqrt())
    }

    /// How an output's error depends on the samples of a selection's terms.
    pub fn error_model(&self, selection: Selection, output: usize) -> ErrorModel {
        let (Selection { base, top, anchor }, own) = (selection, &self.outputs[output].variances);
        let variances = [&own.singles[base]].into_iter().chain(&own.corrections[1..]);
        let term = |(weight, &variance)| TermError { variance, weight, leverage: 0.0 };
        let mut terms: Vec<_> = self.weights(selection).into_iter().zip(variances).map(term).collect();
        if self.ladder.exact && top == self.ladder.last() {
            return ErrorModel { terms, bias: Some(Bias::default()) };
        }
        let Some(fit) = self.extrapolation(anchor, output).filter(|_| anchor >= top) else {
            return ErrorModel { terms, bias: None };
        };
        let bias = match &self.truncation {
            Truncation::Extrapolated if base < top.min(self.top_sampled) => {
                richardson::bias(self, selection, output, &fit, &mut terms)
            }
            Truncation::Drawn(tail) if base < top && fit.slowest > 0.0 => {
                terms[top].variance = terms[top].variance.plus_unknown(tail.variance(self, top, output, &fit));
                let beyond = self.extrapolation(self.ladder.last(), output).filter(|_| !self.ladder.is_endless());
                beyond.map_or_else(Bias::default, |fit| fit.bias)
            }
            _ => {
                let spans = Window::below(self.ladder, anchor).into_iter().flat_map(|window| window.spans);
                for (levels, leverage) in spans.zip(fit.leverages).chain([(top + 1..=anchor, 1.0)]) {
                    levels.for_each(|level| terms[level].leverage += leverage);
                }
                // The levels between the top and the anchor are measured, as far as they are sampled.
                let measured = self.measure(output, (top + 1..=anchor.min(self.top_sampled)).map(|level| (level, 1.0)));
                let unsampled =
                    self.extrapolation(top.max(self.top_sampled), output).filter(|_| anchor > self.top_sampled);
                measured.plus(unsampled.unwrap_or(fit).bias)
            }
        };
        ErrorModel { terms, bias: Some(bias) }
    }
}
