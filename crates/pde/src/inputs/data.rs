//! Cell values from the user's files.

use rungs_mesh::{Grid, Upscale};

use super::domain::{Offsets, cells_at, check_cells, flatten, unflatten};
use super::probe::golden_fraction;
use super::spacing::Spacing;
use crate::error::{ErrorKind, number};

/// A user's array of cell values over the domain, with its shape, missing entries and upscaling rule.
#[derive(Clone, Debug, Default)]
pub struct Data {
    cells: Vec<usize>,
    values: Vec<f64>,
    missing: Vec<usize>,
    /// Whether NaN stands for a missing value, which any cell may have.
    has_gaps: bool,
    flips: Vec<usize>,
    widths: Vec<(usize, Vec<f64>)>,
    upscale: Option<Upscale>,
}

impl Data {
    /// `values` on `cells`, from the lowest corner on, with x running fastest.
    pub fn new(cells: &[usize], values: Vec<f64>) -> Self {
        Self { cells: cells.to_vec(), values, ..Self::default() }
    }

    /// Says which of the values, counting from 0, only mark a missing one.
    ///
    /// They must all lie in inactive cells, unless only regions use the data.
    pub fn missing(self, missing: Vec<usize>) -> Self {
        Self { missing, ..self }
    }

    /// Says that the values run backwards along an axis, x being 0.
    pub fn flip(mut self, axis: usize) -> Self {
        if !self.flips.contains(&axis) {
            self.flips.push(axis);
        }
        self
    }

    /// Gives the cells widths of their own along an axis, in any unit and in the order of the values.
    ///
    /// If they are unequal and the domain has no layers along that axis, they become its layers.
    pub fn widths(mut self, axis: usize, widths: Vec<f64>) -> Self {
        self.widths.push((axis, widths));
        self
    }

    /// Its own widths along an axis of this size, from the origin on.
    pub(crate) fn own_widths(&self, axis: usize, size: f64) -> Option<Vec<f64>> {
        let (_, widths) = self.widths.iter().rfind(|(other, _)| *other == axis)?;
        let sum: f64 = widths.iter().sum();
        let scaled = widths.iter().map(|width| width * (size / sum));
        Some(if self.flips.contains(&axis) { scaled.rev().collect() } else { scaled.collect() })
    }

    /// The cells that the values lie on.
    fn grid(&self, spacing: &[Spacing]) -> Result<Grid, ErrorKind> {
        let along = |(axis, (spacing, &cells)): (usize, (&Spacing, &usize))| {
            let (origin, size) = (spacing.layers.origin(), spacing.layers.length());
            match self.own_widths(axis, size) {
                None => Ok(spacing.of_data(cells)),
                Some(widths) if widths.len() == cells => Ok(Spacing::new(origin, size, &widths)?.layers),
                Some(widths) => Err(wrong_length(&[cells], widths.len())),
            }
        };
        Ok(Grid::new(spacing.iter().zip(&self.cells).enumerate().map(along).collect::<Result<_, _>>()?))
    }

    /// Sets how a coarser cell gets its value.
    ///
    /// The default is the mode for data that the formulas take for labels, the geometric mean for positive data that
    /// only the coefficient uses, and otherwise the arithmetic mean.
    pub fn upscale(self, rule: Upscale) -> Self {
        Self { upscale: Some(rule), ..self }
    }

    /// Its different values in rising order, without the missing ones.
    pub fn labels(&self) -> Vec<f64> {
        let mut values = self.values.clone();
        self.missing.iter().filter(|&&index| index < self.values.len()).for_each(|&index| values[index] = f64::NAN);
        values.retain(|value| value.is_finite());
        values.dedup();
        values.sort_by(f64::total_cmp);
        values.dedup();
        values
    }

    /// Its values, unless it has a rule of its own.
    pub(crate) fn values_without_rule(&self) -> Option<&[f64]> {
        self.upscale.is_none().then_some(&self.values)
    }

    /// Turns the missing values into NaN, and lets them lie anywhere.
    pub(crate) fn allow_gaps(&mut self) {
        let count = self.values.len();
        self.missing.drain(..).filter(|&index| index < count).for_each(|index| self.values[index] = f64::NAN);
        self.has_gaps = true;
    }

    /// Puts values that are already the right way round in place of its own.
    pub(crate) fn replace_values(&mut self, values: Vec<f64>) {
        self.widths.iter_mut().filter(|(axis, _)| self.flips.contains(axis)).for_each(|(_, widths)| widths.reverse());
        (self.values, self.missing, self.flips) = (values, Vec::new(), Vec::new());
    }

    /// The cell of the value at a position, and also the position of a cell's value.
    fn turned(&self, position: usize) -> usize {
        let counts = [0, 1, 2].map(|axis| self.cells.get(axis).copied().unwrap_or(1));
        let mut index = unflatten(position, counts);
        self.flips.iter().for_each(|&axis| index[axis] = counts[axis] - 1 - index[axis]);
        flatten(index, counts)
    }

    /// Refuses a missing value in an active cell. The data's shape must have been checked.
    pub(crate) fn refuse_missing(&self, is_active: impl Fn(usize) -> bool) -> Result<(), ErrorKind> {
        let found = self.missing.iter().find(|&&index| index < self.values.len() && is_active(self.turned(index)));
        found.map_or(Ok(()), |&index| Err(self.fault(index, "given in every active cell")))
    }

    fn fault(&self, index: usize, expected: &'static str) -> ErrorKind {
        let value = number(self.values[index]);
        ErrorKind::invalid(format!("must be {expected}, but its value number {} is {value}", index + 1))
    }

    /// Checks that the values fit the cells, and returns those.
    fn checked_grid(&self, spacing: &[Spacing]) -> Result<Grid, ErrorKind> {
        check_cells(spacing.len(), &self.cells)?;
        let grid = self.grid(spacing)?;
        if self.values.len() != grid.cell_count() {
            return Err(wrong_length(&self.cells, self.values.len()));
        }
        Ok(grid)
    }

    /// The values the right way round, whatever they are.
    pub(crate) fn into_array(mut self, name: String, spacing: &[Spacing]) -> Result<DataArray, ErrorKind> {
        let grid = self.checked_grid(spacing)?;
        for position in 0..if self.flips.is_empty() { 0 } else { self.values.len() } {
            let cell = self.turned(position);
            if position < cell {
                self.values.swap(position, cell);
            }
        }
        Ok(DataArray { name, grid, values: self.values, rule: self.upscale.unwrap_or(Upscale::Arithmetic) })
    }

    /// Checks the data, and turns it the right way round. `preferred` is the rule if none was set and the values allow.
    pub(crate) fn check(self, name: String, spacing: &[Spacing], preferred: Upscale) -> Result<DataArray, ErrorKind> {
        self.checked_grid(spacing)?;
        self.refuse_missing(|_| true)?;
        let require = |allowed: fn(f64) -> bool, expected| {
            self.values
                .iter()
                .position(|&value| !allowed(value))
                .map_or(Ok(()), |index| Err(self.fault(index, expected)))
        };
        require(if self.has_gaps { |value: f64| !value.is_infinite() } else { f64::is_finite }, "finite")?;
        let mut rule = self.upscale.unwrap_or(preferred);
        if rule.needs_positive() {
            match require(|value| value > 0.0, "positive for a geometric or harmonic mean") {
                Err(_) if self.upscale.is_none() => rule = Upscale::Arithmetic,
                outcome => outcome?,
            }
        }
        self.upscale(rule).into_array(name, spacing)
    }
}

fn wrong_length(cells: &[usize], found: usize) -> ErrorKind {
    ErrorKind::invalid(format!("has {found} values, but {cells:?} cells need {}", cells.iter().product::<usize>()))
}

/// A named array of checked data on its own grid, and the rule by which a coarser cell gets its value.
#[derive(Clone, Debug)]
pub(crate) struct DataArray {
    pub name: String,
    pub grid: Grid,
    pub values: Vec<f64>,
    pub rule: Upscale,
}

impl DataArray {
    /// An array of the same name on the same cells.
    pub fn with_values(&self, values: Vec<f64>) -> Self {
        Self { name: self.name.clone(), grid: self.grid.clone(), values, rule: self.rule }
    }

    /// The distances from the origin to the edges of its cells along an axis.
    pub fn edges(&self, axis: usize) -> Vec<f64> {
        self.grid.axes()[axis].offsets()
    }

    /// The centres of its cells, as distances from the origin; or of `most` of them, if it has more.
    pub fn spread_centres(&self, most: usize) -> Vec<Offsets> {
        let (count, edges) = (self.values.len(), Vec::from_iter((0..self.grid.dim()).map(|axis| self.edges(axis))));
        let centre = |index: usize| {
            let cell = if count <= most { index } else { (golden_fraction(index) * count as f64) as usize };
            let at = unflatten(cell, self.grid.cells());
            std::array::from_fn(|axis| edges.get(axis).map_or(0.0, |it| 0.5 * (it[at[axis]] + it[at[axis] + 1])))
        };
        (0..count.min(most)).map(centre).collect()
    }

    /// The value in the cell that holds each place.
    pub fn values_at(&self, places: &[Offsets]) -> Vec<f64> {
        cells_at(&self.grid, places).into_iter().map(|cell| self.values[cell]).collect()
    }
}
