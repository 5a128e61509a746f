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
    upscale: Option<Upscale>,
}

impl Data {
    /// `values` on `cells`, from the lowest corner on, with x running fastest.
    pub fn new(cells: &[usize], values: Vec<f64>) -> Self {
        Self { cells: cells.to_vec(), values, flips: Vec::new(), upscale: None }
    }

    /// Says that the values run backwards along an axis, x being 0.
    pub fn flip(mut self, axis: usize) -> Self {
        if !self.flips.contains(&axis) {
            self.flips.push(axis);
        }
        self
    }

    /// Sets how a coarser cell gets its value.
    ///
    /// The default is the mode for data that a formula compares with `==`, the geometric mean for positive data that
    /// only the coefficient uses, and otherwise the arithmetic mean.
    pub fn upscale(self, rule: Upscale) -> Self {
        Self { upscale: Some(rule), ..self }
    }

    /// Checks the data, and turns it the right way round. `preferred` is the rule if none was set and the values allow.
    pub(crate) fn check(self, name: String, spacing: &[Spacing], preferred: Upscale) -> Result<Array, ErrorKind> {
        let Self { cells, mut values, flips, upscale } = self;
        check_cells(spacing.len(), &cells)?;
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
        let grid = Grid::new(spacing.iter().zip(&cells).map(|(spacing, &cells)| spacing.of_data(cells)).collect());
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
