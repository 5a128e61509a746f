//! Circulant embedding in real form, with the grids of a term coupled by shared modes.
//!
//! The covariances are even along each axis, so on a periodic box they are diagonal in products of cosines and sines,
//! with one real normal for each. Every grid scales the same normals by the roots of its own eigenvalues. The sums run
//! along y as each plane of noise is drawn, then along z and x, and only over the cells inside the domain.

mod axis;
mod bells;
mod hybrid;
mod layout;
mod noise;
mod profile;

use rustfft::FftPlanner;
use rustfft::num_complex::Complex32;

use crate::panel::{Row, narrow};
use crate::term::{Term, offset};
use axis::{Columns, Output, Synthesis};
pub(crate) use hybrid::{Design, Hybrid, HybridScratch};
pub(crate) use layout::Layout;
use layout::{Shape, Spectrum};
use noise::{LEADING, Leader, Stream, wavenumber};

/// One layer on one grid.
struct Stage {
    shape: Shape,
    /// By wavenumber along z and y and by mode along x, and then a row's width of padding.
    amplitudes: Vec<f32>,
    along: [Synthesis; 3],
}

pub(crate) struct Embedding {
    /// The stages of each grid, one for each layer.
    grids: Vec<Vec<Stage>>,
    /// Each layer's modes along each axis.
    modes: Vec<[usize; 3]>,
    leaders: Vec<Leader>,
    normals: usize,
    shared_rows: [usize; 4],
}

/// The partial sums of a [`Stage`].
struct Sums {
    /// Summed along y: `[y][panel][mode along z]`.
    stack: Vec<Row>,
    /// Summed along z too, at one y: `[panel][z]`.
    sheet: Vec<Row>,
}

pub(crate) struct Scratch {
    sums: Vec<Vec<Sums>>,
    stream: Vec<Row>,
    leading: Vec<f32>,
    plane: Vec<Row>,
    lines: Lines,
}

/// A panel of lines along x before and after it is summed, and room for any FFT.
struct Lines {
    modes: Vec<Row>,
    cells: Vec<Row>,
    fft: Vec<Complex32>,
}

impl Scratch {
    fn new(term: &Term, grids: &[Vec<Stage>], shared_rows: [usize; 4]) -> Self {
        let rows = |count| vec![Row::ZERO; count];
        let sums =
            |stage: &Stage| Sums { stack: rows(stage.shape.stack_rows()), sheet: rows(stage.shape.sheet_rows()) };
        let [stream, plane, modes, cells] = shared_rows.map(rows);
        let fft = grids.iter().flatten().flat_map(|stage| &stage.along).map(Synthesis::scratch_len).max();
        Self {
            sums: grids.iter().map(|stages| stages.iter().map(sums).collect()).collect(),
            stream,
            leading: vec![0.0; LEADING * term.lanes],
            plane,
            lines: Lines { modes, cells, fft: vec![Complex32::ZERO; fft.unwrap_or(0)] },
        }
    }
}

impl Embedding {
    /// The embedding, and a bound on the error of its covariance.
    pub fn new(term: &Term, layout: &Layout) -> (Self, f64) {
        let mut planner = FftPlanner::new();
        let mut clipped = 0.0_f64;
        let mut stage = |(layer, shape): (&layout::Layer, Shape)| {
            let (variances, error) = match &layer.spectrum {
                Spectrum::Bells(parts) => (bells::variances(term, parts, shape.axes), 0.0),
                Spectrum::Profile(profile) => profile.variances(term, shape.axes),
            };
            clipped = clipped.max(error);
            Stage::new(shape, &variances, &mut planner)
        };
        let stages =
            |&cells: &[usize; 3]| layout.layers.iter().zip(layout.shapes(term, cells)).map(&mut stage).collect();
        let grids: Vec<Vec<Stage>> = term.grids.iter().map(stages).collect();

        let modes: Vec<_> = layout.layers.iter().map(|layer| layer.periodic.modes(term)).collect();
        let leaders = noise::leaders(&modes, |layer, at| grids.iter().map(|stages| stages[layer].weight(at)).sum());
        let quadrature =
            term.correlation.smoothness().map_or(0.0, |smoothness| bells::quadrature_error(term, smoothness));
        let embedding =
            Self { grids, modes, leaders, normals: layout.normals(term), shared_rows: layout.shared_rows(term) };
        (embedding, layout.error + clipped + quadrature)
    }

    pub fn scratch(&self, term: &Term) -> Scratch {
        Scratch::new(term, &self.grids, self.shared_rows)
    }

    pub fn sample(
        &self,
        term: &Term,
        scratch: &mut Scratch,
        fill: &mut dyn FnMut(usize, &mut [f32]),
        values: &mut [Vec<Row>],
    ) {
        match term.lanes {
            1 => self.sample_lanes::<1>(scratch, fill, values),
            4 => self.sample_lanes::<4>(scratch, fill, values),
            _ => self.sample_lanes::<16>(scratch, fill, values),
        }
    }

    fn sample_lanes<const LANES: usize>(
        &self,
        Scratch { sums, stream, leading, plane, lines }: &mut Scratch,
        fill: &mut dyn FnMut(usize, &mut [f32]),
        values: &mut [Vec<Row>],
    ) {
        let mut stream = Stream::new(fill, stream, self.normals, LANES);
        leading.copy_from_slice(&stream.take(LEADING)[..LEADING * LANES]);
        let leading = leading.as_chunks::<LANES>().0;
        let mut leaders = self.leaders.iter().peekable();
        for (layer, &[nx, ny, nz]) in self.modes.iter().enumerate() {
            for z in 0..nz {
                let normals = stream.take(nx * ny).as_chunks_mut::<LANES>().0;
                while let Some(leader) = leaders.next_if(|leader| (leader.layer, leader.mode[2]) == (layer, z)) {
                    normals[leader.mode[1] * nx + leader.mode[0]] = leading[leader.position];
                }
                for (stages, sums) in self.grids.iter().zip(sums.iter_mut()) {
                    stages[layer].sum_plane(z, normals, nx, plane, &mut sums[layer].stack, &mut lines.fft);
                }
            }
        }
        for ((stages, sums), values) in self.grids.iter().zip(sums).zip(values) {
            sum_sheets::<LANES>(stages, sums, lines, bytemuck::cast_slice_mut(values).as_chunks_mut().0);
        }
    }
}

impl Stage {
    fn new(shape: Shape, variances: &[f64], planner: &mut FftPlanner<f32>) -> Self {
        let mut amplitudes = Vec::with_capacity(shape.amplitudes() + Row::WIDTH);
        for line in variances.chunks_exact(shape.axes[0].top + 1) {
            amplitudes.push(narrow(line[0].sqrt()));
            amplitudes.extend(line[1..].iter().flat_map(|variance| [narrow(variance.sqrt()); 2]));
        }
        amplitudes.extend(Row::ZERO.0);
        let along = [0, 1, 2].map(|axis| Synthesis::new(shape.axes[axis], shape.columns(axis), planner));
        Self { shape, amplitudes, along }
    }

    /// The mean square, over the box, of a mode with these wavenumbers.
    fn weight(&self, at: [usize; 3]) -> f64 {
        let [x, y, z] = self.shape.axes;
        if at[0] > x.top || at[1] > y.top || at[2] > z.top {
            return 0.0;
        }
        let amplitude = self.amplitudes[offset([x.modes(), y.top + 1, z.top + 1], [2 * at[0], at[1], at[2]])];
        at.iter().filter(|&&j| j > 0).fold(f64::from(amplitude).powi(2), |weight, _| weight / 2.0)
    }

    fn panel_columns(&self, panel: usize) -> Columns {
        let Shape { axes, lanes } = self.shape;
        Columns::new(axes[0].modes() - panel * Row::WIDTH / lanes, lanes)
    }

    /// Scales the normals of the `z`-th mode along z, whose lines are `pitch` apart, and sums them along y.
    fn sum_plane<const LANES: usize>(
        &self,
        z: usize,
        normals: &[[f32; LANES]],
        pitch: usize,
        plane: &mut [Row],
        stack: &mut [Row],
        fft: &mut [Complex32],
    ) {
        let [_, ny, nz] = self.shape.axes.map(|axis| axis.modes());
        if z >= nz {
            return;
        }
        if self.shape.axes[1].is_trivial() {
            return self.scale(z, normals, pitch, &mut stack[z..], nz);
        }
        self.scale(z, normals, pitch, plane, ny);
        let panels = self.shape.panels();
        for (panel, modes) in plane.chunks_exact(ny).take(panels).enumerate() {
            let output = Output { rows: &mut stack[panel * nz + z..], stride: panels * nz, add: false };
            self.along[1].sum(modes, self.panel_columns(panel), output, fft);
        }
    }

    /// Writes amplitudes times normals as panels that start `stride` rows apart.
    fn scale<const LANES: usize>(
        &self,
        z: usize,
        normals: &[[f32; LANES]],
        pitch: usize,
        rows: &mut [Row],
        stride: usize,
    ) {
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
}

/// Sums every layer of one grid along z and x, one y at a time.
fn sum_sheets<const LANES: usize>(stages: &[Stage], sums: &mut [Sums], lines: &mut Lines, values: &mut [[f32; LANES]]) {
    let [nx, ny, nz] = stages[0].shape.axes.map(|axis| axis.cells);
    let per_row = Row::WIDTH / LANES;
    for y in 0..ny {
        for (stage, Sums { stack, sheet }) in stages.iter().zip(sums.iter_mut()) {
            let modes = stage.shape.axes[2].modes();
            let panels = stack[y * stage.shape.panels() * modes..].chunks_exact(modes);
            for (panel, (modes, rows)) in panels.zip(sheet.chunks_exact_mut(nz)).enumerate() {
                let output = Output { rows, stride: 1, add: false };
                stage.along[2].sum(modes, stage.panel_columns(panel), output, &mut lines.fft);
            }
        }
        // Along x, a panel's columns are the lanes of a few neighbouring z.
        for first in (0..nz).step_by(per_row) {
            let count = per_row.min(nz - first);
            for (layer, (stage, sums)) in stages.iter().zip(sums.iter()).enumerate() {
                let modes = &mut lines.modes[..stage.shape.axes[0].modes()];
                rungs_simd::dispatch!(_simd => {
                    for (panel, modes) in sums.sheet.chunks_exact(nz).zip(modes.chunks_mut(per_row)) {
                        transpose::<LANES>(&panel[first..first + count], modes);
                    }
                });
                let output = Output { rows: &mut lines.cells, stride: 1, add: layer > 0 };
                stage.along[0].sum(modes, Columns::new(count, LANES), output, &mut lines.fft);
            }
            rungs_simd::dispatch!(_simd => {
                for column in 0..count {
                    let line = &mut values[((first + column) * ny + y) * nx..][..nx];
                    for (value, row) in line.iter_mut().zip(&lines.cells) {
                        *value = row.0.as_chunks().0[column];
                    }
                }
            });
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
