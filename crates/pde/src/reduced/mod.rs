//! A hierarchy whose coarse levels are reduced bases of one grid. See `docs/reduced-bases.md`.

mod expansion;
mod full;
mod glimpse;
mod groundwork;
mod meter;
mod moments;
mod offline;
mod operator;
mod outlook;
mod quadrature;
mod sampling;
mod surrogate;
mod survey;
mod training;

use std::sync::atomic::AtomicBool;
use std::time::Instant;

use rungs_estimator::{Error, Estimate, HierarchyKind, Level, Model, Settings, Term};

pub use self::offline::{Advice, Offline};
pub use self::sampling::{ReducedPlan, ReducedWorkspace};

use self::full::{Full, Ground};
use self::groundwork::is_greedy;
use self::meter::{Halt, Meter};
use self::outlook::{Aim, Guess, Outlook};
use self::training::Trained;
use crate::error::{ErrorKind, Site};
use crate::hierarchy::Hierarchy;
use crate::problem::Problem;
use crate::statistics::Statistics;

/// The share of a time budget that the offline phase may take.
const TIME_SHARE: f64 = 0.5;
/// A basis is set aside if it saves less than this factor over plain Monte Carlo, and grids save [`MUCH_WORK`] more.
const LEAST_GAIN: f64 = 10.0;
/// Some seconds' work.
const MUCH_WORK: f64 = 5e9;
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
        let mut hierarchy = Self { grids, trained: None, offline: Offline::default() };
        let advice = match hierarchy.build(settings, options, &mut meter) {
            Ok(advice) => advice,
            Err(Halt::Failed(error)) => return Err(*error),
            Err(halt) => Advice::of(&halt, false),
        };
        let (work, solves, seconds) = (meter.work, meter.solves, meter.start.elapsed().as_secs_f64());
        hierarchy.offline = Offline { work, solves, seconds, advice, ..hierarchy.offline };
        Ok(hierarchy)
    }

    fn build(&mut self, settings: &Settings, options: BasisOptions, meter: &mut Meter) -> Result<Option<Advice>, Halt> {
        let problem = self.grids.problem;
        if !problem.is_random() {
            return Ok(Some(Advice::Needless));
        }
        if !problem.field_outputs().is_empty() {
            return Ok(Some(Advice::FieldOutput));
        }
        let mut aim = Aim::new(settings, &self.grids.outputs());
        let mut brief = settings.clone();
        brief.max_seconds = settings.max_seconds.map(|seconds| TIME_SHARE * seconds);
        let outlook =
            Outlook::new(self.grids, &brief, &aim, options.interrupt).map_err(|error| Halt::Failed(error.into()))?;
        meter.spend(outlook.as_ref().map_or(0.0, |outlook| outlook.work))?;
        let outlook = outlook.ok_or(Halt::Memory)?;
        let scalars = crate::cost::SCALAR * problem.scalars.len() as f64;
        let guess = if is_greedy(problem) {
            Guess { sample_work: 100.0 + 1.2 * scalars, error: 0.0, solves: 120.0, overhead: 3e7 }
        } else {
            Guess { sample_work: 2000.0 + scalars, error: 0.03, solves: 500.0, overhead: 5e8 }
        };
        let ((index, promise), grid_work) = (outlook.best_grid(&guess), outlook.grid_work());
        (self.offline.expected_work, self.offline.grid_work) = (Some(promise), Some(grid_work));
        if options.only_if_cheaper && MARGIN * promise > grid_work {
            return Ok(None);
        }

        let (resolution, (beyond, least)) = (&outlook.grids[index], outlook.above(index));
        (aim.full_work, aim.beyond) = (outlook.full_work(index), beyond);
        self.offline.grid = Some(resolution.clone());
        meter.reserve(20 * crate::problem::count(resolution.counts()) as usize)?;
        if options.only_if_cheaper {
            meter.most_work = grid_work / 2.0;
        }
        let fitted = self.grids.grid(resolution.counts());
        let ground = Ground::new(problem, fitted.grid.clone(), settings.seed);
        let trained =
            training::train(&mut Full::new(&ground, fitted, meter)?, &aim, options.max_size.unwrap_or(usize::MAX))?;
        let Some(trained) = trained else { return Ok(Some(Advice::Needless)) };

        let (online, plain) = (trained.design.work[0] + least, trained.design.plain_samples * aim.full_work);
        let hopeless =
            LEAST_GAIN * trained.design.work[0] > plain + beyond * beyond && online > 3.0 * grid_work + MUCH_WORK;
        let used = !hopeless && (!options.only_if_cheaper || online < grid_work);
        let ratio = (meter.work + online) / grid_work;
        let short = trained.cut_short.as_ref().and_then(|halt| Advice::of(halt, true));
        let costlier =
            (hopeless || ratio > MARGIN).then_some(Advice::DoesNotPay { ratio, rough: !is_greedy(problem), used });
        self.offline.describe(&trained, meter.work + online);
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
            left.max_memory = settings.max_memory.map(|bytes| bytes.saturating_sub(self.offline.bytes as u64));
        }
        left
    }

    /// Adds the offline work and time to those of the run.
    pub fn charge(&self, mut estimate: Estimate) -> Estimate {
        estimate.work += self.offline.work;
        estimate.seconds += self.offline.seconds;
        if self.has_basis() {
            estimate.hierarchy = Some(HierarchyKind::ReducedBasis);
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

/// The grids on which a sample of a term can be computed again.
pub(crate) fn whole_term(problem: &Problem, term: &Term) -> Result<Term, crate::Error> {
    // Snapshots, which go by a basis of size 0, are drawn on the whole grid.
    let glimpsed = term.fine().basis().is_some_and(|size| size > 0 || term.coarse().is_some());
    if glimpsed && !is_greedy(problem) {
        return Err(crate::Error::new(Site::Cells, ErrorKind::NoWholeField));
    }
    Ok(if term.is_reduced() { Term::single(term.fine().whole()) } else { term.clone() })
}
