//! A study, with a method for each command.

use std::path::PathBuf;
use std::sync::Arc;

use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::pybacked::PyBackedBytes;
use pyo3::types::PyDict;
use rungs::estimator::Tolerance;
use rungs::{Array, Error, Options, Outcome, Realisation, SampleRequest};
use serde::Serialize;
use serde_json::{Map, Value};

use crate::errors::exception;
use crate::work::{Caller, Common, perform};
use crate::{numbers, outcome};

/// The name, the shape and the numbers of an array, with x running fastest.
type GivenArray = (String, Vec<usize>, PyBackedBytes);

/// A study that has been read and checked.
#[pyclass(frozen, module = "rungs_uq._native")]
pub struct Study(Arc<rungs::Study>);

pub fn table(json: &str) -> PyResult<Map<String, Value>> {
    serde_json::from_str(json).map_err(|error| PyValueError::new_err(error.to_string()))
}

fn arrays(given: &[GivenArray]) -> rungs::Result<Vec<Array>> {
    given.iter().map(|(name, cells, bytes)| Array::new(name, cells, &numbers::from_python(bytes))).collect()
}

impl Study {
    fn read(py: Python<'_>, read: impl FnOnce() -> rungs::Result<rungs::Study> + Send + 'static) -> PyResult<Self> {
        perform(py, Common::default(), |caller, _| caller.abandonable(read)).map(|study| Self(Arc::new(study)))
    }

    fn outcome<T: Send + 'static>(
        &self,
        py: Python<'_>,
        common: Common,
        work: impl FnOnce(&rungs::Study, &Caller, Options) -> rungs::Result<Outcome<T>> + Send + 'static,
    ) -> PyResult<Outcome<T>> {
        let study = Arc::clone(&self.0);
        perform(py, common, move |caller, options| work(&study, caller, options))
    }

    fn call<'py, T: Serialize + Send + 'static>(
        &self,
        py: Python<'py>,
        common: Common,
        work: impl FnOnce(&rungs::Study, &Options) -> rungs::Result<Outcome<T>> + Send + 'static,
    ) -> PyResult<Bound<'py, PyDict>> {
        outcome::to_python(py, &self.outcome(py, common, |study, _, options| work(study, &options.keep_fields()))?)
    }
}

#[pymethods]
impl Study {
    #[new]
    fn new(py: Python<'_>, study: &str, given: Vec<GivenArray>) -> PyResult<Self> {
        let study = table(study)?;
        Self::read(py, move || rungs::Study::from_json(&study, &arrays(&given)?))
    }

    #[staticmethod]
    fn load(py: Python<'_>, path: PathBuf) -> PyResult<Self> {
        Self::read(py, || rungs::Study::load(path))
    }

    fn set(&self, py: Python<'_>, changes: &str, given: Vec<GivenArray>) -> PyResult<Self> {
        let (study, changes) = (Arc::clone(&self.0), table(changes)?);
        Self::read(py, move || study.set(&changes, &arrays(&given)?))
    }

    fn resolved(&self) -> String {
        serde_json::to_string(self.0.resolved()).expect("a study is JSON")
    }

    fn warnings(&self) -> Vec<String> {
        self.0.warnings().into()
    }

    fn run<'py>(&self, py: Python<'py>, common: Common, resume: bool, restart: bool) -> PyResult<Bound<'py, PyDict>> {
        self.call(py, common, move |study, options| match (resume, restart) {
            (true, _) => study.run_with(&options.clone().resume()),
            (_, true) => study.run_with(&options.clone().restart()),
            _ => study.run_with(options),
        })
    }

    fn solve<'py>(
        &self,
        py: Python<'py>,
        common: Common,
        sample: u64,
        cells: Option<Vec<usize>>,
        term: Option<&str>,
    ) -> PyResult<Bound<'py, PyDict>> {
        let term = term.map(str::parse).transpose();
        let mut asked = Realisation::default();
        asked.term = term.map_err(|error| exception(py, &Error::bad_input(format!("{error}"))))?;
        (asked.sample, asked.size) = (sample, cells);
        let solved = self.outcome(py, common, move |study, caller, options| {
            caller.abandonable(|| study.solve(&asked, &options.keep_fields()))
        });
        outcome::to_python(py, &solved?)
    }

    fn sample<'py>(
        &self,
        py: Python<'py>,
        common: Common,
        samples: u64,
        cells: Option<Vec<usize>>,
        fields: bool,
    ) -> PyResult<Bound<'py, PyDict>> {
        let mut asked = SampleRequest::new(samples);
        (asked.size, asked.fields) = (cells, fields);
        let drawn = self.outcome(py, common, move |study, _, options| study.sample(&asked, &options))?;
        let columns = drawn.record.columns().map(|(title, column)| (title, numbers::to_python(py, column)));
        let parts = outcome::to_python(py, &drawn)?;
        parts.set_item("columns", columns.collect::<Vec<_>>())?;
        parts.set_item("inputs", drawn.record.inputs.keys().collect::<Vec<_>>())?;
        parts.set_item("outputs", drawn.record.outputs.keys().collect::<Vec<_>>())?;
        Ok(parts)
    }

    fn check<'py>(
        &self,
        py: Python<'py>,
        common: Common,
        levels: Option<usize>,
        samples: u64,
    ) -> PyResult<Bound<'py, PyDict>> {
        self.call(py, common, move |study, options| study.check(levels, samples, options))
    }

    /// Each tolerance is a number, and whether it is a share of the output.
    fn plan<'py>(&self, py: Python<'py>, common: Common, tolerances: Vec<(f64, bool)>) -> PyResult<Bound<'py, PyDict>> {
        let tolerance = |(size, is_share)| if is_share { Tolerance::Relative(size) } else { Tolerance::Absolute(size) };
        let tolerances: Vec<_> = tolerances.into_iter().map(tolerance).collect();
        self.call(py, common, move |study, options| study.plan(&tolerances, options))
    }

    fn sensitivity<'py>(
        &self,
        py: Python<'py>,
        common: Common,
        tolerance: Option<f64>,
    ) -> PyResult<Bound<'py, PyDict>> {
        self.call(py, common, move |study, options| study.sensitivity(tolerance, options))
    }

    fn fit<'py>(&self, py: Python<'py>, common: Common) -> PyResult<Bound<'py, PyDict>> {
        self.call(py, common, |study, options| study.fit(options))
    }
}
