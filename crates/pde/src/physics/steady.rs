//! The steady linear problem: one linear solve for each sample.

use rungs_mesh::Transfer;
use rungs_solver::{Equations, Error as SolverError, Plan, Reading, Readings, Stop};

use super::assembler::{AdjointDrive, Assembler, Assembly, Flows};
use super::equation::Equation;
use super::stopping::SolveGoal;
use super::typical::TypicalSystem;
use crate::discretisation::Discretisation;
use crate::error::{Error, ErrorKind, Site};
use crate::inputs::{RandomDraw, Scratch};
use crate::lanes;

/// The solver of a steady linear equation on one grid, which all threads share.
pub(crate) struct SteadySolver {
    pub assembler: Assembler,
    pub plan: Plan,
    pub(super) stop: Stop,
    /// Absent if the tolerance is to be taken as it is.
    readings: Option<Vec<Reading>>,
    pub(super) lanes: usize,
    pub(super) cells: Vec<usize>,
}

/// One thread's assembled system, solution and solver memory for a SIMD batch.
pub(crate) struct SteadyWorkspace {
    pub assembly: Assembly,
    /// The solution, less the assembly's offset until [`add_offset`](Self::add_offset).
    pub u: Vec<f64>,
    pub report: SolveReport,
    pub solver: rungs_solver::Workspace,
}

/// How the latest linear solve went: the work of all lanes, and the iterations and the residual of the first.
#[derive(Default)]
pub(crate) struct SolveReport {
    pub work: f64,
    pub solver: &'static str,
    pub iterations: usize,
    pub residual: f64,
}

impl SteadySolver {
    pub fn new(
        setting: &Discretisation,
        equation: &Equation,
        assembler: Assembler,
        goal: SolveGoal,
        mut readings: Vec<Reading>,
    ) -> Result<Self, Error> {
        let Discretisation { ref mesh, lanes, .. } = *setting;
        let (typical, cells) =
            (TypicalSystem::new(setting, equation, &assembler)?, mesh.grid.cells()[..mesh.grid.dim()].to_vec());
        let stop = goal.stop(equation, &mesh.grid, typical.is_layered);
        let known = assembler.known(mesh);
        for reading in &mut readings {
            if let Reading::Value(weights) | Reading::Rise(weights) = reading {
                weights.retain(|&(unknown, weight)| weight != 0.0 && !known[unknown]);
            }
        }
        let domain = assembler.domain(mesh, &known).typical_diagonal(typical.diagonal.as_deref());
        let stiffness: Vec<&[f64]> = typical.stiffness.iter().map(Vec::as_slice).collect();
        let plan = Plan::new(domain, &stiffness, lanes, goal.method).map_err(|cause| failure(&cells, cause))?;
        Ok(Self { assembler, plan, stop, readings: goal.reads_u().then_some(readings), lanes, cells })
    }

    pub fn workspace(&self) -> SteadyWorkspace {
        let u = vec![0.0; self.assembler.contributions.fixed.len() * self.lanes];
        SteadyWorkspace {
            assembly: Assembly::default(),
            u,
            report: SolveReport::default(),
            solver: self.plan.workspace(),
        }
    }

    /// Solves on the `grid`-th grid of the draw, starting from a coarser solution if there is one, and hands on the
    /// flows.
    pub fn solve(
        &self,
        (draw, grid): (&RandomDraw, usize),
        coarser: Option<(&Transfer, &SteadyWorkspace)>,
        SteadyWorkspace { assembly, u, report, solver }: &mut SteadyWorkspace,
        scratch: &mut Scratch,
        take_flows: &mut dyn FnMut(&Flows),
    ) -> Result<(), Error> {
        self.assembler.evaluate(draw, grid, assembly, scratch)?;
        if let Some((interpolation, coarser)) = coarser {
            interpolation.apply(self.lanes, &coarser.u, u, &mut scratch.transfer);
            lanes::shift(u, &std::array::from_fn(|i| coarser.assembly.offset[i] - assembly.offset[i]));
        } else {
            u.fill(0.0);
        }
        self.assembler.assemble(assembly, u);

        let arrays = self.assembler.stiffness(assembly);
        let coefficient: [&[f64]; 3] = std::array::from_fn(|axis| arrays[axis.min(arrays.len() - 1)].as_slice());
        let [diagonal, load] = self.assembler.diagonal_and_load(assembly);
        let readings = self.readings.as_deref().map(|parts| Readings { parts, offset: assembly.offset });
        let equations = Equations::new(&coefficient[..arrays.len()]).diagonal(diagonal).load(load).readings(readings);
        let solved = self.plan.solve(solver, equations, u, self.stop).map_err(|cause| {
            let sample = draw.first_sample.wrapping_add(cause.lane().unwrap_or(0) as u64);
            Error { sample: Some(sample), ..failure(&self.cells, cause) }
        })?;
        let (iterations, residual) = (solved.iterations(0), solved.residual(0));
        *report = SolveReport { work: solved.work(), solver: solved.solver(), iterations, residual };
        take_flows(&self.assembler.flows(assembly, u, solved.balance()));
        self.assembler.network.iter().for_each(|network| network.complete(self.lanes, u));
        Ok(())
    }

    /// The adjoint with the matrix of the latest solve, which was in one lane. Its work is added to the report's.
    pub fn adjoint(&self, drive: &AdjointDrive, state: &mut SteadyWorkspace) -> Result<Vec<f64>, Error> {
        let [mut load, mut z] = [&drive.load, &drive.fixed].map(|entries| {
            let mut array = vec![0.0; state.u.len()];
            entries.iter().for_each(|&(unknown, value)| array[unknown] += value);
            array
        });
        self.assembler.network.iter().for_each(|network| network.fold(1, &mut load));
        let arrays: Vec<&[f64]> = self.assembler.stiffness(&state.assembly).iter().map(Vec::as_slice).collect();
        let equations = Equations::new(&arrays).diagonal(self.assembler.diagonal_and_load(&state.assembly)[0]);
        let solved = self.plan.solve(&mut state.solver, equations.load(Some(&load)), &mut z, self.stop);
        state.report.work += solved.map_err(|cause| failure(&self.cells, cause))?.work();
        self.assembler.network.iter().for_each(|network| network.complete(1, &mut z));
        Ok(z)
    }

    /// Solves other equations on the same grid, with the fixed values that `u` holds. Returns the work.
    pub fn solve_given(
        &self,
        equations: Equations,
        u: &mut [f64],
        stop: Stop,
        state: &mut SteadyWorkspace,
    ) -> Result<f64, Error> {
        let solved = self.plan.solve(&mut state.solver, equations, u, stop);
        solved.map(|solved| solved.work()).map_err(|cause| failure(&self.cells, cause))
    }
}

impl SteadyWorkspace {
    /// Makes `u` the whole solution, once no finer grid will start from it.
    pub fn add_offset(&mut self) {
        lanes::shift(&mut self.u, &self.assembly.offset);
    }
}

pub(super) fn failure(cells: &[usize], cause: SolverError) -> Error {
    Error::new(Site::Solver, ErrorKind::Solver { cells: cells.to_vec(), cause: Box::new(cause) })
}
