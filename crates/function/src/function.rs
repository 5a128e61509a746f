//! What the caller provides.

use rungs_estimator::ModelError;

/// A model that computes many samples in one call, at a level that counts from 0 along each of its axes.
///
/// The levels of a correction are given the same normals: as many as the finest of them takes. So a level must make do
/// with more normals than its own, by ignoring the last or by summing them in groups, and its outputs must have the same
/// law either way. A sample's outputs must depend on its level and its normals alone.
pub trait Function: Sync {
    /// How many standard normals a sample takes at a level. It is also asked of levels that will never be sampled.
    fn normals(&self, level: &[u32]) -> usize;

    /// The nanoseconds that one sample takes at a level, roughly, if that is known. They decide the work and the length
    /// of a batch, not whether the error holds. By default they are 50 · 2^level, and 10 for each normal.
    fn work(&self, _level: &[u32]) -> Option<f64> {
        None
    }

    /// The outputs of so many samples, laid out `[sample][output]`, from normals that are laid out `[sample][normal]`.
    ///
    /// The normals have single precision. Quasi-Monte Carlo spreads the first of them best. An error ends the run, after
    /// further calls on parts of the batch to find its sample; but once the run is cancelled, it only drops the batch.
    fn evaluate(&self, level: &[u32], samples: usize, normals: &[f64]) -> Result<Vec<f64>, ModelError>;
}
