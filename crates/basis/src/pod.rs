//! Proper orthogonal decomposition: the modes, turned so that every leading few are the best in mean square.
//!
//! It is taken over reduced solutions, of which thousands cost less than a snapshot, and in their own coordinates.

use faer::Mat;

use crate::dense::{add_product, dot, product, spectrum};
use crate::reduced::pair;
use crate::{LANES, Projection, Reduced, Table, Weights, Workspace};

/// Places whose variances are found at once.
const STRETCH: usize = 512;

/// Nested spaces within a [`Projection`]: each of its functions is a combination of the projection's.
#[derive(Clone, Debug)]
pub struct Basis {
    /// A column for each function.
    pub(crate) mixing: Mat<f64>,
}

impl Projection {
    /// The functions as they are, in the order of their snapshots.
    pub fn in_order(&self) -> Basis {
        Basis { mixing: Mat::from_fn(self.size(), self.size(), |i, j| f64::from(i == j)) }
    }

    /// The proper orthogonal modes of the solutions of so many `packs` of samples, after the lifts.
    pub fn pod<E>(
        &self,
        packs: usize,
        mut weights: impl FnMut(usize, &mut Weights) -> Result<(), E>,
    ) -> Result<Basis, E> {
        let (lifts, modes) = (self.reduced.lifts, self.size() - self.reduced.lifts);
        let (mut pack_weights, mut workspace) = (Weights::default(), Workspace::default());
        let mut moments = Mat::zeros(modes, modes);
        for pack in 0..packs {
            weights(pack, &mut pack_weights)?;
            self.solve_all(&pack_weights, &mut workspace);
            let solutions = Mat::from_fn(modes, LANES, |mode, lane| workspace.coefficients()[lifts + mode][lane]);
            add_product(moments.as_mut(), solutions.as_ref(), solutions.transpose());
        }
        let turn = spectrum(moments.as_ref()).1;
        let entry =
            |i: usize, j: usize| if i.min(j) < lifts { f64::from(i == j) } else { turn[(i - lifts, j - lifts)] };
        Ok(Basis { mixing: Mat::from_fn(self.size(), self.size(), entry) })
    }

    /// A linear functional of each function, given as weights at some of the unknowns.
    pub fn functional(&self, weights: &[(usize, f64)]) -> Vec<f64> {
        let functions = self.vectors.iter().skip(self.reduced.tests);
        functions.map(|function| weights.iter().map(|&(at, weight)| weight * function[at]).sum()).collect()
    }

    /// The online system in a basis, which also reads the given [functionals](Self::functional). It has no probes.
    pub fn reduce(&self, basis: &Basis, functionals: &[Vec<f64>]) -> Reduced {
        let Reduced { tests, lifts, operator, loads, .. } = &self.reduced;
        let (from, to, kept) = (self.vectors.count(), self.vectors.count() - self.probes, tests - self.probes);
        let mixing = Mat::from_fn(from, to, |i, j| {
            if i >= *tests && j >= kept { basis.mixing[(i - tests, j - kept)] } else { f64::from(i == j + self.probes) }
        });
        let turn = |term| {
            let block = Mat::from_fn(from, from, |i, j| operator.row(pair(i, j))[term]);
            product(mixing.transpose(), product(block.as_ref(), mixing.as_ref()).as_ref())
        };
        let blocks: Vec<Mat<f64>> = (0..operator.columns()).map(turn).collect();
        let pairs: Vec<_> = (0..to).flat_map(|i| (0..=i).map(move |j| (i, j))).collect();
        let load = |j, term| (0..from).map(|i| mixing[(i, j)] * loads.row(i)[term]).sum();
        Reduced {
            tests: kept,
            lifts: *lifts,
            operator: Table::from_fn(pairs.len(), blocks.len(), |row, term| blocks[term][pairs[row]]),
            loads: Table::from_fn(to, loads.columns(), load),
            functionals: Table::from_fn(functionals.len(), self.size(), |row, j| {
                dot(&functionals[row], basis.mixing.col_as_slice(j))
            }),
        }
    }

    /// The full vector that has these leading coefficients in a basis.
    pub fn expand_in(&self, basis: &Basis, coefficients: &[f64]) -> Vec<f64> {
        let own = |i| coefficients.iter().enumerate().map(|(j, value)| basis.mixing[(i, j)] * value).sum();
        self.expand(&(0..basis.mixing.nrows()).map(own).collect::<Vec<f64>>())
    }

    /// The variance of each unknown, given the covariance of the leading coefficients in a basis.
    pub fn variances_in(&self, basis: &Basis, covariance: &Table) -> Vec<f64> {
        let (size, places) = (covariance.rows(), self.vectors.places());
        let covariance = Mat::from_fn(size, size, |i, j| covariance.row(i)[j]);
        let functions = self.vectors.matrix().subcols(self.reduced.tests, basis.mixing.nrows());
        let mut variances = vec![0.0; places];
        for (index, variances) in variances.chunks_mut(STRETCH).enumerate() {
            let turned = product(functions.subrows(index * STRETCH, variances.len()), basis.mixing.subcols(0, size));
            let weighed = product(turned.as_ref(), covariance.as_ref());
            for j in 0..size {
                let products = turned.col_as_slice(j).iter().zip(weighed.col_as_slice(j));
                variances.iter_mut().zip(products).for_each(|(variance, (a, b))| *variance += a * b);
            }
        }
        variances
    }
}
