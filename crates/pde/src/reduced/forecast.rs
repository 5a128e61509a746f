//! Which grid to reduce, and whether a basis will pay, forecast from a pilot on the coarsest grids.

use std::sync::atomic::AtomicBool;

use rungs_estimator::allocation::{VarianceAndWork, forecast_work};
use rungs_estimator::{Check, Error, Estimator, Method, Model, Prior, Resolution, Settings, Term};

use super::full_order::has_random_field;
use super::target::AccuracyTarget;
use crate::inputs::count;
use crate::model::{Hierarchy, SCALAR};
use crate::problem::Problem;

/// The pilot's samples on each grid.
const PILOT_SAMPLES: u64 = 32;
/// The most work of the pilot on any grid but its first two.
const PILOT_WORK: f64 = 4e6;
/// The factor by which a forecast from two grids may fall short.
const TWO_GRID_ERROR: f64 = 2.0;
/// The fewest samples of a level.
const MIN_SAMPLES: f64 = 8.0;
/// The ratio of mesh sizes that it takes to bound the bias.
const BIAS_SPAN: f64 = 2.56;
/// With a random field, a basis is taken to err by three times the correction above a grid of this many cells.
const EQUIVALENT_CELLS: f64 = 48.0;

/// What a basis is assumed to cost before it is built.
pub(super) struct TypicalCosts {
    /// The work of a reduced sample, apart from drawing its scalars.
    sample_work: f64,
    /// The offline work: this many full solves, and an overhead that does not depend on the grid.
    solves: f64,
    overhead: f64,
    /// The full-order vectors that the offline phase holds.
    pub vectors: f64,
}

impl TypicalCosts {
    pub fn of(problem: &Problem) -> Self {
        if has_random_field(problem) {
            Self { sample_work: 700.0, solves: 550.0, overhead: 6e7, vectors: 140.0 }
        } else {
            Self { sample_work: 90.0, solves: 80.0, overhead: 1.5e7, vectors: 60.0 }
        }
    }
}

/// The estimator's convergence check on the coarsest few grids, and the list of all the grids that a run may use.
pub(super) struct Pilot<'a> {
    model: &'a Hierarchy<'a>,
    pub grids: Vec<Resolution>,
    pub check: Check,
    /// Whether the last grid is the truth, so that there is no bias.
    unbiased: bool,
}

/// Each grid's work and correction variance, and the finest grid needed, extrapolated from a [`Pilot`].
pub(super) struct GridForecast<'a> {
    pilot: &'a Pilot<'a>,
    qmc_gain: f64,
    /// The variance of the outputs themselves, as a multiple of what the estimate may have.
    variance: f64,
    /// For each grid, the work of one solve.
    works: Vec<f64>,
    /// For each grid, the correction from the grid before.
    corrections: Vec<VarianceAndWork>,
    /// The finest grid that the bias, or `finest`, calls for.
    top: usize,
}

/// The forecast levels and work of a run with a typical basis.
pub(super) struct BasisForecast {
    /// The grid of the basis, among the pilot's.
    pub grid: usize,
    /// One level for all the reduced ones, the correction to the full solve, and the corrections on finer grids.
    pub levels: Vec<VarianceAndWork>,
    pub offline_work: f64,
    /// The whole run's, offline work included.
    pub work: f64,
}

impl<'a> Pilot<'a> {
    /// Samples at most `most_grids` grids. `None` if a budget or an interrupt stopped it.
    pub fn run(
        model: &'a Hierarchy,
        settings: &Settings,
        most_grids: usize,
        interrupt: Option<&AtomicBool>,
    ) -> Result<Option<Self>, Error> {
        let grids = model.ladder(&settings.span()).map_err(Error::in_ladder)?;
        let is_cheap = |grid: &&Resolution| PILOT_SAMPLES as f64 * solve_work(model, grid) <= PILOT_WORK;
        let levels = grids.iter().take(most_grids).take_while(is_cheap).count().max(2).min(grids.len());
        let mut plain = settings.for_means(&model.outputs());
        (plain.method, plain.hierarchy) = (Method::Mlmc, None);
        let estimator = Estimator::new(model, plain);
        let estimator = if let Some(flag) = interrupt { estimator.interrupt(flag) } else { estimator };
        let check = estimator.check(levels, PILOT_SAMPLES)?;
        Ok(check.stop.is_none().then_some(Self { model, grids, check, unbiased: settings.finest.is_some() }))
    }

    fn mesh_size(&self, grid: usize) -> f64 {
        self.model.mesh_size(&self.grids[grid])
    }

    /// The first grid that can bound the bias of levels that start at `grid`, or the last there is.
    fn bounding(&self, grid: usize) -> usize {
        let far = |other: &usize| BIAS_SPAN * self.mesh_size(*other) <= self.mesh_size(grid);
        (grid + 2..self.grids.len()).find(far).unwrap_or(self.grids.len() - 1)
    }

    /// Loosens a target to what so much work could meet, by the better of grids and a basis, if it is beyond that.
    pub fn loosen(&self, target: &mut AccuracyTarget, affordable: f64) {
        let work = |target: &AccuracyTarget| {
            let forecast = self.forecast(target);
            forecast.work(true).min(forecast.with_basis().work)
        };
        let given = target.std_error;
        for doublings in 0..f64::MANTISSA_DIGITS as i32 {
            target.std_error = given * 2_f64.powi(doublings);
            if work(target) <= affordable {
                return;
            }
        }
        target.std_error = given;
    }

    pub fn forecast(&self, target: &AccuracyTarget) -> GridForecast<'_> {
        let (seen, order) = (&self.check.levels, self.model.order());
        let (last, outputs) = (seen.len() - 1, &seen[seen.len() - 1].outputs);
        let allowed = target.allowed(outputs.iter().map(|it| (it.fine_mean, it.fine_variance / PILOT_SAMPLES as f64)));
        let ratio = |grid: usize| self.mesh_size(grid) / self.mesh_size(last);
        let beta = self.check.rates.iter().filter_map(|rates| rates.beta).reduce(f64::min).unwrap_or(order);
        // The square of the bias, relative to that of the allowed standard error. A run accepts about as much.
        let step = ratio(last.saturating_sub(1)).powf(order) - 1.0;
        let bias = allowed.relative(outputs.iter().map(|output| (output.mean / step).powi(2)));
        let enough = |&grid: &usize| !self.unbiased && bias * ratio(grid).powf(2.0 * order) < 1.0;
        let top = (self.bounding(0)..self.grids.len()).find(enough).unwrap_or(self.grids.len() - 1);
        let works: Vec<_> = self.grids[..=self.bounding(top)].iter().map(|grid| solve_work(self.model, grid)).collect();
        let correction = |grid: usize| {
            let measured = allowed.relative(seen[grid.min(last)].outputs.iter().map(|output| output.variance));
            let variance = measured * ratio(grid.max(last)).powf(beta.clamp(order, 2.0 * order));
            VarianceAndWork::new(variance, works[grid.saturating_sub(1)..=grid].iter().sum(), MIN_SAMPLES)
        };
        let corrections = (0..works.len()).map(correction).collect();
        let variance = allowed.relative(outputs.iter().map(|output| output.fine_variance));
        GridForecast { pilot: self, qmc_gain: target.qmc_gain, variance, works, corrections, top }
    }
}

fn solve_work(model: &Hierarchy, grid: &Resolution) -> f64 {
    model.forecast(&Term::single(grid.clone())).work
}

impl GridForecast<'_> {
    /// The work of a run on grids alone. If it may extrapolate, it spares the finest of many grids; a basis cannot.
    pub fn work(&self, may_extrapolate: bool) -> f64 {
        let spares_one = may_extrapolate && !self.pilot.unbiased && self.top > self.pilot.bounding(0) + 1;
        let top = self.top - usize::from(spares_one);
        let work = |base: usize| {
            let first = VarianceAndWork::new(self.variance, self.works[base], MIN_SAMPLES);
            forecast_work(&[&[first], &self.corrections[base + 1..=top]].concat(), self.qmc_gain)
        };
        (0..=top).map(work).fold(f64::INFINITY, f64::min)
    }

    /// Whether the run on grids is far less work than the least that any basis takes to build.
    pub fn is_short(&self) -> bool {
        TWO_GRID_ERROR * self.work(false) < TypicalCosts::of(self.pilot.model.problem).overhead
    }

    /// The run with a basis on the grid where that promises the least work.
    pub fn with_basis(&self) -> BasisForecast {
        let (pilot, problem) = (self.pilot, self.pilot.model.problem);
        let typical = TypicalCosts::of(problem);
        let sample_work = typical.sample_work + 1.2 * SCALAR * problem.inputs().scalars.len() as f64;
        let reduced = VarianceAndWork::new(self.variance, sample_work, MIN_SAMPLES);
        let alike = (1..self.works.len()).find(|&grid| count(pilot.grids[grid - 1].counts()) >= EQUIVALENT_CELLS);
        let error = alike.filter(|_| has_random_field(problem)).map_or(0.0, |at| 3.0 * self.corrections[at].variance);
        let on_grid = |grid: usize| {
            let top = if pilot.unbiased { grid } else { self.top.max(pilot.bounding(grid)) };
            let to_full = VarianceAndWork::new(error, self.works[grid] + sample_work, Prior::LEAST_SAMPLES as f64);
            let levels = [&[reduced, to_full], &self.corrections[grid + 1..=top]].concat();
            let offline_work = typical.solves * self.works[grid] + typical.overhead;
            BasisForecast { grid, work: offline_work + forecast_work(&levels, self.qmc_gain), levels, offline_work }
        };
        let grids = if pilot.unbiased { self.top } else { 1.min(self.top) }..=self.top;
        grids.map(on_grid).min_by(|a, b| a.work.total_cmp(&b.work)).expect("there is a grid")
    }
}
