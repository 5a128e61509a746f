//! A problem on one grid, from a draw to the outputs.

use rungs_mesh::Transfer;

use super::history::{History, Recorder};
use super::map::Map;
use super::matching::Matching;
use super::solution::Solution;
use crate::discretisation::{Discretisation, Mesh, Scheme};
use crate::error::Error;
use crate::inputs::{Arrays, InputSlopes, Mixing, RandomDraw, SampleValues, Scratch};
use crate::lanes::{self, Lanes};
use crate::outputs::{DiscreteOutputs, MapKind, MapSpace, OutputValues, SolvedBatch};
use crate::physics::{
    AdjointWorkspace, Assembler, Evolution, Flows, ImplicitWorkspace, Moment, Seeds, SolveGoal, SolvePurpose,
    SolveReport, Solved, SolvedSystem, Stage, SteadySolver, SteadyWorkspace, Stepping,
};
use crate::problem::Problem;

/// The equation and the outputs of a problem, set up on one grid.
pub(crate) struct DiscreteProblem {
    pub scheme: &'static dyn Scheme,
    pub mesh: Mesh,
    pub solver: SteadySolver,
    /// Absent if a sample takes one linear solve.
    pub evolution: Option<Evolution>,
    pub outputs: DiscreteOutputs,
    /// How many of them are shown.
    shown: usize,
    /// When each is taken, if the problem is transient.
    moments: Option<Vec<Moment>>,
    /// If one uses the gradient, the position of that among the arrays on the cells.
    gradient: Option<usize>,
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
    implicit: ImplicitWorkspace,
    adjoint: (Seeds, AdjointWorkspace),
    /// Absent unless the way through time is to be shown.
    pub(super) recorder: Option<Recorder>,
    component: Vec<f64>,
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
        (purpose, stepping): (SolvePurpose, Stepping),
        mixing: Option<Mixing>,
    ) -> Result<Self, Error> {
        Self::with_scheme(
            problem,
            (problem.scheme, SolveGoal { stepping, ..problem.goal(purpose) }),
            mesh,
            lanes,
            mixing,
        )
    }

    pub fn with_scheme(
        problem @ Problem { equation, outputs, .. }: &Problem,
        (scheme, goal): (&'static dyn Scheme, SolveGoal),
        mesh: Mesh,
        lanes: usize,
        mixing: Option<Mixing>,
    ) -> Result<Self, Error> {
        let mut setting = Discretisation::new(scheme, &equation.inputs, mesh, lanes);
        (setting.mixing, setting.has_adjoints) = (mixing, problem.has_adjoints());
        // Compiling formulas takes passing memory, so it comes before the solver takes its own.
        let assembler = Assembler::new(&mut setting, equation, goal.purpose)?;
        let outputs = DiscreteOutputs::new(outputs, &setting, equation, &assembler.contributions)?;
        let readings = outputs.readings(&assembler.contributions);
        let solver = SteadySolver::new(&setting, equation, assembler, goal, readings)?;
        let evolution =
            equation.is_evolving().then(|| Evolution::new(&setting, equation, &solver, goal.stepping)).transpose()?;
        let moments = problem.is_transient().then(|| problem.moments.clone());
        let gradient = problem.uses_gradient().then_some(equation.inputs.fields.len());
        Ok(Self {
            scheme,
            mesh: setting.mesh,
            solver,
            evolution,
            outputs,
            shown: problem.shown,
            moments,
            gradient,
            twin: None,
            matching: None,
            lanes,
        })
    }

    pub fn workspace(&self) -> DiscreteState {
        let twin = self.twin.as_ref().map(|(twin, _)| Box::new(twin.workspace()));
        DiscreteState {
            steady: self.solver.workspace(),
            outputs: OutputValues::default(),
            twin,
            departures: Vec::new(),
            implicit: ImplicitWorkspace::default(),
            adjoint: Default::default(),
            recorder: None,
            component: Vec::new(),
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
        self.solve_with((draw, grid), coarser, state, scratch, &mut |_| {})?;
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

    /// The same by its own scheme alone. `inspect` sees the flows of the last solve.
    pub fn solve_with(
        &self,
        (draw, grid): (&RandomDraw, usize),
        coarser: Option<(&Transfer, &SteadyWorkspace)>,
        DiscreteState { steady, outputs, implicit, recorder, component, .. }: &mut DiscreteState,
        scratch: &mut Scratch,
        inspect: &mut dyn FnMut(&Flows),
    ) -> Result<(), Error> {
        let Some(evolution) = &self.evolution else {
            return self.solver.solve((draw, grid), coarser, steady, scratch, &mut |flows| {
                self.outputs.take_flows(flows, outputs);
                inspect(flows);
            });
        };
        self.outputs.clear(outputs);
        let mut visit = |stage: &Stage, state: &mut SteadyWorkspace, balance: &[f64], scratch: &mut Scratch| {
            let (moments, end) = (self.moments.as_deref().unwrap_or_default(), stage.step[1]);
            let [kept, frame] = recorder.as_mut().map_or([None; 2], |recorder| recorder.reach(stage));
            if kept.or(frame).is_none() && moments.iter().all(|&moment| stage.weight(moment) == 0.0) {
                return Ok(());
            }
            self.solver.assembler.network.iter().for_each(|network| network.complete(self.lanes, &mut state.u));
            self.find_gradient(state, component);
            let (sample, flows) =
                (&state.assembly.sample(draw), self.solver.assembler.flows(&state.assembly, &state.u, balance));
            let present = (&flows, &self.solved(state, sample));
            for (output, moment) in moments.iter().enumerate() {
                if stage.weight(*moment) != 0.0 {
                    self.outputs.accumulate((output, stage.weight(*moment)), present, outputs, scratch)?;
                }
                if let Some((recorder, position)) = recorder.as_mut().zip(kept).filter(|_| output < self.shown)
                    && let Ok(Some(value)) = self.outputs.present_value(output, present, outputs, scratch)
                {
                    let value = if moment.is_cumulative { &outputs.values[output] } else { &value };
                    recorder.keep_value((position, end), output, value, self.lanes);
                }
            }
            recorder
                .iter_mut()
                .zip(frame)
                .for_each(|(it, position)| it.keep_frame((position, end), &state.u, self.lanes));
            Ok(())
        };
        evolution.solve((&self.solver, draw, grid), coarser, (steady, implicit), scratch, &mut visit)?;
        let flows = self.solver.assembler.flows(&steady.assembly, &steady.u, &implicit.balance);
        if self.moments.is_none() {
            self.outputs.take_flows(&flows, outputs);
        }
        inspect(&flows);
        Ok(())
    }

    pub(super) fn system<'a>(&'a self, state: &'a SteadyWorkspace) -> SolvedSystem<'a> {
        SolvedSystem {
            scheme: self.scheme,
            grid: &self.mesh.grid,
            assembler: &self.solver.assembler,
            assembly: &state.assembly,
        }
    }

    fn solved<'a>(&'a self, state: &'a SteadyWorkspace, sample: &'a SampleValues) -> SolvedBatch<'a> {
        SolvedBatch { lanes: self.lanes, u: &state.u, sample, earlier: &[], system: Some(self.system(state)) }
    }

    /// Puts the gradient after the fields, if an output uses it.
    fn find_gradient(&self, state: &mut SteadyWorkspace, component: &mut Vec<f64>) {
        for (axis, position) in (0..self.mesh.grid.dim()).filter_map(|axis| Some((axis, self.gradient? + axis))) {
            self.system(state).gradient(axis, &state.u, component);
            std::mem::swap(state.assembly.fields.array(position), component);
        }
    }

    /// The time steps of a sample, if it has any.
    pub fn steps(&self) -> Option<usize> {
        self.evolution.as_ref()?.time.as_ref().map(|(timeline, stepping)| timeline.steps(*stepping))
    }

    /// The history that a state has recorded, of outputs with these names.
    pub(super) fn history(&self, state: &mut DiscreteState, names: &[String]) -> Option<History> {
        let space = MapSpace::new(MapKind::Solution, self.scheme, self.mesh.grid.dim());
        state.recorder.take().map(|recorder| recorder.finish(names.iter().cloned(), space, &self.mesh.grid))
    }

    /// Computes the other outputs of a solved batch.
    pub fn measure(&self, draw: &RandomDraw, state: &mut DiscreteState, scratch: &mut Scratch) -> Result<(), Error> {
        state.steady.add_offset();
        self.find_gradient(&mut state.steady, &mut state.component);
        let sample = &state.steady.assembly.sample(draw);
        let solved = self.solved(&state.steady, sample);
        self.outputs.take_the_rest((solved, self.moments.is_some()), &mut state.outputs, scratch)?;
        if let Some(matching) = &self.matching {
            let coefficient = self.solver.assembler.medium.coefficient.values(&state.steady.assembly.coefficient);
            matching.departures(self.lanes, coefficient, &mut state.departures);
            let change = |output, value: &mut _| matching.apply(self.lanes, &state.departures, output, value);
            self.outputs.revise(solved, &mut state.outputs, scratch, change);
        }
        Ok(())
    }

    /// In a measured batch of a steady problem: the slopes of the outputs' sum, with some `weights`, by the draw.
    ///
    /// With them come the solver's work, and the passes over the terms.
    pub fn pull_back<'s>(
        &self,
        (draw, weights): (&RandomDraw, &mut [Lanes]),
        DiscreteState { steady, outputs, adjoint: (seeds, own), .. }: &'s mut DiscreteState,
        scratch: &mut Scratch,
    ) -> Result<(&'s InputSlopes, (f64, usize)), Error> {
        let SteadyWorkspace { assembly, u, solver, .. } = steady;
        let (sample, assembler) = (assembly.sample(draw), &self.solver.assembler);
        let system = SolvedSystem { scheme: self.scheme, grid: &self.mesh.grid, assembler, assembly };
        let batch = SolvedBatch { lanes: self.lanes, u, sample: &sample, earlier: &[], system: Some(system) };
        self.outputs.pull_back(batch, (&outputs.values, weights), seeds, scratch);
        let solved = Solved { system, sample, u, is_nonlinear: self.evolution.is_some() };
        let cost = self.solver.pull_back((&solved, seeds), (solver, own), scratch)?;
        assembler.medium.pull_back(draw, &mut own.slopes.inputs, scratch);
        Ok((&own.slopes.inputs, cost))
    }

    /// Computes the maps of a measured batch.
    pub fn draw_maps(&self, draw: &RandomDraw, state: &mut DiscreteState, scratch: &mut Scratch) -> Result<(), Error> {
        // Those of a transient problem were drawn on the way.
        if self.moments.is_some() {
            return Ok(());
        }
        self.outputs.draw_maps(
            self.solved(&state.steady, &state.steady.assembly.sample(draw)),
            &mut state.outputs,
            scratch,
        )
    }

    /// The measured sample in lane 0. The value of an output that is a map is its root mean square.
    pub(super) fn into_solution(
        self,
        mut state: DiscreteState,
        (names, map_outputs): (&[String], &[MapOutput]),
    ) -> Solution {
        let (history, system) = (self.history(&mut state, names), self.system(&state.steady));
        let first =
            |arrays: Arrays| Vec::from_iter(arrays.into_iter().map(|values| lanes::first_lane(self.lanes, values)));
        let conductances = self.solver.assembler.network.as_ref().map(|_| first(system.conductances().clone()));
        // The scheme cannot find these fluxes from the coefficient that is shown.
        let shown = (!system.is_plain()).then(|| {
            let mut fluxes = vec![Vec::new(); self.mesh.grid.dim()];
            fluxes.iter_mut().enumerate().for_each(|(axis, into)| system.fluxes(axis, &state.steady.u, into));
            (system.true_coefficient(), first(fluxes))
        });
        let (shown, fluxes) = shown.unzip();
        let Self { scheme, mesh: Mesh { grid, outline, .. }, solver, lanes, .. } = self;
        let (active, mut maps) = (outline.map(|outline| outline.active), Vec::new());
        let mut outputs: Vec<f64> = state.outputs.values[..names.len()].iter().map(|values| values[0]).collect();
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
        let coefficient =
            shown.unwrap_or_else(|| solver.assembler.medium.coefficient.into_values(steady.assembly.coefficient));
        let coefficient: Vec<_> = coefficient.into_iter().map(|values| lanes::first_lane(lanes, values)).collect();
        let face_flows = solver.assembler.network.zip(conductances).map(|(network, own)| network.face_flows(&own, &u));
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
            fluxes,
            history,
            unknowns,
        }
    }
}
