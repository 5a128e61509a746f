//! Mends a correlation matrix that rounding has made slightly indefinite.

use nalgebra::DMatrix;

use super::terms::Book;

/// The most that a correlation may move. More would hide a wrong sign or a wrong digit.
const MAX_CHANGE: f64 = 0.02;
/// The most assets, since each round takes an eigendecomposition.
const MAX_MENDED: usize = 500;
/// The rounds are this over the cube of the size, within bounds.
const EFFORT: usize = 500_000_000;
/// A matrix with no eigenvalue below minus this counts as semidefinite, as it does for its factor.
const SLACK: f64 = 1e-10;

impl Book {
    /// Moves the correlations of the assets that it holds to a semidefinite matrix, if they need it and one is near.
    ///
    /// Returns the two assets whose correlation has moved most, and its new value.
    pub fn mend_correlation(&mut self) -> Option<([usize; 2], f64)> {
        let mut held: Vec<_> = self.positions.iter().map(|position| position.asset).collect();
        held.sort_unstable();
        held.dedup();
        let (size, count) = (self.assets.len(), held.len());
        let matrix = self.correlation.as_ref().filter(|_| count <= MAX_MENDED && self.check().is_ok())?;
        let given =
            DMatrix::from_fn(
                count,
                count,
                |row, column| if row == column { 1.0 } else { matrix[held[row] * size + held[column]] },
            );
        if (&given + DMatrix::identity(count, count) * SLACK).cholesky().is_some() {
            return None;
        }
        let mended = nearby_semidefinite(given.clone());
        let change = |&(row, column): &(usize, usize)| (mended[(row, column)] - given[(row, column)]).abs();
        let pairs = || (0..count).flat_map(|row| (0..row).map(move |column| (row, column)));
        let worst = pairs().max_by(|a, b| change(a).total_cmp(&change(b))).filter(|pair| change(pair) <= MAX_CHANGE)?;
        let matrix = self.correlation.as_mut()?;
        for (row, column) in pairs() {
            matrix[held[row] * size + held[column]] = mended[(row, column)];
            matrix[held[column] * size + held[row]] = mended[(row, column)];
        }
        Some(([held[worst.1], held[worst.0]], mended[worst]))
    }
}

/// Projects in turn on the semidefinite matrices and on those with a unit diagonal, and scales away what is left.
fn nearby_semidefinite(mut matrix: DMatrix<f64>) -> DMatrix<f64> {
    let size = matrix.nrows();
    for _ in 0..(EFFORT / size.pow(3)).clamp(4, 40) {
        matrix.fill_diagonal(1.0);
        let mut eigen = matrix.symmetric_eigen();
        eigen.eigenvalues.apply(|value| *value = value.max(0.0));
        matrix = eigen.recompose();
        if matrix.diagonal().max() < 1.0 + 1e-4 {
            break;
        }
    }
    let scales = matrix.diagonal().map(f64::sqrt);
    DMatrix::from_fn(size, size, |row, column| (matrix[(row, column)] / scales[row] / scales[column]).clamp(-1.0, 1.0))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_rounded_matrix_of_two_factors_moves_by_about_its_rounding() {
        let rounded = DMatrix::from_fn(60, 60, |row, column| {
            (100.0 * ((row * row) as f64 - (column * column) as f64).cos()).round() / 100.0
        });
        let mended = nearby_semidefinite(rounded.clone());
        assert!(rounded.symmetric_eigenvalues().min() < -0.02 && mended.symmetric_eigenvalues().min() > -1e-12);
        assert!((&mended - rounded).amax() < 0.01 && mended.diagonal().add_scalar(-1.0).amax() < 1e-15);
    }
}
