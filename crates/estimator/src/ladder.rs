//! The model's ladder, with the terms on it and what each would cost.

use crate::tally::Tally;
use crate::{Cost, Error, Model, Prior, Resolution, Resolves, Settings, Stop, Term};

/// The work of a sample that no machine will ever draw: about thirty years.
pub(crate) const ENDLESS_WORK: f64 = 1e18;

/// A term, and the model's forecast for it.
#[derive(Clone, Debug)]
pub(crate) struct Offer {
    pub term: Term,
    pub forecast: Cost,
}

#[derive(Clone, Debug)]
pub(crate) struct Rung {
    pub mesh_size: f64,
    pub resolves: Resolves,
    /// The outputs here.
    pub single: Offer,
    /// The correction from the rung below. On the first rung, the same as `single`.
    pub correction: Offer,
    /// For each output, what the model knows of that correction.
    pub priors: Vec<Option<Prior>>,
}

impl Rung {
    pub fn resolution(&self) -> &Resolution {
        self.single.term.fine()
    }

    /// Whether it misses something that coarser rungs give no sign of.
    pub fn is_blind(&self) -> bool {
        matches!(self.resolves, Resolves::No(_))
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Ladder {
    pub rungs: Vec<Rung>,
    pub order: f64,
    pub bias_order: f64,
    /// Whether the last rung is the truth.
    pub exact: bool,
    pub memory_budget: f64,
}

impl Ladder {
    pub fn new(model: &impl Model, settings: &Settings) -> Result<Self, Error> {
        let refuse = |reason: &str| Err(Error::Ladder { source: reason.into() });
        let resolutions = model.ladder(&settings.span()).map_err(Error::in_ladder)?;
        let (order, exact, memory_budget) = (model.order(), settings.finest.is_some(), settings.memory_budget());
        if resolutions.is_empty() || (exact && resolutions.last() != settings.finest.as_ref()) {
            return refuse("the model's ladder is empty, or does not end at `finest`");
        }
        if !(order > 0.0 && order.is_finite()) {
            return refuse("the model's order must be positive and finite");
        }
        let offer =
            |term: Term| Offer { forecast: model.forecast(&term), term: term.quasi(settings.method.is_quasi()) };
        let (mut rungs, outputs) = (Vec::<Rung>::new(), model.outputs().len());
        for resolution in resolutions {
            let (mesh_size, resolves) = (model.mesh_size(&resolution), model.resolves(&resolution));
            let falls = |below: &Rung| match below.resolution().basis() {
                Some(_) => mesh_size == below.mesh_size,
                None => mesh_size < below.mesh_size,
            };
            if !(mesh_size > 0.0 && mesh_size.is_finite() && rungs.last().is_none_or(falls)) {
                return refuse("the mesh sizes on the model's ladder must be positive, and fall");
            }
            let single = offer(Term::single(resolution.clone()));
            let below = rungs.last().map(|below| below.resolution().clone());
            let correction = below.map_or_else(|| single.clone(), |below| offer(Term::pair(resolution, below)));
            let endless = correction.forecast.work > ENDLESS_WORK;
            let mut priors: Vec<_> = (0..outputs).map(|output| model.prior(&correction.term, output)).collect();
            for lens in settings.gauges.iter().map(|gauge| gauge.lens) {
                priors.push(priors[lens.of].map(|prior| lens.prior(prior)));
            }
            rungs.push(Rung { mesh_size, resolves, single, correction, priors });
            if endless && !exact {
                break;
            }
        }
        Ok(Self { rungs, order, bias_order: model.bias_order(), exact, memory_budget })
    }

    pub fn is_quasi(&self) -> bool {
        self.rungs[0].single.term.is_quasi()
    }

    pub fn last(&self) -> usize {
        self.rungs.len() - 1
    }

    /// The first rung that is not reduced. Only the corrections above it follow a law in the mesh size.
    pub fn first_mesh(&self) -> usize {
        self.rungs.iter().take_while(|rung| rung.resolution().basis().is_some()).count()
    }

    /// Whether the last rung is beyond any machine, so that nothing is lost where the ladder ends.
    pub fn is_endless(&self) -> bool {
        self.rungs[self.last()].correction.forecast.work > ENDLESS_WORK
    }

    /// The bytes that a term needs, if they are over the budget.
    pub fn excess(&self, offer: &Offer, tally: &Tally) -> Option<f64> {
        let needed = tally.get(&offer.term).map_or(offer.forecast, |entry| entry.cost).least_bytes();
        (needed > self.memory_budget).then_some(needed)
    }

    /// Refuses a term that the run cannot do without, if it does not fit.
    pub fn require(&self, offer: &Offer) -> Result<(), Error> {
        self.excess(offer, &Tally::default()).map_or(Ok(()), |needed| {
            Err(Error::Memory { term: offer.term.clone(), needed, budget: self.memory_budget })
        })
    }

    /// The highest rung that corrections can reach, and what stops them there.
    pub fn ceiling(&self, tally: &Tally) -> (usize, Stop) {
        for (below, rung) in self.rungs[1..].iter().enumerate() {
            if let Some(needed) = self.excess(&rung.correction, tally) {
                return (
                    below,
                    Stop::Memory { term: rung.correction.term.clone(), needed, budget: self.memory_budget },
                );
            }
        }
        let last = &self.rungs[self.last()];
        let work = last.correction.forecast.work;
        (
            self.last(),
            if self.is_endless() {
                Stop::OutOfReach { work }
            } else {
                Stop::LadderEnd { finest: last.resolution().clone() }
            },
        )
    }
}
