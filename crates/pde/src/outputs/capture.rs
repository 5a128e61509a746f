//! The map of the chance that the water at a place reaches a well, a region or a face.
//!
//! A particle starts at the centre of each cell. A sink takes the water in its cell at an even rate, so a particle that
//! passes through one is taken with the chance that keeps the balance.

use std::sync::Arc;

use rungs_mesh::Transfer;

use super::field::{VECTOR, blur};
use super::functional::{DiscreteFunctional, Functional, OutputMemory, OutputSetup, Randomness, SolvedBatch};
use super::request::{Argument, BuiltOutput, OutputRequest};
use super::space::MapKind;
use super::tracing::{CROSSING, FlowField, Particle, Tracer, TracerBuffers};
use super::travel::Journey;
use crate::error::Error;
use crate::inputs::{Arrays, GridCost, Inputs, Scratch, SitedFormula, count, count_nodes, unflatten};
use crate::physics::{Equation, Outlet};

/// The work of finding whether a cell lies upstream of the target.
const SEARCH: f64 = 8.0;

/// The output that is the capture zone of an outlet.
#[derive(Clone, Debug)]
struct Capture {
    journey: Journey,
    target: Outlet,
}

/// A [`Capture`] on one grid.
struct DiscreteCapture {
    capture: Capture,
    tracer: Tracer,
    /// Whether each unknown is fixed by the target, or lies on it if that is a face.
    is_target: Vec<bool>,
    blur: Option<Transfer>,
}

/// Room for the tracer, what the target and all sinks take, the unknowns upstream of the target, and the sharp map.
#[derive(Default)]
struct Buffers {
    tracer: TracerBuffers,
    sinks: [Vec<f64>; 2],
    is_upstream: Vec<bool>,
    upstream: Vec<usize>,
    sharp: Vec<f64>,
}

pub(super) fn build(request: &OutputRequest) -> BuiltOutput {
    let Some(Argument::Name(name)) = request.get("capture") else { unreachable!("the types were checked") };
    let target = request.equation.find_outlet(name).map_err(|kind| request.fault(kind))?;
    Ok(Arc::new(Capture { journey: Journey::new(request)?, target }))
}

impl Functional for Capture {
    fn discretise(
        &self,
        setup @ OutputSetup { setting, contributions, .. }: &OutputSetup,
    ) -> Result<Box<dyn DiscreteFunctional>, Error> {
        let (grid, mut is_target) = (&setting.mesh.grid, vec![false; setting.unknowns()]);
        contributions.fixed_shares(self.target).into_iter().for_each(|(unknown, _)| is_target[unknown] = true);
        if let Outlet::Face(face) = self.target {
            setting.scheme.face_unknowns(grid, face).into_iter().for_each(|unknown| is_target[unknown] = true);
        }
        let blur = setting.mesh.is_for_continuum().then(|| blur(&grid.cells()[..grid.dim()]));
        Ok(Box::new(DiscreteCapture {
            capture: self.clone(),
            tracer: Tracer::new(setup, &self.journey.porosity)?,
            is_target,
            blur,
        }))
    }

    fn is_random(&self, equation: &Equation, varies: &Randomness) -> bool {
        self.journey.is_random(equation, varies)
    }

    fn add_cost(&self, inputs: &Inputs, cells: &[usize], cost: &mut GridCost) {
        self.journey.add_cost(inputs, cells, cost);
        cost.work += VECTOR * count_nodes(cells) + SEARCH * count(cells);
        cost.own += 4.0 * count_nodes(cells);
    }

    fn map(&self) -> Option<MapKind> {
        Some(MapKind::Formula)
    }

    fn integrand(&self) -> Option<&SitedFormula> {
        Some(&self.journey.porosity)
    }

    fn traces(&self) -> bool {
        true
    }
}

impl DiscreteCapture {
    /// Lists the unknowns from which some flow leads to the target.
    fn find_upstream(&self, flow: FlowField, taken: &[f64], is_upstream: &mut Vec<bool>, upstream: &mut Vec<usize>) {
        let lattice = self.tracer.lattice;
        is_upstream.clear();
        is_upstream.extend(
            self.is_target
                .iter()
                .zip(taken[flow.lane..].iter().step_by(flow.lanes))
                .map(|(it, taken)| *it || *taken > 0.0),
        );
        upstream.clear();
        upstream.extend((0..lattice.len()).filter(|&unknown| is_upstream[unknown]));
        let mut next = 0;
        while let Some(&own) = upstream.get(next) {
            next += 1;
            for (axis, stride) in (0..lattice.dim).map(|axis| (axis, lattice.stride(axis))) {
                let below = own.checked_sub(stride).filter(|&below| flow.between(axis, below) > 0.0);
                let above = Some(own + stride).filter(|&above| above < lattice.len() && flow.between(axis, own) < 0.0);
                upstream.extend(
                    below.into_iter().chain(above).filter(|&it| !std::mem::replace(&mut is_upstream[it], true)),
                );
            }
        }
    }

    /// The chance for the particle at the centre of a cell. The cells that it crosses are added to `crossings`.
    fn chance(
        &self,
        flow: FlowField,
        index: [usize; 3],
        ([taken, sinks], is_upstream): (&[Vec<f64>; 2], &[bool]),
        crossings: &mut f64,
    ) -> f64 {
        let (Tracer { lattice, fixed, .. }, mut particle) = (&self.tracer, Particle { index, across: [0.5; 3] });
        let (mut chance, mut left, mut time) = (0.0, 1.0, self.capture.journey.within);
        loop {
            let own = lattice.at(particle.index);
            if self.is_target[own] || !is_upstream[own] || (fixed[own] && particle.index != index) {
                return chance + left * f64::from(self.is_target[own]);
            }
            let (crossing, at) = (flow.cross(&mut particle), own * flow.lanes + flow.lane);
            *crossings += 1.0;
            if sinks[at] > 0.0 {
                let lost = -left * (-sinks[at] * crossing.exposure.min(time / crossing.pore_volume)).exp_m1();
                (chance, left) = (chance + lost * taken[at] / sinks[at], left - lost);
            }
            time -= crossing.exposure * crossing.pore_volume;
            if crossing.exposure.is_infinite() || time <= 0.0 {
                return chance;
            } else if let Some(face) = crossing.face {
                let beyond =
                    if face.is_upper() { own + lattice.stride(face.axis()) } else { own - lattice.stride(face.axis()) };
                let at = beyond * flow.lanes + flow.lane;
                let share = if taken[at] > 0.0 { taken[at] / sinks[at] } else { 0.0 };
                return chance + left * if self.is_target[beyond] { 1.0 } else { share };
            }
        }
    }
}

impl DiscreteFunctional for DiscreteCapture {
    fn draw_map(
        &self,
        solved: &SolvedBatch,
        (map, memory): (&mut Arrays, &mut OutputMemory),
        scratch: &mut Scratch,
    ) -> Result<(), Error> {
        let Buffers { tracer, sinks, is_upstream, upstream, sharp } = memory.get();
        let (lanes, lattice, system) =
            (solved.lanes, self.tracer.lattice, solved.system.expect("no reduced basis takes particles"));
        system.sinks(solved.u, |outlet| outlet == self.capture.target, &mut sinks[0]);
        system.sinks(solved.u, |_| true, &mut sinks[1]);
        let (mut flow, mut crossings) =
            (self.tracer.flow((solved, &self.capture.journey.porosity), tracer, scratch)?, 0.0);
        sharp.clear();
        sharp.resize(solved.u.len(), 0.0);
        for lane in 0..lanes {
            flow.lane = lane;
            self.find_upstream(flow, &sinks[0], is_upstream, upstream);
            for &unknown in upstream.iter().filter(|&&unknown| lattice.inwards(unknown).next().is_none()) {
                rungs_halt::poll();
                let index = unflatten(unknown, lattice.counts).map(|place| place.saturating_sub(1));
                sharp[unknown * lanes + lane] = self.chance(flow, index, (sinks, is_upstream), &mut crossings);
            }
        }
        scratch.work += CROSSING * crossings;
        for unknown in (0..lattice.len()).filter(|&unknown| lattice.inwards(unknown).next().is_some()) {
            let first = lattice.of_cell(lattice.nearest_cell(unknown)) * lanes;
            sharp.copy_within(first..first + lanes, unknown * lanes);
        }
        map.resize_with(1, Vec::new);
        map[0].clone_from(sharp);
        self.blur.iter().for_each(|blur| blur.apply(lanes, sharp, &mut map[0], &mut scratch.transfer));
        Ok(())
    }
}
