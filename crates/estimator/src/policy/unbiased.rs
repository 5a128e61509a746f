//! The unbiased estimator: a multilevel run that leaves no room for a bias, and then one random [`Tail`] that removes it.
//!
//! The error is settled before the tail is drawn, and nothing is sampled after it. A run that went on whenever a rare
//! level came out large would be biased again.

use rand::RngExt;

use super::allocation::Planner;
use super::steering::{PATIENCE, afford};
use super::survey::{Selection, Survey};
use super::tail::{Evidence, Tail};
use super::{Adaptive, Allowance, Policy, Request, Step, Wanted};
use crate::tally::Tally;
use crate::{Error, Estimate, Method, Noise, Stop, Warning, levels};

/// The most work of one round that is drawn only to tell β from γ.
const EVIDENCE_WORK: f64 = PATIENCE / 4.0;
/// The standard error of β that more samples would not usefully lower, as a share of γ.
const SHARP: f64 = 0.04;
/// The halvings that are climbed in the hope that β is not yet asymptotic.
const MOST_CLIMB: f64 = 2.5;

pub(crate) struct Unbiased<'a> {
    pub(super) run: Adaptive<'a>,
    seed: u64,
    /// The mesh size at which the rates could first be measured.
    first_measured: Option<f64>,
    /// Whether the run started from samples, once it has seen a tally.
    is_resumed: Option<bool>,
    /// Whether a tail was ever laid, and why it was given up if it was.
    began: bool,
    objection: Option<Warning>,
    /// The estimate before the tail, and each level of the tail that was drawn.
    drawn: Option<(Estimate, Vec<Drawn>)>,
}

struct Drawn {
    rung: usize,
    samples: u64,
    expected: f64,
}

impl<'a> Unbiased<'a> {
    pub fn new(run: Adaptive<'a>, seed: u64) -> Self {
        Self { run, seed, first_measured: None, is_resumed: None, began: false, objection: None, drawn: None }
    }

    /// The result that the sums so far support, without the tail.
    pub(super) fn interim(&self, tally: &Tally) -> Estimate {
        self.drawn
            .as_ref()
            .map_or_else(|| self.run.estimate(tally, Stop::Converged, 0.0), |(estimate, _)| estimate.clone())
    }

    /// The tail that the samples of an earlier run allow. Its top levels have too few to show β, so this is judged on the
    /// finest that do, as it was when that run passed them.
    fn inherited_tail(&self, tally: &Tally) -> Option<Tail> {
        let steering = &self.run.steering;
        (1..=self.run.present_survey(tally).reach).rev().find_map(|top| {
            let survey = Survey::informed(self.run.ladder(), tally, &steering.outputs, &[], top);
            let evidence = Evidence::new(&survey, steering.active()).filter(|evidence| evidence.shows(3.0))?;
            Some(Tail::new(&survey, &evidence))
        })
    }

    /// Lays the tail if the rates allow one. Until they tell, it returns a step towards that.
    fn measure(&mut self, tally: &Tally, allowance: Option<Allowance>) -> Option<Step> {
        let survey = self.run.present_survey(tally);
        let (reach, rungs) = (survey.reach, &survey.ladder.rungs);
        let evidence = Evidence::new(&survey, self.run.steering.active());
        let first = *self.first_measured.get_or_insert(rungs[reach].mesh_size);
        let planner = Planner::new(&survey, self.run.steering.goal, Method::Mlmc);
        let within = |work: f64, most: f64| work <= most && afford(work, allowance).is_ok();
        let sample = |terms| Some(Step::Sample(Request { terms, expected_work: tally.work(), outputs: Vec::new() }));

        if !evidence.as_ref().is_some_and(|evidence| evidence.shows(3.0)) {
            let (more, work) = sharper(&survey);
            if evidence.as_ref().is_some_and(|it| it.doubt > SHARP * it.gamma) && within(work, EVIDENCE_WORK) {
                return sample(more);
            }
            let climbed = (first / rungs[reach].mesh_size).log2();
            if reach < survey.ladder.ceiling(tally).0 && climbed < MOST_CLIMB {
                let pilot = planner.pilot(Selection { base: 0, top: reach }, reach + 1);
                if within(pilot.work, if evidence.is_some() { PATIENCE } else { f64::INFINITY }) {
                    return sample(planner.wanted(&pilot, f64::INFINITY));
                }
            }
        }
        let evidence = evidence?;
        if let Some(warning) = evidence.objection(&self.run.steering) {
            // A run that is well under way keeps its result.
            self.objection = Some(warning.clone());
            return (!self.began && self.is_resumed != Some(true)).then_some(Step::Refuse(Error::Unsuited { warning }));
        }
        (self.run.tail, self.began) = (Some(Tail::new(&survey, &evidence)), true);
        None
    }

    fn draw(&mut self, tally: &Tally, tail: &Tail) -> Step {
        let survey = self.run.present_survey(tally);
        let (ladder, top) = (survey.ladder, survey.reach);
        let drawn = tail.rungs(ladder, top).map(|(rung, _, share)| {
            // A sample number that no run reaches.
            let chance: f64 = Noise::new(self.seed, &ladder.rungs[rung].correction.term, u64::MAX).rng().random();
            let expected = share * survey.samples[top];
            Drawn { rung, samples: (expected + chance) as u64, expected }
        });
        let drawn: Vec<_> = drawn.filter(|level| level.samples > 0).collect();
        let offers = drawn.iter().map(|level| (&ladder.rungs[level.rung].correction, level.samples));
        let offers = offers.filter(|(offer, _)| ladder.excess(offer, tally).is_none());
        let work: f64 =
            offers.clone().map(|(offer, n)| offer.forecast.setup_work + n as f64 * offer.forecast.work).sum();
        let terms = offers.map(|(offer, samples)| Wanted { term: offer.term.clone(), samples }).collect();
        let estimate = self.run.estimate(tally, Stop::Converged, 0.0);
        let request = Request { terms, expected_work: tally.work() + work, outputs: estimate.outputs.clone() };
        self.drawn = Some((estimate, drawn));
        Step::Sample(request)
    }

    /// Adds the tail's levels. One that is missing leaves the bias of the rung below it.
    fn add_tail(&self, tally: &Tally, mut estimate: Estimate, drawn: &[Drawn], stop: Stop) -> Estimate {
        let (ladder, steering) = (self.run.ladder(), &self.run.steering);
        let top = ladder
            .rungs
            .iter()
            .position(|rung| Some(rung.resolution()) == estimate.levels.last().map(|l| l.term.fine()));
        let survey = Survey::informed(ladder, tally, &steering.outputs, &[], top.expect("the estimate has levels"));
        let fixed = estimate.levels.len();
        for level in drawn {
            let offer = &ladder.rungs[level.rung].correction;
            // A resumed run may hold more samples than were drawn, whose mean has the same expectation.
            if let Some(entry) = tally.sampled(&offer.term).filter(|entry| entry.sums.samples >= level.samples) {
                let weight = level.samples as f64 / level.expected;
                let index = fixed - 1 + level.rung - survey.reach;
                estimate.levels.push(levels::level(ladder, tally, level.rung, entry, index, weight));
                continue;
            }
            estimate.warnings.push(Warning::TailCut { term: offer.term.clone() });
            let memory = ladder.excess(offer, tally);
            let budget = ladder.memory_budget;
            let obstacle = memory.map_or(stop, |needed| Stop::Memory { term: offer.term.clone(), needed, budget });
            for (output, result) in estimate.outputs.iter_mut().enumerate() {
                let left = survey.profiles[output].bias.map(|bias| survey.bias_on(level.rung - 1, output, bias, &[]));
                if result.widen(left.map_or(0.0, |bias| bias.bound)) {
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

/// More samples on the two stretches that β is measured on, and their work.
fn sharper(survey: &Survey<'_>) -> (Vec<Wanted>, f64) {
    let stretches = survey.window.iter().flat_map(|window| window.stretches.iter().take(2).cloned());
    let rungs: Vec<_> = stretches.flatten().collect();
    let samples = 3.0 * rungs.iter().map(|&rung| survey.samples[rung]).fold(f64::INFINITY, f64::min);
    let offer = |rung: usize| &survey.ladder.rungs[rung].correction;
    let work = rungs.iter().map(|&rung| (samples - survey.samples[rung]).max(0.0) * offer(rung).forecast.work).sum();
    (rungs.iter().map(|&rung| Wanted { term: offer(rung).term.clone(), samples: samples as u64 }).collect(), work)
}

impl Policy for Unbiased<'_> {
    type Conclusion = Estimate;

    fn next_step(&mut self, tally: &Tally, allowance: Option<Allowance>) -> Step {
        if self.drawn.is_some() {
            return Step::Stop(Stop::Converged);
        }
        if self.is_resumed.is_none() {
            self.is_resumed = Some(tally.samples() > 0);
            self.run.tail = self.inherited_tail(tally);
            self.began = self.run.tail.is_some();
        }
        let evidence = Evidence::new(&self.run.present_survey(tally), self.run.steering.active());
        self.run.tail.take_if(|tail| evidence.is_some_and(|evidence| tail.is_refuted(&evidence)));
        if self.run.tail.is_none()
            && self.objection.is_none()
            && self.run.can_forecast(tally)
            && let Some(step) = self.measure(tally, allowance)
        {
            return step;
        }
        match (self.run.next_step(tally, allowance), self.run.tail.clone()) {
            (Step::Stop(Stop::Converged), Some(tail)) => self.draw(tally, &tail),
            (step, _) => step,
        }
    }

    fn conclude(mut self, tally: &Tally, stop: Stop, seconds: f64) -> Estimate {
        if let Some((estimate, drawn)) = self.drawn.take() {
            return Estimate { seconds, ..self.add_tail(tally, estimate, &drawn, stop) };
        }
        self.run.tail = None;
        let mut estimate = self.run.conclude(tally, stop, seconds);
        estimate.warnings.extend(self.objection.into_iter().chain([Warning::NoTail]));
        estimate
    }
}
