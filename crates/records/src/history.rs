//! The outputs of a transient problem through time.

use indexmap::IndexMap;
use serde::{Deserialize, Serialize};

/// The outputs through time, from a few plain samples on one grid. They are for showing, and have no error bar.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct History {
    /// The grid's cells along each axis.
    pub cells: Vec<usize>,
    /// The number of samples.
    pub samples: u64,
    /// The rising times, from 0 to the horizon.
    pub times: Vec<f64>,
    /// The study's own outputs that are numbers, and no formulas of others.
    pub outputs: IndexMap<String, Band>,
}

/// One output at each time of a [`History`]. There is nothing where a sample has no value.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Band {
    /// The mean of the samples.
    pub mean: Vec<Option<f64>>,
    /// Their 5th percentile.
    pub p5: Vec<Option<f64>>,
    /// Their 95th percentile.
    pub p95: Vec<Option<f64>>,
}

impl History {
    #[doc(hidden)]
    pub fn new(cells: Vec<usize>, samples: u64, times: Vec<f64>, outputs: IndexMap<String, Band>) -> Self {
        Self { cells, samples, times, outputs }
    }
}

impl Band {
    /// From the samples at each time.
    #[doc(hidden)]
    pub fn of(samples: &[Vec<f64>]) -> Self {
        let each = |statistic: &dyn Fn(&[f64]) -> f64| {
            let at_time = |values: &Vec<f64>| {
                let mut values = values.clone();
                values.sort_by(f64::total_cmp);
                (!values.is_empty() && values.iter().all(|value| value.is_finite())).then(|| statistic(&values))
            };
            samples.iter().map(at_time).collect()
        };
        let [p5, p95] = [0.05, 0.95].map(|share| each(&|values| values[(share * values.len() as f64) as usize]));
        Self { mean: each(&|values| values.iter().sum::<f64>() / values.len() as f64), p5, p95 }
    }
}
