//! The checked description of a problem.

use rungs_formula::Formula;
use rungs_mesh::{Face, Grid};
use rungs_solver::Method;

use crate::builder::ProblemBuilder;
use crate::data::Array;
use crate::error::{ErrorKind, Site, check_axes};
use crate::random::{Field, Scalar};
use crate::scope::SOLUTION;
use crate::spacing::Spacing;

/// The most cells along an axis. Rounding errors grow as the square of this.
pub(crate) const MAX_AXIS_CELLS: usize = 1 << 24;
/// The most cells of a grid: beyond any memory, and far from overflowing an index.
pub(crate) const MAX_CELLS: f64 = (1_u64 << 40) as f64;

/// The condition on a face.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Boundary {
    /// The value of u.
    Value(Formula),
    /// The flow into the domain, per area.
    Inflow(Formula),
}

/// What is computed from each sample.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Output {
    /// The total flow out through a face.
    Flux(Face),
    /// The value of u at a point.
    Point(Vec<f64>),
    /// The integral over the domain of a formula that may use `u`.
    Integral(Formula),
    /// A formula of the random scalars and the earlier outputs.
    Formula(Formula),
    /// The solution u itself. Its value is its root mean square over the domain, and its error is measured in that.
    Field,
}

/// The problem -div(k grad u) = f on a box, with its random inputs and its outputs.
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
    /// The faces with an inflow other than zero.
    pub(crate) inflows: Vec<(Face, Entry)>,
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
        let level = self.values[0].1.formula.as_constant();
        let is_level = self.values.iter().all(|(_, entry)| level.is_some() && entry.formula.as_constant() == level);
        let on_faces = self.values.iter().chain(&self.inflows).map(|(_, entry)| entry);
        let mut equation = self.coefficient.iter().chain(&self.source).chain(on_faces);
        let u_varies = (self.has_load() || !is_level) && equation.any(|entry| varies(&entry.formula));

        let mut random: Vec<bool> = Vec::new();
        for (_, output) in &self.outputs {
            let mut earlier = self.outputs.iter().zip(&random).filter(|(_, random)| **random);
            let is_random = match output {
                Output::Flux(face) if !self.is_fixed(*face) => {
                    self.inflows.iter().any(|(other, entry)| other == face && varies(&entry.formula))
                }
                Output::Integral(formula) => varies(formula) || (u_varies && formula.uses(SOLUTION)),
                Output::Formula(formula) => varies(formula) || earlier.any(|((name, _), _)| formula.uses(name)),
                Output::Flux(_) | Output::Point(_) | Output::Field => u_varies,
            };
            random.push(is_random);
        }
        random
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
        inside.cloned().chain(integrands).map(|entry| (None, entry)).chain(faces).collect()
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
