//! Banded Cholesky factorisation (as `L D Lᵀ`), with one sample in each lane.

use std::{ops::Range, sync::Arc};

use fearless_simd::Simd;
use rungs_simd::{dispatch, with_lanes};

use super::assembly::{Couplings, FillTerm, Numbering, fill_terms, line_couplings, system_couplings};
use crate::{
    algorithm::{Algorithm, AlgorithmKind, Analysis, SolveState, Solver},
    cost::{PhaseCosts, ProblemSize, StepCounts, by_cache, product},
    geometry::{Geometry, Layout, flat, points},
    system::System,
    vector::{Arithmetic, Buffer, F64x16, NativeVector, Real, Vector, WIDTH, vectors},
};

/// A factorisation can be halted after every so many columns.
const POLLED_COLUMNS: usize = 64;

pub const BANDED: Algorithm = Algorithm {
    title: "banded Cholesky factorisation",
    labels: ["banded"; 2],
    kind: AlgorithmKind::Factorisation,
    shares_lanes: true,
    costs: |size| band_costs(size, band_size(size.free), size.lanes),
    usual: StepCounts { steps: 1, residuals: 1 },
    analyse: |geometry, size| Some(Arc::new(BandPattern::of_system(geometry, size.arrays, size.lanes, false))),
};

/// Plain elimination: the band is the whole lower triangle, zeros included.
pub const DENSE: Algorithm = Algorithm {
    title: "dense Cholesky factorisation",
    labels: ["dense"; 2],
    shares_lanes: false,
    costs: |size| band_costs(size, (product(size.free), product(size.free)), 1),
    analyse: |geometry, size| Some(Arc::new(BandPattern::of_system(geometry, size.arrays, 1, true))),
    ..BANDED
};

/// Rows that are eliminated together, so that each load of the pivot row serves several.
const BLOCK: usize = 4;

/// The unknowns and the half-bandwidth of a box of free nodes, numbered along its shortest axis first.
pub fn band_size(mut nodes: [usize; 3]) -> (f64, f64) {
    nodes.sort_unstable();
    (product(nodes), flat(nodes.map(|n| usize::from(n > 1)), nodes) as f64)
}

/// The costs of a banded matrix with so many unknowns and this half-bandwidth.
pub fn band_costs(size: &ProblemSize, (unknowns, width): (f64, f64), lanes: usize) -> PhaseCosts {
    let width = width.min(unknowns);
    let (entries, terms) = ((unknowns - width / 2.0) * (width + 1.0), size.fill_terms(unknowns));
    let (multiply, entry) = match lanes {
        16 => (0.03, 0.15),
        4 => (0.04, 0.6),
        _ => (0.06, 2.0),
    };
    let set_up = multiply * (unknowns - width / 1.5) * width * width / 2.0 + entry * (entries + terms / 2.0);
    let bytes = 8.0 * lanes as f64 * unknowns * (width + 7.0);
    let slowdown = by_cache(bytes, [1.1, 2.0, 3.5]);
    let step = entry * (entries + 2.0 * unknowns) * slowdown;
    PhaseCosts { set_up: set_up * slowdown, step, bytes: bytes + 16.0 * terms }
}

/// The ordering and bandwidth of a banded matrix, and how to assemble it from a sample's coefficients.
///
/// A row holds `BLOCK - 1` zeros, its `width` entries left of the diagonal, and the diagonal.
pub struct BandPattern {
    lanes: usize,
    width: usize,
    /// Whether the matrix is that of a line, and is filled with its rows' sums on the diagonal.
    is_line: bool,
    /// Where each unknown lies in the vectors that are solved for.
    positions: Vec<u32>,
    fill_terms: Vec<Vec<FillTerm>>,
}

/// The banded `L D Lᵀ` factor of one sample in each lane.
pub struct BandFactor {
    /// `L`, but `L D` in the rows that have not yet been the pivot row.
    rows: Buffer<f64>,
    inverse_pivots: Buffer<f64>,
    /// A row of `L` while factorising, and the unknowns while solving.
    work: Buffer<f64>,
}

/// A banded factor of the whole system, with its pattern and a vector for iterative refinement.
struct BandSolver {
    pattern: Arc<BandPattern>,
    factor: BandFactor,
    step: Buffer<f64>,
}

impl Analysis for BandPattern {
    fn solver(self: Arc<Self>) -> Option<Box<dyn Solver>> {
        Some(Box::new(BandSolver { factor: self.factor(), pattern: self, step: Buffer::default() }))
    }
}

impl Solver for BandSolver {
    fn set_up(&mut self, system: &System) {
        self.pattern.factorise(&system.equations.arrays(), &mut self.factor);
    }

    fn solve(&mut self, state: &mut SolveState) {
        super::refine(state, &mut self.step, |b, x| self.pattern.solve(&mut self.factor, b, x));
    }
}

impl BandPattern {
    fn of_system(geometry: &Geometry, arrays: usize, lanes: usize, full: bool) -> Self {
        let layout = Layout::plain(geometry.nodes, lanes);
        if geometry.dim == 1 && !full {
            let pattern = Self::new(geometry, &layout, &|visit| line_couplings(geometry, arrays, visit), full);
            return Self { is_line: true, ..pattern };
        }
        Self::new(geometry, &layout, &|visit| system_couplings(geometry, arrays, visit), full)
    }

    /// The band is as narrow as the couplings allow, unless it is to be `full`.
    pub fn new(geometry: &Geometry, layout: &Layout, couplings: Couplings, full: bool) -> Self {
        let extent = geometry.free_extent();
        let mut axes = [0, 1, 2];
        axes.sort_by_key(|&a| extent[a]);
        let unsort = |sorted: [usize; 3]| {
            let mut node = [0; 3];
            (0..3).for_each(|i| node[axes[i]] = sorted[i]);
            node
        };
        let nodes = points(axes.map(|a| geometry.nodes[a])).map(unsort);
        let order: Vec<_> = nodes.filter(|node| !geometry.fixed[flat(*node, geometry.nodes)]).collect();
        let numbering = Numbering::new(geometry.fixed.len(), order.iter().map(|node| flat(*node, geometry.nodes)));
        let mut width = if full { order.len().saturating_sub(1) } else { 0 };
        couplings(&mut |coupling| {
            width = width.max(numbering.place(coupling.nodes).map_or(0, |(row, column)| row - column))
        });
        let positions = order.iter().map(|node| layout.position(*node) as u32).collect();
        let mut band = Self { lanes: layout.lanes, width, is_line: false, positions, fill_terms: Vec::new() };
        band.fill_terms = fill_terms(&numbering, couplings, |row, column| band.entry(row, column));
        band
    }

    #[inline(always)]
    fn entry(&self, row: usize, column: usize) -> usize {
        (row + 1) * (self.width + BLOCK - 1) + column
    }

    pub fn factor(&self) -> BandFactor {
        let unknowns = self.positions.len() * self.lanes;
        let rows = Buffer::new(unknowns * (self.width + BLOCK));
        BandFactor { rows, inverse_pivots: Buffer::new(unknowns), work: Buffer::new(unknowns) }
    }

    /// A lane whose matrix is not positive definite to working precision gets NaNs.
    pub fn factorise<T: Real>(&self, arrays: &[&[T]], factor: &mut BandFactor) {
        factor.rows.fill(0.0);
        with_lanes!(self.lanes, L => {
            self.fill::<T, L>(arrays, &mut factor.rows);
            if self.is_line { self.eliminate_line::<L>(factor) } else { self.eliminate::<L>(factor) }
        });
    }

    /// Sets `x = A⁻¹ b` at the free nodes.
    pub fn solve<T: Real>(&self, factor: &mut BandFactor, b: &[T], x: &mut [T]) {
        with_lanes!(self.lanes, L => {
            let (b, x) = (b.as_chunks::<L>().0, x.as_chunks_mut::<L>().0);
            dispatch!(simd => for (work, &position) in factor.work.as_chunks_mut::<L>().0.iter_mut().zip(&self.positions) {
                *work = F64x16::from_lanes(simd, &b[position as usize]).lanes();
            });
            self.substitute::<L>(factor);
            dispatch!(simd => for (work, &position) in factor.work.as_chunks::<L>().0.iter().zip(&self.positions) {
                x[position as usize] = F64x16::from_lanes(simd, work).lanes();
            });
        });
    }

    fn fill<T: Real, const L: usize>(&self, arrays: &[&[T]], rows: &mut [f64]) {
        let rows = rows.as_chunks_mut::<L>().0;
        dispatch!(simd => for (terms, array) in self.fill_terms.iter().zip(arrays) {
            let array = array.as_chunks::<L>().0;
            for term in terms {
                let (entry, source) = (&mut rows[term.entry as usize], F64x16::from_lanes(simd, &array[term.source as usize]));
                *entry = source.mul_add(F64x16::splat(simd, term.weight), F64x16::from_lanes(simd, entry)).lanes();
            }
        });
    }

    /// The entries of row `i` left of the diagonal, and their columns.
    #[inline(always)]
    fn left_of_diagonal(&self, i: usize) -> (Range<usize>, Range<usize>) {
        let first = i.saturating_sub(self.width);
        (self.entry(i, first)..self.entry(i, i), first..i)
    }

    /// Column by column: each entry less the dot product of its row with the pivot's.
    fn eliminate<const L: usize>(&self, factor: &mut BandFactor) {
        let rows = factor.rows.as_chunks_mut::<L>().0;
        let inverses = factor.inverse_pivots.as_chunks_mut::<L>().0;
        let scaled = factor.work.as_chunks_mut::<L>().0;
        let unknowns = inverses.len();
        dispatch!(simd => for j in 0..unknowns {
            if j % POLLED_COLUMNS == POLLED_COLUMNS - 1 {
                rungs_halt::poll();
            }
            let (entries, columns) = self.left_of_diagonal(j);
            let (scaled, row) = (&mut scaled[..columns.len()], &mut rows[entries.start..=entries.end]);
            let (mut pivot, len) = (F64x16::from_lanes(simd, &row[scaled.len()]), scaled.len());
            for ((entry, scaled), inverse) in row[..len].iter_mut().zip(scaled.iter_mut()).zip(&inverses[columns]) {
                let unscaled = F64x16::from_lanes(simd, entry);
                let value = unscaled * F64x16::from_lanes(simd, inverse);
                pivot = pivot - value * unscaled;
                (*entry, *scaled) = (value.lanes(), value.lanes());
            }
            inverses[j] = pivot.inverse_if_positive().lanes();
            let (mut i, end) = (j + 1, (j + self.width + 1).min(unknowns));
            while holds_block(simd) && i + BLOCK <= end {
                self.reduce::<_, L, BLOCK>(simd, rows, scaled, i, j);
                i += BLOCK;
            }
            while !holds_block(simd) && i + 2 <= end {
                self.reduce::<_, L, 2>(simd, rows, scaled, i, j);
                i += 2;
            }
            for i in i..end {
                self.reduce::<_, L, 1>(simd, rows, scaled, i, j);
            }
        });
    }

    /// Each pivot is the conductance to the next node, plus that to fixed values by way of the nodes before.
    ///
    /// These are all positive, so no digit cancels at any contrast.
    fn eliminate_line<const L: usize>(&self, factor: &mut BandFactor) {
        let (rows, inverses) = (factor.rows.as_chunks_mut::<L>().0, factor.inverse_pivots.as_chunks_mut::<L>().0);
        let unknowns = inverses.len();
        dispatch!(simd => {
            let zero = F64x16::splat(simd, 0.0);
            let mut behind = zero;
            for (j, inverse) in inverses.iter_mut().enumerate() {
                let tie = F64x16::from_lanes(simd, &rows[self.entry(j, j)]) + behind;
                let next = (j + 1 < unknowns).then(|| self.entry(j + 1, j));
                let entry = if let Some(next) = next { F64x16::from_lanes(simd, &rows[next]) } else { zero };
                let own = (tie - entry).inverse_if_positive();
                (*inverse, behind) = (own.lanes(), zero - entry * own * tie);
                if let Some(next) = next {
                    rows[next] = (entry * own).lanes();
                }
            }
        });
    }

    /// Finishes column `j` in the `N` rows from `i` on.
    #[inline(always)]
    fn reduce<S: Simd, const L: usize, const N: usize>(
        &self,
        simd: S,
        rows: &mut [[f64; L]],
        pivot_row: &[[f64; L]],
        i: usize,
        j: usize,
    ) {
        let first = i.saturating_sub(self.width);
        let mut parts = [&[][..]; N];
        for (n, part) in parts.iter_mut().enumerate() {
            *part = &rows[self.entry(i + n, first)..][..j - first];
        }
        for (n, sum) in dots(simd, parts, &pivot_row[pivot_row.len() - (j - first)..]).into_iter().enumerate() {
            let entry = &mut rows[self.entry(i + n, j)];
            *entry = (F64x16::from_lanes(simd, entry) - sum).lanes();
        }
    }

    fn substitute<const L: usize>(&self, factor: &mut BandFactor) {
        let (rows, inverses) = (factor.rows.as_chunks::<L>().0, factor.inverse_pivots.as_chunks::<L>().0);
        let x = factor.work.as_chunks_mut::<L>().0;
        dispatch!(simd => {
            for i in 0..x.len() {
                let (entries, columns) = self.left_of_diagonal(i);
                let [sum] = dots(simd, [&rows[entries]], &x[columns]);
                x[i] = (F64x16::from_lanes(simd, &x[i]) - sum).lanes();
            }
            for (x, inverse) in x.iter_mut().zip(inverses) {
                *x = (F64x16::from_lanes(simd, x) * F64x16::from_lanes(simd, inverse)).lanes();
            }
            for i in (0..x.len()).rev() {
                let ((entries, columns), value) = (self.left_of_diagonal(i), x[i]);
                for (x, entry) in x[columns].iter_mut().zip(&rows[entries]) {
                    if L == 1 {
                        x[0] -= entry[0] * value[0];
                    } else {
                        *x = (F64x16::from_lanes(simd, x) - F64x16::from_lanes(simd, entry) * F64x16::from_lanes(simd, &value)).lanes();
                    }
                }
            }
        });
    }
}

/// Whether the sums of a whole block of rows fit in the registers.
#[inline(always)]
fn holds_block<S: Simd>(_: S) -> bool {
    NativeVector::<S, f32>::LEN == WIDTH
}

/// The dot product, in each lane, of each of `rows` with `other`.
#[inline(always)]
fn dots<S: Simd, const L: usize, const N: usize>(
    simd: S,
    rows: [&[[f64; L]]; N],
    other: &[[f64; L]],
) -> [F64x16<S>; N] {
    let whole = other.as_flattened().as_chunks::<WIDTH>().0;
    let (mut sums, mut parts) = ([F64x16::splat(simd, 0.0); N], [whole; N]);
    for n in 0..N {
        parts[n] = vectors(rows[n].as_flattened(), 0, whole.len());
    }
    for (k, vector) in whole.iter().enumerate() {
        let vector = F64x16::read(simd, vector);
        for n in 0..N {
            sums[n] = F64x16::read(simd, &parts[n][k]).mul_add(vector, sums[n]);
        }
    }
    for sum in &mut sums {
        *sum = sum.totals::<L>();
    }
    for k in whole.len() * WIDTH / L..other.len() {
        for n in 0..N {
            sums[n] = F64x16::from_lanes(simd, &rows[n][k]).mul_add(F64x16::from_lanes(simd, &other[k]), sums[n]);
        }
    }
    sums
}
