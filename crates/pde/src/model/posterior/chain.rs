//! Markov chains, one in each SIMD lane, by preconditioned Crank–Nicolson steps around a Gaussian.
//!
//! A step keeps that Gaussian (Cotter, Roberts, Stuart and White, Statist. Sci. 28, 2013), so it is refused only for
//! what the posterior has beyond it. The longest step is an independent draw.

use std::array::from_fn;

use rungs_estimator::Noise;

use super::hamiltonian::{self, Trajectory};
use super::likelihood::{Likelihood, Trial};
use super::target::{Proposal, Target};
use crate::error::Error;
use crate::lanes::{self, Lanes, WIDTH};

/// The lengths of successive steps, as multiples of the usual one. Short ones reach where the posterior is narrow, and
/// the independent one may cross to another mode.
const CYCLE: [f64; 8] = [1.0, 1.0, 0.3, 1.0, 1.0, 0.3, 1.0, f64::INFINITY];

/// A batch of chains.
#[derive(Default)]
pub(super) struct Chains {
    /// `[normal][lane]`. They would be standard normals if the posterior were the Gaussian.
    pub state: Vec<f64>,
    /// The logarithm of the Gaussian's density over the posterior's, up to a constant.
    pub potential: Lanes,
    proposal: Vec<f64>,
    /// The prior's normals that were last solved for.
    pub normals: Vec<f64>,
    trajectory: Trajectory,
}

/// What came of one step in each lane.
pub(super) struct Outcome {
    pub has_moved: [bool; WIDTH],
    /// The chance that it had to, if its length was the usual one.
    pub chance: Option<Lanes>,
}

impl Target<'_> {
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
        let Proposal { potential: proposed, rise, is_usual } = if self.kernel.is_hamiltonian {
            let Chains { state, potential, proposal, normals, trajectory } = chains;
            self.travel((noise, number), (state, potential), (proposal, normals, trajectory), trial)?
        } else {
            self.blend((noise, number), chains, trial)?
        };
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
