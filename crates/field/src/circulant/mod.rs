//! Circulant embedding in real form, with the grids of a term coupled by shared modes.
//!
//! The covariances are even along each axis, so on a periodic box they are diagonal in products of cosines and sines,
//! with one real normal for each. Every grid scales the same normals by the square roots of its own eigenvalues.
//! A field may be a sum of independent *components*, each in the box that suits its range of scales.

mod axis;
mod gaussians;
mod hybrid;
mod layout;
mod noise;
mod periodic;
mod synthesis;
mod wrapped;

use std::sync::Arc;

use rungs_simd::with_lanes;
use rustfft::FftPlanner;

use crate::FieldError;
use crate::mixture::quadrature_error;
use crate::panel::{Row, by_lane};
use crate::sampler::{Drain, Fill, Sampler, ThreadSampler};
use crate::term::{TermGrids, volume};
pub(crate) use hybrid::{HybridDesign, HybridSampler};
pub(crate) use layout::BoxLayout;
use noise::{LEADING, LeadingMode, NormalStream};
use synthesis::{GridTransform, NormalPlane, SlopePlane, SumScratch, project_sheets, sum_sheets};

/// Chooses the periodic boxes of a field on equal cells that is neither rotated nor conditioned.
pub(crate) fn layout(term: &TermGrids) -> Result<BoxLayout, FieldError> {
    let smoothness = term.correlation.smoothness();
    smoothness.map_or_else(|| wrapped::layout(term), |smoothness| gaussians::layout(term, smoothness)).checked(term)
}

/// A sampler by circulant embedding, for fields on equal cells that are neither rotated nor conditioned.
pub(crate) struct CirculantEmbedding {
    /// For each grid, and within that for each component.
    grids: Vec<Vec<GridTransform>>,
    /// Each component's modes along each axis.
    modes: Vec<[usize; 3]>,
    leaders: Vec<LeadingMode>,
    shared_rows: [usize; 4],
}

impl CirculantEmbedding {
    /// The embedding, and a bound on the error of its covariance.
    pub fn new(term: &TermGrids, layout: &BoxLayout) -> (Self, f64) {
        let (mut planner, mut clipped) = (FftPlanner::new(), 0.0_f64);
        let mut grids: Vec<Vec<_>> = term.grids.iter().map(|_| Vec::new()).collect();
        for (&cells, grid) in term.grids.iter().zip(&mut grids) {
            for (spectrum, shape) in layout.spectra.iter().zip(layout.shapes(term, cells)) {
                let (variances, error) = spectrum.variances(term, shape.axes);
                clipped = clipped.max(error);
                grid.push(GridTransform::new(shape, &variances, &mut planner));
            }
        }
        let modes = layout.modes(term);
        let leaders = noise::leaders(&modes, |component, at| grids.iter().map(|grid| grid[component].weight(at)).sum());
        let smoothness = term.correlation.smoothness();
        let quadrature = smoothness.map_or(0.0, |nu| quadrature_error(nu, term.spacing(), term.diameter()));
        (Self { grids, modes, leaders, shared_rows: layout.shared_rows(term) }, layout.error + clipped + quadrature)
    }

    fn sample<const LANES: usize>(&self, scratch: &mut SumScratch, fill: Fill, values: &mut [Vec<Row>]) {
        let SumScratch { sums, stream, leading, work } = scratch;
        let normals = LEADING + self.modes.iter().copied().map(volume).sum::<usize>();
        let mut stream = NormalStream::new(fill, stream, normals, LANES);
        leading.copy_from_slice(&stream.take(LEADING)[..LEADING * LANES]);
        let leading = leading.as_chunks::<LANES>().0;
        let mut leaders = self.leaders.iter().peekable();
        for (component, &[nx, ny, nz]) in self.modes.iter().enumerate() {
            for z in 0..nz {
                let normals = stream.take(nx * ny).as_chunks_mut::<LANES>().0;
                while let Some(leader) = leaders.next_if(|next| (next.component, next.mode[2]) == (component, z)) {
                    normals[leader.mode[1] * nx + leader.mode[0]] = leading[leader.position];
                }
                for (transforms, sums) in self.grids.iter().zip(sums.iter_mut()) {
                    transforms[component].sum_plane(NormalPlane { z, normals, pitch: nx }, &mut sums[component], work);
                }
            }
        }
        for ((transforms, sums), values) in self.grids.iter().zip(sums).zip(values) {
            sum_sheets::<LANES>(transforms, sums, work, by_lane(values));
        }
    }

    fn pull_back<const LANES: usize>(&self, scratch: &mut SumScratch, grid: usize, slopes: &[f32], drain: Drain) {
        let SumScratch { sums, stream, leading, work } = scratch;
        let (transforms, sums) = (&self.grids[grid], &mut sums[grid]);
        project_sheets::<LANES>(transforms, sums, work, slopes.as_chunks().0);
        leading.fill(0.0);
        let (mut leaders, mut position) = (self.leaders.iter().peekable(), LEADING);
        for (component, &[nx, ny, nz]) in self.modes.iter().enumerate() {
            for z in 0..nz {
                let slopes = &mut by_lane::<LANES>(stream)[..nx * ny];
                slopes.fill([0.0; LANES]);
                transforms[component].project_plane(&sums[component], work, SlopePlane { z, slopes, pitch: nx });
                // A leading mode leaves the normal at its own position unused.
                while let Some(leader) = leaders.next_if(|next| (next.component, next.mode[2]) == (component, z)) {
                    let own = &mut slopes[leader.mode[1] * nx + leader.mode[0]];
                    std::mem::swap(own, &mut leading.as_chunks_mut().0[leader.position]);
                }
                drain(position, slopes.as_flattened());
                position += nx * ny;
            }
        }
        drain(0, leading);
    }
}

impl Sampler for CirculantEmbedding {
    fn with_scratch(self: Arc<Self>, term: &TermGrids) -> Box<dyn ThreadSampler> {
        let scratch = SumScratch::new(term, &self.grids, self.shared_rows);
        Box::new((self, scratch))
    }
}

impl ThreadSampler for (Arc<CirculantEmbedding>, SumScratch) {
    fn sample(&mut self, term: &TermGrids, fill: Fill, values: &mut [Vec<Row>]) {
        let (embedding, scratch) = self;
        with_lanes!(term.lanes, L => embedding.sample::<L>(scratch, fill, values));
    }

    fn pull_back(&mut self, term: &TermGrids, grid: usize, slopes: &[f32], drain: Drain) {
        let (embedding, scratch) = self;
        with_lanes!(term.lanes, L => embedding.pull_back::<L>(scratch, grid, slopes, drain));
    }
}
