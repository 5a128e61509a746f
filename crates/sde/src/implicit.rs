//! The linearly implicit trapezoidal step, (I - ½ Δt J) ΔX = a Δt + b ΔW, where J is the drift's Jacobian.
//!
//! For a linear drift it is the implicit midpoint rule: stable at any step, with no energy added to an oscillation or
//! taken from it, and with the exact stationary covariance under additive noise.

use rungs_formula::Expr;

/// The least pivot. A state that grows at the rate λ has the pivot 1 - λ Δt / 2, and no level that counts has λ Δt
/// above 1.5. A rare path that grows faster thus takes a step that is too short, and does not pass through a pole.
const LEAST_PIVOT: f64 = 0.25;
/// The most multiplications of an elimination: those of 46 states that all drive each other.
const MOST_PRODUCTS: usize = 1 << 15;

fn is_zero(entry: Expr<'_>) -> bool {
    entry.as_constant() == Some(0.0)
}

/// Whether a Jacobian, given by its columns, is small or sparse enough for a system to be solved at every step.
pub(crate) fn is_affordable(columns: &[Vec<Expr<'_>>]) -> bool {
    let mut filled: Vec<Vec<bool>> = columns.iter().map(|it| it.iter().map(|&it| !is_zero(it)).collect()).collect();
    let mut products = 0;
    for k in 0..filled.len() {
        let (done, later) = filled.split_at_mut(k + 1);
        let below = &done[k][k + 1..];
        for column in later.iter_mut().filter(|column| column[k]) {
            column[k + 1..].iter_mut().zip(below).for_each(|(entry, below)| *entry |= below);
            products += below.iter().filter(|&&entry| entry).count();
        }
    }
    products <= MOST_PRODUCTS
}

/// Solves (I - ½ Δt J) y = `change` by Gaussian elimination, where J is given by its columns. Zeros cost nothing, and
/// what is the same on all paths is computed once for them all. No pivot depends on the states' units.
pub(crate) fn solve<'a>(columns: &[Vec<Expr<'a>>], dt: Expr<'a>, mut change: Vec<Expr<'a>>) -> Vec<Expr<'a>> {
    let count = change.len();
    let entry = |i: usize, j: usize| (-0.5 * dt) * columns[j][i].finite_or(0.0) + f64::from(i == j);
    let mut rows: Vec<Vec<_>> = (0..count).map(|i| (0..count).map(|j| entry(i, j)).collect()).collect();
    for k in 0..count {
        let (done, later) = rows.split_at_mut(k + 1);
        let inverse = 1.0 / done[k][k].max(LEAST_PIVOT);
        done[k][k + 1..].iter_mut().for_each(|entry| *entry = *entry * inverse);
        change[k] = change[k] * inverse;
        for (i, row) in (k + 1..).zip(later).filter(|(_, row)| !is_zero(row[k])) {
            let factor = row[k];
            row.iter_mut().zip(&done[k]).skip(k + 1).for_each(|(entry, &above)| *entry = *entry - factor * above);
            change[i] = change[i] - factor * change[k];
        }
    }
    for k in (0..count).rev() {
        change[k] = (k + 1..count).fold(change[k], |rest, j| rest - rows[k][j] * change[j]);
    }
    change
}
