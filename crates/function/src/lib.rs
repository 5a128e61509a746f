//! Models that Rungs calls on whole batches of samples, such as Python functions.
//!
//! This crate is a part of Rungs, and has no stable interface of its own. Programs depend on `rungs`.

mod failure;
mod function;
mod model;

pub use failure::FailedSample;
pub use function::Function;
pub use model::{Batched, Description, LAST_LEVEL};
