//! How widely an output varies from one outcome to another.

use serde::{Deserialize, Serialize};

use crate::level::nan_if_null;

/// A number with the bound on its numerical error.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Figure {
    /// The estimate.
    #[serde(deserialize_with = "nan_if_null")]
    pub value: f64,
    /// The bound on its error, sampling and bias together, if both are known.
    pub error: Option<f64>,
}

impl Figure {
    /// A figure with these parts.
    #[doc(hidden)]
    pub fn new(value: f64, error: Option<f64>) -> Self {
        Self { value, error: error.filter(|error| error.is_finite()) }
    }
}

/// The standard deviation and three percentiles of an output. Nine outcomes in ten lie between `p5` and `p95`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Spread {
    /// The standard deviation.
    pub std: Figure,
    /// The value that one outcome in twenty is below.
    pub p5: Figure,
    /// The median.
    pub p50: Figure,
    /// The value that one outcome in twenty is above.
    pub p95: Figure,
}

impl Spread {
    /// The spread with these figures.
    #[doc(hidden)]
    pub fn new(std: Figure, [p5, p50, p95]: [Figure; 3]) -> Self {
        Self { std, p5, p50, p95 }
    }
}
