//! The true area of a shape's edge in each cell, which a staircase of cells would overstate.

use rungs_mesh::Grid;

use super::domain::{flatten, unflatten};
use super::shape::{Shape, nudge};
use crate::error::Error;

impl Shape {
    /// The area of its edge in each cell, per volume of that cell. The faces of the box are no part of it.
    ///
    /// Within a cell the edge is taken to be flat. It then closes the shares of the cell's sides that the shape fills,
    /// so its area vector is their difference. `stretch` is each cell's true height over that on the grid.
    pub fn edge_densities(&self, grid: &Grid, stretch: Option<&[f64]>) -> Result<Vec<f64>, Error> {
        let cells = grid.cells();
        let (mut squares, mut on_sides) = (vec![0.0; grid.cell_count()], vec![0.0; grid.cell_count()]);
        for (axis, along) in grid.axes().iter().enumerate().filter(|(axis, _)| self.varies_along(*axis)) {
            let (edges, step, mut section) = (along.offsets(), nudge(axis, along), cells);
            section[axis] = 1;
            let filled = |offset: f64| self.in_cells(grid, Some((axis, offset)));
            let mut lower = filled(step)?;
            for (layer, width) in along.widths().iter().enumerate() {
                let upper = filled(edges[layer + 1] - step)?;
                let next = if layer + 1 < cells[axis] { filled(edges[layer + 1] + step)? } else { upper.clone() };
                for site in 0..upper.len() {
                    let density = |layer: usize, share: f64, width: f64| {
                        let mut index = unflatten(site, section);
                        index[axis] = layer;
                        let cell = flatten(index, cells);
                        (cell, share / width / stretch.filter(|_| axis == 2).map_or(1.0, |stretch| stretch[cell]))
                    };
                    let (cell, within) = density(layer, upper[site] - lower[site], *width);
                    squares[cell] += within * within;
                    // An edge that lies on a side belongs to the cell that the shape fills there.
                    let owner = layer + usize::from(next[site] > upper[site]);
                    let (cell, on_side) = density(owner, (next[site] - upper[site]).abs(), along.widths()[owner]);
                    on_sides[cell] += on_side;
                }
                lower = next;
            }
        }
        Ok(squares.into_iter().zip(on_sides).map(|(square, on_side)| square.sqrt() + on_side).collect())
    }
}
