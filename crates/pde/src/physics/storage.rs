//! The term of a time step: what the medium gives up as u falls.

use rungs_formula::Formula;
use rungs_simd::dispatch;

use super::contribution::{Contribution, ContributionValues, Iterate, Linearisation};
use super::density::Density;
use super::equation::{FlowLaw, Holding};
use super::nonlinear::NonlinearFlow;
use super::timeline::{GAMMA, Stage};
use crate::discretisation::Discretisation;
use crate::error::Error;
use crate::inputs::{GridPoints, SampleValues, Scratch};

/// A [`Holding`] on one grid.
pub(super) enum Storage {
    /// What each unknown takes up as u rises by 1.
    Capacity(Density),
    /// The law whose inflow is minus the amount that is held.
    Amount(Box<NonlinearFlow>),
}

/// The storage of a SIMD batch. Its *content* is u for a capacity, and otherwise the law's value.
#[derive(Default)]
pub(super) struct StorageValues {
    pub own: ContributionValues,
    /// The content from which the present stage measures its change.
    reference: Vec<f64>,
}

impl Storage {
    pub fn new(setting: &Discretisation, holding: &Holding) -> Result<Self, Error> {
        let (inputs, grid) = (setting.inputs(), &setting.mesh.grid);
        match holding {
            Holding::Storage(entry) => {
                // An iterate may stray to where it is negative, which is no fault of the study's.
                let floored = Formula::composed("max(s, 0)", &[("s", &entry.formula)]);
                let entry = if inputs.inputs.uses_solution(&entry.formula) { &entry.with(floored) } else { entry };
                Density::new(setting, entry, None).map(Self::Capacity)
            }
            Holding::Stored(entry) => {
                let entry = inputs.inputs.domain.metric.weigh(entry, None);
                let law = FlowLaw::new(entry.with(Formula::composed("-w", &[("w", &entry.formula)])));
                let links = setting.scheme.links(&setting.mesh, None, &vec![1.0; grid.cell_count()]);
                NonlinearFlow::new(inputs, &law.entries(), GridPoints::centres(grid), links)
                    .map(|law| Self::Amount(law.into()))
            }
        }
    }

    /// Evaluates it at an iterate, and adds its part in a stage of this `length`, unless that is zero.
    pub fn linearise(
        &self,
        (at, length): (&Iterate, f64),
        StorageValues { own, reference }: &mut StorageValues,
        to: &mut Linearisation,
        scratch: &mut Scratch,
    ) -> Result<(), Error> {
        let rate = length.recip();
        match self {
            Self::Capacity(density) => density.evaluate(&at.sample, own, scratch)?,
            Self::Amount(law) => law.evaluate_at(at, own, scratch),
        }
        match self {
            _ if length == 0.0 => {}
            Self::Capacity(density) => {
                let terms = density.integrals(own).iter().zip(at.u.iter().zip(&*reference));
                dispatch!(_simd => for ((load, slope), (capacity, (u, before))) in to.load.iter_mut().zip(&mut *to.slopes).zip(terms) {
                    *load += rate * capacity * (before - u);
                    *slope += rate * capacity;
                });
            }
            Self::Amount(law) => law.add_scaled(own, (rate, reference), to),
        }
        Ok(())
    }

    /// Begins a stage from the solution `u` of the one before, at which it was last evaluated.
    pub fn begin(&self, stage: &Stage, u: &[f64], StorageValues { own, reference }: &mut StorageValues) {
        let content = if let Self::Amount(_) = self { &own.formulas[0] } else { u };
        if stage.is_second {
            let reach = (1.0 - GAMMA) / GAMMA;
            dispatch!(_simd => reference.iter_mut().zip(content).for_each(|(start, now)| *start += reach * (now - *start)));
        } else {
            reference.clear();
            reference.extend_from_slice(content);
        }
    }

    pub fn check(&self, values: &StorageValues, sample: &SampleValues) -> Result<(), Error> {
        if let Self::Amount(law) = self { law.check(&values.own, sample) } else { Ok(()) }
    }
}
