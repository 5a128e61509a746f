//! Exploring the posterior before a run: its modes, how its chains should step, and the evidence that they mix.
//!
//! It depends on the study alone, and not on a tolerance or a seed.

use super::super::discrete::DiscreteProblem;
use super::findings::{Doubt, Findings};
use super::laplace::Laplace;
use super::modes::Modes;
use super::pilot::Pilot;
use super::rounds::{FIRST_ROUND, Rounds};
use super::summary::{fitted_readings, updates};
use super::tails::Tails;
use super::target::Kernel;
use crate::error::Error;
use crate::problem::Problem;

/// A pilot's chains start so many times wider than a sample's.
const WIDER: f64 = 1.5;
/// A posterior is Gaussian if, at draws so many times wider than that, the logarithms of the two differ evenly to this.
const GAUSSIAN: (f64, f64) = (3.0, 0.02);
/// Hamiltonian chains are tried once the others have not mixed in a round of so many solves.
const SLOW: f64 = 1024.0;
/// The solves of the last round if there are several modes, and otherwise.
const LAST_ROUND: [f64; 2] = [4096.0, 65536.0];
/// No round starts after this work.
const MOST_WORK: f64 = 1e12;

/// How to sample a posterior, and what is known of it.
#[derive(Debug)]
pub(crate) struct Exploration {
    pub findings: Findings,
    pub work: f64,
    pub(super) laplace: Laplace,
    pub(super) kernel: Kernel,
}

impl Exploration {
    /// Explores one of some ever finer grids. Each comes with its lanes.
    pub fn new(
        problem: &Problem,
        grids: impl Iterator<Item = Result<(DiscreteProblem, usize), Error>>,
    ) -> Result<Self, Error> {
        let mut work = 0.0;
        let modes = &Modes::find(problem, grids, &mut work)?;
        let (likelihood, greatest) = (&modes.likelihood, &modes.found[0]);
        let probe = Pilot::new((likelihood, greatest, Kernel::INDEPENDENT), (&[], GAUSSIAN.0), &[], 0)?;
        let is_gaussian = probe.unevenness() < GAUSSIAN.1 && modes.found.len() == 1;
        work += probe.work();
        let tails = [
            if is_gaussian { Tails::Gaussian } else { Tails::AlongDirections },
            Tails::AlongScalars(likelihood.places.scalars.len()),
        ];
        let gaussians = tails.map(|tails| greatest.with_tails(tails));
        let rounds = race((problem, modes), (&gaussians, is_gaussian), &mut work)?;
        let steps = rounds.chain_steps(&mut work)?;
        // Without evidence, longer chains would only keep the user waiting.
        let kernel = if steps.is_some() { rounds.pilot.kernel.clone() } else { Kernel::INDEPENDENT };
        let findings = Findings {
            cells: modes.cells.clone(),
            steps: steps.unwrap_or(FIRST_ROUND),
            leaps: kernel.leaps(),
            acceptance: rounds.trace.acceptance,
            r_hat: (1.0 - rounds.between).max(f64::EPSILON).sqrt().recip(),
            modes: modes.apart.len(),
            fit_probability: modes.fit_probability(),
            doubt: steps.is_none().then_some(if modes.apart.len() > 1 { Doubt::Modes } else { Doubt::Unmixed }),
            readings: fitted_readings(problem, &rounds.trace),
            updates: updates(problem, likelihood, &rounds.trace, &mut work)?,
        };
        Ok(Self { findings, work, laplace: rounds.pilot.laplace.clone(), kernel })
    }

    /// The work of a draw on the grid that was explored, in solves.
    pub fn solves(&self) -> f64 {
        1.0 + f64::from(self.findings.steps) * self.kernel.solves()
    }
}

/// The rounds of the kind of chain that mixes first, if each gets equal work. Each has its own Gaussian.
fn race<'a>(
    (problem, modes): (&'a Problem, &'a Modes),
    (gaussians, is_gaussian): (&'a [Laplace; 2], bool),
    work: &mut f64,
) -> Result<Rounds<'a>, Error> {
    let apart = if modes.apart.len() > 1 { &modes.apart[..] } else { &[] };
    let start = |laplace: &'a Laplace, kernel: Kernel| {
        let centres: Vec<_> = modes.found[1..].iter().map(|other| laplace.standardise(&other.mode)).collect();
        Pilot::new((&modes.likelihood, laplace, kernel), (&centres, WIDER), apart, 0).map(|it| Rounds::new(problem, it))
    };
    let (mut rivals, last) =
        (vec![start(&gaussians[0], Kernel::INDEPENDENT)?], LAST_ROUND[usize::from(apart.is_empty())]);
    // No trajectory crosses between modes.
    let mut challenger = (modes.likelihood.has_adjoints && apart.is_empty()).then_some(Kernel::HAMILTONIAN);
    let spent = |rivals: &[Rounds]| rivals.iter().map(|it| it.pilot.work()).sum::<f64>();
    while spent(&rivals) <= MOST_WORK {
        let turn = |it: &Rounds| if it.has_mixed() { 0.0 } else { it.pilot.work() };
        let Some(own) = rivals.iter_mut().filter(|it| it.solves() < last).min_by(|a, b| turn(a).total_cmp(&turn(b)))
        else {
            break;
        };
        own.go_on()?;
        if own.is_thorough() || (own.has_mixed() && (is_gaussian || own.solves() >= last)) {
            break;
        } else if !own.has_mixed()
            && own.solves() >= SLOW
            && let Some(kernel) = challenger.take()
        {
            rivals.push(start(&gaussians[1], kernel)?);
        }
    }
    *work += spent(&rivals);
    Ok(rivals.into_iter().min_by(|a, b| a.between.total_cmp(&b.between)).expect("one has started"))
}
