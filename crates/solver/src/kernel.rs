//! The stiffness matrix times a vector, without the matrix.
//!
//! Taking sums and differences of a cell's corner values along each axis makes the element matrix diagonal. The kernel
//! walks along a row of cells, transforms, scales each *mode*, and transforms back. What a cell adds to nodes that are
//! not yet complete is carried along: in registers along x, in a row along y, and in a plane along z. Each node is thus
//! finished once, and the same way wherever a slab begins.

use std::ops::Range;

use fearless_simd::Simd;

use crate::{
    pieces,
    vector::{Vector, WIDTH},
};

/// The nodal array that the kernel walks over.
#[derive(Clone, Copy)]
pub struct Walk {
    pub nodes: [usize; 3],
    /// Values from one row to the next.
    pub stride: usize,
}

impl Walk {
    pub fn plane(&self) -> usize {
        self.stride * self.nodes[1]
    }

    /// A row, rounded up to whole vectors.
    pub fn row(&self) -> usize {
        self.stride.next_multiple_of(WIDTH)
    }

    /// Values in a slab. Each slab repeats one layer of cells, so they are not thin.
    pub fn slab(&self) -> usize {
        self.plane() * pieces::units_per_piece(self.plane() * self.nodes[2], self.plane()).max(16)
    }

    /// Scratch values that a slab needs.
    pub fn carry(&self) -> usize {
        self.row() * (self.nodes[1] + 2)
    }

    /// Scratch values that all slabs need.
    pub fn carries(&self) -> usize {
        self.carry() * (self.plane() * self.nodes[2]).div_ceil(self.slab())
    }

    /// The planes that `len` values from `start` make up.
    pub fn planes(&self, start: usize, len: usize) -> Range<usize> {
        start / self.plane()..(start + len) / self.plane()
    }
}

/// What the kernel reads and writes. Beyond a row's last cell the weights must be zero, and the values finite.
pub trait Operands<V> {
    /// What the weights of a row of cells have in common.
    type Row;
    fn row(&self, j: usize, k: usize) -> Self::Row;
    /// The weight of each mode, indexed by the bit set of the axes along which it is a difference.
    fn weights(&self, row: &Self::Row, i: usize) -> [V; 8];
    fn value(&self, at: usize) -> V;
    /// Takes the product at the nodes from `at` on. Calls come in rising order.
    fn finish(&mut self, at: usize, product: V);
}

/// The weights of the modes of cells with these conductances.
#[inline(always)]
pub fn mode_weights<S: Simd, V: Vector<S>>(simd: S, [x, y, z]: [V; 3]) -> [V; 8] {
    let (third, ninth) = (V::splat(simd, 1.0 / 3.0), V::splat(simd, 1.0 / 9.0));
    [V::splat(simd, 0.0), x, y, (x + y) * third, z, (x + z) * third, (y + z) * third, (x + y + z) * ninth]
}

/// Runs an expression with the dimension as the constant `$D`.
macro_rules! with_dim {
    ($dim:expr, $D:ident => $body:expr) => {
        match $dim {
            3 => {
                const $D: usize = 3;
                $body
            }
            2 => {
                const $D: usize = 2;
                $body
            }
            _ => {
                const $D: usize = 1;
                $body
            }
        }
    };
}
pub(crate) use with_dim;

/// Multiplies, for the nodes in `planes` of a grid with `D` axes and `L` lanes.
#[inline(always)]
pub fn multiply<S: Simd, V: Vector<S>, const D: usize, const L: usize>(
    simd: S,
    walk: Walk,
    planes: Range<usize>,
    carry: &mut [V::Real],
    operands: &mut impl Operands<V>,
) {
    let (row, plane) = (walk.row(), walk.plane());
    let zero = V::splat(simd, 0.0);
    let (along_y, along_z) = carry.split_at_mut(2 * row);
    let (y_sums, y_differences) = along_y.split_at_mut(row);
    if D > 1 {
        along_z.fill(Default::default());
    }
    for k in planes.start.saturating_sub(1)..planes.end {
        let has_cells = D == 1 || k + 1 < walk.nodes[2];
        let wanted = k >= planes.start;
        for (j, along_z) in along_z.chunks_exact_mut(row).enumerate() {
            let start = k * plane + j * walk.stride;
            if !has_cells {
                for i in (0..row / WIDTH).map(|i| i * WIDTH) {
                    operands.finish(start + i, V::load(simd, along_z, i));
                }
            } else if D == 3 && j + 1 == walk.nodes[1] {
                for i in (0..row / WIDTH).map(|i| i * WIDTH) {
                    let (sum, difference) = (V::load(simd, y_sums, i), V::load(simd, y_differences, i));
                    let product = settle(simd, along_z, i, sum, difference);
                    if wanted {
                        operands.finish(start + i, product);
                    }
                }
            } else {
                let cells = operands.row(j, k);
                let mut here = column::<S, V, D>(operands, start, walk.stride, plane);
                let mut pushed = [zero; 4];
                for i in (0..row / WIDTH).map(|i| i * WIDTH) {
                    let mut node = pushed;
                    let more = i + WIDTH < row;
                    if more || L < WIDTH {
                        let next = if more {
                            column::<S, V, D>(operands, start + i + WIDTH, walk.stride, plane)
                        } else {
                            here
                        };
                        node = along_x::<S, V, D, L>(&here, &next, &operands.weights(&cells, i), &mut pushed);
                        here = next;
                    }
                    let (mut sum, mut difference) = (node[0], node[2]);
                    if D == 3 {
                        (sum, difference) = (sum - node[1], difference - node[3]);
                        if j > 0 {
                            sum = sum + V::load(simd, y_sums, i);
                            difference = difference + V::load(simd, y_differences, i);
                        }
                        (node[0] + node[1]).store(y_sums, i);
                        (node[2] + node[3]).store(y_differences, i);
                    }
                    let product = if D == 1 { sum } else { settle(simd, along_z, i, sum, difference) };
                    if wanted {
                        operands.finish(start + i, product);
                    }
                }
            }
        }
    }
}

/// The modes along y (bit 0) and z (bit 1) of the cell edges that start at the nodes from `at` on.
#[inline(always)]
fn column<S: Simd, V: Vector<S>, const D: usize>(operands: &impl Operands<V>, at: usize, y: usize, z: usize) -> [V; 4] {
    let near = operands.value(at);
    if D == 1 {
        return [near; 4];
    }
    let far = operands.value(at + z);
    let (sum, difference) = (far + near, far - near);
    if D == 2 {
        return [sum, sum, difference, difference];
    }
    let (near, far) = (operands.value(at + y), operands.value(at + y + z));
    let (next_sum, next_difference) = (far + near, far - near);
    [next_sum + sum, next_sum - sum, next_difference + difference, next_difference - difference]
}

/// Transforms along x, scales, and transforms back. `pushed` is what the cells before gave their far side.
#[inline(always)]
fn along_x<S: Simd, V: Vector<S>, const D: usize, const L: usize>(
    here: &[V; 4],
    next: &[V; 4],
    weights: &[V; 8],
    pushed: &mut [V; 4],
) -> [V; 4] {
    let mut node = *here;
    for mode in 0..4 {
        if mode == 0 || D == 3 || (D == 2 && mode == 2) {
            let (near, far) = (here[mode], here[mode].ahead::<L>(next[mode]));
            let flow = (far - near) * weights[2 * mode + 1];
            if mode == 0 {
                node[0] = flow.behind::<L>(pushed[0]) - flow;
                pushed[0] = flow;
            } else {
                let (sum, weight) = (far + near, weights[2 * mode]);
                let to_far = sum.mul_add(weight, flow);
                node[mode] = sum.mul_sub(weight, flow) + to_far.behind::<L>(pushed[mode]);
                pushed[mode] = to_far;
            }
        }
    }
    node
}

/// Transforms back along z: completes the near plane's nodes, and carries the rest to the far plane.
#[inline(always)]
fn settle<S: Simd, V: Vector<S>>(simd: S, along_z: &mut [V::Real], i: usize, sum: V, difference: V) -> V {
    let product = V::load(simd, along_z, i) + (sum - difference);
    (sum + difference).store(along_z, i);
    product
}
