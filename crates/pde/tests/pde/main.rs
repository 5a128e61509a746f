//! The model against exact solutions and its own invariants.

mod conditions;
mod contrast;
mod elements;
mod grids;
mod inputs;
mod interfaces;
mod labels;
mod outlines;
mod rare;
mod reduced;
mod refusals;
mod regions;
mod sampling;
mod volumes;
mod wells;

use rungs_field::{Correlation, Covariance};
use rungs_formula::{Closure, Formula};
use rungs_mesh::Face;
use rungs_pde::{Argument, Boundary, Output, Problem, ProblemBuilder, ScalarLaw};

fn formula(text: &str) -> Formula {
    Formula::parse(text).unwrap()
}

fn value(text: &str) -> Boundary {
    Boundary::Value(formula(text))
}

fn inflow(text: &str) -> Boundary {
    Boundary::Inflow(formula(text))
}

fn transfer(transfer: &str, ambient: &str) -> Boundary {
    Boundary::Transfer { transfer: formula(transfer), ambient: formula(ambient) }
}

fn flux(face: Face) -> Output {
    flux_of(face.name())
}

fn flux_of(name: &str) -> Output {
    Output::new("flux", name)
}

fn point(point: Vec<f64>) -> Output {
    Output::new("point", Argument::Point(point))
}

fn combination(text: &str) -> Output {
    Output::new("formula", Argument::Formula(formula(text)))
}

fn field() -> Output {
    Output::new("field", "u")
}

/// The message with which a problem is refused, when it is built or solved.
fn refusal(builder: ProblemBuilder, cells: &[usize]) -> String {
    builder.build().and_then(|problem| problem.solve(cells, 0, 0)).unwrap_err().to_string()
}

fn integral(text: &str) -> Output {
    Output::new("integral", Argument::Formula(formula(text)))
}

/// A flow along x from the value 1 to 0. Its first output is the outflow.
fn channel(size: &[f64], coefficient: &str) -> ProblemBuilder {
    Problem::builder(size)
        .coefficient(formula(coefficient))
        .boundary(Face::XMin, value("1"))
        .boundary(Face::XMax, value("0"))
        .output("outflow", flux(Face::XMax))
}

/// A law that has a spread.
fn law(map: impl Fn(f64) -> f64 + Send + Sync + 'static) -> ScalarLaw {
    ScalarLaw { map: Closure::new(move |z| map(z[0])), is_certain: false }
}

fn normal(mean: f64, std: f64) -> ScalarLaw {
    law(move |z| mean + std * z)
}

fn lognormal(median: f64, log_std: f64) -> ScalarLaw {
    law(move |z| median * (log_std * z).exp())
}

fn uniform(min: f64, max: f64) -> ScalarLaw {
    law(move |z| min + (max - min) * 0.5 * libm::erfc(-z * std::f64::consts::FRAC_1_SQRT_2))
}

fn exponential(variance: f64, lengths: &[f64]) -> Covariance {
    Covariance::new(Correlation::Exponential, variance, lengths).unwrap()
}

/// The outputs of sample 0.
fn outputs(builder: ProblemBuilder, cells: &[usize]) -> Vec<f64> {
    builder.build().unwrap().solve(cells, 0, 0).unwrap().outputs
}

#[track_caller]
fn assert_close(found: f64, exact: f64, relative: f64) {
    assert!((found - exact).abs() <= relative * exact.abs(), "{found} is not {exact}");
}

/// Each error is a quarter of the one before.
#[track_caller]
fn assert_second_order(errors: &[f64]) {
    for pair in errors.windows(2) {
        assert!(((pair[0] / pair[1]).log2() - 2.0).abs() < 0.15, "errors {errors:?}");
    }
}
