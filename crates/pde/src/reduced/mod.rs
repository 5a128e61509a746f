//! A hierarchy whose coarse levels are reduced bases of one grid. See `docs/reduced-bases.md`.

mod aim;
mod expansion;
mod full;
mod glimpse;
mod groundwork;
mod meter;
mod moments;
mod offline;
mod operator;
mod outlook;
mod planning;
mod quadrature;
mod sampling;
mod spread;
mod surrogate;
mod survey;
mod training;

use std::sync::atomic::AtomicBool;
use std::time::Instant;

use rungs_estimator::{Choice, Error, Estimate, HierarchyKind, Level, Method, Settings, Term};

pub use self::offline::{Advice, Offline};
pub use self::sampling::{ReducedPlan, ReducedWorkspace};

use self::aim::Aim;
use self::full::{Full, Ground};
use self::groundwork::is_greedy;
use self::meter::{Halt, Meter};
use self::outlook::{GLANCE_GRIDS, Pilot};
use self::training::Trained;
use crate::error::{ErrorKind, Site};
use crate::hierarchy::Hierarchy;
use crate::problem::{Problem, count};
use crate::statistics::Statistics;

/// The share of a time budget that the offline phase may take.
const TIME_SHARE: f64 = 0.5;
/// A basis that was asked for is set aside if it needs so many times the work of grids, and so much more: twenty seconds'.
const HOPELESS: (f64, f64) = (3.0, 2e10);
/// About how long a unit of work takes.
const SECONDS_OF_WORK: f64 = 1e-9;
/// The full vectors that the offline phase holds for a moment, beside those that it speaks for.
const PASSING_VECTORS: usize = 12;
/// Forecasts that differ by less than this factor do not tell which is the cheaper.
const MARGIN: f64 = 1.5;

/// How to build a [`ReducedHierarchy`]. Start from the default and assign to the fields.
#[derive(Clone, Copy, Default)]
#[non_exhaustive]
pub struct BasisOptions<'a> {
    /// The most functions in the basis. Every distinct shape of the boundary values gets one all the same.
    pub max_size: Option<usize>,
    /// Whether to use a basis only where it is expected to be cheaper than grids, offline work included.
    pub only_if_cheaper: bool,
    /// Ends the offline phase once it is raised.
    pub interrupt: Option<&'a AtomicBool>,
    /// Is told, after each solve, how many there have been, and in how many seconds.
    pub observer: Option<&'a dyn Fn(usize, f64)>,
}

/// A ladder of nested bases of one grid, then that grid, then any finer ones. Without a basis, it is the grids' ladder.
pub struct ReducedHierarchy<'a> {
    grids: &'a Hierarchy<'a>,
    trained: Option<Trained>,
    offline: Offline,
    /// Whether the basis was weighed against the grids, rather than asked for.
    weighed: bool,
}

impl<'a> ReducedHierarchy<'a> {
    /// Runs the offline phase for a run with these `settings`: chooses the grid, the snapshots and the levels.
    pub fn train(grids: &'a Hierarchy<'a>, settings: &Settings, options: BasisOptions) -> Result<Self, Error> {
        let mut meter = Meter {
            work: 0.0,
            solves: 0,
            most_work: f64::INFINITY,
            start: Instant::now(),
            max_seconds: settings.max_seconds.map_or(f64::INFINITY, |seconds| TIME_SHARE * seconds),
            interrupt: options.interrupt,
            observer: options.observer,
            free_bytes: settings.max_memory.map_or(f64::INFINITY, |bytes| bytes as f64),
        };
        let mut hierarchy =
            Self { grids, trained: None, offline: Offline::default(), weighed: options.only_if_cheaper };
        let advice = match hierarchy.build(settings, options, &mut meter) {
            Ok(advice) => advice,
            Err(Halt::Failed(error)) => return Err(*error),
            Err(halt) => Advice::of(&halt, false),
        };
        // Where no basis was asked for, doing without one is no news.
        let advice = advice.filter(|_| !options.only_if_cheaper);
        let (work, solves, seconds) = (meter.work, meter.solves, meter.start.elapsed().as_secs_f64());
        hierarchy.offline = Offline { work, solves, seconds, advice, ..hierarchy.offline };
        Ok(hierarchy)
    }

    fn build(&mut self, settings: &Settings, options: BasisOptions, meter: &mut Meter) -> Result<Option<Advice>, Halt> {
        let problem = self.grids.problem;
        if !problem.is_random() {
            return Ok(Some(Advice::Needless));
        }
        if let Some(part) = obstacle(problem) {
            return Ok(Some(Advice::Unsuited(part)));
        }
        let (aim, mut brief) = (Aim::new(problem, settings), settings.clone());
        brief.max_seconds = settings.max_seconds.map(|seconds| TIME_SHARE * seconds);
        // The pilot itself would be most of a short run's time.
        if options.only_if_cheaper
            && let Ok(Some(glance)) = Pilot::new(self.grids, &brief, GLANCE_GRIDS, options.interrupt)
        {
            meter.spend(glance.work())?;
            if glance.outlook(&aim).is_brief() {
                return Ok(None);
            }
        }
        let pilot = match Pilot::new(self.grids, &brief, usize::MAX, options.interrupt) {
            Err(Error::Memory { .. }) => None,
            // The run on grids meets such a fault itself, if it matters there.
            Err(_) if options.only_if_cheaper => return Ok(None),
            pilot => pilot.map_err(|error| Halt::Failed(error.into()))?,
        };
        meter.spend(pilot.as_ref().map_or(0.0, Pilot::work))?;
        let pilot = pilot.ok_or(Halt::Memory)?;
        let outlook = pilot.outlook(&aim);
        let (prospect, grid_work) = (outlook.prospect(), outlook.grid_work(options.only_if_cheaper));
        (self.offline.expected_work, self.offline.grid_work) = (Some(prospect.work), Some(grid_work));
        if options.only_if_cheaper {
            // An offline phase that is cut short would leave the run with less time and nothing to show for it.
            if MARGIN * prospect.work > grid_work || 2.0 * SECONDS_OF_WORK * prospect.offline_work > meter.max_seconds {
                return Ok(None);
            }
            meter.most_work = grid_work / 2.0;
        }

        // No basis comes of less than about a third of the usual work, and one solve cannot be cut short.
        if SECONDS_OF_WORK * prospect.offline_work > 3.0 * meter.max_seconds {
            return Err(Halt::Time);
        }

        let resolution = &pilot.grids[prospect.grid];
        self.offline.grid = Some(resolution.clone());
        meter.reserve(PASSING_VECTORS.saturating_mul(count(resolution.counts()) as usize))?;
        let (fitted, most) = (self.grids.grid(resolution.counts()), options.max_size.unwrap_or(usize::MAX));
        let ground = Ground::new(problem, fitted.grid.clone(), settings.seed);
        let trained = training::train(&mut Full::new(&ground, fitted, meter)?, &aim, &prospect.levels[1..], most)?;
        let Some(trained) = trained else { return Ok(Some(Advice::Needless)) };

        // A limit on the size says that a poor basis is wanted.
        let work = trained.design.work;
        let hopeless = work > HOPELESS.0 * grid_work + HOPELESS.1 && options.max_size.is_none();
        let used = !hopeless && (!options.only_if_cheaper || work < grid_work);
        let (ratio, rough) = ((meter.work + work) / grid_work, !is_greedy(problem));
        let short = trained.cut_short.as_ref().and_then(|halt| Advice::of(halt, used));
        let costlier = (ratio > MARGIN).then_some(Advice::DoesNotPay { ratio, rough, used });
        self.offline.describe(&trained, meter.work + work);
        self.trained = used.then_some(trained);
        Ok(short.or(costlier))
    }

    /// What the offline phase did.
    pub fn offline(&self) -> &Offline {
        &self.offline
    }

    /// Whether the ladder starts with reduced bases.
    pub fn has_basis(&self) -> bool {
        self.trained.is_some()
    }

    /// The settings of the run that follows: what the offline phase has left of the budgets.
    pub fn remaining(&self, settings: &Settings) -> Settings {
        let mut left = settings.clone();
        left.max_seconds = settings.max_seconds.map(|seconds| (seconds - self.offline.seconds).max(f64::MIN_POSITIVE));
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
        estimate.seconds += self.offline.seconds;
        estimate.warn(self.offline.advice.iter().map(Advice::to_string));
        if self.has_basis() {
            estimate.hierarchy = Some(HierarchyKind::ReducedBasis);
            let Offline { expected_work, grid_work, .. } = self.offline;
            estimate.choice = expected_work.zip(grid_work).filter(|_| self.weighed).map(|(own, grids)| {
                let totals = [(HierarchyKind::ReducedBasis, own), (HierarchyKind::Geometric, grids)];
                Choice::among(estimate.method, &totals)
            });
        }
        estimate
    }

    /// The mean and the standard deviation of u from the levels of a run; `None` if one has no sample.
    pub fn statistics(&self, levels: &[Level]) -> Option<Statistics> {
        let reduced = levels.iter().take_while(|level| level.term.is_reduced()).count();
        let Some(trained) = self.trained.as_ref().filter(|_| reduced > 0) else { return self.grids.statistics(levels) };
        self.grids.statistics(&[&[moments::fold(trained, &levels[..reduced])?], &levels[reduced..]].concat())
    }
}

/// A part of the problem that a basis cannot take: only the stiffness, the source and whole faces are projected.
fn obstacle(problem: &Problem) -> Option<&'static str> {
    let is_layered = problem.spacing.iter().any(|spacing| spacing.count() > 1);
    let parts = [
        (problem.active.is_some(), "inactive cells"),
        (!problem.regions.is_empty(), "regions"),
        (!problem.wells.is_empty(), "wells"),
        (problem.reaction.is_some(), "a reaction"),
        (!problem.exchanges.is_empty(), "a transfer on a face"),
        (is_layered && !is_greedy(problem), "a random field on layers of unequal thickness"),
    ];
    parts.into_iter().find_map(|(is_there, part)| is_there.then_some(part))
}

/// The grids on which a sample of a term can be computed again.
pub(crate) fn whole_term(problem: &Problem, term: &Term) -> Result<Term, crate::Error> {
    // Snapshots, which go by a basis of size 0, are drawn on the whole grid.
    let glimpsed = term.fine().basis().is_some_and(|size| size > 0 || term.coarse().is_some());
    if glimpsed && !is_greedy(problem) {
        return Err(crate::Error::new(Site::Cells, ErrorKind::NoWholeField));
    }
    Ok(if term.is_reduced() { Term::single(term.fine().whole()) } else { term.clone() })
}
