//! Tests of the SDE models through their public interface.

mod adaptive;
mod answers;
mod books;
mod jumps;
mod nested;
mod precision;
mod rates;
mod sampling;
mod stability;
mod stopping;

use rungs_estimator::{Check, Estimate, Estimator, Settings, Tolerance};
use rungs_formula::Formula;
use rungs_sde::{Scheme, Sde, SdeBuilder, State};

/// A formula over the names that these tests use.
fn formula(text: &str) -> Formula {
    let states = ["S", "X", "Y", "v"];
    let functionals = states.map(Sde::functionals).concat();
    let scope: Vec<&str> = functionals.iter().map(String::as_str).chain(states).chain(["t", "z", "k", "q0"]).collect();
    Formula::parse_in(text, &scope).unwrap_or_else(|error| panic!("`{text}`: {error}"))
}

fn state(name: &str, initial: f64, drift: &str, diffusion: &str) -> State {
    State::new(name, initial).drift(formula(drift)).diffusion(formula(diffusion))
}

/// Adds outputs named q0, q1 and so on.
fn with_outputs(sde: SdeBuilder, payoffs: &[&str]) -> Sde {
    let add = |sde: SdeBuilder, (index, text): (usize, &&str)| sde.output(&format!("q{index}"), formula(text));
    payoffs.iter().enumerate().fold(sde, add).build().unwrap()
}

const CALL: &str = "exp(-0.05) * max(S - 100, 0)";
/// The call, the Asian call, the lookback, the digital and the barrier.
const OPTIONS: [&str; 5] = [
    CALL,
    "exp(-0.05) * max(average(S) - 100, 0)",
    "exp(-0.05) * (S - minimum(S))",
    "exp(-0.05) * if(S > 100, 1, 0)",
    "exp(-0.05) * if(minimum(S) > 85, max(S - 100, 0), 0)",
];
const OPTION_PRICES: [f64; 5] = [10.450_584, 5.763_09, 17.216_802, 0.532_324_8, 9.949_270];

fn geometric(scheme: Scheme) -> SdeBuilder {
    Sde::builder(1.0).scheme(scheme).state(state("S", 100.0, "0.05 * S", "0.2 * S"))
}

fn brownian(horizon: f64) -> SdeBuilder {
    Sde::builder(horizon).state(state("X", 0.0, "0", "1"))
}

fn heston() -> SdeBuilder {
    let price = State::new("S", 100.0).drift(formula("0.05 * S")).driven_by("W1", formula("sqrt(max(v, 0)) * S"));
    let variance = State::new("v", 0.04)
        .drift(formula("5 * (0.04 - v)"))
        .driven_by("W1", formula("-0.125 * sqrt(max(v, 0))"))
        .driven_by("W2", formula("0.25 * sqrt(0.75) * sqrt(max(v, 0))"));
    Sde::builder(1.0).scheme(Scheme::Milstein).state(price).state(variance)
}

fn stopped() -> SdeBuilder {
    Sde::builder(2.0).state(state("X", 1.6, "11 * X / 36", "X / 6")).stop_when(formula("X >= 2"))
}

fn check(sde: &Sde, levels: usize, samples: u64) -> Check {
    Estimator::new(sde, Settings::new(Tolerance::None)).check(levels, samples).unwrap()
}

/// Runs to a tolerance at 95% confidence, and allows twice that: four standard errors at least.
#[track_caller]
fn assert_lands(sde: &Sde, tolerance: Tolerance, truths: &[f64]) -> Estimate {
    let estimate = Estimator::new(sde, Settings::new(tolerance)).run().unwrap();
    assert!(estimate.converged(), "{:?} {:?}", estimate.stop, estimate.warnings);
    assert_eq!(estimate.outputs.len(), truths.len());
    for (output, truth) in estimate.outputs.iter().zip(truths) {
        assert!((output.value - truth).abs() <= 2.0 * output.tolerance.unwrap(), "{output:?} is not {truth}");
    }
    estimate
}

/// Asserts that neighbouring levels agree on the resolution that they share, within 4.5 standard errors.
#[track_caller]
fn assert_telescopes(check: &Check) {
    for level in &check.levels[1..] {
        for (name, statistics) in check.outputs.iter().zip(&level.outputs) {
            assert!(statistics.consistency.unwrap() < 1.5, "{name} on {}: {statistics:?}", level.term);
        }
    }
}
