//! Times one solver on one system.

use std::time::Instant;

use rungs_pde::{Problem, UnassembledSystem};
use rungs_records::Timing;
use rungs_solver::{Equations, Method, Plan, Stop, lanes_for};

use crate::summary::TIMED_RESIDUAL;

/// Short solves are repeated for this long, and the fastest counts.
const REPEAT_SECONDS: f64 = 0.05;

/// The time and memory that one solver may take on one grid.
#[derive(Clone, Copy)]
pub struct Limits {
    pub seconds: f64,
    pub bytes: u64,
}

impl Limits {
    fn admit(&self, cost: rungs_solver::Cost, lanes: usize) -> Result<(), String> {
        match cost {
            _ if cost.bytes > self.bytes => Err("too large".into()),
            _ if cost.work * lanes as f64 * 1e-9 > self.seconds => Err("too slow".into()),
            _ => Ok(()),
        }
    }

    /// Whether a solver is worth trying, judged before anything is allocated.
    pub fn foresee(&self, problem: &Problem, cells: &[usize], method: Method) -> Result<(), String> {
        let lanes = lanes(cells, method);
        self.admit(problem.solver_cost(cells, lanes, method), lanes)
    }
}

/// As many as in a run, where lanes share the work.
fn lanes(cells: &[usize], method: Method) -> usize {
    if matches!(method, Method::Direct | Method::Dense) { 1 } else { lanes_for(cells) }
}

/// The timing, or why there is none.
pub fn time(system: &UnassembledSystem, cells: Vec<usize>, method: Method, limits: Limits) -> Result<Timing, String> {
    let (lanes, unknowns) = (lanes(&cells, method), system.fixed.iter().filter(|fixed| !**fixed).count());
    if unknowns == 0 {
        return Err("no unknowns".into());
    }
    let spread =
        |values: &Vec<f64>| values.iter().flat_map(|&value| std::iter::repeat_n(value, lanes)).collect::<Vec<_>>();
    let coefficient: Vec<_> = system.coefficient.iter().map(spread).collect();
    let (load, mut u) = (system.load.as_ref().map(spread), spread(&system.values));
    let diagonal = system.diagonal.as_ref().map(spread);
    let [typical, coefficient] =
        [&system.coefficient, &coefficient].map(|arrays| arrays.iter().map(Vec::as_slice).collect::<Vec<_>>());

    let begun = Instant::now();
    let equations = Equations::new(&coefficient).diagonal(diagonal.as_deref()).load(load.as_deref());
    let plan = Plan::new(system.domain(), &typical, lanes, method).map_err(|_| "too large")?;
    limits.admit(plan.cost(), lanes)?;
    let mut workspace = plan.workspace();
    let mut solve = || {
        let start = Instant::now();
        let solved = plan.solve(&mut workspace, equations, &mut u, Stop::Residual(TIMED_RESIDUAL));
        solved
            .map(|solved| (start.elapsed().as_secs_f64(), solved.iterations(0), solved.solver()))
            .map_err(|_| "failed")
    };
    let (mut fastest, iterations, route) = solve()?;
    let first = begun.elapsed().as_secs_f64();
    loop {
        fastest = fastest.min(solve()?.0);
        if begun.elapsed().as_secs_f64() > first + REPEAT_SECONDS {
            let mut timing = Timing::default();
            (timing.cells, timing.unknowns, timing.bytes) = (cells, unknowns, plan.cost().bytes);
            (timing.seconds, timing.analysis_seconds) = (fastest / lanes as f64, first - fastest);
            (timing.iterations, timing.route) = (iterations, route.into());
            return Ok(timing);
        }
    }
}
