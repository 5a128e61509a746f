//! Where in a sample's noise each random input reads its normals.

use std::collections::BTreeMap;

use rungs_formula::Latent;

/// The place of one field in the noise.
#[derive(Clone, Copy, Debug)]
pub(crate) struct FieldNoise {
    /// The input of a sensitivity analysis that it is.
    pub input: usize,
    pub sequence: usize,
    /// The position of the scalar normal that shifts its mean, if that is in doubt.
    pub offset: Option<usize>,
}

/// The place in the noise of each scalar and each field that is in use.
#[derive(Clone, Debug, Default)]
pub(crate) struct NoiseLayout {
    pub latents: Vec<Latent>,
    pub fields: Vec<FieldNoise>,
    /// The scalar normals that are read: each one's position, and the input that it belongs to.
    pub normals: Vec<(usize, usize)>,
    /// How many positions and sequences there are, whether they are read or not.
    pub positions: usize,
    pub sequences: usize,
}

impl NoiseLayout {
    /// For all the declared inputs. Each field comes with its input, and whether its mean is in doubt.
    pub fn new(latents: Vec<Latent>, fields: impl Iterator<Item = (usize, bool)>) -> Self {
        let mut normals: Vec<_> = latents.iter().map(|latent| latent.input).enumerate().collect();
        let place = |(sequence, (input, has_offset)): (usize, (usize, bool))| {
            let offset = has_offset.then_some(normals.len());
            normals.extend(offset.map(|position| (position, input)));
            FieldNoise { input, sequence, offset }
        };
        let fields: Vec<_> = fields.enumerate().map(place).collect();
        Self { positions: normals.len(), sequences: fields.len(), latents, fields, normals }
    }

    /// Keeps only the scalars and the fields at these indices, where they are.
    pub fn retain(&mut self, scalars: &[usize], fields: &[usize]) {
        self.latents = scalars.iter().map(|&index| self.latents[index].clone()).collect();
        self.fields = fields.iter().map(|&index| self.fields[index]).collect();
        let mixed = self.latents.iter().flat_map(|it| it.weights.iter().map(|&(position, _)| (position, it.input)));
        let offsets = self.fields.iter().filter_map(|field| Some((field.offset?, field.input)));
        self.normals = Vec::from_iter(mixed.chain(offsets).collect::<BTreeMap<_, _>>());
    }

    /// Closes the gaps, so that what is read gets the best quasi-random coordinates.
    pub fn compact(&mut self) {
        let moved = |old: usize| self.normals.partition_point(|&(position, _)| position < old);
        for (position, _) in self.latents.iter_mut().flat_map(|latent| &mut latent.weights) {
            *position = moved(*position);
        }
        for (sequence, field) in self.fields.iter_mut().enumerate() {
            (field.sequence, field.offset) = (sequence, field.offset.map(moved));
        }
        self.normals.iter_mut().enumerate().for_each(|(new, (position, _))| *position = new);
        (self.positions, self.sequences) = (self.normals.len(), self.fields.len());
    }
}
