//! Given values of u on faces and in regions.

use rungs_simd::{dispatch, with_lanes};

use super::contribution::{Adjoint, Contribution, ContributionValues, Slopes, SystemArrays};
use crate::error::Error;
use crate::inputs::{Evaluator, SampleValues, Scratch};

/// The value of u on one face or piece of a region: a Dirichlet condition.
pub(super) struct FixedValue {
    pub lanes: usize,
    pub value: Evaluator,
    pub unknowns: Vec<FixedUnknown>,
}

/// An unknown that one or more conditions fix. It takes the mean of their values.
pub(super) struct FixedUnknown {
    pub index: usize,
    /// One over the number of those conditions.
    pub share: f64,
    /// Whether no earlier condition fixes it.
    pub is_first: bool,
}

impl Contribution for FixedValue {
    fn evaluate(
        &self,
        sample: &SampleValues,
        into: &mut ContributionValues,
        scratch: &mut Scratch,
    ) -> Result<(), Error> {
        self.value.evaluate(sample, &mut into.formulas, scratch).map(drop)
    }

    fn outer_values<'a>(&'a self, evaluated: &'a ContributionValues) -> Option<&'a [f64]> {
        Some(&self.value.values(&evaluated.formulas)[0])
    }

    fn add(&self, evaluated: &mut ContributionValues, system: &mut SystemArrays) {
        let (values, offset) = (&self.value.values(&evaluated.formulas)[0], *system.offset);
        dispatch!(_simd => with_lanes!(self.lanes, LANES => {
            let u = system.u.as_chunks_mut::<LANES>().0;
            for (fixed, value) in self.unknowns.iter().zip(values.as_chunks::<LANES>().0) {
                let before = if fixed.is_first { [0.0; LANES] } else { u[fixed.index] };
                u[fixed.index] = std::array::from_fn(|lane| before[lane] + fixed.share * (value[lane] - offset[lane]));
            }
        }));
    }

    fn pull_back(&self, _: &ContributionValues, adjoint: &Adjoint, into: &mut Slopes, scratch: &mut Scratch) {
        if self.value.fixed().is_none() {
            let own = |it: &FixedUnknown| (it.index * self.lanes..).take(self.lanes).zip(std::iter::repeat(it.share));
            let slopes = self.unknowns.iter().flat_map(own).map(|(at, share)| -share * adjoint.z[at]).collect();
            self.value.pull_back(&adjoint.at.sample, &mut vec![slopes], (&mut into.inputs, &mut []), scratch);
        }
    }
}
