//! The error of a map's statistic, in the root mean square over the domain, from its corrections.

use rungs_estimator::Criterion;
use statrs::distribution::{ContinuousCDF, StudentsT};

use super::map_measure::GROUPS;
use super::map_samples::MapCorrection;

/// A correction shows once its norm is so many times its standard error.
const EVIDENT: f64 = 2.0;
/// Corrections that fall more slowly than this power of the mesh size bound no bias.
const LEAST_RATE: f64 = 0.25;
/// Corrections under this share of a sample may be all the solver's error.
const ROUNDING: f64 = 1e-9;

/// What is left above the last level.
#[derive(Clone, Copy, Default)]
pub(super) struct MapBias {
    pub size: f64,
    /// The weight of the last correction in it, whose noise it shares.
    pub leverage: f64,
    /// Whether that noise cannot explain it.
    pub is_evident: bool,
}

impl MapBias {
    /// From the last two corrections, and the mesh sizes of their three grids, if they fall. No rate exceeds `order`.
    pub fn new([before, last]: [&MapCorrection; 2], [coarse, middle, fine]: [f64; 3], order: f64) -> Option<Self> {
        // Noise makes a square too large by its variance.
        let norm = |own: &MapCorrection| (own.square - own.variance).max(0.0).sqrt();
        let shows = |own: &MapCorrection| own.square > EVIDENT * EVIDENT * own.variance;
        if before.square.max(last.square) <= ROUNDING * ROUNDING * last.scale {
            return Some(Self { size: last.square.sqrt(), leverage: 1.0, is_evident: false });
        }
        let fall = |from: f64, to: f64| 2.0 * (from / to).ln() / (coarse / fine).ln();
        let rate = match (shows(before), shows(last)) {
            (_, true) if !shows(before) => fall(norm(before) + before.variance.sqrt(), norm(last)).min(1.0),
            (_, true) => fall(norm(before), norm(last)),
            (true, false) => fall(norm(before), norm(last) + last.variance.sqrt()).max(1.0),
            (false, false) => 1.0,
        };
        if rate < LEAST_RATE.min(order) {
            return None;
        }
        let leverage = 1.0 / ((middle / fine).powf(rate.min(order)) - 1.0);
        // A last correction that is small by chance does not make the fall faster than the order.
        let floor = if shows(before) {
            norm(before) / ((coarse / fine).powf(order) - (middle / fine).powf(order))
        } else {
            0.0
        };
        let size = (leverage * norm(last)).max(floor);
        Some(Self { size, leverage, is_evident: size > EVIDENT * leverage * last.variance.sqrt() })
    }
}

/// A statistic's bias and its statistical error.
pub(super) struct MapError {
    pub bias: Option<MapBias>,
    /// What each level adds to the variance of the estimate with its bias taken out.
    pub variances: Vec<f64>,
    criterion: Criterion,
}

impl MapError {
    pub fn new(corrections: &[&MapCorrection], bias: Option<MapBias>, criterion: Criterion) -> Self {
        let mut variances: Vec<f64> = corrections.iter().map(|correction| correction.variance).collect();
        variances.iter_mut().rev().zip(bias).for_each(|(last, bias)| *last *= (1.0 + bias.leverage).powi(2));
        Self { bias, variances, criterion }
    }

    /// The statistical error. The norm of a normal vector is no likelier than a number to exceed its bound.
    pub fn statistical(&self) -> f64 {
        let variance: f64 = self.variances.iter().sum();
        let Criterion::Confidence(confidence) = self.criterion else { return variance.sqrt() };
        // The degrees of freedom of Welch and Satterthwaite.
        let freedom = (GROUPS - 1) as f64 / self.variances.iter().map(|part| (part / variance).powi(2)).sum::<f64>();
        let factor = StudentsT::new(0.0, 1.0, freedom).map_or(1.0, |law| -law.inverse_cdf((1.0 - confidence) / 2.0));
        factor * variance.sqrt()
    }

    pub fn total(&self) -> Option<f64> {
        let (bias, statistical) = (self.bias?.size, self.statistical());
        Some(if self.criterion == Criterion::Rmse { bias.hypot(statistical) } else { bias + statistical })
    }

    /// The work in all that would bring the error to `target` beside this `bias`, given that of each level so far.
    pub fn work_to(&self, target: f64, bias: f64, works: &[f64]) -> f64 {
        let room =
            if self.criterion == Criterion::Rmse { (target * target - bias * bias).sqrt() } else { target - bias };
        let variance: f64 = self.variances.iter().sum();
        if bias >= target || variance == 0.0 {
            return if bias >= target { f64::INFINITY } else { 0.0 };
        }
        let roots: f64 = self.variances.iter().zip(works).map(|(part, work)| (part / variance * work).sqrt()).sum();
        (roots * self.statistical() / room).powi(2)
    }
}
