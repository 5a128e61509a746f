//! Coordinates in which a norm of full-order vectors is Euclidean, so that a field's error is measured online.

use serde::{Deserialize, Serialize};

use crate::dense::{add_multiple, dot, product};
use crate::{GalerkinProjection, LANES, Lanes, NestedBasis, RowMatrix};

/// A function adds nothing to those before it if less than this share of its square lies outside their span.
const ROUNDING: f64 = 1e-14;

/// The map from a basis's coefficients to orthonormal coordinates: the Cholesky factor of its Gram matrix.
///
/// It is triangular, so a smaller basis has the leading coordinates of a larger one.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct OrthonormalCoordinates(RowMatrix);

/// The inner products of all pairs of functions of a [`GalerkinProjection`].
#[derive(Clone, Debug)]
pub struct GramMatrix(faer::Mat<f64>);

impl GalerkinProjection {
    /// The inner products of the functions, in the norm whose matrix `apply_norm` applies.
    pub fn gram(&self, apply_norm: &dyn Fn(&[f64]) -> Vec<f64>) -> GramMatrix {
        let functions: Vec<&[f64]> = self.vectors.iter().skip(self.reduced.tests).collect();
        let mut gram = faer::Mat::zeros(functions.len(), functions.len());
        for (i, image) in functions.iter().map(|function| apply_norm(function)).enumerate() {
            for (j, other) in functions[..=i].iter().enumerate() {
                gram[(i, j)] = dot(&image, other);
                gram[(j, i)] = gram[(i, j)];
            }
        }
        GramMatrix(gram)
    }
}

impl OrthonormalCoordinates {
    /// The coordinates for a basis, given the Gram matrix of the functions that it combines.
    pub fn new(gram: &GramMatrix, basis: &NestedBasis) -> Self {
        let functions = basis.combinations.as_ref();
        let gram = product(functions.transpose(), product(gram.0.as_ref(), functions).as_ref());
        let mut factor = RowMatrix::default();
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

    /// The inverse map: coefficients that have these leading coordinates.
    pub fn coefficients(&self, coordinates: &[f64]) -> Vec<f64> {
        let mut coefficients = vec![0.0; coordinates.len()];
        for (i, coordinate) in coordinates.iter().enumerate().rev() {
            let row = &self.0.row(i)[..coordinates.len()];
            coefficients[i] = if row[i] > 0.0 { (coordinate - dot(row, &coefficients)) / row[i] } else { 0.0 };
        }
        coefficients
    }
}
