//! Why a function ended a run.

use std::fmt;

use rungs_estimator::ModelError;

/// A sample for which a [`Function`](crate::Function) failed, or gave a value that is not finite.
#[derive(Debug)]
#[non_exhaustive]
pub struct FailedSample {
    /// The level that the function was called on.
    pub level: Vec<u32>,
    /// The sample's number within its term.
    pub sample: u64,
    /// The number of samples from that one on that failed together: 1, unless neither half of them fails by itself.
    pub samples: usize,
    /// Their normals, laid out `[sample][normal]`.
    pub normals: Vec<f64>,
    /// The function's own error, from its first call on the batch; or what is wrong with its values.
    pub cause: ModelError,
}

impl FailedSample {
    /// The sample and its level, as in "sample 17 on level 3".
    pub fn place(&self) -> String {
        let samples = match self.samples as u64 {
            1 => format!("sample {}", self.sample),
            count => format!("samples {} to {}", self.sample, self.sample + count - 1),
        };
        let entries = self.level.iter().map(u32::to_string).collect::<Vec<_>>().join(", ");
        if self.level.len() == 1 {
            format!("{samples} on level {entries}")
        } else {
            format!("{samples} on level ({entries})")
        }
    }
}

impl fmt::Display for FailedSample {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} failed: {}", self.place(), self.cause)
    }
}

impl std::error::Error for FailedSample {
    fn source(&self) -> Option<&(dyn std::error::Error + 'static)> {
        Some(&*self.cause)
    }
}
