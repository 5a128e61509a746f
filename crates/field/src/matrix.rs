//! Dense matrices in single precision, multiplied into one vector in each SIMD lane.

use fearless_simd::prelude::*;
use fearless_simd::{f32x4, f32x16};

use crate::panel::{self, PRODUCT_WORK, Row, narrow};

/// The least work of one [`Row`] of entries, set by the latency of a sum; and of fetching one from main memory.
const ROW_WORK: f64 = 1.2;
const FETCH_WORK: f64 = 4.0;
/// The most bytes that stay in a cache from one sample to the next.
const CACHED_BYTES: f64 = 8e6;
/// The work of storing one entry of the product.
const SUM_WORK: f64 = 0.5;

/// The dimensions of a [`PackedMatrix`], and whether it is lower triangular.
#[derive(Clone, Copy)]
pub(crate) struct MatrixShape {
    rows: usize,
    columns: usize,
    is_triangle: bool,
}

impl MatrixShape {
    pub fn full(rows: usize, columns: usize) -> Self {
        Self { rows, columns, is_triangle: false }
    }

    /// A lower triangular matrix.
    pub fn triangle(rows: usize) -> Self {
        Self { rows, columns: rows, is_triangle: true }
    }

    fn bands(self) -> usize {
        self.rows.div_ceil(Row::WIDTH)
    }

    /// Where a band starts among the stored [`Row`]s.
    fn start(self, band: usize) -> usize {
        if self.is_triangle { Row::WIDTH * band * (band + 1) / 2 } else { band * self.columns }
    }

    fn stored(self) -> usize {
        self.start(self.bands() - 1) + self.columns
    }

    pub fn bytes(self) -> f64 {
        self.stored() as f64 * size_of::<Row>() as f64
    }

    /// The work in each lane of one product, where this many `matrices` compete for the cache.
    pub fn work(self, lanes: usize, matrices: f64) -> f64 {
        let fetch = if matrices * self.bytes() > CACHED_BYTES { FETCH_WORK } else { 0.0 };
        let row = PRODUCT_WORK.max(ROW_WORK / lanes as f64) + fetch / lanes as f64;
        self.stored() as f64 * row + SUM_WORK * (self.bands() * Row::WIDTH) as f64
    }
}

/// A dense or lower triangular `f32` matrix, packed for SIMD in bands of sixteen rows, column by column.
pub(crate) struct PackedMatrix {
    shape: MatrixShape,
    entries: Vec<Row>,
}

impl PackedMatrix {
    pub fn zeros(shape: MatrixShape) -> Self {
        Self { shape, entries: vec![Row::ZERO; shape.stored()] }
    }

    pub fn get(&self, row: usize, column: usize) -> f32 {
        self.entries[self.shape.start(row / Row::WIDTH) + column].0[row % Row::WIDTH]
    }

    pub fn set(&mut self, row: usize, column: usize, value: f64) {
        self.entries[self.shape.start(row / Row::WIDTH) + column].0[row % Row::WIDTH] = narrow(value);
    }

    /// Multiplies the matrix into `vector`, and passes each row's index and result to `take`.
    pub fn apply<const LANES: usize>(&self, vector: &[[f32; LANES]], mut take: impl FnMut(usize, [f32; LANES])) {
        let MatrixShape { rows, columns, .. } = self.shape;
        rungs_simd::dispatch!(simd => for band in 0..self.shape.bands() {
            let end = self.shape.start(band + 1).min(self.entries.len());
            let sums = band_product(simd, &self.entries[self.shape.start(band)..end], &vector[..columns]);
            for (row, place) in (band * Row::WIDTH..rows).zip(0..Row::WIDTH) {
                take(row, std::array::from_fn(|lane| sums[lane].0[place]));
            }
        });
    }

    /// Adds the matrix's transpose times `vector` to `sums`.
    pub fn add_transposed<const LANES: usize>(&self, vector: &[[f32; LANES]], sums: &mut [[f32; LANES]]) {
        let MatrixShape { rows, columns, .. } = self.shape;
        rungs_simd::dispatch!(simd => for (band, vector) in vector[..rows].chunks(Row::WIDTH).enumerate() {
            let end = self.shape.start(band + 1).min(self.entries.len());
            add_band_transposed(simd, &self.entries[self.shape.start(band)..end], vector, &mut sums[..columns]);
        });
    }

    /// Solves a lower triangular system in place, by forward substitution.
    pub fn solve(&self, vector: &mut [f64]) {
        for row in 0..vector.len() {
            let band = &self.entries[self.shape.start(row / Row::WIDTH)..];
            let known = band.iter().zip(&vector[..row]).map(|(entries, x)| f64::from(entries.0[row % Row::WIDTH]) * x);
            vector[row] = (vector[row] - known.sum::<f64>()) / f64::from(self.get(row, row));
        }
    }
}

#[inline(always)]
fn band_product<S: Simd, const LANES: usize>(simd: S, band: &[Row], vector: &[[f32; LANES]]) -> [Row; LANES] {
    let mut result = [Row::ZERO; LANES];
    for start in panel::vector_starts(simd) {
        let mut sums = [S::f32s::splat(simd, 0.0); LANES];
        for (entries, factors) in band.iter().zip(vector) {
            let entries = panel::load(simd, entries, start);
            for lane in 0..LANES {
                sums[lane] = entries.mul_add(S::f32s::splat(simd, factors[lane]), sums[lane]);
            }
        }
        for lane in 0..LANES {
            panel::store::<S>(sums[lane], &mut result[lane], start);
        }
    }
    result
}

#[inline(always)]
fn add_band_transposed<S: Simd, const LANES: usize>(
    simd: S,
    band: &[Row],
    vector: &[[f32; LANES]],
    sums: &mut [[f32; LANES]],
) {
    let mut factors = [[0.0; LANES]; Row::WIDTH];
    factors[..vector.len()].copy_from_slice(vector);
    match LANES {
        16 => add_across_lanes::<S, f32x16<S>, LANES>(simd, band, &factors, sums),
        4 => add_across_lanes::<S, f32x4<S>, LANES>(simd, band, &factors, sums),
        // One lane leaves the vector to the band's rows, which are then added up by halves.
        _ => {
            let factors = f32x16::from_slice(simd, factors.as_flattened());
            for (entries, sum) in band.iter().zip(sums) {
                let (low, high) = (f32x16::from_slice(simd, &entries.0) * factors).split();
                let (low, high) = (low + high).split();
                let four = low + high;
                sum[0] += (four[0] + four[2]) + (four[1] + four[3]);
            }
        }
    }
}

/// Adds a band's transpose times `factors`, in vectors `V` that hold one entry of each lane.
#[inline(always)]
fn add_across_lanes<S: Simd, V: SimdFloat<S, Element = f32>, const LANES: usize>(
    simd: S,
    band: &[Row],
    factors: &[[f32; LANES]; Row::WIDTH],
    sums: &mut [[f32; LANES]],
) {
    for (entries, sums) in band.iter().zip(sums) {
        // Two sums in flight hide half the latency.
        let (mut even, mut odd) = (V::from_slice(simd, sums), V::splat(simd, 0.0));
        for pair in 0..Row::WIDTH / 2 {
            even = V::from_slice(simd, &factors[2 * pair]).mul_add(V::splat(simd, entries.0[2 * pair]), even);
            odd = V::from_slice(simd, &factors[2 * pair + 1]).mul_add(V::splat(simd, entries.0[2 * pair + 1]), odd);
        }
        (even + odd).store_slice(sums);
    }
}
