//! What the library returns, as the dictionary that `rungs_uq._results` reads.

use pyo3::prelude::*;
use pyo3::types::{PyDict, PyList};
use rungs::{FieldArray, Outcome};
use serde::Serialize;

use crate::numbers;

pub fn to_python<'py, T: Serialize>(py: Python<'py>, outcome: &Outcome<T>) -> PyResult<Bound<'py, PyDict>> {
    let parts = PyDict::new(py);
    parts.set_item("record", serde_json::to_string(&outcome.record).expect("a record is JSON"))?;
    parts.set_item("summary", &outcome.summary)?;
    parts.set_item("stopped_short", outcome.stopped_short)?;
    parts.set_item("files", &outcome.files)?;
    parts.set_item("write_error", outcome.write_error.as_ref().map(ToString::to_string))?;
    let arrays = PyList::empty(py);
    for (name, FieldArray { coordinates, components, values, .. }) in outcome.fields.iter().flat_map(|it| it.arrays()) {
        arrays.append((name, coordinates, components, numbers::to_python(py, &values)))?;
    }
    parts.set_item("arrays", arrays)?;
    parts.set_item("nodes", outcome.fields.as_ref().map(|fields| fields.nodes.clone()).unwrap_or_default())?;
    Ok(parts)
}
