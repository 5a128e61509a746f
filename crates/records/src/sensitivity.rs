//! `sensitivity.json`: the share of each output's variance that is due to each input.

use indexmap::IndexMap;
use serde::{Deserialize, Serialize};

use crate::Figure;

/// The Sobol indices of a study's outputs.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Sensitivity {
    /// Whether every index is within the tolerance.
    pub converged: bool,
    /// The error allowed in each index.
    pub tolerance: f64,
    /// The probability with which each error holds; `None` if errors are root-mean-square.
    pub confidence: Option<f64>,
    /// Each output that is a number in each sample, and varies.
    pub outputs: IndexMap<String, OutputSensitivity>,
    /// All counted work. A unit is about a nanosecond.
    pub work: f64,
    /// Wall time.
    pub seconds: f64,
}

/// Where one output's variance comes from.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct OutputSensitivity {
    /// The variance.
    pub variance: Figure,
    /// The inputs, in the study's order.
    pub inputs: IndexMap<String, Indices>,
}

/// The shares of an output's variance that are due to one input.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Indices {
    /// The share that would go, on average, if the input were known.
    pub first: Figure,
    /// The share that would be left, on average, if all other inputs were known.
    pub total: Figure,
}
