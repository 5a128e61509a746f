//! The grids of a term, solved on the same randomness.

use rungs_estimator::{Failure, FieldMoments, Noise, Pack};
use rungs_mesh::{Grid, Transfer};

use crate::cost::Budget;
use crate::draw::{Draw, Sampler};
use crate::error::Error;
use crate::evaluator::Scratch;
use crate::grids::FittedGrid;
use crate::lanes;
use crate::outputs::{mean_product, mean_product_within};
use crate::problem::Problem;
use crate::solution::Solution;
use crate::stopwatch::{Stage, Stopwatch};
use crate::system::{Purpose, State, System};

/// What is set up once for a term of a [`Hierarchy`](crate::Hierarchy), and shared by all threads.
pub struct TermPlan {
    lanes: usize,
    sampler: Sampler,
    /// Finest first.
    systems: Vec<System>,
    /// For each system that gains by a first guess, the interpolation from its [`guide`].
    guesses: Vec<Option<Transfer>>,
    /// The outputs that are the solution itself.
    field_outputs: Vec<usize>,
    /// If there are any: for each system that lacks some of the term's nodes, the interpolation to all.
    lifts: Vec<Option<Transfer>>,
    pub(crate) budget: Budget,
}

/// One thread's memory for a [`TermPlan`].
pub struct TermWorkspace {
    pub(crate) draw: Draw,
    states: Vec<State>,
    scratch: Scratch,
    moments: Vec<(f64, f64)>,
    lifted: Vec<f64>,
}

/// The place of the grid that is solved before the one at `place`, and is coarser along one axis of a mixed difference.
fn guide(place: usize) -> usize {
    place | (place + 1)
}

impl TermPlan {
    pub(crate) fn new(
        problem: &Problem,
        grids: Vec<FittedGrid>,
        lanes: usize,
        purpose: Purpose,
    ) -> Result<Self, Error> {
        let systems = grids.into_iter().map(|grid| System::new(problem, grid, lanes, purpose));
        let systems: Vec<System> = systems.collect::<Result<_, _>>()?;
        let cells: Vec<[usize; 3]> = systems.iter().map(|system| system.grid.cells()).collect();
        let cells: Vec<&[usize]> = cells.iter().map(|cells| &cells[..problem.dim()]).collect();
        let guess = |(index, system): (usize, &System)| {
            let coarser = systems.get(guide(index)).filter(|_| system.solver.is_iterative());
            coarser.map(|coarser| Transfer::interpolation(&coarser.grid, &system.grid))
        };
        let (field_outputs, mut lifts) = (problem.field_outputs(), Vec::new());
        if !field_outputs.is_empty() {
            let grids: Vec<_> = systems.iter().map(|system| system.grid.clone()).collect();
            let joint = Grid::joint(&grids);
            lifts.extend(grids.iter().map(|grid| (*grid != joint).then(|| Transfer::interpolation(grid, &joint))));
        }
        Ok(Self {
            lanes,
            field_outputs,
            lifts,
            sampler: Sampler::new(problem, &cells, lanes)?,
            guesses: systems.iter().enumerate().map(guess).collect(),
            budget: Budget::new(problem, &cells, lanes, systems.iter().map(|system| system.solver.cost()))?,
            systems,
        })
    }

    pub(crate) fn workspace(&self) -> TermWorkspace {
        let states = self.systems.iter().map(System::workspace).collect();
        TermWorkspace {
            draw: self.sampler.workspace(),
            states,
            scratch: Scratch::default(),
            moments: Vec::new(),
            lifted: Vec::new(),
        }
    }

    /// Computes `count` samples on every grid.
    fn compute(&self, noise: Noise, count: usize, workspace: &mut TermWorkspace) -> Result<(), Error> {
        let TermWorkspace { draw, states, scratch, .. } = workspace;
        self.sampler.draw_timed(noise, count, draw, &mut scratch.stopwatch);
        for (index, (system, guess)) in self.systems.iter().zip(&self.guesses).enumerate().rev() {
            let (state, coarser) = states[index..].split_first_mut().expect("one state for each system");
            system.solve((draw, index), guess.as_ref().zip(coarser.get(guide(index) - index - 1)), state, scratch)?;
        }
        self.systems.iter().zip(states).try_for_each(|(system, state)| system.measure(draw, state, scratch))
    }

    /// Fills a pack with its outputs, its work, and the moments of u at the nodes of each grid in turn.
    pub(crate) fn sample(&self, workspace: &mut TermWorkspace, pack: &mut Pack) -> Result<(), Failure> {
        let (lanes, count, first) = (self.lanes, pack.count(), pack.first_sample());
        self.compute(pack.noise(), count, workspace).map_err(|mut error| {
            // The unwanted lanes repeat the first.
            let lane = error.sample.map(|sample| sample.wrapping_sub(first)).filter(|&lane| lane < count as u64);
            error.sample = error.sample.map(|_| first.wrapping_add(lane.unwrap_or(0)));
            Failure::new(lane.unwrap_or(0) as usize, error)
        })?;
        let TermWorkspace { states, lifted, scratch, .. } = workspace;
        pack.add_work(self.budget.work_beside_solvers * lanes as f64);
        for (grid, state) in states.iter().enumerate() {
            pack.add_work(state.report.work);
            for (output, values) in state.outputs.values.iter().enumerate() {
                pack.values(grid, output).copy_from_slice(&values[..lanes]);
            }
        }
        for (grid, (lift, state)) in self.lifts.iter().zip(states.iter()).enumerate() {
            if let Some(lift) = lift {
                lifted.resize(lift.outputs() * lanes, 0.0);
                lift.apply(lanes, &state.u, lifted, &mut scratch.transfer);
            }
            let u = if lift.is_some() { &*lifted } else { &state.u };
            self.field_outputs.iter().for_each(|&output| pack.add_vector(grid, output, u));
        }
        self.add_moments(count, workspace, pack.field());
        Ok(())
    }

    fn add_moments(&self, count: usize, workspace: &mut TermWorkspace, field: &mut FieldMoments) {
        let (lanes, TermWorkspace { states, moments, .. }) = (self.lanes, workspace);
        if lanes == 1 {
            field.add_reduced(1, states.iter().flat_map(|state| &state.u).map(|&u| (u, 0.0)));
        } else if count < lanes {
            field.add(count, states.iter().flat_map(|state| state.u.chunks_exact(lanes)));
        } else {
            moments.clear();
            states.iter().for_each(|state| lanes::append_moments(lanes, &state.u, moments));
            field.add_reduced(count as u64, moments.iter().copied());
        }
    }

    /// One sample's solution on each grid.
    pub(crate) fn solve(self, noise: Noise) -> Result<Vec<Solution>, Error> {
        let mut workspace = self.workspace();
        self.compute(noise, 1, &mut workspace)
            .map_err(|error| Error { sample: error.sample.map(|_| noise.sample()), ..error })?;
        let solutions = self.systems.into_iter().zip(workspace.states).map(|(system, state)| {
            let mut solution = system.into_solution(state);
            let u = (&solution.grid, &solution.u[..]);
            for &output in &self.field_outputs {
                let shares =
                    solution.active.as_ref().map(|active| active.iter().map(|&on| f64::from(on)).collect::<Vec<_>>());
                let square =
                    shares.map_or_else(|| mean_product(u, u), |shares| mean_product_within(u, u, (u.0, &shares)));
                solution.outputs[output] = square.sqrt();
            }
            solution
        });
        Ok(solutions.collect())
    }
}

/// Samples a term as a run would, and times each [`Stage`].
pub struct Timer {
    plan: TermPlan,
    workspace: TermWorkspace,
    noise: Noise,
    field: FieldMoments,
}

impl Timer {
    pub(crate) fn new(plan: TermPlan, noise: Noise) -> Self {
        Self { workspace: plan.workspace(), plan, noise, field: FieldMoments::default() }
    }

    /// Computes the next pack, and gives the seconds of each stage for one of its samples.
    pub fn time_pack(&mut self) -> Result<[f64; Stage::ALL.len()], Error> {
        let (lanes, Self { plan, workspace, noise, field }) = (self.plan.lanes, self);
        workspace.scratch.stopwatch = Stopwatch::started();
        plan.compute(std::mem::replace(noise, noise.lane(lanes)), lanes, workspace)?;
        plan.add_moments(lanes, workspace, field);
        workspace.scratch.stopwatch.lap(Stage::Outputs);
        Ok(workspace.scratch.stopwatch.seconds.map(|seconds| seconds / lanes as f64))
    }

    /// The normals that a sample's fields take, and the multiply-adds that make fields of them.
    pub fn field_counts(&self) -> (usize, f64) {
        let costs = || self.plan.sampler.field_costs();
        (costs().map(|cost| cost.normals).sum(), costs().map(|cost| cost.multiply_adds).sum())
    }
}
