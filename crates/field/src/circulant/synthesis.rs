//! From normals to values at the cells: each mode is scaled, and the modes are summed one axis at a time.
//!
//! The sums run along y as each plane of normals is drawn, then along z and x, and only over the domain's cells.
//! Each sum has a transpose, a *projection* on the modes, which runs through the same buffers the other way.

use rustfft::FftPlanner;
use rustfft::num_complex::Complex32;

use super::axis::{AxisTransform, LiveColumns, StridedRows};
use super::noise::{LEADING, wavenumber};
use super::periodic::TransformShape;
use crate::panel::{Row, narrow};
use crate::term::{TermGrids, offset};

/// The amplitudes of one component's modes on one grid, and the transforms that sum them along each axis.
pub(super) struct GridTransform {
    pub shape: TransformShape,
    /// By wavenumber along z and y and by mode along x, and then a row's width of padding.
    pub amplitudes: Vec<f32>,
    pub along: [AxisTransform; 3],
}

/// The modes of one [`GridTransform`] after they are summed along some of the axes.
pub(super) struct PartialSums {
    /// Summed along y: `[y][panel][mode along z]`.
    stack: Vec<Row>,
    /// Summed along z too, at one y: `[panel][z]`.
    sheet: Vec<Row>,
}

/// One thread's buffers for drawing normals and summing modes.
pub(super) struct SumScratch {
    pub sums: Vec<Vec<PartialSums>>,
    pub stream: Vec<Row>,
    pub leading: Vec<f32>,
    pub work: Buffers,
}

/// Buffers that all transforms share: a plane of scaled normals, a panel of lines along x before and after its sum, and
/// room for any FFT.
pub(super) struct Buffers {
    plane: Vec<Row>,
    modes: Vec<Row>,
    cells: Vec<Row>,
    fft: Vec<Complex32>,
}

/// The normals of the `z`-th mode along z, in lines along x that start `pitch` entries apart.
pub(super) struct NormalPlane<'a, const LANES: usize> {
    pub z: usize,
    pub normals: &'a [[f32; LANES]],
    pub pitch: usize,
}

/// The place for the slopes by the normals of a [`NormalPlane`], laid out as that is.
pub(super) struct SlopePlane<'a, const LANES: usize> {
    pub z: usize,
    pub slopes: &'a mut [[f32; LANES]],
    pub pitch: usize,
}

impl SumScratch {
    pub fn new(term: &TermGrids, grids: &[Vec<GridTransform>], shared_rows: [usize; 4]) -> Self {
        let rows = |count| vec![Row::ZERO; count];
        let sums = |transform: &GridTransform| PartialSums {
            stack: rows(transform.shape.stack_rows()),
            sheet: rows(transform.shape.sheet_rows()),
        };
        let [stream, plane, modes, cells] = shared_rows.map(rows);
        let fft = grids.iter().flatten().flat_map(|transform| &transform.along).map(AxisTransform::scratch_len).max();
        Self {
            sums: grids.iter().map(|transforms| transforms.iter().map(sums).collect()).collect(),
            stream,
            leading: vec![0.0; LEADING * term.lanes],
            work: Buffers { plane, modes, cells, fft: vec![Complex32::ZERO; fft.unwrap_or(0)] },
        }
    }
}

impl GridTransform {
    pub fn new(shape: TransformShape, variances: &[f64], planner: &mut FftPlanner<f32>) -> Self {
        let mut amplitudes = Vec::with_capacity(shape.amplitudes() + Row::WIDTH);
        for line in variances.chunks_exact(shape.axes[0].top + 1) {
            amplitudes.push(narrow(line[0].sqrt()));
            amplitudes.extend(line[1..].iter().flat_map(|variance| [narrow(variance.sqrt()); 2]));
        }
        amplitudes.extend(Row::ZERO.0);
        let along = [0, 1, 2].map(|axis| AxisTransform::new(shape.axes[axis], shape.columns(axis), planner));
        Self { shape, amplitudes, along }
    }

    /// The mean square, over the box, of a mode with these wavenumbers.
    pub fn weight(&self, at: [usize; 3]) -> f64 {
        let [x, y, z] = self.shape.axes;
        if at[0] > x.top || at[1] > y.top || at[2] > z.top {
            return 0.0;
        }
        let amplitude = self.amplitudes[offset([x.modes(), y.top + 1, z.top + 1], [2 * at[0], at[1], at[2]])];
        at.iter().filter(|&&j| j > 0).fold(f64::from(amplitude).powi(2), |weight, _| weight / 2.0)
    }

    fn panel_columns(&self, panel: usize) -> LiveColumns {
        let TransformShape { axes, lanes } = self.shape;
        LiveColumns::new(axes[0].modes() - panel * Row::WIDTH / lanes, lanes)
    }

    /// Scales one plane of normals, and sums it along y.
    pub fn sum_plane<const LANES: usize>(&self, plane: NormalPlane<LANES>, sums: &mut PartialSums, work: &mut Buffers) {
        let (z, stack) = (plane.z, &mut sums.stack);
        let [_, ny, nz] = self.shape.modes();
        if z >= nz {
            return;
        }
        if self.shape.axes[1].is_trivial() {
            return self.scale(plane, &mut stack[z..], nz);
        }
        self.scale(plane, &mut work.plane, ny);
        let panels = self.shape.panels();
        for (panel, modes) in work.plane.chunks_exact(ny).take(panels).enumerate() {
            let output = StridedRows { rows: &mut stack[panel * nz + z..], stride: panels * nz, add: false };
            self.along[1].sum(modes, self.panel_columns(panel), output, &mut work.fft);
        }
    }

    /// The transpose of [`sum_plane`](Self::sum_plane). It writes only the slopes of the modes that this grid has.
    pub fn project_plane<const LANES: usize>(&self, sums: &PartialSums, work: &mut Buffers, plane: SlopePlane<LANES>) {
        let (z, stack) = (plane.z, &sums.stack);
        let [_, ny, nz] = self.shape.modes();
        if z >= nz {
            return;
        }
        if self.shape.axes[1].is_trivial() {
            return self.scale_transposed(&stack[z..], nz, plane);
        }
        let panels = self.shape.panels();
        for (panel, modes) in work.plane.chunks_exact_mut(ny).take(panels).enumerate() {
            self.along[1].project(
                &stack[panel * nz + z..],
                panels * nz,
                self.panel_columns(panel),
                modes,
                &mut work.fft,
            );
        }
        self.scale_transposed(&work.plane, ny, plane);
    }

    /// Writes amplitudes times normals as panels that start `stride` rows apart.
    fn scale<const LANES: usize>(&self, plane: NormalPlane<LANES>, rows: &mut [Row], stride: usize) {
        let NormalPlane { z, normals, pitch } = plane;
        let [x, y, _] = self.shape.axes;
        let (panels, per_row) = (self.shape.panels(), Row::WIDTH / LANES);
        rungs_simd::dispatch!(_simd => {
            for line in 0..y.modes() {
                let amplitudes = &self.amplitudes[(wavenumber(z) * (y.top + 1) + wavenumber(line)) * x.modes()..];
                let normals = normals[line * pitch..].as_flattened().as_chunks::<{ Row::WIDTH }>().0;
                for (panel, (normals, amplitudes)) in normals[..panels].iter().zip(amplitudes.chunks_exact(per_row)).enumerate() {
                    let mut row = Row(*normals);
                    for column in 0..Row::WIDTH {
                        row.0[column] *= amplitudes[column / LANES];
                    }
                    rows[panel * stride + line] = row;
                }
            }
        });
    }

    /// Writes amplitudes times panels that start `stride` rows apart as a plane of slopes.
    fn scale_transposed<const LANES: usize>(&self, rows: &[Row], stride: usize, plane: SlopePlane<LANES>) {
        let SlopePlane { z, slopes, pitch } = plane;
        let [x, y, _] = self.shape.axes;
        rungs_simd::dispatch!(_simd => for line in 0..y.modes() {
            let amplitudes = &self.amplitudes[(wavenumber(z) * (y.top + 1) + wavenumber(line)) * x.modes()..];
            let panels = slopes[line * pitch..][..x.modes()].as_flattened_mut().chunks_mut(Row::WIDTH);
            for (panel, (slopes, amplitudes)) in panels.zip(amplitudes.chunks_exact(Row::WIDTH / LANES)).enumerate() {
                let mut row = rows[panel * stride + line];
                for column in 0..Row::WIDTH {
                    row.0[column] *= amplitudes[column / LANES];
                }
                match <&mut [f32; Row::WIDTH]>::try_from(&mut *slopes) {
                    Ok(full) => *full = row.0,
                    Err(_) => slopes.copy_from_slice(&row.0[..slopes.len()]),
                }
            }
        });
    }
}

/// Sums every component of one grid along z and x, one y at a time.
pub(super) fn sum_sheets<const LANES: usize>(
    transforms: &[GridTransform],
    sums: &mut [PartialSums],
    work: &mut Buffers,
    values: &mut [[f32; LANES]],
) {
    let [nx, ny, nz] = transforms[0].shape.axes.map(|axis| axis.cells);
    let per_row = Row::WIDTH / LANES;
    for y in 0..ny {
        for (transform, PartialSums { stack, sheet }) in transforms.iter().zip(sums.iter_mut()) {
            let modes = transform.shape.axes[2].modes();
            let panels = stack[y * transform.shape.panels() * modes..].chunks_exact(modes);
            for (panel, (modes, rows)) in panels.zip(sheet.chunks_exact_mut(nz)).enumerate() {
                let output = StridedRows { rows, stride: 1, add: false };
                transform.along[2].sum(modes, transform.panel_columns(panel), output, &mut work.fft);
            }
        }
        // Along x, a panel's columns are the lanes of a few neighbouring z.
        for first in (0..nz).step_by(per_row) {
            let count = per_row.min(nz - first);
            for (component, (transform, sums)) in transforms.iter().zip(sums.iter()).enumerate() {
                let modes = &mut work.modes[..transform.shape.axes[0].modes()];
                rungs_simd::dispatch!(_simd => {
                    for (panel, modes) in sums.sheet.chunks_exact(nz).zip(modes.chunks_mut(per_row)) {
                        transpose::<LANES>(&panel[first..first + count], modes);
                    }
                });
                let output = StridedRows { rows: &mut work.cells, stride: 1, add: component > 0 };
                transform.along[0].sum(modes, LiveColumns::new(count, LANES), output, &mut work.fft);
            }
            rungs_simd::dispatch!(_simd => {
                for column in 0..count {
                    let line = &mut values[((first + column) * ny + y) * nx..][..nx];
                    for (value, row) in line.iter_mut().zip(&work.cells) {
                        *value = row.0.as_chunks().0[column];
                    }
                }
            });
        }
    }
}

/// The transpose of [`sum_sheets`]: projects slopes at the cells on every component's modes along x and z.
pub(super) fn project_sheets<const LANES: usize>(
    transforms: &[GridTransform],
    sums: &mut [PartialSums],
    work: &mut Buffers,
    slopes: &[[f32; LANES]],
) {
    let [nx, ny, nz] = transforms[0].shape.axes.map(|axis| axis.cells);
    let per_row = Row::WIDTH / LANES;
    for y in 0..ny {
        for first in (0..nz).step_by(per_row) {
            let count = per_row.min(nz - first);
            rungs_simd::dispatch!(_simd => {
                for column in 0..count {
                    let line = &slopes[((first + column) * ny + y) * nx..][..nx];
                    for (slope, row) in line.iter().zip(&mut work.cells) {
                        row.0.as_chunks_mut().0[column] = *slope;
                    }
                }
            });
            for (transform, sums) in transforms.iter().zip(sums.iter_mut()) {
                let modes = &mut work.modes[..transform.shape.axes[0].modes()];
                transform.along[0].project(&work.cells, 1, LiveColumns::new(count, LANES), modes, &mut work.fft);
                rungs_simd::dispatch!(_simd => {
                    for (panel, modes) in sums.sheet.chunks_exact_mut(nz).zip(modes.chunks(per_row)) {
                        transpose::<LANES>(modes, &mut panel[first..first + count]);
                    }
                });
            }
        }
        for (transform, PartialSums { stack, sheet }) in transforms.iter().zip(sums.iter_mut()) {
            let modes = transform.shape.axes[2].modes();
            let panels = stack[y * transform.shape.panels() * modes..].chunks_exact_mut(modes);
            for (panel, (modes, rows)) in panels.zip(sheet.chunks_exact(nz)).enumerate() {
                transform.along[2].project(rows, 1, transform.panel_columns(panel), modes, &mut work.fft);
            }
        }
    }
}

/// Transposes a tile of at most a row's width, whose entries are the lanes of one mode.
#[inline(always)]
fn transpose<const LANES: usize>(from: &[Row], to: &mut [Row]) {
    for (i, to) in to.iter_mut().enumerate().take(Row::WIDTH / LANES) {
        for (to, from) in to.0.as_chunks_mut::<LANES>().0.iter_mut().zip(from) {
            *to = from.0.as_chunks().0[i];
        }
    }
}
