//! Fixed matrices that act on one sample in each lane.

use crate::{LANES, Lanes};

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
    pub const ENTRY_WORK: f64 = 0.06;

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
        rungs_simd::dispatch!(_simd => {
            for (index, block) in blocks.iter_mut().enumerate() {
                *block = self.sum(first + BLOCK * index, weights);
            }
            for (index, sum) in rest.iter_mut().enumerate() {
                [*sum] = self.sum(after + index, weights);
            }
        });
    }

    #[inline(always)]
    fn sum<const ROWS: usize>(&self, first: usize, weights: &[Lanes]) -> [Lanes; ROWS] {
        let rows = &self.values[first * self.columns..][..ROWS * self.columns];
        let mut sums = [[0.0; LANES]; ROWS];
        for (column, weight) in weights.iter().enumerate() {
            for (row, sum) in sums.iter_mut().enumerate() {
                let entry = rows[row * self.columns + column];
                for lane in 0..LANES {
                    sum[lane] += entry * weight[lane];
                }
            }
        }
        sums
    }
}
