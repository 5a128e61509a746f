//! The mean and the spread of u over a run.

use rungs_estimator::Level;
use rungs_mesh::{Grid, Transfer};

/// The mean and the standard deviation of u, at the nodes of a run's finest grid.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Statistics {
    /// The grid, of equal cells.
    pub grid: Grid,
    /// The mean.
    pub mean: Vec<f64>,
    /// The standard deviation.
    pub std: Vec<f64>,
}

impl Statistics {
    /// Sums the levels' corrections to the mean and to the variance, coarsest first, and shows them on `finest`.
    ///
    /// Each level holds the moments of u on its own grids, so no sample is interpolated. The sum so far and the
    /// moments that a level subtracts take the same way to its fine grid, and so cancel on average.
    pub(crate) fn telescope(levels: &[Level], grid_of: impl Fn(&[usize]) -> Grid, finest: Grid) -> Option<Self> {
        let mut sum: Option<Moments> = None;
        for level in levels {
            if level.field.samples() == 0 {
                return None;
            }
            let (mean, variance) = (level.field.mean(), level.field.variance());
            let mut start = 0;
            let mut parts = level.term.resolutions().iter().map(|cells| {
                let grid = grid_of(cells.counts());
                let nodes = start..start + grid.node_count();
                start = nodes.end;
                Moments { grid, arrays: [mean[nodes.clone()].to_vec(), variance[nodes].to_vec()] }
            });
            let mut correction = parts.next()?;
            parts.for_each(|coarse| correction.add(-1.0, coarse));
            correction.arrays.iter_mut().flatten().for_each(|value| *value *= level.weight);
            sum.into_iter().for_each(|sum| correction.add(1.0, sum));
            sum = Some(correction);
        }
        let [mean, variance] = sum?.on(&finest);
        // Where the variance is small, the noise of the corrections can carry its estimate below zero.
        Some(Self { grid: finest, mean, std: variance.into_iter().map(|variance| variance.max(0.0).sqrt()).collect() })
    }
}

/// A mean and a variance at the nodes of a grid.
struct Moments {
    grid: Grid,
    arrays: [Vec<f64>; 2],
}

impl Moments {
    fn on(self, grid: &Grid) -> [Vec<f64>; 2] {
        if self.grid == *grid {
            return self.arrays;
        }
        let interpolation = Transfer::interpolation(&self.grid, grid);
        self.arrays.map(|values| interpolation.map(&values))
    }

    fn add(&mut self, sign: f64, other: Self) {
        for (sums, parts) in self.arrays.iter_mut().zip(other.on(&self.grid)) {
            sums.iter_mut().zip(parts).for_each(|(sum, part)| *sum += sign * part);
        }
    }
}
