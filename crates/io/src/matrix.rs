//! Matrices in the Matrix Market exchange format, with every digit of each value.

use std::fmt::Write;

/// A symmetric matrix of `size` rows, from its entries on and below the diagonal as (row, column, value), counted from 0.
pub fn symmetric_matrix_market(size: usize, lower: &[(usize, usize, f64)]) -> String {
    let mut text = format!("%%MatrixMarket matrix coordinate real symmetric\n{size} {size} {}\n", lower.len());
    for (row, column, value) in lower {
        let _ = writeln!(text, "{} {} {value:e}", row + 1, column + 1);
    }
    text
}

/// A column of values.
pub fn column_matrix_market(values: &[f64]) -> String {
    let mut text = format!("%%MatrixMarket matrix array real general\n{} 1\n", values.len());
    for value in values {
        let _ = writeln!(text, "{value:e}");
    }
    text
}
