//! The values of a term's first samples, from which the spread of each output is read after a run.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::batch::BatchValues;
use crate::field::as_bytes;

/// The most values of a term, as long as that leaves it so many samples.
const MOST_VALUES: usize = 1 << 17;
const FEWEST: usize = 64;

/// The most samples of a single resolution, and of a correction, which varies far less.
const MOST: [usize; 2] = [16_384, 2048];

/// The outputs of consecutive samples at each resolution of a term. A value that was given in parts is its first.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct FirstSamples {
    resolutions: usize,
    outputs: usize,
    /// Laid out `[sample][resolution][output]`.
    #[serde(with = "as_bytes")]
    values: Vec<f64>,
}

impl FirstSamples {
    /// How many samples a run keeps of a term.
    pub fn limit(resolutions: usize, outputs: usize) -> u64 {
        (MOST_VALUES / (resolutions * outputs).max(1)).clamp(FEWEST, MOST[usize::from(resolutions > 1)]) as u64
    }

    /// The first `count` samples of a batch.
    pub(crate) fn of(table: &BatchValues<'_>, count: usize) -> Self {
        let rows = table.values.len() / table.stride;
        let mut values = Vec::with_capacity(count * rows);
        (0..count).for_each(|sample| values.extend(table.values[sample..].iter().step_by(table.stride)));
        for (row, sample, parts) in table.parts.places.iter().filter(|place| place.1 < count) {
            values[sample * rows + row] = table.parts.values[parts.start];
        }
        Self { resolutions: rows / table.outputs, outputs: table.outputs, values }
    }

    /// Those of a batch of `samples` that are among the first of their term.
    pub(crate) fn kept(table: &BatchValues<'_>, samples: Range<u64>) -> Self {
        let limit = Self::limit(table.values.len() / table.stride / table.outputs, table.outputs);
        Self::of(table, samples.end.min(limit).saturating_sub(samples.start) as usize)
    }

    /// Appends the samples that follow.
    pub fn append(&mut self, mut later: Self) {
        (self.resolutions, self.outputs) = (self.resolutions.max(later.resolutions), self.outputs.max(later.outputs));
        self.values.append(&mut later.values);
    }

    /// The number of samples.
    pub fn count(&self) -> usize {
        self.values.len() / (self.resolutions * self.outputs).max(1)
    }

    /// One output at one resolution, in each sample.
    pub fn column(&self, resolution: usize, output: usize) -> Vec<f64> {
        let samples = self.values.chunks((self.resolutions * self.outputs).max(1));
        samples.map(|sample| sample[resolution * self.outputs + output]).collect()
    }
}
