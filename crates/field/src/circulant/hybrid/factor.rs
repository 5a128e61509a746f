//! From one layer's normals to the coefficients of its modes on one grid.
//!
//! Different wavenumbers are independent. Each has a variance, or with dense axes a covariance among their cells. That is
//! taken in a basis of cosines, where it is nearly diagonal, so that Cholesky's factor means the same on every grid.

use std::collections::BTreeMap;

use nalgebra::{DMatrix, Vector3};

use super::design::Split;
use super::lattice::{Lattice, opposite, signed};
use crate::matrix::{Extent, Matrix};
use crate::term::{indices, offset, volume};

/// White noise of this variance is added to each layer, so that no factor divides by a rounding error.
const JITTER: f64 = 1e-8;

/// The cells that one grid's dense axes span together.
pub(super) struct Section {
    /// Each cell's centre along the dense axes, and 0 along the others.
    pub centres: Vec<Vector3<f64>>,
    /// The products of the axes' cosines, smoothest first.
    pub modes: Vec<[usize; 3]>,
    /// A row for each of those, with its values in the cells.
    pub basis: DMatrix<f64>,
}

pub(super) enum Factor {
    /// The root of each mode's variance.
    Amplitudes(Vec<f32>),
    Blocks(Blocks),
}

pub(super) struct Blocks {
    triangles: Vec<Matrix>,
    waves: Vec<Wave>,
    /// For each row of a triangle: which of a wave's starts it goes from, and how far.
    rows: Vec<(usize, usize)>,
}

/// A wavenumber along the periodic axes, perhaps tied to its opposite.
struct Wave {
    /// Where the modes of the two start.
    starts: [usize; 2],
    triangle: usize,
}

impl Factor {
    /// The factor for an array of `shape` modes, and a bound on the error that it adds to the covariance.
    pub fn new(split: &Split, lattice: &mut Lattice, section: &Section, shape: [usize; 3]) -> (Self, f64) {
        let jitter = JITTER / volume(lattice.modes()) as f64;
        if section.centres.len() > 1 {
            let (blocks, error) = Blocks::new(split, lattice, section, shape, jitter);
            return (Self::Blocks(blocks), JITTER + error);
        }
        lattice.transform(Vector3::zeros());
        let mut error = JITTER;
        let amplitude = |mode| {
            let variance = lattice.coefficient(mode).re;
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
                let norms = |triangle: &Matrix| -> Vec<f32> {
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

impl Blocks {
    fn new(split: &Split, lattice: &mut Lattice, section: &Section, shape: [usize; 3], jitter: f64) -> (Self, f64) {
        let (waves, distinct) = waves(split, lattice.modes(), shape);
        let cells = section.centres.len();
        // Each covariance is Hermitian: its real part is kept below the diagonal, and its imaginary part above.
        let mut packed = vec![DMatrix::zeros(cells, cells); distinct.len()];
        for (i, j) in (0..cells).flat_map(|j| (j..cells).map(move |i| (i, j))) {
            lattice.transform(section.centres[i] - section.centres[j]);
            for (packed, &mode) in packed.iter_mut().zip(&distinct) {
                let coefficient = lattice.coefficient(mode);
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
            let mut triangle = Matrix::zeros(Extent::triangle(sides * cells));
            (0..sides * cells).for_each(|j| (j..sides * cells).for_each(|i| triangle.set(i, j, factor[(i, j)])));
            triangle
        };
        let triangles = packed.into_iter().map(triangle).collect();
        let rows = section.modes.iter().flat_map(|&mode| (0..sides).map(move |side| (side, offset(shape, mode))));
        (Self { triangles, waves, rows: rows.collect() }, error)
    }

    #[inline]
    fn place(&self, wave: &Wave, row: usize) -> usize {
        let (side, distance) = self.rows[row];
        wave.starts[side] + distance
    }

    fn places(&self, wave: &Wave) -> impl Iterator<Item = usize> {
        (0..self.rows.len()).map(|row| self.place(wave, row))
    }
}

/// The waves among `modes` along the periodic axes, and a wavenumber for each triangle that they need.
fn waves(split: &Split, modes: [usize; 3], shape: [usize; 3]) -> (Vec<Wave>, Vec<[usize; 3]>) {
    let (mut waves, mut distinct, mut known) = (Vec::new(), Vec::new(), BTreeMap::new());
    for mode in indices(modes) {
        let lean = (0..3).filter(|&a| split.turned[a]).map(|a| signed(mode[a])).find(|&k| k != 0).unwrap_or(0);
        if split.paired && lean < 0 {
            continue;
        }
        let is_flipped = |axis: usize| if split.turned[axis] { lean < 0 } else { signed(mode[axis]) < 0 };
        let model = [0, 1, 2].map(|axis| if is_flipped(axis) { opposite(mode[axis]) } else { mode[axis] });
        let triangle = *known.entry(model).or_insert_with(|| {
            distinct.push(model);
            distinct.len() - 1
        });
        // With no lean the covariance is real. Its two sides are then alike and apart, so the wave can be its own opposite.
        let other = if lean == 0 { mode } else { mode.map(opposite) };
        waves.push(Wave { starts: [mode, other].map(|mode| offset(shape, mode)), triangle });
    }
    // Those that share a triangle then find it in the cache.
    waves.sort_by_key(|wave| wave.triangle);
    (waves, distinct)
}

/// Cholesky's factor after adding `least` to the diagonal, or as many powers of ten more as it takes; and what was added.
pub(super) fn cholesky(covariance: &DMatrix<f64>, least: f64) -> (DMatrix<f64>, f64) {
    let size = covariance.nrows();
    let attempt = |added: f64| {
        Some(((covariance + DMatrix::from_diagonal_element(size, size, added)).cholesky()?.unpack(), added))
    };
    let mut additions = std::iter::successors(Some(least), |added| Some(10.0 * added)).take_while(|&added| added < 1.0);
    additions.find_map(attempt).unwrap_or_else(|| (DMatrix::identity(size, size), 1.0))
}
