//! Measurements, each of which is compared with an output.

use rungs_formula::Formula;

use super::request::Output;

/// What a measurement is of.
#[derive(Clone, Debug)]
pub enum Measured {
    /// The problem's output of this name.
    Output(String),
    /// An output that is computed for this alone.
    Unlisted(Output),
}

/// One measurement, with an error that is normal and independent of all others.
#[derive(Clone, Debug)]
pub struct Measurement {
    /// The number of the study's table that it comes from, and words that tell it from any other.
    pub source: (usize, String),
    /// What was measured.
    pub of: Measured,
    /// What was read.
    pub value: f64,
    /// The standard deviation of its error: a formula of the random numbers.
    pub noise_std: Formula,
}

/// The standard deviation of a reading's error.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum NoiseStd {
    Known(f64),
    /// It is random, and is the output at this position.
    Output(usize),
}

/// A checked [`Measurement`].
#[derive(Clone, Debug)]
pub(crate) struct Reading {
    pub name: String,
    /// The position of the output that it is compared with.
    pub output: usize,
    pub value: f64,
    pub noise: NoiseStd,
}
