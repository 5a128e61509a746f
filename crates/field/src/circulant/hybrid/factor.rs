//! From one component's normals to the coefficients of its modes on one grid.
//!
//! Different wavenumbers are independent. Each has a variance, or with dense axes a covariance among their cells. That is
//! taken in a basis of cosines, where it is nearly diagonal, so that Cholesky's factor means the same on every grid.

use std::collections::BTreeMap;

use nalgebra::{DMatrix, Vector3};

use super::geometry::CrossSection;
use super::spectrum::{CorrelationFft, opposite, signed};
use super::split::AxisSplit;
use crate::matrix::{MatrixShape, PackedMatrix};
use crate::panel::add_lanes;
use crate::term::{indices, offset, volume};

/// White noise of this variance is added to each component, so that no factor divides by a rounding error.
const JITTER: f64 = 1e-8;

/// A square root of one component's covariance in its modes on one grid, which maps normals to coefficients.
pub(super) enum SpectralFactor {
    /// Without dense axes: the standard deviation of each mode.
    Amplitudes(Vec<f32>),
    Blocks(BlockCholesky),
}

/// A block-diagonal Cholesky factor: a triangular block over the dense axes for each wavenumber of the periodic ones.
pub(super) struct BlockCholesky {
    triangles: Vec<PackedMatrix>,
    waves: Vec<Wavenumber>,
    /// For each row of a block: which of [`Wavenumber::starts`] it counts from, and its offset from there.
    rows: Vec<(usize, usize)>,
}

/// One wavenumber along the periodic axes: where its modes are stored, and which Cholesky block it uses.
struct Wavenumber {
    /// The position of its first mode, and of the opposite wavenumber's if the two are coupled.
    starts: [usize; 2],
    triangle: usize,
}

impl SpectralFactor {
    /// The factor for an array of `shape` modes, and a bound on the error that it adds to the covariance.
    pub fn new(split: &AxisSplit, fft: &mut CorrelationFft, section: &CrossSection, shape: [usize; 3]) -> (Self, f64) {
        if section.centres.len() > 1 {
            let (blocks, error) = BlockCholesky::new(split, fft, section, shape);
            return (Self::Blocks(blocks), JITTER + error);
        }
        fft.transform(Vector3::zeros());
        let (mut error, jitter) = (JITTER, JITTER / volume(fft.modes()) as f64);
        let amplitude = |mode| {
            let variance = fft.coefficient(mode).re;
            error += (-variance).max(0.0);
            (variance.max(0.0) + jitter).sqrt() as f32
        };
        (Self::Amplitudes(indices(shape).map(amplitude).collect()), error)
    }

    /// Turns normals into coefficients.
    pub fn apply<const LANES: usize>(&self, modes: &mut [[f32; LANES]], spare: &mut [[f32; LANES]]) {
        match self {
            Self::Amplitudes(amplitudes) => {
                let modes = modes.as_flattened_mut();
                rungs_simd::dispatch!(_simd => for (mode, amplitude) in modes.chunks_exact_mut(LANES).zip(amplitudes) {
                    mode.iter_mut().for_each(|value| *value *= amplitude);
                });
            }
            Self::Blocks(blocks) => {
                for wave in &blocks.waves {
                    spare.iter_mut().zip(blocks.places(wave)).for_each(|(normal, place)| *normal = modes[place]);
                    blocks.triangles[wave.triangle].apply(spare, |row, sum| modes[blocks.place(wave, row)] = sum);
                }
            }
        }
    }

    /// The transpose of [`apply`](Self::apply). `spare` holds two of a block's vectors.
    pub fn apply_transposed<const LANES: usize>(&self, modes: &mut [[f32; LANES]], spare: [&mut [[f32; LANES]]; 2]) {
        let [vector, sums] = spare;
        let Self::Blocks(blocks) = self else { return self.apply(modes, vector) };
        let size = blocks.rows.len();
        for wave in &blocks.waves {
            // Where two rows share a place, both read its normal and the later one gives its coefficient.
            for row in (0..size).rev() {
                vector[row] = std::mem::replace(&mut modes[blocks.place(wave, row)], [0.0; LANES]);
            }
            sums[..size].fill([0.0; LANES]);
            blocks.triangles[wave.triangle].add_transposed(vector, sums);
            blocks.places(wave).zip(&*sums).for_each(|(place, sum)| add_lanes(&mut modes[place], *sum));
        }
    }

    /// The inverse of [`apply`](Self::apply).
    pub fn solve(&self, modes: &mut [f64]) {
        match self {
            Self::Amplitudes(amplitudes) => modes.iter_mut().zip(amplitudes).for_each(|(x, a)| *x /= f64::from(*a)),
            Self::Blocks(blocks) => {
                let mut vector = vec![0.0; blocks.rows.len()];
                for wave in &blocks.waves {
                    vector.iter_mut().zip(blocks.places(wave)).for_each(|(value, place)| *value = modes[place]);
                    blocks.triangles[wave.triangle].solve(&mut vector);
                    vector.iter().zip(blocks.places(wave)).for_each(|(value, place)| modes[place] = *value);
                }
            }
        }
    }

    /// How much each of the `count` normals moves the field.
    pub fn weights(&self, count: usize) -> Vec<f32> {
        match self {
            Self::Amplitudes(amplitudes) => amplitudes.clone(),
            Self::Blocks(blocks) => {
                let size = blocks.rows.len();
                let norms = |triangle: &PackedMatrix| -> Vec<f32> {
                    let square = |column| (column..size).map(|row| triangle.get(row, column).powi(2)).sum::<f32>();
                    (0..size).map(|column| square(column).sqrt()).collect()
                };
                let (norms, mut weights): (Vec<_>, _) =
                    (blocks.triangles.iter().map(norms).collect(), vec![0.0; count]);
                for wave in &blocks.waves {
                    blocks.places(wave).zip(&norms[wave.triangle]).for_each(|(place, norm)| weights[place] = *norm);
                }
                weights
            }
        }
    }
}

impl BlockCholesky {
    fn new(split: &AxisSplit, fft: &mut CorrelationFft, section: &CrossSection, shape: [usize; 3]) -> (Self, f64) {
        let jitter = JITTER / volume(fft.modes()) as f64;
        let (waves, distinct) = waves(split, fft.modes(), shape);
        let cells = section.centres.len();
        // Each covariance is Hermitian: its real part is kept below the diagonal, and its imaginary part above.
        let mut packed = vec![DMatrix::zeros(cells, cells); distinct.len()];
        for (i, j) in (0..cells).flat_map(|j| (j..cells).map(move |i| (i, j))) {
            fft.transform(section.centres[i] - section.centres[j]);
            for (packed, &mode) in packed.iter_mut().zip(&distinct) {
                let coefficient = fft.coefficient(mode);
                packed[(j, i)] = coefficient.im;
                packed[(i, j)] = coefficient.re;
            }
        }
        let (sides, transposed) = (1 + usize::from(split.paired), section.basis.transpose());
        let in_basis =
            |entry: &dyn Fn(usize, usize) -> f64| &section.basis * DMatrix::from_fn(cells, cells, entry) * &transposed;
        let mut error = 0.0;
        let triangle = |packed: DMatrix<f64>| {
            let mut covariance = in_basis(&|i, j| packed[(i.max(j), i.min(j))]);
            if split.paired {
                let imaginary = in_basis(&|i, j| f64::from(i.cmp(&j) as i8) * packed[(i.min(j), i.max(j))]);
                covariance = DMatrix::from_fn(2 * cells, 2 * cells, |i, j| match (i % 2, j % 2) {
                    (0, 1) => -imaginary[(i / 2, j / 2)],
                    (1, 0) => imaginary[(i / 2, j / 2)],
                    _ => covariance[(i / 2, j / 2)],
                });
            }
            let (factor, added) = cholesky(&covariance, jitter);
            // Up to eight wavenumbers share a triangle.
            error += 8.0 * (added - jitter);
            let mut triangle = PackedMatrix::zeros(MatrixShape::triangle(sides * cells));
            (0..sides * cells).for_each(|j| (j..sides * cells).for_each(|i| triangle.set(i, j, factor[(i, j)])));
            triangle
        };
        let triangles = packed.into_iter().map(triangle).collect();
        let rows = section.modes.iter().flat_map(|&mode| (0..sides).map(move |side| (side, offset(shape, mode))));
        (Self { triangles, waves, rows: rows.collect() }, error)
    }

    #[inline]
    fn place(&self, wave: &Wavenumber, row: usize) -> usize {
        let (side, distance) = self.rows[row];
        wave.starts[side] + distance
    }

    fn places(&self, wave: &Wavenumber) -> impl Iterator<Item = usize> {
        (0..self.rows.len()).map(|row| self.place(wave, row))
    }
}

/// The wavenumbers among `modes`, and one representative for each distinct Cholesky block.
fn waves(split: &AxisSplit, modes: [usize; 3], shape: [usize; 3]) -> (Vec<Wavenumber>, Vec<[usize; 3]>) {
    let (mut waves, mut distinct, mut known) = (Vec::new(), Vec::new(), BTreeMap::new());
    for mode in indices(modes) {
        let sign = (0..3).filter(|&a| split.rotated[a]).map(|a| signed(mode[a])).find(|&k| k != 0).unwrap_or(0);
        if split.paired && sign < 0 {
            continue;
        }
        let is_flipped = |axis: usize| if split.rotated[axis] { sign < 0 } else { signed(mode[axis]) < 0 };
        let model = [0, 1, 2].map(|axis| if is_flipped(axis) { opposite(mode[axis]) } else { mode[axis] });
        let triangle = *known.entry(model).or_insert_with(|| {
            distinct.push(model);
            distinct.len() - 1
        });
        // If `sign` is 0 the covariance is real, so its two halves are equal and uncoupled: one serves as both.
        let other = if sign == 0 { mode } else { mode.map(opposite) };
        waves.push(Wavenumber { starts: [mode, other].map(|mode| offset(shape, mode)), triangle });
    }
    // Those that share a triangle then find it in the cache.
    waves.sort_by_key(|wave| wave.triangle);
    (waves, distinct)
}

/// The Cholesky factor after adding `least` to the diagonal, times ten until that succeeds; and what was added.
pub(super) fn cholesky(covariance: &DMatrix<f64>, least: f64) -> (DMatrix<f64>, f64) {
    let size = covariance.nrows();
    let attempt = |added: f64| {
        Some((crate::triangular::cholesky(covariance + DMatrix::from_diagonal_element(size, size, added))?, added))
    };
    let mut additions = std::iter::successors(Some(least), |added| Some(10.0 * added)).take_while(|&added| added < 1.0);
    additions.find_map(attempt).unwrap_or_else(|| (DMatrix::identity(size, size), 1.0))
}
