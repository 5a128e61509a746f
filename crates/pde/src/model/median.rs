//! The median problem on one grid: every random number at its median, and every field at its mean.

use super::discrete::{DiscreteProblem, DiscreteState};
use super::matching::FirstOrder;
use crate::discretisation::{Mesh, Scheme};
use crate::error::Error;
use crate::inputs::{Arrays, GridCost, Mixing, RandomDraw, Scratch};
use crate::lanes;
use crate::physics::{AdjointDrive, SolveGoal, SolvePurpose, Stepping};
use crate::problem::Problem;

/// The median only guides choices and first-order models, which need no more than this relative residual.
const RESIDUAL: f64 = 1e-7;

/// The solution of the median problem, from which the adjoints of its outputs can be found.
pub(super) struct MedianSolution {
    pub system: DiscreteProblem,
    state: DiscreteState,
    drives: Vec<Option<AdjointDrive>>,
    setup_work: f64,
}

impl MedianSolution {
    /// A transient problem takes its own steps, or else one in each span.
    pub fn new(problem: &Problem, scheme: &'static dyn Scheme, mesh: Mesh) -> Result<Self, Error> {
        Self::with_steps(problem, scheme, mesh, Stepping::Given)
    }

    pub fn with_steps(
        problem: &Problem,
        scheme: &'static dyn Scheme,
        mesh: Mesh,
        stepping: Stepping,
    ) -> Result<Self, Error> {
        let purpose = if mesh.is_for_continuum() { SolvePurpose::Continuum } else { SolvePurpose::FinestGrid };
        let within = [problem.equation.active.as_ref().map(|active| &active.entry.formula), None];
        let mixing = mesh.is_for_continuum().then_some(Mixing { along_flow: &[], within });
        let cost = GridCost::of_equation(&problem.equation, &mesh.grid.cells()[..problem.dim()], 1.0);
        let goal =
            SolveGoal { method: Default::default(), residual: Some(RESIDUAL), stepping, ..problem.goal(purpose) };
        let system = DiscreteProblem::with_scheme(problem, (scheme, goal), mesh, 1, mixing)?;
        let (median, mut state, mut scratch) =
            (RandomDraw::median(problem.inputs()), system.workspace(), Scratch::default());
        let mut drives = Vec::new();
        system.solve_with((&median, 0), None, &mut state, &mut scratch, &mut |flows| {
            drives = (0..problem.outputs.len()).map(|index| system.outputs.get(index).drive(flows)).collect();
        })?;
        system.measure(&median, &mut state, &mut scratch)?;
        let setup_work = cost.setup_work + cost.work + system.solver.plan.cost().setup_work;
        Ok(Self { system, state, drives, setup_work })
    }

    pub fn value(&self, output: usize) -> f64 {
        self.state.outputs.values[output][0]
    }

    pub fn u(&self) -> &[f64] {
        &self.state.steady.u
    }

    /// The width of the range of u.
    pub fn range(&self) -> f64 {
        let [least, most] = lanes::range(1, self.u());
        most[0] - least[0]
    }

    pub fn coefficient(&self) -> &Arrays {
        self.system.solver.assembler.medium.coefficient.values(&self.state.steady.assembly.coefficient)
    }

    /// The flow per area of the grid in each cell, of u or of an adjoint.
    pub fn fluxes(&self, values: &[f64]) -> Vec<[f64; 3]> {
        let (system, grid) = (self.system.system(&self.state.steady), &self.system.mesh.grid);
        let cells = 0..grid.cell_count();
        if system.is_plain() {
            return cells.map(|cell| system.scheme.cell_flux(grid, self.coefficient(), values, cell)).collect();
        }
        let mut axes = vec![Vec::new(); grid.dim()];
        axes.iter_mut().enumerate().for_each(|(axis, into)| system.flows(axis, values, into));
        cells.map(|cell| [0, 1, 2].map(|axis| axes.get(axis).map_or(0.0, |along| along[cell]))).collect()
    }

    /// The work so far, with that of setting up.
    pub fn work(&self) -> f64 {
        self.setup_work + self.state.steady.report.work
    }

    /// The adjoint of an output that is affine in u.
    pub fn adjoint(&mut self, output: usize) -> Option<Vec<f64>> {
        self.system.solver.adjoint(self.drives[output].as_ref()?, &mut self.state.steady).ok()
    }

    /// The adjoint of the mean of u, which stands in for an output that reads all of u and has none of its own.
    pub fn adjoint_of_mean(&mut self) -> Option<Vec<f64>> {
        let weights = self.system.scheme.mean_weights(&self.system.mesh.grid, None);
        let drive = AdjointDrive { load: weights.into_iter().enumerate().collect(), fixed: Vec::new() };
        self.system.solver.adjoint(&drive, &mut self.state.steady).ok()
    }

    pub fn first_order(&mut self) -> FirstOrder {
        let count = self.drives.len();
        let derivative = |output: usize| {
            let (z, mut slopes) = (self.adjoint(output)?, Arrays::new());
            lanes::zero_like(&mut slopes, self.coefficient());
            self.system.system(&self.state.steady).pull_back_stiffness([self.u(), &z], &mut slopes);
            slopes
                .iter_mut()
                .zip(self.coefficient())
                .for_each(|(own, k)| lanes::update(own, [k], |own, [k], _| own * k));
            Some((self.value(output), slopes))
        };
        let outputs = (0..count).map(derivative).collect();
        FirstOrder { grid: self.system.mesh.grid.clone(), outputs }
    }
}
