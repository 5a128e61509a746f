//! The model's ladder, with the terms on it and what each would cost.

use crate::any_model::AnyModel;
use crate::design::{Design, Points};
use crate::tally::Tally;
use crate::{Cost, Error, Prior, Resolution, Resolves, Settings, Stop, Term};

/// The work of a sample that no machine will ever draw: about thirty years.
pub(crate) const ENDLESS_WORK: f64 = 1e18;

/// A term, with the model's forecast of its cost.
#[derive(Clone, Debug)]
pub(crate) struct CostedTerm {
    pub term: Term,
    pub forecast: Cost,
}

/// One resolution of a [`Ladder`]: its mesh size, and the two terms that end on it.
#[derive(Clone, Debug)]
pub(crate) struct LadderLevel {
    pub mesh_size: f64,
    pub resolves: Resolves,
    /// The term that samples this resolution alone.
    pub single: CostedTerm,
    /// The correction from the level below. On the first level, the same as `single`.
    pub correction: CostedTerm,
    /// For each output, what the model knows of that correction.
    pub priors: Vec<Option<Prior>>,
}

impl LadderLevel {
    pub fn resolution(&self) -> &Resolution {
        self.single.term.fine()
    }

    /// Whether it misses a feature that coarser levels give no sign of, such as a thin layer.
    pub fn is_unresolved(&self) -> bool {
        matches!(self.resolves, Resolves::No(_))
    }
}

/// The hierarchy of levels that a run may use, coarsest first, with the model's order of convergence.
#[derive(Clone, Debug)]
pub(crate) struct Ladder {
    pub levels: Vec<LadderLevel>,
    pub order: f64,
    pub bias_order: f64,
    /// Whether the last level is taken as exact, so that it has no bias.
    pub exact: bool,
    pub memory_budget: f64,
}

impl Ladder {
    pub fn new(model: &dyn AnyModel, settings: &Settings) -> Result<Self, Error> {
        let refuse = |reason: &str| Err(Error::Ladder { source: reason.into() });
        let resolutions = model.ladder(&settings.span()).map_err(Error::in_ladder)?;
        let (order, exact, memory_budget) = (model.order(), settings.finest.is_some(), settings.memory_budget());
        if resolutions.is_empty() || (exact && resolutions.last() != settings.finest.as_ref()) {
            return refuse("the model's ladder is empty, or does not end at `finest`");
        }
        if !(order > 0.0 && order.is_finite()) {
            return refuse("the model's order must be positive and finite");
        }
        let quasi = Design::of(settings).points == Points::Sobol;
        let costed = |term: Term| CostedTerm { forecast: model.forecast(&term), term: term.quasi(quasi) };
        let (mut levels, outputs) = (Vec::<LadderLevel>::new(), model.outputs().len());
        for resolution in resolutions {
            let (mesh_size, resolves) = (model.mesh_size(&resolution), model.resolves(&resolution));
            let falls = |below: &LadderLevel| match below.resolution().basis() {
                Some(_) => mesh_size == below.mesh_size,
                None => mesh_size < below.mesh_size,
            };
            if !(mesh_size > 0.0 && mesh_size.is_finite() && levels.last().is_none_or(falls)) {
                return refuse("the mesh sizes on the model's ladder must be positive, and fall");
            }
            let single = costed(Term::single(resolution.clone()));
            let below = levels.last().map(|below| below.resolution().clone());
            let correction = below.map_or_else(|| single.clone(), |below| costed(Term::pair(resolution, below)));
            let endless = correction.forecast.work > ENDLESS_WORK;
            let mut priors: Vec<_> = (0..outputs).map(|output| model.prior(&correction.term, output)).collect();
            for transform in settings.linearisations.iter().map(|linear| linear.transform) {
                priors.push(priors[transform.of].map(|prior| transform.prior(prior)));
            }
            levels.push(LadderLevel { mesh_size, resolves, single, correction, priors });
            if endless && !exact {
                break;
            }
        }
        Ok(Self { levels, order, bias_order: model.bias_order(), exact, memory_budget })
    }

    pub fn is_quasi(&self) -> bool {
        self.levels[0].single.term.is_quasi()
    }

    pub fn last(&self) -> usize {
        self.levels.len() - 1
    }

    /// The coarse and the fine mesh size of the correction on a level.
    pub fn step(&self, level: usize) -> [f64; 2] {
        [self.levels[level - 1].mesh_size, self.levels[level].mesh_size]
    }

    /// The first level that is not reduced. Only the corrections above it follow a law in the mesh size.
    pub fn first_mesh(&self) -> usize {
        self.levels.iter().take_while(|level| level.resolution().basis().is_some()).count()
    }

    /// Whether the last level is too costly for any machine, so that nothing is lost where the ladder ends.
    pub fn is_endless(&self) -> bool {
        self.levels[self.last()].correction.forecast.work > ENDLESS_WORK
    }

    /// The bytes that a term needs, if they are over the budget. A new one must fit beside what the others keep, and
    /// leave room to sample each of them.
    pub fn excess(&self, costed: &CostedTerm, tally: &Tally) -> Option<f64> {
        let own = tally.get(&costed.term).map_or(costed.forecast, |entry| entry.cost);
        let is_new = tally.sampled(&costed.term).is_none();
        let others = tally.entries.iter().filter(|entry| is_new && entry.sums.samples > 0).map(|entry| entry.cost);
        let (kept, passing) = others.chain([own]).fold((0.0, 0.0_f64), |(kept, passing), cost| {
            (kept + cost.kept_bytes(), passing.max(cost.plan_bytes + cost.thread_bytes()))
        });
        let needed = kept + passing;
        (needed > self.memory_budget).then_some(needed)
    }

    /// Refuses a term that the run cannot do without, if it does not fit.
    pub fn require(&self, costed: &CostedTerm) -> Result<(), Error> {
        self.excess(costed, &Tally::default()).map_or(Ok(()), |needed| {
            Err(Error::Memory { term: costed.term.clone(), needed, budget: self.memory_budget })
        })
    }

    /// The reason to stop at a term, if it does not fit.
    pub fn memory_stop(&self, costed: &CostedTerm, tally: &Tally) -> Option<Stop> {
        let (needed, budget) = (self.excess(costed, tally)?, self.memory_budget);
        Some(Stop::Memory { term: costed.term.clone(), needed, budget })
    }

    /// The highest level that corrections can reach, and what stops them there.
    pub fn ceiling(&self, tally: &Tally) -> (usize, Stop) {
        let too_large = |below: usize| Some((below, self.memory_stop(&self.levels[below + 1].correction, tally)?));
        if let Some(ceiling) = (0..self.last()).find_map(too_large) {
            return ceiling;
        }
        let last = &self.levels[self.last()];
        let (work, finest) = (last.correction.forecast.work, last.resolution().clone());
        (self.last(), if self.is_endless() { Stop::OutOfReach { work } } else { Stop::LadderEnd { finest } })
    }
}
