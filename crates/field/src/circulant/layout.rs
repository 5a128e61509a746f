//! How a field is split into components, each in its own periodic box, and what sampling them costs.

use super::axis::PeriodicAxis;
use super::noise::{LEADING, NormalStream};
use super::periodic::{MOVE_WORK, PeriodicBox, TransformShape};
use crate::panel::Row;
use crate::term::{TermGrids, volume};
use crate::{Cost, FieldError};

/// The source of the eigenvalues of a component's covariance on its periodic box.
pub(crate) trait Spectrum {
    /// The variance at each wavenumber, x fastest, and a bound on the error from setting negative ones to zero.
    fn variances(&self, term: &TermGrids, axes: [PeriodicAxis; 3]) -> (Vec<f64>, f64);
}

/// The split of a field into a sum of independent components, each with its own periodic box and covariance.
pub(crate) struct BoxLayout<S = Box<dyn Spectrum>> {
    pub(super) boxes: Vec<PeriodicBox>,
    /// The covariance of the component in each box.
    pub(super) spectra: Vec<S>,
    /// A bound on the covariance error from the boxes' finite periods and highest wavenumbers.
    pub(super) error: f64,
}

impl<S> BoxLayout<S> {
    /// Refuses a layout with more modes than any memory holds.
    pub(super) fn checked(self, term: &TermGrids) -> Result<Self, FieldError> {
        term.check_size(self.boxes.iter().map(|periodic| periodic.mode_count(term)).sum()).map(|()| self)
    }

    /// Each component's modes along each axis, over all grids.
    pub(super) fn modes(&self, term: &TermGrids) -> Vec<[usize; 3]> {
        self.shapes(term, term.finest).map(|shape| shape.modes()).collect()
    }

    pub(super) fn shapes(&self, term: &TermGrids, cells: [usize; 3]) -> impl Iterator<Item = TransformShape> {
        self.boxes.iter().map(move |periodic| TransformShape { axes: periodic.axes(cells), lanes: term.lanes })
    }

    /// The rows of the stream's buffer, of a plane, of a line of modes, and of a line of cells.
    pub(super) fn shared_rows(&self, term: &TermGrids) -> [usize; 4] {
        let most = |rows: &dyn Fn(TransformShape) -> usize| self.shapes(term, term.finest).map(rows).max().unwrap_or(0);
        let plane_modes = most(&|shape| shape.axes[0].modes() * shape.axes[1].modes());
        let stream = NormalStream::rows(plane_modes.max(LEADING), term.lanes);
        [stream, most(&|shape| shape.plane_rows()), most(&|shape| shape.axes[0].modes()), term.finest[0]]
    }

    /// The modes of all components on a grid.
    pub(super) fn mode_count(&self, term: &TermGrids, cells: [usize; 3]) -> usize {
        self.shapes(term, cells).map(|shape| volume(shape.modes())).sum()
    }

    pub fn cost(&self, term: &TermGrids) -> Cost {
        let mut cost = Cost { normals: LEADING + self.mode_count(term, term.finest), ..Cost::default() };
        let mut rows = LEADING + self.shared_rows(term).iter().sum::<usize>();
        let mut fft_bytes = 0;
        for &cells in &term.grids {
            cost.work += MOVE_WORK * volume(cells) as f64 / term.lanes as f64;
            for shape in self.shapes(term, cells) {
                cost.work += shape.work() / term.lanes as f64;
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
