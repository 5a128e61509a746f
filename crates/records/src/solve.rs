//! What `rungs solve --json` prints: one realisation.

use indexmap::IndexMap;
use serde::Serialize;

use crate::{History, SchemeGap, Size};

/// The outputs of one realisation on one level.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Solve {
    /// The outputs, in the model's order.
    pub outputs: IndexMap<String, SolvedOutput>,
    /// For a risk model, the random numbers of the scenario.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub scenario: Option<IndexMap<String, f64>>,
    /// For a risk model, the standard error of the loss from its inner samples.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub std_error: Option<f64>,
    /// For a served model, the inputs that were sent.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub inputs: Option<Vec<f64>>,
    /// How fine the level is.
    #[serde(flatten)]
    pub size: Size,
    /// The term, if a sample of a run was replayed.
    pub term: Option<String>,
    /// The number of the realisation.
    pub sample: u64,
    /// For an SDE, how many paths were computed. The outputs are those of the first.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub paths: Option<usize>,
    /// For a PDE, the linear solver that was used.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub solver: Option<String>,
    /// For a PDE, its iterations.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub iterations: Option<usize>,
    /// For a PDE, the relative residual that it reached.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub residual: Option<f64>,
    /// For a PDE on data, the grid's own error.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub scheme_gaps: Vec<SchemeGap>,
    /// For a transient PDE, the outputs through time.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub history: Option<History>,
    /// Wall time.
    pub seconds: f64,
}

/// One output of one realisation.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct SolvedOutput {
    /// Its value.
    pub value: f64,
}

/// The record of a realisation, without what is particular to its kind of study.
pub fn solve(outputs: Vec<(String, f64)>, size: Size, term: Option<String>, sample: u64, seconds: f64) -> Solve {
    Solve {
        outputs: outputs.into_iter().map(|(name, value)| (name, SolvedOutput { value })).collect(),
        scheme_gaps: Vec::new(),
        history: None,
        scenario: None,
        std_error: None,
        inputs: None,
        size,
        term,
        sample,
        paths: None,
        solver: None,
        iterations: None,
        residual: None,
        seconds,
    }
}
