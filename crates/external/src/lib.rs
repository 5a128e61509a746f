//! Models that Rungs reaches over UM-Bridge, a protocol of JSON over HTTP.
//!
//! This crate is a part of Rungs, and has no stable interface of its own. Programs depend on `rungs`.
//!
//! A [`Server`] says where and how to ask, and an [`External`] is one of its models at several levels. Nothing connects
//! before a term is prepared or a sample is asked for.

mod error;
mod model;
mod protocol;
mod server;

pub use error::{Error, Fault};
pub use model::{External, Level, Output, Realisation};
pub use server::Server;
