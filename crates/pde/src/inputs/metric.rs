//! How lengths, areas and volumes on the grid stand for true ones.
//!
//! The grid is always a box. Around an axis, a cell stands for a ring. Between surfaces, a layer has one thickness on
//! the grid, and is stretched along z to its true one. Either way the schemes see only weighted formulas.

use rungs_formula::Formula;

use super::scope::SitedFormula;

/// The weights that turn amounts per true measure into amounts per measure of the grid.
#[derive(Clone, Debug, Default)]
pub(crate) struct Metric {
    pub is_axisymmetric: bool,
    /// The true thickness of a layer over that on the grid.
    pub stretch: Option<SitedFormula>,
}

impl Metric {
    /// Whether the grid's measures are the true ones.
    pub fn is_flat(&self) -> bool {
        !self.is_axisymmetric && self.stretch.is_none()
    }

    /// The true volume of a unit on the grid, or the true area of one across the axis `normal`.
    pub fn measure(&self, normal: Option<usize>) -> Formula {
        match &self.stretch {
            _ if self.is_axisymmetric => Formula::composed("2 * pi * x", &[]),
            Some(stretch) if normal != Some(2) => stretch.formula.clone(),
            _ => 1.0.into(),
        }
    }

    /// An amount per true volume, or per true area across `normal`, as one per unit of the grid.
    pub fn weigh(&self, entry: &SitedFormula, normal: Option<usize>) -> SitedFormula {
        if self.is_flat() {
            return entry.clone();
        }
        entry.with(Formula::composed("a * w", &[("a", &entry.formula), ("w", &self.measure(normal))]))
    }

    /// The coefficient that passes the true flows on the grid: one for all axes, or one for each.
    pub fn coefficient(&self, entries: &[SitedFormula]) -> Vec<SitedFormula> {
        let Some(stretch) = &self.stretch else { return entries.iter().map(|it| self.weigh(it, None)).collect() };
        let [x, y, z] = [0, 1, 2].map(|axis| &entries[axis.min(entries.len() - 1)]);
        let upward = Formula::composed("k / s", &[("k", &z.formula), ("s", &stretch.formula)]);
        vec![self.weigh(x, None), self.weigh(y, None), z.with(upward)]
    }
}
