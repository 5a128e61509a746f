//! The restricted likelihood of observations whose mean is an unknown constant.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::llt::factor::{cholesky_in_place, cholesky_in_place_scratch};
use faer::linalg::triangular_solve::solve_lower_triangular_in_place;
use faer::{Mat, Par};
use nalgebra::Vector3;

use crate::kernel::Kernel;

/// This share of the variance is added to the diagonal, so that the smoothest covariances can still be factored.
const JITTER: f64 = 1e-9;
/// Stands for the deviance of a matrix that cannot be factored. The optimiser needs it finite.
const IMPOSSIBLE: f64 = 1e30;

/// Observations of a field, and the shape of its correlation.
#[derive(Clone, Debug)]
pub(super) struct Likelihood {
    pub kernel: Kernel,
    /// Along the field's own axes.
    pub points: Vec<Vector3<f64>>,
    pub values: Vec<f64>,
    pub noise_variances: Vec<f64>,
}

/// The likelihood of one covariance matrix K, with r the values less `mean`.
#[derive(Clone, Copy, Debug)]
pub(super) struct Evaluation {
    /// ln det K + ln `precision` + `misfit`: minus twice the restricted log-likelihood, up to a constant.
    pub deviance: f64,
    /// The mean by generalised least squares.
    pub mean: f64,
    /// 1ᵀ K⁻¹ 1, the inverse of that mean's variance.
    pub precision: f64,
    /// rᵀ K⁻¹ r.
    pub misfit: f64,
    /// The least variance of an observation, given those before it.
    pub least_variance: f64,
}

impl Likelihood {
    pub fn at(&self, lengths: Vector3<f64>, variance: f64, nugget: f64) -> Evaluation {
        let count = self.points.len();
        let scaled: Vec<_> = self.points.iter().map(|point| point.component_div(&lengths)).collect();
        let mut factor = Mat::<f64>::zeros(count, count);
        for (j, point) in scaled.iter().enumerate() {
            rungs_halt::poll();
            let column = &mut factor.col_as_slice_mut(j)[j..];
            column[0] = variance * (1.0 + JITTER) + nugget + self.noise_variances[j];
            for (entry, other) in column.iter_mut().zip(&scaled[j..]).skip(1) {
                // Negligible correlations would fill the factor with subnormal numbers, which are slow.
                let correlation = self.kernel.at(other - point);
                *entry = if correlation > f64::EPSILON { variance * correlation } else { 0.0 };
            }
        }
        let mut scratch = MemBuffer::new(cholesky_in_place_scratch::<f64>(count, Par::Seq, Default::default()));
        let stack = MemStack::new(&mut scratch);
        if cholesky_in_place(factor.as_mut(), Default::default(), Par::Seq, stack, Default::default()).is_err() {
            return Evaluation { deviance: IMPOSSIBLE, mean: 0.0, precision: 1.0, misfit: 1.0, least_variance: 1.0 };
        }
        let mut whitened = Mat::from_fn(count, 2, |i, j| if j == 0 { 1.0 } else { self.values[i] });
        solve_lower_triangular_in_place(factor.as_ref(), whitened.as_mut(), Par::Seq);

        let rows = || whitened.col_as_slice(0).iter().zip(whitened.col_as_slice(1));
        let precision: f64 = rows().map(|(one, _)| one * one).sum();
        let mean = rows().map(|(one, value)| one * value).sum::<f64>() / precision;
        let misfit: f64 = rows().map(|(one, value)| (value - mean * one).powi(2)).sum();
        let pivots = || (0..count).map(|i| factor[(i, i)].powi(2));
        let deviance = (pivots().map(f64::ln).sum::<f64>() + precision.ln() + misfit).min(IMPOSSIBLE);
        Evaluation { deviance, mean, precision, misfit, least_variance: pivots().fold(f64::INFINITY, f64::min) }
    }
}
