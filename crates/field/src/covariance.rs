//! The covariance models.

use crate::FieldError;
use crate::mixture::Mixture;

/// The correlation of two points, as a function of their distance r after dividing each axis by its length.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Correlation {
    /// exp(-r).
    Exponential,
    /// exp(-sum of the scaled distances along the axes).
    SeparableExponential,
    /// exp(-r²/2).
    Gaussian,
    /// 2^(1-ν)/Γ(ν) · (√(2ν) r)^ν · K_ν(√(2ν) r).
    Matern {
        /// ν, any positive number.
        smoothness: f64,
    },
    /// 1 - 1.5 r + 0.5 r³ for r < 1, else 0.
    Spherical,
}

impl Correlation {
    /// The correlation at a lag that is already divided by the lengths.
    pub(crate) fn at(self, lag: [f64; 3]) -> f64 {
        let r = norm(lag);
        match self {
            Self::Exponential => (-r).exp(),
            Self::SeparableExponential => (-lag.iter().map(|x| x.abs()).sum::<f64>()).exp(),
            Self::Gaussian => (-0.5 * r * r).exp(),
            Self::Matern { smoothness } => Mixture::precise(smoothness, r).at(r),
            Self::Spherical => spherical(r),
        }
    }

    /// The Matérn smoothness, of the models that are Matérn's or its limit.
    pub(crate) fn smoothness(self) -> Option<f64> {
        match self {
            Self::Exponential => Some(0.5),
            Self::Gaussian => Some(f64::INFINITY),
            Self::Matern { smoothness } => Some(smoothness),
            Self::SeparableExponential | Self::Spherical => None,
        }
    }
}

/// The covariance of a stationary field.
#[derive(Clone, Debug, PartialEq)]
pub struct Covariance {
    correlation: Correlation,
    variance: f64,
    lengths: Vec<f64>,
}

impl Covariance {
    /// A covariance with one correlation length, or one per axis. The variance may be 0.
    pub fn new(correlation: Correlation, variance: f64, lengths: &[f64]) -> Result<Self, FieldError> {
        if !(variance.is_finite() && variance >= 0.0) {
            return Err(FieldError::Variance(variance));
        }
        if !(1..=3).contains(&lengths.len()) {
            return Err(FieldError::LengthCount { lengths: lengths.len(), axes: 3 });
        }
        if let Some(&length) = lengths.iter().find(|&&length| !is_positive(length)) {
            return Err(FieldError::Length(length));
        }
        if let Correlation::Matern { smoothness } = correlation
            && !is_positive(smoothness)
        {
            return Err(FieldError::Smoothness(smoothness));
        }
        Ok(Self { correlation, variance, lengths: lengths.to_vec() })
    }

    /// The correlation model.
    pub fn correlation(&self) -> Correlation {
        self.correlation
    }

    /// The variance at a point.
    pub fn variance(&self) -> f64 {
        self.variance
    }

    /// The correlation lengths as given: one, or one per axis.
    pub fn lengths(&self) -> &[f64] {
        &self.lengths
    }

    /// The correlation length along an axis.
    pub fn length(&self, axis: usize) -> f64 {
        self.lengths[axis.min(self.lengths.len() - 1)]
    }

    /// The covariance of two points that lie `lag` apart, x first.
    pub fn at(&self, lag: &[f64]) -> f64 {
        self.variance * self.correlation.at(std::array::from_fn(|a| lag.get(a).map_or(0.0, |x| x / self.length(a))))
    }
}

pub(crate) fn is_positive(value: f64) -> bool {
    value.is_finite() && value > 0.0
}

pub(crate) fn norm(lag: [f64; 3]) -> f64 {
    lag.iter().map(|x| x * x).sum::<f64>().sqrt()
}

pub(crate) fn spherical(r: f64) -> f64 {
    if r < 1.0 { 1.0 - r * (1.5 - 0.5 * r * r) } else { 0.0 }
}
