//! The coarse operator Pᵀ A P. Its pattern is found once, and its values for each sample.

use std::ops::Range;

use rayon::prelude::*;
use rungs_simd::{dispatch, with_lanes};

use super::{
    graph::Graph,
    interpolation::{Interpolation, SPARE_NODES},
};
use crate::parallel;

/// The most threads that share a product. Each needs an array over the fine nodes.
const MOST_THREADS: usize = 8;

/// The patterns of Pᵀ A and of Pᵀ A P.
pub struct GalerkinProduct {
    pub interpolation: Interpolation,
    /// The fine nodes in each row of Pᵀ A.
    reach: Graph,
}

/// A level's pattern, its conductances as `[entry][lane]`, and their sums as `[node][lane]`.
#[derive(Clone, Copy)]
pub struct FineOperator<'a> {
    pub graph: &'a Graph,
    pub conductances: &'a [f32],
    pub diagonal: &'a [f32],
}

/// Collects the different nodes of one row after another.
struct RowSet {
    /// The last row that each node was seen in, counted from 1.
    marks: Vec<u32>,
    nodes: Vec<u32>,
    count: usize,
    row: u32,
}

impl RowSet {
    fn new(nodes: usize) -> Self {
        Self { marks: vec![0; nodes], nodes: vec![0; nodes + 1], count: 0, row: 1 }
    }

    #[inline(always)]
    fn insert(&mut self, node: u32) {
        self.nodes[self.count] = node;
        self.count += usize::from(std::mem::replace(&mut self.marks[node as usize], self.row) != self.row);
    }

    /// Adds the nodes to a graph's open row, and begins the next.
    fn drain_into(&mut self, graph: &mut Graph) {
        graph.columns.extend_from_slice(&self.nodes[..self.count]);
        (self.count, self.row) = (0, self.row + 1);
    }
}

impl GalerkinProduct {
    /// The product, and the pattern of the coarse level.
    pub fn new(fine: &Graph, interpolation: Interpolation) -> (Self, Graph) {
        let (rows, entries) = (interpolation.coarse_nodes(), fine.columns.len());
        let [mut reach, mut coarse] = [(); 2].map(|()| Graph::with_capacity(rows, 2 * entries));
        let (mut reached, mut neighbours) = (RowSet::new(fine.rows() + 1), RowSet::new(rows + 1 + SPARE_NODES));
        for (row, children) in interpolation.restriction.row_iter().enumerate() {
            for &child in children.col_indices() {
                reached.insert(child as u32);
                fine.row(child).iter().for_each(|&node| reached.insert(node));
            }
            reached.drain_into(&mut reach);
            reach.end_row();
            neighbours.marks[row] = neighbours.row;
            neighbours.marks[rows..].fill(neighbours.row);
            for &node in reach.row(row) {
                interpolation.parents[node as usize].iter().for_each(|parent| neighbours.insert(parent.0));
            }
            neighbours.drain_into(&mut coarse);
            coarse.columns.push(rows as u32);
            coarse.end_row();
        }
        (Self { interpolation, reach }, coarse)
    }

    /// Computes the conductances of the `coarse` pattern. `scratch` grows as needed, and holds zeros between calls.
    pub fn apply(&self, lanes: usize, fine: FineOperator, coarse: &Graph, out: &mut [f32], scratch: &mut Vec<f32>) {
        let is_shared = parallel::is_shared(fine.conductances.len());
        let pieces = if is_shared { rayon::current_num_threads().min(MOST_THREADS) } else { 1 };
        let (rows, share) = (coarse.rows(), (fine.graph.rows() + coarse.rows() + 2 + SPARE_NODES) * lanes);
        scratch.resize(scratch.len().max(pieces * share), 0.0);
        let job = |(rows, out), scratch: &mut [f32]| {
            with_lanes!(lanes, L => dispatch!(_simd => self.rows::<L>(fine, coarse, rows, out, scratch)));
        };
        if pieces == 1 {
            return job((0..rows, out), &mut scratch[..share]);
        }
        let mut rest = out;
        let parts = (0..pieces).map(|piece| {
            let own = rows * piece / pieces..rows * (piece + 1) / pieces;
            let entries: usize = own.clone().map(|row| coarse.entries(row).len()).sum();
            (own, rest.split_off_mut(..entries * lanes).expect("there is room for every row"))
        });
        let parts: Vec<_> = parts.collect();
        parts.into_par_iter().zip(scratch.par_chunks_mut(share)).for_each(|(part, scratch)| job(part, scratch));
    }

    #[inline(always)]
    fn rows<const L: usize>(
        &self,
        fine: FineOperator,
        coarse: &Graph,
        rows: Range<usize>,
        out: &mut [f32],
        scratch: &mut [f32],
    ) {
        let Interpolation { parents, restriction } = &self.interpolation;
        let (conductances, diagonal) = (fine.conductances.as_chunks::<L>().0, fine.diagonal.as_chunks::<L>().0);
        let (at_fine, at_coarse) = scratch.as_chunks_mut::<L>().0.split_at_mut(parents.len());
        let (mut out, (starts, children, weights)) = (out.as_chunks_mut::<L>().0, restriction.csr_data());
        for row in rows {
            let own = starts[row]..starts[row + 1];
            for (&child, &weight) in children[own.clone()].iter().zip(&weights[own]) {
                add(&mut at_fine[child], -weight, diagonal[child]);
                let entries = fine.graph.entries(child);
                for (&node, &conductance) in fine.graph.columns[entries.clone()].iter().zip(&conductances[entries]) {
                    add(&mut at_fine[node as usize], weight, conductance);
                }
            }
            for &node in self.reach.row(row) {
                let value = std::mem::replace(&mut at_fine[node as usize], [0.0; L]);
                for (parent, weight) in parents[node as usize] {
                    add(&mut at_coarse[parent as usize], weight, value);
                }
            }
            let own = out.split_off_mut(..coarse.entries(row).len()).expect("there is room for every row");
            for (entry, &node) in own.iter_mut().zip(coarse.row(row)) {
                *entry = std::mem::replace(&mut at_coarse[node as usize], [0.0; L]);
            }
            at_coarse[row] = [0.0; L];
        }
        at_coarse[coarse.rows()..].fill([0.0; L]);
    }
}

/// `sum += weight × value`, in each lane.
#[inline(always)]
pub fn add<const L: usize>(sum: &mut [f32; L], weight: f32, value: [f32; L]) {
    *sum = std::array::from_fn(|lane| sum[lane] + weight * value[lane]);
}

/// Sums each row's conductances.
pub fn sum_rows(lanes: usize, graph: &Graph, conductances: &[f32], diagonal: &mut [f32]) {
    parallel::for_each(diagonal, lanes, |start, diagonal| {
        with_lanes!(lanes, L => dispatch!(_simd => {
            for (row, diagonal) in (start / L..).zip(diagonal.as_chunks_mut::<L>().0) {
                let mut sum = [0.0; L];
                conductances.as_chunks::<L>().0[graph.entries(row)].iter().for_each(|&it| add(&mut sum, 1.0, it));
                *diagonal = sum;
            }
        }));
    });
}

#[cfg(test)]
mod tests {
    use nalgebra::DMatrix;
    use rand::{RngExt, SeedableRng, rngs::ChaCha8Rng};

    use super::super::{graph::Network, interpolation::matrix, splitting};
    use super::*;

    fn dense(network: Network) -> DMatrix<f32> {
        let nodes = network.graph.rows();
        let mut matrix = DMatrix::zeros(nodes, nodes + 1);
        for (node, (to, by)) in (0..nodes).flat_map(|node| network.links(node).map(move |link| (node, link))) {
            matrix[(node, node)] += by;
            matrix[(node, to)] -= by;
        }
        matrix.remove_column(nodes)
    }

    #[test]
    fn the_coarse_network_is_the_triple_product() {
        let (rng, nodes) = (&mut ChaCha8Rng::seed_from_u64(0), 60_usize);
        let table = DMatrix::from_fn(nodes + 1, nodes + 1, |_, _| rng.random_range(-3.0_f32..3.0).exp());
        let (mut graph, mut conductances) = (Graph::with_capacity(nodes, 0), Vec::new());
        for node in 0..nodes {
            for to in (0..=nodes).filter(|&to| to == nodes || [1, 7].contains(&to.abs_diff(node))) {
                graph.columns.push(to as u32);
                conductances.push(table[(node.min(to), node.max(to))] * f32::from(to < nodes || node % 9 == 0));
            }
            graph.end_row();
        }
        let network = Network { graph: &graph, conductances: &conductances };
        let (strong, strengths) = splitting::strong_links(network);
        let strong = Network { graph: &strong, conductances: &strengths };
        let interpolation = Interpolation::new(network, strong, &splitting::coarse_nodes(strong.graph));
        let p = DMatrix::from(&matrix(&interpolation.parents[..nodes], interpolation.coarse_nodes()));
        let (product, coarse) = GalerkinProduct::new(&graph, interpolation);
        assert!((nodes / 5..nodes * 2 / 3).contains(&coarse.rows()));

        let (mut diagonal, mut values) = (vec![0.0; nodes], vec![f32::NAN; coarse.columns.len()]);
        sum_rows(1, &graph, &conductances, &mut diagonal);
        let fine = FineOperator { graph: &graph, conductances: &conductances, diagonal: &diagonal };
        product.apply(1, fine, &coarse, &mut values, &mut Vec::new());
        let expected = p.transpose() * dense(network) * p;
        assert!((dense(Network { graph: &coarse, conductances: &values }) - &expected).amax() < 1e-5 * expected.amax());
    }
}
