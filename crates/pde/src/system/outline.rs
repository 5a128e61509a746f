//! The active cells of a grid, and the islands among them.

use std::collections::VecDeque;

use rungs_mesh::{Grid, Transfer};

use crate::error::Error;
use crate::places::{Places, corners, unflatten};
use crate::shape::Shape;

pub(crate) struct Outline {
    /// The share of each cell that conducts and holds sources; zero if it is inactive.
    pub shares: Vec<f64>,
    pub active: Vec<bool>,
    /// Whether each node touches an active cell.
    pub alive: Vec<bool>,
}

/// Cells that are joined by their faces, and in which nothing ties u to a value.
pub(super) struct Island {
    pub cells: Vec<usize>,
    /// The middle of a cell that lies wholly within the outline. Without one, it is a crumb of a thin part.
    pub place: Option<Vec<f64>>,
}

impl Outline {
    pub fn new(grid: &Grid, shares: Vec<f64>) -> Self {
        let active: Vec<bool> = shares.iter().map(|&share| share > 0.0).collect();
        let mut alive = vec![false; grid.node_count()];
        (0..active.len())
            .filter(|&cell| active[cell])
            .flat_map(|cell| corners(grid, cell))
            .for_each(|node| alive[node] = true);
        Self { shares, active, alive }
    }

    /// A node itself if it is alive, and otherwise the nearest that is: an outline can cut a cell too finely to be seen.
    pub fn stand_in(&self, grid: &Grid, node: usize) -> usize {
        if self.alive[node] {
            return node;
        }
        let at = unflatten(node, grid.nodes());
        let distance = |other: &usize| {
            unflatten(*other, grid.nodes()).iter().zip(at).map(|(a, b)| a.abs_diff(b).pow(2)).sum::<usize>()
        };
        (0..self.alive.len()).filter(|&other| self.alive[other]).min_by_key(distance).unwrap_or(node)
    }
}

/// The shares of cells that stand for the continuous outline, from the shares that it `fills`.
///
/// Cells that meet at a corner alone have a node in common, through which the flow falls only as 1 / log(1 / h), and
/// which passes none in the limit. So the cells on one side of it conduct less, as h².
pub(super) fn part_corners(grid: &Grid, shape: &Shape, fills: &[f64]) -> Vec<f64> {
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

/// The islands among the cells that an outline `fills`, given the nodes at which u is `tied` to a value.
pub(super) fn islands(grid: &Grid, fills: &[f64], tied: &[bool]) -> Vec<Island> {
    let (mut seen, mut islands): (Vec<bool>, _) = (fills.iter().map(|&share| share == 0.0).collect(), Vec::new());
    for first in 0..fills.len() {
        if seen[first] {
            continue;
        }
        let mut cells = vec![first];
        seen[first] = true;
        spread(grid, [first].into(), &mut seen, |_, cell| cells.push(cell));
        if !cells.iter().flat_map(|&cell| corners(grid, cell)).any(|node| tied[node]) {
            let (before, after) = cells.split_at(cells.len() / 2);
            let whole = after.iter().chain(before).find(|&&cell| fills[cell] == 1.0);
            islands.push(Island { place: whole.map(|&cell| Places::centres(grid).coordinates().point(cell)), cells });
        }
    }
    islands
}

/// Gives each cell that an outline does not fill at all the value of the nearest that it does.
pub(crate) fn extend_outwards(grid: &Grid, fills: &[f64], values: &mut [f64]) {
    let mut seen: Vec<bool> = fills.iter().map(|&share| share > 0.0).collect();
    let within = (0..seen.len()).filter(|&cell| seen[cell]).collect();
    spread(grid, within, &mut seen, |from, to| values[to] = values[from]);
}

/// Visits the cells not yet `seen` that can be reached across faces, nearest first, each with the cell that led to it.
fn spread(grid: &Grid, mut front: VecDeque<usize>, seen: &mut [bool], mut visit: impl FnMut(usize, usize)) {
    let cells = grid.cells();
    while let Some(from) = front.pop_front() {
        let at = unflatten(from, cells);
        for (axis, stride) in [1, cells[0], cells[0] * cells[1]].into_iter().enumerate() {
            let sides = [(at[axis] > 0).then(|| from - stride), (at[axis] + 1 < cells[axis]).then_some(from + stride)];
            for to in sides.into_iter().flatten() {
                if !std::mem::replace(&mut seen[to], true) {
                    visit(from, to);
                    front.push_back(to);
                }
            }
        }
    }
}

/// The cells of the grid `to` in which a solution on the `active` cells of `from` is known throughout.
pub(crate) fn carry_active(active: &[bool], from: &Grid, to: &Grid) -> Vec<bool> {
    let active: Vec<f64> = active.iter().map(|&active| f64::from(active)).collect();
    Transfer::overlap(from, to).map(&active).into_iter().map(|share| share > 1.0 - 1e-6).collect()
}

impl Shape {
    /// The cells of the grid `to` in which a solution on `from`, within this outline, is known throughout.
    pub fn shown_cells(&self, from: &Grid, to: &Grid) -> Result<Vec<bool>, Error> {
        Ok(carry_active(&Outline::new(from, self.in_cells(from, None)?).active, from, to))
    }
}
