//! Where the nodes of a VTK grid lie.

use super::document::{Document, Section};
use crate::read::cell_count;
use crate::read::error::Cause;

/// The position, length and cells of a VTK file's grid along one axis.
#[derive(Clone, Debug, PartialEq)]
pub struct MeshAxis {
    /// Which of the file's axes this is, x being 0.
    pub index: usize,
    /// The lowest coordinate.
    pub origin: f64,
    /// The length.
    pub size: f64,
    /// The number of cells. In a [`Mesh`](crate::Mesh), at least 1.
    pub cells: usize,
    /// The cells' widths from the lowest on, unless they are all the same.
    pub widths: Option<Vec<f64>>,
    /// Whether the file runs along it from the top down.
    pub(in crate::read) falls: bool,
}

/// The three axes. One along which the grid is flat has no cells.
pub(super) fn axes(document: &Document, file: &[u8]) -> Result<[MeshAxis; 3], Cause> {
    let whole = document.grid.numbers::<i32, 6>("WholeExtent", None)?;
    let extent = document.piece.numbers("Extent", Some(whole))?.map(i64::from);
    let counts = [0, 1, 2].map(|axis| usize::try_from(extent[2 * axis + 1] - extent[2 * axis]));
    let [Ok(nx), Ok(ny), Ok(nz)] = counts else { return Err(Cause::NoValues) };
    let cells = [nx, ny, nz];
    cell_count(&cells.map(|count| count.max(1)))?;
    let axis = |index: usize| {
        let axis = match document.file.get("type") {
            Some("ImageData") => of_image(document, index, extent[2 * index] as f64, cells[index])?,
            _ => of_coordinates(document, file, index, cells[index])?,
        };
        let is_length = |length: &f64| length.is_finite() && *length > 0.0;
        let is_sound = axis.origin.is_finite() && is_length(&axis.size) && axis.widths.iter().flatten().all(is_length);
        if is_sound || axis.cells == 0 {
            Ok(axis)
        } else {
            Err(Cause::Malformed("its coordinates do not rise or fall steadily"))
        }
    };
    Ok([axis(0)?, axis(1)?, axis(2)?])
}

fn of_image(document: &Document, index: usize, first: f64, cells: usize) -> Result<MeshAxis, Cause> {
    let origin = document.grid.numbers("Origin", Some([0.0_f64; 3]))?[index];
    let spacing = document.grid.numbers("Spacing", Some([1.0_f64; 3]))?[index];
    let direction = document.grid.numbers("Direction", Some([1.0_f64, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 1.0]))?;
    if direction.iter().enumerate().any(|(at, entry)| at % 4 != 0 && entry.abs() > 1e-12) {
        return Err(Cause::Unsupported("a VTK image whose axes are turned"));
    }
    let step = spacing * direction[4 * index];
    let lowest = if step < 0.0 { first + cells as f64 } else { first };
    let (origin, size) = (origin + lowest * step, cells as f64 * step.abs());
    Ok(MeshAxis { index, origin, size, cells, widths: None, falls: step < 0.0 })
}

fn of_coordinates(document: &Document, file: &[u8], index: usize, cells: usize) -> Result<MeshAxis, Cause> {
    let array = document.arrays.iter().filter(|array| array.section == Section::Coordinates).nth(index);
    let array = array.ok_or(Cause::Malformed("it lacks the coordinates along an axis"))?;
    let mut nodes = document.decode(file, array, 0, cells + 1)?;
    let falls = nodes[cells] < nodes[0];
    if falls {
        nodes.reverse();
    }
    let (origin, size) = (nodes[0], nodes[cells] - nodes[0]);
    // Cells that differ by no more than the rounding of their coordinates were meant to be equal.
    let precision = if document.scalar(array)?.size == 4 { f32::EPSILON.into() } else { f64::EPSILON };
    let width = size / cells as f64;
    let rounding = (2.0 * precision * origin.abs().max(nodes[cells].abs())).min(0.01 * width);
    let is_even = nodes.iter().zip(0..).all(|(node, i)| (node - origin - f64::from(i) * width).abs() <= rounding);
    let widths = (!is_even).then(|| nodes.windows(2).map(|pair| pair[1] - pair[0]).collect());
    Ok(MeshAxis { index, origin, size, cells, widths, falls })
}
