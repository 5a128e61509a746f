//! A field's `observations`: a table of measurements, such as boreholes.

use std::sync::LazyLock;

use rungs_pde::Observations;

use super::coordinates::{is_far, swap_doubt};
use super::document::Node;
use super::formulas::FormulaReader;
use super::inputs::InputFiles;
use super::keys::{FORMULA, Keys, NUMBER, PATH, TEXT, keys};
use super::rows::{Row, Rows, coordinate_columns};
use crate::Result;

pub(super) static OBSERVATIONS: LazyLock<Keys> = keys! {
    /// Measurements of a field, such as boreholes. Every sample of the field is conditioned on them.
    "observations", "[random.NAME.observations]";
    /// A CSV or GSLIB table with named columns, and a row for each measurement.
    "file": PATH.required(),
    /// What was measured of the field: a formula of the columns and the parameters, such as `"log(perm)"`.
    "value": FORMULA.required(),
    /// The standard deviation of a measurement's error, in the units of `value`. It may be such a formula too.
    "noise_std": FORMULA.or("0"),
    /// The name of a column for each axis.
    "coordinates": TEXT.per_axis().optional("`x`, `y`, `z`"),
    /// The number that marks a cell with no value. Rows that have it, or an empty cell, in a column in use are left out
    /// and counted.
    "missing": NUMBER.optional("none"),
};

/// `domain` is the origin and the size along each axis.
pub(super) fn read(
    node: &Node,
    domain: &[(f64, f64)],
    formulas: &FormulaReader<'_>,
    inputs: &mut InputFiles,
    warnings: &mut Vec<String>,
) -> Result<Observations> {
    let (keys, dim) = (OBSERVATIONS.open(node), domain.len());
    let coordinates = coordinate_columns(&keys, dim)?;
    let table = Rows::read((node, &keys), (&coordinates, &[]), &["value", "noise_std"], formulas, inputs, warnings)?;

    let spelled: Vec<&str> = table.columns[..dim].iter().map(String::as_str).collect();
    let doubt = swap_doubt(table.rows.iter().map(|row| &row.numbers[..dim]), &spelled, domain);
    let (far, near): (Vec<_>, Vec<_>) = table.rows.iter().partition(|row| is_far(&row.numbers[..dim], domain));
    if let Some(row) = far.first() {
        let first = format!("{} is at {:?}", table.name(row), &row.numbers[..dim]);
        if near.is_empty() {
            let (origin, size): (Vec<f64>, Vec<f64>) = domain.iter().copied().unzip();
            let error = table.error(format!(
                "every row lies far outside the domain, which has the origin {origin:?} and the size {size:?}: {first}"
            ));
            return Err(error.with_help(doubt.unwrap_or_else(|| "check the table's units and `domain.origin`".into())));
        }
        warnings.push(format!("{} for lying far outside the domain: {first}", table.left_out(far.len())));
    }
    warnings.extend(doubt.map(|doubt| format!("{}: {doubt}", table.path.display())));
    let with_row = |observations: Observations, row: &Row| {
        let (name, std) = (&node.key.path, table.value(1, row));
        if !(0.0..f64::INFINITY).contains(&std) {
            let at = if table.varies(1) { format!(" in {}", table.name(row)) } else { String::new() };
            let message = format!("`{name}.noise_std` must be zero or a positive number, but is {std}{at}");
            return Err(keys.value("noise_std").error(message));
        }
        Ok(observations.noise_std(std).with(table.name(row), &row.numbers[..dim], table.value(0, row)))
    };
    near.into_iter().try_fold(Observations::new(0.0), with_row)
}
