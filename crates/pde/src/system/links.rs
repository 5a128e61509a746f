//! The cells and nodes of a grid that a region or a face covers.

use rungs_mesh::{Face, Grid};

use crate::error::Error;
use crate::evaluator::Setting;
use crate::places::{Spots, corners, flatten, locate, unflatten};
use crate::problem::Problem;
use crate::region::Piece;

/// A spot at which formulas are taken feeds a node over this volume, area or length.
#[derive(Clone, Copy)]
pub(super) struct Link {
    pub spot: usize,
    pub node: usize,
    pub weight: f64,
}

/// A normal axis, and a distance from the origin.
type Plane = Option<(usize, f64)>;

pub(super) fn plane_of(problem: &Problem, face: Face) -> Plane {
    Some((face.axis(), if face.is_upper() { problem.size[face.axis()] } else { 0.0 }))
}

/// The share of each of a face's cells or nodes, as `measure` gives it, that no region on the face has taken over.
pub(super) fn left_of_face(
    problem: &Problem,
    face: Face,
    count: usize,
    measure: impl Fn(&Piece) -> Result<Vec<f64>, Error>,
) -> Result<Vec<f64>, Error> {
    let mut left = vec![1.0_f64; count];
    for piece in problem.regions.iter().flat_map(|region| &region.pieces).filter(|piece| piece.face == Some(face)) {
        left.iter_mut().zip(measure(piece)?).for_each(|(left, taken)| *left = (*left - taken).max(0.0));
    }
    Ok(left)
}

/// A spot in the middle of each active cell, of the grid or of a plane, that has a share; and the links to its corners.
pub(super) fn cell_links(setting: Setting, plane: Plane, shares: &[f64]) -> (Spots, Vec<Link>) {
    let Setting { grid, outline, .. } = setting;
    let middles: Vec<Vec<f64>> = grid.axes().iter().map(|axis| axis.points(0.5)).collect();
    let cut = plane.map(|(axis, offset)| (axis, offset, locate(&grid.axes()[axis].offsets(), offset)));
    let (mut spots, mut links) = (Spots::new(grid.dim()), Vec::new());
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
                links.extend((hat > 0.0).then(|| Link {
                    spot: spots.len(),
                    node,
                    weight: hat * share * filled(index),
                }));
            }
            spots.push(&point, cell);
        }
    }
    (spots, links)
}

/// The nodes that a piece fixes: those in it or on its edge, and those of any cell that it meets without holding one.
pub(super) fn held_nodes(grid: &Grid, piece: &Piece) -> Result<Vec<usize>, Error> {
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

/// Keeps the nodes that touch an active cell, and gives a spot at each.
pub(super) fn node_spots(setting: Setting, nodes: &mut Vec<usize>) -> Spots {
    let Setting { grid, outline, .. } = setting;
    let (coordinates, cells) = (grid.axes().iter().map(|axis| axis.nodes()).collect::<Vec<_>>(), grid.cells());
    let mut spots = Spots::new(grid.dim());
    nodes.retain(|&node| {
        let at = unflatten(node, grid.nodes());
        let beside = |side: usize| [0, 1, 2].map(|a| at[a].saturating_sub(side >> a & 1).min(cells[a] - 1));
        let cell = (0..8)
            .map(|side| flatten(beside(side), cells))
            .find(|&cell| outline.is_none_or(|outline| outline.active[cell]));
        let point: Vec<f64> = coordinates.iter().zip(at).map(|(along, index)| along[index]).collect();
        cell.inspect(|&cell| spots.push(&point, cell)).is_some()
    });
    spots
}

/// The counts of cells or nodes within a plane.
fn collapsed(counts: [usize; 3], plane: Plane) -> [usize; 3] {
    std::array::from_fn(|axis| if plane.is_some_and(|(normal, _)| normal == axis) { 1 } else { counts[axis] })
}
