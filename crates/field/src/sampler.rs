//! What the sampling methods have in common: their interface, and how their cost is counted.

use std::sync::Arc;

use crate::panel::Row;
use crate::term::TermGrids;

/// The work of drawing one normal.
pub(crate) const NORMAL_WORK: f64 = 0.4;

/// A source of standard normals: it fills a `[position][lane]` slice, from the given position on.
pub(crate) type Fill<'a> = &'a mut dyn FnMut(usize, &mut [f32]);

/// A receiver of slopes by the normals: it takes a `[position][lane]` slice, from the given position on.
pub(crate) type Drain<'a> = &'a mut dyn FnMut(usize, &[f32]);

/// The precomputed factors of a sampling method, which all threads share.
pub(crate) trait Sampler: Send + Sync {
    /// Allocates one thread's buffers.
    fn with_scratch(self: Arc<Self>, term: &TermGrids) -> Box<dyn ThreadSampler>;
}

/// A sampler together with one thread's buffers, which carry nothing from one call to the next.
pub(crate) trait ThreadSampler: Send + Sync {
    /// Writes one unit-variance sample in each lane of each grid.
    fn sample(&mut self, term: &TermGrids, fill: Fill, values: &mut [Vec<Row>]);

    /// The transpose of [`sample`](Self::sample) on one grid. It drains each position once, in any order.
    fn pull_back(&mut self, term: &TermGrids, grid: usize, slopes: &[f32], drain: Drain);
}

/// The normals, work and memory that sampling a field takes. A unit of work is about a nanosecond of an AVX-512 core.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Cost {
    /// A sample reads the normals at positions `0..normals`.
    pub normals: usize,
    /// The work of one sample (one lane) on all the grids, drawing its normals included.
    pub work: f64,
    /// The work of making the plan, where that is more than a few samples'.
    pub setup_work: f64,
    /// The memory of the plan, which threads share.
    pub plan_bytes: usize,
    /// The memory of each workspace.
    pub workspace_bytes: usize,
}
