//! Dense matrices stored by rows.

use faer::{Mat, MatMut, MatRef};
use fearless_simd::Simd;
use serde::{Deserialize, Serialize};

use crate::Lanes;
use crate::dense::{add_multiple, add_product, symmetric_eigen};
use crate::simd_lanes::SimdLanes;

/// The number of rows that are summed at once, to hide the latency of an addition.
const BLOCK: usize = 4;
/// The number of columns that are combined at once, so that their sums stay in cache.
const CHUNK: usize = 2048;

/// A dense matrix stored by rows: a small one that multiplies SIMD batches, or a list of vectors on a grid.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct RowMatrix {
    rows: usize,
    columns: usize,
    values: Vec<f64>,
}

impl RowMatrix {
    /// The counted work of one entry for one sample, in units of about a nanosecond.
    pub const ENTRY_WORK: f64 = 0.05;

    /// A matrix of zeros.
    pub fn zeros(rows: usize, columns: usize) -> Self {
        Self { rows, columns, values: vec![0.0; rows * columns] }
    }

    /// A matrix with the given entries.
    pub fn from_fn(rows: usize, columns: usize, entry: impl Fn(usize, usize) -> f64) -> Self {
        Self { rows, columns, values: (0..rows * columns).map(|at| entry(at / columns, at % columns)).collect() }
    }

    /// A factor F of the covariance F Fᵀ of `count` variables, whose first columns carry the most variance.
    ///
    /// `covariance(i, j)` is asked for i ≥ j. Columns that hold only rounding errors are left out.
    pub fn covariance_factor(count: usize, covariance: &dyn Fn(usize, usize) -> f64) -> Self {
        let lower = Mat::from_fn(count, count, |i, j| if i < j { 0.0 } else { covariance(i, j) });
        let (values, vectors) = symmetric_eigen(lower.as_ref());
        let rank = values.iter().take_while(|&&value| value > f64::EPSILON * values[0]).count();
        Self::from_fn(count, rank, |i, j| vectors[(i, j)] * values[j].sqrt())
    }

    /// The number of rows.
    pub fn rows(&self) -> usize {
        self.rows
    }

    /// The number of columns.
    pub fn columns(&self) -> usize {
        self.columns
    }

    /// One row.
    #[inline(always)]
    pub fn row(&self, row: usize) -> &[f64] {
        &self.values[row * self.columns..][..self.columns]
    }

    /// One row, to be changed.
    pub fn row_mut(&mut self, row: usize) -> &mut [f64] {
        &mut self.values[row * self.columns..][..self.columns]
    }

    /// Every row in turn; none if there is no column.
    pub fn iter(&self) -> impl Iterator<Item = &[f64]> {
        self.values.chunks_exact(self.columns.max(1))
    }

    /// Appends a row, which must be as long as any earlier ones.
    pub fn push(&mut self, row: &[f64]) {
        assert!(self.rows == 0 || row.len() == self.columns, "rows have one length");
        (self.rows, self.columns) = (self.rows + 1, row.len());
        self.values.extend(row);
    }

    /// Adds to `sum` the rows from `first` on, each times its weight.
    pub fn add_rows_to(&self, sum: &mut [f64], first: usize, weights: &[f64]) {
        for (index, sum) in sum.chunks_mut(CHUNK).enumerate() {
            for (row, &weight) in self.iter().skip(first).zip(weights) {
                add_multiple(sum, weight, &row[index * CHUNK..]);
            }
        }
    }

    /// Adds to `sums`, laid out `[vector][row]`, the inner product of each row with each of the `vectors`. Those follow
    /// one another, and cover `length` columns from `start` on.
    pub fn add_inner_products(&self, start: usize, length: usize, vectors: &[f64], sums: &mut [f64]) {
        let count = vectors.len() / length;
        add_product(
            MatMut::from_column_major_slice_mut(sums, self.rows, count),
            self.transposed().subrows(start, length).transpose(),
            MatRef::from_column_major_slice(vectors, length, count),
        );
    }

    pub(crate) fn transposed(&self) -> MatRef<'_, f64> {
        MatRef::from_column_major_slice(&self.values, self.columns, self.rows)
    }

    pub(crate) fn transposed_mut(&mut self) -> MatMut<'_, f64> {
        MatMut::from_column_major_slice_mut(&mut self.values, self.columns, self.rows)
    }

    /// In each lane, sets `sums` to the rows from `first` on times `weights`. Columns beyond the weights are ignored.
    pub fn apply(&self, first: usize, weights: &[Lanes], sums: &mut [Lanes]) {
        let (blocks, rest) = sums.as_chunks_mut::<BLOCK>();
        let after = first + BLOCK * blocks.len();
        rungs_simd::dispatch!(simd => {
            for (index, block) in blocks.iter_mut().enumerate() {
                self.sum(simd, first + BLOCK * index, weights, block);
            }
            for (index, sum) in rest.iter_mut().enumerate() {
                self.sum(simd, after + index, weights, std::array::from_mut(sum));
            }
        });
    }

    #[inline(always)]
    fn sum<S: Simd, const ROWS: usize>(&self, simd: S, first: usize, weights: &[Lanes], out: &mut [Lanes; ROWS]) {
        let mut rows = [&[][..]; ROWS];
        for (index, row) in rows.iter_mut().enumerate() {
            *row = &self.row(first + index)[..weights.len()];
        }
        let mut sums = [SimdLanes::splat(simd, 0.0); ROWS];
        for (column, weight) in weights.iter().enumerate() {
            let weight = SimdLanes::load(simd, weight);
            for (sum, row) in sums.iter_mut().zip(rows) {
                *sum = sum.plus_product(SimdLanes::splat(simd, row[column]), weight);
            }
        }
        for (sum, out) in sums.into_iter().zip(out) {
            sum.store(out);
        }
    }
}
