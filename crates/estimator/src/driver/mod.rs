//! The driver: the policies that turn the level model and the allocation into rounds of sampling, and into a result.
//!
//! Every method is a [`Run`](run::Run) over a ladder or a lattice. `auto` chooses among runs, `unbiased` adds a last round to one,
//! a time budget moves its tolerances, and statistics begin one afresh whenever their transforms prove misplaced.

mod auto;
mod budgeted;
mod check;
mod conclusion;
mod family;
mod forecast;
mod method;
mod on_ladder;
mod on_lattice;
mod planning;
mod run;
#[cfg(test)]
mod simulation;
mod stages;
mod steering;
mod unbiased;
mod with_statistics;

pub(crate) use check::CheckPolicy;
pub(crate) use method::policy;
pub(crate) use planning::PlanPolicy;
pub(crate) use stages::StagedRun;
pub(crate) use with_statistics::{Restate, WithStatistics};
