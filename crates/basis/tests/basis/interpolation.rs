//! Functions from their values at a few places.

use rungs_basis::{Interpolation, covariance_factor};

use crate::uniforms;

const PLACES: usize = 200;

/// The number of places that are chosen, and the largest error over new samples.
fn interpolate(function: impl Fn(f64, [f64; 2]) -> f64) -> (usize, f64) {
    let mut uniform = uniforms(2);
    let mut sample = || {
        let random = [uniform(), uniform()];
        (0..PLACES).map(|place| function(place as f64 / PLACES as f64, random)).collect::<Vec<_>>()
    };
    let samples: Vec<_> = (0..120).map(|_| sample()).collect();
    let interpolation = Interpolation::fit(&samples, &[function(0.5, [0.5; 2]); PLACES], 1e-6, 40);
    let copy = |index: usize, values: &mut [f64]| {
        values.copy_from_slice(&samples[index]);
        Ok::<_, ()>(())
    };
    let (shapes, mut worst) = (interpolation.shapes(PLACES, copy).unwrap(), 0.0_f64);
    assert!(interpolation.is_accurate());
    for values in (0..50).map(|_| sample()) {
        let mut sum = [0.0; PLACES];
        shapes.add_to(&mut sum, 0, &interpolation.places().iter().map(|&place| values[place]).collect::<Vec<_>>());
        worst = sum.iter().zip(&values).map(|(sum, value)| (sum / value - 1.0).abs()).fold(worst, f64::max);
    }
    (interpolation.places().len(), worst)
}

#[test]
fn a_function_of_low_rank_takes_that_many_places() {
    let (places, error) = interpolate(|x, [a, b]| 2.0 + a * x + b * (5.0 * x).sin());
    assert!(places == 3 && error < 1e-12, "{places} {error}");
}

#[test]
fn a_smooth_function_takes_few_places_in_any_units() {
    let found = [1e-12, 1.0, 1e12].map(|unit| interpolate(|x, [a, b]| unit * (a * x + b * (3.0 * x).sin()).exp()));
    assert!(found.iter().all(|&(places, error)| places == found[0].0 && places < 20 && error < 1e-4), "{found:?}");
}

#[test]
fn a_factor_gives_its_covariance_back_largest_column_first() {
    // Two of the points coincide.
    let covariance = |i: usize, j: usize| (-((i % 9) as f64 - (j % 9) as f64).abs() / 4.0).exp();
    let factor = covariance_factor(10, covariance);
    for (i, j) in (0..100).map(|at| (at / 10, at % 10)) {
        let product: f64 = factor.row(i).iter().zip(factor.row(j)).map(|(a, b)| a * b).sum();
        assert!((product - covariance(i, j)).abs() < 1e-13);
    }
    let squares = (0..factor.columns()).map(|column| (0..10).map(|row| factor.row(row)[column].powi(2)).sum::<f64>());
    assert!(squares.is_sorted_by(|a, b| a >= b));
}
