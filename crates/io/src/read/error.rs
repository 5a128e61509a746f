//! What can be wrong with a data file.

use std::fmt::Display;
use std::io;
use std::path::{Path, PathBuf};

use super::{ArrayChoice, MAX_CELLS, shape};

pub(super) const CHECK_CELLS: &str = "check `cells`, and that the file is whole";

/// Why a data file cannot be used, with the file, line and column at fault.
#[derive(Debug, thiserror::Error)]
#[error("{}{}{}: {cause}", path.display(), part("line", line), part("column", column))]
pub struct ReadError {
    /// The file.
    pub path: PathBuf,
    /// The line at fault, from 1, where there is one.
    pub line: Option<usize>,
    /// The column at fault, by its name in backticks or else its number, where there is one.
    pub column: Option<Box<str>>,
    /// What is wrong.
    pub cause: Cause,
}

fn part(kind: &str, place: &Option<impl Display>) -> String {
    place.as_ref().map(|place| format!(", {kind} {place}")).unwrap_or_default()
}

/// What is wrong with a data file: the cause of a [`ReadError`].
#[derive(Debug, thiserror::Error)]
pub enum Cause {
    /// The file cannot be opened or read.
    #[error("{0}")]
    Io(io::Error),
    /// The file has more than this many bytes.
    #[error("the file is larger than the limit of {} MiB", .0 >> 20)]
    TooLarge(u64),
    /// The file decompresses to more than this many bytes.
    #[error("the file expands to more than {} MiB, which is its limit", .0 >> 20)]
    ExpandsTooFar(u64),
    /// A format that is recognised but not read.
    #[error("this is {0}, which Rungs does not read")]
    Unsupported(&'static str),
    /// A file that is not as its format prescribes.
    #[error("the file cannot be read: {0}")]
    Malformed(&'static str),
    /// An attribute of a VTK file is absent or wrong.
    #[error("the attribute `{0}` is absent or malformed")]
    BadAttribute(&'static str),
    /// The grid has no cells, or more than [`MAX_CELLS`].
    #[error("a data grid must have from 1 to {MAX_CELLS} cells, but this one is {}", shape(.0))]
    CellCount(Vec<usize>),
    /// Neither the caller nor the file gives the grid.
    #[error("the file does not say how many cells it covers")]
    CellsUnknown,
    /// The caller and the file give different grids.
    #[error("the file states a grid of {} cells, but `cells` is {}", shape(stated), shape(asked))]
    CellsDiffer {
        /// The file's.
        stated: Vec<usize>,
        /// The caller's.
        asked: Vec<usize>,
    },
    /// A key of the study, and the only format that it applies to.
    #[error("`{0}` is for {1}, which this is not")]
    NotForFormat(&'static str, &'static str),
    /// A raster does not cover the domain: where each lies, and the lines that would make the domain fit.
    #[error("{0}")]
    Uncovered(String),
    /// There is nothing to read.
    #[error("the file holds no numbers")]
    NoValues,
    /// There is not one value a cell.
    #[error("found {found} values, but {} cells need {}", shape(cells), cells.iter().product::<usize>())]
    WrongLength {
        /// The number of values.
        found: usize,
        /// The grid.
        cells: Vec<usize>,
    },
    /// The file has several keywords or columns, and none was chosen.
    #[error("the file holds several arrays: {}", listed(.0))]
    SeveralArrays(Vec<String>),
    /// The chosen keyword or column is absent.
    #[error("there is no array {asked}; the file has {}", listed(found))]
    NoSuchArray {
        /// The choice.
        asked: ArrayChoice,
        /// What could be chosen.
        found: Vec<String>,
    },
    /// A table lacks a column that it must have.
    #[error("there is no column `{}`; the table has {}", excerpt(asked), listed(found))]
    NoSuchColumn {
        /// The name.
        asked: String,
        /// The table's names.
        found: Vec<String>,
    },
    /// The chosen name heads more than one column.
    #[error("several columns are named `{0}`")]
    RepeatedName(String),
    /// Text where a number should be.
    #[error("`{0}` is not a number")]
    NotANumber(String),
    /// NaN, an infinity, or a number that double precision cannot hold.
    #[error("`{0}` is not a finite number in double precision")]
    NotFinite(String),
    /// An empty field, or a defaulted GRDECL value.
    #[error("a cell has no value")]
    EmptyCell,
    /// A number that stands for "no value".
    #[error("{0:?} looks like a mark for a missing value")]
    MissingMark(f64),
    /// A comma that may or may not be a decimal one.
    #[error("the comma in `{0}` may be a decimal comma, or a separator")]
    AmbiguousComma(String),
    /// A row of a table is not as long as the others.
    #[error("this row has {found} column{}, but the table has {expected}", if *found == 1 { "" } else { "s" })]
    RaggedRow {
        /// Fields in this row.
        found: usize,
        /// Fields in the header, or else the first row.
        expected: usize,
    },
    /// A fault that only one reader finds and no caller tells apart: what is wrong, and what to do about it.
    #[error("{0}")]
    Other(String, Option<&'static str>),
}

impl ReadError {
    /// What to do about it.
    pub fn help(&self) -> Option<&'static str> {
        self.cause.help()
    }
}

impl Cause {
    /// The same fault, after words that say where it is in a file that has no lines.
    pub(super) fn within(self, place: &str) -> Self {
        Self::Other(format!("{place}: {self}"), self.help())
    }

    pub(super) fn at(self, line: usize) -> LineError {
        LineError { line: Some(line), ..self.into() }
    }

    pub(super) fn in_file(self, path: &Path) -> ReadError {
        LineError::from(self).in_file(path)
    }

    fn help(&self) -> Option<&'static str> {
        Some(match self {
            Cause::Other(_, help) => return *help,
            Cause::Unsupported(format) if format.contains("VTK") => {
                "in ParaView, save it as one .vti or .vtr file, with zlib or no compression; Resample To Image makes one"
            }
            Cause::Unsupported(format) if format.contains("TIFF") => {
                "in your GIS, save the one band as a GeoTIFF of plain numbers with north up, or as an Esri ASCII grid"
            }
            Cause::NotForFormat(..) => "remove the key",
            Cause::Uncovered(_) => "a raster is placed by its own coordinates, which must be in the domain's units",
            Cause::Unsupported(_) => "save the values as CSV, gzipped or not",
            Cause::ExpandsTooFar(_) => "check `cells` and that the file is whole, or save the one array by itself",
            Cause::CellsUnknown => "give `cells`, with a count for each axis",
            Cause::WrongLength { .. } => CHECK_CELLS,
            Cause::SeveralArrays(_) => "choose one with `array`",
            Cause::RepeatedName(_) => "rename one of them, or set `array` to a column's number",
            Cause::EmptyCell | Cause::MissingMark(_) | Cause::NotFinite(_) => "every cell needs a real value",
            Cause::AmbiguousComma(_) => {
                "write decimal points and no thousands separators; if commas separate columns, add a header line"
            }
            Cause::RaggedRow { .. } => "give every row a cell in each column, and quote cells that hold the separator",
            _ => return None,
        })
    }
}

/// The result of a reader that does not know its file's path.
pub(super) type Result<T, E = LineError> = std::result::Result<T, E>;

/// What is wrong and on which line, before the file's path is attached to make a [`ReadError`].
#[derive(Debug)]
pub(super) struct LineError {
    line: Option<usize>,
    cause: Cause,
    /// The file of that line, where a reader goes through several.
    file: Option<PathBuf>,
}

impl LineError {
    pub fn in_file(self, path: &Path) -> ReadError {
        ReadError {
            path: self.file.unwrap_or_else(|| path.to_owned()),
            line: self.line,
            column: None,
            cause: self.cause,
        }
    }

    pub fn of_file(self, path: &Path) -> Self {
        Self { file: Some(path.to_owned()), ..self }
    }
}

impl From<Cause> for LineError {
    fn from(cause: Cause) -> Self {
        Self { line: None, cause, file: None }
    }
}

/// Text from the file, made short and printable.
pub(super) fn excerpt(text: &str) -> String {
    crate::excerpt(text.chars(), 40, char::REPLACEMENT_CHARACTER)
}

/// The first few names, for a message.
pub(super) fn listed(names: &[String]) -> String {
    const SHOWN: usize = 24;
    let shown = names.iter().take(SHOWN).map(|name| excerpt(name)).collect::<Vec<_>>().join(", ");
    if names.len() > SHOWN { format!("{shown} and {} more", names.len() - SHOWN) } else { shown }
}
