//! The cell counts of a run's grids.
//!
//! The ladder passes through one *anchor* grid: the finest, the data's, or one that suits the problem. Below it the
//! counts are divided by the ratio. Above it every axis grows at every level, so that no axis hides its error.

use rungs_estimator::Resolves;

use super::{AxisRequirements, GridRequirements};
use crate::error::{Error, ErrorKind, Site};
use crate::inputs::{MAX_AXIS_CELLS, SAME_PLACE, check_cells, count};

/// Ratios nearer 1 would give thousands of levels, and on grids of under a hundred cells the same ones.
const MIN_RATIO: f64 = 1.01;
/// The most equal cells that an axis is given just to have nodes on its interfaces.
const MAX_QUANTUM: usize = 20;
/// Cells are kept near cubes while the anchor has no more of them than this.
const ANCHOR_CELLS: f64 = 32768.0;
/// The most cells of a grid that is solved unasked.
const MOST_DEFAULT_CELLS: f64 = 1.1e6;

/// The least cells along an axis of a pilot's grid, and the most in all.
const PILOT_CELLS: (f64, f64) = (16.0, 3e5);

/// A grid's number of cells along each axis.
type Cells = Vec<usize>;

impl GridRequirements {
    /// The grids, coarsest first.
    pub fn ladder(
        &self,
        ratio: f64,
        coarsest: Option<&[usize]>,
        finest: Option<&[usize]>,
    ) -> Result<Vec<Cells>, Error> {
        for (site, cells) in [(Site::Coarsest, coarsest), (Site::Finest, finest)] {
            cells.map_or(Ok(()), |cells| check_cells(self.axes.len(), cells)).map_err(|kind| Error::new(site, kind))?;
        }
        let ratio = ratio.max(MIN_RATIO);
        let below = |top: &[usize]| {
            let least = || top.iter().zip(&self.axes).map(|(&cells, axis)| cells.min(axis.least)).collect();
            descend(top, coarsest.map_or_else(least, <[usize]>::to_vec), ratio)
        };
        let (anchor, quanta) = match (coarsest, finest) {
            (Some(coarsest), Some(finest)) if coarsest.iter().zip(finest).any(|(coarse, fine)| coarse > fine) => {
                let why = format!("has {coarsest:?} cells, which is more than the finest grid's {finest:?}");
                return Err(Error::new(Site::Coarsest, ErrorKind::invalid(why)));
            }
            (_, Some(finest)) => return Ok(below(finest)),
            (Some(coarsest), None) => (self.anchor_above(coarsest), self.axes.iter().map(|axis| axis.blocks).collect()),
            (None, None) => (self.anchor(), self.axes.iter().map(AxisRequirements::quantum).collect::<Cells>()),
        };
        let mut levels = below(&anchor);
        let finer = |cells: &Cells| {
            let grow = |(&cells, &quantum): (&usize, &usize)| {
                let blocks = (cells as f64 * ratio / quantum as f64).round().min(2.0 * MAX_AXIS_CELLS as f64);
                quantum * (blocks as usize).max(cells / quantum + 1)
            };
            Some(cells.iter().zip(&quanta).map(grow).collect::<Cells>())
                .filter(|next| check_cells(next.len(), next).is_ok())
        };
        levels.extend(std::iter::successors(finer(&anchor), finer));
        Ok(levels)
    }

    /// Drops the levels that miss a feature which few samples have, if the next is small enough to solve.
    ///
    /// Such a feature would first appear in a correction, whose few samples may all lack it.
    pub fn without_blind_levels(&self, mut levels: Vec<Cells>) -> Vec<Cells> {
        let sees = |cells: &Cells| self.axes.iter().zip(cells).all(|(axis, &cells)| cells as f64 >= axis.coarsest);
        let first = levels.iter().position(sees).filter(|&first| count(&levels[first]) <= MOST_DEFAULT_CELLS);
        levels.split_off(first.unwrap_or(0))
    }

    /// The data's grid, or else the first that has the `least` cells and resolves every feature, within reason.
    pub fn default_cells(&self, least: f64) -> Cells {
        if self.has_data {
            return self.axes.iter().map(|axis| axis.blocks).collect();
        }
        let levels = self.ladder(2.0, None, None).expect("only its ends can fail a ladder");
        let affordable = &levels[..levels.partition_point(|cells| count(cells) <= MOST_DEFAULT_CELLS)];
        let suits = |cells: &&Cells| count(cells) >= least && self.resolves(cells) == Resolves::Yes;
        affordable.iter().find(suits).unwrap_or(&affordable[affordable.len() - 1]).clone()
    }

    /// The first grid with four cells across each feature, so that both sides of an interface have uncut ones; or the
    /// finest that is cheap.
    pub fn pilot_cells(&self) -> Cells {
        let (least, most) = PILOT_CELLS;
        let levels = self.ladder(2.0, None, None).expect("only its ends can fail a ladder");
        let affordable = &levels[..levels.partition_point(|cells| count(cells) <= most).max(1)];
        let suits = |pair: &&[Cells]| {
            count(&pair[1]) >= least.powi(self.axes.len() as i32) && !matches!(self.resolves(&pair[0]), Resolves::No(_))
        };
        affordable.windows(2).find(suits).map_or(&affordable[affordable.len() - 1], |pair| &pair[1]).clone()
    }

    /// The data's grid; or the coarsest grid of near cubes that sees everything, stretched if that would be large.
    fn anchor(&self) -> Cells {
        // No larger grid could be solved, and the anchor must stay within the limits of a grid.
        let most = [4e6, 2e5, 4096.0][self.axes.len() - 1];
        let needs: Vec<f64> = self.axes.iter().map(|axis| axis.need(most)).collect();
        let shortest = self.axes.iter().map(|axis| axis.extent).fold(f64::INFINITY, f64::min);
        let mut cells: Vec<f64> = self.axes.iter().map(|axis| round_count(2.0 * axis.extent / shortest)).collect();
        while cells.iter().zip(&needs).any(|(cells, need)| cells < need) {
            cells.iter_mut().for_each(|cells| *cells *= 2.0);
        }
        let can_halve = |cells: &[f64], axis: usize| cells[axis] >= 2.0 * needs[axis];
        while cells.iter().product::<f64>() > ANCHOR_CELLS && (0..cells.len()).any(|axis| can_halve(&cells, axis)) {
            cells =
                (0..cells.len()).map(|axis| cells[axis] / if can_halve(&cells, axis) { 2.0 } else { 1.0 }).collect();
        }
        self.axes.iter().zip(cells).map(|(axis, cells)| axis.align(cells)).collect()
    }

    /// The first grid at or above `coarsest` whose cells lie within the data's.
    fn anchor_above(&self, coarsest: &[usize]) -> Cells {
        let axes = || self.axes.iter().map(|axis| axis.blocks).zip(coarsest.iter().copied());
        let growth = axes().map(|(data, cells)| data.div_ceil(cells)).fold(1, usize::max);
        axes()
            .map(
                |(data, cells)| {
                    if data > 1 { cells.next_multiple_of(data) } else { (cells * growth).min(MAX_AXIS_CELLS) }
                },
            )
            .collect()
    }
}

impl AxisRequirements {
    /// The number that the axis's counts are multiples of, from the anchor up.
    pub(super) fn quantum(&self) -> usize {
        let on_nodes = |&cells: &usize| {
            let cells = cells as f64;
            self.interfaces.iter().all(|at| (at - (at * cells).round() / cells).abs() < SAME_PLACE)
        };
        if self.blocks > 1 { self.blocks } else { (1..=MAX_QUANTUM).find(on_nodes).unwrap_or(1) }
    }

    /// The cells that the anchor should have, but at most `most`.
    fn need(&self, most: f64) -> f64 {
        let demanded = self.demands.iter().map(|demand| demand.cells / 1.02).fold(self.quantum() as f64, f64::max);
        if self.has_data { self.blocks as f64 } else { demanded.min(most) }
    }

    fn align(&self, cells: f64) -> usize {
        match self.quantum() {
            quantum if self.has_data => quantum,
            quantum if (cells as usize).is_multiple_of(quantum) => cells as usize,
            quantum => quantum << (cells / quantum as f64).log2().round() as u32,
        }
    }
}

/// The nearest of 2, 3, 4, 6, 8, 12 and so on, which halve well and suit Fourier transforms.
fn round_count(cells: f64) -> f64 {
    let power = cells.log2().floor().exp2();
    power * (2.0 * cells / power).round() / 2.0
}

/// The levels up to `top` from `floor`.
fn descend(top: &[usize], floor: Cells, ratio: f64) -> Vec<Cells> {
    let (mut levels, mut divisor) = (vec![top.to_vec()], 1.0);
    while levels[levels.len() - 1] != floor {
        divisor *= ratio;
        let axes = || top.iter().zip(&floor).map(|(&top, &floor)| (top as f64 / divisor, floor));
        // A level too near the floor would add a level and gain nothing.
        let near = axes().all(|(cells, floor)| cells < floor as f64 * ratio.sqrt());
        levels.push(if near {
            floor.clone()
        } else {
            axes().map(|(cells, floor)| floor.max(cells.round() as usize)).collect()
        });
    }
    levels.dedup();
    levels.reverse();
    levels
}
