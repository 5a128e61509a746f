//! Classical algebraic multigrid (Ruge and Stüben), which follows channels, barriers and graded cells.
//!
//! The coarse spaces come from one typical coefficient, so all samples share the patterns and the interpolation, and
//! can share a vector's lanes. Only the Galerkin products are redone. The V-cycle is in single precision, and the Krylov
//! method in double.

mod cycle;
mod finest;
mod graph;
mod interpolation;
mod product;
mod smoother;
mod splitting;

use std::sync::Arc;

use self::{
    cycle::AlgebraicCycle,
    finest::{FinestNetwork, edge_buffer, find_edges},
    graph::{Graph, Network},
    interpolation::{Interpolation, Parents, SPARE_NODES},
    product::{FineOperator, GalerkinProduct, sum_rows},
    smoother::Smoother,
};
use crate::{
    algorithm::{Algorithm, AlgorithmKind, Analysis, SolveState, Solver},
    convergence::Conditioning,
    cost::{CALL, PhaseCosts, ProblemSize, StepCounts, product},
    geometry::Layout,
    krylov::KrylovSolver,
    system::System,
    vector::PerLane,
};

/// With coarse spaces that the plan has built for its typical coefficient.
pub const ALGEBRAIC: Algorithm = Algorithm {
    title: "algebraic multigrid",
    labels: ["algebraic cg", "algebraic gmres"],
    kind: AlgorithmKind::SharedSpaces,
    shares_lanes: true,
    costs: |size| costs(size, size.lanes, usual_entries(size)),
    usual: StepCounts { steps: 10, residuals: 1 },
    analyse: |_, _| unreachable!("the plan brings the coarse spaces"),
};

/// With coarse spaces of each sample's own, for jumps that move from one sample to the next.
pub const REBUILT: Algorithm = Algorithm {
    kind: AlgorithmKind::RobustPreconditioner,
    shares_lanes: false,
    costs: |size| {
        let shared = costs(size, 1, usual_entries(size));
        PhaseCosts { set_up: shared.set_up + analysis_work(size), ..shared }
    },
    analyse: |geometry, _| (geometry.fixed.len() <= MOST_NODES).then(|| Arc::new(Rebuilt(None)) as _),
    ..ALGEBRAIC
};

/// Entries are numbered in 32 bits, and a level has under this many for each node of the finest.
pub const MOST_NODES: usize = u32::MAX as usize / 40;

/// About how many entries the networks of all levels have together.
fn usual_entries(size: &ProblemSize) -> f64 {
    product(size.free) * [6.0, 12.0, 19.0][size.dim() - 1]
}

/// The work of finding the coarse spaces.
pub fn analysis_work(size: &ProblemSize) -> f64 {
    50.0 * usual_entries(size) + 200.0 * CALL
}

fn costs(size: &ProblemSize, lanes: usize, entries: f64) -> PhaseCosts {
    let ((vectors, orthogonalising), nodes) = (size.krylov_overhead(), product(size.nodes));
    let (set_up, step) = match lanes {
        16 => (1.0, 0.25),
        4 => (3.0, 0.5),
        _ => (8.0, 1.0),
    };
    let calls = 8.0 * nodes.ln() * CALL / lanes as f64;
    PhaseCosts {
        set_up: set_up * entries + calls,
        step: (step * entries + 3.0 * nodes) * orthogonalising + calls,
        bytes: entries * (22.0 + 7.0 * lanes as f64) + nodes * lanes as f64 * (40.0 + 8.0 * vectors),
    }
}

/// One level's patterns, and the way to the next coarser one.
struct Level {
    graph: Graph,
    smoother: Smoother,
    product: GalerkinProduct,
    /// The interpolation again, from the places of the coarser level's smoother to those of this one's.
    parents: Vec<Parents>,
}

/// The levels of algebraic multigrid, which all samples and threads share. The last has no coarser nodes.
pub struct CoarseSpaces {
    layout: Layout,
    finest: FinestNetwork,
    /// The grid's node at each place of the first smoother; beyond the grid for padding.
    order: Vec<u32>,
    levels: Vec<Level>,
}

/// The factor that brings each lane's conductances into the range of single precision.
fn scale(system: &System, greatest: &PerLane) -> PerLane {
    greatest.map(|greatest| 1.0 / (greatest * system.unit_conductance()))
}

impl CoarseSpaces {
    /// The spaces that suit a system in one lane, for solving so many `lanes` at once.
    pub fn new(system: &System, lanes: usize) -> Self {
        let mut edges = edge_buffer(system.geometry.fixed.len(), 1);
        find_edges(system, &scale(system, &Conditioning::of(system).greatest), &mut edges);
        let (finest, mut graph) = FinestNetwork::new(system, &edges);
        let (mut conductances, mut diagonal) = (vec![0.0; graph.columns.len()], vec![0.0; graph.rows()]);
        finest.load(1, &edges, &mut conductances);
        drop(edges);

        let (mut levels, mut scratch) = (Vec::new(), Vec::new());
        while graph.rows() > 0 {
            let network = Network { graph: &graph, conductances: &conductances };
            let (strong, strengths) = splitting::strong_links(network);
            rungs_halt::poll();
            let is_kept = splitting::coarse_nodes(&strong);
            rungs_halt::poll();
            let (smoother, (product, coarse)) = rayon::join(
                || Smoother::new(&graph, &is_kept, lanes),
                || {
                    let strong = Network { graph: &strong, conductances: &strengths };
                    GalerkinProduct::new(&graph, Interpolation::new(network, strong, &is_kept))
                },
            );
            sum_rows(1, &graph, &conductances, &mut diagonal[..graph.rows()]);
            let fine = FineOperator { graph: &graph, conductances: &conductances, diagonal: &diagonal };
            let mut next = vec![0.0; coarse.columns.len()];
            product.apply(1, fine, &coarse, &mut next, &mut scratch);
            conductances = next;
            levels.push(Level { graph: std::mem::replace(&mut graph, coarse), smoother, product, parents: Vec::new() });
        }
        for level in 1..levels.len() {
            let [fine, coarse, ..] = &mut levels[level - 1..] else { unreachable!() };
            let (Smoother { places, nodes, .. }, parents) = (&coarse.smoother, &fine.product.interpolation.parents);
            // The ground and the spare nodes follow the places.
            let beyond = |node: u32| node + (nodes.len() - places.len()) as u32;
            let place = |(node, weight): (u32, f32)| (places.get(node as usize).map_or(beyond(node), |it| *it), weight);
            fine.parents = fine.smoother.nodes.iter().map(|&node| parents[node as usize].map(place)).collect();
        }
        let first = levels.first().map_or(&[][..], |level| &level.smoother.nodes);
        let order = first.iter().map(|&node| finest.free.get(node as usize).map_or(u32::MAX, |it| *it)).collect();
        Self { layout: Layout::flat(system.geometry.nodes, lanes), finest, order, levels }
    }

    /// The costs, now that the levels are known.
    pub fn costs(&self, size: &ProblemSize) -> PhaseCosts {
        costs(size, size.lanes, self.levels.iter().map(|level| level.graph.columns.len() as f64).sum())
    }
}

impl Level {
    /// The length of an array over its places, with the ground and the spare nodes after them.
    fn values(&self, lanes: usize) -> usize {
        (self.smoother.nodes.len() + 1 + SPARE_NODES) * lanes
    }
}

impl Analysis for CoarseSpaces {
    fn solver(self: Arc<Self>) -> Option<Box<dyn Solver>> {
        Some(Box::new(KrylovSolver::new(AlgebraicCycle::new(self))))
    }
}

/// A solver that builds its coarse spaces anew for each matrix.
struct Rebuilt(Option<KrylovSolver<AlgebraicCycle>>);

impl Analysis for Rebuilt {
    fn solver(self: Arc<Self>) -> Option<Box<dyn Solver>> {
        Some(Box::new(Self(None)))
    }
}

impl Solver for Rebuilt {
    fn set_up(&mut self, system: &System) {
        self.0 = None;
        self.0.insert(KrylovSolver::new(AlgebraicCycle::new(Arc::new(CoarseSpaces::new(system, 1))))).set_up(system);
    }

    fn solve(&mut self, state: &mut SolveState) {
        self.0.as_mut().expect("a solver is set up first").solve(state);
    }
}
