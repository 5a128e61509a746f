//! PDEs with two materials, whose interface is curved or slants across the grid.

use std::f64::consts::PI;

use crate::drawn::draw::{Draw, rounded};
use crate::drawn::problem::Problem;

/// The conductance of a square array of fibres that fill `share` of a matrix of conductivity 1, as the coefficients of
/// a power series in β = (k - 1) / (k + 1). It is the Neumann series of Rayleigh's system for the odd multipoles.
fn rayleigh_series(share: f64) -> Vec<f64> {
    const MULTIPOLES: usize = 24;
    /// The sum of z^-4 over the square lattice.
    const FOURTH_SUM: f64 = 3.151_212_002_153_897_5;
    // The coefficients c[n] = (2n - 1) S(2n) of the Weierstrass function give the higher lattice sums S.
    let mut c = vec![0.0, 0.0, 3.0 * FOURTH_SUM, 0.0];
    for n in 4..2 * MULTIPOLES {
        c.push(3.0 * (2..=n - 2).map(|m| c[m] * c[n - m]).sum::<f64>() / ((2 * n + 1) * (n - 3)) as f64);
    }
    // Rayleigh's value of the conditionally convergent S(2).
    c[1] = PI;
    let coupling = |row: usize, column: usize| {
        let (n, m) = (2 * row + 1, 2 * column + 1);
        let binomial: f64 = (1..=n).map(|i| (m - 1 + i) as f64 / i as f64).product();
        (share / PI).powi(n as i32) * binomial * c[(n + m) / 2] / (n + m - 1) as f64
    };
    let matrix: Vec<Vec<_>> =
        (0..MULTIPOLES).map(|row| (0..MULTIPOLES).map(|it| coupling(row, it)).collect()).collect();
    let (mut series, mut multipoles) = (vec![1.0], vec![0.0; MULTIPOLES]);
    multipoles[0] = 2.0 * share;
    for _ in 0..200 {
        series.push(multipoles[0]);
        multipoles = matrix.iter().map(|row| row.iter().zip(&multipoles).map(|(a, b)| a * b).sum()).collect();
    }
    series
}

fn fibre_conductance(series: &[f64], contrast: f64) -> f64 {
    series.iter().rev().fold(0.0, |sum, term| sum * (contrast - 1.0) / (contrast + 1.0) + term)
}

/// A cell of a square array of fibres, or a quarter of one.
pub fn fibre(draw: &mut Draw) -> Problem {
    let (side, matrix, share) = (draw.length(), draw.conductivity(), draw.log_uniform(0.03, 0.7));
    let contrast = draw.log_uniform(2.0, 1e5).powi(draw.pick(&[1, -1]));
    let fibre = draw.law(matrix * contrast);
    let (centre, period) = draw.pick(&[(0.5 * side, side), (0.5 * side, side), (0.0, 2.0 * side)]);
    let model = format!(
        "domain.size = [{side}, {side}]
        random.fibre = {fibre}
        [pde]
        coefficient = 'if((x - {centre})^2 + (y - {centre})^2 < {share} * {period}^2 / pi, fibre, {matrix:?})'
        boundary = {{ x_min.value = 1, x_max.value = 0 }}"
    );
    let series = rayleigh_series(share);
    Problem::new(&model, "flux = 'x_max'", matrix * fibre.mean_of(|fibre| fibre_conductance(&series, fibre / matrix)))
}

/// A disc or a ball of any contrast in a uniform gradient. The faces hold Maxwell's solution, x (1 - β min(1, R/r)^d).
pub fn inclusion(draw: &mut Draw) -> Problem {
    let (dimension, radius, matrix) = (draw.pick(&[2, 2, 3]), draw.length(), draw.conductivity());
    let contrast = draw.log_uniform(2.0, 1e8).powi(draw.pick(&[1, -1]));
    let (inner, others) = (draw.law(matrix * contrast), f64::from(dimension - 1));
    let mut reach = || (0..dimension).map(|_| draw.log_uniform(1.6 * radius, 8.0 * radius)).collect::<Vec<_>>();
    let origin: Vec<_> = reach().iter().map(|below| -below).collect();
    let sides: Vec<_> = reach().iter().zip(&origin).map(|(above, origin)| rounded(above - origin)).collect();
    let square = ["x^2", "y^2", "z^2"][..sides.len()].join(" + ");
    let beta = format!("(inner - {matrix:?}) / (inner + {others} * {matrix:?})");
    let model = format!(
        "domain = {{ size = {sides:?}, origin = {origin:?} }}
        random.inner = {inner}
        [pde]
        coefficient = 'if({square} < {radius}^2, inner, {matrix:?})'
        boundary.all.value = 'x * (1 - {beta} * ({radius} / sqrt({square}))^{dimension})'"
    );
    let (distance, angle) = (radius * draw.uniform(0.4, 1.5), draw.uniform(-1.0, 1.0));
    let at = &[rounded(distance * angle.cos()), rounded(distance * angle.sin()), 0.0][..sides.len()];
    let beta = inner.mean_of(|inner| (inner - matrix) / (inner + others * matrix));
    let truth = at[0] * (1.0 - beta * (radius / at[0].hypot(at[1])).min(1.0).powi(dimension));
    Problem::new(&model, format!("point = {at:?}"), truth).on_scale(radius)
}

/// A plane interface at an angle. With s across it and t along it, the faces hold u = g t + s k₀ / k, or its flow.
pub fn slanting(draw: &mut Draw) -> Problem {
    let (sides, near) = (draw.sides(2, 3.0), draw.conductivity());
    let contrast = draw.log_uniform(2.0, 1e4).powi(draw.pick(&[1, -1]));
    let (far, through, g) = (draw.law(near * contrast), draw.point(&sides), draw.uniform(0.0, 1.0));
    let (sin, cos) = draw.uniform(0.05, 1.5).sin_cos();
    let (x0, y0, a, b) = (through[0], through[1], sides[0], sides[1]);
    let (s, t) = (format!("((x - {x0}) * c + (y - {y0}) * s)"), format!("((x - {x0}) * s - (y - {y0}) * c)"));
    let k = format!("if({s} > 0, far, near)");
    let (value, upwards) = (format!("{g} * {t} + {s} * near / {k}"), format!("near * s - {g} * c * {k}"));
    let model = format!(
        "parameters = {{ c = {cos}, s = {sin}, near = {near:?} }}
        domain.size = {sides:?}
        random.far = {far}
        [pde]
        coefficient = '{k}'
        boundary.x_min.value = '{value}'
        boundary.x_max.value = '{value}'
        boundary.y_min.inflow = '-({upwards})'
        boundary.y_max.inflow = '{upwards}'"
    );
    if draw.coin() {
        let below = (y0 - (a - x0) * cos / sin).clamp(0.0, b);
        Problem::new(&model, "flux = 'x_max'", -near * cos * b - g * sin * (near * below + far.mean() * (b - below)))
    } else {
        let (at, steepness) = (draw.point(&sides), near * far.mean_of(f64::recip));
        let across = |x: f64, y: f64| {
            let s = (x - x0) * cos + (y - y0) * sin;
            if s > 0.0 { s * steepness } else { s }
        };
        let truth = g * ((at[0] - x0) * sin - (at[1] - y0) * cos) + across(at[0], at[1]);
        Problem::new(&model, format!("point = {at:?}"), truth).on_scale(across(a, b) - across(0.0, 0.0))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Keller's theorem, which only the whole series obeys: exchanging the materials inverts the conductance.
    #[test]
    fn the_series_has_converged_for_the_densest_fibres() {
        let series = rayleigh_series(0.7);
        assert!((fibre_conductance(&series, 1e9) * fibre_conductance(&series, 1e-9) - 1.0).abs() < 1e-10);
    }
}
