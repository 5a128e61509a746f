//! The record of an offline phase.

use rungs_estimator::Resolution;
use serde::{Deserialize, Serialize};

use super::budget::OfflineStop;

/// What the offline phase of a [`ReducedHierarchy`](crate::ReducedHierarchy) built, and what that cost.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct OfflineReport {
    /// The grid of the basis, if one was begun.
    pub grid: Option<Resolution>,
    /// The full solutions that the basis was made from.
    pub snapshots: usize,
    /// All linear systems that were solved on that grid.
    pub solves: usize,
    /// The functions in the whole basis.
    pub size: usize,
    /// The size on each reduced level.
    pub sizes: Vec<usize>,
    /// Whether any input or integral is interpolated from its values at a few points.
    pub hyper_reduced: bool,
    /// Counted work.
    pub work: f64,
    /// Wall time.
    pub seconds: f64,
    /// The memory that the basis holds during the run.
    pub bytes: f64,
    /// The expected work of the whole run with a basis, this phase included.
    pub expected_work: Option<f64>,
    /// The same for multilevel Monte Carlo on grids alone, extrapolated from the coarsest ones.
    pub grid_work: Option<f64>,
    /// A warning: why the run has no basis, or one that is smaller or costlier than was hoped for.
    pub advice: Option<String>,
}

/// The advice if a budget is what ended the offline phase. `used` says whether there was a basis by then.
pub(super) fn budget_advice(stop: &OfflineStop, used: bool) -> Option<String> {
    let key = match stop {
        OfflineStop::Time => "max_seconds",
        OfflineStop::Memory => "max_memory",
        OfflineStop::Interrupted | OfflineStop::Work | OfflineStop::Failed(_) => return None,
    };
    Some(if used {
        format!("`{key}` left room for a small reduced basis only; a larger one should be faster")
    } else {
        format!("`{key}` left no room for a reduced basis, so the run used grids alone")
    })
}

/// The advice if a basis is expected to take `ratio` times the work of grids, whether or not it is `used`.
pub(super) fn cost_advice(ratio: f64, has_field: bool, used: bool) -> String {
    let cause = if has_field { " (a random field needs a large basis, the more so if it is rough)" } else { "" };
    let outcome = if used { "`hierarchy = \"geometric\"` should be faster" } else { "the run used grids alone" };
    format!(
        "a reduced basis does not pay here{cause}: with its offline phase it is expected to take {ratio:.1} times the \
         work of grids alone, so {outcome}"
    )
}
