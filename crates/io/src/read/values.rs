//! Collects an array's values, and checks their count and that none is a mark for a missing one.

use super::error::{Cause, Fault};
use super::marks::MissingMarks;
use super::{CellData, cell_count};

pub(super) struct Values {
    cells: Vec<usize>,
    expected: usize,
    values: Vec<f64>,
    /// Goes on counting past `expected`, where storing stops.
    found: usize,
    marks: MissingMarks,
}

impl Values {
    pub fn new(cells: &[usize]) -> Result<Self, Fault> {
        let (expected, cells) = (cell_count(cells)?, cells.to_vec());
        Ok(Self { cells, expected, values: Vec::new(), found: 0, marks: MissingMarks::new() })
    }

    pub fn expected(&self) -> usize {
        self.expected
    }

    pub fn found(&self) -> usize {
        self.found
    }

    pub fn push(&mut self, count: usize, value: f64, line: usize) {
        self.found = self.found.saturating_add(count);
        if self.found <= self.expected {
            self.values.resize(self.found, value);
        }
        self.marks.see(value, line);
    }

    /// The array, if it is whole. A wrong length is blamed on `line`.
    pub fn finish(self, line: usize) -> Result<CellData, Fault> {
        if self.found != self.expected {
            return Err(Cause::WrongLength { found: self.found, cells: self.cells }.at(line));
        }
        if let Some((value, line)) = self.marks.certain() {
            return Err(Cause::MissingMark(value).at(line));
        }
        let warnings = self
            .marks
            .doubtful()
            .map(|(value, line)| format!("{value} on line {line} is read as data, but may mark a missing value"))
            .collect();
        Ok(CellData { values: self.values, cells: self.cells, axes: Vec::new(), warnings })
    }
}
