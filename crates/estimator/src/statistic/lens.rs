//! The function of an output whose mean stands for a statistic.

use serde::{Deserialize, Serialize};

use super::histogram::Bins;
use crate::Prior;

/// What a column is, with y the output's distance beyond the anchor.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) enum Form {
    /// The output itself: where nothing is known yet, or where its whole spread is lost in the tolerance.
    #[default]
    Mean,
    /// (y / scale)², centred afterwards on each term's own means.
    Square,
    /// 1 where y > 0, and else 0.
    Step,
    /// The same, [smoothed](ramp) over at least `width` on either side, and at most `widest`.
    Ramp { width: f64, widest: f64 },
    /// max(y, 0) / scale.
    Hinge,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Lens {
    /// The output's place.
    pub of: usize,
    pub(super) form: Form,
    pub(super) anchor: f64,
    /// 1 if "beyond" is above, and -1 if it is below.
    pub(super) sign: f64,
    /// The distance over which the law changes at the anchor, and the probability of its smaller tail there.
    pub scale: f64,
    pub(super) tail: f64,
    /// Whether the law is taken to have atoms, and whether some have been seen beside other values.
    pub(super) atoms: bool,
    pub(super) repeated: bool,
    /// How often smoothing has proved too wide.
    pub(super) narrowed: i32,
    /// The histogram that locates a quantile.
    pub(super) zoom: Option<Bins>,
    /// The histogram of the whole law, which the first statistic of each output keeps.
    pub(super) whole: Option<Bins>,
}

impl Lens {
    /// The work of applying it to one value.
    pub fn work(&self) -> f64 {
        let form = if let Form::Ramp { .. } = self.form { 8.0 } else { 3.0 };
        form + 5.0 * self.zoom.iter().chain(&self.whole).count() as f64
    }

    /// What a model's prior on a correction of the output says of the column's.
    pub fn prior(&self, prior: Prior) -> Prior {
        let step = |width: f64| {
            let width = width.max(prior.variance.sqrt()).max(f64::EPSILON * self.scale);
            (1.5 * self.tail * width / self.scale, width)
        };
        // The share of the samples whose correction reaches the column, and the change that moves the column by 1.
        let (share, unit) = match self.form {
            Form::Mean => return prior,
            Form::Square => (0.3, 0.2 * self.scale),
            Form::Step => step(0.0),
            Form::Ramp { width, .. } => step(width),
            // A reduced model errs most in the tails.
            Form::Hinge => (self.tail, 0.5 * self.scale),
        };
        let share = share.clamp(f64::EPSILON, 1.0);
        Prior::new(share * prior.variance / unit / unit, prior.kurtosis / share, prior.samples)
    }
}

/// A step from 0 to 1 between -1 and 1: the integral of the kernel 105/64 (1 - u²)² (1 - 3u²).
///
/// The kernel's second moment is 0, so a smooth law's probabilities move by only the fourth power of the width.
#[inline(always)]
pub(super) fn ramp(u: f64) -> f64 {
    let square = u * u;
    let within = 0.5 + u * (105.0 + square * (-175.0 + square * (147.0 - 45.0 * square))) / 64.0;
    if square < 1.0 { within } else { step(u) }
}

#[inline(always)]
pub(super) fn step(y: f64) -> f64 {
    if y > 0.0 { 1.0 } else { 0.0 }
}
