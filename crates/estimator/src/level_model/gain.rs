//! What quasi-random points gain over independent samples, as their replicates show it.

use crate::noise::REPLICATES;
use crate::replicates::Replicates;
use crate::tally::TermSums;

/// A measured gain is divided by this, about its own standard error, so that a run does not end on a lucky one.
const CAUTION: f64 = 1.25;
/// A measured gain between this and 1 is taken for chance, as Sobol points seldom do worse than independent ones.
const PLAUSIBLE: f64 = 0.55;
/// The growth to expect where nothing is known, and the most.
const GROWTH: [f64; 2] = [0.4, 1.0];
/// From this growth on, only a power of two of points is worth having.
const STEEP: f64 = 0.2;

/// The variance reduction of quasi-Monte Carlo on one term, as a function of the number of samples.
///
/// It is the variance of the mean of independent samples, over that of as many quasi-random ones.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Gain {
    /// The samples that it was measured on, and its logarithm there.
    samples: f64,
    logarithm: f64,
    /// The power of the samples with which it is expected to grow.
    pub growth: f64,
    /// The degrees of freedom of the replicates, if the gain rests on them.
    pub freedom: f64,
}

impl Gain {
    /// The gain of a quasi-random term. `jump` is the size of the output's steps, if it takes few values, and `below`
    /// the gain of a coarser term.
    pub fn new(entry: Option<&TermSums>, output: usize, jump: Option<f64>, below: Option<Self>) -> Self {
        let growth = below.map_or(GROWTH[0], |below| 0.8 * below.growth);
        let unknown = Self { samples: REPLICATES as f64, logarithm: 0.0, growth, freedom: f64::INFINITY };
        let Some(sums) = entry.map(|entry| &entry.sums) else { return unknown };
        let Some(between) = sums.replicates.get(output).and_then(Replicates::variance) else { return unknown };
        let (samples, variance) = (sums.samples as f64, sums.outputs[output].correction.variance());
        if variance == 0.0 {
            return Self { samples, growth: 0.0, ..unknown };
        }
        // Replicates agree when all of them miss a small region, such as a long tail, so the error is never taken to be
        // less than a few samples' worth.
        let moments = &sums.outputs[output].correction;
        let farthest = (moments.greatest - moments.mean).max(moments.mean - moments.least);
        let least = (3.0 * variance.sqrt()).max(1.1 * farthest).max(1.5 * jump.unwrap_or(0.0)) / samples;
        let measured = variance / samples / between.variance;
        let ceiling = (variance / samples / (least * least)).max(1.0);
        let gain = if measured < PLAUSIBLE { measured } else { (measured / CAUTION).min(ceiling).max(1.0) };
        // The term below counts as two doublings' worth of evidence.
        let (span, prior) = ((samples / REPLICATES as f64).ln(), 4_f64.ln());
        let growth = (((gain * CAUTION).min(measured).ln() + prior * growth) / (span + prior)).clamp(0.0, GROWTH[1]);
        // With a long tail the replicates differ by their extremes, so their scatter has fewer degrees of freedom.
        let kurtosis = between.kurtosis.max((moments.kurtosis().unwrap_or(0.0) / 4.0).clamp(3.0, 15.0));
        // What the ceiling adds to the variance is no estimate, and so adds no doubt.
        let known = (measured / CAUTION / gain).max(1.0).powi(2);
        let freedom =
            if gain == 1.0 { f64::INFINITY } else { known * 2.0 * (REPLICATES - 1) as f64 / (kurtosis - 1.0) };
        Self { samples, logarithm: gain.ln(), growth, freedom }
    }

    /// The gain to expect with so many samples.
    pub fn at(&self, samples: f64) -> f64 {
        let replicates = REPLICATES as f64;
        if samples >= self.samples {
            (self.logarithm + self.growth * (samples / self.samples).ln()).exp()
        } else if samples > replicates {
            (self.logarithm * (samples / replicates).ln() / (self.samples / replicates).ln()).exp()
        } else {
            1.0
        }
    }

    /// The counts next below and above `samples` at which every replicate has a balanced set of points.
    pub fn whole_points(&self, samples: f64) -> [f64; 2] {
        let replicates = REPLICATES as f64;
        if samples < replicates {
            return [samples.ceil(), (1.25 * samples.ceil()).ceil().min(replicates)];
        }
        let power = samples.log2().floor().exp2();
        let step = if self.growth > STEEP { power } else { (power / 8.0).max(replicates) };
        let below = (samples / step).floor() * step;
        [below, below + step]
    }
}
