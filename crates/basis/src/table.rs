//! Fixed matrices that act on one sample in each lane.

use fearless_simd::Simd;

use crate::Lanes;
use crate::vector::Vector;

/// Rows that are summed at once, to hide the latency of an addition.
const BLOCK: usize = 4;

/// A small matrix, stored by rows.
#[derive(Clone, Debug, Default)]
pub struct Table {
    rows: usize,
    columns: usize,
    values: Vec<f64>,
}

impl Table {
    /// The counted work of one entry for one sample, in units of about a nanosecond.
    pub const ENTRY_WORK: f64 = 0.05;

    /// A table with the given entries.
    pub fn from_fn(rows: usize, columns: usize, entry: impl Fn(usize, usize) -> f64) -> Self {
        Self { rows, columns, values: (0..rows * columns).map(|at| entry(at / columns, at % columns)).collect() }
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

    pub(crate) fn push(&mut self, row: &[f64]) {
        assert!(self.rows == 0 || row.len() == self.columns, "rows have one length");
        (self.rows, self.columns) = (self.rows + 1, row.len());
        self.values.extend(row);
    }

    /// Fills `sums` with the rows from `first` on, times `weights`. Columns beyond the weights count as zero.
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
        let mut sums = [Vector::splat(simd, 0.0); ROWS];
        for (column, weight) in weights.iter().enumerate() {
            let weight = Vector::load(simd, weight);
            for (sum, row) in sums.iter_mut().zip(rows) {
                *sum = sum.plus_product(Vector::splat(simd, row[column]), weight);
            }
        }
        for (sum, out) in sums.into_iter().zip(out) {
            sum.store(out);
        }
    }
}
