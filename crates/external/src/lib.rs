//! Models that Rungs reaches over UM-Bridge, a protocol of JSON over HTTP.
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
