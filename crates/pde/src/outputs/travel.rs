//! The time that a particle takes from a point to a well, a region or a face.

use std::sync::Arc;

use super::functional::{DiscreteFunctional, Functional, OutputMemory, OutputSetup, Randomness, SolvedBatch};
use super::request::{Argument, BuiltOutput, OutputRequest};
use super::tracing::{CROSSING, FlowField, Particle, Tracer, TracerBuffers};
use crate::error::{Error, ErrorKind, check_range, format_point};
use crate::inputs::{FormulaRole, GridCost, Inputs, Scratch, SitedFormula, count, flatten, locate};
use crate::lanes::{self, Lanes, WIDTH};
use crate::physics::{Equation, Outlet};

/// A point nearer a side than this share of its cell may start on the other side of it.
const ON_SIDE: f64 = 1e-6;

/// What travel times and captures share.
#[derive(Clone, Debug)]
pub(super) struct Journey {
    pub porosity: SitedFormula,
    /// The longest time that counts; infinite if the study gives none.
    pub within: f64,
}

/// The output that is a particle's travel time.
#[derive(Clone, Debug)]
struct TravelTime {
    journey: Journey,
    start: Vec<f64>,
    /// Whether a region that takes only some of a cell's water lets the particle pass.
    passes_weak_sinks: bool,
}

/// A [`TravelTime`] on one grid.
struct DiscreteTravelTime {
    asked: TravelTime,
    tracer: Tracer,
    start: Particle,
    /// Whether a well stops a particle in any cell that it draws on. It is a point on the way to the continuous
    /// problem, and takes all that comes near.
    stops_at_wells: bool,
}

/// Room for the tracer, and for what is taken by the sinks that stop a particle, and by all.
#[derive(Default)]
struct Buffers(TracerBuffers, [Vec<f64>; 2]);

impl Journey {
    pub fn new(request: &OutputRequest) -> Result<Self, Error> {
        if request.equation.transient.is_some() {
            let help = "trace it in a study of the steady state, without `storage`, `initial` and `horizon`";
            return Err(request.fault(ErrorKind::with_help("needs a steady flow, but the problem is transient", help)));
        } else if request.get("porosity").is_none() {
            return Err(request.fault(ErrorKind::with_help("needs a `porosity`", "add one, as in porosity = 0.25")));
        }
        let (porosity, within) = (request.formula("porosity", FormulaRole::Law)?, request.number("within")?);
        for (key, value) in [("porosity", porosity.formula.as_constant()), ("within", within)] {
            value
                .map_or(Ok(()), |value| check_range(key, value, value > 0.0, "positive"))
                .map_err(|it| request.fault(it))?;
        }
        Ok(Self { porosity, within: within.unwrap_or(f64::INFINITY) })
    }

    pub fn is_random(&self, Equation { inputs, coefficient, .. }: &Equation, varies: &Randomness) -> bool {
        varies.u || coefficient.iter().chain([&self.porosity]).any(|entry| inputs.is_random_in(&entry.formula))
    }

    pub fn add_cost(&self, inputs: &Inputs, cells: &[usize], cost: &mut GridCost) {
        cost.add_formula(inputs, &self.porosity, count(cells), 1.0);
        cost.work += 1.5 * count(cells);
        cost.own += 5.0 * count(cells);
    }
}

pub(super) fn build(request: &OutputRequest) -> BuiltOutput {
    let Some(Argument::Point(start)) = request.get("travel_time") else { unreachable!("the types were checked") };
    request.equation.domain().check_point(start).map_err(|kind| request.fault(kind))?;
    let passes_weak_sinks = matches!(request.get("weak_sinks"), Some(Argument::Name(word)) if word == "pass");
    Ok(Arc::new(TravelTime { journey: Journey::new(request)?, start: start.clone(), passes_weak_sinks }))
}

impl Functional for TravelTime {
    fn discretise(&self, setup: &OutputSetup) -> Result<Box<dyn DiscreteFunctional>, Error> {
        let (mesh, tracer) = (&setup.setting.mesh, Tracer::new(setup, &self.journey.porosity)?);
        let offsets = setup.equation.domain().offsets(&self.start);
        let beside = |side: usize| {
            let mut particle = Particle { index: [0; 3], across: [0.5; 3] };
            for (axis, along) in mesh.grid.axes().iter().enumerate() {
                (particle.index[axis], particle.across[axis]) = match locate(&along.offsets(), offsets[axis]) {
                    (cell, across) if side >> axis & 1 == 1 && across < ON_SIDE && cell > 0 => (cell - 1, 1.0),
                    (cell, across) if side >> axis & 1 == 1 && across > 1.0 - ON_SIDE && cell + 1 < along.cells() => {
                        (cell + 1, 0.0)
                    }
                    own => own,
                };
            }
            particle
        };
        // On the bank of a lake it starts in the ground.
        let is_free = |it: &Particle| {
            mesh.is_active(flatten(it.index, mesh.grid.cells())) && !tracer.fixed[tracer.lattice.at(it.index)]
        };
        let particle = (0..8).map(beside).find(is_free).unwrap_or_else(|| beside(0));
        Ok(Box::new(DiscreteTravelTime {
            asked: self.clone(),
            tracer,
            start: particle,
            stops_at_wells: mesh.is_for_continuum(),
        }))
    }

    fn check_place(&self, equation: &Equation) -> Result<(), Error> {
        let (domain, site) = (equation.domain(), self.journey.porosity.site.clone());
        match &equation.active {
            Some(active) if active.at_point(domain, &domain.offsets(&self.start))? == 0.0 => {
                Err(Error::new(site, ErrorKind::Inactive { point: self.start.clone() }))
            }
            _ => Ok(()),
        }
    }

    fn is_random(&self, equation: &Equation, varies: &Randomness) -> bool {
        self.journey.is_random(equation, varies)
    }

    fn add_cost(&self, inputs: &Inputs, cells: &[usize], cost: &mut GridCost) {
        self.journey.add_cost(inputs, cells, cost);
        cost.work += CROSSING * cells.iter().copied().max().unwrap_or(0) as f64;
    }

    fn integrand(&self) -> Option<&SitedFormula> {
        Some(&self.journey.porosity)
    }

    fn traces(&self) -> bool {
        true
    }

    fn point(&self) -> Option<&[f64]> {
        Some(&self.start)
    }
}

impl DiscreteTravelTime {
    /// The time in one sample, or else the cell in which the particle stays.
    fn time(&self, flow: FlowField, [stops, sinks]: &[Vec<f64>; 2]) -> Result<f64, [usize; 3]> {
        let (Self { asked: TravelTime { journey, passes_weak_sinks, .. }, tracer, start, .. }, mut time) = (self, 0.0);
        let mut particle = *start;
        // Each cell has a lower u than the one before, so the path ends.
        for step in 0.. {
            let own = tracer.lattice.at(particle.index);
            let at = own * flow.lanes + flow.lane;
            if stops[at] > 0.0 || (!passes_weak_sinks && step > 0 && tracer.fixed[own]) {
                break;
            }
            let crossing = flow.cross(&mut particle);
            if crossing.exposure.is_infinite() {
                let has_arrived = sinks[at] > 0.0 || tracer.fixed[own];
                return if has_arrived {
                    Ok(time)
                } else {
                    Some(journey.within).filter(|it| it.is_finite()).ok_or(particle.index)
                };
            }
            time += crossing.exposure * crossing.pore_volume;
            if crossing.face.is_some() || time >= journey.within {
                break;
            }
        }
        Ok(time.min(journey.within))
    }
}

impl DiscreteFunctional for DiscreteTravelTime {
    fn of_solution(
        &self,
        solved: &SolvedBatch,
        memory: &mut OutputMemory,
        scratch: &mut Scratch,
    ) -> Result<Option<Lanes>, Error> {
        let (Self { asked: TravelTime { journey, passes_weak_sinks, .. }, tracer, .. }, Buffers(buffers, sinks)) =
            (self, memory.get());
        let system = solved.system.expect("no reduced basis takes particles");
        let stops = |outlet| match outlet {
            Outlet::Region(_) => !passes_weak_sinks,
            Outlet::Well(_) => self.stops_at_wells,
            Outlet::Face(_) => false,
        };
        system.sinks(solved.u, stops, &mut sinks[0]);
        system.sinks(solved.u, |_| true, &mut sinks[1]);
        let (mut flow, mut times) = (tracer.flow((solved, &journey.porosity), buffers, scratch)?, [0.0; WIDTH]);
        for (lane, time) in times[..solved.lanes].iter_mut().enumerate() {
            flow.lane = lane;
            *time = self.time(flow, sinks).map_err(|index| {
                let point = format_point(&Vec::from_iter(
                    tracer.grid.axes().iter().zip(index).map(|(it, at)| it.points(0.5)[at]),
                ));
                let kind = ErrorKind::with_help(
                    format!("is of a particle that never arrives at a well, a region or a face: it stays near {point}"),
                    "give `within` the longest time that matters, which such a particle then counts as",
                );
                solved.sample.fault(lane, journey.porosity.site.clone(), kind)
            })?;
        }
        Ok(Some(lanes::tile(&times[..solved.lanes])))
    }
}
