//! One method on one problem, at the tolerance that it meets in a given time.

use std::collections::BTreeMap;
use std::time::Instant;

use rungs::Options;
use rungs::estimator::Executor;
use serde::{Deserialize, Serialize};

use crate::Result;
use crate::cache::BatchCache;
use crate::problem::Problem;

/// The loosest tolerances that are tried, as a multiple of the study's own.
const LOOSEST: f64 = 32.0;
/// The seeds on which a tolerance is chosen. None of them is judged.
const TRIAL_SEEDS: [u64; 3] = [1_000_001, 1_000_002, 1_000_003];
/// An experiment is left out if its loosest tolerances take more than this many times its seconds.
const MOST_OVERRUN: f64 = 2.0;
/// A run's time budget, in the experiment's seconds, and at least. The time of `unbiased` has no finite variance.
const BUDGET: (f64, f64) = (20.0, 2.0);

/// A method, and the seconds that one of its runs should take. It is run on many seeds of one problem.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Experiment {
    pub method: String,
    pub seconds: f64,
}

/// The tolerances at which an experiment's runs take its seconds, or why there are none.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum ToleranceChoice {
    /// They are the study's own times this.
    Factor(f64),
    /// Even the loosest take too long.
    TooSlow,
    /// The method says that it does not apply.
    Refused,
}

/// The result of one seed.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Run {
    pub seed: u64,
    pub converged: bool,
    pub work: f64,
    /// Those that have an answer; none if the method refused.
    pub outputs: BTreeMap<String, ReportedOutput>,
}

/// One output's estimate and error bar, as a run reported them.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct ReportedOutput {
    pub value: Option<f64>,
    pub error: Option<f64>,
    /// The parts of the error. They are not judged, but stored to tell why a bar is wide.
    pub bias: Option<f64>,
    pub std_error: Option<f64>,
    pub tolerance: Option<f64>,
}

/// Whether an error says that the method does not apply to the problem.
pub fn is_refusal(error: &rungs::Error) -> bool {
    error.to_string().contains("does not apply")
}

impl Experiment {
    pub fn run(&self, problem: &Problem, factor: f64, seed: u64, executor: &dyn Executor) -> Result<Run> {
        let study = problem.study(&self.method, factor, seed, (BUDGET.0 * self.seconds).max(BUDGET.1))?;
        let estimate = match study.run_with(&Options::new().executor(executor)) {
            Err(error) if is_refusal(&error) => {
                return Ok(Run { seed, converged: false, work: 0.0, outputs: BTreeMap::new() });
            }
            run => run.map_err(|error| format!("{} by {}, seed {seed}: {error}", problem.name, self.method))?.record,
        };
        let outputs =
            estimate.outputs.iter().filter(|(name, _)| problem.answers.contains_key(*name)).map(|(name, it)| {
                let value = Some(it.value).filter(|value| value.is_finite());
                (
                    name.clone(),
                    ReportedOutput {
                        value,
                        error: it.error,
                        bias: it.bias,
                        std_error: it.std_error,
                        tolerance: it.tolerance,
                    },
                )
            });
        Ok(Run { seed, converged: estimate.converged, work: estimate.work, outputs: outputs.collect() })
    }

    /// The mean seconds of the trial runs, unless most are refused. It gives up on a factor that is plainly too tight.
    fn trial(&self, problem: &Problem, factor: f64) -> Result<Option<f64>> {
        let mut times = Vec::new();
        for seed in TRIAL_SEEDS {
            let start = Instant::now();
            let run = self.run(problem, factor, seed, &BatchCache::default())?;
            // A run may foresee that it cannot finish in time, and end early.
            let seconds = if run.converged { start.elapsed().as_secs_f64() } else { BUDGET.0 * self.seconds };
            times.extend((!run.outputs.is_empty()).then_some(seconds));
            if times.iter().sum::<f64>() > MOST_OVERRUN * self.seconds * TRIAL_SEEDS.len() as f64 {
                return Ok(Some(times.iter().sum::<f64>() / times.len() as f64));
            }
        }
        Ok((2 * times.len() > TRIAL_SEEDS.len()).then(|| times.iter().sum::<f64>() / times.len() as f64))
    }

    /// Tightens the tolerances until runs take about `seconds`. Time is taken to grow as their inverse square.
    pub fn search(&self, problem: &Problem) -> Result<ToleranceChoice> {
        let (mut factor, mut quick, mut slow) = (LOOSEST, None, None::<f64>);
        for _ in 0..16 {
            let Some(seconds) = self.trial(problem, factor)? else {
                return Ok(quick.map_or(ToleranceChoice::Refused, ToleranceChoice::Factor));
            };
            let share = seconds / self.seconds;
            if (0.6..1.2).contains(&share) || (factor == LOOSEST && (1.0..MOST_OVERRUN).contains(&share)) {
                return Ok(ToleranceChoice::Factor(factor));
            }
            *(if share < 1.0 { &mut quick } else { &mut slow }) = Some(factor);
            let next = match (quick, slow) {
                (None, _) => return Ok(ToleranceChoice::TooSlow),
                (Some(quick), Some(slow)) if quick < 1.2 * slow => break,
                (Some(quick), Some(slow)) => (quick * slow).sqrt(),
                (Some(_), None) => factor * share.sqrt().max(0.25),
            };
            factor = format!("{next:.1e}").parse()?;
        }
        Ok(quick.map_or(ToleranceChoice::TooSlow, ToleranceChoice::Factor))
    }
}
