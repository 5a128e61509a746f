//! What the work on a study returns.

use std::path::PathBuf;

use indexmap::IndexMap;
use rungs_records::Record;

use crate::Error;

/// A result, its summary in words, and the files that were written.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Outcome<T> {
    /// The result, as its JSON file holds it.
    pub record: Record<T>,
    /// What the command prints. Its wording may change in any release.
    pub summary: String,
    /// Whether the work ended before it had done what was asked. The record's first warning then says why.
    pub stopped_short: bool,
    /// The fields of a PDE's run or solve, if they were [asked for](crate::Options::keep_fields).
    pub fields: Option<Fields>,
    /// The files that were written to the [output folder](crate::Options::out), checkpoints aside.
    pub files: Vec<PathBuf>,
    /// The first failure to write one. It is returned here, so that a full disk does not cost the result.
    pub write_error: Option<Error>,
    /// Why a run's last checkpoint could not be written. The result stands, but a resumed run would not start from it.
    pub checkpoint_error: Option<Error>,
}

/// Named arrays on a grid, with x varying fastest.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Fields {
    /// The coordinates of the nodes along each axis.
    pub nodes: Vec<Vec<f64>>,
    /// Which cells are active, if not all are. At a node that touches no active cell, the values mean nothing.
    pub active: Option<Vec<bool>>,
    /// Arrays on the nodes: `u_mean` and `u_std` from a run, and `u` from a solve; then the outputs that are
    /// maps of numbers.
    pub on_nodes: IndexMap<String, Vec<f64>>,
    /// With finite volumes, the same arrays in the cells. Those on the nodes are then interpolated from these.
    pub in_cells: IndexMap<String, Vec<f64>>,
    /// The outputs that are maps of vectors, in the cells.
    pub vectors: IndexMap<String, Vec<[f64; 3]>>,
    /// From a solve, the coefficient on the cells: one array, or one for each axis.
    pub coefficient: Vec<Vec<f64>>,
}
