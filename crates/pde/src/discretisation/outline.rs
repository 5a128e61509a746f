//! The active cells of a grid, and the islands among them.

use std::collections::VecDeque;

use rungs_mesh::{Grid, Transfer};

use crate::inputs::{GridPoints, Plane, unflatten};

/// A grid with its active cells, and with what is known of where the solution on it is smooth.
pub(crate) struct Mesh {
    pub grid: Grid,
    /// Absent if all cells are active, and until the physics has laid its conditions out.
    pub outline: Option<ActiveCells>,
    /// Along each axis, the nodes at its ends, on interfaces and between the data's cells; unknown on a plain grid.
    pub kinks: Option<Vec<Vec<usize>>>,
    /// Whether it is known to be too coarse for some feature.
    pub is_unresolved: bool,
}

impl Mesh {
    /// A grid that is taken as it is.
    pub fn plain(grid: Grid) -> Self {
        Self { grid, outline: None, kinks: None, is_unresolved: false }
    }

    /// Whether it stands for the continuous problem, and is not taken as it is.
    pub fn is_for_continuum(&self) -> bool {
        self.kinks.is_some()
    }

    pub fn is_active(&self, cell: usize) -> bool {
        self.outline.as_ref().is_none_or(|outline| outline.active[cell])
    }
}

/// Masks of a grid's active cells and unknowns, and each cell's active fraction.
pub(crate) struct ActiveCells {
    /// The share of each cell that conducts and holds sources; zero if it is inactive.
    pub shares: Vec<f64>,
    pub active: Vec<bool>,
    /// Whether each unknown belongs to an active cell.
    pub alive: Vec<bool>,
}

/// Cells that are joined by their faces, and in which nothing ties u to a value.
pub(crate) struct Island {
    pub cells: Vec<usize>,
    /// The middle of a cell that lies wholly within the outline. Without one, it is a fragment of a thin part.
    pub place: Option<Vec<f64>>,
}

/// The islands among the cells that an outline `fills`, given the cells in which u is `tied` to a value.
pub(crate) fn find_islands(grid: &Grid, fills: &[f64], tied: &[bool]) -> Vec<Island> {
    let (mut seen, mut islands): (Vec<bool>, _) = (fills.iter().map(|&share| share == 0.0).collect(), Vec::new());
    for first in 0..fills.len() {
        if seen[first] {
            continue;
        }
        let mut cells = vec![first];
        seen[first] = true;
        flood(grid, [first].into(), &mut seen, |_, cell| cells.push(cell));
        if !cells.iter().any(|&cell| tied[cell]) {
            let (before, after) = cells.split_at(cells.len() / 2);
            let whole = after.iter().chain(before).find(|&&cell| fills[cell] == 1.0);
            islands
                .push(Island { place: whole.map(|&cell| GridPoints::centres(grid).coordinates().point(cell)), cells });
        }
    }
    islands
}

/// Marks as `tied` the cells that share a side with a tied one beyond the outline.
pub(crate) fn tie_across_outline(grid: &Grid, fills: &[f64], tied: &mut [bool]) {
    let (mut seen, beyond) =
        (tied.to_vec(), (0..tied.len()).filter(|&cell| tied[cell] && fills[cell] == 0.0).collect());
    let before = seen.clone();
    flood(grid, beyond, &mut seen, |from, to| tied[to] |= before[from]);
}

/// Gives each cell that an outline does not fill at all the value of the nearest that it does.
pub(crate) fn extend_outwards(grid: &Grid, fills: &[f64], values: &mut [f64]) {
    let mut seen: Vec<bool> = fills.iter().map(|&share| share > 0.0).collect();
    let within = (0..seen.len()).filter(|&cell| seen[cell]).collect();
    flood(grid, within, &mut seen, |from, to| values[to] = values[from]);
}

/// Visits the cells not yet `seen` that can be reached across faces, nearest first, each with the cell that led to it.
pub(super) fn flood(grid: &Grid, mut front: VecDeque<usize>, seen: &mut [bool], mut visit: impl FnMut(usize, usize)) {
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

/// The counts of cells or nodes within a plane.
pub(super) fn collapsed(counts: [usize; 3], plane: Option<Plane>) -> [usize; 3] {
    std::array::from_fn(|axis| if plane.is_some_and(|(normal, _)| normal == axis) { 1 } else { counts[axis] })
}

/// The cells of the grid `to` in which a solution on the `active` cells of `from` is known throughout.
pub(crate) fn carry_active(active: &[bool], from: &Grid, to: &Grid) -> Vec<bool> {
    let active: Vec<f64> = active.iter().map(|&active| f64::from(active)).collect();
    Transfer::overlap(from, to).map(&active).into_iter().map(|share| share > 1.0 - 1e-6).collect()
}
