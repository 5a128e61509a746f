//! Finite volumes against hand calculations, closed forms and their own balance.

use std::f64::consts::TAU;

use rungs_estimator::Term;
use rungs_mesh::Face;
use rungs_pde::{Data, Estimand, Hierarchy, Problem, ProblemBuilder, SchemeKind, Well};

use crate::{
    assert_close, assert_second_order, channel, exponential, flux, flux_of, formula, inflow, integral, outputs, point,
    transfer, value,
};

fn volumes(builder: ProblemBuilder) -> ProblemBuilder {
    builder.scheme(SchemeKind::FiniteVolume)
}

/// The outputs on a grid of a run to the continuous problem.
fn fitted(builder: &ProblemBuilder, cells: &str) -> Vec<f64> {
    let (problem, term): (_, Term) = (volumes(builder.clone()).build().unwrap(), cells.parse().unwrap());
    Hierarchy::new(&problem, Estimand::Continuum).replay(&term, 0, 0).unwrap().remove(0).outputs
}

/// A medium with a source, a reaction, an outline, a well, a fixed region and every kind of face.
fn site() -> ProblemBuilder {
    volumes(channel(&[4.0, 3.0, 1.0], "exp(g)"))
        .field("g", exponential(2.0, &[0.7]), 0.0)
        .spacing(2, &[0.1, 0.3, 0.6])
        .active(formula("x + y < 6"))
        .boundary(Face::YMin, transfer("2", "0.3"))
        .boundary(Face::ZMax, inflow("0.1 * x"))
        .region("lake", formula("x > 1 and x < 2 and y > 2"), value("0.8"))
}

#[test]
fn cells_in_series_conduct_by_their_harmonic_mean() {
    let rock = Data::new(&[3, 1], vec![1.0, 4.0, 0.5]);
    let study = volumes(channel(&[3.0, 2.0], "k")).data("k", rock).output("first", point(vec![0.5, 1.0]));
    let found = outputs(study, &[3, 1]);
    assert_close(found[0], 2.0 / 3.25, 1e-12);
    assert_close(found[1], 1.0 - 0.5 / 3.25, 1e-12);
}

#[test]
fn a_fixed_region_acts_at_its_cells_centres_and_ignores_their_sources() {
    let study = volumes(Problem::builder(&[4.0]))
        .source(1.0)
        .region("lake", formula("x < 1"), value("0"))
        .well(Well::with_rate(&[0.5], 7.0).name("drowned"))
        .output("lake", flux_of("lake"))
        .output("next", point(vec![1.5]))
        .output("drowned", flux_of("drowned"));
    let found = outputs(study, &[4]);
    assert_close(found[0], 3.0, 1e-12);
    assert_close(found[1], 3.0, 1e-12);
    assert_eq!(found[2], 0.0);
}

#[test]
fn the_flows_through_each_cell_balance() {
    let solution = site().source(formula("y")).build().unwrap().solve(&[8, 6, 3], 3, 0).unwrap();
    let ([lower, upper], active) = (solution.face_flows.unwrap(), solution.active.unwrap());
    let mut free = 0;
    for cell in (0..active.len()).filter(|&cell| active[cell]) {
        let (x, y) = (0.25 + 0.5 * (cell % 8) as f64, 0.25 + 0.5 * (cell / 8 % 6) as f64);
        if !((1.0..2.0).contains(&x) && y > 2.0) {
            let outflow: f64 = (0..3).map(|axis| upper[cell][axis] - lower[cell][axis]).sum();
            assert_close(outflow, y * 0.25 * [0.1, 0.3, 0.6][cell / 48], 1e-7);
            free += 1;
        }
    }
    assert!(free > 100);
}

#[test]
fn the_matrix_has_a_row_for_each_free_cell_and_the_same_solution() {
    let problem = site().reaction(0.2).well(Well::with_rate(&[3.1, 0.7, 0.5], -1.0)).build().unwrap();
    let (system, solution) =
        (problem.linear_system(&[8, 6, 3], 3, 0).unwrap(), problem.solve(&[8, 6, 3], 3, 0).unwrap());
    let is_free = |cell: &usize| !system.fixed[cell % 8 + 1 + 10 * (cell / 8 % 6 + 1) + 80 * (cell / 48 + 1)];
    let (cells, system) = (solution.in_cells.unwrap(), system.assemble());
    let u: Vec<f64> = (0..cells.len()).filter(is_free).map(|cell| cells[cell]).collect();
    let mut residual = system.right_side;
    assert_eq!(residual.len(), u.len());
    for (row, column, entry) in system.lower {
        residual[row] -= entry * u[column];
        residual[column] -= if row == column { 0.0 } else { entry * u[row] };
    }
    assert!(residual.iter().all(|rest| rest.abs() < 1e-8), "{residual:?}");
}

#[test]
fn every_kind_of_output_converges_at_second_order() {
    // u = exp(x) cos(y), with no flow through y = 0.
    let study = Problem::builder(&[1.0, 1.0])
        .boundary(Face::XMin, value("cos(y)"))
        .boundary(Face::XMax, transfer("2", "1.5 * exp(1) * cos(y)"))
        .boundary(Face::YMax, inflow("-exp(x) * sin(1)"))
        .output("flow", flux(Face::XMin))
        .output("inside", point(vec![0.37, 0.61]))
        .output("on_a_face", point(vec![1.0, 0.3]))
        .output("square", integral("u^2"));
    let (e, sine) = (1_f64.exp(), 1_f64.sin());
    let exact = [sine, 0.37_f64.exp() * 0.61_f64.cos(), e * 0.3_f64.cos(), (e * e - 1.0) * (2.0 + 2_f64.sin()) / 8.0];
    let found = ["32x32", "64x64", "128x128"].map(|cells| fitted(&study, cells));
    for (output, exact) in exact.into_iter().enumerate() {
        assert_second_order(&found.each_ref().map(|values| values[output] - exact));
    }
}

#[test]
fn a_well_in_a_cell_has_peacemans_resistance() {
    let (kx, ky, dx, dy) = (9.0_f64, 1.0_f64, 2.0_f64, 1.0_f64);
    let study = volumes(channel(&[5.0 * dx, 5.0 * dy], "1"))
        .coefficients(vec![kx.into(), ky.into()])
        .well(Well::with_value(&[5.0, 2.5], -3.0).radius(0.01).name("well"))
        .output("well", flux_of("well"));
    let solution = study.build().unwrap().solve(&[5, 5], 0, 0).unwrap();
    let root = (ky / kx).sqrt();
    let radius = 0.28 * (root * dx * dx + dy * dy / root).sqrt() / (root.sqrt() + root.sqrt().recip());
    let index = TAU * (kx * ky).sqrt() / (radius / 0.01).ln();
    assert_close(solution.outputs[1], index * (solution.in_cells.unwrap()[12] + 3.0), 1e-9);
}

#[test]
fn a_wells_head_is_thiems_wherever_it_lies_and_however_fine_the_cells() {
    for (at, radius, cells, error) in
        [(0.5, 1e-3, "64x64", 2e-4), (0.437, 1e-3, "64x64", 2e-4), (0.437, 0.05, "256x256", 3e-3)]
    {
        let thiem = format!("-log(sqrt((x - {at})^2 + (y - 0.5)^2)) / (2 * pi)");
        let study = Problem::builder(&[1.0, 1.0])
            .boundary(None, value(&thiem))
            .well(Well::with_rate(&[at, 0.5], 1.0).radius(radius))
            .output("head", point(vec![at, 0.5]));
        assert_close(fitted(&study, cells)[0], -f64::ln(radius) / TAU, error);
    }
}

#[test]
fn a_well_on_an_interface_draws_on_each_side_by_its_coefficient() {
    let head = -f64::ln(1e-3) / TAU;
    let study = |well: Well| {
        Problem::builder(&[1.0, 1.0])
            .coefficient(formula("if(x < 0.5, 1, 9)"))
            .boundary(None, value("-log((x - 0.5)^2 + (y - 0.437)^2) / (4 * pi)"))
            .well(well.radius(1e-3).name("well"))
    };
    let pumped = study(Well::with_rate(&[0.5, 0.437], 5.0)).output("head", point(vec![0.5, 0.437]));
    assert_close(fitted(&pumped, "64x64")[0], head, 2e-4);
    let held = study(Well::with_value(&[0.5, 0.437], head)).output("flow", flux_of("well"));
    assert_close(fitted(&held, "64x64")[0], -5.0, 2e-4);
}

#[test]
fn in_the_continuum_a_region_acts_at_its_edge_within_the_outline_or_beyond_it() {
    let study = Problem::builder(&[1.0, 1.0])
        .boundary(Face::XMax, value("0"))
        .region("inlet", formula("x <= 0.25"), value("1"))
        .output("flow", flux_of("inlet"));
    for study in [study.clone(), study.active(formula("x > 0.25"))] {
        assert_close(fitted(&study, "8x8")[0], -1.0 / 0.75, 1e-9);
    }
}
