//! Percentiles near a value which many samples take on every level, as the zero of a payoff is.
//!
//! Finer levels change its mass, and not its place, so the terms' distribution functions are summed and not their
//! quantiles.

use rungs_estimator::OutputEstimate;
use rungs_records::Figure;

use super::base::{BaseSamples, REPEATS};
use super::correction::CorrectionSamples;

/// The `p`-quantile, if the base has it on such an atom, unless finer levels take it out into a tail.
pub(super) fn near_fixed_atom(
    base: &BaseSamples,
    corrections: &[CorrectionSamples],
    p: f64,
    mean: &OutputEstimate,
) -> Option<Figure> {
    let atom = base.atom_at(p).filter(|&atom| corrections.is_empty() || corrections.iter().any(|own| own.has(atom)))?;
    let mut masses: Vec<_> = base.masses().chain(corrections.iter().flat_map(CorrectionSamples::masses)).collect();
    masses.sort_by(|a, b| a.0.total_cmp(&b.0));
    // Each value, the probability up to and including it, and whether it is an atom.
    let mut reached = 0.0;
    let step = |equal: &[(f64, f64)]| {
        reached += equal.iter().map(|(_, mass)| mass).sum::<f64>();
        (equal[0].0, reached, equal.len() >= REPEATS)
    };
    let steps: Vec<_> = masses.chunk_by(|a, b| a.0 == b.0).map(step).collect();
    let (least, most) = (steps[0], steps[steps.len() - 1]);
    let first_above = |p: f64| steps.iter().find(|step| step.1 >= p).unwrap_or(&most).0;
    let last_below = |p: f64| steps.windows(2).rfind(|pair| pair[0].1 <= p).map_or(least.0, |pair| pair[1].0);

    let (value, range) = (first_above(p), most.0 - least.0);
    let margin_at = |place: f64| {
        let crossings: Vec<_> = corrections.iter().map(|correction| correction.crossing(place)).collect();
        // The last correction counts again, for all the finer ones.
        crossings.iter().map(|(_, noise)| noise).sum::<f64>() + crossings.last().map_or(0.0, |it| it.0 + it.1)
    };
    let unseen = if range > 0.0 { mean.error? / range } else { mean.error? };
    let margin = base.margin(p) + margin_at(atom).max(margin_at(value)) + unseen;
    let is_seen = (p - margin > 0.0 || least.2) && (p + margin < 1.0 || most.2);
    let half = (value - first_above(p - margin)).max(last_below(p + margin) - value);
    let error = if half > 0.0 { mean.bias.map(|bias| half + bias) } else { Some(0.0) };
    (is_seen || value == atom).then(|| Figure::new(value, error.filter(|_| is_seen)))
}
