//! The standard normal that lies under a random number.

use crate::symbolic::Expr;

/// The standard normal that a law maps to a random number, as a combination of a model's independent normals.
#[derive(Clone, Debug, PartialEq)]
pub struct Latent {
    /// The input of a sensitivity analysis that all these normals belong to.
    pub input: usize,
    /// The position of each normal, and its weight. The squares add up to 1.
    pub weights: Vec<(usize, f64)>,
}

impl Latent {
    /// The normal at `position` itself, as an input of its own.
    pub fn independent(position: usize) -> Self {
        Self { input: position, weights: vec![(position, 1.0)] }
    }

    /// Its value, given the independent normals.
    pub fn value(&self, normals: &[f64]) -> f64 {
        self.weights.iter().map(|&(position, weight)| weight * normals[position]).sum()
    }

    /// The same as an expression.
    pub fn expression<'a>(&self, normals: &[Expr<'a>]) -> Expr<'a> {
        match self.weights[..] {
            [(position, 1.0)] => normals[position],
            _ => normals[0].builder.sum(self.weights.iter().map(|&(position, weight)| weight * normals[position])),
        }
    }
}
