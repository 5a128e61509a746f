//! The work and the memory of a term. Work is counted in units of about a nanosecond.

use rungs_estimator::Cost;

use super::discrete::DiscreteProblem;
use crate::error::Error;
use crate::inputs::{GridCost, InputSampler, count};
use crate::physics::{Stepping, Timeline};
use crate::problem::Problem;

/// Drawing a random scalar.
pub(crate) const SCALAR: f64 = 40.0;
/// The conductance between two cells of finite volumes.
const CONDUCTANCE: f64 = 0.8;
/// The logarithm of one value of the coefficient, for a level that is matched to the finest.
const MATCHING: f64 = 4.0;
/// One component of the gradient in one cell.
const GRADIENT: f64 = 3.0;
/// The usual corrections of a nonlinear solve, and the share of a whole linear solve that a correction takes.
const ITERATIONS: f64 = 4.0;
const CORRECTION: f64 = 0.6;
/// Setting up a solver or a field, in samples.
const SETUP_SAMPLES: f64 = 3.0;

/// The work and the memory of a term.
#[derive(Clone, Copy, Debug)]
pub(crate) struct TermCost {
    /// The work of one sample apart from the solvers, which count their own.
    pub work_beside_solvers: f64,
    pub cost: Cost,
}

/// What is solved and computed on one of a term's grids.
pub(super) struct GridParts {
    pub solver: rungs_solver::Cost,
    /// The solver of finite volumes beside the elements, if there is one.
    pub twin: Option<rungs_solver::Cost>,
    pub is_matched: bool,
    /// The time steps, if there are any, and whether each has two stages.
    pub steps: Option<(usize, bool)>,
}

impl GridParts {
    pub fn of(system: &DiscreteProblem) -> Self {
        let time = system.evolution.iter().find_map(|it| it.time.as_ref()).map(|(line, stepping)| (line, *stepping));
        let twin = system.twin.as_ref().map(|(twin, _)| twin.solver.plan.cost());
        Self {
            solver: system.solver.plan.cost(),
            twin,
            is_matched: system.matching.is_some(),
            steps: time.map(Self::steps),
        }
    }

    pub fn forecast(problem: &Problem, cells: &[usize], lanes: usize) -> Self {
        Self { solver: problem.solver_cost(cells, lanes, problem.solver), twin: None, is_matched: false, steps: None }
    }

    pub fn steps((timeline, stepping): (&Timeline, Stepping)) -> (usize, bool) {
        (timeline.steps(stepping), stepping != Stepping::Given)
    }
}

impl Problem {
    pub(super) fn unknowns(&self, cells: &[usize]) -> f64 {
        cells.iter().map(|&n| (n + 1 + usize::from(self.scheme.is_network())) as f64).product()
    }
}

impl TermCost {
    /// The cost with the solvers' forecasts.
    pub fn forecast(problem: &Problem, grids: &[&[usize]], lanes: usize) -> Result<Self, Error> {
        Self::new(problem, grids, lanes, grids.iter().map(|cells| GridParts::forecast(problem, cells, lanes)))
    }

    pub(super) fn new(
        problem: &Problem,
        grids: &[&[usize]],
        lanes: usize,
        parts: impl Iterator<Item = GridParts>,
    ) -> Result<Self, Error> {
        let unknowns = |cells: &[usize]| problem.unknowns(cells);
        let mut work = SCALAR * problem.inputs().scalars.len() as f64;
        let (mut solver_work, mut setup, mut plan_bytes, mut workspace_bytes) = (0.0, 0.0, 0.0, 0.0);
        for field in InputSampler::forecast(problem.inputs(), grids, lanes)? {
            work += field.work;
            setup += SETUP_SAMPLES * field.work + field.setup_work;
            plan_bytes += field.plan_bytes as f64;
            workspace_bytes += field.workspace_bytes as f64;
        }
        for (cells, GridParts { solver, twin, is_matched, steps }) in grids.iter().zip(parts) {
            for (solver, is_network) in
                [(solver, problem.scheme.is_network())].into_iter().chain(twin.map(|it| (it, true)))
            {
                let mut cost = GridCost::of_equation(&problem.equation, cells, lanes as f64);
                problem.outputs.iter().for_each(|(_, output)| output.add_cost(problem.inputs(), cells, &mut cost));
                if is_network {
                    let edges = cells.len() as f64 * unknowns(cells);
                    (cost.work, cost.own) = (cost.work + CONDUCTANCE * edges, cost.own + edges);
                }
                if is_matched {
                    let values = problem.equation.coefficient.len() as f64 * count(cells);
                    cost.work += MATCHING * values;
                    cost.setup_work +=
                        cost.setup_work + solver.setup_work + (1 + problem.outputs.len()) as f64 * solver.work;
                    cost.shared += (1 + problem.outputs.len()) as f64 * values;
                    cost.own += values;
                }
                if problem.uses_gradient() {
                    cost.work += GRADIENT * cells.len() as f64 * count(cells);
                    cost.own += (1 + cells.len()) as f64 * count(cells);
                }
                if problem.equation.is_evolving() {
                    let iterate = GridCost::of_iterate(&problem.equation, cells, lanes as f64);
                    let stages = steps.map_or(1, |(steps, has_two)| steps << usize::from(has_two)) as f64;
                    let solves = stages * if problem.equation.is_nonlinear() { ITERATIONS } else { 1.0 };
                    solver_work += solves * (iterate.work + CORRECTION * solver.work);
                    cost.own += iterate.own;
                }
                work += cost.work;
                solver_work += solver.work;
                setup += cost.setup_work + SETUP_SAMPLES * solver.work + solver.setup_work;
                plan_bytes += 8.0 * cost.shared;
                workspace_bytes += 8.0 * cost.own * lanes as f64 + solver.bytes as f64;
            }
        }
        let cost = Cost::new(work + solver_work).lanes(lanes).setup_work(setup).memory(plan_bytes, workspace_bytes);
        let spaces = (0..problem.outputs.len()).filter_map(|output| problem.map_space(output));
        let vectors = 3.0 * spaces.map(|space| space.components).sum::<usize>() as f64 * unknowns(grids[0]);
        let entries = vectors + grids.iter().map(|cells| unknowns(cells)).sum::<f64>();
        Ok(Self { work_beside_solvers: work, cost: cost.field_entries(entries) })
    }
}
