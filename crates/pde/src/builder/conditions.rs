//! Checking the outline, the conditions on faces and in regions, and the wells.

use std::f64::consts::TAU;

use rungs_formula::Formula;
use rungs_mesh::Face;

use super::ProblemBuilder;
use super::regions::GivenData;
use crate::discretisation::{Wellbore, extend_outwards};
use crate::error::{Error, ErrorKind, Site, check_range, error_at};
use crate::inputs::{
    COORDINATES, Data, FormulaRole, Inputs, LocalInputs, Scope, Shape, SitedFormula, coordinate_named,
};
use crate::physics::{Boundary, CheckedWell, Condition, Equation, FlowLaw, Locus, Region, Well};

/// The points along a screen, and around a well's wall, that are tested for being active.
const WELL_POINTS: [usize; 2] = [64, 8];

impl ProblemBuilder {
    pub(super) fn add_conditions(&self, scope: &Scope, equation: &mut Equation) -> Result<(), Error> {
        for (given, boundary) in &self.boundaries {
            let site = |key| Site::Boundary(*given, key);
            given.map_or(Ok(()), |face| equation.domain().check_face(face)).map_err(error_at(site("")))?;
            let condition = checked_condition((scope, &equation.inputs), boundary, site)?;
            let axis = equation.domain().is_on_axis().then_some(Face::XMin);
            if axis.is_some()
                && *given == axis
                && !matches!(&condition, Condition::Inflow(it) if it.formula.as_constant() == Some(0.0))
            {
                let help =
                    "give the domain an `origin` at the radius of the bore, or use a well or a region with a volume";
                return Err(Error::new(site(""), ErrorKind::with_help("is on the axis, which has no area", help)));
            }
            let is_named = |face| axis == Some(face) || self.boundaries.iter().any(|(other, _)| *other == Some(face));
            let faces = Face::ALL.into_iter().take(2 * self.size.len());
            for face in faces.filter(|&face| given.map_or(!is_named(face), |given| given == face)) {
                match condition.clone() {
                    Condition::Value(entry) => equation.values.push((face, entry)),
                    Condition::Inflow(entry) | Condition::Transfer([entry, _])
                        if entry.formula.as_constant() == Some(0.0) => {}
                    Condition::Inflow(entry) if self.active.is_none() && self.regions.is_empty() => {
                        equation.inflows.push((face, entry));
                    }
                    condition => equation.exchanges.push((face, condition)),
                }
            }
        }
        equation.values.sort_by_key(|(face, _)| *face);
        equation.inflows.sort_by_key(|(face, _)| *face);
        equation.exchanges.sort_by_key(|(face, _)| *face);

        for (name, locus, place, boundary) in &self.regions {
            let site = |key| Site::Region(name.clone(), key);
            check_name(equation, name).map_err(error_at(site("")))?;
            let condition = checked_condition((scope, &equation.inputs), boundary, site)?;
            let refuse = |why: &str| Err(Error::new(site(""), ErrorKind::invalid(why)));
            let (locus, place) = match (locus, &self.active) {
                (Locus::Outline, None) => return refuse("needs `domain.active`, which draws the outline"),
                // A value on the edge is one that is fixed beyond it.
                (Locus::Outline, Some(active)) if matches!(condition, Condition::Value(_)) => {
                    (Locus::Formula, &Formula::composed("not inside", &[("inside", active)]))
                }
                (Locus::Lines(_), _) if self.size.len() == 1 || self.is_axisymmetric => {
                    return refuse("lies along a line, which needs a plan in x and y");
                }
                _ => (locus.clone(), place),
            };
            let place = scope.admit(site("where"), place, FormulaRole::Shape)?;
            let local = LocalInputs::default();
            equation.regions.push(Region { name: name.clone(), locus, place, pieces: Vec::new(), condition, local });
        }
        for (index, well) in self.wells.iter().enumerate() {
            let well = self.checked_well(scope, equation, index, well)?;
            check_head_is_alone(equation, &well)?;
            equation.wells.push(well);
        }
        let is_held =
            equation.conditions().any(Condition::ties_u) || equation.wells.iter().any(|well| well.bore.is_head);
        let is_held = is_held
            || !equation.laws.is_empty()
            || equation.wells.iter().any(|well| equation.inputs.uses_solution(&well.drive.formula))
            || equation.transient.as_ref().is_some_and(|transient| transient.initial.is_some());
        if equation.values.is_empty() && equation.reaction.is_none() && !is_held {
            return Err(Error::new(Site::Boundaries, ErrorKind::NoFixedValue));
        }
        Ok(())
    }

    fn checked_well(
        &self,
        scope: &Scope,
        equation: &Equation,
        index: usize,
        well: &Well,
    ) -> Result<CheckedWell, Error> {
        let site = |key| Site::Well(index, well.name.clone(), key);
        let refuse = |key, why: &str| Err(Error::new(site(key), ErrorKind::invalid(why)));
        well.name.as_ref().map_or(Ok(()), |name| check_name(equation, name)).map_err(error_at(site("name")))?;
        equation.domain().check_point(&well.at).map_err(error_at(site("at")))?;
        well.to.as_ref().map_or(Ok(()), |end| equation.domain().check_point(end)).map_err(error_at(site("to")))?;
        let mut drive = checked_formula(scope, site(if well.is_head { "value" } else { "rate" }), &well.drive)?;
        drive.formula = drive.formula.substitute(|name| coordinate_named(name, &well.at));
        let ends = [&well.at, well.to.as_ref().unwrap_or(&well.at)].map(|end| equation.domain().offsets(end));
        let bore = Wellbore { ends, radius: well.radius, is_head: well.is_head };
        let accepted = |bore| Ok(CheckedWell { name: well.name.clone(), bore, drive });
        if well.to.is_some() && bore.along().is_none() {
            return refuse("to", "is the same point as `at`, so the screen has no length");
        }
        let Some(radius) = well.radius else { return accepted(bore) };
        let [from, to] = &bore.ends;
        match (equation.domain().dim(), bore.across().len()) {
            _ if self.is_axisymmetric => {
                return refuse(
                    "radius",
                    "has no meaning around an axis; give the domain an `origin` at the bore's wall, and a condition on x_min",
                );
            }
            (1, _) => return refuse("radius", "has no meaning in one dimension; to hold u at a point, use a region"),
            (2, 1) => {
                return refuse("radius", "cannot go with `to` in two dimensions; to hold u along a line, use a region");
            }
            (3, 3) => return refuse("radius", "needs a screen in three dimensions: give its other end as `to`"),
            _ => {}
        }
        for axis in bore.across() {
            if from[axis] != to[axis] {
                return refuse("radius", "needs a screen that is parallel to an axis, as Peaceman's formula does");
            }
            let size = equation.domain().size[axis];
            check_range("radius", radius, 2.0 * radius < size, "under half the domain's width")
                .map_err(error_at(site("radius")))?;
            // Points on a thinner wall would round to the well's centre.
            check_range("radius", radius, radius >= 1e-12 * size, "at least 1e-12 of the domain's width")
                .map_err(error_at(site("radius")))?;
            let gaps = [from[axis], size - from[axis]];
            if (0..2).any(|side| gaps[side] <= radius && equation.is_fixed(Face::ALL[2 * axis + side])) {
                return refuse("radius", "reaches a face whose value is fixed");
            }
        }
        accepted(bore)
    }

    /// Sets the outline. Data outside it takes the nearest value within, so that filler such as 0 enters no mean.
    ///
    /// Returns the arrays that regions use, as they were before.
    pub(super) fn add_outline(&mut self, scope: &Scope, equation: &mut Equation) -> Result<Vec<GivenData>, Error> {
        let Some(active) = &self.active else { return Ok(Vec::new()) };
        let entry = scope.admit(Site::Active, active, FormulaRole::Shape)?;
        if entry.formula.as_constant().is_some_and(|value| value != 0.0) {
            return Ok(Vec::new());
        }
        if COORDINATES[..equation.domain().dim()].iter().any(|name| entry.formula.compares_for_equality(name)) {
            let why = "tests a coordinate for equality, which holds in no cell; give a wall its thickness, as in abs(x - 1) > 0.01";
            return Err(Error::new(Site::Active, ErrorKind::invalid(why)));
        }
        let as_given = |(name, data): &(String, Data)| {
            data.clone()
                .into_array(name.clone(), &equation.domain().spacing)
                .map_err(error_at(Site::Data(name.clone())))
        };
        let arrays: Vec<_> = self.data.iter().map(as_given).collect::<Result<_, _>>()?;
        // NaN would spread through a comparison. As the lowest of numbers it fails `perm > 0`, as -999 does.
        let mut own: Vec<_> = arrays.iter().filter(|array| entry.formula.uses(&array.name)).cloned().collect();
        let values = own.iter_mut().flat_map(|array| &mut array.values);
        values.filter(|value| value.is_nan()).for_each(|value| *value = f64::NEG_INFINITY);
        let shape = Shape::new(equation.domain(), entry, &own);
        if !shape.has_volume(equation.domain(), 0.0)? {
            return Err(Error::new(Site::Active, ErrorKind::invalid("is 0 everywhere, which leaves no domain")));
        }
        let of_regions =
            equation.regions.iter().flat_map(|region| region.condition.entries().iter().chain([&region.place]));
        let mut given = Vec::new();
        for ((name, data), mut array) in self.data.iter_mut().zip(arrays) {
            let fills = shape.in_cells(&array.grid, None)?;
            data.refuse_missing(|cell| fills[cell] > 0.0).map_err(error_at(Site::Data(name.clone())))?;
            extend_outwards(&array.grid, &fills, &mut array.values);
            if of_regions.clone().any(|entry| entry.formula.uses(name)) {
                let mut marked = (name.clone(), data.clone());
                marked.1.allow_gaps();
                given.push(GivenData { array: as_given(&marked)?, fills });
            }
            data.replace_values(array.values);
        }
        equation.active = Some(shape);
        Ok(given)
    }
}

/// Checks that the wells lie in the active cells.
pub(super) fn check_wells_are_active(equation: &Equation) -> Result<(), Error> {
    for well in &equation.wells {
        equation.active.as_ref().map_or(Ok(()), |active| check_well_is_active(equation, active, well))?;
    }
    Ok(())
}

/// Two heads in one place pass an infinite flow if they differ, and share theirs in no set way if they do not.
fn check_head_is_alone(equation: &Equation, well: &CheckedWell) -> Result<(), Error> {
    let clashes = |other: &CheckedWell| well.bore.is_head && other.bore.is_head && well.bore.overlaps(&other.bore);
    let Some(index) = equation.wells.iter().position(clashes) else { return Ok(()) };
    let other = Site::Well(index, equation.wells[index].name.clone(), "");
    let kind = ErrorKind::with_help(
        format!("overlaps {other}, and both have a `value`, but one place can have only one head"),
        "remove one of them, or move them apart by more than the sum of their radii",
    );
    Err(Error::new(Site::Well(equation.wells.len(), well.name.clone(), "at"), kind))
}

/// Some of a screen must be active, and wherever it is, all of the wall around it.
fn check_well_is_active(equation: &Equation, active: &Shape, well: &CheckedWell) -> Result<(), Error> {
    let CheckedWell { bore, drive, .. } = well;
    let Site::Well(index, name, _) = &drive.site else { unreachable!("the site of a well") };
    let fault = |key, kind| Err(Error::new(Site::Well(*index, name.clone(), key), kind));
    let (domain, across, mut found) = (equation.domain(), bore.across(), false);
    for middle in bore.points(WELL_POINTS[0]) {
        if active.at_point(domain, &middle)? == 0.0 {
            continue;
        }
        found = true;
        let Some(radius) = bore.radius else { continue };
        for turn in 0..WELL_POINTS[1] {
            let ((sin, cos), mut point) = ((TAU * turn as f64 / WELL_POINTS[1] as f64).sin_cos(), middle.clone());
            point[across[0]] += radius * cos;
            point[across[1]] += radius * sin;
            if active.at_point(domain, &point)? == 0.0 {
                return fault(
                    "radius",
                    ErrorKind::invalid("reaches into inactive cells: move the well off their edge"),
                );
            }
        }
    }
    if found { Ok(()) } else { fault("at", ErrorKind::Inactive { point: domain.point(&bore.ends[0]) }) }
}

/// Faces, regions and wells share the names that a flux can take.
fn check_name(equation: &Equation, name: &str) -> Result<(), ErrorKind> {
    match (Face::from_name(name), equation.outlet(name)) {
        (Some(_), _) => Err(ErrorKind::NameTaken("a face")),
        (_, Some(_)) => Err(ErrorKind::NameTaken("another region or well")),
        _ => Ok(()),
    }
}

/// Checks the names in a formula of the equation, and its sign if it is a number.
pub(super) fn checked_formula(scope: &Scope, site: Site, formula: &Formula) -> Result<SitedFormula, Error> {
    let is_fixed = matches!(site, Site::Boundary(_, "value") | Site::Region(_, "value") | Site::Well(.., "value"));
    let entry = scope.admit(site.clone(), formula, if is_fixed { FormulaRole::Equation } else { FormulaRole::Law })?;
    match entry.formula.as_constant() {
        Some(value) if value <= site.floor() => Err(Error::new(site.clone(), site.too_small(value, Vec::new()))),
        _ => Ok(entry),
    }
}

fn checked_condition(
    (scope, inputs): (&Scope, &Inputs),
    boundary: &Boundary,
    site: impl Fn(&'static str) -> Site,
) -> Result<Condition, Error> {
    let entry = |key, formula| checked_formula(scope, site(key), formula);
    let condition = match boundary {
        Boundary::Value(value) => Condition::Value(entry("value", value)?),
        Boundary::Inflow(inflow) => Condition::Inflow(entry("inflow", inflow)?),
        Boundary::Transfer { transfer, ambient } => {
            Condition::Transfer([entry("transfer", transfer)?, entry("ambient", ambient)?])
        }
    };
    let is_nonlinear = condition.entries().iter().any(|entry| inputs.uses_solution(&entry.formula));
    Ok(match condition {
        Condition::Inflow(inflow) if is_nonlinear => Condition::Nonlinear(FlowLaw::new(inflow)),
        Condition::Transfer([transfer, ambient]) if is_nonlinear => {
            Condition::Nonlinear(FlowLaw::of_transfer(&transfer.formula, &ambient))
        }
        linear => linear,
    })
}
