//! The greatest and the least samples of a term, which show the shape of its tails.

use serde::{Deserialize, Serialize};

use crate::moments::Moments;

/// The values that are kept on each side. They give a tail's shape to an eighth.
pub(crate) const KEPT: usize = 64;
/// The blocks for each value that a piece is expected to add. Two of those values then seldom share a block.
const BLOCKS_PER_VALUE: f64 = 8.0;

/// The outermost values on each side, outermost first. Those of the lower side are negated.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Extremes {
    /// The samples that they are from. A checkpoint of release 0.1.0 has others besides.
    pub count: u64,
    pub sides: [Vec<f64>; 2],
}

impl Extremes {
    /// Those of a piece of consecutive samples from `first` on, with these moments.
    ///
    /// Sorting would cost more than cheap samples do. So only the extremes of some blocks are taken, and of fewer
    /// blocks the smaller the piece's share of the samples so far.
    pub fn of(values: &[f64], first: u64, moments: &Moments) -> Self {
        let count = values.len() as u64;
        let blocks = BLOCKS_PER_VALUE * depth(first + count) as f64 * count as f64 / (first + count) as f64;
        if blocks <= 1.0 {
            return Self { count, sides: [vec![moments.greatest], vec![-moments.least]] };
        }
        let blocks = (blocks as usize).next_multiple_of(8).min(values.len());
        let side = |sign: f64| {
            let mut tops = vec![f64::NEG_INFINITY; blocks];
            for row in values.chunks(blocks) {
                for (top, value) in tops.iter_mut().zip(row) {
                    *top = if sign * value > *top { sign * value } else { *top };
                }
            }
            outermost(tops)
        };
        Self { count, sides: [1.0, -1.0].map(side) }
    }

    pub fn merge(&mut self, later: Self) {
        self.count += later.count;
        for (side, later) in self.sides.iter_mut().zip(later.sides) {
            side.extend(later);
            *side = outermost(std::mem::take(side));
        }
    }

    /// The upper extremes of a function that grows outwards.
    pub fn mapped(&self, function: impl Fn(f64) -> f64) -> Self {
        let side = |side: usize, sign: f64| self.sides[side].iter().take(depth(self.count)).map(move |it| sign * it);
        Self {
            count: self.count,
            sides: [outermost(side(0, 1.0).chain(side(1, -1.0)).map(function).collect()), Vec::new()],
        }
    }
}

/// How many of so many samples make a tail: their root, as is usual.
pub(crate) fn depth(count: u64) -> usize {
    (count.isqrt() as usize).min(KEPT)
}

fn outermost(mut values: Vec<f64>) -> Vec<f64> {
    values.sort_by(|a, b| b.total_cmp(a));
    values.truncate(KEPT);
    values
}
