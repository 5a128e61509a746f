//! The first layer: formulas, data, laws and random fields become values on a grid.

mod cost;
mod cuts;
mod data;
mod domain;
mod draw;
mod edge;
mod evaluator;
mod field;
mod footprint;
mod labels;
mod layout;
mod medium;
mod metric;
mod mixture;
mod normals;
mod observations;
mod pieces;
mod places;
mod probe;
mod scope;
mod shape;
mod slopes;
mod spacing;
mod strata;
mod values;

pub(crate) use self::cost::{GridCost, ORDINARY_WORK, PASS, TRANSFER, count_nodes, count_operations, count_tables};
pub(crate) use self::cuts::LevelSet;
pub use self::data::Data;
pub(crate) use self::data::DataArray;
pub(crate) use self::domain::{Domain, MAX_AXIS_CELLS, Plane, check_cells, count, flatten, locate, unflatten};
pub(crate) use self::draw::{InputSampler, RandomDraw, pilot_noise};
pub(crate) use self::evaluator::{Evaluator, Scratch};
pub(crate) use self::field::RandomField;
pub(crate) use self::footprint::{Footprint, LocalInputs};
pub(crate) use self::labels::are_labels;
pub(crate) use self::layout::NoiseLayout;
pub(crate) use self::medium::{FieldValues, Medium, typical_coefficient};
pub(crate) use self::metric::Metric;
pub(crate) use self::normals::{GivenNormals, NormalPlaces};
pub use self::observations::{Observations, ObservedField};
pub(crate) use self::pieces::{RegionPiece, split_into_pieces, uncovered};
pub(crate) use self::places::{AxisPoints, Coordinates, GAUSS, GridPoints, PointList};
pub(crate) use self::probe::{
    LATTICE, LineProbe, MAX_AIMED, Position, Root, SAME_PLACE, golden_fraction, midpoints, moved_along, roots_along,
    switching_planes,
};
pub(crate) use self::scope::{
    COORDINATES, FormulaRole, GRADIENT, NameKind, SOLUTION, Scope, SitedFormula, TIME, coordinate_named, is_placed,
};
pub(crate) use self::shape::Shape;
pub(crate) use self::slopes::InputSlopes;
pub(crate) use self::spacing::Spacing;
pub use self::strata::Strata;
pub(crate) use self::values::{Arrays, GridInputs, Mixing, SampleValues, at_centres, compile};

use rungs_formula::{Closure, Formula};
use rungs_mesh::Grid;

/// The law of a random number.
#[derive(Clone, Debug)]
pub struct ScalarLaw {
    /// The non-decreasing map that takes a standard normal to the number.
    pub map: Closure,
    /// Whether it takes one value only, which is then put into the formulas.
    pub is_certain: bool,
}

/// The domain, and all that a formula can name in it apart from parameters, which are already put into the formulas.
#[derive(Clone, Debug, Default)]
pub(crate) struct Inputs {
    pub domain: Domain,
    /// Each random number's law. The time is among them, as a number that is uniform up to the horizon and takes no
    /// noise: it too differs from one evaluation to the next, and the grids must suit all its values.
    pub scalars: Vec<(String, ScalarLaw)>,
    pub fields: Vec<RandomField>,
    pub data: Vec<DataArray>,
    pub noise: NoiseLayout,
    /// The names of all random numbers, and the observations of all fields, whether a formula uses them or not.
    pub declared_scalars: Vec<String>,
    pub observed: Vec<ObservedField>,
    pub is_transient: bool,
    /// Those of u and its gradient's names that the study gives to inputs.
    pub hidden: Vec<&'static str>,
}

impl Inputs {
    /// Whether samples can differ.
    pub fn is_random(&self) -> bool {
        self.scalars.len() > usize::from(self.time().is_some()) || self.has_fluctuating_field()
    }

    /// The position of the time among the scalars, if a formula uses it.
    pub fn time(&self) -> Option<usize> {
        self.scalars.iter().position(|(name, _)| self.is_transient && name == TIME)
    }

    pub fn uses_time(&self, formula: &Formula) -> bool {
        self.is_transient && formula.uses(TIME)
    }

    pub fn uses_solution(&self, formula: &Formula) -> bool {
        formula.uses(SOLUTION) && !self.hidden.contains(&SOLUTION)
    }

    pub fn uses_gradient(&self, formula: &Formula) -> bool {
        self.cell_arrays().skip(self.fields.len()).any(|name| formula.uses(name))
    }

    /// Whether a formula reads the solution, or its gradient.
    pub fn reads_solution(&self, formula: &Formula) -> bool {
        self.uses_solution(formula) || self.uses_gradient(formula)
    }

    /// The names of the arrays that each sample has on the cells: the fields, and then the gradient along each axis.
    pub fn cell_arrays(&self) -> impl Iterator<Item = &str> {
        let gradient =
            GRADIENT[..self.domain.dim()].iter().map(|name| if self.hidden.contains(name) { "" } else { name });
        self.fields.iter().map(|field| field.name.as_str()).chain(gradient)
    }

    pub fn has_fluctuating_field(&self) -> bool {
        self.fields.iter().any(RandomField::fluctuates)
    }

    /// Whether a formula has the same value everywhere.
    pub fn is_uniform(&self, formula: &Formula) -> bool {
        formula.names().iter().all(|used| self.scalars.iter().any(|(name, _)| *name == used.name))
    }

    /// Whether a formula uses a random input.
    pub fn varies_by_sample(&self, formula: &Formula) -> bool {
        self.random_names().any(|name| formula.uses(name))
    }

    /// The names of the scalars and the fields.
    pub fn random_names(&self) -> impl Iterator<Item = &String> {
        self.scalars.iter().map(|(name, _)| name).chain(self.fields.iter().map(|field| &field.name))
    }

    /// Whether a formula can differ from sample to sample.
    pub fn is_random_in(&self, formula: &Formula) -> bool {
        self.is_random() && self.random_names().any(|name| formula.uses(name) && !(self.is_transient && name == TIME))
    }

    /// The value of a coordinate at a point, or that of a data array in its nearest cell.
    pub fn value_at(&self, name: &str, point: &[f64]) -> Option<f64> {
        let array = self.data.iter().find(|array| array.name == name);
        array.map(|array| array.values[array.grid.cell_at(point)]).or(coordinate_named(name, point))
    }

    /// Each data array on the cells of a grid over the domain.
    pub fn data_on(&self, grid: &Grid) -> Vec<Vec<f64>> {
        self.data.iter().map(|array| array.rule.apply(&array.values, &array.grid, grid)).collect()
    }
}
