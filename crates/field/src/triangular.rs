//! Cholesky factors and their inverses. faer works by blocks, which for thousands of rows is many times faster.

use faer::linalg::triangular_inverse::invert_lower_triangular;
use faer::{MatMut, MatRef, Par, Side};
use nalgebra::DMatrix;

/// Up to this many rows the blocks gain nothing.
const FEW_ROWS: usize = 256;

fn view(matrix: &DMatrix<f64>) -> MatRef<'_, f64> {
    MatRef::from_column_major_slice(matrix.as_slice(), matrix.nrows(), matrix.ncols())
}

/// The lower factor of a matrix, if that is positive definite.
pub(crate) fn cholesky(matrix: DMatrix<f64>) -> Option<DMatrix<f64>> {
    let size = matrix.nrows();
    if size <= FEW_ROWS {
        return Some(matrix.cholesky()?.unpack());
    }
    rungs_halt::detach(move || {
        let factor = view(&matrix).llt(Side::Lower).ok()?;
        Some(DMatrix::from_fn(size, size, |i, j| if i >= j { factor.L()[(i, j)] } else { 0.0 }))
    })
}

/// The inverse of a lower triangle whose pivots are positive.
pub(crate) fn inverse(lower: &DMatrix<f64>) -> DMatrix<f64> {
    let size = lower.nrows();
    if size <= FEW_ROWS {
        return lower.solve_lower_triangular(&DMatrix::identity(size, size)).expect("pivots are positive");
    }
    let mut inverse = DMatrix::zeros(size, size);
    invert_lower_triangular(
        MatMut::from_column_major_slice_mut(inverse.as_mut_slice(), size, size),
        view(lower),
        Par::Seq,
    );
    inverse
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_factors_inverse_whitens_its_matrix_at_any_size() {
        for size in [5, FEW_ROWS + 5] {
            let matrix = DMatrix::from_fn(size, size, |i, j| 0.9_f64.powi(i.abs_diff(j) as i32));
            let whitener = inverse(&cholesky(matrix.clone()).unwrap());
            assert!((&whitener * &matrix * whitener.transpose() - DMatrix::identity(size, size)).amax() < 1e-12);
            assert!(cholesky(-matrix).is_none());
        }
    }
}
