//! Writes fields as VTK image data (`.vti`), or on unequal cells as a rectilinear grid (`.vtr`).

mod array;

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use array::Array;
use quick_xml::escape::escape;

use crate::atomic::stream_atomically;

/// The array in which VTK flags cells, and its flag for a cell that is not drawn.
pub(crate) const GHOST_ARRAY: &str = "vtkGhostType";
pub(crate) const HIDDEN_CELL: u8 = 32;

/// Why a file could not be written.
#[derive(Debug, thiserror::Error)]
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

/// A VTK file to be written: a structured grid, and named arrays on its nodes ("points") and cells.
///
/// The methods that add an array panic unless it has one entry for each point, or each cell.
pub struct VtkWriter<'a> {
    geometry: Geometry<'a>,
    /// 0 along an axis that the grid lacks.
    cells: [usize; 3],
    on_points: Vec<Array<'a>>,
    on_cells: Vec<Array<'a>>,
}

/// Where the nodes lie: evenly spaced from an origin, or at listed coordinates.
enum Geometry<'a> {
    Uniform { origin: [f64; 3], spacing: [f64; 3] },
    Rectilinear(Vec<Array<'a>>),
}

impl<'a> VtkWriter<'a> {
    /// A grid with its lowest corner at `origin`, and `cells` cells of width `spacing` along each axis.
    ///
    /// # Panics
    /// Unless the three lists have the same length, from 1 to 3.
    pub fn new(origin: &[f64], spacing: &[f64], cells: &[usize]) -> Self {
        let axes = cells.len();
        assert!((1..=3).contains(&axes) && origin.len() == axes && spacing.len() == axes, "one to three axes");
        Self {
            geometry: Geometry::Uniform { origin: padded(origin, 0.0), spacing: padded(spacing, 1.0) },
            cells: padded(cells, 0),
            on_points: Vec::new(),
            on_cells: Vec::new(),
        }
    }

    /// A grid of unequal cells, from the rising coordinates of its nodes along each axis.
    ///
    /// # Panics
    /// Unless there are 1 to 3 axes, each with at least two nodes.
    pub fn rectilinear(nodes: &[Vec<f64>]) -> Self {
        assert!(nodes.iter().all(|nodes| nodes.len() > 1), "a cell along each axis");
        let cells: Vec<usize> = nodes.iter().map(|nodes| nodes.len() - 1).collect();
        let image = Self::new(&vec![0.0; cells.len()], &vec![1.0; cells.len()], &cells);
        let along =
            |(axis, name)| Array::scalars(name, nodes.get::<usize>(axis).cloned().unwrap_or(vec![0.0]).into_iter());
        Self { geometry: Geometry::Rectilinear(["x", "y", "z"].into_iter().enumerate().map(along).collect()), ..image }
    }

    /// `vti` or `vtr`: ParaView picks its reader by the file's name.
    pub fn extension(&self) -> &'static str {
        match self.geometry {
            Geometry::Uniform { .. } => "vti",
            Geometry::Rectilinear(_) => "vtr",
        }
    }

    /// Says of each cell whether it is part of the domain. ParaView hides the others.
    pub fn active_cells(self, active: impl ExactSizeIterator<Item = bool> + 'a) -> Self {
        self.with_cells(Array::flags(GHOST_ARRAY, active.map(|active| if active { 0 } else { HIDDEN_CELL })))
    }

    /// Adds a number at each point. ParaView colours by the first such array.
    pub fn point_scalars(mut self, name: &str, values: &'a [f64]) -> Self {
        assert_eq!(values.len(), self.cells.iter().map(|n| n + 1).product::<usize>(), "one entry a point");
        self.on_points.push(Array::scalars(name, values.iter().copied()));
        self
    }

    /// Adds a number in each cell.
    pub fn cell_scalars(self, name: &str, values: &'a [f64]) -> Self {
        self.with_cells(Array::scalars(name, values.iter().copied()))
    }

    /// Adds a vector in each cell.
    pub fn cell_vectors(self, name: &str, values: impl ExactSizeIterator<Item = [f64; 3]> + 'a) -> Self {
        self.with_cells(Array::vectors(name, values))
    }

    fn with_cells(mut self, array: Array<'a>) -> Self {
        assert_eq!(array.count(), self.cells.iter().map(|n| n.max(&1)).product::<usize>(), "one entry a cell");
        self.on_cells.push(array);
        self
    }

    /// Writes the file, replacing any old one in a single step. All numbers keep their full precision.
    pub fn write(self, path: &Path) -> Result<(), WriteError> {
        check_names(&self.on_points)?;
        check_names(&self.on_cells)?;
        stream_atomically(path, |file| self.write_xml(file))
            .map_err(|error| WriteError::Io { path: path.to_owned(), error })
    }

    /// `vtkio` is not used: it holds every array several times over, and the geometry in single precision.
    fn write_xml(self, file: &mut BufWriter<File>) -> io::Result<()> {
        let extent = self.cells.map(|count| format!("0 {count}")).join(" ");
        let vector = |[x, y, z]: [f64; 3]| format!("{x:?} {y:?} {z:?}");
        let (kind, placement, coordinates) = match self.geometry {
            Geometry::Uniform { origin, spacing } => {
                ("ImageData", format!(r#" Origin="{}" Spacing="{}""#, vector(origin), vector(spacing)), None)
            }
            Geometry::Rectilinear(coordinates) => ("RectilinearGrid", String::new(), Some(coordinates)),
        };
        let encoding = r#"byte_order="LittleEndian" header_type="UInt64" compressor="vtkZLibDataCompressor""#;
        writeln!(file, r#"<VTKFile type="{kind}" version="1.0" {encoding}>"#)?;
        writeln!(file, r#"<{kind} WholeExtent="{extent}"{placement}><Piece Extent="{extent}">"#)?;
        for (section, arrays) in [("PointData", self.on_points), ("CellData", self.on_cells)] {
            let first = |role, components| {
                let array = arrays.iter().find(|array| array.is_data() && array.components == components);
                array.map(|array| format!(r#" {role}="{}""#, escape(&array.name))).unwrap_or_default()
            };
            writeln!(file, "<{section}{}{}>", first("Scalars", 1), first("Vectors", 3))?;
            arrays.into_iter().try_for_each(|array| array.write(file))?;
            writeln!(file, "</{section}>")?;
        }
        if let Some(coordinates) = coordinates {
            writeln!(file, "<Coordinates>")?;
            coordinates.into_iter().try_for_each(|array| array.write(file))?;
            writeln!(file, "</Coordinates>")?;
        }
        writeln!(file, "</Piece></{kind}>\n</VTKFile>")
    }
}

fn padded<T: Copy>(values: &[T], filler: T) -> [T; 3] {
    std::array::from_fn(|axis| values.get(axis).copied().unwrap_or(filler))
}

fn check_names(arrays: &[Array]) -> Result<(), WriteError> {
    let is_not_xml = |c: char| c.is_control() || matches!(c, '\u{fffe}' | '\u{ffff}');
    for (index, name) in arrays.iter().map(|array| &array.name).enumerate() {
        if name.is_empty() || name.contains(is_not_xml) || arrays[..index].iter().any(|other| other.name == *name) {
            return Err(WriteError::Name(name.to_owned()));
        }
    }
    Ok(())
}
