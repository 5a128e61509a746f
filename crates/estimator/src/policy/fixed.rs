//! The convergence check: the same number of samples on every level.

use super::steering::Steering;
use super::survey::{Output, Survey};
use super::tail::Evidence;
use super::{Allowance, Policy, Request, Step, Wanted, extrapolation, multi};
use crate::ladder::{Ladder, Offer};
use crate::levels::{self, HIGH_KURTOSIS, Mismatch};
use crate::tally::Tally;
use crate::{Check, Error, Level, Method, Model, Settings, Stop, Tolerance, Warning};

pub(crate) struct Fixed {
    ladder: Ladder,
    /// The mixed differences of a multi-index method, each with its index and mesh size.
    indices: Vec<(Offer, Vec<usize>, f64)>,
    /// Every output, as if it steered.
    steering: Steering,
    method: Method,
    levels: usize,
    samples: u64,
}

impl Fixed {
    pub fn new(model: &impl Model, settings: &Settings, levels: usize, samples: u64) -> Result<Self, Error> {
        if levels == 0 {
            return Err(Error::Setting { key: "levels", expected: "at least 1", value: 0.0 });
        }
        if samples < 2 {
            return Err(Error::Setting { key: "samples", expected: "at least 2", value: samples as f64 });
        }
        let (ladder, method) = (Ladder::new(model, settings)?, settings.method);
        ladder.require(&ladder.rungs[0].single)?;
        let degrees = if method.is_multi_index() { levels } else { 0 };
        let indices = multi::simplex(&ladder, model, settings, degrees);
        let all = Settings { tolerance: Tolerance::Relative(1e-3), output_tolerances: Vec::new(), ..settings.clone() };
        let steering = Steering::of(Output::all(model, &all)?, settings);
        Ok(Self { ladder, indices, steering, method, levels, samples })
    }

    /// The next mixed difference that lacks samples and fits in memory.
    fn next_index(&self, tally: &Tally) -> Step {
        let lacking = |offer: &&Offer| tally.get(&offer.term).is_none_or(|entry| entry.sums.samples < self.samples);
        let offers = self.indices.iter().map(|(offer, ..)| offer);
        let mut left = offers.filter(lacking).filter(|offer| self.ladder.excess(offer, tally).is_none());
        let work: f64 = left.clone().map(|offer| offer.forecast.work * self.samples as f64).sum();
        let terms: Vec<_> =
            left.next().map(|offer| Wanted { term: offer.term.clone(), samples: self.samples }).into_iter().collect();
        if terms.is_empty() {
            return Step::Stop(Stop::Converged);
        }
        Step::Sample(Request { terms, expected_work: tally.work() + work, outputs: Vec::new() })
    }

    /// Tests what the method rests on, and gives the levels its weights.
    fn precondition(&self, tally: &Tally, levels: &mut [Level]) -> Option<Warning> {
        let survey = Survey::new(&self.ladder, tally, &self.steering.outputs);
        match self.method {
            Method::Ml2r => extrapolation::objection(&survey, &self.steering).or_else(|| {
                let weights = extrapolation::weights(&self.ladder.rungs[..levels.len()], self.ladder.order);
                levels.iter_mut().zip(weights).for_each(|(level, weight)| level.weight = weight);
                None
            }),
            Method::Unbiased => Evidence::new(&survey, self.steering.active())?.objection(&self.steering),
            _ => None,
        }
    }

    /// The first level that lacks samples.
    fn unfinished(&self, tally: &Tally) -> Option<usize> {
        let samples =
            |rung: usize| tally.get(&self.ladder.rungs.get(rung)?.correction.term).map(|entry| entry.sums.samples);
        (0..self.levels).find(|&rung| samples(rung) < Some(self.samples))
    }
}

impl Policy for Fixed {
    type Conclusion = Check;

    fn next_step(&mut self, tally: &Tally, _allowance: Option<Allowance>) -> Step {
        let Some(next) = self.unfinished(tally) else { return self.next_index(tally) };
        let (ceiling, obstacle) = self.ladder.ceiling(tally);
        if next > ceiling {
            return Step::Stop(obstacle);
        }
        let left = &self.ladder.rungs[next..self.levels.min(ceiling + 1)];
        let work = left
            .iter()
            .map(|rung| rung.correction.forecast)
            .map(|cost| cost.setup_work + cost.work * self.samples as f64);
        Step::Sample(Request {
            terms: vec![Wanted { term: left[0].correction.term.clone(), samples: self.samples }],
            expected_work: tally.work() + work.sum::<f64>(),
            outputs: Vec::new(),
        })
    }

    fn conclude(self, tally: &Tally, stop: Stop, seconds: f64) -> Check {
        let ladder = &self.ladder;
        let entries = ladder.rungs.iter().map_while(|rung| tally.sampled(&rung.correction.term));
        let mut levels: Vec<_> =
            entries.enumerate().map(|(rung, entry)| levels::level(ladder, tally, rung, entry, rung, 1.0)).collect();
        let outputs: Vec<_> = self.steering.outputs.iter().map(|output| output.name.clone()).collect();
        let mut warnings = Vec::from_iter(self.precondition(tally, &mut levels));
        for (output, name) in outputs.iter().enumerate() {
            for (rung, level) in levels.iter().enumerate() {
                if let Some(kurtosis) = level.outputs[output].kurtosis.filter(|&kurtosis| kurtosis > HIGH_KURTOSIS) {
                    warnings.push(Warning::Kurtosis { output: name.clone(), term: level.term.clone(), kurtosis });
                }
                warnings
                    .extend(Mismatch::at(ladder, tally, rung, output).and_then(|gap| gap.warning(ladder, rung, name)));
            }
        }
        let rates = (0..outputs.len()).map(|output| levels::rates(ladder, tally, output)).collect();
        let stop = (self.unfinished(tally).is_some() || stop != Stop::Converged).then_some(stop);
        let indices = self.indices.into_iter().filter_map(|(offer, index, mesh_size)| {
            Some(levels::unchecked_level(tally.sampled(&offer.term)?, index, mesh_size, 1.0))
        });
        Check { outputs, indices: indices.collect(), levels, rates, stop, work: tally.work(), seconds, warnings }
    }
}
