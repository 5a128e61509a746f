//! The library's errors as the exceptions of `rungs_uq._errors`.

use std::error::Error as _;

use pyo3::prelude::*;
use rungs::{Error, ErrorKind, FailedSample};

use crate::numbers;

/// The exception for an error. One that the user's function raised comes back itself.
pub fn exception(py: Python<'_>, error: &Error) -> PyErr {
    build(py, error).map_or_else(|failure| failure, PyErr::from_value)
}

fn build<'py>(py: Python<'py>, error: &Error) -> PyResult<Bound<'py, PyAny>> {
    let module = py.import("rungs_uq._errors")?;
    let failed = error.source().and_then(|source| source.downcast_ref::<FailedSample>());
    let exception = match failed.and_then(|failed| failed.cause.downcast_ref::<PyErr>()) {
        Some(raised) => {
            // The calls that looked for the sample may have raised the same object again, which lengthens its traceback.
            raised.value(py).call_method1("with_traceback", (raised.traceback(py),))?
        }
        None => {
            let class = if error.kind() == ErrorKind::BadInput { "InputError" } else { "RunError" };
            let exception = module.call_method1(class, (error.to_string(),))?;
            let place = error.place().and_then(|place| Some((place.file()?, place.line(), place.column())));
            exception.setattr("message", error.message())?;
            exception.setattr("place", place)?;
            exception.setattr("help", error.help())?;
            exception.setattr("sample", error.sample().map(|(term, sample)| (term.to_string(), sample)))?;
            exception
        }
    };
    if let Some(failed) = failed {
        let (level, normals) = (failed.level.clone(), numbers::to_python(py, &failed.normals));
        module.call_method1("blame", (&exception, failed.place(), level, failed.sample, failed.samples, normals))?;
    }
    Ok(exception)
}
