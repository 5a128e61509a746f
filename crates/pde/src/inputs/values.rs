//! The values that a formula's names take on a grid, and the order in which a program asks for them.

use rungs_formula::{Formula, Program, Variable};
use rungs_mesh::Grid;

use super::Inputs;
use super::places::GridPoints;
use super::scope::{COORDINATES, SOLUTION};
use crate::error::{Error, ErrorKind, Site};
use crate::lanes::Lanes;

/// The `[place][lane]` values of each of an evaluator's formulas.
pub(crate) type Arrays = Vec<Vec<f64>>;

/// The inputs on one grid, for which formulas are compiled.
#[derive(Clone, Copy)]
pub(crate) struct GridInputs<'a> {
    pub inputs: &'a Inputs,
    pub grid: &'a Grid,
    /// The data arrays on the grid's cells.
    pub data: &'a [Vec<f64>],
    /// The share of each cell that counts; absent if all of every cell does.
    pub shares: Option<&'a [f64]>,
    /// The factor on each cell's coefficient, if that is not its share.
    pub conductances: Option<&'a [f64]>,
    /// Absent if formulas are taken at their points alone, whatever cuts the cells.
    pub mixing: Option<Mixing<'a>>,
    /// Whether derivatives are to be carried back through the formulas.
    pub has_adjoints: bool,
    pub lanes: usize,
}

/// The random values of a SIMD batch of samples on one grid.
#[derive(Clone, Copy)]
pub(crate) struct SampleValues<'a> {
    /// The number of the sample in lane 0.
    pub first_sample: u64,
    pub scalars: &'a [Lanes],
    /// Each field on the cells, and then the gradient of u if an output uses it.
    pub fields: &'a [Vec<f64>],
    /// The solution at the places of an integrand.
    pub u: &'a [f64],
    /// Whether the same samples were evaluated before, so that only what uses u or the time has changed.
    pub is_repeat: bool,
}

impl<'a> SampleValues<'a> {
    /// For formulas that hold nothing random.
    pub const NONE: Self = Self { first_sample: 0, scalars: &[], fields: &[], u: &[], is_repeat: false };

    /// The values of one of the [`variables`].
    pub(super) fn variable(&self, position: usize, lanes: usize) -> &'a [f64] {
        match position.checked_sub(1) {
            None => self.u,
            Some(scalar) if scalar < self.scalars.len() => &self.scalars[scalar][..lanes],
            Some(next) => &self.fields[next - self.scalars.len()],
        }
    }

    /// A fault of the sample in `lane`.
    pub fn fault(&self, lane: usize, site: Site, kind: ErrorKind) -> Error {
        Error { sample: Some(self.first_sample.wrapping_add(lane as u64)), ..Error::new(site, kind) }
    }
}

/// How a run mixes the parts of its cut cells.
#[derive(Clone, Copy)]
pub(crate) struct Mixing<'a> {
    /// The coefficient's curved interfaces that the flow runs along. It crosses the others.
    pub along_flow: &'a [Formula],
    /// The outline, and the region of an average. Only the parts within them count.
    pub within: [Option<&'a Formula>; 2],
}

/// The variables of a program: u, the scalars, the arrays on the cells and `tables`, in that order.
pub(super) fn variables<'a>(inputs: &'a Inputs, tables: &'a [(&str, Vec<f64>)]) -> Vec<(&'a str, Variable<'a>)> {
    let scalars = inputs.scalars.iter().map(|(name, _)| (name.as_str(), Variable::PerLane));
    let fields = inputs.cell_arrays().map(|name| (name, Variable::PerCellAndLane));
    let tables = tables.iter().map(|(name, values)| (*name, Variable::PerCell(values)));
    let mut variables: Vec<_> = scalars.chain(fields).chain(tables).collect();
    // An input may be called u as long as no integrand uses that name.
    let taken = variables.iter().any(|(name, _)| *name == SOLUTION);
    variables.insert(0, (if taken { "" } else { SOLUTION }, Variable::PerCellAndLane));
    variables
}

/// Compiles formulas over those [`variables`].
pub(crate) fn compile(inputs: &Inputs, formulas: &[&Formula], tables: &[(&str, Vec<f64>)]) -> Program {
    Program::compile(formulas, &variables(inputs, tables)).expect("the builder checked the names")
}

/// The unchecked values at a grid's centres, in the first lane, of a formula that uses no field.
pub(crate) fn at_centres(inputs: &Inputs, formula: &Formula, grid: &Grid, scalars: &[Lanes]) -> Vec<f64> {
    let (centres, mut values) = (GridPoints::centres(grid).coordinates(), [vec![0.0; grid.cell_count()]]);
    let mut tables: Vec<_> = (0..grid.dim()).map(|axis| (COORDINATES[axis], centres.of_all(axis))).collect();
    let used = inputs.data.iter().filter(|array| formula.uses(&array.name));
    tables.extend(used.map(|array| (array.name.as_str(), array.rule.apply(&array.values, &array.grid, grid))));
    let program = compile(inputs, &[formula], &tables);
    program.evaluate(1, |variable| &scalars[variable - 1][..1], &mut values, &mut Default::default());
    let [values] = values;
    values
}
