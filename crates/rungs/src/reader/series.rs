//! `[series.NAME]`: a record through time, such as a pumping rate or a river's stage.

use std::sync::{Arc, LazyLock};

use rungs_formula::{Closure, Formula};

use super::document::Node;
use super::formulas::FormulaReader;
use super::inputs::InputFiles;
use super::keys::{FORMULA, Keys, NUMBER, PATH, Type, keys};
use super::rows::Rows;
use crate::Result;

const MAX_ROWS: usize = 100_000;
/// Slopes that differ by less than this share are one slope, rounded in two ways.
const SAME_SLOPE: f64 = 1e-9;
const BETWEEN: [(&str, Between); 2] = [("hold", Between::Hold), ("linear", Between::Linear)];

pub(super) static SERIES: LazyLock<Keys> = keys! {
    /// A record through time. In formulas, its name stands for its value at the time `t`. It is flat before its first row
    /// and after its last.
    "series", "[series.NAME]";
    /// A CSV or GSLIB table with named columns, and a row for each time.
    "file": PATH.required(),
    /// A row's time: a formula of the columns and the parameters, such as `"day - 1"`. It must rise from row to row.
    "time": FORMULA.required(),
    /// A row's value: such a formula too.
    "value": FORMULA.required(),
    /// With `hold`, a row's value lasts from its own time until the next row's. With `linear`, it is interpolated.
    "between": Type::word(&BETWEEN).or("hold"),
    /// The number that marks a cell with no value. Rows that have it, or an empty cell, in a column in use are left out
    /// and counted.
    "missing": NUMBER.optional("none"),
};

/// What a record is between two rows.
#[derive(Clone, Copy)]
enum Between {
    Hold,
    Linear,
}

/// All the series of a study.
pub(super) struct Series(Vec<Arc<Record>>);

/// Values at one or more rising times.
struct Record {
    times: Vec<f64>,
    values: Vec<f64>,
    between: Between,
}

impl Series {
    /// Reads them, and lets each name stand for its value at the time `t`.
    pub fn read<'a>(
        raw: &'a Node,
        formulas: &mut FormulaReader<'a>,
        inputs: &mut InputFiles,
        warnings: &mut Vec<String>,
    ) -> Result<Self> {
        let mut records = Vec::new();
        for node in raw.named("series") {
            let record = Arc::new(Record::read(node, formulas, inputs, warnings)?);
            records.push(Arc::clone(&record));
            let (closure, time) = (Closure::new(move |time| record.at(time[0])), Formula::composed("t", &[]));
            formulas.add_input(node, Formula::of_closure(closure, [&time, &time]))?;
        }
        Ok(Self(records))
    }

    /// The times at which a held series changes or a linear one bends, rising and without repeats.
    pub fn sudden_changes(&self) -> Vec<f64> {
        let mut times: Vec<f64> = self.0.iter().flat_map(|record| record.sudden_changes()).collect();
        times.sort_unstable_by(f64::total_cmp);
        times.dedup();
        times
    }
}

impl Record {
    fn read(
        node: &Node,
        formulas: &FormulaReader,
        inputs: &mut InputFiles,
        warnings: &mut Vec<String>,
    ) -> Result<Self> {
        let (keys, name) = (SERIES.open(node), &node.key.path);
        let table = Rows::read((node, &keys), (&[], &[]), &["time", "value"], formulas, inputs, warnings)?;
        if table.rows.len() > MAX_ROWS {
            let error = table.error(format!("`{name}` has {} rows, and the limit is {MAX_ROWS}", table.rows.len()));
            return Err(error.with_help("take means over longer periods"));
        }
        let mut record =
            Self { times: Vec::new(), values: Vec::new(), between: keys.value("between").choice(&BETWEEN)? };
        for row in &table.rows {
            let (time, value) = (table.value(0, row), table.value(1, row));
            let refuse = |key: &str, fault: String| {
                keys.value(key).error(format!("{}, {}: `{name}.{key}` {fault}", table.path.display(), table.name(row)))
            };
            if let Some((key, number)) = [("time", time), ("value", value)].iter().find(|it| !it.1.is_finite()) {
                return Err(refuse(key, format!("must be finite, but is {number}")));
            } else if let Some(earlier) = record.times.last().filter(|&&earlier| earlier >= time) {
                let error = refuse("time", format!("must rise, but is {time} after {earlier}"));
                return Err(error.with_help("sort the rows by time, and give each time once"));
            }
            record.times.push(time);
            record.values.push(value);
        }
        Ok(record)
    }

    fn at(&self, time: f64) -> f64 {
        let passed = self.times.partition_point(|&own| own <= time);
        let row = passed.saturating_sub(1);
        if time.is_nan() {
            time
        } else {
            let slope = self.slope_before(passed);
            if slope == 0.0 { self.values[row] } else { self.values[row] + slope * (time - self.times[row]) }
        }
    }

    /// The slope that leads up to a row, which may be the one after the last.
    fn slope_before(&self, row: usize) -> f64 {
        match self.between {
            Between::Linear if (1..self.times.len()).contains(&row) => {
                (self.values[row] - self.values[row - 1]) / (self.times[row] - self.times[row - 1])
            }
            _ => 0.0,
        }
    }

    fn sudden_changes(&self) -> impl Iterator<Item = f64> {
        let is_sudden = |&row: &usize| match self.between {
            Between::Hold => row > 0 && self.values[row] != self.values[row - 1],
            Between::Linear => {
                let (before, after) = (self.slope_before(row), self.slope_before(row + 1));
                (after - before).abs() > SAME_SLOPE * before.abs()
            }
        };
        (0..self.times.len()).filter(is_sudden).map(|row| self.times[row])
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Place;

    const STUDY: &str = r#"
        parameters = { start = 1, double = "2 * held" }
        series.held = { file = "log.csv", time = "day - start", value = "rate", missing = -999 }
        series.line = { file = "log.csv", time = "day + 0.5", value = "stage / 10", between = "linear" }
        probes = { held = "held", line = "line", double = "double" }
    "#;

    /// The formulas under `probes`, the series, and the warnings.
    fn read(table: &str) -> Result<(Vec<Formula>, Series, Vec<String>)> {
        let folder = tempfile::tempdir().unwrap();
        std::fs::write(folder.path().join("log.csv"), table).unwrap();
        let (raw, mut warnings) = (Node::parse(&Place::on_command_line(STUDY))?, Vec::new());
        let mut formulas = FormulaReader::with(&raw, ["t"])?;
        let series = Series::read(&raw, &mut formulas, &mut InputFiles::new(folder.path()), &mut warnings)?;
        Ok((raw.named("probes").iter().map(|node| formulas.read(node)).collect::<Result<_>>()?, series, warnings))
    }

    #[test]
    fn a_name_stands_for_its_record_at_the_time() {
        let (probes, series, warnings) = read("day,rate,stage\n1,5,1\n2,5,2\n3,-999,3\n4,7,3\n6,0,1\n").unwrap();
        let at = |probe: usize, time| probes[probe].substitute(|_| Some(time)).as_constant().unwrap();
        assert_eq!([-9.0, 0.0, 2.0, 2.999, 3.0, 4.999, 5.0, 1e9].map(|t| at(0, t)), [5., 5., 5., 5., 7., 7., 0., 0.]);
        assert_eq!(at(2, 3.0), 14.0);
        for (time, value) in [(-9.0, 0.1), (1.5, 0.1), (2.0, 0.15), (4.0, 0.3), (5.5, 0.2), (f64::INFINITY, 0.1)] {
            assert!((at(1, time) - value).abs() < 1e-15, "{time}");
        }
        assert!(at(0, f64::NAN).is_nan());
        assert_eq!(series.sudden_changes(), [1.5, 3.0, 3.5, 4.5, 5.0, 6.5]);
        assert!(warnings[0].ends_with("1 of 5 rows is left out of `series.held` for a missing value"), "{warnings:?}");
    }

    #[test]
    fn a_bad_table_is_refused_by_its_row() {
        let long: String = (0..=MAX_ROWS).map(|day| format!("{day},1,1\n")).collect();
        for (rows, message) in [
            ("1,5,1\n\n3,5,1\n3,6,1\n", "log.csv, row 3 (line 5): `series.held.time` must rise, but is 2 after 2"),
            ("2,5,1\n1,5,1\n", "row 2 (line 3): `series.held.time` must rise, but is 0 after 1"),
            ("1,,1\n", "no row has a value in each of the columns `day`, `rate`"),
            (&long, "`series.held` has 100001 rows, and the limit is 100000"),
        ] {
            let error = read(&format!("day,rate,stage\n{rows}")).err().expect(message).to_string();
            assert!(error.contains(message), "{error}");
        }
    }
}
