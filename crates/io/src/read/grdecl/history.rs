//! The edits that one array comes from, and the values that they give it.

use std::collections::{HashMap, HashSet};
use std::path::Path;

use super::FACTORS;
use super::block::{Block, Grid};
use super::edits::{Action, Edit, WILDCARDS};
use crate::read::binary::index_of;
use crate::read::error::{Cause, LineError, Result, excerpt};
use crate::read::number::{self, repeated};
use crate::read::values::ValueCollector;
use crate::read::{CellData, MAX_CELLS, MissingPolicy};

/// The most cells that the edits of one array may touch in all, and that the arrays which they need may have in all.
const MAX_TOUCHED: usize = 20 * MAX_CELLS;
const MAX_HELD: usize = 3 * MAX_CELLS;

/// An edit that bears on the array.
struct Step<'a> {
    edit: &'a Edit<'a>,
    target: &'a str,
    block: Block,
}

/// The steps that give `array` its values, the final ones being `scale * v + shift` of those.
pub(super) struct History<'a> {
    grid: Grid,
    steps: Vec<Step<'a>>,
    array: &'a str,
    scale: f64,
    shift: f64,
    /// The edits from the first that bears on the array.
    since: &'a [Edit<'a>],
}

/// An array on the whole grid. A cell that has not been given a value holds NaN, and is missing.
struct Array {
    values: Vec<f64>,
    is_missing: Vec<bool>,
}

fn operand(edit: &Edit, item: &str) -> Result<f64> {
    number::parse(item).map_err(|cause| cause.at(edit.line).of_file(edit.keyword.file))
}

impl<'a> History<'a> {
    /// Traces `array` back from the last of the edits.
    pub fn of(edits: &'a [Edit<'a>], array: &'a str, grid: Grid) -> Result<Self> {
        let mut history = Self { grid, steps: Vec::new(), array, scale: 1.0, shift: 0.0, since: &[] };
        let (mut needed, mut held, mut touched) = (HashSet::from([array]), HashSet::new(), 0);
        for (position, edit) in edits.iter().enumerate().rev() {
            let target = match edit.target.as_deref() {
                _ if needed.is_empty() => break,
                Some(pattern)
                    if let Some((start, _)) = pattern.split_once(WILDCARDS).filter(|(start, _)| !start.is_empty())
                        && let Some(name) = needed.iter().filter(|name| name.starts_with(start)).min() =>
                {
                    return Err(edit.not_applied(name));
                }
                Some(target) if !needed.contains(target) => continue,
                Some(target) if !matches!(edit.action, Action::Unknown(_)) => target,
                target => return Err(edit.not_applied(target.unwrap_or(history.array))),
            };
            let block = grid.block(edit.limits).map_err(|message| edit.fault(message))?;
            let is_whole = block.count() == grid.count();
            if is_whole && edit.action.defines() {
                needed.remove(target);
            }
            if let Action::CopyOf(source) = &edit.action {
                needed.insert(source);
            }
            history.since = &edits[position..];
            // The last edits of the whole grid fold into one, which takes no second array.
            match &edit.action {
                Action::Multiply(factor) if is_whole && history.steps.is_empty() => {
                    history.scale *= operand(edit, factor)?
                }
                Action::Add(term) if is_whole && history.steps.is_empty() => {
                    history.shift += history.scale * operand(edit, term)?
                }
                Action::CopyOf(source) if is_whole && history.steps.is_empty() => history.array = source,
                _ => {
                    history.steps.push(Step { edit, target, block });
                    held.insert(target);
                    touched += block.count();
                }
            }
            if touched > MAX_TOUCHED || held.len() * grid.count() > MAX_HELD {
                let message = format!(
                    "the edits of {} may touch {MAX_TOUCHED} cells in all, in arrays of {MAX_HELD} in all",
                    excerpt(array)
                );
                return Err(edit.fault(message));
            }
        }
        history.steps.reverse();
        Ok(history)
    }

    /// Whether a file other than `path` has had a say in the array.
    pub fn reaches_beyond(&self, path: &Path) -> bool {
        self.since.iter().any(|edit| edit.keyword.file != path)
            || self.steps.iter().any(|step| step.block.count() < self.grid.count())
    }

    /// A warning if the array starts from values that replace earlier ones among `edits`.
    pub fn replaced(&self, edits: &[Edit]) -> Option<String> {
        let first = self.since.first()?;
        let is_replaced = |old: &&Edit| old.target == first.target && matches!(old.action, Action::Values(_));
        let old = edits[..edits.len() - self.since.len()].iter().rfind(is_replaced)?;
        let file = |edit: &Edit| {
            if old.keyword.file == first.keyword.file {
                String::new()
            } else {
                format!(" of {}", edit.keyword.file.display())
            }
        };
        let name = excerpt(first.target.as_deref()?);
        Some(format!(
            "{name} on line {}{} is replaced by the values on line {}{}",
            old.line,
            file(old),
            first.line,
            file(first)
        ))
    }

    /// The final values, on `cells`. Warnings name any file other than `path`.
    pub fn values(&self, cells: &[usize], gaps: MissingPolicy, path: &Path) -> Result<CellData> {
        let (mut arrays, mut warnings) = (HashMap::<&str, Array>::new(), Vec::new());
        for step in &self.steps {
            let is_whole = step.block.count() == self.grid.count();
            let mut given = self.given(step, if is_whole { cells } else { &step.block.cells }, gaps, &arrays)?;
            let file = step.edit.keyword.file;
            let place = if file == path { String::new() } else { format!("in {}, ", file.display()) };
            warnings.extend(
                given.iter_mut().flat_map(|data| data.warnings.drain(..)).map(|warning| format!("{place}{warning}")),
            );
            let array = match (given.map(Array::from), arrays.remove(step.target)) {
                (Some(given), _) if is_whole => given,
                (Some(given), old) => {
                    let mut array = old.or_else(|| self.default(step.target)).unwrap_or_else(|| self.filled(f64::NAN));
                    array.paste(&given, step.block.positions(self.grid));
                    array
                }
                (None, old) => {
                    let mut array =
                        old.or_else(|| self.default(step.target)).ok_or_else(|| undefined(step.edit, step.target))?;
                    array.change(step.edit, step.block.positions(self.grid))?;
                    array
                }
            };
            arrays.insert(step.target, array);
        }
        let first = self.since.first().ok_or(Cause::NoValues)?;
        let array = arrays
            .remove(self.array)
            .or_else(|| self.default(self.array))
            .ok_or_else(|| undefined(first, self.array))?;
        Ok(CellData { cells: cells.to_vec(), warnings, ..self.finish(array, gaps)? })
    }

    /// The values that a step puts in its block of `cells`, unless it changes those that are there.
    fn given(
        &self,
        step: &Step,
        cells: &[usize],
        gaps: MissingPolicy,
        arrays: &HashMap<&str, Array>,
    ) -> Result<Option<CellData>> {
        let (edit, mut values) = (step.edit, ValueCollector::new(cells, gaps)?);
        match &edit.action {
            Action::Equals(value) => values.push(values.expected, operand(edit, value)?, edit.line),
            Action::Values(record) => {
                for (item, line) in record.items() {
                    let (count, item) = repeated(item);
                    // In a box, a defaulted value keeps the one that is there.
                    let value = if item.is_empty() && step.block.count() < self.grid.count() {
                        Ok(f64::NAN)
                    } else {
                        number::parse(item)
                    };
                    values.push(count, value.map_err(|cause| cause.at(line).of_file(edit.keyword.file))?, line);
                }
            }
            Action::CopyOf(name) => {
                let default = if arrays.contains_key(name.as_str()) { None } else { self.default(name) };
                let source = arrays.get(name.as_str()).or(default.as_ref()).ok_or_else(|| undefined(edit, name))?;
                let positions = || step.block.positions(self.grid);
                let missing =
                    positions().enumerate().filter(|&(_, at)| source.is_missing[at]).map(|(entry, _)| entry).collect();
                return Ok(Some(CellData {
                    values: positions().map(|at| source.values[at]).collect(),
                    missing,
                    ..CellData::default()
                }));
            }
            _ => return Ok(None),
        }
        values.finish(edit.line).map(Some).map_err(|fault| fault.of_file(edit.keyword.file))
    }

    fn filled(&self, value: f64) -> Array {
        Array { values: vec![value; self.grid.count()], is_missing: vec![value.is_nan(); self.grid.count()] }
    }

    fn default(&self, name: &str) -> Option<Array> {
        FACTORS.contains(&name).then(|| self.filled(1.0))
    }

    fn finish(&self, Array { mut values, is_missing }: Array, gaps: MissingPolicy) -> Result<CellData> {
        let (Self { scale, shift, .. }, name) = (self, excerpt(self.array));
        for (position, value) in values.iter_mut().enumerate() {
            *value = scale * *value + shift;
            let fault = match is_missing[position] {
                true if gaps == MissingPolicy::Refused => "is given no value",
                false if !value.is_finite() => "is not a finite number in double precision",
                _ => continue,
            };
            let cell: Vec<usize> = index_of(position, &self.grid.cells).map(|index| index + 1).collect();
            return Err(Cause::Other(format!("{name} {fault} in the cell {cell:?}"), None).into());
        }
        let missing = (0..values.len()).filter(|&position| is_missing[position]).collect();
        Ok(CellData { values, missing, ..CellData::default() })
    }
}

fn undefined(edit: &Edit, array: &str) -> LineError {
    edit.fault(format!("{} is used here before it is given any values", excerpt(array)))
}

impl From<CellData> for Array {
    fn from(data: CellData) -> Self {
        let mut is_missing = vec![false; data.values.len()];
        data.missing.iter().for_each(|&position| is_missing[position] = true);
        Self { values: data.values, is_missing }
    }
}

impl Array {
    /// Puts the values of a block at its positions, wherever it has any.
    fn paste(&mut self, block: &Self, positions: impl Iterator<Item = usize>) {
        for (entry, position) in positions.enumerate().filter(|&(entry, _)| !block.values[entry].is_nan()) {
            (self.values[position], self.is_missing[position]) = (block.values[entry], block.is_missing[entry]);
        }
    }

    /// Applies an edit that gives no new values. A mark for a missing value stays as it is.
    fn change(&mut self, edit: &Edit, positions: impl Iterator<Item = usize>) -> Result<()> {
        let (item, change): (_, fn(f64, f64) -> f64) = match edit.action {
            Action::Multiply(item) => (item, |value, factor| value * factor),
            Action::Add(item) => (item, |value, term| value + term),
            Action::AtLeast(item) => (item, f64::max),
            Action::AtMost(item) => (item, f64::min),
            _ => unreachable!("any other edit gives values, or is refused"),
        };
        let operand = operand(edit, item)?;
        positions.filter(|&at| !self.is_missing[at]).for_each(|at| self.values[at] = change(self.values[at], operand));
        Ok(())
    }
}
