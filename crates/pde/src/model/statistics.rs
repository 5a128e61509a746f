//! The mean and the spread of u over a run.

use rungs_estimator::{Level, Term};
use rungs_mesh::Grid;

use crate::discretisation::Scheme;
use crate::inputs::count;

/// A multi-index run is shown on at most this many times the cells of its largest grid.
const MOST_GROWTH: f64 = 8.0;

/// The most cells that any level has along each axis; or fewer, where that grid is far larger than any that was solved.
pub(crate) fn cells_to_show(levels: &[Level]) -> Option<Vec<usize>> {
    let grids = || levels.iter().map(|level| level.term.fine().counts());
    let mut cells: Vec<_> = (0..grids().next()?.len()).filter_map(|a| grids().map(|cells| cells[a]).max()).collect();
    while count(&cells) > MOST_GROWTH * grids().map(count).fold(0.0, f64::max) {
        let longest = cells.iter_mut().max()?;
        *longest = longest.div_ceil(2);
    }
    Some(cells)
}

/// The cells of a grid's map: its own, halved until they are at most `most` in all.
pub(crate) fn cells_of_map(cells: &[usize], most: usize) -> Vec<usize> {
    let mut cells = cells.to_vec();
    while count(&cells) > most.max(1) as f64 {
        cells.iter_mut().for_each(|cells| *cells = cells.div_ceil(2));
    }
    cells
}

/// The mean and the standard deviation of u, at the nodes of the map of a run's finest grid.
#[derive(Clone, Debug)]
pub struct Statistics {
    /// The grid, whose cells are equal within each layer.
    pub grid: Grid,
    /// Which cells are active, if not all are. At a node that touches none of them, the values mean nothing.
    pub active: Option<Vec<bool>>,
    /// The mean.
    pub mean: Vec<f64>,
    /// The standard deviation.
    pub std: Vec<f64>,
    /// With finite volumes, both in the cells.
    pub in_cells: Option<(Vec<f64>, Vec<f64>)>,
}

impl Statistics {
    /// Sums the levels' corrections to the mean and to the variance, coarsest first, and shows them on `finest`.
    ///
    /// Each level holds the moments of u on the maps of its own grids. The sum so far and the
    /// moments that a level subtracts take the same way to its fine grid, and so cancel on average. The levels of
    /// a multi-index run lie on no one way, so each goes straight to `finest`, through a grid that loses nothing.
    pub(crate) fn telescope(
        scheme: &'static dyn Scheme,
        levels: &[Level],
        grid_of: impl Fn(&[usize]) -> Grid,
        finest: Grid,
    ) -> Option<Self> {
        let is_chain = levels.iter().all(|level| level.index.len() == 1);
        let mut sum = (!is_chain).then(|| NodalMoments::zero(scheme, finest.clone()));
        for level in levels {
            if level.field.samples() == 0 {
                return None;
            }
            let (mean, variance) = (level.field.mean(), level.field.variance());
            let grids: Vec<_> = level.term.resolutions().iter().map(|cells| grid_of(cells.counts())).collect();
            let mut correction =
                NodalMoments::zero(scheme, if is_chain { grids[0].clone() } else { Grid::joint(&grids) });
            let mut start = 0;
            for (place, grid) in grids.into_iter().enumerate() {
                let nodes = start..start + scheme.unknowns(&grid).iter().product::<usize>();
                start = nodes.end;
                let arrays = [mean[nodes.clone()].to_vec(), variance[nodes].to_vec()];
                correction.add(level.weight * Term::sign(place), NodalMoments { scheme, grid, arrays });
            }
            sum = Some(match sum {
                None => correction,
                Some(sum) => {
                    let (mut kept, added) = if is_chain { (correction, sum) } else { (sum, correction) };
                    kept.add(1.0, added);
                    kept
                }
            });
        }
        let [mean, variance] = sum?.on(&finest);
        // Where the variance is small, the noise of the corrections can carry its estimate below zero.
        let std: Vec<f64> = variance.into_iter().map(|variance| variance.max(0.0).sqrt()).collect();
        let in_cells = scheme.in_cells(&finest, &mean).zip(scheme.in_cells(&finest, &std));
        let [mean, std] = [mean, std].map(|values| scheme.at_nodes(&finest, values));
        Some(Self { grid: finest, active: None, mean, std, in_cells })
    }
}

/// A mean and a variance at the nodes of a grid.
struct NodalMoments {
    scheme: &'static dyn Scheme,
    grid: Grid,
    arrays: [Vec<f64>; 2],
}

impl NodalMoments {
    fn zero(scheme: &'static dyn Scheme, grid: Grid) -> Self {
        Self { arrays: [(); 2].map(|()| vec![0.0; scheme.unknowns(&grid).iter().product()]), scheme, grid }
    }

    fn on(self, grid: &Grid) -> [Vec<f64>; 2] {
        if self.grid == *grid {
            return self.arrays;
        }
        let interpolation = self.scheme.interpolation(&self.grid, grid);
        self.arrays.map(|values| interpolation.map(&values))
    }

    fn add(&mut self, sign: f64, other: Self) {
        for (sums, parts) in self.arrays.iter_mut().zip(other.on(&self.grid)) {
            sums.iter_mut().zip(parts).for_each(|(sum, part)| *sum += sign * part);
        }
    }
}
