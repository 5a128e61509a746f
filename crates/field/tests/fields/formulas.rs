//! The covariance formulas against values known otherwise.

use rungs_field::Correlation;

use crate::covariance;

fn matern(smoothness: f64, r: f64) -> f64 {
    covariance(Correlation::Matern { smoothness }, 1.0, &[1.0]).at(&[r])
}

#[test]
fn half_integer_smoothness_has_closed_forms() {
    for r in [0.0_f64, 1e-12, 1e-6, 1e-3, 0.1, 1.0, 3.0, 30.0, 1e9] {
        let (a, b) = (3_f64.sqrt() * r, 5_f64.sqrt() * r);
        assert!((matern(0.5, r) - (-r).exp()).abs() < 1e-12);
        assert!((matern(1.5, r) - (1.0 + a) * (-a).exp()).abs() < 1e-12);
        assert!((matern(2.5, r) - (1.0 + b + b * b / 3.0) * (-b).exp()).abs() < 1e-12);
    }
    assert!((matern(1.5, 1.0) - 0.4834).abs() < 5e-5);
}

#[test]
fn other_smoothness_matches_the_bessel_form() {
    // 2^(1-ν)/Γ(ν) (√(2ν) r)^ν K_ν(√(2ν) r) by mpmath, at 40 digits.
    let known = [
        (0.001, 0.5, 0.00780339286362),
        (0.1, 0.0001, 0.86805797065809),
        (1.0, 1.0, 0.44434252363224),
        (3.7, 2.0, 0.13764141900013),
        (50.0, 0.01, 0.99994898092047),
        (50.0, 1.0, 0.60198003935010),
        (500.0, 1.5, 0.32433363837283),
    ];
    for (smoothness, r, value) in known {
        assert!((matern(smoothness, r) - value).abs() < 1e-12, "{smoothness} at {r}: {}", matern(smoothness, r));
    }
}

#[test]
fn each_axis_is_divided_by_its_length() {
    let at = |correlation| covariance(correlation, 2.0, &[10.0, 5.0]).at(&[3.0, -2.0]) / 2.0;
    assert!((at(Correlation::Exponential) - (-0.5_f64).exp()).abs() < 1e-15);
    assert!((at(Correlation::SeparableExponential) - (-0.7_f64).exp()).abs() < 1e-15);
    assert!((at(Correlation::Gaussian) - (-0.125_f64).exp()).abs() < 1e-15);
    assert!((at(Correlation::Spherical) - 0.3125).abs() < 1e-15);
}
