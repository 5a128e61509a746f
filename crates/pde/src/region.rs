//! Conditions that hold in part of the domain, or on part of a plane through it.

use rungs_mesh::Face;

use crate::error::{Error, ErrorKind, rounded};
use crate::problem::{Condition, Entry, Problem};
use crate::scope::COORDINATES;
use crate::shape::Shape;

/// A slab thinner than this share of its axis is a plane: `x < 1e-6` is a common way to name a face.
const PLANE: f64 = 2e-6;

#[derive(Clone, Debug)]
pub(crate) struct Region {
    pub name: String,
    /// Where it is, as it was given.
    pub place: Entry,
    /// Found from `place`, once the data is known.
    pub pieces: Vec<Piece>,
    pub condition: Condition,
}

/// A region's volume, or its part on one plane.
#[derive(Clone, Debug)]
pub(crate) struct Piece {
    pub shape: Shape,
    /// The plane's normal axis, and its distance from the origin.
    pub plane: Option<(usize, f64)>,
    /// The face that the plane is, if it is one.
    pub face: Option<Face>,
}

/// The pieces of the place where a formula holds. It is an error if there is none.
pub(crate) fn pieces(problem: &Problem, place: &Entry) -> Result<Vec<Piece>, Error> {
    let shape = Shape::new(problem, place.clone(), &problem.data);
    let mut pieces = Vec::new();
    for axis in (0..problem.dim()).filter(|&axis| place.formula.uses(COORDINATES[axis])) {
        let size = problem.size[axis];
        let offsets: Vec<f64> = [0.0].into_iter().chain(shape.planes[axis].iter().copied()).chain([size]).collect();
        for close in offsets.chunk_by(|a, b| b - a <= 1.01 * PLANE * size) {
            pieces.extend(sheet(problem, &shape, axis, close)?);
        }
    }
    if shape.has_volume(problem, if pieces.is_empty() { 0.0 } else { 1.01 * PLANE })? {
        pieces.push(Piece { shape, plane: None, face: None });
    }
    if pieces.is_empty() { Err(Error::new(place.site.clone(), ErrorKind::Nowhere)) } else { Ok(pieces) }
}

/// The piece on the plane among some close offsets, if the shape holds there and on neither side.
fn sheet(problem: &Problem, shape: &Shape, axis: usize, close: &[f64]) -> Result<Option<Piece>, Error> {
    let (origin, size, domain) = (problem.origin[axis], problem.size[axis], problem.grid(&vec![1; problem.dim()]));
    let (first, last) = (close[0], close[close.len() - 1]);
    let (offset, face) = match (first == 0.0, last == size) {
        (true, _) => (0.0, Some(Face::ALL[2 * axis])),
        (_, true) => (size, Some(Face::ALL[2 * axis + 1])),
        _ => (0.5 * (first + last), None),
    };
    let area = |shape: &Shape, offset| shape.in_cells(&domain, Some((axis, offset))).map(|shares| shares[0]);
    let mut beside = 0.0_f64;
    for side in [offset - PLANE * size, offset + PLANE * size].into_iter().filter(|side| (0.0..size).contains(side)) {
        beside = beside.max(area(shape, side)?);
    }
    // Along a curved edge the area changes a little from one plane to the next.
    let stands_out = |area: f64| area > 0.0 && area > 2.0 * beside;
    for coordinate in spellings(shape, axis, origin + offset, PLANE * size) {
        let shape = shape.on_plane(axis, coordinate);
        if stands_out(area(&shape, offset)?) {
            return Ok(Some(Piece { shape, plane: Some((axis, offset)), face }));
        }
    }
    Ok(None)
}

/// The numbers within `reach` of a coordinate that a comparison with `==` may mean by it.
fn spellings(shape: &Shape, axis: usize, coordinate: f64, reach: f64) -> Vec<f64> {
    let mut spellings = vec![coordinate, rounded(coordinate, 12).parse().unwrap_or(coordinate)];
    for condition in shape.entry.formula.conditions() {
        let miss = condition.substitute(|name| (name == COORDINATES[axis]).then_some(coordinate)).as_constant();
        let miss = miss.filter(|&miss| miss != 0.0 && miss.abs() < reach);
        spellings.extend(miss.into_iter().flat_map(|miss| [coordinate - miss, coordinate + miss]));
    }
    spellings.dedup();
    spellings
}
