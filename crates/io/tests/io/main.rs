//! Tests of reading and writing, through real files.

mod arrays;
mod containers;
mod grdecl;
mod image;
mod lists;
mod modflow;
mod properties;
mod published;
mod rasters;
mod respelling;
mod shapes;
mod tables;

use std::io::Write;
use std::path::{Path, PathBuf};

use flate2::Compression;
use flate2::write::GzEncoder;
use rungs_io::{ArrayChoice, CellData, Query, ReadError, read_cells};

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

fn saved(contents: impl AsRef<[u8]>) -> tempfile::NamedTempFile {
    let mut file = tempfile::NamedTempFile::new().unwrap();
    file.write_all(contents.as_ref()).unwrap();
    file
}

/// Reads `contents` as a file. `array` is a name, a number, or empty for no choice; no `cells` leaves them to the file.
fn read(contents: impl AsRef<[u8]>, cells: &[usize], array: &str) -> Result<CellData, ReadError> {
    let cells = Some(cells).filter(|cells| !cells.is_empty());
    read_with(contents, Query { cells, array: choice(array).as_ref(), ..Query::default() })
}

fn read_with(contents: impl AsRef<[u8]>, query: Query) -> Result<CellData, ReadError> {
    read_cells(saved(contents).path(), query)
}

fn sample(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/io/samples").join(name)
}

fn bytes(name: &str) -> Vec<u8> {
    std::fs::read(sample(name)).unwrap()
}

fn choice(array: &str) -> Option<ArrayChoice> {
    (!array.is_empty()).then(|| array.parse().map_or_else(|_| ArrayChoice::Name(array.to_owned()), ArrayChoice::Number))
}

#[track_caller]
fn assert_reads(text: &str, array: &str, expected: &[f64]) {
    let data = read(text, &[expected.len()], array).unwrap_or_else(|error| panic!("{text:?}: {error}"));
    assert_eq!((&data.values[..], &data.warnings[..]), (expected, &[][..]), "{text:?}");
}

#[track_caller]
fn assert_refuses(contents: impl AsRef<[u8]>, cells: &[usize], array: &str, message: &str) {
    let text = String::from_utf8_lossy(contents.as_ref()).chars().take(200).collect::<String>();
    let error = read(contents, cells, array).expect_err(&text).to_string();
    assert!(error.contains(message), "{text:?}: {error}");
}

#[track_caller]
fn assert_warns(text: &str, cells: &[usize], array: &str, message: &str) {
    let warnings = read(text, cells, array).unwrap_or_else(|error| panic!("{text:?}: {error}")).warnings;
    assert!(matches!(&warnings[..], [warning] if warning.contains(message)), "{text:?}: {warnings:?}");
}
