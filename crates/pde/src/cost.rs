//! The work and the memory of a term. Work is counted in units of about a nanosecond.

use rungs_estimator::Cost;
use rungs_formula::Formula;

use crate::draw::Sampler;
use crate::error::Error;
use crate::evaluator::compile;
use crate::outputs::may_be_affine;
use crate::problem::{Entry, Output, Problem, count};
use crate::scope::COORDINATES;

/// One pass over an array, or one of a formula's operations, for each value.
pub(crate) const PASS: f64 = 0.15;
/// A transfer, for each value that it gives.
const TRANSFER: f64 = 0.6;
/// Adding a node's moments to the term's, once for all lanes.
const MOMENTS: f64 = 5.0;
/// Adding the solution to an output that is a field, for each node.
const VECTOR: f64 = 6.0;
/// Drawing a random scalar.
pub(crate) const SCALAR: f64 = 40.0;
/// The calls for a grid, once for all lanes.
const CALLS: f64 = 600.0;
/// Setting a grid up, at least and for each cell.
const SETUP: [f64; 2] = [1e5, 50.0];
/// Tabulating an integrand that varies in space, for each Gauss point.
const TABULATION: f64 = 30.0;
/// An integrand that switches with u is taken on three parts of each point's range, and its conditions at both ends.
const CONTOUR_PASSES: f64 = 5.0;
/// Finding the cells of an outline or a region, at least and for each cell.
const SHAPE: [f64; 2] = [2e6, 200.0];
/// Finding the resistances around a well that has a radius.
const BORE: f64 = 1e6;
/// A link between a node and a well or a face.
const LINK: f64 = 4.0;
/// The kriged mean, for each cell and observation.
const KRIGING: f64 = 25.0;
/// Setting up a solver or a field, in samples.
const SETUP_SAMPLES: f64 = 3.0;

/// What a term takes.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Budget {
    /// The work of one sample apart from the solvers, which count their own.
    pub work_beside_solvers: f64,
    pub cost: Cost,
}

/// The needs of one grid apart from its solver and the drawing of fields.
#[derive(Default)]
struct Needs {
    /// For each sample.
    work: f64,
    setup_work: f64,
    /// Numbers that threads share.
    shared: f64,
    /// Numbers in each lane of a workspace.
    own: f64,
}

impl Budget {
    /// The budget with the solvers' forecasts.
    pub fn forecast(problem: &Problem, grids: &[&[usize]], lanes: usize) -> Result<Self, Error> {
        Self::new(problem, grids, lanes, grids.iter().map(|cells| rungs_solver::forecast(cells, lanes, problem.solver)))
    }

    pub fn new(
        problem: &Problem,
        grids: &[&[usize]],
        lanes: usize,
        solvers: impl Iterator<Item = rungs_solver::Cost>,
    ) -> Result<Self, Error> {
        let mut work = SCALAR * problem.scalars.len() as f64;
        let (mut solver_work, mut setup, mut plan_bytes, mut workspace_bytes) = (0.0, 0.0, 0.0, 0.0);
        for field in Sampler::forecast(problem, grids, lanes)? {
            work += field.work;
            setup += SETUP_SAMPLES * field.work + field.setup_work;
            plan_bytes += field.plan_bytes as f64;
            workspace_bytes += field.workspace_bytes as f64;
        }
        for (cells, solver) in grids.iter().zip(solvers) {
            let needs = Needs::new(problem, cells, lanes as f64);
            work += needs.work;
            solver_work += solver.work;
            setup += needs.setup_work + SETUP_SAMPLES * solver.work;
            plan_bytes += 8.0 * needs.shared;
            workspace_bytes += 8.0 * needs.own * lanes as f64 + solver.bytes as f64;
        }
        let cost = Cost::new(work + solver_work).lanes(lanes).setup_work(setup).memory(plan_bytes, workspace_bytes);
        let vectors = 3.0 * problem.field_outputs().len() as f64 * nodes(grids[0]);
        let entries = vectors + grids.iter().map(|cells| nodes(cells)).sum::<f64>();
        Ok(Self { work_beside_solvers: work, cost: cost.field_entries(entries) })
    }
}

impl Needs {
    fn new(problem: &Problem, grid: &[usize], lanes: f64) -> Self {
        let (cells, nodes) = (count(grid), nodes(grid));
        // The first guess, the moments, and the arrays of both.
        let work = (CALLS + MOMENTS * nodes) / lanes + (TRANSFER + 2.0 * PASS) * nodes;
        let mut needs = Self { work, setup_work: SETUP[0] + SETUP[1] * cells, shared: 0.0, own: 2.0 * nodes };
        for field in &problem.fields {
            needs.work += 2.0 * PASS * cells;
            needs.own += cells;
            if let Some(kriging) = field.kriging() {
                needs.work += PASS * cells;
                needs.setup_work += KRIGING * kriging.count() as f64 * cells;
                needs.shared += lanes * cells;
            }
            if field.mean.formula.as_constant().is_none() {
                needs.formula(problem, &field.mean, cells, lanes);
            }
        }
        problem.coefficient.iter().for_each(|entry| needs.formula(problem, entry, cells, lanes));
        if let Some(source) = &problem.source {
            needs.formula(problem, source, cells, lanes);
        }
        let mut loads = problem.source.iter().chain(problem.inflows.iter().map(|(_, entry)| entry));
        if loads.any(|entry| problem.varies_by_sample(&entry.formula)) {
            needs.work += 2.0 * TRANSFER * nodes;
            needs.own += 2.0 * nodes;
        } else if problem.source.is_none() && problem.has_load() {
            needs.shared += lanes * nodes;
        }
        for (face, entry) in problem.values.iter().chain(&problem.inflows) {
            let places = nodes / (grid[face.axis()] + 1) as f64;
            needs.formula(problem, entry, places, lanes);
            needs.work += 3.0 * PASS * places;
        }
        needs.streams(problem, grid, lanes);
        let points = cells * f64::from(1 << grid.len());
        for (_, output) in &problem.outputs {
            if matches!(output, Output::Integral(integrand) if tables(problem, integrand) > 0.0) {
                needs.setup_work += TABULATION * points;
            }
            match output {
                Output::Integral(integrand) if !may_be_affine(problem, integrand) || is_curved(integrand) => {
                    let switches = integrand.conditions().iter().any(|switch| switch.uses(crate::scope::SOLUTION));
                    let passes = if switches { CONTOUR_PASSES } else { 1.0 };
                    needs.work += passes * points * (TRANSFER + PASS * (2.0 + operations(problem, integrand)));
                    needs.shared += points * tables(problem, integrand);
                }
                Output::Flux(_) | Output::Integral(_) => {
                    needs.work += PASS * nodes;
                    needs.shared += nodes;
                }
                Output::Field => {
                    needs.work += VECTOR * nodes;
                    needs.own += 2.0 * nodes;
                }
                Output::FluxOf(_) | Output::Point(_) | Output::Formula(_) => {}
            }
        }
        needs
    }

    /// The outline, the reaction, the exchanges, the regions and the wells. A region is taken to be a sheet of cells.
    fn streams(&mut self, problem: &Problem, grid: &[usize], lanes: f64) {
        let (cells, nodes) = (count(grid), nodes(grid));
        let shapes = (problem.regions.len() + problem.active.iter().len()) as f64;
        self.setup_work += shapes * (SHAPE[0] + SHAPE[1] * cells);
        self.setup_work += BORE * problem.wells.iter().filter(|well| well.radius.is_some()).count() as f64;
        // The lattice that a shape is found on comes and goes, one shape at a time.
        self.shared += 10.0 * shapes.min(1.0) * cells;
        if !problem.has_streams() {
            return;
        }
        self.work += 8.0 * PASS * nodes;
        self.own += 3.0 * nodes;
        if let Some(reaction) = &problem.reaction {
            self.formula(problem, reaction, cells, lanes);
            self.work += 2.0 * TRANSFER * nodes;
        }
        let across = cells.powf(1.0 / grid.len() as f64);
        let screens = problem.wells.iter().map(|well| well.along().map_or(1.0, |axis| grid[axis] as f64));
        let spots = problem.conditions().count() as f64 * cells / across + screens.sum::<f64>();
        self.work += LINK * spots * f64::from(1 << grid.len()) / lanes.sqrt();
    }

    fn formula(&mut self, problem: &Problem, entry: &Entry, places: f64, lanes: f64) {
        if problem.varies_by_sample(&entry.formula) {
            self.work += PASS * (2.0 + operations(problem, &entry.formula)) * places;
            self.shared += tables(problem, &entry.formula) * places;
            self.own += places;
        } else {
            self.shared += lanes * places;
        }
    }
}

fn nodes(cells: &[usize]) -> f64 {
    cells.iter().map(|&n| (n + 1) as f64).product()
}

/// The names that vary by place alone.
fn fixed_names(problem: &Problem) -> impl Iterator<Item = &str> {
    COORDINATES[..problem.dim()].iter().copied().chain(problem.data.iter().map(|array| array.name.as_str()))
}

/// The array operations that a formula takes for each place and sample.
fn operations(problem: &Problem, formula: &Formula) -> f64 {
    let tables: Vec<_> = fixed_names(problem).map(|name| (name, vec![1.0])).collect();
    compile(problem, &[formula], &tables).work_per_value() as f64
}

/// About how many of a formula's parts are tabulated.
fn tables(problem: &Problem, formula: &Formula) -> f64 {
    fixed_names(problem).filter(|name| formula.uses(name)).count() as f64
}

/// Whether an integrand is plainly not affine in u, as u² is not.
fn is_curved(integrand: &Formula) -> bool {
    let at = |u| integrand.substitute(|name| Some(if name == crate::scope::SOLUTION { u } else { 0.5 })).as_constant();
    let [Some(a), Some(b), Some(c)] = [1.0, 2.0, 3.0].map(at) else { return true };
    (a - 2.0 * b + c).abs() > 1e-9 * (a.abs() + c.abs())
}
