//! Adjoints against differences, through every kind of input, term and reading.

use nalgebra::{DMatrix, DVector};
use rungs_field::{Correlation, Covariance};
use rungs_formula::{Closure, Formula, Latent};
use rungs_mesh::Face;

use super::super::search::Search;
use super::super::tails::Tails;
use super::super::target::{Kernel, Shape, Target};
use super::*;
use crate::discretisation::Mesh;
use crate::model::discrete::DiscreteProblem;
use crate::outputs::Argument;
use crate::physics::{SolvePurpose, Stepping};
use crate::{Boundary, Measured, Measurement, Output, Problem, ProblemBuilder, ScalarLaw, SchemeKind, Well};

const SCHEMES: [SchemeKind; 2] = [SchemeKind::FiniteElement, SchemeKind::FiniteVolume];
/// A central difference with this step errs by its square, and by a field's rounding over it.
const STEP: f64 = 2e-3;
const EXACT: f64 = 1e-3;

fn formula(text: &str) -> Formula {
    Formula::parse(text).unwrap()
}

/// A unit box with the lognormal numbers a, b and c, of which two are correlated, and the field g.
fn uncertain(dim: usize, scheme: SchemeKind) -> ProblemBuilder {
    let law = || ScalarLaw { map: Closure::new(|normal| (0.3 * normal[0]).exp()), is_certain: false };
    let builder =
        ["a", "b", "c"].into_iter().fold(Problem::builder(&vec![1.0; dim]), |it, name| it.scalar(name, law()));
    let mixed = Latent { input: 0, weights: vec![(0, 0.6), (1, 0.8)] };
    let covariance = Covariance::new(Correlation::Matern { smoothness: 1.5 }, 0.3, &[0.4]).unwrap();
    let builder = builder.field("g", covariance, formula("0.2 * c * x")).mean_std(0.3).scheme(scheme);
    builder.latents(vec![Latent::independent(0), mixed, Latent::independent(2)], vec![3])
}

fn point(at: &[f64]) -> Output {
    Output::new("point", Argument::Point(at.to_vec()))
}

/// Every output is read so sharply that each row is judged by its own length.
fn likelihood(builder: ProblemBuilder, outputs: Vec<Output>, cells: &[usize], lanes: usize) -> Likelihood {
    let read = |builder: ProblemBuilder, (number, output): (usize, Output)| {
        let (name, noise_std) = (format!("q{number}"), formula(if number == 0 { "1e-4 * b" } else { "1e-4" }));
        let measurement =
            Measurement { source: (0, name.clone()), of: Measured::Output(name.clone()), value: 1.0, noise_std };
        builder.output(name, output).measurement(measurement)
    };
    let problem = outputs.into_iter().enumerate().fold(builder, read).residual(1e-11).build().unwrap();
    let (mesh, goal) = (Mesh::plain(problem.domain().grid(cells)), (SolvePurpose::FinestGrid, Stepping::Given));
    Likelihood::new(&problem, vec![DiscreteProblem::new(&problem, mesh, lanes, goal, None).unwrap()], lanes).unwrap()
}

fn disagreement(likelihood: &Likelihood) -> f64 {
    likelihood.disagreement(&[], STEP, &mut likelihood.trial(0)).unwrap()
}

fn aquifer(scheme: SchemeKind, coefficient: &str) -> ProblemBuilder {
    uncertain(2, scheme)
        .coefficient(formula(coefficient))
        .source(formula("a + 0.3 * g"))
        .boundary(Face::XMin, Boundary::Value(formula("3 + 0.2 * b * y + 0.1 * g")))
        .boundary(Face::XMax, Boundary::Transfer { transfer: formula("2 * exp(g)"), ambient: formula("2 * c") })
        .boundary(Face::YMin, Boundary::Inflow(formula("a * x")))
        .region(
            "river",
            formula("y > 0.8"),
            Boundary::Transfer { transfer: formula("3 * b"), ambient: formula("2 + a") },
        )
}

fn aquifer_outputs() -> Vec<Output> {
    let flows = ["x_min", "x_max", "y_min", "river"].map(|name| Output::new("flux", name));
    let formulas = [
        point(&[0.7, 0.4]).with("value", Argument::Formula(formula("a * u^2 + g"))),
        Output::new("formula", Argument::Formula(formula("q0 * q1 + b"))),
        Output::new("average", Argument::Formula(formula("u"))),
    ];
    [point(&[0.3, 0.55])].into_iter().chain(flows).chain(formulas).collect()
}

#[test]
fn adjoints_are_exact_through_both_schemes_in_every_dimension() {
    for (scheme, (cells, lanes)) in
        SCHEMES.into_iter().flat_map(|it| [(&[9][..], 16), (&[20, 18], 4), (&[5, 4, 3], 1)].map(|size| (it, size)))
    {
        let along = ["exp(g) * if(x < 0.5, a, b)", "c * exp(-g)", "1 + a"].map(formula);
        let builder = uncertain(cells.len(), scheme)
            .coefficients(along[..cells.len()].to_vec())
            .source(formula("4 * b"))
            .reaction(formula("a * exp(g)"))
            .boundary(None, Boundary::Value(formula("c")));
        let outputs = vec![point(&[0.4, 0.3, 0.6][..cells.len()]), Output::new("flux", "x_max")];
        let found = disagreement(&likelihood(builder, outputs, cells, lanes));
        assert!(found < EXACT, "{scheme:?} on {cells:?}: {found}");
    }
}

#[test]
fn adjoints_are_exact_through_conditions_wells_and_an_outline() {
    for scheme in SCHEMES {
        let builder = aquifer(scheme, "a * exp(g)")
            .active(formula("x + y < 1.7"))
            .region("lake", formula("abs(x - 0.5) < 0.11 and abs(y - 0.2) < 0.11"), Boundary::Value(formula("3 * a")))
            .well(Well::with_rate(&[0.25, 0.35], formula("-b")).radius(0.003).name("pump"))
            .well(Well::with_value(&[0.65, 0.65], formula("2 * c")).radius(0.003).name("drain"));
        let mut outputs = aquifer_outputs();
        outputs.extend(["lake", "pump", "drain"].map(|name| Output::new("flux", name)));
        outputs.extend([point(&[0.25, 0.35]), point(&[0.65, 0.65])]);
        let found = disagreement(&likelihood(builder, outputs, &[10, 10], 16));
        assert!(found < EXACT, "{scheme:?}: {found}");
    }
}

#[test]
fn adjoints_are_exact_in_a_nonlinear_equation() {
    for scheme in SCHEMES {
        let builder = aquifer(scheme, "a * exp(g) * u")
            .boundary(Face::YMax, Boundary::Inflow(formula("-0.1 * b * u^3")))
            .well(Well::with_rate(&[0.25, 0.35], formula("-c * u^2 / 4")).name("pump"));
        let mut outputs = aquifer_outputs();
        outputs.extend(["y_max", "pump"].map(|name| Output::new("flux", name)));
        let found = disagreement(&likelihood(builder, outputs, &[10, 10], 4));
        assert!(found < EXACT, "{scheme:?}: {found}");
    }
}

#[test]
fn adjoints_are_not_trusted_where_a_jump_moves_with_a_field() {
    for (coefficient, holds) in [("exp(g)", true), ("exp(g) * if(g > 0.1, 10, 1)", false)] {
        let likelihood = likelihood(aquifer(SCHEMES[0], coefficient), aquifer_outputs(), &[16, 16], 4);
        assert_eq!(likelihood.adjoints_hold(&[], &mut likelihood.trial(0)).unwrap(), holds, "{coefficient}");
    }
}

#[test]
fn a_trajectory_feels_the_slopes_of_its_potential() {
    let read = Measurement {
        source: (0, "head".into()),
        of: Measured::Unlisted(point(&[0.3, 0.55])),
        value: 3.5,
        noise_std: formula("0.02 * c"),
    };
    let builder = aquifer(SCHEMES[0], "a * exp(g)").measurement(read);
    let problem = builder.output("flow", Output::new("flux", "river")).build().unwrap();
    let (mesh, goal) = (Mesh::plain(problem.domain().grid(&[8, 8])), (SolvePurpose::FinestGrid, Stepping::Given));
    let likelihood =
        &Likelihood::new(&problem, vec![DiscreteProblem::new(&problem, mesh, 1, goal, None).unwrap()], 1).unwrap();
    let (trial, count) = (&mut likelihood.trial(0), likelihood.places.count());
    let mut search = Search::new(likelihood, trial, &[]).unwrap();
    let laplace =
        search.from(DVector::zeros(search.leading.places.len())).unwrap().unwrap().with_tails(Tails::AlongScalars(4));
    let shape =
        Shape { mean: DVector::from_element(4, 0.3), factor: DMatrix::from_element(4, 4, 0.7).lower_triangle() };
    let kernel = &Kernel { shape: Some(shape), ..Kernel::HAMILTONIAN };
    let target = Target { likelihood, laplace: &laplace, kernel, failures: Failures::Judged };
    let (state, mut normals, mut slopes) =
        (Vec::from_iter((0..count).map(|at| (at as f64).cos())), Vec::new(), Vec::new());
    target.potential(&state, &mut normals, pilot_noise(0), trial).unwrap();
    target.slopes([&state, &normals], trial, &mut slopes).unwrap();
    let length = slopes.iter().map(|slope| slope * slope).sum::<f64>().sqrt();
    for (at, slope) in slopes.iter().enumerate() {
        let [above, below] = [STEP, -STEP].map(|step| {
            let mut moved = state.clone();
            moved[at] += step;
            target.potential(&moved, &mut normals, pilot_noise(0), trial).unwrap()[0]
        });
        assert!(((above - below) / (2.0 * STEP) - slope).abs() < EXACT * length, "normal {at}");
    }
}
