//! What `rungs sample` draws.

use indexmap::IndexMap;
use serde::Serialize;

use crate::Size;

/// Plain samples of a study on one level. The JSON has their number, and leaves their values to `samples.csv`.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Samples {
    /// The number of samples.
    pub samples: u64,
    /// How fine the level is.
    #[serde(flatten)]
    pub size: Size,
    /// Each random number, in each sample.
    #[serde(skip)]
    pub inputs: IndexMap<String, Vec<f64>>,
    /// Each output that is a number, in each sample.
    #[serde(skip)]
    pub outputs: IndexMap<String, Vec<f64>>,
    /// Wall time.
    pub seconds: f64,
}

impl Samples {
    /// None yet, on a level of this size.
    #[doc(hidden)]
    pub fn new(size: Size) -> Self {
        Self { samples: 0, size, inputs: IndexMap::new(), outputs: IndexMap::new(), seconds: 0.0 }
    }
}
