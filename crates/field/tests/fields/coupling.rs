//! How alike the grids of a term are, and the order of the noise.

use rungs_field::{Correlation, FieldPlan};

use crate::oracle::Case;
use crate::{MATERN, covariance, normals, responses};

/// The flow across the unit square from u = 1 to u = 0, by bilinear elements on n × n cells.
///
/// It is the least energy, which is what remains of the fixed nodes' energy once the free ones are eliminated.
fn outflow(n: usize, log_coefficient: impl Iterator<Item = f64>) -> f64 {
    let (row, band) = (n + 1, n + 3);
    let free = row..row * n;
    let (mut upper, mut load, mut energy) = (vec![0.0; row * row * band], vec![0.0; row * row + band], 0.0);
    for (cell, value) in log_coefficient.enumerate() {
        let nodes = [0, 1, row, row + 1].map(|corner| cell + cell / n + corner);
        for (a, b) in (0..16).map(|pair| (pair / 4, pair % 4)) {
            let entry = value.exp() * [4.0, -1.0, -1.0, -2.0][a ^ b] / 6.0;
            let (i, j) = (nodes[a], nodes[b]);
            if i < row && j < row {
                energy += entry;
            } else if i < row {
                load[j] += entry;
            } else if i <= j && free.contains(&j) {
                upper[i * band + j - i] += entry;
            }
        }
    }
    for i in free {
        let (pivot, below) = upper[i * band..].split_at_mut(band);
        energy -= load[i] * load[i] / pivot[0];
        for (k, line) in (1..band).zip(below.chunks_exact_mut(band)) {
            let factor = pivot[k] / pivot[0];
            load[i + k] -= factor * load[i];
            line.iter_mut().zip(&pivot[k..]).for_each(|(entry, above)| *entry -= factor * above);
        }
    }
    energy
}

/// The mean square of the outflow's correction, which bounds its variance.
fn correction(plan: &FieldPlan, fine: usize, coarse: usize) -> f64 {
    const SAMPLES: u32 = 200;
    let (mut workspace, mut noise) = (plan.workspace(), normals(1));
    let squares = (0..SAMPLES).map(|_| {
        plan.sample(&mut workspace, &mut noise);
        (outflow(fine, workspace.values(0)) - outflow(coarse, workspace.values(1))).powi(2)
    });
    squares.sum::<f64>() / f64::from(SAMPLES)
}

#[test]
fn the_outflow_of_a_rough_square_has_a_small_level_variance() {
    // Layers in series have the harmonic mean of their coefficients.
    assert!((outflow(2, [0.0, 0.0, 3_f64.ln(), 3_f64.ln()].into_iter()) - 1.5).abs() < 1e-12);
    // Taking every second point of the fine field gives 2.9e-4 and 6.6e-3.
    for (fine, coarse, bound) in [(64, 32, 3e-5), (16, 8, 1e-3), (23, 14, 1e-3)] {
        let covariance = covariance(Correlation::Exponential, 1.0, &[0.3]);
        let plan = FieldPlan::new(&covariance, &[1.0, 1.0], &[[fine, fine, 1], [coarse, coarse, 1]], 1).unwrap();
        let found = correction(&plan, fine, coarse);
        assert!(found < bound, "{fine} and {coarse}: {found:e}");
    }
}

#[test]
fn observations_and_a_turn_leave_the_level_variance_small() {
    let square = Case::new(Correlation::Exponential, &[0.3], &[1.0, 1.0], &[[64, 64, 1], [32, 32, 1]]);
    let free = correction(&Case { lanes: 1, ..square.clone() }.plan(), 64, 32);
    let turned = Case { lengths: vec![0.4, 0.25], ..square.clone() }.turned(&[30.0]);
    for case in [
        square.clone().observed(&square.scattered(6), 0.0),
        square.clone().observed(&square.scattered(40), 0.05),
        turned,
    ] {
        // Without the shared detail, observations multiply it by hundreds.
        let found = correction(&Case { lanes: 1, ..case }.plan(), 64, 32);
        assert!(found < 4.0 * free, "{found:e} beside {free:e}");
    }
}

/// The exact variance of a signed sum of the grids' averages of (1 + x)(1 + y) times the field.
fn variance_of_sum(grids: &[[usize; 3]], signs: &[f64]) -> f64 {
    let plan = FieldPlan::new(&covariance(MATERN, 1.0, &[0.3]), &[1.0, 1.0], grids, 1).unwrap();
    let mut variance = 0.0;
    responses(&plan, 1, |workspace| {
        let average = |grid: usize| {
            let [nx, ny, _] = grids[grid];
            let weight = |i: usize, n: usize| (1.0 + (i as f64 + 0.5) / n as f64) / n as f64;
            workspace.values(grid).enumerate().map(|(i, v)| v * weight(i % nx, nx) * weight(i / nx, ny)).sum::<f64>()
        };
        variance += signs.iter().enumerate().map(|(grid, sign)| sign * average(grid)).sum::<f64>().powi(2);
    });
    variance
}

#[test]
fn differences_fall_at_second_order_and_mixed_ones_faster() {
    // One pair of sizes for the dense factor, and one for the embedding.
    for n in [4, 12] {
        let pair = |n: usize| variance_of_sum(&[[2 * n, 2 * n, 1], [n, n, 1]], &[1.0, -1.0]);
        let (coarse, fine) = (pair(n), pair(2 * n));
        assert!(fine < coarse / 12.0, "{n}: {coarse:e}, then {fine:e}");
        let corners = [[2 * n, 2 * n, 1], [n, 2 * n, 1], [2 * n, n, 1], [n, n, 1]];
        let mixed = variance_of_sum(&corners, &[1.0, -1.0, -1.0, 1.0]);
        assert!(mixed < coarse / (n * n) as f64, "{n}: {mixed:e} beside {coarse:e}");
    }
}

#[test]
fn the_first_normals_move_the_field_most() {
    let covariance = covariance(MATERN, 1.0, &[0.3]);
    let shares = |cells: [usize; 3]| {
        let plan = FieldPlan::new(&covariance, &[1.0, 1.0], &[cells], 1).unwrap();
        let mut shares = Vec::new();
        responses(&plan, 1, |w| shares.push(w.values(0).map(|v| v * v).sum::<f64>() / w.values(0).len() as f64));
        shares
    };
    assert!(shares([9, 8, 1]).windows(2).all(|pair| pair[1] <= pair[0] * 1.0001));
    // Modes are ranked over their boxes, of which the domain is a part, so here the order holds in the large.
    let shares = shares([40, 30, 1]);
    let sum = |range: std::ops::Range<usize>| shares[range].iter().sum::<f64>();
    assert!(sum(0..16) > sum(16..32) && sum(16..32) > sum(32..48) && sum(64..128) > sum(128..192));
    assert!(sum(0..256) > 0.95, "{}", sum(0..256));
}
