//! Long vectors of one length, side by side.

use faer::{MatMut, MatRef};

use crate::dense::{add_multiple, add_product};

/// Places that are combined at once, so that their sums stay in cache.
const STRETCH: usize = 2048;

/// Some functions, each given by its values at the same places.
#[derive(Clone, Debug)]
pub struct Shapes {
    places: usize,
    values: Vec<f64>,
}

impl Shapes {
    /// `count` shapes that are zero at so many places.
    pub fn zeros(places: usize, count: usize) -> Self {
        Self { places, values: vec![0.0; places * count] }
    }

    /// The number of places.
    pub fn places(&self) -> usize {
        self.places
    }

    /// The number of shapes.
    pub fn count(&self) -> usize {
        self.values.len() / self.places.max(1)
    }

    /// One shape.
    pub fn shape(&self, index: usize) -> &[f64] {
        &self.values[index * self.places..][..self.places]
    }

    /// One shape, to be changed.
    pub fn shape_mut(&mut self, index: usize) -> &mut [f64] {
        &mut self.values[index * self.places..][..self.places]
    }

    /// Every shape in turn.
    pub fn iter(&self) -> impl Iterator<Item = &[f64]> {
        self.values.chunks_exact(self.places.max(1))
    }

    /// Appends a shape.
    ///
    /// # Panics
    /// If it has another number of places.
    pub fn push(&mut self, shape: &[f64]) {
        assert_eq!(shape.len(), self.places, "shapes share their places");
        self.values.extend_from_slice(shape);
    }

    /// Adds to `sum` the shapes from `first` on, each times its weight.
    pub fn add_to(&self, sum: &mut [f64], first: usize, weights: &[f64]) {
        for (index, sum) in sum.chunks_mut(STRETCH).enumerate() {
            for (shape, &weight) in self.iter().skip(first).zip(weights) {
                add_multiple(sum, weight, &shape[index * STRETCH..]);
            }
        }
    }

    /// Adds to `sums`, laid out `[density][shape]`, each shape's product with each of some `densities`. Those are laid
    /// out `[density][place]`, over `length` places from `start` on.
    pub fn integrate(&self, start: usize, length: usize, densities: &[f64], sums: &mut [f64]) {
        let count = densities.len() / length;
        add_product(
            MatMut::from_column_major_slice_mut(sums, self.count(), count),
            self.matrix().subrows(start, length).transpose(),
            MatRef::from_column_major_slice(densities, length, count),
        );
    }

    pub(crate) fn matrix(&self) -> MatRef<'_, f64> {
        MatRef::from_column_major_slice(&self.values, self.places, self.count())
    }

    pub(crate) fn matrix_mut(&mut self) -> MatMut<'_, f64> {
        let count = self.count();
        MatMut::from_column_major_slice_mut(&mut self.values, self.places, count)
    }
}
