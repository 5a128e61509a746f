//! Kriging: the law of a field, given its values at some points.

use nalgebra::{DMatrix, DVector, DVectorView, Matrix3, Vector3};

use crate::covariance::padded;
use crate::kernel::{Kernel, SAME_POINT};
use crate::{Covariance, triangular};

/// The most observations of one field. Memory grows with their number, and the set-up with its square and cube.
pub const MAX_OBSERVATIONS: usize = 2000;
/// An observation whose variance given the others is below this share is dropped, as rounding would dominate it.
const LEAST_VARIANCE: f64 = 1e-8;
/// A deviation of this many standard deviations is treated as impossible by chance.
const UNLIKELY: f64 = 6.0;
/// A kriged mean is refused beyond this multiple of the largest observation, plus [`UNLIKELY`] standard deviations.
const MOST_OVERSHOOT: f64 = 3.0;

/// A measured value of a field with mean 0.
#[derive(Clone, Debug, PartialEq)]
pub struct Observation {
    /// Where, from the domain's lowest corner, x first. It may lie outside the domain.
    pub point: Vec<f64>,
    /// What was measured.
    pub value: f64,
}

/// Why a field cannot be conditioned. Observations are named by their places in the list.
#[derive(Clone, Debug, PartialEq)]
pub enum ObservationError {
    /// Two exact observations at one point differ.
    Contradiction([usize; 2]),
    /// A field as smooth as the covariance says could meet an observation, and its neighbour, only by wild swings.
    TooSteep([usize; 2]),
}

/// The observations that kriging accepted but that deserve a warning: repeated, redundant or outlying.
#[derive(Clone, Debug, Default)]
pub struct ObservationRemarks {
    /// Those that repeat an earlier one's point and value, and so count once.
    pub repeated: Vec<usize>,
    /// Those that are left out, because the others already fix their value.
    pub redundant: Vec<usize>,
    /// The worst outlier, and its distance in standard deviations from what the others predict, if beyond chance.
    pub surprise: Option<(usize, f64)>,
}

/// The kriging predictor: a field's mean and covariance, conditioned on observations.
#[derive(Clone, Debug)]
pub struct Kriging {
    prior: Covariance,
    kernel: Kernel,
    to_lengths: Matrix3<f64>,
    /// The observations in use, from the domain's lowest corner.
    pub(crate) points: Vec<Vector3<f64>>,
    /// The inverse of the Cholesky factor of their correlations, noise included.
    pub(crate) whitener: DMatrix<f64>,
    /// The mean is the sum of these times the correlations with the points.
    weights: DVector<f64>,
    /// The estimate of a constant offset of the mean, and its standard deviation.
    offset: (f64, f64),
    /// The weights that observations of 1 would have, if the offset is in doubt.
    unit_weights: DVector<f64>,
    remarks: ObservationRemarks,
}

impl Kriging {
    /// Conditions on observations that have independent Gaussian errors of standard deviation `noise_std`, which may be 0.
    ///
    /// The caller checks that all numbers are finite, and that there are at most [`MAX_OBSERVATIONS`].
    ///
    /// A variance of 0 is taken as a limit: exact observations then give the kriged mean, and noisy ones nothing.
    pub fn new(prior: &Covariance, observations: &[Observation], noise_std: f64) -> Result<Self, ObservationError> {
        Self::with_errors(prior, observations, &vec![noise_std; observations.len()], 0.0)
    }

    /// The same with a `noise_std` for each observation, and a mean that is off by a normal constant of standard
    /// deviation `mean_std`. That needs a variance above 0, and gives ordinary kriging as it grows.
    pub fn with_errors(
        prior: &Covariance,
        observations: &[Observation],
        noise_std: &[f64],
        mean_std: f64,
    ) -> Result<Self, ObservationError> {
        let mut kriging = Self {
            prior: prior.clone(),
            kernel: Kernel::whole(prior.correlation()),
            to_lengths: prior.to_lengths(),
            points: Vec::new(),
            whitener: DMatrix::zeros(0, 0),
            weights: DVector::zeros(0),
            offset: (0.0, mean_std),
            unit_weights: DVector::zeros(0),
            remarks: ObservationRemarks::default(),
        };
        let share = |&std: &f64| if std == 0.0 { 0.0 } else { (std / prior.variance().sqrt()).powi(2) };
        let nuggets: Vec<f64> = noise_std.iter().map(share).collect();
        if nuggets.iter().any(|nugget| nugget.is_finite()) {
            let given: Vec<_> = observations.iter().map(|given| (padded(&given.point), given.value)).collect();
            kriging.fit(&given, &nuggets)?;
        }
        Ok(kriging)
    }

    fn fit(&mut self, given: &[(Vector3<f64>, f64)], nuggets: &[f64]) -> Result<(), ObservationError> {
        let to_lengths = self.to_lengths;
        let distance = |a: usize, b: usize| (to_lengths * (given[a].0 - given[b].0)).norm();
        let mut distinct: Vec<usize> = Vec::new();
        for (index, &(_, value)) in given.iter().enumerate().filter(|(index, _)| nuggets[*index].is_finite()) {
            let nugget = nuggets[index];
            let mut here = distinct.iter().copied().filter(|&earlier| distance(earlier, index) < SAME_POINT);
            match here.find(|&earlier| nuggets[earlier] == nugget && (nugget == 0.0 || given[earlier].1 == value)) {
                Some(earlier) if given[earlier].1 == value => self.remarks.repeated.push(index),
                Some(earlier) => return Err(ObservationError::Contradiction([earlier, index])),
                None => distinct.push(index),
            }
        }
        let too_steep = |index: usize| {
            let others = distinct.iter().copied().filter(|&other| other != index);
            let nearest = others.min_by(|&a, &b| distance(a, index).total_cmp(&distance(b, index))).unwrap_or(index);
            ObservationError::TooSteep([nearest.min(index), nearest.max(index)])
        };

        let entry =
            |a: usize, b: usize| self.correlation(given[a].0, given[b].0) + if a == b { nuggets[a] } else { 0.0 };
        let (rows, rank) = pivoted_cholesky(&distinct, entry);
        let factor = DMatrix::from_fn(rank, rank, |i, j| rows[i].1.get(j).copied().unwrap_or(0.0));
        self.whitener = triangular::inverse(&factor);
        if self.offset.1 > 0.0 {
            self.estimate_offset(&DVector::from_fn(rank, |row, _| given[rows[row].0].1));
        }
        let departure = |index: usize| given[index].1 - self.offset.0;
        let largest = (0..given.len()).fold(0.0, |largest: f64, index| largest.max(departure(index).abs()));
        let std = if self.prior.variance() > 0.0 { self.prior.variance().sqrt() } else { largest };
        // Each observation's residual given those before it, scaled to the field's own variance.
        let mut innovations = Vec::new();
        for (index, row) in &rows {
            let misfit = departure(*index) - dot(row, &innovations);
            if innovations.len() < rank {
                innovations.push(misfit / row[innovations.len()]);
            } else if misfit.abs() <= UNLIKELY * LEAST_VARIANCE.sqrt() * std {
                self.remarks.redundant.push(*index);
            } else {
                return Err(too_steep(*index));
            }
        }
        self.remarks.redundant.sort_unstable();
        self.weights = self.whitener.tr_mul(&DVector::from_column_slice(&innovations));
        self.points = rows[..rank].iter().map(|(index, _)| given[*index].0).collect();

        let surprises = rows.iter().zip(&innovations).map(|((index, _), size)| (*index, size.abs() / std));
        let surprises: Vec<_> = surprises.filter(|(_, size)| *size > UNLIKELY).collect();
        self.remarks.surprise = surprises.iter().copied().max_by(|a, b| a.1.total_cmp(&b.1));
        let most = MOST_OVERSHOOT * largest + UNLIKELY * std;
        match self.remarks.surprise {
            Some((worst, _)) if surprises.iter().any(|(index, _)| self.swing(given[*index].0) > most) => {
                Err(too_steep(worst))
            }
            _ => Ok(()),
        }
    }

    /// Turns the offset's prior into its posterior, given the values of the observations in use.
    fn estimate_offset(&mut self, values: &DVector<f64>) {
        let (ones, std) = (self.whitener.column_sum(), self.prior.variance().sqrt());
        let precision = (std / self.offset.1).powi(2) + ones.norm_squared();
        self.offset = (ones.dot(&(&self.whitener * values)) / precision, std / precision.sqrt());
        self.unit_weights = self.whitener.tr_mul(&ones);
    }

    /// The largest magnitude of the kriged mean at a few places within a correlation length of a point.
    fn swing(&self, point: Vector3<f64>) -> f64 {
        let axes = self.prior.to_lag();
        let places = axes.column_iter().flat_map(|axis| [-1.0, -0.3, 0.3, 1.0].map(|reach| point + reach * axis));
        places.map(|place| self.weighted(&self.weights, place.as_slice()).abs()).fold(0.0, f64::max)
    }

    fn correlation(&self, a: Vector3<f64>, b: Vector3<f64>) -> f64 {
        self.kernel.at(self.to_lengths * (a - b))
    }

    /// The covariance without the observations.
    pub fn prior(&self) -> &Covariance {
        &self.prior
    }

    /// How many observations are in use.
    pub fn count(&self) -> usize {
        self.points.len()
    }

    /// The observations that deserve a warning.
    pub fn remarks(&self) -> &ObservationRemarks {
        &self.remarks
    }

    /// The mean at a point, which is measured from the domain's lowest corner.
    pub fn mean(&self, point: &[f64]) -> f64 {
        self.offset.0 + self.weighted(&self.weights, point)
    }

    /// What the doubt about the offset adds to the field at a point, for each unit of one more standard normal.
    pub fn offset_std(&self, point: &[f64]) -> f64 {
        self.offset.1 * (1.0 - self.weighted(&self.unit_weights, point))
    }

    fn weighted(&self, weights: &DVector<f64>, point: &[f64]) -> f64 {
        rungs_halt::poll();
        let point = padded(point);
        self.points.iter().zip(weights).map(|(&other, weight)| weight * self.correlation(point, other)).sum()
    }

    /// How much the observations reduce the covariance of any two of these points, as a share of the prior variance.
    pub fn explained(&self, points: &[Vec<f64>]) -> impl Fn(usize, usize) -> f64 + use<> {
        let loadings = self.loadings(&points.iter().map(|point| padded(point)).collect::<Vec<_>>());
        move |a, b| loadings.column(a).dot(&loadings.column(b))
    }

    /// A column for each point: its correlations with the whitened observations.
    pub(crate) fn loadings(&self, points: &[Vector3<f64>]) -> DMatrix<f64> {
        rungs_halt::poll();
        &self.whitener
            * DMatrix::from_fn(self.count(), points.len(), |i, j| self.correlation(self.points[i], points[j]))
    }
}

/// Cholesky factorisation that pivots on the largest remaining variance, and stops below [`LEAST_VARIANCE`].
///
/// Gives each index with its row of the factor, in that order, and how many were pivots.
fn pivoted_cholesky(indices: &[usize], entry: impl Fn(usize, usize) -> f64) -> (Vec<(usize, Vec<f64>)>, usize) {
    let mut rows: Vec<_> = indices.iter().map(|&index| (index, Vec::new())).collect();
    let mut left: Vec<f64> = indices.iter().map(|&index| entry(index, index)).collect();
    for rank in 0..rows.len() {
        rungs_halt::poll();
        let best = (rank..rows.len()).fold(rank, |best, next| if left[next] > left[best] { next } else { best });
        if left[best] < LEAST_VARIANCE {
            return (rows, rank);
        }
        rows.swap(rank, best);
        left.swap(rank, best);
        let root = left[rank].sqrt();
        let ((pivot, own), below) = rows[rank..].split_first_mut().expect("the pivot is there");
        for ((index, row), left) in below.iter_mut().zip(&mut left[rank + 1..]) {
            let value = (entry(*pivot, *index) - dot(own, row)) / root;
            row.push(value);
            *left -= value * value;
        }
        own.push(root);
    }
    (rows, indices.len())
}

fn dot(a: &[f64], b: &[f64]) -> f64 {
    let [a, b] = [a, b].map(|values| DVectorView::from_slice(values, a.len().min(b.len())));
    a.dot(&b)
}
