//! Parallel loops within one solve.
//!
//! An array is cut into pieces that depend on its size alone, and their sums are added in order, so that the result has
//! the same bits on any number of threads. A large solve can be halted before each of these loops.

use rayon::prelude::*;

use crate::vector::{PerLane, WIDTH};

/// Arrays up to this many values are one piece: waking a thread would cost more than it saves.
const SERIAL_LIMIT: usize = 1 << 18;
const PIECE: usize = 1 << 16;

/// Whether threads share the work on an array of so many values.
pub fn is_shared(len: usize) -> bool {
    len > SERIAL_LIMIT
}

/// How many units of `unit` values make a piece of an array of `len` values.
pub fn units_per_piece(len: usize, unit: usize) -> usize {
    if len <= SERIAL_LIMIT { len.div_ceil(unit).max(1) } else { PIECE.div_ceil(unit) }
}

/// Calls `job(start, piece)` on pieces of whole units, and adds up what it returns.
pub fn each<T: Send>(values: &mut [T], unit: usize, job: &(dyn Fn(usize, &mut [T]) -> PerLane + Sync)) -> PerLane {
    if values.len() <= SERIAL_LIMIT {
        return job(0, values);
    }
    rungs_halt::poll();
    let piece = unit * units_per_piece(values.len(), unit);
    in_order(values.par_chunks_mut(piece).enumerate().map(|(i, values)| job(i * piece, values)).collect())
}

/// As [`each`], for a job that returns nothing.
pub fn for_each<T: Send>(values: &mut [T], unit: usize, job: impl Fn(usize, &mut [T]) + Sync) {
    each(values, unit, &|start, piece| {
        job(start, piece);
        [0.0; WIDTH]
    });
}

/// As [`each`], for a job that only reads.
pub fn sum<T: Sync>(values: &[T], job: &(dyn Fn(usize, &[T]) -> PerLane + Sync)) -> PerLane {
    if values.len() <= SERIAL_LIMIT {
        return job(0, values);
    }
    in_order(values.par_chunks(PIECE).enumerate().map(|(i, values)| job(i * PIECE, values)).collect())
}

/// A closure that works on one piece of an array, with scratch memory of its own.
pub type ScratchJob<'a, T> = dyn Fn(usize, &mut [T], &mut [T]) -> PerLane + Sync + 'a;

/// Calls `job(start, piece, scratch)` on pieces of `piece` values, each with `share` values of `scratch`.
pub fn each_with<T: Send>(
    values: &mut [T],
    piece: usize,
    scratch: &mut [T],
    share: usize,
    job: &ScratchJob<T>,
) -> PerLane {
    if values.len() <= piece {
        return job(0, values, &mut scratch[..share]);
    }
    rungs_halt::poll();
    assert!(scratch.len() >= values.len().div_ceil(piece) * share);
    let pieces = values.par_chunks_mut(piece).zip(scratch.par_chunks_mut(share));
    in_order(pieces.enumerate().map(|(i, (values, scratch))| job(i * piece, values, scratch)).collect())
}

fn in_order(sums: Vec<PerLane>) -> PerLane {
    sums.iter().fold([0.0; WIDTH], |total, sum| std::array::from_fn(|i| total[i] + sum[i]))
}
