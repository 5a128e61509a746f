//! A bound on the bias is a prediction of what finer levels would add. Before a run ends, it tests that prediction.
//!
//! A few samples on the levels above the top see whatever all the coarser ones miss, be it a boundary layer, a small
//! target or a fall that slows down. They join no estimate unless they refute its bound. Their work is a share of the
//! run's, so a longer run looks deeper.

use crate::ladder::{CostedTerm, Ladder};
use crate::tally::Tally;

/// The share of the run's other work that they may take.
const SHARE: f64 = 0.2;
/// The work that they may take in any case, about a hundredth of a second's.
const LEAST_WORK: f64 = 1e7;
/// They end at this ratio of mesh sizes, beyond which rounding begins to show on a line.
const DEEPEST: f64 = 64.0;
/// A level that has taken more than this many times its forecast shows that those above will too.
const OVERRUN: f64 = 4.0;
/// The fewest samples of a correction that may vary, whose variance the levels below predict.
pub(crate) const FEWEST: f64 = 4.0;

/// The work that the finer levels of a run may take, after so much on the others and with so much still affordable.
pub(crate) fn budget(other_work: f64, affordable: f64) -> f64 {
    (SHARE * other_work).min(affordable / 2.0).max(LEAST_WORK)
}

/// The corrections above `top` that a budget reaches, each with its samples. None gets more than `most`.
pub(crate) fn plan<'a>(
    ladder: &'a Ladder,
    tally: &Tally,
    top: usize,
    mut budget: f64,
    most: f64,
) -> Vec<(&'a CostedTerm, f64)> {
    let (finest, mut terms) = (ladder.levels[top].mesh_size / DEEPEST, Vec::new());
    let CostedTerm { term, forecast, .. } = &ladder.levels[top].correction;
    let overrun = tally.sampled(term).map(|entry| entry.work_per_sample() / forecast.work.max(1.0));
    budget /= overrun.filter(|&times| times > OVERRUN).unwrap_or(1.0);
    for level in ladder.levels.iter().take(ladder.ceiling(tally).0 + 1).skip(top + 1) {
        let (cost, lanes) = (level.correction.forecast, level.correction.forecast.lanes as f64);
        let samples = (FEWEST.min(most) / lanes).ceil() * lanes;
        let work = cost.setup_work + samples * cost.work;
        if level.mesh_size < finest || work > budget {
            break;
        }
        budget -= work;
        terms.push((&level.correction, samples));
    }
    // What is left is shared evenly, in powers of two so that a later look keeps these samples.
    let share = budget / terms.len() as f64;
    for (costed, samples) in &mut terms {
        let times = ((*samples + share / costed.forecast.work).min(most) / *samples).max(1.0);
        *samples *= times.log2().floor().exp2();
    }
    terms
}
