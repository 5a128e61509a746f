//! A Python function as a model.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};

use pyo3::exceptions::PyException;
use pyo3::prelude::*;
use pyo3::pybacked::PyBackedBytes;
use pyo3::types::PyDict;
use rungs::Function;
use rungs::estimator::ModelError;

use crate::study::table;
use crate::work::{Caller, Common, perform};
use crate::{numbers, outcome};

/// A level's normals, and its work if that is known.
type Needs = (usize, Option<f64>);

/// An object of `rungs_uq._estimate`, whose methods the calling thread runs.
struct PythonFunction<'a> {
    object: Arc<Py<PyAny>>,
    caller: &'a Caller,
    needs: Mutex<HashMap<Vec<u32>, Needs>>,
}

impl PythonFunction<'_> {
    /// If Python raises, the run is cancelled, and no sample is drawn on what this returns.
    fn needs(&self, level: &[u32]) -> Needs {
        *self.needs.lock().expect("asking does not panic").entry(level.into()).or_insert_with(|| {
            let (object, level) = (Arc::clone(&self.object), level.to_vec());
            self.caller.ask(move |py| object.call_method1(py, "needs", (level,))?.extract(py)).unwrap_or_default()
        })
    }
}

impl Function for PythonFunction<'_> {
    fn normals(&self, level: &[u32]) -> usize {
        self.needs(level).0
    }

    fn work(&self, level: &[u32]) -> Option<f64> {
        self.needs(level).1
    }

    fn evaluate(&self, level: &[u32], samples: usize, normals: &[f64]) -> Result<Vec<f64>, ModelError> {
        let (object, level, normals) = (Arc::clone(&self.object), level.to_vec(), normals.to_vec());
        let values = self.caller.ask(move |py| {
            match object.call_method1(py, "evaluate", (level, samples, numbers::to_python(py, &normals))) {
                Ok(values) => Ok(Ok(numbers::from_python(&values.extract::<PyBackedBytes>(py)?))),
                Err(raised) if raised.is_instance_of::<PyException>(py) => Ok(Err(raised)),
                // An interrupt or an exit is not the sample's fault.
                Err(raised) => Err(raised),
            }
        });
        Ok(values.ok_or("the run was cancelled")??)
    }
}

/// Estimates the outputs of the function in `object`, as the JSON `study` asks.
#[pyfunction]
pub fn estimate<'py>(py: Python<'py>, object: Py<PyAny>, study: &str, common: Common) -> PyResult<Bound<'py, PyDict>> {
    let study = table(study)?;
    let estimated = perform(py, common, move |caller, options| {
        let function = PythonFunction { object: Arc::new(object), caller, needs: Mutex::default() };
        rungs::estimate(&function, &study, &options)
    });
    outcome::to_python(py, &estimated?)
}
