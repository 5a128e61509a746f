//! Checking the outline, the conditions on faces and in regions, and the wells.

use std::f64::consts::TAU;

use rungs_formula::Formula;
use rungs_mesh::Face;

use super::{ProblemBuilder, at};
use crate::data::Data;
use crate::error::{Error, ErrorKind, Site, check_range};
use crate::problem::{Boundary, Condition, Entry, Output, Problem};
use crate::region::{self, Region};
use crate::scope::{COORDINATES, Role, Scope};
use crate::shape::Shape;
use crate::system::extend_outwards;
use crate::well::{Borehole, Well};

/// The points along a screen, and around a well's wall, that are tested for being active.
const WELL_POINTS: [usize; 2] = [64, 8];

impl ProblemBuilder {
    pub(super) fn add_conditions(&self, scope: &Scope, problem: &mut Problem) -> Result<(), Error> {
        let reaction = checked(scope, Site::Reaction, &self.reaction)?;
        problem.reaction = Some(reaction).filter(|reaction| reaction.formula.as_constant() != Some(0.0));
        for (given, boundary) in &self.boundaries {
            given.map_or(Ok(()), |face| self.check_face(face)).map_err(at(Site::Boundary(*given)))?;
            let condition = checked_condition(scope, boundary, |key| match key {
                "transfer" => Site::Transfer(*given),
                "ambient" => Site::Ambient(*given),
                _ => Site::Boundary(*given),
            })?;
            let is_named = |face| self.boundaries.iter().any(|(other, _)| *other == Some(face));
            let faces = Face::ALL.into_iter().take(2 * self.size.len());
            for face in faces.filter(|&face| given.map_or(!is_named(face), |given| given == face)) {
                match condition.clone() {
                    Condition::Value(entry) => problem.values.push((face, entry)),
                    Condition::Inflow(entry) | Condition::Transfer(entry, _)
                        if entry.formula.as_constant() == Some(0.0) => {}
                    Condition::Inflow(entry) if self.active.is_none() && self.regions.is_empty() => {
                        problem.inflows.push((face, entry));
                    }
                    condition => problem.exchanges.push((face, condition)),
                }
            }
        }
        problem.values.sort_by_key(|(face, _)| *face);
        problem.inflows.sort_by_key(|(face, _)| *face);
        problem.exchanges.sort_by_key(|(face, _)| *face);

        for (name, place, boundary) in &self.regions {
            let site = |key| Site::Region(name.clone(), key);
            check_name(problem, name).map_err(at(site("")))?;
            let place = Entry { formula: scope.admit(&site("where"), place, Role::Shape)?, site: site("where") };
            let condition = checked_condition(scope, boundary, site)?;
            problem.regions.push(Region { name: name.clone(), place, pieces: Vec::new(), condition });
        }
        for (index, well) in self.wells.iter().enumerate() {
            let well = self.checked_well(scope, problem, index, well)?;
            check_head_is_alone(problem, &well)?;
            problem.wells.push(well);
        }
        let is_held = problem.conditions().any(|condition| !matches!(condition, Condition::Inflow(_)))
            || problem.wells.iter().any(|well| well.is_head);
        if problem.values.is_empty() && problem.reaction.is_none() && !is_held {
            return Err(Error::new(Site::Boundaries, ErrorKind::NoFixedValue));
        }
        Ok(())
    }

    fn checked_well(&self, scope: &Scope, problem: &Problem, index: usize, well: &Well) -> Result<Borehole, Error> {
        let site = |key| Site::Well(index, well.name.clone(), key);
        let refuse = |key, why| Err(Error::new(site(key), ErrorKind::Unsupported(why)));
        well.name.as_ref().map_or(Ok(()), |name| check_name(problem, name)).map_err(at(site("name")))?;
        self.check_point(&well.at).map_err(at(site("at")))?;
        well.to.as_ref().map_or(Ok(()), |end| self.check_point(end)).map_err(at(site("to")))?;
        let mut drive = checked(scope, site(if well.is_head { "value" } else { "rate" }), &well.drive)?;
        drive.formula = drive
            .formula
            .substitute(|name| COORDINATES.iter().zip(&well.at).find(|(own, _)| **own == name).map(|(_, at)| *at));
        let ends = [&well.at, well.to.as_ref().unwrap_or(&well.at)].map(|end| problem.offsets(end));
        let borehole = Borehole { name: well.name.clone(), ends, radius: well.radius, drive, is_head: well.is_head };
        if well.to.is_some() && borehole.along().is_none() {
            return refuse("to", "is the same point as `at`, so the screen has no length");
        }
        let Some(radius) = well.radius else {
            return if well.is_head {
                refuse("value", "needs a `radius`: no flow passes through a mere point or line")
            } else {
                Ok(borehole)
            };
        };
        check_range("radius", radius, radius > 0.0, "positive").map_err(at(site("radius")))?;
        let [from, to] = &borehole.ends;
        match (problem.dim(), borehole.across().len()) {
            (1, _) => return refuse("radius", "has no meaning in one dimension; to hold u at a point, use a region"),
            (2, 1) => {
                return refuse("radius", "cannot go with `to` in two dimensions; to hold u along a line, use a region");
            }
            (3, 3) => return refuse("radius", "needs a screen in three dimensions: give its other end as `to`"),
            _ => {}
        }
        for axis in borehole.across() {
            if from[axis] != to[axis] {
                return refuse("radius", "needs a screen that is parallel to an axis, as Peaceman's formula does");
            }
            let size = problem.size[axis];
            check_range("radius", radius, 2.0 * radius < size, "under half the domain's width")
                .map_err(at(site("radius")))?;
            let gaps = [from[axis], size - from[axis]];
            if (0..2).any(|side| gaps[side] <= radius && problem.is_fixed(Face::ALL[2 * axis + side])) {
                return refuse("radius", "reaches a face whose value is fixed");
            }
        }
        Ok(borehole)
    }

    /// Sets the outline. Data outside it takes the nearest value within, so that filler such as 0 enters no mean.
    pub(super) fn add_outline(&mut self, scope: &Scope, problem: &mut Problem) -> Result<(), Error> {
        let Some(active) = &self.active else { return Ok(()) };
        let entry = Entry { formula: scope.admit(&Site::Active, active, Role::Shape)?, site: Site::Active };
        if entry.formula.as_constant().is_some_and(|value| value != 0.0) {
            return Ok(());
        }
        if COORDINATES[..problem.dim()].iter().any(|name| entry.formula.compares_for_equality(name)) {
            let why = "tests a coordinate for equality, which holds in no cell; give a wall its thickness, as in abs(x - 1) > 0.01";
            return Err(Error::new(Site::Active, ErrorKind::Unsupported(why)));
        }
        let as_given = |(name, data): &(String, Data)| {
            data.clone().into_array(name.clone(), &problem.spacing).map_err(at(Site::Data(name.clone())))
        };
        let mut arrays: Vec<_> = self.data.iter().map(as_given).collect::<Result<_, _>>()?;
        // NaN would spread through a comparison. As the lowest of numbers it fails `perm > 0`, as -999 does.
        let values = arrays.iter_mut().flat_map(|array| &mut array.values);
        values.filter(|value| value.is_nan()).for_each(|value| *value = f64::NEG_INFINITY);
        let shape = Shape::new(problem, entry, &arrays);
        if !shape.has_volume(problem, 0.0)? {
            return Err(Error::new(Site::Active, ErrorKind::Unsupported("is 0 everywhere, which leaves no domain")));
        }
        for ((name, data), mut array) in self.data.iter_mut().zip(arrays) {
            let fills = shape.in_cells(&array.grid, None)?;
            data.refuse_missing(|cell| fills[cell] > 0.0).map_err(at(Site::Data(name.clone())))?;
            extend_outwards(&array.grid, &fills, &mut array.values);
            data.replace_values(array.values);
        }
        problem.active = Some(shape);
        Ok(())
    }
}

/// Finds the regions, and checks what must lie in the active cells. It needs the data.
pub(super) fn place_parts(mut problem: Problem) -> Result<Problem, Error> {
    for index in 0..problem.regions.len() {
        problem.regions[index].pieces = region::pieces(&problem, &problem.regions[index].place)?;
    }
    for well in &problem.wells {
        problem.active.as_ref().map_or(Ok(()), |active| check_well_is_active(&problem, active, well))?;
    }
    let domain = problem.grid(&vec![1; problem.dim()]);
    for (name, output) in &problem.outputs {
        let kind = match (output, &problem.active) {
            (Output::Point(point), _)
                if problem.well_around(point).is_some_and(|well| problem.wells[well].radius.is_none()) =>
            {
                ErrorKind::AtWell
            }
            (Output::Point(point), Some(active)) if active.at_point(&domain, &problem.offsets(point))? == 0.0 => {
                ErrorKind::Inactive { point: point.clone() }
            }
            _ => continue,
        };
        return Err(Error::new(Site::Output(name.clone()), kind));
    }
    Ok(problem)
}

/// Two heads in one place pass an infinite flow if they differ, and share theirs in no set way if they do not.
fn check_head_is_alone(problem: &Problem, well: &Borehole) -> Result<(), Error> {
    let clashes = |other: &Borehole| well.is_head && other.is_head && well.overlaps(other);
    let Some(index) = problem.wells.iter().position(clashes) else { return Ok(()) };
    let other = Site::Well(index, problem.wells[index].name.clone(), "");
    Err(Error::new(Site::Well(problem.wells.len(), well.name.clone(), "at"), ErrorKind::TwoHeads { other }))
}

/// Some of a screen must be active, and wherever it is, all of the wall around it.
fn check_well_is_active(problem: &Problem, active: &Shape, well: &Borehole) -> Result<(), Error> {
    let Site::Well(index, name, _) = &well.drive.site else { unreachable!("the site of a well") };
    let fault = |key, kind| Err(Error::new(Site::Well(*index, name.clone(), key), kind));
    let (domain, across) = (problem.grid(&vec![1; problem.dim()]), well.across());
    let (steps, mut found) = (if well.along().is_some() { WELL_POINTS[0] } else { 1 }, false);
    for step in 0..steps {
        let middle = well.point((step as f64 + 0.5) / steps as f64);
        if active.at_point(&domain, &middle)? == 0.0 {
            continue;
        }
        found = true;
        for (radius, turn) in
            well.radius.into_iter().flat_map(|radius| (0..WELL_POINTS[1]).map(move |turn| (radius, turn)))
        {
            let ((sin, cos), mut point) = ((TAU * turn as f64 / WELL_POINTS[1] as f64).sin_cos(), middle.clone());
            point[across[0]] += radius * cos;
            point[across[1]] += radius * sin;
            if active.at_point(&domain, &point)? == 0.0 {
                return fault(
                    "radius",
                    ErrorKind::Unsupported("reaches into inactive cells: move the well off their edge"),
                );
            }
        }
    }
    let point = well.ends[0].iter().zip(&problem.origin).map(|(offset, origin)| origin + offset).collect();
    if found { Ok(()) } else { fault("at", ErrorKind::Inactive { point }) }
}

/// Faces, regions and wells share the names that a flux can take.
fn check_name(problem: &Problem, name: &str) -> Result<(), ErrorKind> {
    match (Face::from_name(name), problem.outlet(name)) {
        (Some(_), _) => Err(ErrorKind::NameTaken("a face")),
        (_, Some(_)) => Err(ErrorKind::NameTaken("another region or well")),
        _ => Ok(()),
    }
}

fn checked(scope: &Scope, site: Site, formula: &Formula) -> Result<Entry, Error> {
    let formula = scope.admit(&site, formula, Role::Equation)?;
    match formula.as_constant() {
        Some(value) if value <= site.floor() => Err(Error::new(site, ErrorKind::Negative { value, point: Vec::new() })),
        _ => Ok(Entry { site, formula }),
    }
}

fn checked_condition(
    scope: &Scope,
    boundary: &Boundary,
    site: impl Fn(&'static str) -> Site,
) -> Result<Condition, Error> {
    let entry = |key, formula| checked(scope, site(key), formula);
    Ok(match boundary {
        Boundary::Value(value) => Condition::Value(entry("value", value)?),
        Boundary::Inflow(inflow) => Condition::Inflow(entry("inflow", inflow)?),
        Boundary::Transfer { transfer, ambient } => {
            Condition::Transfer(entry("transfer", transfer)?, entry("ambient", ambient)?)
        }
    })
}
