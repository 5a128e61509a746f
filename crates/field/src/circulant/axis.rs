//! Summing modes along one axis, at the cells inside the domain only.
//!
//! Modes go 1, sin θ, cos θ, sin 2θ, cos 2θ, … with θ measured from the domain's centre. So a mode is the same
//! function on every grid, and a coarser grid's modes are the first of a finer grid's.

use std::f64::consts::PI;
use std::sync::Arc;

use fearless_simd::prelude::*;
use rustfft::num_complex::Complex32;
use rustfft::{Fft, FftPlanner};

use crate::panel::{self, PRODUCT_WORK, Row, STRIP};

/// The work of a call, and of writing one row of its result.
const CALL_WORK: f64 = 8.0;
const ROW_WORK: f64 = 0.6;
/// A panel with more rows comes from main memory, which slows its sum by the factor below.
const CACHED_ROWS: usize = 200_000;
const UNCACHED_SLOWDOWN: f64 = 2.3;

/// One axis of a grid embedded in a periodic box: the grid's cells, the period, and the wavenumbers in use.
#[derive(Clone, Copy)]
pub(crate) struct PeriodicAxis {
    pub cells: usize,
    /// The period in cells. It is a whole number, but a long correlation length can take it beyond any integer type.
    pub period: f64,
    /// The highest wavenumber, at most half the period.
    pub top: usize,
}

impl PeriodicAxis {
    pub fn modes(&self) -> usize {
        2 * self.top + 1
    }

    /// Whether summing is copying.
    pub fn is_trivial(&self) -> bool {
        self.cells == 1 && self.top == 0
    }

    /// 2 if j and -j are different wavenumbers of the box, and 1 if they are the same.
    pub fn multiplicity(&self, wavenumber: usize) -> f64 {
        if wavenumber == 0 || 2.0 * wavenumber as f64 == self.period { 1.0 } else { 2.0 }
    }

    fn table_entries(&self) -> f64 {
        self.cells.div_ceil(2).next_multiple_of(STRIP) as f64 * self.modes() as f64
    }

    fn table_work(&self) -> f64 {
        CALL_WORK + PRODUCT_WORK * self.table_entries() + ROW_WORK * self.cells as f64
    }

    fn fft_work(&self, columns: LiveColumns) -> f64 {
        let transforms = (columns.lanes * columns.live.div_ceil(2 * columns.lanes)) as f64;
        transforms * (50.0 + self.period * 0.2 * self.period.log2() + 2.5 * self.top as f64 + 1.5 * self.cells as f64)
    }

    fn takes_fft(&self, columns: LiveColumns) -> bool {
        self.table_entries() > 1e4 && self.fft_work(columns) < self.table_work()
    }

    /// The work of summing one panel.
    pub fn work(&self, columns: LiveColumns) -> f64 {
        let work = if self.takes_fft(columns) { self.fft_work(columns) } else { self.table_work() };
        if self.cells > CACHED_ROWS { UNCACHED_SLOWDOWN * work } else { work }
    }

    /// The memory of the plan, and of the workspace.
    pub fn bytes(&self, columns: LiveColumns) -> (usize, usize) {
        if self.takes_fft(columns) {
            // An awkward length is transformed as a convolution of about twice that length.
            let line = self.period as usize * size_of::<Complex32>();
            (4 * line, 5 * line)
        } else {
            (self.table_entries() as usize * size_of::<f32>(), 0)
        }
    }
}

/// How many of a panel's sixteen columns hold data, and the number of lanes that they cycle through.
#[derive(Clone, Copy)]
pub(crate) struct LiveColumns {
    pub live: usize,
    pub lanes: usize,
}

impl LiveColumns {
    /// Those of the first panel of `lines` lines.
    pub fn new(lines: usize, lanes: usize) -> Self {
        Self { live: (lines * lanes).min(Row::WIDTH), lanes }
    }

    /// Two real columns share a complex transform only within a lane, so that no rounding passes between samples.
    fn pairs(self) -> impl Iterator<Item = (usize, Option<usize>)> {
        let Self { live, lanes } = self;
        (0..live)
            .filter(move |first| first & lanes == 0)
            .map(move |first| (first, Some(first + lanes).filter(|&c| c < live)))
    }
}

/// The destination of a transform: every `stride`-th row of a panel, to be overwritten or added to.
pub(super) struct StridedRows<'a> {
    pub rows: &'a mut [Row],
    pub stride: usize,
    pub add: bool,
}

/// The inverse transform along one axis, from the coefficients of modes to values at the cells.
pub(super) enum AxisTransform {
    /// A product with the modes' values on the lower half of the cells: the cosines, then the sines.
    Table { cells: usize, strips: Vec<[f32; STRIP]> },
    /// An inverse FFT over the box, after a shift of each wavenumber's phase to the first cell.
    Fourier { cells: usize, fft: Arc<dyn Fft<f32>>, shifts: Vec<Complex32> },
    /// A product with a dense basis that need not be cosines and sines.
    Dense { cells: usize, strips: Vec<[f32; STRIP]> },
}

impl AxisTransform {
    pub fn new(axis: PeriodicAxis, columns: LiveColumns, planner: &mut FftPlanner<f32>) -> Self {
        let PeriodicAxis { cells, period, top } = axis;
        let angle =
            |wavenumber: usize, cell: usize| PI * wavenumber as f64 * ((2 * cell + 1) as f64 - cells as f64) / period;
        if axis.takes_fft(columns) {
            let shift = |j| Complex32::new(0.5 * angle(j, 0).cos() as f32, 0.5 * angle(j, 0).sin() as f32);
            Self::Fourier {
                cells,
                fft: planner.plan_fft_inverse(period as usize),
                shifts: (1..=top).map(shift).collect(),
            }
        } else {
            let value =
                |cell, column| if column <= top { angle(column, cell).cos() } else { angle(column - top, cell).sin() };
            Self::Table { cells, strips: panel::strips(cells.div_ceil(2), axis.modes(), value) }
        }
    }

    pub fn scratch_len(&self) -> usize {
        match self {
            Self::Table { .. } | Self::Dense { .. } => 0,
            Self::Fourier { fft, .. } => fft.len() + fft.get_inplace_scratch_len(),
        }
    }

    /// Sums a panel with one row for each mode into one with a row for each cell.
    pub fn sum(&self, modes: &[Row], columns: LiveColumns, mut output: StridedRows, scratch: &mut [Complex32]) {
        match self {
            Self::Table { cells, strips } => {
                rungs_simd::dispatch!(simd => sum_by_table(simd, *cells, strips, modes, &mut output));
            }
            Self::Dense { cells, strips } => {
                rungs_simd::dispatch!(simd => sum_by_matrix(simd, *cells, strips, modes, &mut output));
            }
            Self::Fourier { cells, fft, shifts } => {
                let (line, scratch) = scratch.split_at_mut(fft.len());
                for (first, second) in columns.pairs() {
                    let pair = |row: &Row| Complex32::new(row.0[first], second.map_or(0.0, |second| row.0[second]));
                    spread(shifts, modes, pair, line);
                    fft.process_with_scratch(line, scratch);
                    for (row, value) in output.rows.iter_mut().step_by(output.stride).zip(&line[..*cells]) {
                        let mut put = |column: usize, value| {
                            row.0[column] = if output.add { row.0[column] + value } else { value }
                        };
                        put(first, value.re);
                        if let Some(second) = second {
                            put(second, value.im);
                        }
                    }
                }
            }
        }
    }

    /// The transpose of [`sum`](Self::sum): overwrites `modes`, from a cell in every `stride`-th of the `rows`.
    pub fn project(
        &self,
        rows: &[Row],
        stride: usize,
        columns: LiveColumns,
        modes: &mut [Row],
        scratch: &mut [Complex32],
    ) {
        match self {
            Self::Table { cells, strips } => {
                rungs_simd::dispatch!(simd => project_by_table(simd, *cells, strips, rows, stride, modes));
            }
            Self::Dense { cells, strips } => {
                rungs_simd::dispatch!(simd => project_by_matrix(simd, *cells, strips, rows, stride, modes));
            }
            Self::Fourier { cells, fft, shifts } => {
                let (line, scratch) = scratch.split_at_mut(fft.len());
                for (first, second) in columns.pairs() {
                    for (value, row) in line[..*cells].iter_mut().zip(rows.iter().step_by(stride)) {
                        *value = Complex32::new(row.0[first], second.map_or(0.0, |second| row.0[second]));
                    }
                    line[*cells..].fill(Complex32::ZERO);
                    // The matrix of a Fourier transform is symmetric.
                    fft.process_with_scratch(line, scratch);
                    collect(shifts, line, modes, |row, value| {
                        row.0[first] = value.re;
                        if let Some(second) = second {
                            row.0[second] = value.im;
                        }
                    });
                }
            }
        }
    }
}

/// Writes a cos jθ + b sin jθ as ½(a - ib) e^(ijθ) + ½(a + ib) e^(-ijθ), for complex a and b.
fn spread(shifts: &[Complex32], modes: &[Row], pair: impl Fn(&Row) -> Complex32, line: &mut [Complex32]) {
    let period = line.len();
    line[0] = pair(&modes[0]);
    line[shifts.len() + 1..].fill(Complex32::ZERO);
    for (j, (shift, [sine, cosine])) in (1..).zip(shifts.iter().zip(modes[1..].as_chunks().0)) {
        let (a, b) = (pair(cosine), pair(sine));
        let ib = Complex32::new(-b.im, b.re);
        line[j] = (a - ib) * shift;
        line[period - j] += (a + ib) * shift.conj();
    }
}

/// The transpose of [`spread`].
fn collect(shifts: &[Complex32], line: &[Complex32], modes: &mut [Row], put: impl Fn(&mut Row, Complex32)) {
    put(&mut modes[0], line[0]);
    for (j, (shift, [sine, cosine])) in (1..).zip(shifts.iter().zip(modes[1..].as_chunks_mut().0)) {
        let (up, down) = (line[j] * shift, line[line.len() - j] * shift.conj());
        put(cosine, up + down);
        put(sine, Complex32::new(up.im - down.im, down.re - up.re));
    }
}

/// Cosines are even about the centre and sines odd, so half the cells give the sums at all of them.
#[inline(always)]
fn sum_by_table<S: Simd>(simd: S, cells: usize, strips: &panel::Strip, modes: &[Row], output: &mut StridedRows) {
    let pairs = modes[1..].as_chunks::<2>().0;
    let constant = &modes[0];
    for (index, strip) in strips.chunks_exact(modes.len()).enumerate() {
        let (cosines, sines) = strip[1..].split_at(pairs.len());
        for start in panel::vector_starts(simd) {
            let even = panel::product(simd, cosines, pairs.iter().map(|[_, cosine]| cosine), start);
            let odd = panel::product(simd, sines, pairs.iter().map(|[sine, _]| sine), start);
            let constant = panel::load(simd, constant, start);
            for i in 0..STRIP {
                let lower = index * STRIP + i;
                if 2 * lower < cells {
                    put(simd, output, lower, start, constant + even[i] + odd[i]);
                }
                if 2 * lower + 1 < cells {
                    put(simd, output, cells - 1 - lower, start, constant + even[i] - odd[i]);
                }
            }
        }
    }
}

#[inline(always)]
fn project_by_table<S: Simd>(
    simd: S,
    cells: usize,
    strips: &panel::Strip,
    rows: &[Row],
    stride: usize,
    modes: &mut [Row],
) {
    modes.fill(Row::ZERO);
    for (index, strip) in strips.chunks_exact(modes.len()).enumerate() {
        let (cosines, sines) = strip[1..].split_at(modes.len() / 2);
        for start in panel::vector_starts(simd) {
            // A middle cell counts among the lower ones only.
            let lower = (index * STRIP..cells.div_ceil(2)).map(|cell| &rows[cell * stride]);
            let upper = (index * STRIP..cells / 2).map(|cell| &rows[(cells - 1 - cell) * stride]);
            let (mut even, mut odd) = (panel::load_strip(simd, lower, start), panel::load_strip(simd, upper, start));
            let mut constant = panel::load(simd, &modes[0], start);
            for i in 0..STRIP {
                (even[i], odd[i]) = (even[i] + odd[i], even[i] - odd[i]);
                constant += even[i];
            }
            panel::store::<S>(constant, &mut modes[0], start);
            let pairs = modes[1..].as_chunks_mut::<2>().0;
            panel::add_transposed(simd, cosines, even, pairs.iter_mut().map(|[_, cosine]| cosine), start);
            panel::add_transposed(simd, sines, odd, pairs.iter_mut().map(|[sine, _]| sine), start);
        }
    }
}

#[inline(always)]
fn sum_by_matrix<S: Simd>(simd: S, cells: usize, strips: &panel::Strip, modes: &[Row], output: &mut StridedRows) {
    for (index, strip) in strips.chunks_exact(modes.len()).enumerate() {
        for start in panel::vector_starts(simd) {
            for (cell, sum) in (index * STRIP..cells).zip(panel::product(simd, strip, modes.iter(), start)) {
                put(simd, output, cell, start, sum);
            }
        }
    }
}

#[inline(always)]
fn project_by_matrix<S: Simd>(
    simd: S,
    cells: usize,
    strips: &panel::Strip,
    rows: &[Row],
    stride: usize,
    modes: &mut [Row],
) {
    modes.fill(Row::ZERO);
    for (index, strip) in strips.chunks_exact(modes.len()).enumerate() {
        for start in panel::vector_starts(simd) {
            let vectors = panel::load_strip(simd, (index * STRIP..cells).map(|cell| &rows[cell * stride]), start);
            panel::add_transposed(simd, strip, vectors, modes.iter_mut(), start);
        }
    }
}

#[inline(always)]
fn put<S: Simd>(simd: S, output: &mut StridedRows, cell: usize, start: usize, value: S::f32s) {
    let row = &mut output.rows[cell * output.stride];
    panel::store::<S>(if output.add { value + panel::load(simd, row, start) } else { value }, row, start);
}
