//! `[[measurements]]`: readings that a run's answers must honour.

use std::sync::LazyLock;

use rungs_pde::{Argument, Measured, Measurement, Output, ProblemBuilder};

use super::document::Node;
use super::estimator::ESTIMATOR;
use super::formulas::FormulaReader;
use super::inputs::InputFiles;
use super::keys::{FORMULA, Keys, NUMBER, PATH, TEXT, Table, Type, keys};
use super::rows::{Rows, coordinate_columns};
use super::statistics::is_statistic;
use super::suggest::did_you_mean;
use crate::Result;

/// Each is an output of every solve.
const MOST_READINGS: usize = 2000;

pub(super) static MEASUREMENTS: LazyLock<Keys> = keys! {
    /// One reading of an output, or a table of readings of u. Every output, spread and map is then that of the posterior.
    "measurements", "[[measurements]]";
    /// The output that was measured. It must be a number in each sample, and of no scenario.
    "output": Type::Text("the name of an output in quotes").alternative().excludes(&["coordinates", "time", "missing"]),
    /// A CSV or GSLIB table with named columns, and a row for each reading of u.
    "file": PATH.alternative(),
    /// What was read. With `file`, it is a formula of the columns and the parameters.
    "value": FORMULA.required(),
    /// The standard deviation of a reading's error, which is normal and independent of all others. It may be such a
    /// formula too, and may use a random number if it is unknown.
    "noise_std": FORMULA.required(),
    /// The name of a column for each axis. A single layer between `surfaces` takes no `z`, unless this names one.
    "coordinates": TEXT.per_axis().optional("`x`, `y`, `z`"),
    /// In a transient PDE: when a row was read, as such a formula.
    "time": FORMULA.optional("required in a transient PDE"),
    /// The number that marks a cell with no value. Rows that have it, or an empty cell, in a column in use are left out
    /// and counted.
    "missing": NUMBER.optional("none"),
};

/// The tables that a study's runs honour.
pub(super) fn tables(raw: &Node) -> &[Node] {
    let is_on = ESTIMATOR.open(raw.entry("estimator")).value("measurements").boolean().unwrap_or(true);
    raw.entry("measurements").filter(|_| is_on).map_or(&[], Node::items)
}

/// Refuses a `command` that cannot take the study's measurements, for a reason.
pub fn refuse_measurements(raw: &Node, command: &str, why: &str) -> Result<()> {
    tables(raw).first().map_or(Ok(()), |table| {
        let error = table.error(format!("{command} cannot take measurements: {why}"));
        Err(error.with_help("for the prior, add `--set estimator.measurements=false`"))
    })
}

pub(super) fn read(
    mut problem: ProblemBuilder,
    raw: &Node,
    formulas: &FormulaReader<'_>,
    inputs: &mut InputFiles,
    warnings: &mut Vec<String>,
) -> Result<ProblemBuilder> {
    let mut count = 0;
    for (number, node) in tables(raw).iter().enumerate() {
        let keys = MEASUREMENTS.open(node);
        let readings = match keys.get("output") {
            Some(output) => vec![of_output(raw, (number, &keys), output, formulas)?],
            None => of_file(raw, (number, node), problem.bounds().len(), formulas, inputs, warnings)?,
        };
        for reading in readings {
            let name = &reading.source.1;
            let refuse = |key: &str, cause: String| Err(keys.value(key).error(format!("{name} {cause}")));
            count += 1;
            match reading.noise_std.as_constant() {
                _ if count > MOST_READINGS => {
                    return refuse(&keys.chosen().key.name, format!("is past the limit of {MOST_READINGS} readings"));
                }
                _ if !reading.value.is_finite() => return refuse("value", format!("has the value {}", reading.value)),
                Some(std) if !(std > 0.0 && std.is_finite()) => {
                    return refuse("noise_std", format!("needs a positive `noise_std`, but has {std}"));
                }
                _ => problem = problem.measurement(reading),
            }
        }
    }
    Ok(problem)
}

fn of_output(
    raw: &Node,
    (number, keys): (usize, &Table<'_>),
    output: &Node,
    formulas: &FormulaReader<'_>,
) -> Result<Measurement> {
    let (name, value) = (output.text()?, keys.value("value"));
    match raw.find(&["outputs", name]) {
        Some(entry) if is_statistic(entry) => {
            return Err(output.wrong_name("a statistic, and has no value in a sample"));
        }
        Some(_) => {}
        None => {
            let names = raw.named("outputs").iter().map(|entry| entry.key.name.as_str());
            return Err(output.wrong_name("not an output that is a number").with_any_help(did_you_mean(name, names)));
        }
    }
    let with_numbers = |node| formulas.read(node).map(|formula| formula.substitute(|name| formulas.number(name)));
    let number_read = with_numbers(value)?.as_constant();
    Ok(Measurement {
        source: (number, format!("the reading of `{name}`")),
        of: Measured::Output(name.to_owned()),
        value: number_read.ok_or_else(|| value.must_be("a number, or a formula of the parameters"))?,
        noise_std: with_numbers(keys.value("noise_std"))?,
    })
}

fn of_file(
    raw: &Node,
    (number, node): (usize, &Node),
    dim: usize,
    formulas: &FormulaReader<'_>,
    inputs: &mut InputFiles,
    warnings: &mut Vec<String>,
) -> Result<Vec<Measurement>> {
    let (keys, is_transient) = (MEASUREMENTS.open(node), raw.find(&["pde", "horizon"]).is_some());
    let formula_keys = match keys.get("time") {
        Some(time) if !is_transient => {
            return Err(time.key_error("the readings have a `time`, but the problem is steady"));
        }
        None if is_transient => {
            let error = keys.value("file").key_error("the readings of a transient problem need a `time`");
            return Err(error.with_help("name its column, as in time = \"day\""));
        }
        time => &["value", "noise_std", "time"][..2 + usize::from(time.is_some())],
    };
    let random: Vec<&str> = raw.named("random").iter().map(|input| input.key.name.as_str()).collect();
    // In a single layer, a place needs no elevation.
    let is_plan = raw.find(&["domain", "surfaces"]).is_some_and(|surfaces| surfaces.items().len() == 2);
    let dim = if is_plan && keys.get("coordinates").is_none_or(|names| names.items().len() == 2) { 2 } else { dim };
    let columns = coordinate_columns(&keys, dim)?;
    let table = Rows::read((node, &keys), (&columns, &random), formula_keys, formulas, inputs, warnings)?;
    if let Some(key) =
        [0, 2].into_iter().find(|&at| at < formula_keys.len() && table.is_open(at)).map(|at| formula_keys[at])
    {
        return Err(keys.value(key).must_be("a formula of the columns and the parameters"));
    }
    let file = table.path.file_name().unwrap_or_default().to_string_lossy();
    let measurement = |row| {
        let noise_std = table.formula(1, row);
        let output = Output::new("point", Argument::Point(row.numbers[..dim].to_vec()));
        let time = is_transient.then(|| Argument::Formula(table.value(2, row).into()));
        Measurement {
            source: (number, format!("the reading in {} of {file}", table.name(row))),
            of: Measured::Unlisted(time.into_iter().fold(output, |output, time| output.with("time", time))),
            value: table.value(0, row),
            noise_std,
        }
    };
    Ok(table.rows.iter().take(MOST_READINGS + 1).map(measurement).collect())
}
