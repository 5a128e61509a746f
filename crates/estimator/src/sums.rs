//! One output's moments on one term. Checkpoints store them, so their fields keep their names.

use serde::{Deserialize, Serialize};

use crate::Term;
use crate::moments::Moments;

/// From so many samples in a tail, a sparse correction shows its own kurtosis and quasi-random gain.
pub(crate) const AMPLE_HITS: f64 = 8.0;

/// One output's moments on one term: of its correction, and of its fine and coarse values.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct OutputSums {
    pub correction: Moments,
    pub fine: Moments,
    /// Empty unless the term is a pair, and the output a number.
    pub coarse: Moments,
    /// For a column that most samples miss. It is renewed after each round.
    pub sparse: Option<SparseVariance>,
    /// For a correction whose tail its standard error does not cover. It is renewed after each round.
    pub tail: Option<HeavyTail>,
}

/// The Pareto shape of a heavy tail, and the part of the mean that lies beyond the samples' reach.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct HeavyTail {
    pub shape: f64,
    pub unseen: f64,
}

/// The expected variance of a correction that is zero in most samples, and the share of samples in which it is not.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct SparseVariance {
    pub variance: f64,
    pub share: f64,
}

impl OutputSums {
    /// The moments of an output, from its samples at each resolution. Its corrections are left in `correction`.
    pub fn of<'a>(resolutions: impl Iterator<Item = &'a [f64]>, correction: &mut [f64]) -> Self {
        let resolutions: Vec<_> = resolutions.collect();
        correction.copy_from_slice(resolutions[0]);
        let fine = Moments::of(correction);
        for (place, values) in resolutions.iter().enumerate().skip(1) {
            let sign = Term::sign(place);
            correction.iter_mut().zip(*values).for_each(|(sum, value)| *sum += sign * value);
        }
        let correction = if resolutions.len() == 1 { fine } else { Moments::of(correction) };
        let coarse = if let [_, coarse] = resolutions[..] { Moments::of(coarse) } else { Moments::default() };
        Self { correction, fine, coarse, ..Self::default() }
    }

    pub fn merge(&mut self, later: &Self) {
        self.correction.merge(&later.correction);
        self.fine.merge(&later.fine);
        self.coarse.merge(&later.coarse);
    }
}
