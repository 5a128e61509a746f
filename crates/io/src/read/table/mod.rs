//! Tables with named columns of text or numbers, such as boreholes or a book's positions.

mod column;
mod layout;
mod triangle;

use std::ops::Range;
use std::path::{Path, PathBuf};

pub use column::Column;
use layout::Layout;

use super::error::{Cause, LineError, ReadError, Result, excerpt};
use super::number::{is_decimal_comma, looks_numeric};
use super::rows::{Separator, join_quoted_lines};
use super::{gslib, load, names, text};

/// The largest table, before and after decompression.
pub const MAX_TABLE_BYTES: u64 = 64 << 20;

/// The most fields that are passed over to reach a cell, so that a wide table is read in a time in proportion to its size.
const STRIDE: usize = 8;

/// A CSV or GSLIB table, gzipped or not. It has at least one row, and rows count from 0.
#[derive(Debug)]
pub struct Table {
    path: PathBuf,
    text: String,
    separator: Separator,
    names: Vec<String>,
    /// The line of each row, and where it lies in `text`.
    rows: Vec<(usize, Range<usize>)>,
    /// For each row, where every [`STRIDE`]-th field after the first starts in it.
    shortcuts: Vec<Vec<usize>>,
    /// Whether some number has a comma that cannot be a thousands separator.
    has_decimal_comma: bool,
}

impl Table {
    /// Reads a table whose header is the line that holds most of the names in `expected`.
    ///
    /// Those names only tell the header from the titles above it: one that is absent is no error until it is asked for.
    pub fn read(path: &Path, expected: &[&str], warnings: &mut Vec<String>) -> Result<Self, ReadError> {
        Self::read_with(path, warnings, |text| text, |text| Layout::with_header(text, expected))
    }

    /// Reads a table of numbers, which may have names above its columns, before its rows, both or neither.
    ///
    /// Without a header, all of [`Table::names`] are empty. One triangle of a correlation matrix reads as the whole.
    pub fn read_matrix(path: &Path, warnings: &mut Vec<String>) -> Result<Self, ReadError> {
        Self::read_with(path, warnings, |text| triangle::mirrored(&text).unwrap_or(text), Layout::of_numbers)
    }

    fn read_with(
        path: &Path,
        warnings: &mut Vec<String>,
        complete: fn(String) -> String,
        layout: impl FnOnce(&str) -> Result<Layout>,
    ) -> Result<Self, ReadError> {
        let read = || {
            let text = join_quoted_lines(text::decode_checked(load::load(path, MAX_TABLE_BYTES, MAX_TABLE_BYTES)?)?);
            let text = complete(text);
            let layout = gslib::Header::of(&text).map_or_else(|| layout(&text), |head| Ok(Layout::of_gslib(&head)))?;
            let (rows, notes) = layout.rows(&text)?;
            warnings.extend(notes.iter().map(|note| format!("{}: {note}", path.display())));
            let Layout { separator, names, .. } = layout;
            let has_decimal_comma =
                rows.iter().any(|(_, row)| separator.fields(&text[row.clone()]).any(is_decimal_comma));
            let shortcuts =
                |(_, row): &(_, Range<usize>)| separator.starts(&text[row.clone()]).step_by(STRIDE).skip(1).collect();
            let shortcuts = rows.iter().filter(|_| names.len() > STRIDE).map(shortcuts).collect();
            Ok(Self { path: path.to_owned(), text, separator, names, rows, shortcuts, has_decimal_comma })
        };
        read().map_err(|fault: LineError| fault.in_file(path))
    }

    /// The names of the columns, as the file spells them.
    pub fn names(&self) -> &[String] {
        &self.names
    }

    /// The number of rows, without the header and empty rows.
    pub fn row_count(&self) -> usize {
        self.rows.len()
    }

    /// The line of the file, from 1, on which a row starts.
    pub fn line(&self, row: usize) -> usize {
        self.rows[row].0
    }

    /// Every column, from the left.
    pub fn columns(&self) -> impl Iterator<Item = Column<'_>> {
        (0..self.names.len()).map(|position| Column::new(self, position))
    }

    /// The column of this name, if there is one.
    ///
    /// Letter case, blanks, punctuation and a unit in brackets matter only where two names differ in nothing else.
    pub fn find(&self, name: &str) -> Result<Option<Column<'_>>, ReadError> {
        let position = names::position(&self.names, name).map_err(|cause| cause.in_file(&self.path))?;
        Ok(position.map(|position| Column::new(self, position)))
    }

    /// As [`Table::find`], for a column that must be there.
    pub fn column(&self, name: &str) -> Result<Column<'_>, ReadError> {
        self.find(name)?.ok_or_else(|| {
            let cause = if self.names.iter().all(|name| name.is_empty() || looks_numeric(name)) {
                Cause::Other(format!("found no header line that names the column `{}`", excerpt(name)), None)
            } else {
                Cause::NoSuchColumn { asked: name.to_owned(), found: self.names.clone() }
            };
            cause.in_file(&self.path)
        })
    }
}
