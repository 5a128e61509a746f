//! `auto`: the method with the least predicted work.
//!
//! A run begins as multilevel quasi-Monte Carlo, whose first samples are independent and whose later ones seldom do
//! worse. A short run ends there and has paid for no pilot. In a longer one those sums also predict every method on
//! the same ladder, and the multi-index method, which needs terms of its own, gets a small share of the work to show
//! what it would take. The estimate and its error come from one method alone, with all its guards.

use super::candidates::Candidates;
use super::conclusion::list_pilots;
use super::forecast::{CONTENDERS, Pilot};
use super::survey::Output;
use super::{Adaptive, Allowance, MultiIndex, Policy, Request, Step};
use crate::ladder::Ladder;
use crate::tally::Tally;
use crate::{Choice, Contender, Error, Estimate, HierarchyKind, Method, Model, Settings, Stop};

/// With less work left than this, about a fifth of a second, no other method is weighed.
const WORTH_WEIGHING: f64 = 2e8;
/// The most work of the multi-index pilot, as shares of the first method's work so far and of its whole work.
const PILOT_SHARE: [f64; 2] = [0.5, 0.08];
/// The share of the whole work from which the sums are trusted to predict the methods that start afresh.
const INFORMED: f64 = 0.04;
/// The work, some seconds' worth, from which they are trusted in any case.
const AMPLE_WORK: f64 = 3e9;
/// A method takes over only if it promises to save this factor, since predictions are rough.
const MARGIN: f64 = 1.3;

pub(crate) struct Auto<'a, M> {
    model: &'a M,
    settings: Settings,
    first: Adaptive<'a>,
    multi: Multi<'a>,
    /// The work that the multi-index method's rounds were expected to take.
    multi_work: f64,
    /// The predictions for the methods that start afresh, once they are made.
    fresh: Option<Vec<Contender>>,
    leader: Leader<'a>,
    choice: Choice,
}

enum Multi<'a> {
    Untried,
    Running(Box<MultiIndex<'a>>),
    Out,
}

enum Leader<'a> {
    First,
    Multi,
    /// A method that started afresh, and keeps the run.
    Fresh(Box<Adaptive<'a>>),
}

impl<'a, M: Model> Auto<'a, M> {
    pub fn new(model: &'a M, settings: &Settings) -> Result<Self, Error> {
        let settings = Settings { method: Method::Mlqmc, ..settings.clone() };
        let first = Adaptive::new(Ladder::new(model, &settings)?, model, &settings)?;
        // With `finest` a multi-index sum has every term of the multilevel one, in more pieces.
        let multi = if settings.finest.is_none() && settings.hierarchy.is_none() { Multi::Untried } else { Multi::Out };
        let choice = Choice { contenders: Vec::new(), pilot_work: 0.0 };
        Ok(Self { model, settings, first, multi, multi_work: 0.0, fresh: None, leader: Leader::First, choice })
    }

    fn settings_for(&self, method: Method, hierarchy: Option<HierarchyKind>) -> Settings {
        Settings { method, hierarchy, ..self.settings.clone() }
    }

    /// Goes on towards other tolerances.
    pub(super) fn retarget(&mut self, settings: &Settings, outputs: &[Output]) {
        self.settings.gauges.clone_from(&settings.gauges);
        self.first.steering.outputs = outputs.to_vec();
        if let Multi::Running(multi) = &mut self.multi {
            multi.steering.outputs = outputs.to_vec();
        }
        if let Leader::Fresh(run) = &mut self.leader {
            run.steering.outputs = outputs.to_vec();
        }
    }

    fn multi_left(&self, tally: &Tally) -> Option<f64> {
        let Multi::Running(multi) = &self.multi else { return None };
        Some(multi.sketch(tally, None)?.map_or(f64::INFINITY, |(_, work)| work))
    }

    /// A round of the multi-index pilot, if there is one within so much work in all.
    fn multi_pilot(&mut self, tally: &Tally, budget: f64) -> Option<Request> {
        if let Multi::Untried = self.multi {
            let multi = MultiIndex::new(self.first.ladder(), self.model, &self.settings_for(Method::Miqmc, None));
            self.multi = multi.ok().flatten().map_or(Multi::Out, |multi| Multi::Running(Box::new(multi)));
        }
        let Multi::Running(multi) = &mut self.multi else { return None };
        let work = Some(budget - self.multi_work).filter(|&work| work > 0.25 * budget)?;
        let Step::Sample(request) = multi.next_step(tally, Some(Allowance { work, serial_work: work })) else {
            return None;
        };
        self.multi_work += Some(request.work(self.model, tally)).filter(|&round| round <= 2.0 * work)?;
        Some(request)
    }

    /// What the methods that start afresh would take, judged from the first method's sums.
    fn predict_fresh(&self, tally: &Tally) -> Vec<Contender> {
        let ladder = self.first.ladder();
        let Ok(candidates) = Candidates::new(self.model, ladder, &self.settings) else { return Vec::new() };
        let pilot =
            Pilot { ladder, tally, outputs: &self.first.steering.outputs, candidates: &candidates, multi: None };
        // An unbiased run's time is itself random, with no finite variance: no one should get it unasked.
        let fresh = CONTENDERS.into_iter().filter(|&(method, hierarchy)| {
            let allowed = self.settings.hierarchy.is_none() || hierarchy != Some(HierarchyKind::Optimal);
            allowed && !method.is_quasi() && !method.is_multi_index() && method != Method::Unbiased
        });
        let predicted = fresh.filter_map(|(method, hierarchy)| {
            Some(Contender {
                method,
                hierarchy,
                work: pilot.sketch(&self.settings_for(method, hierarchy)).ok()?.work(),
            })
        });
        predicted.collect()
    }

    /// Gives the run to the method with the least work left.
    fn weigh(&mut self, tally: &Tally, first_left: f64) {
        let first = Contender { method: Method::Mlqmc, hierarchy: Some(HierarchyKind::Geometric), work: first_left };
        let multi = self.multi_left(tally).map(|work| Contender { method: Method::Miqmc, hierarchy: None, work });
        let mut all: Vec<_> = [first].into_iter().chain(multi).chain(self.fresh.iter().flatten().copied()).collect();
        let leading = if let Leader::Multi = self.leader { Method::Miqmc } else { Method::Mlqmc };
        let handicapped = |it: &Contender| if it.method == leading { it.work } else { MARGIN * it.work };
        all.retain(|it| it.method == leading || it.work.is_finite());
        all.sort_by(|a, b| handicapped(a).total_cmp(&handicapped(b)));
        let Contender { method, hierarchy, .. } = all[0];
        self.leader = match method {
            Method::Mlqmc => Leader::First,
            Method::Miqmc => Leader::Multi,
            _ => {
                let ladder = self.first.ladder().quasi(false);
                let Ok(run) = Adaptive::new(ladder, self.model, &self.settings_for(method, hierarchy)) else { return };
                Leader::Fresh(Box::new(run))
            }
        };
        // The grounds are those of the last change, or of the first weighing that knew all the contenders.
        if method != leading || all.len() > self.choice.contenders.len() {
            self.choice = Choice { contenders: all, pilot_work: tally.work() };
        }
    }

    /// The first method's step, or the step of another that is to go before it.
    fn step_of_first(&mut self, tally: &Tally, allowance: Option<Allowance>) -> Step {
        let step = self.first.next_step(tally, allowance);
        let round = match &step {
            Step::Sample(request) => request.work(self.model, tally),
            // Another method may need less memory, or less of a ladder.
            Step::Stop(Stop::Memory { .. } | Stop::OutOfReach { .. } | Stop::LadderEnd { .. }) => 0.0,
            _ => return step,
        };
        let is_free = matches!(self.settings.hierarchy, None | Some(HierarchyKind::Geometric));
        let left = self.first.work_left(tally).filter(|_| is_free);
        let Some(left) = left.filter(|&left| left > WORTH_WEIGHING) else { return step };
        let (own, last) = (tally.work() - self.multi_work, matches!(step, Step::Stop(_)));
        let soon = if last { own.max(AMPLE_WORK) } else { own + round };
        let budget = (PILOT_SHARE[0] * soon).min(PILOT_SHARE[1] * (own + left));
        let budget = allowance.map_or(budget, |allowance| budget.min(PILOT_SHARE[1] * (own + allowance.work)));
        // A method that is predicted to need many times the work gets no more to show otherwise.
        if self.multi_left(tally).is_none_or(|multi| multi * MARGIN > left && multi < 4.0 * left)
            && let Some(request) = self.multi_pilot(tally, budget)
        {
            let outputs = if let Step::Sample(first) = step { first.outputs } else { request.outputs };
            return Step::Sample(Request { expected_work: tally.work() + left.min(f64::MAX), outputs, ..request });
        }
        if self.fresh.is_none() && soon >= (INFORMED * (own + left)).min(AMPLE_WORK) {
            self.fresh = Some(self.predict_fresh(tally));
        }
        self.weigh(tally, left);
        if let Leader::First = self.leader { step } else { self.step_of_leader(tally, allowance) }
    }

    fn step_of_leader(&mut self, tally: &Tally, allowance: Option<Allowance>) -> Step {
        match (&mut self.leader, &mut self.multi) {
            (Leader::Fresh(run), _) => run.next_step(tally, allowance),
            (Leader::Multi, Multi::Running(multi)) => match multi.next_step(tally, allowance) {
                Step::Sample(request) => {
                    self.multi_work += request.work(self.model, tally);
                    Step::Sample(request)
                }
                step => step,
            },
            _ => self.step_of_first(tally, allowance),
        }
    }
}

impl<M: Model> Policy for Auto<'_, M> {
    type Conclusion = Estimate;

    fn next_step(&mut self, tally: &Tally, allowance: Option<Allowance>) -> Step {
        if let Leader::Multi = self.leader
            && let Some(left) = self.first.work_left(tally)
            && self.multi_left(tally).is_some()
        {
            self.weigh(tally, left);
        }
        self.step_of_leader(tally, allowance)
    }

    fn conclude(self, tally: &Tally, stop: Stop, seconds: f64) -> Estimate {
        self.estimate(tally, stop, seconds)
    }
}

impl<M: Model> Auto<'_, M> {
    /// The result that the sums so far support.
    pub(super) fn estimate(&self, tally: &Tally, stop: Stop, seconds: f64) -> Estimate {
        let mut estimate = match (&self.leader, &self.multi) {
            (Leader::Fresh(run), _) => run.estimate(tally, stop.clone(), seconds),
            (Leader::Multi, Multi::Running(multi)) => multi.estimate(tally, stop.clone(), seconds),
            _ => self.first.estimate(tally, stop.clone(), seconds),
        };
        let mut choice = self.choice.clone();
        // A run that is cut short soon after a change holds a better estimate by the first method.
        if matches!(stop, Stop::Time | Stop::Interrupted) && !matches!(self.leader, Leader::First) {
            let first = self.first.estimate(tally, stop, seconds);
            if shortfall(&first) < shortfall(&estimate) {
                (estimate, choice.contenders) = (first, Vec::new());
            }
        }
        list_pilots(&mut estimate, tally, |resolution| self.model.mesh_size(resolution));
        Estimate { choice: Some(choice), ..estimate }
    }
}

/// The worst error, in units of its tolerance.
pub(super) fn shortfall(estimate: &Estimate) -> f64 {
    let ratios = estimate.outputs.iter().map(|it| Some(it.error.unwrap_or(f64::INFINITY) / it.tolerance?));
    ratios.flatten().reduce(f64::max).unwrap_or(f64::INFINITY)
}
