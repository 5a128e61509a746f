//! What an exploration says of the posterior. Its figures come from a few chains on one grid, and have no error bar.

/// The bias that chains of the chosen length may leave in a mean, in standard deviations, if they refuse every step.
const BIAS: f64 = 3e-3;

/// Why the draws cannot be trusted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Doubt {
    /// Chains do not cross between the posterior's modes.
    Modes,
    /// Chains that started apart still disagree.
    Unmixed,
}

/// A reading, and what the posterior gives for it.
#[derive(Clone, Debug)]
pub struct FittedReading {
    /// Words that tell it from the others.
    pub name: String,
    /// What was read.
    pub value: f64,
    /// The median of its noise's standard deviation.
    pub noise_std: f64,
    /// The 5th, 50th and 95th percentiles of the model's value.
    pub modelled: [f64; 3],
}

/// What the readings do to a random number or an output.
#[derive(Clone, Debug)]
pub struct Update {
    /// Its name.
    pub name: String,
    /// Whether it is an output.
    pub is_output: bool,
    /// Its 5th, 50th and 95th percentiles before them.
    pub prior: [f64; 3],
    /// And after.
    pub posterior: [f64; 3],
}

/// The evidence for the draws of a posterior, and how that fits the readings.
#[derive(Clone, Debug)]
pub struct Findings {
    /// The grid that was explored.
    pub cells: Vec<usize>,
    /// The steps of each sample's chain.
    pub steps: u32,
    /// The leaps of each step, if it is a Hamiltonian trajectory.
    pub leaps: Option<u32>,
    /// The share of the usual steps that are accepted.
    pub acceptance: f64,
    /// The greatest R̂ of the chains.
    pub r_hat: f64,
    /// The modes that have any weight, and a barrier between them.
    pub modes: usize,
    /// The chance that the model, with its prior and its noise, would fit as badly.
    pub fit_probability: f64,
    /// Why the draws cannot be trusted, if they cannot.
    pub doubt: Option<Doubt>,
    /// The readings, in their order.
    pub readings: Vec<FittedReading>,
    /// The random numbers, and then the outputs that are numbers.
    pub updates: Vec<Update>,
}

impl Findings {
    /// A model that would fit so badly less often than this cannot fit the readings.
    pub const POOR_FIT: f64 = 1e-3;

    /// The bias that the chains' length may leave in a mean, in the posterior's standard deviations.
    pub fn bias(&self) -> f64 {
        BIAS * (1.0 - self.acceptance)
    }
}
