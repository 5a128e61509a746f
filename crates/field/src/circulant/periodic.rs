//! A periodic box around the domain, and the size and work of summing its modes on a grid.

use std::f64::consts::{SQRT_2, TAU};

use super::axis::{LiveColumns, PeriodicAxis};
use crate::mixture::Gaussian;
use crate::panel::Row;
use crate::sampler::NORMAL_WORK;
use crate::term::{TermGrids, volume};

/// The work of scaling one row of normals, and of moving one cell's or mode's lanes between panels.
const SCALE_WORK: f64 = 1.5;
pub(super) const MOVE_WORK: f64 = 0.7;

/// The periodic domain of a circulant embedding. Its sides are whole numbers of cells on every grid of the term.
#[derive(Clone, Copy)]
pub(super) struct PeriodicBox {
    /// The period along each axis, in the shortest steps that are whole cells on every grid.
    steps: [f64; 3],
    /// The steps in the domain's side.
    divisor: [usize; 3],
    /// The highest wavenumber wanted.
    top: [f64; 3],
}

impl PeriodicBox {
    /// The smallest box that holds the domain, is `period` long, and has the angular frequencies up to `band`.
    pub fn new(term: &TermGrids, period: [f64; 3], band: [f64; 3]) -> Self {
        let mut periodic = Self { steps: [1.0; 3], divisor: [0; 3], top: [0.0; 3] };
        for axis in 0..3 {
            periodic.divisor[axis] = term.grids.iter().fold(0, |divisor, cells| gcd(divisor, cells[axis]));
            if term.finest[axis] > 1 {
                let steps = (period[axis] / term.extent[axis]).max(1.0) * periodic.divisor[axis] as f64;
                periodic.steps[axis] = fft_friendly(steps.ceil());
            }
            periodic.top[axis] = (band[axis] * periodic.period(term, axis) / TAU).ceil();
        }
        periodic
    }

    /// The period in correlation lengths.
    pub fn period(&self, term: &TermGrids, axis: usize) -> f64 {
        term.extent[axis] * self.steps[axis] / self.divisor[axis] as f64
    }

    /// The box's axes on one grid, with the wavenumbers that this grid resolves.
    pub fn axes(&self, cells: [usize; 3]) -> [PeriodicAxis; 3] {
        let along = |axis: usize| {
            let period = self.steps[axis] * (cells[axis] / self.divisor[axis]) as f64;
            // The cap only keeps counts from overflowing until a box so large is refused.
            PeriodicAxis { cells: cells[axis], period, top: self.top[axis].min(period / 2.0).min(1e12) as usize }
        };
        [along(0), along(1), along(2)]
    }

    pub fn mode_count(&self, term: &TermGrids) -> f64 {
        self.axes(term.finest).iter().map(|axis| axis.modes() as f64).product()
    }

    /// A bound on the error that the box gives a Gaussian of weight 1 along one axis, at lags up to `span`.
    ///
    /// The widths are those of its projection on the axis and of its section along it, which differ if it is rotated.
    pub fn error(&self, term: &TermGrids, axis: usize, span: f64, [projection, section]: [f64; 2]) -> f64 {
        let period = self.period(term, axis);
        // The images lie at least at the gap and at the period, and then a period further each.
        let image = |distance| 1.0 - Gaussian { weight: 1.0, width: projection }.fall(distance);
        let wrapped = (image(period - span) + image(period)) / (1.0 - image(period));
        // No grid cuts the spectrum unless the finest does, and then none cuts more than all beyond the top.
        let PeriodicAxis { period: cells, top, .. } = self.axes(term.finest)[axis];
        let is_whole = (2 * top + 1) as f64 >= cells;
        let cut = if is_whole { 0.0 } else { libm::erfc(TAU * top as f64 / period * section / SQRT_2) };
        (wrapped + 2.0 * cut) / (1.0 - cut)
    }

    /// The rough work of one sample on all grids, normals included. Planning asks this of hundreds of boxes, so other
    /// grids count as their cells' share of the finest.
    pub fn work(&self, term: &TermGrids, lanes: usize) -> f64 {
        let axes = self.axes(term.finest);
        let grids = term.grids.iter().map(|&cells| volume(cells) as f64).sum::<f64>() / volume(term.finest) as f64;
        NORMAL_WORK * self.mode_count(term) + grids * TransformShape { axes, lanes }.work() / lanes as f64
    }
}

fn gcd(a: usize, b: usize) -> usize {
    if b == 0 { a } else { gcd(b, a % b) }
}

/// Rounds a length that an FFT may take up to one with small factors.
fn fft_friendly(length: f64) -> f64 {
    if length <= 256.0 {
        return length;
    }
    // A number whose mantissa is not zero is carried to the next power of two.
    const MANTISSA: u64 = (1 << 52) - 1;
    let with_twos = |odd: &f64| odd * f64::from_bits(((length / odd).to_bits() + MANTISSA) & !MANTISSA);
    [1.0, 3.0, 5.0, 9.0, 15.0, 21.0, 27.0, 35.0, 45.0].iter().map(with_twos).fold(f64::INFINITY, f64::min)
}

/// The modes, cells and lanes of one grid in one periodic box, which fix the size and work of its transform.
#[derive(Clone, Copy)]
pub(super) struct TransformShape {
    pub axes: [PeriodicAxis; 3],
    pub lanes: usize,
}

impl TransformShape {
    pub fn modes(&self) -> [usize; 3] {
        self.axes.map(|axis| axis.modes())
    }

    /// The panels across the modes along x and the lanes.
    pub fn panels(&self) -> usize {
        (self.axes[0].modes() * self.lanes).div_ceil(Row::WIDTH)
    }

    /// The columns of the first panel that is summed along an axis.
    pub fn columns(&self, axis: usize) -> LiveColumns {
        LiveColumns::new(if axis == 0 { self.axes[2].cells } else { self.axes[0].modes() }, self.lanes)
    }

    /// The rows of one plane of scaled normals.
    pub fn plane_rows(&self) -> usize {
        if self.axes[1].is_trivial() { 0 } else { self.panels() * self.axes[1].modes() }
    }

    /// The rows of all planes once summed along y.
    pub fn stack_rows(&self) -> usize {
        self.axes[1].cells * self.panels() * self.axes[2].modes()
    }

    /// The rows of one y once summed along z too.
    pub fn sheet_rows(&self) -> usize {
        self.panels() * self.axes[2].cells
    }

    /// The amplitudes: one for each mode along x and each wavenumber along y and z.
    pub fn amplitudes(&self) -> usize {
        self.axes[0].modes() * (self.axes[1].top + 1) * (self.axes[2].top + 1)
    }

    /// The work of a batch.
    pub fn work(&self) -> f64 {
        let [x, y, z] = self.axes;
        let panels = self.panels() as f64;
        let along_y = if y.is_trivial() { 0.0 } else { y.work(self.columns(1)) };
        let planes = z.modes() as f64 * panels * (SCALE_WORK * y.modes() as f64 + along_y);
        let sheet = panels * z.work(self.columns(2))
            + (z.cells * self.lanes).div_ceil(Row::WIDTH) as f64 * x.work(self.columns(0))
            + MOVE_WORK * z.cells as f64 * x.modes() as f64;
        planes + y.cells as f64 * sheet
    }
}
