//! Terms that are spread over all the cells of a grid or of a face: the source, the reaction and inflows.

use rungs_mesh::{Face, Transfer};
use rungs_simd::{dispatch, with_lanes};

use super::contribution::{Adjoint, Contribution, ContributionValues, OffsetSolution, Slopes, SystemArrays};
use crate::discretisation::Discretisation;
use crate::error::Error;
use crate::inputs::{AxisPoints, Evaluator, GridPoints, SampleValues, Scratch, SitedFormula};
use crate::lanes::{self, Lanes, WIDTH};

/// A formula at the centres of cells, integrated into a load on each unknown.
pub(super) enum Density {
    /// The integrals, which are the same in every sample.
    Fixed(Vec<f64>),
    Random {
        formula: Box<Evaluator>,
        integration: Transfer,
        lanes: usize,
    },
}

impl Density {
    pub fn new(setting: &Discretisation, entry: &SitedFormula, face: Option<Face>) -> Result<Self, Error> {
        let (grid, mut evaluated) = (&setting.mesh.grid, ContributionValues::default());
        let places =
            face.map_or_else(|| GridPoints::centres(grid), |face| GridPoints::face(grid, face, AxisPoints::Centres));
        let entry = setting.inputs().inputs.domain.metric.weigh(entry, face.map(Face::axis));
        let formula = Box::new(Evaluator::new(setting.inputs(), &[entry], &places)?);
        let (is_fixed, integration) = (formula.fixed().is_some(), setting.scheme.integration(grid, face));
        let density = Self::Random { formula, integration, lanes: setting.lanes };
        if !is_fixed {
            return Ok(density);
        }
        density.evaluate(&SampleValues::NONE, &mut evaluated, &mut Scratch::default())?;
        Ok(Self::Fixed(evaluated.weights))
    }

    pub fn evaluate(
        &self,
        sample: &SampleValues,
        into: &mut ContributionValues,
        scratch: &mut Scratch,
    ) -> Result<(), Error> {
        if let Self::Random { formula, integration, lanes } = self
            && (formula.evolves || !sample.is_repeat)
        {
            let values = &formula.evaluate(sample, &mut into.formulas, scratch)?[0];
            into.weights.resize(integration.outputs() * lanes, 0.0);
            integration.apply(*lanes, values, &mut into.weights, &mut scratch.transfer);
        }
        Ok(())
    }

    /// Adds the slopes by the inputs, given that by the integral at each position.
    pub fn pull_back(
        &self,
        sample: &SampleValues,
        slope: impl Fn(usize) -> f64,
        into: &mut Slopes,
        scratch: &mut Scratch,
    ) {
        let Self::Random { formula, integration, lanes } = self else { return };
        let mut slopes = vec![vec![0.0; formula.places() * lanes]];
        integration.pull_back(*lanes, &Vec::from_iter((0..integration.outputs() * lanes).map(slope)), &mut slopes[0]);
        formula.pull_back(sample, &mut slopes, (&mut into.inputs, &mut []), scratch);
    }

    pub fn integrals<'a>(&'a self, evaluated: &'a ContributionValues) -> &'a [f64] {
        if let Self::Fixed(integrals) = self { integrals } else { &evaluated.weights }
    }
}

/// The reaction c u, which adds to the matrix's diagonal.
pub(super) struct Reaction(pub Density);

impl Contribution for Reaction {
    fn evaluate(
        &self,
        sample: &SampleValues,
        into: &mut ContributionValues,
        scratch: &mut Scratch,
    ) -> Result<(), Error> {
        self.0.evaluate(sample, into, scratch)
    }

    /// It ties u to zero. So the offset is zero too, and nothing is added to the load.
    fn outer_values(&self, _: &ContributionValues) -> Option<&[f64]> {
        Some(&[0.0; WIDTH])
    }

    fn add(&self, evaluated: &mut ContributionValues, system: &mut SystemArrays) {
        system.diagonal.iter_mut().zip(self.0.integrals(evaluated)).for_each(|(sum, part)| *sum += part);
    }

    fn pull_back(
        &self,
        _: &ContributionValues,
        Adjoint { at, z, .. }: &Adjoint,
        into: &mut Slopes,
        scratch: &mut Scratch,
    ) {
        self.0.pull_back(&at.sample, |unknown| -z[unknown] * at.u[unknown], into, scratch);
    }

    fn mark_ties(&self, tied: &mut [bool]) {
        let Density::Fixed(integrals) = &self.0 else { return tied.fill(true) };
        let in_first_lane = integrals.iter().step_by(integrals.len() / tied.len());
        tied.iter_mut().zip(in_first_lane).for_each(|(tied, integral)| *tied |= *integral > 0.0);
    }
}

/// A given inflow through the whole of a face.
pub(super) struct FaceInflow {
    pub density: Density,
    pub unknowns: Vec<usize>,
    pub lanes: usize,
}

impl Contribution for FaceInflow {
    fn evaluate(
        &self,
        sample: &SampleValues,
        into: &mut ContributionValues,
        scratch: &mut Scratch,
    ) -> Result<(), Error> {
        self.density.evaluate(sample, into, scratch)
    }

    fn add(&self, evaluated: &mut ContributionValues, system: &mut SystemArrays) {
        if system.load.is_empty() {
            return;
        }
        dispatch!(_simd => with_lanes!(self.lanes, LANES => {
            let load = system.load.as_chunks_mut::<LANES>().0;
            for (&unknown, part) in self.unknowns.iter().zip(self.density.integrals(evaluated).as_chunks::<LANES>().0) {
                load[unknown] = std::array::from_fn(|lane| load[unknown][lane] + part[lane]);
            }
        }));
    }

    fn pull_back(&self, _: &ContributionValues, adjoint: &Adjoint, into: &mut Slopes, scratch: &mut Scratch) {
        let (Adjoint { at, z, flow, .. }, lanes) = (adjoint, self.lanes);
        let slope = |at: usize| z[self.unknowns[at / lanes] * lanes + at % lanes] - flow[at % lanes];
        self.density.pull_back(&at.sample, slope, into, scratch);
    }

    fn add_outflow(&self, evaluated: &ContributionValues, _: OffsetSolution, total: &mut Lanes) {
        let inflow = lanes::sum(self.lanes, self.density.integrals(evaluated));
        total.iter_mut().zip(inflow).for_each(|(total, inflow)| *total -= inflow);
    }
}
