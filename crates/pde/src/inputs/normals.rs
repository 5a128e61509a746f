//! All the normals of a sample as one vector, so that something other than the noise can choose them.

use std::ops::Range;

/// Where each normal stands in that vector: the scalars' first, and then each field's, the most important first.
#[derive(Clone, Debug)]
pub(crate) struct NormalPlaces {
    /// The rising positions in the noise of the scalars' normals.
    pub scalars: Vec<usize>,
    /// Each field's sequence in the noise, and its part of the vector.
    pub fields: Vec<(usize, Range<usize>)>,
}

/// Such vectors for a SIMD batch, as `[normal][lane]`. A sampler takes from its noise whatever they lack.
pub(crate) type GivenNormals<'a> = (&'a NormalPlaces, &'a [f64]);

impl NormalPlaces {
    pub fn count(&self) -> usize {
        self.fields.last().map_or(self.scalars.len(), |(_, part)| part.end)
    }

    /// The places of all the scalars' normals, and of the first so many of each field.
    pub fn leading(&self, most: usize) -> Vec<usize> {
        (0..self.scalars.len()).chain(self.fields.iter().flat_map(|(_, part)| part.clone().take(most))).collect()
    }
}
