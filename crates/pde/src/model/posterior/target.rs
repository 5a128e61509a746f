//! The posterior in the coordinates of its chains: its potential, and the slopes of that.

use std::array::from_fn;

use nalgebra::{DMatrix, DVector};
use rungs_estimator::Noise;

use super::laplace::Laplace;
use super::likelihood::{Failures, Likelihood, Trial};
use crate::error::Error;
use crate::lanes::{self, Lanes, WIDTH};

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

/// What is known of the state that a step proposes.
pub(super) struct Proposal {
    pub potential: Lanes,
    /// Minus the logarithm of its odds.
    pub rise: Lanes,
    /// Whether the step's length was the usual one.
    pub is_usual: bool,
}

impl Target<'_> {
    /// The leading ones of some `[normal][lane]` values, with a row for each lane.
    fn leading(&self, values: &[f64]) -> DMatrix<f64> {
        let (lanes, places) = (self.likelihood.lanes, &self.laplace.leading);
        DMatrix::from_fn(lanes, places.len(), |lane, at| values[places[at] * lanes + lane])
    }

    /// Turns states into the prior's normals. Returns the logarithm of their density as draws over the prior's.
    pub fn carry(&self, state: &[f64], normals: &mut Vec<f64>) -> Lanes {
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

    pub fn potential(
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

    /// The slopes of the potential at a state, whose normals were last solved for.
    pub fn slopes(&self, [state, normals]: [&[f64]; 2], trial: &mut Trial, into: &mut Vec<f64>) -> Result<(), Error> {
        let lanes = self.likelihood.lanes;
        self.likelihood.misfit_slopes(normals, trial, into)?;
        let draws = self.leading(normals);
        let mut slopes = self.leading(into) + &draws;
        self.laplace.pull_back(&draws, &mut slopes);
        if let Some(Shape { factor, .. }) = &self.kernel.shape {
            let shaped = slopes.columns(0, factor.ncols()) * factor;
            slopes.columns_mut(0, factor.ncols()).copy_from(&shaped);
        }
        slopes -= self.leading(state);
        for (place, slopes) in self.laplace.leading.iter().zip(slopes.as_slice().chunks_exact(lanes)) {
            into[place * lanes..][..lanes].copy_from_slice(slopes);
        }
        trial.work += self.laplace.work() * lanes as f64;
        Ok(())
    }
}
