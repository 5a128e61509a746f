//! From independent normals to the assets' correlated ones.

use nalgebra::DMatrix;

use super::terms::Book;
use crate::nested::source::{GROUP, Row};
use crate::{Error, ErrorKind, Site};

/// Added to the diagonal, so that a singular matrix, such as that of two assets that move as one, has a factor.
const RIDGE: f64 = 1e-10;
/// The work of a multiply-add on one lane.
const PRODUCT_WORK: f64 = 0.06;

/// A factor F of the assets' correlation matrix F Fᵀ. Each asset's row is held as its non-zero entries.
#[derive(Debug)]
pub(super) struct CorrelationFactor {
    rows: Vec<Vec<(usize, f64)>>,
    /// The independent normals.
    pub inputs: usize,
    /// For each of them, its place among the [inputs](Book::input_names) of a sensitivity analysis.
    pub owners: Vec<usize>,
}

impl CorrelationFactor {
    /// For the assets in `held`, in that order.
    pub fn new(book: &Book, held: &[usize]) -> Result<Self, Error> {
        let mut rows: Vec<Vec<_>> = match &book.correlation {
            None => {
                let loadings = held.iter().map(|&asset| book.assets[asset].loading);
                let row = |(loading, own): (f64, usize)| vec![(0, loading), (own, (1.0 - loading * loading).sqrt())];
                loadings.zip(1..).map(row).collect()
            }
            Some(matrix) => {
                let lower = factor(matrix, book.assets.len(), held)?;
                lower.row_iter().map(|row| row.iter().copied().enumerate().collect()).collect()
            }
        };
        rows.iter_mut().for_each(|row| row.retain(|&(_, weight)| weight != 0.0));
        let (common, is_correlated) = (book.correlation.is_none().then_some(0), book.is_correlated());
        let own = held.iter().map(|&asset| if is_correlated { 0 } else { asset });
        let owners: Vec<usize> = common.into_iter().chain(own).collect();
        Ok(Self { rows, inputs: owners.len(), owners })
    }

    /// Mixes the normals of these assets alone.
    pub fn apply(&self, assets: impl Iterator<Item = usize>, independent: &[Row], mixed: &mut [Row]) -> f64 {
        let mut products = 0;
        rungs_simd::dispatch!(_simd => for asset in assets {
            let mut sum = [0.0; GROUP];
            for &(input, weight) in &self.rows[asset] {
                add_scaled(&mut sum, weight, &independent[input]);
            }
            mixed[asset] = sum;
            products += self.rows[asset].len();
        });
        PRODUCT_WORK * (products * GROUP) as f64
    }

    /// The reflection that lays the first independent normal along the gradient of a loss, whose slopes in the assets'
    /// normals are given. That normal gets the best quasi-random coordinate.
    pub fn reflection(&self, slopes: impl Iterator<Item = f64>) -> Reflection {
        let mut axis = vec![0.0; self.inputs];
        for (row, slope) in self.rows.iter().zip(slopes) {
            row.iter().for_each(|&(input, weight)| axis[input] += slope * weight);
        }
        let norm = |axis: &[f64]| axis.iter().fold(0.0, |norm: f64, &entry| norm.hypot(entry));
        let length = norm(&axis);
        if !length.is_normal() {
            return Reflection(Vec::new());
        }
        axis[0] += length.copysign(axis[0]);
        let length = norm(&axis);
        Reflection(axis.iter().map(|entry| entry / length).collect())
    }
}

/// A Householder reflection I - 2 v vᵀ, or the identity if there is no v. It leaves standard normals standard.
#[derive(Debug)]
pub(super) struct Reflection(Vec<f64>);

impl Reflection {
    pub fn apply(&self, normals: &mut [Row]) -> f64 {
        let mut along = [0.0; GROUP];
        rungs_simd::dispatch!(_simd => {
            for (&entry, row) in self.0.iter().zip(&*normals) {
                add_scaled(&mut along, entry, row);
            }
            for (&entry, row) in self.0.iter().zip(normals) {
                add_scaled(row, -2.0 * entry, &along);
            }
        });
        PRODUCT_WORK * (2 * self.0.len() * GROUP) as f64
    }
}

#[inline(always)]
fn add_scaled(sum: &mut [f64], weight: f64, row: &[f64]) {
    sum.iter_mut().zip(row).for_each(|(sum, value)| *sum += weight * value);
}

/// The Cholesky factor of the part of a matrix that belongs to `held`.
fn factor(matrix: &[f64], size: usize, held: &[usize]) -> Result<DMatrix<f64>, Error> {
    let leading = |count: usize| {
        let entry = |row, column| if row == column { 1.0 + RIDGE } else { matrix[held[row] * size + held[column]] };
        DMatrix::from_fn(count, count, entry).cholesky()
    };
    leading(held.len()).map(|factor| factor.unpack()).ok_or_else(|| {
        let counts: Vec<_> = (1..=held.len()).collect();
        let first = held[counts.partition_point(|&count| leading(count).is_some())];
        Error::new(Site::Correlation(first, first), ErrorKind::Indefinite)
    })
}
