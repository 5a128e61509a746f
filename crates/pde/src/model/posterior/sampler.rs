//! Draws of the posterior on the grids of a term.
//!
//! Each grid has chains of its own, on the same noise. They are counted down to their last step, so that those of unequal
//! lengths end alike.

use nalgebra::DVector;
use rungs_estimator::Noise;

use super::super::discrete::DiscreteProblem;
use super::chain::Chains;
use super::exploration::Exploration;
use super::laplace::Laplace;
use super::likelihood::{Failures, Likelihood, Trial, no_likelihood};
use super::search::Search;
use super::target::{Kernel, Target};
use crate::error::Error;
use crate::inputs::{GivenNormals, pilot_noise};
use crate::problem::Problem;

/// A grid's rate of acceptance is judged on at least so many chains, of half a sample's steps but at most so many.
const TRIED: (usize, u32) = (16, 32);
/// Chains that are lengthened have at least so many steps before that.
const FEWEST_STEPS: u32 = 8;
/// Chains are lengthened on a grid that accepts under this share of what the exploration's did; at most by the second.
const SLOWER: (f64, f64) = (0.7, 32.0);

/// What all threads share of the posterior on the grids of a term.
pub(crate) struct PosteriorSampler {
    likelihood: Likelihood,
    kernel: Kernel,
    /// Each grid's Gaussian, and the steps of its chains.
    grids: Vec<(Laplace, u32)>,
    pub setup_work: f64,
}

/// One thread's memory for a [`PosteriorSampler`].
pub(crate) struct PosteriorWorkspace {
    chains: Chains,
    trials: Vec<Trial>,
}

impl PosteriorSampler {
    pub fn new(
        (problem, explored): (&Problem, &Exploration),
        systems: Vec<DiscreteProblem>,
        lanes: usize,
    ) -> Result<Self, Error> {
        let is_explored =
            matches!(&systems[..], [only] if only.mesh.grid.cells()[..problem.dim()] == explored.findings.cells);
        let (likelihood, kernel) = (Likelihood::new(problem, systems, lanes)?, explored.kernel.clone());
        let (mut grids, mut setup_work, steps) = (Vec::new(), 0.0, explored.findings.steps);
        if is_explored {
            return Ok(Self { likelihood, kernel, grids: vec![(explored.laplace.clone(), steps)], setup_work });
        }
        let scalars = &explored.laplace.mode.as_slice()[..likelihood.places.scalars.len()];
        for mut trial in (0..likelihood.grids()).map(|grid| likelihood.trial(grid)) {
            let mut search = Search::new(&likelihood, &mut trial, scalars)?;
            let start = DVector::from_fn(search.leading.places.len(), |at, _| scalars.get(at).copied().unwrap_or(0.0));
            let laplace = search.from(start)?.ok_or_else(no_likelihood)?.with_tails(explored.laplace.tails);
            let target =
                Target { likelihood: &likelihood, laplace: &laplace, kernel: &kernel, failures: Failures::Ignored };
            let slower = (explored.findings.acceptance / acceptance(target, steps, &mut trial)?).min(SLOWER.1);
            grids.push((
                laplace,
                if slower * SLOWER.0 > 1.0 { steps.max(FEWEST_STEPS) * slower.ceil() as u32 } else { steps },
            ));
            setup_work += trial.work;
        }
        Ok(Self { likelihood, kernel, grids, setup_work })
    }

    /// The mean number of solves that a draw takes on a grid.
    pub fn solves(&self) -> f64 {
        1.0 + self.kernel.solves() * self.grids.iter().map(|&(_, steps)| f64::from(steps)).sum::<f64>()
            / self.grids.len() as f64
    }

    pub fn workspace(&self) -> PosteriorWorkspace {
        let trials = (0..self.grids.len()).map(|grid| self.likelihood.trial(grid)).collect();
        PosteriorWorkspace { chains: Chains::default(), trials }
    }

    /// The normals of `count` draws on the `grid`-th grid, and their work.
    pub fn draw<'w>(
        &'w self,
        grid: usize,
        (noise, count): (Noise, usize),
        PosteriorWorkspace { chains, trials }: &'w mut PosteriorWorkspace,
    ) -> Result<(GivenNormals<'w>, f64), Error> {
        let ((laplace, steps), trial) = (&self.grids[grid], &mut trials[grid]);
        let target = Target { likelihood: &self.likelihood, laplace, kernel: &self.kernel, failures: Failures::Judged };
        trial.work = 0.0;
        target.scatter(noise, count, chains);
        target.settle(noise, chains, trial)?;
        (0..*steps).rev().try_for_each(|number| target.step((noise, count), number, chains, trial).map(drop))?;
        Ok(((&self.likelihood.places, target.normals(chains)), trial.work))
    }
}

/// The mean chance of the usual step, in the later half of a few short chains.
fn acceptance(target: Target, steps: u32, trial: &mut Trial) -> Result<f64, Error> {
    let (lanes, mut chains, mut chances) = (target.likelihood.lanes, Chains::default(), Vec::new());
    let steps = (steps / 2).clamp(2, TRIED.1);
    for noise in (0..TRIED.0 as u64).step_by(lanes).map(pilot_noise) {
        target.scatter(noise, lanes, &mut chains);
        target.settle(noise, &mut chains, trial)?;
        for number in 0..steps {
            let chance = target.step((noise, lanes), number, &mut chains, trial)?.chance;
            chances.extend(chance.iter().filter(|_| number >= steps / 2).flat_map(|chance| &chance[..lanes]));
        }
    }
    Ok(chances.iter().sum::<f64>() / chances.len() as f64)
}
