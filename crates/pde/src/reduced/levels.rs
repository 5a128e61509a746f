//! The choice of basis sizes: a pilot measures the correction between any two, and the estimator picks the cheapest.

use rungs_basis::{LANES, NestedBasis, OrthonormalCoordinates, ReducedSystem};
use rungs_estimator::allocation::{VarianceAndWork, cheapest_levels, forecast_work};
use rungs_estimator::{PilotMoments, Prior};
use rungs_mesh::{Stencil, Transfer};
use serde::{Deserialize, Serialize};

use super::budget::OfflineStop;
use super::full_order::{FullOrderSolver, has_random_field};
use super::offline::{OfflineModel, ValidationSample};
use super::online::OnlineModel;
use super::solution_moments;
use super::target::AccuracyTarget;

/// The work of the moments of one value's corrections, for each ordered pair of sizes.
const MOMENTS_WORK: f64 = 3.0;
/// The most SIMD batches on which the sizes are compared.
const PILOT_BATCHES: usize = 128;
/// Each candidate size is about this many times the one before.
const SIZE_RATIO: f64 = 1.15;

/// An ordered basis with its projected system, ready for the online phase.
#[derive(Serialize, Deserialize)]
pub(super) struct ReducedBasis {
    pub functions: NestedBasis,
    pub system: ReducedSystem,
    /// For the root mean square over the domain, if the solution is an output.
    pub coordinates: Option<OrthonormalCoordinates>,
}

/// The basis sizes that were chosen as levels, the model that samples them, and what is expected of them.
#[derive(Serialize, Deserialize)]
pub(super) struct ReducedLevels {
    pub online: OnlineModel,
    pub basis: ReducedBasis,
    pub sizes: Vec<usize>,
    /// For the correction from each size to the next, and last to the full solve: what is known of each output.
    pub priors: Vec<Vec<Prior>>,
    /// The forecast work of the run, and the same if the whole basis made no error.
    pub work: f64,
    pub ideal_work: f64,
    /// The samples that plain Monte Carlo would need.
    pub plain_samples: f64,
}

/// One output's values in some samples, which follow one another with `width` entries each.
#[derive(Clone)]
struct OutputSamples {
    width: usize,
    values: Vec<f64>,
}

impl OutputSamples {
    fn new(width: usize) -> Self {
        Self { width, values: Vec::new() }
    }

    fn moments(&self) -> PilotMoments {
        PilotMoments::of(&self.values, self.width)
    }
}

/// The moments of each output's correction between two sizes.
fn correction(fine: &[OutputSamples], coarse: &[OutputSamples]) -> Vec<PilotMoments> {
    let moments = |(fine, coarse): (&OutputSamples, &OutputSamples)| {
        let differences: Vec<f64> = fine.values.iter().zip(&coarse.values).map(|(a, b)| a - b).collect();
        PilotMoments::of(&differences, fine.width)
    };
    fine.iter().zip(coarse).map(moments).collect()
}

impl OfflineModel<'_> {
    /// The outputs in the first `batches` of the training set, as `[size][output]` for the rising `sizes`.
    fn sample_sizes(
        &self,
        full: &mut FullOrderSolver,
        basis: &ReducedBasis,
        sizes: &[usize],
        batches: usize,
    ) -> Result<Vec<Vec<OutputSamples>>, OfflineStop> {
        let (system, fields, mut scratch) =
            (&basis.system, full.setup.problem.field_outputs(), self.online.workspace());
        let widths = (0..scratch.outputs.len()).map(|output| if fields.contains(&output) { system.size() } else { 1 });
        let mut table = vec![widths.map(OutputSamples::new).collect::<Vec<_>>(); sizes.len()];
        let (falling, mut suspect, mut field) = (sizes.iter().rev().copied().collect::<Vec<_>>(), None, Vec::new());
        for batch in 0..batches {
            self.training.weigh(&self.online, batch, &mut scratch)?;
            system.factorise(&scratch.weights, falling[0], &mut scratch.solver);
            for (&size, outputs) in sizes.iter().zip(&mut table) {
                let not_finite = self.online.solve(system, size, &mut scratch);
                suspect = suspect.or(not_finite.filter(|_| size == system.size()).map(|lane| LANES * batch + lane));
                if let Some(coordinates) = &basis.coordinates {
                    coordinates.embed(scratch.solver.coefficients(), system.size(), &mut field);
                }
                for (output, samples) in outputs.iter_mut().enumerate() {
                    let entries = if fields.contains(&output) { &field } else { &scratch.outputs[output..=output] };
                    samples.values.extend((0..LANES).flat_map(|lane| entries.iter().map(move |entry| entry[lane])));
                }
            }
            full.budget.spend(LANES as f64 * self.online.work(system, &falling))?;
        }
        // Where the whole basis gives no finite output, the full solve may fail too. A fallback must not hide that.
        if let Some(sample) = suspect.filter(|_| !has_random_field(full.setup.problem)) {
            full.solve(sample as u64)?;
        }
        Ok(table)
    }

    /// The moments of each output's error with the whole `basis`, which is in the order of its snapshots.
    ///
    /// A few full solves say little of an error with a heavy tail. So it is taken to be as large as what the latest
    /// snapshots changed over the whole training set, on top of what the validation samples show.
    fn reduction_error(
        &self,
        full: &mut FullOrderSolver,
        basis: &ReducedBasis,
    ) -> Result<Vec<PilotMoments>, OfflineStop> {
        let (system, fields) = (&basis.system, full.setup.problem.field_outputs());
        let (size, modes) = (system.size(), system.size() - system.lifts());
        let earlier = if self.is_complete { size } else { size - (modes / 4).max(2).min(modes) };
        let table = self.sample_sizes(full, basis, &[earlier, size], self.training.batches)?;
        let (mut scratch, mut errors) = (self.online.workspace(), vec![OutputSamples::new(1); table[0].len()]);
        for ValidationSample { sample, outputs, solution } in &self.validation {
            full.draw(*sample)?;
            self.online.weigh_latest(full, &mut scratch)?;
            system.factorise(&scratch.weights, size, &mut scratch.solver);
            self.online.solve(system, size, &mut scratch);
            for (output, errors) in errors.iter_mut().enumerate() {
                if !fields.contains(&output) {
                    errors.values.push(outputs[output] - scratch.outputs[output][0]);
                    continue;
                }
                let reduced = self.projection.expand(&self.projection.solve(&scratch.weights, 0));
                let nodes = solution.iter().zip(reduced).zip(full.system.scheme.mean_weights(&full.setup.grid, None));
                errors.values.extend(nodes.map(|((exact, reduced), weight)| (exact - reduced) * weight.sqrt()));
                errors.width = solution.len();
            }
        }
        let changes = correction(&table[1], &table[0]).into_iter();
        Ok(changes.zip(errors).map(|(change, errors)| change.plus_error(errors.moments())).collect())
    }

    /// Orders the basis by POD, and chooses the sizes that make the cheapest run.
    ///
    /// `above` holds the correction to the full solve, and then those on finer grids.
    pub fn choose_levels(
        &self,
        full: &mut FullOrderSolver,
        target: &AccuracyTarget,
        above: &[VarianceAndWork],
    ) -> Result<ReducedLevels, OfflineStop> {
        let (Self { projection, online, training, .. }, grid) = (self, &full.setup.grid);
        let functionals: Vec<_> = self.functionals.iter().map(|weights| projection.functional(weights)).collect();
        let mut entries = self.functionals.iter().map(Vec::len).sum::<usize>();
        let gram = full.setup.problem.field_outputs().first().map(|_| {
            entries += grid.node_count() * (4 + projection.size() / 4);
            let mass = Transfer::new(grid.axes().iter().map(|axis| Stencil::mass(axis, axis)).collect());
            projection.gram(&|function| mass.map(function))
        });
        let project = |functions: NestedBasis| ReducedBasis {
            system: projection.reduce(&functions, &functionals),
            coordinates: gram.as_ref().map(|gram| OrthonormalCoordinates::new(gram, &functions)),
            functions,
        };
        let errors = self.reduction_error(full, &project(projection.snapshot_basis()))?;

        let (mut scratch, batches) = (online.workspace(), training.batches.min(PILOT_BATCHES));
        let basis = project(projection.pod(batches, |batch, weights| {
            training.weigh(online, batch, &mut scratch).map(|()| weights.clone_from(&scratch.weights))
        })?);
        let (samples, sample_work) = (batches * LANES, online.weighing_work() + projection.solving_work());
        full.budget.spend((projection.size() * entries) as f64 + samples as f64 * sample_work)?;
        let sizes = candidate_sizes(&basis.system);
        let table = self.sample_sizes(full, &basis, &sizes, batches)?;
        let (last, values) = (sizes.len() - 1, table[0].iter().map(|output| output.values.len()).sum::<usize>());
        full.budget.spend(MOMENTS_WORK * (sizes.len() * last * values) as f64)?;

        // `moments[fine][coarse]` are a correction's, and `moments[fine][fine]` are the outputs' own.
        let moments = |fine: usize| -> Vec<Vec<PilotMoments>> {
            let own = table[fine].iter().map(OutputSamples::moments).collect();
            table[..fine].iter().map(|coarse| correction(&table[fine], coarse)).chain([own]).collect()
        };
        let moments: Vec<_> = (0..=last).map(moments).collect();
        let allowed = target.allowed(moments[last][last].iter().map(|it| (it.mean_norm, it.variance / samples as f64)));
        let variance = |outputs: &[PilotMoments]| allowed.relative(outputs.iter().map(|output| output.variance));
        let (solve, finer) = (above[0], &above[1..]);
        let level = |fine: usize, coarse: Option<usize>| {
            let both: Vec<usize> = [fine].into_iter().chain(coarse).map(|index| sizes[index]).collect();
            let work = solution_moments::work(&both) + online.work(&basis.system, &both);
            VarianceAndWork::new(variance(&moments[fine][coarse.unwrap_or(fine)]), work, solve.min_samples)
        };
        let choose = |to_full: &[Vec<PilotMoments>]| {
            let top = |outputs: &Vec<_>| VarianceAndWork::new(variance(outputs), solve.work, solve.min_samples);
            let tops: Vec<_> = to_full.iter().map(top).collect();
            let (chosen, _) = cheapest_levels(level, &tops, finer);
            let below = [None].into_iter().chain(chosen.iter().copied().map(Some));
            let levels = chosen.iter().zip(below).map(|(&fine, coarse)| level(fine, coarse));
            let levels: Vec<_> = levels.chain([tops[chosen[chosen.len() - 1]]]).chain(finer.iter().copied()).collect();
            (forecast_work(&levels, target.qmc_gain), chosen)
        };
        let to_largest: Vec<_> = table.iter().map(|coarse| correction(&table[last], coarse)).collect();
        let with_errors = |own: &Vec<PilotMoments>| own.iter().zip(&errors).map(|(a, b)| a.plus_error(*b)).collect();
        let to_full: Vec<Vec<_>> = to_largest.iter().map(with_errors).collect();
        let ((work, chosen), (ideal_work, _)) = (choose(&to_full), choose(&to_largest));

        let tested = if self.validation.is_empty() { training.batches * LANES } else { self.validation.len() };
        let priors = |outputs: &[PilotMoments], samples: usize| {
            outputs.iter().map(|output| Prior::new(output.variance, output.kurtosis, samples as u64)).collect()
        };
        let between = chosen.windows(2).map(|pair| priors(&moments[pair[1]][pair[0]], samples));
        Ok(ReducedLevels {
            online: online.clone(),
            sizes: chosen.iter().map(|&index| sizes[index]).collect(),
            priors: between.chain([priors(&to_full[chosen[chosen.len() - 1]], tested)]).collect(),
            work,
            ideal_work,
            plain_samples: variance(&moments[last][last]),
            basis,
        })
    }
}

/// The sizes to choose among: every small one, and then ever fewer.
fn candidate_sizes(system: &ReducedSystem) -> Vec<usize> {
    let next = |size: usize| ((size as f64 * SIZE_RATIO) as usize).clamp(size + 1, system.size());
    std::iter::successors(Some(system.lifts().max(1)), |&size| (size < system.size()).then(|| next(size))).collect()
}
