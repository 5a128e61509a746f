//! Writes fields on a uniform grid as VTK image data (`.vti`).

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use base64::prelude::{BASE64_STANDARD, Engine};
use vtkio::model::{Attribute, Attributes, ByteOrder, DataSet, Extent, ImageDataPiece, Piece, Version, Vtk};
use vtkio::xml::Compressor;

use crate::atomic::stream_atomically;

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
pub struct Image<'a> {
    origin: [f64; 3],
    spacing: [f64; 3],
    /// 0 along an axis that the grid lacks.
    cells: [usize; 3],
    /// Each holds just its place in `values`: vtkio lays out the file, and the values are streamed into it. Handing
    /// them over would take four copies, more memory than the solve that made them.
    arrays: Attributes,
    values: Vec<Values<'a>>,
}

struct Values<'a> {
    len: usize,
    numbers: Box<dyn Iterator<Item = f64> + 'a>,
}

impl<'a> Image<'a> {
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
            values: Vec::new(),
        }
    }

    /// Adds a number at each point. ParaView colours by the first such array.
    pub fn point_scalars(self, name: &str, values: &'a [f64]) -> Self {
        self.on_points(Attribute::scalars(name, 1), values.iter().map(|&value| [value]))
    }

    /// Adds a vector at each point.
    pub fn point_vectors(self, name: &str, values: impl ExactSizeIterator<Item = [f64; 3]> + 'a) -> Self {
        self.on_points(Attribute::vectors(name), values)
    }

    /// Adds a number in each cell.
    pub fn cell_scalars(self, name: &str, values: &'a [f64]) -> Self {
        self.on_cells(Attribute::scalars(name, 1), values.iter().map(|&value| [value]))
    }

    /// Adds a vector in each cell.
    pub fn cell_vectors(self, name: &str, values: impl ExactSizeIterator<Item = [f64; 3]> + 'a) -> Self {
        self.on_cells(Attribute::vectors(name), values)
    }

    fn on_points<const N: usize>(
        mut self,
        array: Attribute,
        entries: impl ExactSizeIterator<Item = [f64; N]> + 'a,
    ) -> Self {
        assert_eq!(entries.len(), self.cells.iter().map(|n| n + 1).product::<usize>(), "one entry a point");
        let array = self.stand_in(array, entries);
        self.arrays.point.push(array);
        self
    }

    fn on_cells<const N: usize>(
        mut self,
        array: Attribute,
        entries: impl ExactSizeIterator<Item = [f64; N]> + 'a,
    ) -> Self {
        assert_eq!(entries.len(), self.cells.iter().map(|n| n.max(&1)).product::<usize>(), "one entry a cell");
        let array = self.stand_in(array, entries);
        self.arrays.cell.push(array);
        self
    }

    fn stand_in<const N: usize>(
        &mut self,
        array: Attribute,
        entries: impl ExactSizeIterator<Item = [f64; N]> + 'a,
    ) -> Attribute {
        self.values.push(Values { len: N * entries.len(), numbers: Box::new(entries.flatten()) });
        array.with_data(vec![(self.values.len() - 1) as f64])
    }

    /// Writes the file, replacing any old one in a single step. All numbers keep their full precision.
    pub fn write(mut self, path: &Path) -> Result<(), WriteError> {
        check_names(&self.arrays.point)?;
        check_names(&self.arrays.cell)?;
        let values = std::mem::take(&mut self.values);
        self.into_xml()
            .and_then(|xml| stream_atomically(path, |file| fill_in(&xml, values, file)))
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

/// Writes the layout, with each stand-in replaced by its values.
fn fill_in(mut layout: &str, mut values: Vec<Values>, file: &mut dyn Write) -> io::Result<()> {
    // Names are escaped, so this is always a tag.
    while let Some(end) = layout.find("</DataArray>") {
        let start = layout[..end].rfind('>').expect("an element has a start tag") + 1;
        let stand_in = BASE64_STANDARD.decode(&layout[start..end]).map_err(io::Error::other)?;
        let [_, place] = stand_in.as_chunks().0 else { unreachable!("vtkio writes a 64-bit length, then the data") };
        file.write_all(&layout.as_bytes()[..start])?;
        values[f64::from_le_bytes(*place) as usize].encode(file)?;
        file.write_all(b"</DataArray>")?;
        layout = &layout[end + "</DataArray>".len()..];
    }
    file.write_all(layout.as_bytes())
}

impl Values<'_> {
    /// The length in bytes and then the numbers, as one run of base 64.
    fn encode(&mut self, file: &mut dyn Write) -> io::Result<()> {
        // A multiple of three bytes, so that only the last block is padded.
        const BLOCK: usize = 3 << 13;
        let mut bytes = (8 * self.len as u64).to_le_bytes().to_vec();
        while !bytes.is_empty() {
            bytes.extend(self.numbers.by_ref().take((BLOCK - bytes.len()) / 8).flat_map(f64::to_le_bytes));
            file.write_all(BASE64_STANDARD.encode(&bytes).as_bytes())?;
            bytes.clear();
            bytes.extend(self.numbers.next().into_iter().flat_map(f64::to_le_bytes));
        }
        Ok(())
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
