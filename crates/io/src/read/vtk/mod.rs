//! VTK's XML image data (`.vti`) and rectilinear grids (`.vtr`).

mod decode;
mod document;
mod grid;

use std::path::{Path, PathBuf};

use document::{DataArray, Document, Section};
pub use grid::MeshAxis;

use super::binary::{self, NumberKind, index_of};
use super::error::{Cause, ReadError, excerpt};
use super::{CellData, MAX_BYTES, MissingPolicy, Query, agreed_cells, choose, foreign, load};
use crate::vtk_writer::{GHOST_ARRAY, HIDDEN_CELL};

/// VTK's flag for a point that is not drawn, and the array that is 0 where a resampled image lies outside its source.
const HIDDEN_POINT: u8 = 2;
const VALID_POINTS: &str = "vtkValidPointMask";

pub(super) fn is_vtk(bytes: &[u8]) -> bool {
    let start = &bytes[..bytes.len().min(4096)];
    let is_xml = start.strip_prefix("\u{feff}".as_bytes()).unwrap_or(start).trim_ascii_start().starts_with(b"<");
    is_xml && start.windows(8).any(|word| word == b"<VTKFile")
}

pub(super) fn read(bytes: Vec<u8>, Query { cells, array, gaps, .. }: Query) -> Result<CellData, Cause> {
    let mesh = Mesh::parse(PathBuf::new(), bytes)?;
    let entry = &mesh.entries[choose(&mesh.names(), array)?];
    // Programs that treat an image as voxels give each a point.
    if mesh.is_on_points(entry)
        && let Some(Ok(cells)) = cells.map(|cells| agreed_cells(mesh.counts(Section::Points).to_vec(), Some(cells)))
    {
        let mut values = mesh.values(entry)?;
        for (position, _) in mesh.visible_points()?.iter().flatten().enumerate().filter(|(_, visible)| !**visible) {
            if gaps == MissingPolicy::Refused {
                let index: Vec<_> = index_of(position, &cells).collect();
                let help = "leave such cells out with `domain.active`, as in \"k > 0\"";
                return Err(Cause::Other(
                    format!("the point at index {index:?} is hidden, so it has no value"),
                    Some(help),
                ));
            }
            values[position] = f64::NAN;
        }
        return binary::checked(values, cells, gaps);
    }
    let mut data = mesh.on_cells(entry, None, gaps)?;
    data.cells = agreed_cells(data.cells, cells)?;
    if mesh.visible()?.is_some() {
        data.warnings.push("its hidden cells are read like the others; as `domain.mesh`, it leaves them out".into());
    }
    Ok(data)
}

/// A scalar field that a VTK file offers by name: an array, or one component of an array.
#[derive(Debug)]
struct NamedField {
    name: String,
    array: usize,
    component: usize,
}

/// The grid of a `.vti` or `.vtr` file, and its arrays, which are decoded when they are asked for.
///
/// Values run from the lowest corner on, even where the file's coordinates fall.
#[derive(Debug)]
pub struct Mesh {
    path: PathBuf,
    bytes: Vec<u8>,
    document: Document,
    axes: [MeshAxis; 3],
    entries: Vec<NamedField>,
}

impl Mesh {
    /// Reads a file, gzipped or not.
    pub fn read(path: &Path) -> Result<Self, ReadError> {
        let read = || {
            let bytes = load::load(path, MAX_BYTES, MAX_BYTES)?;
            if !is_vtk(&bytes) {
                foreign::refuse_bytes(&bytes)?;
                let help = "give `size` for the domain, and read the file under [data]";
                return Err(Cause::Other("this is no .vti or .vtr file".into(), Some(help)));
            }
            Self::parse(path.to_owned(), bytes)
        };
        read().map_err(|cause| cause.in_file(path))
    }

    fn parse(path: PathBuf, bytes: Vec<u8>) -> Result<Self, Cause> {
        let document = Document::parse(&bytes)?;
        let axes = grid::axes(&document, &bytes)?;
        if axes.iter().all(|axis| axis.cells == 0) {
            return Err(Cause::Malformed("its grid is a single point"));
        }
        let is_data = |array: &DataArray| array.section != Section::Coordinates && array.name() != GHOST_ARRAY;
        let on_cells = document.arrays.iter().filter(|array| array.section == Section::Cells);
        let on_cells: std::collections::HashSet<&str> = on_cells.map(DataArray::name).collect();
        let mut entries = Vec::new();
        for (position, array) in document.arrays.iter().enumerate().filter(|(_, array)| is_data(array)) {
            let (name, components) = (array.name(), array.components()?);
            if array.section == Section::Points && on_cells.contains(name) {
                continue;
            }
            // Nine components make a tensor, and more are no property of a material.
            entries.extend((0..components.min(9)).map(|component| {
                let name = match components {
                    1 => name.to_owned(),
                    2 | 3 => format!("{name}_{}", ["x", "y", "z"][component]),
                    _ => format!("{name}_{}", component + 1),
                };
                NamedField { name, array: position, component }
            }));
        }
        Ok(Self { path, bytes, document, axes, entries })
    }

    /// The one to three axes along which the grid is not flat.
    pub fn axes(&self) -> Vec<&MeshAxis> {
        self.axes.iter().filter(|axis| axis.cells > 0).collect()
    }

    /// The names of the arrays. A vector `k` gives `k_x`, `k_y` and `k_z`.
    pub fn names(&self) -> Vec<String> {
        self.entries.iter().map(|entry| entry.name.clone()).collect()
    }

    /// The values on the cells of the array at this position among the [names](Self::names). A hidden cell may hold
    /// anything in the file, and takes the value of a visible one. An array on points may have no gaps.
    pub fn array(&self, position: usize, gaps: MissingPolicy) -> Result<CellData, ReadError> {
        let data = self.visible().and_then(|visible| self.on_cells(&self.entries[position], visible.as_deref(), gaps));
        let mut data = data.map_err(|cause| cause.in_file(&self.path))?.in_file(&self.path);
        data.cells = self.axes().iter().map(|axis| axis.cells).collect();
        Ok(data)
    }

    /// Whether each cell is shown, if the file hides any.
    pub fn visible_cells(&self) -> Result<Option<Vec<bool>>, ReadError> {
        self.visible().map_err(|cause| cause.in_file(&self.path))
    }

    /// As in VTK, a cell is hidden by its own flag, or by that of any of its corners.
    fn visible(&self) -> Result<Option<Vec<bool>>, Cause> {
        let own = self.shown(Section::Cells, GHOST_ARRAY, |flags| flags & HIDDEN_CELL == 0)?;
        let Some(at_points) = self.visible_points()? else { return Ok(own) };
        let (cells, points) = (self.counts(Section::Cells), self.counts(Section::Points));
        let is_visible = |cell: usize| {
            own.as_ref().is_none_or(|own| own[cell]) && corners(cell, cells, points).all(|point| at_points[point])
        };
        Ok(Some((0..cells.iter().product()).map(is_visible).collect()))
    }

    fn visible_points(&self) -> Result<Option<Vec<bool>>, Cause> {
        let flagged = self.shown(Section::Points, GHOST_ARRAY, |flags| flags & HIDDEN_POINT == 0)?;
        let valid = self.shown(Section::Points, VALID_POINTS, |valid| valid != 0)?;
        Ok(flagged.into_iter().chain(valid).reduce(|a, b| a.iter().zip(b).map(|(a, b)| *a && b).collect()))
    }

    /// Whether each entry of an array of flags passes a test, unless all do or there is no such array.
    fn shown(&self, section: Section, name: &str, test: fn(u8) -> bool) -> Result<Option<Vec<bool>>, Cause> {
        let is_flags = |array: &DataArray| array.section == section && array.name() == name;
        let Some(array) = self.document.arrays.iter().position(is_flags) else { return Ok(None) };
        let flags = self.values(&NamedField { name: String::new(), array, component: 0 })?;
        let shown: Vec<bool> = flags.into_iter().map(|flags| test(flags as u8)).collect();
        Ok(shown.contains(&false).then_some(shown))
    }

    fn is_on_points(&self, entry: &NamedField) -> bool {
        self.document.arrays[entry.array].section == Section::Points
    }

    /// The entries along each axis of an array in this section.
    fn counts(&self, section: Section) -> [usize; 3] {
        self.axes.each_ref().map(|axis| if section == Section::Points { axis.cells + 1 } else { axis.cells.max(1) })
    }

    /// The values at the points or in the cells, wherever the file has them.
    fn values(&self, entry: &NamedField) -> Result<Vec<f64>, Cause> {
        let array = &self.document.arrays[entry.array];
        let counts = self.counts(array.section);
        let mut values = self.document.decode(&self.bytes, array, entry.component, counts.iter().product())?;
        for axis in self.axes.iter().filter(|axis| axis.falls) {
            let stride: usize = counts[..axis.index].iter().product();
            for block in values.chunks_exact_mut(stride * counts[axis.index]) {
                block.reverse();
                block.chunks_exact_mut(stride).for_each(<[f64]>::reverse);
            }
        }
        Ok(values)
    }

    fn on_cells(&self, entry: &NamedField, visible: Option<&[bool]>, gaps: MissingPolicy) -> Result<CellData, Cause> {
        let in_array = |cause: Cause| cause.within(&format!("in `{}`", excerpt(&entry.name)));
        let (mut values, cells) = (self.values(entry).map_err(in_array)?, self.counts(Section::Cells));
        let mut data = if self.is_on_points(entry) {
            let points = self.counts(Section::Points);
            let corners = |cell| corners(cell, cells, points);
            if let Some(visible) = visible {
                let mut is_used = vec![false; values.len()];
                (0..visible.len()).filter(|&cell| visible[cell]).flat_map(corners).for_each(|at| is_used[at] = true);
                cover_hidden(&mut values, &is_used);
            }
            // A mark for a missing value must be found before a mean disguises it.
            let mut data = binary::checked(values, points.to_vec(), MissingPolicy::Refused).map_err(in_array)?;
            let is_label = self.document.scalar(&self.document.arrays[entry.array])?.kind != NumberKind::Float;
            let (rule, reduce): (_, fn(&[f64]) -> f64) =
                if is_label { ("commonest", commonest) } else { ("mean", mean) };
            let mut around = Vec::new();
            let of_cell = |cell| {
                around.clear();
                around.extend(corners(cell).map(|point| data.values[point]));
                reduce(&around)
            };
            data.values = (0..cells.iter().product()).map(of_cell).collect();
            let name = excerpt(&entry.name);
            data.warnings.push(format!("`{name}` is given at points: each cell takes the {rule} value of its corners"));
            CellData { cells: cells.to_vec(), ..data }
        } else {
            visible.inspect(|visible| cover_hidden(&mut values, visible));
            binary::checked(values, cells.to_vec(), gaps).map_err(in_array)?
        };
        data.axes = self.axes.iter().filter(|axis| axis.cells > 1).cloned().collect();
        Ok(data)
    }
}

/// The points at the corners of a cell.
fn corners(cell: usize, cells: [usize; 3], points: [usize; 3]) -> impl Iterator<Item = usize> {
    let strides = [1, points[0], points[0] * points[1]];
    let first: usize = index_of(cell, &cells).zip(strides).map(|(index, stride)| index * stride).sum();
    let steps = move |axis: usize| (0..points[axis].min(2)).map(move |step| step * strides[axis]);
    steps(2).flat_map(move |z| steps(1).flat_map(move |y| steps(0).map(move |x| first + x + y + z)))
}

/// Gives each hidden entry the value of the last visible one before it, or else of the first.
fn cover_hidden(values: &mut [f64], visible: &[bool]) {
    let mut last = visible.iter().position(|&visible| visible).map_or(1.0, |first| values[first]);
    for (value, &visible) in values.iter_mut().zip(visible) {
        last = if visible { *value } else { last };
        *value = last;
    }
}

fn mean(values: &[f64]) -> f64 {
    // About the first, so that equal values keep every bit.
    values[0] + values.iter().map(|value| (value - values[0]) / values.len() as f64).sum::<f64>()
}

/// The value that occurs most often, and the least of them in a tie.
fn commonest(values: &[f64]) -> f64 {
    let count = |value: f64| values.iter().filter(|&&other| other == value).count();
    values.iter().copied().min_by(|&a, &b| count(b).cmp(&count(a)).then(a.total_cmp(&b))).expect("a cell has corners")
}
