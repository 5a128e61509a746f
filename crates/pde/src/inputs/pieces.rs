//! Splitting the place where a formula holds into a volume and parts of planes.

use rungs_mesh::Face;

use super::domain::{Domain, Plane};
use super::scope::COORDINATES;
use super::shape::Shape;
use crate::error::{Error, ErrorKind, rounded};

/// A slab thinner than this share of its axis is a plane: `x < 1e-6` is a common way to name a face.
const PLANE: f64 = 2e-6;

/// A region's volume, or its part on one plane.
#[derive(Clone, Debug)]
pub(crate) struct RegionPiece {
    pub shape: Shape,
    /// Absent for a volume.
    pub plane: Option<Plane>,
    /// The plane's coordinate, rounded as the region's formula has it. It is 0 for a volume.
    pub coordinate: f64,
    /// The face that the plane is, if it is one.
    pub face: Option<Face>,
}

/// The share of each of a face's `count` cells or nodes that none of the pieces covers, as `measure` gives theirs.
pub(crate) fn uncovered(
    pieces: &[&RegionPiece],
    count: usize,
    measure: impl Fn(&RegionPiece) -> Result<Vec<f64>, Error>,
) -> Result<Vec<f64>, Error> {
    let mut left = vec![1.0_f64; count];
    for piece in pieces {
        left.iter_mut().zip(measure(piece)?).for_each(|(left, taken)| *left = (*left - taken).max(0.0));
    }
    Ok(left)
}

/// The pieces of a shape. It is an error if there is none.
pub(crate) fn split_into_pieces(domain: &Domain, shape: Shape) -> Result<Vec<RegionPiece>, Error> {
    let (place, mut pieces) = (shape.entry.clone(), Vec::new());
    for axis in (0..domain.dim()).filter(|&axis| place.formula.uses(COORDINATES[axis])) {
        let size = domain.size[axis];
        let offsets: Vec<f64> = [0.0].into_iter().chain(shape.planes[axis].iter().copied()).chain([size]).collect();
        for close in offsets.chunk_by(|a, b| b - a <= 1.01 * PLANE * size) {
            pieces.extend(plane_piece(domain, &shape, axis, close)?);
        }
    }
    if shape.has_volume(domain, if pieces.is_empty() { 0.0 } else { 1.01 * PLANE })? {
        pieces.push(RegionPiece { shape, plane: None, coordinate: 0.0, face: None });
    }
    if pieces.is_empty() {
        let help = "it must have a volume, or lie on a plane such as x == 0; for a point, use a well, and for a slanting line `along`";
        return Err(Error::new(place.site, ErrorKind::with_help("holds nowhere in the domain", help)));
    }
    Ok(pieces)
}

/// The piece on the plane among some close offsets, if the shape holds there and on neither side.
fn plane_piece(domain: &Domain, shape: &Shape, axis: usize, close: &[f64]) -> Result<Option<RegionPiece>, Error> {
    let (origin, size, whole) = (domain.origin[axis], domain.size[axis], domain.one_cell());
    let (first, last) = (close[0], close[close.len() - 1]);
    let (offset, face) = match (first == 0.0, last == size) {
        (true, _) => (0.0, Some(Face::ALL[2 * axis])),
        (_, true) => (size, Some(Face::ALL[2 * axis + 1])),
        _ => (0.5 * (first + last), None),
    };
    let area = |shape: &Shape, offset| shape.in_cells(&whole, Some((axis, offset))).map(|shares| shares[0]);
    let mut beside = 0.0_f64;
    for side in [offset - PLANE * size, offset + PLANE * size].into_iter().filter(|side| (0.0..size).contains(side)) {
        beside = beside.max(area(shape, side)?);
    }
    // Along a curved edge the area changes a little from one plane to the next.
    let stands_out = |area: f64| area > 0.0 && area > 2.0 * beside;
    for coordinate in nearby_coordinates(shape, axis, origin + offset, PLANE * size) {
        let shape = shape.on_plane(axis, coordinate);
        if stands_out(area(&shape, offset)?) {
            return Ok(Some(RegionPiece { shape, plane: Some((axis, offset)), coordinate, face }));
        }
    }
    Ok(None)
}

/// The numbers within `reach` of a coordinate that a comparison with `==` may mean by it.
fn nearby_coordinates(shape: &Shape, axis: usize, coordinate: f64, reach: f64) -> Vec<f64> {
    let mut nearby_coordinates = vec![coordinate, rounded(coordinate, 12).parse().unwrap_or(coordinate)];
    for condition in shape.entry.formula.conditions() {
        let miss = condition.substitute(|name| (name == COORDINATES[axis]).then_some(coordinate)).as_constant();
        let miss = miss.filter(|&miss| miss != 0.0 && miss.abs() < reach);
        nearby_coordinates.extend(miss.into_iter().flat_map(|miss| [coordinate - miss, coordinate + miss]));
    }
    nearby_coordinates.dedup();
    nearby_coordinates
}
