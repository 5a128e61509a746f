//! Arrays of numbers, as the bytes that NumPy reads and writes.

use pyo3::prelude::*;
use pyo3::types::PyByteArray;

pub fn to_python<'py>(py: Python<'py>, numbers: &[f64]) -> Bound<'py, PyByteArray> {
    PyByteArray::new(py, bytemuck::cast_slice(numbers))
}

pub fn from_python(bytes: &[u8]) -> Vec<f64> {
    let mut numbers = vec![0.0; bytes.len() / size_of::<f64>()];
    let target: &mut [u8] = bytemuck::cast_slice_mut(&mut numbers);
    target.copy_from_slice(&bytes[..target.len()]);
    numbers
}
