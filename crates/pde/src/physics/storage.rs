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
use crate::lanes;

/// A [`Holding`] on one grid.
pub(super) enum Storage {
    /// What each unknown takes up as u rises by 1.
    Capacity(Density),
    /// The law whose inflow is minus the amount that is held, and whether that uses the time.
    Amount(Box<NonlinearFlow>, bool),
}

/// The storage of a SIMD batch. Its *content* is u for a capacity, and otherwise the law's value.
#[derive(Default)]
pub(super) struct StorageValues {
    pub own: ContributionValues,
    /// The content from which the present stage measures its change.
    reference: Vec<f64>,
    /// u at the start of the step, if the amount uses the time.
    start: Vec<f64>,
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
                    .map(|law| Self::Amount(law.into(), inputs.inputs.uses_time(&entry.formula)))
            }
        }
    }

    /// Evaluates it at an iterate, and adds its part in a stage of this `length`, unless that is zero.
    pub fn linearise(
        &self,
        (at, length): (&Iterate, f64),
        StorageValues { own, reference, .. }: &mut StorageValues,
        to: &mut Linearisation,
        scratch: &mut Scratch,
    ) -> Result<(), Error> {
        let rate = length.recip();
        match self {
            Self::Capacity(density) => density.evaluate(&at.sample, own, scratch)?,
            Self::Amount(law, _) => law.evaluate_at(at, own, scratch),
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
            Self::Amount(law, _) => law.add_scaled(own, (rate, reference), to),
        }
        Ok(())
    }

    /// Begins a stage from the solution of the one before, at which it was last evaluated.
    pub fn begin(&self, (at, stage): (&Iterate, &Stage), values: &mut StorageValues, scratch: &mut Scratch) {
        let StorageValues { own, reference, start } = values;
        // Only a change of u gives up or takes in anything, so all amounts are taken at the stage's own time.
        if let Self::Amount(law, true) = self {
            if stage.is_second {
                law.evaluate_at(&Iterate { u: start, ..*at }, own, scratch);
                reference.clone_from(&own.formulas[0]);
            } else {
                at.u.clone_into(start);
            }
            law.evaluate_at(at, own, scratch);
        }
        let content = if let Self::Amount(..) = self { &own.formulas[0] } else { at.u };
        if stage.is_second {
            lanes::update(reference, [content], |start, [now], _| start + (1.0 - GAMMA) / GAMMA * (now - start));
        } else {
            content.clone_into(reference);
        }
    }

    pub fn check(&self, values: &StorageValues, sample: &SampleValues) -> Result<(), Error> {
        if let Self::Amount(law, _) = self { law.check(&values.own, sample) } else { Ok(()) }
    }
}
