//! The problem on the whole grid, as the offline phase uses it: one sample at a time.

use rungs_estimator::{Noise, Resolution, Term};
use rungs_mesh::Grid;
use rungs_solver::Stop;

use super::meter::{Halt, Meter};
use crate::cost::Budget;
use crate::draw::{Draw, Sampler};
use crate::error::Error;
use crate::evaluator::{Arrays, Inputs, Scratch, Setting};
use crate::grids::FittedGrid;
use crate::problem::Problem;
use crate::system::{Purpose, State, System};

/// The problem and its grid, which never change.
pub(super) struct Ground<'a> {
    pub problem: &'a Problem,
    pub grid: Grid,
    data: Arrays,
    /// The name of the offline samples. No run has a basis of size 0, so none shares their noise.
    pub term: Term,
    pub seed: u64,
}

impl<'a> Ground<'a> {
    pub fn new(problem: &'a Problem, grid: Grid, seed: u64) -> Self {
        let term = Term::single(Resolution::new(&grid.cells()[..grid.dim()]).reduced(0));
        Self { problem, data: problem.data.iter().map(|array| array.on(&grid)).collect(), grid, term, seed }
    }

    pub fn setting(&self) -> Setting<'_> {
        Setting { problem: self.problem, grid: &self.grid, data: &self.data, outline: None, lanes: 1 }
    }

    pub fn halt(&self) -> impl Fn(Error) -> Halt {
        |error| Halt::failed(&self.term, error)
    }
}

pub(super) struct Full<'a, 'm> {
    pub ground: &'a Ground<'a>,
    pub system: System,
    pub meter: &'a mut Meter<'m>,
    /// The work of a sample apart from its solver.
    pub sample_work: f64,
    pub draw: Draw,
    sampler: Sampler,
    noise: Noise,
    state: State,
    scratch: Scratch,
}

impl<'a, 'm> Full<'a, 'm> {
    pub fn new(ground: &'a Ground<'a>, fitted: FittedGrid, meter: &'a mut Meter<'m>) -> Result<Self, Halt> {
        let (problem, cells) = (ground.problem, [ground.term.fine().counts()]);
        let budget = Budget::forecast(problem, &cells, 1).map_err(ground.halt())?;
        meter.reserve(((budget.cost.plan_bytes + budget.cost.workspace_bytes) / 8.0) as usize)?;
        let system = System::new(problem, fitted, 1, Purpose::Single).map_err(ground.halt())?;
        let sampler = Sampler::new(problem, &cells, 1).map_err(ground.halt())?;
        meter.spend(budget.cost.setup_work)?;
        Ok(Self {
            ground,
            meter,
            sample_work: budget.work_beside_solvers,
            draw: sampler.workspace(),
            sampler,
            noise: Noise::new(ground.seed, &ground.term, 0),
            state: system.workspace(),
            system,
            scratch: Scratch::default(),
        })
    }

    pub fn draw(&mut self, sample: u64) -> Result<(), Halt> {
        self.sampler.draw(self.noise.lane(sample as usize), 1, &mut self.draw);
        self.meter.spend(self.sample_work)
    }

    /// Hands the inputs of the latest draw to `task`.
    pub fn with_inputs<T>(
        &mut self,
        task: impl FnOnce(&System, &Inputs, &mut Scratch) -> Result<T, Error>,
    ) -> Result<T, Halt> {
        let inputs = self.system.inputs(&self.draw, &mut self.state, &mut self.scratch);
        inputs.and_then(|inputs| task(&self.system, &inputs, &mut self.scratch)).map_err(self.ground.halt())
    }

    /// The solution and the outputs of a sample.
    pub fn solve(&mut self, sample: u64) -> Result<(Vec<f64>, Vec<f64>), Halt> {
        self.draw(sample)?;
        let Self { system, draw, state, scratch, .. } = self;
        let solved = system.solve((draw, 0), None, state, scratch).and_then(|()| system.measure(draw, state, scratch));
        solved.map_err(self.ground.halt())?;
        self.meter.solved(state.report.work)?;
        Ok((state.u.clone(), state.outputs.values.iter().map(|values| values[0]).collect()))
    }

    /// Solves with a coefficient, laid out `[axis][cell]`, and a load, keeping the fixed values that `u` holds.
    pub fn solve_given(
        &mut self,
        coefficient: &[f64],
        load: Option<&[f64]>,
        u: &mut [f64],
        stop: Stop,
    ) -> Result<(), Halt> {
        let arrays: Vec<&[f64]> = coefficient.chunks(self.ground.grid.cell_count()).collect();
        let work = self.system.solve_given((&arrays, load), u, stop, &mut self.state).map_err(self.ground.halt())?;
        self.meter.solved(work)
    }
}
