//! The entry points.

use std::sync::atomic::AtomicBool;

use crate::checkpoint::Journal;
use crate::policy::{AnyMethod, Finding, Fixed, Located, Planning, Policy, Request, Stages, Step};
use crate::progress::Watch;
use crate::sampler::Sampler;
use crate::tally::Tally;
use crate::{
    Check, Checkpoint, Error, Estimate, Executor, Keeper, Model, Observer, Plan, Settings, Stage, Stop, Threads,
    Tolerance,
};

/// Runs a model: `Estimator::new(&model, settings).run()`.
///
/// Batches run on the current rayon pool, unless another executor is given.
pub struct Estimator<'a, M> {
    model: &'a M,
    settings: Settings,
    executor: &'a dyn Executor,
    observer: Option<&'a mut dyn Observer>,
    interrupt: Option<&'a AtomicBool>,
    keeper: Option<&'a mut dyn Keeper>,
    earlier: Checkpoint<'a>,
}

impl<'a, M: Model> Estimator<'a, M> {
    /// An estimator for `model`.
    pub fn new(model: &'a M, settings: Settings) -> Self {
        Self {
            model,
            settings,
            executor: &Threads,
            observer: None,
            interrupt: None,
            keeper: None,
            earlier: Checkpoint::default(),
        }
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

    /// Hands checkpoints to `keeper`.
    pub fn keeper(self, keeper: &'a mut dyn Keeper) -> Self {
        Self { keeper: Some(keeper), ..self }
    }

    /// Goes on from a checkpoint, which must be of the same model and seed.
    ///
    /// With the same settings the result has the bits of an unbroken run. With others, such as a tighter tolerance, the
    /// run starts from the samples that the checkpoint holds.
    pub fn resume(self, checkpoint: Checkpoint<'a>) -> Self {
        Self { earlier: checkpoint, ..self }
    }

    /// Estimates the mean of every output, and every statistic, to its tolerance.
    pub fn run(self) -> Result<Estimate, Error> {
        self.settings.validate()?;
        let (model, settings) = (self.model, self.settings.clone());
        if settings.statistics.is_empty() {
            return self.follow(|| AnyMethod::new(model, &settings));
        }
        self.follow(|| Stages::new(model, &settings))
    }

    /// Draws `samples` samples on each of the first `levels` levels, and tests what the method rests on.
    /// Tolerances play no part.
    pub fn check(self, levels: usize, samples: u64) -> Result<Check, Error> {
        self.settings.validate()?;
        let (model, settings) = (self.model, self.settings.clone());
        self.undertake(&settings, settings.tolerance, |settings| Fixed::new(model, settings, levels, samples))
    }

    /// Forecasts from a short pilot what each method would take, with each of `tolerances` in place of the settings' own.
    /// If none is given, that is the one.
    pub fn plan(mut self, tolerances: &[Tolerance]) -> Result<Plan, Error> {
        self.settings.validate()?;
        let (model, settings, workers) = (self.model, self.settings.clone(), self.executor.workers());
        // The time budget is that of the run that is planned.
        self.settings.max_seconds = None;
        let aim = Planning::tightest(&settings, tolerances);
        self.undertake(&settings, aim, |settings| Planning::new(model, settings, tolerances, workers))
    }

    /// Follows the policy that `make` gives, once any statistics have been located well enough for the tolerance `aim`.
    fn undertake<P: Policy<Conclusion: Finding>>(
        self,
        settings: &Settings,
        aim: Tolerance,
        make: impl Fn(&Settings) -> Result<P, Error>,
    ) -> Result<P::Conclusion, Error> {
        let model = self.model;
        if settings.statistics.is_empty() {
            return self.follow(|| make(settings));
        }
        self.follow(|| Located::new(model, settings, aim, &make))
    }

    /// Follows a policy from the start or from a checkpoint, and keeps a checkpoint however that ends.
    fn follow<P: Policy>(self, new_policy: impl Fn() -> Result<P, Error>) -> Result<P::Conclusion, Error> {
        let mut policy = new_policy()?;
        let mut watch = Watch::new(self.observer.map(|it| it as _), self.interrupt, self.settings.max_seconds);
        watch.keeper = self.keeper.map(|it| it as _);
        let mut sampler = Sampler::new(self.model, self.executor, &self.settings);
        let Checkpoint { turns, tally, seconds } = self.earlier;
        let (mut tally, mut unfinished) = (tally.into_owned(), None);
        sampler.restore(&mut tally);
        watch.resume(&tally, seconds);
        if !turns.is_empty() {
            match Journal::replay(turns.into_owned(), &mut tally, &mut policy) {
                Some((journal, request)) => (watch.journal, unfinished) = (journal, Some(request)),
                None => policy = new_policy()?,
            }
        }
        let stop = sample(&mut policy, unfinished, &mut sampler, &mut tally, &mut watch);
        let stage = match stop {
            // The method's own verdict, which going on would only repeat.
            Err(Error::Unsuited { .. }) => Stage::Finished,
            Err(_) => Stage::Failed,
            Ok(Stop::Interrupted | Stop::Time) => Stage::CutShort,
            Ok(_) => Stage::Finished,
        };
        watch.keep(&tally, stage);
        Ok(policy.conclude(&tally, stop?, watch.seconds()))
    }
}

/// The one loop of every method. It starts with the `unfinished` round of a resumed run.
fn sample<M: Model>(
    policy: &mut impl Policy,
    mut unfinished: Option<Request>,
    sampler: &mut Sampler<'_, M>,
    tally: &mut Tally,
    watch: &mut Watch<'_>,
) -> Result<Stop, Error> {
    loop {
        if let Some(request) = unfinished.take() {
            sampler.run(&request, tally, watch)?;
            if let Some(stop) = watch.limits.reached() {
                return Ok(stop);
            }
        }
        let allowance = watch.allowance(tally);
        let request = match policy.next_step(tally, allowance) {
            Step::Sample(request) => request,
            Step::Stop(stop) => return Ok(stop),
            Step::Refuse(error) => return Err(error),
            Step::Restart(view) => {
                sampler.restart(view, tally);
                watch.journal = Journal::default();
                continue;
            }
        };
        if watch.keeper.is_some() {
            watch.journal.record(tally, allowance, &request);
        }
        unfinished = Some(request);
    }
}
