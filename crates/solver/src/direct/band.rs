//! Banded Cholesky factorisation (as `L D Lᵀ`), with one sample in each lane.

use fearless_simd::Simd;
use rungs_simd::dispatch;

use super::{Couplings, Numbering, Term, recipe};
use crate::{
    geometry::{Geometry, Layout, flat, points},
    vector::{Buffer, Double, Real, Vector, WIDTH, totals, with_lanes},
};

/// Rows that are eliminated together, so that each load of the pivot row serves several.
const BLOCK: usize = 4;

/// The unknowns and the half-bandwidth of a box of free nodes, numbered along its shortest axis first.
pub fn band_size(mut nodes: [usize; 3]) -> (f64, f64) {
    nodes.sort_unstable();
    (nodes.iter().map(|&n| n as f64).product(), flat(nodes.map(|n| usize::from(n > 1)), nodes) as f64)
}

/// The shape of a banded matrix, and how to fill it.
///
/// A row holds `BLOCK - 1` zeros, its `width` entries left of the diagonal, and the diagonal.
pub struct Band {
    lanes: usize,
    width: usize,
    /// Where each unknown lies in the vectors that are solved for.
    positions: Vec<u32>,
    recipe: Vec<Vec<Term>>,
}

/// The factor of a batch.
pub struct Factor {
    /// `L D`.
    rows: Buffer<f64>,
    inverse_pivots: Buffer<f64>,
    /// A row of `L` while factorising, and the unknowns while solving.
    work: Buffer<f64>,
}

impl Band {
    pub fn new(geometry: &Geometry, layout: &Layout, couplings: Couplings) -> Self {
        Self::with_width(geometry, layout, couplings, false)
    }

    /// The whole lower triangle, zeros included: plain elimination.
    pub fn full(geometry: &Geometry, layout: &Layout, couplings: Couplings) -> Self {
        Self::with_width(geometry, layout, couplings, true)
    }

    fn with_width(geometry: &Geometry, layout: &Layout, couplings: Couplings, full: bool) -> Self {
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
        let mut band = Self { lanes: layout.lanes, width, positions, recipe: Vec::new() };
        band.recipe = recipe(&numbering, couplings, |row, column| band.entry(row, column));
        band
    }

    #[inline(always)]
    fn entry(&self, row: usize, column: usize) -> usize {
        (row + 1) * (self.width + BLOCK - 1) + column
    }

    pub fn factor(&self) -> Factor {
        let unknowns = self.positions.len() * self.lanes;
        let rows = Buffer::new(unknowns * (self.width + BLOCK));
        Factor { rows, inverse_pivots: Buffer::new(unknowns), work: Buffer::new(unknowns) }
    }

    /// A lane whose matrix is not positive definite to working precision gets NaNs.
    pub fn factorise<T: Real>(&self, arrays: &[&[T]], factor: &mut Factor) {
        factor.rows.fill(0.0);
        with_lanes!(self.lanes, L => {
            self.fill::<T, L>(arrays, &mut factor.rows);
            self.eliminate::<L>(factor);
        });
    }

    /// Sets `x = A⁻¹ b` at the free nodes.
    pub fn solve<T: Real>(&self, factor: &mut Factor, b: &[T], x: &mut [T]) {
        with_lanes!(self.lanes, L => {
            let (b, x) = (b.as_chunks::<L>().0, x.as_chunks_mut::<L>().0);
            dispatch!(_simd => for (work, &position) in factor.work.as_chunks_mut::<L>().0.iter_mut().zip(&self.positions) {
                *work = each(#[inline(always)] |lane| b[position as usize][lane].into());
            });
            self.substitute::<L>(factor);
            dispatch!(_simd => for (work, &position) in factor.work.as_chunks::<L>().0.iter().zip(&self.positions) {
                x[position as usize] = each(#[inline(always)] |lane| T::rounded(work[lane]));
            });
        });
    }

    fn fill<T: Real, const L: usize>(&self, arrays: &[&[T]], rows: &mut [f64]) {
        let rows = rows.as_chunks_mut::<L>().0;
        dispatch!(_simd => for (terms, array) in self.recipe.iter().zip(arrays) {
            let array = array.as_chunks::<L>().0;
            for term in terms {
                let (entry, source) = (&mut rows[term.entry as usize], array[term.source as usize]);
                *entry = each(#[inline(always)] |lane| entry[lane] + term.weight * source[lane].into());
            }
        });
    }

    /// Column by column: each entry less the dot product of its row with the pivot's.
    fn eliminate<const L: usize>(&self, factor: &mut Factor) {
        let rows = factor.rows.as_chunks_mut::<L>().0;
        let (inverses, scaled) = (factor.inverse_pivots.as_chunks_mut::<L>().0, factor.work.as_chunks_mut::<L>().0);
        let unknowns = inverses.len();
        dispatch!(simd => for j in 0..unknowns {
            let first = j.saturating_sub(self.width);
            let row = &mut rows[self.entry(j, first)..=self.entry(j, j)];
            for ((entry, scaled), inverse) in row.iter_mut().zip(&mut scaled[first..j]).zip(&inverses[first..j]) {
                *scaled = each(#[inline(always)] |lane| entry[lane] * inverse[lane]);
            }
            let end = (j + self.width + 1).min(unknowns);
            let mut i = j;
            while i < end {
                if i + BLOCK <= end {
                    self.reduce::<_, L, BLOCK>(simd, rows, scaled, i, j);
                    i += BLOCK;
                } else {
                    self.reduce::<_, L, 1>(simd, rows, scaled, i, j);
                    i += 1;
                }
            }
            let pivot = rows[self.entry(j, j)];
            inverses[j] = each(#[inline(always)] |lane| if pivot[lane] > 0.0 { 1.0 / pivot[lane] } else { f64::NAN });
        });
    }

    /// Finishes column `j` in the `N` rows from `i` on.
    #[inline(always)]
    fn reduce<S: Simd, const L: usize, const N: usize>(
        &self,
        simd: S,
        rows: &mut [[f64; L]],
        scaled: &[[f64; L]],
        i: usize,
        j: usize,
    ) {
        let first = i.saturating_sub(self.width);
        let mut parts = [&[][..]; N];
        for (n, part) in parts.iter_mut().enumerate() {
            *part = &rows[self.entry(i + n, first)..][..j - first];
        }
        for (n, sum) in dots(simd, parts, &scaled[first..j]).iter().enumerate() {
            let entry = &mut rows[self.entry(i + n, j)];
            *entry = each(
                #[inline(always)]
                |lane| entry[lane] - sum[lane],
            );
        }
    }

    fn substitute<const L: usize>(&self, factor: &mut Factor) {
        let (rows, inverses) = (factor.rows.as_chunks::<L>().0, factor.inverse_pivots.as_chunks::<L>().0);
        let x = factor.work.as_chunks_mut::<L>().0;
        let row = |i: usize| &rows[self.entry(i, i.saturating_sub(self.width))..self.entry(i, i)];
        dispatch!(simd => {
            for i in 0..x.len() {
                let [sum] = dots(simd, [row(i)], &x[i - row(i).len()..i]);
                x[i] = each(#[inline(always)] |lane| (x[i][lane] - sum[lane]) * inverses[i][lane]);
            }
            for i in (0..x.len()).rev() {
                let (value, first) = (x[i], i - row(i).len());
                for ((x, entry), inverse) in x[first..i].iter_mut().zip(row(i)).zip(&inverses[first..i]) {
                    *x = each(#[inline(always)] |lane| x[lane] - entry[lane] * inverse[lane] * value[lane]);
                }
            }
        });
    }
}

/// `array::from_fn`, but sure to be inlined into the instruction set of its caller.
#[inline(always)]
fn each<T: Real, const L: usize>(value: impl Fn(usize) -> T) -> [T; L] {
    let mut values = [T::default(); L];
    for (lane, slot) in values.iter_mut().enumerate() {
        *slot = value(lane);
    }
    values
}

/// The dot product, in each lane, of each of `rows` with `other`.
#[inline(always)]
fn dots<S: Simd, const L: usize, const N: usize>(simd: S, rows: [&[[f64; L]]; N], other: &[[f64; L]]) -> [[f64; L]; N] {
    let vectors = other.as_flattened().as_chunks::<WIDTH>().0;
    let mut sums = [[0.0; L]; N];
    if L == WIDTH || !vectors.is_empty() {
        let mut wide = [Double::splat(simd, 0.0); N];
        let mut parts = [vectors; N];
        for n in 0..N {
            parts[n] = &rows[n].as_flattened().as_chunks().0[..vectors.len()];
        }
        for (k, vector) in vectors.iter().enumerate() {
            let vector = Double::read(simd, vector);
            for n in 0..N {
                wide[n] = Double::read(simd, &parts[n][k]).mul_add(vector, wide[n]);
            }
        }
        for n in 0..N {
            sums[n].copy_from_slice(&totals(wide[n].places(), L)[..L]);
        }
    }
    for k in vectors.len() * WIDTH / L..other.len() {
        for n in 0..N {
            sums[n] = each(
                #[inline(always)]
                |lane| sums[n][lane] + rows[n][k][lane] * other[k][lane],
            );
        }
    }
    sums
}
