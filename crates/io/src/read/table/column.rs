//! One column of a table, read as text or as numbers.

use std::borrow::Cow;

use super::{STRIDE, Table};
use crate::read::error::{Cause, LineError, ReadError, excerpt};
use crate::read::missing::{SentinelDetector, is_sgems_mark};
use crate::read::number::{NumberParser, is_absent, is_nan, looks_numeric, may_group};

/// A column of a [`Table`]. Its errors name the file, the line and the column.
#[derive(Clone, Copy, Debug)]
pub struct Column<'a> {
    table: &'a Table,
    position: usize,
    missing: Option<f64>,
    marks_may_be_data: bool,
}

impl<'a> Column<'a> {
    pub(super) fn new(table: &'a Table, position: usize) -> Self {
        Self { table, position, missing: None, marks_may_be_data: false }
    }

    /// The name, as the file spells it.
    pub fn name(&self) -> &'a str {
        &self.table.names[self.position]
    }

    /// Takes this number, also as single precision rounds it, for an empty cell.
    pub fn with_missing(self, missing: Option<f64>) -> Self {
        Self { missing, ..self }
    }

    /// For a column in which -999 is an ordinary value, such as a short position: it draws a warning, not an error.
    pub fn allowing_marks(self) -> Self {
        Self { marks_may_be_data: true, ..self }
    }

    /// Whether any cell holds a number, which tells a column of numbers from one of names.
    pub fn has_numbers(&self) -> bool {
        self.cells().any(looks_numeric)
    }

    /// The text of each row as it stands, trimmed.
    pub fn cells(&self) -> impl Iterator<Item = &'a str> + use<'a> {
        let Self { table, position, .. } = *self;
        let cell = move |row: usize| {
            let start =
                (position / STRIDE).checked_sub(1).map_or(Some(&0), |stride| table.shortcuts[row].get(stride))?;
            table.separator.fields(&table.text[table.rows[row].1.clone()][*start..]).nth(position % STRIDE)
        };
        (0..table.rows.len()).map(move |row| cell(row).unwrap_or(""))
    }

    /// The text of each row, trimmed. An empty cell is an error.
    pub fn texts(&self) -> Result<Vec<Cow<'a, str>>, ReadError> {
        let text = |(row, cell): (usize, &'a str)| match cell {
            "" => Err(self.error(Cause::EmptyCell.at(self.table.line(row)))),
            _ if cell.contains("\"\"") => Ok(Cow::Owned(cell.replace("\"\"", "\""))),
            _ => Ok(Cow::Borrowed(cell)),
        };
        self.cells().enumerate().map(text).collect()
    }

    /// The finite number in each row. An empty cell is an error, and so is a number that can only mark one.
    pub fn numbers(&self, warnings: &mut Vec<String>) -> Result<Vec<f64>, ReadError> {
        let values = self.optional_numbers(warnings)?.into_iter().enumerate();
        values.map(|(row, value)| value.ok_or_else(|| self.error(Cause::EmptyCell.at(self.table.line(row))))).collect()
    }

    /// As [`Column::numbers`], with `None` for a cell that is empty or holds `NA`, `NaN`, SGeMS's mark or the like.
    pub fn optional_numbers(&self, warnings: &mut Vec<String>) -> Result<Vec<Option<f64>>, ReadError> {
        let mut decimals = NumberParser::knowing(self.table.has_decimal_comma);
        let mut sentinels = SentinelDetector::default();
        let mut values = Vec::with_capacity(self.table.row_count());
        for (cell, &(line, _)) in self.cells().zip(&self.table.rows) {
            let value = self.number(cell, line, &mut decimals).map_err(|cause| self.error(cause.at(line)))?;
            value.inspect(|&value| sentinels.see(value, line));
            values.push(value);
        }
        decimals.finish().map_err(|fault| self.error(fault))?;
        if let Some((value, line)) = sentinels.certain().filter(|_| !self.marks_may_be_data) {
            return Err(self.error(Cause::MissingMark(value).at(line)));
        }
        warnings.extend(sentinels.doubtful().map(|(value, line)| {
            let (path, column) = (self.table.path.display(), self.label());
            format!("{path}: {value} on line {line}, column {column}, is read as data, but may mark a missing value")
        }));
        Ok(values)
    }

    /// A cell's place for a message of the caller: the file, the line and the column.
    pub fn place(&self, row: usize) -> String {
        format!("{}, line {}, column {}", self.table.path.display(), self.table.line(row), self.label())
    }

    fn number(&self, cell: &str, line: usize, decimals: &mut NumberParser) -> Result<Option<f64>, Cause> {
        if is_absent(cell) || is_nan(cell) {
            return Ok(None);
        }
        if self.table.has_decimal_comma && may_group(cell, '.') {
            let message = format!(
                "the point in `{}` may be a thousands separator, since other numbers have decimal commas",
                excerpt(cell)
            );
            return Err(Cause::Other(message, Some("use one decimal mark throughout, and no thousands separators")));
        }
        let value = decimals.parse(cell, line)?;
        let is_missing = |missing: f64| (value - missing).abs() <= f64::from(f32::EPSILON) * missing.abs();
        let is_mark = self.missing.is_some_and(is_missing) || (is_sgems_mark(value) && !self.marks_may_be_data);
        Ok((!is_mark).then_some(value))
    }

    fn label(&self) -> String {
        match self.name() {
            "" => (self.position + 1).to_string(),
            name => format!("`{}`", excerpt(name)),
        }
    }

    fn error(&self, fault: LineError) -> ReadError {
        ReadError { column: Some(self.label().into()), ..fault.in_file(&self.table.path) }
    }
}
