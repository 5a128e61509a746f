//! Writes fields on a uniform grid as VTK image data (`.vti`).

use std::io;
use std::path::{Path, PathBuf};

use vtkio::model::{Attribute, Attributes, ByteOrder, DataSet, Extent, ImageDataPiece, Piece, Version, Vtk};
use vtkio::xml::Compressor;

use crate::atomic::write_atomically;

/// Why a file could not be written.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum WriteError {
    /// XML cannot hold this name, or VTK could not tell it from another.
    #[error("{0:?} cannot name a VTK array: names must differ, and be neither empty nor hold control characters")]
    Name(String),
    /// The file could not be made.
    #[error("cannot write {}: {error}", path.display())]
    Io {
        /// The file.
        path: PathBuf,
        /// The system's reason.
        error: io::Error,
    },
}

/// Named arrays on the nodes ("points") and cells of a uniform grid.
///
/// The methods that add an array panic unless it has one entry for each point, or each cell.
#[derive(Clone, Debug)]
pub struct Image {
    origin: [f64; 3],
    spacing: [f64; 3],
    /// 0 along an axis that the grid lacks.
    cells: [usize; 3],
    arrays: Attributes,
}

impl Image {
    /// A grid with its lowest corner at `origin`, and `cells` cells of width `spacing` along each axis.
    ///
    /// # Panics
    /// Unless the three lists have the same length, from 1 to 3.
    pub fn new(origin: &[f64], spacing: &[f64], cells: &[usize]) -> Self {
        let axes = cells.len();
        assert!((1..=3).contains(&axes) && origin.len() == axes && spacing.len() == axes, "one to three axes");
        Self {
            origin: padded(origin, 0.0),
            spacing: padded(spacing, 1.0),
            cells: padded(cells, 0),
            arrays: Attributes::new(),
        }
    }

    /// Adds a number at each point. ParaView colours by the first such array.
    pub fn point_scalars(self, name: &str, values: &[f64]) -> Self {
        self.on_points(values.len(), Attribute::scalars(name, 1).with_data(values.to_vec()))
    }

    /// Adds a vector at each point.
    pub fn point_vectors(self, name: &str, values: &[[f64; 3]]) -> Self {
        self.on_points(values.len(), Attribute::vectors(name).with_data(values.as_flattened().to_vec()))
    }

    /// Adds a number in each cell.
    pub fn cell_scalars(self, name: &str, values: &[f64]) -> Self {
        self.on_cells(values.len(), Attribute::scalars(name, 1).with_data(values.to_vec()))
    }

    /// Adds a vector in each cell.
    pub fn cell_vectors(self, name: &str, values: &[[f64; 3]]) -> Self {
        self.on_cells(values.len(), Attribute::vectors(name).with_data(values.as_flattened().to_vec()))
    }

    fn on_points(mut self, entries: usize, array: Attribute) -> Self {
        assert_eq!(entries, self.cells.iter().map(|n| n + 1).product::<usize>(), "one entry a point");
        self.arrays.point.push(array);
        self
    }

    fn on_cells(mut self, entries: usize, array: Attribute) -> Self {
        assert_eq!(entries, self.cells.iter().map(|n| n.max(&1)).product::<usize>(), "one entry a cell");
        self.arrays.cell.push(array);
        self
    }

    /// Writes the file, replacing any old one in a single step. All numbers keep their full precision.
    pub fn write(self, path: &Path) -> Result<(), WriteError> {
        check_names(&self.arrays.point)?;
        check_names(&self.arrays.cell)?;
        self.into_xml()
            .and_then(|xml| write_atomically(path, xml.as_bytes()))
            .map_err(|error| WriteError::Io { path: path.to_owned(), error })
    }

    fn into_xml(self) -> io::Result<String> {
        // `Extent::Dims` would be written one too large.
        let extent = Extent::Ranges(self.cells.map(|n| 0..=i32::try_from(n).expect("fewer than 2³¹ cells an axis")));
        let piece = Piece::Inline(Box::new(ImageDataPiece { extent: extent.clone(), data: self.arrays }));
        let vtk = Vtk {
            version: Version::new_xml(1, 0),
            title: String::new(),
            byte_order: ByteOrder::LittleEndian,
            data: DataSet::ImageData { extent, origin: [0.0; 3], spacing: [1.0; 3], meta: None, pieces: vec![piece] },
            file_path: None,
        };
        // Random fields in double precision hardly compress.
        let file = vtk.try_into_xml_format(Compressor::None, 0).map_err(io::Error::other)?;
        let mut xml = vtkio::xml::se::to_string(&file).map_err(io::Error::other)?;
        // vtkio holds the geometry in single precision, which would move map coordinates by decimetres.
        set_vector(&mut xml, "Origin", self.origin);
        set_vector(&mut xml, "Spacing", self.spacing);
        Ok(xml)
    }
}

fn padded<T: Copy>(values: &[T], filler: T) -> [T; 3] {
    std::array::from_fn(|axis| values.get(axis).copied().unwrap_or(filler))
}

fn check_names(arrays: &[Attribute]) -> Result<(), WriteError> {
    let is_not_xml = |c: char| c.is_control() || matches!(c, '\u{fffe}' | '\u{ffff}');
    for (index, name) in arrays.iter().map(Attribute::name).enumerate() {
        if name.is_empty() || name.contains(is_not_xml) || arrays[..index].iter().any(|other| other.name() == name) {
            return Err(WriteError::Name(name.to_owned()));
        }
    }
    Ok(())
}

/// Replaces the value of the first such attribute. That is the image's own, since all arrays come after it.
fn set_vector(xml: &mut String, attribute: &str, [x, y, z]: [f64; 3]) {
    let opening = format!(" {attribute}=\"");
    let start = xml.find(&opening).expect("vtkio writes an origin and a spacing") + opening.len();
    let length = xml[start..].find('"').expect("an attribute ends in a quote");
    xml.replace_range(start..start + length, &format!("{x:?} {y:?} {z:?}"));
}
