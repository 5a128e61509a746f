//! The convergence check: the same number of samples on every level.

use super::{Allowance, Policy, Request, Step, Wanted};
use crate::ladder::Ladder;
use crate::levels::{self, HIGH_KURTOSIS, Mismatch};
use crate::tally::Tally;
use crate::{Check, Error, Stop, Warning};

pub(crate) struct Fixed {
    ladder: Ladder,
    outputs: Vec<String>,
    levels: usize,
    samples: u64,
}

impl Fixed {
    pub fn new(ladder: Ladder, outputs: Vec<String>, levels: usize, samples: u64) -> Result<Self, Error> {
        if levels == 0 {
            return Err(Error::Setting { key: "levels", expected: "at least 1", value: 0.0 });
        }
        if samples < 2 {
            return Err(Error::Setting { key: "samples", expected: "at least 2", value: samples as f64 });
        }
        ladder.require(&ladder.rungs[0].single)?;
        Ok(Self { ladder, outputs, levels, samples })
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
        let Some(next) = self.unfinished(tally) else { return Step::Stop(Stop::Converged) };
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
        let levels: Vec<_> =
            entries.enumerate().map(|(rung, entry)| levels::level(ladder, tally, rung, entry, rung, 1.0)).collect();
        let mut warnings = Vec::new();
        for (output, name) in self.outputs.iter().enumerate() {
            for (rung, level) in levels.iter().enumerate() {
                if let Some(kurtosis) = level.outputs[output].kurtosis.filter(|&kurtosis| kurtosis > HIGH_KURTOSIS) {
                    warnings.push(Warning::Kurtosis { output: name.clone(), term: level.term.clone(), kurtosis });
                }
                warnings
                    .extend(Mismatch::at(ladder, tally, rung, output).and_then(|gap| gap.warning(ladder, rung, name)));
            }
        }
        let rates = (0..self.outputs.len()).map(|output| levels::rates(ladder, tally, output)).collect();
        let stop = self.unfinished(tally).map(|_| stop);
        Check { outputs: self.outputs, levels, rates, stop, work: tally.work(), seconds, warnings }
    }
}
