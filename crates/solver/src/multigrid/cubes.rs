//! The cycle's sweeps where the cells are cubes with one coefficient, in half the operations of the general kernel.
//!
//! A cube's element matrix joins a corner to the opposite one and to the three across its faces, all with one weight. The
//! corner and those three are one of the cube's two tetrahedra, so a cell *pulls* on it by that tetrahedron's sum and the opposite
//! value. The diagonal is a fixed share of the smoother's own. Taking the one from the other rounds by a share of the
//! values, not of their differences. That is harmless within a cycle, but in a Krylov method's product it costs an iteration.

use std::ops::Range;

use fearless_simd::Simd;

use crate::{
    kernel::Walk,
    register::Register,
    vector::{Arithmetic, PerLane, WIDTH, vectors, vectors_mut},
};

/// The weight between two corners of a cube of unit conductance.
const PULL: f64 = 4.0 / 3.0;
/// What goes on the diagonal once a corner pulls on itself too, over the element's largest eigenvalue.
const DIAGONAL_SHARE: f64 = 5.0 * PULL / 8.0;

type Row<'a> = &'a [[f32; WIDTH]];

/// A level's operator, and what a sweep applies it to. All arrays have the walk's rows.
#[derive(Clone, Copy)]
pub struct Cubes<'a> {
    pub walk: Walk,
    /// Each cell's conductance, over `unit`.
    pub conductance: &'a [f32],
    pub unit: f64,
    pub inverse_diagonal: &'a [f32],
    pub x: &'a [f32],
    pub b: &'a [f32],
}

/// Scratch values that a slab needs.
pub fn carry(walk: Walk) -> usize {
    walk.plane() + 6 * (walk.stride + 2 * WIDTH)
}

/// What turns the pull on a node into a sweep's result: a smoothing step if `SMOOTH`, and else the residual.
#[derive(Clone, Copy)]
struct Ending<S: Simd, const SMOOTH: bool> {
    pull: Register<S, f32>,
    weight: Register<S, f32>,
    own: Register<S, f32>,
}

impl<S: Simd, const SMOOTH: bool> Ending<S, SMOOTH> {
    #[inline(always)]
    fn new(simd: S, unit: f64, weight: f64) -> Self {
        let own = if SMOOTH { 1.0 - weight * DIAGONAL_SHARE } else { -DIAGONAL_SHARE };
        Self {
            pull: Register::splat(simd, PULL * unit),
            weight: Register::splat(simd, weight),
            own: Register::splat(simd, own),
        }
    }

    /// The result at `at` of vector `i` in a row. A smoothing step's product with `b` is added to `sum`.
    #[inline(always)]
    fn finish(
        &self,
        simd: S,
        pull: Register<S, f32>,
        [x, b, inverse]: [Row; 3],
        (i, at): (usize, usize),
        sum: &mut Register<S, f32>,
    ) -> Register<S, f32> {
        let (x, b) = (Register::load(simd, &x[i], at), Register::load(simd, &b[i], at));
        let (rest, inverse) = (pull.mul_add(self.pull, b), Register::load(simd, &inverse[i], at));
        if !SMOOTH {
            return (x / inverse).mul_add(self.own, rest).masked(inverse);
        }
        let result = rest.mul_add(inverse * self.weight, x * self.own);
        *sum = result.mul_add(b, *sum);
        result
    }
}

impl Cubes<'_> {
    /// Sweeps the nodes in `planes`, which have `L` lanes, and returns a smoothing step's dot product with `b`.
    #[inline(always)]
    pub fn sweep<S: Simd, const L: usize, const SMOOTH: bool>(
        &self,
        simd: S,
        weight: f64,
        planes: Range<usize>,
        out: &mut [f32],
        carry: &mut [f32],
    ) -> PerLane {
        let (Walk { nodes, stride }, plane) = (self.walk, self.walk.plane());
        let (ending, width, len) =
            (Ending::<S, SMOOTH>::new(simd, self.unit, weight), Register::<S, f32>::LEN, stride / WIDTH);
        let (along_z, rest) = carry.split_at_mut(plane);
        let mut rows = rest.chunks_exact_mut(stride + 2 * WIDTH);
        let [lower, upper, unwanted, first, last, cells] = [(); 6].map(|()| rows.next().expect("room for six rows"));
        let (lower, upper) = (vectors_mut(lower, len), vectors_mut(upper, len));
        for cleared in [along_z.as_chunks_mut().0, lower, upper] {
            cleared.fill([0.0; WIDTH]);
        }
        let zero = Register::splat(simd, 0.0);
        let mut sums = [zero; WIDTH / 4];
        for k in planes.start.saturating_sub(1)..planes.end {
            if k == planes.start {
                // The layer of cells below a slab only fills the carries.
                sums.fill(zero);
            }
            for j in 0..nodes[1] {
                let (start, along_z) = (k * plane + j * stride, vectors_mut(&mut along_z[j * stride..], len));
                let out = vectors_mut(
                    start.checked_sub(planes.start * plane).map_or(&mut *unwanted, |place| &mut out[place..]),
                    len,
                );
                let near = shifts::<L>(framed::<L>(self.x, start, stride, first), len);
                let row = [near[1], vectors(self.b, start, len), vectors(self.inverse_diagonal, start, len)];
                if j + 1 == nodes[1] || k + 1 == nodes[2] {
                    for i in 0..len {
                        for (part, sum) in sums[..WIDTH / width].iter_mut().enumerate() {
                            let at = part * width;
                            let pull = Register::load(simd, &along_z[i], at) + Register::load(simd, &lower[i], at);
                            ending.finish(simd, pull, row, (i, at), sum).store(&mut out[i], at);
                            Register::load(simd, &upper[i], at).store(&mut along_z[i], at);
                            zero.store(&mut lower[i], at);
                            zero.store(&mut upper[i], at);
                        }
                    }
                    continue;
                }
                let edges = [
                    near,
                    shifts::<L>(&self.x[start + stride - L..], len),
                    shifts::<L>(&self.x[start + plane - L..], len),
                    shifts::<L>(framed::<L>(self.x, start + plane + stride, stride, last), len),
                ];
                let conductance = shifts::<L>(framed::<L>(self.conductance, start - k * stride, stride, cells), len);
                for i in 0..len {
                    for (part, sum) in sums[..WIDTH / width].iter_mut().enumerate() {
                        let at = part * width;
                        let pulls = pulls(simd, &edges, conductance, (i, at));
                        let pull =
                            Register::load(simd, &along_z[i], at) + Register::load(simd, &lower[i], at) + pulls[0];
                        let carried = Register::load(simd, &upper[i], at) + pulls[2];
                        ending.finish(simd, pull, row, (i, at), sum).store(&mut out[i], at);
                        pulls[1].store(&mut lower[i], at);
                        carried.store(&mut along_z[i], at);
                        pulls[3].store(&mut upper[i], at);
                    }
                }
            }
        }
        let mut places = [0.0; WIDTH];
        (0..WIDTH / width).for_each(|part| sums[part].store(&mut places, part * width));
        places.map(f64::from)
    }
}

/// A row with one more node at each end. Where the array has none, that is zero, and the row is a copy in `spare`.
#[inline(always)]
fn framed<'a, const L: usize>(array: &'a [f32], start: usize, len: usize, spare: &'a mut [f32]) -> &'a [f32] {
    if start >= L && start + len + L <= array.len() {
        return &array[start - L..][..len + 2 * L];
    }
    let spare = &mut spare[..len + 2 * L];
    spare[..L].fill(0.0);
    spare[L..][..len].copy_from_slice(&array[start..][..len]);
    spare[L + len..].fill(0.0);
    spare
}

/// The `len` vectors of a [`framed`] row: one node back, in place, and one node on.
#[inline(always)]
fn shifts<const L: usize>(framed: &[f32], len: usize) -> [Row<'_>; 3] {
    let framed = &framed[..len * WIDTH + 2 * L];
    [vectors(framed, 0, len), vectors(framed, L, len), vectors(framed, 2 * L, len)]
}

/// The pull of a row of cells on the nodes at `at` of vector `i` in its four edges, by y (bit 0) and z (bit 1).
#[inline(always)]
fn pulls<S: Simd>(simd: S, edges: &[[Row; 3]; 4], cells: [Row; 3], (i, at): (usize, usize)) -> [Register<S, f32>; 4] {
    let (before, after) = (Register::load(simd, &cells[0][i], at), Register::load(simd, &cells[1][i], at));
    // On each edge: the value here, and the two neighbours times the cells that lie towards them.
    let (mut here, mut ends) = ([before; 4], [before; 4]);
    for (edge, [back, own, on]) in edges.iter().enumerate() {
        here[edge] = Register::load(simd, &own[i], at);
        ends[edge] = Register::load(simd, &back[i], at).mul_add(before, Register::load(simd, &on[i], at) * after);
    }
    // The edges pair up along two diagonals. A tetrahedron has one here, and the other at its cell's far end.
    let main = (here[0] + here[3]).mul_add(before + after, ends[1] + ends[2]);
    let cross = (here[1] + here[2]).mul_add(before + after, ends[0] + ends[3]);
    [main + ends[3], cross + ends[2], cross + ends[1], main + ends[0]]
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng, rngs::ChaCha8Rng};
    use rungs_mesh::Grid;

    use crate::{
        geometry::{Geometry, points},
        multigrid::{
            Sweep,
            smoother::{Shape, Smoother},
        },
    };

    /// The last grid has several slabs.
    #[test]
    fn sweeps_agree_with_the_general_product() {
        let rng = &mut ChaCha8Rng::seed_from_u64(0);
        for (cells, lanes) in [([1, 1, 1], 16), ([5, 3, 2], 16), ([3, 1, 6], 4), ([15, 4, 3], 1), ([40, 70, 90], 1)] {
            let grid = Grid::uniform(&cells.map(|n| n as f64), &cells);
            let fixed: Vec<_> = (0..grid.node_count()).map(|_| rng.random_bool(0.1)).collect();
            let shape = Shape::new(&Geometry::new(&grid, &fixed), lanes, Some([0.25; 3]));
            let (mut smoother, len) = (Smoother::new(&shape), shape.layout.len);
            for [i, j, k] in points([cells[0] * lanes, cells[1], cells[2]]) {
                smoother.conductance[0][shape.cell_row(j, k) + i] = rng.random_range(0.01..1.0);
            }
            smoother.invert_diagonal(&shape);
            let inverse = &smoother.inverse_diagonal;
            let mut draw = |i: usize| if inverse[i] > 0.0 { rng.random_range(-1.0..1.0) } else { 0.0 };
            let [x, b] = [(); 2].map(|()| (0..len).map(&mut draw).collect::<Vec<f32>>());
            let sweeps = [Sweep::Product, Sweep::Residual { b: &b }, Sweep::Smooth { b: &b, weight: 1.5 }];
            let [(product, _), (residual, _), (smoothed, dot)] = sweeps.map(|sweep| {
                let (mut out, mut carry) = (vec![f32::NAN; len], vec![f32::NAN; shape.carries()]);
                let sums = smoother.sweep(&shape, sweep, &x, &mut out, &mut carry);
                (out, sums.iter().sum::<f64>())
            });
            for i in 0..len {
                assert!((residual[i] - (b[i] - product[i])).abs() < 1e-4, "{cells:?}: {i}");
                let step = 1.5 * inverse[i] * residual[i];
                assert!((smoothed[i] - x[i] - step).abs() < 1e-4 * (1.0 + step.abs()), "{cells:?}: {i}");
            }
            let expected: f64 = smoothed.iter().zip(&b).map(|(x, b)| f64::from(x * b)).sum();
            assert!((dot / expected - 1.0).abs() < 1e-4, "{cells:?}: {dot} {expected}");
        }
    }
}
