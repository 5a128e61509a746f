//! The samples that a spread needs beyond those that a run has kept.

use rungs_estimator::{Error, Estimate, FirstSamples};

use super::{evidence, summed};
use crate::Drawing;

/// The share of a run's work that goes to more samples of its base, or of its samples that are drawn again as plain ones.
const SHARE: f64 = 0.05;

/// The work that any run can spare: about a millisecond.
const SPARE_WORK: f64 = 1e6;

/// The samples of the base that place its percentiles to about a tenth of a standard deviation, and of a correction that
/// is drawn again.
const ENOUGH: [u64; 2] = [2048, 32];

/// Gives the estimate's levels the samples that they lack, and adds the work of that to it.
///
/// The run's own samples serve if they `are_plain`, and so have the outputs' laws. The checkpoints of the first release
/// hold none.
pub fn draw_for_spread(estimate: &mut Estimate, drawing: Drawing<'_>, are_plain: bool) -> Result<(), Error> {
    let (outputs, spare) = (drawing.model.outputs().len(), SPARE_WORK.max(SHARE * estimate.work));
    if estimate.levels.is_empty() || !(0..outputs).any(|output| drawing.model.is_random(output)) {
        return Ok(());
    }
    let summed = summed(estimate);
    let telling =
        if summed.is_empty() { Vec::new() } else { evidence(estimate, &summed, drawing.model, f64::INFINITY).0 };
    let telling: Vec<_> = telling.into_iter().map(|(level, _)| level.term.clone()).collect();
    let (mut work, base) = (0.0, estimate.levels[0].term.clone());
    for level in estimate.levels.iter_mut().chain(&mut estimate.pilots) {
        let (term, samples) = (&level.term, level.samples);
        let (limit, is_base) = (FirstSamples::limit(term.resolutions().len(), outputs), *term == base);
        let each = (level.work - level.setup_work) / samples as f64;
        if !are_plain {
            level.first_samples = FirstSamples::default();
        }
        let kept = level.first_samples.count() as u64;
        let is_lacking = kept == 0 && (level.weight != 0.0 || telling.contains(term));
        let again = if is_lacking { ENOUGH[1].max((SHARE * samples as f64) as u64).min(samples) } else { 0 };
        let more = if is_base { ENOUGH[0].min((spare / each) as u64) } else { 0 };
        // A power of two keeps Sobol points in balance.
        let wanted = again.max(more).min(limit).checked_ilog2().map_or(0, |power| 1 << power);
        if wanted > 2 * kept {
            let drawn = drawing.draw(term, term, wanted)?;
            work += drawn.work;
            if drawn.samples.count() as u64 > kept {
                level.first_samples = drawn.samples;
            }
        }
    }
    estimate.work += work;
    Ok(())
}
