//! A hierarchy whose coarse levels are reduced bases of one grid.
//!
//! A pilot on the coarsest grids gives a `forecast` of where a basis pays. The `offline` model is set up from `affine`
//! expansions of the inputs, `training` adds snapshots to it, and `levels` chooses the basis sizes with the estimator's
//! moments and allocation. In the run, `sampling` hands the estimator the outputs of the `online` model.

mod affine;
mod budget;
mod forecast;
mod full_order;
mod levels;
mod offline;
mod online;
mod operator;
mod planning;
mod quadrature;
mod report;
mod sampling;
mod solution_moments;
mod sparse;
mod stored;
mod target;
mod training;

pub use self::report::OfflineReport;
pub use self::sampling::{ReducedPlan, ReducedWorkspace};

use std::sync::atomic::AtomicBool;
use std::time::Instant;

use rungs_estimator::{Choice, Error, Estimate, HierarchyKind, Level, Method, Settings};

use self::budget::{OfflineBudget, OfflineStop};
use self::forecast::Pilot;
use self::full_order::{FullOrderSolver, OfflineSetup, has_random_field};
use self::report::{budget_advice, cost_advice};
use self::target::AccuracyTarget;
use self::training::TrainedBasis;
use crate::inputs::count;
use crate::model::{Hierarchy, Map, Statistics};
use crate::outputs::MapKind;
use crate::problem::Problem;

/// The share of a time budget that the offline phase may take.
const TIME_SHARE: f64 = 0.5;
/// A basis that was asked for is dropped if it needs over three times the work of grids, plus twenty seconds.
const HOPELESS: (f64, f64) = (3.0, 2e10);
/// About how long a unit of work takes.
const SECONDS_PER_WORK: f64 = 1e-9;
/// The temporary full-order vectors of the offline phase, beyond those that it reserves one by one.
const TEMPORARY_VECTORS: usize = 12;
/// Forecasts that differ by less than this factor are too close to call.
const MARGIN: f64 = 1.5;
const NEEDLESS: &str = "u is the same in every sample, so the run used grids and no reduced basis";

/// How to build a [`ReducedHierarchy`].
#[derive(Clone, Copy, Default)]
pub struct BasisOptions<'a> {
    /// The most functions in the basis. Every distinct shape of the boundary values gets one all the same.
    pub max_size: Option<usize>,
    /// Whether to use a basis only where it is expected to be cheaper than grids, offline work included.
    pub only_if_cheaper: bool,
    /// Whether an earlier basis is built again, so that the clock must not end the phase.
    pub is_rebuilt: bool,
    /// Ends the offline phase once it is raised.
    pub interrupt: Option<&'a AtomicBool>,
    /// Is called after each full solve, with the number of solves and the seconds so far.
    pub observer: Option<&'a dyn Fn(usize, f64)>,
}

/// The model whose levels are nested bases of one grid, then that grid, then any finer ones; or, with no basis, grids.
pub struct ReducedHierarchy<'a> {
    grids: &'a Hierarchy<'a>,
    trained: Option<TrainedBasis>,
    offline: OfflineReport,
    /// Whether the basis was chosen over grids for its cost, rather than asked for.
    compared: bool,
    /// The time that this process took to build or to load it.
    seconds: f64,
}

impl<'a> ReducedHierarchy<'a> {
    /// Runs the offline phase for a run with these `settings`: chooses the grid, the snapshots and the levels.
    pub fn train(grids: &'a Hierarchy<'a>, settings: &Settings, options: BasisOptions) -> Result<Self, Error> {
        let mut budget = OfflineBudget {
            work: 0.0,
            solves: 0,
            max_work: f64::INFINITY,
            start: Instant::now(),
            max_seconds: settings
                .max_seconds
                .filter(|_| !options.is_rebuilt)
                .map_or(f64::INFINITY, |all| TIME_SHARE * all),
            interrupt: options.interrupt,
            observer: options.observer,
            free_bytes: settings.max_memory.map_or(f64::INFINITY, |bytes| bytes as f64),
        };
        let (offline, compared) = (OfflineReport::default(), options.only_if_cheaper);
        let mut hierarchy = Self { grids, trained: None, offline, compared, seconds: 0.0 };
        let advice = match hierarchy.build(settings, options, &mut budget) {
            Ok(advice) => advice,
            Err(OfflineStop::Failed(error)) => return Err(*error),
            Err(stop) => budget_advice(&stop, false),
        };
        // Where no basis was asked for, doing without one needs no warning.
        let advice = advice.filter(|_| !options.only_if_cheaper);
        let (work, solves, seconds) = (budget.work, budget.solves, budget.start.elapsed().as_secs_f64());
        hierarchy.offline = OfflineReport { work, solves, seconds, advice, ..hierarchy.offline };
        Ok(Self { seconds, ..hierarchy })
    }

    /// Trains a basis if one suits the problem. Returns the advice for the report, if there is any.
    fn build(
        &mut self,
        settings: &Settings,
        options: BasisOptions,
        budget: &mut OfflineBudget,
    ) -> Result<Option<String>, OfflineStop> {
        let problem = self.grids.problem;
        if !problem.is_random() {
            return Ok(Some(NEEDLESS.to_owned()));
        }
        if let Some(part) =
            unsupported(problem).or(self.grids.is_tuned().then_some("levels that are tuned to the median"))
        {
            return Ok(Some(format!("a reduced basis cannot take {part}, so the run used grids alone")));
        }
        let (mut target, mut limited) = (AccuracyTarget::new(problem, &settings.for_run()), settings.for_run());
        limited.max_seconds = Some(budget.max_seconds).filter(|seconds| seconds.is_finite());
        let affordable = settings.max_seconds.map_or(f64::INFINITY, |seconds| seconds / SECONDS_PER_WORK);
        // A whole pilot would be most of a short run's time, so two grids are tried first.
        if options.only_if_cheaper
            && let Ok(Some(short_pilot)) = Pilot::run(self.grids, &limited, 2, options.interrupt)
        {
            budget.spend(short_pilot.check.work)?;
            if short_pilot.forecast(&target).is_short() {
                return Ok(None);
            }
        }
        let pilot = match Pilot::run(self.grids, &limited, usize::MAX, options.interrupt) {
            Err(Error::Memory { .. }) => None,
            // The run on grids reports such an error itself, if it arises there.
            Err(_) if options.only_if_cheaper => return Ok(None),
            pilot => pilot.map_err(|error| OfflineStop::Failed(error.into()))?,
        };
        budget.spend(pilot.as_ref().map_or(0.0, |pilot| pilot.check.work))?;
        let pilot = pilot.ok_or(OfflineStop::Memory)?;
        pilot.loosen(&mut target, affordable);
        let forecast = pilot.forecast(&target);
        let (typical, grid_work) = (forecast.with_basis(), forecast.work(options.only_if_cheaper));
        (self.offline.expected_work, self.offline.grid_work) = (Some(typical.work), Some(grid_work));
        if options.only_if_cheaper {
            // An offline phase that is cut short would leave the run with less time and nothing to show for it.
            if MARGIN * typical.work > grid_work || 2.0 * typical.offline_work > TIME_SHARE * affordable {
                return Ok(None);
            }
            budget.max_work = grid_work / 2.0;
        }

        // No basis takes less than about a third of the typical work, and one solve cannot be cut short.
        if typical.offline_work > 3.0 * TIME_SHARE * affordable {
            return Err(OfflineStop::Time);
        }

        let (resolution, above) = (&pilot.grids[typical.grid], &typical.levels[1..]);
        self.offline.grid = Some(resolution.clone());
        budget.reserve(TEMPORARY_VECTORS.saturating_mul(count(resolution.counts()) as usize))?;
        let (fitted, most) = (self.grids.grid(resolution.counts()), options.max_size.unwrap_or(usize::MAX));
        let setup = OfflineSetup::new(problem, fitted.grid.clone(), settings.seed);
        let trained = training::train(&mut FullOrderSolver::new(&setup, fitted, budget)?, &target, above, most)?;
        let Some(trained) = trained else { return Ok(Some(NEEDLESS.to_owned())) };

        // A limit on the size says that a poor basis is wanted.
        let work = trained.levels.work;
        let hopeless = work > HOPELESS.0 * grid_work + HOPELESS.1 && options.max_size.is_none();
        let used = !hopeless && (!options.only_if_cheaper || work < grid_work);
        let ratio = (budget.work + work) / grid_work;
        let short = trained.cut_short.as_ref().and_then(|stop| budget_advice(stop, used));
        let costlier = (ratio > MARGIN).then(|| cost_advice(ratio, has_random_field(problem), used));
        let (TrainedBasis { projection, levels, snapshots, .. }, report) = (&trained, &mut self.offline);
        (report.snapshots, report.size, report.sizes) = (*snapshots, levels.basis.system.size(), levels.sizes.clone());
        (report.hyper_reduced, report.expected_work) = (!levels.online.is_exact(), Some(budget.work + work));
        report.bytes = projection.bytes() + levels.basis.system.bytes();
        self.trained = used.then_some(trained);
        Ok(short.or(costlier))
    }

    /// What the offline phase did.
    pub fn offline(&self) -> &OfflineReport {
        &self.offline
    }

    /// Whether the first levels are reduced bases.
    pub fn has_basis(&self) -> bool {
        self.trained.is_some()
    }

    /// The settings of the run that follows: what the offline phase has left of the budgets.
    pub fn remaining(&self, settings: &Settings) -> Settings {
        let mut left = settings.clone();
        left.max_seconds = settings.max_seconds.map(|seconds| (seconds - self.seconds).max(f64::MIN_POSITIVE));
        if self.has_basis() {
            left.hierarchy = Some(HierarchyKind::ReducedBasis);
            // No other method can use a basis, and quasi-random points seldom do worse than independent ones.
            left.method = if left.method == Method::Auto { Method::Mlqmc } else { left.method };
            left.max_memory = settings.max_memory.map(|bytes| bytes.saturating_sub(self.offline.bytes as u64));
        }
        left
    }

    /// Adds the offline work, time and advice to the run's.
    pub fn charge(&self, mut estimate: Estimate) -> Estimate {
        estimate.work += self.offline.work;
        estimate.seconds += self.seconds;
        estimate.warn(self.offline.advice.clone());
        if self.has_basis() {
            estimate.hierarchy = Some(HierarchyKind::ReducedBasis);
            let OfflineReport { expected_work, grid_work, .. } = self.offline;
            estimate.choice = expected_work.zip(grid_work).filter(|_| self.compared).map(|(own, grids)| {
                let totals = [(HierarchyKind::ReducedBasis, own), (HierarchyKind::Geometric, grids)];
                Choice::among(estimate.method, &totals)
            });
        }
        estimate
    }

    /// As [`Hierarchy::statistics`].
    pub fn statistics(&self, levels: &[Level], maps: Option<&[&Map]>) -> Option<Statistics> {
        let reduced = levels.iter().take_while(|level| level.term.is_reduced()).count();
        let Some(trained) = self.trained.as_ref().filter(|_| reduced > 0) else {
            return self.grids.statistics(levels, maps);
        };
        let to_map = self.grids.to_map(levels[0].term.fine().counts());
        let (projection, basis) = (&trained.projection, &trained.levels.basis.functions);
        let base = solution_moments::on_grid(projection, basis, &levels[..reduced], to_map.as_ref())?;
        self.grids.statistics(&[&[base], &levels[reduced..]].concat(), maps)
    }

    /// The mean of `output`, if it is a map and every level has a sample.
    pub fn mean_map(&self, levels: &[Level], output: usize) -> Option<Map> {
        self.grids.problem.map_space(output)?;
        let mut levels = levels.to_vec();
        for level in levels.iter_mut().filter(|level| level.term.is_reduced()) {
            let mean = level.vectors.get(output).filter(|mean| !mean.is_empty())?;
            let (term, mean) = self.on_grids((&level.term, mean));
            (level.term, level.vectors[output]) = (term, mean.into_owned());
        }
        self.grids.mean_map(&levels, output, output)
    }
}

/// What a basis cannot represent in this problem: only the stiffness, the source and whole faces are projected.
fn unsupported(problem: &Problem) -> Option<&'static str> {
    let is_layered = problem.domain().spacing.iter().any(|spacing| spacing.count() > 1);
    let parts = [
        (problem.is_measured(), "measurements"),
        (problem.equation.is_nonlinear(), "a nonlinear equation"),
        (problem.is_transient(), "a transient equation"),
        (!problem.domain().metric.is_flat(), "an axisymmetric domain, or layers between surfaces"),
        (!problem.equation.contacts.is_empty(), "contacts"),
        (
            problem.outputs.iter().any(|(_, output)| !output.suits_basis(problem.inputs())),
            "an extreme, a gradient, a particle, or a formula at a point",
        ),
        (problem.scheme.is_network(), "finite volumes"),
        (problem.has_map(&[MapKind::Formula, MapKind::Flow]), "a map of anything but u"),
        (problem.equation.active.is_some(), "inactive cells"),
        (!problem.equation.regions.is_empty(), "regions"),
        (!problem.equation.wells.is_empty(), "wells"),
        (problem.equation.reaction.is_some(), "a reaction"),
        (!problem.equation.exchanges.is_empty(), "a transfer on a face"),
        (is_layered && has_random_field(problem), "a random field on layers of unequal thickness"),
    ];
    parts.into_iter().find_map(|(is_there, part)| is_there.then_some(part))
}
