//! Carries numbers of any magnitude through a linear map in single precision, by scaling each lane.

use crate::panel::{Row, narrow};

/// The largest magnitude in each lane of a `[position][lane]` array, repeated across the columns of a [`Row`].
pub(crate) struct LaneScales([f64; Row::WIDTH]);

impl LaneScales {
    pub fn new(values: &[f64], lanes: usize) -> Self {
        // The floor keeps a lane of zeros from being divided by 0.
        let mut largest = [f64::MIN_POSITIVE; Row::WIDTH];
        let (rows, rest) = values.as_chunks::<{ Row::WIDTH }>();
        rungs_simd::dispatch!(_simd => for row in rows {
            raise(&mut largest, row);
        });
        raise(&mut largest, rest);
        for column in lanes..Row::WIDTH {
            largest[column % lanes] = largest[column % lanes].max(largest[column]);
        }
        Self(std::array::from_fn(|column| largest[column % lanes]))
    }

    /// Divides by the scales, and rounds to single precision.
    pub fn normalise(&self, from: &[f64], to: &mut [f32]) {
        convert(from, to, self.0.map(f64::recip), |value, factor| narrow(value * factor));
    }

    /// Multiplies by the scales, for as many values as both slices hold.
    pub fn restore(&self, from: &[f32], to: &mut [f64]) {
        convert(from, to, self.0, |value, factor| f64::from(value) * factor);
    }
}

#[inline(always)]
fn raise(largest: &mut [f64; Row::WIDTH], values: &[f64]) {
    for (largest, value) in largest.iter_mut().zip(values) {
        *largest = if value.abs() > *largest { value.abs() } else { *largest };
    }
}

/// Combines each value with its column's factor, in whole rows as far as they go, which vectorises.
fn convert<A: Copy, B>(from: &[A], to: &mut [B], factors: [f64; Row::WIDTH], combine: impl Fn(A, f64) -> B) {
    let count = from.len().min(to.len());
    let (from_rows, from_rest) = from[..count].as_chunks::<{ Row::WIDTH }>();
    let (to_rows, to_rest) = to[..count].as_chunks_mut::<{ Row::WIDTH }>();
    rungs_simd::dispatch!(_simd => for (to, &from) in to_rows.iter_mut().zip(from_rows) {
        *to = std::array::from_fn(|column| combine(from[column], factors[column]));
    });
    to_rest.iter_mut().zip(from_rest).zip(factors).for_each(|((to, &from), factor)| *to = combine(from, factor));
}
