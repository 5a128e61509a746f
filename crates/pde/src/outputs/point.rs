//! The value of u at a point; within a well's radius, the well's head.

use std::sync::Arc;

use super::functional::{DiscreteFunctional, Functional, OutputMemory, OutputSetup, Randomness, SolvedBatch};
use super::request::{Argument, BuiltOutput, OutputRequest};
use crate::discretisation::PointWeights;
use crate::error::{Error, ErrorKind, Site};
use crate::inputs::Scratch;
use crate::lanes::{self, Lanes};
use crate::physics::{AdjointDrive, Equation, Flows, Outlet};

/// The output that reads u at one point.
#[derive(Debug)]
struct PointValue {
    site: Site,
    point: Vec<f64>,
    /// The well that the point lies in.
    well: Option<usize>,
}

/// The head in the well of this index.
struct WellHead(usize);

pub(super) fn build(request: &OutputRequest) -> BuiltOutput {
    let Some(Argument::Point(point)) = request.get("point") else { unreachable!("the types were checked") };
    request.equation.domain().check_point(point).map_err(|kind| request.fault(kind))?;
    Ok(Arc::new(PointValue {
        site: request.site.clone(),
        point: point.clone(),
        well: request.equation.well_around(point),
    }))
}

impl Functional for PointValue {
    fn discretise(
        &self,
        OutputSetup { setting, equation, .. }: &OutputSetup,
    ) -> Result<Box<dyn DiscreteFunctional>, Error> {
        Ok(match self.well {
            Some(well) => Box::new(WellHead(well)),
            None => Box::new(setting.scheme.point(&setting.mesh, &equation.domain().offsets(&self.point))),
        })
    }

    fn check_place(&self, equation: &Equation) -> Result<(), Error> {
        let (domain, offsets) = (equation.domain(), equation.domain().offsets(&self.point));
        let kind = match &equation.active {
            _ if self.well.is_some_and(|well| equation.wells[well].bore.radius.is_none()) => ErrorKind::with_help(
                "is at a well that has no radius, where u is infinite",
                "give the well a `radius`, or move the point",
            ),
            Some(active) if active.at_point(domain, &offsets)? == 0.0 => {
                ErrorKind::Inactive { point: self.point.clone() }
            }
            _ => return Ok(()),
        };
        Err(Error::new(self.site.clone(), kind))
    }

    fn is_random(&self, equation: &Equation, varies: &Randomness) -> bool {
        let with_head = self.well.map(|well| &equation.wells[well]).filter(|well| well.bore.is_head);
        with_head.map_or(varies.u, |well| equation.inputs.is_random_in(&well.drive.formula))
    }

    fn point(&self) -> Option<&[f64]> {
        Some(&self.point)
    }
}

impl DiscreteFunctional for WellHead {
    fn drive(&self, flows: &Flows) -> Option<AdjointDrive> {
        (!flows.depends_on_u(Outlet::Well(self.0))).then(|| flows.drive(Outlet::Well(self.0)))
    }

    fn of_flows(&self, flows: &Flows) -> Option<Lanes> {
        Some(flows.head(Outlet::Well(self.0)))
    }
}

impl DiscreteFunctional for PointWeights {
    fn of_solution(&self, solved: &SolvedBatch, _: &mut OutputMemory, _: &mut Scratch) -> Result<Option<Lanes>, Error> {
        let linear = lanes::gather(solved.lanes, &self.linear, solved.u);
        let Some(cubic) = &self.cubic else { return Ok(Some(linear)) };
        let cubic = lanes::gather(solved.lanes, cubic, solved.u);
        // On a coarse grid a cubic can overshoot through zero, where a logarithm of the output would fail.
        let limit = linear.map(|linear| 0.75 * linear.abs());
        Ok(Some(std::array::from_fn(|i| cubic[i].max(linear[i] - limit[i]).min(linear[i] + limit[i]))))
    }

    /// That of the interpolation with no limit on an overshoot.
    fn derivative(&self) -> Option<(f64, Vec<(usize, f64)>)> {
        Some((0.0, self.most_accurate().to_vec()))
    }
}
