//! What a model knows of a correction before the run.

/// The spread of a correction from a [reduced](crate::Resolution::reduced) resolution, from samples of the model's own.
///
/// Such a correction follows no law in the mesh size, and is often tiny but for a few samples. The run keeps to this
/// variance until it has samples enough, for this kurtosis, to refute it.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Prior {
    /// The variance, erring on the large side.
    pub variance: f64,
    /// The kurtosis.
    pub kurtosis: f64,
    /// The samples behind them. A jump that is rarer than one in so many may have gone unseen.
    pub samples: u64,
}

impl Prior {
    /// The fewest samples that a run draws of such a correction.
    pub const LEAST_SAMPLES: u64 = 32;

    /// A prior with those parts.
    pub fn new(variance: f64, kurtosis: f64, samples: u64) -> Self {
        Self { variance, kurtosis, samples }
    }
}
