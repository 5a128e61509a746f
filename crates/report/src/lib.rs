//! The report: one HTML page, drawn from the JSON records in a folder of results and from nothing else.
//!
//! This crate is a part of Rungs, and has no stable interface of its own. Programs depend on `rungs`.
//!
//! Each [`Command`] stores a record, and the [`PageData`] holds what the records do not: the study's name, which
//! command ran last, and the [`Pictures`] of a run. [`Report::read`] gathers those that are of one study, and
//! [`Report::html`] draws them. Nothing here knows a model.

mod captions;
mod draw;
mod error;
mod inputs;
mod map;
pub mod numbers;
mod page;
mod page_data;
mod pictures;
mod report;
mod sections;
mod stored;
mod study;
mod variogram;
pub mod wording;

pub use captions::Captions;
pub use error::Error;
pub use page_data::PageData;
pub use pictures::{FieldGrid, MapPlane, Pictures, Quantity};
pub use report::Report;
pub use sections::solvers_figure;
pub use stored::Command;
pub use variogram::variogram_figure;
