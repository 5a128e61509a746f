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

/// The manual's conversion of GSTools' angles, in degrees.
fn from_gstools(angles: [f64; 3]) -> [f64; 3] {
    let [(sa, ca), (sb, cb), (sc, cc)] = angles.map(|angle| angle.to_radians().sin_cos());
    let a = (cc * sa + sc * sb * ca).atan2(cb * ca);
    let b = (cc * sb * ca - sc * sa).asin();
    let c = (sc * ca + cc * sb * sa).atan2(cc * cb);
    [a, b, c].map(f64::to_degrees)
}

const LAGS: [[f64; 3]; 3] = [[1.0, 2.0, 0.5], [-2.0, 1.0, 1.0], [1.0, -1.0, 2.0]];

fn turned_exponential(angles: [f64; 3], lag: [f64; 3]) -> f64 {
    covariance(Correlation::Exponential, 1.0, &[4.0, 2.0, 1.0]).rotated(&angles).unwrap().at(&lag)
}

/// The values are those of GSTools 1.7.0: `Exponential(dim=3, len_scale=[4, 2, 1], angles=np.radians(angles))`, and
/// its `cov_spatial` at each lag.
#[test]
fn converted_angles_give_the_covariance_of_gstools() {
    for (angles, values) in [
        ([30.0, 0.0, 0.0], [0.398364142057, 0.246123527146, 0.120586111766]),
        ([0.0, 20.0, 0.0], [0.271898236362, 0.453938678789, 0.102501516124]),
        ([30.0, 20.0, 0.0], [0.321649976347, 0.339199641688, 0.10255325129]),
        ([30.0, 20.0, 10.0], [0.391944945215, 0.335427168908, 0.092646088922]),
        ([200.0, -50.0, 75.0], [0.133079226766, 0.23847589083, 0.466292719532]),
    ] {
        for (lag, value) in LAGS.into_iter().zip(values) {
            assert!((turned_exponential(from_gstools(angles), lag) - value).abs() < 1e-11, "{angles:?}");
        }
    }
    assert_eq!(from_gstools([30.0, 20.0, 10.0]).map(|angle| (10.0 * angle).round() / 10.0), [33.8, 11.8, 19.0]);
}

/// GSLIB's `setrot` defines the axes: the first has an azimuth and a dip, and the others are turned about it.
#[test]
fn converted_angles_give_the_covariance_of_gslib() {
    for [azimuth, dip, tilt] in [[60.0, -20.0, 10.0], [300.0, 35.0, -70.0_f64]] {
        let [(east, north), (up, level), (sin, cos)] = [azimuth, dip, tilt].map(|angle| angle.to_radians().sin_cos());
        let (across, above) = ([-north, east, 0.0], [-up * east, -up * north, level]);
        let mixed = |a: f64, b: f64| [0, 1, 2].map(|axis| a * across[axis] + b * above[axis]);
        let axes = [([level * east, level * north, up], 4.0), (mixed(cos, sin), 2.0), (mixed(-sin, cos), 1.0)];
        for lag in LAGS {
            let parts = axes.map(|(axis, range)| (0..3).map(|at| axis[at] * lag[at]).sum::<f64>() / range);
            let expected = (-parts[0].hypot(parts[1]).hypot(parts[2])).exp();
            assert!((turned_exponential([90.0 - azimuth, -dip, tilt], lag) - expected).abs() < 1e-14);
        }
    }
}
