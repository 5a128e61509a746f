//! The linear system of a batch of samples, and its residual in full precision.

use fearless_simd::Simd;
use rungs_simd::{dispatch, with_lanes};

use crate::{
    Equations,
    geometry::{Geometry, corner_of, flat, points},
    kernel::{self, Cells, Walk, with_dim},
    krylov::algebra,
    pieces,
    register::Register,
    vector::{Arithmetic, Buffer, Double, PerLane, Vector, WIDTH, totals},
};

/// A grid's shape factors and fixed nodes, spread over lanes.
pub struct Frame {
    pub lanes: usize,
    walk: Walk,
    /// For the conductance along x, and for the others: the share of x in the shape factor, over a padded row.
    along_x: [Buffer<f64>; 2],
    fixed: Vec<usize>,
}

impl Frame {
    pub fn new(geometry: &Geometry, lanes: usize) -> Self {
        let walk = Walk { nodes: geometry.nodes, stride: geometry.nodes[0] * lanes };
        let along_x = [0, 2].map(|axis| {
            let mut row = Buffer::new(walk.row());
            for (i, cell) in row.chunks_mut(lanes).take(geometry.cells()[0]).enumerate() {
                cell.fill(geometry.factor(axis, 0, i));
            }
            row
        });
        let fixed = (0..geometry.fixed.len()).filter(|&node| geometry.fixed[node]).collect();
        Self { lanes, walk, along_x, fixed }
    }
}

/// The coefficients and loads of one sample in each lane.
#[derive(Clone, Copy)]
pub struct System<'a> {
    pub geometry: &'a Geometry,
    pub frame: &'a Frame,
    pub equations: Equations<'a>,
}

/// `A u - load`. While a solve lasts its values at the fixed nodes are kept aside, and zeros stand in for them.
pub struct Residual {
    pub values: Buffer<f64>,
    /// The squared 2-norm over the free nodes.
    pub square: PerLane,
    /// `uᵀ A u` without the diagonal term, which can dwarf what the flows depend on.
    pub energy: PerLane,
    at_fixed: Vec<f64>,
    carry: Buffer<f64>,
}

impl Residual {
    pub fn new(frame: &Frame) -> Self {
        Self {
            values: Buffer::new(frame.walk.plane() * frame.walk.nodes[2]),
            square: [0.0; WIDTH],
            energy: [0.0; WIDTH],
            at_fixed: vec![0.0; frame.fixed.len() * frame.lanes],
            carry: Buffer::new(frame.walk.carry() * frame.walk.slabs()),
        }
    }

    /// Puts back the values at the fixed nodes.
    pub fn complete(&mut self, frame: &Frame) {
        with_lanes!(frame.lanes, L => {
            let values = self.values.as_chunks_mut::<L>().0;
            frame.fixed.iter().zip(self.at_fixed.as_chunks().0).for_each(|(&node, kept)| values[node] = *kept);
        });
    }
}

/// The coefficients of a row of cells, and the share of y and z in their shape factors.
pub struct CellRow<'a> {
    coefficient: [&'a [f64]; 3],
    factor: [f64; 3],
}

impl<'a> System<'a> {
    #[inline(always)]
    pub fn cell_row(&self, j: usize, k: usize) -> CellRow<'a> {
        let geometry = self.geometry;
        let start = flat([0, j, k], geometry.cells()) * self.frame.lanes;
        let arrays = self.equations.coefficient;
        let [x, y, z] = geometry.array_along(arrays.len());
        let factor = |axis| geometry.factor(axis, 1, j) * geometry.factor(axis, 2, k);
        CellRow {
            coefficient: [&arrays[x][start..], &arrays[y][start..], &arrays[z][start..]],
            factor: [factor(0), factor(1), factor(2)],
        }
    }

    /// The conductances along `axis` of a vector of cells; zero past the row's end.
    #[inline(always)]
    pub fn conductance<S: Simd>(&self, simd: S, row: &CellRow, axis: usize, i: usize) -> Double<S> {
        let along_x = Double::load(simd, &self.frame.along_x[axis.min(1)], i);
        Double::load_clipped(simd, row.coefficient[axis], i) * (along_x * Double::splat(simd, row.factor[axis]))
    }

    pub fn update(&self, u: &[f64], residual: &mut Residual) {
        let Frame { walk, lanes, .. } = *self.frame;
        let energy = pieces::each_with(
            &mut residual.values,
            walk.slab(),
            &mut residual.carry,
            walk.carry(),
            &|start, out, carry| with_dim!(self.geometry.dim, D => with_lanes!(lanes, L => self.slab::<D, L>(u, start, out, carry))),
        );
        if let Some(diagonal) = self.equations.diagonal {
            pieces::each(&mut residual.values, WIDTH, &|start, out| {
                let terms = diagonal[start..].iter().zip(&u[start..]);
                dispatch!(_simd => out.iter_mut().zip(terms).for_each(|(out, (diagonal, u))| *out += diagonal * u));
                [0.0; WIDTH]
            });
        }
        with_lanes!(lanes, L => {
            let values = residual.values.as_chunks_mut::<L>().0;
            for (&node, kept) in self.frame.fixed.iter().zip(residual.at_fixed.as_chunks_mut().0) {
                *kept = std::mem::replace(&mut values[node], [0.0; L]);
            }
        });
        residual.energy = totals(energy, lanes);
        residual.square = algebra::dot(&residual.values, &residual.values, lanes);
    }

    fn slab<const D: usize, const L: usize>(
        &self,
        u: &[f64],
        start: usize,
        out: &mut [f64],
        carry: &mut [f64],
    ) -> PerLane {
        let walk = self.frame.walk;
        let planes = walk.planes(start, out.len());
        dispatch!(simd => {
            let (cells, mut energy) = (Exact { simd, system: *self }, Double::splat(simd, 0.0));
            kernel::multiply::<_, _, D, L, 5>(simd, (walk, planes), carry, (&cells, u), #[inline(always)] |row, product| {
                let (u, out) = (&u[row..][..product.len()], &mut out[row - start..][..product.len()]);
                let (whole, rest) = product.as_chunks();
                for (product, u) in whole.iter().zip(u.as_chunks().0) {
                    energy = Double::read(simd, product).mul_add(Double::read(simd, u), energy);
                }
                if !rest.is_empty() {
                    let at = whole.len() * WIDTH;
                    energy = Double::load_clipped(simd, product, at).mul_add(Double::load_clipped(simd, u, at), energy);
                }
                match self.equations.load {
                    Some(load) => out.iter_mut().zip(product.iter().zip(&load[row..])).for_each(|(out, (a, b))| *out = a - b),
                    None => out.copy_from_slice(product),
                }
            });
            energy.places()
        })
    }

    /// Zeroes the free nodes of the chosen lanes.
    pub fn forget_guess(&self, u: &mut [f64], chosen: impl Fn(usize) -> bool) {
        with_lanes!(self.frame.lanes, L => {
            let kept: [f64; L] = std::array::from_fn(|lane| f64::from(!chosen(lane)));
            dispatch!(simd => for (node, fixed) in u.as_chunks_mut::<L>().0.iter_mut().zip(&self.geometry.fixed) {
                if !fixed {
                    *node = Double::from_lanes(simd, node).masked(Double::from_lanes(simd, &kept)).lanes();
                }
            });
        });
    }

    /// The squared residual that rounding alone may leave, below which no method can go: that of all of `u`, and that
    /// of its fixed values.
    pub fn rounding_floors(&self, u: &[f64]) -> [PerLane; 2] {
        let (geometry, lanes) = (self.geometry, self.frame.lanes);
        let arrays = geometry.array_along(self.equations.coefficient.len());
        let unit = 2_f64.powi(geometry.dim as i32) * f64::EPSILON;
        let mut floors = [[0.0; WIDTH]; 2];
        for (index, cell) in points(geometry.cells()).enumerate() {
            let mut stiffness = [0.0; WIDTH];
            for &axis in geometry.axes() {
                let factor = unit * geometry.shape_factor(axis, cell);
                let coefficient = &self.equations.coefficient[arrays[axis]][index * lanes..][..lanes];
                stiffness.iter_mut().zip(coefficient).for_each(|(sum, value)| *sum += factor * value);
            }
            for &corner in geometry.corners() {
                let node = flat(corner_of(cell, corner), geometry.nodes);
                for floor in &mut floors[..1 + usize::from(geometry.fixed[node])] {
                    for (lane, value) in u[node * lanes..][..lanes].iter().enumerate() {
                        floor[lane] += (stiffness[lane] * value).powi(2);
                    }
                }
            }
        }
        for (index, (diagonal, value)) in self.equations.diagonal.unwrap_or_default().iter().zip(u).enumerate() {
            floors.iter_mut().for_each(|floor| floor[index % lanes] += (unit * diagonal * value).powi(2));
        }
        floors.map(|floor| totals(floor, lanes))
    }

    /// The least and the greatest value of an array in each lane. The zeros of inactive cells do not count.
    pub fn extremes(&self, array: &[f64]) -> (PerLane, PerLane) {
        let (vectors, rest) = array.as_chunks::<WIDTH>();
        let (mut least, mut greatest) = dispatch!(simd => {
            let (mut least, mut greatest) = (Double::splat(simd, f64::INFINITY), Double::splat(simd, 0.0));
            for vector in vectors {
                (least, greatest) = (least.min(Double::read(simd, vector)), greatest.max(Double::read(simd, vector)));
            }
            (least.places(), greatest.places())
        });
        for (i, value) in rest.iter().enumerate() {
            (least[i], greatest[i]) = (least[i].min(*value), greatest[i].max(*value));
        }
        if self.geometry.active.is_some() {
            least = [f64::INFINITY; WIDTH];
            dispatch!(_simd => for vector in array.chunks(WIDTH) {
                for (least, &value) in least.iter_mut().zip(vector) {
                    *least = if value > 0.0 && value < *least { value } else { *least };
                }
            });
        }
        for step in [8, 4, 2, 1].into_iter().filter(|step| *step >= self.frame.lanes) {
            least = std::array::from_fn(|i| least[i].min(least[i ^ step]));
            greatest = std::array::from_fn(|i| greatest[i].max(greatest[i ^ step]));
        }
        (least, greatest)
    }
}

/// The cells in the caller's own arrays, whose rows are not padded. A row's last register runs into the next row, where it
/// reads values that meet zero shape factors.
struct Exact<'a, S: Simd> {
    simd: S,
    system: System<'a>,
}

impl<S: Simd> Cells<S, f64, 5> for Exact<'_, S> {
    type Factors = [Register<S, f64>; 3];

    #[inline(always)]
    fn row(&self, j: usize, k: usize) -> ([&[f64]; 5], Self::Factors) {
        let CellRow { coefficient: [x, y, z], factor: [a, b, c] } = self.system.cell_row(j, k);
        let (simd, [along, across]) = (self.simd, &self.system.frame.along_x);
        ([x, y, z, along, across], [Register::splat(simd, a), Register::splat(simd, b), Register::splat(simd, c)])
    }

    #[inline(always)]
    fn weights(
        &self,
        [x, y, z, along, across]: [Register<S, f64>; 5],
        &[a, b, c]: &Self::Factors,
    ) -> [Register<S, f64>; 8] {
        kernel::mode_weights(self.simd, [x * (along * a), y * (across * b), z * (across * c)])
    }
}
