//! The mean and the variance of u on reduced levels, without expanding any sample to the grid.
//!
//! The estimator keeps the mean and variance of each *entry* of a vector. The entries here are a solution's
//! coefficients and their sums in pairs, which give the covariance: cov(a, b) = (var(a + b) - var(a) - var(b)) / 2.

use fearless_simd::f64x8;
use fearless_simd::prelude::*;
use rungs_basis::{GalerkinProjection, LANES, Lanes, NestedBasis, RowMatrix};
use rungs_estimator::{FieldMoments, Level, Resolution, Term};
use rungs_mesh::Transfer;

/// The work of one entry for one sample.
const ENTRY_WORK: f64 = 0.45;

/// The number of entries for solutions of these sizes.
pub(super) fn entries(sizes: &[usize]) -> usize {
    sizes.iter().map(|size| size * (size + 1) / 2).sum()
}

pub(super) fn work(sizes: &[usize]) -> f64 {
    ENTRY_WORK * entries(sizes) as f64
}

/// Appends the entries of a solution.
pub(super) fn append(coefficients: &[Lanes], entries: &mut Vec<Lanes>) {
    let start = entries.len();
    entries.resize(start + self::entries(&[coefficients.len()]), [0.0; LANES]);
    let mut rest = &mut entries[start..];
    rungs_simd::dispatch!(simd => for (i, own) in coefficients.iter().enumerate() {
        let (sums, diagonal) = rest.split_off_mut(..=i).expect("there is room").split_at_mut(i);
        for (sum, other) in sums.iter_mut().zip(coefficients) {
            for half in [0..8, 8..LANES] {
                let own = f64x8::from_slice(simd, &own[half.clone()]);
                (own + f64x8::from_slice(simd, &other[half.clone()])).store_slice(&mut sum[half]);
            }
        }
        diagonal[0] = *own;
    });
}

/// Sums the reduced `levels` and the correction to the full solve into one level on the basis's grid, with the moments
/// of u at the nodes of its map. `None` if a level has no sample.
pub(super) fn on_grid(
    projection: &GalerkinProjection,
    basis: &NestedBasis,
    levels: &[Level],
    to_map: Option<&Transfer>,
) -> Option<Level> {
    let size = levels.iter().flat_map(|level| level.term.resolutions()).filter_map(Resolution::basis).max()?;
    let (mut means, mut variances, mut whole) = (vec![0.0; size], vec![0.0; size * size], None);
    for level in levels {
        let sizes: Vec<usize> = level.term.resolutions().iter().filter_map(Resolution::basis).collect();
        let (mean, variance) = (level.field.mean(), level.field.variance());
        let mut start = mean.len().checked_sub(entries(&sizes)).filter(|_| level.field.samples() > 0)?;
        if start > 0 {
            whole = Some((mean[..start].to_vec(), variance[..start].to_vec()));
        }
        for (place, resolution) in level.term.resolutions().iter().enumerate() {
            let Some(own) = resolution.basis() else { continue };
            let (weight, at) =
                (level.weight * Term::sign(place), |i: usize, j: usize| start + entries(&[i.max(j)]) + i.min(j));
            for i in 0..own {
                means[i] += weight * mean[at(i, i)];
                for j in 0..own {
                    let (sum, a, b) = (variance[at(i, j)], variance[at(i, i)], variance[at(j, j)]);
                    variances[i * size + j] += weight * if i == j { a } else { (sum - a - b) / 2.0 };
                }
            }
            start += entries(&[own]);
        }
    }
    let variance = projection.variances_in(basis, &RowMatrix::from_fn(size, size, |i, j| variances[i * size + j]));
    let [mut mean, mut variance] = [projection.expand_in(basis, &means), variance]
        .map(|values| to_map.map_or(values.clone(), |to| to.map(&values)));
    if let Some((full_mean, full_variance)) = whole {
        let parts = full_mean.iter().chain(&full_variance);
        mean.iter_mut().chain(&mut variance).zip(parts).for_each(|(sum, part)| *sum += part);
    }
    let mut level = levels.last()?.clone();
    (level.term, level.weight, level.field) = (Term::single(level.term.fine().whole()), 1.0, FieldMoments::default());
    // With two samples, a sum of squares is a variance.
    level.field.add_reduced(2, mean.into_iter().zip(variance));
    Some(level)
}
