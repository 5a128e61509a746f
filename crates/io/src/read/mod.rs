//! Reads one value for each cell of a grid, from a file whose format is told by its content.

mod binary;
mod deck;
mod error;
mod foreign;
mod grdecl;
mod gslib;
mod list;
mod marks;
mod names;
mod npy;
mod number;
mod rows;
mod table;
mod text;
mod values;
mod vtk;

use std::fmt;
use std::path::Path;

use error::Fault;
pub use error::{Cause, ReadError};
use marks::Gaps;
pub use table::{Column, MAX_TABLE_BYTES, Table};
pub use text::{MAX_BYTES, decode_text};
pub use vtk::{Mesh, MeshAxis};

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
    /// One value a cell, in the file's order. Each is finite, unless it is missing.
    pub values: Vec<f64>,
    /// The positions of the values that mark a missing one, such as -999 and NaN, if those were allowed.
    pub missing: Vec<usize>,
    /// Cells along each axis: those asked for, or else those that the file states.
    pub cells: Vec<usize>,
    /// The axes of more than one cell, in order, if the file says where its cells lie.
    pub axes: Vec<MeshAxis>,
    /// What the user must be told, such as geometry that the file holds and Rungs ignores. Each names the file.
    pub warnings: Vec<String>,
}

impl CellData {
    fn in_file(mut self, path: &Path) -> Self {
        self.warnings.iter_mut().for_each(|warning| *warning = format!("{}: {warning}", path.display()));
        self
    }
}

/// Reads a GRDECL, GSLIB, VTK or NumPy file, or a list or table of numbers, gzipped or not.
///
/// `cells` may be left out where the file states its grid, and `array` where it holds only one.
pub fn read_cells(path: &Path, cells: Option<&[usize]>, array: Option<&Array>) -> Result<CellData, ReadError> {
    read_file(path, cells, array, Gaps::Refused)
}

/// The same, but lists the [missing](CellData::missing) values instead of refusing them.
pub fn read_cells_with_gaps(
    path: &Path,
    cells: Option<&[usize]>,
    array: Option<&Array>,
) -> Result<CellData, ReadError> {
    read_file(path, cells, array, Gaps::Listed)
}

fn read_file(path: &Path, cells: Option<&[usize]>, array: Option<&Array>, gaps: Gaps) -> Result<CellData, ReadError> {
    let read = || {
        let limit = text::expansion_limit(cells.map(cell_count).transpose()?);
        let bytes = text::load(path, MAX_BYTES, limit)?;
        if bytes.starts_with(npy::MAGIC) {
            return Ok(npy::read(&bytes, cells, array, gaps)?);
        }
        if vtk::is_vtk(&bytes) {
            return Ok(vtk::read(bytes, cells, array, gaps)?);
        }
        let text = text::decode_checked(bytes)?;
        if deck::is_deck(&text) {
            grdecl::read(&text, cells, array, gaps)
        } else if let Some(head) = gslib::Head::of(&text) {
            list::read_gslib(&text, &head, cells, array, gaps)
        } else {
            list::read(&rows::join_quoted_lines(text), cells.ok_or(Cause::CellsUnknown)?, array, gaps)
        }
    };
    read().map(|data| data.in_file(path)).map_err(|fault: Fault| fault.in_file(path))
}

fn cell_count(cells: &[usize]) -> Result<usize, Cause> {
    let count = cells.iter().fold(1_usize, |count, &n| count.saturating_mul(n));
    if (1..=MAX_CELLS).contains(&count) { Ok(count) } else { Err(Cause::CellCount(cells.to_vec())) }
}

/// The grid of a file that states one. A section of 100×1×20 cells may serve as a plane of 100×20.
fn agreed_cells(stated: Vec<usize>, asked: Option<&[usize]>) -> Result<Vec<usize>, Cause> {
    let long_axes = |cells: &[usize]| cells.iter().copied().filter(|&n| n != 1).collect::<Vec<_>>();
    match asked {
        None => Ok(stated),
        Some(asked) if long_axes(asked) == long_axes(&stated) => Ok(asked.to_vec()),
        Some(asked) => Err(Cause::CellsDiffer { stated, asked: asked.to_vec() }),
    }
}

/// The position of the chosen array among a file's.
fn choose(arrays: &[String], asked: Option<&Array>) -> Result<usize, Cause> {
    let asked = match (asked, arrays) {
        (_, []) => return Err(Cause::NoValues),
        (None, [_]) => return Ok(0),
        (None, _) => return Err(Cause::SeveralArrays(arrays.to_vec())),
        (Some(asked), _) => asked,
    };
    let position = match asked {
        Array::Name(name) => names::position(arrays, name)?,
        Array::Number(number) => number.checked_sub(1).filter(|&position| position < arrays.len()),
    };
    position.ok_or_else(|| Cause::NoSuchArray { asked: asked.clone(), found: arrays.to_vec() })
}

/// Cell counts as people write them.
fn shape(cells: &[usize]) -> String {
    cells.iter().map(usize::to_string).collect::<Vec<_>>().join("×")
}
