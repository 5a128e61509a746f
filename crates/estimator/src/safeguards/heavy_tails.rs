//! A mean that lives in a heavy tail is too low in most runs, and so is its variance.
//!
//! The outermost samples are fitted by a Pareto law of shape ξ (Hill's estimator), as in Pareto-smoothed importance
//! sampling. With x its value at the probability 1/n, that law holds (x/n) ξ/(1 - ξ) of the mean beyond x. The usual error
//! covers as much as a light tail holds there; what there is more is counted as unseen.

use crate::extremes::{Extremes, KEPT, depth};
use crate::moments::Moments;
use crate::statistic::Form;
use crate::sums::HeavyTail;
use crate::tally::Tally;

/// The shape is drawn towards that of an everyday skewed law, as if by so many samples.
const PRIOR: (f64, f64) = (0.35, 10.0);
/// The largest shape that is counted. At 1 there is no mean.
const HEAVIEST: f64 = 0.95;
/// The shapes that the usual error covers: up to a finite variance for independent samples; and that of a normal law for
/// many Sobol points, whose error comes from the tail alone.
const LIGHT: [f64; 2] = [0.5, 0.2];
/// One run in forty has no sample beyond the probability of this over n.
const UNLUCKY: f64 = 3.7;
/// Above this shape the error falls too slowly with the samples to be of use, as in importance sampling.
pub(crate) const IMPRACTICAL: f64 = 0.7;

/// Renews what policies see of every column's tails. The statistics' columns follow the model's `outputs`.
pub(crate) fn summarise(tally: &mut Tally, outputs: usize) {
    for entry in &mut tally.entries {
        let sums = &mut entry.sums;
        let light = LIGHT[usize::from(entry.term.is_quasi() && depth(sums.samples) >= KEPT / 2)];
        for (output, extremes) in sums.extremes.iter().enumerate() {
            sums.outputs[output].tail = fit(extremes, &sums.outputs[output].correction, light);
        }
        for (index, transform) in tally.view.transforms().enumerate().filter(|_| entry.term.coarse().is_none()) {
            let Some(extremes) = sums.extremes.get(transform.of) else { continue };
            let beyond = |value: f64| transform.sign * (value - transform.anchor) / transform.scale;
            let extremes = match transform.form {
                Form::Square => extremes.mapped(|value| beyond(value).powi(2)),
                Form::Hinge => extremes.mapped(|value| beyond(value).max(0.0)),
                _ => continue,
            };
            let column = &mut sums.outputs[outputs + index];
            column.tail = fit(&extremes, &column.correction, light);
        }
    }
    (0..outputs).for_each(|output| confine(tally, output));
}

/// Corrections that are mostly tiny can follow a power over many decades, though they end at the range of an output that
/// has no heavy tail itself, such as a probability. While their samples stay within that range, so does what is unseen.
fn confine(tally: &mut Tally, output: usize) {
    let singles = tally.entries.iter().filter(|entry| entry.term.coarse().is_none());
    let base = singles.max_by_key(|entry| entry.sums.samples).and_then(|entry| entry.sums.outputs.get(output));
    let Some(base) = base.filter(|base| base.tail.is_none_or(|tail| tail.shape <= LIGHT[0])) else { return };
    let range = base.fine.greatest - base.fine.least;
    let corrections = tally.entries.iter_mut().filter(|entry| entry.term.coarse().is_some());
    for column in corrections.filter_map(|entry| entry.sums.outputs.get_mut(output)) {
        let Moments { least, greatest, count, .. } = column.correction;
        if let Some(tail) = column.tail.as_mut().filter(|_| greatest.max(-least) <= range) {
            (tail.shape, tail.unseen) = (tail.shape.min(IMPRACTICAL), tail.unseen.min(UNLUCKY / count as f64 * range));
        }
    }
}

/// The heavier of two tails, if its shape is above `light`.
fn fit(&Extremes { count, ref sides }: &Extremes, moments: &Moments, light: f64) -> Option<HeavyTail> {
    let tail = |(side, sign): (&Vec<f64>, f64)| {
        // No shift changes a shape, and this one takes out most of what Hill's estimator adds to a light tail.
        let centre = sign * moments.mean - moments.variance().sqrt();
        // A tail whose outermost value comes twice ends there.
        let (threshold, beyond) = side.get(..depth(count)).filter(|it| it.first() != it.get(1))?.split_last()?;
        let (threshold, k) = (Some(threshold - centre).filter(|&it| it > 0.0)?, beyond.len() as f64);
        let logs: f64 = beyond.iter().map(|value| ((value - centre) / threshold).ln()).sum();
        let (prior, worth) = PRIOR;
        // One standard error more, so that a run does not end on a tail that looks light by chance.
        let shape = ((logs + prior * worth) / (k + worth) * (1.0 + (k + worth).powf(-0.5))).min(HEAVIEST);
        let samples = moments.count as f64;
        let largest = threshold * ((k + 1.0) * samples / count as f64).powf(shape);
        let excess = UNLUCKY.powf(1.0 - shape) * (shape / (1.0 - shape) - light / (1.0 - light));
        (shape > light).then(|| HeavyTail { shape, unseen: largest / samples * excess })
    };
    sides.iter().zip([1.0, -1.0]).filter_map(tail).max_by(|a, b| a.unseen.total_cmp(&b.unseen))
}
