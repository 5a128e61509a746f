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

    /// The inputs and then the outputs, under the titles of `samples.csv`. An output gets the word "output" before its
    /// name if that is an input's, or one that a spreadsheet would compute.
    pub fn columns(&self) -> impl Iterator<Item = (String, &[f64])> {
        let title = |name: &String| {
            let is_plain = name.starts_with(|letter: char| letter.is_alphabetic() || letter == '_');
            if is_plain && name != "sample" && !self.inputs.contains_key(name) {
                name.clone()
            } else {
                format!("output {name}")
            }
        };
        let inputs = self.inputs.iter().map(|(name, column)| (name.clone(), &column[..]));
        inputs.chain(self.outputs.iter().map(move |(name, column)| (title(name), &column[..])))
    }
}
