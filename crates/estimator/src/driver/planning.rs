//! A short pilot, and the plan that is made of it.

use super::forecast::{CONTENDERS, PilotSums, PlannedTerm, RunOutline};
use super::on_ladder::Ladders;
use super::on_lattice::IndexFamily;
use super::run::Run;
use super::steering::Steering;
use crate::allocation::Candidates;
use crate::any_model::AnyModel;
use crate::goal::OutputGoal;
use crate::ladder::Ladder;
use crate::policy::{Allowance, Policy, Step};
use crate::tally::{Tally, TermSums};
use crate::{Error, Forecast, HierarchyKind, Method, Plan, PlannedLevel, Schedule, Settings, Stop, Tolerance};

/// The pilot's work, about a second; and the most that it goes on to while the bias is unknown.
const PILOT_WORK: [f64; 2] = [1e9, 1e10];
/// The work of the pilot on mixed differences.
const MULTI_WORK: f64 = 4e8;
/// With a time budget, the pilot aims at tolerances tightened by this factor, since the budget may buy far more.
const BUDGET_AIM: f64 = 0.01;

/// The policy of `plan`: a short pilot run, and the tolerances to forecast each method for.
pub(crate) struct PlanPolicy<'a> {
    run: Run<'a, Ladders<'a>>,
    /// The work at which the pilot on the ladder ended, and why. The one on mixed differences follows it.
    first_end: Option<(f64, Stop)>,
    multi: Option<Run<'a, IndexFamily<'a>>>,
    candidates: Candidates<'a>,
    settings: Settings,
    /// The outputs, for each tolerance that is asked about.
    cases: Vec<(Tolerance, Vec<OutputGoal>)>,
    workers: usize,
}

impl<'a> PlanPolicy<'a> {
    pub fn new(
        model: &'a dyn AnyModel,
        settings: &Settings,
        asked: &[Tolerance],
        workers: usize,
    ) -> Result<Self, Error> {
        let asked = if asked.is_empty() { &[settings.tolerance] } else { asked };
        let cases = asked.iter().map(|&tolerance| {
            let settings = Settings { tolerance, ..settings.clone() };
            settings.validate()?;
            Ok((tolerance, OutputGoal::all(model, &settings)?))
        });
        let cases = cases.collect::<Result<Vec<_>, Error>>()?;
        let tightest = Self::tightest(settings, asked);
        let aim = if settings.max_seconds.is_some() { BUDGET_AIM } else { 1.0 };
        let own = settings.output_tolerances.iter().map(|(name, own)| (name.clone(), own.scaled(aim)));
        let pilot = Settings {
            tolerance: tightest.scaled(aim),
            output_tolerances: own.collect(),
            // Its samples show the variances that independent ones would, and what it gains over those as well.
            method: Method::Mlqmc,
            hierarchy: None,
            ..settings.clone()
        };
        let ladder = Ladder::new(model, &pilot)?;
        let candidates = Candidates::new(model, &ladder, settings)?;
        let multi = Run::on_lattice(&ladder, model, &Settings { method: Method::Miqmc, ..pilot.clone() })?;
        let run = Run::on_ladder(ladder, model, &pilot)?;
        Ok(Self { run, multi, first_end: None, candidates, settings: settings.clone(), cases, workers })
    }

    /// The tightest of the tolerances that are asked about, or else the settings' own.
    pub fn tightest(settings: &Settings, asked: &[Tolerance]) -> Tolerance {
        let size = |tolerance: &Tolerance| tolerance.in_units(1.0).unwrap_or(f64::INFINITY);
        asked.iter().copied().min_by(|a, b| size(a).total_cmp(&size(b))).unwrap_or(settings.tolerance)
    }

    fn knows_bias(&self, tally: &Tally) -> bool {
        !self.run.family.sampled(tally, &self.run.steering).is_unjudged()
    }

    fn forecast(&self, clock: &TimeModel<'_>, case: usize, contender: usize, factor: f64) -> Forecast {
        let ((tolerance, outputs), (method, hierarchy)) = (&self.cases[case], CONTENDERS[contender]);
        let scaled = |output: &OutputGoal| OutputGoal { tolerance: output.tolerance.scaled(factor), ..output.clone() };
        let settings = Settings { method, hierarchy, ..self.settings.clone() };
        let (ladder, indices) = (&self.run.family.ladder, self.multi.as_ref().map(|multi| &multi.family));
        let pilot = PilotSums { ladder, tally: clock.tally, candidates: &self.candidates, indices };
        let outline = pilot.outline(&Steering::of(outputs.iter().map(scaled).collect(), &settings));
        let schedule = outline.map(|outline| self.schedule(clock, &outline, hierarchy));
        Forecast { method, hierarchy, tolerance: tolerance.scaled(factor), factor, schedule }
    }

    fn schedule(&self, clock: &TimeModel<'_>, outline: &RunOutline, hierarchy: Option<HierarchyKind>) -> Schedule {
        let budget = self.run.family.ladder.memory_budget;
        let busy = |planned: &PlannedTerm| {
            let room =
                ((budget - planned.cost.least_bytes()) / planned.cost.thread_bytes().max(1.0)).floor().max(0.0) + 1.0;
            (planned.samples / planned.cost.lanes as f64).min(self.workers as f64).min(room)
        };
        let bytes = |it: &PlannedTerm| it.cost.plan_bytes + it.cost.field_bytes() + busy(it) * it.cost.thread_bytes();
        let bytes = outline.terms().map(bytes);
        let level =
            |it: &PlannedTerm| PlannedLevel { term: it.term.clone(), samples: it.samples, work: it.total_work() };
        let searches = if hierarchy == Some(HierarchyKind::Optimal) { 2.0 } else { 1.0 };
        Schedule {
            levels: outline.levels.iter().map(level).collect(),
            split: outline.split,
            work: outline.work(),
            seconds: searches * clock.overhead
                + outline.terms().map(|planned| clock.seconds(planned, busy(planned))).sum::<f64>(),
            bytes: bytes.sum::<f64>().min(budget),
        }
    }
}

impl Policy for PlanPolicy<'_> {
    type Conclusion = Plan;

    fn next_step(&mut self, tally: &Tally, allowance: Option<Allowance>) -> Step {
        let within = |work: f64| Some(Allowance::of(work.clamp(0.0, allowance.map_or(f64::MAX, |left| left.work))));
        let (from, stop) = match self.first_end.clone() {
            Some(end) => end,
            None => {
                let work = PILOT_WORK[usize::from(!self.knows_bias(tally))] - tally.work();
                match self.run.next_step(tally, within(work)) {
                    Step::Stop(stop) => self.first_end.insert((tally.work(), stop)).clone(),
                    step => return step,
                }
            }
        };
        match self.multi.as_mut().map(|multi| multi.next_step(tally, within(from + MULTI_WORK - tally.work()))) {
            Some(step @ Step::Sample(_)) => step,
            _ => Step::Stop(stop),
        }
    }

    fn conclude(&self, tally: &Tally, stop: Stop, seconds: f64) -> Plan {
        let (clock, contenders) = (TimeModel::new(tally, seconds, self.workers), 0..CONTENDERS.len());
        let cases = (0..self.cases.len()).flat_map(|case| contenders.clone().map(move |contender| (case, contender)));
        let forecasts = cases.map(|(case, contender)| self.forecast(&clock, case, contender, 1.0)).collect();
        let affordable = contenders.filter_map(|contender| {
            Forecast::tightest(self.settings.max_seconds?, |factor| Some(self.forecast(&clock, 0, contender, factor)))
        });
        let (affordable, bias_known) = (affordable.collect(), self.knows_bias(tally));
        let pilot = self.run.conclude(tally, stop, seconds);
        // The other stops depend on the tolerance, and so belong to each forecast.
        let stop = Some(pilot.stop).filter(|stop| {
            matches!(
                stop,
                Stop::Interrupted
                    | Stop::ZeroMean { .. }
                    | Stop::NoDecay { .. }
                    | Stop::NoEvent { .. }
                    | Stop::HeavyTail { .. }
            )
        });
        let (workers, work, warnings) = (self.workers, pilot.work, pilot.warnings);
        let pace = tally.busy_seconds() / tally.all_work().max(1.0);
        Plan { forecasts, affordable, bias_known, stop, workers, pace, work, seconds, warnings }
    }
}

/// Turns counted work into wall time, at the speeds that the pilot measured.
struct TimeModel<'a> {
    tally: &'a Tally,
    /// The pilot's time outside its terms.
    overhead: f64,
}

impl<'a> TimeModel<'a> {
    fn new(tally: &'a Tally, seconds: f64, workers: usize) -> Self {
        let own = |entry: &TermSums| entry.setup_seconds + entry.sums.seconds / workers as f64;
        let idle = seconds - tally.dropped.1 / workers as f64 - tally.entries.iter().map(own).sum::<f64>();
        // Most idle time is spent waiting for the last batch of a long round, which a short run does not have.
        Self { tally, overhead: idle.clamp(0.0, 2e-4 * tally.entries.len() as f64) }
    }

    fn seconds(&self, planned: &PlannedTerm, workers: f64) -> f64 {
        let sampling = self.pace(planned, |entry| (entry.sums.seconds, entry.sums.work));
        let setup = self.pace(planned, |entry| (entry.setup_seconds, entry.cost.setup_work));
        let lanes = planned.cost.lanes as f64;
        setup * planned.cost.setup_work + sampling * planned.work * lanes * (planned.samples / lanes / workers).ceil()
    }

    /// Seconds for a unit of work, from the terms whose samples are most like this one's in size.
    ///
    /// Terms count by their work too: a few samples are timed with cold caches.
    fn pace(&self, planned: &PlannedTerm, measure: impl Fn(&TermSums) -> (f64, f64)) -> f64 {
        let (seconds, work) = self.tally.entries.iter().fold((0.0, 0.0), |(all_seconds, all_work), entry| {
            let ratio = entry.work_per_sample() / planned.work;
            let (likeness, (seconds, work)) = (ratio.min(1.0 / ratio).powi(2), measure(entry));
            (all_seconds + likeness * seconds, all_work + likeness * work)
        });
        if work > 0.0 { seconds / work } else { 1e-9 }
    }
}
