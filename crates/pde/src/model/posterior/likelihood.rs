//! How well the solution for given normals fits the readings.

use std::array::from_fn;

use rungs_estimator::Noise;
use rungs_solver::Method;

use super::super::cost::{GridParts, TermCost};
use super::super::discrete::{DiscreteProblem, DiscreteState};
use crate::error::{Error, ErrorKind, Site};
use crate::inputs::{InputSampler, NormalPlaces, RandomDraw, Scratch, pilot_noise};
use crate::lanes::{self, Lanes, WIDTH};
use crate::outputs::{NoiseStd, Reading};
use crate::problem::Problem;

/// Drawing, moving and handing on one normal, and comparing one reading.
const NORMAL: f64 = 4.0;

/// A pass of an adjoint over the terms, as a multiple of a sample's work beside the solver's.
const PASS: f64 = 1.0;

/// The readings, on the grids of a term.
pub(super) struct Likelihood {
    pub sampler: InputSampler,
    pub places: NormalPlaces,
    pub readings: Vec<Reading>,
    pub lanes: usize,
    pub has_adjoints: bool,
    /// Whether each output is of no account to the readings.
    unread: Vec<bool>,
    /// Each grid's system, and the work of a sample on it beside the solver's.
    systems: Vec<(DiscreteProblem, f64)>,
}

/// One thread's memory for the solves on one of those grids, which holds the latest.
pub(super) struct Trial {
    grid: usize,
    pub draw: RandomDraw,
    state: DiscreteState,
    scratch: Scratch,
    /// All the work so far.
    pub work: f64,
}

/// What becomes of a sample that fails.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Failures {
    /// It has no likelihood if its equation makes no sense or has no solution. Any other fault is an error.
    Judged,
    /// It was only tried, and has no likelihood.
    Ignored,
}

impl Trial {
    pub fn outputs(&self) -> &[Lanes] {
        &self.state.outputs.values
    }

    /// What a lane gives for a reading, and the standard deviation of its error.
    pub fn modelled(&self, reading: &Reading, lane: usize) -> [f64; 2] {
        let std = match reading.noise {
            NoiseStd::Known(std) => std,
            NoiseStd::Output(output) => self.outputs()[output][lane],
        };
        [self.outputs()[reading.output][lane], std]
    }
}

impl Likelihood {
    pub fn new(problem: &Problem, systems: Vec<DiscreteProblem>, lanes: usize) -> Result<Self, Error> {
        let cells: Vec<[usize; 3]> = systems.iter().map(|system| system.mesh.grid.cells()).collect();
        let cells: Vec<&[usize]> = cells.iter().map(|cells| &cells[..problem.dim()]).collect();
        let sampler = InputSampler::new(problem.inputs(), &cells, lanes)?;
        let fields = |grids: &[&[usize]]| -> Result<f64, Error> {
            Ok(InputSampler::forecast(problem.inputs(), grids, lanes)?.iter().map(|field| field.work).sum())
        };
        let places = sampler.places();
        let drawing = fields(&cells)? + NORMAL * (places.count() + problem.readings.len()) as f64;
        let costed = |(system, own): (DiscreteProblem, &&[usize])| {
            let alone = TermCost::new(problem, &[own], lanes, [GridParts::of(&system)].into_iter())?;
            Ok((system, alone.work_beside_solvers - fields(&[own])? + drawing))
        };
        let systems = systems.into_iter().zip(&cells).map(costed).collect::<Result<_, Error>>()?;
        let (readings, has_adjoints) = (problem.readings.clone(), problem.has_adjoints());
        let mut likelihood =
            Self { sampler, places, readings, lanes, has_adjoints, unread: problem.unread_outputs(), systems };
        if problem.solver == Method::Auto && !problem.equation.is_evolving() {
            (0..likelihood.grids()).for_each(|grid| likelihood.choose_solver(grid));
        }
        Ok(likelihood)
    }

    /// Chains solve to far more digits than a solver is chosen for, so that choice is tried on a batch of the prior.
    fn choose_solver(&mut self, grid: usize) {
        let (mut trial, mut normals) = (self.trial(grid), vec![0.0; self.places.count() * self.lanes]);
        self.sampler.fill(&self.places, pilot_noise(0), self.lanes, &mut normals);
        if self.systems[grid].0.solver.plan.is_iterative() && self.solve(&normals, pilot_noise(0), &mut trial).is_ok() {
            self.systems[grid].0.solver.plan.factorise_if_under(trial.state.steady.report.work / self.lanes as f64);
        }
    }

    pub fn grids(&self) -> usize {
        self.systems.len()
    }

    /// A trial of the readings alone. No other output has a say in the posterior, even where it has no value.
    pub fn trial(&self, grid: usize) -> Trial {
        let mut trial = self.whole_trial(grid);
        trial.state.outputs.skipped.clone_from(&self.unread);
        trial
    }

    /// One that computes every output.
    pub fn whole_trial(&self, grid: usize) -> Trial {
        let (draw, mut state) = (self.sampler.workspace(), self.systems[grid].0.workspace());
        // They are read even if the first solve fails.
        state.outputs.values.resize(self.unread.len(), Lanes::default());
        Trial { grid, draw, state, scratch: Scratch::default(), work: 0.0 }
    }

    /// Solves for a batch of normals. Its faults name the samples of `noise`.
    pub fn solve(&self, normals: &[f64], noise: Noise, trial: &mut Trial) -> Result<(), Error> {
        rungs_halt::poll();
        let Trial { grid, draw, state, scratch, work } = trial;
        let (system, beside) = &self.systems[*grid];
        self.sampler.draw_given(noise, self.lanes, Some((&self.places, normals)), draw);
        (scratch.mixture.work, scratch.work) = (0.0, 0.0);
        let solved = system.solve((draw, *grid), None, state, scratch);
        let solved = solved.and_then(|()| system.measure(draw, state, scratch));
        *work += beside * self.lanes as f64 + scratch.mixture.work + scratch.work + state.steady.report.work;
        solved
    }

    /// Minus the logarithm of the likelihood, up to a constant. A lane that fails gets the normals of another.
    pub fn misfit(
        &self,
        normals: &mut [f64],
        (noise, failures): (Noise, Failures),
        trial: &mut Trial,
    ) -> Result<Lanes, Error> {
        let mut failed = [false; WIDTH];
        while let Err(error) = self.solve(normals, noise, trial) {
            let is_fault = matches!(error.site, Site::Output(_)) || matches!(*error.kind, ErrorKind::Solver { .. });
            let sample = error.sample.filter(|_| failures == Failures::Ignored || !is_fault);
            let Some(lane) = sample.map(|sample| sample.wrapping_sub(noise.sample()) as usize % self.lanes) else {
                return Err(error);
            };
            // If it had failed already, the fault is that of the lane whose normals it took.
            let stand_in = |failed: &[bool; WIDTH]| failed[..self.lanes].iter().position(|&has_failed| !has_failed);
            let lane = if failed[lane] { stand_in(&failed).unwrap_or(lane) } else { lane };
            failed[lane] = true;
            let Some(other) = stand_in(&failed) else { return Ok([f64::INFINITY; WIDTH]) };
            for row in normals.chunks_exact_mut(self.lanes) {
                (0..self.lanes).filter(|&lane| failed[lane]).for_each(|lane| row[lane] = row[other]);
            }
        }
        Ok(from_fn(|lane| {
            if lane >= self.lanes || failed[lane] {
                return f64::INFINITY;
            }
            let part = |reading: &Reading| {
                let [value, std] = trial.modelled(reading, lane);
                let spread = if matches!(reading.noise, NoiseStd::Known(_)) { 0.0 } else { std.ln() };
                0.5 * ((reading.value - value) / std).powi(2) + spread
            };
            // A noise that is not positive gives NaN, which `min` passes over.
            self.readings.iter().map(part).sum::<f64>().min(f64::INFINITY)
        }))
    }

    /// At the `normals` that were last solved for, the slopes by them of a sum of outputs with weights for each lane.
    pub fn pull_back(
        &self,
        (normals, terms): (&[f64], impl IntoIterator<Item = (usize, Lanes)>),
        Trial { grid, draw, state, scratch, work }: &mut Trial,
        into: &mut Vec<f64>,
    ) -> Result<(), Error> {
        let ((system, beside), mut weights) = (&self.systems[*grid], vec![Lanes::default(); self.unread.len()]);
        for (output, weight) in terms {
            lanes::add(&mut weights[output], &weight.map(|weight| if weight.is_finite() { weight } else { 0.0 }));
        }
        let (slopes, (solver_work, passes)) = system.pull_back((draw, &mut weights), state, scratch)?;
        into.resize(normals.len(), 0.0);
        self.sampler.pull_back((&self.places, normals), (draw, *grid), slopes, into);
        *work += solver_work + PASS * beside * (passes * self.lanes) as f64;
        Ok(())
    }

    /// The same of the [`misfit`](Self::misfit).
    pub fn misfit_slopes(&self, normals: &[f64], trial: &mut Trial, into: &mut Vec<f64>) -> Result<(), Error> {
        let mut terms = Vec::new();
        for reading in &self.readings {
            let modelled: [_; WIDTH] = from_fn(|lane| trial.modelled(reading, lane));
            terms.push((reading.output, modelled.map(|[value, std]| (value - reading.value) / std / std)));
            if let NoiseStd::Output(noise) = reading.noise {
                terms.push((noise, modelled.map(|[value, std]| (1.0 - ((value - reading.value) / std).powi(2)) / std)));
            }
        }
        self.pull_back((normals, terms), trial, into)
    }
}

pub(super) fn no_likelihood() -> Error {
    let help = "check the units of the readings and of `noise_std`";
    Error::new(
        Site::Equation,
        ErrorKind::with_help("is too far from the readings for their likelihood to be computed", help),
    )
}
