//! Checking axisymmetry, layers between surfaces, and contacts.

use rungs_formula::Formula;

use super::ProblemBuilder;
use super::conditions::checked_formula;
use crate::error::{Error, ErrorKind, Site, error_at};
use crate::inputs::{Data, Domain, FormulaRole, Metric, Scope, Shape, Strata, split_into_pieces};
use crate::physics::{Contact, Equation};

impl ProblemBuilder {
    /// Makes x a radius, so that flows and integrals are over the full circle.
    pub fn axisymmetric(self) -> Self {
        Self { is_axisymmetric: true, ..self }
    }

    /// Measures surfaces, from the bottom up, over this plan in x and y with its parameters and data.
    ///
    /// Only the data that they use is needed, and each array must have one cell along z.
    pub fn survey(&self, surfaces: &[Formula]) -> Result<Strata, Error> {
        if self.size.len() != 2 {
            let why = format!("needs a `size` with two lengths, along x and y, but it has {}", self.size.len());
            return Err(Error::new(Site::Surfaces(None), ErrorKind::invalid(why)));
        }
        self.check_box()?;
        let scope = self.scope()?;
        let admit = |(index, surface)| {
            scope.admit(Site::Surfaces(Some(index)), surface, FormulaRole::Shape).map(|it| it.formula)
        };
        let surfaces = surfaces.iter().enumerate().map(admit).collect::<Result<_, _>>()?;
        let slab = Self {
            size: [&self.size[..], &[1.0]].concat(),
            origin: [&self.origin[..], &[0.0]].concat(),
            ..self.clone()
        };
        if self.spacing.iter().any(|(axis, _)| *axis == 2) {
            return Err(Error::new(
                Site::Spacing(2),
                ErrorKind::invalid("cannot go with `surfaces`, which give the layers"),
            ));
        }
        let plan = Domain {
            spacing: slab.checked_spacing()?,
            size: slab.size,
            origin: slab.origin,
            metric: Metric::default(),
        };
        let array = |(name, data): &(String, Data)| {
            let mut data = data.clone();
            data.allow_gaps();
            match data.into_array(name.clone(), &plan.spacing) {
                Ok(array) if array.grid.cells()[2] > 1 => {
                    Err(ErrorKind::invalid("is used in a surface, and so must have one cell along z"))
                }
                array => array,
            }
            .map_err(error_at(Site::Data(name.clone())))
        };
        Strata::new(&plan, surfaces, self.data.iter().map(array).collect::<Result<_, _>>()?)
    }

    /// Adds the axis z to a plan, with the layers that were [surveyed](Self::survey) over it. Points give an elevation.
    pub fn strata(mut self, strata: Strata) -> Self {
        self.size.push(strata.layers.length());
        self.origin.push(strata.layers.origin());
        Self { strata: Some(strata.clone()), ..self.spacing(2, strata.layers.widths()) }
    }

    /// Adds a resistance per area wherever a formula holds on a plane that is normal to an axis.
    pub fn contact(mut self, name: impl Into<String>, place: Formula, resistance: Formula) -> Self {
        self.contacts.push((name.into(), place, resistance));
        self
    }

    /// The metric, whose names are added to the scope. Every point is moved from its elevation to its place on the grid.
    pub(super) fn checked_metric(&mut self, scope: &mut Scope) -> Result<Metric, Error> {
        if self.is_axisymmetric {
            let refuse = |why: &str| Err(Error::new(Site::Axisymmetric, ErrorKind::invalid(why)));
            if self.size.len() > 2 {
                return refuse("needs one or two axes: the radius, and the height");
            } else if self.origin[0] < 0.0 {
                return refuse("makes x a radius, so the origin must not be negative along it");
            }
        }
        let Some(strata) = &self.strata else {
            return Ok(Metric { is_axisymmetric: self.is_axisymmetric, stretch: None });
        };
        let (low, high) = (strata.layers.origin(), strata.layers.origin() + strata.layers.length());
        for (index, well) in self.wells.iter_mut().enumerate() {
            if well.at.len() == 2 && well.to.is_none() {
                well.to = Some([&well.at[..], &[high]].concat());
                well.at.push(low);
                continue;
            }
            let has_screen = well.to.is_some();
            for (key, point) in [("at", Some(&mut well.at)), ("to", well.to.as_mut())] {
                point.map_or(Ok(()), |it| strata.place(it, has_screen)).map_err(error_at(Site::Well(
                    index,
                    well.name.clone(),
                    key,
                )))?;
            }
        }
        for (name, output) in &mut self.outputs {
            for point in output.points_mut() {
                strata.place(point, false).map_err(error_at(Site::Output(name.clone())))?;
                point.extend((point.len() == 2 && strata.layers.cells() == 1).then_some(0.5 * (low + high)));
            }
        }
        for (name, observations) in &mut self.observations {
            observations
                .points_mut()
                .try_for_each(|it| strata.place(it, true))
                .map_err(error_at(Site::Observations(name.clone())))?;
        }
        Ok(Metric { is_axisymmetric: false, stretch: Some(strata.define(scope)) })
    }

    pub(super) fn checked_contacts(&self, scope: &Scope) -> Result<Vec<Contact>, Error> {
        let check = |(name, place, resistance): &(String, Formula, Formula)| {
            let place = scope.admit(Site::Contact(name.clone(), "where"), place, FormulaRole::Shape)?;
            let resistance = checked_formula(scope, Site::Contact(name.clone(), "resistance"), resistance)?;
            Ok(Contact { place, pieces: Vec::new(), resistance })
        };
        self.contacts.iter().map(check).collect()
    }
}

/// Finds the contacts' planes, once the data is known.
pub(super) fn place_contacts(Equation { inputs, contacts, .. }: &mut Equation) -> Result<(), Error> {
    for Contact { place, pieces, .. } in contacts {
        let found = split_into_pieces(&inputs.domain, Shape::new(&inputs.domain, place.clone(), &inputs.data));
        *pieces = found.unwrap_or_default();
        if pieces.is_empty() || pieces.iter().any(|piece| piece.plane.is_none() || piece.face.is_some()) {
            let kind = ErrorKind::with_help(
                "must hold on a plane within the domain that is normal to an axis, and nowhere else",
                "write it as x == 0.3, or as x == 0.3 and y < 2; on a face of the box, use a `transfer`",
            );
            return Err(Error::new(place.site.clone(), kind));
        }
    }
    Ok(())
}
