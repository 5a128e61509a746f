//! The offline phase: snapshots in stages, for as long as the next stage can save more work than it takes.
//!
//! With scalars alone, each snapshot is the training sample with the largest residual. With a random field, a training
//! sample holds the field in a few cells only and cannot be solved on the grid, so the snapshots are random.

use rungs_basis::{GalerkinProjection, LANES};
use rungs_estimator::allocation::VarianceAndWork;
use serde::{Deserialize, Serialize};

use super::budget::OfflineStop;
use super::full_order::{FullOrderSolver, has_random_field};
use super::levels::ReducedLevels;
use super::offline::{MIN_TRAINING_BATCHES, OfflineModel, ValidationSample};
use super::quadrature;
use super::target::AccuracyTarget;

/// The most modes. The projection's work grows as their square, and a sample's as their cube.
const MAX_MODES: usize = 96;
/// The most SIMD batches in the training set.
const MAX_TRAINING_BATCHES: usize = 1 << 13;
/// The share of the run's work that a stage of a hyper-reduced model must save for another to follow.
const MIN_GAIN: f64 = 0.1;
/// The samples whose full solves validate a hyper-reduced model. Their numbers lie beyond all that are trained on.
const VALIDATION_SAMPLES: std::ops::Range<u64> = 1 << 30..(1 << 30) + 16;

/// The outcome of the offline phase: the basis's full-order vectors, and the levels to sample with it.
#[derive(Serialize, Deserialize)]
pub(super) struct TrainedBasis {
    pub projection: GalerkinProjection,
    pub levels: ReducedLevels,
    pub snapshots: usize,
    /// What ended the stages while they still paid, if anything did.
    #[serde(skip)]
    pub cut_short: Option<OfflineStop>,
}

/// Trains a basis of at most `max_size` functions, or as many as there are lifts. There is none if u is always 0.
///
/// `above` holds the correction to the full solve, and then those on finer grids.
pub(super) fn train(
    full: &mut FullOrderSolver,
    target: &AccuracyTarget,
    above: &[VarianceAndWork],
    max_size: usize,
) -> Result<Option<TrainedBasis>, OfflineStop> {
    let mut model = OfflineModel::new(full)?;
    let (greedy, lifts) = (!has_random_field(full.setup.problem), model.projection.size());
    let max_size = max_size.clamp(lifts, lifts + MAX_MODES);
    let (mut best, mut size) = (None::<ReducedLevels>, max_size.min(lifts + if greedy { 6 } else { 16 }));
    let cut_short = loop {
        let (before, had) = (full.budget.work, model.projection.size());
        let stage =
            model.grow(full, size).and_then(|any| any.then(|| model.choose_levels(full, target, above)).transpose());
        let levels = match stage {
            Ok(Some(levels)) => levels,
            Ok(None) => return Ok(None),
            Err(stop @ (OfflineStop::Time | OfflineStop::Memory | OfflineStop::Work)) if best.is_some() => {
                break Some(stop);
            }
            Err(stop) => return Err(stop),
        };
        let (spent, has) = (full.budget.work - before, model.projection.size());
        // An event too rare to show in so many samples could move a mean by the tolerance only with a huge error.
        let batches = (4.0 * levels.plain_samples.sqrt()) as usize / LANES;
        let batches = batches.clamp(MIN_TRAINING_BATCHES, MAX_TRAINING_BATCHES);
        let step = if greedy { ((has - lifts) / 3).max(3) } else { (has - lifts) / 2 };
        let next_stage_work = 1.3 * spent * step as f64 / (has - had).max(step) as f64;
        let gained = best.as_ref().map_or(f64::INFINITY, |best| best.work - levels.work);
        // Under hyper-reduction, more snapshots may bring little.
        let improves = gained > spent.max(MIN_GAIN * levels.work) || model.online.is_exact();
        let pays = levels.work - levels.ideal_work > next_stage_work && improves;
        best = Some(levels);
        if greedy && batches > 2 * model.training.batches {
            (model.training.batches, model.is_complete) = (batches, false);
        } else if model.is_complete || has >= max_size || !pays {
            break None;
        }
        size = max_size.min(has + step);
    };
    Ok(best.map(|levels| TrainedBasis { projection: model.projection, levels, snapshots: model.snapshots, cut_short }))
}

impl OfflineModel<'_> {
    /// Grows the basis to `size` or until it is complete, and says whether it has any function.
    fn grow(&mut self, full: &mut FullOrderSolver, size: usize) -> Result<bool, OfflineStop> {
        while self.projection.size() < size && !self.is_complete {
            self.add_snapshot(full)?;
        }
        if self.projection.size() == 0 {
            return Ok(false);
        }
        if !self.quadrature.outputs.is_empty() && self.projection.size() >= 2 * self.quadrature.basis_size {
            quadrature::train(full, self)?;
        }
        if !self.online.is_exact() && self.validation.is_empty() {
            let is_output = !full.setup.problem.field_outputs().is_empty();
            for sample in VALIDATION_SAMPLES {
                let (solution, outputs) = full.solve(sample)?;
                let solution = if is_output { solution } else { Vec::new() };
                full.budget.reserve(2 * solution.len())?;
                self.validation.push(ValidationSample { sample, outputs, solution });
            }
        }
        Ok(true)
    }

    fn add_snapshot(&mut self, full: &mut FullOrderSolver) -> Result<(), OfflineStop> {
        let Self { operator, projection, online, training, .. } = self;
        let mut scratch = online.workspace();
        // Storage that grows is copied, and held twice for a moment.
        full.budget.reserve(2 * full.setup.grid.node_count())?;
        let sample = if has_random_field(full.setup.problem) {
            self.snapshots
        } else {
            let work = LANES as f64 * (online.weighing_work() + projection.solving_work());
            projection.worst_sample(training.batches, |batch, weights| {
                training.weigh(online, batch, &mut scratch)?;
                weights.clone_from(&scratch.weights);
                full.budget.spend(work)
            })?
        };
        let snapshot = full.solve(sample as u64)?.0;
        online.weigh_latest(full, &mut scratch)?;
        let guess = projection.solve(&scratch.weights, 0);
        self.is_complete = !projection.add_snapshot(operator, snapshot, &guess);
        self.snapshots += 1;
        full.budget.spend(operator.work(projection.vectors()))
    }
}
