//! Fits against the restricted likelihood's plain formula.

use std::f64::consts::TAU;

use nalgebra::{DMatrix, DVector};
use rand::rngs::ChaCha8Rng;
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;
use rungs_field::{Correlation, Covariance, Family, FitError, Parameter, Reml, Scatter};

use crate::{MODELS, covariance};

const Z: f64 = 1.96;

struct Data {
    points: Vec<Vec<f64>>,
    values: Vec<f64>,
    noise_std: Vec<f64>,
}

impl Data {
    /// A draw in the unit square with a mean of 5, and noise that differs from row to row.
    fn draw(truth: &Covariance, nugget: f64, rows: usize) -> Self {
        let mut rng = ChaCha8Rng::seed_from_u64(1);
        let points = (0..rows).map(|_| vec![rng.random(), rng.random()]).collect();
        let mut data = Self { points, values: Vec::new(), noise_std: [0.05, 0.2].repeat(rows / 2) };
        let normals = DVector::from_fn(rows, |_, _| rng.sample::<f64, _>(StandardNormal));
        data.values = (data.matrix(truth, nugget).cholesky().unwrap().l() * normals).add_scalar(5.0).data.into();
        data
    }

    fn matrix(&self, model: &Covariance, nugget: f64) -> DMatrix<f64> {
        let rows = self.points.len();
        DMatrix::from_fn(rows, rows, |i, j| {
            let lag = [0, 1].map(|axis| self.points[i][axis] - self.points[j][axis]);
            model.at(&lag) + if i == j { nugget + self.noise_std[i].powi(2) } else { 0.0 }
        })
    }

    /// The log-density of the differences from the last row, in which the mean cancels.
    fn log_likelihood(&self, model: &Covariance, nugget: f64) -> f64 {
        let last = self.points.len() - 1;
        let contrasts = DMatrix::from_fn(last, last + 1, |i, j| f64::from(i == j) - f64::from(j == last));
        let matrix = (&contrasts * self.matrix(model, nugget) * contrasts.transpose()).lu();
        let differences = contrasts * DVector::from_column_slice(&self.values);
        let misfit = differences.dot(&matrix.solve(&differences).unwrap());
        -0.5 * (last as f64 * TAU.ln() + matrix.determinant().ln() + misfit)
    }

    fn scatter(&self) -> Result<Scatter, FitError> {
        Scatter::new(&self.points, &self.values, &self.noise_std)
    }

    fn fit(&self, correlation: Correlation, lengths: &[f64], angles: &[f64]) -> Result<Reml, FitError> {
        Reml::new(&self.scatter()?, Family { correlation, lengths, angles })
    }
}

#[test]
fn the_fit_is_a_peak_of_the_density_of_the_contrasts() {
    for correlation in MODELS {
        let model = |x: [f64; 4]| covariance(correlation, x[2], &x[..2]).rotated(&[30.0]).unwrap();
        let truth = [0.4, 0.15, 2.0, 0.1];
        let data = Data::draw(&model(truth), truth[3], 40);
        let fit = data.fit(correlation, &[1.0, 1.0], &[30.0]).unwrap();
        let best = [Parameter::Length(0), Parameter::Length(1), Parameter::Variance, Parameter::Nugget];
        let (best, plain) = (best.map(|parameter| fit.value(parameter)), |x| data.log_likelihood(&model(x), x[3]));
        assert!((fit.log_likelihood() - plain(best)).abs() < 1e-4, "{correlation:?}");
        assert!(plain(truth) < plain(best), "{correlation:?}");
        for (index, factor) in (0..4).flat_map(|index| [(index, 0.95), (index, 1.05)]) {
            let mut near = best;
            near[index] *= factor;
            assert!(plain(near) < plain(best) + 1e-3, "{correlation:?}: {near:?} beats {best:?}");
        }
    }
}

#[test]
fn an_interval_ends_where_the_profile_has_fallen_by_half_z_squared() {
    let data = Data::draw(&covariance(Correlation::Gaussian, 2.0, &[0.2]), 0.1, 30);
    let fit = data.fit(Correlation::Gaussian, &[1.0], &[]).unwrap();
    for is_upper in [false, true] {
        let end = fit.end(Parameter::Length(0), is_upper, Z);
        assert!(!end.is_bound && (end.value > fit.value(Parameter::Length(0))) == is_upper);
        let grid =
            (0..40).flat_map(|i| (0..30).map(move |j| (0.3 * 1.12_f64.powi(i), 0.02 * (1.15_f64.powi(j) - 1.0))));
        let plain = |(variance, nugget)| {
            data.log_likelihood(&covariance(Correlation::Gaussian, variance, &[end.value]), nugget)
        };
        let fall = fit.log_likelihood() - grid.map(plain).fold(f64::NEG_INFINITY, f64::max);
        // The grid misses the peak by up to half a step, which costs about 0.03.
        assert!((fall - Z * Z / 2.0).abs() < 0.06, "{fall}");
    }
}

#[test]
fn a_fit_follows_the_units_and_the_origin() {
    let mut data = Data::draw(&covariance(Correlation::Exponential, 2.0, &[0.2]), 0.0, 40);
    let figures = |data: &Data| {
        let fit = data.fit(Correlation::Exponential, &[1.0], &[]).unwrap();
        [Parameter::Length(0), Parameter::Variance, Parameter::Mean]
            .map(|parameter| [fit.value(parameter), fit.end(parameter, false, Z).value])
    };
    let before = figures(&data);
    data.points.iter_mut().flatten().for_each(|x| *x = 5e6 + 1e3 * *x);
    data.values.iter_mut().chain(&mut data.noise_std).for_each(|x| *x *= 1e-15);
    for ((before, after), factor) in before.into_iter().zip(figures(&data)).zip([1e3, 1e-30, 1e-15]) {
        assert!((0..2).all(|i| (after[i] / factor / before[i] - 1.0).abs() < 0.01), "{before:?} {after:?}");
    }
}

#[test]
fn the_variogram_of_a_slope_is_half_the_square_of_the_lag() {
    let values: Vec<f64> = (0..25).map(f64::from).collect();
    let points: Vec<_> = values.iter().map(|&x| vec![x]).collect();
    let model = covariance(Correlation::Exponential, 2.0, &[3.0]);
    let bins = Scatter::new(&points, &values, &[0.5; 25]).unwrap().variogram([(&model, 0.0), (&model, 1.0)]);
    assert_eq!(bins.len(), 11);
    for (bin, lag) in bins.iter().zip(1..) {
        assert_eq!((bin.pairs, bin.observed), (25 - lag, 0.5 * (lag * lag) as f64));
        assert!((bin.expected[1] - (3.25 - model.at(&[bin.distance]))).abs() < 1e-12);
    }
}
