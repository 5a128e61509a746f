//! The checked equation, with its conditions on faces, in regions and at wells.

use std::slice;

use rungs_formula::Formula;
use rungs_mesh::Face;

use super::timeline::Timeline;
use super::well::CheckedWell;
use crate::discretisation::Polyline;
use crate::error::{ErrorKind, Site};
use crate::inputs::{Domain, Inputs, LocalInputs, RandomField, RegionPiece, SOLUTION, Shape, SitedFormula};

/// The condition on a face, or in a region.
#[derive(Clone, Debug)]
pub enum Boundary {
    /// The value of u.
    Value(Formula),
    /// The flow into the domain: per area of a face or a plane, and otherwise per volume.
    Inflow(Formula),
    /// A flow out of the domain of `transfer` × (u - `ambient`), in the same measure.
    Transfer {
        /// The conductance, which is not negative.
        transfer: Formula,
        /// The value outside.
        ambient: Formula,
    },
}

/// A [`Boundary`] condition whose formulas have been checked.
#[derive(Clone, Debug)]
pub(crate) enum Condition {
    Value(SitedFormula),
    Inflow(SitedFormula),
    /// The transfer, and the ambient value.
    Transfer([SitedFormula; 2]),
    Nonlinear(FlowLaw),
}

/// An inflow that depends on u.
#[derive(Clone, Debug)]
pub(crate) struct FlowLaw {
    pub inflow: SitedFormula,
    /// The conductance with which a step towards the solution takes it to fall as u rises. It changes no solution.
    pub slope: Formula,
}

impl FlowLaw {
    /// The law with Newton's slope.
    pub fn new(inflow: SitedFormula) -> Self {
        Self { slope: Formula::composed("-d", &[("d", &inflow.formula.derivative(SOLUTION))]), inflow }
    }

    /// The law `transfer` × (`ambient` - u). Its slope is at least the transfer.
    pub fn of_transfer(transfer: &Formula, ambient: &SitedFormula) -> Self {
        let inflow = Formula::composed("h * (a - u)", &[("h", transfer), ("a", &ambient.formula)]);
        let Self { inflow, slope } = Self::new(ambient.with(inflow));
        Self { inflow, slope: Formula::composed("max(c, h)", &[("c", &slope), ("h", transfer)]) }
    }

    /// The inflow and the slope.
    pub fn entries(&self) -> [SitedFormula; 2] {
        [self.inflow.clone(), self.inflow.with(self.slope.clone())]
    }
}

/// What a volume holds as u changes.
#[derive(Clone, Debug)]
pub(crate) enum Holding {
    /// The factor of du/dt.
    Storage(SitedFormula),
    /// The amount itself, as a formula of u.
    Stored(SitedFormula),
}

/// What a transient problem adds to a steady one.
#[derive(Clone, Debug)]
pub(crate) struct Transient {
    pub holding: Holding,
    /// Absent if it starts from the steady state.
    pub initial: Option<SitedFormula>,
    pub timeline: Timeline,
}

/// A resistance on a plane, or on parts of planes, across which u jumps.
#[derive(Clone, Debug)]
pub(crate) struct Contact {
    pub place: SitedFormula,
    /// Found from `place`, once the data is known.
    pub pieces: Vec<RegionPiece>,
    pub resistance: SitedFormula,
}

/// The kind of place that a region is.
#[derive(Clone, Debug)]
pub(crate) enum Locus {
    /// Where its formula is not zero. The other kinds have no pieces.
    Formula,
    /// The edge of the active cells.
    Outline,
    Lines(Vec<Polyline>),
}

impl Condition {
    /// Whether it fixes u, or ties it to a value outside.
    pub fn ties_u(&self) -> bool {
        !matches!(self, Self::Inflow(_))
    }

    pub fn entries(&self) -> &[SitedFormula] {
        match self {
            Self::Value(entry) | Self::Inflow(entry) | Self::Nonlinear(FlowLaw { inflow: entry, .. }) => {
                slice::from_ref(entry)
            }
            Self::Transfer(entries) => entries,
        }
    }
}

/// A face, region or well that a flow can pass through. Regions and wells go by their indices in the equation.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Outlet {
    Face(Face),
    Region(usize),
    Well(usize),
}

/// A named part of the domain, or of a plane through it, in which a condition holds.
#[derive(Clone, Debug)]
pub(crate) struct Region {
    pub name: String,
    pub locus: Locus,
    /// Where it is, as it was given.
    pub place: SitedFormula,
    /// Found from `place`, once the data is known.
    pub pieces: Vec<RegionPiece>,
    pub condition: Condition,
    /// What the condition must read within the region. It is found with the pieces.
    pub local: LocalInputs,
}

/// The equation -div(k grad u) + c u = f with its conditions, as formulas of some inputs.
#[derive(Clone, Debug, Default)]
pub(crate) struct Equation {
    /// Those that some formula uses.
    pub inputs: Inputs,
    /// One, or one for each axis.
    pub coefficient: Vec<SitedFormula>,
    /// Absent if zero.
    pub source: Option<SitedFormula>,
    /// The faces on which u is given.
    pub values: Vec<(Face, SitedFormula)>,
    /// The faces with an inflow other than zero, if there is no outline or region to take part of a face.
    pub inflows: Vec<(Face, SitedFormula)>,
    /// The other faces with an inflow, and those with a transfer.
    pub exchanges: Vec<(Face, Condition)>,
    /// Absent if zero.
    pub reaction: Option<SitedFormula>,
    /// Absent if all cells are active.
    pub active: Option<Shape>,
    pub regions: Vec<Region>,
    pub wells: Vec<CheckedWell>,
    pub contacts: Vec<Contact>,
    /// The source and the reaction, if they use u.
    pub laws: Vec<FlowLaw>,
    pub transient: Option<Transient>,
    /// Where the search for a steady state starts, if the study says.
    pub guess: Option<SitedFormula>,
    /// For a nonlinear equation, the greatest u of a rough solution. It stands for u wherever a choice needs a value.
    pub typical_u: Option<f64>,
    /// Whether the study asks for finite volumes by name, and so for their conventions on every grid.
    pub names_volumes: bool,
}

impl Equation {
    pub fn domain(&self) -> &Domain {
        &self.inputs.domain
    }

    pub fn is_nonlinear(&self) -> bool {
        self.formulas().iter().any(|(_, entry)| self.inputs.uses_solution(&entry.formula))
    }

    /// Whether a sample takes a sequence of linear solves.
    pub fn is_evolving(&self) -> bool {
        self.transient.is_some() || self.is_nonlinear()
    }

    /// Whether it is one linear system, whose matrix follows from the coefficient's cells alone.
    pub fn is_linear_in_cells(&self) -> bool {
        !self.is_evolving() && self.contacts.is_empty()
    }

    /// A formula of the equation, with the typical value in place of u.
    pub fn at_typical_u(&self, entry: &SitedFormula) -> SitedFormula {
        let u = self.inputs.uses_solution(&entry.formula).then(|| self.typical_u.unwrap_or(1.0));
        entry.with(entry.formula.substitute(|name| u.filter(|_| name == SOLUTION)))
    }

    pub fn fixed_faces(&self) -> Vec<Face> {
        self.values.iter().map(|(face, _)| *face).collect()
    }

    /// The faces that have a condition, on all or part of them.
    pub fn open_faces(&self) -> Vec<Face> {
        let whole = self.values.iter().chain(&self.inflows).map(|it| it.0).chain(self.exchanges.iter().map(|it| it.0));
        whole.chain(self.regions.iter().flat_map(|region| &region.pieces).filter_map(|piece| piece.face)).collect()
    }

    /// The fields that fluctuate in the coefficient.
    pub fn conducting_fields(&self) -> impl Iterator<Item = &RandomField> {
        let conducts = |field: &&RandomField| self.coefficient.iter().any(|entry| entry.formula.uses(&field.name));
        self.inputs.fields.iter().filter(|field| field.fluctuates()).filter(conducts)
    }

    pub fn is_fixed(&self, face: Face) -> bool {
        self.values.iter().any(|(fixed, _)| *fixed == face)
    }

    pub fn has_load(&self) -> bool {
        self.source.is_some() || !self.inflows.is_empty()
    }

    /// Whether anything drives or drains u but the source and the values and inflows on whole faces.
    pub fn has_exchanges(&self) -> bool {
        self.reaction.is_some() || !self.wells.is_empty() || self.conditions().next().is_some() || self.is_evolving()
    }

    /// Whether each face has one condition all over, and no value is fixed inside.
    pub fn has_whole_faces(&self) -> bool {
        self.active.is_none() && self.regions.is_empty()
    }

    /// The conditions of the exchanges and the regions.
    pub fn conditions(&self) -> impl Iterator<Item = &Condition> {
        self.exchanges.iter().map(|(_, condition)| condition).chain(self.regions.iter().map(|region| &region.condition))
    }

    /// The region or well of this name.
    pub fn outlet(&self, name: &str) -> Option<Outlet> {
        let well = || self.wells.iter().position(|well| well.name.as_deref() == Some(name)).map(Outlet::Well);
        self.regions.iter().position(|region| region.name == name).map(Outlet::Region).or_else(well)
    }

    /// The face, region or well of this name, or the error of an output that refers to it.
    pub fn find_outlet(&self, name: &str) -> Result<Outlet, ErrorKind> {
        if let Some(face) = Face::from_name(name) {
            return self.domain().check_face(face).map(|()| Outlet::Face(face));
        }
        self.outlet(name).ok_or_else(|| {
            let faces = Face::ALL[..2 * self.domain().dim()].iter().map(Face::to_string);
            let regions = self.regions.iter().map(|region| region.name.clone());
            let known = faces.chain(regions).chain(self.wells.iter().filter_map(|well| well.name.clone())).collect();
            ErrorKind::NoSuchOutlet { name: name.to_owned(), known }
        })
    }

    /// The pieces of regions that take over part of a face.
    pub fn pieces_on(&self, face: Face) -> Vec<&RegionPiece> {
        self.regions.iter().flat_map(|region| &region.pieces).filter(|piece| piece.face == Some(face)).collect()
    }

    /// The volumes with a curved edge in which a value is fixed.
    pub fn curved_fixed_volumes(&self) -> impl Iterator<Item = &Shape> {
        let fixed = self.regions.iter().filter(|region| matches!(region.condition, Condition::Value(_)));
        let volumes = fixed.flat_map(|region| &region.pieces).filter(|piece| piece.plane.is_none());
        volumes.map(|piece| &piece.shape).filter(|shape| shape.is_curved())
    }

    /// The well that a point lies in: within its radius, or on it but for rounding.
    pub fn well_around(&self, point: &[f64]) -> Option<usize> {
        let Domain { size, origin, .. } = self.domain();
        let scale = size.iter().zip(origin).map(|(size, origin)| size + origin.abs()).fold(0.0, f64::max);
        let (offsets, slack) = (self.domain().offsets(point), 64.0 * f64::EPSILON * scale);
        let mut bores = self.wells.iter().map(|well| &well.bore);
        bores.position(|bore| bore.is_singular() && bore.nearest(&offsets).1 <= bore.radius.unwrap_or(0.0) + slack)
    }

    /// Whether the solution can differ from sample to sample.
    pub fn has_random_solution(&self) -> bool {
        let level = self.values.first().and_then(|(_, entry)| entry.formula.as_constant());
        let is_level = self.values.iter().all(|(_, entry)| level.is_some() && entry.formula.as_constant() == level);
        let varies =
            |entry: &SitedFormula| !matches!(entry.site, Site::Mean(_)) && self.inputs.is_random_in(&entry.formula);
        (self.has_load() || !is_level || self.has_exchanges()) && self.formulas().iter().any(|(_, entry)| varies(entry))
    }

    /// Every formula, with the face that it holds on, if any.
    pub fn formulas(&self) -> Vec<(Option<Face>, &SitedFormula)> {
        let mut inside: Vec<&SitedFormula> = self.coefficient.iter().chain(&self.source).collect();
        inside.extend(self.inputs.fields.iter().map(|field| &field.mean).chain(&self.reaction));
        inside.extend(self.active.iter().map(|active| &active.entry).chain(self.wells.iter().map(|well| &well.drive)));
        inside.extend(self.laws.iter().map(|law| &law.inflow).chain(&self.domain().metric.stretch).chain(&self.guess));
        if let Some(Transient { holding: Holding::Storage(held) | Holding::Stored(held), initial, .. }) =
            &self.transient
        {
            inside.extend([held].into_iter().chain(initial));
        }
        inside.extend(self.contacts.iter().flat_map(|contact| [&contact.place, &contact.resistance]));
        for region in &self.regions {
            inside.extend(region.pieces.iter().map(|piece| &piece.shape.entry));
            inside.extend(
                region.pieces.is_empty().then_some(&region.place).into_iter().chain(region.condition.entries()),
            );
        }
        let mut formulas: Vec<_> = inside.into_iter().map(|entry| (None, entry)).collect();
        formulas.extend(self.values.iter().chain(&self.inflows).map(|(face, entry)| (Some(*face), entry)));
        for (face, condition) in &self.exchanges {
            formulas.extend(condition.entries().iter().map(|entry| (Some(*face), entry)));
        }
        formulas
    }
}
