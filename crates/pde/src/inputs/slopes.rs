//! The derivatives of one number in each lane by the inputs of a sample.

use super::values::{Arrays, SampleValues};
use crate::lanes::{self, Lanes};

/// Those by each scalar, each field's offset, and each field on the cells.
#[derive(Default)]
pub(crate) struct InputSlopes {
    pub scalars: Vec<Lanes>,
    pub offsets: Vec<Lanes>,
    pub fields: Arrays,
}

impl InputSlopes {
    /// Makes all zero, in the shape of a sample.
    pub fn clear(&mut self, sample: &SampleValues) {
        for (own, count) in [(&mut self.scalars, sample.scalars.len()), (&mut self.offsets, sample.fields.len())] {
            own.clear();
            own.resize(count, Lanes::default());
        }
        lanes::zero_like(&mut self.fields, sample.fields);
    }

    /// Adds terms, as `[place][lane]`, to the slope by a scalar.
    pub fn add_to_scalar(&mut self, scalar: usize, lanes: usize, terms: &[f64]) {
        lanes::add(&mut self.scalars[scalar], &lanes::sum(lanes, terms));
    }
}
