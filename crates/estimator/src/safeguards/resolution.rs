//! Levels that the model calls [partly](Resolves::Partly) resolved must show that their asymptotic range has begun.
//!
//! Far above a correlation length, corrections also fall steadily, but towards the wrong limit. There the output's own
//! variance has not settled, so a correction is as large as the output's spread.

use super::Veto;
use super::decay::ROUNDING;
use crate::Resolves;
use crate::spans::SpanSum;

/// The share of the model's order at which the corrections' size must fall. A rough field gives a half.
const STEADY_FALL: f64 = 0.4;
/// The largest correction, as a share of the output's standard deviation: a tenth of its variance.
const SETTLED: f64 = 0.3;

/// Checks the resolved spans below a level. `std_dev` is the output's, or 0 while it awaits a rare event.
pub(crate) fn check(resolves: &Resolves, spans: &[SpanSum], order: f64, std_dev: f64) -> Result<(), Veto> {
    let falls = |pair: &[SpanSum]| pair[0].size_fall(&pair[1]) >= STEADY_FALL * order;
    let has_settled = spans.len() > 2 && spans.windows(2).all(falls) && spans[0].size <= SETTLED * std_dev;
    let ignores_mesh = spans.iter().take(2).all(|span| span.size < ROUNDING * std_dev);
    if *resolves == Resolves::Yes || has_settled || ignores_mesh { Ok(()) } else { Err(Veto::Unresolved) }
}
