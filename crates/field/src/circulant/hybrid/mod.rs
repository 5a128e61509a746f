//! Fields that are turned, conditioned, or on unequal cells: a periodic box along some axes, a dense factor along the rest.
//!
//! A covariance that is not even along each axis is still diagonal in Hartley's modes cos k·x + sin k·x, with one real
//! normal for each signed wavenumber. Sums and differences unfold them into the products of cosines and sines that the
//! plain embedding sums. All spectra come from an FFT of the correlation, which may be centred on any point: so the same
//! code finds how an observed point between the cells depends on the normals.

mod conditioning;
mod design;
mod factor;
mod frame;
mod lattice;

use nalgebra::{DMatrix, Vector3};
use rustfft::FftPlanner;

use super::axis::Synthesis;
use super::layout::Shape;
use super::noise::LEADING;
use super::{Scratch, Stage, sum_sheets};
use crate::Request;
use crate::kernel::SAME_POINT;
use crate::mixture::Mixture;
use crate::panel::{self, Row};
use crate::term::{Term, indices, offset, volume};
use conditioning::Conditioning;
pub(crate) use design::Design;
use factor::{Factor, Section};
use frame::Cells;
use lattice::Lattice;

pub(crate) struct Hybrid {
    /// For each grid, and within that for each layer.
    stages: Vec<Vec<Stage>>,
    factors: Vec<Vec<Factor>>,
    /// For each grid, or none.
    conditionings: Vec<Conditioning>,
    dense: [bool; 3],
    /// Each layer's modes along each axis, over all grids.
    modes: Vec<[usize; 3]>,
    /// Those that the observations take.
    extra_normals: usize,
    /// The exchanges that take the first normals to the heaviest modes.
    swaps: Vec<(usize, usize)>,
    shared_rows: [usize; 4],
}

pub(crate) struct HybridScratch {
    /// The normals of every layer's modes, and then of the observations.
    normals: Vec<Row>,
    /// Those that one grid takes, which become its coefficients.
    own: Vec<Row>,
    spare: Vec<Row>,
    weights: Vec<Row>,
    sums: Scratch,
}

fn lanes<const LANES: usize>(rows: &mut [Row]) -> &mut [[f32; LANES]] {
    bytemuck::cast_slice_mut(rows).as_chunks_mut().0
}

impl Shape {
    fn modes(&self) -> [usize; 3] {
        self.axes.map(|axis| axis.modes())
    }
}

impl Hybrid {
    /// The sampler, and a bound on the error of its covariance.
    pub fn new(
        request: &Request,
        term: &Term,
        design: &Design,
        widths: &dyn Fn(usize, usize) -> Vec<f64>,
    ) -> (Self, f64) {
        let cells_of = |grid: usize, axis: usize| {
            let (count, given) = (term.grids[grid][axis], term.order[axis]);
            let cells = Cells::new(&if request.unequal[given] { widths(grid, given) } else { vec![1.0; count] });
            assert_eq!(cells.count(), count, "there is one width for each cell");
            cells
        };
        let cells: Vec<[Cells; 3]> = (0..term.grids.len()).map(|grid| [0, 1, 2].map(|a| cells_of(grid, a))).collect();
        let finest = [0, 1, 2].map(|a| cells.iter().map(|cells| &cells[a]).max_by_key(|cells| cells.count()));
        let finest = finest.map(|cells| cells.expect("a term has a grid"));
        let mut hybrid = Self {
            stages: Vec::new(),
            factors: Vec::new(),
            conditionings: Vec::new(),
            dense: design.split.dense,
            modes: design.layout.layers.iter().map(|layer| layer.periodic.modes(term)).collect(),
            extra_normals: design.split.extra_normals(),
            swaps: Vec::new(),
            shared_rows: design.layout.shared_rows(term),
        };
        let errors = cells.iter().map(|cells| hybrid.add_grid(request, term, design, cells, finest));
        let error = errors.fold(0.0, worse);
        hybrid.swaps = hybrid.rank_modes(term);
        let smoothness = term.correlation.smoothness().filter(|_| design.split.dense.contains(&false));
        let quadrature = smoothness.map_or(0.0, |smoothness| {
            Mixture::new(smoothness, SAME_POINT).error(smoothness, SAME_POINT, design.frame.diameter())
        });
        (hybrid, design.layout.error + quadrature + error)
    }

    /// Plans the next grid, and bounds the error of its factors.
    fn add_grid(
        &mut self,
        request: &Request,
        term: &Term,
        design: &Design,
        cells: &[Cells; 3],
        finest: [&Cells; 3],
    ) -> f64 {
        let counts = cells.each_ref().map(Cells::count);
        let bases = [0, 1, 2].map(|axis| self.dense[axis].then(|| cells[axis].basis(finest[axis])));
        let section = section(term, design.split.dense_shape(counts), cells, &bases);
        let mut responses = DMatrix::zeros(design.modes(counts), design.frame.observed.len());
        let (mut stages, mut factors, mut first, mut error) = (Vec::new(), Vec::new(), 0, 0.0);
        for (layer, shape) in design.layout.layers.iter().zip(design.layout.shapes(term, counts)) {
            let mut lattice = Lattice::new(term, design, layer, counts);
            let (factor, added) = Factor::new(&design.split, &mut lattice, &section, shape.modes());
            for (point, mut column) in design.frame.observed.iter().zip(responses.column_iter_mut()) {
                let response = &mut column.as_mut_slice()[first..][..volume(shape.modes())];
                covariances(&mut lattice, &section, shape.modes(), point, response);
                factor.solve(response);
            }
            (first, error) = (first + volume(shape.modes()), error + added);
            stages.push(stage(shape, &bases));
            factors.push(factor);
        }
        self.stages.push(stages);
        self.factors.push(factors);
        if let Some(kriging) = request.kriging {
            // The order of the axes is its own inverse.
            let along = |cell: [usize; 3], axis: usize| cells[term.order[axis]].centre(cell[term.order[axis]]);
            let centre = |cell| Vector3::from_fn(|a, _| request.size.get(a).map_or(0.0, |side| side * along(cell, a)));
            let centres: Vec<_> = indices(counts).map(centre).collect();
            let (grid, low) =
                (self.stages.len() - 1, design.split.shares_detail.then(|| design.low_modes(term, counts)));
            let synthesise = |normals: &DMatrix<f64>, take: &mut dyn FnMut(usize, usize, f64)| match term.lanes {
                1 => self.synthesise_columns::<1>(term, grid, normals, take),
                4 => self.synthesise_columns::<4>(term, grid, normals, take),
                _ => self.synthesise_columns::<16>(term, grid, normals, take),
            };
            let (conditioning, added) = Conditioning::new(kriging, responses, &centres, low, &synthesise);
            self.conditionings.push(conditioning);
            error += added;
        }
        error
    }

    /// The exchanges that give the first normals to the modes that move the largest grid's field most.
    fn rank_modes(&self, term: &Term) -> Vec<(usize, usize)> {
        let grid = (0..term.grids.len()).max_by_key(|&grid| volume(term.grids[grid])).expect("a term has a grid");
        let by_weight = |a: &(f32, usize), b: &(f32, usize)| b.0.total_cmp(&a.0).then(a.1.cmp(&b.1));
        let (mut heaviest, mut first) = (Vec::new(), 0);
        for ((stage, factor), &modes) in self.stages[grid].iter().zip(&self.factors[grid]).zip(&self.modes) {
            let places = indices(stage.shape.modes()).map(|mode| first + offset(modes, mode));
            heaviest.extend(factor.weights(volume(stage.shape.modes())).into_iter().zip(places));
            if heaviest.len() > LEADING {
                heaviest.select_nth_unstable_by(LEADING, by_weight);
                heaviest.truncate(LEADING);
            }
            first += volume(modes);
        }
        heaviest.sort_by(by_weight);
        let mut swaps: Vec<(usize, usize)> = Vec::new();
        for (position, (_, place)) in heaviest.into_iter().enumerate() {
            // An earlier exchange may have moved this normal, as it took that normal's place.
            let now = swaps.iter().fold(position, |now, &(from, to)| if now == to { from } else { now });
            swaps.push((now, place));
        }
        swaps
    }

    /// A [`Synthesiser`](conditioning::Synthesiser).
    fn synthesise_columns<const LANES: usize>(
        &self,
        term: &Term,
        grid: usize,
        normals: &DMatrix<f64>,
        take: &mut dyn FnMut(usize, usize, f64),
    ) {
        let (mut scratch, mut field) = (self.scratch(term), vec![[0.0; LANES]; volume(term.grids[grid])]);
        for first in (0..normals.ncols()).step_by(LANES) {
            let (columns, last) = (first..normals.ncols(), normals.ncols() - 1);
            for (mode, own) in lanes::<LANES>(&mut scratch.own)[..normals.nrows()].iter_mut().enumerate() {
                *own = std::array::from_fn(|lane| panel::narrow(normals[(mode, last.min(first + lane))]));
            }
            self.synthesise(grid, &mut scratch, &mut field);
            for (cell, values) in field.iter().enumerate() {
                columns.clone().zip(values).for_each(|(column, &value)| take(cell, column, value.into()));
            }
        }
    }

    fn normals(&self) -> usize {
        self.modes.iter().copied().map(volume).sum::<usize>() + self.extra_normals
    }

    pub fn scratch(&self, term: &Term) -> HybridScratch {
        // The sums read up to a row's width beyond the last mode.
        let rows = |positions: usize| vec![Row::ZERO; (positions * term.lanes).div_ceil(Row::WIDTH) + 1];
        HybridScratch {
            normals: rows(self.normals()),
            own: rows(self.normals()),
            spare: rows(self.normals()),
            weights: rows(self.extra_normals),
            sums: Scratch::new(term, &self.stages, self.shared_rows),
        }
    }

    pub fn sample(
        &self,
        term: &Term,
        scratch: &mut HybridScratch,
        fill: &mut dyn FnMut(usize, &mut [f32]),
        values: &mut [Vec<Row>],
    ) {
        fill(0, &mut bytemuck::cast_slice_mut(&mut scratch.normals)[..self.normals() * term.lanes]);
        match term.lanes {
            1 => self.sample_lanes::<1>(scratch, values),
            4 => self.sample_lanes::<4>(scratch, values),
            _ => self.sample_lanes::<16>(scratch, values),
        }
    }

    fn sample_lanes<const LANES: usize>(&self, scratch: &mut HybridScratch, values: &mut [Vec<Row>]) {
        let normals = lanes::<LANES>(&mut scratch.normals);
        self.swaps.iter().for_each(|&(from, to)| normals.swap(from, to));
        for (grid, values) in values.iter_mut().enumerate() {
            let (own, values) = (lanes::<LANES>(&mut scratch.own), lanes::<LANES>(values));
            self.gather(grid, lanes(&mut scratch.normals), own);
            let conditioning = self.conditionings.get(grid);
            conditioning.inspect(|given| given.weigh(own, lanes(&mut scratch.spare), lanes(&mut scratch.weights)));
            self.synthesise(grid, scratch, values);
            conditioning.inspect(|given| given.correct(lanes(&mut scratch.weights), values));
        }
    }

    /// Copies the normals of the modes that a grid has, and then those of the observations.
    fn gather<const LANES: usize>(&self, grid: usize, mut normals: &[[f32; LANES]], own: &mut [[f32; LANES]]) {
        let mut taken = 0;
        for (stage, &modes) in self.stages[grid].iter().zip(&self.modes) {
            let [nx, ny, nz] = stage.shape.modes();
            for line in indices([1, ny, nz]) {
                own[taken..][..nx].copy_from_slice(&normals[offset(modes, line)..][..nx]);
                taken += nx;
            }
            normals = &normals[volume(modes)..];
        }
        own[taken..][..self.extra_normals].copy_from_slice(&normals[..self.extra_normals]);
    }

    /// Turns a grid's own normals into its field, without the observations.
    fn synthesise<const LANES: usize>(&self, grid: usize, scratch: &mut HybridScratch, values: &mut [[f32; LANES]]) {
        let Scratch { sums, plane, lines, .. } = &mut scratch.sums;
        let mut own = lanes::<LANES>(&mut scratch.own);
        for ((stage, factor), sums) in self.stages[grid].iter().zip(&self.factors[grid]).zip(&mut sums[grid]) {
            let modes @ [nx, ny, nz] = stage.shape.modes();
            factor.apply(own, lanes(&mut scratch.spare));
            unfold::<LANES>(own[..volume(modes)].as_flattened_mut(), modes, self.dense);
            for z in 0..nz {
                stage.sum_plane(z, &own[z * ny * nx..], nx, plane, &mut sums.stack, &mut lines.fft);
            }
            own = &mut own[volume(modes)..];
        }
        sum_sheets(&self.stages[grid], &mut sums[grid], lines, values);
    }
}

/// The larger of two errors, of which one that is not a number is the worst.
fn worse(a: f64, b: f64) -> f64 {
    if a.is_nan() || a > b { a } else { b }
}

fn section(term: &Term, shape: [usize; 3], cells: &[Cells; 3], bases: &[Option<DMatrix<f64>>; 3]) -> Section {
    let along = |cell: [usize; 3], axis: usize| term.extent[axis] * (cells[axis].centre(cell[axis]) - 0.5);
    let places: Vec<[usize; 3]> = indices(shape).collect();
    let centre = |&cell| Vector3::from_fn(|axis, _| if bases[axis].is_some() { along(cell, axis) } else { 0.0 });
    let roughness = |mode: &[usize; 3]| (0..3).map(|a| (mode[a] as f64 / term.extent[a]).powi(2)).sum::<f64>();
    let mut modes = places.clone();
    modes.sort_by(|a, b| roughness(a).total_cmp(&roughness(b)));
    let value = |mode: usize, cell: usize| {
        (0..3).filter_map(|a| Some(bases[a].as_ref()?[(places[cell][a], modes[mode][a])])).product()
    };
    let basis = DMatrix::from_fn(places.len(), places.len(), value);
    Section { centres: places.iter().map(centre).collect(), modes, basis }
}

/// The sums of modes that are already scaled.
fn stage(shape: Shape, bases: &[Option<DMatrix<f64>>; 3]) -> Stage {
    let mut planner = FftPlanner::new();
    let along = [0, 1, 2].map(|index| match (&bases[index], shape.axes[index]) {
        (Some(basis), axis) => {
            let value = |cell, mode| if mode < axis.cells { basis[(cell, mode)] } else { 0.0 };
            Synthesis::Matrix { cells: axis.cells, strips: panel::strips(axis.cells, axis.modes(), value) }
        }
        (None, axis) => Synthesis::new(axis, shape.columns(index), &mut planner),
    });
    Stage { shape, amplitudes: vec![1.0; shape.amplitudes() + Row::WIDTH], along }
}

/// Writes the covariance of a layer at a point with the coefficient of each of its modes.
fn covariances(lattice: &mut Lattice, section: &Section, shape: [usize; 3], point: &Vector3<f64>, out: &mut [f64]) {
    let mut by_cell = DMatrix::zeros(section.centres.len(), volume(lattice.modes()));
    for (centre, mut row) in section.centres.iter().zip(by_cell.row_iter_mut()) {
        lattice.transform(lattice.first() + centre - point);
        row.iter_mut().zip(indices(lattice.modes())).for_each(|(value, wave)| *value = lattice.hartley(wave));
    }
    let by_mode = if section.centres.len() == 1 { by_cell } else { &section.basis * by_cell };
    for (values, wave) in by_mode.as_slice().chunks_exact(section.modes.len()).zip(indices(lattice.modes())) {
        let out = &mut out[offset(shape, wave)..];
        section.modes.iter().zip(values).for_each(|(&mode, value)| out[offset(shape, mode)] = *value);
    }
}

/// Turns the coefficients of Hartley's modes into those of products of cosines and sines, along the periodic axes.
fn unfold<const LANES: usize>(values: &mut [f32], [nx, ny, nz]: [usize; 3], dense: [bool; 3]) {
    #[inline(always)]
    fn butterflies(line: &mut [f32], stride: usize, sign: f32) {
        for pair in line[stride..].chunks_exact_mut(2 * stride) {
            let (sines, cosines) = pair.split_at_mut(stride);
            for (sine, cosine) in sines.iter_mut().zip(cosines) {
                (*sine, *cosine) = (sign * (*cosine - *sine), *cosine + *sine);
            }
        }
    }
    let (line, plane) = (nx * LANES, nx * ny * LANES);
    rungs_simd::dispatch!(_simd => {
        if !dense[2] {
            butterflies(values, plane, 1.0);
        }
        for (z, plane) in (0..nz).zip(values.chunks_exact_mut(plane)) {
            if !dense[1] {
                butterflies(plane, line, 1.0);
            }
            // Products with two or three sines enter cos k·x + sin k·x with a minus.
            for (y, line) in plane.chunks_exact_mut(line).enumerate() {
                let sines = usize::from(!dense[1] && y % 2 == 1) + usize::from(!dense[2] && z % 2 == 1);
                if !dense[0] {
                    butterflies(line, LANES, if sines == 1 { -1.0 } else { 1.0 });
                }
                if sines == 2 {
                    line.iter_mut().for_each(|value| *value = -*value);
                }
            }
        }
    });
}
