//! Where to put a basis, and whether it will pay: judged from a few samples on the coarsest grids, before any is built.

use std::sync::atomic::AtomicBool;

use rungs_basis::Level;
use rungs_estimator::{Check, Error, Estimator, Method, Model, Prior, Resolution, Settings, Term};

use super::aim::{Aim, Demand};
use super::groundwork::is_greedy;
use crate::cost::SCALAR;
use crate::hierarchy::Hierarchy;
use crate::problem::count;

/// The samples on each grid of the pilot, and the most work on any but its first two.
const PILOT: (u64, f64) = (32, 4e6);
/// The grids of a first glance, and the factor by which its forecast may fall short.
pub(super) const GLANCE_GRIDS: usize = 2;
const GLANCE_ERROR: f64 = 2.0;
/// The fewest samples on a grid.
const LEAST_SAMPLES: f64 = 8.0;
/// The fall in mesh size that it takes to bound the bias.
const BIAS_SPAN: f64 = 2.56;
/// What a basis is taken to be like before it is built, with a field and without: the work of a reduced sample beside
/// its scalars; the offline work in full solves; and the offline work that does not depend on the grid.
const TYPICAL: [[f64; 3]; 2] = [[700.0, 550.0, 6e7], [90.0, 80.0, 1.5e7]];
/// A reduced model of a field is taken to err like a grid of this many cells: by so many times its next correction.
const GLIMPSE: (f64, f64) = (48.0, 3.0);

/// The ladder of grids, and a few samples on its first rungs.
pub(super) struct Pilot<'a> {
    model: &'a Hierarchy<'a>,
    pub grids: Vec<Resolution>,
    check: Check,
    exact: bool,
}

/// The measured and extrapolated worth of each grid, for one aim.
pub(super) struct Outlook<'a> {
    pilot: &'a Pilot<'a>,
    aim: &'a Aim,
    /// The variance of the outputs.
    whole: f64,
    /// For each grid that may be needed: the work of a solve, and the correction from the grid before.
    levels: Vec<(f64, Level)>,
    /// The grid that the bias, or `finest`, calls for.
    top: usize,
}

/// A run with a basis, as it is foreseen.
pub(super) struct Prospect {
    pub grid: usize,
    /// One for all the reduced levels, the full solve, and the grids above it.
    pub levels: Vec<Demand>,
    pub offline_work: f64,
    /// With the offline work.
    pub work: f64,
}

impl<'a> Pilot<'a> {
    /// On at most so many grids. `None` if it was stopped.
    pub fn new(
        model: &'a Hierarchy,
        settings: &Settings,
        most_grids: usize,
        interrupt: Option<&AtomicBool>,
    ) -> Result<Option<Self>, Error> {
        let grids = model.ladder(&settings.span()).map_err(Error::in_ladder)?;
        let is_cheap =
            |grid: &&Resolution| PILOT.0 as f64 * model.forecast(&Term::single((*grid).clone())).work <= PILOT.1;
        let levels = grids.iter().take(most_grids).take_while(is_cheap).count().max(2).min(grids.len());
        let mut plain = settings.for_means(&model.outputs());
        (plain.method, plain.hierarchy) = (Method::Mlmc, None);
        let estimator = Estimator::new(model, plain);
        let estimator = if let Some(flag) = interrupt { estimator.interrupt(flag) } else { estimator };
        let check = estimator.check(levels, PILOT.0)?;
        Ok(check.stop.is_none().then_some(Self { model, grids, check, exact: settings.finest.is_some() }))
    }

    pub fn work(&self) -> f64 {
        self.check.work
    }

    fn mesh_size(&self, grid: usize) -> f64 {
        self.model.mesh_size(&self.grids[grid])
    }

    /// The first grid that bounds the bias of a ladder that starts at `grid`, or the last there is.
    fn bounding(&self, grid: usize) -> usize {
        let far = |other: &usize| BIAS_SPAN * self.mesh_size(*other) <= self.mesh_size(grid);
        (grid + 2..self.grids.len()).find(far).unwrap_or(self.grids.len() - 1)
    }

    pub fn outlook(&'a self, aim: &'a Aim) -> Outlook<'a> {
        let (seen, order) = (&self.check.levels, self.model.order());
        let (last, outputs) = (seen.len() - 1, &seen[seen.len() - 1].outputs);
        let allowed =
            aim.allowed(outputs.iter().map(|output| (output.fine_mean, output.fine_variance / PILOT.0 as f64)));
        let fall = |grid: usize| self.mesh_size(grid) / self.mesh_size(last);
        let rate = self.check.rates.iter().filter_map(|rates| rates.beta).reduce(f64::min).unwrap_or(order);
        let variance = |grid: usize| {
            let measured = allowed.share(seen[grid.min(last)].outputs.iter().map(|output| output.variance));
            measured * fall(grid.max(last)).powf(rate.clamp(order, 2.0 * order))
        };
        // The square of the bias, beside that of the allowed standard error.
        let step = fall(last.saturating_sub(1)).powf(order) - 1.0;
        let bias = allowed.share(outputs.iter().map(|output| (output.mean / step).powi(2)));
        let enough = |&grid: &usize| !self.exact && bias * fall(grid).powf(2.0 * order) < 0.5;
        let top = (self.bounding(0)..self.grids.len()).find(enough).unwrap_or(self.grids.len() - 1);
        let works: Vec<f64> = self.grids[..=self.bounding(top)]
            .iter()
            .map(|grid| self.model.forecast(&Term::single(grid.clone())).work)
            .collect();
        let level =
            |grid: usize| (works[grid], Level::new(variance(grid), works[grid.saturating_sub(1)..=grid].iter().sum()));
        let whole = allowed.share(outputs.iter().map(|output| output.fine_variance));
        Outlook { pilot: self, aim, whole, levels: (0..works.len()).map(level).collect(), top }
    }
}

impl Outlook<'_> {
    fn corrections(&self, base: usize, top: usize) -> impl Iterator<Item = Demand> {
        self.levels[base + 1..=top].iter().map(|level| (level.1, LEAST_SAMPLES))
    }

    /// The expected work on grids alone. A run that may extrapolate spares the finest of a long ladder, which a basis cannot.
    pub fn grid_work(&self, may_extrapolate: bool) -> f64 {
        let top = self.top - usize::from(may_extrapolate && !self.pilot.exact && self.top > self.pilot.bounding(0) + 1);
        let work = |base: usize| {
            let single = (Level::new(self.whole, self.levels[base].0), LEAST_SAMPLES);
            self.aim.work(&[single].into_iter().chain(self.corrections(base, top)).collect::<Vec<_>>())
        };
        (0..=top).map(work).fold(f64::INFINITY, f64::min)
    }

    /// Whether the run on grids is far less work than the least that any basis takes to build.
    pub fn is_brief(&self) -> bool {
        let [.., overhead] = TYPICAL[usize::from(is_greedy(self.pilot.model.problem))];
        GLANCE_ERROR * self.grid_work(false) < overhead
    }

    /// The run with a basis on the grid where that promises the least work.
    pub fn prospect(&self) -> Prospect {
        let (pilot, problem) = (self.pilot, self.pilot.model.problem);
        let [sample, solves, overhead] = TYPICAL[usize::from(is_greedy(problem))];
        let reduced = (Level::new(self.whole, sample + 1.2 * SCALAR * problem.scalars.len() as f64), LEAST_SAMPLES);
        let alike = (1..self.levels.len()).find(|&grid| count(pilot.grids[grid - 1].counts()) >= GLIMPSE.0);
        let error = alike.filter(|_| !is_greedy(problem)).map_or(0.0, |grid| GLIMPSE.1 * self.levels[grid].1.variance);
        let prospect = |grid: usize| {
            let (solve, top) =
                (self.levels[grid].0, if pilot.exact { grid } else { self.top.max(pilot.bounding(grid)) });
            let full = (Level::new(error, solve + reduced.0.work), Prior::LEAST_SAMPLES as f64);
            let levels: Vec<Demand> = [reduced, full].into_iter().chain(self.corrections(grid, top)).collect();
            let offline_work = solves * solve + overhead;
            Prospect { grid, work: offline_work + self.aim.work(&levels), levels, offline_work }
        };
        let grids = if pilot.exact { self.top } else { 1.min(self.top) }..=self.top;
        grids.map(prospect).min_by(|a, b| a.work.total_cmp(&b.work)).expect("there is a grid")
    }
}
