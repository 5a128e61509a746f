//! The periodic boxes of a term, and what sampling in them costs.

use super::axis::{Axis, Columns};
use super::bells::{self, Part};
use super::noise::{LEADING, Stream};
use super::profile::Profile;
use crate::panel::Row;
use crate::plan::NORMAL_WORK;
use crate::term::{Term, volume};
use crate::{Cost, FieldError};

/// The work of scaling one row of normals, and of moving one cell's or mode's lanes between panels.
const SCALE_WORK: f64 = 1.5;
const MOVE_WORK: f64 = 0.7;

/// A periodic box that all the grids of a term fill with whole cells.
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
    pub fn new(term: &Term, period: [f64; 3], band: [f64; 3]) -> Self {
        let mut periodic = Self { steps: [1.0; 3], divisor: [0; 3], top: [0.0; 3] };
        for axis in 0..3 {
            periodic.divisor[axis] = term.grids.iter().fold(0, |divisor, cells| gcd(divisor, cells[axis]));
            if term.finest[axis] > 1 {
                let steps = (period[axis] / term.extent[axis]).max(1.0) * periodic.divisor[axis] as f64;
                periodic.steps[axis] = fft_friendly(steps.ceil());
            }
            periodic.top[axis] = (band[axis] * periodic.period(term, axis) / std::f64::consts::TAU).ceil();
        }
        periodic
    }

    /// The period in correlation lengths.
    pub fn period(&self, term: &Term, axis: usize) -> f64 {
        term.extent[axis] * self.steps[axis] / self.divisor[axis] as f64
    }

    /// The box as a grid sees it, with the wavenumbers that the grid can tell apart.
    pub fn axes(&self, cells: [usize; 3]) -> [Axis; 3] {
        let along = |axis: usize| {
            let period = self.steps[axis] * (cells[axis] / self.divisor[axis]) as f64;
            // The cap only keeps counts from overflowing until a box so large is refused.
            Axis { cells: cells[axis], period, top: self.top[axis].min(period / 2.0).min(1e12) as usize }
        };
        [along(0), along(1), along(2)]
    }

    /// The modes along each axis, over all grids.
    pub fn modes(&self, term: &Term) -> [usize; 3] {
        self.axes(term.finest).map(|axis| axis.modes())
    }

    pub fn mode_count(&self, term: &Term) -> f64 {
        self.modes(term).iter().map(|&modes| modes as f64).product()
    }

    /// About the work of one sample on all grids, normals included. Planning asks this of hundreds of boxes, so the other
    /// grids count as their cells' share of the finest.
    pub fn work(&self, term: &Term, lanes: usize) -> f64 {
        let axes = self.axes(term.finest);
        let grids = term.grids.iter().map(|&cells| volume(cells) as f64).sum::<f64>() / volume(term.finest) as f64;
        let modes: f64 = axes.iter().map(|axis| axis.modes() as f64).product();
        NORMAL_WORK * modes + grids * Shape::new(axes, lanes).work() / lanes as f64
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

/// The panels that one grid's sums in one box go through.
#[derive(Clone, Copy)]
pub(super) struct Shape {
    pub axes: [Axis; 3],
    pub lanes: usize,
}

impl Shape {
    pub fn new(axes: [Axis; 3], lanes: usize) -> Self {
        Self { axes, lanes }
    }

    /// The panels across the modes along x and the lanes.
    pub fn panels(&self) -> usize {
        (self.axes[0].modes() * self.lanes).div_ceil(Row::WIDTH)
    }

    /// The columns of the first panel that is summed along an axis.
    pub fn columns(&self, axis: usize) -> Columns {
        Columns::new(if axis == 0 { self.axes[2].cells } else { self.axes[0].modes() }, self.lanes)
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

    /// The multiply-adds of one sample, were every axis summed by its table.
    fn multiply_adds(&self) -> f64 {
        let [[_, x], [ny, y], [nz, z]] = self.axes.map(|axis| [axis.cells as f64, axis.modes() as f64]);
        0.5 * x * ny * (y * z + nz * (z + self.axes[0].cells as f64))
    }

    /// The work of a batch.
    fn work(&self) -> f64 {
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

/// Where a layer's eigenvalues come from.
pub(crate) enum Spectrum {
    Bells(Vec<Part>),
    Profile(Profile),
}

/// One of the independent fields that sum to the field.
pub(super) struct Layer<S = Spectrum> {
    pub periodic: PeriodicBox,
    pub spectrum: S,
}

/// A term's layers, which are known before any spectrum is computed.
pub(crate) struct Layout<S = Spectrum> {
    pub(super) layers: Vec<Layer<S>>,
    /// A bound on the covariance error that comes from the boxes' periods and bands.
    pub(super) error: f64,
}

impl Layout {
    pub fn new(term: &Term) -> Result<Self, FieldError> {
        let layout = match term.correlation.smoothness() {
            Some(smoothness) => bells::layout(term, smoothness),
            None => Profile::layout(term),
        };
        term.admit(layout.layers.iter().map(|layer| layer.periodic.mode_count(term)).sum())?;
        Ok(layout)
    }
}

impl<S> Layout<S> {
    pub(super) fn shapes(&self, term: &Term, cells: [usize; 3]) -> impl Iterator<Item = Shape> {
        self.layers.iter().map(move |layer| Shape::new(layer.periodic.axes(cells), term.lanes))
    }

    /// The rows of the stream's buffer, of a plane, of a line of modes, and of a line of cells.
    pub(super) fn shared_rows(&self, term: &Term) -> [usize; 4] {
        let most = |rows: &dyn Fn(Shape) -> usize| self.shapes(term, term.finest).map(rows).max().unwrap_or(0);
        let plane_modes = most(&|shape| shape.axes[0].modes() * shape.axes[1].modes());
        [
            Stream::rows(plane_modes.max(LEADING), term.lanes),
            most(&|shape| shape.plane_rows()),
            most(&|shape| shape.axes[0].modes()),
            term.finest[0],
        ]
    }

    pub(super) fn normals(&self, term: &Term) -> usize {
        LEADING + self.layers.iter().map(|layer| volume(layer.periodic.modes(term))).sum::<usize>()
    }

    pub fn cost(&self, term: &Term) -> Cost {
        let mut cost = Cost { normals: self.normals(term), ..Cost::default() };
        let mut rows = LEADING + self.shared_rows(term).iter().sum::<usize>();
        let mut fft_bytes = 0;
        for &cells in &term.grids {
            cost.work += MOVE_WORK * volume(cells) as f64 / term.lanes as f64;
            for shape in self.shapes(term, cells) {
                cost.work += shape.work() / term.lanes as f64;
                cost.multiply_adds += shape.multiply_adds();
                cost.plan_bytes += shape.amplitudes() * size_of::<f32>();
                rows += shape.stack_rows() + shape.sheet_rows();
                for axis in 0..3 {
                    let (plan, workspace) = shape.axes[axis].bytes(shape.columns(axis));
                    cost.plan_bytes += plan;
                    fft_bytes = workspace.max(fft_bytes);
                }
            }
        }
        cost.workspace_bytes = rows * size_of::<Row>() + fft_bytes;
        cost
    }
}
