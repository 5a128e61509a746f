//! What each method would sample for a tolerance, judged from the sums of a pilot by the run's own planner.

use super::family::SampledTerms;
use super::on_ladder::SampledLadder;
use super::on_lattice::IndexFamily;
use super::steering::Steering;
use crate::allocation::{
    Allocation, Candidates, CostModel, HierarchySearch, LadderSets, LatticeSets, Planner, SearchInputs, TermCost,
};
use crate::design::{Points, RoundSchedule, TermLayout, Weights};
use crate::goal::{ErrorGoal, Target};
use crate::ladder::{CostedTerm, Ladder};
use crate::level_model::{RandomTail, TailRates, richardson};
use crate::noise::REPLICATES;
use crate::safeguards::finer_levels;
use crate::spans::Window;
use crate::tally::Tally;
use crate::{Cost, HierarchyKind, Method, Stop, Term};

/// A run ends above its plan by about this factor where it learns its bias as it goes, and again where its points come in
/// powers of two.
const OVERSHOOT: f64 = 1.3;

/// The samples and work that a forecast run would spend on one term.
#[derive(Clone, Debug)]
pub(super) struct PlannedTerm {
    pub term: Term,
    pub cost: Cost,
    pub samples: f64,
    /// The work of one sample.
    pub work: f64,
}

impl PlannedTerm {
    pub fn new(costed: &CostedTerm, tally: &Tally, samples: f64, work: f64) -> Self {
        let cost = tally.get(&costed.term).map_or(costed.forecast, |entry| entry.cost);
        let lanes = cost.lanes as f64;
        Self { term: costed.term.clone(), cost, samples: (samples / lanes).ceil() * lanes, work }
    }

    pub fn total_work(&self) -> f64 {
        self.cost.setup_work + self.samples * self.work
    }
}

/// All the terms that a forecast run would sample, and its split of the tolerance.
#[derive(Clone, Debug)]
pub(super) struct RunOutline {
    /// The terms of the estimate, coarsest first.
    pub levels: Vec<PlannedTerm>,
    /// The terms that serve only to choose those, or to bound the bias.
    pub pilots: Vec<PlannedTerm>,
    /// The share of the tolerance that is left for statistical error.
    pub split: f64,
}

impl RunOutline {
    pub fn terms(&self) -> impl Iterator<Item = &PlannedTerm> {
        self.levels.iter().chain(&self.pilots)
    }

    pub fn work(&self) -> f64 {
        self.terms().map(PlannedTerm::total_work).sum()
    }
}

/// The sums of a pilot run on the geometric ladder, from which each method's run is forecast.
pub(super) struct PilotSums<'a> {
    pub ladder: &'a Ladder,
    pub tally: &'a Tally,
    pub candidates: &'a Candidates<'a>,
    /// The pilot on mixed differences, if the model has axes.
    pub indices: Option<&'a IndexFamily<'a>>,
}

impl PilotSums<'_> {
    /// What a new run with this steering would draw, or what stands in its way.
    pub fn outline(&self, steering: &Steering) -> Result<RunOutline, Stop> {
        let mut outline = match self.indices.filter(|_| steering.design.terms == TermLayout::Lattice) {
            Some(indices) => self.on_lattice(indices, steering)?,
            None => self.on_ladder(steering)?,
        };
        let is_quasi = steering.design.points == Points::Sobol;
        for planned in outline.levels.iter_mut().chain(&mut outline.pilots) {
            planned.term = planned.term.clone().quasi(is_quasi);
            if is_quasi && planned.samples > REPLICATES as f64 {
                planned.samples = (planned.samples * OVERSHOOT).log2().round().exp2();
            }
        }
        Ok(outline)
    }

    fn on_lattice(&self, indices: &IndexFamily<'_>, steering: &Steering) -> Result<RunOutline, Stop> {
        let sampled =
            Some(indices.sampled(self.tally, steering)).filter(|it| it.can_forecast()).ok_or(Stop::Unforeseen)?;
        let targets = steering.targets(sampled.statuses());
        let model =
            &if steering.design.points == Points::Sobol { sampled.model } else { sampled.model.without_gains() };
        let sets = LatticeSets { model, cost_model: CostModel::afresh(&model.axes[0]), allowance: None };
        Ok(self.cheapest(&sets.planner(steering.goal, &targets, None), &targets)?.1)
    }

    fn on_ladder(&self, steering: &Steering) -> Result<RunOutline, Stop> {
        let (ladder, design, tail) = (self.ladder, steering.design, self.tail(steering)?);
        let mut sampled = SampledLadder::new(ladder, self.tally, steering, tail.as_ref());
        if design.points == Points::PseudoRandom {
            sampled.model = sampled.model.without_gains();
        }
        let (model, statuses) = (&sampled.model, Some(sampled.statuses()).filter(|it| !it.is_empty()));
        let targets = &steering.targets(statuses.ok_or(Stop::Interrupted)?);
        if design.weights == Weights::RichardsonRomberg
            && let Some(warning) = richardson::objection(model, steering.active_goals()).filter(|_| !ladder.exact)
        {
            return Err(Stop::Unsuited { warning });
        }
        let (cost_model, (ceiling, obstacle)) = (CostModel::afresh(model), ladder.ceiling(self.tally));
        let is_bounded = !sampled.is_unjudged() || Window::below(ladder, ceiling).is_some();
        if !is_bounded || (ladder.exact && ceiling < ladder.last() && !steering.is_one_level()) {
            return Err(obstacle);
        }
        let planner = sampled.planner_with(&LadderSets::new(model, cost_model), targets, (ceiling, obstacle));
        let (allocation, mut outline) = self.cheapest(&planner, targets)?;
        let (top, samples) = (allocation.counts.len() - 1, allocation.counts[allocation.counts.len() - 1]);
        if let Some(tail) = tail {
            // Only the levels that are likelier than not to be drawn. Their work is counted with the top's.
            let likely =
                tail.levels(ladder, top).filter(|&(level, _, share)| level <= ceiling && share * samples > 0.5);
            let planned = |(level, _, share): (usize, _, f64)| {
                let costed = &ladder.levels[level].correction;
                PlannedTerm::new(costed, self.tally, share * samples, costed.forecast.work)
            };
            let own = outline.levels.last_mut().expect("an estimate has levels");
            own.work -= tail.work(model, top);
            outline.levels.extend(likely.map(planned));
        }
        if design.terms == TermLayout::OptimalLadder && !sampled.is_unjudged() {
            let (lowest, highest) = (top.saturating_sub(1), (top + 1).min(ladder.last()));
            let (goal, fixed_base) = (steering.goal, steering.fixed_base);
            let inputs = SearchInputs { model, cost_model, goal, targets, fixed_base, lowest, highest };
            // Before it builds its own ladder, a run climbs the geometric one to within two levels of the top.
            let climbed = if ladder.exact { 2 } else { top.saturating_sub(2).max(2) };
            let pilots = planner.sets[allocation.set].terms.iter().take(climbed + 1).map(|it| (it.costed, it.cost));
            outline = self.optimal(inputs, pilots).filter(|optimal| optimal.work() < outline.work()).unwrap_or(outline);
        }
        if !ladder.exact {
            let budget = finer_levels::budget(outline.work(), f64::INFINITY);
            let finer = finer_levels::plan(ladder, self.tally, top, budget, samples);
            outline
                .pilots
                .extend(finer.into_iter().map(|(it, n)| PlannedTerm::new(it, self.tally, n, it.forecast.work)));
        }
        Ok(outline)
    }

    /// The levels that a method would draw by chance, or why it does not apply.
    fn tail(&self, steering: &Steering) -> Result<Option<RandomTail>, Stop> {
        if steering.design.rounds != RoundSchedule::RandomLevels || self.ladder.exact {
            return Ok(None);
        }
        let model = &SampledLadder::new(self.ladder, self.tally, steering, None).model;
        let rates = TailRates::clearest(model, steering.active()).ok_or(Stop::Unforeseen)?;
        let objection = rates.objection(&steering.outputs).map(|warning| Stop::Unsuited { warning });
        objection.map_or_else(|| Ok(Some(RandomTail::new(model, &rates))), Err)
    }

    fn cheapest(&self, planner: &Planner<'_>, targets: &[Target]) -> Result<(Allocation, RunOutline), Stop> {
        let allocation = planner.cheapest(targets, 1.0, usize::MAX).ok_or_else(|| planner.obstacle.clone())?;
        let tighter = planner.allocate(allocation.set, targets, OVERSHOOT.powf(-0.5)).filter(|_| !self.ladder.exact);
        let allocation = tighter.unwrap_or(allocation);
        let split = split(planner.goal, targets, &allocation.biases);
        let mut outline = RunOutline { levels: Vec::new(), pilots: Vec::new(), split };
        for (term, &samples) in planner.sets[allocation.set].terms.iter().zip(&allocation.counts) {
            let planned = PlannedTerm::new(term.costed, self.tally, samples, term.cost.work);
            if term.is_summed { outline.levels.push(planned) } else { outline.pilots.push(planned) }
        }
        Ok((allocation, outline))
    }

    fn optimal<'t>(
        &self,
        inputs: SearchInputs<'_>,
        pilots: impl Iterator<Item = (&'t CostedTerm, TermCost)>,
    ) -> Option<RunOutline> {
        let SearchInputs { goal, targets, .. } = inputs;
        let (path, _) = HierarchySearch::new(self.candidates, inputs).best(f64::INFINITY)?;
        let terms = path.edges.iter().map(|(edge, n)| PlannedTerm::new(&edge.costed, self.tally, *n, edge.cost.work));
        let levels: Vec<_> = terms.collect();
        let pilots = pilots.filter(|(pilot, _)| levels.iter().all(|level| level.term != pilot.term));
        let mut pilots: Vec<_> =
            pilots.map(|(it, cost)| PlannedTerm::new(it, self.tally, cost.least, cost.work)).collect();
        // A run tends to revise its first choice once, and so to draw the first samples below the top twice.
        let revised = path.edges.iter().rev().skip(1);
        pilots.extend(revised.map(|(it, _)| PlannedTerm::new(&it.costed, self.tally, it.cost.least, it.cost.work)));
        Some(RunOutline { pilots, levels, split: split(goal, targets, &path.biases) })
    }
}

/// The least share of a tolerance that its bias leaves.
fn split(goal: ErrorGoal, targets: &[Target], biases: &[f64]) -> f64 {
    targets.iter().zip(biases).map(|(target, bias)| goal.share_left(bias / target.tolerance)).fold(1.0, f64::min)
}

/// The methods that are forecast, each with its hierarchy.
pub(super) const CONTENDERS: [(Method, Option<HierarchyKind>); 10] = [
    (Method::Mc, None),
    (Method::Mlmc, Some(HierarchyKind::Geometric)),
    (Method::Mlmc, Some(HierarchyKind::Optimal)),
    (Method::Cmlmc, Some(HierarchyKind::Geometric)),
    (Method::Cmlmc, Some(HierarchyKind::Optimal)),
    (Method::Mlqmc, Some(HierarchyKind::Geometric)),
    (Method::Mimc, None),
    (Method::Miqmc, None),
    (Method::Ml2r, Some(HierarchyKind::Geometric)),
    (Method::Unbiased, Some(HierarchyKind::Geometric)),
];
