//! The network on the finest level: a system's own, or that of its elements under the trapezoid rule.
//!
//! The latter is a matrix L with L / 3^(d - 1) ≤ A ≤ L. It has a quarter of the entries, and none of the wrong sign.

use rungs_simd::{dispatch, with_lanes};

use super::{graph::Graph, product::add};
use crate::{
    geometry::{corner_of, flat, points},
    parallel,
    system::System,
    vector::{Arithmetic, Buffer, F32x16, F64x16, PerLane, Vector, WIDTH},
};

/// The blocks of an array of edges: one for each axis, and one for the diagonal term.
const BLOCKS: usize = 4;

/// Where the conductances of the finest network come from.
pub struct FinestNetwork {
    /// The grid's node for each of the network's.
    pub free: Vec<u32>,
    /// The edge of each entry.
    edges: Vec<u32>,
    /// The entries that lead to the ground, each with an edge to a fixed node.
    grounded: Vec<(u32, u32)>,
}

/// Room for the edges of a system.
pub fn edge_buffer(nodes: usize, lanes: usize) -> Buffer<f32> {
    Buffer::new(BLOCKS * nodes * lanes + WIDTH)
}

/// Fills `edges` with the conductance from each node to the next along each axis, and then the diagonal term.
pub fn find_edges(system: &System, scale: &PerLane, edges: &mut [f32]) {
    let (geometry, layout) = (system.geometry, system.lane_geometry.layout);
    let mut copy = |block: usize, values: &[f64]| {
        parallel::for_each(&mut edges[block * layout.len..][..layout.len], WIDTH, |start, edges| {
            dispatch!(_simd => for (edges, values) in edges.chunks_mut(WIDTH).zip(values[start..].chunks(WIDTH)) {
                edges.iter_mut().zip(values).zip(scale).for_each(|((edge, value), scale)| *edge = (value * scale) as f32);
            });
        });
    };
    system.equations.diagonal.inspect(|diagonal| copy(BLOCKS - 1, diagonal));
    if geometry.is_network {
        return geometry.axes().iter().zip(system.equations.coefficient).for_each(|(&axis, values)| copy(axis, values));
    }
    edges[..(BLOCKS - 1) * layout.len].fill(0.0);
    let cells = geometry.cells();
    dispatch!(simd => {
        let scale = F64x16::read(simd, scale) * F64x16::splat(simd, f64::from(1 << (geometry.dim - 1)));
        for [_, j, k] in points([1, cells[1], cells[2]]) {
            let row = system.cell_row(j, k);
            for &axis in geometry.axes() {
                for &corner in geometry.corners().iter().filter(|&corner| corner >> axis & 1 == 0) {
                    let first = axis * layout.len + flat(corner_of([0, j, k], corner), geometry.nodes) * layout.lanes;
                    for i in (0..cells[0] * layout.lanes).step_by(WIDTH) {
                        let share = F32x16::narrow(system.conductance(simd, &row, axis, i) * scale);
                        (F32x16::load(simd, edges, first + i) + share).store(edges, first + i);
                    }
                }
            }
        }
    });
}

impl FinestNetwork {
    /// The network of those `edges`, in one lane, that conduct; and its pattern.
    pub fn new(system: &System, edges: &[f32]) -> (Self, Graph) {
        let (geometry, nodes) = (system.geometry, system.geometry.fixed.len());
        let free: Vec<u32> = (0..nodes as u32).filter(|&node| !geometry.fixed[node as usize]).collect();
        let mut numbers = vec![0; nodes];
        free.iter().zip(0..).for_each(|(&node, number)| numbers[node as usize] = number);
        let entries = free.len() * (2 * geometry.dim + 1);
        let (mut graph, mut sources) = (Graph::with_capacity(free.len(), entries), Vec::with_capacity(entries));
        let (mut grounded, strides) = (Vec::new(), [1, geometry.nodes[0], geometry.nodes[0] * geometry.nodes[1]]);
        for node in free.iter().map(|&node| node as usize) {
            let first_tie = grounded.len();
            for &axis in geometry.axes() {
                // No edge leads on from the end of a row.
                let sides = [
                    node.checked_sub(strides[axis]).map(|before| (before, before)),
                    Some((node, node + strides[axis])),
                ];
                for (edge, other) in sides.into_iter().flatten().map(|(from, other)| (axis * nodes + from, other)) {
                    if edges[edge] > 0.0 && geometry.fixed[other] {
                        grounded.push((0, edge as u32));
                    } else if edges[edge] > 0.0 {
                        graph.columns.push(numbers[other]);
                        sources.push(edge as u32);
                    }
                }
            }
            grounded[first_tie..].iter_mut().for_each(|tie| tie.0 = sources.len() as u32);
            graph.columns.push(free.len() as u32);
            sources.push(((BLOCKS - 1) * nodes + node) as u32);
            graph.end_row();
        }
        (Self { free, edges: sources, grounded }, graph)
    }

    /// Fills in the conductances of its entries.
    pub fn load(&self, lanes: usize, edges: &[f32], conductances: &mut [f32]) {
        with_lanes!(lanes, L => dispatch!(_simd => {
            let (edges, conductances) = (edges.as_chunks::<L>().0, conductances.as_chunks_mut::<L>().0);
            conductances.iter_mut().zip(&self.edges).for_each(|(entry, &edge)| *entry = edges[edge as usize]);
            for &(entry, edge) in &self.grounded {
                add(&mut conductances[entry as usize], 1.0, edges[edge as usize]);
            }
        }));
    }
}
