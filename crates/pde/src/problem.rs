//! The checked description of a problem.

use rungs_formula::Formula;
use rungs_mesh::{Face, Grid};
use rungs_solver::Method;

use crate::builder::ProblemBuilder;
use crate::data::Array;
use crate::error::{ErrorKind, Site, check_axes};
use crate::random::{Field, Scalar};
use crate::region::Region;
use crate::scope::SOLUTION;
use crate::shape::Shape;
use crate::spacing::Spacing;
use crate::well::Borehole;

/// The most cells along an axis. Rounding errors grow as the square of this.
pub(crate) const MAX_AXIS_CELLS: usize = 1 << 24;
/// The most cells of a grid: beyond any memory, and far from overflowing an index.
pub(crate) const MAX_CELLS: f64 = (1_u64 << 40) as f64;

/// The condition on a face, or in a region.
#[derive(Clone, Debug)]
#[non_exhaustive]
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

/// A checked [`Boundary`].
#[derive(Clone, Debug)]
pub(crate) enum Condition {
    Value(Entry),
    Inflow(Entry),
    Transfer(Entry, Entry),
}

impl Condition {
    pub fn entries(&self) -> Vec<Entry> {
        match self {
            Self::Value(entry) | Self::Inflow(entry) => vec![entry.clone()],
            Self::Transfer(transfer, ambient) => vec![transfer.clone(), ambient.clone()],
        }
    }
}

/// What a flux is taken through. Regions and wells go by their places in the problem.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Outlet {
    Face(Face),
    Region(usize),
    Well(usize),
}

/// What is computed from each sample.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Output {
    /// The total flow out through a face, that of any regions on it included.
    Flux(Face),
    /// The total flow out through the region or well of this name.
    FluxOf(String),
    /// The value of u at a point; within a well's radius, the well's head.
    Point(Vec<f64>),
    /// The integral over the domain of a formula that may use `u`.
    Integral(Formula),
    /// A formula of the random scalars and the earlier outputs.
    Formula(Formula),
    /// The solution u itself. Its value is its root mean square over the domain, and its error is measured in that.
    Field,
}

/// The problem -div(k grad u) + c u = f on a box, with its random inputs and its outputs.
///
/// Parameters, and random inputs with no spread, are already put into its formulas.
#[derive(Clone, Debug)]
pub struct Problem {
    pub(crate) size: Vec<f64>,
    pub(crate) origin: Vec<f64>,
    /// The layers along each axis.
    pub(crate) spacing: Vec<Spacing>,
    /// A scalar's place here is its position in the noise.
    pub(crate) scalars: Vec<(String, Scalar)>,
    /// The fields that some formula uses.
    pub(crate) fields: Vec<Field>,
    /// The data that some formula uses.
    pub(crate) data: Vec<Array>,
    /// One, or one for each axis.
    pub(crate) coefficient: Vec<Entry>,
    /// Absent if zero.
    pub(crate) source: Option<Entry>,
    /// The faces on which u is given.
    pub(crate) values: Vec<(Face, Entry)>,
    /// The faces with an inflow other than zero, if there is no outline or region to take part of a face.
    pub(crate) inflows: Vec<(Face, Entry)>,
    /// The other faces with an inflow, and those with a transfer.
    pub(crate) exchanges: Vec<(Face, Condition)>,
    /// Absent if zero.
    pub(crate) reaction: Option<Entry>,
    /// Absent if all cells are active.
    pub(crate) active: Option<Shape>,
    pub(crate) regions: Vec<Region>,
    pub(crate) wells: Vec<Borehole>,
    pub(crate) outputs: Vec<(String, Output)>,
    pub(crate) solver: Method,
    pub(crate) residual: Option<f64>,
}

/// A formula, and the part of the problem that it describes.
#[derive(Clone, Debug)]
pub(crate) struct Entry {
    pub site: Site,
    pub formula: Formula,
}

impl Problem {
    /// Starts a problem on a box with one to three sides.
    pub fn builder(size: &[f64]) -> ProblemBuilder {
        ProblemBuilder::new(size)
    }

    /// The number of axes.
    pub fn dim(&self) -> usize {
        self.size.len()
    }

    /// The names of the outputs, in order.
    pub fn output_names(&self) -> Vec<String> {
        self.outputs.iter().map(|(name, _)| name.clone()).collect()
    }

    /// Whether samples can differ.
    pub fn is_random(&self) -> bool {
        !self.scalars.is_empty() || self.fields.iter().any(Field::fluctuates)
    }

    /// Whether each output can differ from sample to sample.
    pub(crate) fn random_outputs(&self) -> Vec<bool> {
        let varies = |formula: &Formula| self.is_random() && self.varies_by_sample(formula);
        let level = self.values.first().and_then(|(_, entry)| entry.formula.as_constant());
        let is_level = self.values.iter().all(|(_, entry)| level.is_some() && entry.formula.as_constant() == level);
        let is_driven = self.has_load() || !is_level || self.has_streams();
        let mut equation = self.spatial_formulas().into_iter().map(|(_, entry)| entry);
        let u_varies = is_driven
            && equation.any(|entry| !matches!(entry.site, Site::Output(_) | Site::Mean(_)) && varies(&entry.formula));
        let in_condition = |condition: &Condition| match condition {
            Condition::Inflow(entry) => varies(&entry.formula),
            _ => u_varies,
        };
        let through = |outlet| match outlet {
            Outlet::Face(face) => {
                let regions =
                    self.regions.iter().filter(|region| region.pieces.iter().any(|piece| piece.face == Some(face)));
                let own = self.exchanges.iter().filter(|(other, _)| *other == face).map(|(_, condition)| condition);
                (self.is_fixed(face) && u_varies)
                    || self.inflows.iter().any(|(other, entry)| *other == face && varies(&entry.formula))
                    || own.chain(regions.map(|region| &region.condition)).any(in_condition)
            }
            Outlet::Region(region) => in_condition(&self.regions[region].condition),
            Outlet::Well(well) if self.wells[well].is_head => u_varies,
            Outlet::Well(well) => varies(&self.wells[well].drive.formula),
        };

        let mut random: Vec<bool> = Vec::new();
        for (_, output) in &self.outputs {
            let mut earlier = self.outputs.iter().zip(&random).filter(|(_, random)| **random);
            let is_random = match output {
                Output::Flux(face) => through(Outlet::Face(*face)),
                Output::FluxOf(name) => self.outlet(name).is_some_and(through),
                Output::Point(point)
                    if let Some(well) = self.well_around(point).filter(|&well| self.wells[well].is_head) =>
                {
                    varies(&self.wells[well].drive.formula)
                }
                Output::Integral(formula) => varies(formula) || (u_varies && formula.uses(SOLUTION)),
                Output::Formula(formula) => varies(formula) || earlier.any(|((name, _), _)| formula.uses(name)),
                Output::Point(_) | Output::Field => u_varies,
            };
            random.push(is_random);
        }
        random
    }

    /// The fields that fluctuate in the coefficient.
    pub(crate) fn conducting_fields(&self) -> impl Iterator<Item = &Field> {
        let conducts = |field: &&Field| self.coefficient.iter().any(|entry| entry.formula.uses(&field.name));
        self.fields.iter().filter(|field| field.fluctuates()).filter(conducts)
    }

    /// Whether a formula has a branch that some samples may take and others not.
    pub fn may_switch(&self) -> bool {
        let is_random = |condition: &Formula| self.varies_by_sample(condition) || condition.uses(SOLUTION);
        let in_output =
            |output: &Output| matches!(output, Output::Formula(formula) if !formula.conditions().is_empty());
        self.spatial_formulas().iter().any(|(_, entry)| entry.formula.conditions().iter().any(is_random))
            || self.outputs.iter().any(|(_, output)| in_output(output))
    }

    /// The places of the outputs that are the solution itself.
    pub(crate) fn field_outputs(&self) -> Vec<usize> {
        (0..self.outputs.len()).filter(|&index| matches!(self.outputs[index].1, Output::Field)).collect()
    }

    pub(crate) fn is_fixed(&self, face: Face) -> bool {
        self.values.iter().any(|(fixed, _)| *fixed == face)
    }

    pub(crate) fn has_load(&self) -> bool {
        self.source.is_some() || !self.inflows.is_empty()
    }

    /// Whether anything drives or drains u but the source and the values and inflows on whole faces.
    pub(crate) fn has_streams(&self) -> bool {
        self.reaction.is_some() || !self.wells.is_empty() || self.conditions().next().is_some()
    }

    /// Whether each face has one condition all over, and no value is fixed inside.
    pub(crate) fn has_whole_faces(&self) -> bool {
        self.active.is_none() && self.regions.is_empty()
    }

    /// The conditions of the exchanges and the regions.
    pub(crate) fn conditions(&self) -> impl Iterator<Item = &Condition> {
        self.exchanges.iter().map(|(_, condition)| condition).chain(self.regions.iter().map(|region| &region.condition))
    }

    /// The region or well of this name.
    pub(crate) fn outlet(&self, name: &str) -> Option<Outlet> {
        let well = || self.wells.iter().position(|well| well.name.as_deref() == Some(name)).map(Outlet::Well);
        self.regions.iter().position(|region| region.name == name).map(Outlet::Region).or_else(well)
    }

    /// Whether a formula has the same value everywhere.
    pub(crate) fn is_even(&self, formula: &Formula) -> bool {
        formula.names().iter().all(|used| self.scalars.iter().any(|(name, _)| *name == used.name))
    }

    /// Whether a formula uses a random input.
    pub(crate) fn varies_by_sample(&self, formula: &Formula) -> bool {
        let mut names = self.scalars.iter().map(|(name, _)| name).chain(self.fields.iter().map(|field| &field.name));
        names.any(|name| formula.uses(name))
    }

    /// The grid of these counts: equal cells, or equal within each layer. Fields are drawn at its cells' centres.
    pub(crate) fn grid(&self, cells: &[usize]) -> Grid {
        Grid::new(self.spacing.iter().zip(cells).map(|(spacing, &cells)| spacing.layers.divided(cells)).collect())
    }

    /// Every formula that varies over the domain or over a face, with that face.
    pub(crate) fn spatial_formulas(&self) -> Vec<(Option<Face>, Entry)> {
        let inside = self.coefficient.iter().chain(&self.source).chain(self.fields.iter().map(|field| &field.mean));
        let integrands = self.outputs.iter().filter_map(|(name, output)| match output {
            Output::Integral(formula) => Some(Entry { site: Site::Output(name.clone()), formula: formula.clone() }),
            _ => None,
        });
        let faces = self.values.iter().chain(&self.inflows).map(|(face, entry)| (Some(*face), entry.clone()));
        let exchanges = self
            .exchanges
            .iter()
            .flat_map(|(face, condition)| condition.entries().into_iter().map(|entry| (Some(*face), entry)));
        let regions = self.regions.iter().flat_map(|region| {
            let places = region
                .pieces
                .iter()
                .map(|piece| &piece.shape.entry)
                .chain(region.pieces.is_empty().then_some(&region.place));
            places.cloned().chain(region.condition.entries())
        });
        let inside = inside.chain(&self.reaction).chain(self.active.iter().map(|active| &active.entry));
        let inside = inside.chain(self.wells.iter().map(|well| &well.drive)).cloned().chain(regions);
        inside.chain(integrands).map(|entry| (None, entry)).chain(faces).chain(exchanges).collect()
    }
}

/// Refuses cell counts that make no grid with that many axes.
pub(crate) fn check_cells(axes: usize, cells: &[usize]) -> Result<(), ErrorKind> {
    check_axes(axes, cells.len())?;
    if cells.iter().all(|n| (1..=MAX_AXIS_CELLS).contains(n)) && count(cells) <= MAX_CELLS {
        return Ok(());
    }
    Err(ErrorKind::CellCount { cells: cells.to_vec(), per_axis: MAX_AXIS_CELLS, total: MAX_CELLS })
}

/// The number of cells, however large.
pub(crate) fn count(cells: &[usize]) -> f64 {
    cells.iter().map(|&n| n as f64).product()
}
