//! What a run that stopped short tells its user: the obstacle, the last corrections, and what to change.

use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::Corrections;

/// Why a run stopped short of its tolerance, and how to go on.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Advice {
    /// What blocks the run, in words.
    pub obstacle: String,
    /// The output that the stop names, or else the one that is furthest from its tolerance.
    pub output: String,
    /// That output's last corrections, if any was sampled.
    pub corrections: Option<Corrections>,
    /// What to change. There is at least one, and the most direct comes first.
    pub remedies: Vec<Remedy>,
}

/// One way to go on from a run that stopped short.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Remedy {
    /// What to do, in words.
    pub action: String,
    /// The study key to change, as `--set` names it.
    pub key: Option<String>,
    /// A value for that key, where the run shows one.
    pub value: Option<Value>,
}

/// The advice about an `output`.
pub fn advice(obstacle: String, output: String, corrections: Option<Corrections>, remedies: Vec<Remedy>) -> Advice {
    Advice { obstacle, output, corrections, remedies }
}

/// A remedy with these parts.
pub fn remedy(action: impl Into<String>, key: Option<&str>, value: Option<Value>) -> Remedy {
    Remedy { action: action.into(), key: key.map(str::to_owned), value }
}
