//! The search for all the modes of a posterior that have any weight.

use nalgebra::DVector;
use rayon::prelude::*;
use statrs::distribution::{ChiSquared, ContinuousCDF};

use super::super::discrete::DiscreteProblem;
use super::findings::Findings;
use super::laplace::Laplace;
use super::likelihood::{Likelihood, no_likelihood};
use super::search::{Leading, Search};
use crate::error::Error;
use crate::inputs::pilot_noise;
use crate::problem::Problem;

/// The search starts at the medians, and at up to so many pairs of opposite draws; at fewer where their leading normals
/// would be more than the second in all.
const PAIRS: (usize, usize) = (16, 256);
/// It is repeated from other draws, at most so many times, while it has taken less than this work.
const REPEATS: (usize, f64) = (16, 3e7);
/// The scalars of those draws are so many times wider than their law, in turn. A rare value may be the one that fits.
const WIDER: [f64; 3] = [1.5, 1.0, 2.5];
/// A mode has weight if it has this share of the greatest one's mass.
const LEAST_MASS: f64 = 1e-4;
/// Two modes are apart if the density between them falls by this factor's logarithm.
const BARRIER: f64 = 1.0;
/// The most modes that are told apart. Each gets a chain.
const MOST_MODES: usize = 16;
/// A finer grid is taken if its least χ² is under this share of a poor one's; at most so many times.
const BETTER_FIT: (f64, usize) = (0.7, 5);

/// The modes on one grid, the greatest first.
pub(super) struct Modes {
    pub cells: Vec<usize>,
    pub likelihood: Likelihood,
    pub found: Vec<Laplace>,
    /// Those that have a barrier between them.
    pub apart: Vec<Laplace>,
    /// The least of any end of the search.
    chi_square: f64,
}

impl Modes {
    /// Those on the first of some ever finer grids, or on a later one if the readings fit that far better.
    pub fn find(
        problem: &Problem,
        mut grids: impl Iterator<Item = Result<(DiscreteProblem, usize), Error>>,
        work: &mut f64,
    ) -> Result<Self, Error> {
        let mut modes = Self::on(problem, grids.next().expect("a ladder has a grid")?, work)?;
        for _ in 0..BETTER_FIT.1 {
            let Some(finer) = (modes.fit_probability() < Findings::POOR_FIT).then(|| grids.next()).flatten() else {
                break;
            };
            let finer = Self::on(problem, finer?, work)?;
            if finer.chi_square > BETTER_FIT.0 * modes.chi_square && finer.fit_probability() < Findings::POOR_FIT {
                break;
            }
            modes = finer;
        }
        Ok(modes)
    }

    fn on(problem: &Problem, (system, lanes): (DiscreteProblem, usize), work: &mut f64) -> Result<Self, Error> {
        let cells = system.mesh.grid.cells()[..problem.dim()].to_vec();
        let likelihood = Likelihood::new(problem, vec![system], lanes)?;
        let (mut trial, scalars) = (likelihood.trial(0), likelihood.places.scalars.len() as u64);
        // The medians may have no solution where the posterior has, as when they pump a well dry.
        let mut tried =
            (0..PAIRS.0 as u64).map(|start| Vec::from_iter((0..scalars).map(|at| pilot_noise(start).scalar(at))));
        let mut leading_at =
            |scalars: &[f64]| Search::new(&likelihood, &mut trial, scalars).map(|search| search.leading);
        let leading = leading_at(&[]).or_else(|fault| tried.find_map(|it| leading_at(&it).ok()).ok_or(fault))?;
        let mut ends = ends(&likelihood, &leading, work)?;
        ends.sort_by(|a, b| b.log_mass().total_cmp(&a.log_mass()));
        let least = ends.first().ok_or_else(no_likelihood)?.log_mass() + LEAST_MASS.ln();
        let chi_square = ends.iter().map(|end| end.chi_square).fold(f64::INFINITY, f64::min);
        let (mut found, mut apart) = (Vec::<Laplace>::new(), Vec::new());
        let mut search = Search { likelihood: &likelihood, trial: &mut trial, leading };
        for end in ends.into_iter().filter(|end| end.log_mass() >= least) {
            if found.len() < MOST_MODES && found.iter().all(|known| known.standardise(&end.mode).norm() > 1.0) {
                let mut is_apart = end.has_settled || found.is_empty();
                for known in &found {
                    is_apart = is_apart && search.barrier([known, &end])? > BARRIER;
                }
                apart.extend(is_apart.then(|| end.clone()));
                found.push(end);
            }
        }
        *work += trial.work;
        Ok(Self { cells, likelihood, found, apart, chi_square })
    }

    /// The chance that a linear model would fit as badly.
    pub fn fit_probability(&self) -> f64 {
        ChiSquared::new(self.likelihood.readings.len() as f64).expect("there is a reading").sf(self.chi_square)
    }
}

/// Where the search ends, from each start that has a solution.
fn ends(likelihood: &Likelihood, leading: &Leading, work: &mut f64) -> Result<Vec<Laplace>, Error> {
    let (alarm, scalars) = (rungs_halt::Shared::alarm(), likelihood.places.scalars.len());
    let from = |start: usize| {
        let (size, pair) = (if start == 0 { 0.0 } else { [1.0, -1.0][start % 2] }, start.saturating_sub(1) / 2);
        let (noise, wider) = (pilot_noise(pair as u64), WIDER[pair % WIDER.len()]);
        let normal = |at: usize, _| size * noise.scalar(at as u64) * if at < scalars { wider } else { 1.0 };
        let mut trial = likelihood.trial(0);
        let mut search = Search { likelihood, trial: &mut trial, leading: leading.clone() };
        Ok((alarm.part(|| search.from(DVector::from_fn(leading.places.len(), normal)))?, trial.work))
    };
    let (count, mut ends, mut taken) = (2 * (PAIRS.1 / leading.places.len().max(1)).clamp(1, PAIRS.0), Vec::new(), 0.0);
    for repeat in 0..REPEATS.0 {
        let starts = if repeat == 0 { 0 } else { 1 + repeat * count }..1 + (repeat + 1) * count;
        for end in starts.into_par_iter().map(from).collect::<Vec<Result<_, Error>>>() {
            let (end, own) = end?;
            ends.extend(end);
            taken += own;
        }
        if taken > REPEATS.1 {
            break;
        }
    }
    *work += taken;
    Ok(ends)
}
