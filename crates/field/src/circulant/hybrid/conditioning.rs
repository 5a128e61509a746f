//! Conditioning by kriging: each sample has the kriging interpolant of its own values at the observed points
//! subtracted.
//!
//! Those values are drawn from their law given the grid's normals. They are whitened in double precision, before
//! anything is rounded, so that close points and smooth covariances cause no cancellation in a sample.
//!
//! The values depend on the grid's finest modes, so they would differ between the grids of a term by as much as the
//! field varies within a cell, and kriging would spread that difference. So the *detail*, the part of them that the low
//! modes do not explain, is replaced by normals that the grids share. It is independent of the rest of the sample,
//! which therefore keeps its law.

use nalgebra::{DMatrix, Vector3};

use super::factor::cholesky;
use crate::matrix::{MatrixShape, PackedMatrix};
use crate::panel::add_lanes;
use crate::{Kriging, triangular};

/// How many modes or cells are whitened at once.
const CHUNK: usize = 512;
/// The least variance of a whitened observed value given the grid's normals.
const LEAST_REST: f64 = 1e-7;

/// A callback that receives `(cell, column, value)` of several fields, one in each column.
pub(super) type CellSink<'a> = &'a mut dyn FnMut(usize, usize, f64);

/// The matrices that turn one grid's unconditioned sample into one conditioned on the observations.
pub(super) struct Conditioning {
    count: usize,
    /// From the grid's normals and one for each observation: to the whitened detail if it is shared, else to the values.
    reading: PackedMatrix,
    sharing: Option<SharedDetail>,
    /// To the cells: from the whitened values, and then from any whitened detail.
    loadings: PackedMatrix,
}

/// The map from low-mode normals, and normals that all grids share, to whitened values at the observations.
struct SharedDetail {
    /// The places of the low modes among the grid's normals, and then those of the shared detail.
    places: Vec<usize>,
    /// From those normals to the whitened values.
    values: PackedMatrix,
}

impl Conditioning {
    /// The matrices, and a measured bound on the error that they add to the covariance.
    ///
    /// `responses` has a column for each observed point: its covariances with the grid's normals. `low` lists
    /// the modes that all grids resolve, if there are several. `synthesise` turns columns of normals into fields.
    pub fn new(
        kriging: &Kriging,
        mut responses: DMatrix<f64>,
        centres: &[Vector3<f64>],
        low: Option<Vec<usize>>,
        synthesise: &dyn Fn(&DMatrix<f64>, CellSink),
    ) -> (Self, f64) {
        let (modes, count) = responses.shape();
        whiten(&mut responses, &kriging.whitener);
        let (mut rest, added) = cholesky(&unexplained(&responses), LEAST_REST);

        let mut loadings =
            PackedMatrix::zeros(MatrixShape::full(centres.len(), count * (1 + usize::from(low.is_some()))));
        for (first, centres) in (0..).step_by(CHUNK).zip(centres.chunks(CHUNK)) {
            for (cell, values) in kriging.loadings(centres).column_iter().enumerate() {
                values.iter().enumerate().for_each(|(column, &value)| loadings.set(first + cell, column, value));
            }
        }
        // The covariances that the samples really have with the whitened values should be the loadings.
        let mut squares = vec![0.0; centres.len()];
        synthesise(&responses, &mut |cell, column, value| {
            squares[cell] += (value - f64::from(loadings.get(cell, column))).powi(2);
        });
        let error = added + 2.0 * squares.into_iter().fold(0.0, worse).sqrt();

        let sharing = low.map(|mut places| {
            let low = responses.select_rows(&places);
            places.iter().for_each(|&place| responses.row_mut(place).fill(0.0));
            let (detail, _) = cholesky(&unexplained(&low), added);
            let whitener = triangular::inverse(&detail);
            whiten(&mut responses, &whitener);
            rest = whitener * &rest;
            synthesise(&responses, &mut |cell, column, value| loadings.set(cell, count + column, value));
            places.extend(modes + count..modes + 2 * count);
            SharedDetail { places, values: joined(&low, &detail) }
        });
        (Self { count, reading: joined(&responses, &rest), sharing, loadings }, error)
    }

    /// Finds, from a grid's normals, the `weights` that [`correct`](Self::correct) takes.
    pub fn weigh<const LANES: usize>(
        &self,
        normals: &[[f32; LANES]],
        spare: &mut [[f32; LANES]],
        weights: &mut [[f32; LANES]],
    ) {
        let Some(SharedDetail { places, values }) = &self.sharing else {
            return self.reading.apply(normals, |row, value| weights[row] = value.map(|value| -value));
        };
        spare.iter_mut().zip(places).for_each(|(normal, &place)| *normal = normals[place]);
        values.apply(spare, |row, value| weights[row] = value.map(|value| -value));
        let shared = &spare[places.len() - self.count..];
        self.reading.apply(normals, |row, own| {
            weights[self.count + row] = std::array::from_fn(|lane| shared[row][lane] - own[lane]);
        });
    }

    /// Turns the unconditioned field of those normals into the conditioned one.
    pub fn correct<const LANES: usize>(&self, weights: &[[f32; LANES]], field: &mut [[f32; LANES]]) {
        self.loadings.apply(weights, |cell, sum| add_lanes(&mut field[cell], sum));
    }

    /// The transpose of [`weigh`](Self::weigh) and [`correct`](Self::correct): adds the correction's part to the slopes
    /// by a grid's normals.
    pub fn pull_back<const LANES: usize>(
        &self,
        by_cell: &[[f32; LANES]],
        spare: &mut [[f32; LANES]],
        weights: &mut [[f32; LANES]],
        by_normal: &mut [[f32; LANES]],
    ) {
        weights.fill([0.0; LANES]);
        self.loadings.add_transposed(by_cell, weights);
        weights.as_flattened_mut().iter_mut().for_each(|weight| *weight = -*weight);
        let Some(SharedDetail { places, values }) = &self.sharing else {
            return self.reading.add_transposed(weights, by_normal);
        };
        let (of_values, of_detail) = weights.split_at(self.count);
        self.reading.add_transposed(of_detail, by_normal);
        let (low, shared) = spare[..places.len()].split_at_mut(places.len() - self.count);
        low.fill([0.0; LANES]);
        shared.iter_mut().zip(of_detail).for_each(|(slope, weight)| *slope = weight.map(|weight| -weight));
        values.add_transposed(of_values, spare);
        places.iter().zip(spare).for_each(|(&place, slope)| add_lanes(&mut by_normal[place], *slope));
    }
}

/// Multiplies each row by a matrix.
fn whiten(responses: &mut DMatrix<f64>, whitener: &DMatrix<f64>) {
    let (modes, transposed) = (responses.nrows(), whitener.transpose());
    for first in (0..modes).step_by(CHUNK) {
        rungs_halt::poll();
        let mut rows = responses.rows_mut(first, CHUNK.min(modes - first));
        rows.copy_from(&(&rows * &transposed));
    }
}

/// The covariance of the whitened values, given normals with which they have these covariances.
fn unexplained(responses: &DMatrix<f64>) -> DMatrix<f64> {
    let (modes, count) = responses.shape();
    let mut covariance = DMatrix::identity(count, count);
    for rows in (0..modes).step_by(CHUNK).map(|first| responses.rows(first, CHUNK.min(modes - first))) {
        rungs_halt::poll();
        covariance.gemm(-1.0, &rows.transpose(), &rows, 1.0);
    }
    covariance
}

/// The transpose of `responses`, with a square to its right.
fn joined(responses: &DMatrix<f64>, square: &DMatrix<f64>) -> PackedMatrix {
    let (modes, count) = responses.shape();
    let mut matrix = PackedMatrix::zeros(MatrixShape::full(count, modes + count));
    for first in (0..modes).step_by(CHUNK) {
        for (row, values) in responses.rows(first, CHUNK.min(modes - first)).column_iter().enumerate() {
            values.iter().enumerate().for_each(|(mode, &value)| matrix.set(row, first + mode, value));
        }
    }
    (0..count).for_each(|column| (0..count).for_each(|row| matrix.set(row, modes + column, square[(row, column)])));
    matrix
}

/// The larger of two errors, or NaN if either is.
pub(super) fn worse(a: f64, b: f64) -> f64 {
    if a.is_nan() || a > b { a } else { b }
}
