//! Coordinates in which a norm of the full vectors is the Euclidean one, so that a field's error is judged online.

use crate::dense::{add_multiple, dot, product};
use crate::{Basis, LANES, Lanes, Projection, Table};

/// A function adds nothing to those before it if less than this share of its square lies outside their span.
const ROUNDING: f64 = 1e-14;

/// The Cholesky factor of the functions' inner products. A smaller size has the leading coordinates of a larger one.
#[derive(Clone, Debug)]
pub struct Isometry(Table);

/// The inner products of a projection's functions.
#[derive(Clone, Debug)]
pub struct Gram(faer::Mat<f64>);

impl Projection {
    /// The inner products of the functions, in the norm whose matrix `weigh` applies.
    pub fn gram(&self, weigh: impl Fn(&[f64]) -> Vec<f64>) -> Gram {
        let functions: Vec<&[f64]> = self.vectors.iter().skip(self.reduced.tests).collect();
        let mut gram = faer::Mat::zeros(functions.len(), functions.len());
        for (i, weighed) in functions.iter().map(|function| weigh(function)).enumerate() {
            for (j, other) in functions[..=i].iter().enumerate() {
                gram[(i, j)] = dot(&weighed, other);
                gram[(j, i)] = gram[(i, j)];
            }
        }
        Gram(gram)
    }
}

impl Isometry {
    /// The isometry of a basis.
    pub fn new(gram: &Gram, basis: &Basis) -> Self {
        let gram = product(basis.mixing.transpose(), product(gram.0.as_ref(), basis.mixing.as_ref()).as_ref());
        let mut factor = Table::default();
        for i in 0..gram.nrows() {
            let mut row = gram.col_as_slice(i).to_vec();
            (0..i).for_each(|earlier| add_multiple(&mut row, -factor.row(earlier)[i], factor.row(earlier)));
            let scale = if row[i] > ROUNDING * gram[(i, i)] { row[i].sqrt().recip() } else { 0.0 };
            row.iter_mut().enumerate().for_each(|(j, entry)| *entry = if j < i { 0.0 } else { *entry * scale });
            factor.push(&row);
        }
        Self(factor)
    }

    /// Sets `coordinates` to the first `count` of the solutions with these coefficients.
    pub fn embed(&self, coefficients: &[Lanes], count: usize, coordinates: &mut Vec<Lanes>) {
        coordinates.resize(count, [0.0; LANES]);
        self.0.apply(0, coefficients, coordinates);
    }

    /// Coefficients that have these leading coordinates.
    pub fn coefficients(&self, coordinates: &[f64]) -> Vec<f64> {
        let mut coefficients = vec![0.0; coordinates.len()];
        for (i, coordinate) in coordinates.iter().enumerate().rev() {
            let row = &self.0.row(i)[..coordinates.len()];
            coefficients[i] = if row[i] > 0.0 { (coordinate - dot(row, &coefficients)) / row[i] } else { 0.0 };
        }
        coefficients
    }
}
