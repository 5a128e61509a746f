//! Multi-index Monte Carlo to a tolerance, in the same rounds as the multilevel policy.

mod census;
mod growth;
mod lattice;

use self::census::Census;
use self::growth::Growth;
use self::lattice::Lattice;
use super::allocation::Target;
use super::conclusion::{self, Standing};
use super::forecast::{Draw, Sketch, split};
use super::price::{Price, Tariff};
use super::scouting;
use super::steering::{Outlook, PATIENCE, Prospect, Steering, afford, never_decays};
use super::survey::{Output, Selection};
use super::{Allowance, Policy, Request, Step, Wanted};
use crate::ladder::{Ladder, Offer};
use crate::tally::Tally;
use crate::{Error, Estimate, Level, Method, Model, OutputEstimate, Resolves, Settings, Stop, Term, levels};

pub(crate) struct MultiIndex<'a> {
    lattice: Lattice<'a>,
    pub(super) steering: Steering,
    method: Method,
}

/// The terms of total degree below `levels`, each with its index and mesh size; none if the model has no axes.
pub(super) fn simplex(
    ladder: &Ladder,
    model: &impl Model,
    settings: &Settings,
    levels: usize,
) -> Vec<(Offer, Vec<usize>, f64)> {
    let Some(lattice) = Lattice::new(ladder, model, settings) else { return Vec::new() };
    let row = |index| {
        let offer = lattice.offer(index);
        (offer.clone(), lattice.entries(index).collect(), model.mesh_size(offer.term.fine()))
    };
    let mut indices: Vec<_> =
        (0..lattice.len()).filter(|&index| lattice.entries(index).sum::<usize>() < levels).collect();
    indices.sort_by_key(|&index| lattice.entries(index).sum::<usize>());
    indices.into_iter().map(row).collect()
}

impl<'a> MultiIndex<'a> {
    /// The policy, if the model has several axes to refine.
    pub fn new(ladder: &Ladder, model: &'a impl Model, settings: &Settings) -> Result<Option<Self>, Error> {
        let Some(lattice) = Lattice::new(ladder, model, settings) else { return Ok(None) };
        ladder.require(lattice.offer(if ladder.exact { lattice.len() - 1 } else { 0 }))?;
        Ok(Some(Self { lattice, steering: Steering::new(model, settings)?, method: settings.method }))
    }

    fn targets(steering: &Steering, standings: &[Standing]) -> Vec<Target> {
        let target =
            |output: usize| Some(Target { output, tolerance: standings[output].asked(&steering.outputs[output])? });
        steering.active().filter_map(target).collect()
    }

    /// The next axis term of each axis whose bias has no bound, or why there is none.
    fn unjudged(&self, census: &Census<'_>) -> Result<Vec<usize>, Stop> {
        let mut indices = Vec::new();
        for (axis, survey) in
            census.axes.iter().enumerate().filter(|(_, it)| !self.lattice.exact && it.ladder.last() > 0)
        {
            let Some(output) = self.steering.active().find(|&output| survey.profiles[output].bias.is_none()) else {
                continue;
            };
            let (rungs, next) =
                (&survey.ladder.rungs, self.lattice.above(survey.reach * self.lattice.stride(axis), axis));
            let clear = rungs.iter().find(|rung| !rung.is_blind()).unwrap_or(&rungs[survey.reach]);
            let halvings = (clear.mesh_size / rungs[survey.reach].mesh_size).log2();
            if survey.profiles[output].stalled
                && never_decays(halvings, next.map(|next| self.lattice.offer(next).forecast.work))
            {
                return Err(Stop::NoDecay { output: self.steering.outputs[output].name.clone() });
            }
            indices.push(next.ok_or_else(|| Stop::LadderEnd { finest: rungs[survey.reach].resolution().clone() })?);
        }
        Ok(indices)
    }

    /// The first samples of those of some indices that lie next to the set.
    fn pilot(
        &self,
        census: &Census<'_>,
        indices: &[usize],
        allowance: Option<Allowance>,
    ) -> Result<(Vec<Wanted>, f64), Stop> {
        let tariff = Tariff::new(&census.axes[0]);
        let priced: Vec<_> = indices.iter().map(|&index| (index, growth::price(census, &tariff, index))).collect();
        let obstacle =
            |(index, price): &(usize, _)| growth::obstacle(census, *index, price, allowance.filter(|_| *index > 0));
        let next: Vec<_> = priced.iter().filter(|it| census.borders(it.0) && obstacle(it).is_none()).collect();
        let work = |(_, price): &(usize, Price)| price.work_for(price.least);
        let (now, all) = (next.iter().copied().map(work).sum::<f64>(), priced.iter().map(work).sum());
        // A run that can never be judged still gives the estimate that a few seconds buy.
        if let Some(stop) = priced.iter().find_map(obstacle).or(afford(all, None).err().filter(|_| allowance.is_none()))
            && (next.is_empty() || census.tally.work() + now > PATIENCE)
        {
            return Err(stop);
        }
        afford(now, allowance.filter(|_| !census.set.is_empty()))?;
        Ok((
            next.iter().map(|(index, price)| price.wanted(&self.lattice.offer(*index).term, price.least)).collect(),
            all,
        ))
    }

    fn estimates(&self, census: &Census<'_>, standings: &[Standing]) -> Vec<OutputEstimate> {
        let longest = census.axes.iter().max_by_key(|survey| survey.reach).expect("there are axes");
        let outputs = self.steering.outputs.iter().zip(standings).enumerate();
        outputs.map(|(index, (output, standing))| standing.estimate(output, longest, index, true)).collect()
    }

    /// The next step; or an output to give up first, and why.
    fn decide(&self, tally: &Tally, allowance: Option<Allowance>) -> Result<Step, (usize, Stop)> {
        let (steering, spent) = (&self.steering, tally.work());
        let census = Census::new(&self.lattice, tally, steering);
        let standings = if census.set.is_empty() { Vec::new() } else { census.standings(steering) };
        let step = |round: Result<(Vec<Wanted>, f64), Stop>| {
            Ok(round.map_or_else(Step::Stop, |(terms, work_left)| {
                Step::Sample(Request {
                    terms,
                    expected_work: spent + work_left,
                    outputs: self.estimates(&census, &standings),
                })
            }))
        };
        if !census.missing.is_empty() {
            return step(self.pilot(&census, &census.missing, allowance));
        }
        if steering.active().all(|output| standings[output].keeps(steering.goal)) {
            let terms = census.set.iter().map(|&index| &self.lattice.offer(index).term);
            let more = scouting::more_samples(tally, terms, steering, allowance);
            return step(more.map(|more| (more, 0.0)).ok_or(Stop::Converged));
        }
        match self.unjudged(&census) {
            Ok(indices) if indices.is_empty() => {}
            indices => return step(indices.and_then(|indices| self.pilot(&census, &indices, allowance))),
        }

        let (mut targets, mut relaxed) = (Self::targets(steering, &standings), false);
        let growth = Growth::new(&census, Tariff::new(&census.axes[0]), steering.goal, &targets, allowance);
        for (place, target) in targets.iter_mut().enumerate() {
            let least =
                growth.least_bias(place, target).map_or(0.0, |bias| steering.goal.least_error(bias, target.tolerance));
            relaxed |= least > target.tolerance;
            target.tolerance = target.tolerance.max(least);
        }
        let whole = growth.cheapest(&targets, 1.0, usize::MAX);
        let work_left = whole.as_ref().map_or(f64::INFINITY, |whole| whole.work);
        let outlook = Outlook { spent, work_left, relaxed, obstacle: growth.obstacle.clone(), allowance };
        for output in steering.active() {
            let prospect = Prospect::new(&census.axes[0], Selection { base: 0, top: 0 }, output, &standings[output]);
            if let Some(stop) = steering.hopeless(output, &prospect, &outlook) {
                return Err((output, stop));
            }
        }
        // Rounds on the way grow no further than the whole plan.
        let most = whole.map_or(usize::MAX, |whole| whole.counts.len());
        let round = outlook.round(|loosen| growth.cheapest(&targets, loosen, most), None, || growth.next_stage());
        let most_work = allowance.map_or(f64::INFINITY, |left| left.work);
        let round = round.map(|round| (growth.wanted(&round, &targets, most_work), outlook.expected(&round)));
        step(round.and_then(|round| if round.0.is_empty() { Err(Stop::Time) } else { Ok(round) }))
    }

    /// What a run would draw in all: this one from here on, or a new one by `method` for other tolerances.
    pub(super) fn sketch(
        &self,
        tally: &Tally,
        afresh: Option<(Method, &[Output])>,
    ) -> Option<Result<(Sketch, f64), Stop>> {
        let outputs = afresh.map_or(&self.steering.outputs[..], |(_, outputs)| outputs).to_vec();
        let steering = Steering { outputs, ..self.steering.clone() };
        let census = Census::new(&self.lattice, tally, &steering);
        if !census.missing.is_empty() || !self.unjudged(&census).is_ok_and(|indices| indices.is_empty()) {
            return None;
        }
        let (targets, quasi) =
            (Self::targets(&steering, &census.standings(&steering)), afresh.map_or(self.method, |it| it.0).is_quasi());
        let census = if quasi { census } else { census.without_gains() };
        let tariff = if afresh.is_some() { Tariff::afresh } else { Tariff::new };
        let growth = Growth::new(&census, tariff(&census.axes[0]), steering.goal, &targets, None);
        let Some(layout) = growth.cheapest(&targets, 1.0, usize::MAX) else { return Some(Err(growth.obstacle)) };
        let terms = growth.order.iter().zip(&growth.prices).zip(&layout.counts);
        let levels =
            terms.map(|((&index, price), &count)| Draw::new(self.lattice.offer(index), tally, count, price.work));
        let split = split(steering.goal, targets.into_iter().zip(layout.biases));
        Some(Ok((Sketch { levels: levels.collect(), pilots: Vec::new(), split }, layout.work)))
    }

    fn level(&self, census: &Census<'_>, index: usize) -> Level {
        let (lattice, tally) = (&self.lattice, census.tally);
        let entry = tally.sampled(&lattice.offer(index).term).expect("the set is sampled");
        let level = match lattice.lone_axis(index) {
            Some(axis) => levels::level(&lattice.axes[axis], tally, lattice.entry(index, axis), entry, 0, 1.0),
            None => levels::unchecked_level(entry, Vec::new(), 0.0, 1.0),
        };
        Level { index: lattice.entries(index).collect(), mesh_size: (lattice.mesh_size)(entry.term.fine()), ..level }
    }

    /// The result that the sums so far support.
    pub(super) fn estimate(&self, tally: &Tally, stop: Stop, seconds: f64) -> Estimate {
        let (lattice, steering) = (&self.lattice, &self.steering);
        let mut estimate = conclusion::blank(&steering.outputs, tally, self.method, steering.stop(stop), seconds);
        let census = Census::new(lattice, tally, steering);
        if !census.set.is_empty() {
            estimate.levels = census.set.iter().map(|&index| self.level(&census, index)).collect();
            estimate.levels.sort_by_key(|level| level.index.iter().sum::<usize>());
            estimate.outputs = self.estimates(&census, &census.standings(steering));
            let finest = lattice.resolution(census.axes.iter().map(|survey| survey.reach));
            let work = lattice.priced(Term::single(finest.clone())).forecast.work;
            estimate.plain_work = conclusion::plain_work(&census.axes[0], &estimate, 0, work);
            let lines: Vec<_> =
                census.axes.iter().map(|survey| (survey, Selection { base: 0, top: survey.reach })).collect();
            let unseen = census.missing.iter().any(|&index| lattice.required[index]);
            let resolves = if unseen { &lattice.resolves } else { &Resolves::Yes };
            conclusion::finish(&mut estimate, &finest, resolves, &lines);
        }
        conclusion::list_pilots(&mut estimate, tally, &lattice.mesh_size);
        estimate
    }
}

impl Policy for MultiIndex<'_> {
    type Conclusion = Estimate;

    fn next_step(&mut self, tally: &Tally, allowance: Option<Allowance>) -> Step {
        loop {
            match self.decide(tally, allowance) {
                Ok(step) => return step,
                Err((output, stop)) => self.steering.given_up[output] = Some(stop),
            }
        }
    }

    fn conclude(self, tally: &Tally, stop: Stop, seconds: f64) -> Estimate {
        self.estimate(tally, stop, seconds)
    }
}
