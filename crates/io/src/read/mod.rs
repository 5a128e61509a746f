//! Reads one value for each cell of a grid, from a file whose format is told by its content.

mod deck;
mod error;
mod foreign;
mod grdecl;
mod gslib;
mod list;
mod marks;
mod names;
mod number;
mod rows;
mod table;
mod text;
mod values;

use std::fmt;
use std::path::Path;

use error::Fault;
pub use error::{Cause, ReadError};
pub use table::{Column, MAX_TABLE_BYTES, Table};
pub use text::{MAX_BYTES, decode_text};

/// The most cells that a data file may cover.
pub const MAX_CELLS: usize = 100_000_000;

/// Which of a file's keywords or columns to read.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Array {
    /// By keyword or column name. Case matters only where two names differ in nothing else.
    Name(String),
    /// By position, counting from 1.
    Number(usize),
}

impl fmt::Display for Array {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Name(name) => write!(f, "`{name}`"),
            Self::Number(number) => write!(f, "number {number}"),
        }
    }
}

/// The values of a data file.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct CellData {
    /// One finite value a cell, in the file's order.
    pub values: Vec<f64>,
    /// Cells along each axis: those asked for, or else the three that the file states.
    pub cells: Vec<usize>,
    /// What the user must be told, such as geometry that the file holds and Rungs ignores. Each names the file.
    pub warnings: Vec<String>,
}

/// Reads a GRDECL keyword file, or a list or table of numbers, gzipped or not.
///
/// `cells` may be left out where the file states its grid, and `array` where it holds only one.
pub fn read_cells(path: &Path, cells: Option<&[usize]>, array: Option<&Array>) -> Result<CellData, ReadError> {
    let read = || {
        let limit = text::expansion_limit(cells.map(cell_count).transpose()?);
        let text = text::decode_checked(text::load(path, MAX_BYTES, limit)?)?;
        if deck::is_deck(&text) {
            grdecl::read(&text, cells, array)
        } else {
            foreign::refuse_gslib(&text)?;
            list::read(&rows::join_quoted_lines(text), cells.ok_or(Cause::CellsUnknown)?, array)
        }
    };
    let mut data = read().map_err(|fault| fault.in_file(path))?;
    data.warnings.iter_mut().for_each(|warning| *warning = format!("{}: {warning}", path.display()));
    Ok(data)
}

fn cell_count(cells: &[usize]) -> Result<usize, Fault> {
    let count = cells.iter().fold(1_usize, |count, &n| count.saturating_mul(n));
    if (1..=MAX_CELLS).contains(&count) { Ok(count) } else { Err(Cause::CellCount(cells.to_vec()).into()) }
}

/// Cell counts as people write them.
fn shape(cells: &[usize]) -> String {
    cells.iter().map(usize::to_string).collect::<Vec<_>>().join("×")
}
