//! The grids of a term, solved on the same randomness.

use rungs_estimator::{Failure, FieldMoments, Noise, SimdBatch};
use rungs_mesh::{Grid, Transfer};

use super::cost::{GridParts, TermCost};
use super::discrete::{DiscreteProblem, DiscreteState, MapOutput};
use super::history::{History, Recorder};
use super::posterior::{PosteriorSampler, PosteriorWorkspace};
use super::solution::Solution;
use crate::error::Error;
use crate::inputs::{InputSampler, RandomDraw, Scratch};
use crate::lanes::{self, Lanes};
use crate::problem::Problem;

/// What is set up once for a term of a [`Hierarchy`](crate::Hierarchy), and shared by all threads.
pub struct TermPlan {
    lanes: usize,
    sampler: InputSampler,
    /// Finest first.
    systems: Vec<DiscreteProblem>,
    /// For each system that gains by a first guess, the interpolation from its [`guess_source`].
    guesses: Vec<Option<Transfer>>,
    names: Vec<String>,
    map_outputs: Vec<MapOutput>,
    /// For each of those, and each system that lacks some of the term's nodes, the interpolation to all.
    lifts: Vec<Vec<Option<Transfer>>>,
    /// For each system whose moments are kept on a coarser grid, the way there.
    pub(super) to_maps: Vec<Option<Transfer>>,
    pub(crate) term_cost: TermCost,
    /// What chooses each grid's normals, if the draws are the posterior's.
    pub(super) posterior: Option<PosteriorSampler>,
}

/// One thread's memory for a [`TermPlan`].
pub struct TermWorkspace {
    pub(crate) draw: RandomDraw,
    states: Vec<DiscreteState>,
    scratch: Scratch,
    moments: Vec<(f64, f64)>,
    lifted: Vec<f64>,
    mapped: Vec<Vec<f64>>,
    posterior: Option<PosteriorWorkspace>,
}

/// The index of the grid that is solved before the one at `place`, and is coarser along one axis of a mixed difference.
fn guess_source(place: usize) -> usize {
    place | (place + 1)
}

fn gains_by_guess(system: &DiscreteProblem) -> bool {
    system.steps().is_none() && (system.evolution.is_some() || system.solver.plan.is_iterative())
}

impl TermPlan {
    pub(crate) fn new(problem: &Problem, systems: Vec<DiscreteProblem>, lanes: usize) -> Result<Self, Error> {
        let cells: Vec<[usize; 3]> = systems.iter().map(|system| system.mesh.grid.cells()).collect();
        let cells: Vec<&[usize]> = cells.iter().map(|cells| &cells[..problem.dim()]).collect();
        let guess = |(index, system): (usize, &DiscreteProblem)| {
            let coarser = systems.get(guess_source(index)).filter(|_| gains_by_guess(system));
            coarser.map(|coarser| problem.scheme.interpolation(&coarser.mesh.grid, &system.mesh.grid))
        };
        let named = problem.outputs.iter().enumerate();
        let map_outputs: Vec<MapOutput> =
            named.filter_map(|(output, (name, _))| Some((output, name.clone(), problem.map_space(output)?))).collect();
        let lifts = map_outputs.iter().map(|(.., space)| {
            let grids: Vec<_> = systems.iter().map(|system| system.mesh.grid.clone()).collect();
            let joint = Grid::joint(&grids);
            grids.iter().map(|grid| (*grid != joint).then(|| space.scheme.interpolation(grid, &joint))).collect()
        });
        let lifts = lifts.collect();
        Ok(Self {
            lanes,
            names: problem.output_names(),
            map_outputs,
            lifts,
            to_maps: systems.iter().map(|_| None).collect(),
            sampler: InputSampler::new(problem.inputs(), &cells, lanes)?,
            guesses: systems.iter().enumerate().map(guess).collect(),
            term_cost: TermCost::new(problem, &cells, lanes, systems.iter().map(GridParts::of))?,
            systems,
            posterior: None,
        })
    }

    pub(crate) fn workspace(&self) -> TermWorkspace {
        let states = self.systems.iter().map(DiscreteProblem::workspace).collect();
        TermWorkspace {
            draw: self.sampler.workspace(),
            states,
            scratch: Scratch::default(),
            moments: Vec::new(),
            lifted: Vec::new(),
            mapped: vec![Vec::new(); self.systems.len()],
            posterior: self.posterior.as_ref().map(PosteriorSampler::workspace),
        }
    }

    /// Computes `count` samples on every grid.
    fn compute(&self, noise: Noise, count: usize, workspace: &mut TermWorkspace) -> Result<(), Error> {
        let TermWorkspace { draw, states, scratch, posterior, .. } = workspace;
        (scratch.mixture.work, scratch.work) = (0.0, 0.0);
        if let Some((sampler, chains)) = self.posterior.as_ref().zip(posterior.as_mut()) {
            return self.systems.iter().zip(states).enumerate().try_for_each(|(index, (system, state))| {
                let (normals, work) = sampler.draw(index, (noise, count), chains)?;
                self.sampler.draw_given(noise, count, Some(normals), draw);
                scratch.work += work;
                system.solve((draw, index), None, state, scratch)?;
                self.measure(system, draw, state, scratch)
            });
        }
        self.sampler.draw(noise, count, draw);
        for (index, (system, guess)) in self.systems.iter().zip(&self.guesses).enumerate().rev() {
            let (state, coarser) = states[index..].split_first_mut().expect("one state for each system");
            let coarser = coarser.get(guess_source(index) - index - 1).map(|coarser| &coarser.steady);
            system.solve((draw, index), guess.as_ref().zip(coarser), state, scratch)?;
        }
        self.systems.iter().zip(states).try_for_each(|(system, state)| self.measure(system, draw, state, scratch))
    }

    fn measure(
        &self,
        system: &DiscreteProblem,
        draw: &RandomDraw,
        state: &mut DiscreteState,
        scratch: &mut Scratch,
    ) -> Result<(), Error> {
        system.measure(draw, state, scratch)?;
        if self.map_outputs.is_empty() { Ok(()) } else { system.draw_maps(draw, state, scratch) }
    }

    /// Computes them, or gives the lane of a sample that fails.
    fn compute_batch(&self, noise: Noise, count: usize, workspace: &mut TermWorkspace) -> Result<(), Failure> {
        let first = noise.sample();
        self.compute(noise, count, workspace).map_err(|mut error| {
            // The unwanted lanes repeat the first.
            let lane = error.sample.map(|sample| sample.wrapping_sub(first)).filter(|&lane| lane < count as u64);
            error.sample = error.sample.map(|_| first.wrapping_add(lane.unwrap_or(0)));
            Failure::new(lane.unwrap_or(0) as usize, error)
        })
    }

    /// A full SIMD batch of an output that is a map, on each grid, and its work.
    pub(super) fn sample_map(
        &self,
        output: usize,
        noise: Noise,
        workspace: &mut TermWorkspace,
    ) -> Result<(Vec<Vec<f64>>, f64), Failure> {
        self.compute_batch(noise, self.lanes, workspace)?;
        let TermWorkspace { states, scratch, .. } = workspace;
        let solvers: f64 = states.iter().map(|state| state.steady.report.work).sum();
        let work =
            self.term_cost.work_beside_solvers * self.lanes as f64 + scratch.mixture.work + scratch.work + solvers;
        Ok((states.iter().map(|state| state.map(output).to_vec()).collect(), work))
    }

    /// Fills a SIMD batch with its outputs, its work, and the moments of u on each grid's map in turn.
    pub(crate) fn sample(&self, workspace: &mut TermWorkspace, batch: &mut SimdBatch) -> Result<(), Failure> {
        let (lanes, count) = (self.lanes, batch.count());
        self.compute_batch(batch.noise(), count, workspace)?;
        let TermWorkspace { states, lifted, scratch, .. } = workspace;
        batch.add_work(self.term_cost.work_beside_solvers * lanes as f64 + scratch.mixture.work + scratch.work);
        for (grid, state) in states.iter().enumerate() {
            batch.add_work(state.steady.report.work);
            for (output, values) in state.outputs.values.iter().enumerate().take(self.names.len()) {
                batch.values(grid, output).copy_from_slice(&values[..lanes]);
            }
        }
        for (&(output, _, space), lifts) in self.map_outputs.iter().zip(&self.lifts) {
            for (grid, (lift, state)) in lifts.iter().zip(states.iter()).enumerate() {
                if let Some(lift) = lift {
                    lifted.resize(space.components * lift.outputs() * lanes, 0.0);
                    for (own, lifted) in space.split(state.map(output)).zip(lifted.chunks_mut(lift.outputs() * lanes)) {
                        lift.apply(lanes, own, lifted, &mut scratch.transfer);
                    }
                }
                batch.add_vector(grid, output, if lift.is_some() { lifted } else { state.map(output) });
            }
        }
        self.add_moments(count, workspace, batch.field());
        Ok(())
    }

    fn add_moments(&self, count: usize, workspace: &mut TermWorkspace, field: &mut FieldMoments) {
        let (lanes, TermWorkspace { states, moments, mapped, scratch, .. }) = (self.lanes, workspace);
        for ((to_map, state), mapped) in self.to_maps.iter().zip(states.iter()).zip(mapped.iter_mut()) {
            let Some(to_map) = to_map else { continue };
            mapped.resize(to_map.outputs() * lanes, 0.0);
            to_map.apply(lanes, &state.steady.u, mapped, &mut scratch.transfer);
        }
        let maps =
            states.iter().zip(mapped.iter()).map(|(state, own)| if own.is_empty() { &state.steady.u } else { own });
        if lanes == 1 {
            field.add_reduced(1, maps.flatten().map(|&u| (u, 0.0)));
        } else if count < lanes {
            field.add(count, maps.flat_map(|u| u.chunks_exact(lanes)));
        } else {
            moments.clear();
            maps.for_each(|u| lanes::append_moments(lanes, u, moments));
            field.add_reduced(count as u64, moments.iter().copied());
        }
    }

    /// The random scalars of a sample.
    pub(crate) fn scalars(problem: &Problem, noise: Noise) -> Vec<Lanes> {
        let sampler = InputSampler::of_scalars(problem.inputs());
        let mut draw = sampler.workspace();
        sampler.draw(noise, 1, &mut draw);
        draw.scalars
    }

    /// A workspace in which, if it `records`, the finest grid keeps its way through time.
    fn recording_workspace(&self, records: bool) -> TermWorkspace {
        let (mut workspace, steps) = (self.workspace(), self.systems[0].steps().filter(|_| records));
        let unknowns = workspace.states[0].steady.u.len() / self.lanes;
        workspace.states[0].recorder = steps.map(|steps| Recorder::new(steps, self.names.len(), unknowns));
        workspace
    }

    /// The history of so many samples from `noise` on, on the finest grid, if the problem is transient.
    pub(super) fn history(&self, noise: Noise, samples: usize) -> Result<Option<History>, Error> {
        let mut workspace = self.recording_workspace(true);
        (0..samples)
            .step_by(self.lanes)
            .try_for_each(|first| self.compute(noise.lane(first), self.lanes, &mut workspace))?;
        Ok(self.systems[0].history(&mut workspace.states[0], &self.names))
    }

    /// One sample's solution on each grid.
    pub(crate) fn solve(self, noise: Noise) -> Result<Vec<Solution>, Error> {
        let mut workspace = self.recording_workspace(self.lanes == 1);
        self.compute(noise, 1, &mut workspace)
            .map_err(|error| Error { sample: error.sample.map(|_| noise.sample()), ..error })?;
        let solved = self.systems.into_iter().zip(workspace.states);
        Ok(solved.map(|(system, state)| system.into_solution(state, (&self.names, &self.map_outputs))).collect())
    }
}
