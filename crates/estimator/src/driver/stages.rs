//! A run with statistics: stages of any method, each with its own transforms of the outputs.
//!
//! Every stage aims at the user's tolerances. After each round the statistics are read, and their columns' tolerances
//! set anew. Once a transform proves misplaced, the samples are dropped and a stage begins with better ones. A stage is
//! given twice the work of the one before until it is judged, and errors fall as the run goes on: so this is root
//! finding at falling tolerances, in which the last stage takes most of the work.

use super::method;
use super::run::Retarget;
use super::steering::PATIENCE;
use crate::any_model::AnyModel;
use crate::goal::OutputGoal;
use crate::policy::{Allowance, Policy, Request, Step};
use crate::staging::{OutputLaw, StageSetup, StatisticEstimate, Suitability};
use crate::statistic::{Linearisation, StageTransforms, Transform};
use crate::tally::Tally;
use crate::{Error, Estimate, Level, Measure, OutputEstimate, Settings, Stop, Tolerance, Warning};

/// The most stages, so that a law that never settles cannot keep a run going.
const MOST_STAGES: usize = 24;
/// Up to this share of its expected work, or up to this work, a stage is dropped for transforms that are merely better.
const EARLY: (f64, f64) = (0.15, 2e7);
/// A stage that has ended short is not tried again once all stages have taken this many times the work of the longest.
const MOST_REPEATS: f64 = 4.0;
/// The most work that is dropped to give an error to a statistic that does not steer.
const SPARE_WORK: f64 = 3e8;

/// The policy of a run with statistics, which restarts a method whenever a statistic's transform proves misplaced.
pub(crate) struct StagedRun<'a> {
    pub(super) model: &'a dyn AnyModel,
    /// The user's settings, with the statistics' latest linearisations.
    pub(super) settings: Settings,
    setup: StageSetup,
    run: Box<dyn Retarget + 'a>,
    begun: bool,
    /// How many stages have been dropped, and the most work that one took.
    dropped: (usize, f64),
    /// The work that this stage is expected to take.
    expected_work: f64,
    /// Why a statistic no longer steers the run, for each that was given up.
    given_up: Vec<Option<Stop>>,
    /// The best result of a dropped stage.
    earlier: Option<Estimate>,
    /// The statistics' estimates on which the run was ended.
    settled: Vec<StatisticEstimate>,
}

/// One statistic's estimate in the present stage, and how well its transform serves.
pub(super) struct StageReview {
    pub statistic: StatisticEstimate,
    /// The transform that would serve best, and how the present one does.
    better: Transform,
    pub suitability: Suitability,
    /// Whether the levels are fine enough to tell.
    pub judged: bool,
}

impl<'a> StagedRun<'a> {
    pub fn new(model: &'a dyn AnyModel, settings: &Settings) -> Result<Self, Error> {
        let setup = StageSetup::new(model, settings)?;
        let linearisations = (0..setup.transforms.len()).map(|index| setup.linearise(index, None)).collect();
        let settings = Settings { linearisations, ..settings.clone() };
        let (run, given_up) = (method::policy(model, &settings)?, vec![None; setup.transforms.len()]);
        let (dropped, settled) = ((0, 0.0), Vec::new());
        let (expected_work, earlier) = (0.0, None);
        Ok(Self { model, settings, setup, run, begun: false, dropped, expected_work, given_up, earlier, settled })
    }

    /// The view of a stage that is about to begin.
    pub(super) fn view(&self) -> StageTransforms {
        let (measures, linearisations) = (self.setup.measures.clone(), self.settings.linearisations.clone());
        StageTransforms {
            measures,
            linearisations,
            thresholds: self.setup.thresholds(),
            stage: self.dropped.0,
            most_work: self.dropped.1,
        }
    }

    /// Goes on with the stage that a resumed run was in, if that was of the same statistics.
    fn adopt(&mut self, view: &StageTransforms) -> Result<bool, Error> {
        let outputs = self.setup.transforms.iter().map(|transform| transform.of);
        if view.measures != self.setup.measures || !outputs.eq(view.transforms().map(|transform| transform.of)) {
            return Ok(false);
        }
        (self.setup.transforms, self.dropped) = (view.transforms().copied().collect(), (view.stage, view.most_work));
        self.settings.linearisations.clone_from(&view.linearisations);
        self.run = method::policy(self.model, &self.settings)?;
        Ok(true)
    }

    /// Whether the transforms rest on any samples.
    pub(super) fn is_placed(&self) -> bool {
        self.dropped.0 > 0
    }

    fn laws<'e>(&self, estimate: &'e Estimate, tally: &Tally) -> Option<Vec<OutputLaw<'e>>> {
        (0..self.setup.transforms.len()).map(|index| OutputLaw::new(&self.setup, index, estimate, tally)).collect()
    }

    /// The estimate so far, and a review of each statistic if there are samples.
    pub(super) fn review(&self, tally: &Tally, allowance: Option<Allowance>) -> Option<(Estimate, Vec<StageReview>)> {
        let estimate = self.run.interim(tally);
        let review = |(index, law): (usize, &OutputLaw<'_>)| {
            let statistic = StatisticEstimate::new(&self.setup, index, law);
            let steers = self.setup.tolerances[self.setup.column(index)] != Tolerance::None;
            let total = if steers { f64::INFINITY } else { self.expected_work.max(tally.work()) };
            let total = allowance.map_or(total, |left| total.min(tally.work() + left.work));
            let (better, suitability) = self.setup.review(index, law, &statistic, (tally.work() / total).sqrt());
            let judged = law.mean.bias.is_some() && !(better.is_local() && law.may_shift());
            StageReview { statistic, better, suitability, judged }
        };
        let reviews = self.laws(&estimate, tally)?.iter().enumerate().map(review).collect();
        Some((estimate, reviews))
    }

    /// Why a statistic should stop steering, if it should.
    fn hopeless(&self, index: usize, statistic: &StatisticEstimate, spent: f64) -> Option<Stop> {
        let output = self.settings.statistics[index].name.clone();
        let is_relative = matches!(self.setup.tolerances[self.setup.column(index)], Tolerance::Relative(_));
        if statistic.undecided && spent > PATIENCE {
            return Some(Stop::Unsettled { output });
        }
        let is_lost = statistic.propagated > 0.0 && statistic.value.abs() <= 1.5 * statistic.propagated;
        let is_sharp = statistic.propagated <= 1e-3 * statistic.linear.transform.scale || spent > 10.0 * PATIENCE;
        (is_relative && statistic.linear.size.is_some() && is_lost && is_sharp).then_some(Stop::ZeroMean { output })
    }

    /// The linearisation that steers a column: one that asks for nothing more, if its statistic was given up.
    fn steering(&self, index: usize, linear: Linearisation) -> Linearisation {
        if self.given_up[index].is_some() { Linearisation { slope: 0.0, need: None, ..linear } } else { linear }
    }

    /// The outputs as the user asked for them.
    fn outputs(&self, columns: &[OutputEstimate], statistics: &[StatisticEstimate]) -> Vec<OutputEstimate> {
        let output = |(place, (column, tolerance)): (usize, (&OutputEstimate, &Tolerance))| {
            if let Some(index) = place.checked_sub(self.setup.column(0)) {
                return statistics[index].estimate(column, *tolerance);
            }
            if self.settings.linearisations.iter().all(|linear| linear.transform.of != place || linear.need.is_none()) {
                return column.clone();
            }
            let tolerance = tolerance.in_units(column.value);
            let converged = column.error.is_some_and(|error| error <= tolerance.unwrap_or(f64::INFINITY));
            OutputEstimate { tolerance, converged, ..column.clone() }
        };
        columns.iter().zip(&self.setup.tolerances).enumerate().map(output).collect()
    }

    /// Puts levels in the statistics' units, under the names by which they can be replayed.
    pub(super) fn translate<'l>(&self, linearisations: &[Linearisation], levels: impl Iterator<Item = &'l mut Level>) {
        for level in levels {
            for (index, linear) in linearisations.iter().enumerate() {
                let (column, Linearisation { slope, offset, .. }) =
                    (&mut level.outputs[self.setup.column(index)], *linear);
                column.mean = slope * column.mean + if level.term.coarse().is_none() { offset } else { 0.0 };
                column.fine_mean = slope * column.fine_mean + offset;
                column.variance *= slope * slope;
                column.fine_variance *= slope * slope;
            }
            level.term = level.term.clone().near(&self.setup.thresholds());
        }
    }

    /// The result that a stage's estimate of the columns makes.
    fn result(&self, mut estimate: Estimate, tally: &Tally) -> Estimate {
        let Some(laws) = self.laws(&estimate, tally) else { return estimate };
        let statistics = laws.iter().enumerate().map(|(index, law)| {
            let statistic = StatisticEstimate::new(&self.setup, index, law);
            // The levels that an unbiased run draws last move a value, but not its error.
            match self.settled.get(index).filter(|_| estimate.converged()) {
                Some(settled) => statistic.with_errors_of(settled),
                None => statistic,
            }
        });
        let statistics: Vec<_> = statistics.collect();
        let mut outputs = self.outputs(&estimate.outputs, &statistics);
        for (law, transform) in laws.iter().zip(&self.setup.transforms) {
            outputs[transform.of].distribution = law.binned.then(|| law.whole.plot(law.samples));
        }
        let linearisations: Vec<_> = statistics.iter().map(|statistic| statistic.linear).collect();
        self.translate(&linearisations, estimate.levels.iter_mut().chain(&mut estimate.pilots));
        // Beside an atom, a step that never varies is no sign of a rare event.
        let statistics = self.settings.statistics.iter();
        let located = statistics.filter(|it| matches!(it.measure, Measure::Quantile(_) | Measure::Shortfall(..)));
        let is_located = |name: &String| located.clone().any(|statistic| statistic.name == *name);
        estimate.warnings.retain(|it| !matches!(it, Warning::NeverVaried { output, .. } if is_located(output)));
        let steering = || outputs.iter().filter(|output| output.tolerance.is_some());
        estimate.rates = steering().next().map_or(estimate.rates, |output| output.rates);
        let is_untested = matches!(estimate.stop, Stop::Time | Stop::Interrupted);
        estimate.stop = match steering().find(|output| !output.converged) {
            None if is_untested => estimate.stop,
            None => Stop::Converged,
            Some(output) if estimate.converged() => {
                let given_up = self.given_up.iter().flatten().next().cloned();
                given_up.unwrap_or_else(|| Stop::Unsettled { output: output.name.clone() })
            }
            Some(_) => estimate.stop,
        };
        Estimate { outputs, ..estimate }
    }

    /// Whether a stage that has more to sample, or that has ended, should make way for another.
    fn should_drop(&self, step: &Step, reviews: &[StageReview], tally: &Tally, left: f64) -> bool {
        let (spent, is_cheap) = (tally.work(), tally.work() <= EARLY.1);
        let is_early = is_cheap || spent <= EARLY.0 * self.expected_work.min(spent + left);
        let is_due = spent >= 2.0 * self.dropped.1;
        let may_repeat = is_cheap || tally.all_work() <= MOST_REPEATS * spent.max(self.dropped.1);
        // This one is judged by the tolerances as they have just been set.
        let ending = matches!(step, Step::Stop(Stop::Converged)).then(|| self.run.interim(tally).outputs);
        let wants = |(index, review): (usize, &StageReview)| {
            let (column, is_useless) = (self.setup.column(index), review.suitability == Suitability::Useless);
            let asked = self.setup.tolerances[column];
            let steers = asked != Tolerance::None && self.given_up[index].is_none();
            match (step, &ending) {
                _ if review.better == self.setup.transforms[index] => false,
                (Step::Sample(_), _) => {
                    review.judged
                        && is_due
                        && ((is_early && review.suitability != Suitability::Good) || (is_useless && steers))
                }
                (Step::Stop(_), _) if !steers => is_useless && may_repeat && spent <= SPARE_WORK,
                (_, Some(outputs)) => {
                    // What the method has given up for reasons of its own, it would give up again.
                    let was_met = outputs.iter().all(|output| output.converged || output.tolerance.is_none());
                    let is_short = !review.statistic.estimate(&outputs[column], asked).converged;
                    is_short && may_repeat && (was_met || (is_useless && review.judged))
                }
                // What stands in the way may be the transform's doing.
                _ => review.judged && review.suitability != Suitability::Good && (is_due || is_cheap),
            }
        };
        !self.is_placed() || (self.dropped.0 < MOST_STAGES && left > spent && reviews.iter().enumerate().any(wants))
    }

    /// Begins the next stage.
    fn advance(&mut self, estimate: Estimate, reviews: &[StageReview], tally: &Tally) -> Result<Step, Error> {
        let result = self.result(estimate, tally);
        self.earlier = self.earlier.take().filter(|earlier| earlier.is_better_than(&result)).or(Some(result));
        self.setup.transforms = reviews.iter().map(|review| review.better).collect();
        let linear = |(index, review): (usize, &StageReview)| self.setup.linearise(index, Some(&review.statistic));
        self.given_up.fill(None);
        self.settings.linearisations = reviews.iter().enumerate().map(linear).collect();
        self.run = method::policy(self.model, &self.settings)?;
        (self.dropped, self.expected_work) = ((self.dropped.0 + 1, self.dropped.1.max(tally.work())), 0.0);
        Ok(Step::Restart(self.view()))
    }

    /// Ends the search, with the best transforms and linearisations that the sums show.
    pub(super) fn settle(&mut self, tally: &Tally) {
        let Some((_, reviews)) = self.review(tally, None) else { return };
        for (index, StageReview { statistic, better, suitability, judged }) in reviews.iter().enumerate() {
            let is_kept = self.is_placed() && (*suitability == Suitability::Good || !judged);
            if !is_kept {
                self.setup.transforms[index] = *better;
            }
            let is_read = is_kept && statistic.own.is_finite() && statistic.propagated.is_finite();
            self.settings.linearisations[index] =
                if is_read { statistic.linear } else { self.setup.linearise(index, Some(statistic)) };
        }
    }

    fn decide(&mut self, tally: &Tally, allowance: Option<Allowance>) -> Result<Step, Error> {
        if !std::mem::replace(&mut self.begun, true) && !self.adopt(&tally.view)? {
            return Ok(Step::Restart(self.view()));
        }
        let Some((estimate, reviews)) = self.review(tally, allowance) else {
            return Ok(self.run.next_step(tally, allowance));
        };
        let statistics: Vec<_> = reviews.iter().map(|review| review.statistic).collect();
        for (index, statistic) in statistics.iter().enumerate() {
            if self.given_up[index].is_none() && reviews[index].judged && statistic.own.is_finite() {
                self.given_up[index] = self.hopeless(index, statistic, tally.work());
            }
            self.settings.linearisations[index] = self.steering(index, statistic.linear);
        }
        self.run.retarget(&self.settings, &OutputGoal::all(self.model, &self.settings)?);
        let step = self.run.next_step(tally, allowance);
        if let Step::Sample(request) = &step {
            self.expected_work = request.expected_work;
        }
        // A stage that would be dropped at its end is not worth testing.
        let is_ending = matches!(step, Step::Sample(Request { is_evidence: true, .. }));
        if self.should_drop(
            if is_ending { &Step::Stop(Stop::Converged) } else { &step },
            &reviews,
            tally,
            allowance.map_or(f64::INFINITY, |it| it.work),
        ) {
            return self.advance(estimate, &reviews, tally);
        }
        Ok(match step {
            Step::Sample(request) => {
                Step::Sample(Request { outputs: self.outputs(&estimate.outputs, &statistics), ..request })
            }
            step => {
                self.settled = statistics;
                step
            }
        })
    }
}

impl Policy for StagedRun<'_> {
    type Conclusion = Estimate;

    fn next_step(&mut self, tally: &Tally, allowance: Option<Allowance>) -> Step {
        self.decide(tally, allowance).unwrap_or_else(Step::Refuse)
    }

    fn conclude(&self, tally: &Tally, stop: Stop, seconds: f64) -> Estimate {
        let last = self.result(self.run.conclude(tally, stop, seconds), tally);
        // A run that is cut short early in a stage holds a better estimate from the one before.
        let is_cut = matches!(last.stop, Stop::Interrupted | Stop::Time);
        let earlier = self.earlier.clone().filter(|it| is_cut && (last.levels.is_empty() || it.is_better_than(&last)));
        Estimate { stop: last.stop.clone(), work: tally.all_work(), seconds, ..earlier.unwrap_or(last) }
    }
}
