//! The optimal hierarchy on real grids: the shortest path through the model's candidates.
//!
//! For a given top, the bias leaves room for a standard error s. With u = V / s² and a multiplier μ², a term with N
//! samples weighs its work plus μ² u / N. At the best N that is 2μ √(u C), as in the closed forms; but it also counts
//! set-up, whole SIMD batches, the fewest samples that a level may have and the samples that it has already.

use super::apportion;
use super::candidates::Candidates;
use super::cost::{CostModel, TermCost};
use crate::Fit;
use crate::fit::MISFIT;
use crate::goal::{ErrorGoal, Target};
use crate::ladder::{CostedTerm, Ladder};
use crate::level_model::LevelModel;
use crate::spans::{SPAN_RATIO, Window};

/// The margin on the bias of a top that has not been sampled: falling short there costs a whole level more.
const BIAS_MARGIN: f64 = 1.08;
/// The search stops at a top that costs this many times the best.
const OVERSHOOT: f64 = 1.5;
/// How often the search is repeated with the real forecasts of the corrections that it chose.
const REVISIONS: usize = 4;

/// What the search for an optimal hierarchy starts from: the level model, costs and targets.
pub(crate) struct SearchInputs<'a> {
    pub model: &'a LevelModel<'a>,
    pub cost_model: CostModel<'a>,
    pub goal: ErrorGoal,
    pub targets: &'a [Target],
    pub fixed_base: bool,
    /// The levels between which tops are tried.
    pub lowest: usize,
    pub highest: usize,
}

/// A term that a hierarchy could have, with its cost and variances: an edge of the graph of resolutions.
#[derive(Clone)]
pub(crate) struct TermEdge {
    /// The candidate that it corrects; none for a base.
    coarse: Option<usize>,
    fine: usize,
    pub costed: CostedTerm,
    pub cost: TermCost,
    /// The work of the pilot that ties a base to the level below.
    link_work: f64,
    /// The variance of each target.
    variances: Vec<f64>,
    /// Whether it is on the present ladder.
    present: bool,
}

impl TermEdge {
    /// The variance of the target that it weighs on most, in units of that target's budget.
    fn load(&self, std_errors: &[f64]) -> f64 {
        self.variances.iter().zip(std_errors).map(|(variance, s)| variance / s / s).fold(0.0, f64::max)
    }
}

/// A path of terms through the candidate resolutions, with its sample counts, remaining work and biases.
pub(crate) struct Hierarchy {
    pub edges: Vec<(TermEdge, f64)>,
    pub work: f64,
    /// The bias of each target.
    pub biases: Vec<f64>,
}

/// The shortest-path search for an optimal hierarchy, over the graph of candidate resolutions.
pub(crate) struct HierarchySearch<'a> {
    candidates: &'a Candidates<'a>,
    inputs: SearchInputs<'a>,
    /// The place of each level of the present ladder.
    places: Vec<usize>,
    /// The laws of each target's corrections, where they vary.
    laws: Vec<Option<Fit>>,
    /// In the order of their fine ends.
    edges: Vec<TermEdge>,
}

impl<'a> HierarchySearch<'a> {
    pub fn new(candidates: &'a Candidates<'a>, inputs: SearchInputs<'a>) -> Self {
        let (places, order) = (candidates.places(inputs.model.ladder), inputs.model.ladder.order);
        let laws = |it: &Target| inputs.model.corrections(inputs.model.top_sampled, it.output).laws(order);
        let laws = inputs.targets.iter().map(laws).collect();
        let mut search = Self { candidates, inputs, places, laws, edges: Vec::new() };
        for fine in 0..=search.places[search.inputs.highest] {
            let level = search.places.iter().position(|&place| place == fine);
            if fine == search.places[0] || !search.inputs.fixed_base {
                search.edges.push(search.base(fine, level.is_some()));
            }
            for coarse in 0..fine {
                let level = level.filter(|&level| level > 0 && search.places[level - 1] == coarse);
                if level.is_some() || candidates.joins(fine, coarse) {
                    search.edges.push(search.correction(fine, coarse, level));
                }
            }
        }
        search
    }

    fn base(&self, place: usize, present: bool) -> TermEdge {
        let SearchInputs { model, cost_model, targets, .. } = &self.inputs;
        let (costed, h) = (self.candidates.costed(place, place), |place: usize| self.candidates.all[place].mesh_size);
        let footing = self.candidates.footing(&self.places, place);
        let link_work = footing.checked_sub(1).map_or(0.0, |below| {
            let cost = cost_model.correction(&self.candidates.guess(place, self.places[below]), footing);
            cost.work_for(cost.least)
        });
        let above = self.places.partition_point(|&level| level < place);
        let below = above.saturating_sub(1);
        let span = (h(self.places[below]) / h(self.places[above])).ln();
        let share = if span > 0.0 { (h(self.places[below]) / h(place)).ln() / span } else { 0.0 };
        let variances = targets.iter().map(|target| {
            let singles = &model.outputs[target.output].variances.singles;
            (1.0 - share) * singles[below].variance + share * singles[above].variance
        });
        let cost = cost_model.single(&costed);
        TermEdge { coarse: None, fine: place, cost, costed, link_work, variances: variances.collect(), present }
    }

    /// `level` is its place on the present ladder, if it has one.
    fn correction(&self, fine: usize, coarse: usize, level: Option<usize>) -> TermEdge {
        let SearchInputs { model, targets, .. } = &self.inputs;
        let h = |place: usize| self.candidates.all[place].mesh_size;
        let (ends, levels) = ([h(coarse), h(fine)], model.ladder.first_mesh() + 1..self.places.len());
        let distance = |level: &usize| (model.ladder.step(*level)[0] / ends[0]).ln().abs();
        let nearest = level.or_else(|| levels.clone().min_by(|a, b| distance(a).total_cmp(&distance(b))));
        let variances = targets.iter().zip(&self.laws).map(|(target, law)| {
            let variance = |level: usize| model.outputs[target.output].variances.corrections[level].variance;
            match (nearest, law) {
                (Some(near), Some(law)) => {
                    variance(near) * (law.log_variance(ends) - law.log_variance(model.ladder.step(near))).exp()
                }
                // With no law to go by, a correction is charged for all those of the present ladder that it overlaps.
                _ => {
                    let overlaps = |level: &usize| self.places[*level] > coarse && self.places[level - 1] < fine;
                    levels.clone().filter(overlaps).map(|level| variance(level).sqrt()).sum::<f64>().powi(2)
                }
            }
        });
        let known = level.map(|level| model.ladder.levels[level].correction.clone());
        let costed = known.unwrap_or_else(|| self.candidates.guess(fine, coarse));
        let (cost, present) = (self.cost(&costed, fine), level.is_some());
        TermEdge { coarse: Some(coarse), fine, cost, costed, link_work: 0.0, variances: variances.collect(), present }
    }

    fn cost(&self, correction: &CostedTerm, fine: usize) -> TermCost {
        self.inputs.cost_model.correction(correction, self.places.partition_point(|&place| place < fine))
    }

    /// The cheapest hierarchy on the present ladder.
    pub fn present(&self) -> Option<Hierarchy> {
        self.paths(|edge| edge.present).into_iter().next()
    }

    /// The cheapest hierarchy that takes less work than `limit` and bounds the bias as well as the present one, and the
    /// ladder up to its top.
    pub fn best(mut self, limit: f64) -> Option<(Hierarchy, Ladder)> {
        let model = self.inputs.model;
        let present = Window::below(model.ladder, self.inputs.lowest).map_or(0, |window| window.resolved);
        for revision in 1..=REVISIONS {
            let paths = self.paths(|_| true).into_iter().take_while(|path| path.work < limit);
            let (path, ladder) = paths.into_iter().find_map(|path| {
                let places: Vec<_> = path.edges.iter().map(|(edge, _)| edge.fine).collect();
                let ladder = self.candidates.ladder(model.ladder, &places);
                let [from, to] = [self.places[self.inputs.lowest], *places.last()?].map(|it| &self.candidates.all[it]);
                let needed = present + usize::from(from.mesh_size >= SPAN_RATIO * to.mesh_size);
                let own = Window::below(&ladder, ladder.last()).map_or(0, |window| window.resolved);
                (ladder.exact || own >= needed.min(2)).then_some((path, ladder))
            })?;
            let (mut extra, mut fits) = (0.0, true);
            for (chosen, samples) in path.edges.iter().filter(|(edge, _)| !edge.present) {
                let Some(coarse) = chosen.coarse else { continue };
                let costed = self.candidates.costed(chosen.fine, coarse);
                let cost = self.cost(&costed, chosen.fine);
                extra += cost.work_for(*samples) - chosen.cost.work_for(*samples);
                fits &= cost.fits;
                let edge =
                    self.edges.iter_mut().find(|edge| (edge.fine, edge.coarse) == (chosen.fine, chosen.coarse))?;
                (edge.costed, edge.cost) = (costed, cost);
            }
            if fits && path.work + extra < limit && (extra <= MISFIT * path.work || revision == REVISIONS) {
                return Some((Hierarchy { work: path.work + extra, ..path }, ladder));
            }
        }
        None
    }

    /// The bias to expect on a top, from that on the level of the present ladder at or below it.
    fn bias_on(&self, top: usize, output: usize) -> Option<f64> {
        let (model, level) = (self.inputs.model, self.places.partition_point(|&place| place <= top) - 1);
        if model.ladder.exact {
            return Some(0.0);
        }
        let fit = model.extrapolation(level, output)?;
        let ratio = self.candidates.all[top].mesh_size / model.ladder.levels[level].mesh_size;
        let is_sampled = ratio == 1.0 && level <= model.top_sampled;
        Some(fit.bias.evident * if is_sampled { 1.0 } else { BIAS_MARGIN * ratio.powf(fit.rate) })
    }

    /// The best hierarchy for each top that is worth trying, cheapest first.
    fn paths(&self, allowed: impl Fn(&TermEdge) -> bool) -> Vec<Hierarchy> {
        let SearchInputs { model, goal, targets, lowest, highest, .. } = self.inputs;
        let edges: Vec<_> = self.edges.iter().filter(|edge| edge.cost.fits && allowed(edge)).collect();
        let (mut paths, mut least) = (Vec::new(), f64::INFINITY);
        for top in self.places[if model.ladder.exact { highest } else { lowest }]..=self.places[highest] {
            let rooms = targets.iter().map(|target| {
                let bias = self.bias_on(top, target.output)?;
                Some((bias, goal.room(target.tolerance, bias)? / goal.factor(f64::INFINITY)))
            });
            let Some((biases, std_errors)) = rooms.collect::<Option<(Vec<_>, Vec<_>)>>() else { continue };
            let Some((edges, work)) = cheapest(&edges, top, &std_errors) else { continue };
            if work > OVERSHOOT * least {
                break;
            }
            least = least.min(work);
            paths.push(Hierarchy { edges, work, biases });
        }
        paths.sort_by(|a, b| a.work.total_cmp(&b.work));
        paths
    }
}

/// The edges up to `top` that reach the standard errors with the least work, their samples, and that work.
fn cheapest(edges: &[&TermEdge], top: usize, std_errors: &[f64]) -> Option<(Vec<(TermEdge, f64)>, f64)> {
    let edges = edges.iter().take_while(|edge| edge.fine <= top);
    let loaded: Vec<_> = edges.map(|&edge| (edge, edge.load(std_errors))).collect();
    let mut path = shortest(&loaded, top, |edge, load| (load * edge.cost.work).sqrt())?;
    let (mut best, mut least) = (Vec::new(), f64::INFINITY);
    for _ in 0..3 {
        let mut counts: Vec<_> = path.iter().map(|(edge, _)| edge.cost.least).collect();
        let open = path.iter().zip(&mut counts).map(|((edge, load), count)| (*load, edge.cost.work, count));
        let scale = apportion(open.collect());
        let chosen: Vec<_> = path.iter().map(|(edge, _)| *edge).zip(counts).collect();
        let work: f64 = chosen.iter().map(|(edge, samples)| edge.link_work + edge.cost.work_for(*samples)).sum();
        if work < least {
            (best, least) = (chosen, work);
        }
        path = shortest(&loaded, top, |edge, load| {
            let samples = edge.cost.whole_batches(edge.cost.least.max(scale * (load / edge.cost.work).sqrt()));
            edge.link_work + edge.cost.work_for(samples) + scale * scale * load / samples
        })?;
    }
    least.is_finite().then(|| (best.into_iter().map(|(edge, samples)| (edge.clone(), samples)).collect(), least))
}

/// The path of least weight from any base to `top`, through edges with their loads.
fn shortest<'a>(
    edges: &[(&'a TermEdge, f64)],
    top: usize,
    weight: impl Fn(&TermEdge, f64) -> f64,
) -> Option<Vec<(&'a TermEdge, f64)>> {
    let mut arrivals = vec![(f64::INFINITY, None); top + 1];
    for &(edge, load) in edges {
        let total = edge.coarse.map_or(0.0, |coarse| arrivals[coarse].0) + weight(edge, load);
        if total < arrivals[edge.fine].0 {
            arrivals[edge.fine] = (total, Some((edge, load)));
        }
    }
    let mut path: Vec<_> = std::iter::successors(arrivals[top].1, |(edge, _)| arrivals[edge.coarse?].1).collect();
    path.reverse();
    (!path.is_empty()).then_some(path)
}
