//! An executor that ends a run once its counted work passes a budget, at the same place on every machine.

use std::collections::HashSet;
use std::panic;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Mutex, MutexGuard};

use rungs::estimator::{Batches, Executor, Outcome, Term};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

/// Work that is only forecast ends a run if a share this large of it would pass the budget.
const FORECAST_SHARE: f64 = 0.5;

/// Counts the work of another executor, and raises an interrupt flag in place of work beyond the budget.
pub struct WorkBudget<'a> {
    executor: &'a dyn Executor,
    budget: f64,
    pub interrupt: AtomicBool,
    spent: Mutex<SpentWork>,
}

/// The work of a run so far.
#[derive(Default)]
struct SpentWork {
    work: f64,
    /// The terms whose set-up is counted, by name.
    terms: HashSet<String>,
    /// The least work of a sample for each cell or step, over those terms.
    unit_work: Option<f64>,
}

/// What a run unwinds with in place of a set-up that is beyond the budget, since a set-up heeds no interrupt.
pub struct SetupOverBudget;

/// The part of a `SampleOrder` that states its cost.
#[derive(Deserialize)]
struct OrderCost {
    cost: TermCost,
}

/// The work of one sample of a term, and of its set-up.
#[derive(Deserialize)]
struct TermCost {
    work: f64,
    setup_work: f64,
}

/// The part of an [`Outcome`] that counts its work.
#[derive(Deserialize)]
struct OutcomeWork {
    sums: Result<BatchWork, String>,
}

/// The counted work of a batch.
#[derive(Deserialize)]
struct BatchWork {
    work: f64,
}

/// Reads some fields of a message between executors, which shows them only in its serialised form.
fn part_of<T: DeserializeOwned>(message: &impl Serialize) -> T {
    let bytes = rmp_serde::to_vec_named(message).expect("a message is plain data");
    rmp_serde::from_slice(&bytes).expect("a message has the fields that count its work")
}

/// The cells, steps or inner samples of all of a term's resolutions.
fn size(term: &Term) -> f64 {
    term.resolutions().iter().map(|it| it.counts().iter().map(|&count| count as f64).product::<f64>()).sum()
}

impl<'a> WorkBudget<'a> {
    pub fn new(executor: &'a dyn Executor, budget: f64) -> Self {
        Self { executor, budget, interrupt: AtomicBool::new(false), spent: Mutex::default() }
    }

    fn spent(&self) -> MutexGuard<'_, SpentWork> {
        self.spent.lock().expect("no run is made under this lock")
    }

    pub fn work(&self) -> f64 {
        self.spent().work
    }

    /// Raises the flag if the budget has no room for work that is forecast, and tells whether it is raised.
    fn is_passed_by(&self, forecast: f64) -> bool {
        self.interrupt.fetch_or(self.work() + FORECAST_SHARE * forecast > self.budget, Ordering::Relaxed);
        self.interrupt.load(Ordering::Relaxed)
    }
}

impl Executor for WorkBudget<'_> {
    fn workers(&self) -> usize {
        1
    }

    fn expect(&self, terms: &[Term]) {
        let unit_work = self.spent().unit_work.unwrap_or(1.0);
        if self.is_passed_by(unit_work * terms.iter().filter(|term| !term.is_reduced()).map(size).sum::<f64>()) {
            panic::resume_unwind(Box::new(SetupOverBudget));
        }
    }

    fn run(&self, batches: &dyn Batches, workers: usize, merge: &mut (dyn FnMut(Outcome) + Send)) {
        let mut round = 0.0;
        for order in batches.orders() {
            let (OrderCost { cost }, mut spent) = (part_of(order), self.spent());
            round += cost.work * (order.samples.end - order.samples.start) as f64;
            if spent.terms.insert(order.term.to_string()) {
                spent.work += cost.setup_work;
                spent.unit_work = Some((cost.work / size(&order.term)).min(spent.unit_work.unwrap_or(f64::INFINITY)));
            }
        }
        // A run concludes only after a whole round, so one that cannot be finished is not begun.
        if !self.is_passed_by(round) {
            self.executor.run(batches, workers, &mut |outcome| {
                self.spent().work += part_of::<OutcomeWork>(&outcome).sums.map_or(0.0, |sums| sums.work);
                self.is_passed_by(0.0);
                merge(outcome);
            });
        }
    }
}
