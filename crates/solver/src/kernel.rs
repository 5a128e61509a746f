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

/// What the kernel reads and writes, row by row, so that bounds are checked once a row. A row is `len` vectors long, and
/// `i` counts them. Beyond a row's last cell the weights must be zero, and the values finite.
pub trait Operands<V> {
    type Nodes: Copy;
    type Cells;
    fn nodes(&self, start: usize, len: usize) -> Self::Nodes;
    fn cells(&self, j: usize, k: usize, len: usize) -> Self::Cells;
    fn value(&self, nodes: Self::Nodes, i: usize) -> V;
    /// The weight of each mode, indexed by the bit set of the axes along which it is a difference.
    fn weights(&self, cells: &Self::Cells, i: usize) -> [V; 8];
}

/// What becomes of the product. Rows come in rising order.
pub trait Finish<V> {
    fn row(&mut self, start: usize, len: usize) -> impl FnMut(usize, V);
}

/// The `len` vectors from `start` on.
#[inline(always)]
pub fn vectors<T>(values: &[T], start: usize, len: usize) -> &[[T; WIDTH]] {
    &values[start..].as_chunks().0[..len]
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
    operands: &impl Operands<V>,
    finish: &mut impl Finish<V>,
) {
    let (len, plane) = (walk.row() / WIDTH, walk.plane());
    let (along_y, along_z) = carry.as_chunks_mut().0.split_at_mut(2 * len);
    let (y_sums, y_differences) = along_y.split_at_mut(len);
    let y_differences = &mut y_differences[..len];
    along_z.as_flattened_mut().fill(Default::default());
    for k in planes.start.saturating_sub(1)..planes.end {
        for j in 0..walk.nodes[1] {
            let (start, along_z) = (k * plane + j * walk.stride, &mut along_z[j * len..][..len]);
            // The layer of cells below a slab only fills the carries.
            let mut finish = if k >= planes.start { Some(finish.row(start, len)) } else { None };
            if D > 1 && k + 1 == walk.nodes[2] {
                let Some(finish) = &mut finish else { continue };
                for (i, carried) in along_z.iter().enumerate() {
                    finish(i, V::read(simd, carried));
                }
            } else if D == 3 && j + 1 == walk.nodes[1] {
                for i in 0..len {
                    let product =
                        settle(simd, &mut along_z[i], V::read(simd, &y_sums[i]), V::read(simd, &y_differences[i]));
                    if let Some(finish) = &mut finish {
                        finish(i, product);
                    }
                }
            } else {
                let (y, z) = (if D == 3 { walk.stride } else { 0 }, if D > 1 { plane } else { 0 });
                let (near, far) = (operands.nodes(start, len), operands.nodes(start + z, len));
                let edges = [near, far, operands.nodes(start + y, len), operands.nodes(start + y + z, len)];
                let cells = operands.cells(j, k, len);
                let mut here = column::<S, V, _, D>(operands, edges, 0);
                let mut pushed = [V::splat(simd, 0.0); 4];
                for i in 0..len {
                    let mut node = pushed;
                    let more = i + 1 < len;
                    if more || L < WIDTH {
                        let next = if more { column::<S, V, _, D>(operands, edges, i + 1) } else { here };
                        node = along_x::<S, V, D, L>(&here, &next, &operands.weights(&cells, i), &mut pushed);
                        here = next;
                    }
                    let (mut sum, mut difference) = (node[0], node[2]);
                    if D == 3 {
                        (sum, difference) = (sum - node[1], difference - node[3]);
                        if j > 0 {
                            sum = sum + V::read(simd, &y_sums[i]);
                            difference = difference + V::read(simd, &y_differences[i]);
                        }
                        (node[0] + node[1]).write(&mut y_sums[i]);
                        (node[2] + node[3]).write(&mut y_differences[i]);
                    }
                    let product = if D == 1 { sum } else { settle(simd, &mut along_z[i], sum, difference) };
                    if let Some(finish) = &mut finish {
                        finish(i, product);
                    }
                }
            }
        }
    }
}

/// The modes along y (bit 0) and z (bit 1) of the values on the four edges of a row of cells.
#[inline(always)]
fn column<S: Simd, V: Vector<S>, O: Operands<V>, const D: usize>(
    operands: &O,
    edges: [O::Nodes; 4],
    i: usize,
) -> [V; 4] {
    let near = operands.value(edges[0], i);
    if D == 1 {
        return [near; 4];
    }
    let far = operands.value(edges[1], i);
    let (sum, difference) = (far + near, far - near);
    if D == 2 {
        return [sum, sum, difference, difference];
    }
    let (near, far) = (operands.value(edges[2], i), operands.value(edges[3], i));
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
fn settle<S: Simd, V: Vector<S>>(simd: S, carried: &mut [V::Real; WIDTH], sum: V, difference: V) -> V {
    let product = V::read(simd, carried) + (sum - difference);
    (sum + difference).write(carried);
    product
}
