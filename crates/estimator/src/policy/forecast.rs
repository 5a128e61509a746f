//! What each method would sample for a tolerance, judged from the sums of a pilot.
//!
//! A method joins by giving a [`Sketch`] in [`Pilot::sketch`]. Work, time and memory follow from that alone.

use super::MultiIndex;
use super::allocation::{Allocation, Planner, Target};
use super::candidates::Candidates;
use super::conclusion::Verdict;
use super::extrapolation;
use super::goal::Goal;
use super::price::Tariff;
use super::route::{Brief, Router};
use super::steering::Steering;
use super::survey::{Ending, Output, Selection, Survey};
use super::tail::{Evidence, Tail};
use crate::bias::Window;
use crate::fit::Fit;
use crate::ladder::{Ladder, Offer};
use crate::noise::REPLICATES;
use crate::tally::Tally;
use crate::{Cost, HierarchyKind, Method, Settings, Stop, Term};

/// Quasi-random points come in powers of two, and a run ends above its plan by about this factor.
const OVERSHOOT: f64 = 1.3;

/// The samples that a run would draw of one term.
#[derive(Clone, Debug)]
pub(super) struct Draw {
    pub term: Term,
    pub cost: Cost,
    pub samples: f64,
    /// The work of one sample.
    pub work: f64,
}

impl Draw {
    pub fn new(offer: &Offer, tally: &Tally, samples: f64, work: f64) -> Self {
        let cost = tally.get(&offer.term).map_or(offer.forecast, |entry| entry.cost);
        let lanes = cost.lanes as f64;
        Self { term: offer.term.clone(), cost, samples: (samples / lanes).ceil() * lanes, work }
    }

    pub fn total_work(&self) -> f64 {
        self.cost.setup_work + self.samples * self.work
    }
}

/// All that a run would draw.
#[derive(Clone, Debug)]
pub(super) struct Sketch {
    /// The terms of the estimate, coarsest first.
    pub levels: Vec<Draw>,
    /// The terms that serve only to choose those, or to bound the bias.
    pub pilots: Vec<Draw>,
    /// The share of the tolerance that is left for statistical error.
    pub split: f64,
}

impl Sketch {
    pub fn draws(&self) -> impl Iterator<Item = &Draw> {
        self.levels.iter().chain(&self.pilots)
    }

    pub fn work(&self) -> f64 {
        self.draws().map(Draw::total_work).sum()
    }
}

/// The sums of a pilot on the geometric ladder.
pub(super) struct Pilot<'a> {
    pub ladder: &'a Ladder,
    pub tally: &'a Tally,
    /// The outputs, with the tolerances to forecast for.
    pub outputs: &'a [Output],
    pub candidates: &'a Candidates<'a>,
    /// The pilot on mixed differences, if the model has axes.
    pub multi: Option<&'a MultiIndex<'a>>,
}

impl Pilot<'_> {
    /// What a new run with these settings would draw, or what stands in its way.
    pub fn sketch(&self, settings: &Settings) -> Result<Sketch, Stop> {
        let mut sketch = match self.multi.filter(|_| settings.method.is_multi_index()) {
            Some(multi) => multi.sketch(self.tally, Some((settings.method, self.outputs))).ok_or(Stop::Unforeseen)??.0,
            None => self.telescope(settings)?,
        };
        let draws = sketch.levels.iter_mut().chain(&mut sketch.pilots);
        for draw in draws {
            draw.term = draw.term.clone().quasi(settings.method.is_quasi());
            if draw.term.is_quasi() && draw.samples > REPLICATES as f64 {
                draw.samples = (draw.samples * OVERSHOOT).log2().round().exp2();
            }
        }
        Ok(sketch)
    }

    /// How a method ends its sum on the levels of a survey, or why it does not apply.
    fn ending(&self, survey: &Survey<'_>, settings: &Settings) -> Result<Ending, Stop> {
        let steering = Steering::of(self.outputs.to_vec(), settings);
        match settings.method {
            Method::Ml2r | Method::Unbiased if self.ladder.exact => Ok(Ending::Cut),
            Method::Ml2r => extrapolation::objection(survey, &steering)
                .map_or(Ok(Ending::Extrapolated), |warning| Err(Stop::Unsuited { warning })),
            Method::Unbiased => {
                let evidence = Evidence::new(survey, steering.active()).ok_or(Stop::Unforeseen)?;
                let objection = evidence.objection(&steering).map(|warning| Stop::Unsuited { warning });
                objection.map_or_else(|| Ok(Ending::Drawn(Tail::new(survey, &evidence))), Err)
            }
            _ => Ok(Ending::Cut),
        }
    }

    /// A run climbs the ladder only until its plan ends on the rung that it has reached, so finer pilots are hidden.
    fn telescope(&self, settings: &Settings) -> Result<Sketch, Stop> {
        let (ladder, goal, method) = (self.ladder, Goal::new(settings), settings.method);
        let fit = |output| Fit::new([ladder].into_iter(), self.tally, output).filter(|_| settings.fits_laws());
        let fits: Vec<_> = (0..self.outputs.len()).map(fit).collect();
        let survey_to = |highest| {
            let survey = Survey::informed(ladder, self.tally, self.outputs, &fits, highest);
            if method.is_quasi() { survey } else { survey.without_gains() }
        };
        let (whole, (ceiling, obstacle)) = (survey_to(ladder.last()), ladder.ceiling(self.tally));
        let Some(verdict) = Verdict::best(&whole, self.outputs, goal, Method::Mlmc) else {
            return Err(Stop::Interrupted);
        };
        let targets: Vec<_> = (0..self.outputs.len()).filter_map(|index| verdict.target(self.outputs, index)).collect();
        let judged = |survey: &Survey<'_>| targets.iter().all(|target| survey.profiles[target.output].bias.is_some());
        let first = (0..whole.reach).find(|&reach| !ladder.exact && judged(&survey_to(reach))).unwrap_or(whole.reach);
        // No run ends before it can bound the bias.
        let lowest = if ladder.exact {
            ladder.last()
        } else if judged(&whole) {
            0
        } else {
            (whole.reach + 1..=ceiling).find(|&top| Window::below(ladder, top).is_some()).unwrap_or(ceiling + 1)
        };

        let (ending, mut geometric) = (self.ending(&whole, settings)?, None);
        for mut survey in
            (first..=whole.reach).map(survey_to).filter(|survey| survey.reach == whole.reach || judged(survey))
        {
            survey.ending = if method == Method::Ml2r {
                self.ending(&survey, settings).unwrap_or(Ending::Cut)
            } else {
                ending.clone()
            };
            let planner = Planner::with_tariff(&survey, Tariff::afresh(&survey), goal, method);
            let base = if settings.coarsest.is_some() { 0 } else { planner.best_base(&targets, 0) };
            let Some(allocation) = planner.cheapest_within(&targets, 1.0, base, lowest..=ceiling) else { continue };
            let Selection { base, top } = allocation.selection;
            let biases = planner.biases_at_reach(&targets, Some(&allocation));
            let on_top = biases.iter().map(|&(target, bias)| (target, allocation.bias_on_top(&survey, target, bias)));
            let mut sketch = self.climb(&planner, &allocation, split(goal, on_top));
            if let Ending::Drawn(tail) = &ending {
                // Only the levels that are likely to be drawn.
                let samples = sketch.levels[top - base].samples;
                let likely =
                    tail.rungs(ladder, top).filter(|&(rung, _, share)| rung <= ceiling && share * samples > 0.3);
                let offers = likely.map(|(rung, _, share)| (&ladder.rungs[rung].correction, share * samples));
                sketch.levels.extend(offers.map(|(offer, n)| Draw::new(offer, self.tally, n, offer.forecast.work)));
            }
            if settings.is_optimal() && lowest <= ceiling && (ladder.exact || judged(&survey)) {
                let (highest, fixed_base) = ((top + 1).min(ladder.last()), settings.coarsest.is_some());
                let brief = Brief {
                    survey: &survey,
                    tariff: Tariff::afresh(&survey),
                    goal,
                    targets: biases,
                    fixed_base,
                    highest,
                };
                // Before it lays its own ladder, a run climbs the geometric one to within two rungs of the top.
                let climbed = top.saturating_sub(2).max(first.min(top)).min(survey.reach);
                let climbed = if ladder.exact { climbed.min(2) } else { climbed };
                let pilots = self.climb(&planner, &planner.pilot(Selection { base, top: base }, climbed), 1.0);
                sketch =
                    self.reroute(brief, &targets, pilots).filter(|new| new.work() < sketch.work()).unwrap_or(sketch);
            }
            // The optimal top can lie below the reach of a later survey, which would not try it.
            let earlier = geometric.take().filter(|old: &Sketch| settings.is_optimal() && old.work() < sketch.work());
            let done = top <= survey.reach;
            geometric = Some(earlier.filter(|_| done).unwrap_or(sketch));
            if done {
                break;
            }
        }
        geometric.ok_or(obstacle)
    }

    /// The terms of an allocation on the geometric ladder, with the pilots below its base.
    fn climb(&self, planner: &Planner<'_>, allocation: &Allocation, split: f64) -> Sketch {
        let mut sketch = Sketch { levels: Vec::new(), pilots: Vec::new(), split };
        for (offer, price, samples, used) in planner.terms(allocation) {
            let draw = Draw::new(offer, self.tally, samples, price.work);
            if used { sketch.levels.push(draw) } else { sketch.pilots.push(draw) }
        }
        sketch
    }

    fn reroute(&self, brief: Brief<'_>, targets: &[Target], before: Sketch) -> Option<Sketch> {
        let goal = brief.goal;
        let (route, _) = Router::new(self.candidates, brief).best(f64::INFINITY)?;
        let draws = route.legs.iter().map(|(leg, samples)| Draw::new(&leg.offer, self.tally, *samples, leg.price.work));
        let levels: Vec<_> = draws.collect();
        let pilots = before.draws().filter(|pilot| levels.iter().all(|level| level.term != pilot.term)).cloned();
        // A run tends to revise its first choice once, and so to draw the first samples below the top twice.
        let revised = route.legs.iter().rev().skip(1);
        let pilots =
            pilots.chain(revised.map(|(leg, _)| Draw::new(&leg.offer, self.tally, leg.price.least, leg.price.work)));
        Some(Sketch { pilots: pilots.collect(), levels, split: split(goal, targets.iter().copied().zip(route.biases)) })
    }
}

/// The least share of a tolerance that its bias leaves.
pub(super) fn split(goal: Goal, biases: impl Iterator<Item = (Target, f64)>) -> f64 {
    biases.map(|(target, bias)| goal.share_left(bias / target.tolerance)).fold(1.0, f64::min)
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
