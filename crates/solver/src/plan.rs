//! The three phases as callers see them: a plan for a grid, a matrix prepared on it, and solves with that matrix.

use std::array::from_fn;

use crate::{
    algorithm::{AlgorithmKind, SolveState, Solver},
    convergence::{Convergence, LaneState, SETTLED, Stop},
    cost::{Cost, ProblemSize, StepCounts},
    error::Error,
    geometry::Geometry,
    input::{Domain, Equations, Readings},
    multigrid::coarsening::typical_conductances,
    selection::{Method, PlannedAlgorithm, select},
    system::{LaneGeometry, Residual, System},
    vector::{PerLane, WIDTH},
};

/// The most unknowns that [`Method::Dense`] takes.
const DENSE_LIMIT: usize = 6000;
/// A factorisation refines its solution until the relative residual is this small, or rounding stops it.
const DIRECT_RESIDUAL: f64 = 1e-11;
/// Geometric multigrid needs no trial while the conductances along each axis stay within this factor.
const MILD_CONTRAST: f64 = 10.0;
/// The accuracy of that trial, which is a run's usual one.
const TRIAL: Stop = Stop::Energy(1e-5);

/// One grid's geometry and its solver algorithms in fallback order, independent of the coefficient.
pub struct Plan {
    geometry: Geometry,
    size: ProblemSize,
    /// For all lanes together, and for one alone.
    lane_geometries: [LaneGeometry; 2],
    /// The first choice, and then its fallbacks.
    algorithms: Vec<PlannedAlgorithm>,
    /// The work of finding out whether the medium is rough.
    trial_work: f64,
}

/// A thread's memory for the solves of one [`Plan`]. No result depends on what it was used for before.
pub struct Workspace {
    residual: Residual,
    /// For each algorithm, its solvers: the first alone, unless each lane keeps a set-up of its own.
    solvers: Vec<[Option<CachedSolver>; WIDTH]>,
    lane_copy: Option<LaneCopy>,
    /// The balance of a solve, its negative, and what rounding left out of u.
    remainder: [Vec<f64>; 3],
    /// How many matrices have been prepared here.
    matrices: u64,
}

/// A solver, and the numbers of the matrix and of the lane that it was last set up for.
type CachedSolver = (Box<dyn Solver>, Option<(u64, usize)>);

/// Contiguous copies of one lane's arrays, for the algorithms that solve one sample at a time.
struct LaneCopy {
    /// The coefficient's three arrays, the diagonal term, the load and the solution.
    arrays: [Vec<f64>; 6],
    residual: Residual,
}

/// The matrix of one sample in each lane, which keeps its coarse operators or its factor from one solve to the next.
///
/// Each algorithm is set up by the first solve that needs it, since only a solve shows whether a fallback is needed.
/// One that takes a sample at a time keeps a set-up for each lane, and so needs up to `lanes` times [`Cost::bytes`].
pub struct PreparedMatrix<'a> {
    plan: &'a Plan,
    workspace: &'a mut Workspace,
    equations: Equations<'a>,
    /// False if there is only one solve, so that the lanes can take turns in the same memory.
    keeps_each_lane: bool,
}

/// The nodal balance, the iterations, the final residuals and the work of one solve.
#[derive(Debug, Default)]
pub struct SolveReport<'w> {
    balance: &'w [f64],
    done: [bool; WIDTH],
    iterations: [u32; WIDTH],
    /// Squared, and relative.
    residual: PerLane,
    work: f64,
    solver: &'static str,
}

impl SolveReport<'_> {
    /// `A u - load` as `[node][lane]`: the inflow at fixed nodes, and the residual's negative at free ones.
    pub fn balance(&self) -> &[f64] {
        self.balance
    }

    /// Iterations on a lane, those of algorithms that stalled included; 0 for a factorisation.
    pub fn iterations(&self, lane: usize) -> usize {
        self.iterations[lane] as usize
    }

    /// The 2-norm of a lane's residual, recomputed from the solution, relative to that of the first guess.
    pub fn residual(&self, lane: usize) -> f64 {
        self.residual[lane].sqrt()
    }

    /// The counted work for all lanes, in the units of [`Cost::work`]. A set-up counts in the solve that made it.
    pub fn work(&self) -> f64 {
        self.work
    }

    /// The last algorithm that any lane needed, as result files name it.
    pub fn solver(&self) -> &'static str {
        self.solver
    }

    /// Takes a lane's outcome from position `place` of a finished solve.
    fn record(&mut self, lane: usize, SolveState { convergence, residual, .. }: &SolveState, place: usize) {
        let initial = convergence.initial[place];
        self.done[lane] = convergence.state[place] == LaneState::Done;
        self.iterations[lane] += convergence.iterations[place];
        self.residual[lane] = if initial == 0.0 { 0.0 } else { residual.square[place] / initial };
    }
}

impl Plan {
    /// Plans for `lanes` samples at once (16, 4 or 1).
    ///
    /// `typical` is the coefficient of one sample, as one array over the cells or one per axis: it decides the kind
    /// of multigrid and its coarse spaces, and so affects the cost alone.
    ///
    /// # Panics
    /// If an array does not fit the grid, or on another lane count.
    pub fn new(domain: Domain, typical: &[&[f64]], lanes: usize, method: Method) -> Result<Self, Error> {
        let Domain { grid, fixed, active, has_diagonal, typical_diagonal, is_network } = domain;
        assert!(matches!(lanes, 1 | 4 | 16), "1, 4 or 16 lanes");
        assert_eq!(fixed.len(), grid.node_count(), "one flag per node");
        assert!(typical.len() == 1 || typical.len() == grid.dim(), "one coefficient, or one per axis");
        if !has_diagonal && !fixed.contains(&true) {
            return Err(Error::NothingFixed);
        }
        let mut geometry = Geometry { has_diagonal, is_network, ..Geometry::new(grid, fixed) };
        assert!(typical.iter().all(|array| array.len() == geometry.array_len()), "one coefficient per cell or edge");
        if let Some(active) = active {
            assert_eq!(active.len(), grid.cell_count(), "one flag per cell");
            geometry.restrict_to(active.to_vec());
        }
        let unknowns = geometry.fixed.iter().filter(|fixed| !**fixed).count();
        if method == Method::Dense && unknowns > DENSE_LIMIT {
            return Err(Error::TooLargeForDense { unknowns, limit: DENSE_LIMIT });
        }
        let (nodes, free) = (geometry.nodes, geometry.free_extent());
        let conductances = typical_conductances(&geometry, typical);
        let (arrays, krylov) = (typical.len(), method.krylov());
        let size = ProblemSize { nodes, free, conductances, lanes, arrays, krylov, is_network };
        let lane_geometries = [lanes, 1].map(|lanes| LaneGeometry::new(&geometry, lanes));
        let mut plan =
            Self { geometry, size, lane_geometries, algorithms: select(&size, method, false), trial_work: 0.0 };

        let equations = Equations::new(typical).diagonal(typical_diagonal);
        let typical = System { geometry: &plan.geometry, lane_geometry: &plan.lane_geometries[1], equations };
        let foreseen = plan.algorithms[0].cost().bytes;
        if method != Method::Galerkin
            && let Some((work, is_rough)) = plan.try_out(typical)
        {
            (plan.trial_work, plan.algorithms) = (work, select(&size, method, is_rough));
        }
        rungs_halt::claim(plan.algorithms[0].cost().bytes.saturating_sub(foreseen) as f64);
        plan.algorithms[0].adapt_to(&typical, &size);
        Ok(plan)
    }

    /// Tries geometric multigrid on a typical system, unless that is plainly mild. Returns the work, and whether the
    /// trial was given up.
    fn try_out(&self, typical: System) -> Option<(f64, bool)> {
        let is_geometric = self.is_iterative() && self.algorithms[0].algorithm.kind != AlgorithmKind::SharedSpaces;
        if !is_geometric || self.geometry.dim == 1 || typical.contrast() <= MILD_CONTRAST {
            return None;
        }
        let (planned, nodes) = (self.algorithms[0].on_trial(&self.size), self.geometry.fixed.len());
        let analysis = (planned.algorithm.analyse)(&self.geometry, &ProblemSize { lanes: 1, ..self.size });
        let (load, mut u, mut solver) = (vec![1.0; nodes], vec![0.0; nodes], analysis?.solver()?);
        // The coarse operators have room for a diagonal term.
        let zeros = vec![0.0; if self.geometry.has_diagonal { nodes } else { 0 }];
        let diagonal = typical.equations.diagonal.or(self.geometry.has_diagonal.then_some(&zeros));
        let system = System { equations: typical.equations.diagonal(diagonal).load(Some(&load)), ..typical };
        let mut residual = Residual::new(system.lane_geometry);
        let mut state = self.start((&planned, TRIAL), system, &mut u, &mut residual);
        solver.set_up(&system);
        solver.solve(&mut state);
        Some((planned.work(state.counts, false), state.convergence.state[0] != LaneState::Done))
    }

    /// Memory for one thread. Most of it is taken at the first solve.
    pub fn workspace(&self) -> Workspace {
        let solvers = self.algorithms.iter().map(|_| Default::default()).collect();
        let residual = Residual::new(&self.lane_geometries[0]);
        Workspace { residual, solvers, lane_copy: None, remainder: Default::default(), matrices: 0 }
    }

    /// What a sample is likely to cost, unless it stalls.
    pub fn cost(&self) -> Cost {
        let cost = self.algorithms[0].cost();
        Cost { setup_work: cost.setup_work + self.trial_work, ..cost }
    }

    /// Gives up iterating if a factorisation would take less than this `work`, which a sample was seen to take.
    pub fn factorise_if_under(&mut self, work: f64) {
        let last = self.algorithms.len() - 1;
        let (factorisation, foreseen) = (&self.algorithms[last], self.algorithms[0].cost().bytes);
        if factorisation.algorithm.kind == AlgorithmKind::Factorisation && factorisation.cost().work < work {
            rungs_halt::claim(factorisation.cost().bytes.saturating_sub(foreseen) as f64);
            self.algorithms.drain(..last);
        }
    }

    /// Whether a good first guess saves work.
    pub fn is_iterative(&self) -> bool {
        self.algorithms[0].algorithm.kind != AlgorithmKind::Factorisation
    }

    /// The matrix of a coefficient and a diagonal term, as in [`Equations`], ready for many right-hand sides.
    ///
    /// # Panics
    /// If an array does not fit the plan.
    pub fn prepare<'a>(
        &'a self,
        workspace: &'a mut Workspace,
        coefficient: &'a [&'a [f64]],
        diagonal: Option<&'a [f64]>,
    ) -> PreparedMatrix<'a> {
        let values = self.geometry.array_len() * self.size.lanes;
        assert!(coefficient.len() == self.size.arrays && coefficient.iter().all(|array| array.len() == values));
        assert_eq!(diagonal.map(<[f64]>::len), self.geometry.has_diagonal.then_some(workspace.residual.values.len()));
        workspace.matrices += 1;
        let equations = Equations::new(coefficient).diagonal(diagonal);
        PreparedMatrix { plan: self, workspace, equations, keeps_each_lane: true }
    }

    /// [`prepare`](Self::prepare) and [`PreparedMatrix::solve`] in one call, for a matrix with one right-hand side.
    pub fn solve<'w>(
        &self,
        workspace: &'w mut Workspace,
        equations: Equations,
        u: &mut [f64],
        stop: Stop,
    ) -> Result<SolveReport<'w>, Error> {
        let matrix = self.prepare(workspace, equations.coefficient, equations.diagonal);
        let mut matrix = PreparedMatrix { keeps_each_lane: false, equations, ..matrix };
        let mut report = matrix.try_algorithms(equations.load, u, stop)?;
        report.work += matrix.sharpen_flows(u, stop)?;
        Ok(SolveReport { balance: &workspace.residual.values, ..report })
    }

    /// The matrix that was last prepared in a workspace, for more right-hand sides. The arrays must be unchanged.
    pub fn reuse<'a>(
        &'a self,
        workspace: &'a mut Workspace,
        coefficient: &'a [&'a [f64]],
        diagonal: Option<&'a [f64]>,
    ) -> PreparedMatrix<'a> {
        let equations = Equations::new(coefficient).diagonal(diagonal);
        PreparedMatrix { plan: self, workspace, equations, keeps_each_lane: true }
    }

    /// `A u - load` as `[node][lane]`, and the work of finding it. Nothing is solved.
    pub fn balance<'w>(&self, workspace: &'w mut Workspace, equations: Equations, u: &[f64]) -> (&'w [f64], f64) {
        let lane_geometry = &self.lane_geometries[0];
        System { geometry: &self.geometry, lane_geometry, equations }.update(u, &mut workspace.residual);
        workspace.residual.complete(lane_geometry);
        (&workspace.residual.values, self.algorithms[0].work(StepCounts::default(), true) * self.size.lanes as f64)
    }

    /// The state from which an algorithm starts to solve a system.
    fn start<'a>(
        &self,
        (planned, stop): (&PlannedAlgorithm, Stop),
        system: System<'a>,
        u: &'a mut [f64],
        residual: &'a mut Residual,
    ) -> SolveState<'a> {
        system.update(u, residual);
        let is_factorised = planned.algorithm.kind == AlgorithmKind::Factorisation;
        let convergence = Convergence::new(stop, planned.max_iterations, is_factorised, residual);
        SolveState { system, u, residual, convergence, krylov: self.size.krylov, counts: StepCounts::default() }
    }

    /// Runs one algorithm, after setting it up unless it is so for this matrix and lane. Returns one sample's work.
    fn run(
        &self,
        planned: &PlannedAlgorithm,
        cached: &mut Option<CachedSolver>,
        matrix_and_lane: (u64, usize),
        state: &mut SolveState,
    ) -> Result<f64, Error> {
        if cached.is_none() {
            if !std::ptr::eq(planned, &self.algorithms[0]) {
                rungs_halt::claim(planned.cost().bytes as f64);
            }
            let analysis = planned.analysis.get_or_init(|| (planned.algorithm.analyse)(&self.geometry, &self.size));
            *cached = analysis.clone().and_then(|analysis| Some((analysis.solver()?, None)));
        }
        let Some((solver, set_up_for)) = cached else { return Err(Error::OutOfMemory { bytes: planned.cost().bytes }) };
        let reused = set_up_for.replace(matrix_and_lane) == Some(matrix_and_lane);
        if !reused {
            solver.set_up(&state.system);
        }
        solver.solve(state);
        Ok(planned.work(state.counts, reused))
    }
}

impl PreparedMatrix<'_> {
    /// Solves `A u = load` at the free nodes. A lane that stalls starts again with a more robust algorithm.
    ///
    /// `u` holds the values at the fixed nodes, and elsewhere a first guess, which only [`Stop::Energy`] uses. No
    /// lane's result depends on the other lanes, or on earlier solves.
    ///
    /// # Panics
    /// If an array does not fit the plan.
    pub fn solve(&mut self, load: Option<&[f64]>, u: &mut [f64], stop: Stop) -> Result<SolveReport<'_>, Error> {
        let report = self.try_algorithms(load, u, stop)?;
        Ok(SolveReport { balance: &self.workspace.residual.values, ..report })
    }

    /// Mends the balance of the lanes whose flows the rounding of u has blurred. Returns the work.
    ///
    /// What rounding left out of u solves the same equations, with the residual as their load. The balance of that
    /// solve is the balance of the sum of both, as if u had twice the digits.
    fn sharpen_flows(&mut self, u: &[f64], stop: Stop) -> Result<f64, Error> {
        let (plan, lanes, equations) = (self.plan, self.plan.size.lanes, self.equations);
        let Some(readings) = equations.readings else { return Ok(0.0) };
        let system = System { geometry: &plan.geometry, lane_geometry: &plan.lane_geometries[0], equations };
        let blurred = readings.blurred(&system, u, &self.workspace.residual, stop.tolerance().max(SETTLED));
        if !blurred.contains(&true) {
            return Ok(0.0);
        }
        let [mut balance, mut load, mut rest] = std::mem::take(&mut self.workspace.remainder);
        [&mut balance, &mut load, &mut rest].into_iter().for_each(Vec::clear);
        balance.extend_from_slice(&self.workspace.residual.values);
        load.extend(balance.iter().enumerate().map(|(i, value)| if blurred[i % WIDTH] { -value } else { 0.0 }));
        rest.resize(u.len(), 0.0);
        let work = self.try_algorithms(Some(&load), &mut rest, stop)?.work;
        let nodes = self.workspace.residual.values.chunks_exact_mut(lanes).zip(balance.chunks_exact(lanes));
        for ((values, before), &is_fixed) in nodes.zip(&plan.geometry.fixed) {
            for (lane, value) in values.iter_mut().enumerate().filter(|(lane, _)| !(blurred[*lane] && is_fixed)) {
                *value = if blurred[lane] { 0.0 } else { before[lane] };
            }
        }
        self.workspace.remainder = [balance, load, rest];
        Ok(work)
    }

    /// Leaves the balance in the workspace.
    fn try_algorithms(
        &mut self,
        load: Option<&[f64]>,
        u: &mut [f64],
        stop: Stop,
    ) -> Result<SolveReport<'static>, Error> {
        let (plan, lanes, equations) = (self.plan, self.plan.size.lanes, self.equations.load(load));
        let Workspace { residual, solvers, lane_copy, matrices, .. } = &mut *self.workspace;
        assert!(u.len() == residual.values.len() && load.is_none_or(|load| load.len() == u.len()));
        let [all_lanes, one_lane] = &plan.lane_geometries;
        let system = System { geometry: &plan.geometry, lane_geometry: all_lanes, equations };
        let mut report = SolveReport { done: from_fn(|lane| lane >= lanes), ..Default::default() };
        for (i, (planned, solvers)) in plan.algorithms.iter().zip(solvers).enumerate() {
            let stop = match stop {
                _ if planned.algorithm.kind != AlgorithmKind::Factorisation => stop,
                Stop::Residual(tolerance) => Stop::Residual(tolerance.min(DIRECT_RESIDUAL)),
                Stop::Energy(_) => Stop::Residual(DIRECT_RESIDUAL),
            };
            let done = report.done;
            let unsolved = (0..lanes).filter(|&lane| !done[lane]);
            if i > 0 || matches!(stop, Stop::Residual(_)) {
                system.forget_guess(u, |lane| !done[lane]);
            }
            if planned.algorithm.shares_lanes || lanes == 1 {
                let mut state = plan.start((planned, stop), system, u, residual);
                state.convergence.state =
                    from_fn(|i| if done[i % lanes] { LaneState::Done } else { LaneState::Running });
                report.work += plan.run(planned, &mut solvers[0], (*matrices, 0), &mut state)? * lanes as f64;
                unsolved.for_each(|lane| report.record(lane, &state, lane));
            } else {
                let new = || LaneCopy { arrays: Default::default(), residual: Residual::new(one_lane) };
                let copy = lane_copy.get_or_insert_with(new);
                for lane in unsolved {
                    let sources = equations.arrays().into_iter().chain([load.unwrap_or_default(), u]);
                    for (to, from) in copy.arrays.iter_mut().zip(sources) {
                        to.clear();
                        to.extend(from.iter().skip(lane).step_by(lanes));
                    }
                    let [x, y, z, diagonal, lane_load, lane_u] = &mut copy.arrays;
                    let coefficient = &[&x[..], y, z][..plan.size.arrays];
                    let (diagonal, load) =
                        (equations.diagonal.and(Some(&diagonal[..])), load.and(Some(&lane_load[..])));
                    let readings = equations.readings.map(|all| Readings { offset: [all.offset[lane]; WIDTH], ..all });
                    let system = System {
                        lane_geometry: one_lane,
                        equations: Equations { coefficient, diagonal, load, readings },
                        ..system
                    };
                    let mut state = plan.start((planned, stop), system, lane_u, &mut copy.residual);
                    let solver = &mut solvers[if self.keeps_each_lane { lane } else { 0 }];
                    report.work += plan.run(planned, solver, (*matrices, lane), &mut state)?;
                    report.record(lane, &state, 0);
                    u.iter_mut().skip(lane).step_by(lanes).zip(state.u).for_each(|(to, from)| *to = *from);
                }
                system.update(u, residual);
            }
            if !report.done.contains(&false) {
                residual.complete(all_lanes);
                return Ok(SolveReport { solver: planned.algorithm.labels[plan.size.krylov as usize], ..report });
            }
        }
        let lane = report.done.iter().position(|done| !done).unwrap_or(0);
        let solver = plan.algorithms[plan.algorithms.len() - 1].algorithm.title;
        Err(Error::Stalled { lane, solver, iterations: report.iterations(lane), residual: report.residual(lane) })
    }
}
