//! Collects an array's values, and checks their count and that none is a mark for a missing one.

use super::error::{Cause, Fault};
use super::marks::{Gaps, MissingMarks};
use super::{CellData, cell_count};

pub(super) struct Values {
    cells: Vec<usize>,
    expected: usize,
    values: Vec<f64>,
    /// Goes on counting past `expected`, where storing stops.
    found: usize,
    marks: MissingMarks,
    gaps: Gaps,
}

impl Values {
    pub fn new(cells: &[usize], gaps: Gaps) -> Result<Self, Fault> {
        let (expected, cells) = (cell_count(cells)?, cells.to_vec());
        Ok(Self { cells, expected, values: Vec::new(), found: 0, marks: MissingMarks::new(), gaps })
    }

    pub fn expected(&self) -> usize {
        self.expected
    }

    pub fn allows_gaps(&self) -> bool {
        self.gaps == Gaps::Listed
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
        if let Some((value, line)) = self.marks.certain().filter(|_| !self.allows_gaps()) {
            return Err(Cause::MissingMark(value).at(line));
        }
        let missing = if self.allows_gaps() { self.marks.missing(&self.values) } else { Vec::new() };
        let warnings = self
            .marks
            .doubtful()
            .filter(|&(value, _)| !self.marks.is_missing(value))
            .map(|(value, line)| format!("{value} on line {line} is read as data, but may mark a missing value"))
            .collect();
        Ok(CellData { values: self.values, missing, cells: self.cells, axes: Vec::new(), warnings })
    }
}
