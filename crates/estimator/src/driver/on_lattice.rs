//! The terms of a multi-index run: a downward-closed set of mixed differences.

use super::conclusion;
use super::family::{Pilot, SampledTerms, TermFamily};
use super::run::Run;
use super::steering::{PATIENCE, Steering, afford, never_decays};
use crate::allocation::{CostModel, LatticeSets, Planner};
use crate::any_model::AnyModel;
use crate::goal::Target;
use crate::ladder::Ladder;
use crate::lattice::Lattice;
use crate::level_model::{IndexModel, LevelModel, OutputStatus, Selection};
use crate::policy::{Allowance, SampleTarget};
use crate::tally::Tally;
use crate::{Error, Estimate, Level, Resolves, Settings, Stop, Term, table};

/// A run's lattice, and those of its terms that were sampled as evidence only.
pub(super) struct IndexFamily<'a> {
    lattice: Lattice<'a>,
    probes: Vec<Term>,
}

impl<'a> Run<'a, IndexFamily<'a>> {
    /// The run, if the model has several axes to refine.
    pub fn on_lattice(ladder: &Ladder, model: &'a dyn AnyModel, settings: &Settings) -> Result<Option<Self>, Error> {
        let Some(lattice) = Lattice::new(ladder, model, settings) else { return Ok(None) };
        ladder.require(lattice.costed(if ladder.exact { lattice.len() - 1 } else { 0 }))?;
        Self::new(model, IndexFamily { lattice, probes: Vec::new() }, settings).map(Some)
    }
}

impl IndexFamily<'_> {
    pub fn sampled<'s>(&'s self, tally: &'s Tally, steering: &'s Steering) -> SampledLattice<'s> {
        let model = IndexModel::new(&self.lattice, tally, &steering.outputs, &self.probes);
        let counts: Vec<_> = model.set.iter().map(|&index| model.samples[index]).collect();
        let status = |(output, goal)| {
            model.error_model(output, &model.set, |_| false).status(goal, steering.goal, model.value(output), &counts)
        };
        let statuses = steering.outputs.iter().enumerate().filter(|_| !counts.is_empty()).map(status).collect();
        SampledLattice { model, steering, statuses }
    }
}

impl TermFamily for IndexFamily<'_> {
    fn review<'s>(&'s self, tally: &'s Tally, steering: &'s Steering) -> impl SampledTerms {
        self.sampled(tally, steering)
    }

    fn enlist(&mut self, terms: &[SampleTarget], is_evidence: bool) -> bool {
        let before = self.probes.len();
        self.probes.retain(|probe| terms.iter().all(|wanted| wanted.term != *probe));
        self.probes.extend(terms.iter().filter(|_| is_evidence).map(|wanted| wanted.term.clone()));
        !is_evidence && self.probes.len() < before
    }
}

/// A lattice's level model, and where each output stands with the set that is sampled.
pub(super) struct SampledLattice<'a> {
    pub model: IndexModel<'a>,
    steering: &'a Steering,
    statuses: Vec<OutputStatus>,
}

impl SampledLattice<'_> {
    fn sets(&self, allowance: Option<Allowance>) -> LatticeSets<'_> {
        LatticeSets { model: &self.model, cost_model: CostModel::new(&self.model.axes[0]), allowance }
    }

    /// The next index on each axis whose bias has no bound and on each ridge that does not fall, or why there is none.
    fn unjudged(&self) -> Result<Vec<usize>, Stop> {
        let (model, lattice) = (&self.model, self.model.lattice);
        let sets = (0..lattice.axes.len()).map(|axis| 1_usize << axis).chain(lattice.ridges.iter().map(|it| it.0));
        let mut indices = Vec::new();
        for (set, (line, at)) in
            sets.zip(self.lines()).filter(|(_, (line, _))| !lattice.exact && line.ladder.last() > 0)
        {
            let is_axis = set.is_power_of_two();
            let is_unjudged = |&output: &usize| {
                if is_axis { line.outputs[output].bounds.tops[at.top].is_err() } else { line.is_stalled(output) }
            };
            let Some(output) = self.steering.active().find(is_unjudged) else { continue };
            let next = 1 + if is_axis { model.extent(set) } else { line.top_sampled };
            let work = line.ladder.levels.get(next).map(|level| level.correction.forecast.work);
            if line.is_stalled(output) && never_decays(line, work) {
                return Err(Stop::NoDecay { output: self.steering.outputs[output].name.clone() });
            }
            work.ok_or_else(|| Stop::LadderEnd { finest: line.ladder.levels[next - 1].resolution().clone() })?;
            indices.push(next * lattice.stride(set));
        }
        Ok(indices)
    }

    /// The first samples of those of some indices that can be begun now.
    fn begin(
        &self,
        indices: &[usize],
        is_next: impl Fn(usize) -> bool,
        allowance: Option<Allowance>,
    ) -> Result<Pilot, Stop> {
        let (model, sets) = (&self.model, self.sets(allowance));
        let next: Vec<_> = indices.iter().copied().filter(|&it| is_next(it) && sets.obstacle(it).is_none()).collect();
        let work =
            |indices: &[usize]| indices.iter().map(|&it| sets.cost(it).work_for(sets.cost(it).least)).sum::<f64>();
        let obstacle = indices.iter().find_map(|&index| sets.obstacle(index));
        // A run that can never be judged still gives the estimate that a few seconds buy.
        if let Some(stop) = obstacle.or(afford(work(indices), None).err().filter(|_| allowance.is_none()))
            && (next.is_empty() || model.tally.work() + work(&next) > PATIENCE)
        {
            return Err(stop);
        }
        afford(work(&next), allowance.filter(|_| !model.set.is_empty()))?;
        let wanted =
            |&index: &usize| sets.cost(index).wanted(&model.lattice.costed(index).term, sets.cost(index).least);
        Ok(Pilot { terms: next.iter().map(wanted).collect(), work: work(indices) })
    }

    fn level(&self, index: usize) -> Level {
        let IndexModel { lattice, tally, .. } = self.model;
        let entry = tally.sampled(&lattice.costed(index).term).expect("the set is sampled");
        let level = match lattice.lone_axis(index) {
            Some(axis) => table::row(&lattice.axes[axis], tally, lattice.entry(index, axis), entry, 0, 1.0),
            None => table::unchecked_row(entry, Vec::new(), 0.0, 1.0),
        };
        Level {
            index: lattice.entries(index).collect(),
            mesh_size: lattice.model.mesh_size(entry.term.fine()),
            ..level
        }
    }
}

impl SampledTerms for SampledLattice<'_> {
    fn statuses(&self) -> &[OutputStatus] {
        &self.statuses
    }

    fn terms(&self) -> Vec<&Term> {
        self.model.set.iter().map(|&index| &self.model.lattice.costed(index).term).collect()
    }

    fn lines(&self) -> Vec<(&LevelModel<'_>, Selection)> {
        let model = &self.model;
        let sets = (0..model.axes.len()).map(|axis| 1 << axis).chain(model.lattice.ridges.iter().map(|it| it.0));
        let lines = model.axes.iter().chain(&model.ridges).zip(sets);
        lines.map(|(line, set)| (line, Selection::up_to(0, model.extent(set).min(line.ladder.last())))).collect()
    }

    fn pilot(&self, allowance: Option<Allowance>) -> Option<Result<Pilot, Stop>> {
        if !self.model.missing.is_empty() {
            return Some(self.begin(&self.model.missing, |index| self.model.borders(index), allowance));
        }
        let indices = Some(self.unjudged()).filter(|indices| !indices.as_ref().is_ok_and(Vec::is_empty))?;
        Some(indices.and_then(|indices| self.begin(&indices, |_| true, allowance)))
    }

    fn can_forecast(&self) -> bool {
        self.model.missing.is_empty() && self.unjudged().is_ok_and(|indices| indices.is_empty())
    }

    fn planner(&self, targets: &[Target], blocked: Option<Stop>, allowance: Option<Allowance>) -> Planner<'_> {
        self.sets(allowance).planner(self.steering.goal, targets, blocked)
    }

    fn describe(&self, estimate: &mut Estimate) -> f64 {
        let (model, lattice) = (&self.model, self.model.lattice);
        estimate.levels = model.set.iter().map(|&index| self.level(index)).collect();
        estimate.levels.sort_by_key(|level| level.index.iter().sum::<usize>());
        let finest = lattice.resolution((0..model.axes.len()).map(|axis| model.extent(1 << axis)));
        conclusion::warn_if_unresolved(
            estimate,
            &finest,
            if model.is_judged { &Resolves::Yes } else { &lattice.resolves },
        );
        lattice.priced(Term::single(finest)).forecast.work
    }
}
