//! The choice of a sampling method for a field, and the plan that samples it.

use std::sync::Arc;

use crate::circulant::{self, BoxLayout, CirculantEmbedding, HybridDesign, HybridSampler};
use crate::karhunen_loeve::{self, KarhunenLoeve};
use crate::panel::Row;
use crate::sampler::{NORMAL_WORK, Sampler, ThreadSampler};
use crate::scaling::LaneScales;
use crate::term::{TermGrids, volume};
use crate::{CONDITIONED_TOLERANCE, COVARIANCE_TOLERANCE, Cost, Covariance, FieldError, Request};

/// A prepared sampler of one field at the cell centres of several grids over one domain, all from the same normals.
///
/// Each grid has the field's exact law, whatever the other grids are, and they are as closely coupled as that allows.
pub struct FieldPlan {
    term: Arc<TermGrids>,
    std: f64,
    /// `None` for a field of variance 0.
    sampler: Option<Arc<dyn Sampler>>,
    cost: Cost,
    error: f64,
}

/// The chosen sampling method, with enough of its layout to forecast its cost before anything is factored.
enum Method {
    Zero,
    KarhunenLoeve,
    Circulant(BoxLayout),
    Hybrid(Box<HybridDesign>),
}

impl Method {
    fn choose(request: &Request, term: &TermGrids) -> Result<Self, FieldError> {
        Ok(if request.covariance.variance() == 0.0 {
            Self::Zero
        } else if request.covariance.is_rotated() || request.kriging.is_some() || request.unequal.contains(&true) {
            Self::Hybrid(Box::new(HybridDesign::new(request, term)?))
        } else if karhunen_loeve::suits(term) {
            Self::KarhunenLoeve
        } else {
            Self::Circulant(circulant::layout(term)?)
        })
    }

    fn cost(&self, term: &TermGrids) -> Cost {
        let mut cost = match self {
            Self::Zero => Cost::default(),
            Self::KarhunenLoeve => karhunen_loeve::cost(term),
            Self::Circulant(layout) => layout.cost(term),
            Self::Hybrid(design) => design.cost(term),
        };
        cost.work += NORMAL_WORK * cost.normals as f64;
        cost.workspace_bytes += value_rows(term).sum::<usize>() * size_of::<Row>();
        cost
    }
}

impl Request<'_> {
    /// The [cost](FieldPlan::cost) that the plan would have, found quickly and in little memory on any grid.
    pub fn forecast(&self) -> Result<Cost, FieldError> {
        let term = TermGrids::new(self)?;
        Ok(Method::choose(self, &term)?.cost(&term))
    }

    /// Makes the plan. `widths(grid, axis)` gives a grid's cell widths along an [`unequal`](Self::unequal) axis.
    ///
    /// # Panics
    /// If there is not one width for each cell.
    pub fn plan(&self, widths: impl Fn(usize, usize) -> Vec<f64>) -> Result<FieldPlan, FieldError> {
        let term = TermGrids::new(self)?;
        let method = Method::choose(self, &term)?;
        let cost = method.cost(&term);
        let (sampler, error) = match method {
            Method::Zero => (None, 0.0),
            Method::KarhunenLoeve => shared(KarhunenLoeve::new(&term)),
            Method::Circulant(layout) => shared(CirculantEmbedding::new(&term, &layout)),
            Method::Hybrid(design) => shared(HybridSampler::new(self, &term, &design, &widths)),
        };
        let tolerance = if self.kriging.is_some() { CONDITIONED_TOLERANCE } else { COVARIANCE_TOLERANCE };
        if error.is_nan() || error > tolerance {
            return Err(FieldError::Inexact { error, tolerance });
        }
        Ok(FieldPlan { term: Arc::new(term), std: self.covariance.variance().sqrt(), sampler, cost, error })
    }
}

impl FieldPlan {
    /// The plan for a field on equal cells and without observations. See [`Request::new`].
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
            values: value_rows(term).map(|rows| vec![Row::ZERO; rows]).collect(),
            term: Arc::clone(term),
            sampler: self.sampler.clone().map(|sampler| sampler.with_scratch(term)),
            slopes: Vec::new(),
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
        assert!(Arc::ptr_eq(&workspace.term, &self.term), "the workspace belongs to another plan");
        if let Some(sampler) = &mut workspace.sampler {
            sampler.sample(&self.term, &mut fill, &mut workspace.values);
        }
    }

    /// The transpose of [`sample`](Self::sample): from a derivative by one grid's field to that by the normals.
    ///
    /// `slopes` is the derivative by [`Workspace::standardised`] of that grid, as `[cell][lane]`. `into` is overwritten
    /// as `[position][lane]`, for as many positions as it holds, with zeros beyond the plan's normals. Each lane is
    /// computed alone, in single precision relative to its largest slope.
    ///
    /// The workspace keeps its samples. Only its first call allocates, as much as the largest grid's samples take.
    ///
    /// # Panics
    /// If the workspace is another plan's, or there is not one slope for each cell and lane.
    pub fn pull_back(&self, workspace: &mut Workspace, grid: usize, slopes: &[f64], into: &mut [f64]) {
        assert!(Arc::ptr_eq(&workspace.term, &self.term), "the workspace belongs to another plan");
        let (term, lanes) = (&self.term, self.term.lanes);
        assert_eq!(slopes.len(), volume(term.grids[grid]) * lanes, "there is one slope for each cell and lane");
        let (into, beyond) = into.split_at_mut(into.len().min(self.cost.normals * lanes));
        beyond.fill(0.0);
        let Some(sampler) = &mut workspace.sampler else { return };
        workspace.slopes.resize(value_rows(term).fold(0, usize::max), Row::ZERO);
        let normalised = &mut bytemuck::cast_slice_mut(&mut workspace.slopes)[..slopes.len()];
        let scales = LaneScales::new(slopes, lanes);
        scales.normalise(slopes, normalised);
        sampler.pull_back(term, grid, normalised, &mut |start, found| {
            if let Some(into) = into.get_mut(start * lanes..) {
                scales.restore(found, into);
            }
        });
    }
}

fn shared((sampler, error): (impl Sampler + 'static, f64)) -> (Option<Arc<dyn Sampler>>, f64) {
    (Some(Arc::new(sampler)), error)
}

/// The rows that hold the samples of each grid.
fn value_rows(term: &TermGrids) -> impl Iterator<Item = usize> {
    term.grids.iter().map(|&cells| (volume(cells) * term.lanes).div_ceil(Row::WIDTH))
}

/// One thread's buffers for a [`FieldPlan`], which hold its latest samples.
pub struct Workspace {
    std: f64,
    values: Vec<Vec<Row>>,
    term: Arc<TermGrids>,
    sampler: Option<Box<dyn ThreadSampler>>,
    /// The normalised input of [`FieldPlan::pull_back`]; empty until that is called.
    slopes: Vec<Row>,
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
