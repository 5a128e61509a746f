//! The entry points.

use std::sync::atomic::AtomicBool;

use crate::ladder::Ladder;
use crate::policy::{Adaptive, Auto, Fixed, MultiIndex, Planning, Policy, Step, Unbiased};
use crate::progress::Watch;
use crate::sampler::Sampler;
use crate::tally::Tally;
use crate::{Check, Error, Estimate, Executor, Method, Model, Observer, Plan, Settings, Threads, Tolerance};

/// Runs a model: `Estimator::new(&model, settings).run()`.
///
/// Batches run on the current rayon pool, unless another executor is given.
pub struct Estimator<'a, M> {
    model: &'a M,
    settings: Settings,
    executor: &'a dyn Executor,
    observer: Option<&'a mut dyn Observer>,
    interrupt: Option<&'a AtomicBool>,
}

impl<'a, M: Model> Estimator<'a, M> {
    /// An estimator for `model`.
    pub fn new(model: &'a M, settings: Settings) -> Self {
        Self { model, settings, executor: &Threads, observer: None, interrupt: None }
    }

    /// Runs the batches on `executor`.
    pub fn executor(self, executor: &'a dyn Executor) -> Self {
        Self { executor, ..self }
    }

    /// Reports progress to `observer`.
    pub fn observer(self, observer: &'a mut dyn Observer) -> Self {
        Self { observer: Some(observer), ..self }
    }

    /// Ends the run with the best estimate so far once `flag` is raised.
    pub fn interrupt(self, flag: &'a AtomicBool) -> Self {
        Self { interrupt: Some(flag), ..self }
    }

    /// Estimates the mean of every output to its tolerance.
    pub fn run(self) -> Result<Estimate, Error> {
        self.settings.validate()?;
        let (model, settings) = (self.model, self.settings.clone());
        if settings.method == Method::Auto {
            return self.follow(Auto::new(model, &settings)?);
        }
        let ladder = Ladder::new(model, &settings)?;
        if settings.method.is_multi_index()
            && let Some(policy) = MultiIndex::new(&ladder, model, &settings)?
        {
            return self.follow(policy);
        }
        let policy = Adaptive::new(ladder, model, &settings)?;
        if settings.method == Method::Unbiased && settings.finest.is_none() {
            return self.follow(Unbiased::new(policy, settings.seed));
        }
        self.follow(policy)
    }

    /// Draws `samples` samples on each of the first `levels` levels, and tests what the method rests on.
    /// Tolerances play no part.
    pub fn check(self, levels: usize, samples: u64) -> Result<Check, Error> {
        self.settings.validate()?;
        let policy = Fixed::new(self.model, &self.settings, levels, samples)?;
        self.follow(policy)
    }

    /// Forecasts from a short pilot what each method would take, with each of `tolerances` in place of the settings' own.
    /// If none is given, that is the one.
    pub fn plan(mut self, tolerances: &[Tolerance]) -> Result<Plan, Error> {
        self.settings.validate()?;
        let policy = Planning::new(self.model, &self.settings, tolerances, self.executor.workers())?;
        // The time budget is that of the run that is planned.
        self.settings.max_seconds = None;
        self.follow(policy)
    }

    /// The one loop of every method.
    fn follow<P: Policy>(self, mut policy: P) -> Result<P::Conclusion, Error> {
        let mut watch = Watch::new(self.observer, self.interrupt, self.settings.max_seconds);
        let mut sampler = Sampler::new(self.model, self.executor, &self.settings);
        let mut tally = Tally::default();
        let stop = loop {
            match policy.next_step(&tally, watch.allowance(&tally)) {
                Step::Stop(stop) => break stop,
                Step::Refuse(error) => return Err(error),
                Step::Sample(request) => sampler.run(&request, &mut tally, &mut watch)?,
            }
            if let Some(stop) = watch.limits.reached() {
                break stop;
            }
        };
        Ok(policy.conclude(&tally, stop, watch.seconds()))
    }
}
