//! The entry points.

use std::marker::PhantomData;
use std::sync::atomic::AtomicBool;

use rungs_halt::Alarm;

use crate::any_model::AnyModel;
use crate::checkpoint::Journal;
use crate::driver::{self, CheckPolicy, PlanPolicy, Restate, StagedRun, WithStatistics};
use crate::policy::{Policy, Request, Step};
use crate::progress::Monitor;
use crate::sampler::Sampler;
use crate::tally::Tally;
use crate::{
    Check, Checkpoint, Error, Estimate, Executor, Keeper, Model, Observer, Plan, Settings, Stage, Stop, Threads,
    Tolerance,
};

/// The time that a plan's pilot may take under any budget, since a shorter one would forecast nothing.
const LEAST_PILOT_SECONDS: f64 = 0.4;

/// Runs a model: `Estimator::new(&model, settings).run()`.
///
/// Batches run on the current rayon pool, unless another executor is given.
pub struct Estimator<'a, M> {
    driver: Driver<'a>,
    model: PhantomData<&'a M>,
}

/// The model, the settings and the caller's hooks, with which a policy is followed to its end.
struct Driver<'a> {
    model: &'a dyn AnyModel,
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
        let earlier = Checkpoint::default();
        let driver =
            Driver { model, settings, executor: &Threads, observer: None, interrupt: None, keeper: None, earlier };
        Self { driver, model: PhantomData }
    }

    /// Runs the batches on `executor`.
    pub fn executor(self, executor: &'a dyn Executor) -> Self {
        Self { driver: Driver { executor, ..self.driver }, ..self }
    }

    /// Reports progress to `observer`.
    pub fn observer(self, observer: &'a mut dyn Observer) -> Self {
        Self { driver: Driver { observer: Some(observer), ..self.driver }, ..self }
    }

    /// Ends the run with the best estimate so far once `flag` is raised.
    pub fn interrupt(self, flag: &'a AtomicBool) -> Self {
        Self { driver: Driver { interrupt: Some(flag), ..self.driver }, ..self }
    }

    /// Hands checkpoints to `keeper`.
    pub fn keeper(self, keeper: &'a mut dyn Keeper) -> Self {
        Self { driver: Driver { keeper: Some(keeper), ..self.driver }, ..self }
    }

    /// Goes on from a checkpoint, which must be of the same model and seed.
    ///
    /// With the same settings the result has the bits of an unbroken run. With others, such as a tighter tolerance, the
    /// run starts from the samples that the checkpoint holds.
    pub fn resume(self, checkpoint: Checkpoint<'a>) -> Self {
        Self { driver: Driver { earlier: checkpoint, ..self.driver }, ..self }
    }

    /// Estimates the mean of every output, and every statistic, to its tolerance.
    pub fn run(self) -> Result<Estimate, Error> {
        self.driver.run()
    }

    /// Draws `samples` samples on each of the first `levels` levels, and tests what the method rests on.
    /// Tolerances play no part.
    pub fn check(self, levels: usize, samples: u64) -> Result<Check, Error> {
        self.driver.check(levels, samples)
    }

    /// Forecasts from a short pilot what each method would take, with each of `tolerances` in place of the settings'
    /// own. If none is given, that is the one.
    pub fn plan(self, tolerances: &[Tolerance]) -> Result<Plan, Error> {
        self.driver.plan(tolerances)
    }
}

impl Driver<'_> {
    fn run(mut self) -> Result<Estimate, Error> {
        self.settings.validate()?;
        self.settings = self.settings.for_run();
        let (model, settings) = (self.model, self.settings.clone());
        let mut estimate = if settings.statistics.is_empty() {
            self.follow(|| driver::policy(model, &settings))
        } else {
            self.follow(|| StagedRun::new(model, &settings).map(Box::new))
        }?;
        for output in estimate.outputs.iter_mut().filter(|_| settings.is_open_ended) {
            (output.tolerance, output.converged) = (None, output.error.is_some());
        }
        Ok(estimate)
    }

    fn check(self, levels: usize, samples: u64) -> Result<Check, Error> {
        self.settings.validate()?;
        let (model, settings) = (self.model, self.settings.clone());
        self.follow_with_statistics(&settings, settings.tolerance, |settings| {
            CheckPolicy::new(model, settings, levels, samples)
        })
    }

    fn plan(mut self, tolerances: &[Tolerance]) -> Result<Plan, Error> {
        self.settings.validate()?;
        let (model, settings, workers) = (self.model, self.settings.clone(), self.executor.workers());
        self.settings.max_seconds = settings.max_seconds.map(|seconds| seconds.max(LEAST_PILOT_SECONDS));
        let aim = PlanPolicy::tightest(&settings, tolerances);
        self.follow_with_statistics(&settings, aim, |settings| PlanPolicy::new(model, settings, tolerances, workers))
    }

    /// Follows the policy that `make` gives, once the statistics' transforms are placed well enough for the tolerance
    /// `aim`.
    fn follow_with_statistics<P: Policy<Conclusion: Restate>>(
        self,
        settings: &Settings,
        aim: Tolerance,
        make: impl Fn(&Settings) -> Result<P, Error>,
    ) -> Result<P::Conclusion, Error> {
        let model = self.model;
        if settings.statistics.is_empty() {
            return self.follow(|| make(settings).map(Box::new));
        }
        self.follow(|| WithStatistics::new(model, settings, aim, &make).map(Box::new))
    }

    /// Follows a policy from the start or from a checkpoint, and keeps a checkpoint however that ends.
    fn follow<P: Policy + ?Sized>(
        self,
        new_policy: impl Fn() -> Result<Box<P>, Error>,
    ) -> Result<P::Conclusion, Error> {
        let mut policy = new_policy()?;
        let mut monitor = Monitor::new(self.interrupt, self.settings.max_seconds);
        (monitor.observer, monitor.keeper) = (self.observer.map(|it| it as _), self.keeper.map(|it| it as _));
        let mut sampler = Sampler::new(self.model, self.executor, &self.settings);
        let Checkpoint { turns, tally, seconds } = self.earlier;
        let (mut tally, mut unfinished) = (tally.into_owned(), None);
        sampler.restore(&mut tally);
        monitor.resume(&tally, seconds);
        if !turns.is_empty() {
            let replayed = Journal::replay(turns.into_owned(), &mut tally, &mut *policy);
            // A round that was planned for more time than there is might never finish a batch.
            let most = monitor.allowance(&tally).map_or(f64::INFINITY, |left| left.serial_work);
            match replayed.filter(|(_, request)| request.longest_step(self.model, &tally) <= most) {
                Some((journal, request)) => (monitor.journal, unfinished) = (journal, Some(request)),
                None => policy = new_policy()?,
            }
        }
        let (limits, is_limited) = (monitor.limits, self.interrupt.is_some() || self.settings.max_seconds.is_some());
        let sample = |alarm: &Alarm| sample(&mut *policy, unfinished, sampler.heeding(alarm), &mut tally, &mut monitor);
        let stop = if is_limited {
            Alarm::when(move || limits.reached().is_some(), sample)
        } else {
            sample(&Alarm::default())
        };
        let stage = match stop {
            // The method's own verdict, which going on would only repeat.
            Err(Error::Unsuited { .. }) => Stage::Finished,
            Err(_) => Stage::Failed,
            Ok(Stop::Time) if self.settings.is_open_ended => Stage::Finished,
            Ok(Stop::Interrupted | Stop::Time) => Stage::CutShort,
            Ok(_) => Stage::Finished,
        };
        monitor.keep(&tally, stage);
        Ok(policy.conclude(&tally, stop?, monitor.seconds()))
    }
}

/// The one loop of every method. It starts with the `unfinished` round of a resumed run.
fn sample(
    policy: &mut (impl Policy + ?Sized),
    mut unfinished: Option<Request>,
    mut sampler: Sampler<'_>,
    tally: &mut Tally,
    monitor: &mut Monitor<'_>,
) -> Result<Stop, Error> {
    loop {
        if let Some(request) = unfinished.take()
            && let Some(stop) = sampler.run(&request, tally, monitor)?
        {
            return Ok(stop);
        }
        let allowance = monitor.allowance(tally);
        let request = match policy.next_step(tally, allowance) {
            Step::Sample(request) => request,
            Step::Stop(stop) => return Ok(stop),
            Step::Refuse(error) => return Err(error),
            Step::Restart(view) => {
                sampler.restart(view, tally);
                monitor.journal = Journal::default();
                continue;
            }
        };
        if monitor.keeper.is_some() {
            monitor.journal.record(tally, allowance, &request);
        }
        unfinished = Some(request);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::policy::{Allowance, SampleTarget};
    use crate::{FnModel, Method};

    /// A second-order model with the truth 1.
    fn model() -> impl Model {
        let model = FnModel::new(["q"], |n, draws| {
            [1.0 + 0.5 * draws.normal() + (1.0 + 0.5 * draws.normal()) / (n * n) as f64]
        });
        model.with_order(2.0).with_work(|n| 1e3 * (n as f64).powi(3))
    }

    /// Runs to a hopeless tolerance, on a clock that counted work drives and that `workers` share.
    fn run_for(budget: f64, workers: f64) -> Estimate {
        run_in_legs(Method::Mlmc, &[budget], workers)
    }

    /// The same, resumed with each budget in turn.
    fn run_in_legs(method: Method, mut budgets: &[f64], workers: f64) -> Estimate {
        let (model, settings) = (model(), Settings { method, ..Settings::new(Tolerance::Absolute(1e-7)) });
        let (mut earlier_work, mut unfinished) = (0.0, None);
        let mut policy = driver::policy(&model, &settings).unwrap();
        let (mut sampler, mut tally) = (Sampler::new(&model, &Threads, &settings), Tally::default());
        loop {
            let work = (earlier_work + budgets[0] - tally.work()).max(0.0);
            let allowance = Some(Allowance { work, serial_work: work / workers, earlier_work });
            let step = match unfinished.take() {
                Some(request) => Step::Sample(request),
                None => policy.next_step(&tally, allowance),
            };
            match step {
                Step::Sample(request) => {
                    // The end of a leg cuts a round short, and the next finishes it.
                    let share = (work / request.work(&model, &tally)).min(1.0);
                    let part = request.terms.iter().map(|wanted| {
                        let have = tally.get(&wanted.term).map_or(0, |entry| entry.sums.samples);
                        let more = (share * wanted.samples.saturating_sub(have) as f64).ceil() as u64;
                        SampleTarget { term: wanted.term.clone(), samples: have + more }
                    });
                    let part = Request::new(part.collect(), 0.0);
                    sampler.run(&part, &mut tally, &mut Monitor::new(None, None)).unwrap();
                    if share < 1.0 && budgets.len() == 1 {
                        return policy.conclude(&tally, Stop::Time, 0.0);
                    } else if share < 1.0 {
                        (earlier_work, budgets, unfinished) = (tally.work(), &budgets[1..], Some(request));
                    }
                }
                Step::Stop(_) if budgets.len() > 1 => {
                    assert!(tally.work() > earlier_work, "a leg added nothing");
                    (earlier_work, budgets) = (tally.work(), &budgets[1..]);
                }
                Step::Stop(stop) => return policy.conclude(&tally, stop, 0.0),
                Step::Refuse(error) => panic!("{error}"),
                Step::Restart(_) => unreachable!("there are no statistics"),
            }
        }
    }

    #[test]
    fn a_time_budget_buys_about_the_error_that_a_run_to_that_tolerance_would_cost() {
        for budget in [3e8, 1e9, 5e9] {
            let estimate = run_for(budget, 1.0);
            let error = estimate.outputs[0].error.unwrap();
            assert!(estimate.stop == Stop::Time && estimate.work <= budget);
            assert!((estimate.outputs[0].value - 1.0).abs() < 2.0 * error);
            let sharper = Estimator::new(&model(), Settings::new(Tolerance::Absolute(error / 1.5))).run().unwrap();
            assert!(sharper.work > budget, "{budget} {error} {}", sharper.work);
        }
    }

    #[test]
    fn many_short_legs_buy_nearly_what_one_long_run_does() {
        for method in [Method::Auto, Method::Mlmc, Method::Ml2r] {
            let error = |budgets: &[f64]| run_in_legs(method, budgets, 1.0).outputs[0].error.unwrap();
            let (legs, whole) = (error(&[1e8; 60]), error(&[6e9]));
            assert!(legs < 1.5 * whole, "{method:?}: {legs} against {whole}");
        }
    }

    #[test]
    fn no_level_is_begun_whose_one_batch_outlasts_the_budget() {
        let estimate = run_for(1e9, 1e3);
        assert_eq!((estimate.levels.last().unwrap().term.to_string(), estimate.stop), ("8/4".into(), Stop::Time));
    }
}
