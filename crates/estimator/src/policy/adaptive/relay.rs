//! When a run on an optimal hierarchy moves to another ladder, and which ladder it ends on.

use super::Adaptive;
use crate::Stop;
use crate::ladder::Ladder;
use crate::policy::Allowance;
use crate::policy::allocation::Planner;
use crate::policy::conclusion::Verdict;
use crate::policy::price::Tariff;
use crate::policy::route::{Brief, Router};
use crate::policy::survey::Survey;
use crate::tally::Tally;

/// The most ladders that a run lays, so that noise cannot keep it moving from one to another.
const MOST_LADDERS: usize = 10;
/// The share of the remaining work that a new ladder must promise to save.
const LEAST_GAIN: f64 = 0.08;

impl Adaptive<'_> {
    /// Whether another ladder was climbed further. Until the surveyed one catches up, it rests on less evidence.
    pub(super) fn is_behind(&self, survey: &Survey<'_>) -> bool {
        let reached = |ladder: &Ladder| ladder.rungs[Survey::new(ladder, survey.tally, &[]).reach].mesh_size;
        self.ladders().any(|ladder| 1.3 * reached(ladder) < survey.ladder.rungs[survey.reach].mesh_size)
    }

    /// The share of the remaining work that a better ladder would take, if the model has resolutions between the rungs.
    pub(in crate::policy) fn share_after_relay(&self, tally: &Tally, allowance: Option<Allowance>) -> Option<f64> {
        self.candidates.as_ref().filter(|candidates| candidates.all.len() > self.ladder.rungs.len())?;
        let survey = self.present_survey(tally);
        let verdict = self.verdict(&survey).filter(|_| !self.is_unjudged(&survey))?;
        let planner = Planner::new(&survey, self.steering.goal, self.method);
        Some(self.better_ladder(&survey, &planner, &verdict, allowance)?.1).filter(|&share| share > 0.0)
    }

    /// A ladder through the optimal hierarchy, if that is asked for and clearly saves work from here on; and the share
    /// of the work that is then left.
    pub(super) fn better_ladder(
        &self,
        survey: &Survey<'_>,
        planner: &Planner<'_>,
        verdict: &Verdict,
        allowance: Option<Allowance>,
    ) -> Option<(Ladder, f64)> {
        let candidates = self.candidates.as_ref().filter(|_| self.earlier.len() < MOST_LADDERS && survey.reach >= 2)?;
        if self.fell_back
            || self.is_behind(survey)
            || self.steering.active().any(|output| survey.profiles[output].spreads.awaits_event)
        {
            return None;
        }
        let targets: Vec<_> =
            self.steering.active().filter_map(|output| verdict.target(&self.steering.outputs, output)).collect();
        let (ceiling, spent) = (self.ladder.ceiling(survey.tally).0, survey.tally.work());
        let lowest = if self.ladder.exact { self.ladder.last() } else { 0 };
        let whole = planner.cheapest_within(&targets, 1.0, self.base(planner, &targets, verdict), lowest..=ceiling);
        let top = whole.as_ref().map_or(ceiling, |whole| whole.selection.top);
        // The bias is not extrapolated far, and samples are not left behind by a run that has no time to replace them.
        let early = !self.ladder.exact && top > survey.reach + 2;
        let work_left = whole.as_ref().map_or(f64::INFINITY, |whole| whole.work);
        if early || allowance.is_some_and(|left| left.work < work_left.min(10.0 * spent)) {
            return None;
        }
        let brief = Brief {
            survey,
            tariff: Tariff::new(survey),
            goal: self.steering.goal,
            targets: planner.biases_at_reach(&targets, whole.as_ref()),
            fixed_base: self.fixed_base,
            highest: (top + 1).min(self.ladder.last()),
        };
        let router = Router::new(candidates, brief);
        let present = router.present().map_or(f64::INFINITY, |present| present.work);
        let (route, mut ladder) = router.best((1.0 - LEAST_GAIN) * present)?;
        candidates.extend(&mut ladder);
        Some((ladder, route.work / present))
    }

    /// The estimate to report. A run that is cut short on a new ladder may hold a better one on an old ladder.
    pub(super) fn best_estimate<'s>(&'s self, tally: &'s Tally, stop: &Stop) -> (Option<Verdict>, Survey<'s>) {
        let cut_short = matches!(stop, Stop::Interrupted | Stop::Time | Stop::Memory { .. } | Stop::OutOfReach { .. });
        let ladders = self.ladders().take(if cut_short { usize::MAX } else { 1 });
        // But coarser grids cannot vouch for a bias that the finest have put in doubt.
        let present = self.survey(&self.ladder, tally);
        let doubted = self.is_unjudged(&present) && !self.is_behind(&present);
        let surveys = ladders.map(|ladder| self.survey(ladder, tally));
        let judged =
            surveys.filter(|survey| !(doubted && self.is_behind(survey))).map(|survey| (self.verdict(&survey), survey));
        let rank = |(verdict, survey): &(Option<Verdict>, Survey<'_>)| {
            let (unknown, worst) = verdict.as_ref().map_or((true, f64::INFINITY), Verdict::shortfall);
            (
                verdict.is_none(),
                unknown,
                if unknown { survey.ladder.rungs[survey.reach].mesh_size } else { worst }.to_bits(),
            )
        };
        judged.min_by_key(rank).expect("there is a ladder")
    }
}
