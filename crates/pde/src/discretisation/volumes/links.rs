//! The cells and the parts of faces that a condition covers.

use rungs_mesh::{Face, Grid};

use super::ON_EDGE;
use super::lattice::{Lattice, measure};
use crate::discretisation::scheme::FixedSet;
use crate::discretisation::{Link, Mesh, collapsed};
use crate::error::Error;
use crate::inputs::{AxisPoints, GridPoints, Plane, PointList, RegionPiece, flatten, locate, uncovered, unflatten};

/// In a run to the continuum, a value fixes the cells that it fills to this share. Cut cells are a path to it.
const WHOLE: f64 = 0.999;

/// The cells of a grid, or their sections by a plane.
struct Sites<'a> {
    mesh: &'a Mesh,
    lattice: Lattice,
    middles: Vec<Vec<f64>>,
    plane: Option<Plane>,
    /// The one or two layers of cells that the plane touches.
    layers: Vec<usize>,
    /// The step from a cell's unknown to that of the face which the plane lies on.
    to_face: isize,
}

impl<'a> Sites<'a> {
    fn new(mesh: &'a Mesh, plane: Option<Plane>) -> Self {
        let (grid, lattice) = (&mesh.grid, Lattice::of(&mesh.grid));
        let (layers, to_face) = plane.map_or((vec![0], 0), |(axis, offset)| {
            let ((cell, across), stride) =
                (locate(&grid.axes()[axis].offsets(), offset), lattice.stride(axis) as isize);
            match cell + usize::from(across > 0.5) {
                _ if across.min(1.0 - across) > ON_EDGE => (vec![cell], 0),
                0 => (vec![cell], -stride),
                edge if edge == lattice.cells[axis] => (vec![cell], stride),
                edge => (vec![edge - 1, edge], 0),
            }
        });
        let middles = grid.axes().iter().map(|axis| axis.points(0.5)).collect();
        Self { mesh, lattice, middles, plane, layers, to_face }
    }

    fn counts(&self) -> [usize; 3] {
        collapsed(self.lattice.cells, self.plane)
    }

    /// The cells that touch a site, active or not.
    fn cells(&self, site: usize) -> impl Iterator<Item = usize> {
        let mut index = unflatten(site, self.counts());
        self.layers.iter().map(move |&layer| {
            self.plane.inspect(|&(axis, _)| index[axis] = layer);
            flatten(index, self.lattice.cells)
        })
    }

    fn unknown(&self, cell: usize) -> usize {
        self.lattice.of_cell(cell).wrapping_add_signed(self.to_face)
    }

    fn point(&self, cell: usize) -> Vec<f64> {
        let index = unflatten(cell, self.lattice.cells);
        let mut point: Vec<f64> = self.middles.iter().zip(index).map(|(middles, place)| middles[place]).collect();
        self.plane.inspect(|&(axis, offset)| point[axis] = self.mesh.grid.axes()[axis].origin() + offset);
        point
    }

    /// An active cell that shares a side with this one.
    fn active_beside(&self, cell: usize) -> Option<usize> {
        let is_side = |other: &usize| distance(*other, cell, self.lattice.cells) == 1;
        around(cell, self.lattice.cells).filter(is_side).find(|&other| self.mesh.is_active(other))
    }
}

/// A point in each active cell, of the grid or of a plane, that has a share; and the links to its unknowns.
pub(super) fn cell_links(mesh: &Mesh, plane: Option<Plane>, shares: &[f64]) -> (PointList, Vec<Link>) {
    let (sites, grid) = (Sites::new(mesh, plane), &mesh.grid);
    let (mut points, mut links) = (PointList::new(grid.dim()), Vec::new());
    for (site, share) in shares.iter().enumerate().filter(|(_, share)| **share > 0.0) {
        let cells: Vec<usize> = sites.cells(site).filter(|&cell| mesh.is_active(cell)).collect();
        for &cell in &cells {
            let size = measure(grid, unflatten(cell, grid.cells()), plane.map(|(axis, _)| axis));
            let filled = mesh.outline.as_ref().map_or(1.0, |outline| outline.shares[cell]);
            let weight = size * share * filled / cells.len() as f64;
            links.push(Link { point: points.len(), unknown: sites.unknown(cell), weight });
        }
        cells.last().inspect(|&&cell| points.push(&sites.point(cell), cell));
    }
    (points, links)
}

/// The unknowns of a face that are beside active cells, and that the regions leave the greater part of.
pub(super) fn fixed_face<'a>(
    mesh: &'a Mesh,
    face: Face,
    regions: Option<&[&RegionPiece]>,
) -> Result<FixedSet<'a>, Error> {
    let (grid, axis): (&Grid, _) = (&mesh.grid, face.axis());
    let sites = Sites::new(mesh, Some((axis, if face.is_upper() { grid.axes()[axis].length() } else { 0.0 })));
    let count = grid.cell_count() / grid.cells()[axis];
    let left = uncovered(regions.unwrap_or(&[]), count, |piece| piece.shape.in_cells(grid, piece.plane))?;
    let cells = (0..count).filter(|&site| left[site] > 0.5).flat_map(|site| sites.cells(site));
    let (mut unknowns, mut points) = (Vec::new(), PointList::new(grid.dim()));
    for cell in cells.filter(|&cell| mesh.is_active(cell)) {
        unknowns.push(sites.unknown(cell));
        points.push(&sites.point(cell), cell);
    }
    let places = GridPoints::face(grid, face, AxisPoints::Centres);
    Ok((unknowns, if regions.is_none() && mesh.outline.is_none() { places } else { places.only(points) }))
}

/// The unknowns that a piece fixes: those that it fills, and those of any part too thin to fill one.
///
/// A value just beyond the outline fixes the inactive cells there, and acts on their sides.
pub(super) fn fixed_cells(mesh: &Mesh, piece: &RegionPiece) -> Result<(Vec<usize>, PointList), Error> {
    let (sites, shares) = (Sites::new(mesh, piece.plane), piece.shape.in_cells(&mesh.grid, piece.plane)?);
    let least = if mesh.is_for_continuum() && piece.plane.is_none() { WHOLE } else { 0.5 };
    let is_thin = |site: usize| shares[site] > 0.0 && around(site, sites.counts()).all(|other| shares[other] < least);
    let held: Vec<usize> = (0..shares.len()).filter(|&site| shares[site] >= least || is_thin(site)).collect();
    let is_inside = |site: &usize| sites.cells(*site).any(|cell| mesh.is_active(cell));
    let reaches_out = piece.plane.is_none() && (mesh.is_for_continuum() || !held.iter().any(is_inside));
    let (mut unknowns, mut points) = (Vec::new(), PointList::new(mesh.grid.dim()));
    for site in held {
        let cell = sites.cells(site).min_by_key(|&cell| mesh.is_active(cell)).expect("a site touches a cell");
        let within = sites.cells(site).find(|&cell| mesh.is_active(cell));
        if let Some(within) = within.or_else(|| reaches_out.then(|| sites.active_beside(cell))?) {
            unknowns.push(sites.unknown(cell));
            points.push(&sites.point(cell), within);
        }
    }
    Ok((unknowns, points))
}

/// A place in a box of these counts, and those that touch it.
fn around(place: usize, counts: [usize; 3]) -> impl Iterator<Item = usize> {
    let index = unflatten(place, counts);
    let near = move |axis: usize| index[axis].saturating_sub(1)..counts[axis].min(index[axis] + 2);
    near(2).flat_map(move |k| near(1).flat_map(move |j| near(0).map(move |i| flatten([i, j, k], counts))))
}

/// The steps from side to side between two places in a box.
pub(super) fn distance(a: usize, b: usize, counts: [usize; 3]) -> usize {
    unflatten(a, counts).iter().zip(unflatten(b, counts)).map(|(a, b)| a.abs_diff(b)).sum()
}
