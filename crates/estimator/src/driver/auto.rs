//! `auto`: the method with the least predicted work.
//!
//! A run begins as multilevel quasi-Monte Carlo, whose first samples are independent and whose later ones seldom do
//! worse, so no method on independent samples need be tried. A short run ends there and has paid for no pilot. In a
//! longer one the same sums also serve Richardson–Romberg weights and an optimal hierarchy, and the multi-index method,
//! which needs terms of its own, gets a small share of the work to show what it would take. The estimate and its error
//! come from one method alone, with all its safeguards.

use super::on_ladder::Ladders;
use super::on_lattice::IndexFamily;
use super::run::{Retarget, Run};
use crate::any_model::AnyModel;
use crate::goal::OutputGoal;
use crate::ladder::Ladder;
use crate::level_model::Truncation;
use crate::policy::{Allowance, Policy, Request, Step};
use crate::tally::Tally;
use crate::{Choice, Contender, Error, Estimate, HierarchyKind, Method, Settings, Stop};

/// With less work left than this, about a fifth of a second, no other method is considered.
const WORTH_WEIGHING: f64 = 2e8;
/// The most work of the multi-index pilot, as shares of the first method's work so far and of its whole work.
const PILOT_SHARE: [f64; 2] = [0.5, 0.08];
/// Ample work for a forecast: some seconds' worth.
const AMPLE_WORK: f64 = 3e9;
/// Early forecasts are unreliable, and the first method's are not updated once it is left. So it goes on until its work
/// would be ample, or pass this share of what the multi-index method has left.
const FAIR_TRIAL: f64 = 0.2;
/// A method takes over only if it promises to save this factor, since predictions are rough.
const MARGIN: f64 = 1.3;

/// A lattice whose forecast is more than this many times the ladder's gets only a trifle to show otherwise.
const FAR_BEHIND: f64 = 4.0;

/// The policy of `auto`: the methods that it compares, and which of them now directs the sampling.
pub(super) struct Auto<'a> {
    model: &'a dyn AnyModel,
    settings: Settings,
    /// The multilevel runs, in the order of [`AutoMethod`]. All but the first are made once they are to be weighed.
    ladders: Vec<Run<'a, Ladders<'a>>>,
    multi: Option<Run<'a, IndexFamily<'a>>>,
    /// Whether the multi-index method may be tried, and has not stopped short.
    is_multi_open: bool,
    /// The work that its rounds were expected to take.
    multi_work: f64,
    /// Whether the last comparison went against it, while it was active.
    was_beaten: bool,
    /// Whether the optimal hierarchy has taken over. It leaves the ladder, so the others cannot take over again.
    has_switched: bool,
    active: AutoMethod,
    choice: Choice,
}

/// Which of `auto`'s methods directs the sampling.
#[derive(Clone, Copy, PartialEq)]
enum AutoMethod {
    First,
    Extrapolated,
    Optimal,
    Multi,
}

impl AutoMethod {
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

impl<'a> Auto<'a> {
    pub fn new(model: &'a dyn AnyModel, settings: &Settings) -> Result<Self, Error> {
        let settings = Settings { method: Method::Mlqmc, ..settings.clone() };
        let ladders = vec![Run::on_ladder(Ladder::new(model, &settings)?, model, &settings)?];
        // Mixed differences of a step or a kink fall later than a pilot suggests. With `finest` a multi-index sum has
        // every term of the multilevel one, in more pieces.
        let is_smooth = model.may_gain_by_axes() && !settings.linearisations.iter().any(|it| it.transform.is_local());
        let is_multi_open = is_smooth && settings.finest.is_none() && settings.hierarchy.is_none();
        let (active, choice) = (AutoMethod::First, Choice { contenders: Vec::new(), pilot_work: 0.0 });
        let (multi, multi_work, was_beaten, has_switched) = Default::default();
        Ok(Self {
            model,
            settings,
            ladders,
            multi,
            is_multi_open,
            multi_work,
            was_beaten,
            has_switched,
            active,
            choice,
        })
    }

    fn settings_for(&self, method: AutoMethod) -> Settings {
        let Contender { method, hierarchy, .. } = method.with_work(0.0);
        Settings { method, hierarchy, ..self.settings.clone() }
    }

    fn multi_left(&self, tally: &Tally) -> Option<f64> {
        self.multi.as_ref().filter(|_| self.is_multi_open)?.work_left(tally)
    }

    /// A round of the multi-index pilot, if there is one within so much work in all.
    fn multi_pilot(&mut self, tally: &Tally, budget: f64) -> Option<Request> {
        if self.is_multi_open && self.multi.is_none() {
            let settings = self.settings_for(AutoMethod::Multi);
            self.multi = Run::on_lattice(&self.ladders[0].family.ladder, self.model, &settings).ok().flatten();
            self.is_multi_open = self.multi.is_some();
        }
        let work = Some(budget - self.multi_work).filter(|&work| self.is_multi_open && work > 0.25 * budget)?;
        let step = self.multi.as_mut()?.next_step(tally, Some(Allowance::of(work)));
        let Step::Sample(request) = step else { return None };
        self.multi_work += Some(request.work(self.model, tally)).filter(|&round| round <= 2.0 * work)?;
        Some(request)
    }

    /// The work that each multilevel method has left, as far as it is known.
    fn multilevel_left(&self, tally: &Tally, allowance: Option<Allowance>) -> Vec<(AutoMethod, f64)> {
        let own = if self.has_switched { AutoMethod::Optimal } else { AutoMethod::First };
        let Some(left) = self.ladders[own as usize].least_work_left(tally) else { return Vec::new() };
        let rival = |method: AutoMethod| {
            let run = self.ladders.get(method as usize).filter(|_| !self.has_switched)?;
            let sampled = run.family.sampled(tally, &run.steering);
            let work = match sampled.model.truncation {
                Truncation::Extrapolated => run.work_left(tally)?,
                _ => left * Some(run.family.better_ladder(&sampled, allowance)?.1).filter(|&share| share > 0.0)?,
            };
            work.is_finite().then_some((method, work))
        };
        [(own, left)]
            .into_iter()
            .chain([AutoMethod::Extrapolated, AutoMethod::Optimal].into_iter().filter_map(rival))
            .collect()
    }

    /// Activates the method with the least work left. That of the multi-index one is given, if it is to be compared.
    fn choose(&mut self, tally: &Tally, multi_left: Option<f64>, allowance: Option<Allowance>) {
        let mut all = self.multilevel_left(tally, allowance);
        if all.is_empty() {
            // Corrections that no longer bound the bias cannot be extrapolated either.
            if self.active == AutoMethod::Extrapolated {
                (self.active, self.choice.contenders) = (AutoMethod::First, Vec::new());
            }
            return;
        }
        let multi_left = multi_left.filter(|left| left.is_finite() || self.active == AutoMethod::Multi);
        all.extend(multi_left.map(|left| (AutoMethod::Multi, left)));
        let handicapped =
            |&(active, work): &(AutoMethod, f64)| if active == self.active { work } else { MARGIN * work };
        all.sort_by(|a, b| handicapped(a).total_cmp(&handicapped(b)));
        // One round's forecast on a lattice can be far out, so the multi-index method is left only at the second verdict.
        let is_beaten = self.active == AutoMethod::Multi && all[0].0 != AutoMethod::Multi;
        if is_beaten & !std::mem::replace(&mut self.was_beaten, is_beaten) {
            return;
        }
        // The reported choice is that of the last change, or of the first comparison of all the methods.
        if all[0].0 != self.active || all.len() > self.choice.contenders.len() {
            let contenders = all.iter().map(|&(active, work)| active.with_work(work)).collect();
            self.choice = Choice { contenders, pilot_work: tally.work() };
        }
        self.active = all[0].0;
        self.has_switched |= self.active == AutoMethod::Optimal;
    }

    /// The step of the active multilevel method, or of another that is to go before it.
    fn multilevel_step(&mut self, tally: &Tally, allowance: Option<Allowance>) -> Step {
        let step = self.ladders[self.active as usize].next_step(tally, allowance);
        let round = match &step {
            Step::Sample(request) => request.work(self.model, tally),
            // Another method may need less memory, or less of a ladder.
            Step::Stop(
                Stop::Memory { .. } | Stop::OutOfReach { .. } | Stop::LadderEnd { .. } | Stop::NoDecay { .. },
            ) => 0.0,
            _ => return step,
        };
        let is_free = matches!(self.settings.hierarchy, None | Some(HierarchyKind::Geometric));
        let left = self.ladders[self.active as usize].least_work_left(tally).filter(|_| is_free);
        let Some(left) = left.filter(|&left| left > WORTH_WEIGHING) else { return step };
        let (own, last) = (tally.work() - self.multi_work, matches!(step, Step::Stop(_)));
        let soon = if last { own.max(AMPLE_WORK) } else { own + round };
        let budget = (PILOT_SHARE[0] * soon).min(PILOT_SHARE[1] * (own + left));
        let budget = allowance.map_or(budget, |allowance| budget.min(PILOT_SHARE[1] * (own + allowance.work)));
        let (multi_left, is_cheap) = (self.multi_left(tally), self.multi_work < PILOT_SHARE[1].powi(2) * (own + left));
        if multi_left.is_none_or(|multi| multi * MARGIN > left && (multi < FAR_BEHIND * left || is_cheap))
            && let Some(request) = self.multi_pilot(tally, budget)
        {
            let outputs = if let Step::Sample(first) = step { first.outputs } else { request.outputs };
            return Step::Sample(Request { expected_work: tally.work() + left.min(f64::MAX), outputs, ..request });
        }
        let rivals = [AutoMethod::Extrapolated, AutoMethod::Optimal].into_iter();
        for rival in rivals.take(if self.settings.hierarchy.is_none() { 2 } else { 1 }).skip(self.ladders.len() - 1) {
            let run = Run::on_ladder(self.ladders[0].family.ladder.clone(), self.model, &self.settings_for(rival));
            let Ok(run) = run else { break };
            self.ladders.push(run);
        }
        let tried = |multi: &f64| *multi > left || soon >= AMPLE_WORK.min(FAIR_TRIAL * multi);
        let before = self.active;
        self.choose(tally, multi_left.filter(tried), allowance);
        if self.active == before { step } else { self.step_of_active(tally, allowance) }
    }

    fn step_of_active(&mut self, tally: &Tally, allowance: Option<Allowance>) -> Step {
        if let Some(multi) = self.multi.as_mut().filter(|_| self.active == AutoMethod::Multi) {
            match multi.next_step(tally, allowance) {
                Step::Sample(request) => {
                    self.multi_work += request.work(self.model, tally);
                    return Step::Sample(request);
                }
                step @ Step::Stop(Stop::Converged | Stop::Time) => return step,
                // The ladder may yet get there.
                _ => (self.is_multi_open, self.choice.contenders) = (false, Vec::new()),
            }
            self.active = if self.has_switched { AutoMethod::Optimal } else { AutoMethod::First };
        }
        self.multilevel_step(tally, allowance)
    }
}

impl Retarget for Auto<'_> {
    fn retarget(&mut self, settings: &Settings, outputs: &[OutputGoal]) {
        self.settings.linearisations.clone_from(&settings.linearisations);
        self.ladders.iter_mut().for_each(|run| run.retarget(settings, outputs));
        self.multi.iter_mut().for_each(|run| run.retarget(settings, outputs));
    }
}

impl Policy for Auto<'_> {
    type Conclusion = Estimate;

    fn next_step(&mut self, tally: &Tally, allowance: Option<Allowance>) -> Step {
        let multi_left = (self.active == AutoMethod::Multi).then(|| self.multi_left(tally)).flatten();
        if multi_left.is_some() || self.active == AutoMethod::Extrapolated {
            self.choose(tally, multi_left, allowance);
        }
        self.step_of_active(tally, allowance)
    }

    fn conclude(&self, tally: &Tally, stop: Stop, seconds: f64) -> Estimate {
        let mut estimate = match &self.multi {
            Some(multi) if self.active == AutoMethod::Multi => multi.conclude(tally, stop.clone(), seconds),
            _ => self.ladders[self.active as usize].conclude(tally, stop.clone(), seconds),
        };
        let mut choice = self.choice.clone();
        // A run that is cut short soon after a change holds a better estimate by the first method.
        if matches!(stop, Stop::Time | Stop::Interrupted) && self.active != AutoMethod::First {
            let first = self.ladders[0].conclude(tally, stop, seconds);
            if first.is_better_than(&estimate) {
                (estimate, choice.contenders) = (first, Vec::new());
            }
        }
        Estimate { choice: Some(choice), ..estimate }
    }
}
