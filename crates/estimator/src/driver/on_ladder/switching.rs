//! The ladder that a run is on. On an optimal hierarchy that changes between rounds, and each is judged by itself.

use super::SampledLadder;
use crate::allocation::{Candidates, CostModel, HierarchySearch, SearchInputs};
use crate::any_model::AnyModel;
use crate::design::{Design, TermLayout};
use crate::driver::family::{Pilot, SampledTerms, TermFamily};
use crate::driver::run::Run;
use crate::driver::steering::Steering;
use crate::ladder::Ladder;
use crate::level_model::{LevelModel, RandomTail};
use crate::policy::Allowance;
use crate::spans::SPAN_RATIO;
use crate::tally::Tally;
use crate::{Error, Settings, Stop};

/// The most ladders that a run builds, so that noise cannot keep it moving from one to another.
const MOST_LADDERS: usize = 10;
/// The share of the remaining work that a new ladder must promise to save.
const LEAST_GAIN: f64 = 0.08;

/// A run's present ladder, those that it has left, and what it may build others from.
#[derive(Clone)]
pub(in crate::driver) struct Ladders<'a> {
    pub ladder: Ladder,
    earlier: Vec<Ladder>,
    /// Whether the run has gone back to the first of them for good.
    fell_back: bool,
    candidates: Option<Candidates<'a>>,
    /// The levels that an unbiased run draws above its top, once its rates are known.
    pub tail: Option<RandomTail>,
}

impl Ladders<'_> {
    pub fn sampled<'s>(&'s self, tally: &'s Tally, steering: &'s Steering) -> SampledLadder<'s> {
        let sampled = SampledLadder::new(&self.ladder, tally, steering, self.tail.as_ref());
        // A stall that was seen on fine grids is not refuted on coarser ones.
        SampledLadder { is_behind: self.fell_back && self.is_behind(&sampled.model), ..sampled }
    }

    /// Whether another ladder was sampled to a finer level. Until this one catches up, it rests on less evidence.
    fn is_behind(&self, model: &LevelModel<'_>) -> bool {
        let reached = |ladder: &Ladder| ladder.levels[LevelModel::new(ladder, model.tally, &[]).top_sampled].mesh_size;
        let own = model.ladder.levels[model.top_sampled].mesh_size;
        self.earlier.iter().chain([&self.ladder]).any(|ladder| SPAN_RATIO.sqrt() * reached(ladder) < own)
    }

    /// A ladder through the optimal hierarchy, if that is asked for and clearly saves work from here on; and the share
    /// of the work that is then left.
    pub fn better_ladder(&self, sampled: &SampledLadder<'_>, allowance: Option<Allowance>) -> Option<(Ladder, f64)> {
        let (SampledLadder { model, steering, selection, .. }, statuses) = (sampled, sampled.statuses());
        let candidates = self.candidates.as_ref().filter(|it| it.all.len() > self.ladder.levels.len())?;
        let is_open = self.earlier.len() < MOST_LADDERS && !self.fell_back && !self.is_behind(model);
        if !(is_open && model.top_sampled >= 2 && sampled.can_forecast())
            || steering.active().any(|output| model.outputs[output].variances.awaits_event)
            || (steering.active().all(|it| statuses[it].keeps(steering.goal)) && sampled.pilot(None).is_none())
        {
            return None;
        }
        let targets = &steering.targets(statuses);
        let planner = sampled.planner(targets, None, None);
        let whole = planner.cheapest(targets, 1.0, usize::MAX);
        let top = whole.as_ref().map_or(self.ladder.ceiling(model.tally).0, |it| planner.sets[it.set].terms.len() - 1);
        // The bias is not extrapolated far, and samples are not left behind by a run that has no time to replace them.
        let is_early = !self.ladder.exact && top > model.top_sampled + 2;
        let needed = whole.map_or(f64::INFINITY, |whole| whole.work).min(10.0 * model.tally.work());
        if is_early || allowance.is_some_and(|left| left.work < needed) {
            return None;
        }
        let (cost_model, goal, fixed_base) = (CostModel::new(model), steering.goal, steering.fixed_base);
        let (lowest, highest) = (selection.anchor.max(top.min(model.top_sampled)), (top + 1).min(self.ladder.last()));
        let search = HierarchySearch::new(
            candidates,
            SearchInputs { model, cost_model, goal, targets, fixed_base, lowest, highest },
        );
        let present = search.present().map_or(f64::INFINITY, |present| present.work);
        let (path, mut ladder) = search.best((1.0 - LEAST_GAIN) * present)?;
        candidates.extend(&mut ladder);
        Some((ladder, path.work / present))
    }
}

impl<'a> Run<'a, Ladders<'a>> {
    pub fn on_ladder(ladder: Ladder, model: &'a dyn AnyModel, settings: &Settings) -> Result<Self, Error> {
        let (layout, last) = (Design::of(settings).terms, &ladder.levels[ladder.last()]);
        ladder.require(match (ladder.exact, layout) {
            (true, TermLayout::OneLevel) => &last.single,
            (true, _) => &last.correction,
            (false, _) => &ladder.levels[0].single,
        })?;
        let candidates = (layout == TermLayout::OptimalLadder).then(|| Candidates::new(model, &ladder, settings));
        let family =
            Ladders { candidates: candidates.transpose()?, ladder, earlier: Vec::new(), fell_back: false, tail: None };
        Self::new(model, family, settings)
    }

    /// The work that is left; or, while the corrections do not fall, that of the two levels which are needed at least.
    pub fn least_work_left(&self, tally: &Tally) -> Option<f64> {
        let sampled = self.family.sampled(tally, &self.steering);
        if sampled.stalled().is_none() || !sampled.is_unjudged() {
            return self.work_left(tally);
        }
        let Some(Ok(Pilot { work, .. })) = sampled.pilot(None) else { return Some(f64::INFINITY) };
        let sample_work = |level: usize| self.family.ladder.levels[level].correction.forecast.work;
        let top = sampled.model.top_sampled;
        Some(work * (1.0 + sample_work(top + 1) / sample_work(top)))
    }
}

impl TermFamily for Ladders<'_> {
    fn review<'s>(&'s self, tally: &'s Tally, steering: &'s Steering) -> impl SampledTerms {
        self.sampled(tally, steering)
    }

    /// A run that is cut short on a new ladder may hold a better estimate on an old one.
    fn last_review<'s>(&'s self, tally: &'s Tally, steering: &'s Steering, stop: &Stop) -> impl SampledTerms {
        let is_cut = matches!(stop, Stop::Interrupted | Stop::Time | Stop::Memory { .. } | Stop::OutOfReach { .. });
        let present = self.sampled(tally, steering);
        // But coarser grids cannot bound a bias that the finest have failed to bound.
        let is_doubted = present.is_unjudged() && !self.is_behind(&present.model);
        let earlier = self.earlier.iter().filter(|_| is_cut).map(|it| SampledLadder::new(it, tally, steering, None));
        let rank = |sampled: &SampledLadder<'_>| {
            let steered = sampled.statuses.iter().filter_map(|status| Some(status.error / status.tolerance?));
            let mesh_size = sampled.model.ladder.levels[sampled.model.top_sampled].mesh_size;
            let unknown = sampled.statuses.iter().any(|status| status.tolerance.is_some() && status.bias.is_none());
            (
                sampled.statuses.is_empty(),
                unknown,
                if unknown { mesh_size } else { steered.fold(0.0, f64::max) }.to_bits(),
            )
        };
        let others = earlier.filter(|sampled| !(is_doubted && self.is_behind(&sampled.model)));
        [present].into_iter().chain(others).min_by_key(rank).expect("there is a ladder")
    }

    fn revise(&mut self, tally: &Tally, steering: &Steering, allowance: Option<Allowance>) -> bool {
        if self.candidates.is_none() || self.fell_back {
            return false;
        }
        let sampled = self.sampled(tally, steering);
        if let Some((ladder, _)) = self.better_ladder(&sampled, allowance) {
            self.earlier.push(std::mem::replace(&mut self.ladder, ladder));
            return true;
        }
        // Uneven steps can make a hump in the corrections look like a stall, so the run returns to the geometric ladder.
        self.fell_back =
            !self.earlier.is_empty() && matches!(sampled.pilot(allowance), Some(Err(Stop::NoDecay { .. })));
        if self.fell_back {
            std::mem::swap(&mut self.ladder, &mut self.earlier[0]);
        }
        self.fell_back
    }
}
