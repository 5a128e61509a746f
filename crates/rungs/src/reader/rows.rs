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
    /// Each formula, and those of its names that are columns.
    formulas: Vec<(Formula, Vec<String>)>,
    pub rows: Vec<Row>,
}

/// A row's position in its table, and its number in each column in use.
pub(super) struct Row {
    index: usize,
    pub numbers: Vec<f64>,
}

impl<'a> Rows<'a> {
    /// `keys` are those of `node`: `file`, `missing`, and `formula_keys`, which hold formulas of the columns and the
    /// parameters. `coordinates` are the names of further columns. Names that are `open` need be none, and stay in.
    pub fn read(
        (node, keys): (&'a Node, &keys::Table<'_>),
        (coordinates, open): (&[String], &[&str]),
        formula_keys: &[&str],
        formulas: &FormulaReader<'_>,
        inputs: &mut InputFiles,
        warnings: &mut Vec<String>,
    ) -> Result<Self> {
        let path = inputs.path(keys.value("file"))?;
        let (reader, missing) = (formulas.of_numbers(), keys.optional("missing", Node::number)?);
        let written = formula_keys.iter().map(|key| reader.read(keys.value(key))).collect::<Result<Vec<_>>>()?;
        let used = written.iter().flat_map(Formula::names).map(|used| used.name.as_str());
        let expected: Vec<&str> =
            coordinates.iter().map(String::as_str).chain(used.filter(|name| !open.contains(name))).collect();
        let table = Table::read(&path, &expected, warnings).map_err(|fault| explain(node, "file", &fault))?;
        // Columns are matched in any letter case, but only an exact match hides a parameter.
        let parameter =
            |name: &str| formulas.number(name).filter(|_| table.names().iter().all(|column| column != name));
        let with_columns = |formula: Formula| {
            let names = formula.names().iter().map(|used| used.name.clone());
            let columns = names.filter(|name| !open.contains(&name.as_str()) || table.names().contains(name)).collect();
            (formula, columns)
        };
        let formulas: Vec<(_, Vec<_>)> = written.iter().map(|it| with_columns(it.substitute(parameter))).collect();
        let variables = formula_keys.iter().zip(&formulas);
        let variables = variables.flat_map(|(key, (_, names))| names.iter().map(|name| (*key, name)));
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
        !self.formulas[formula].1.is_empty()
    }

    /// Whether it uses any name that is open.
    pub fn is_open(&self, formula: usize) -> bool {
        let (formula, columns) = &self.formulas[formula];
        formula.names().len() > columns.len()
    }

    /// The formula of this number, with a row's numbers put in.
    pub fn formula(&self, formula: usize, row: &Row) -> Formula {
        let from_end: usize = self.formulas[formula..].iter().map(|(_, columns)| columns.len()).sum();
        let ((formula, columns), numbers) = (&self.formulas[formula], &row.numbers[row.numbers.len() - from_end..]);
        formula.substitute(|name| Some(numbers[columns.iter().position(|column| column == name)?]))
    }

    /// Its value in a row.
    pub fn value(&self, formula: usize, row: &Row) -> f64 {
        self.formula(formula, row).as_constant().unwrap_or(f64::NAN)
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

/// The columns that a table's `coordinates` names, or else those named after the axes.
pub(super) fn coordinate_columns(keys: &keys::Table<'_>, dim: usize) -> Result<Vec<String>> {
    match keys.get("coordinates") {
        Some(names) => names.per_axis(dim, |name| name.text().map(str::to_owned)),
        None => Ok(["x", "y", "z"][..dim].iter().map(|&name| name.to_owned()).collect()),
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
