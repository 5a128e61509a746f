//! Proper orthogonal decomposition (POD): the modes, rotated so that every leading few are the best in mean square.
//!
//! It is taken over the coefficients of reduced solutions, of which thousands cost less than one snapshot.

use faer::Mat;
use serde::{Deserialize, Serialize};

use crate::dense::{add_product, dot, product, symmetric_eigen};
use crate::online::packed;
use crate::{AffineWeights, GalerkinProjection, LANES, ReducedSystem, RowMatrix};

/// The number of unknowns whose variances are found at once.
const CHUNK: usize = 512;

/// An ordered basis of a [`GalerkinProjection`]'s space, whose leading functions span nested reduced spaces.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(from = "RowMatrix", into = "RowMatrix")]
pub struct NestedBasis {
    /// A column for each function, with its coefficients in the projection's own functions.
    pub(crate) combinations: Mat<f64>,
}

impl From<RowMatrix> for NestedBasis {
    fn from(matrix: RowMatrix) -> Self {
        Self { combinations: Mat::from_fn(matrix.rows(), matrix.columns(), |i, j| matrix.row(i)[j]) }
    }
}

impl From<NestedBasis> for RowMatrix {
    fn from(NestedBasis { combinations }: NestedBasis) -> Self {
        Self::from_fn(combinations.nrows(), combinations.ncols(), |i, j| combinations[(i, j)])
    }
}

impl GalerkinProjection {
    /// The projection's own functions, in the order of their snapshots.
    pub fn snapshot_basis(&self) -> NestedBasis {
        NestedBasis { combinations: Mat::from_fn(self.size(), self.size(), |i, j| f64::from(i == j)) }
    }

    /// The lifts, and then the POD modes of the solutions of so many SIMD `batches`, whose `weights` are asked for.
    pub fn pod<E>(
        &self,
        batches: usize,
        weights: impl FnMut(usize, &mut AffineWeights) -> Result<(), E>,
    ) -> Result<NestedBasis, E> {
        let (lifts, modes) = (self.reduced.lifts, self.size() - self.reduced.lifts);
        let mut moments = Mat::zeros(modes, modes);
        self.solve_batches(batches, weights, |_, _, workspace| {
            let solutions = Mat::from_fn(modes, LANES, |mode, lane| workspace.coefficients()[lifts + mode][lane]);
            add_product(moments.as_mut(), solutions.as_ref(), solutions.transpose());
        })?;
        let rotation = symmetric_eigen(moments.as_ref()).1;
        let entry =
            |i: usize, j: usize| if i.min(j) < lifts { f64::from(i == j) } else { rotation[(i - lifts, j - lifts)] };
        Ok(NestedBasis { combinations: Mat::from_fn(self.size(), self.size(), entry) })
    }

    /// A linear functional of each function, given as weights at some of the unknowns.
    pub fn functional(&self, weights: &[(usize, f64)]) -> Vec<f64> {
        let functions = self.vectors.iter().skip(self.reduced.tests);
        functions.map(|function| weights.iter().map(|&(at, weight)| weight * function[at]).sum()).collect()
    }

    /// The online system in a basis, which also reads the given [functionals](Self::functional). It has no probes.
    pub fn reduce(&self, basis: &NestedBasis, functionals: &[Vec<f64>]) -> ReducedSystem {
        let ReducedSystem { tests, lifts, operator, loads, .. } = &self.reduced;
        let (from, to, kept) = (self.vectors.rows(), self.vectors.rows() - self.probes, tests - self.probes);
        let combinations = Mat::from_fn(from, to, |i, j| {
            if i >= *tests && j >= kept {
                basis.combinations[(i - tests, j - kept)]
            } else {
                f64::from(i == j + self.probes)
            }
        });
        let project = |term| {
            let block = Mat::from_fn(from, from, |i, j| operator.row(packed(i, j))[term]);
            product(combinations.transpose(), product(block.as_ref(), combinations.as_ref()).as_ref())
        };
        let blocks: Vec<Mat<f64>> = (0..operator.columns()).map(project).collect();
        let pairs: Vec<_> = (0..to).flat_map(|i| (0..=i).map(move |j| (i, j))).collect();
        let load = |j, term| (0..from).map(|i| combinations[(i, j)] * loads.row(i)[term]).sum();
        ReducedSystem {
            tests: kept,
            lifts: *lifts,
            operator: RowMatrix::from_fn(pairs.len(), blocks.len(), |row, term| blocks[term][pairs[row]]),
            loads: RowMatrix::from_fn(to, loads.columns(), load),
            functionals: RowMatrix::from_fn(functionals.len(), self.size(), |row, j| {
                dot(&functionals[row], basis.combinations.col_as_slice(j))
            }),
        }
    }

    /// The full vector that has these leading coefficients in a basis.
    pub fn expand_in(&self, basis: &NestedBasis, coefficients: &[f64]) -> Vec<f64> {
        let own = |i| coefficients.iter().enumerate().map(|(j, value)| basis.combinations[(i, j)] * value).sum();
        self.expand(&(0..basis.combinations.nrows()).map(own).collect::<Vec<f64>>())
    }

    /// The variance of each unknown, given the covariance of the leading coefficients in a basis.
    pub fn variances_in(&self, basis: &NestedBasis, covariance: &RowMatrix) -> Vec<f64> {
        let (size, unknowns) = (covariance.rows(), self.vectors.columns());
        let covariance = Mat::from_fn(size, size, |i, j| covariance.row(i)[j]);
        let functions = self.vectors.transposed().subcols(self.reduced.tests, basis.combinations.nrows());
        let mut variances = vec![0.0; unknowns];
        for (index, variances) in variances.chunks_mut(CHUNK).enumerate() {
            let rotated =
                product(functions.subrows(index * CHUNK, variances.len()), basis.combinations.subcols(0, size));
            let weighted = product(rotated.as_ref(), covariance.as_ref());
            for j in 0..size {
                let products = rotated.col_as_slice(j).iter().zip(weighted.col_as_slice(j));
                variances.iter_mut().zip(products).for_each(|(variance, (a, b))| *variance += a * b);
            }
        }
        variances
    }
}
