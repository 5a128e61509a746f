//! A field's `observations`: a table of measurements, such as boreholes.

use std::sync::LazyLock;

use rungs_formula::Formula;
use rungs_io::{Cause, ReadError, Table};
use rungs_pde::Observations;

use super::coordinates::{is_far, swap_doubt};
use super::document::Node;
use super::formulas::FormulaReader;
use super::inputs::InputFiles;
use super::keys::{FORMULA, Keys, NUMBER, PATH, TEXT, keys};
use super::mesh::as_name;
use crate::{Error, Result};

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
    let path = inputs.path(keys.value("file"))?;
    let (reader, missing) = (formulas.of_numbers(), keys.optional("missing", Node::number)?);
    let (value, noise_std) = (reader.read(keys.value("value"))?, reader.read(keys.value("noise_std"))?);
    let coordinates = match keys.get("coordinates") {
        Some(names) => names.per_axis(dim, |name| name.text().map(str::to_owned))?,
        None => ["x", "y", "z"][..dim].iter().map(|&name| name.to_owned()).collect(),
    };

    let used = || value.names().iter().chain(noise_std.names()).map(|used| used.name.as_str());
    let expected: Vec<&str> = coordinates.iter().map(String::as_str).chain(used()).collect();
    let table = Table::read(&path, &expected, warnings).map_err(|fault| explain(node, "file", &fault))?;
    // Columns are matched in any letter case, but only an exact match hides a parameter.
    let parameter = |name: &str| {
        let (_, number) = formulas.numbers.iter().find(|(parameter, _)| parameter.key.name == name)?;
        table.names().iter().all(|column| column != name).then_some(*number)
    };
    let (value, noise_std) = (value.substitute(parameter), noise_std.substitute(parameter));
    let variables = [("value", &value), ("noise_std", &noise_std)];
    let variables = variables.iter().flat_map(|(key, formula)| formula.names().iter().map(|used| (*key, &used.name)));
    let (mut spelled, mut columns) = (Vec::new(), Vec::new());
    for (key, name) in coordinates.iter().map(|name| ("coordinates", name)).chain(variables) {
        let column = table.column(name).map_err(|fault| explain(node, key, &fault))?.with_missing(missing);
        if key == "coordinates" && spelled.contains(&column.name()) {
            let message = format!("`{}.coordinates` names the column `{}` twice", node.key.path, column.name());
            return Err(Error::bad_input(message).at(node.locate(&[key])));
        }
        spelled.push(column.name());
        columns.push(column.optional_numbers(warnings).map_err(|fault| explain(node, "file", &fault))?);
    }

    let numbers = |row: usize| Some((row, columns.iter().map(|column| column[row]).collect::<Option<Vec<f64>>>()?));
    let whole: Vec<_> = (0..table.row_count()).filter_map(numbers).collect();
    let (path, name, rows) = (path.display(), &node.key.path, table.row_count());
    let refuse = |message: String| Error::bad_input(format!("{path}: {message}")).at(node.locate(&["file"]));
    if whole.is_empty() {
        return Err(refuse(format!("no row has a value in each of the columns `{}`", spelled.join("`, `"))));
    }
    let left_out = |count: usize| {
        format!("{path}: {count} of {rows} rows {} left out of `{name}`", if count == 1 { "is" } else { "are" })
    };
    warnings.extend((whole.len() < rows).then(|| format!("{} for a missing value", left_out(rows - whole.len()))));

    let doubt = swap_doubt(whole.iter().map(|(_, numbers)| &numbers[..dim]), &spelled[..dim], domain);
    let row_name = |row: usize| format!("row {} (line {})", row + 1, table.line(row));
    let (far, near): (Vec<_>, Vec<_>) = whole.into_iter().partition(|(_, numbers)| is_far(&numbers[..dim], domain));
    if let Some((row, numbers)) = far.first() {
        let first = format!("{} is at {:?}", row_name(*row), &numbers[..dim]);
        if near.is_empty() {
            let (origin, size): (Vec<f64>, Vec<f64>) = domain.iter().copied().unzip();
            let message = format!(
                "every row lies far outside the domain, which has the origin {origin:?} and the size {size:?}: {first}"
            );
            return Err(refuse(message)
                .with_help(doubt.unwrap_or_else(|| "check the table's units and `domain.origin`".into())));
        }
        warnings.push(format!("{} for lying far outside the domain: {first}", left_out(far.len())));
    }
    warnings.extend(doubt.map(|doubt| format!("{path}: {doubt}")));
    let with_row = |observations: Observations, (row, numbers): (usize, Vec<f64>)| {
        let std = evaluate(&noise_std, &numbers[dim + value.names().len()..]);
        if !(0.0..f64::INFINITY).contains(&std) {
            let at = if noise_std.names().is_empty() { String::new() } else { format!(" in {}", row_name(row)) };
            let message = format!("`{name}.noise_std` must be zero or a positive number, but is {std}{at}");
            return Err(keys.value("noise_std").error(message));
        }
        Ok(observations.noise_std(std).with(row_name(row), &numbers[..dim], evaluate(&value, &numbers[dim..])))
    };
    near.into_iter().try_fold(Observations::new(0.0), with_row)
}

/// The formula's value, given a number for each of its names in turn.
fn evaluate(formula: &Formula, numbers: &[f64]) -> f64 {
    let number = |name: &str| Some(numbers[formula.names().iter().position(|used| used.name == name)?]);
    formula.substitute(number).as_constant().unwrap_or(f64::NAN)
}

fn explain(node: &Node, key: &str, fault: &ReadError) -> Error {
    let help = match fault.cause {
        Cause::Io(_) => Some("paths are relative to the study file".to_owned()),
        Cause::MissingMark(mark) => Some(format!("set `missing = {mark:?}` to leave such rows out")),
        Cause::NoSuchColumn { .. } if key == "coordinates" => {
            Some("name a column for each axis, as in coordinates = [\"Easting\", \"Northing\"]".to_owned())
        }
        Cause::NoSuchColumn { ref found, .. } => {
            let is_awkward = |name: &&String| name.split(['(', '[']).next().is_some_and(|it| as_name(it) != it.trim());
            found
                .iter()
                .find(is_awkward)
                .map(|name| format!("a formula names the column {name:?} as `{}`", as_name(name)))
        }
        Cause::RepeatedName(_) => Some("rename one of them".to_owned()),
        _ => fault.help().map(str::to_owned),
    };
    Error::bad_input(fault.to_string()).at(node.locate(&[key])).with_any_help(help)
}
