//! The independent sources of a study's randomness.

use super::correlations::Correlations;
use super::document::Node;
use super::risk;
use crate::Result;

/// The inputs of an analysis of sensitivity, in the order of the numbers by which the model asks for their noise.
pub fn input_names(raw: &Node) -> Result<Vec<String>> {
    match raw.find(&["risk", "portfolio"]) {
        Some(_) => risk::book_inputs(raw),
        None => Ok(Correlations::read(raw)?.input_names()),
    }
}
