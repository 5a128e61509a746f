//! The maps of a hierarchy: the grids on which the moments of u are kept, and a run's sums on them.

use rungs_estimator::{Cost, Level, Term};
use rungs_mesh::{Grid, Transfer};

use super::Hierarchy;
use crate::discretisation::carry_active;
use crate::inputs::count;
use crate::model::map::Map;
use crate::model::solution::Solution;
use crate::model::statistics::{Statistics, cells_of_map, cells_to_show};

impl Hierarchy<'_> {
    /// Keeps the moments of u on grids of at most so many cells, unless an output is a map.
    pub fn with_map_cells(self, most: usize) -> Self {
        Self { map_cells: if self.problem.field_outputs().is_empty() { most } else { usize::MAX }, ..self }
    }

    /// Whether a grid is small enough to be its own map.
    pub fn is_mapped_whole(&self, cells: &[usize]) -> bool {
        count(cells) <= self.map_cells as f64
    }

    /// A solution on the map of its grid.
    pub fn on_map(&self, solution: Solution) -> Solution {
        let cells = cells_of_map(&solution.grid.cells()[..self.problem.dim()], self.map_cells);
        solution.carried_to(self.shown(&cells))
    }

    fn map(&self, cells: &[usize]) -> Grid {
        self.grid(&cells_of_map(cells, self.map_cells)).grid
    }

    /// The way from a grid to its map, if they differ.
    pub(crate) fn to_map(&self, cells: &[usize]) -> Option<Transfer> {
        (!self.is_mapped_whole(cells))
            .then(|| self.problem.scheme.interpolation(&self.grid(cells).grid, &self.map(cells)))
    }

    /// A term's cost, with the moments that its maps hold.
    pub(super) fn with_maps(&self, term: &Term, cost: Cost) -> Cost {
        let spared = |cells: &[usize]| {
            self.problem.unknowns(cells) - self.problem.unknowns(&cells_of_map(cells, self.map_cells))
        };
        cost.field_entries(cost.field_entries - term.resolutions().iter().map(|it| spared(it.counts())).sum::<f64>())
    }

    /// The mean and the standard deviation of u from the levels of a run; `None` if one has no sample.
    ///
    /// Their grid loses nothing of any other `maps`: it is as fine as theirs, and fitted or graded too.
    pub fn statistics(&self, levels: &[Level], maps: Option<&[&Map]>) -> Option<Statistics> {
        let mut finest = cells_to_show(levels)?;
        for map in maps.into_iter().flatten() {
            finest.iter_mut().zip(map.cells()).for_each(|(most, own)| *most = own.max(*most));
        }
        let (cells, is_whole) = (cells_of_map(&finest, self.map_cells), self.is_mapped_whole(&finest));
        let shown = if maps.is_some() { self.grid(&cells).grid } else { self.shown(&cells) };
        let mut statistics = Statistics::telescope(self.problem.scheme, levels, |cells| self.map(cells), shown)?;
        if let Some(active) = &self.problem.equation.active {
            let fitted = self.grid(&cells).grid;
            // A cell of a coarser map that the outline cuts may have a corner that no finer cell touches.
            let least = if is_whole { 0.0 } else { 1.0 - f64::EPSILON.sqrt() };
            let is_active = |shares: Vec<f64>| shares.iter().map(|&share| share > least).collect::<Vec<_>>();
            let active = active.in_cells(&fitted, None).map(is_active).ok();
            statistics.active = active.map(|active| carry_active(&active, &fitted, &statistics.grid));
        }
        Some(statistics)
    }

    /// The mean of `output`, if it is a map and every level has a sample. Among the levels' vectors it is at `column`.
    pub fn mean_map(&self, levels: &[Level], output: usize, column: usize) -> Option<Map> {
        let (space, cells) = (self.problem.map_space(output)?, cells_to_show(levels)?);
        let is_sampled = levels.iter().all(|level| level.vectors.get(column).is_some_and(|mean| !mean.is_empty()));
        let parts = levels.iter().map(|level| (level.weight, self.joint_grid(&level.term), &level.vectors[column][..]));
        is_sampled.then(|| Map::sum(space, self.grid(&cells).grid, parts))
    }
}
