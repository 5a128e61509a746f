//! `auto`: the method with the least predicted work.
//!
//! A run begins as multilevel quasi-Monte Carlo, whose first samples are independent and whose later ones seldom do
//! worse, so no method on independent samples need be tried. A short run ends there and has paid for no pilot. In a
//! longer one the same sums also serve Richardson–Romberg weights and an optimal hierarchy, and the multi-index method,
//! which needs terms of its own, gets a small share of the work to show what it would take. The estimate and its error
//! come from one method alone, with all its guards.

use super::conclusion::list_pilots;
use super::survey::Output;
use super::{Adaptive, Allowance, MultiIndex, Policy, Request, Step};
use crate::ladder::Ladder;
use crate::tally::Tally;
use crate::{Choice, Contender, Error, Estimate, HierarchyKind, Method, Model, Settings, Stop};

/// With less work left than this, about a fifth of a second, no other method is weighed.
const WORTH_WEIGHING: f64 = 2e8;
/// The most work of the multi-index pilot, as shares of the first method's work so far and of its whole work.
const PILOT_SHARE: [f64; 2] = [0.5, 0.08];
/// Ample work for a forecast: some seconds' worth.
const AMPLE_WORK: f64 = 3e9;
/// Early forecasts are wild, and the first method's stay as they are once it is left. So it goes on until its work would
/// be ample, or pass this share of what the multi-index method has left.
const FAIR_TRIAL: f64 = 0.2;
/// A method takes over only if it promises to save this factor, since predictions are rough.
const MARGIN: f64 = 1.3;

pub(crate) struct Auto<'a, M> {
    model: &'a M,
    settings: Settings,
    first: Adaptive<'a>,
    multi: Multi<'a>,
    /// The work that the multi-index method's rounds were expected to take.
    multi_work: f64,
    /// The other ways to go on from the first method's sums, once they are weighed.
    heirs: Option<Box<Heirs<'a>>>,
    leader: Leader,
    choice: Choice,
}

struct Heirs<'a> {
    extrapolated: Adaptive<'a>,
    optimal: Option<Adaptive<'a>>,
    /// Whether the optimal one has had the run. It leaves the ladder, so the others cannot have it back.
    relaid: bool,
}

enum Multi<'a> {
    Untried,
    Running(Box<MultiIndex<'a>>),
    Out,
}

#[derive(Clone, Copy, PartialEq)]
enum Leader {
    First,
    Extrapolated,
    Optimal,
    Multi,
}

impl Leader {
    fn with_work(self, work: f64) -> Contender {
        let (method, hierarchy) = match self {
            Self::First => (Method::Mlqmc, Some(HierarchyKind::Geometric)),
            Self::Extrapolated => (Method::Ml2r, Some(HierarchyKind::Geometric)),
            Self::Optimal => (Method::Mlqmc, Some(HierarchyKind::Optimal)),
            Self::Multi => (Method::Miqmc, None),
        };
        Contender { method, hierarchy, work }
    }
}

impl<'a, M: Model> Auto<'a, M> {
    pub fn new(model: &'a M, settings: &Settings) -> Result<Self, Error> {
        let settings = Settings { method: Method::Mlqmc, ..settings.clone() };
        let first = Adaptive::new(Ladder::new(model, &settings)?, model, &settings)?;
        // With `finest` a multi-index sum has every term of the multilevel one, in more pieces.
        // Mixed differences of a step or a kink fall later than a pilot suggests.
        let is_smooth = model.may_gain_by_axes() && !settings.gauges.iter().any(|gauge| gauge.lens.is_local());
        let multi = if is_smooth && settings.finest.is_none() && settings.hierarchy.is_none() {
            Multi::Untried
        } else {
            Multi::Out
        };
        let choice = Choice { contenders: Vec::new(), pilot_work: 0.0 };
        Ok(Self { model, settings, first, multi, multi_work: 0.0, heirs: None, leader: Leader::First, choice })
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
        for run in self.heirs.iter_mut().flat_map(|heirs| heirs.optimal.iter_mut().chain([&mut heirs.extrapolated])) {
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

    fn heirs(&self) -> Option<Box<Heirs<'a>>> {
        let heir = |leader: Leader| {
            let Contender { method, hierarchy, .. } = leader.with_work(0.0);
            Adaptive::new(self.first.ladder().clone(), self.model, &self.settings_for(method, hierarchy)).ok()
        };
        let optimal = self.settings.hierarchy.is_none().then(|| heir(Leader::Optimal)).flatten();
        Some(Box::new(Heirs { extrapolated: heir(Leader::Extrapolated)?, optimal, relaid: false }))
    }

    /// The multilevel method that has the run; the first, while the multi-index one has.
    fn multilevel(&mut self) -> &mut Adaptive<'a> {
        match (self.leader, self.heirs.as_deref_mut()) {
            (Leader::Extrapolated, Some(Heirs { extrapolated: run, .. }))
            | (Leader::Optimal, Some(Heirs { optimal: Some(run), .. })) => run,
            _ => &mut self.first,
        }
    }

    /// The work that each multilevel method has left, as far as it is known.
    fn multilevel_left(&self, tally: &Tally, allowance: Option<Allowance>) -> Vec<(Leader, f64)> {
        let heirs = self.heirs.as_deref();
        if let Some(Heirs { optimal: Some(run), relaid: true, .. }) = heirs {
            return run.work_left(tally).map(|left| (Leader::Optimal, left)).into_iter().collect();
        }
        let Some(left) = self.first.work_left(tally) else { return Vec::new() };
        let extrapolated = heirs.map(|heirs| &heirs.extrapolated).filter(|run| run.extrapolates(tally));
        let extrapolated = extrapolated.and_then(|run| Some((Leader::Extrapolated, run.work_left(tally)?)));
        let share = heirs.and_then(|heirs| heirs.optimal.as_ref()?.share_after_relay(tally, allowance));
        let others = extrapolated.into_iter().chain(share.map(|share| (Leader::Optimal, share * left)));
        [(Leader::First, left)].into_iter().chain(others.filter(|(_, left)| left.is_finite())).collect()
    }

    /// Gives the run to the method with the least work left. That of the multi-index one is given, if it is to be weighed.
    fn weigh(&mut self, tally: &Tally, multi_left: Option<f64>, allowance: Option<Allowance>) {
        let mut all = self.multilevel_left(tally, allowance);
        if all.is_empty() {
            // Corrections that no longer bound the bias cannot be extrapolated either.
            if self.leader == Leader::Extrapolated {
                (self.leader, self.choice.contenders) = (Leader::First, Vec::new());
            }
            return;
        }
        let multi_left = multi_left.filter(|left| left.is_finite() || self.leader == Leader::Multi);
        all.extend(multi_left.map(|left| (Leader::Multi, left)));
        let handicapped = |&(leader, work): &(Leader, f64)| if leader == self.leader { work } else { MARGIN * work };
        all.sort_by(|a, b| handicapped(a).total_cmp(&handicapped(b)));
        // The grounds are those of the last change, or of the first weighing that knew all the contenders.
        if all[0].0 != self.leader || all.len() > self.choice.contenders.len() {
            let contenders = all.iter().map(|&(leader, work)| leader.with_work(work)).collect();
            self.choice = Choice { contenders, pilot_work: tally.work() };
        }
        self.leader = all[0].0;
        self.heirs.iter_mut().for_each(|heirs| heirs.relaid |= self.leader == Leader::Optimal);
    }

    /// The step of the multilevel method that has the run, or of another that is to go before it.
    fn multilevel_step(&mut self, tally: &Tally, allowance: Option<Allowance>) -> Step {
        let step = self.multilevel().next_step(tally, allowance);
        let round = match &step {
            Step::Sample(request) => request.work(self.model, tally),
            // Another method may need less memory, or less of a ladder.
            Step::Stop(Stop::Memory { .. } | Stop::OutOfReach { .. } | Stop::LadderEnd { .. }) => 0.0,
            _ => return step,
        };
        let is_free = matches!(self.settings.hierarchy, None | Some(HierarchyKind::Geometric));
        let left = self.multilevel().work_left(tally).filter(|_| is_free);
        let Some(left) = left.filter(|&left| left > WORTH_WEIGHING) else { return step };
        let (own, last) = (tally.work() - self.multi_work, matches!(step, Step::Stop(_)));
        let soon = if last { own.max(AMPLE_WORK) } else { own + round };
        let budget = (PILOT_SHARE[0] * soon).min(PILOT_SHARE[1] * (own + left));
        let budget = allowance.map_or(budget, |allowance| budget.min(PILOT_SHARE[1] * (own + allowance.work)));
        // A method that is predicted to need many times the work gets no more to show otherwise.
        let multi_left = self.multi_left(tally);
        if multi_left.is_none_or(|multi| multi * MARGIN > left && multi < 4.0 * left)
            && let Some(request) = self.multi_pilot(tally, budget)
        {
            let outputs = if let Step::Sample(first) = step { first.outputs } else { request.outputs };
            return Step::Sample(Request { expected_work: tally.work() + left.min(f64::MAX), outputs, ..request });
        }
        self.heirs = self.heirs.take().or_else(|| self.heirs());
        let tried = |multi: &f64| *multi > left || soon >= AMPLE_WORK.min(FAIR_TRIAL * multi);
        let before = self.leader;
        self.weigh(tally, multi_left.filter(tried), allowance);
        if self.leader == before { step } else { self.step_of_leader(tally, allowance) }
    }

    fn step_of_leader(&mut self, tally: &Tally, allowance: Option<Allowance>) -> Step {
        let step = match (self.leader, &mut self.multi) {
            (Leader::Multi, Multi::Running(multi)) => multi.next_step(tally, allowance),
            _ => return self.multilevel_step(tally, allowance),
        };
        if let Step::Sample(request) = &step {
            self.multi_work += request.work(self.model, tally);
        }
        step
    }

    /// The result that the sums so far support.
    pub(super) fn estimate(&self, tally: &Tally, stop: Stop, seconds: f64) -> Estimate {
        let mut estimate = match (self.leader, self.heirs.as_deref(), &self.multi) {
            (Leader::Multi, _, Multi::Running(multi)) => multi.estimate(tally, stop.clone(), seconds),
            (Leader::Extrapolated, Some(Heirs { extrapolated: run, .. }), _)
            | (Leader::Optimal, Some(Heirs { optimal: Some(run), .. }), _) => {
                run.estimate(tally, stop.clone(), seconds)
            }
            _ => self.first.estimate(tally, stop.clone(), seconds),
        };
        let mut choice = self.choice.clone();
        // A run that is cut short soon after a change holds a better estimate by the first method.
        if matches!(stop, Stop::Time | Stop::Interrupted) && self.leader != Leader::First {
            let first = self.first.estimate(tally, stop, seconds);
            if shortfall(&first) < shortfall(&estimate) {
                (estimate, choice.contenders) = (first, Vec::new());
            }
        }
        list_pilots(&mut estimate, tally, |resolution| self.model.mesh_size(resolution));
        Estimate { choice: Some(choice), ..estimate }
    }
}

impl<M: Model> Policy for Auto<'_, M> {
    type Conclusion = Estimate;

    fn next_step(&mut self, tally: &Tally, allowance: Option<Allowance>) -> Step {
        let multi_left = (self.leader == Leader::Multi).then(|| self.multi_left(tally)).flatten();
        if multi_left.is_some() || self.leader == Leader::Extrapolated {
            self.weigh(tally, multi_left, allowance);
        }
        self.step_of_leader(tally, allowance)
    }

    fn conclude(self, tally: &Tally, stop: Stop, seconds: f64) -> Estimate {
        self.estimate(tally, stop, seconds)
    }
}

/// The worst error, in units of its tolerance.
fn shortfall(estimate: &Estimate) -> f64 {
    let ratios = estimate.outputs.iter().map(|it| Some(it.error.unwrap_or(f64::INFINITY) / it.tolerance?));
    ratios.flatten().reduce(f64::max).unwrap_or(f64::INFINITY)
}
