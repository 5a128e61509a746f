//! The full-order model: the problem on the grid of the basis, solved one sample at a time.

use rungs_estimator::{Noise, Resolution, Term};
use rungs_mesh::Grid;
use rungs_solver::{Equations, Stop};

use super::budget::{OfflineBudget, OfflineStop};
use crate::discretisation::Mesh;
use crate::error::Error;
use crate::inputs::{Arrays, GridInputs, InputSampler, RandomDraw, SampleValues, Scratch};
use crate::model::{DiscreteProblem, DiscreteState, TermCost};
use crate::physics::{SolvePurpose, Stepping};
use crate::problem::Problem;

/// Whether a sample holds more than its scalars, so that the online phase sees only a part of it.
pub(super) fn has_random_field(problem: &Problem) -> bool {
    problem.inputs().has_fluctuating_field()
}

/// What stays fixed throughout the offline phase: the problem, the grid, the data on it, and the noise.
pub(super) struct OfflineSetup<'a> {
    pub problem: &'a Problem,
    pub grid: Grid,
    data: Arrays,
    /// The term that keys the noise of offline samples. Its basis size is 0, which no level has, so none shares it.
    pub term: Term,
    pub seed: u64,
}

impl<'a> OfflineSetup<'a> {
    pub fn new(problem: &'a Problem, grid: Grid, seed: u64) -> Self {
        let term = Term::single(Resolution::new(&grid.cells()[..grid.dim()]).reduced(0));
        Self { problem, data: problem.inputs().data_on(&grid), grid, term, seed }
    }

    pub fn setting(&self) -> GridInputs<'_> {
        GridInputs {
            inputs: self.problem.inputs(),
            grid: &self.grid,
            data: &self.data,
            shares: None,
            conductances: None,
            mixing: None,
            has_adjoints: false,
            lanes: 1,
        }
    }

    /// Turns an error in an offline sample into the end of the phase.
    pub fn failure(&self) -> impl Fn(Error) -> OfflineStop {
        |error| OfflineStop::failed(&self.term, error)
    }
}

/// Draws and solves offline samples on the whole grid, and charges them to the budget.
pub(super) struct FullOrderSolver<'a, 'm> {
    pub setup: &'a OfflineSetup<'a>,
    pub system: DiscreteProblem,
    pub budget: &'a mut OfflineBudget<'m>,
    /// The work of a sample apart from its solver.
    sample_work: f64,
    pub draw: RandomDraw,
    sampler: InputSampler,
    noise: Noise,
    state: DiscreteState,
    scratch: Scratch,
}

impl<'a, 'm> FullOrderSolver<'a, 'm> {
    pub fn new(
        setup: &'a OfflineSetup<'a>,
        fitted: Mesh,
        budget: &'a mut OfflineBudget<'m>,
    ) -> Result<Self, OfflineStop> {
        let (problem, cells) = (setup.problem, [setup.term.fine().counts()]);
        let forecast = TermCost::forecast(problem, &cells, 1).map_err(setup.failure())?;
        budget.reserve(((forecast.cost.plan_bytes + forecast.cost.workspace_bytes) / 8.0) as usize)?;
        let system = DiscreteProblem::new(problem, fitted, 1, (SolvePurpose::Single, Stepping::Given), None)
            .map_err(setup.failure())?;
        let sampler = InputSampler::new(problem.inputs(), &cells, 1).map_err(setup.failure())?;
        budget.spend(forecast.cost.setup_work)?;
        Ok(Self {
            setup,
            budget,
            sample_work: forecast.work_beside_solvers,
            draw: sampler.workspace(),
            sampler,
            noise: Noise::new(setup.seed, &setup.term, 0),
            state: system.workspace(),
            system,
            scratch: Scratch::default(),
        })
    }

    pub fn draw(&mut self, sample: u64) -> Result<(), OfflineStop> {
        self.sampler.draw(self.noise.lane(sample as usize), 1, &mut self.draw);
        self.budget.spend(self.sample_work)
    }

    /// Hands the inputs of the latest draw to `task`.
    pub fn with_inputs<T>(
        &mut self,
        task: impl FnOnce(&DiscreteProblem, &SampleValues, &mut Scratch) -> Result<T, Error>,
    ) -> Result<T, OfflineStop> {
        let (medium, fields) = (&self.system.solver.assembler.medium, &mut self.state.steady.assembly.fields);
        let inputs = medium.realise(&self.draw, 0, fields, &mut self.scratch).map(|()| fields.sample(&self.draw));
        inputs.and_then(|inputs| task(&self.system, &inputs, &mut self.scratch)).map_err(self.setup.failure())
    }

    /// The solution and the outputs of a sample.
    pub fn solve(&mut self, sample: u64) -> Result<(Vec<f64>, Vec<f64>), OfflineStop> {
        self.draw(sample)?;
        let Self { system, draw, state, scratch, .. } = self;
        let solved = system.solve((draw, 0), None, state, scratch).and_then(|()| system.measure(draw, state, scratch));
        solved.map_err(self.setup.failure())?;
        self.budget.solved(state.steady.report.work)?;
        Ok((state.steady.u.clone(), state.outputs.values.iter().map(|values| values[0]).collect()))
    }

    /// Solves with a coefficient, laid out `[axis][cell]`, and a load, keeping the fixed values that `u` holds.
    pub fn solve_given(
        &mut self,
        coefficient: &[f64],
        load: Option<&[f64]>,
        u: &mut [f64],
        stop: Stop,
    ) -> Result<(), OfflineStop> {
        let arrays: Vec<&[f64]> = coefficient.chunks(self.setup.grid.cell_count()).collect();
        let (equations, state) = (Equations::new(&arrays).load(load), &mut self.state.steady);
        let work = self.system.solver.solve_given(equations, u, stop, state).map_err(self.setup.failure())?;
        self.budget.solved(work)
    }
}
