//! The posterior: each sample is the end of a Markov chain of its own, so an estimator takes it as it does any other.
//!
//! All works in the prior's standard normals. On each grid, a `search` fits a Gaussian at the mode, and a `chain`
//! corrects a draw of that. Beforehand, an `exploration` finds how the chains should step, how long they must be, and
//! whether they mix at all.

mod chain;
mod exploration;
mod findings;
mod hamiltonian;
mod laplace;
mod likelihood;
mod mixing;
mod modes;
mod pilot;
mod rounds;
mod sampler;
mod search;
mod slopes;
mod summary;
mod tails;
mod target;

pub(super) use self::exploration::Exploration;
pub use self::findings::{Doubt, Findings, FittedReading, Update};
pub(super) use self::sampler::{PosteriorSampler, PosteriorWorkspace};
