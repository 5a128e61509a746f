//! Sampling on tiny grids by the discrete Karhunen–Loève expansion, with one normal for each cell of the finest grid.
//!
//! The covariance commutes with the reflection along each axis, so it splits into up to eight blocks, even or odd along
//! each. The finest grid's factor is its scaled eigenvectors. Every other grid takes, of all the factors of its own
//! covariance, the one closest to the averages of the finest grid's field over its cells.

use std::f64::consts::FRAC_1_SQRT_2;
use std::sync::Arc;

use fearless_simd::prelude::*;
use nalgebra::DMatrix;
use rungs_simd::with_lanes;

use crate::panel::{self, PRODUCT_WORK, Row, STRIP, by_lane};
use crate::sampler::{Cost, Drain, Fill, Sampler, ThreadSampler};
use crate::term::{TermGrids, indices, offset, volume};

/// The work of unfolding and copying one cell's [`Row`].
const CELL_WORK: f64 = 3.0;

/// The work of the factorisations: at least, and for the cube of each block's size.
const SETUP_WORK: [f64; 2] = [5e4, 1.5];

/// Whether the blocks are so small that factoring them takes milliseconds.
pub(crate) fn suits(term: &TermGrids) -> bool {
    // A periodic box wastes most in three dimensions, so there the factor is worth a longer set-up.
    let limit = if term.varying_axes().count() == 3 { 125 } else { 64 };
    volume(block_shape(term.finest, [0; 3])) <= limit
}

pub(crate) fn cost(term: &TermGrids) -> Cost {
    let entries = |cells, parity| {
        volume(block_shape(cells, parity)).next_multiple_of(STRIP) * volume(block_shape(term.finest, parity))
    };
    let entries: usize = term.grids.iter().flat_map(|&cells| parities().map(move |p| entries(cells, p))).sum();
    let cells: usize = term.grids.iter().copied().map(volume).sum();
    let cubed = |cells, parity| volume(block_shape(cells, parity)).pow(2) * volume(block_shape(term.finest, parity));
    let cubes = term.grids.iter().flat_map(|&cells| parities().map(move |p| cubed(cells, p) as f64)).sum::<f64>();
    let normals = volume(term.finest);
    Cost {
        normals,
        setup_work: SETUP_WORK[0] + SETUP_WORK[1] * cubes,
        work: (PRODUCT_WORK * entries as f64 + CELL_WORK * cells as f64) / term.lanes as f64,
        plan_bytes: entries * size_of::<f32>() + 2 * cells * size_of::<usize>(),
        workspace_bytes: 3 * normals * size_of::<Row>(),
    }
}

/// Along each axis, 0 for even and 1 for odd.
fn parities() -> impl Iterator<Item = [usize; 3]> {
    indices([2; 3])
}

fn block_shape(cells: [usize; 3], parity: [usize; 3]) -> [usize; 3] {
    [0, 1, 2].map(|axis| (cells[axis] + 1 - parity[axis]) / 2)
}

/// An orthonormal basis of a grid's functions that have one parity: even or odd under the reflection along each axis.
struct ParityBasis {
    cells: [usize; 3],
    /// The cells and entries of each vector.
    vectors: Vec<Vec<([usize; 3], f64)>>,
    /// The cell that holds each coefficient until [`unfold`]: the upper cell of an even pair, the lower of an odd.
    slots: Vec<usize>,
}

impl ParityBasis {
    fn new(cells: [usize; 3], parity: [usize; 3]) -> Self {
        let shape = block_shape(cells, parity);
        let vector = |lower: [usize; 3]| {
            let mut entries = vec![(lower, 1.0)];
            for axis in (0..3).filter(|&axis| 2 * lower[axis] + 1 != cells[axis]) {
                let sign = if parity[axis] == 0 { 1.0 } else { -1.0 };
                let pair = |(cell, entry): ([usize; 3], f64)| {
                    let mut upper = cell;
                    upper[axis] = cells[axis] - 1 - cell[axis];
                    [(upper, entry * FRAC_1_SQRT_2), (cell, sign * entry * FRAC_1_SQRT_2)]
                };
                entries = entries.into_iter().flat_map(pair).collect();
            }
            entries
        };
        let slot =
            |lower: [usize; 3]| [0, 1, 2].map(|a| if parity[a] == 0 { cells[a] - 1 - lower[a] } else { lower[a] });
        Self {
            cells,
            vectors: indices(shape).map(vector).collect(),
            slots: indices(shape).map(|lower| offset(cells, slot(lower))).collect(),
        }
    }

    /// The block, from `columns` to this basis, of a matrix between cells that commutes with the reflections.
    fn block(&self, columns: &Self, entry: impl Fn([usize; 3], [usize; 3]) -> f64) -> DMatrix<f64> {
        DMatrix::from_fn(self.vectors.len(), columns.vectors.len(), |row, column| {
            // A vector's image has the same parity, so one cell of it determines the coefficient.
            let (cell, share) = self.vectors[row][0];
            columns.vectors[column].iter().map(|&(other, weight)| weight * entry(cell, other)).sum::<f64>() / share
        })
    }

    fn covariance(&self, by_lag: &[f64]) -> DMatrix<f64> {
        self.block(self, |[x, y, z], b| {
            by_lag[offset(self.cells, [x.abs_diff(b[0]), y.abs_diff(b[1]), z.abs_diff(b[2])])]
        })
    }

    /// Averages over this grid's cells, of values on the cells of `fine`.
    fn averages(&self, fine: &Self) -> DMatrix<f64> {
        let [x, y, z] = [0, 1, 2].map(|axis| {
            let (wide, narrow) = (fine.cells[axis], self.cells[axis]);
            DMatrix::from_fn(narrow, wide, |a, b| {
                ((a + 1) * wide).min((b + 1) * narrow).saturating_sub((a * wide).max(b * narrow)) as f64 / wide as f64
            })
        });
        self.block(fine, |a, b| x[(a[0], b[0])] * y[(a[1], b[1])] * z[(a[2], b[2])])
    }
}

/// The eigenvectors, each times the square root of its eigenvalue. Rounding may leave an eigenvalue just below zero.
fn eigen_factor(covariance: DMatrix<f64>) -> DMatrix<f64> {
    let mut eigen = covariance.symmetric_eigen();
    for (mut vector, value) in eigen.eigenvectors.column_iter_mut().zip(&eigen.eigenvalues) {
        // A rule for the sign keeps a seed's samples from depending on the eigensolver's arbitrary choice.
        let large = vector.amax() / 3.0;
        let sign = vector.iter().find(|entry| entry.abs() > large).map_or(1.0, |entry| entry.signum());
        vector *= sign * value.max(0.0).sqrt();
    }
    eigen.eigenvectors
}

/// `factor` times the matrix with orthonormal rows that brings it closest to `target` (Procrustes' problem).
fn align(factor: &DMatrix<f64>, target: &DMatrix<f64>) -> DMatrix<f64> {
    let svd = (factor.transpose() * target).svd(true, true);
    factor * svd.u.expect("U was asked for") * svd.v_t.expect("V was asked for")
}

/// The rows of one grid's covariance factor that have one parity.
struct ParityBlock {
    strips: Vec<[f32; STRIP]>,
    slots: Vec<usize>,
    /// The first of the parity's normals, once they are sorted by parity.
    first: usize,
    normals: usize,
}

/// A sampler by the Karhunen–Loève expansion: a dense factor of the covariance on each grid, in blocks by parity.
pub(crate) struct KarhunenLoeve {
    grids: Vec<Vec<ParityBlock>>,
    /// The place of each position's normal among those sorted by parity. Positions go by falling eigenvalue.
    places: Vec<usize>,
}

impl Sampler for KarhunenLoeve {
    fn with_scratch(self: Arc<Self>, term: &TermGrids) -> Box<dyn ThreadSampler> {
        Box::new((self, [(); 3].map(|()| vec![Row::ZERO; volume(term.finest)])))
    }
}

impl KarhunenLoeve {
    /// The factors, and a bound on the error of the covariance that they give.
    pub fn new(term: &TermGrids) -> (Self, f64) {
        let by_lag =
            |cells| indices(cells).map(|steps| term.correlation.at(term.lag(cells, steps))).collect::<Vec<_>>();
        let finest_by_lag = by_lag(term.finest);
        let grids_by_lag: Vec<_> = term.grids.iter().copied().map(by_lag).collect();
        let mut grids: Vec<Vec<ParityBlock>> = term.grids.iter().map(|_| Vec::new()).collect();
        let mut eigenvalues = Vec::new();
        let mut error = 0.0;
        for parity in parities().filter(|&parity| volume(block_shape(term.finest, parity)) > 0) {
            let finest = ParityBasis::new(term.finest, parity);
            let finest_covariance = finest.covariance(&finest_by_lag);
            let finest_factor = eigen_factor(finest_covariance.clone());
            for ((&cells, by_lag), blocks) in term.grids.iter().zip(&grids_by_lag).zip(&mut grids) {
                let basis = ParityBasis::new(cells, parity);
                if basis.vectors.is_empty() {
                    continue;
                }
                let (factor, covariance) = if cells == term.finest {
                    (finest_factor.clone(), finest_covariance.clone())
                } else {
                    let covariance = basis.covariance(by_lag);
                    (align(&eigen_factor(covariance.clone()), &(basis.averages(&finest) * &finest_factor)), covariance)
                };
                error += (&factor * factor.transpose() - covariance).norm();
                let (rows, normals) = factor.shape();
                // Unfolding adds and subtracts, so the size of the basis vectors' entries goes into the factor.
                let strips =
                    panel::strips(rows, normals, |row, column| factor[(row, column)] * basis.vectors[row][0].1);
                blocks.push(ParityBlock { strips, slots: basis.slots, first: eigenvalues.len(), normals });
            }
            eigenvalues.extend(finest_factor.column_iter().map(|column| column.norm_squared()));
        }
        let mut places: Vec<usize> = (0..eigenvalues.len()).collect();
        // In single precision, so that rounding does not decide between eigenvalues that symmetry makes equal.
        places.sort_by(|&a, &b| (eigenvalues[b] as f32).total_cmp(&(eigenvalues[a] as f32)));
        (Self { grids, places }, error)
    }
}

impl ThreadSampler for (Arc<KarhunenLoeve>, [Vec<Row>; 3]) {
    fn sample(&mut self, term: &TermGrids, fill: Fill, values: &mut [Vec<Row>]) {
        let (expansion, [drawn, sorted, field]) = self;
        let lanes = term.lanes;
        let drawn = &mut bytemuck::cast_slice_mut(drawn)[..expansion.places.len() * lanes];
        fill(0, drawn);
        rungs_simd::dispatch!(simd => {
            for (&place, normals) in expansion.places.iter().zip(drawn.chunks_exact(lanes)) {
                match normals.try_into() {
                    Ok(full) => sorted[place] = Row(full),
                    Err(_) => sorted[place].0[..lanes].copy_from_slice(normals),
                }
            }
            for ((blocks, &cells), values) in expansion.grids.iter().zip(&term.grids).zip(values.iter_mut()) {
                let rows = if lanes == Row::WIDTH { &mut values[..] } else { &mut field[..volume(cells)] };
                for block in blocks {
                    block.multiply(simd, sorted, rows);
                }
                unfold(simd, cells, rows);
                if lanes != Row::WIDTH {
                    for (cell, row) in bytemuck::cast_slice_mut(values).chunks_exact_mut(lanes).zip(field.iter()) {
                        cell.copy_from_slice(&row.0[..lanes]);
                    }
                }
            }
        });
    }

    fn pull_back(&mut self, term: &TermGrids, grid: usize, slopes: &[f32], drain: Drain) {
        let (expansion, [drawn, sorted, field]) = self;
        let (cells, places) = (term.grids[grid], &expansion.places);
        with_lanes!(term.lanes, L => for (row, slopes) in field.iter_mut().zip(slopes.as_chunks::<L>().0) {
            row.0[..L].copy_from_slice(slopes);
        });
        sorted.fill(Row::ZERO);
        rungs_simd::dispatch!(simd => {
            unfold(simd, cells, &mut field[..volume(cells)]);
            for block in &expansion.grids[grid] {
                block.add_transposed(simd, field, sorted);
            }
        });
        with_lanes!(term.lanes, L => for (slopes, &place) in by_lane::<L>(drawn).iter_mut().zip(places) {
            slopes.copy_from_slice(&sorted[place].0[..L]);
        });
        drain(0, &bytemuck::cast_slice(drawn)[..places.len() * term.lanes]);
    }
}

impl ParityBlock {
    #[inline(always)]
    fn multiply<S: Simd>(&self, simd: S, normals: &[Row], field: &mut [Row]) {
        for (strip, slots) in self.strips.chunks_exact(self.normals).zip(self.slots.chunks(STRIP)) {
            for start in panel::vector_starts(simd) {
                let sums = panel::product(simd, strip, normals[self.first..].iter(), start);
                for (&slot, sum) in slots.iter().zip(sums) {
                    panel::store::<S>(sum, &mut field[slot], start);
                }
            }
        }
    }

    #[inline(always)]
    fn add_transposed<S: Simd>(&self, simd: S, field: &[Row], normals: &mut [Row]) {
        for (strip, slots) in self.strips.chunks_exact(self.normals).zip(self.slots.chunks(STRIP)) {
            for start in panel::vector_starts(simd) {
                let vectors = panel::load_strip(simd, slots.iter().map(|&slot| &field[slot]), start);
                panel::add_transposed(simd, strip, vectors, normals[self.first..].iter_mut(), start);
            }
        }
    }
}

/// Turns the even and odd parts into values, in place. This is its own transpose.
#[inline(always)]
fn unfold<S: Simd>(simd: S, cells: [usize; 3], field: &mut [Row]) {
    let mut stride = 1;
    for n in cells.into_iter().filter(|&n| n > 1) {
        for line in field.chunks_exact_mut(n * stride) {
            for i in 0..n / 2 {
                let (below, above) = line.split_at_mut((n - 1 - i) * stride);
                for (lower, upper) in below[i * stride..][..stride].iter_mut().zip(above) {
                    for start in panel::vector_starts(simd) {
                        let (even, odd) = (panel::load(simd, upper, start), panel::load(simd, lower, start));
                        panel::store::<S>(even + odd, upper, start);
                        panel::store::<S>(even - odd, lower, start);
                    }
                }
            }
        }
        stride *= n;
    }
}
