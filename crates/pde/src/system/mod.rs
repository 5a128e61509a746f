//! The discrete problem on one grid, from a draw to the outputs.

mod bore;
mod layout;
mod links;
mod load;
mod medium;
mod outline;
mod parts;
mod screen;
mod stopping;
mod streams;
mod values;

use rungs_mesh::{Grid, Transfer};
use rungs_solver::{Domain, Equations, Stop};

pub(crate) use self::outline::{Outline, carry_active, extend_outwards};
pub(crate) use self::stopping::Purpose;
pub(crate) use self::streams::{StreamBuffers, Streams};
pub(crate) use self::values::FixedValues;

use self::layout::Layout;
use self::load::{Load, LoadBuffers};
use self::medium::{Fields, Medium, typical_coefficient};
use self::values::Boundaries;
use crate::draw::Draw;
use crate::error::{Error, ErrorKind, Site};
use crate::evaluator::{Arrays, Scratch, Setting};
use crate::grids::FittedGrid;
use crate::lanes::{self, Lanes};
use crate::linear::LinearSystem;
use crate::outputs::{Flows, OutputBuffers, Outputs};
use crate::problem::Problem;
use crate::solution::Solution;
use crate::stopwatch::Stage;

/// All that is set up once for a grid.
pub(crate) struct System {
    pub grid: Grid,
    lanes: usize,
    medium: Medium,
    load: Load,
    values: FixedValues,
    streams: Streams,
    outline: Option<Outline>,
    outputs: Outputs,
    pub solver: rungs_solver::Plan,
    stop: Stop,
}

/// One pack of samples on a grid.
pub(crate) struct State {
    fields: Fields,
    coefficient: Arrays,
    load: LoadBuffers,
    boundaries: Boundaries,
    streams: StreamBuffers,
    solver: rungs_solver::Workspace,
    /// The solution: less the boundaries' offset after [`System::solve`], and whole after [`System::measure`].
    pub u: Vec<f64>,
    pub outputs: OutputBuffers,
    pub report: Report,
}

/// How the latest solve went.
#[derive(Default)]
pub(crate) struct Report {
    /// The work of all lanes.
    pub work: f64,
    solver: &'static str,
    /// In lane 0.
    iterations: usize,
    /// In lane 0.
    residual: f64,
}

impl System {
    pub fn new(problem: &Problem, fitted: FittedGrid, lanes: usize, purpose: Purpose) -> Result<Self, Error> {
        let grid = &fitted.grid;
        let data: Arrays = problem.data.iter().map(|array| array.on(grid)).collect();
        let setting = Setting { problem, grid, data: &data, outline: None, lanes };
        let Layout { outline, values, fixed, streams } = Layout::new(setting, &fitted, purpose)?;
        let setting = Setting { outline: outline.as_ref(), ..setting };
        // Compiling formulas takes passing memory, so it comes before the solver takes its own.
        let medium = Medium::new(setting)?;
        let load = Load::new(setting)?;
        let outputs = Outputs::new(setting, &values, fitted.kinks.as_deref())?;

        let drawn;
        let typical = match medium.coefficient.fixed() {
            Some(fixed) if lanes == 1 => fixed,
            _ => {
                drawn = typical_coefficient(setting)?;
                &drawn
            }
        };
        let typical: Vec<&[f64]> = typical.iter().map(Vec::as_slice).collect();
        let stop = stopping::rule(problem, purpose, grid, &typical);
        let fixed = not_unknown(fixed, outline.as_ref());
        let domain = Domain::new(grid, &fixed).active(outline.as_ref().map(|outline| &outline.active[..]));
        let solver = rungs_solver::Plan::new(domain.diagonal(streams.has_diagonal()), &typical, lanes, problem.solver)
            .map_err(|error| Error::new(Site::Solver, solver_fault(grid, error)))?;
        Ok(Self { grid: fitted.grid, lanes, medium, load, values, streams, outline, outputs, solver, stop })
    }

    pub fn workspace(&self) -> State {
        State {
            fields: Fields::default(),
            coefficient: Arrays::new(),
            load: LoadBuffers::default(),
            boundaries: Boundaries::default(),
            streams: StreamBuffers::default(),
            solver: self.solver.workspace(),
            u: vec![0.0; self.grid.node_count() * self.lanes],
            outputs: self.outputs.buffers(),
            report: Report::default(),
        }
    }

    /// Solves on the `grid`-th grid of the draw, starting from a coarser solution if there is one, and takes the fluxes.
    pub fn solve(
        &self,
        (draw, grid): (&Draw, usize),
        coarser: Option<(&Transfer, &State)>,
        state: &mut State,
        scratch: &mut Scratch,
    ) -> Result<(), Error> {
        self.medium.realise(draw, grid, &mut state.fields, scratch)?;
        let inputs = state.fields.inputs(draw);
        let arrays = self.medium.coefficient.evaluate(&inputs, &mut state.coefficient, scratch)?;
        let coefficient: [&[f64]; 3] = std::array::from_fn(|axis| arrays[axis.min(arrays.len() - 1)].as_slice());
        let load = self.load.assemble(&inputs, &mut state.load, scratch)?;
        let ties = self.streams.evaluate(&inputs, arrays, &mut state.streams, scratch)?;
        self.values.evaluate(&inputs, ties, &mut state.boundaries, scratch)?;
        let (diagonal, nodal) = self.streams.assemble(load.nodal(), &state.boundaries.offset, &mut state.streams);
        let equations = Equations::new(&coefficient[..arrays.len()]).diagonal(diagonal).load(nodal);
        scratch.stopwatch.lap(Stage::Formulas);

        if let Some((interpolation, coarser)) = coarser {
            interpolation.apply(self.lanes, &coarser.u, &mut state.u, &mut scratch.transfer);
            let gap: Lanes = std::array::from_fn(|i| coarser.boundaries.offset[i] - state.boundaries.offset[i]);
            lanes::shift(&mut state.u, &gap);
        } else {
            state.u.fill(0.0);
        }
        self.values.impose(&state.boundaries, &mut state.u);

        let solved = self
            .solver
            .solve(&mut state.solver, equations, &mut state.u, self.stop)
            .map_err(|error| inputs.fault(error.lane().unwrap_or(0), Site::Solver, solver_fault(&self.grid, error)))?;
        scratch.stopwatch.lap(Stage::Solve);
        let (iterations, residual) = (solved.iterations(0), solved.residual(0));
        state.report = Report { work: solved.work(), solver: solved.solver(), iterations, residual };
        let (Boundaries { corners, offset, .. }, streams) = (&state.boundaries, (&self.streams, &state.streams));
        let flows = Flows { u: &state.u, balance: solved.balance(), corners, inflows: &load.inflows, offset, streams };
        self.outputs.take_fluxes(&flows, &mut state.outputs);
        scratch.stopwatch.lap(Stage::Outputs);
        Ok(())
    }

    /// Computes the other outputs of a solved pack.
    pub fn measure(&self, draw: &Draw, state: &mut State, scratch: &mut Scratch) -> Result<(), Error> {
        lanes::shift(&mut state.u, &state.boundaries.offset);
        self.outputs.take_the_rest(&state.u, &state.fields.inputs(draw), &mut state.outputs, scratch)
    }

    /// The equations of a draw of one lane on one grid.
    pub fn into_linear(self, draw: &Draw) -> Result<LinearSystem, Error> {
        let (mut state, scratch) = (self.workspace(), &mut Scratch::default());
        self.medium.realise(draw, 0, &mut state.fields, scratch)?;
        let inputs = state.fields.inputs(draw);
        let coefficient = self.medium.coefficient.evaluate(&inputs, &mut state.coefficient, scratch)?.to_vec();
        let load = self.load.assemble(&inputs, &mut state.load, scratch)?.nodal();
        let ties = self.streams.evaluate(&inputs, &coefficient, &mut state.streams, scratch)?;
        self.values.evaluate(&inputs, ties, &mut state.boundaries, scratch)?;
        let (diagonal, load) = self.streams.assemble(load, &Lanes::default(), &mut state.streams);
        let [diagonal, load] = [diagonal, load].map(|nodal| nodal.map(<[f64]>::to_vec));
        // The boundary values are finite, so the nodes that stay NaN are the free ones.
        state.u.fill(f64::NAN);
        self.values.impose(&state.boundaries, &mut state.u);
        let fixed = not_unknown(state.u.iter().map(|value| !value.is_nan()).collect(), self.outline.as_ref());
        let values = state.u.iter().map(|value| if value.is_nan() { 0.0 } else { value + state.boundaries.offset[0] });
        let active = self.outline.map(|outline| outline.active);
        Ok(LinearSystem { grid: self.grid, active, coefficient, diagonal, load, fixed, values: values.collect() })
    }

    /// The measured sample in lane 0.
    pub fn into_solution(self, state: State) -> Solution {
        let coefficient = self.medium.coefficient.into_values(state.coefficient);
        Solution {
            grid: self.grid,
            active: self.outline.map(|outline| outline.active),
            outputs: state.outputs.values.iter().map(|values| values[0]).collect(),
            solver: state.report.solver,
            iterations: state.report.iterations,
            residual: state.report.residual,
            u: lanes::first_lane(self.lanes, state.u),
            coefficient: coefficient.into_iter().map(|values| lanes::first_lane(self.lanes, values)).collect(),
        }
    }
}

/// The fixed nodes, and those outside the outline.
fn not_unknown(mut fixed: Vec<bool>, outline: Option<&Outline>) -> Vec<bool> {
    fixed.iter_mut().zip(outline.iter().flat_map(|outline| &outline.alive)).for_each(|(fixed, alive)| *fixed |= !alive);
    fixed
}

fn solver_fault(grid: &Grid, cause: rungs_solver::Error) -> ErrorKind {
    ErrorKind::Solver { cells: grid.cells()[..grid.dim()].to_vec(), cause: Box::new(cause) }
}
