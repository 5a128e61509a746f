//! Gaussian random fields.

use std::sync::Arc;

use rungs_field::{Correlation, Covariance, Kriging};

use super::scope::SitedFormula;

/// A named Gaussian random field, which may be conditioned on observations.
#[derive(Clone, Debug)]
pub(crate) struct RandomField {
    pub name: String,
    pub covariance: Covariance,
    /// Before any observation.
    pub mean: SitedFormula,
    /// The standard deviation of a constant that is added to the mean, before any observation.
    pub mean_std: f64,
    /// Whether it has observations that are still to give it its `kriging`, once the data is known.
    pub is_observed: bool,
    /// Of the field less its mean, with points measured from the domain's origin.
    pub kriging: Option<Arc<Kriging>>,
}

impl RandomField {
    /// What observations add to the mean and take from the covariance, at points that are measured from the origin.
    pub fn kriging(&self) -> Option<&Kriging> {
        self.kriging.as_deref().filter(|kriging| kriging.count() > 0)
    }

    /// What the doubt about its mean adds at some points, measured from the origin, for each unit of one standard
    /// normal. It is empty if there is no doubt.
    pub fn offset_stds(&self, points: impl Iterator<Item = Vec<f64>>) -> Vec<f64> {
        let at = |point: Vec<f64>| self.kriging().map_or(self.mean_std, |kriging| kriging.offset_std(&point));
        if self.mean_std > 0.0 { points.map(at).collect() } else { Vec::new() }
    }

    /// Whether it is anything but its `mean`. Exact observations shape even a field with no variance.
    pub fn departs_from_mean(&self) -> bool {
        self.fluctuates() || self.is_observed || self.kriging().is_some()
    }

    pub fn fluctuates(&self) -> bool {
        self.covariance.variance() > 0.0
    }

    /// The power of the lag with which its variogram rises, and so the order of the bias that it leaves in a
    /// coefficient.
    pub fn order(&self) -> f64 {
        match self.covariance.correlation() {
            Correlation::Gaussian => 2.0,
            Correlation::Matern { smoothness } => 2.0 * smoothness.min(1.0),
            _ => 1.0,
        }
    }

    /// Whether it has no slope to extrapolate along, so that mixing its values only distorts their variance.
    pub fn is_rough(&self) -> bool {
        self.order() < 2.0
    }
}
