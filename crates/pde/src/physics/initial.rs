//! A formula as values of the unknowns: the initial state, or a guess.

use rungs_formula::Formula;

use super::contribution::ContributionValues;
use super::density::Density;
use crate::discretisation::{Discretisation, unknown_points};
use crate::error::Error;
use crate::inputs::{SOLUTION, SampleValues, Scratch, SitedFormula};

/// Added to a weight, so that the formula still has its value where nothing is stored.
const LEAST_WEIGHT: f64 = 1e-150;

/// A formula's mean around each unknown. Weighted by the storage, it holds just the amount that the formula does.
pub(super) struct InitialState {
    /// The weighted formula, and the weight.
    densities: [Density; 2],
    /// For each unknown, one around which there is something to take the mean of.
    sources: Vec<usize>,
    lanes: usize,
}

impl InitialState {
    pub fn new(setting: &Discretisation, entry: &SitedFormula, storage: Option<&Formula>) -> Result<Self, Error> {
        let (inputs, grid) = (setting.inputs().inputs, &setting.mesh.grid);
        let weight = storage.map_or(1.0.into(), |storage| {
            let storage =
                storage.inline(|name| (name == SOLUTION && inputs.uses_solution(storage)).then_some(&entry.formula));
            Formula::composed("max(s, least)", &[("s", &storage), ("least", &LEAST_WEIGHT.into())])
        });
        let weighted = entry.with(Formula::composed("w * f", &[("w", &weight), ("f", &entry.formula)]));
        let densities = [Density::new(setting, &weighted, None)?, Density::new(setting, &entry.with(weight), None)?];
        let (points, mut sources) = unknown_points(setting.scheme, &setting.mesh);
        // The faces of finite volumes have no volume, and take the value of their cells.
        if let Some(unknowns) = setting.scheme.in_cells(grid, &Vec::from_iter((0..sources.len()).map(|it| it as f64))) {
            sources = (0..points.len()).map(|point| unknowns[points.cell(point)] as usize).collect();
        }
        Ok(Self { densities, sources, lanes: setting.lanes })
    }

    pub fn evaluate(
        &self,
        sample: &SampleValues,
        u: &mut [f64],
        values: &mut [ContributionValues; 2],
        scratch: &mut Scratch,
    ) -> Result<(), Error> {
        self.densities
            .iter()
            .zip(&mut *values)
            .try_for_each(|(density, own)| density.evaluate(sample, own, scratch))?;
        let [amounts, weights] = [0, 1].map(|it| self.densities[it].integrals(&values[it]));
        for (u, source) in u.chunks_exact_mut(self.lanes).zip(&self.sources) {
            u.iter_mut().zip(source * self.lanes..).for_each(|(u, at)| *u = amounts[at] / weights[at]);
        }
        Ok(())
    }
}
