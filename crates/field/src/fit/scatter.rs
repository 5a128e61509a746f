//! The observations that a covariance is fitted to, and their variogram.

use nalgebra::Vector3;

use crate::Covariance;
use crate::covariance::padded;
use crate::kernel::Kernel;

/// Fewer rows leave hardly any freedom beside the mean, the variance, the nugget and the lengths.
const LEAST_ROWS: usize = 8;
/// Values or coordinates that differ by this share of their size are equal but for rounding.
pub(super) const ROUNDING: f64 = 1e-12;
/// The variances that can be searched around without overflow.
const VARIANCES: std::ops::Range<f64> = 1e-280..1e280;
const BINS: usize = 12;

/// Why no covariance can be fitted.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum FitError {
    /// There are too few distinct rows.
    #[error("a fit needs at least {LEAST_ROWS} different observations, and there are {0}")]
    TooFew(usize),
    /// The values do not vary.
    #[error("all its observations differ from its mean by the same amount, so they show no variance")]
    Constant,
    /// The values' variance overflows or vanishes.
    #[error("its observations are too large or too small for their variance to be computed")]
    Magnitude,
    /// All rows are at one point.
    #[error("all its observations are at one point, so they show no length")]
    OnePoint,
    /// The points do not spread along one of the field's axes, which counts from 0 and has a length of its own.
    #[error("its observations do not spread along its axis {}, so they show no length there", .0 + 1)]
    Flat(usize),
}

/// Measured values of a field at scattered points, each with its own known noise.
#[derive(Clone, Debug)]
pub struct Scatter {
    /// From the first of them.
    pub(super) points: Vec<Vector3<f64>>,
    pub(super) values: Vec<f64>,
    pub(super) noise_std: Vec<f64>,
    /// The values' plain mean and variance.
    pub(super) centre: f64,
    pub(super) variance: f64,
}

/// The pairs of observations that lie about one distance apart.
#[derive(Clone, Debug, Default)]
pub struct VariogramBin {
    /// How many there are.
    pub pairs: usize,
    /// Their mean distance.
    pub distance: f64,
    /// Half the mean square of their differences.
    pub observed: f64,
    /// What each model expects of that, noise included.
    pub expected: [f64; 2],
}

impl Scatter {
    /// Takes finite numbers. A row that repeats another's point and value counts once, as it does in kriging.
    pub fn new(points: &[Vec<f64>], values: &[f64], noise_std: &[f64]) -> Result<Self, FitError> {
        let is_new = |&i: &usize| !(0..i).any(|j| values[j] == values[i] && points[j] == points[i]);
        let rows: Vec<usize> = (0..points.len()).filter(is_new).collect();
        if rows.len() < LEAST_ROWS {
            return Err(FitError::TooFew(rows.len()));
        }
        let [values, noise_std] = [values, noise_std].map(|all| rows.iter().map(|&i| all[i]).collect::<Vec<_>>());
        let points: Vec<_> = rows.iter().map(|&i| padded(&points[i]) - padded(&points[0])).collect();
        let count = rows.len() as f64;
        let centre = values.iter().map(|value| value / count).sum::<f64>();
        let variance = values.iter().map(|value| (value - centre).powi(2)).sum::<f64>() / (count - 1.0);
        if values.iter().all(|value| (value - values[0]).abs() <= ROUNDING * centre.abs()) {
            Err(FitError::Constant)
        } else if !VARIANCES.contains(&variance) {
            Err(FitError::Magnitude)
        } else if extents(&points).norm() == 0.0 {
            Err(FitError::OnePoint)
        } else {
            Ok(Self { points, values, noise_std, centre, variance })
        }
    }

    /// How many different observations there are.
    pub fn count(&self) -> usize {
        self.points.len()
    }

    /// Matheron's variogram up to half the diagonal of the points' box, beside two models, each with its nugget.
    ///
    /// The models are averaged over the same pairs, so they can be compared with it whatever their anisotropy.
    pub fn variogram(&self, models: [(&Covariance, f64); 2]) -> Vec<VariogramBin> {
        let models =
            models.map(|(model, nugget)| (Kernel::whole(model.correlation()), model.to_lengths(), model, nugget));
        let width = extents(&self.points).norm() / 2.0 / BINS as f64;
        let mut bins = vec![VariogramBin::default(); BINS];
        for (i, j) in (0..self.count()).flat_map(|i| (0..i).map(move |j| (i, j))) {
            let lag = self.points[i] - self.points[j];
            let Some(bin) = bins.get_mut((lag.norm() / width) as usize) else { continue };
            bin.pairs += 1;
            let average = |mean: &mut f64, next: f64| *mean += (next - *mean) / bin.pairs as f64;
            average(&mut bin.distance, lag.norm());
            average(&mut bin.observed, 0.5 * (self.values[i] - self.values[j]).powi(2));
            let noise = 0.5 * (self.noise_std[i].powi(2) + self.noise_std[j].powi(2));
            for (mean, (kernel, to_lengths, model, nugget)) in bin.expected.iter_mut().zip(&models) {
                average(mean, model.variance() * (1.0 - kernel.at(to_lengths * lag)) + nugget + noise);
            }
        }
        bins.retain(|bin| bin.pairs > 0);
        bins
    }
}

/// The sides of the box around some points, of which one is the origin.
pub(super) fn extents(points: &[Vector3<f64>]) -> Vector3<f64> {
    let corners = (Vector3::zeros(), Vector3::zeros());
    let (low, high) = points.iter().fold(corners, |(low, high), point| (point.inf(&low), point.sup(&high)));
    high - low
}
