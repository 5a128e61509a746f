//! Iteration counts on awkward grids and hard media, and what the stopping rules promise.

use rungs_mesh::Grid;
use rungs_solver::{Method, Stop};

use crate::case::Case;

fn assert_iterations(cells: &[usize], variance: f64, most: usize) {
    let answer = Case::lognormal(cells, variance, 1).solve(Method::Cg, Stop::Residual(1e-8));
    assert!(answer.residual <= 1e-8 && (1..=most).contains(&answer.iterations), "{cells:?}: {}", answer.iterations);
}

#[test]
fn any_cell_count_takes_few_iterations() {
    for cells in [[16; 3], [32; 3], [64; 3], [128; 3], [17; 3], [61; 3], [97, 31, 13]] {
        assert_iterations(&cells, 1.0, 12);
    }
    assert_iterations(&[257, 129], 1.0, 12);
}

#[test]
fn stretched_cells_take_few_iterations() {
    for cells in [[256, 4, 4], [4, 4, 256], [128, 128, 2], [2, 128, 128]] {
        assert_iterations(&cells, 1.0, 25);
    }
}

#[test]
fn high_variance_takes_few_iterations() {
    for cells in [16, 32, 64] {
        assert_iterations(&[cells; 3], 9.0, 40);
    }
}

#[test]
fn a_thin_slab_takes_few_iterations() {
    let mut case = Case::lognormal(&[48, 48, 6], 1.0, 1);
    case.grid = Grid::uniform(&[1000.0, 1000.0, 1.0], &[48, 48, 6]);
    for method in [Method::Cg, Method::Galerkin] {
        assert!(case.solve(method, Stop::Residual(1e-8)).iterations <= 25, "{method:?}");
    }
}

#[test]
fn the_residual_reported_is_the_true_one() {
    let case = Case::lognormal(&[16; 3], 9.0, 2);
    for method in [Method::Cg, Method::Gmres, Method::Galerkin] {
        let answer = case.solve(method, Stop::Residual(1e-8));
        assert!(
            (answer.residual / case.relative_residual(&answer.u) - 1.0).abs() < 1e-3 && answer.residual <= 1e-8,
            "{method:?}"
        );
    }
}

/// Two barriers, one cell thick, with an island between them whose level the residual hardly sees.
fn barriers(contrast: f64) -> Case {
    let mut case = Case::lognormal(&[24, 12, 12], 1.0, 3);
    for (cell, coefficient) in case.coefficient[0].iter_mut().enumerate() {
        *coefficient /= if matches!(cell % 24, 7 | 16) { contrast } else { 1.0 };
    }
    case
}

#[test]
fn the_energy_rule_bounds_the_error_in_energy() {
    let mut heated = Case::lognormal(&[16; 3], 1.0, 4);
    heated.start.fill(0.0);
    heated.load.fill(1.0);
    let media =
        [Case::lognormal(&[16; 3], 1.0, 4), Case::lognormal(&[40, 40], 9.0, 4), heated, barriers(1e3), barriers(1e8)];
    for (number, mut case) in media.into_iter().enumerate() {
        let truth = case.solve(Method::Direct, Stop::Residual(1e-14)).u;
        let unloaded = Case { load: vec![0.0; truth.len()], ..case.clone() };
        let energy = |v: &[f64]| unloaded.balance(v).iter().zip(v).map(|(a, b)| a * b).sum::<f64>();
        for share in [0.0, 0.98] {
            (0..truth.len()).filter(|&i| !case.fixed[i]).for_each(|i| case.start[i] = share * truth[i]);
            for method in [Method::Auto, Method::Cg, Method::Gmres, Method::Galerkin] {
                // Rounding the solution itself leaves an energy that grows with the contrast.
                for tolerance in [1e-3, 1e-6, 1e-10].into_iter().filter(|tolerance| number < 4 || *tolerance > 1e-7) {
                    let u = case.solve(method, Stop::Energy(tolerance)).u;
                    let error = energy(&u.iter().zip(&truth).map(|(u, truth)| u - truth).collect::<Vec<_>>());
                    // The rule rests on an estimate, which may be off by a small factor.
                    let ratio = (error / energy(&truth)).sqrt() / tolerance;
                    assert!(ratio < 3.0, "medium {number}, {method:?}, {tolerance}, guess {share}: {ratio}");
                }
            }
        }
    }
}

#[test]
fn layers_in_series_give_the_harmonic_mean_at_any_contrast() {
    for contrast in [1e2, 1e6, 1e9] {
        let layer = |cell: usize| if cell % 21 % 4 == 1 { 1.0 / contrast } else { 1.0 };
        let case = Case::flow(Grid::uniform(&[1.0; 3], &[21, 13, 11]), (0..21 * 13 * 11).map(layer).collect());
        let expected = 21.0 / (16.0 + 5.0 * contrast);
        for method in [Method::Auto, Method::Cg, Method::Gmres, Method::Direct] {
            let balance = case.solve(method, Stop::Energy(1e-8)).balance;
            let outflow = -balance.iter().skip(21).step_by(22).sum::<f64>();
            assert!((outflow / expected - 1.0).abs() < 1e-5, "{method:?} at {contrast}: {outflow:e}, not {expected:e}");
        }
    }
}

#[test]
fn an_outline_and_a_diagonal_term_cost_few_more_iterations() {
    for cells in [&[128, 128][..], &[32, 32, 32]] {
        let whole = Case::lognormal(cells, 1.0, 1);
        let (mut holed, mut leaky, n) = (whole.clone(), whole.clone(), cells[0]);
        for (cell, value) in holed.coefficient[0].iter_mut().enumerate() {
            let [x, y] = [cell % n, cell / n % n].map(|i| (i as f64 + 0.5) / n as f64 - 0.5);
            *value *= f64::from(x.hypot(y) > 0.3);
        }
        leaky.fixed.fill(false);
        leaky.load = std::mem::replace(&mut leaky.start, vec![0.0; whole.start.len()]);
        leaky.diagonal = vec![10.0 / whole.start.len() as f64; whole.start.len()];
        for method in [Method::Cg, Method::Galerkin] {
            let iterations = |case: &Case| case.solve(method, Stop::Residual(1e-8)).iterations;
            let counts = [&whole, &holed, &leaky].map(iterations);
            assert!(counts.iter().all(|&count| count <= 2 * counts[0]), "{cells:?} {method:?}: {counts:?}");
        }
    }
}

#[test]
fn algebraic_multigrid_is_chosen_for_independent_cells_of_high_contrast() {
    let mut rng = crate::case::rng(5);
    let rough = (0..40 * 40 * 20).map(|_| 10_f64.powf(rand::RngExt::random_range(&mut rng, -4.0..4.0)));
    let case = Case::flow(Grid::uniform(&[40.0, 40.0, 2.0], &[40, 40, 20]), rough.collect());
    let [chosen, algebraic] = [Method::Auto, Method::Algebraic].map(|method| case.solve(method, Stop::Residual(1e-8)));
    assert!(chosen == algebraic && chosen.iterations <= 40, "{} and {}", chosen.iterations, algebraic.iterations);
}
