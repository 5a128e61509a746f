//! Equations that are stiff or oscillate, whose steps must be stable over the whole horizon.

use std::f64::consts::PI;

use rungs_estimator::Tolerance::Absolute;
use rungs_estimator::{Model, Resolution, Resolves, Span, Term};
use rungs_sde::Steps;

use super::*;

/// dX = v dt, where v has this drift and a noise.
fn oscillator(horizon: f64, drift: &str) -> SdeBuilder {
    Sde::builder(horizon).state(state("X", 0.0, "v", "0")).state(state("v", 0.0, drift, "1"))
}

fn first_resolved(sde: &Sde) -> Option<usize> {
    let ladder = sde.ladder(&Span::new(2.0, None, None)).unwrap();
    ladder.iter().find(|level| sde.resolves(level) == Resolves::Yes).map(|level| level.counts()[0])
}

#[test]
fn the_first_resolved_level_of_eulers_scheme_is_stable_and_not_much_finer() {
    // The eigenvalues of a ring of three are -a + k w, where w³ = -1.
    let ring = |unit: f64| {
        Sde::builder(100.0)
            .state(state("X", 1.0, &format!("-5.1 * X - 10 * Y / {unit}"), "1"))
            .state(state("Y", 0.0, &format!("-5.1 * Y + 10 * v * {unit}"), "0"))
            .state(state("v", 0.0, "-5.1 * v + 10 * X", "0"))
    };
    let exchange =
        Sde::builder(1.5).state(state("X", 1.0, "500 * (Y - X)", "1")).state(state("Y", 0.0, "500 * (X - Y)", "0"));
    // A step is stable up to 2 |Re λ| / |λ|².
    for (sde, fewest) in [
        (oscillator(100.0, "-0.25 * v - 40 * X"), 100.0 * 40.0 / 0.25),
        (ring(1.0), 100.0 * 75.01 / 0.2),
        (ring(1e9), 100.0 * 75.01 / 0.2),
        (exchange, 1.5 * 1000.0 / 2.0),
    ] {
        for sde in [sde.clone(), sde.coarsest(1)] {
            let first = first_resolved(&with_outputs(sde.scheme(Scheme::Euler), &["X"])).unwrap() as f64;
            assert!(fewest <= first && first <= 3.0 * fewest, "{first} {fewest}");
        }
    }
    assert_eq!(first_resolved(&with_outputs(oscillator(100.0, "-1e8 * X").scheme(Scheme::Euler), &["X"])), None);
}

#[test]
fn an_oscillator_stays_within_its_true_spread() {
    // The stationary X is normal with the variance 1 / (2 γ ω²), here 1/16; exp(-γ T) of it is still to come.
    let damped = oscillator(20.0, "-0.5 * v - 16 * X");
    for sde in [damped.clone(), damped.clone().steps(Steps::AdaptiveMean), damped.scheme(Scheme::Euler).coarsest(16)] {
        assert_lands(&with_outputs(sde, &["abs(X) > 0.25"]), Absolute(0.03), &[0.317_310_5]);
    }
    // With no damping the variance is T / (2 ω²) after whole periods, here 1/(4 π)².
    let undamped = with_outputs(oscillator(2.0, "-(4 * pi)^2 * X"), &["abs(X) > 1 / (4 * pi)"]);
    assert_lands(&undamped, Absolute(0.03), &[0.317_310_5]);
}

#[test]
fn a_nonlinear_oscillator_is_judged_where_it_goes() {
    // Its slope is 0 at the start. The stationary v is normal with the variance 1 / (2 γ), whatever the spring.
    let sde = |scheme| with_outputs(oscillator(20.0, "-0.5 * v - 10 * X^3").scheme(scheme), &["abs(v) > 1"]);
    assert_ne!(sde(Scheme::Euler).resolves(&Resolution::new([256])), Resolves::Yes);
    assert_lands(&sde(Scheme::Auto), Absolute(0.03), &[0.317_310_5]);
}

#[test]
fn levels_keep_their_meaning_unless_the_scheme_or_an_adaptive_start_changes() {
    let sde = || oscillator(5.0, "-0.5 * v - 16 * X");
    let revision = |sde: SdeBuilder| with_outputs(sde, &["X"]).sampling_revision();
    let euler = || sde().scheme(Scheme::Euler);
    assert_eq!([euler(), sde().finest(1024), oscillator(5.0, "-v - X")].map(revision), [0; 3]);
    assert_eq!([sde(), sde().finest(64), euler().steps(Steps::AdaptiveMean)].map(revision), [1; 3]);
}

#[test]
fn a_single_path_keeps_eulers_steps_where_they_are_stable() {
    let path = |scheme, steps| {
        let sde = with_outputs(oscillator(5.0, "-0.5 * v - 16 * X").scheme(scheme), &["X"]);
        sde.solve(&Resolution::new([steps]), 0, 0..1).unwrap()
    };
    assert!(path(Scheme::Auto, 1024) == path(Scheme::Euler, 1024) && path(Scheme::Auto, 64) != path(Scheme::Euler, 64));
}

/// The outputs that a run finds on one level, for an equation with no noise.
fn solved(sde: &Sde, steps: usize) -> Vec<f64> {
    sde.replay(&Term::single(Resolution::new([steps])), 0, 0).unwrap().outputs
}

#[test]
fn implicit_steps_keep_the_energy_and_find_the_peaks_between_them() {
    let swing = Sde::builder(10.0).state(state("X", 0.0, "v", "0")).state(state("v", 5.0, "-25 * X", "0"));
    let sde = with_outputs(swing, &["25 * X^2 + v^2", "maximum(X)", "minimum(X)"]);
    // The midpoint rule turns by 2 atan(ω Δt / 2), here a seventh of a period, so the nodes reach only sin(4π / 7).
    let outputs = solved(&sde, (25.0 / (PI / 7.0).tan()).round() as usize);
    assert!((outputs[0] - 25.0).abs() < 1e-12, "{outputs:?}");
    // The parabolas touch the circle at the nodes, and their vertices lie at most (cos + 1 / cos) / 2 out.
    let most = 0.5 * ((PI / 7.0).cos() + 1.0 / (PI / 7.0).cos());
    assert!([outputs[1], -outputs[2]].iter().all(|peak| (1.0..=most + 1e-4).contains(peak)), "{outputs:?}");
}

#[test]
fn implicit_steps_are_of_second_order_on_a_forced_nonlinear_oscillator() {
    // The force makes X = sin(5 t) the solution.
    let velocity = state("v", 5.0, "-25 * X - X^3 + sin(5 * t)^3", "0");
    let sde = with_outputs(Sde::builder(4.0).state(state("X", 0.0, "v", "0")).state(velocity), &["X"]);
    let [coarse, fine] = [512, 1024].map(|steps| solved(&sde, steps)[0] - 20.0_f64.sin());
    assert!(sde.order() == 2.0 && (coarse / fine - 4.0).abs() < 0.1, "{coarse} {fine}");
}

#[test]
fn implicit_steps_telescope() {
    let payoffs = ["X > 0.1", "v > 0.3", "average(X)^2", "maximum(X)", "minimum(X) < -0.4", "maximum(v)"];
    let sde = || oscillator(4.0, "-0.2 * v - 16 * X - X^3");
    for sde in [sde(), sde().stop_when(formula("X >= 0.5")), sde().stop_when(formula("abs(X) >= 0.5 or v > 2"))] {
        assert_telescopes(&check(&with_outputs(sde.coarsest(16), &payoffs), 3, 20_000));
    }
}

#[test]
fn the_first_passage_of_an_oscillator_takes_few_steps() {
    // From exact Gaussian steps of 0.005, to within 0.001.
    let sde = || oscillator(30.0, "-0.2513 * v - 39.478 * X");
    for sde in
        [with_outputs(sde(), &["maximum(X) > 0.7"]), with_outputs(sde().stop_when(formula("X >= 0.7")), &["t < 30"])]
    {
        assert!(first_resolved(&sde).unwrap() <= 1024);
        assert!(assert_lands(&sde, Absolute(0.015), &[0.0786]).work < 1e9);
    }
}

#[test]
fn a_linear_decay_need_not_be_followed_unless_the_path_matters() {
    let stiff = || Sde::builder(1.0).state(state("X", 10.0, "-1e5 * X", "sqrt(2e5)"));
    let sde = with_outputs(stiff(), &["X^2", "X > 1"]);
    assert!(first_resolved(&sde).unwrap() <= 1024);
    assert_lands(&sde, Absolute(0.05), &[1.0, 0.158_655_3]);
    assert!(first_resolved(&with_outputs(stiff(), &["maximum(X)"])).unwrap() >= 50_000);
    // A ringing X would give the integral of its square the wrong sign, on every level alike.
    assert!(first_resolved(&with_outputs(stiff().state(state("Y", 0.0, "X^2", "0")), &["Y"])).unwrap() >= 50_000);
}

#[test]
fn a_scheme_that_no_level_can_start_neither_overflows_nor_converges() {
    let sde = Sde::builder(1.0).scheme(Scheme::Euler).state(state("X", 1.0, "-1e8 * X", "1"));
    let sde = with_outputs(sde, &["X"]);
    let first = sde.ladder(&Span::new(2.0, None, None)).unwrap().remove(0);
    assert!(sde.replay(&Term::single(first), 0, 0).is_ok() && first_resolved(&sde).is_none());
}

#[test]
fn steep_drifts_and_strong_noise_start_on_steps_that_hold_them() {
    let one = |horizon, drift, noise| Sde::builder(horizon).state(state("X", 1.0, drift, noise));
    // The stationary laws are gamma laws, of X and of X².
    for (sde, payoff, truth) in [
        (one(20.0, "X * (1 - X)", "0.8 * X"), "X", 0.68),
        (one(10.0, "2 * X - X^3", "X").scheme(Scheme::Milstein), "X^2", 1.5),
        // The logarithm has the mean -450 and the standard deviation 30.
        (one(1.0, "0", "30 * X"), "abs(X) < 0.01", 1.0),
    ] {
        assert_lands(&with_outputs(sde, &[payoff]), Absolute(0.02), &[truth]);
    }
    // Noise turns this point round the unit circle. Euler's steps draw it inward by exp(-3 Δt T / 8).
    let turning =
        |name, initial, drift, noise| State::new(name, initial).drift(formula(drift)).driven_by("W", formula(noise));
    let circle = Sde::builder(100.0).state(turning("X", 1.0, "-X / 2", "-Y")).state(turning("Y", 0.0, "-Y / 2", "X"));
    assert!(first_resolved(&with_outputs(circle, &["X"])).unwrap() >= 2048);
}

#[test]
fn a_mean_that_leaks_to_infinity_is_never_resolved() {
    let resolved = |drift, noise, payoff| {
        first_resolved(&with_outputs(Sde::builder(1.0).state(state("X", 1.0, drift, noise)), &[payoff])).is_some()
    };
    // With the factor σ, the share exp(-2 / σ²) of the mean is lost.
    assert!(!resolved("0", "max(X, 0)^1.5", "X"));
    assert!(resolved("0", "0.3 * max(X, 0)^1.5", "X") && resolved("0", "max(X, 0)^1.5", "max(1 - X, 0)"));
    assert!(resolved("2 * X * (1 - X)", "max(X, 0)^1.5", "X"));
}
