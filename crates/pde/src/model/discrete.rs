//! A problem on one grid, from a draw to the outputs.

use rungs_mesh::Transfer;

use super::map::Map;
use super::matching::Matching;
use super::solution::Solution;
use crate::discretisation::{Discretisation, Mesh, Scheme};
use crate::error::Error;
use crate::inputs::{Mixing, RandomDraw, Scratch};
use crate::lanes;
use crate::outputs::{DiscreteOutputs, MapSpace, OutputValues, SolvedBatch};
use crate::physics::{Assembler, Flows, SolveGoal, SolvePurpose, SolveReport, SteadySolver, SteadyWorkspace};
use crate::problem::Problem;

/// The equation and the outputs of a problem, set up on one grid.
pub(crate) struct DiscreteProblem {
    pub scheme: &'static dyn Scheme,
    pub mesh: Mesh,
    pub solver: SteadySolver,
    pub outputs: DiscreteOutputs,
    /// The same grid by the other scheme, and which outputs are the geometric mean of both.
    pub twin: Option<(Box<DiscreteProblem>, Vec<bool>)>,
    pub matching: Option<Matching>,
    lanes: usize,
}

/// One thread's solution and outputs of a SIMD batch on one grid.
pub(crate) struct DiscreteState {
    pub steady: SteadyWorkspace,
    pub outputs: OutputValues,
    twin: Option<Box<DiscreteState>>,
    departures: Vec<f32>,
}

/// An output that is a map: its index, its name and its space.
pub(super) type MapOutput = (usize, String, MapSpace);

impl DiscreteState {
    /// An output that is a map, once the maps are drawn: `[component][unknown][lane]`.
    pub(super) fn map(&self, output: usize) -> &[f64] {
        self.outputs.maps[output].first().unwrap_or(&self.steady.u)
    }
}

impl DiscreteProblem {
    pub fn new(
        problem: &Problem,
        mesh: Mesh,
        lanes: usize,
        purpose: SolvePurpose,
        mixing: Option<Mixing>,
    ) -> Result<Self, Error> {
        Self::with_scheme(problem, (problem.scheme, problem.goal(purpose)), mesh, lanes, mixing)
    }

    pub fn with_scheme(
        Problem { equation, outputs, .. }: &Problem,
        (scheme, goal): (&'static dyn Scheme, SolveGoal),
        mesh: Mesh,
        lanes: usize,
        mixing: Option<Mixing>,
    ) -> Result<Self, Error> {
        let mut setting = Discretisation::new(scheme, &equation.inputs, mesh, lanes);
        setting.mixing = mixing;
        // Compiling formulas takes passing memory, so it comes before the solver takes its own.
        let assembler = Assembler::new(&mut setting, equation, goal.purpose)?;
        let outputs = DiscreteOutputs::new(outputs, &setting, equation, &assembler.contributions)?;
        let readings = outputs.readings(&assembler.contributions);
        let solver = SteadySolver::new(&setting, equation, assembler, goal, readings)?;
        Ok(Self { scheme, mesh: setting.mesh, solver, outputs, twin: None, matching: None, lanes })
    }

    pub fn workspace(&self) -> DiscreteState {
        let twin = self.twin.as_ref().map(|(twin, _)| Box::new(twin.workspace()));
        DiscreteState {
            steady: self.solver.workspace(),
            outputs: OutputValues::default(),
            twin,
            departures: Vec::new(),
        }
    }

    /// Solves on the `grid`-th grid of the draw, starting from a coarser solution if there is one, and takes the flows.
    pub fn solve(
        &self,
        (draw, grid): (&RandomDraw, usize),
        coarser: Option<(&Transfer, &SteadyWorkspace)>,
        state: &mut DiscreteState,
        scratch: &mut Scratch,
    ) -> Result<(), Error> {
        let mut take_flows = |flows: &Flows| self.outputs.take_flows(flows, &mut state.outputs);
        self.solver.solve((draw, grid), coarser, &mut state.steady, scratch, &mut take_flows)?;
        let Some(((twin, paired), other)) = self.twin.as_ref().zip(state.twin.as_mut()) else { return Ok(()) };
        twin.solve((draw, grid), None, other, scratch)?;
        state.steady.report.work += other.steady.report.work;
        for ((own, others), _) in
            state.outputs.values.iter_mut().zip(&other.outputs.values).zip(paired).filter(|it| *it.1)
        {
            *own = std::array::from_fn(|lane| (own[lane].abs().sqrt() * others[lane].abs().sqrt()).copysign(own[lane]));
        }
        Ok(())
    }

    /// Computes the other outputs of a solved batch.
    pub fn measure(&self, draw: &RandomDraw, state: &mut DiscreteState, scratch: &mut Scratch) -> Result<(), Error> {
        state.steady.add_offset();
        let sample = &state.steady.assembly.fields.sample(draw);
        let solved = SolvedBatch { lanes: self.lanes, u: &state.steady.u, sample, earlier: &[] };
        self.outputs.take_the_rest(solved, &mut state.outputs, scratch)?;
        if let Some(matching) = &self.matching {
            let coefficient = self.solver.assembler.medium.coefficient.values(&state.steady.assembly.coefficient);
            matching.departures(self.lanes, coefficient, &mut state.departures);
            let change = |output, value: &mut _| matching.apply(self.lanes, &state.departures, output, value);
            self.outputs.revise(solved, &mut state.outputs, scratch, change);
        }
        Ok(())
    }

    /// Computes the maps of a measured batch.
    pub fn draw_maps(&self, draw: &RandomDraw, state: &mut DiscreteState, scratch: &mut Scratch) -> Result<(), Error> {
        let sample = &state.steady.assembly.fields.sample(draw);
        let solved = SolvedBatch { lanes: self.lanes, u: &state.steady.u, sample, earlier: &[] };
        let coefficient = self.solver.assembler.medium.coefficient.values(&state.steady.assembly.coefficient);
        self.outputs.draw_maps(solved, coefficient, &mut state.outputs, scratch)
    }

    /// The measured sample in lane 0. The value of an output that is a map is its root mean square.
    pub(super) fn into_solution(self, state: DiscreteState, map_outputs: &[MapOutput]) -> Solution {
        let Self { scheme, mesh: Mesh { grid, outline, .. }, solver, lanes, .. } = self;
        let (active, mut maps) = (outline.map(|outline| outline.active), Vec::new());
        let mut outputs: Vec<f64> = state.outputs.values.iter().map(|values| values[0]).collect();
        for &(output, ref name, space) in map_outputs {
            let shares: Option<Vec<f64>> =
                active.as_ref().map(|active| active.iter().map(|&on| f64::from(on)).collect());
            let values: Vec<f64> = state.map(output).iter().copied().step_by(lanes).collect();
            outputs[output] =
                space.mean_product((&grid, &values), (&grid, &values), shares.as_deref().map(|of| (&grid, of))).sqrt();
            maps.push((name.clone(), Map { space, grid: grid.clone(), values }));
        }
        let steady = state.steady;
        let u = lanes::first_lane(lanes, steady.u);
        let coefficient = solver.assembler.medium.coefficient.into_values(steady.assembly.coefficient);
        let coefficient: Vec<_> = coefficient.into_iter().map(|values| lanes::first_lane(lanes, values)).collect();
        let face_flows = solver.assembler.network.map(|network| network.face_flows(&coefficient, &u));
        let (in_cells, u, unknowns) = (scheme.in_cells(&grid, &u), scheme.at_nodes(&grid, u.clone()), u);
        let SolveReport { solver, iterations, residual, .. } = steady.report;
        Solution {
            scheme,
            grid,
            active,
            outputs,
            maps,
            solver,
            iterations,
            residual,
            u,
            coefficient,
            in_cells,
            face_flows,
            unknowns,
        }
    }
}
