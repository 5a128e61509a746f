//! The two schemes' flows on one grid.

use serde::{Deserialize, Serialize};

/// A flow of the median problem by both schemes. That of the continuous problem lies between them.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct SchemeGap {
    /// The name of the output.
    pub output: String,
    /// Its value by elements.
    pub finite_element: f64,
    /// Its value by finite volumes.
    pub finite_volume: f64,
}

impl SchemeGap {
    /// The gap of an output with these values, that by elements first.
    #[doc(hidden)]
    pub fn new(output: String, [finite_element, finite_volume]: [f64; 2]) -> Self {
        Self { output, finite_element, finite_volume }
    }
}
