//! The linear system of a batch of samples, and its residual in full precision.

use fearless_simd::Simd;
use rungs_simd::{dispatch, with_lanes};

use crate::{
    algebra,
    geometry::{Geometry, Layout, corner_of, flat, points},
    input::Equations,
    kernel::{self, CellWeights},
    network, parallel,
    vector::{Arithmetic, Buffer, F64x16, NativeVector, PerLane, Vector, WIDTH, totals},
};

/// The layout of callers' arrays, the shape factors along x and the list of fixed nodes, for one lane count.
pub struct LaneGeometry {
    pub layout: Layout,
    /// For the conductance along x, and for the others: the share of x in the shape factor, over a padded row.
    along_x: [Buffer<f64>; 2],
    fixed: Vec<usize>,
}

impl LaneGeometry {
    pub fn new(geometry: &Geometry, lanes: usize) -> Self {
        let layout = Layout::plain(geometry.nodes, lanes);
        let along_x = [0, 2].map(|axis| {
            let mut row = Buffer::new(layout.row());
            for (i, cell) in row.chunks_mut(lanes).take(geometry.cells()[0]).enumerate() {
                cell.fill(geometry.factor(axis, 0, i));
            }
            row
        });
        let fixed = (0..geometry.fixed.len()).filter(|&node| geometry.fixed[node]).collect();
        Self { layout, along_x, fixed }
    }
}

/// The linear systems of one sample in each lane: the grid, the coefficients and the loads.
#[derive(Clone, Copy)]
pub struct System<'a> {
    pub geometry: &'a Geometry,
    pub lane_geometry: &'a LaneGeometry,
    pub equations: Equations<'a>,
}

/// The residual `A u - load` and its norms. Until [`Self::complete`], zeros stand in for it at the fixed nodes.
pub struct Residual {
    pub values: Buffer<f64>,
    /// The squared 2-norm over the free nodes.
    pub square: PerLane,
    /// `uᵀ A u` without the diagonal term, which can dwarf what the flows depend on.
    pub energy: PerLane,
    /// The solution before the latest round, if that was not the first.
    pub earlier: Vec<f64>,
    at_fixed: Vec<f64>,
    carry: Buffer<f64>,
}

impl Residual {
    pub fn new(LaneGeometry { layout, fixed, .. }: &LaneGeometry) -> Self {
        Self {
            values: Buffer::new(layout.len),
            square: [0.0; WIDTH],
            energy: [0.0; WIDTH],
            earlier: Vec::new(),
            at_fixed: vec![0.0; fixed.len() * layout.lanes],
            carry: Buffer::new(layout.carry() * layout.slabs()),
        }
    }

    /// The sum of the absolute flows through some fixed nodes.
    pub fn gross_flow(&self, LaneGeometry { layout, fixed, .. }: &LaneGeometry, nodes: &[usize]) -> PerLane {
        let mut sum = [0.0; WIDTH];
        for place in nodes.iter().filter_map(|node| fixed.binary_search(node).ok()) {
            let flows = &self.at_fixed[place * layout.lanes..][..layout.lanes];
            sum.iter_mut().zip(flows).for_each(|(sum, flow)| *sum += flow.abs());
        }
        totals(sum, layout.lanes)
    }

    /// Puts back the values at the fixed nodes.
    pub fn complete(&mut self, lane_geometry: &LaneGeometry) {
        with_lanes!(lane_geometry.layout.lanes, L => {
            let values = self.values.as_chunks_mut::<L>().0;
            lane_geometry.fixed.iter().zip(self.at_fixed.as_chunks().0).for_each(|(&node, kept)| values[node] = *kept);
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
    fn lanes(&self) -> usize {
        self.lane_geometry.layout.lanes
    }

    #[inline(always)]
    pub fn cell_row(&self, j: usize, k: usize) -> CellRow<'a> {
        let geometry = self.geometry;
        let start = flat([0, j, k], geometry.cells()) * self.lanes();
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
    pub fn conductance<S: Simd>(&self, simd: S, row: &CellRow, axis: usize, i: usize) -> F64x16<S> {
        let along_x = F64x16::load(simd, &self.lane_geometry.along_x[axis.min(1)], i);
        F64x16::load_clipped(simd, row.coefficient[axis], i) * (along_x * F64x16::splat(simd, row.factor[axis]))
    }

    /// Computes the residual of `u`.
    pub fn update(&self, u: &[f64], residual: &mut Residual) {
        let (energy, lanes) = (self.imbalance(u, &mut residual.values, &mut residual.carry), self.lanes());
        with_lanes!(lanes, L => {
            let values = residual.values.as_chunks_mut::<L>().0;
            for (&node, kept) in self.lane_geometry.fixed.iter().zip(residual.at_fixed.as_chunks_mut().0) {
                *kept = std::mem::replace(&mut values[node], [0.0; L]);
            }
        });
        residual.energy = totals(energy, lanes);
        residual.square = algebra::dot(&residual.values, &residual.values, lanes);
    }

    /// `out = A x` at the free nodes and zero at the others, in arrays that may be padded. Returns `x · out`.
    pub fn product(&self, x: &[f64], out: &mut [f64], carry: &mut [f64]) -> PerLane {
        let Layout { len, lanes, .. } = self.lane_geometry.layout;
        let unloaded = Self { equations: self.equations.load(None), ..*self };
        let energy = unloaded.imbalance(&x[..len], &mut out[..len], carry);
        self.lane_geometry.fixed.iter().for_each(|&node| out[node * lanes..][..lanes].fill(0.0));
        if self.equations.diagonal.is_some() { algebra::dot(x, out, lanes) } else { totals(energy, lanes) }
    }

    /// `out = A u - load` at all nodes. Returns the parts of the energy in each place of a vector.
    fn imbalance(&self, u: &[f64], out: &mut [f64], carry: &mut [f64]) -> PerLane {
        let (layout, lanes) = (self.lane_geometry.layout, self.lanes());
        let energy = if self.geometry.is_network {
            parallel::each(out, WIDTH, &|start, out| {
                network::outflows(self.geometry, lanes, self.equations.coefficient, u, start, out);
                let energy = algebra::products(out, &u[start..]);
                if let Some(load) = self.equations.load {
                    dispatch!(_simd => out.iter_mut().zip(&load[start..]).for_each(|(out, load)| *out -= load));
                }
                energy
            })
        } else {
            let by_dim = with_lanes!(lanes, L => [Self::slab::<1, L>, Self::slab::<2, L>, Self::slab::<3, L>]);
            let slab = by_dim[self.geometry.dim - 1];
            let job = |start, out: &mut [f64], carry: &mut [f64]| slab(self, u, start, out, carry);
            parallel::each_with(out, layout.slab(), carry, layout.carry(), &job)
        };
        if let Some(diagonal) = self.equations.diagonal {
            parallel::for_each(out, WIDTH, |start, out| {
                let terms = diagonal[start..].iter().zip(&u[start..]);
                dispatch!(_simd => out.iter_mut().zip(terms).for_each(|(out, (diagonal, u))| *out += diagonal * u));
            });
        }
        energy
    }

    fn slab<const D: usize, const L: usize>(
        &self,
        u: &[f64],
        start: usize,
        out: &mut [f64],
        carry: &mut [f64],
    ) -> PerLane {
        let layout = self.lane_geometry.layout;
        let planes = layout.planes(start, out.len());
        dispatch!(simd => {
            let (cells, mut energy) = (InputCells { simd, system: *self }, F64x16::splat(simd, 0.0));
            kernel::multiply::<_, _, D, L, 5>(simd, (layout, planes), carry, (&cells, u), #[inline(always)] |row, product| {
                let (u, out) = (&u[row..][..product.len()], &mut out[row - start..][..product.len()]);
                let (whole, rest) = product.as_chunks();
                for (product, u) in whole.iter().zip(u.as_chunks().0) {
                    energy = F64x16::read(simd, product).mul_add(F64x16::read(simd, u), energy);
                }
                if !rest.is_empty() {
                    let at = whole.len() * WIDTH;
                    energy = F64x16::load_clipped(simd, product, at).mul_add(F64x16::load_clipped(simd, u, at), energy);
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
        with_lanes!(self.lanes(), L => {
            let kept: [f64; L] = std::array::from_fn(|lane| f64::from(!chosen(lane)));
            dispatch!(simd => for (node, fixed) in u.as_chunks_mut::<L>().0.iter_mut().zip(&self.geometry.fixed) {
                if !fixed {
                    *node = F64x16::from_lanes(simd, node).masked(F64x16::from_lanes(simd, &kept)).lanes();
                }
            });
        });
    }

    /// The squared residual that rounding alone may leave, below which no method can go: from rounding all of `u`, and
    /// from rounding its fixed values.
    pub fn rounding_floors(&self, u: &[f64]) -> [PerLane; 2] {
        let (geometry, lanes) = (self.geometry, self.lanes());
        let arrays = geometry.array_along(self.equations.coefficient.len());
        let unit = 2_f64.powi(geometry.dim as i32) * f64::EPSILON;
        let mut floors = [[0.0; WIDTH]; 2];
        let mut add = |node: usize, stiffness: &[f64], factor: f64| {
            for floor in &mut floors[..1 + usize::from(geometry.fixed[node])] {
                for (lane, value) in u[node * lanes..][..lanes].iter().enumerate() {
                    floor[lane] += (factor * stiffness[lane] * value).powi(2);
                }
            }
        };
        if geometry.is_network {
            for (stride, conductances) in geometry.strides().zip(self.equations.coefficient) {
                for (node, edge) in conductances.chunks_exact(lanes).enumerate().take(geometry.fixed.len() - stride) {
                    [node, node + stride].into_iter().for_each(|end| add(end, edge, unit));
                }
            }
        } else {
            for (index, cell) in points(geometry.cells()).enumerate() {
                let mut stiffness = [0.0; WIDTH];
                for &axis in geometry.axes() {
                    let factor = unit * geometry.shape_factor(axis, cell);
                    let coefficient = &self.equations.coefficient[arrays[axis]][index * lanes..][..lanes];
                    stiffness.iter_mut().zip(coefficient).for_each(|(sum, value)| *sum += factor * value);
                }
                for &corner in geometry.corners() {
                    add(flat(corner_of(cell, corner), geometry.nodes), &stiffness, 1.0);
                }
            }
        }
        for (index, (diagonal, value)) in self.equations.diagonal.unwrap_or_default().iter().zip(u).enumerate() {
            floors.iter_mut().for_each(|floor| floor[index % lanes] += (unit * diagonal * value).powi(2));
        }
        floors.map(|floor| totals(floor, lanes))
    }

    /// About the greatest entry of the stiffness matrix, for a coefficient of 1.
    pub fn unit_conductance(&self) -> f64 {
        if self.geometry.is_network {
            return 2.0 * self.geometry.dim as f64;
        }
        let factors = self.geometry.axes().iter().map(|&axis| self.geometry.shape_factor(axis, [0; 3]));
        factors.fold(0.0, f64::max) * 4_f64.powi(self.geometry.dim as i32)
    }

    /// A bound on the ratio of the greatest to the least conductance along any one axis, in the first lane.
    pub fn contrast(&self) -> f64 {
        let ratio = |widths: &Vec<f64>| {
            widths.iter().copied().fold(0.0, f64::max) / widths.iter().copied().fold(f64::INFINITY, f64::min)
        };
        let ratios = self.equations.coefficient.iter().map(|array| self.extremes(array)).map(|it| it.1[0] / it.0[0]);
        ratios.fold(1.0, f64::max) * self.geometry.widths.iter().map(ratio).product::<f64>()
    }

    /// The arithmetic and the harmonic mean of an array in each lane. The zeros of inactive cells do not count.
    pub fn means(&self, array: &[f64]) -> (PerLane, PerLane) {
        let ([mut counts, mut sums, mut inverses], (vectors, rest)) = ([[0.0; WIDTH]; 3], array.as_chunks::<WIDTH>());
        let last = [std::array::from_fn(|i| rest.get(i).copied().unwrap_or(0.0))];
        dispatch!(_simd => for vectors in [vectors, &last] {
            for vector in vectors {
                for i in 0..WIDTH {
                    let (is_active, inverse) = (vector[i] > 0.0, 1.0 / vector[i]);
                    counts[i] += if is_active { 1.0 } else { 0.0 };
                    sums[i] += vector[i];
                    inverses[i] += if is_active { inverse } else { 0.0 };
                }
            }
        });
        let [counts, sums, inverses] = [counts, sums, inverses].map(|places| totals(places, self.lanes()));
        (std::array::from_fn(|i| sums[i] / counts[i]), std::array::from_fn(|i| counts[i] / inverses[i]))
    }

    /// The least and the greatest value of an array in each lane. The zeros of inactive cells do not count.
    pub fn extremes(&self, array: &[f64]) -> (PerLane, PerLane) {
        let (vectors, rest) = array.as_chunks::<WIDTH>();
        let (mut least, mut greatest) = dispatch!(simd => {
            let (mut least, mut greatest) = (F64x16::splat(simd, f64::INFINITY), F64x16::splat(simd, 0.0));
            for vector in vectors {
                (least, greatest) = (least.min(F64x16::read(simd, vector)), greatest.max(F64x16::read(simd, vector)));
            }
            (least.places(), greatest.places())
        });
        for (i, value) in rest.iter().enumerate() {
            (least[i], greatest[i]) = (least[i].min(*value), greatest[i].max(*value));
        }
        if self.geometry.active.is_some() || self.geometry.is_network {
            least = [f64::INFINITY; WIDTH];
            dispatch!(_simd => for vector in array.chunks(WIDTH) {
                for (least, &value) in least.iter_mut().zip(vector) {
                    *least = if value > 0.0 && value < *least { value } else { *least };
                }
            });
        }
        for step in [8, 4, 2, 1].into_iter().filter(|step| *step >= self.lanes()) {
            least = std::array::from_fn(|i| least[i].min(least[i ^ step]));
            greatest = std::array::from_fn(|i| greatest[i].max(greatest[i ^ step]));
        }
        (least, greatest)
    }
}

/// The cells' weights, read from the caller's own `f64` arrays.
///
/// Their rows are not padded. A row's last register runs into the next row, whose values meet zero shape factors.
struct InputCells<'a, S: Simd> {
    simd: S,
    system: System<'a>,
}

impl<S: Simd> CellWeights<S, f64, 5> for InputCells<'_, S> {
    type Factors = [NativeVector<S, f64>; 3];

    #[inline(always)]
    fn row(&self, j: usize, k: usize) -> ([&[f64]; 5], Self::Factors) {
        let CellRow { coefficient: [x, y, z], factor: [a, b, c] } = self.system.cell_row(j, k);
        let (simd, [along, across]) = (self.simd, &self.system.lane_geometry.along_x);
        (
            [x, y, z, along, across],
            [NativeVector::splat(simd, a), NativeVector::splat(simd, b), NativeVector::splat(simd, c)],
        )
    }

    #[inline(always)]
    fn weights(
        &self,
        [x, y, z, along, across]: [NativeVector<S, f64>; 5],
        &[a, b, c]: &Self::Factors,
    ) -> [NativeVector<S, f64>; 8] {
        kernel::mode_weights(self.simd, [x * (along * a), y * (across * b), z * (across * c)])
    }
}
