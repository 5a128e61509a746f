//! The work and the memory of evaluating formulas. Work is counted in units of about a nanosecond.

use rungs_formula::{Formula, Program};

use super::Inputs;
use super::scope::{COORDINATES, SitedFormula};
use super::values::compile;

/// One pass over an array, or one of a formula's operations, for each value.
pub(crate) const PASS: f64 = 0.15;
/// A transfer, for each value that it gives.
pub(crate) const TRANSFER: f64 = 0.6;

/// The work of a formula, in array additions, up to which its tables and its search count as part of any set-up.
pub(crate) const ORDINARY_WORK: usize = 2000;

/// The work and the memory of one grid, apart from its solver and the drawing of fields.
#[derive(Default)]
pub(crate) struct GridCost {
    /// For each sample.
    pub work: f64,
    pub setup_work: f64,
    /// Numbers that threads share.
    pub shared: f64,
    /// Numbers in each lane of a workspace.
    pub own: f64,
}

impl GridCost {
    /// Adds a sum over all nodes with fixed weights.
    pub fn add_weighted_sum(&mut self, cells: &[usize]) {
        self.work += PASS * count_nodes(cells);
        self.shared += count_nodes(cells);
    }

    /// Adds a formula that is evaluated at so many places.
    pub fn add_formula(&mut self, inputs: &Inputs, entry: &SitedFormula, places: f64, lanes: f64) {
        self.setup_work += PASS * entry.formula.work().saturating_sub(ORDINARY_WORK) as f64 * places;
        if inputs.varies_by_sample(&entry.formula) {
            let program = in_one_cell(inputs, &entry.formula);
            self.work += PASS * (2 + program.work_per_value()) as f64 * places;
            self.shared += program.tables() as f64 * places;
            self.own += places;
        } else {
            self.shared += lanes * places;
        }
    }
}

/// The nodes of a grid with so many cells along each axis.
pub(crate) fn count_nodes(cells: &[usize]) -> f64 {
    cells.iter().map(|&n| (n + 1) as f64).product()
}

/// The names that vary by place alone.
fn fixed_names(inputs: &Inputs) -> impl Iterator<Item = &str> {
    COORDINATES[..inputs.domain.dim()].iter().copied().chain(inputs.data.iter().map(|array| array.name.as_str()))
}

/// A formula compiled for one cell.
fn in_one_cell(inputs: &Inputs, formula: &Formula) -> Program {
    let tables: Vec<_> = fixed_names(inputs).map(|name| (name, vec![1.0])).collect();
    compile(inputs, &[formula], &tables)
}

/// The array operations that a formula takes for each place and sample.
pub(crate) fn count_operations(inputs: &Inputs, formula: &Formula) -> f64 {
    in_one_cell(inputs, formula).work_per_value() as f64
}

/// How many of a formula's parts are tabulated.
pub(crate) fn count_tables(inputs: &Inputs, formula: &Formula) -> f64 {
    in_one_cell(inputs, formula).tables() as f64
}
