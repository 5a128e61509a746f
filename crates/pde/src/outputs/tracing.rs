//! Particles in the face flows of finite volumes, traced cell by cell (Pollock, Ground Water 26, 1988).
//!
//! Within a cell each component of the velocity is linear along its own axis, so the path is known exactly.

use std::slice;

use rungs_mesh::{Face, Grid, Transfer};

use super::functional::{OutputSetup, SolvedBatch};
use crate::discretisation::{Lattice, measure};
use crate::error::{Error, ErrorKind};
use crate::inputs::{Arrays, Evaluator, GridPoints, SampleValues, Scratch, SitedFormula, flatten};

/// The work of crossing one cell.
pub(super) const CROSSING: f64 = 45.0;

/// What tracing needs of one grid.
pub(super) struct Tracer {
    pub grid: Grid,
    pub lattice: Lattice,
    /// Whether each unknown has a given value.
    pub fixed: Vec<bool>,
    porosity: Evaluator,
    centres: Transfer,
}

/// Room for u at the centres, and for the porosity.
#[derive(Default)]
pub(super) struct TracerBuffers(Vec<f64>, Arrays);

/// The flow of one sample.
#[derive(Clone, Copy)]
pub(super) struct FlowField<'a> {
    tracer: &'a Tracer,
    conductances: &'a Arrays,
    u: &'a [f64],
    porosity: &'a [f64],
    pub lanes: usize,
    pub lane: usize,
}

/// A particle: its cell, and how far across that it lies along each axis.
#[derive(Clone, Copy)]
pub(super) struct Particle {
    pub index: [usize; 3],
    pub across: [f64; 3],
}

/// A particle's way through one cell.
pub(super) struct Crossing {
    /// The time over the cell's pore volume. It is infinite if the particle never leaves.
    pub exposure: f64,
    pub pore_volume: f64,
    /// The face of the box through which it has then left, if it has.
    pub face: Option<Face>,
}

impl Tracer {
    pub fn new(
        OutputSetup { setting, equation, contributions, .. }: &OutputSetup,
        porosity: &SitedFormula,
    ) -> Result<Self, Error> {
        let (grid, entry) = (&setting.mesh.grid, equation.domain().metric.weigh(porosity, None));
        let porosity = Evaluator::new(setting.inputs(), slice::from_ref(&entry), &GridPoints::centres(grid))?;
        let (lattice, fixed) = (Lattice::of(grid), contributions.fixed.clone());
        Ok(Self { grid: grid.clone(), lattice, fixed, porosity, centres: setting.scheme.centres(grid) })
    }

    /// The flow in the first lane of a batch.
    pub fn flow<'a>(
        &'a self,
        (solved, entry): (&SolvedBatch<'a>, &SitedFormula),
        TracerBuffers(centres, porosity): &'a mut TracerBuffers,
        scratch: &mut Scratch,
    ) -> Result<FlowField<'a>, Error> {
        let SolvedBatch { lanes, u, sample, system, .. } = *solved;
        centres.resize(self.centres.outputs() * lanes, 0.0);
        self.centres.apply(lanes, u, centres, &mut scratch.transfer);
        let porosity = &self.porosity.evaluate(&SampleValues { u: centres, ..*sample }, porosity, scratch)?[0];
        if let Some(at) = self.porosity.first_fault(porosity, -f64::MIN_POSITIVE) {
            let point = crate::error::format_point(&self.porosity.point(at));
            return Err(sample.fault(
                at % lanes,
                entry.site.clone(),
                ErrorKind::invalid(format!("has a negative `porosity` at {point}")),
            ));
        }
        let conductances = system.expect("no reduced basis takes particles").conductances();
        Ok(FlowField { tracer: self, conductances, u, porosity, lanes, lane: 0 })
    }
}

impl FlowField<'_> {
    /// The flow along an axis from an unknown to the next.
    pub fn between(&self, axis: usize, from: usize) -> f64 {
        let (at, stride) = (from * self.lanes + self.lane, self.tracer.lattice.stride(axis) * self.lanes);
        self.conductances[axis][at] * (self.u[at] - self.u[at + stride])
    }

    /// Moves a particle out of its cell, unless it never leaves.
    pub fn cross(&self, particle: &mut Particle) -> Crossing {
        let (Tracer { grid, lattice, .. }, Particle { index, across }) = (self.tracer, particle);
        let pore_volume =
            self.porosity[flatten(*index, lattice.cells) * self.lanes + self.lane] * measure(grid, *index, None);
        // For each axis: the flow where the particle is, and its rise across the cell.
        let (own, mut motions, mut exit) = (lattice.at(*index), [(0.0, 0.0); 3], (f64::INFINITY, 0));
        for axis in 0..lattice.dim {
            let (lower, upper) = (self.between(axis, own - lattice.stride(axis)), self.between(axis, own));
            let (speed, rise) = (lower + (upper - lower) * across[axis], upper - lower);
            let (last, way) = if speed > 0.0 { (upper, 1.0 - across[axis]) } else { (lower, -across[axis]) };
            motions[axis] = (speed, rise);
            if last.signum() == speed.signum() && last != 0.0 && speed != 0.0 {
                let growth = rise * way / speed;
                let exposure = way / speed
                    * if growth == 0.0 {
                        1.0
                    } else if growth > -0.5 {
                        growth.ln_1p() / growth
                    } else {
                        (last / speed).ln() / growth
                    };
                exit = if exposure < exit.0 { (exposure, axis) } else { exit };
            }
        }
        let ((exposure, axis), mut face) = (exit, None);
        if exposure.is_finite() {
            for (across, &(speed, rise)) in across.iter_mut().zip(&motions).filter(|(_, motion)| motion.0 != 0.0) {
                let way = if rise == 0.0 { speed * exposure } else { speed * (rise * exposure).exp_m1() / rise };
                *across = (*across + way).clamp(0.0, 1.0);
            }
            let is_upward = motions[axis].0 > 0.0;
            let next = if is_upward { index[axis] + 1 } else { index[axis].wrapping_sub(1) };
            if next < lattice.cells[axis] {
                (index[axis], across[axis]) = (next, f64::from(!is_upward));
            } else {
                face = Some(Face::ALL[2 * axis + usize::from(is_upward)]);
            }
        }
        Crossing { exposure, pore_volume, face }
    }
}
