//! A problem on a ladder of grids: the model that an estimator samples.

use std::collections::HashMap;
use std::sync::Mutex;

use rungs_estimator::{Cost, Failure, Level, Model, ModelError, Noise, Pack, Resolution, Resolves, Span, Term};
use rungs_mesh::Grid;

use crate::cost::Budget;
use crate::error::{Error, Site};
use crate::grids::{FittedGrid, Survey};
use crate::outputs::{mean_product, mean_product_within, node_weights, node_weights_within};
use crate::problem::{Problem, check_cells, count};
use crate::random::Field;
use crate::solution::Solution;
use crate::statistics::{Statistics, cells_to_show};
use crate::system::Purpose;
use crate::term::{TermPlan, TermWorkspace, Timer};
use crate::well::Borehole;

/// The work and the bytes of a term that no machine could hold.
const OUT_OF_REACH: f64 = 1e30;

/// What a run's outputs are meant to be the means of.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Truth {
    /// The continuous problem.
    Continuum,
    /// The problem on the finest grid, which the estimator's settings give.
    FinestGrid,
}

/// A [`Problem`] on a ladder of grids. Its resolutions are cells per axis, and its errors downcast to [`Error`].
#[derive(Debug)]
pub struct Hierarchy<'a> {
    pub(crate) problem: &'a Problem,
    truth: Truth,
    survey: Survey,
    /// Those that were asked for. Laying out a field takes a millisecond, and a run goes over its ladder several times.
    forecasts: Mutex<HashMap<Vec<Resolution>, Cost>>,
}

impl<'a> Hierarchy<'a> {
    /// The hierarchy that leads to `truth`. For the continuum, this searches the formulas for interfaces and thin features.
    pub fn new(problem: &'a Problem, truth: Truth) -> Self {
        Self {
            problem,
            truth,
            survey: if truth == Truth::Continuum { Survey::new(problem) } else { Survey::blind(problem) },
            forecasts: Mutex::default(),
        }
    }

    /// Computes one sample of a run again: a solution for each of the term's grids, finest first.
    ///
    /// A sample of a reduced basis is solved on the whole grid.
    pub fn replay(&self, term: &Term, seed: u64, sample: u64) -> Result<Vec<Solution>, Error> {
        let solutions =
            self.plan(&crate::reduced::whole_term(self.problem, term)?)?.solve(Noise::new(seed, term, sample))?;
        let equal_cells = term.resolutions().iter().map(|cells| self.problem.grid(cells.counts()));
        Ok(solutions.into_iter().zip(equal_cells).map(|(solution, grid)| solution.carried_to(grid)).collect())
    }

    /// Sets a term up to be timed.
    pub fn timer(&self, term: &Term) -> Result<Timer, Error> {
        Ok(Timer::new(self.plan(term)?, Noise::new(0, term, 0)))
    }

    /// The mean and the standard deviation of u from the levels of a run of this hierarchy; `None` if one has no sample.
    pub fn statistics(&self, levels: &[Level]) -> Option<Statistics> {
        let cells = cells_to_show(levels)?;
        let mut statistics = Statistics::telescope(levels, |cells| self.grid(cells).grid, self.problem.grid(&cells))?;
        if let Some(active) = &self.problem.active {
            statistics.active = active.shown_cells(&self.grid(&cells).grid, &statistics.grid).ok();
        }
        Some(statistics)
    }

    /// The grid with the nodes of all a term's grids, on which its fields are held.
    fn joint_grid(&self, term: &Term) -> Grid {
        let ends = [term.fine()].into_iter().chain(term.coarse());
        Grid::joint(&ends.map(|cells| self.grid(cells.counts()).grid).collect::<Vec<_>>())
    }

    pub(crate) fn grid(&self, cells: &[usize]) -> FittedGrid {
        match self.truth {
            Truth::Continuum => self.survey.fit(self.problem, cells),
            Truth::FinestGrid => FittedGrid::plain(self.problem.grid(cells)),
        }
    }

    /// The term's cell counts, checked, and its number of lanes.
    fn layout<'t>(&self, term: &'t Term) -> Result<(Vec<&'t [usize]>, usize), Error> {
        let grids: Vec<&[usize]> = term.resolutions().iter().map(Resolution::counts).collect();
        for cells in &grids {
            check_cells(self.problem.dim(), cells).map_err(|kind| Error::new(Site::Cells, kind))?;
        }
        let lanes = if self.problem.is_random() { rungs_solver::lanes_for(grids[0]) } else { 1 };
        Ok((grids, lanes))
    }

    fn plan(&self, term: &Term) -> Result<TermPlan, Error> {
        let (grids, lanes) = self.layout(term)?;
        let purpose = if self.truth == Truth::Continuum { Purpose::Continuum } else { Purpose::FinestGrid };
        TermPlan::new(self.problem, grids.iter().map(|cells| self.grid(cells)).collect(), lanes, purpose)
    }
}

impl Model for Hierarchy<'_> {
    type Plan = TermPlan;
    type Workspace = TermWorkspace;

    fn outputs(&self) -> Vec<String> {
        self.problem.output_names()
    }

    fn is_random(&self, output: usize) -> bool {
        self.problem.random_outputs()[output]
    }

    fn may_switch(&self) -> bool {
        self.problem.may_switch()
    }

    fn vector_weights(&self, output: usize, term: &Term) -> Option<Vec<f64>> {
        let grid = self.problem.field_outputs().contains(&output).then(|| self.joint_grid(term))?;
        // A fault in the outline is for the term's plan to report.
        let shares = self.problem.active.as_ref().and_then(|active| active.in_cells(&grid, None).ok());
        Some(shares.map_or_else(|| node_weights(&grid), |shares| node_weights_within(&grid, &shares)))
    }

    fn inner_product(&self, _output: usize, a: (&Term, &[f64]), b: (&Term, &[f64])) -> f64 {
        let (a, b) = ((&self.joint_grid(a.0), a.1), (&self.joint_grid(b.0), b.1));
        let Some(active) = &self.problem.active else { return mean_product(a, b) };
        let frame = active.frame(self.problem, &[a.0, b.0]);
        active.in_cells(&frame, None).map_or(f64::NAN, |shares| mean_product_within(a, b, (&frame, &shares)))
    }

    fn has_axes(&self) -> bool {
        true
    }

    /// A field's small modes keep mixed differences from falling as products, and multigrid is no cheaper on long cells.
    fn may_gain_by_axes(&self) -> bool {
        let is_factorised = matches!(self.problem.solver, rungs_solver::Method::Direct | rungs_solver::Method::Dense);
        is_factorised || !self.problem.fields.iter().any(Field::fluctuates)
    }

    fn ladder(&self, span: &Span) -> Result<Vec<Resolution>, ModelError> {
        let [coarsest, finest] = [&span.coarsest, &span.finest].map(|end| end.as_ref().map(Resolution::counts));
        Ok(self.survey.ladder(span.ratio, coarsest, finest)?.into_iter().map(Resolution::new).collect())
    }

    fn candidates(&self, span: &Span) -> Result<Vec<Resolution>, ModelError> {
        let [coarsest, finest] = [&span.coarsest, &span.finest].map(|end| end.as_ref().map(Resolution::counts));
        let rungs = self.survey.ladder(2.0, coarsest, finest)?;
        // The truth on a finest grid needs no interface found, but a grid that misses one is coupled badly.
        let searched = (self.truth == Truth::FinestGrid).then(|| Survey::new(self.problem));
        Ok(searched.as_ref().unwrap_or(&self.survey).candidates(&rungs).into_iter().map(Resolution::new).collect())
    }

    /// The side of a cube with the volume of a cell.
    fn mesh_size(&self, resolution: &Resolution) -> f64 {
        let volume: f64 = self.problem.size.iter().product();
        (volume / count(resolution.counts())).powf(1.0 / self.problem.dim() as f64)
    }

    fn resolves(&self, resolution: &Resolution) -> Resolves {
        if self.truth == Truth::Continuum { self.survey.resolves(resolution.counts()) } else { Resolves::Yes }
    }

    /// An outline or a region has a stepped edge, or corners at which u is singular. So has a screen, at its ends; and
    /// the error of a radius depends on where the well falls in its cell.
    fn order(&self) -> f64 {
        let is_smooth = |well: &Borehole| well.radius.is_none() && well.along().is_none();
        if self.problem.has_whole_faces() && self.problem.wells.iter().all(is_smooth) { 2.0 } else { 1.0 }
    }

    /// A rough coefficient varies within the cells of every grid, and that part of it conducts too.
    fn bias_order(&self) -> f64 {
        self.problem.conducting_fields().map(Field::order).fold(self.order(), f64::min)
    }

    fn forecast(&self, term: &Term) -> Cost {
        let mut known = self.forecasts.lock().expect("a forecast does not panic");
        *known.entry(term.resolutions().to_vec()).or_insert_with(|| {
            let budget = self.layout(term).and_then(|(grids, lanes)| Budget::forecast(self.problem, &grids, lanes));
            budget.map_or(Cost::new(OUT_OF_REACH).memory(OUT_OF_REACH, OUT_OF_REACH), |budget| budget.cost)
        })
    }

    fn prepare(&self, term: &Term) -> Result<(TermPlan, Cost), ModelError> {
        let plan = self.plan(term)?;
        let cost = plan.budget.cost;
        Ok((plan, cost))
    }

    fn workspace(&self, plan: &TermPlan) -> TermWorkspace {
        plan.workspace()
    }

    fn sample(&self, plan: &TermPlan, workspace: &mut TermWorkspace, pack: &mut Pack<'_>) -> Result<(), Failure> {
        plan.sample(workspace, pack)
    }
}
