//! Reads one value for each cell of a grid, from a file whose format is told by its content.

mod binary;
mod deck;
mod error;
mod esri;
mod foreign;
mod geojson;
mod geotiff;
mod grdecl;
mod gslib;
mod list;
mod load;
mod missing;
mod modflow;
mod names;
mod npy;
mod number;
mod raster;
mod rows;
mod table;
mod text;
mod values;
mod vtk;

use std::fmt;
use std::path::{Path, PathBuf};

use error::LineError;
pub use error::{Cause, ReadError};
pub use geojson::read_geojson;
pub use grdecl::Companion;
pub use missing::MissingPolicy;
pub use table::{Column, MAX_TABLE_BYTES, Table};
pub use text::{decode_text, plain_text};
pub use vtk::{Mesh, MeshAxis};

/// The most cells that a data file may cover.
pub const MAX_CELLS: usize = 100_000_000;

/// The largest data file, before and after decompression.
pub const MAX_BYTES: u64 = 1 << 30;

/// The choice of one array (a keyword or a column) of a data file, by name or by number.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum ArrayChoice {
    /// By keyword or column name. Case matters only where two names differ in nothing else.
    Name(String),
    /// By position, counting from 1.
    Number(usize),
}

impl fmt::Display for ArrayChoice {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Name(name) => write!(f, "`{name}`"),
            Self::Number(number) => write!(f, "number {number}"),
        }
    }
}

/// What the caller wants from a data file, and what it knows of it.
#[derive(Clone, Copy, Default)]
pub struct Query<'a> {
    /// The cells along each axis. They may be left out where the file states its grid.
    pub cells: Option<&'a [usize]>,
    /// It may be left out where the file holds only one.
    pub array: Option<&'a ArrayChoice>,
    /// How to treat missing values.
    pub gaps: MissingPolicy,
    /// The axis of each index of a NumPy array, x being 0. They differ, and are below 3.
    pub axes: Option<&'a [usize]>,
    /// Which of a GSLIB file's realisations to read, from 1.
    pub realisation: Option<usize>,
    /// The origin and the size, along each axis, of the box that the values are to cover. A raster is cut to it.
    pub domain: &'a [(f64, f64)],
    /// The axes that the caller will reverse, if its user has said.
    pub flips: Option<&'a [usize]>,
}

/// One array read from a data file: a value for each cell, with its grid and any warnings.
#[derive(Clone, Debug, Default, PartialEq)]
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
    /// The files that this one includes, if they bear on the values.
    pub included: Vec<PathBuf>,
    /// The file's other arrays that would change the flow in a reservoir simulator.
    pub companions: Vec<Companion>,
}

impl CellData {
    fn in_file(mut self, path: &Path) -> Self {
        self.warnings.iter_mut().for_each(|warning| *warning = format!("{}: {warning}", path.display()));
        self
    }
}

/// Reads a GRDECL, GSLIB, MODFLOW, Esri, GeoTIFF, VTK or NumPy file, or a list or table of numbers, gzipped or not.
pub fn read_cells(path: &Path, query: Query) -> Result<CellData, ReadError> {
    read(path, query).map(|data| data.in_file(path)).map_err(|fault| fault.in_file(path))
}

/// Reads a NumPy file that is held in memory. Messages call it `name`.
pub fn read_npy(bytes: &[u8], name: &Path, query: Query) -> Result<CellData, ReadError> {
    let data = match query.realisation {
        Some(2..) => Err(Cause::NotForFormat("realisation", "a GSLIB file")),
        _ => npy::read(bytes, query),
    };
    data.map(|data| data.in_file(name)).map_err(|cause| cause.in_file(name))
}

fn read(path: &Path, query: Query) -> Result<CellData, LineError> {
    let limit = load::expansion_limit(query.cells.map(cell_count).transpose()?);
    let bytes = load::load(path, MAX_BYTES, limit)?;
    let refuse_realisation = || match query.realisation {
        Some(2..) => Err(Cause::NotForFormat("realisation", "a GSLIB file")),
        _ => Ok(()),
    };
    if bytes.starts_with(npy::MAGIC) {
        refuse_realisation()?;
        return Ok(npy::read(&bytes, query)?);
    } else if query.axes.is_some() {
        return Err(Cause::NotForFormat("axes", "a NumPy array").into());
    } else if vtk::is_vtk(&bytes) {
        refuse_realisation()?;
        return Ok(vtk::read(bytes, query)?);
    } else if geotiff::is_tiff(&bytes) {
        refuse_realisation()?;
        return Ok(geotiff::read(&bytes, query)?);
    }
    let text = text::decode_checked(bytes)?;
    if esri::is_grid(&text) {
        refuse_realisation()?;
        esri::read(&text, query)
    } else if modflow::is_array(&text) {
        refuse_realisation()?;
        modflow::read(&text, query)
    } else if deck::is_deck(&text) {
        refuse_realisation()?;
        grdecl::read(path, &text, query)
    } else if let Some(head) = gslib::Header::of(&text) {
        list::read_gslib(&text, &head, query)
    } else {
        refuse_realisation()?;
        list::read(&rows::join_quoted_lines(text), query)
    }
}

/// Refuses any choice but the first in a file that holds one array with no name.
fn choose_only(array: Option<&ArrayChoice>) -> Result<(), Cause> {
    let Some(asked) = array.filter(|array| **array != ArrayChoice::Number(1)) else { return Ok(()) };
    Err(Cause::NoSuchArray { asked: asked.clone(), found: vec!["one, with no name".to_owned()] })
}

fn cell_count(cells: &[usize]) -> Result<usize, Cause> {
    let count = cells.iter().fold(1_usize, |count, &n| count.saturating_mul(n));
    if (1..=MAX_CELLS).contains(&count) { Ok(count) } else { Err(Cause::CellCount(cells.to_vec())) }
}

/// Checks the grid that a file states against the one asked for. A section of 100×1×20 cells may serve as 100×20.
fn agreed_cells(stated: Vec<usize>, asked: Option<&[usize]>) -> Result<Vec<usize>, Cause> {
    let long_axes = |cells: &[usize]| cells.iter().copied().filter(|&n| n != 1).collect::<Vec<_>>();
    match asked {
        None => Ok(stated),
        Some(asked) if long_axes(asked) == long_axes(&stated) => Ok(asked.to_vec()),
        Some(asked) => Err(Cause::CellsDiffer { stated, asked: asked.to_vec() }),
    }
}

/// The position of the chosen array among a file's.
fn choose(arrays: &[String], asked: Option<&ArrayChoice>) -> Result<usize, Cause> {
    let asked = match (asked, arrays) {
        (_, []) => return Err(Cause::NoValues),
        (None, [_]) => return Ok(0),
        (None, _) => return Err(Cause::SeveralArrays(arrays.to_vec())),
        (Some(asked), _) => asked,
    };
    let position = match asked {
        ArrayChoice::Name(name) => names::position(arrays, name)?,
        ArrayChoice::Number(number) => number.checked_sub(1).filter(|&position| position < arrays.len()),
    };
    position.ok_or_else(|| Cause::NoSuchArray { asked: asked.clone(), found: arrays.to_vec() })
}

/// Cell counts as people write them.
fn shape(cells: &[usize]) -> String {
    cells.iter().map(usize::to_string).collect::<Vec<_>>().join("×")
}
