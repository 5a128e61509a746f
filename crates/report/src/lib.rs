//! The report: one HTML page, drawn from the JSON documents in a folder of results and from nothing else.
//!
//! This crate is a part of Rungs, and has no stable interface of its own. Programs depend on `rungs`.
//!
//! Each [`Command`] leaves a document, and the [`Notebook`] holds what the documents do not: the study's name, which
//! command ran last, and the [`Pictures`] of a run. [`Report::read`] gathers those that are of one study, and
//! [`Report::html`] draws them. Nothing here knows a model or an estimator.

mod documents;
mod draw;
mod error;
mod notebook;
pub mod numbers;
mod page;
mod pictures;
mod report;
mod sections;
mod study;

pub use documents::Command;
pub use error::Error;
pub use notebook::Notebook;
pub use pictures::{Lattice, Pictures, Quantity};
pub use report::Report;
pub use sections::solvers_figure;
