//! What a run needs of its index set, be that a ladder or a lattice.

use super::steering::Steering;
use crate::allocation::Planner;
use crate::goal::Target;
use crate::level_model::{LevelModel, OutputStatus, Selection};
use crate::policy::{Allowance, SampleTarget};
use crate::tally::Tally;
use crate::{Estimate, Stop, Term};

/// The terms that a run may sample, with whatever it remembers of them from round to round.
pub(super) trait TermFamily {
    /// What the sums so far say of the terms.
    fn review<'s>(&'s self, tally: &'s Tally, steering: &'s Steering) -> impl SampledTerms;

    /// The same, for the result of a run that has ended.
    fn last_review<'s>(&'s self, tally: &'s Tally, steering: &'s Steering, _stop: &Stop) -> impl SampledTerms {
        self.review(tally, steering)
    }

    /// Changes to other terms, if those would serve better.
    fn revise(&mut self, _tally: &Tally, _steering: &Steering, _allowance: Option<Allowance>) -> bool {
        false
    }

    /// Takes note of terms that are about to be sampled, for the estimate or as evidence only. Returns whether that
    /// alone has changed the estimate.
    fn enlist(&mut self, _terms: &[SampleTarget], _is_evidence: bool) -> bool {
        false
    }
}

/// A family's terms as the sums so far show them, and the best estimate that they make.
pub(super) trait SampledTerms {
    /// Where each output stands. It is empty before the first samples.
    fn statuses(&self) -> &[OutputStatus];

    /// The terms of the estimate, base first.
    fn terms(&self) -> Vec<&Term>;

    /// The ladders along which the estimate is refined, and how far it goes on each. The first holds its base.
    fn lines(&self) -> Vec<(&LevelModel<'_>, Selection)>;

    /// The samples without which the run cannot be judged, or what stands in their way; none if it can be.
    fn pilot(&self, allowance: Option<Allowance>) -> Option<Result<Pilot, Stop>>;

    /// Whether the work that is left can be forecast.
    fn can_forecast(&self) -> bool;

    /// The sets that the run could go on to. One that is `blocked` stays within those that are sampled.
    fn planner(&self, targets: &[Target], blocked: Option<Stop>, allowance: Option<Allowance>) -> Planner<'_>;

    /// Fills in the levels, the hierarchy and the warnings of an estimate that has its outputs. Returns the work of one
    /// sample on its finest resolution.
    fn describe(&self, estimate: &mut Estimate) -> f64;
}

/// The first samples of some terms, and the work of all that the run needs before it can be judged.
pub(super) struct Pilot {
    pub terms: Vec<SampleTarget>,
    pub work: f64,
}
