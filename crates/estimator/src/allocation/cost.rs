//! What more samples of a term would cost.

use crate::ladder::CostedTerm;
use crate::level_model::LevelModel;
use crate::policy::SampleTarget;
use crate::safeguards::finer_levels::FEWEST;
use crate::{Prior, Term};

/// The work that a term's first samples may take in any case: too little to notice.
const PILOT_WORK: f64 = 1e6;
/// The first samples of a base and of a correction: the fewest, as many as a quarter of the work so far buys, and as
/// many as [`PILOT_WORK`] buys. The first two corrections have no others to predict their variance.
const BASE_PILOT: [f64; 3] = [16.0, 32.0, 1024.0];
const EARLY_PILOT: [f64; 3] = [8.0, 16.0, 128.0];
/// A term with fewer than one in so many of its planned samples gets those before any finer term is begun.
const LAG: f64 = 16.0;

/// The work that more samples of a term would take, given the samples that it has and the set-up still to do.
#[derive(Clone, Copy, Debug)]
pub(crate) struct TermCost {
    pub have: f64,
    /// The fewest samples that the term may have, if it has any.
    pub least: f64,
    lanes: f64,
    pub work: f64,
    /// The set-up that is still to do.
    setup: f64,
    pub fits: bool,
}

impl TermCost {
    pub fn whole_batches(&self, samples: f64) -> f64 {
        if samples <= self.have { self.have } else { (samples / self.lanes).ceil() * self.lanes }
    }

    /// Whether a term has so few of the samples that a plan gives it that they should come before any finer term.
    pub fn lags(&self, samples: f64) -> bool {
        self.have > 0.0 && samples > LAG * self.have
    }

    pub fn wanted(&self, term: &Term, samples: f64) -> SampleTarget {
        SampleTarget { term: term.clone(), samples: self.whole_batches(samples) as u64 }
    }

    pub fn work_for(&self, samples: f64) -> f64 {
        self.setup + (self.whole_batches(samples) - self.have) * self.work
    }
}

/// Predicts the cost of terms, from the model's forecasts corrected by the work that has been counted.
#[derive(Clone, Copy)]
pub(crate) struct CostModel<'a> {
    model: &'a LevelModel<'a>,
    /// Counted over forecast work on the finest level: forecasts tend to be off alike on neighbouring levels.
    drift: f64,
    varies: bool,
    /// The work so far; none for a run that starts afresh.
    spent: Option<f64>,
}

impl<'a> CostModel<'a> {
    /// Costs for going on from the samples so far.
    pub fn new(model: &'a LevelModel<'a>) -> Self {
        let (finest, spent) = (&model.ladder.levels[model.top_sampled].correction, model.tally.work());
        let counted = model.tally.sampled(&finest.term).map(|entry| entry.work_per_sample());
        let drift = counted.map_or(1.0, |counted| counted / finest.forecast.work.max(1.0));
        Self { model, drift, varies: model.varies() || spent == 0.0, spent: Some(spent) }
    }

    /// Costs for another run, which has none of the samples so far.
    pub fn afresh(model: &'a LevelModel<'a>) -> Self {
        Self { spent: None, ..Self::new(model) }
    }

    /// The same costs, where so many terms may be begun at once and so share what a pilot may cost.
    pub fn among(self, terms: usize) -> Self {
        Self { spent: self.spent.map(|spent| spent / terms.max(1) as f64), ..self }
    }

    pub fn single(&self, costed: &CostedTerm) -> TermCost {
        self.cost(costed, BASE_PILOT)
    }

    /// A few samples do where the levels below predict the variance.
    pub fn correction(&self, costed: &CostedTerm, level: usize) -> TermCost {
        let [early, usual, most] = EARLY_PILOT;
        if costed.term.is_reduced() {
            return self.cost(costed, [Prior::LEAST_SAMPLES as f64, Prior::LEAST_SAMPLES as f64, most]);
        }
        self.cost(costed, [if level > self.model.ladder.first_mesh() + 2 { FEWEST } else { early }, usual, most])
    }

    fn cost(&self, costed: &CostedTerm, [fewest, usual, most]: [f64; 3]) -> TermCost {
        let entry = self.model.tally.get(&costed.term);
        let cost = entry.map_or(costed.forecast, |entry| entry.cost);
        let work = entry.map_or(cost.work * self.drift, |entry| entry.work_per_sample()).max(1.0);
        let held = self.spent.and(entry);
        let have = held.map_or(0.0, |entry| entry.sums.samples as f64);
        let fewest = if self.varies { fewest } else { 2.0 };
        let affordable = self.spent.unwrap_or(0.0) / 4.0 / work;
        let pilot = (PILOT_WORK / work).min(most).max(affordable.clamp(fewest, usual)).floor();
        let pilot = if costed.term.is_quasi() { pilot.log2().floor().exp2() } else { pilot };
        TermCost {
            have,
            least: if have >= fewest { have } else { pilot },
            lanes: cost.lanes as f64,
            work,
            setup: if held.is_some() { 0.0 } else { cost.setup_work },
            fits: self.model.ladder.excess(costed, self.model.tally).is_none(),
        }
    }
}
