//! The unbiased estimator: a multilevel run that leaves no room for a bias, and then one random [`RandomTail`] that
//! removes it.
//!
//! The error is settled before the tail is drawn, and nothing is sampled after it. A run that went on whenever a rare
//! level came out large would be biased again. The exception is a level that was sampled as evidence: its samples serve
//! the tail too, and would have kept the run going only if they had refuted its bound.

use rand::RngExt;

use super::on_ladder::Ladders;
use super::run::{Retarget, Run};
use super::steering::{PATIENCE, afford};
use crate::allocation::CostModel;
use crate::fit::CERTAIN;
use crate::goal::OutputGoal;
use crate::level_model::{LevelModel, RandomTail, TailRates};
use crate::policy::{Allowance, Policy, Request, SampleTarget, Step};
use crate::tally::Tally;
use crate::{Error, Estimate, Noise, Settings, Stop, Warning, table};

/// The most work of one round that is drawn only to tell β from γ.
const EVIDENCE_WORK: f64 = PATIENCE / 4.0;
/// The standard error of β that more samples would not usefully lower, as a share of γ.
const SHARP: f64 = 0.04;
/// The halvings that are climbed in the hope that β is not yet asymptotic.
const MOST_CLIMB: f64 = 2.5;

/// The policy of the unbiased estimator: a multilevel run, and the random levels that are drawn after it.
pub(super) struct Unbiased<'a> {
    run: Run<'a, Ladders<'a>>,
    seed: u64,
    /// The mesh size at which the rates could first be measured.
    first_measured: Option<f64>,
    /// Whether the run started from samples, once it has seen a tally.
    is_resumed: Option<bool>,
    /// Whether a tail was ever planned, and why it was given up if it was.
    began: bool,
    objection: Option<Warning>,
    /// The estimate before the tail, and each level of the tail that was drawn.
    drawn: Option<(Estimate, Vec<DrawnLevel>)>,
}

/// A level of the random tail, with the samples that were drawn for it and their expected number.
struct DrawnLevel {
    level: usize,
    samples: u64,
    expected: f64,
}

impl<'a> Unbiased<'a> {
    pub fn new(run: Run<'a, Ladders<'a>>, seed: u64) -> Self {
        Self { run, seed, first_measured: None, is_resumed: None, began: false, objection: None, drawn: None }
    }

    fn model<'s>(&'s self, tally: &'s Tally) -> LevelModel<'s> {
        LevelModel::new(&self.run.family.ladder, tally, &self.run.steering.outputs)
    }

    /// Plans the tail if the rates allow one. Until they tell, it returns a step towards that.
    fn measure(&mut self, tally: &Tally, allowance: Option<Allowance>) -> Option<Step> {
        let model = LevelModel::new(&self.run.family.ladder, tally, &self.run.steering.outputs);
        let (top_sampled, levels) = (model.top_sampled, &model.ladder.levels);
        let evidence = TailRates::new(&model, top_sampled, self.run.steering.active());
        let first = *self.first_measured.get_or_insert(levels[top_sampled].mesh_size);
        let within = |work: f64, most: f64| work <= most && afford(work, allowance).is_ok();
        let sample = |terms| Some(Step::Sample(Request::new(terms, tally.work())));

        if !evidence.as_ref().is_some_and(|evidence| evidence.shows(CERTAIN)) {
            let (more, work) = sharper(&model);
            if evidence.as_ref().is_some_and(|it| it.std_error > SHARP * it.gamma) && within(work, EVIDENCE_WORK) {
                return sample(more);
            }
            let climbed = (first / levels[top_sampled].mesh_size).log2();
            if top_sampled < model.ladder.ceiling(tally).0 && climbed < MOST_CLIMB {
                let next = &levels[top_sampled + 1].correction;
                let cost = CostModel::new(&model).correction(next, top_sampled + 1);
                if within(cost.work_for(cost.least), if evidence.is_some() { PATIENCE } else { f64::INFINITY }) {
                    return sample(vec![cost.wanted(&next.term, cost.least)]);
                }
            }
        }
        let evidence = evidence?;
        if let Some(warning) = evidence.objection(&self.run.steering.outputs) {
            // A run that is well under way keeps its result.
            self.objection = Some(warning.clone());
            return (!self.began && self.is_resumed != Some(true)).then_some(Step::Refuse(Error::Unsuited { warning }));
        }
        (self.run.family.tail, self.began) = (Some(RandomTail::new(&model, &evidence)), true);
        None
    }

    fn draw(&mut self, tally: &Tally, tail: &RandomTail) -> Step {
        let sampled = self.run.family.sampled(tally, &self.run.steering);
        let (model, ladder, top) = (&sampled.model, sampled.model.ladder, sampled.selection.top);
        let drawn = tail.levels(ladder, top).map(|(level, _, share)| {
            // A sample number that no run reaches.
            let chance: f64 = Noise::new(self.seed, &ladder.levels[level].correction.term, u64::MAX).rng().random();
            let expected = share * model.samples[top];
            DrawnLevel { level, samples: (expected + chance) as u64, expected }
        });
        let drawn: Vec<_> = drawn.filter(|draw| draw.samples > 0).collect();
        let costed_terms = drawn.iter().map(|draw| (&ladder.levels[draw.level].correction, draw.samples));
        let costed_terms = costed_terms.filter(|(costed, _)| ladder.excess(costed, tally).is_none());
        let work: f64 =
            costed_terms.clone().map(|(costed, n)| costed.forecast.setup_work + n as f64 * costed.forecast.work).sum();
        let terms = costed_terms.map(|(costed, samples)| SampleTarget { term: costed.term.clone(), samples }).collect();
        let estimate = self.run.conclude(tally, Stop::Converged, 0.0);
        let request = Request { outputs: estimate.outputs.clone(), ..Request::new(terms, tally.work() + work) };
        self.drawn = Some((estimate, drawn));
        Step::Sample(request)
    }

    /// Adds the tail's levels. One that is missing leaves the bias of the level below it.
    fn add_tail(&self, tally: &Tally, mut estimate: Estimate, drawn: &[DrawnLevel], stop: Stop) -> Estimate {
        let (ladder, model) = (&self.run.family.ladder, self.model(tally));
        let finest = estimate.levels.last().map(|level| level.term.fine());
        let top = ladder.levels.iter().position(|level| Some(level.resolution()) == finest);
        let (top, fixed) = (top.expect("the estimate has levels"), estimate.levels.len());
        for draw in drawn {
            let costed = &ladder.levels[draw.level].correction;
            // A resumed run may hold more samples than were drawn, whose mean has the same expectation.
            if let Some(entry) = tally.sampled(&costed.term).filter(|entry| entry.sums.samples >= draw.samples) {
                let weight = draw.samples as f64 / draw.expected;
                let index = fixed - 1 + draw.level - top;
                estimate.pilots.retain(|pilot| pilot.term != costed.term);
                estimate.levels.push(table::row(ladder, tally, draw.level, entry, index, weight));
                continue;
            }
            estimate.warnings.push(Warning::TailCut { term: costed.term.clone() });
            let obstacle = ladder.memory_stop(costed, tally).unwrap_or(stop);
            for (output, result) in estimate.outputs.iter_mut().enumerate() {
                let left = (top..draw.level).rev().find_map(|level| model.extrapolation(level, output));
                if result.widen(left.map_or(0.0, |fit| fit.bias.size)) {
                    estimate.stop = obstacle.clone();
                }
            }
            break;
        }
        for (output, result) in estimate.outputs.iter_mut().enumerate() {
            result.value = tally.sum(output, estimate.levels.iter().map(|level| (level.weight, &level.term)));
        }
        Estimate { work: tally.work(), ..estimate }
    }
}

/// More samples on the two spans that β is measured on, and their work.
fn sharper(model: &LevelModel<'_>) -> (Vec<SampleTarget>, f64) {
    let spans = model.windows[model.top_sampled].iter().flat_map(|window| window.spans.iter().take(2).cloned());
    let levels: Vec<_> = spans.flatten().collect();
    let samples = 3.0 * levels.iter().map(|&level| model.samples[level]).fold(f64::INFINITY, f64::min);
    let costed = |level: usize| &model.ladder.levels[level].correction;
    let work =
        levels.iter().map(|&level| (samples - model.samples[level]).max(0.0) * costed(level).forecast.work).sum();
    let target = |&level: &usize| SampleTarget { term: costed(level).term.clone(), samples: samples as u64 };
    (levels.iter().map(target).collect(), work)
}

impl Retarget for Unbiased<'_> {
    fn retarget(&mut self, settings: &Settings, outputs: &[OutputGoal]) {
        self.run.retarget(settings, outputs);
    }

    fn reopen(&mut self) {
        self.drawn = None;
    }

    /// It leaves the tail out.
    fn interim(&self, tally: &Tally) -> Estimate {
        self.drawn.as_ref().map_or_else(|| self.run.interim(tally), |(estimate, _)| estimate.clone())
    }
}

impl Policy for Unbiased<'_> {
    type Conclusion = Estimate;

    fn next_step(&mut self, tally: &Tally, allowance: Option<Allowance>) -> Step {
        if self.drawn.is_some() {
            return Step::Stop(Stop::Converged);
        }
        if self.is_resumed.is_none() {
            self.is_resumed = Some(tally.samples() > 0);
            let model = self.model(tally);
            let rates = TailRates::clearest(&model, self.run.steering.active()).filter(|rates| rates.shows(CERTAIN));
            self.run.family.tail = rates.map(|rates| RandomTail::new(&model, &rates));
            self.began = self.run.family.tail.is_some();
        }
        let model = self.model(tally);
        let evidence = TailRates::new(&model, model.top_sampled, self.run.steering.active());
        self.run.family.tail.take_if(|tail| evidence.is_some_and(|evidence| tail.is_refuted(&evidence)));
        if self.run.family.tail.is_none()
            && self.objection.is_none()
            && self.run.can_forecast(tally)
            && let Some(step) = self.measure(tally, allowance)
        {
            return step;
        }
        match (self.run.next_step(tally, allowance), self.run.family.tail.clone()) {
            (Step::Stop(Stop::Converged), Some(tail)) => self.draw(tally, &tail),
            (step, _) => step,
        }
    }

    fn conclude(&self, tally: &Tally, stop: Stop, seconds: f64) -> Estimate {
        if let Some((estimate, drawn)) = &self.drawn {
            return Estimate { seconds, ..self.add_tail(tally, estimate.clone(), drawn, stop) };
        }
        let mut without_tail = self.run.clone();
        without_tail.family.tail = None;
        let mut estimate = without_tail.conclude(tally, stop, seconds);
        estimate.warnings.extend(self.objection.iter().cloned().chain([Warning::NoTail]));
        estimate
    }
}
