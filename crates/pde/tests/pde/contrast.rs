//! The solvers at high contrast, and outputs that are tiny beside the rest of the solution.

use rungs_estimator::{Resolution, Term};
use rungs_mesh::Face;
use rungs_pde::{Estimand, Hierarchy, ProblemBuilder};
use rungs_solver::Method;

use crate::sampling::check;
use crate::{assert_close, channel, combination, flux, formula, law, lognormal, outputs, point, refusal, transfer};

const METHODS: [Method; 4] = [Method::Auto, Method::Cg, Method::Gmres, Method::Direct];

/// The outputs of a single solve, and of a sample of a run on the same grid.
fn solved_and_sampled(builder: ProblemBuilder, cells: &[usize]) -> [Vec<f64>; 2] {
    let random = builder.clone().scalar("a", lognormal(1.0, 1.0)).output("a_again", combination("a")).build().unwrap();
    let sample = Hierarchy::new(&random, Estimand::FinestGrid).replay(&Term::single(Resolution::new(cells)), 0, 0);
    [outputs(builder, cells), sample.unwrap().remove(0).outputs]
}

/// The source leaves through the better conductor alone, but for a share of one over the contrast.
#[test]
fn layers_in_series_keep_their_flows_on_both_sides() {
    for (method, cells) in METHODS.into_iter().flat_map(|method| [(method, &[64][..]), (method, &[64, 48])]) {
        let layers = channel(&vec![1.0; cells.len()], "if(x < 0.5, 1e12, 1)").solver(method);
        let layers = layers
            .source(formula("x < 0.5"))
            .output("in", flux(Face::XMin))
            .output("at", point(vec![0.75; cells.len()]));
        for found in solved_and_sampled(layers, cells) {
            found.iter().zip([2.0, -1.5, 0.5]).for_each(|(&found, exact)| assert_close(found, exact, 1e-7));
        }
    }
}

/// The slab is a short circuit, so u falls evenly through the rest.
#[test]
fn a_floating_conductor_finds_its_level_in_every_sample() {
    for method in METHODS {
        let slab = channel(&[1.0, 1.0], "if(x > 0.25 and x < 0.5, k, 1) * (1 + y)")
            .scalar("k", law(|z| if z > 1.0 { 1e11 } else { 2.0 }))
            .output("at", point(vec![0.25, 0.5]))
            .output("error", combination("at - 1 + 0.25 / (0.75 + 0.25 / k)"))
            .solver(method)
            .build()
            .unwrap();
        for level in check(&Hierarchy::new(&slab, Estimand::FinestGrid), &[32, 32], 2, 32).unwrap().levels {
            assert!(level.outputs[2].mean.abs() < 1e-8 && level.outputs[2].variance < 1e-16, "{:?}", level.outputs);
        }
    }
}

#[test]
fn the_weak_axis_of_a_strong_anisotropy_carries_its_flow() {
    for method in METHODS {
        let strands = channel(&[1.0, 1.0], "1").coefficients(vec![formula("2 * y"), formula("1e10")]).solver(method);
        for found in solved_and_sampled(strands.output("at", point(vec![0.25, 0.5])), &[48, 48]) {
            found.iter().zip([1.0, 0.75]).for_each(|(&found, exact)| assert_close(found, exact, 1e-7));
        }
    }
}

/// With a lumped reaction c, u is a hyperbolic sine whose rate r for each cell has cosh r = 1 + c h² / 2.
#[test]
fn outputs_far_down_a_decay_keep_their_digits() {
    let (cells, rate) = (64.0_f64, (1.0_f64 + 0.5 * 3600.0 / (64.0 * 64.0)).acosh());
    let u = |node: f64| (rate * (cells - node)).sinh() / (rate * cells).sinh();
    for method in METHODS {
        let decay = || channel(&[1.0, 1.0], "1").reaction(3600.0).solver(method);
        for found in solved_and_sampled(decay(), &[64, 64]) {
            assert_close(found[0], cells * u(cells - 1.0), 1e-5);
        }
        for found in solved_and_sampled(decay().output("at", point(vec![0.75, 0.5])), &[64, 64]) {
            assert_close(found[1], u(48.0), 1e-5);
        }
    }
}

#[test]
fn a_transfer_of_any_strength_gives_its_flow() {
    for (method, strength) in METHODS.into_iter().flat_map(|method| [(method, 1e4), (method, 1e14), (method, 1e30)]) {
        let film = channel(&[1.0, 1.0], "1").boundary(Face::XMin, transfer(&format!("{strength:e}"), "0.7"));
        for found in solved_and_sampled(film.output("in", flux(Face::XMin)).solver(method), &[40, 40]) {
            assert_close(found[1], -0.7 / (1.0 + 1.0 / strength), 1e-6);
        }
    }
}

#[test]
fn a_contrast_beyond_double_precision_is_solved_on_a_line_and_refused_on_a_plane() {
    let slab = |size: &[f64]| channel(size, "if(x > 0.3 and x < 0.6, 1.7e17 * (1 + x), 1)");
    assert_close(outputs(slab(&[1.0]).output("at", point(vec![0.5])), &[10_000])[1], 4.0 / 7.0, 1e-9);
    assert!(refusal(slab(&[1.0, 1.0]), &[40, 40]).contains("stalled"));
}
