//! What a run is asked for, and the work of meeting that with given levels.

use rungs_basis::Level;
use rungs_estimator::{Criterion, Method, Settings, Tolerance};

use super::groundwork::is_greedy;
use crate::problem::Problem;

/// The tolerance that a basis is built for if no output has one, as in a convergence check.
const DEFAULT_TOLERANCE: Tolerance = Tolerance::Relative(1e-3);
/// The share of the tolerance that is left for statistical error where there is a bias.
const STATISTICAL_SHARE: f64 = 0.75;
/// Quasi-random samples gain nothing up to this many, and then a power of their number: with a field, and without.
const QUASI: (f64, [f64; 2]) = (32.0, [0.35, 0.7]);

/// A level, and the fewest samples that it gets.
pub(super) type Demand = (Level, f64);

#[derive(Clone)]
pub(super) struct Aim {
    tolerances: Vec<Tolerance>,
    /// The share of a tolerance that is left for statistical error.
    pub split: f64,
    /// The standard error that a tolerance of 1 allows.
    pub room: f64,
    /// The power of the samples that quasi-random ones are taken to gain.
    growth: f64,
}

/// The standard error that each output may have.
pub(super) struct Allowed(Vec<f64>);

impl Aim {
    pub fn new(problem: &Problem, settings: &Settings) -> Self {
        let factor = match settings.criterion {
            // Within a tenth of the normal quantile, from 90% up.
            Criterion::Confidence(confidence) => 0.8 * (-2.0 * (-confidence).ln_1p()).sqrt(),
            _ => 1.0,
        };
        let (outputs, quasi) = (problem.output_names(), matches!(settings.method, Method::Mlqmc | Method::Auto));
        let split = settings.split.unwrap_or(if settings.finest.is_some() { 1.0 } else { STATISTICAL_SHARE });
        let tolerances = settings
            .for_means(&outputs)
            .tolerances(&outputs)
            .unwrap_or_else(|_| vec![DEFAULT_TOLERANCE; outputs.len()]);
        let growth = if quasi { QUASI.1[usize::from(is_greedy(problem))] } else { 0.0 };
        Self { tolerances, split, room: split / factor, growth }
    }

    /// `estimates` are each output's mean, and the variance of that. A mean lost in its noise counts as that noise.
    pub fn allowed(&self, estimates: impl Iterator<Item = (f64, f64)>) -> Allowed {
        let allowed = self.tolerances.iter().zip(estimates).map(|(tolerance, (mean, variance))| match *tolerance {
            Tolerance::Absolute(size) => self.room * size,
            Tolerance::Relative(share) => self.room * share * mean.abs().max(2.0 * variance.sqrt()),
            _ => f64::INFINITY,
        });
        Allowed(allowed.collect())
    }

    /// The samples of each level that meet the tolerances with the least work.
    pub fn samples(&self, levels: &[Demand]) -> Vec<f64> {
        let (knee, power) = (QUASI.0, 1.0 / (2.0 + self.growth));
        let variance =
            |level: &Level, samples: f64| level.variance / samples / (samples / knee).max(1.0).powf(self.growth);
        // Each level takes the count that is best where a unit of variance is worth this much work.
        let counts = |worth: f64| {
            levels.iter().map(move |(level, least)| {
                let ratio = worth * level.variance / level.work;
                (if ratio < knee * knee { ratio.sqrt() } else { (ratio * knee.powf(self.growth)).powf(power) })
                    .max(*least)
            })
        };
        let (mut low, mut high) = (0.0_f64, 300.0_f64);
        while high - low > 0.01 {
            let middle = (low + high) / 2.0;
            let total: f64 = levels.iter().zip(counts(middle.exp())).map(|(demand, n)| variance(&demand.0, n)).sum();
            if total > 1.0 { low = middle } else { high = middle }
        }
        counts(high.exp()).collect()
    }

    /// That work.
    pub fn work(&self, levels: &[Demand]) -> f64 {
        levels.iter().zip(self.samples(levels)).map(|(demand, samples)| demand.0.work * samples).sum()
    }
}

impl Allowed {
    /// The largest of the outputs' variances, each as a multiple of what its estimate may have.
    pub fn share(&self, variances: impl Iterator<Item = f64>) -> f64 {
        self.0.iter().zip(variances).map(|(allowed, variance)| (variance.sqrt() / allowed).powi(2)).fold(0.0, f64::max)
    }
}
