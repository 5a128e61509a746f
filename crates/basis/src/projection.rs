//! The offline phase: snapshots are orthonormalised one by one, and the full-order model is projected on them.

use serde::{Deserialize, Serialize};

use crate::dense::{add_multiple, dot};
use crate::online::packed;
use crate::{AffineWeights, LANES, ReducedSystem, RowMatrix, SolveWorkspace};

/// A snapshot brings nothing new if less than this share of its norm lies outside the basis.
const NOVELTY: f64 = 1e-7;
/// Below this share of the snapshot's distance from its reduced solution, the new part is lost in rounding.
const CANCELLATION: f64 = 1e-5;

/// The large affine system `(Σ θ_q A_q) u = Σ φ_r f_r` that a basis reduces. Some of its unknowns may be fixed.
pub trait FullOrderModel {
    /// Typical weights θ. The operator that they make is the inner product of the basis.
    fn reference(&self) -> &[f64];

    /// `vᵀ A_q trial` for each of the `vectors` and then for `trial` itself, laid out `[vector][term]`.
    fn couplings(&self, vectors: &RowMatrix, trial: &[f64]) -> Vec<f64>;

    /// `testᵀ f_r` for each term of the load.
    fn loads(&self, test: &[f64]) -> Vec<f64>;

    /// Sets the fixed unknowns to zero.
    fn clear_fixed(&self, vector: &mut [f64]);
}

/// A growing set of full-order vectors, and the Galerkin projection of a [`FullOrderModel`] on them.
///
/// *Lifts* carry the fixed values, and *modes* are the orthonormalised snapshots: together they are the basis
/// functions. *Probes* and *tests* only measure the residual.
#[derive(Debug, Serialize, Deserialize)]
pub struct GalerkinProjection {
    /// The probes, the other tests, the lifts and the modes.
    pub(crate) vectors: RowMatrix,
    pub(crate) probes: usize,
    pub(crate) reduced: ReducedSystem,
}

impl GalerkinProjection {
    /// A basis of the `lifts` alone, for vectors of `unknowns` entries.
    ///
    /// Solutions report their residual against each of the `tests`. The `probes` estimate the residual's dual norm:
    /// they are random, with the inverse of the reference operator as their covariance.
    pub fn new(model: &dyn FullOrderModel, unknowns: usize, [probes, tests, lifts]: [Vec<Vec<f64>>; 3]) -> Self {
        let [operator, loads, functionals] = <[RowMatrix; 3]>::default();
        let reduced =
            ReducedSystem { tests: probes.len() + tests.len(), lifts: lifts.len(), operator, loads, functionals };
        let mut projection = Self { vectors: RowMatrix::zeros(0, unknowns), probes: probes.len(), reduced };
        for vector in probes.into_iter().chain(tests).chain(lifts) {
            projection.push(model, &vector, &model.couplings(&projection.vectors, &vector));
        }
        projection
    }

    /// The number of lifts and modes.
    pub fn size(&self) -> usize {
        self.reduced.size()
    }

    /// The number of full vectors that it holds, tests included.
    pub fn vectors(&self) -> usize {
        self.vectors.rows()
    }

    /// The memory that those vectors take.
    pub fn bytes(&self) -> f64 {
        8.0 * (self.vectors.rows() * self.vectors.columns()) as f64
    }

    fn push(&mut self, model: &dyn FullOrderModel, vector: &[f64], couplings: &[f64]) {
        couplings.chunks(model.reference().len()).for_each(|row| self.reduced.operator.push(row));
        self.reduced.loads.push(&model.loads(vector));
        self.vectors.push(vector);
    }

    /// The coefficients of the solution in one lane, with every function.
    pub fn solve(&self, weights: &AffineWeights, lane: usize) -> Vec<f64> {
        let mut workspace = SolveWorkspace::default();
        self.solve_all(weights, &mut workspace);
        workspace.coefficients().iter().map(|lanes| lanes[lane]).collect()
    }

    fn solve_all(&self, weights: &AffineWeights, workspace: &mut SolveWorkspace) {
        // With no vector at all, the matrices do not know their widths.
        if self.vectors.rows() > 0 {
            self.reduced.factorise(weights, self.size(), workspace);
            self.reduced.solve(self.size(), workspace);
        }
    }

    /// Solves so many SIMD batches with every function, and shows each one's number, weights and solution to `visit`.
    pub(crate) fn solve_batches<E>(
        &self,
        batches: usize,
        mut weigh: impl FnMut(usize, &mut AffineWeights) -> Result<(), E>,
        mut visit: impl FnMut(usize, &AffineWeights, &SolveWorkspace),
    ) -> Result<(), E> {
        let (mut weights, mut workspace) = Default::default();
        for batch in 0..batches {
            weigh(batch, &mut weights)?;
            self.solve_all(&weights, &mut workspace);
            visit(batch, &weights, &workspace);
        }
        Ok(())
    }

    /// The counted work of solving one sample with every function.
    pub fn solving_work(&self) -> f64 {
        self.reduced.factorising_work(self.size()) + self.reduced.solving_work(self.size())
    }

    /// The full vector that has these coefficients.
    pub fn expand(&self, coefficients: &[f64]) -> Vec<f64> {
        let mut sum = vec![0.0; self.vectors.columns()];
        self.vectors.add_rows_to(&mut sum, self.reduced.tests, coefficients);
        sum
    }

    /// The greedy choice: the sample with the largest bound on its error in energy, among so many SIMD `batches`.
    ///
    /// `weights` is asked for each batch in turn, which holds the samples from `LANES * batch` on.
    pub fn worst_sample<E>(
        &self,
        batches: usize,
        weights: impl FnMut(usize, &mut AffineWeights) -> Result<(), E>,
    ) -> Result<usize, E> {
        let mut worst = (0, 0.0);
        self.solve_batches(batches, weights, |batch, weights, workspace| {
            for lane in 0..LANES {
                let probed = workspace.residuals()[..self.probes].iter().map(|lanes| lanes[lane] * lanes[lane]);
                let bound = probed.sum::<f64>() / weights.coercivity[lane];
                // Samples whose bounds differ by rounding alone must rank the same in any units.
                if bound > (1.0 + NOVELTY) * worst.1 {
                    worst = (LANES * batch + lane, bound);
                }
            }
        })?;
        Ok(worst.0)
    }

    /// Adds what is new in a `snapshot` as a mode, and says whether there was any. `guess` is its reduced solution.
    pub fn add_snapshot(&mut self, model: &dyn FullOrderModel, mut snapshot: Vec<f64>, guess: &[f64]) -> bool {
        let (tests, reference, count) = (self.reduced.tests, model.reference(), self.vectors.rows());
        let (first, terms) = (tests + self.reduced.lifts, reference.len());
        let negated = |values: &[f64]| values.iter().map(|value| -value).collect::<Vec<_>>();
        // Taking the guess away is a first pass of Gram-Schmidt, which leaves the second little to cancel.
        self.vectors.add_rows_to(&mut snapshot, tests, &negated(guess));
        model.clear_fixed(&mut snapshot);
        let mut couplings = model.couplings(&self.vectors, &snapshot);
        let overlaps: Vec<f64> = couplings.chunks(terms).skip(first).map(|row| dot(row, reference)).collect();
        let (&distance, overlaps) = overlaps.split_last().expect("the snapshot is coupled to itself");
        let new = distance - dot(overlaps, overlaps);

        let block = |i, j| self.reduced.operator.row(packed(i, j));
        let energy_row =
            |i: usize| (0..guess.len()).map(move |j| guess[j] * dot(block(tests + i, tests + j), reference));
        let energy: f64 = (0..guess.len()).map(|i| guess[i] * energy_row(i).sum::<f64>()).sum();
        let is_new = new > NOVELTY.powi(2) * energy.abs() && new > CANCELLATION.powi(2) * distance.abs();
        if !is_new {
            return false;
        }

        // With w the snapshot and v = w - Σ b_j v_j: a(x, v) = a(x, w) - Σ b_j a(x, v_j), and likewise for a(v, v).
        let (others, own) = couplings.split_at_mut(count * terms);
        let mut subtract_overlaps = |others: &[f64]| {
            overlaps.iter().zip(others.chunks(terms).skip(first)).for_each(|(b, row)| add_multiple(own, -b, row));
        };
        subtract_overlaps(others);
        for (vector, row) in others.chunks_mut(terms).enumerate() {
            overlaps.iter().enumerate().for_each(|(mode, b)| add_multiple(row, -b, block(vector, first + mode)));
        }
        subtract_overlaps(others);
        self.vectors.add_rows_to(&mut snapshot, first, &negated(overlaps));
        let norm = new.sqrt();
        own.iter_mut().for_each(|value| *value /= norm);
        couplings.iter_mut().chain(&mut snapshot).for_each(|value| *value /= norm);
        self.push(model, &snapshot, &couplings);
        true
    }
}
