//! The online phase: a small dense system for each sample, one sample in each lane.

use std::array::from_fn;

use serde::{Deserialize, Serialize};

use crate::simd_lanes::SimdLanes;
use crate::{LANES, Lanes, RowMatrix};

/// A pivot under this share of its diagonal entry holds rounding errors alone.
const ROUNDING: f64 = 1e-13;
/// Pivots are at least the coercivity. One under this share of its estimate shows an indefinite operator.
const LEAST_PIVOT: f64 = 0.1;
/// The counted work of one step of elimination for one sample.
const STEP_WORK: f64 = 0.09;
/// The counted work of one unknown for one sample: a division, and the loops' overheads.
const UNKNOWN_WORK: f64 = 1.5;

/// The small dense system that is solved online: a full-order system projected on nested reduced spaces.
///
/// The solution is a sum of *functions*: first the lifts, which carry the fixed values and whose coefficients are
/// given, then the modes. A *size* is a number of leading functions, and includes all the lifts.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ReducedSystem {
    /// The number of vectors that only test the residual. They are numbered before the functions.
    pub(crate) tests: usize,
    pub(crate) lifts: usize,
    /// A row for each pair of vectors, at its [`packed`], and a column for each term of the operator.
    pub(crate) operator: RowMatrix,
    /// A row for each vector, and a column for each term of the load.
    pub(crate) loads: RowMatrix,
    /// A row for each linear functional, and a column for each function.
    pub(crate) functionals: RowMatrix,
}

/// Each lane's operator weights θ, load weights φ, Dirichlet lift coefficients and coercivity estimate.
#[derive(Clone, Debug, Default)]
pub struct AffineWeights {
    /// The weight of each term of the operator.
    pub operator: Vec<Lanes>,
    /// The weight of each term of the load.
    pub load: Vec<Lanes>,
    /// The coefficient of each lift.
    pub lifts: Vec<Lanes>,
    /// About the least ratio of the sample's operator to the reference one. An interpolated operator need not be
    /// definite: a sample whose pivot falls far below this keeps the solution that it had before that mode.
    pub coercivity: Lanes,
}

/// One thread's factorisation of a [`ReducedSystem`] for a SIMD batch, and its latest solution.
#[derive(Clone, Debug, Default)]
pub struct SolveWorkspace {
    /// The lower triangle by rows, from the first whole cache line on. Its modes' part holds the negated multipliers.
    matrix: Vec<f64>,
    loads: Vec<Lanes>,
    /// The reciprocal of each mode's pivot, or 0 from the first that failed.
    reciprocals: Vec<Lanes>,
    column: Vec<Lanes>,
    coefficients: Vec<Lanes>,
    residuals: Vec<Lanes>,
    functionals: Vec<Lanes>,
}

/// The index of an entry in a packed symmetric matrix, whose lower triangle is stored by rows.
#[inline(always)]
pub(crate) fn packed(i: usize, j: usize) -> usize {
    let (row, column) = (i.max(j), i.min(j));
    row * (row + 1) / 2 + column
}

fn aligned(storage: &mut [f64]) -> &mut [Lanes] {
    let start = storage.as_ptr().align_offset(64).min(LANES);
    storage[start..].as_chunks_mut().0
}

impl ReducedSystem {
    /// The number of lifts, which is the least size.
    pub fn lifts(&self) -> usize {
        self.lifts
    }

    /// The number of functions, which is the greatest size.
    pub fn size(&self) -> usize {
        self.loads.rows() - self.tests
    }

    /// The counted work of [`factorise`](Self::factorise) for one sample, in units of about a nanosecond.
    pub fn factorising_work(&self, size: usize) -> f64 {
        let (vectors, modes) = (self.tests + size, (size - self.lifts) as f64);
        let entries = (packed(vectors, 0) - packed(self.tests, 0)) * (self.operator.columns() + 1);
        let steps = modes * (modes * (modes + 9.0) / 6.0 + self.lifts as f64);
        RowMatrix::ENTRY_WORK * (entries + vectors * self.loads.columns()) as f64
            + STEP_WORK * steps
            + UNKNOWN_WORK * modes
    }

    /// The counted work of [`solve`](Self::solve) for one sample.
    pub fn solving_work(&self, size: usize) -> f64 {
        STEP_WORK * (size * (size / 2 + 1 + self.tests + self.functionals.rows())) as f64 + UNKNOWN_WORK
    }

    /// The memory that this system takes.
    pub fn bytes(&self) -> f64 {
        8.0 * (self.operator.rows() * self.operator.columns()) as f64
    }

    /// About the memory that a [`SolveWorkspace`] takes for `size` functions.
    pub fn workspace_bytes(&self, size: usize) -> f64 {
        8.0 * (LANES * packed(self.tests + size + 8, 0)) as f64
    }

    /// Assembles and factorises the system of each lane. One factor serves every size up to `size`.
    pub fn factorise(&self, weights: &AffineWeights, size: usize, workspace: &mut SolveWorkspace) {
        let SolveWorkspace { matrix, loads, reciprocals, column, coefficients, .. } = workspace;
        let (first, end) = (self.tests + self.lifts, self.tests + size);
        if matrix.len() < LANES * (packed(end, 0) + 1) {
            matrix.resize(LANES * (packed(end, 0) + 1), 0.0);
        }
        let matrix = aligned(matrix);
        for array in [&mut *loads, reciprocals, column] {
            array.resize(end, [0.0; LANES]);
        }
        coefficients.clone_from(&weights.lifts);
        self.operator.apply(
            packed(self.tests, 0),
            &weights.operator,
            &mut matrix[packed(self.tests, 0)..packed(end, 0)],
        );
        self.loads.apply(0, &weights.load, loads);

        rungs_simd::dispatch!(simd => {
            for (lift, value) in weights.lifts.iter().enumerate() {
                let negated = SimdLanes::load(simd, value).negated();
                for row in first..end {
                    negated.add_multiple_to(simd, &matrix[packed(row, self.tests + lift)], &mut loads[row]);
                }
            }
            // Until its turn, a mode's reciprocal holds its diagonal entry.
            for row in first..end {
                reciprocals[row] = matrix[packed(row, row)];
            }
            // 1 in each lane until one of its pivots fails, and then 0.
            let mut live = [1.0; LANES];
            for step in first..end {
                let (pivot, diagonal, load) = (matrix[packed(step, step)], reciprocals[step], loads[step]);
                let is_positive = |lane: usize| {
                    (pivot[lane] > ROUNDING * diagonal[lane]) & (pivot[lane] > LEAST_PIVOT * weights.coercivity[lane])
                };
                live = from_fn(|lane| if is_positive(lane) { live[lane] } else { 0.0 });
                reciprocals[step] = from_fn(|lane| live[lane] / if live[lane] > 0.0 { pivot[lane] } else { 1.0 });
                let negated = SimdLanes::load(simd, &reciprocals[step]).negated();
                for row in step + 1..end {
                    let entries = &mut matrix[packed(row, step)..=packed(row, row)];
                    let (entry, rest) = entries.split_first_mut().expect("a row has a diagonal entry");
                    column[row] = *entry;
                    let multiplier = SimdLanes::load(simd, entry).times(negated);
                    multiplier.store(entry);
                    for (entry, above) in rest.iter_mut().zip(&column[step + 1..]) {
                        multiplier.add_multiple_to(simd, above, entry);
                    }
                    multiplier.add_multiple_to(simd, &load, &mut loads[row]);
                }
            }
        });
    }

    /// Solves the factorised systems in their first `size` functions.
    ///
    /// # Panics
    /// If fewer were factorised.
    pub fn solve(&self, size: usize, workspace: &mut SolveWorkspace) {
        let SolveWorkspace { matrix, loads, reciprocals, coefficients, residuals, functionals, .. } = workspace;
        let (matrix, first) = (aligned(matrix), self.tests + self.lifts);
        coefficients.resize(size, [0.0; LANES]);
        residuals.resize(self.tests, [0.0; LANES]);
        rungs_simd::dispatch!(simd => {
            let modes = &mut coefficients[self.lifts..];
            for (mode, coefficient) in modes.iter_mut().enumerate() {
                let load = SimdLanes::load(simd, &loads[first + mode]);
                load.times(SimdLanes::load(simd, &reciprocals[first + mode])).store(coefficient);
            }
            for mode in (1..modes.len()).rev() {
                let known = SimdLanes::load(simd, &modes[mode]);
                for (earlier, multiplier) in modes[..mode].iter_mut().zip(&matrix[packed(first + mode, first)..]) {
                    known.add_multiple_to(simd, multiplier, earlier);
                }
            }
            residuals.copy_from_slice(&loads[..self.tests]);
            for (function, coefficient) in coefficients.iter().enumerate() {
                let negated = SimdLanes::load(simd, coefficient).negated();
                for (balance, entry) in residuals.iter_mut().zip(&matrix[packed(self.tests + function, 0)..]) {
                    negated.add_multiple_to(simd, entry, balance);
                }
            }
        });
        functionals.resize(self.functionals.rows(), [0.0; LANES]);
        self.functionals.apply(0, coefficients, functionals);
    }
}

impl SolveWorkspace {
    /// The solution's coefficient for each function.
    pub fn coefficients(&self) -> &[Lanes] {
        &self.coefficients
    }

    /// The product of each test vector with the residual, `load - A u`.
    pub fn residuals(&self) -> &[Lanes] {
        &self.residuals
    }

    /// Each linear functional of the solution.
    pub fn functionals(&self) -> &[Lanes] {
        &self.functionals
    }
}
