//! The offline phase: snapshots, made orthonormal and projected on one by one.

use crate::dense::{add_multiple, dot};
use crate::reduced::pair;
use crate::{LANES, Reduced, Shapes, Table, Weights, Workspace};

/// A snapshot brings nothing new if less than this share of its norm lies outside the basis.
const NOVELTY: f64 = 1e-7;
/// Nor can anything new be told from rounding if that part is under this share of its distance from the guess.
const CANCELLATION: f64 = 1e-5;

/// A large system `(Σ θ_q A_q) u = Σ φ_r f_r`, some of whose unknowns may be fixed.
pub trait FullModel {
    /// Typical weights θ. The operator that they make is the inner product of the basis.
    fn reference(&self) -> &[f64];

    /// `vᵀ A_q trial` for each of the `vectors` and then for `trial` itself, laid out `[vector][term]`.
    fn couplings(&self, vectors: &Shapes, trial: &[f64]) -> Vec<f64>;

    /// `testᵀ f_r` for each term of the load.
    fn loads(&self, test: &[f64]) -> Vec<f64>;

    /// Sets the fixed unknowns to zero.
    fn clear_fixed(&self, vector: &mut [f64]);
}

/// A growing basis, and the projection of a [`FullModel`] on it. The modes are in the order of their snapshots.
#[derive(Debug)]
pub struct Projection {
    /// The probes, the other tests, the lifts and the modes.
    pub(crate) vectors: Shapes,
    pub(crate) probes: usize,
    pub(crate) reduced: Reduced,
}

impl Projection {
    /// A basis of the `lifts` alone, for vectors of `unknowns` entries.
    ///
    /// Solutions report their residual against each of the `tests`. The `probes` estimate the residual's dual norm:
    /// they are random, with the inverse of the reference operator as their covariance.
    pub fn new(model: &impl FullModel, unknowns: usize, [probes, tests, lifts]: [Vec<Vec<f64>>; 3]) -> Self {
        let [operator, loads, functionals] = <[Table; 3]>::default();
        let reduced = Reduced { tests: probes.len() + tests.len(), lifts: lifts.len(), operator, loads, functionals };
        let mut projection = Self { vectors: Shapes::zeros(unknowns, 0), probes: probes.len(), reduced };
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
        self.vectors.count()
    }

    /// Their bytes.
    pub fn bytes(&self) -> f64 {
        8.0 * (self.vectors.count() * self.vectors.places()) as f64
    }

    fn push(&mut self, model: &impl FullModel, vector: &[f64], couplings: &[f64]) {
        couplings.chunks(model.reference().len()).for_each(|row| self.reduced.operator.push(row));
        self.reduced.loads.push(&model.loads(vector));
        self.vectors.push(vector);
    }

    /// The coefficients of the solution in one lane, with every function.
    pub fn solve(&self, weights: &Weights, lane: usize) -> Vec<f64> {
        let mut workspace = Workspace::default();
        self.solve_all(weights, &mut workspace);
        workspace.coefficients().iter().map(|lanes| lanes[lane]).collect()
    }

    pub(crate) fn solve_all(&self, weights: &Weights, workspace: &mut Workspace) {
        // With no vector at all, the tables do not know their widths.
        if self.vectors.count() > 0 {
            self.reduced.factorise(weights, self.size(), workspace);
            self.reduced.solve(self.size(), workspace);
        }
    }

    /// The counted work of solving one sample with every function.
    pub fn solving_work(&self) -> f64 {
        self.reduced.factorising_work(self.size()) + self.reduced.solving_work(self.size())
    }

    /// The full vector that has these coefficients.
    pub fn expand(&self, coefficients: &[f64]) -> Vec<f64> {
        let mut sum = vec![0.0; self.vectors.places()];
        self.vectors.add_to(&mut sum, self.reduced.tests, coefficients);
        sum
    }

    /// The greedy choice: among so many `packs` of samples, the one with the largest bound on its error in energy.
    ///
    /// `weights(pack)` makes the systems of the samples from `LANES * pack` on.
    pub fn worst<E>(
        &self,
        packs: usize,
        mut weights: impl FnMut(usize, &mut Weights) -> Result<(), E>,
    ) -> Result<usize, E> {
        let (mut pack_weights, mut workspace, mut worst) = (Weights::default(), Workspace::default(), (0, 0.0));
        for pack in 0..packs {
            weights(pack, &mut pack_weights)?;
            self.solve_all(&pack_weights, &mut workspace);
            for lane in 0..LANES {
                let probed = workspace.residuals()[..self.probes].iter().map(|lanes| lanes[lane] * lanes[lane]);
                let bound = probed.sum::<f64>() / pack_weights.coercivity[lane];
                // Samples whose bounds differ by rounding alone must rank the same in any units.
                if bound > (1.0 + NOVELTY) * worst.1 {
                    worst = (LANES * pack + lane, bound);
                }
            }
        }
        Ok(worst.0)
    }

    /// Adds what is new in a `snapshot` as a mode, and says whether there was any. `guess` is its reduced solution.
    pub fn add(&mut self, model: &impl FullModel, mut snapshot: Vec<f64>, guess: &[f64]) -> bool {
        let (tests, reference, count) = (self.reduced.tests, model.reference(), self.vectors.count());
        let (first, terms) = (tests + self.reduced.lifts, reference.len());
        let negated = |values: &[f64]| values.iter().map(|value| -value).collect::<Vec<_>>();
        // Taking the guess away is a first pass of Gram-Schmidt, which leaves the second little to cancel.
        self.vectors.add_to(&mut snapshot, tests, &negated(guess));
        model.clear_fixed(&mut snapshot);
        let mut couplings = model.couplings(&self.vectors, &snapshot);
        let overlaps: Vec<f64> = couplings.chunks(terms).skip(first).map(|row| dot(row, reference)).collect();
        let (&distance, overlaps) = overlaps.split_last().expect("the snapshot is coupled to itself");
        let new = distance - dot(overlaps, overlaps);

        let block = |i, j| self.reduced.operator.row(pair(i, j));
        let energy_row =
            |i: usize| (0..guess.len()).map(move |j| guess[j] * dot(block(tests + i, tests + j), reference));
        let energy: f64 = (0..guess.len()).map(|i| guess[i] * energy_row(i).sum::<f64>()).sum();
        let is_new = new > NOVELTY.powi(2) * energy.abs() && new > CANCELLATION.powi(2) * distance.abs();
        if !is_new {
            return false;
        }

        // With w the snapshot and v = w - Σ b_j v_j: a(x, v) = a(x, w) - Σ b_j a(x, v_j), and likewise for a(v, v).
        let (others, own) = couplings.split_at_mut(count * terms);
        let mut lessen_own = |others: &[f64]| {
            overlaps.iter().zip(others.chunks(terms).skip(first)).for_each(|(b, row)| add_multiple(own, -b, row));
        };
        lessen_own(others);
        for (vector, row) in others.chunks_mut(terms).enumerate() {
            overlaps.iter().enumerate().for_each(|(mode, b)| add_multiple(row, -b, block(vector, first + mode)));
        }
        lessen_own(others);
        self.vectors.add_to(&mut snapshot, first, &negated(overlaps));
        let norm = new.sqrt();
        own.iter_mut().for_each(|value| *value /= norm);
        couplings.iter_mut().chain(&mut snapshot).for_each(|value| *value /= norm);
        self.push(model, &snapshot, &couplings);
        true
    }
}
