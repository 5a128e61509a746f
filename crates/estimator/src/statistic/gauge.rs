//! How a statistic's tolerance becomes its column's.

use serde::{Deserialize, Serialize};

use super::Lens;
use crate::{LevelStatistics, Tolerance};

/// A statistic as a linear function of its column, near the present estimate.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Gauge {
    pub lens: Lens,
    pub offset: f64,
    pub slope: f64,
    /// What a relative tolerance is a share of; `None` if the column is the statistic, and can judge that itself.
    pub size: Option<f64>,
    /// The share of the tolerance that is left for the column's error.
    pub share: f64,
    /// The most error that the column may have, for the line to hold.
    pub most: f64,
    /// Whether the column may differ from sample to sample.
    pub random: bool,
    /// The error that the statistic needs the output's own mean to have, and that mean.
    pub need: Option<(f64, f64)>,
}

impl Gauge {
    /// Turns the tolerance at `column` into the column's, and tightens the output's if the statistic needs that.
    pub fn convert(&self, tolerances: &mut [Tolerance], column: usize) {
        let asked = tolerances[column].scaled(self.share);
        let Some(allowed) = asked.in_units(self.size.unwrap_or(1.0)) else { return };
        // Where the slope is 0, so may the tolerance be: `min` then passes over the NaN.
        tolerances[column] =
            self.size.map_or(asked, |_| Tolerance::Absolute(self.most.min(allowed / self.slope.abs())));
        if let Some((error, mean)) = self.need
            && tolerances[self.lens.of].in_units(mean).is_none_or(|own| own > error)
        {
            tolerances[self.lens.of] = Tolerance::Absolute(error);
        }
    }

    /// Puts a level's statistics of the column in the statistic's units.
    pub fn translate(&self, statistics: &mut LevelStatistics, is_base: bool) {
        statistics.mean = self.slope * statistics.mean + if is_base { self.offset } else { 0.0 };
        statistics.fine_mean = self.slope * statistics.fine_mean + self.offset;
        statistics.variance *= self.slope * self.slope;
        statistics.fine_variance *= self.slope * self.slope;
    }
}
