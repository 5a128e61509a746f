//! The rows of a table that a study names with `file`, and formulas of its columns.

use std::path::PathBuf;

use rungs_formula::Formula;
use rungs_io::{Cause, ReadError, Table};

use super::document::Node;
use super::formulas::FormulaReader;
use super::inputs::InputFiles;
use super::keys;
use super::mesh::as_name;
use crate::{Error, Result};

/// A table, without the rows that lack a value in a column in use.
pub(super) struct Rows<'a> {
    /// The study's table that names the file.
    node: &'a Node,
    pub path: PathBuf,
    table: Table,
    /// The columns in use, as the file spells them: the coordinates, and then the names of each formula.
    pub columns: Vec<String>,
    formulas: Vec<Formula>,
    pub rows: Vec<Row>,
}

/// A row's position in its table, and its number in each column in use.
pub(super) struct Row {
    index: usize,
    pub numbers: Vec<f64>,
}

impl<'a> Rows<'a> {
    /// `keys` are those of `node`: `file`, `missing`, and `formula_keys`, which hold formulas of the columns and the
    /// parameters. `coordinates` are the names of further columns.
    pub fn read(
        (node, keys): (&'a Node, &keys::Table<'_>),
        coordinates: &[String],
        formula_keys: &[&str],
        formulas: &FormulaReader<'_>,
        inputs: &mut InputFiles,
        warnings: &mut Vec<String>,
    ) -> Result<Self> {
        let path = inputs.path(keys.value("file"))?;
        let (reader, missing) = (formulas.of_numbers(), keys.optional("missing", Node::number)?);
        let written = formula_keys.iter().map(|key| reader.read(keys.value(key))).collect::<Result<Vec<_>>>()?;
        let used = written.iter().flat_map(Formula::names).map(|used| used.name.as_str());
        let expected: Vec<&str> = coordinates.iter().map(String::as_str).chain(used).collect();
        let table = Table::read(&path, &expected, warnings).map_err(|fault| explain(node, "file", &fault))?;
        // Columns are matched in any letter case, but only an exact match hides a parameter.
        let parameter = |name: &str| {
            let (_, number) = formulas.numbers.iter().find(|(parameter, _)| parameter.key.name == name)?;
            table.names().iter().all(|column| column != name).then_some(*number)
        };
        let formulas: Vec<_> = written.iter().map(|formula| formula.substitute(parameter)).collect();
        let variables = formula_keys.iter().zip(&formulas);
        let variables = variables.flat_map(|(key, formula)| formula.names().iter().map(|used| (*key, &used.name)));
        let (mut columns, mut values) = (Vec::new(), Vec::new());
        for (key, name) in coordinates.iter().map(|name| ("coordinates", name)).chain(variables) {
            let column = table.column(name).map_err(|fault| explain(node, key, &fault))?.with_missing(missing);
            if key == "coordinates" && columns.iter().any(|known| known == column.name()) {
                return Err(named_twice(node, column.name()));
            }
            columns.push(column.name().to_owned());
            values.push(column.optional_numbers(warnings).map_err(|fault| explain(node, "file", &fault))?);
        }

        let row = |index| Some(Row { index, numbers: values.iter().map(|it| it[index]).collect::<Option<_>>()? });
        let rows = (0..table.row_count()).filter_map(row).collect();
        let read = Self { node, path, table, columns, formulas, rows };
        if read.rows.is_empty() {
            let columns = read.columns.join("`, `");
            return Err(read.error(format!("no row has a value in each of the columns `{columns}`")));
        }
        let lacking = read.table.row_count() - read.rows.len();
        warnings.extend((lacking > 0).then(|| format!("{} for a missing value", read.left_out(lacking))));
        Ok(read)
    }

    /// Whether the formula of this number uses any column.
    pub fn varies(&self, formula: usize) -> bool {
        !self.formulas[formula].names().is_empty()
    }

    /// The value in a row of the formula of this number.
    pub fn value(&self, formula: usize, row: &Row) -> f64 {
        let from_end: usize = self.formulas[formula..].iter().map(|formula| formula.names().len()).sum();
        let (formula, numbers) = (&self.formulas[formula], &row.numbers[row.numbers.len() - from_end..]);
        let number = |name: &str| Some(numbers[formula.names().iter().position(|used| used.name == name)?]);
        formula.substitute(number).as_constant().unwrap_or(f64::NAN)
    }

    pub fn name(&self, row: &Row) -> String {
        format!("row {} (line {})", row.index + 1, self.table.line(row.index))
    }

    /// The start of a warning that so many rows are not used.
    pub fn left_out(&self, count: usize) -> String {
        let (path, name, rows) = (self.path.display(), &self.node.key.path, self.table.row_count());
        format!("{path}: {count} of {rows} rows {} left out of `{name}`", if count == 1 { "is" } else { "are" })
    }

    /// A fault in the file.
    pub fn error(&self, message: String) -> Error {
        Error::bad_input(format!("{}: {message}", self.path.display())).at(self.node.locate(&["file"]))
    }
}

pub(super) fn named_twice(node: &Node, column: &str) -> Error {
    let message = format!("`{}.coordinates` names the column `{column}` twice", node.key.path);
    Error::bad_input(message).at(node.locate(&["coordinates"]))
}

/// A fault in the table that `node` names, which shows at one of its keys.
pub(super) fn explain(node: &Node, key: &str, fault: &ReadError) -> Error {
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
