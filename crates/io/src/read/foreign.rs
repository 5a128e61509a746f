//! Recognises the formats that are not read, so that they are refused by name rather than misread as lists.

use super::error::Cause;

const SIGNATURES: [(&[u8], &str); 13] = [
    (b"PK\x03\x04", "a zip archive (such as .xlsx or .npz)"),
    (b"\xd0\xcf\x11\xe0", "an Excel .xls file"),
    (b"\xff\xfe\0\0", "text in UTF-32"),
    (b"PAR1", "a Parquet file"),
    (b"\x89HDF", "an HDF5 or NetCDF file"),
    (b"CDF\x01", "a NetCDF file"),
    (b"CDF\x02", "a NetCDF file"),
    (b"II*\0", "a TIFF image"),
    (b"MM\0*", "a TIFF image"),
    (b"BZh9", "a bzip2 file"),
    (b"\xfd7zXZ", "an xz file"),
    (b"\x28\xb5\x2f\xfd", "a Zstandard file"),
    (b"\x1f\x8b", "a file that was gzipped twice"),
];

/// The first words of text formats, in lower case. Grids from GIS tools would read as lists, but upside down.
const OPENINGS: [(&str, &str); 4] = [
    ("# vtk datafile", "a legacy VTK file"),
    ("%%matrixmarket", "a Matrix Market file"),
    ("north: ", "a GRASS ASCII grid"),
    ("dsaa ", "a Surfer grid"),
];

/// Refuses by a file's first bytes.
pub(super) fn refuse_bytes(bytes: &[u8]) -> Result<(), Cause> {
    let start = String::from_utf8_lossy(&bytes[..bytes.len().min(512)]).to_lowercase();
    let start = start.trim_start_matches('\u{feff}').split_whitespace().collect::<Vec<_>>().join(" ");
    let is_markup = ["<?xml", "<!doctype", "<html"].iter().any(|tag| start.starts_with(tag));
    let is_tar = bytes.get(257..263) == Some(b"ustar\0") || bytes.get(257..265) == Some(b"ustar  \0");
    let format = (SIGNATURES.iter().find(|(signature, _)| bytes.starts_with(signature)).map(|(_, format)| *format))
        .or_else(|| OPENINGS.iter().find(|(opening, _)| start.starts_with(opening)).map(|(_, format)| *format))
        .or(is_markup.then_some("an XML or HTML file"))
        .or(is_tar.then_some("a tar archive"));
    format.map_or(Ok(()), |format| Err(Cause::Unsupported(format)))
}
