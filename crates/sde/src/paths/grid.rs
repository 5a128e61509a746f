//! The times of a term whose paths all take the same steps.

use std::collections::BTreeMap;

/// The most that pinning may lengthen or shorten a step. It is within the margin of 4/3 that stable steps have.
const STRETCH: f64 = 1.25;

/// Times that are nodes of every grid whose steps are a multiple of some power of two. The steps between two are equal.
#[derive(Clone, Debug, Default)]
pub(crate) struct PinnedTimes {
    /// The share of the steps that come before each time, and the time, from the start to the horizon; or none.
    pins: Vec<(f64, f64)>,
    /// There are 2 to this power steps in the coarsest such grid.
    halvings: u32,
}

impl PinnedTimes {
    /// Pins those of `times` that lie before the horizon, unless that takes more than `most_steps`.
    pub fn new(mut times: Vec<f64>, horizon: f64, most_steps: usize) -> Option<Self> {
        times.retain(|&time| 0.0 < time && time < horizon);
        if times.is_empty() {
            return Some(Self::default());
        }
        times.extend([0.0, horizon]);
        times.sort_unstable_by(f64::total_cmp);
        times.dedup();
        (0..=most_steps.ilog2()).find_map(|halvings| {
            let steps = f64::from(halvings).exp2();
            let pins: Vec<_> = times.iter().map(|&time| ((time / horizon * steps).round() / steps, time)).collect();
            let mut stretches = pins.windows(2).map(|it| (it[1].1 - it[0].1) / (it[1].0 - it[0].0) / horizon);
            stretches.all(|stretch| stretch.max(stretch.recip()) <= STRETCH).then_some(Self { pins, halvings })
        })
    }

    pub fn are_nodes_of(&self, steps: usize) -> bool {
        steps.trailing_zeros() >= self.halvings
    }

    /// The time after a share of the steps.
    fn time(&self, share: f64, horizon: f64) -> f64 {
        match self.pins.windows(2).find(|ends| share < ends[1].0) {
            Some(&[from, to]) => from.1 + (to.1 - from.1) * ((share - from.0) / (to.0 - from.0)),
            _ => horizon * share,
        }
    }
}

/// The time nodes that all paths of a term share, and how its coarse steps group the fine ones.
#[derive(Clone, Debug)]
pub(crate) enum TimeGrid {
    /// `steps` steps that are equal but for `pinned`, of which a coarse one spans `span`.
    Uniform { horizon: f64, steps: usize, span: usize, pinned: PinnedTimes },
    /// The fine times, and how many fine steps each coarse one spans.
    Listed { times: Vec<f64>, spans: Vec<usize> },
}

impl TimeGrid {
    pub fn uniform(horizon: f64, steps: usize, span: usize) -> Self {
        Self::Uniform { horizon, steps, span, pinned: PinnedTimes::default() }
    }

    /// The grid of `fine`, whose coarse times are those of them in `coarse`.
    pub fn nested(fine: &[f64], coarse: &[f64]) -> Self {
        let place = |time: f64| fine.partition_point(|&earlier| earlier < time);
        let spans = coarse.windows(2).map(|ends| place(ends[1]) - place(ends[0])).collect();
        Self::Listed { times: fine.to_vec(), spans }
    }

    /// The number of fine steps.
    pub fn steps(&self) -> usize {
        match self {
            Self::Uniform { steps, .. } => *steps,
            Self::Listed { times, .. } => times.len() - 1,
        }
    }

    pub fn time(&self, node: usize) -> f64 {
        match self {
            Self::Uniform { horizon, steps, pinned, .. } => pinned.time(node as f64 / *steps as f64, *horizon),
            Self::Listed { times, .. } => times[node],
        }
    }

    /// How many fine steps the coarse one at this position spans.
    pub fn span(&self, position: usize) -> usize {
        match self {
            Self::Uniform { span, .. } => *span,
            Self::Listed { spans, .. } => spans[position],
        }
    }

    /// How many coarse steps there are of each span.
    pub fn span_counts(&self) -> BTreeMap<usize, usize> {
        match self {
            Self::Uniform { steps, span, .. } => BTreeMap::from([(*span, steps / span)]),
            Self::Listed { spans, .. } => spans.iter().fold(BTreeMap::new(), |mut span_counts, &span| {
                *span_counts.entry(span).or_default() += 1;
                span_counts
            }),
        }
    }
}
