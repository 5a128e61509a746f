//! Planning once, and sampling many times.

use std::sync::Arc;

use crate::circulant::{self, Embedding, Layout};
use crate::dense::{self, Factors};
use crate::panel::Row;
use crate::term::{Term, volume};
use crate::{COVARIANCE_TOLERANCE, Covariance, FieldError};

/// The work of drawing one normal.
pub(crate) const NORMAL_WORK: f64 = 0.4;

/// What a plan costs. Work is counted, not timed; its unit is about a nanosecond of an AVX-512 core.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Cost {
    /// A sample reads the normals at positions `0..normals`.
    pub normals: usize,
    /// The work of one sample (one lane) on all the grids, drawing its normals included.
    pub work: f64,
    /// The memory of the plan, which threads share.
    pub plan_bytes: usize,
    /// The memory of each workspace.
    pub workspace_bytes: usize,
}

/// How to sample one field at the cell centres of several uniform grids over one domain, on the same noise.
///
/// Each grid has the field's own law, whatever the other grids are, and the grids are as alike as that allows.
pub struct FieldPlan {
    term: Arc<Term>,
    std: f64,
    sampler: Sampler,
    cost: Cost,
    error: f64,
}

enum Method {
    Zero,
    Dense,
    Circulant(Layout),
}

enum Sampler {
    Zero,
    Dense(Factors),
    Circulant(Embedding),
}

enum Scratch {
    Zero,
    Dense(dense::Scratch),
    Circulant(circulant::Scratch),
}

impl Method {
    fn choose(covariance: &Covariance, term: &Term) -> Result<Self, FieldError> {
        Ok(if covariance.variance() == 0.0 {
            Self::Zero
        } else if dense::suits(term) {
            Self::Dense
        } else {
            Self::Circulant(Layout::new(term)?)
        })
    }

    fn cost(&self, term: &Term) -> Cost {
        let mut cost = match self {
            Self::Zero => Cost::default(),
            Self::Dense => dense::cost(term),
            Self::Circulant(layout) => layout.cost(term),
        };
        cost.work += NORMAL_WORK * cost.normals as f64;
        cost.workspace_bytes +=
            term.grids.iter().map(|&cells| value_rows(term, cells) * size_of::<Row>()).sum::<usize>();
        cost
    }
}

impl FieldPlan {
    /// What [`FieldPlan::new`] would give as [`FieldPlan::cost`], found quickly and in little memory on any grid.
    pub fn forecast(
        covariance: &Covariance,
        size: &[f64],
        grids: &[[usize; 3]],
        lanes: usize,
    ) -> Result<Cost, FieldError> {
        let term = Term::new(covariance, size, grids, lanes)?;
        Ok(Method::choose(covariance, &term)?.cost(&term))
    }

    /// Plans a field over a domain with the sides `size`, to be sampled `lanes` (1, 4 or 16) at a time.
    ///
    /// `grids` holds each grid's cells along x, y and z, with 1 along an axis that the domain lacks. They come in any
    /// order, and need not be nested. The number of lanes changes a sample by rounding at most.
    pub fn new(covariance: &Covariance, size: &[f64], grids: &[[usize; 3]], lanes: usize) -> Result<Self, FieldError> {
        let term = Term::new(covariance, size, grids, lanes)?;
        let method = Method::choose(covariance, &term)?;
        let cost = method.cost(&term);
        let std = covariance.variance().sqrt();
        let (sampler, error) = match method {
            Method::Zero => (Sampler::Zero, 0.0),
            Method::Dense => {
                let (factors, error) = Factors::new(&term);
                (Sampler::Dense(factors), error)
            }
            Method::Circulant(layout) => {
                let (embedding, error) = Embedding::new(&term, &layout);
                (Sampler::Circulant(embedding), error)
            }
        };
        if error.is_nan() || error > COVARIANCE_TOLERANCE {
            return Err(FieldError::Inexact { error, tolerance: COVARIANCE_TOLERANCE });
        }
        Ok(Self { term: Arc::new(term), std, sampler, cost, error })
    }

    /// The plan's normals, work and memory.
    pub fn cost(&self) -> Cost {
        self.cost
    }

    /// A bound on the covariance's error at any pair of cells, as a share of the variance, rounding to `f32` aside.
    ///
    /// It is at most [`COVARIANCE_TOLERANCE`]. The variance itself is exact.
    pub fn covariance_error(&self) -> f64 {
        self.error
    }

    /// The buffers that one thread needs.
    pub fn workspace(&self) -> Workspace {
        let term = &self.term;
        Workspace {
            std: self.std,
            values: term.grids.iter().map(|&cells| vec![Row::ZERO; value_rows(term, cells)]).collect(),
            term: Arc::clone(term),
            scratch: match &self.sampler {
                Sampler::Zero => Scratch::Zero,
                Sampler::Dense(_) => Scratch::Dense(dense::Scratch::new(term)),
                Sampler::Circulant(embedding) => Scratch::Circulant(embedding.scratch(term)),
            },
        }
    }

    /// Computes one sample in each lane, on every grid, without allocating. Read them from the workspace.
    ///
    /// `fill(start, out)` writes independent standard normals as `[position][lane]`, from position `start` on, for as
    /// many positions as `out` holds. Calls come in order of position, and neither overlap nor leave gaps. The first
    /// positions move the field most. Each lane's sample is a linear function of that lane's normals alone.
    ///
    /// # Panics
    /// If the workspace is another plan's.
    pub fn sample(&self, workspace: &mut Workspace, mut fill: impl FnMut(usize, &mut [f32])) {
        let Workspace { term, values, scratch, .. } = workspace;
        assert!(Arc::ptr_eq(term, &self.term), "the workspace belongs to another plan");
        match (&self.sampler, scratch) {
            (Sampler::Zero, Scratch::Zero) => {}
            (Sampler::Dense(factors), Scratch::Dense(scratch)) => {
                factors.sample(&self.term, scratch, &mut fill, values)
            }
            (Sampler::Circulant(embedding), Scratch::Circulant(scratch)) => {
                embedding.sample(&self.term, scratch, &mut fill, values);
            }
            _ => unreachable!("a plan's workspace is of its own kind"),
        }
    }
}

fn value_rows(term: &Term, cells: [usize; 3]) -> usize {
    (volume(cells) * term.lanes).div_ceil(Row::WIDTH)
}

/// One thread's buffers for a [`FieldPlan`], which hold its latest samples.
pub struct Workspace {
    std: f64,
    values: Vec<Vec<Row>>,
    term: Arc<Term>,
    scratch: Scratch,
}

impl Workspace {
    /// The field, with mean 0 and the covariance's variance, on the plan's `grid`-th grid: `[cell][lane]`, x fastest.
    pub fn values(&self, grid: usize) -> impl ExactSizeIterator<Item = f64> {
        let std = self.std;
        self.standardised(grid).iter().map(move |&value| std * f64::from(value))
    }

    /// [`Workspace::values`] divided by the standard deviation, as they are stored; zeros if that is 0.
    pub fn standardised(&self, grid: usize) -> &[f32] {
        &bytemuck::cast_slice(&self.values[grid])[..volume(self.term.grids[grid]) * self.term.lanes]
    }
}
