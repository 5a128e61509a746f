//! Interpolation from the kept nodes, through one or two links, truncated to a few weights.

use nalgebra_sparse::CsrMatrix;

use super::graph::{Graph, Network};

/// The most coarse nodes that a node is interpolated from. A fourth saves one iteration in ten, and adds a quarter to
/// the cost of each.
pub const PARENTS: usize = 3;
/// A weight under this share of a node's greatest is dropped.
const LEAST_WEIGHT: f32 = 0.2;
/// Unused places point to one of so many nodes beyond the ground, since sums into a single one would wait in turn.
pub const SPARE_NODES: usize = 8;

/// The coarse nodes that one node is interpolated from, with weights that add up to 1.
pub type Parents = [(u32, f32); PARENTS];

/// The map from a coarser level to a finer one. Each level's ground counts as its last node.
pub struct Interpolation {
    pub parents: Vec<Parents>,
    /// Its transpose.
    pub restriction: CsrMatrix<f32>,
}

impl Interpolation {
    /// A dropped node takes the mean of the kept nodes beside it, by their conductances. A dropped neighbour that is
    /// strongly joined to it passes its conductance on to its own strong kept neighbours, as resistors in series would.
    pub fn new(network: Network, strong: Network, is_kept: &[bool]) -> Self {
        let nodes = is_kept.len();
        let mut count = 0;
        let mut number = |&is_kept: &bool| is_kept.then(|| (count, count += 1).0);
        let numbers: Vec<Option<u32>> = is_kept.iter().chain(&[true]).map(&mut number).collect();
        let ground = count - 1;

        let (mut onward, mut conductances) = (Graph::with_capacity(nodes, 2 * nodes), Vec::with_capacity(2 * nodes));
        for (node, &is_kept) in is_kept.iter().enumerate() {
            let tie = (nodes, network.conductances[network.graph.entries(node).end - 1]);
            for (to, by) in strong.links(node).chain([tie]).take(if is_kept { 0 } else { usize::MAX }) {
                if let Some(number) = numbers[to].filter(|_| by > 0.0) {
                    onward.columns.push(number);
                    conductances.push(by);
                }
            }
            onward.end_row();
        }
        let onward = Network { graph: &onward, conductances: &conductances };

        let (mut sums, mut reached) = (vec![0.0_f32; count as usize], Vec::new());
        let mut parents_of = |node: usize| {
            reached.clear();
            let mut add = |parent: usize, weight: f32| {
                reached.push(parent);
                sums[parent] += weight;
            };
            if let Some(own) = numbers[node] {
                add(own as usize, 1.0);
            } else {
                for (to, by) in network.links(node) {
                    numbers[to].filter(|_| by > 0.0).inspect(|&parent| add(parent as usize, by));
                }
                for (neighbour, by) in strong.links(node) {
                    let share = by / onward.links(neighbour).fold(by, |total, link| total + link.1);
                    onward.links(neighbour).for_each(|(parent, further)| add(parent, share * further));
                }
            }
            let weights = reached.iter().map(|&parent| (parent as u32, std::mem::take(&mut sums[parent])));
            truncated(weights, ground, node)
        };
        let parents: Vec<Parents> = (0..=nodes).map(&mut parents_of).collect();
        Self { restriction: matrix(&parents[..nodes], ground as usize).transpose(), parents }
    }

    /// The nodes of the coarser level, without its ground.
    pub fn coarse_nodes(&self) -> usize {
        self.restriction.nrows()
    }
}

/// The greatest weights, largest first and scaled to add up to 1. A node with none is at the ground's value.
fn truncated(weights: impl Iterator<Item = (u32, f32)>, ground: u32, node: usize) -> Parents {
    let mut best = [(ground, 0.0); PARENTS];
    for mut candidate in weights {
        for place in &mut best {
            (*place, candidate) = if candidate.1 > place.1 { (candidate, *place) } else { (*place, candidate) };
        }
    }
    if best[0].1 == 0.0 {
        best[0].1 = 1.0;
    }
    let least = LEAST_WEIGHT * best[0].1;
    let total: f32 = best.iter().map(|parent| parent.1).filter(|&weight| weight >= least).sum();
    std::array::from_fn(|place| match best[place] {
        (parent, weight) if weight >= least => (parent, weight / total),
        _ => (ground + 1 + ((PARENTS * node + place) % SPARE_NODES) as u32, 0.0),
    })
}

/// The matrix of some parents, without the ground's column.
pub fn matrix(parents: &[Parents], coarse_nodes: usize) -> CsrMatrix<f32> {
    let (mut offsets, mut columns, mut weights) = (vec![0], Vec::new(), Vec::new());
    for mut row in parents.iter().copied() {
        row.sort_unstable_by_key(|parent| parent.0);
        for (parent, weight) in row.into_iter().filter(|parent| (parent.0 as usize) < coarse_nodes) {
            columns.push(parent as usize);
            weights.push(weight);
        }
        offsets.push(columns.len());
    }
    CsrMatrix::try_from_csr_data(parents.len(), coarse_nodes, offsets, columns, weights).expect("parents differ")
}
