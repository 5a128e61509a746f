//! Which algorithms to try on a grid, in which order, and what each is expected to cost.

use std::sync::{Arc, OnceLock};

use crate::{
    algorithm::{Algorithm, AlgorithmKind, Analysis},
    cost::{CALL, Cost, Krylov, PhaseCosts, ProblemSize, StepCounts, product},
    direct::{band::BANDED, band::DENSE, sparse::SPARSE},
    geometry,
    multigrid::{
        algebraic::{self, ALGEBRAIC, CoarseSpaces, REBUILT},
        galerkin::GALERKIN,
        rediscretised::REDISCRETISED,
    },
    system::System,
};

/// The preconditioners, in the order in which they are tried: for elements on a mild medium, on a rough one, and for a
/// network. Galerkin multigrid adapts to each sample at a fraction of the cost of building algebraic spaces anew.
const MILD: &[&Algorithm] = &[&REDISCRETISED, &GALERKIN, &REBUILT];
const ROUGH: &[&Algorithm] = &[&ALGEBRAIC, &GALERKIN, &REBUILT];
const NETWORK: &[&Algorithm] = &[&ALGEBRAIC, &REBUILT];

/// The most memory that a factorisation may take as a fallback, when nobody asked for it.
const FALLBACK_BYTES: f64 = 4e9;

/// The SIMD batches within which coarse spaces must pay for themselves.
const FEWEST_BATCHES: usize = 4;

/// The linear solver that a caller asks for.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Method {
    /// Whatever is cheapest on the grid, by counted work.
    #[default]
    Auto,
    /// Conjugate gradients with the multigrid that suits the medium, and with a more robust one if that stalls.
    Cg,
    /// Restarted GMRES with the same preconditioners.
    Gmres,
    /// Sparse Cholesky factorisation in nested-dissection order.
    Direct,
    /// Plain elimination that ignores the zeros, for small grids.
    Dense,
    /// Banded Cholesky factorisation across lanes, which [`Method::Auto`] picks on tiny grids.
    Banded,
    /// Conjugate gradients with Galerkin multigrid from the start.
    Galerkin,
    /// Conjugate gradients with algebraic multigrid from the start.
    Algebraic,
}

impl Method {
    pub(crate) fn krylov(self) -> Krylov {
        if self == Self::Gmres { Krylov::Gmres } else { Krylov::Cg }
    }
}

/// How many samples to solve at once on a grid with these cell counts: 16 while that fits the cache, then 4, then 1.
pub fn lanes_for(cells: &[usize]) -> usize {
    let nodes: f64 = cells.iter().map(|&n| n as f64 + 1.0).product();
    match nodes {
        _ if nodes <= if cells.len() == 1 { 70_000.0 } else { 10_000.0 } => 16,
        _ if nodes <= 70_000.0 => 4,
        _ => 1,
    }
}

/// What a sample is likely to cost on a grid with these cell counts, without analysing the grid.
///
/// A network is taken to have a node in each cell, and one on each of their outer faces.
pub fn forecast(cells: &[usize], is_network: bool, lanes: usize, method: Method) -> Cost {
    let (mut nodes, mut conductances) = ([1; 3], [0.0; 3]);
    for (&axis, &n) in geometry::axes(cells.len()).iter().zip(cells) {
        // Any grid past this is far beyond memory, and the cap keeps the counts from overflowing.
        (nodes[axis], conductances[axis]) = (n.min(1 << (60 / cells.len())) + 1 + usize::from(is_network), 1.0);
    }
    let free = [0, 1, 2].map(|axis| if axis == 0 || is_network { nodes[axis].max(3) - 2 } else { nodes[axis] });
    let arrays = if is_network { cells.len() } else { 1 };
    let size = ProblemSize { nodes, free, conductances, lanes, arrays, krylov: method.krylov(), is_network };
    select(&size, method, false)[0].cost()
}

/// An algorithm on one grid: its cost model, its iteration limit and its analysis of the grid.
pub struct PlannedAlgorithm {
    pub algorithm: &'static Algorithm,
    costs: PhaseCosts,
    /// The work of one residual.
    residual: f64,
    setup_work: f64,
    pub max_iterations: u32,
    /// Made on first use, as most plans never need their fallbacks. `None` if it did not fit in memory.
    pub analysis: OnceLock<Option<Arc<dyn Analysis>>>,
}

impl PlannedAlgorithm {
    fn new(algorithm: &'static Algorithm, size: &ProblemSize) -> Self {
        Self::with_costs(algorithm, size, (algorithm.costs)(size))
    }

    fn with_costs(algorithm: &'static Algorithm, size: &ProblemSize, mut costs: PhaseCosts) -> Self {
        let (nodes, lanes) = (product(size.nodes), size.lanes as f64);
        if !algorithm.shares_lanes && size.lanes > 1 {
            // A lane solved on its own has copies of the coefficient, the load, the solution and the residual.
            costs.bytes += 8.0 * nodes * (size.arrays + 3) as f64;
        }
        costs.bytes += 9.0 * nodes * lanes;
        let call = if algorithm.shares_lanes { CALL / lanes } else { CALL };
        let residual = size.padded(size.nodes) * [1.0, 1.0, 1.2][size.dim() - 1] + 2.0 * call;
        let setup_work =
            if algorithm.kind == AlgorithmKind::SharedSpaces { algebraic::analysis_work(size) } else { 0.0 };
        Self { algorithm, costs, residual, setup_work, max_iterations: 5000, analysis: OnceLock::new() }
    }

    /// Builds the coarse spaces for a `typical` system in one lane, if the algorithm has any.
    pub fn adapt_to(&mut self, typical: &System, size: &ProblemSize) {
        if self.algorithm.kind == AlgorithmKind::SharedSpaces {
            let spaces = CoarseSpaces::new(typical, size.lanes);
            let planned = Self::with_costs(self.algorithm, size, spaces.costs(size));
            let analysis = OnceLock::from(Some(Arc::new(spaces) as _));
            *self = Self { max_iterations: self.max_iterations, analysis, ..planned };
        }
    }

    /// The same algorithm in one lane, given up once it has cost as much as algebraic multigrid would.
    pub fn on_trial(&self, size: &ProblemSize) -> Self {
        let steps = (Self::new(&ALGEBRAIC, size).cost().work - self.costs.set_up) / self.costs.step;
        // Samples are rougher than the typical coefficient, and must stay within the limit too.
        let max_iterations = (steps as u32).min(self.max_iterations * 2 / 3).max(2 * self.algorithm.usual.steps);
        Self { max_iterations, ..Self::new(self.algorithm, &ProblemSize { lanes: 1, ..*size }) }
    }

    /// The work of one sample's solve, and of its set-up unless that was `reused`.
    pub fn work(&self, counts: StepCounts, reused: bool) -> f64 {
        let set_up = if reused { 0.0 } else { self.costs.set_up };
        set_up + self.costs.step * f64::from(counts.steps) + self.residual * f64::from(counts.residuals + 1)
    }

    pub fn cost(&self) -> Cost {
        Cost {
            work: self.work(self.algorithm.usual, false),
            setup_work: self.setup_work,
            bytes: self.costs.bytes as u64,
        }
    }
}

/// The algorithms to try, each when the one before has stalled. There is at least one.
///
/// A medium `is_rough` if geometric multigrid is known to be slow on it.
pub fn select(size: &ProblemSize, method: Method, is_rough: bool) -> Vec<PlannedAlgorithm> {
    let usual = if size.is_network {
        NETWORK
    } else if is_rough || method == Method::Algebraic {
        ROUGH
    } else {
        MILD
    };
    let plan = |algorithm| PlannedAlgorithm::new(algorithm, size);
    let (work, is_auto) = (|algorithm| plan(algorithm).cost().work, method == Method::Auto);
    let (preconditioners, factorisation): (&[_], _) = match method {
        Method::Direct => (&[], &SPARSE),
        Method::Dense => (&[], &DENSE),
        Method::Banded => (&[], &BANDED),
        Method::Galerkin if !size.is_network => (&[&GALERKIN], &SPARSE),
        Method::Auto if work(&BANDED) < work(&SPARSE) => (usual, &BANDED),
        _ => (usual, &SPARSE),
    };
    let mut chosen: Vec<_> = preconditioners.iter().map(|algorithm| plan(algorithm)).collect();
    let factorisation = plan(factorisation);
    chosen.retain(|planned| {
        let Cost { work: own, setup_work, .. } = planned.cost();
        let suits = match planned.algorithm.kind {
            AlgorithmKind::CheapPreconditioner => size.dim() > 1 && own < 2.0 * work(&GALERKIN),
            AlgorithmKind::SharedSpaces => product(size.nodes) <= algebraic::MOST_NODES as f64,
            _ => true,
        };
        suits && (!is_auto || own + setup_work / (FEWEST_BATCHES * size.lanes) as f64 <= factorisation.cost().work)
    });
    if chosen.is_empty() || factorisation.costs.bytes < FALLBACK_BYTES {
        chosen.push(factorisation);
    }
    // A method is given up once it has cost about as much as its fallback would.
    for i in 0..chosen.len() {
        let (step, fallback) = (chosen[i].costs.step, chosen.get(i + 1).map(|next| next.cost().work));
        chosen[i].max_iterations = match (chosen[i].algorithm.kind, fallback) {
            (AlgorithmKind::CheapPreconditioner, _) if !is_auto => 30,
            (AlgorithmKind::CheapPreconditioner, Some(work)) => (1.5 * work / step).clamp(15.0, 150.0) as u32,
            (_, Some(work)) => (work / step).clamp(if is_auto { 30.0 } else { 300.0 }, 2000.0) as u32,
            (_, None) => continue,
        };
    }
    chosen
}
