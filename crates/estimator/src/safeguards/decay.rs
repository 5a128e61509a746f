//! Corrections that do not fall bound no bias, however small they are: every level may be missing the same thing.

use super::Veto;
use crate::spans::SpanSum;

/// A correction under this share of an output's magnitude may be rounding in single precision, or a solver's error.
pub(crate) const ROUNDING: f64 = 1e-6;
/// Small corrections that neither grow nor fall are charged as if they went on for this many halvings, which is ten
/// times what any machine could run.
const CHARGED_HALVINGS: f64 = 200.0;
/// The share of the tolerance that such a charge may take. That lets a solver's noise pass, and little else.
const HARMLESS: f64 = 0.3;

/// The scales against which a correction is small.
#[derive(Clone, Copy)]
pub(crate) struct OutputScale {
    /// The largest of the output's mean, its standard deviation and its tolerance.
    pub magnitude: f64,
    pub tolerance: f64,
}

/// Checks the spans below a level, finest first. `least_rate` is the slowest fall that counts as one, and `is_slow` says
/// whether the fit of the bias admits it.
///
/// Returns the charge that stands in for the fit, where corrections do not fall but are too small to matter.
pub(crate) fn check(
    spans: &[SpanSum],
    least_rate: f64,
    is_slow: bool,
    scale: OutputScale,
) -> Result<Option<f64>, Veto> {
    let (last, is_clear) = (&spans[0], spans[0].evident() > 0.0);
    // Noise seldom raises both the mean and the root mean square.
    let grows = |pair: &[SpanSum]| {
        pair[0].mean * pair[1].mean > 0.0 && pair[0].mean_fall(&pair[1]).0 < 0.0 && pair[0].size_fall(&pair[1]) < 0.0
    };
    if last.evident() > ROUNDING * scale.magnitude && spans.windows(2).all(grows) {
        return Err(Veto::NoDecay);
    }
    let is_flat = spans[1..].iter().all(|coarser| last.size_fall(coarser) < least_rate);
    if !(is_slow || (is_clear && (is_flat || grows(spans)))) {
        return Ok(None);
    }
    let charge = CHARGED_HALVINGS * last.utmost().max(spans[1].mean.abs());
    if charge > HARMLESS * scale.tolerance { Err(Veto::NoDecay) } else { Ok(Some(charge)) }
}

/// Whether finer spans that have failed the [`check`] show that a fall on coarser ones did not last. `least_fall` is the
/// factor by which corrections would have shrunk between the two at the slowest rate that counts.
///
/// Corrections that jump about under a falling envelope fail on some levels by chance, and refute nothing.
pub(crate) fn is_refuted(spans: &[SpanSum], finer: &[SpanSum], least_fall: f64) -> bool {
    let largest = spans.iter().take(2).map(|span| span.mean.abs()).fold(0.0, f64::max);
    let keeps_sign = finer.iter().all(|span| span.evident() > 0.0 && span.mean * finer[0].mean > 0.0);
    let sizes = || finer.iter().map(|span| span.mean.abs());
    let is_level = sizes().fold(0.0, f64::max) < 2.0 * sizes().fold(f64::INFINITY, f64::min);
    (keeps_sign && (is_level || sizes().is_sorted() || sizes().rev().is_sorted()))
        || finer[0].evident() > least_fall * largest
}

/// Whether a finer span is larger than the last two below a level, and could hide a bias that matters. Its mean may be
/// lost in noise, as where the first few samples have crossed a threshold that the coarser levels never reach.
pub(crate) fn is_outgrown(spans: &[SpanSum], finer: &SpanSum, scale: OutputScale) -> bool {
    spans.iter().take(2).all(|span| finer.size > span.size) && finer.utmost() > HARMLESS * scale.tolerance
}
