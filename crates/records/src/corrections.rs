//! An output's last corrections and their trend. They describe a run that stopped short, and decide nothing in it.

use rungs_estimator::{Estimate, Level, Resolution, Term};
use serde::{Deserialize, Serialize};

use crate::level::nan_if_null;
use crate::{Kind, Size, Sizer};

/// The share of a value that rounding may change in the course of a solve or a path: its last three digits.
pub const ROUNDING: f64 = 1e3 * f64::EPSILON;
/// The most corrections that are listed.
const MOST_LISTED: usize = 4;
/// A correction's size is taken to be within this many standard errors of its mean: an interval of about 95%.
const STANDARD_ERRORS: f64 = 2.0;
/// An order below this is no change: ten halvings of the mesh size would not halve or double a correction.
const FLAT_ORDER: f64 = 0.1;
/// An order below this is slow: the corrections still to come add up to more than 2.4 times the last.
const SLOW_ORDER: f64 = 0.5;

/// The finest corrections of one output, from the estimate's levels and its pilots alike.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Corrections {
    /// Up to four of them, coarsest first.
    pub levels: Vec<Correction>,
    /// In a multi-index run, the axes that they refine, from 0; with several they are mixed differences. Else empty.
    pub axes: Vec<usize>,
    /// What their sizes do, if there are at least two.
    pub trend: Option<Trend>,
}

/// The mean difference that one refinement makes to an output.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Correction {
    /// The resolutions that are compared, as in `16x16/8x8`.
    pub term: String,
    /// How fine the finest of them is.
    #[serde(flatten)]
    pub size: Size,
    /// The number of samples.
    pub samples: u64,
    /// Their mean.
    #[serde(deserialize_with = "nan_if_null")]
    pub mean: f64,
    /// The standard error of that mean, unless it is one sample of something random.
    pub std_error: Option<f64>,
}

/// What the sizes of corrections do as the levels get finer.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Trend {
    /// They grow.
    Growing,
    /// They stay about the same.
    Flat,
    /// They fall, but more slowly than the square root of the mesh size.
    Slow,
    /// They fall.
    Falling,
    /// The last two are zero, to rounding.
    Zero,
    /// Their standard errors hide what they do. A trend that only a later release knows is read as this.
    #[serde(other)]
    Noisy,
}

/// The last corrections of the estimate's `output`, if any was sampled.
///
/// A multi-index run has a sequence of them along each axis and each diagonal. That which ends largest is given.
pub fn corrections(estimate: &Estimate, output: usize, sizer: Sizer) -> Option<Corrections> {
    let sampled = estimate.levels.iter().chain(&estimate.pilots);
    let sampled: Vec<_> = sampled.filter(|level| level.term.coarse().is_some() && !level.term.is_reduced()).collect();
    let is_multi_index = estimate.levels.iter().any(|level| level.index.len() > 1);
    let sequence = if is_multi_index {
        largest_sequence(&sampled, output)?
    } else {
        // The pilots may include those of a multi-index method, which are mixed, or fine along one axis only.
        let pairs: Vec<_> = sampled.into_iter().filter(|level| level.term.resolutions().len() == 2).collect();
        let reaches_top = |level: &Level| estimate.levels.last().is_none_or(|top| covers(level, top.term.fine()));
        sequence_to(pairs.iter().max_by_key(|level| (reaches_top(level), fineness(level)))?, &pairs)
    };

    let is_random = estimate.outputs[output].std_error != Some(0.0);
    let record = |level: &&Level| {
        let statistics = &level.outputs[output];
        let variance = statistics.variance / level.samples as f64 / statistics.gain.unwrap_or(1.0);
        Correction {
            term: level.term.to_string(),
            size: sizer.size(level.term.fine()),
            samples: level.samples,
            mean: statistics.mean,
            std_error: (level.samples > 1 || !is_random).then(|| variance.sqrt()),
        }
    };
    let levels: Vec<_> = sequence.iter().map(record).collect();
    let bounds = sequence.iter().zip(&levels).map(|(level, correction)| {
        let depth = |resolution| halvings(sizer.kind, resolution, coarse(&sequence[0].term));
        let step = halvings(sizer.kind, level.term.fine(), coarse(&level.term));
        let doubt = STANDARD_ERRORS * correction.std_error.unwrap_or(f64::INFINITY);
        let is_zero = correction.mean.abs() + doubt <= ROUNDING * level.outputs[output].fine_mean.abs();
        let (size, doubt) = if is_zero { (0.0, 0.0) } else { (correction.mean.abs() / step, doubt / step) };
        SizeBounds { depth: depth(level.term.fine()) - step / 2.0, low: (size - doubt).max(0.0), high: size + doubt }
    });
    let trend = trend(&bounds.collect::<Vec<_>>());
    let axes = if is_multi_index { refined_axes(&sequence[0].term) } else { Vec::new() };
    Some(Corrections { levels, axes, trend })
}

/// Of the sequences of mixed differences that end on the edge of an index set, that whose last is largest.
fn largest_sequence<'a>(sampled: &[&'a Level], output: usize) -> Option<Vec<&'a Level>> {
    let is_mixed_difference = |level: &&Level| level.term.resolutions().len() == 1 << refined_axes(&level.term).len();
    let differences: Vec<_> = sampled.iter().copied().filter(is_mixed_difference).collect();
    let sequences = differences.iter().filter_map(|last| {
        let axes = refined_axes(&last.term);
        let alike: Vec<_> = differences.iter().copied().filter(|level| refined_axes(&level.term) == axes).collect();
        let is_passed = alike.iter().any(|level| covers(level, last.term.fine()) && fineness(level) > fineness(last));
        (!is_passed).then(|| (last.outputs[output].mean.abs(), sequence_to(last, &alike)))
    });
    let longer = |a: &[&Level], b: &[&Level]| (a.len() > 1).cmp(&(b.len() > 1));
    sequences.max_by(|a, b| longer(&a.1, &b.1).then(a.0.total_cmp(&b.0))).map(|(_, sequence)| sequence)
}

/// The corrections that lead up to `last` without overlapping, coarsest first.
fn sequence_to<'a>(last: &'a Level, sampled: &[&'a Level]) -> Vec<&'a Level> {
    let below = |above: &&'a Level| {
        let fitting = sampled.iter().filter(|level| is_within(level.term.fine(), coarse(&above.term)));
        fitting.copied().max_by_key(|level| fineness(level))
    };
    let mut sequence: Vec<_> = std::iter::successors(Some(last), below).take(MOST_LISTED).collect();
    sequence.reverse();
    sequence
}

fn coarse(term: &Term) -> &Resolution {
    term.coarse().unwrap_or(term.fine())
}

fn refined_axes(term: &Term) -> Vec<usize> {
    let (fine, coarse) = (term.fine().counts(), coarse(term).counts());
    (0..fine.len()).filter(|&axis| fine[axis] != coarse[axis]).collect()
}

/// Orders levels by their number of cells or steps, and then by their samples.
fn fineness(level: &Level) -> (u128, u64) {
    (level.term.fine().counts().iter().map(|&count| count as u128).product(), level.samples)
}

fn is_within(resolution: &Resolution, bound: &Resolution) -> bool {
    resolution.counts().iter().zip(bound.counts()).all(|(count, most)| count <= most)
}

/// Whether a level is at least as fine as `resolution` along every axis.
fn covers(level: &Level, resolution: &Resolution) -> bool {
    is_within(resolution, level.term.fine())
}

/// The halvings of the mesh size between two resolutions. Each level of a served model counts as one.
fn halvings(kind: Kind, fine: &Resolution, coarse: &Resolution) -> f64 {
    let pairs = fine.counts().iter().zip(coarse.counts()).map(|(&fine, &coarse)| (fine as f64, coarse as f64));
    let along =
        |(fine, coarse): (f64, f64)| if kind == Kind::External { fine - coarse } else { (fine / coarse).log2() };
    pairs.map(along).fold(0.0, f64::max)
}

/// An interval for the size of a correction per halving, at a depth that is counted in halvings.
struct SizeBounds {
    depth: f64,
    low: f64,
    high: f64,
}

/// The trend of the finest pair that shows one, among the pairs that hold one of the last two corrections.
fn trend(sizes: &[SizeBounds]) -> Option<Trend> {
    let [.., before, last] = sizes else { return None };
    if before.high == 0.0 && last.high == 0.0 {
        return Some(Trend::Zero);
    }
    let between = |coarse: &SizeBounds, fine: &SizeBounds| {
        let order = |from: f64, to: f64| (from / to).log2() / (fine.depth - coarse.depth);
        let (least, most) = (order(coarse.low, fine.high), order(coarse.high, fine.low));
        if least > FLAT_ORDER {
            return Some(if least.midpoint(most) < SLOW_ORDER { Trend::Slow } else { Trend::Falling });
        }
        (most < SLOW_ORDER).then_some(if most < -FLAT_ORDER { Trend::Growing } else { Trend::Flat })
    };
    let ending_at = |fine: usize| sizes[..fine].iter().rev().find_map(|coarse| between(coarse, &sizes[fine]));
    Some((0..sizes.len()).rev().take(2).find_map(ending_at).unwrap_or(Trend::Noisy))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_trend_is_named_only_where_the_errors_allow() {
        let exact = |sizes: &[f64]| sizes.iter().map(|&size| (size, 0.0)).collect::<Vec<_>>();
        for (sizes, expected) in [
            (exact(&[1.0]), None),
            (exact(&[1.0, 2.0, 4.0]), Some(Trend::Growing)),
            (exact(&[0.0, 0.0, 4.0]), Some(Trend::Growing)),
            (exact(&[0.4413, 0.4412]), Some(Trend::Flat)),
            (exact(&[1.0, 0.85, 0.72]), Some(Trend::Slow)),
            (exact(&[1.0, 5.0, 2.0]), Some(Trend::Falling)),
            (exact(&[1.0, 0.0, 0.0]), Some(Trend::Zero)),
            (vec![(1.0, 2.0), (2.0, 3.0), (4.0, 5.0)], Some(Trend::Noisy)),
            // A last level of one sample leaves the verdict to the others.
            (vec![(1.0, 0.1), (0.25, 0.1), (3.0, f64::INFINITY)], Some(Trend::Falling)),
        ] {
            let bounds = (0..).zip(&sizes).map(|(depth, &(size, doubt))| SizeBounds {
                depth: f64::from(depth),
                low: f64::max(size - doubt, 0.0),
                high: size + doubt,
            });
            assert_eq!(trend(&bounds.collect::<Vec<_>>()), expected, "{sizes:?}");
        }
    }
}
