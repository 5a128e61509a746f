//! The cells and nodes of a grid that a region or a face covers.

use rungs_mesh::{Axis, Grid, Stencil, Transfer};

use crate::discretisation::{ActiveCells, Link, Mesh, collapsed};
use crate::error::Error;
use crate::inputs::{Plane, PointList, RegionPiece, Shape, flatten, locate, unflatten};

/// A point in the middle of each active cell, of the grid or of a plane, that has a share; and the links to its
/// corners.
pub(super) fn cell_links(mesh: &Mesh, plane: Option<Plane>, shares: &[f64]) -> (PointList, Vec<Link>) {
    let (grid, outline) = (&mesh.grid, mesh.outline.as_ref());
    let middles: Vec<Vec<f64>> = grid.axes().iter().map(|axis| axis.points(0.5)).collect();
    let cut = plane.map(|(axis, offset)| (axis, offset, locate(&grid.axes()[axis].offsets(), offset)));
    let (mut points, mut links) = (PointList::new(grid.dim()), Vec::new());
    let filled = |index| outline.map_or(1.0, |outline| outline.shares[flatten(index, grid.cells())]);
    for (place, &share) in shares.iter().enumerate().filter(|(_, share)| **share > 0.0) {
        let mut index = unflatten(place, collapsed(grid.cells(), plane));
        let mut point: Vec<f64> = middles.iter().zip(index).map(|(middles, cell)| middles[cell]).collect();
        let mut hats: Vec<[f64; 2]> =
            grid.axes().iter().zip(index).map(|(axis, cell)| [0.5 * axis.widths()[cell]; 2]).collect();
        if let Some((axis, offset, (cell, across))) = cut {
            // A plane between two cells belongs to the one that is active.
            let node = cell + usize::from(across > 0.5);
            let sides = [(cell, across), (node.saturating_sub(1), 1.0), (node.min(grid.cells()[axis] - 1), 0.0)];
            let sides = &sides[..if across.min(1.0 - across) < 1e-6 { 3 } else { 1 }];
            let moved = |cell| std::array::from_fn(|a| if a == axis { cell } else { index[a] });
            let &(cell, across) = sides.iter().find(|side| filled(moved(side.0)) > 0.0).unwrap_or(&sides[0]);
            (index, point[axis], hats[axis]) =
                (moved(cell), grid.axes()[axis].origin() + offset, [1.0 - across, across]);
        }
        if filled(index) > 0.0 {
            let cell = flatten(index, grid.cells());
            for (corner, node) in corners(grid, cell).enumerate() {
                let hat: f64 = hats.iter().enumerate().map(|(axis, hats)| hats[corner >> axis & 1]).product();
                let link = Link { point: points.len(), unknown: node, weight: hat * share * filled(index) };
                links.extend((hat > 0.0).then_some(link));
            }
            points.push(&point, cell);
        }
    }
    (points, links)
}

/// The nodes that a piece fixes: those in it or on its edge, and those of any cell that it meets without holding one.
pub(super) fn fixed_nodes(grid: &Grid, piece: &RegionPiece) -> Result<Vec<usize>, Error> {
    let (cells, nodes) = (collapsed(grid.cells(), piece.plane), collapsed(grid.nodes(), piece.plane));
    let within = piece.shape.at_nodes(grid, piece.plane)?;
    let mut held: Vec<bool> = within.iter().map(|&share| share > 0.0).collect();
    for (cell, _) in piece.shape.in_cells(grid, piece.plane)?.iter().enumerate().filter(|(_, share)| **share > 0.0) {
        let at = unflatten(cell, cells);
        let around: [usize; 8] = std::array::from_fn(|corner| {
            flatten([0, 1, 2].map(|a| (at[a] + (corner >> a & 1)).min(nodes[a] - 1)), nodes)
        });
        if around.iter().all(|&node| within[node] == 0.0) {
            around.into_iter().for_each(|node| held[node] = true);
        }
    }
    let nearest = piece.plane.map(|(axis, offset)| {
        let (cell, across) = locate(&grid.axes()[axis].offsets(), offset);
        (axis, cell + usize::from(across > 0.5))
    });
    let in_grid = |place| {
        let mut index = unflatten(place, nodes);
        nearest.inspect(|&(axis, node)| index[axis] = node);
        flatten(index, grid.nodes())
    };
    Ok((0..held.len()).filter(|&place| held[place]).map(in_grid).collect())
}

/// Those of some nodes that touch an active cell, with a point at each.
pub(super) fn active_nodes(mesh: &Mesh, mut nodes: Vec<usize>) -> (Vec<usize>, PointList) {
    let grid = &mesh.grid;
    let (coordinates, cells) = (grid.axes().iter().map(|axis| axis.nodes()).collect::<Vec<_>>(), grid.cells());
    let mut points = PointList::new(grid.dim());
    nodes.retain(|&node| {
        let at = unflatten(node, grid.nodes());
        let beside = |side: usize| [0, 1, 2].map(|a| at[a].saturating_sub(side >> a & 1).min(cells[a] - 1));
        let cell = (0..8).map(|side| flatten(beside(side), cells)).find(|&cell| mesh.is_active(cell));
        let point: Vec<f64> = coordinates.iter().zip(at).map(|(along, index)| along[index]).collect();
        cell.inspect(|&cell| points.push(&point, cell)).is_some()
    });
    (nodes, points)
}

/// The map from values in the cells along `axes` to their integrals against each node's hat function.
pub(super) fn hat_integrals<'a>(axes: impl Iterator<Item = &'a Axis>) -> Transfer {
    let stencil = |axis: &Axis| {
        let halves = axis.widths().iter().enumerate().map(|(cell, width)| (cell, vec![0.5 * width; 2]));
        Stencil::new(axis.cells() + 1, halves).transpose()
    };
    Transfer::new(axes.map(stencil).collect())
}

/// The nodes of a cell, x fastest.
pub(super) fn corners(grid: &Grid, cell: usize) -> impl Iterator<Item = usize> + use<> {
    let (at, nodes) = (unflatten(cell, grid.cells()), grid.nodes());
    (0..1_usize << grid.dim()).map(move |corner| flatten([0, 1, 2].map(|axis| at[axis] + (corner >> axis & 1)), nodes))
}

/// A node itself if it is alive, and otherwise the nearest that is: an outline can cut a cell too finely to be seen.
pub(super) fn nearest_alive(mesh: &Mesh, node: usize) -> usize {
    let Some(ActiveCells { alive, .. }) = mesh.outline.as_ref().filter(|outline| !outline.alive[node]) else {
        return node;
    };
    let index = |node: usize| unflatten(node, mesh.grid.nodes());
    let distance =
        |&other: &usize| index(other).iter().zip(index(node)).map(|(a, b)| a.abs_diff(b).pow(2)).sum::<usize>();
    (0..alive.len()).filter(|&other| alive[other]).min_by_key(distance).unwrap_or(node)
}

/// The shares of cells that stand for the continuous outline, from the shares that it `fills`.
///
/// Cells that meet at a corner alone have a node in common, through which the flow falls only as 1 / log(1 / h), and
/// which passes none in the limit. So the cells on one side of it conduct less, as h².
pub(super) fn separate_corners(grid: &Grid, shape: &Shape, fills: &[f64]) -> Vec<f64> {
    let (cells, mut shares) = (grid.cells(), fills.to_vec());
    let splits =
        (0..grid.dim()).map(|axis| cells[axis] as f64 / shape.data_cells(axis) as f64).fold(f64::INFINITY, f64::min);
    let damping = splits.max(1.0).powi(-2);
    for node in 0..grid.node_count() {
        let at = unflatten(node, grid.nodes());
        let around: [Option<usize>; 8] = std::array::from_fn(|side| {
            let [i, j, k] = [0, 1, 2].map(|axis| at[axis].wrapping_sub(side >> axis & 1));
            (i < cells[0] && j < cells[1] && k < cells[2])
                .then(|| i + cells[0] * (j + cells[1] * k))
                .filter(|&cell| fills[cell] > 0.0)
        });
        let present = (0..8).filter(|&side| around[side].is_some()).fold(0_u8, |set, side| set | 1 << side);
        // Grows the first cell across the faces normal to x, y and z.
        let grow = |set: u8| {
            [(0x55, 1), (0x33, 2), (0x0f, 4)]
                .iter()
                .fold(set, |set, (lower, by)| (set | (set & lower) << by | (set & !lower) >> by) & present)
        };
        let joined = (0..4).fold(present & present.wrapping_neg(), |set, _| grow(set));
        for cell in (0..8).filter(|side| joined >> side & 1 == 0).filter_map(|side| around[side]) {
            shares[cell] = damping * fills[cell];
        }
    }
    shares
}
