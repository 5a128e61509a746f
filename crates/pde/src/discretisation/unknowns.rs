//! Where the unknowns of a scheme lie, for formulas that are taken at all of them.

use rungs_mesh::Axis;

use super::outline::{Mesh, extend_outwards};
use super::scheme::Scheme;
use crate::inputs::{PointList, flatten, unflatten};

/// For each unknown, a point in an active cell, and the unknown at that point.
///
/// They are its own, unless it touches no active cell: there u and the data mean nothing, so it borrows the nearest.
pub(crate) fn unknown_points(scheme: &dyn Scheme, mesh: &Mesh) -> (PointList, Vec<usize>) {
    let (grid, counts, cells) = (&mesh.grid, scheme.unknowns(&mesh.grid), mesh.grid.cells());
    let padding = [0, 1, 2].map(|axis| usize::from(scheme.is_network() && axis < grid.dim()));
    let along = |axis: &Axis| {
        let nodes = axis.nodes();
        if scheme.is_network() { [&nodes[..1], &axis.points(0.5), &nodes[axis.cells()..]].concat() } else { nodes }
    };
    let coordinates: Vec<_> = grid.axes().iter().map(along).collect();
    let mut nearest: Vec<f64> = (0..grid.cell_count()).map(|cell| cell as f64).collect();
    mesh.outline.iter().for_each(|outline| extend_outwards(grid, &outline.shares, &mut nearest));

    let (mut points, mut sources) = (PointList::new(grid.dim()), Vec::new());
    for unknown in 0..counts.iter().product() {
        let own = unflatten(unknown, counts);
        let beside = |side: usize| {
            let back = |axis: usize| padding[axis].max(side >> axis & 1);
            flatten([0, 1, 2].map(|axis| own[axis].saturating_sub(back(axis)).min(cells[axis] - 1)), cells)
        };
        let (index, cell) = match (0..1 << grid.dim()).map(beside).find(|&cell| mesh.is_active(cell)) {
            Some(cell) => (own, cell),
            None => {
                let cell = nearest[beside(0)] as usize;
                let first = unflatten(cell, cells);
                let corner = |axis: usize| own[axis].clamp(first[axis] + padding[axis], first[axis] + 1);
                ([0, 1, 2].map(corner), cell)
            }
        };
        points.push(&[0, 1, 2].map(|axis| coordinates.get(axis).map_or(0.0, |along| along[index[axis]])), cell);
        sources.push(flatten(index, counts));
    }
    (points, sources)
}
