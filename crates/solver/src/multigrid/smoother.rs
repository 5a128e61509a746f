//! One level of the fast hierarchy: its conductances, its diagonal and its sweeps.

use fearless_simd::Simd;
use rungs_simd::{dispatch, with_lanes};

use super::{
    Sweep,
    cubes::{self, Cubes},
};
use crate::{
    geometry::{Geometry, Layout, points},
    kernel::{self, Cells, Walk},
    pieces,
    register::Register,
    system::System,
    vector::{Arithmetic, Buffer, Double, PerLane, Single, Vector, WIDTH, vectors, vectors_mut},
};

/// The least conductance along an axis, over the greatest, at which the cycle takes cells for cubes.
const CUBIC: f64 = 0.95;

/// How a level stores its operator. Rows of cells are padded like rows of nodes.
pub struct Shape {
    pub dim: usize,
    pub layout: Layout,
    pub cells: [usize; 3],
    /// Where all cells are alike but for one number, the conductances for which that number is 1.
    pub proportions: Option<[f64; 3]>,
    fixed: Vec<usize>,
    has_diagonal: bool,
}

impl Shape {
    pub fn new(geometry: &Geometry, lanes: usize, proportions: Option<[f64; 3]>) -> Self {
        let layout = Layout::aligned(geometry.nodes, lanes);
        let fixed = points(geometry.nodes).zip(&geometry.fixed).filter(|(_, fixed)| **fixed);
        let fixed = fixed.map(|(node, _)| layout.position(node)).collect();
        Self {
            dim: geometry.dim,
            layout,
            cells: geometry.cells(),
            proportions,
            fixed,
            has_diagonal: geometry.has_diagonal,
        }
    }

    pub fn walk(&self) -> Walk {
        Walk { nodes: self.layout.nodes, stride: self.layout.stride }
    }

    /// Scratch values that a sweep needs.
    pub fn carries(&self) -> usize {
        let walk = self.walk();
        walk.carry().max(cubes::carry(walk)) * walk.slabs()
    }

    /// The conductance for which a cell's number is 1, where the cells are as good as cubes and nothing leaks.
    fn cube(&self) -> Option<f64> {
        let proportions = self.proportions.filter(|_| self.dim == 3 && !self.has_diagonal)?;
        let largest = proportions.into_iter().fold(0.0, f64::max);
        proportions.iter().all(|&along| along >= CUBIC * largest).then_some(largest)
    }

    /// The axes whose conductances are stored, each in the array of its number.
    pub fn stored(&self) -> &'static [usize] {
        if self.proportions.is_some() { &[0] } else { crate::geometry::axes(self.dim) }
    }

    /// The array that holds the conductances along an axis, and the factor that goes with it.
    pub fn source(&self, axis: usize) -> (usize, f64) {
        self.proportions.map_or((axis, 1.0), |proportions| (0, proportions[axis]))
    }

    #[inline(always)]
    pub fn cell_row(&self, j: usize, k: usize) -> usize {
        (j + self.cells[1] * k) * self.layout.stride
    }
}

pub struct Smoother {
    pub conductance: [Buffer<f32>; 3],
    /// The diagonal term at the nodes; empty if there is none.
    pub leak: Buffer<f32>,
    pub inverse_diagonal: Buffer<f32>,
}

impl Smoother {
    pub fn new(shape: &Shape) -> Self {
        let len = |axis| if shape.stored().contains(&axis) { shape.cell_row(0, shape.cells[2]) } else { 0 };
        Self {
            conductance: [0, 1, 2].map(|axis| Buffer::new(len(axis))),
            leak: Buffer::new(if shape.has_diagonal { shape.layout.len } else { 0 }),
            inverse_diagonal: Buffer::new(shape.layout.len),
        }
    }

    /// Takes the conductances and the diagonal term from the system, times `scale`.
    pub fn import(&mut self, shape: &Shape, system: &System, scale: &PerLane) {
        let stride = shape.layout.stride;
        if let Some(diagonal) = system.equations.diagonal {
            let rows = diagonal.chunks_exact(shape.layout.nodes[0] * shape.layout.lanes);
            dispatch!(simd => for (out, row) in self.leak.chunks_exact_mut(stride).zip(rows) {
                for (i, out) in out.as_chunks_mut().0.iter_mut().enumerate() {
                    Single::narrow(Double::load_clipped(simd, row, i * WIDTH) * Double::read(simd, scale)).write(out);
                }
            });
        }
        for &axis in shape.stored() {
            pieces::each(&mut self.conductance[axis], stride, &|start, rows| {
                dispatch!(simd => {
                    let scale = Double::read(simd, scale) * Double::splat(simd, 1.0 / shape.source(axis).1);
                    for (row, out) in (start / stride..).zip(rows.chunks_exact_mut(stride)) {
                        let cells = system.cell_row(row % shape.cells[1], row / shape.cells[1]);
                        for (i, out) in out.as_chunks_mut().0.iter_mut().enumerate() {
                            Single::narrow(system.conductance(simd, &cells, axis, i * WIDTH) * scale).write(out);
                        }
                    }
                });
                [0.0; WIDTH]
            });
        }
    }

    /// The diagonal at a node is the sum of the largest eigenvalues of the element matrices around it. That bounds the
    /// operator whatever the shape of the cells, so no eigenvalue has to be estimated.
    pub fn invert_diagonal(&mut self, shape: &Shape) {
        with_lanes!(shape.layout.lanes, L => self.invert::<L>(shape));
    }

    fn invert<const L: usize>(&mut self, shape: &Shape) {
        let Layout { stride, nodes, .. } = shape.layout;
        let largest = shape.proportions.map_or(1.0, |proportions| proportions.into_iter().fold(0.0, f64::max));
        let (conductance, leak) = (&self.conductance, &self.leak);
        pieces::each(&mut self.inverse_diagonal, stride, &|start, rows| {
            dispatch!(simd => for (row, out) in (start / stride..).zip(rows.chunks_exact_mut(stride)) {
                let zero = Single::splat(simd, 0.0);
                let around = |node: usize, axis: usize| node.saturating_sub(1)..(node + 1).min(shape.cells[axis]);
                out.fill(0.0);
                for k in around(row / nodes[1], 2) {
                    for j in around(row % nodes[1], 1) {
                        for (i, out) in out.as_chunks_mut().0.iter_mut().enumerate() {
                            let mut strongest = zero;
                            for &axis in shape.stored() {
                                strongest = strongest.max(Single::load(simd, &conductance[axis], shape.cell_row(j, k) + i * WIDTH));
                            }
                            (Single::read(simd, out) + strongest).write(out);
                        }
                    }
                }
                let (unit, mut previous) = (Single::splat(simd, 1.0 / (largest * f64::from(1 << shape.dim))), zero);
                let leak = leak.get(row * stride..).unwrap_or_default().as_chunks().0;
                for (i, out) in out.as_chunks_mut().0.iter_mut().enumerate() {
                    let here = Single::read(simd, out);
                    let mut diagonal = here + here.behind::<L>(previous);
                    if let Some(leak) = leak.get(i) {
                        diagonal = Single::read(simd, leak).mul_add(unit, diagonal);
                    }
                    unit.divided_by(diagonal).masked(diagonal).write(out);
                    previous = here;
                }
            });
            [0.0; WIDTH]
        });
        let inverse = self.inverse_diagonal.as_chunks_mut::<L>().0;
        shape.fixed.iter().for_each(|&node| inverse[node] = [0.0; L]);
    }

    pub fn sweep(&self, shape: &Shape, sweep: Sweep<f32>, x: &[f32], out: &mut [f32], carry: &mut [f32]) -> PerLane {
        let walk = shape.walk();
        if let (Some(unit), Sweep::Residual { b } | Sweep::Smooth { b, .. }) = (shape.cube(), sweep) {
            let (conductance, inverse_diagonal) = (&self.conductance[0], &self.inverse_diagonal);
            let cubes = Cubes { walk, conductance, unit, inverse_diagonal, x, b };
            return pieces::each_with(out, walk.slab(), carry, cubes::carry(walk), &|start, out, carry| {
                let planes = walk.planes(start, out.len());
                with_lanes!(shape.layout.lanes, L => match sweep {
                    Sweep::Smooth { weight, .. } => dispatch!(simd => cubes.sweep::<_, L, true>(simd, weight.into(), planes, out, carry)),
                    _ => dispatch!(simd => cubes.sweep::<_, L, false>(simd, 0.0, planes, out, carry)),
                })
            });
        }
        pieces::each_with(out, walk.slab(), carry, walk.carry(), &|start, out, carry| {
            let slab = with_lanes!(shape.layout.lanes, L => match (shape.dim, shape.proportions) {
                (3, Some(_)) => Self::slab::<3, L, 1>,
                (3, None) => Self::slab::<3, L, 3>,
                (_, Some(_)) => Self::slab::<2, L, 1>,
                (_, None) => Self::slab::<2, L, 3>,
            });
            slab(self, shape, (sweep, x), start, out, carry)
        })
    }

    /// `N` arrays hold the conductances.
    fn slab<const D: usize, const L: usize, const N: usize>(
        &self,
        shape: &Shape,
        (sweep, x): (Sweep<f32>, &[f32]),
        start: usize,
        out: &mut [f32],
        carry: &mut [f32],
    ) -> PerLane {
        let walk = shape.walk();
        let planes = walk.planes(start, out.len());
        let [a, b, c] = shape.proportions.unwrap_or_default();
        dispatch!(simd => {
            let unit = kernel::mode_weights(simd, [Register::splat(simd, a), Register::splat(simd, b), Register::splat(simd, c)]);
            let [along_x, along_y, along_z] = &self.conductance;
            let cells = Stored { simd, shape, unit, conductance: [along_x, if D == 3 { along_y } else { along_x }, along_z] };
            let mut sum = Single::splat(simd, 0.0);
            kernel::multiply::<_, _, D, L, N>(simd, (walk, planes), carry, (&cells, x), #[inline(always)] |row, product| {
                let rows = (row, product, &mut out[row - start..]);
                // Each kind of sweep gets a loop of its own.
                match sweep {
                    Sweep::Product => self.finish(simd, (Sweep::Product, x), rows, &mut sum),
                    Sweep::Residual { b } => self.finish(simd, (Sweep::Residual { b }, x), rows, &mut sum),
                    Sweep::Smooth { b, weight } => self.finish(simd, (Sweep::Smooth { b, weight }, x), rows, &mut sum),
                }
            });
            sum.places()
        })
    }

    /// Makes a sweep's result of the product on the row at `start`.
    #[inline(always)]
    fn finish<S: Simd>(
        &self,
        simd: S,
        (sweep, x): (Sweep<f32>, &[f32]),
        (start, product, out): (usize, &mut [f32], &mut [f32]),
        sum: &mut Single<S>,
    ) {
        let len = product.len() / WIDTH;
        let (product, out, mut own) = (vectors_mut(product, len), vectors_mut(out, len), *sum);
        let (x, partner) = (vectors(x, start, len), vectors(sweep.partner(x), start, len));
        if !self.leak.is_empty() {
            for ((product, leak), x) in product.iter_mut().zip(vectors(&self.leak, start, len)).zip(x) {
                Single::read(simd, leak).mul_add(Single::read(simd, x), Single::read(simd, product)).write(product);
            }
        }
        let inverse = vectors(&self.inverse_diagonal, start, len);
        for i in 0..len {
            let (x, partner) = (Single::read(simd, &x[i]), Single::read(simd, &partner[i]));
            let operands = [x, partner, Single::read(simd, &product[i]), Single::read(simd, &inverse[i])];
            sweep.finish(simd, operands, &mut own).write(&mut out[i]);
        }
        *sum = own;
    }
}

/// The cells of a level. Where they are alike, one array times `unit` gives the weights.
struct Stored<'a, S: Simd> {
    simd: S,
    shape: &'a Shape,
    unit: [Register<S, f32>; 8],
    conductance: [&'a [f32]; 3],
}

impl<S: Simd, const N: usize> Cells<S, f32, N> for Stored<'_, S> {
    type Factors = ();

    #[inline(always)]
    fn row(&self, j: usize, k: usize) -> ([&[f32]; N], ()) {
        let mut arrays = [&[][..]; N];
        for (array, conductance) in arrays.iter_mut().zip(self.conductance) {
            *array = &conductance[self.shape.cell_row(j, k)..];
        }
        (arrays, ())
    }

    #[inline(always)]
    fn weights(&self, values: [Register<S, f32>; N], (): &()) -> [Register<S, f32>; 8] {
        if let [x, y, z] = values[..] {
            return kernel::mode_weights(self.simd, [x, y, z]);
        }
        let (u, x) = (&self.unit, values[0]);
        [u[0], u[1] * x, u[2] * x, u[3] * x, u[4] * x, u[5] * x, u[6] * x, u[7] * x]
    }
}
