//! What the tables of a run and of a check hold.

use rungs_estimator::{Estimator, Method, Stop, Term, Warning};

use crate::synthetic::{Synthetic, absolute, cells, changed};

#[test]
fn a_check_recovers_the_rates_for_any_ratio() {
    for (ratio, levels) in [(2.0, 5), (1.3, 12), (3.0, 4)] {
        let settings = changed(absolute(1.0), |s| s.ratio = ratio);
        let check = Estimator::new(&Synthetic::smooth(), settings).check(levels, 4000).unwrap();
        let rates = check.rates[0];
        for (rate, exact) in [(rates.alpha, 2.0), (rates.beta, 4.0), (rates.gamma, 3.0)] {
            assert!((rate.unwrap() - exact).abs() < 0.1, "{rates:?}");
        }
        // The kurtosis of 4000 normals has the standard error √(24 / 4000) = 0.08.
        let statistics = check.levels[1..].iter().map(|level| level.outputs[0]);
        assert!(statistics.clone().all(|s| (s.kurtosis.unwrap() - 3.0).abs() < 0.4 && s.consistency.unwrap() < 1.5));
        assert!(check.stop.is_none() && check.warnings.is_empty());
    }
}

#[test]
fn a_check_warns_of_kurtosis_and_says_why_it_is_short() {
    let model = Synthetic::new(|h, z| f64::from(z[0] > 0.01 * h));
    let check = Estimator::new(&model, changed(absolute(1.0), |s| s.finest = Some(cells(4)))).check(3, 20_000).unwrap();
    assert!(matches!(check.warnings[..], [Warning::Kurtosis { .. }]));
    assert!(matches!(&check.stop, Some(Stop::LadderEnd { finest, .. }) if *finest == cells(4)), "{:?}", check.stop);
}

#[test]
fn the_field_has_the_moments_of_its_samples() {
    for level in Estimator::new(&Synthetic::smooth(), absolute(1.0)).check(4, 61).unwrap().levels {
        assert_eq!(level.field.samples(), 61);
        assert!((level.field.mean()[0] - level.outputs[0].fine_mean).abs() < 1e-14);
        assert!((level.field.variance()[0] - level.outputs[0].fine_variance).abs() < 1e-14);
    }
}

#[test]
fn the_levels_add_up_to_the_estimate_and_its_work() {
    for method in [Method::Mlmc, Method::Mc] {
        let estimate = Synthetic::smooth().run(&changed(absolute(0.01), |s| s.method = method));
        let terms = estimate.levels.iter().chain(&estimate.pilots);
        let value: f64 = terms.clone().map(|level| level.weight * level.outputs[0].mean).sum();
        assert!((value - estimate.outputs[0].value).abs() < 1e-14);
        assert!((terms.clone().map(|level| level.work).sum::<f64>() / estimate.work - 1.0).abs() < 1e-14);
        assert!(terms.into_iter().all(|level| level.samples % 4 == 0));
    }
}

#[test]
fn the_work_is_near_the_least_that_any_allocation_needs() {
    for tolerance in [0.004, 0.002] {
        // The true bias, variances and costs, on each finest grid from 2^1 to 2^9 cells.
        let work = |top: i32| {
            let product = |n: f64| 0.5 * 3.0 / (n * n) * (112.5 * n.powi(3)).sqrt();
            let sum = (0.25 + 0.125_f64.powi(2)).sqrt() * 800_f64.sqrt()
                + (2..=top).map(|l| product(2_f64.powi(l))).sum::<f64>();
            (1.96 * sum / (tolerance - 4_f64.powi(-top)).max(0.0)).powi(2)
        };
        let least = (1..10).map(work).fold(f64::INFINITY, f64::min);
        let estimate = Synthetic::smooth().run(&absolute(tolerance));
        // That optimum knows the bias, and has no set-up and no fewest samples to pay for on the finest grid.
        assert!(estimate.work < 2.0 * least && estimate.plain_work.unwrap() > 100.0 * estimate.work);
    }
}

#[test]
fn terms_read_back_as_they_are_written() {
    for name in ["8", "16x16x4/8x8x2", "3x5"] {
        assert_eq!(name.parse::<Term>().unwrap().to_string(), name);
    }
    for text in ["", "8x", "8/", "0", "-4", "8x8/4", "8/4/2", "1.5", "99999999999999999999999"] {
        assert!(text.parse::<Term>().is_err(), "{text}");
    }
}
