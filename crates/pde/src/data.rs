//! Cell values from the user's files.

use rungs_mesh::{Grid, Upscale};

use crate::error::ErrorKind;
use crate::problem::check_cells;
use crate::spacing::Spacing;

/// Values on cells that cover the domain: its layers along an axis where the counts agree, and otherwise equal ones.
#[derive(Clone, Debug)]
pub struct Data {
    cells: Vec<usize>,
    values: Vec<f64>,
    flips: Vec<usize>,
    widths: Vec<(usize, Vec<f64>)>,
    upscale: Option<Upscale>,
}

impl Data {
    /// `values` on `cells`, from the lowest corner on, with x running fastest.
    pub fn new(cells: &[usize], values: Vec<f64>) -> Self {
        Self { cells: cells.to_vec(), values, flips: Vec::new(), widths: Vec::new(), upscale: None }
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
        if let Some(&(axis, _)) = self.widths.iter().find(|(axis, _)| *axis >= spacing.len()) {
            return Err(ErrorKind::NoSuchAxis(axis));
        }
        let along = |(axis, (spacing, &cells)): (usize, (&Spacing, &usize))| {
            let (origin, size) = (spacing.layers.origin(), spacing.layers.length());
            match self.own_widths(axis, size) {
                None => Ok(spacing.of_data(cells)),
                Some(widths) if widths.len() == cells => Ok(Spacing::new(origin, size, &widths)?.layers),
                Some(widths) => Err(ErrorKind::DataLength { cells: vec![cells], found: widths.len() }),
            }
        };
        Ok(Grid::new(spacing.iter().zip(&self.cells).enumerate().map(along).collect::<Result<_, _>>()?))
    }

    /// Sets how a coarser cell gets its value.
    ///
    /// The default is the mode for data that a formula compares with `==`, the geometric mean for positive data that
    /// only the coefficient uses, and otherwise the arithmetic mean.
    pub fn upscale(self, rule: Upscale) -> Self {
        Self { upscale: Some(rule), ..self }
    }

    /// Puts values that are already the right way round in place of its own.
    pub(crate) fn replace_values(&mut self, values: Vec<f64>) {
        self.widths.iter_mut().filter(|(axis, _)| self.flips.contains(axis)).for_each(|(_, widths)| widths.reverse());
        (self.values, self.flips) = (values, Vec::new());
    }

    /// Checks the data, and turns it the right way round. `preferred` is the rule if none was set and the values allow.
    pub(crate) fn check(self, name: String, spacing: &[Spacing], preferred: Upscale) -> Result<Array, ErrorKind> {
        check_cells(spacing.len(), &self.cells)?;
        let grid = self.grid(spacing)?;
        let Self { cells, mut values, flips, upscale, .. } = self;
        if values.len() != cells.iter().product::<usize>() {
            return Err(ErrorKind::DataLength { cells, found: values.len() });
        }
        let require = |allowed: fn(f64) -> bool, expected| match values.iter().position(|&value| !allowed(value)) {
            Some(index) => Err(ErrorKind::DataValue { expected, position: index + 1, value: values[index] }),
            None => Ok(()),
        };
        require(f64::is_finite, "finite")?;
        let mut rule = upscale.unwrap_or(preferred);
        if rule.needs_positive() {
            match require(|value| value > 0.0, "positive for a geometric or harmonic mean") {
                Err(_) if upscale.is_none() => rule = Upscale::Arithmetic,
                outcome => outcome?,
            }
        }
        for axis in flips {
            let count = *cells.get(axis).ok_or(ErrorKind::NoSuchAxis(axis))?;
            let stride: usize = cells[..axis].iter().product();
            for block in values.chunks_exact_mut(stride * count) {
                block.reverse();
                block.chunks_exact_mut(stride).for_each(<[f64]>::reverse);
            }
        }
        Ok(Array { name, grid, values, rule })
    }
}

/// Checked data.
#[derive(Clone, Debug)]
pub(crate) struct Array {
    pub name: String,
    pub grid: Grid,
    pub values: Vec<f64>,
    pub rule: Upscale,
}

impl Array {
    /// The values on the cells of a grid over the domain.
    pub fn on(&self, grid: &Grid) -> Vec<f64> {
        self.rule.apply(&self.values, &self.grid, grid)
    }
}
