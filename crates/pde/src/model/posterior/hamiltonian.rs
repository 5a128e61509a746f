//! Steps that follow the posterior's slopes, for one that is too far from Gaussian for a blind step to get anywhere.
//!
//! The Gaussian's own motion is a rotation, which is taken exactly, and the rest kicks it between leaps. So the leaps need
//! not shorten as a field gets more normals (Beskos, Pinski, Sanz-Serna and Stuart, Stoch. Process. Appl. 121, 2011).
//! A wrong slope only gets steps refused.

use std::array::from_fn;

use rungs_estimator::Noise;

use super::likelihood::{Failures, Trial};
use super::target::{Kernel, Proposal, Target};
use crate::error::Error;
use crate::lanes::{self, Lanes, WIDTH};

/// The angle through which a usual trajectory turns, and the most leaps that it may take.
const TURN: (f64, f64) = (3.9, 64.0);
/// The lengths of successive steps' leaps, as multiples of the usual one. The first makes a quarter turn, which is an
/// independent draw of the Gaussian; and short ones reach where the posterior is narrow.
const CYCLE: [f64; 4] = [0.4, 1.0, 0.7, 1.0];
/// A trajectory is given up once its energy has ranged over this much.
const DIVERGENCE: f64 = 1e3;
/// Chains start this much narrower than the Gaussian, since they leave a middle more surely than a steep flank.
pub(super) const START: f64 = 0.5;
/// The work of a leap, in solves.
const LEAP: f64 = 2.0;

/// The memory of a batch's trajectory.
#[derive(Default)]
pub(super) struct Trajectory {
    momentum: Vec<f64>,
    /// The change of the momentum in half a leap.
    kick: Vec<f64>,
    /// The position before a leap.
    before: Vec<f64>,
}

impl Kernel {
    pub const HAMILTONIAN: Self = Self { length: 0.2, shape: None, is_hamiltonian: true };

    /// The leaps of a step, if it has any.
    pub fn leaps(&self) -> Option<u32> {
        self.is_hamiltonian.then(|| (TURN.0 / self.length).ceil().min(TURN.1) as u32)
    }

    /// The work of a step, in solves.
    pub fn solves(&self) -> f64 {
        self.leaps().map_or(1.0, |leaps| LEAP * f64::from(leaps + 1))
    }
}

impl Target<'_> {
    /// Moves from a state with the momentum that `position` holds at first. The end is left there.
    pub(super) fn travel(
        &self,
        (noise, number): (Noise, u32),
        (state, potential): (&[f64], &Lanes),
        (position, normals, trajectory): (&mut Vec<f64>, &mut Vec<f64>, &mut Trajectory),
        trial: &mut Trial,
    ) -> Result<Proposal, Error> {
        let Trajectory { momentum, kick, before } = trajectory;
        let (lanes, factor) = (self.likelihood.lanes, CYCLE[number as usize % CYCLE.len()]);
        let (leaps, length) = (self.kernel.leaps().unwrap_or(0), factor * self.kernel.length);
        std::mem::swap(momentum, position);
        state.clone_into(position);
        // A trajectory that diverges comes to inputs at which anything may fail.
        let target = Self { failures: Failures::Ignored, ..*self };
        let squares = |values: &[f64]| lanes::shifted_dot(lanes, values, &[0.0; WIDTH], values);
        let (mut first, mut range, mut is_lost) = (Lanes::default(), lanes::NO_RANGE, [false; WIDTH]);
        for leap in 0.. {
            let reached = lanes::tile(&target.potential(position, normals, noise, trial)?[..lanes]);
            if reached.iter().any(|own| own.is_finite()) {
                target.slopes([position, normals], trial, kick)?;
            }
            kick.resize(position.len(), 0.0);
            // A chain that has no likelihood yet coasts.
            let feels: [bool; WIDTH] = from_fn(|i| potential[i % lanes].is_finite() && reached[i].is_finite());
            lanes::update(kick, [], |slope, [], i| if feels[i] { -0.5 * length * slope } else { 0.0 });
            if leap > 0 {
                lanes::add(momentum, kick);
            }
            let [place, speed] = [squares(position), squares(momentum)];
            let energy: Lanes = from_fn(|i| (reached[i] + 0.5 * (place[i] + speed[i])).min(f64::INFINITY));
            lanes::widen(&mut range, lanes, &energy);
            is_lost =
                from_fn(|i| is_lost[i] || (potential[i % lanes].is_finite() && range[1][i] > range[0][i] + DIVERGENCE));
            first = if leap == 0 { energy } else { first };
            if leap == leaps || !is_lost.contains(&false) {
                let rise = from_fn(|i| if is_lost[i] { f64::INFINITY } else { energy[i] - first[i] });
                return Ok(Proposal { potential: reached, rise, is_usual: factor == 1.0 });
            }
            lanes::add(momentum, kick);
            let (sine, cosine) = length.sin_cos();
            before.clone_from(position);
            // A lost one waits at its start, where solves are as easy as the others'.
            lanes::update(
                position,
                [momentum, state],
                |own, [speed, start], i| if is_lost[i] { start } else { cosine * own + sine * speed },
            );
            lanes::update(momentum, [before], |own, [place], _| cosine * own - sine * place);
        }
        unreachable!("the last leap ends it")
    }
}
