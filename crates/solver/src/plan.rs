//! A plan for one grid: the routes to try, and the solve that tries them.

use crate::{
    Cost, Domain, Equations, Error, Method, Stop,
    cost::{DENSE_LIMIT, Size},
    geometry::{self, Geometry},
    multigrid::typical_conductances,
    progress::{Progress, State},
    stage::{Attempt, Memory, Stage},
    system::{Frame, Residual, System},
    vector::WIDTH,
};

/// How many samples to solve at once on a grid with these cell counts: 16 while that fits the cache, then 4, then 1.
pub fn lanes_for(cells: &[usize]) -> usize {
    let nodes: f64 = cells.iter().map(|&n| n as f64 + 1.0).product();
    match nodes {
        _ if nodes <= if cells.len() == 1 { 70_000.0 } else { 10_000.0 } => 16,
        _ if nodes <= 70_000.0 => 4,
        _ => 1,
    }
}

/// What a sample is likely to cost on a grid with these cell counts, without planning or allocating anything.
pub fn forecast(cells: &[usize], lanes: usize, method: Method) -> Cost {
    let (mut nodes, mut conductances) = ([1; 3], [0.0; 3]);
    for (&axis, &n) in geometry::axes(cells.len()).iter().zip(cells) {
        // Any grid past this is far beyond memory, and the cap keeps the counts from overflowing.
        (nodes[axis], conductances[axis]) = (n.min(1 << (60 / cells.len())) + 1, 1.0);
    }
    let size = Size { nodes, free: [(nodes[0] - 2).max(1), nodes[1], nodes[2]], conductances, lanes, arrays: 1 };
    size.price(size.routes(method)[0].0).cost()
}

/// How to solve on one grid, with one set of fixed nodes. It is made once, and shared by all threads.
pub struct Plan {
    geometry: Geometry,
    size: Size,
    /// For all lanes together, and for one alone.
    frames: [Frame; 2],
    stages: Vec<Stage>,
}

/// A thread's memory for the solves of one [`Plan`]. No result depends on what it was used for before.
pub struct Workspace {
    residual: Residual,
    memories: Vec<Option<Memory>>,
    alone: Option<Alone>,
}

/// Copies of one lane's arrays.
struct Alone {
    coefficient: [Vec<f64>; 3],
    diagonal: Vec<f64>,
    load: Vec<f64>,
    u: Vec<f64>,
    residual: Residual,
}

/// What a solve found, besides the solution.
#[derive(Debug)]
pub struct Solved<'w> {
    balance: &'w [f64],
    tally: Tally,
}

#[derive(Debug)]
struct Tally {
    done: [bool; WIDTH],
    iterations: [u32; WIDTH],
    /// Squared, and relative.
    residual: [f64; WIDTH],
    work: f64,
    solver: &'static str,
}

impl Tally {
    fn record(&mut self, lane: usize, progress: &Progress, residual: &Residual, place: usize) {
        self.done[lane] = progress.state[place] == State::Done;
        self.iterations[lane] += progress.iterations[place];
        self.residual[lane] =
            if progress.initial[place] == 0.0 { 0.0 } else { residual.square[place] / progress.initial[place] };
    }
}

impl Solved<'_> {
    /// `A u - load` as `[node][lane]`: the inflow at fixed nodes, and the residual's negative at free ones.
    pub fn balance(&self) -> &[f64] {
        self.balance
    }

    /// Iterations on a lane, those of routes that stalled included; 0 for a factorisation.
    pub fn iterations(&self, lane: usize) -> usize {
        self.tally.iterations[lane] as usize
    }

    /// The 2-norm of a lane's residual, recomputed from the solution, relative to that of the first guess.
    pub fn residual(&self, lane: usize) -> f64 {
        self.tally.residual[lane].sqrt()
    }

    /// The counted work for all lanes, in the units of [`Cost::work`].
    pub fn work(&self) -> f64 {
        self.tally.work
    }

    /// The sturdiest route that any lane needed.
    pub fn solver(&self) -> &'static str {
        self.tally.solver
    }
}

impl Plan {
    /// Plans for `lanes` samples at once (16, 4 or 1).
    ///
    /// `typical` is the coefficient of one sample, as one array over the cells or one per axis: it decides which axes
    /// multigrid coarsens first, and so affects the cost alone.
    ///
    /// # Panics
    /// If an array does not fit the grid, or on another lane count.
    pub fn new(domain: Domain, typical: &[&[f64]], lanes: usize, method: Method) -> Result<Self, Error> {
        let Domain { grid, fixed, active, has_diagonal } = domain;
        assert!(matches!(lanes, 1 | 4 | 16), "1, 4 or 16 lanes");
        assert_eq!(fixed.len(), grid.node_count(), "one flag per node");
        assert!(typical.len() == 1 || typical.len() == grid.dim(), "one coefficient, or one per axis");
        assert!(typical.iter().all(|array| array.len() == grid.cell_count()), "one coefficient per cell");
        if !has_diagonal && !fixed.contains(&true) {
            return Err(Error::NothingFixed);
        }
        let mut geometry = Geometry { has_diagonal, ..Geometry::new(grid, fixed) };
        if let Some(active) = active {
            assert_eq!(active.len(), grid.cell_count(), "one flag per cell");
            geometry.restrict_to(active.to_vec());
        }
        let unknowns = geometry.fixed.iter().filter(|fixed| !**fixed).count();
        if method == Method::Dense && unknowns > DENSE_LIMIT {
            return Err(Error::TooLargeForDense { unknowns, limit: DENSE_LIMIT });
        }
        let conductances = typical_conductances(&geometry, typical);
        let size =
            Size { nodes: geometry.nodes, free: geometry.free_extent(), conductances, lanes, arrays: typical.len() };
        let stages =
            size.routes(method).into_iter().map(|(route, patience)| Stage::new(&size, route, patience)).collect();
        Ok(Self { frames: [lanes, 1].map(|lanes| Frame::new(&geometry, lanes)), geometry, size, stages })
    }

    /// Memory for one thread. Most of it is taken at the first solve.
    pub fn workspace(&self) -> Workspace {
        Workspace {
            residual: Residual::new(&self.frames[0]),
            memories: self.stages.iter().map(|_| None).collect(),
            alone: None,
        }
    }

    /// What a sample is likely to cost, unless it stalls.
    pub fn cost(&self) -> Cost {
        self.stages[0].price.cost()
    }

    /// Whether a good first guess saves work.
    pub fn is_iterative(&self) -> bool {
        self.stages[0].is_iterative()
    }

    /// Solves `A u = load` at the free nodes. A lane that stalls starts again by a sturdier route.
    ///
    /// `u` holds the values at the fixed nodes, and elsewhere a first guess, which only [`Stop::Energy`] uses. No lane's
    /// result depends on the other lanes.
    ///
    /// # Panics
    /// If an array does not fit the plan.
    pub fn solve<'w>(
        &self,
        workspace: &'w mut Workspace,
        equations: Equations,
        u: &mut [f64],
        stop: Stop,
    ) -> Result<Solved<'w>, Error> {
        let (lanes, Equations { coefficient, diagonal, load }) = (self.size.lanes, equations);
        let values = self.geometry.cells().iter().product::<usize>() * lanes;
        assert!(coefficient.len() == self.size.arrays && coefficient.iter().all(|array| array.len() == values));
        assert!(u.len() == workspace.residual.values.len() && load.is_none_or(|load| load.len() == u.len()));
        assert_eq!(diagonal.map(<[f64]>::len), self.geometry.has_diagonal.then_some(u.len()));
        let system = System { geometry: &self.geometry, frame: &self.frames[0], equations };
        let done = std::array::from_fn(|lane| lane >= lanes);
        let mut tally = Tally { done, iterations: [0; WIDTH], residual: [f64::NAN; WIDTH], work: 0.0, solver: "" };
        for (i, (stage, memory)) in self.stages.iter().zip(&mut workspace.memories).enumerate() {
            if memory.is_none() {
                *memory = stage.memory(&self.geometry, &self.size);
            }
            let Some(memory) = memory else { return Err(Error::OutOfMemory { bytes: stage.price.cost().bytes }) };
            let stop = stage.stop(stop);
            if i > 0 || matches!(stop, Stop::Residual(_)) {
                system.forget_guess(u, |lane| !tally.done[lane]);
            }
            tally.solver = stage.route.name();
            if stage.route.shares_lanes() || lanes == 1 {
                let residual = &mut workspace.residual;
                system.update(u, residual);
                let mut progress = Progress::new(stop, residual);
                (0..WIDTH)
                    .filter(|place| tally.done[place % lanes])
                    .for_each(|place| progress.state[place] = State::Done);
                let count = stage.run(memory, Attempt { system, u, residual, progress: &mut progress });
                tally.work += stage.price.work(count) * lanes as f64;
                for lane in 0..lanes {
                    if !tally.done[lane] {
                        tally.record(lane, &progress, residual, lane);
                    }
                }
            } else {
                let alone = workspace.alone.get_or_insert_with(|| Alone::new(&self.frames[1]));
                for lane in 0..lanes {
                    if !tally.done[lane] {
                        let (progress, work) = self.solve_alone(stage, memory, alone, (&system, u), lane, stop);
                        tally.work += work;
                        tally.record(lane, &progress, &alone.residual, 0);
                    }
                }
                system.update(u, &mut workspace.residual);
            }
            if !tally.done.contains(&false) {
                workspace.residual.complete(system.frame);
                return Ok(Solved { balance: &workspace.residual.values, tally });
            }
        }
        let lane = tally.done.iter().position(|done| !done).unwrap_or(0);
        Err(Error::Stalled {
            lane,
            solver: tally.solver,
            iterations: tally.iterations[lane] as usize,
            residual: tally.residual[lane].sqrt(),
        })
    }

    fn solve_alone(
        &self,
        stage: &Stage,
        memory: &mut Memory,
        alone: &mut Alone,
        (all, u): (&System, &mut [f64]),
        lane: usize,
        stop: Stop,
    ) -> (Progress, f64) {
        let lanes = self.size.lanes;
        let copy = |from: &[f64], to: &mut Vec<f64>| {
            to.clear();
            to.extend(from.iter().skip(lane).step_by(lanes));
        };
        let all = all.equations;
        all.coefficient.iter().zip(&mut alone.coefficient).for_each(|(from, to)| copy(from, to));
        copy(all.load.unwrap_or_default(), &mut alone.load);
        copy(all.diagonal.unwrap_or_default(), &mut alone.diagonal);
        copy(u, &mut alone.u);
        let coefficient = alone.coefficient.each_ref().map(Vec::as_slice);
        let equations = Equations::new(&coefficient[..all.coefficient.len()])
            .diagonal(all.diagonal.map(|_| &alone.diagonal[..]))
            .load(all.load.map(|_| &alone.load[..]));
        let system = System { geometry: &self.geometry, frame: &self.frames[1], equations };
        system.update(&alone.u, &mut alone.residual);
        let mut progress = Progress::new(stop, &alone.residual);
        let count = stage
            .run(memory, Attempt { system, u: &mut alone.u, residual: &mut alone.residual, progress: &mut progress });
        u.iter_mut().skip(lane).step_by(lanes).zip(&alone.u).for_each(|(to, from)| *to = *from);
        (progress, stage.price.work(count))
    }
}

impl Alone {
    fn new(frame: &Frame) -> Self {
        Self {
            coefficient: Default::default(),
            diagonal: Vec::new(),
            load: Vec::new(),
            u: Vec::new(),
            residual: Residual::new(frame),
        }
    }
}
