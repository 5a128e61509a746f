//! An output that is a function over the domain, on the grid that holds it.

use rungs_mesh::Grid;

use crate::outputs::{MapKind, MapSpace};

/// A map of numbers or of vectors.
#[derive(Clone, Debug)]
pub struct Map {
    pub(super) space: MapSpace,
    pub(super) grid: Grid,
    /// Laid out `[component][unknown]`.
    pub(super) values: Vec<f64>,
}

/// A [`Map`] on some grid.
#[derive(Clone, Debug)]
pub enum MapValues {
    /// A number at each node; and with finite volumes in each cell, from which those are interpolated.
    Numbers(Vec<f64>, Option<Vec<f64>>),
    /// A vector in each cell, with zeros along axes that the domain lacks.
    Vectors(Vec<[f64; 3]>),
}

impl Map {
    /// The weighted sum of maps on several grids, on `grid`.
    pub(super) fn sum<'v>(space: MapSpace, grid: Grid, parts: impl Iterator<Item = (f64, Grid, &'v [f64])>) -> Self {
        let mut values = vec![0.0; space.components * space.scheme.unknowns(&grid).iter().product::<usize>()];
        for (weight, own, part) in parts {
            let interpolation = space.scheme.interpolation(&own, &grid);
            let carried = space.split(part).flat_map(|component| interpolation.map(component));
            values.iter_mut().zip(carried).for_each(|(sum, value)| *sum += weight * value);
        }
        Self { space, grid, values }
    }

    /// The cells of its own grid along each axis.
    pub fn cells(&self) -> Vec<usize> {
        self.grid.cells()[..self.grid.dim()].to_vec()
    }

    /// Whether it is zero everywhere.
    pub fn is_zero(&self) -> bool {
        self.values.iter().all(|&value| value == 0.0)
    }

    /// Its values on a grid over the same domain.
    pub fn on(&self, grid: &Grid) -> MapValues {
        let (space, whole) = (self.space, [(1.0, self.grid.clone(), &self.values[..])]);
        let values = if *grid == self.grid {
            self.values.clone()
        } else {
            Self::sum(space, grid.clone(), whole.into_iter()).values
        };
        if space.kind != MapKind::Flow {
            let in_cells = space.scheme.in_cells(grid, &values);
            return MapValues::Numbers(space.scheme.at_nodes(grid, values), in_cells);
        }
        let axes: Vec<_> =
            space.split(&values).filter_map(|component| space.scheme.in_cells(grid, component)).collect();
        let vector = |cell: usize| [0, 1, 2].map(|axis| axes.get(axis).map_or(0.0, |along| along[cell]));
        MapValues::Vectors((0..grid.cell_count()).map(vector).collect())
    }
}
