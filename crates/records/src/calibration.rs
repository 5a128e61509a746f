//! How a run's posterior was sampled, and how it fits the measurements.

use indexmap::IndexMap;
use serde::{Deserialize, Serialize};

/// What a few chains on one grid show of the posterior. Its figures are for showing, and have no error bar.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Calibration {
    /// That grid's cells along each axis.
    pub cells: Vec<usize>,
    /// The steps of the chain that ends in each sample.
    pub steps: u32,
    /// The leaps of each step, if it is a Hamiltonian trajectory.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub leaps: Option<u32>,
    /// The share of the steps that are accepted.
    pub acceptance: f64,
    /// The greatest R-hat of those chains, which started apart.
    pub r_hat: f64,
    /// Whether they came to agree. If not, the run has no error bars.
    pub mixed: bool,
    /// The number of the posterior's modes that were found.
    pub modes: usize,
    /// The chance that the model, with its prior and its noise, would fit as badly.
    pub fit_probability: f64,
    /// The readings, in the study's order.
    pub readings: Vec<Reading>,
    /// The random numbers, before and after the readings.
    pub inputs: IndexMap<String, Update>,
    /// The study's own outputs that are numbers, likewise.
    pub outputs: IndexMap<String, Update>,
}

/// One reading, and what the posterior gives for it.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Reading {
    /// Its table and its row, or its output.
    pub name: String,
    /// What was read.
    pub measured: f64,
    /// The standard deviation of its noise; or the median of that, if it is unknown.
    pub noise_std: f64,
    /// P5, the median and P95 of the model's value.
    pub modelled: [f64; 3],
}

/// A number's P5, median and P95 before the readings and after.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Update {
    /// Under the prior, unless no draw of that had a solution.
    pub prior: Option<[f64; 3]>,
    /// Under the posterior.
    pub posterior: [f64; 3],
}

impl Reading {
    /// The reading less the model's median, in standard deviations of the noise.
    pub fn misfit(&self) -> f64 {
        (self.measured - self.modelled[1]) / self.noise_std
    }
}

impl Calibration {
    /// The readings, the worst fit first.
    pub fn worst_first(&self) -> Vec<&Reading> {
        let mut readings = Vec::from_iter(&self.readings);
        readings.sort_by(|a, b| b.misfit().abs().total_cmp(&a.misfit().abs()));
        readings
    }
}
