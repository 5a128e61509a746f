//! One run of a drawn study by one method, within a budget of work.

use std::panic::{self, AssertUnwindSafe};
use std::sync::atomic::Ordering;
use std::time::Instant;

use rungs::estimator::{Executor, Threads};
use rungs::records::Figure;
use rungs::{Event, Options, Study};
use serde::{Deserialize, Serialize};

use super::budget::{SetupOverBudget, WorkBudget};
use super::problem::{ANSWER, DrawnStudy, Judged};
use crate::experiment::is_refusal;

pub const METHODS: [&str; 9] = ["auto", "mc", "mlmc", "cmlmc", "mlqmc", "mimc", "miqmc", "ml2r", "unbiased"];
/// A reduced basis is built without an executor, and its work is known only afterwards. It is interrupted after this
/// many seconds for each unit of the budget: ten times what a unit takes, so that it is well beyond the budget.
const BASIS_SECONDS: f64 = 1e-8;

/// How a run ended.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Ending {
    /// With exit status 0.
    Converged { value: f64, error: f64 },
    /// With exit status 3, for this reason of its own.
    StoppedShort(String),
    /// It needs more work than its budget.
    OverBudget,
    /// The method says that it does not apply.
    Refused,
    /// With an error or a panic, and this message.
    Failed(String),
}

/// The record of one run, which is a line of the store.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Run {
    pub family: String,
    pub number: u64,
    pub method: String,
    pub truth: f64,
    /// How far the truth may be off.
    pub doubt: f64,
    pub budget: f64,
    pub ending: Ending,
    pub work: f64,
    /// Wall time, less that of batches which an earlier method had computed. It is not judged.
    pub seconds: f64,
}

impl Run {
    pub fn new(
        (family, number): (&str, u64),
        study: &DrawnStudy,
        method: &str,
        budget: f64,
        executor: &dyn Executor,
    ) -> Self {
        // The runs that make the indices have the same terms but other outputs, so they must share no batch.
        let executor = if matches!(study.judged, Judged::Index { .. }) { &Threads } else { executor };
        let (start, executor) = (Instant::now(), WorkBudget::new(executor, budget));
        let ended = panic::catch_unwind(AssertUnwindSafe(|| run(study, method, budget, &executor)));
        let (ending, work) = match ended {
            Ok(Ok(ended)) => ended,
            Ok(Err(_)) if executor.interrupt.load(Ordering::Relaxed) => (Ending::OverBudget, executor.work()),
            Ok(Err(error)) if is_refusal(&error) => (Ending::Refused, executor.work()),
            Ok(Err(error)) => (Ending::Failed(error.to_string()), executor.work()),
            Err(cause) if cause.is::<SetupOverBudget>() => (Ending::OverBudget, executor.work()),
            Err(cause) => {
                let message = cause.downcast_ref::<String>().map(String::as_str).or(cause.downcast_ref().copied());
                (Ending::Failed(format!("panic: {}", message.unwrap_or_default())), executor.work())
            }
        };
        let (truth, doubt, seconds) = (study.truth, study.doubt, start.elapsed().as_secs_f64());
        Self { family: family.into(), number, method: method.into(), truth, doubt, budget, ending, work, seconds }
    }

    /// For a run with status 0, how many of its error bars it is from the truth.
    pub fn miss(&self) -> Option<f64> {
        let Ending::Converged { value, error } = self.ending else { return None };
        let distance = (value - self.truth).abs() - self.doubt;
        Some(if distance > 0.0 { distance / error } else { 0.0 })
    }
}

/// The ending and the work.
fn run(drawn: &DrawnStudy, method: &str, budget: f64, executor: &WorkBudget) -> rungs::Result<(Ending, f64)> {
    let study = Study::from_toml(&drawn.text, &[format!("estimator.method={method}")])?;
    let listener = |event: Event<'_>| {
        if matches!(event, Event::BuildingBasis { seconds, .. } if seconds > BASIS_SECONDS * budget) {
            executor.interrupt.store(true, Ordering::Relaxed);
        }
    };
    let options = Options::new().executor(executor).cancel(&executor.interrupt).progress(&listener);
    let (answer, stop, work) = if let Judged::Index { input, is_total } = drawn.judged {
        let record = study.sensitivity(Some(drawn.share), &options)?.record;
        let indices = record.outputs.get(ANSWER).map(|output| output.inputs[input]).unwrap_or_default();
        (
            if is_total { indices.total } else { indices.first },
            (!record.converged).then(|| "indices".to_owned()),
            record.work,
        )
    } else {
        let record = study.run_with(&options)?.record;
        let output = &record.outputs[ANSWER];
        let answer = match drawn.judged {
            Judged::Spread(place) => output.spread.map(|it| [it.std, it.p5, it.p50, it.p95][place]).unwrap_or_default(),
            _ => Figure::new(output.value, output.error),
        };
        (answer, (!record.converged).then(|| record.stop.clone()), record.work)
    };
    let ending = match (stop, answer.error.filter(|_| answer.value.is_finite())) {
        _ if executor.interrupt.load(Ordering::Relaxed) || work > budget => Ending::OverBudget,
        (Some(stop), _) => Ending::StoppedShort(stop),
        (None, Some(error)) => Ending::Converged { value: answer.value, error },
        (None, None) => Ending::Failed("status 0 without a finite value and error".into()),
    };
    Ok((ending, work))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::cache::BatchCache;

    fn run_within(budget: f64) -> Run {
        let text = "domain.size = [1, 1]
            random.f = { type = 'normal', mean = 1, std = 1 }
            pde = { coefficient = 1, source = 'f', boundary.all.value = 0 }
            outputs.answer = { average = 'u', tolerance = '0.3%' }";
        let study = DrawnStudy {
            text: text.into(),
            truth: 0.0351443,
            doubt: 1e-7,
            has_axes: true,
            judged: Judged::Value,
            share: 0.003,
        };
        Run::new(("plate", 0), &study, "mlmc", budget, &BatchCache::default())
    }

    #[test]
    fn a_budget_ends_only_the_runs_that_pass_it_and_ends_them_near_it() {
        let free = run_within(1e12);
        assert!(free.miss().is_some(), "{free:?}");
        assert_eq!(run_within(1.01 * free.work).ending, free.ending);
        for share in [0.9, 0.3, 0.03] {
            let [first, second] = [(); 2].map(|()| run_within(share * free.work));
            assert_eq!((&first.ending, first.work), (&Ending::OverBudget, second.work));
            assert!(first.work < 2.0 * first.budget, "{first:?}");
        }
        assert_eq!((run_within(1.0).ending, run_within(1.0).work), (Ending::OverBudget, 0.0));
    }
}
