//! The convergence check: the same number of samples on every level.

use super::steering::Steering;
use crate::any_model::AnyModel;
use crate::design::{RoundSchedule, TermLayout, Weights};
use crate::fit::SampledCorrections;
use crate::goal::OutputGoal;
use crate::ladder::{CostedTerm, Ladder};
use crate::lattice::Lattice;
use crate::level_model::{LevelModel, TailRates, USUAL_TOLERANCE, richardson};
use crate::policy::{Allowance, Policy, Request, SampleTarget, Step};
use crate::safeguards::consistency::Mismatch;
use crate::table::{self, HIGH_KURTOSIS};
use crate::tally::Tally;
use crate::{Check, Error, Level, Settings, Stop, Tolerance, Warning};

/// The policy of the convergence check, which draws a fixed number of samples on each level.
pub(crate) struct CheckPolicy {
    ladder: Ladder,
    /// The mixed differences of a multi-index method, each with its index and mesh size.
    indices: Vec<(CostedTerm, Vec<usize>, f64)>,
    /// Every output, as if it had a tolerance.
    steering: Steering,
    levels: usize,
    samples: u64,
}

impl CheckPolicy {
    pub fn new(model: &dyn AnyModel, settings: &Settings, levels: usize, samples: u64) -> Result<Self, Error> {
        if levels == 0 {
            return Err(Error::Setting { key: "levels", expected: "at least 1", value: 0.0 });
        }
        if samples < 2 {
            return Err(Error::Setting { key: "samples", expected: "at least 2", value: samples as f64 });
        }
        let ladder = Ladder::new(model, settings)?;
        ladder.require(&ladder.levels[0].single)?;
        let tolerance = Tolerance::Relative(USUAL_TOLERANCE);
        let all = Settings { tolerance, output_tolerances: Vec::new(), ..settings.clone() };
        let steering = Steering::of(OutputGoal::all(model, &all)?, settings);
        let mut indices = Vec::new();
        let lattice = (steering.design.terms == TermLayout::Lattice).then(|| Lattice::new(&ladder, model, settings));
        if let Some(lattice) = lattice.flatten() {
            let simplex = (0..lattice.len()).filter(|&index| lattice.entries(index).sum::<usize>() < levels);
            indices.extend(simplex.map(|index| {
                let costed = lattice.costed(index);
                (costed.clone(), lattice.entries(index).collect::<Vec<_>>(), model.mesh_size(costed.term.fine()))
            }));
        }
        indices.sort_by_key(|(_, index, _)| index.iter().sum::<usize>());
        Ok(Self { ladder, indices, steering, levels, samples })
    }

    /// Tests what the method rests on, and gives the levels its weights.
    fn precondition(&self, tally: &Tally, levels: &mut [Level]) -> Option<Warning> {
        let (model, steering) = (LevelModel::new(&self.ladder, tally, &self.steering.outputs), &self.steering);
        if steering.design.weights == Weights::RichardsonRomberg {
            return richardson::objection(&model, steering.active_goals()).or_else(|| {
                let weights = richardson::weights(&self.ladder.levels[..levels.len()], self.ladder.order);
                levels.iter_mut().zip(weights).for_each(|(level, weight)| level.weight = weight);
                None
            });
        }
        let rates = TailRates::new(&model, model.top_sampled, steering.active())?;
        rates.objection(&steering.outputs).filter(|_| steering.design.rounds == RoundSchedule::RandomLevels)
    }

    fn lacks_samples(&self, costed: &CostedTerm, tally: &Tally) -> bool {
        tally.get(&costed.term).is_none_or(|entry| entry.sums.samples < self.samples)
    }
}

impl Policy for CheckPolicy {
    type Conclusion = Check;

    fn next_step(&mut self, tally: &Tally, _allowance: Option<Allowance>) -> Step {
        // The levels go first, and then the mixed differences that fit in memory.
        let (ceiling, obstacle) = self.ladder.ceiling(tally);
        let levels = self.ladder.levels[..=ceiling].iter().take(self.levels).map(|level| &level.correction);
        let indices = self.indices.iter().map(|it| &it.0).filter(|it| self.ladder.excess(it, tally).is_none());
        let mut left =
            levels.chain(indices.filter(|_| self.levels <= ceiling + 1)).filter(|it| self.lacks_samples(it, tally));
        let work: f64 = left.clone().map(|it| it.forecast.setup_work + it.forecast.work * self.samples as f64).sum();
        let Some(next) = left.next() else {
            return Step::Stop(if self.levels > ceiling + 1 { obstacle } else { Stop::Converged });
        };
        Step::Sample(Request::new(
            vec![SampleTarget { term: next.term.clone(), samples: self.samples }],
            tally.work() + work,
        ))
    }

    fn conclude(&self, tally: &Tally, stop: Stop, seconds: f64) -> Check {
        let ladder = &self.ladder;
        let entries = ladder.levels.iter().map_while(|level| tally.sampled(&level.correction.term));
        let mut levels: Vec<_> =
            entries.enumerate().map(|(level, entry)| table::row(ladder, tally, level, entry, level, 1.0)).collect();
        let outputs: Vec<_> = self.steering.outputs.iter().map(|output| output.name.clone()).collect();
        let mut warnings = Vec::from_iter(self.precondition(tally, &mut levels));
        for (output, name) in outputs.iter().enumerate() {
            for (level, row) in levels.iter().enumerate() {
                if let Some(kurtosis) = row.outputs[output].kurtosis.filter(|&kurtosis| kurtosis > HIGH_KURTOSIS) {
                    warnings.push(Warning::Kurtosis { output: name.clone(), term: row.term.clone(), kurtosis });
                }
                let mismatch = Mismatch::at(ladder, tally, level, output);
                warnings.extend(mismatch.and_then(|gap| gap.warning(ladder, level, name)));
            }
        }
        let rates = (0..outputs.len())
            .map(|output| SampledCorrections::new(ladder, tally, ladder.last(), output).rates())
            .collect();
        let stop = Some(stop).filter(|stop| *stop != Stop::Converged);
        let indices = self.indices.iter().filter_map(|(costed, index, mesh_size)| {
            Some(table::unchecked_row(tally.sampled(&costed.term)?, index.clone(), *mesh_size, 1.0))
        });
        Check { outputs, indices: indices.collect(), levels, rates, stop, work: tally.work(), seconds, warnings }
    }
}
