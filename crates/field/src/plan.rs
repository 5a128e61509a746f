//! Planning once, and sampling many times.

use std::sync::Arc;

use crate::circulant::{self, Design, Embedding, Hybrid, HybridScratch, Layout};
use crate::dense::{self, Factors};
use crate::panel::Row;
use crate::term::{Term, volume};
use crate::{CONDITIONED_TOLERANCE, COVARIANCE_TOLERANCE, Covariance, FieldError, Kriging};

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
    /// The multiply-adds in the matrix products of one sample of a plain field.
    pub multiply_adds: f64,
    /// The work of making the plan, where that is more than a few samples'.
    pub setup_work: f64,
    /// The memory of the plan, which threads share.
    pub plan_bytes: usize,
    /// The memory of each workspace.
    pub workspace_bytes: usize,
}

/// How to sample one field at the cell centres of several grids over one domain, on the same noise.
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
    Hybrid(Box<Design>),
}

enum Sampler {
    Zero,
    Dense(Factors),
    Circulant(Embedding),
    Hybrid(Hybrid),
}

enum Scratch {
    Zero,
    Dense(dense::Scratch),
    Circulant(circulant::Scratch),
    Hybrid(HybridScratch),
}

impl Method {
    fn choose(request: &Request, term: &Term) -> Result<Self, FieldError> {
        Ok(if request.covariance.variance() == 0.0 {
            Self::Zero
        } else if request.covariance.is_rotated() || request.kriging.is_some() || request.unequal.contains(&true) {
            Self::Hybrid(Box::new(Design::new(request, term)?))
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
            Self::Hybrid(design) => design.cost(term),
        };
        cost.work += NORMAL_WORK * cost.normals as f64;
        cost.workspace_bytes +=
            term.grids.iter().map(|&cells| value_rows(term, cells) * size_of::<Row>()).sum::<usize>();
        cost
    }
}

/// What a [`FieldPlan`] is to sample.
#[derive(Clone, Copy)]
#[must_use]
pub struct Request<'a> {
    pub(crate) covariance: &'a Covariance,
    pub(crate) size: &'a [f64],
    grids: &'a [[usize; 3]],
    lanes: usize,
    pub(crate) kriging: Option<&'a Kriging>,
    pub(crate) unequal: [bool; 3],
}

impl<'a> Request<'a> {
    /// A field over a domain with the sides `size`, to be sampled `lanes` (1, 4 or 16) at a time.
    ///
    /// `grids` holds each grid's cells along x, y and z, with 1 along an axis that the domain lacks. They come in any
    /// order, and need not be nested. The number of lanes changes a sample by rounding at most.
    pub fn new(covariance: &'a Covariance, size: &'a [f64], grids: &'a [[usize; 3]], lanes: usize) -> Self {
        Self { covariance, size, grids, lanes, kriging: None, unequal: [false; 3] }
    }

    /// Gives the samples the kriging covariance, in place of the field's own. Their mean stays 0: add [`Kriging::mean`].
    pub fn conditioned(self, kriging: &'a Kriging) -> Self {
        Self { covariance: kriging.prior(), kriging: Some(kriging).filter(|kriging| kriging.count() > 0), ..self }
    }

    /// Says along which axes the cells may differ in width.
    pub fn unequal(self, unequal: [bool; 3]) -> Self {
        Self { unequal, ..self }
    }

    fn term(&self) -> Result<Term, FieldError> {
        Term::new(self.covariance, self.size, self.grids, self.lanes)
    }

    /// What the plan would give as [`FieldPlan::cost`], found quickly and in little memory on any grid.
    pub fn forecast(&self) -> Result<Cost, FieldError> {
        let term = self.term()?;
        Ok(Method::choose(self, &term)?.cost(&term))
    }

    /// Makes the plan. `widths(grid, axis)` gives the widths of a grid's cells along an [`unequal`](Self::unequal) axis.
    ///
    /// # Panics
    /// If there is not one width for each cell.
    pub fn plan(&self, widths: impl Fn(usize, usize) -> Vec<f64>) -> Result<FieldPlan, FieldError> {
        let term = self.term()?;
        let method = Method::choose(self, &term)?;
        let cost = method.cost(&term);
        let std = self.covariance.variance().sqrt();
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
            Method::Hybrid(design) => {
                let (hybrid, error) = Hybrid::new(self, &term, &design, &widths);
                (Sampler::Hybrid(hybrid), error)
            }
        };
        let tolerance = if self.kriging.is_some() { CONDITIONED_TOLERANCE } else { COVARIANCE_TOLERANCE };
        if error.is_nan() || error > tolerance {
            return Err(FieldError::Inexact { error, tolerance });
        }
        Ok(FieldPlan { term: Arc::new(term), std, sampler, cost, error })
    }
}

impl FieldPlan {
    /// The forecast of a plain [`Request`]: equal cells, and no observations.
    pub fn forecast(
        covariance: &Covariance,
        size: &[f64],
        grids: &[[usize; 3]],
        lanes: usize,
    ) -> Result<Cost, FieldError> {
        Request::new(covariance, size, grids, lanes).forecast()
    }

    /// The plan of a plain [`Request`].
    pub fn new(covariance: &Covariance, size: &[f64], grids: &[[usize; 3]], lanes: usize) -> Result<Self, FieldError> {
        Request::new(covariance, size, grids, lanes).plan(|_, _| Vec::new())
    }

    /// The plan's normals, work and memory.
    pub fn cost(&self) -> Cost {
        self.cost
    }

    /// A bound on the covariance's error at any pair of cells, as a share of the variance, rounding to `f32` aside.
    ///
    /// It is at most [`COVARIANCE_TOLERANCE`], or with observations [`CONDITIONED_TOLERANCE`].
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
                Sampler::Hybrid(hybrid) => Scratch::Hybrid(hybrid.scratch(term)),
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
            (Sampler::Hybrid(hybrid), Scratch::Hybrid(scratch)) => {
                hybrid.sample(&self.term, scratch, &mut fill, values)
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
