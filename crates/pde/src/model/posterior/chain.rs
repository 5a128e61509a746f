//! Markov chains, one in each SIMD lane, by preconditioned Crank–Nicolson steps around a Gaussian.
//!
//! A step keeps that Gaussian (Cotter, Roberts, Stuart and White, Statist. Sci. 28, 2013), so it is refused only for
//! what the posterior has beyond it. The longest step is an independent draw.

use std::array::from_fn;

use nalgebra::{DMatrix, DVector};
use rungs_estimator::Noise;

use super::hamiltonian::{self, Trajectory};
use super::laplace::Laplace;
use super::likelihood::{Failures, Likelihood, Trial};
use crate::error::Error;
use crate::lanes::{self, Lanes, WIDTH};

/// The lengths of successive steps, as multiples of the usual one. Short ones reach where the posterior is narrow, and
/// the independent one may cross to another mode.
const CYCLE: [f64; 8] = [1.0, 1.0, 0.3, 1.0, 1.0, 0.3, 1.0, f64::INFINITY];

/// A mean and the lower factor of a covariance, which fit the scalars' standardised normals better than 0 and I do.
#[derive(Clone, Debug)]
pub(super) struct Shape {
    pub mean: DVector<f64>,
    pub factor: DMatrix<f64>,
}

/// How chains step.
#[derive(Clone, Debug)]
pub(super) struct Kernel {
    /// The usual step's length, which is 1 for an independent draw.
    pub length: f64,
    pub shape: Option<Shape>,
    /// Whether a step is a Hamiltonian trajectory instead. The length is then that of one of its leaps.
    pub is_hamiltonian: bool,
}

impl Kernel {
    pub const INDEPENDENT: Self = Self { length: 1.0, shape: None, is_hamiltonian: false };
}

/// The posterior on one grid, as chains see it.
#[derive(Clone, Copy)]
pub(super) struct Target<'a> {
    pub likelihood: &'a Likelihood,
    pub laplace: &'a Laplace,
    pub kernel: &'a Kernel,
    pub failures: Failures,
}

/// A batch of chains.
#[derive(Default)]
pub(super) struct Chains {
    /// `[normal][lane]`. They would be standard normals if the posterior were the Gaussian.
    pub state: Vec<f64>,
    /// The logarithm of the Gaussian's density over the posterior's, up to a constant.
    pub potential: Lanes,
    pub proposal: Vec<f64>,
    /// The prior's normals that were last solved for.
    pub normals: Vec<f64>,
    pub trajectory: Trajectory,
}

/// What is known of the state that a step proposes.
pub(super) struct Proposal {
    pub potential: Lanes,
    /// Minus the logarithm of its odds.
    pub rise: Lanes,
    /// Whether the step's length was the usual one.
    pub is_usual: bool,
}

/// What came of one step in each lane.
pub(super) struct Outcome {
    pub has_moved: [bool; WIDTH],
    /// The chance that it had to, if its length was the usual one.
    pub chance: Option<Lanes>,
}

impl Target<'_> {
    /// The leading ones of some `[normal][lane]` values, with a row for each lane.
    pub(super) fn leading(&self, values: &[f64]) -> DMatrix<f64> {
        let (lanes, places) = (self.likelihood.lanes, &self.laplace.leading);
        DMatrix::from_fn(lanes, places.len(), |lane, at| values[places[at] * lanes + lane])
    }

    /// Turns states into the prior's normals. Returns the logarithm of their density as draws over the prior's.
    fn carry(&self, state: &[f64], normals: &mut Vec<f64>) -> Lanes {
        let (lanes, places) = (self.likelihood.lanes, &self.laplace.leading);
        let mut leading = self.leading(state);
        let squares =
            |leading: &DMatrix<f64>| lanes::shifted_dot(lanes, leading.as_slice(), &[0.0; WIDTH], leading.as_slice());
        let before = squares(&leading);
        if let Some(Shape { mean, factor }) = &self.kernel.shape {
            let shaped = factor * leading.columns(0, mean.len()).transpose();
            for (at, mut column) in leading.column_iter_mut().take(mean.len()).enumerate() {
                column.iter_mut().zip(&shaped.row(at)).for_each(|(own, shaped)| *own = mean[at] + shaped);
            }
        }
        let stretched = self.laplace.apply(&mut leading);
        state.clone_into(normals);
        for (place, values) in places.iter().zip(leading.as_slice().chunks_exact(lanes)) {
            normals[place * lanes..][..lanes].copy_from_slice(values);
        }
        let after = squares(&leading);
        from_fn(|lane| 0.5 * (after[lane] - before[lane]) - stretched[lane % lanes])
    }

    pub(super) fn potential(
        &self,
        state: &[f64],
        normals: &mut Vec<f64>,
        noise: Noise,
        trial: &mut Trial,
    ) -> Result<Lanes, Error> {
        let added = self.carry(state, normals);
        trial.work += self.laplace.work() * self.likelihood.lanes as f64;
        let misfits = self.likelihood.misfit(normals, (noise, self.failures), trial)?;
        Ok(from_fn(|lane| misfits[lane] + added[lane]))
    }

    /// Draws the states of `count` chains from the Gaussian. The other lanes repeat the first.
    pub fn scatter(&self, noise: Noise, count: usize, chains: &mut Chains) {
        let Likelihood { sampler, places, lanes, .. } = self.likelihood;
        chains.state.resize(places.count() * lanes, 0.0);
        sampler.fill(places, noise.stream(u32::MAX), count, &mut chains.state);
        if self.kernel.is_hamiltonian {
            lanes::update(&mut chains.state, [], |state, [], _| hamiltonian::START * state);
        }
    }

    /// Solves at the chains' states. That comes before their first step, and after any change of the shape.
    pub fn settle(&self, noise: Noise, chains: &mut Chains, trial: &mut Trial) -> Result<(), Error> {
        chains.potential = self.potential(&chains.state, &mut chains.normals, noise, trial)?;
        Ok(())
    }

    /// Mixes the fresh normals that the proposal holds with the state.
    fn blend(&self, (noise, number): (Noise, u32), chains: &mut Chains, trial: &mut Trial) -> Result<Proposal, Error> {
        let (Chains { state, potential, proposal, normals, .. }, factor) =
            (chains, CYCLE[number as usize % CYCLE.len()]);
        let length = (factor * self.kernel.length).min(1.0);
        let kept = (1.0 - length * length).sqrt();
        lanes::update(proposal, [state], |fresh, [state], _| kept * state + length * fresh);
        let proposed = self.potential(proposal, normals, noise, trial)?;
        Ok(Proposal { potential: proposed, rise: from_fn(|i| proposed[i] - potential[i]), is_usual: factor == 1.0 })
    }

    /// Takes the step of this number. Number 0 alone has the noise's own normals, and any quasi-random ones.
    pub fn step(
        &self,
        (noise, count): (Noise, usize),
        number: u32,
        chains: &mut Chains,
        trial: &mut Trial,
    ) -> Result<Outcome, Error> {
        let Likelihood { sampler, places, lanes, .. } = self.likelihood;
        chains.proposal.resize(chains.state.len(), 0.0);
        sampler.fill(places, noise.stream(number), count, &mut chains.proposal);
        let propose = if self.kernel.is_hamiltonian { Self::travel } else { Self::blend };
        let Proposal { potential: proposed, rise, is_usual } = propose(self, (noise, number), chains, trial)?;
        let Chains { state, potential, proposal, .. } = chains;
        // A chain that starts where there is no likelihood walks on until it finds some.
        let rise: Lanes = from_fn(|i| if potential[i].is_finite() { rise[i] } else { 0.0 });
        let mut has_moved = [false; WIDTH];
        for (lane, rise) in rise.iter().enumerate().take(*lanes) {
            // Half the sum of two squared normals is exponential. No input reads these two.
            let noise = noise.stream(number + 1).lane(if lane < count { lane } else { 0 });
            let allowed: f64 = [0, 1].map(|at| 0.5 * noise.scalar((1 << 40) + at).powi(2)).iter().sum();
            (lane..WIDTH).step_by(*lanes).for_each(|i| has_moved[i] = *rise <= allowed);
        }
        lanes::update(state, [proposal], |state, [proposal], i| if has_moved[i] { proposal } else { state });
        *potential = from_fn(|i| if has_moved[i] { proposed[i] } else { potential[i] });
        Ok(Outcome { has_moved, chance: is_usual.then(|| rise.map(|rise| (-rise).exp().min(1.0))) })
    }

    /// The prior's normals at the chains' states.
    pub fn normals<'c>(&self, chains: &'c mut Chains) -> &'c [f64] {
        self.carry(&chains.state, &mut chains.normals);
        &chains.normals
    }
}
