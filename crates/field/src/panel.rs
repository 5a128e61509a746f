//! The SIMD kernel of all sampling methods: a small matrix times a *panel*, which is a matrix of sixteen columns.

use bytemuck::{Pod, Zeroable};
use fearless_simd::prelude::*;

/// The work of multiplying one entry of a matrix into one [`Row`].
pub(crate) const PRODUCT_WORK: f64 = 0.2;
/// How many rows of a matrix are multiplied at once: enough sums in flight to hide the latency of each.
pub(crate) const STRIP: usize = 8;

/// Sixteen `f32` values in one cache line: a row of a panel, and one or a few SIMD vectors.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C, align(64))]
pub(crate) struct Row(pub [f32; Row::WIDTH]);

impl Row {
    pub const WIDTH: usize = 16;
    pub const ZERO: Self = Self([0.0; Self::WIDTH]);
}

/// Views rows as a flat array with one entry for each lane.
pub(crate) fn by_lane<const LANES: usize>(rows: &mut [Row]) -> &mut [[f32; LANES]] {
    bytemuck::cast_slice_mut(rows).as_chunks_mut().0
}

/// Adds to each lane's sum.
#[inline(always)]
pub(crate) fn add_lanes<const LANES: usize>(sums: &mut [f32; LANES], terms: [f32; LANES]) {
    sums.iter_mut().zip(terms).for_each(|(sum, term)| *sum += term);
}

/// [`STRIP`] consecutive rows of a matrix, stored column by column.
pub(crate) type Strip = [[f32; STRIP]];

/// Cuts a matrix into strips, one after the other, with zeros below its last row.
pub(crate) fn strips(rows: usize, columns: usize, entry: impl Fn(usize, usize) -> f64) -> Vec<[f32; STRIP]> {
    let entry = |row, column| if row < rows { narrow(entry(row, column)) } else { 0.0 };
    let mut table = Vec::with_capacity(rows.div_ceil(STRIP) * columns);
    for first in (0..rows).step_by(STRIP) {
        table.extend((0..columns).map(|column| std::array::from_fn(|i| entry(first + i, column))));
    }
    table
}

/// Rounds a factor of a unit-variance field to `f32`, flushing those whose products could be subnormal, and so slow.
pub(crate) fn narrow(factor: f64) -> f32 {
    if factor.abs() < 1e-12 { 0.0 } else { factor as f32 }
}

/// The first column of each of the vectors that make up a [`Row`].
#[inline(always)]
pub(crate) fn vector_starts<S: Simd>(_: S) -> impl Iterator<Item = usize> {
    (0..Row::WIDTH / S::f32s::LEN).map(|vector| vector * S::f32s::LEN)
}

#[inline(always)]
pub(crate) fn load<S: Simd>(simd: S, row: &Row, start: usize) -> S::f32s {
    S::f32s::from_slice(simd, &row.0[start..start + S::f32s::LEN])
}

#[inline(always)]
pub(crate) fn store<S: Simd>(vector: S::f32s, row: &mut Row, start: usize) {
    vector.store_slice(&mut row.0[start..start + S::f32s::LEN]);
}

/// A strip times the vector of a panel's columns that begins at `start`.
#[inline(always)]
pub(crate) fn product<'a, S: Simd>(
    simd: S,
    strip: &Strip,
    panel: impl Iterator<Item = &'a Row>,
    start: usize,
) -> [S::f32s; STRIP] {
    let mut sums = [S::f32s::splat(simd, 0.0); STRIP];
    for (column, row) in strip.iter().zip(panel) {
        let vector = load(simd, row, start);
        for i in 0..STRIP {
            sums[i] = vector.mul_add(S::f32s::splat(simd, column[i]), sums[i]);
        }
    }
    sums
}

/// The transpose of [`product`]: adds the strip's transpose times `vectors` to the panel.
#[inline(always)]
pub(crate) fn add_transposed<'a, S: Simd>(
    simd: S,
    strip: &Strip,
    vectors: [S::f32s; STRIP],
    panel: impl Iterator<Item = &'a mut Row>,
    start: usize,
) {
    for (column, row) in strip.iter().zip(panel) {
        let mut sum = load(simd, row, start);
        for i in 0..STRIP {
            sum = vectors[i].mul_add(S::f32s::splat(simd, column[i]), sum);
        }
        store::<S>(sum, row, start);
    }
}

/// The vectors at `start` of up to [`STRIP`] rows, and then zeros.
#[inline(always)]
pub(crate) fn load_strip<'a, S: Simd>(
    simd: S,
    mut rows: impl Iterator<Item = &'a Row>,
    start: usize,
) -> [S::f32s; STRIP] {
    let mut vectors = [S::f32s::splat(simd, 0.0); STRIP];
    for vector in &mut vectors {
        *vector = load(simd, rows.next().unwrap_or(&Row::ZERO), start);
    }
    vectors
}
