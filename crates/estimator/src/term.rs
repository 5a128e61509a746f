//! Resolutions, and the terms of a multilevel sum that are made of them.

use std::fmt;
use std::str::FromStr;

/// How finely a model is evaluated: cells per axis, a number of steps, or any other counts that the model gives a
/// meaning to. Written as `16x16x8`.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Resolution(Vec<usize>);

impl Resolution {
    /// A resolution with the given counts.
    pub fn new(counts: impl Into<Vec<usize>>) -> Self {
        Self(counts.into())
    }

    /// The counts.
    pub fn counts(&self) -> &[usize] {
        &self.0
    }
}

/// Resolutions that are evaluated on the same randomness, finest first. Written as `16x16/8x8`.
///
/// The name and the seed alone determine a term's noise, so a sample can be replayed without the run that drew it.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Term(Vec<Resolution>);

impl Term {
    /// The outputs at one resolution.
    pub fn single(resolution: Resolution) -> Self {
        Self(vec![resolution])
    }

    /// The correction from `coarse` to `fine`.
    pub fn pair(fine: Resolution, coarse: Resolution) -> Self {
        Self(vec![fine, coarse])
    }

    /// The resolutions, finest first.
    pub fn resolutions(&self) -> &[Resolution] {
        &self.0
    }

    /// The finest resolution.
    pub fn fine(&self) -> &Resolution {
        &self.0[0]
    }

    /// The resolution that a correction subtracts.
    pub fn coarse(&self) -> Option<&Resolution> {
        self.0.get(1)
    }
}

/// Text that names no resolution or term.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("`{text}` is not a term: write one resolution, such as 8x8, or a fine and a coarse one, such as 16x16/8x8")]
#[non_exhaustive]
pub struct ParseTermError {
    /// What was given.
    pub text: String,
}

fn write_joined(f: &mut fmt::Formatter<'_>, parts: &[impl ToString], separator: &str) -> fmt::Result {
    f.pad(&parts.iter().map(ToString::to_string).collect::<Vec<_>>().join(separator))
}

impl fmt::Display for Resolution {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write_joined(f, &self.0, "x")
    }
}

impl fmt::Display for Term {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write_joined(f, &self.0, "/")
    }
}

impl FromStr for Term {
    type Err = ParseTermError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let resolution = |part: &str| {
            let counts = part.split(['x', '×']).map(|count| count.trim().parse().ok().filter(|&count| count > 0));
            counts.collect::<Option<_>>().map(Resolution)
        };
        match text.split('/').map(resolution).collect::<Option<Vec<_>>>().as_deref() {
            Some([only]) => Ok(Self::single(only.clone())),
            Some([fine, coarse]) if fine.0.len() == coarse.0.len() => Ok(Self::pair(fine.clone(), coarse.clone())),
            _ => Err(ParseTermError { text: text.to_owned() }),
        }
    }
}
