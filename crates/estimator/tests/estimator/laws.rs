//! The closed forms, against published numbers, direct minimisation and their own limits.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use rungs_estimator::PowerLaws;

#[test]
fn the_worked_examples() {
    for (dg, split, cells) in
        [(3.0, 0.89629, [6.697, 15.034, 36.481, 98.194]), (4.5, 0.75035, [7.038, 15.100, 31.364, 63.290])]
    {
        let laws = PowerLaws::new(2.0, 4.0, dg).constants(1.0, 1.0, 0.01);
        assert!((laws.optimal_split(3) - split).abs() < 6e-6);
        for (h, cells) in laws.optimal_mesh_sizes(1e-3, 3).into_iter().zip(cells) {
            assert!((1.0 / h - cells).abs() < 6e-4, "{} for {cells}", 1.0 / h);
        }
    }
}

/// Minimises the work over each mesh size in turn by ternary search, from a hierarchy of ratio 2.
fn minimise(laws: &PowerLaws, tolerance: f64, corrections: usize) -> Vec<f64> {
    let finest = (0.5 * tolerance / laws.weak_constant).powf(1.0 / laws.weak_order);
    let mut sizes: Vec<_> = (0..=corrections).rev().map(|above| finest * 2_f64.powi(above as i32)).collect();
    for level in (0..=corrections).cycle().take(150 * (corrections + 1)) {
        let (mut low, mut high) = (sizes[level].ln() - 1.0, sizes[level].ln() + 1.0);
        for _ in 0..40 {
            let thirds = [(2.0 * low + high) / 3.0, (low + 2.0 * high) / 3.0];
            let [left, right] = thirds.map(|place| {
                sizes[level] = place.exp();
                laws.work(&sizes, tolerance)
            });
            if left <= right { high = thirds[1] } else { low = thirds[0] }
        }
        sizes[level] = low.exp();
    }
    sizes
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 48, rng_seed: RngSeed::Fixed(0), failure_persistence: None, ..Default::default()
    })]

    #[test]
    fn the_closed_form_is_the_minimum(
        (weak, dg) in (0.7..3.0, 1.0..5.0_f64),
        chi in prop_oneof![0.5..2.0, Just(1.0), (-15..-3, -1.0..1.0).prop_map(|(k, x)| 1.0 + x * 10_f64.powi(k))],
        constants in prop::array::uniform3(-2.0..2.0_f64),
        corrections in 0..5_usize,
    ) {
        let [weak_constant, strong_constant, base] = constants.map(f64::exp);
        let laws = PowerLaws::new(weak, chi * dg, dg).constants(weak_constant, strong_constant, base);
        let (closed, found) = (laws.optimal_mesh_sizes(1e-3, corrections), minimise(&laws, 1e-3, corrections));
        prop_assert!(laws.work(&closed, 1e-3) <= laws.work(&found, 1e-3) * (1.0 + 1e-12));
        for (closed, found) in closed.iter().zip(&found) {
            prop_assert!((closed / found - 1.0).abs() < 1e-3, "{closed} {found}");
        }
        let bias = weak_constant * found[corrections].powf(weak);
        prop_assert!((1.0 - bias / 1e-3 - laws.optimal_split(corrections)).abs() < 1e-4);
    }
}

#[test]
fn the_work_tends_to_its_constant_on_optimal_and_geometric_hierarchies() {
    // At χ = 1 the gap closes only as 1 / ln(tolerance).
    for (dg, exponent, gap) in [(3.0, 2.0, 1e-6), (4.0, 2.0, 0.1), (4.5, 2.25, 0.01)] {
        let laws = PowerLaws::new(2.0, 4.0, dg).constants(1.5, 0.7, 0.05);
        assert!((laws.work_exponent() - exponent).abs() < 1e-12);
        for sizes in [PowerLaws::optimal_mesh_sizes, PowerLaws::geometric_mesh_sizes] {
            let excess = |tolerance: f64| {
                let works = (0..300).map(|corrections| laws.work(&sizes(&laws, tolerance, corrections), tolerance));
                let logarithm = if dg == 4.0 { tolerance.ln().powi(2) } else { 1.0 };
                let least = works.fold(f64::INFINITY, f64::min);
                (least * tolerance.powf(exponent) / logarithm / laws.work_constant() - 1.0).abs()
            };
            assert!(excess(1e-70) < gap && excess(1e-70) < excess(1e-5) / 5.0, "{dg}: {}", excess(1e-70));
        }
    }
}

#[test]
fn the_best_ratio_is_smooth_through_chi_of_1() {
    let ratio = |dg| PowerLaws::new(2.0, 4.0, dg).best_ratio();
    assert!((ratio(3.0) - 16.0 / 9.0).abs() < 1e-14);
    assert!([4.0, 4.0 + 1e-13, 4.0 - 1e-13].iter().all(|&dg| (ratio(dg) - 0.5_f64.exp()).abs() < 1e-12));
}
