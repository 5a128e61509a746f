//! The optimal hierarchy on real grids: the shortest path through the model's candidates.
//!
//! For a given top, the bias leaves room for a standard error s. With u = V / s² and a multiplier μ², a term with N
//! samples weighs its work plus μ² u / N. At the best N that is 2μ √(u C), as in the closed forms; but it also counts
//! set-up, whole packs, the fewest samples that a level may have and the samples that it has already.

use super::allocation::Target;
use super::candidates::Candidates;
use super::goal::Goal;
use super::price::{Price, Tariff, apportion};
use super::survey::Survey;
use crate::bias::{Bias, STRETCH_RATIO, Window};
use crate::ladder::{Ladder, Offer};

/// The margin on the bias of a top that has not been sampled: falling short there costs a whole level more.
const BIAS_MARGIN: f64 = 1.08;
/// How far the bound on the bias is expected to lie above the fitted law.
const LAW_MARGIN: f64 = 1.4;
/// The search stops at a top that costs this many times the best.
const OVERSHOOT: f64 = 1.5;
/// How often the search is repeated with the real forecasts of the corrections that it chose.
const REVISIONS: usize = 4;

/// What a hierarchy is chosen for.
pub(super) struct Brief<'a> {
    pub survey: &'a Survey<'a>,
    pub tariff: Tariff<'a>,
    pub goal: Goal,
    /// Each target, and the bias to expect of it at the survey's reach.
    pub targets: Vec<(Target, Bias)>,
    pub fixed_base: bool,
    /// No candidate finer than this rung is tried.
    pub highest: usize,
}

/// A term that a hierarchy could have.
#[derive(Clone)]
pub(super) struct Leg {
    /// The candidate that it corrects; none for a base.
    coarse: Option<usize>,
    fine: usize,
    pub offer: Offer,
    pub price: Price,
    /// The work of the pilot that ties a base to the rung below.
    toll: f64,
    /// The variance of each target.
    variances: Vec<f64>,
    /// Whether it is on the present ladder.
    present: bool,
}

impl Leg {
    /// The variance of the target that it weighs on most, in units of that target's budget.
    fn load(&self, std_errors: &[f64]) -> f64 {
        self.variances.iter().zip(std_errors).map(|(variance, s)| variance / s / s).fold(0.0, f64::max)
    }
}

/// A hierarchy, with the samples on each term and the further work.
pub(super) struct Route {
    pub legs: Vec<(Leg, f64)>,
    pub work: f64,
    /// The bias of each target.
    pub biases: Vec<f64>,
}

impl Route {
    pub fn path(&self) -> Vec<usize> {
        self.legs.iter().map(|(leg, _)| leg.fine).collect()
    }
}

pub(super) struct Router<'a> {
    candidates: &'a Candidates<'a>,
    brief: Brief<'a>,
    /// The place of each rung of the present ladder.
    places: Vec<usize>,
    /// In the order of their fine ends.
    legs: Vec<Leg>,
}

impl<'a> Router<'a> {
    pub fn new(candidates: &'a Candidates<'a>, brief: Brief<'a>) -> Self {
        let places = candidates.places(brief.survey.ladder);
        let mut router = Self { candidates, brief, places, legs: Vec::new() };
        for fine in 0..=router.places[router.brief.highest] {
            let rung = router.places.iter().position(|&place| place == fine);
            if fine == router.places[0] || !router.brief.fixed_base {
                router.legs.push(router.base(fine, rung.is_some()));
            }
            for coarse in 0..fine {
                let rung = rung.filter(|&rung| rung > 0 && router.places[rung - 1] == coarse);
                if rung.is_some() || candidates.joins(fine, coarse) {
                    router.legs.push(router.correction(fine, coarse, rung));
                }
            }
        }
        router
    }

    fn base(&self, place: usize, present: bool) -> Leg {
        let Brief { survey, tariff, targets, .. } = &self.brief;
        let (offer, h) = (self.candidates.offer(place, place), |place: usize| self.candidates.all[place].mesh_size);
        let footing = self.candidates.footing(&self.places, place);
        let toll = footing.checked_sub(1).map_or(0.0, |below| {
            let price = tariff.correction(&self.candidates.guess(place, self.places[below]), footing);
            price.work_for(price.least)
        });
        let above = self.places.partition_point(|&rung| rung < place);
        let below = above.saturating_sub(1);
        let span = (h(self.places[below]) / h(self.places[above])).ln();
        let share = if span > 0.0 { (h(self.places[below]) / h(place)).ln() / span } else { 0.0 };
        let variances = targets.iter().map(|(target, _)| {
            let singles = &survey.profiles[target.output].spreads.singles;
            (1.0 - share) * singles[below].variance + share * singles[above].variance
        });
        let price = tariff.single(&offer);
        Leg { coarse: None, fine: place, price, offer, toll, variances: variances.collect(), present }
    }

    /// `rung` is its place on the present ladder, if it has one.
    fn correction(&self, fine: usize, coarse: usize, rung: Option<usize>) -> Leg {
        let Brief { survey, targets, .. } = &self.brief;
        let h = |place: usize| self.candidates.all[place].mesh_size;
        let variances = targets.iter().map(|(target, _)| {
            let profile = &survey.profiles[target.output];
            match (rung, &profile.fit) {
                // The guarded variances lean high, so on the present ladder they would make any other look better.
                (_, Some(fit)) => fit.variance(h(coarse), h(fine)),
                (Some(rung), None) => profile.spreads.corrections[rung].variance,
                // With no law to go by, a correction is charged for all those of the present ladder that it overlaps.
                (None, None) => {
                    let overlaps = |rung: &usize| self.places[*rung] > coarse && self.places[rung - 1] < fine;
                    let rungs = (1..self.places.len()).filter(overlaps);
                    rungs.map(|rung| profile.spreads.corrections[rung].variance.sqrt()).sum::<f64>().powi(2)
                }
            }
        });
        let offer = rung
            .map_or_else(|| self.candidates.guess(fine, coarse), |rung| survey.ladder.rungs[rung].correction.clone());
        let (price, present) = (self.price(&offer, fine), rung.is_some());
        Leg { coarse: Some(coarse), fine, price, offer, toll: 0.0, variances: variances.collect(), present }
    }

    fn price(&self, correction: &Offer, fine: usize) -> Price {
        self.brief.tariff.correction(correction, self.places.partition_point(|&place| place < fine))
    }

    /// The cheapest hierarchy on the present ladder.
    pub fn present(&self) -> Option<Route> {
        self.routes(|leg| leg.present).into_iter().next()
    }

    /// The cheapest hierarchy that takes less work than `limit` and bounds the bias as well as the present one, and the
    /// ladder up to its top.
    pub fn best(mut self, limit: f64) -> Option<(Route, Ladder)> {
        let survey = self.brief.survey;
        let clean = |window: Option<&Window>| window.map_or(0, |window| window.clean);
        for revision in 1..=REVISIONS {
            let routes = self.routes(|_| true).into_iter().take_while(|route| route.work < limit);
            let (route, ladder) = routes.into_iter().find_map(|route| {
                let ladder = self.candidates.ladder(survey.ladder, &route.path());
                let window = Window::below(&ladder, ladder.last());
                let needed = clean(survey.window.as_ref()) + usize::from(self.adds_stretch(route.path().pop()?));
                (ladder.exact || clean(window.as_ref()) >= needed.min(2)).then_some((route, ladder))
            })?;
            let (mut extra, mut fits) = (0.0, true);
            for (chosen, samples) in route.legs.iter().filter(|(leg, _)| !leg.present) {
                let Some(coarse) = chosen.coarse else { continue };
                let offer = self.candidates.offer(chosen.fine, coarse);
                let price = self.price(&offer, chosen.fine);
                extra += price.work_for(*samples) - chosen.price.work_for(*samples);
                fits &= price.fits;
                let leg = self.legs.iter_mut().find(|leg| (leg.fine, leg.coarse) == (chosen.fine, chosen.coarse))?;
                (leg.offer, leg.price) = (offer, price);
            }
            if fits && route.work + extra < limit && (extra <= 0.03 * route.work || revision == REVISIONS) {
                return Some((Route { work: route.work + extra, ..route }, ladder));
            }
        }
        None
    }

    /// Whether a top lies a whole stretch above the reach, and so adds one to those that the bias is fitted to.
    fn adds_stretch(&self, top: usize) -> bool {
        let reach = self.places[self.brief.survey.reach];
        self.candidates.all[reach].mesh_size >= STRETCH_RATIO * self.candidates.all[top].mesh_size
    }

    /// The bias to expect on a top, from that at the reach.
    fn bias_on(&self, top: usize, output: usize, bias: &Bias) -> Bias {
        let (survey, mesh_size) = (self.brief.survey, self.candidates.all[top].mesh_size);
        let ratio = mesh_size / survey.ladder.rungs[survey.reach].mesh_size;
        let fall = if ratio < 1.0 { BIAS_MARGIN * ratio.powf(bias.rate) } else { 1.0 };
        // One stretch shows no rate, so its bound allows for a slow one. A second will take that allowance away.
        let vague = survey.window.as_ref().is_some_and(|window| window.clean < 2) && self.adds_stretch(top);
        let by_law = survey.profiles[output].fit.as_ref().filter(|_| vague).and_then(|fit| fit.regular_bias(mesh_size));
        match by_law.filter(|by_law| LAW_MARGIN * by_law < fall * bias.bound) {
            Some(by_law) => Bias { bound: LAW_MARGIN * by_law, evident: by_law, ..*bias },
            None => Bias { bound: fall * bias.bound, evident: fall * bias.evident, ..*bias },
        }
    }

    /// The best hierarchy for each top that is worth trying, cheapest first.
    fn routes(&self, allowed: impl Fn(&Leg) -> bool) -> Vec<Route> {
        let Brief { survey, goal, targets, highest, .. } = &self.brief;
        let legs: Vec<_> = self.legs.iter().filter(|leg| leg.price.fits && allowed(leg)).collect();
        let (reach, last) = (self.places[survey.reach], self.places[*highest]);
        let (mut routes, mut least) = (Vec::new(), f64::INFINITY);
        for top in if survey.ladder.exact { last } else { reach }..=last {
            let biases: Vec<_> = targets.iter().map(|(target, bias)| self.bias_on(top, target.output, bias)).collect();
            let rooms = targets.iter().zip(&biases).map(|((target, _), bias)| {
                Some(goal.room(target.tolerance, bias.bound, bias.evident)? / goal.factor(f64::INFINITY))
            });
            let Some(std_errors) = rooms.collect::<Option<Vec<_>>>() else { continue };
            let Some((legs, work)) = cheapest(&legs, top, &std_errors) else { continue };
            if work > OVERSHOOT * least {
                break;
            }
            least = least.min(work);
            routes.push(Route { legs, work, biases: biases.iter().map(|bias| bias.bound).collect() });
        }
        routes.sort_by(|a, b| a.work.total_cmp(&b.work));
        routes
    }
}

/// The legs up to `top` that reach the standard errors with the least work, their samples, and that work.
fn cheapest(legs: &[&Leg], top: usize, std_errors: &[f64]) -> Option<(Vec<(Leg, f64)>, f64)> {
    let legs = legs.iter().take_while(|leg| leg.fine <= top);
    let loaded: Vec<_> = legs.map(|&leg| (leg, leg.load(std_errors))).collect();
    let mut path = shortest(&loaded, top, |leg, load| (load * leg.price.work).sqrt())?;
    let (mut best, mut least) = (Vec::new(), f64::INFINITY);
    for _ in 0..3 {
        let mut counts: Vec<_> = path.iter().map(|(leg, _)| leg.price.least).collect();
        let open = path.iter().zip(&mut counts).map(|((leg, load), count)| (*load, leg.price.work, count));
        let scale = apportion(open.collect());
        let chosen: Vec<_> = path.iter().map(|(leg, _)| *leg).zip(counts).collect();
        let work: f64 = chosen.iter().map(|(leg, samples)| leg.toll + leg.price.work_for(*samples)).sum();
        if work < least {
            (best, least) = (chosen, work);
        }
        path = shortest(&loaded, top, |leg, load| {
            let samples = leg.price.whole_packs(leg.price.least.max(scale * (load / leg.price.work).sqrt()));
            leg.toll + leg.price.work_for(samples) + scale * scale * load / samples
        })?;
    }
    least.is_finite().then(|| (best.into_iter().map(|(leg, samples)| (leg.clone(), samples)).collect(), least))
}

/// The path of least weight from any base to `top`, through legs with their loads.
fn shortest<'a>(legs: &[(&'a Leg, f64)], top: usize, weight: impl Fn(&Leg, f64) -> f64) -> Option<Vec<(&'a Leg, f64)>> {
    let mut arrivals = vec![(f64::INFINITY, None); top + 1];
    for &(leg, load) in legs {
        let total = leg.coarse.map_or(0.0, |coarse| arrivals[coarse].0) + weight(leg, load);
        if total < arrivals[leg.fine].0 {
            arrivals[leg.fine] = (total, Some((leg, load)));
        }
    }
    let mut path: Vec<_> = std::iter::successors(arrivals[top].1, |(leg, _)| arrivals[leg.coarse?].1).collect();
    path.reverse();
    (!path.is_empty()).then_some(path)
}
