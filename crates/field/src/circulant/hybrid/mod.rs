//! Fields that are rotated, conditioned, or on unequal cells: circulant embedding along some axes (*periodic* ones),
//! and a dense Cholesky factor along the rest (*dense* ones).
//!
//! A covariance that is not even along each axis is still diagonal in Hartley's modes cos k·x + sin k·x, with one real
//! normal for each signed wavenumber. Sums and differences unfold them into products of cosines and sines. All spectra
//! come from an FFT of the correlation, which may be centred on any point: so the same code finds how an observed point
//! between the cells depends on the normals.

mod conditioning;
mod design;
mod factor;
mod geometry;
mod hartley;
mod spectrum;
mod split;

use std::sync::Arc;

use nalgebra::{DMatrix, Vector3};
use rungs_simd::with_lanes;
use rustfft::FftPlanner;

use super::axis::AxisTransform;
use super::noise::LEADING;
use super::periodic::TransformShape;
use super::synthesis::{GridTransform, NormalPlane, SlopePlane, SumScratch, project_sheets, sum_sheets};
use crate::Request;
use crate::kernel::SAME_POINT;
use crate::mixture::quadrature_error;
use crate::panel::{self, Row, by_lane};
use crate::sampler::{Drain, Fill, Sampler, ThreadSampler};
use crate::term::{TermGrids, indices, offset, volume};
use conditioning::{CellSink, Conditioning, worse};
pub(crate) use design::HybridDesign;
use factor::SpectralFactor;
use geometry::{AxisCells, CrossSection};
use hartley::{unfold, unfold_transposed};
use spectrum::CorrelationFft;

/// The widths of the cells of a grid along an axis, by the indices of both.
type Widths<'a> = &'a dyn Fn(usize, usize) -> Vec<f64>;

/// A sampler that is circulant along some axes and dense along the rest: for rotations, observations and unequal cells.
pub(crate) struct HybridSampler {
    /// For each grid, and within that for each component.
    transforms: Vec<Vec<GridTransform>>,
    factors: Vec<Vec<SpectralFactor>>,
    /// One for each grid if there are observations, and otherwise empty.
    conditionings: Vec<Conditioning>,
    dense: [bool; 3],
    /// Each component's modes along each axis, over all grids.
    modes: Vec<[usize; 3]>,
    /// The normals that conditioning takes beyond those of the modes.
    extra_normals: usize,
    /// The exchanges that move the first normals to the modes of largest variance.
    swaps: Vec<(usize, usize)>,
    shared_rows: [usize; 4],
}

/// One thread's buffers for a [`HybridSampler`].
struct HybridScratch {
    /// The normals of every component's modes, and then of the observations.
    normals: Vec<Row>,
    /// The normals of one grid, which are turned into its coefficients in place.
    own: Vec<Row>,
    spare: Vec<Row>,
    weights: Vec<Row>,
    sums: SumScratch,
}

impl HybridSampler {
    /// The sampler, and a bound on the error of its covariance.
    pub fn new(request: &Request, term: &TermGrids, design: &HybridDesign, widths: Widths) -> (Self, f64) {
        let cells_of = |grid: usize, axis: usize| {
            let (count, given) = (term.grids[grid][axis], term.order[axis]);
            let cells = AxisCells::new(&if request.unequal[given] { widths(grid, given) } else { vec![1.0; count] });
            assert_eq!(cells.count(), count, "there is one width for each cell");
            cells
        };
        let cells: Vec<[AxisCells; 3]> =
            (0..term.grids.len()).map(|grid| [0, 1, 2].map(|a| cells_of(grid, a))).collect();
        let finest = [0, 1, 2].map(|a| cells.iter().map(|cells| &cells[a]).max_by_key(|cells| cells.count()));
        let finest = finest.map(|cells| cells.expect("a term has a grid"));
        let mut hybrid = Self {
            transforms: Vec::new(),
            factors: Vec::new(),
            conditionings: Vec::new(),
            dense: design.split.dense,
            modes: design.layout.modes(term),
            extra_normals: design.split.extra_normals(),
            swaps: Vec::new(),
            shared_rows: design.layout.shared_rows(term),
        };
        let errors = cells.iter().map(|cells| hybrid.add_grid(request, term, design, cells, finest));
        let error = errors.fold(0.0, worse);
        hybrid.swaps = hybrid.rank_modes(term);
        let smoothness = term.correlation.smoothness().filter(|_| design.split.dense.contains(&false));
        let quadrature = smoothness.map_or(0.0, |nu| quadrature_error(nu, SAME_POINT, design.geometry.diameter()));
        (hybrid, design.layout.error + quadrature + error)
    }

    /// Plans the next grid, and bounds the error of its factors.
    fn add_grid(
        &mut self,
        request: &Request,
        term: &TermGrids,
        design: &HybridDesign,
        cells: &[AxisCells; 3],
        finest: [&AxisCells; 3],
    ) -> f64 {
        let counts = cells.each_ref().map(AxisCells::count);
        let bases = [0, 1, 2].map(|axis| self.dense[axis].then(|| cells[axis].basis(finest[axis])));
        let section = CrossSection::new(term, design.split.dense_shape(counts), cells, &bases);
        let mut responses = DMatrix::zeros(design.layout.mode_count(term, counts), design.geometry.observed.len());
        let (mut transforms, mut factors, mut first, mut error) = (Vec::new(), Vec::new(), 0, 0.0);
        for (component, shape) in design.layout.shapes(term, counts).enumerate() {
            let mut fft = CorrelationFft::new(term, design, component, counts);
            let (factor, added) = SpectralFactor::new(&design.split, &mut fft, &section, shape.modes());
            for (point, mut column) in design.geometry.observed.iter().zip(responses.column_iter_mut()) {
                rungs_halt::poll();
                let response = &mut column.as_mut_slice()[first..][..volume(shape.modes())];
                fft.covariances(&section, shape.modes(), point, response);
                factor.solve(response);
            }
            (first, error) = (first + volume(shape.modes()), error + added);
            transforms.push(transform(shape, &bases));
            factors.push(factor);
        }
        self.transforms.push(transforms);
        self.factors.push(factors);
        if let Some(kriging) = request.kriging {
            // The order of the axes is its own inverse.
            let along = |cell: [usize; 3], axis: usize| cells[term.order[axis]].centre(cell[term.order[axis]]);
            let centre = |cell| Vector3::from_fn(|a, _| request.size.get(a).map_or(0.0, |side| side * along(cell, a)));
            let centres: Vec<_> = indices(counts).map(centre).collect();
            let low = design.split.shares_detail.then(|| design.low_modes(term, counts));
            let synthesise = |normals: &DMatrix<f64>, take: CellSink| {
                with_lanes!(term.lanes, L => self.synthesise_columns::<L>(term, normals, take));
            };
            let (conditioning, added) = Conditioning::new(kriging, responses, &centres, low, &synthesise);
            self.conditionings.push(conditioning);
            error += added;
        }
        error
    }

    /// The exchanges that give the first normals to the modes that move the largest grid's field most.
    fn rank_modes(&self, term: &TermGrids) -> Vec<(usize, usize)> {
        let grid = (0..term.grids.len()).max_by_key(|&grid| volume(term.grids[grid])).expect("a term has a grid");
        let by_weight = |a: &(f32, usize), b: &(f32, usize)| b.0.total_cmp(&a.0).then(a.1.cmp(&b.1));
        let (mut heaviest, mut first) = (Vec::new(), 0);
        for ((transform, factor), &modes) in self.transforms[grid].iter().zip(&self.factors[grid]).zip(&self.modes) {
            let places = indices(transform.shape.modes()).map(|mode| first + offset(modes, mode));
            heaviest.extend(factor.weights(volume(transform.shape.modes())).into_iter().zip(places));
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

    /// Passes to `take` the unconditioned field of each column of `normals`, on the grid that was added last.
    fn synthesise_columns<const LANES: usize>(&self, term: &TermGrids, normals: &DMatrix<f64>, take: CellSink) {
        let grid = self.transforms.len() - 1;
        let (mut scratch, mut field) = (self.scratch(term), vec![[0.0; LANES]; volume(term.grids[grid])]);
        for first in (0..normals.ncols()).step_by(LANES) {
            rungs_halt::poll();
            let (columns, last) = (first..normals.ncols(), normals.ncols() - 1);
            for (mode, own) in by_lane::<LANES>(&mut scratch.own)[..normals.nrows()].iter_mut().enumerate() {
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

    fn scratch(&self, term: &TermGrids) -> HybridScratch {
        // The sums read up to a row's width beyond the last mode.
        let rows = |positions: usize| vec![Row::ZERO; (positions * term.lanes).div_ceil(Row::WIDTH) + 1];
        HybridScratch {
            normals: rows(self.normals()),
            own: rows(self.normals()),
            spare: rows(self.normals()),
            weights: rows(self.extra_normals),
            sums: SumScratch::new(term, &self.transforms, self.shared_rows),
        }
    }

    fn sample<const LANES: usize>(&self, scratch: &mut HybridScratch, values: &mut [Vec<Row>]) {
        let normals = by_lane::<LANES>(&mut scratch.normals);
        self.swaps.iter().for_each(|&(from, to)| normals.swap(from, to));
        for (grid, values) in values.iter_mut().enumerate() {
            let (own, values) = (by_lane::<LANES>(&mut scratch.own), by_lane::<LANES>(values));
            self.gather(grid, by_lane(&mut scratch.normals), own);
            let conditioning = self.conditionings.get(grid);
            conditioning.inspect(|given| given.weigh(own, by_lane(&mut scratch.spare), by_lane(&mut scratch.weights)));
            self.synthesise(grid, scratch, values);
            conditioning.inspect(|given| given.correct(by_lane(&mut scratch.weights), values));
        }
    }

    /// The transpose of [`sample`](Self::sample) on one grid, into the scratch's normals.
    fn pull_back<const LANES: usize>(&self, scratch: &mut HybridScratch, grid: usize, slopes: &[[f32; LANES]]) {
        self.project(grid, scratch, slopes);
        let (own, normals) = (by_lane::<LANES>(&mut scratch.own), by_lane::<LANES>(&mut scratch.normals));
        if let Some(given) = self.conditionings.get(grid) {
            given.pull_back(slopes, by_lane(&mut scratch.spare), by_lane(&mut scratch.weights), own);
        }
        self.scatter(grid, own, normals);
        self.swaps.iter().rev().for_each(|&(from, to)| normals.swap(from, to));
    }

    /// Copies the normals of the modes that a grid has, and then those of the observations.
    fn gather<const LANES: usize>(&self, grid: usize, mut normals: &[[f32; LANES]], own: &mut [[f32; LANES]]) {
        let mut taken = 0;
        for (transform, &modes) in self.transforms[grid].iter().zip(&self.modes) {
            let [nx, ny, nz] = transform.shape.modes();
            for line in indices([1, ny, nz]) {
                own[taken..][..nx].copy_from_slice(&normals[offset(modes, line)..][..nx]);
                taken += nx;
            }
            normals = &normals[volume(modes)..];
        }
        own[taken..][..self.extra_normals].copy_from_slice(&normals[..self.extra_normals]);
    }

    /// The transpose of [`gather`](Self::gather).
    fn scatter<const LANES: usize>(&self, grid: usize, own: &[[f32; LANES]], mut normals: &mut [[f32; LANES]]) {
        normals.fill([0.0; LANES]);
        let mut taken = 0;
        for (transform, &modes) in self.transforms[grid].iter().zip(&self.modes) {
            let [nx, ny, nz] = transform.shape.modes();
            for line in indices([1, ny, nz]) {
                normals[offset(modes, line)..][..nx].copy_from_slice(&own[taken..][..nx]);
                taken += nx;
            }
            normals = &mut normals[volume(modes)..];
        }
        normals[..self.extra_normals].copy_from_slice(&own[taken..][..self.extra_normals]);
    }

    /// Turns a grid's own normals into its field, without the observations.
    fn synthesise<const LANES: usize>(&self, grid: usize, scratch: &mut HybridScratch, values: &mut [[f32; LANES]]) {
        let SumScratch { sums, work, .. } = &mut scratch.sums;
        let mut own = by_lane::<LANES>(&mut scratch.own);
        for ((transform, factor), sums) in self.transforms[grid].iter().zip(&self.factors[grid]).zip(&mut sums[grid]) {
            let modes @ [nx, ny, nz] = transform.shape.modes();
            factor.apply(own, by_lane(&mut scratch.spare));
            unfold::<LANES>(own[..volume(modes)].as_flattened_mut(), modes, self.dense);
            for z in 0..nz {
                transform.sum_plane(NormalPlane { z, normals: &own[z * ny * nx..], pitch: nx }, sums, work);
            }
            own = &mut own[volume(modes)..];
        }
        sum_sheets(&self.transforms[grid], &mut sums[grid], work, values);
    }

    /// The transpose of [`synthesise`](Self::synthesise), with zeros for the normals of the observations.
    fn project<const LANES: usize>(&self, grid: usize, scratch: &mut HybridScratch, slopes: &[[f32; LANES]]) {
        let SumScratch { sums, work, .. } = &mut scratch.sums;
        project_sheets(&self.transforms[grid], &mut sums[grid], work, slopes);
        let mut own = by_lane::<LANES>(&mut scratch.own);
        for ((transform, factor), sums) in self.transforms[grid].iter().zip(&self.factors[grid]).zip(&sums[grid]) {
            let modes @ [nx, ny, nz] = transform.shape.modes();
            for z in 0..nz {
                transform.project_plane(sums, work, SlopePlane { z, slopes: &mut own[z * ny * nx..], pitch: nx });
            }
            unfold_transposed::<LANES>(own[..volume(modes)].as_flattened_mut(), modes, self.dense);
            factor.apply_transposed(own, [by_lane(&mut scratch.spare), by_lane(&mut scratch.normals)]);
            own = &mut own[volume(modes)..];
        }
        own[..self.extra_normals].fill([0.0; LANES]);
    }
}

impl Sampler for HybridSampler {
    fn with_scratch(self: Arc<Self>, term: &TermGrids) -> Box<dyn ThreadSampler> {
        let scratch = self.scratch(term);
        Box::new((self, scratch))
    }
}

impl ThreadSampler for (Arc<HybridSampler>, HybridScratch) {
    fn sample(&mut self, term: &TermGrids, fill: Fill, values: &mut [Vec<Row>]) {
        let (hybrid, scratch) = self;
        fill(0, &mut bytemuck::cast_slice_mut(&mut scratch.normals)[..hybrid.normals() * term.lanes]);
        with_lanes!(term.lanes, L => hybrid.sample::<L>(scratch, values));
    }

    fn pull_back(&mut self, term: &TermGrids, grid: usize, slopes: &[f32], drain: Drain) {
        let (hybrid, scratch) = self;
        with_lanes!(term.lanes, L => hybrid.pull_back::<L>(scratch, grid, slopes.as_chunks().0));
        drain(0, &bytemuck::cast_slice(&scratch.normals)[..hybrid.normals() * term.lanes]);
    }
}

/// The transforms for coefficients that are already scaled, so with amplitudes of 1.
fn transform(shape: TransformShape, bases: &[Option<DMatrix<f64>>; 3]) -> GridTransform {
    let mut planner = FftPlanner::new();
    let along = [0, 1, 2].map(|index| match (&bases[index], shape.axes[index]) {
        (Some(basis), axis) => {
            let value = |cell, mode| if mode < axis.cells { basis[(cell, mode)] } else { 0.0 };
            AxisTransform::Dense { cells: axis.cells, strips: panel::strips(axis.cells, axis.modes(), value) }
        }
        (None, axis) => AxisTransform::new(axis, shape.columns(index), &mut planner),
    });
    GridTransform { shape, amplitudes: vec![1.0; shape.amplitudes() + Row::WIDTH], along }
}
