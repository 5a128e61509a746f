//! The random choices from which a family makes one problem.

use std::fmt;

use rand::rngs::ChaCha8Rng;
use rand::{RngExt, SeedableRng};

use super::math::{normal_cdf, normal_mean};

/// A stream of choices that depends on a family's name and a problem's number alone.
pub struct Draw(ChaCha8Rng);

/// To three significant digits, as a person would write it.
pub fn rounded(value: f64) -> f64 {
    format!("{value:.2e}").parse().expect("a printed number can be read")
}

impl Draw {
    pub fn new(family: &str, number: u64) -> Self {
        let mut key = [0; 32];
        key.iter_mut().zip(number.to_le_bytes().into_iter().chain(family.bytes())).for_each(|(to, from)| *to = from);
        Self(ChaCha8Rng::from_seed(key))
    }

    pub fn uniform(&mut self, least: f64, most: f64) -> f64 {
        rounded(least + (most - least) * self.0.random::<f64>())
    }

    pub fn log_uniform(&mut self, least: f64, most: f64) -> f64 {
        rounded(least * (most / least).powf(self.0.random()))
    }

    /// From `least` to `most`, both included.
    pub fn whole(&mut self, least: usize, most: usize) -> usize {
        self.0.random_range(least..=most)
    }

    pub fn coin(&mut self) -> bool {
        self.0.random()
    }

    pub fn pick<T: Clone>(&mut self, choices: &[T]) -> T {
        choices[self.whole(0, choices.len() - 1)].clone()
    }

    /// A length, from a millimetre to ten kilometres.
    pub fn length(&mut self) -> f64 {
        self.log_uniform(1e-3, 1e4)
    }

    /// A conductivity, from that of clay in m/s to that of a metal in W/(m K).
    pub fn conductivity(&mut self) -> f64 {
        self.log_uniform(1e-9, 1e3)
    }

    /// The size of a head, a temperature or a state.
    pub fn magnitude(&mut self) -> f64 {
        self.log_uniform(1e-2, 1e3)
    }

    /// The sides of a box, each within a factor of `aspect` of the first.
    pub fn sides(&mut self, dimension: usize, aspect: f64) -> Vec<f64> {
        let first = self.length();
        [first].into_iter().chain((1..dimension).map(|_| self.log_uniform(first / aspect, first * aspect))).collect()
    }

    /// A box of one, two or three dimensions, for a solution that varies along x alone.
    pub fn slab(&mut self) -> Vec<f64> {
        let dimension = self.pick(&[1, 2, 2, 3]);
        self.sides(dimension, 5.0)
    }

    /// A point well inside a box.
    pub fn point(&mut self, sides: &[f64]) -> Vec<f64> {
        sides.iter().map(|side| self.uniform(0.1 * side, 0.9 * side)).collect()
    }

    /// A point of a box with this x.
    pub fn point_at(&mut self, x: f64, sides: &[f64]) -> Vec<f64> {
        [vec![x], self.point(&sides[1..])].concat()
    }

    /// The law of a positive input that is known to between 5% and a factor of e.
    pub fn law(&mut self, median: f64) -> Law {
        let (median, spread) = (rounded(median), self.log_uniform(0.05, 1.0));
        if self.whole(0, 2) > 0 {
            Law::Lognormal { median, log_std: spread }
        } else {
            Law::Uniform { min: rounded(median * (1.0 - 0.9 * spread)), max: rounded(median * (1.0 + 0.9 * spread)) }
        }
    }

    /// The law of a [conductivity](Self::conductivity).
    pub fn conductivity_law(&mut self) -> Law {
        let median = self.conductivity();
        self.law(median)
    }

    /// The law of a [magnitude](Self::magnitude).
    pub fn magnitude_law(&mut self) -> Law {
        let median = self.magnitude();
        self.law(median)
    }
}

/// The law of a random input. It displays as a study writes it.
#[derive(Clone, Copy)]
pub enum Law {
    Lognormal { median: f64, log_std: f64 },
    Uniform { min: f64, max: f64 },
}

impl Law {
    /// The quantile at which a standard normal variable is `z`.
    pub fn at(self, z: f64) -> f64 {
        match self {
            Self::Lognormal { median, log_std } => median * (log_std * z).exp(),
            Self::Uniform { min, max } => min + (max - min) * normal_cdf(z),
        }
    }

    pub fn median(self) -> f64 {
        self.at(0.0)
    }

    pub fn mean_of(self, function: impl Fn(f64) -> f64) -> f64 {
        normal_mean(|z| function(self.at(z)))
    }

    pub fn mean(self) -> f64 {
        self.mean_of(|value| value)
    }
}

impl fmt::Display for Law {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Lognormal { median, log_std } => {
                write!(f, "{{ type = 'lognormal', median = {median:?}, log_std = {log_std} }}")
            }
            Self::Uniform { min, max } => write!(f, "{{ type = 'uniform', min = {min:?}, max = {max:?} }}"),
        }
    }
}
