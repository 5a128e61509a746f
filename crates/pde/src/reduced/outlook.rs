//! What the run needs, and what grids alone would take to give it: judged from a few samples on the coarsest ones.

use rungs_basis::Level;
use rungs_estimator::{Criterion, Error, Estimator, Model, Prior, Resolution, Settings, Span, Term, Tolerance};
use std::sync::atomic::AtomicBool;

use crate::hierarchy::Hierarchy;

/// The samples on each grid of the pilot, and its work unless three grids take more.
const PILOT: (u64, f64) = (32, 2e7);
/// The tolerance that a basis is built for if no output has one, as in a convergence check.
const DEFAULT_TOLERANCE: Tolerance = Tolerance::Relative(1e-3);
/// The share of the tolerance that is left for statistical error where there is a bias.
const STATISTICAL_SHARE: f64 = 0.75;
/// The fewest samples on a grid.
const LEAST_SAMPLES: f64 = 8.0;

/// The first moments of a number.
#[derive(Clone, Copy, Debug)]
pub(super) struct Spread {
    pub mean: f64,
    pub variance: f64,
    kurtosis: f64,
}

impl Spread {
    pub fn of(values: &[f64]) -> Self {
        let count = values.len().max(2) as f64;
        let mean =
            values.first().map_or(0.0, |first| first + values.iter().map(|value| value - first).sum::<f64>() / count);
        let variance = values.iter().map(|value| (value - mean).powi(2)).sum::<f64>() / (count - 1.0);
        let fourth = values.iter().map(|value| ((value - mean).powi(2) / variance).powi(2)).sum::<f64>() / count;
        Self { mean, variance, kurtosis: fourth.max(3.0) }
    }

    /// The spread of the sum with an independent number.
    pub fn plus(self, other: Self) -> Self {
        let variance = self.variance + other.variance;
        let excess = |part: Self| (part.kurtosis - 3.0) * (part.variance / variance).powi(2);
        Self { mean: self.mean + other.mean, variance, kurtosis: 3.0 + (excess(self) + excess(other)).max(0.0) }
    }

    pub fn prior(self, samples: u64) -> Prior {
        Prior::new(self.variance, self.kurtosis, samples)
    }
}

/// What a basis is built for.
#[derive(Clone)]
pub(super) struct Aim {
    tolerances: Vec<Tolerance>,
    /// The standard error that a tolerance of 1 allows.
    room: f64,
    /// The work of a full solve.
    pub full_work: f64,
    /// The effort of the levels above the basis's grid.
    pub beyond: f64,
}

/// The standard error that each output may have.
pub(super) struct Allowed(Vec<f64>);

impl Aim {
    pub fn new(settings: &Settings, outputs: &[String]) -> Self {
        let factor = match settings.criterion {
            // Within a tenth of the normal quantile, from 90% up.
            Criterion::Confidence(confidence) => 0.8 * (-2.0 * (-confidence).ln_1p()).sqrt(),
            _ => 1.0,
        };
        let share = settings.split.unwrap_or(if settings.finest.is_some() { 1.0 } else { STATISTICAL_SHARE });
        let tolerances = settings.tolerances(outputs).unwrap_or_else(|_| vec![DEFAULT_TOLERANCE; outputs.len()]);
        Self { tolerances, room: share / factor, full_work: 0.0, beyond: 0.0 }
    }

    /// `estimates` are each output's mean, and the variance of that. A mean lost in its noise counts as that noise.
    pub fn allowed(&self, estimates: impl Iterator<Item = (f64, f64)>) -> Allowed {
        let allowed = self.tolerances.iter().zip(estimates).map(|(tolerance, (mean, variance))| match *tolerance {
            Tolerance::Absolute(size) => self.room * size,
            Tolerance::Relative(share) => self.room * share * mean.abs().max(2.0 * variance.sqrt()),
            _ => f64::INFINITY,
        });
        Allowed(allowed.collect())
    }
}

impl Allowed {
    /// The largest of the outputs' variances, each as a multiple of what its estimate may have.
    pub fn share(&self, variances: impl Iterator<Item = f64>) -> f64 {
        self.0.iter().zip(variances).map(|(allowed, variance)| (variance.sqrt() / allowed).powi(2)).fold(0.0, f64::max)
    }
}

/// The ladder of grids, with the measured and extrapolated worth of each.
pub(super) struct Outlook {
    pub grids: Vec<Resolution>,
    singles: Vec<Level>,
    /// The first is the same as the first single.
    corrections: Vec<Level>,
    /// The grid that the bias, or `finest`, calls for.
    top: usize,
    exact: bool,
    /// The pilot's own work.
    pub work: f64,
}

impl Outlook {
    /// `None` if the pilot was stopped.
    pub fn new(
        model: &Hierarchy,
        settings: &Settings,
        aim: &Aim,
        interrupt: Option<&AtomicBool>,
    ) -> Result<Option<Self>, Error> {
        let span = Span::new(settings.ratio, settings.coarsest.clone(), settings.finest.clone());
        let grids = model.ladder(&span).map_err(|source| Error::Ladder { source })?;
        let single = |grid: usize| model.forecast(&Term::single(grids[grid].clone())).work;
        let pair = |grid: usize| single(grid) + grid.checked_sub(1).map_or(0.0, single);
        let cheap = (0..grids.len()).take_while(|&grid| PILOT.0 as f64 * pair(grid) <= PILOT.1).count();
        let estimator = Estimator::new(model, settings.clone());
        let estimator = if let Some(flag) = interrupt { estimator.interrupt(flag) } else { estimator };
        let pilot = estimator.check(cheap.max(3).min(grids.len()), PILOT.0)?;
        let Some(last) = pilot.levels.last().filter(|_| pilot.stop.is_none()) else { return Ok(None) };

        let allowed =
            aim.allowed(last.outputs.iter().map(|output| (output.fine_mean, output.fine_variance / PILOT.0 as f64)));
        let whole = allowed.share(last.outputs.iter().map(|output| output.fine_variance));
        let seen: Vec<f64> = pilot
            .levels
            .iter()
            .map(|level| allowed.share(level.outputs.iter().map(|output| output.variance)))
            .collect();
        let fall = |grid: usize| model.mesh_size(&grids[grid]) / last.mesh_size;
        let rate = pilot.rates.iter().filter_map(|rates| rates.beta).reduce(f64::min).unwrap_or(2.0).clamp(2.0, 4.0);
        let variance =
            |grid: usize| seen.get(grid).copied().unwrap_or_else(|| seen[seen.len() - 1] * fall(grid).powf(rate));
        // The square of the bias, beside that of the allowed standard error, if it falls as the model's order says.
        let step = grids.get(seen.len().saturating_sub(2)).map_or(2.0, |grid| model.mesh_size(grid) / last.mesh_size);
        let bias =
            allowed.share(last.outputs.iter().map(|output| (output.mean / (step.powf(model.order()) - 1.0)).powi(2)));
        let enough = |grid: usize| bias * fall(grid).powf(2.0 * model.order()) < 0.5;
        let exact = settings.finest.is_some();
        let top = (2..grids.len()).find(|&grid| !exact && enough(grid)).unwrap_or(grids.len() - 1);
        let known = grids.len().min(top + 3);
        Ok(Some(Self {
            singles: (0..known).map(|grid| Level::new(whole, single(grid))).collect(),
            corrections: (0..known).map(|grid| Level::new(variance(grid), pair(grid))).collect(),
            grids,
            top,
            exact,
            work: pilot.work,
        }))
    }

    /// The effort of the corrections above a grid, and the work of their fewest samples.
    ///
    /// Two of them are needed to bound the bias.
    pub fn above(&self, grid: usize) -> (f64, f64) {
        let top = if self.exact { self.top } else { self.top.max(grid + 2).min(self.corrections.len() - 1) };
        let levels = &self.corrections[grid + 1..=top];
        (levels.iter().map(|level| level.effort()).sum(), levels.iter().map(|level| LEAST_SAMPLES * level.work).sum())
    }

    /// The expected work of multilevel Monte Carlo on grids alone.
    pub fn grid_work(&self) -> f64 {
        let levels = |base: usize| &self.corrections[base + 1..=self.top];
        let work = |base: usize| {
            let effort = self.singles[base].effort() + levels(base).iter().map(|level| level.effort()).sum::<f64>();
            effort * effort + levels(0).iter().map(|level| LEAST_SAMPLES * level.work).sum::<f64>()
        };
        (0..=self.top).map(work).fold(f64::INFINITY, f64::min)
    }

    pub fn full_work(&self, grid: usize) -> f64 {
        self.singles[grid].work
    }

    /// The grid on which a basis promises the least work, and that work, before any is built.
    pub fn best_grid(&self, guess: &Guess) -> (usize, f64) {
        let work = |grid: usize| {
            let (single, (beyond, least)) = (self.singles[grid], self.above(grid));
            let effort =
                Level::new(single.variance, guess.sample_work).effort() + guess.error * single.effort() + beyond;
            (grid, effort * effort + least + guess.solves * single.work + guess.overhead)
        };
        let grids = if self.exact { self.top } else { 1.min(self.top) }..=self.top;
        grids.map(work).min_by(|a, b| a.1.total_cmp(&b.1)).expect("there is a grid")
    }
}

/// What a basis is taken to be like before it is built.
pub(super) struct Guess {
    /// The work of a reduced sample, all levels counted in.
    pub sample_work: f64,
    /// The reduced model's error beside the output's spread.
    pub error: f64,
    /// The offline work, in full solves, and the part of it that does not depend on the grid.
    pub solves: f64,
    pub overhead: f64,
}
