//! Conditioning one grid's samples: each loses the kriging of its own values at the observed points.
//!
//! Those values are drawn from their law given the grid's normals. They are whitened in double precision, before anything
//! is rounded, so that close points and smooth covariances cause no cancellation in a sample.

use nalgebra::{DMatrix, Vector3};

use super::factor::cholesky;
use crate::Kriging;
use crate::matrix::{Extent, Matrix};

/// How many modes or cells are whitened at once.
const CHUNK: usize = 512;
/// The least variance that is left to the observations' own normals.
const LEAST_REST: f64 = 1e-7;

pub(super) struct Conditioning {
    /// From the grid's normals, followed by one for each observation, to the whitened values at the observed points.
    pub reading: Matrix,
    /// From those to their kriging in each cell.
    pub loadings: Matrix,
}

impl Conditioning {
    /// Gives too a bound on the error that comes from the observed values' own variance.
    ///
    /// `responses` has a column for each observed point: its covariances with the grid's normals.
    pub fn new(kriging: &Kriging, responses: DMatrix<f64>, centres: &[Vector3<f64>]) -> (Self, f64) {
        let (modes, count) = responses.shape();
        let mut reading = Matrix::zeros(Extent::full(count, modes + count));
        let mut copy = |first: usize, columns: &DMatrix<f64>| {
            for (column, values) in columns.column_iter().enumerate() {
                values.iter().enumerate().for_each(|(row, &value)| reading.set(row, first + column, value));
            }
        };
        let mut rest = DMatrix::identity(count, count);
        for first in (0..modes).step_by(CHUNK) {
            let whitened = kriging.whitener() * responses.rows(first, CHUNK.min(modes - first)).transpose();
            rest.gemm(-1.0, &whitened, &whitened.transpose(), 1.0);
            copy(first, &whitened);
        }
        drop(responses);
        let (factor, error) = cholesky(&rest, LEAST_REST);
        copy(modes, &factor);

        let mut loadings = Matrix::zeros(Extent::full(centres.len(), count));
        for (first, centres) in (0..).step_by(CHUNK).zip(centres.chunks(CHUNK)) {
            for (cell, values) in kriging.loadings(centres).column_iter().enumerate() {
                values.iter().enumerate().for_each(|(column, &value)| loadings.set(first + cell, column, value));
            }
        }
        (Self { reading, loadings }, error)
    }
}
