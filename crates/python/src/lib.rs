//! `rungs_uq._native`, the extension module that the Python package is built on.
//!
//! Tables cross as JSON text, and arrays as the bytes of their numbers. `python/rungs_uq/_native.pyi` has the types.

#![cfg(feature = "python")]

mod errors;
mod function;
mod numbers;
mod outcome;
mod study;
mod work;

#[pyo3::pymodule(name = "_native")]
mod native {
    use std::ffi::OsString;

    use pyo3::prelude::*;

    #[pymodule_export]
    use crate::{function::estimate, study::Study};

    #[pymodule_export]
    const VERSION: &str = rungs::VERSION;

    /// Runs the `rungs` command, and returns its exit status.
    #[pyfunction]
    fn command(py: Python<'_>, arguments: Vec<OsString>) -> u8 {
        py.detach(|| rungs::command(&arguments))
    }
}
