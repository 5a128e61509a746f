//! The model under an estimator.

use rungs_estimator::{Check, Estimator, Method, Model, Resolution, Settings, Term, Tolerance};
use rungs_mesh::Face;
use rungs_pde::{Estimand, Hierarchy, Problem, ProblemBuilder};

use crate::{
    assert_close, channel, combination, exponential, flux, formula, inflow, integral, lognormal, normal, point,
    uniform, value,
};

/// Fixed numbers of samples on the levels from `coarsest` up.
pub fn check(
    model: &Hierarchy,
    coarsest: &[usize],
    levels: usize,
    samples: u64,
) -> Result<Check, rungs_estimator::Error> {
    let mut settings = Settings::new(Tolerance::Absolute(1.0));
    (settings.method, settings.coarsest) = (Method::Mlmc, Some(Resolution::new(coarsest)));
    Estimator::new(model, settings).check(levels, samples)
}

fn rough(dim: usize) -> ProblemBuilder {
    channel(&vec![1.0; dim], "exp(g)").field("g", exponential(1.0, &[0.3]), 0.0)
}

#[test]
fn shared_modes_keep_the_corrections_of_a_rough_square_small() {
    let problem = rough(2).build().unwrap();
    let check = check(&Hierarchy::new(&problem, Estimand::Continuum), &[32, 32], 2, 400).unwrap();
    assert_eq!(check.levels[1].term.to_string(), "64x64/32x32");
    assert!(check.levels[1].outputs[0].variance < 3e-5, "{:?}", check.levels[1].outputs);
}

/// Randomness everywhere, and 21 samples, which fill one pack and part of the next.
#[test]
fn a_rough_coefficient_has_a_bias_of_the_first_order() {
    assert_eq!(Hierarchy::new(&rough(2).build().unwrap(), Estimand::Continuum).bias_order(), 1.0);
}

#[test]
fn replayed_samples_add_up_to_the_run() {
    let problem = rough(2)
        .scalar("a", uniform(1.0, 2.0))
        .field("h", exponential(0.5, &[0.5, 1.0]), formula("a * y"))
        .coefficients(vec![formula("exp(g) * if(x < 0.437, 1, 3)"), formula("a + h^2")])
        .source(formula("h * x"))
        .boundary(Face::XMin, value("10 + a + h"))
        .boundary(Face::XMax, value("10"))
        .boundary(Face::YMax, inflow("g * a"))
        .output("top", flux(Face::YMax))
        .output("point", point(vec![0.3, 0.8]))
        .output("linear", integral("x * u"))
        .output("curved", integral("u^2 * h"))
        .output("mix", combination("a * point / linear"))
        .build()
        .unwrap();
    let model = Hierarchy::new(&problem, Estimand::Continuum);
    for level in check(&model, &[5, 7], 4, 21).unwrap().levels {
        let replays: Vec<_> = (0..level.samples).map(|sample| model.replay(&level.term, 0, sample).unwrap()).collect();
        for (output, statistics) in level.outputs.iter().enumerate() {
            let corrections = replays
                .iter()
                .map(|grids| grids[0].outputs[output] - grids.get(1).map_or(0.0, |coarse| coarse.outputs[output]));
            assert_close(corrections.sum::<f64>() / level.samples as f64, statistics.mean, 1e-9);
        }
    }
}

#[test]
fn the_solver_stops_far_below_the_discretisation_error() {
    let energy = rough(3);
    let others = energy.clone().source(1.0).output("point", point(vec![0.5; 3])).output("mean", integral("u"));
    for builder in [energy, others] {
        let [chosen, tight] = [builder.clone(), builder.residual(1e-12)].map(|builder| builder.build().unwrap());
        let outputs = |problem| {
            let term: Term = "16x16x16/8x8x8".parse().unwrap();
            Hierarchy::new(problem, Estimand::Continuum)
                .replay(&term, 0, 0)
                .unwrap()
                .into_iter()
                .flat_map(|grid| grid.outputs)
        };
        outputs(&chosen).zip(outputs(&tight)).for_each(|(chosen, tight)| assert_close(chosen, tight, 3e-6));
    }
}

#[test]
fn levels_that_the_elements_solve_exactly_agree_closely() {
    let layers = channel(&[1.0; 3], "if(y < 0.5, k, 1)").scalar("k", lognormal(1.0, 2.0));
    let problem = layers.output("point", point(vec![0.25, 0.3, 0.6])).build().unwrap();
    for level in &check(&Hierarchy::new(&problem, Estimand::Continuum), &[4; 3], 3, 16).unwrap().levels[1..] {
        assert!(level.outputs.iter().all(|output| output.mean.abs() < 1e-10), "{:?}", level.outputs);
    }
}

/// u = offset + a x (1 - x), which the elements get right at the nodes, with a of mean 2 and deviation 0.5.
#[test]
fn the_fields_of_a_run_are_the_mean_and_the_spread_under_any_offset() {
    let samples = 1000;
    for offset in [0.0, 1e9] {
        let problem = Problem::builder(&[1.0])
            .scalar("a", normal(2.0, 0.5))
            .source(formula("2 * a"))
            .boundary(None, rungs_pde::Boundary::Value(offset.into()))
            .output("middle", point(vec![0.5]));
        let problem = problem.build().unwrap();
        let model = Hierarchy::new(&problem, Estimand::Continuum);
        let fields = model.statistics(&check(&model, &[4], 3, samples).unwrap().levels, None).unwrap();
        assert_eq!(fields.grid.cells(), [16, 1, 1]);
        for (node, x) in fields.grid.axes()[0].nodes().into_iter().enumerate() {
            // Four standard errors, of a mean and of a standard deviation; the corrections add little to them.
            let (shape, error) = (x * (1.0 - x), 4.0 / (samples as f64).sqrt());
            assert!((fields.mean[node] - offset - 2.0 * shape).abs() <= 0.5 * shape * error, "at {x}");
            assert!((fields.std[node] - 0.5 * shape).abs() <= 0.5 * shape * error, "at {x}");
        }
    }
}

#[test]
fn a_negative_estimate_of_the_variance_gives_no_nan() {
    let problem = rough(2).build().unwrap();
    let model = Hierarchy::new(&problem, Estimand::Continuum);
    let fields = model.statistics(&check(&model, &[2, 2], 4, 2).unwrap().levels, None).unwrap();
    assert!(fields.std.iter().chain(&fields.mean).all(|value| value.is_finite()));
    assert!(fields.std.iter().any(|&std| std > 0.0));
}

#[test]
fn forecasts_are_near_the_prepared_cost_and_never_overflow() {
    let problem = rough(3).build().unwrap();
    let model = Hierarchy::new(&problem, Estimand::Continuum);
    let term: Term = "16x16x16/8x8x8".parse().unwrap();
    assert_close(model.forecast(&term).work, model.prepare(&term).unwrap().1.work, 0.5);
    for huge in ["8192x8192x8192/4096x4096x4096", "99999999x99999999x99999999"] {
        assert!(model.forecast(&huge.parse().unwrap()).workspace_bytes > 1e13);
    }
}

/// The square of a unit Gaussian has mean 1 and variance 2; extrapolation would give a mean of 1.7 here.
#[test]
fn a_rough_field_keeps_its_variance_on_a_face() {
    let rod = Problem::builder(&[1.0]).field("g", exponential(1.0, &[0.2]), 0.0).boundary(Face::XMin, inflow("g^2"));
    let rod = rod.boundary(Face::XMax, value("0")).output("outflow", flux(Face::XMax)).build().unwrap();
    let mean = (0..800).map(|sample| rod.solve(&[8], 0, sample).unwrap().outputs[0]).sum::<f64>() / 800.0;
    assert_close(mean, 1.0, 4.0 * (2.0_f64 / 800.0).sqrt());
}

#[test]
fn outputs_that_no_input_reaches_are_not_random() {
    let random = |builder: ProblemBuilder| {
        let builder = builder.output("wall", flux(Face::YMax)).output("area", integral("x < 0.5"));
        let builder = builder.output("sum", combination("wall + area"));
        let problem = builder.output("total", combination("wall + outflow")).build().unwrap();
        let model = Hierarchy::new(&problem, Estimand::Continuum);
        [0, 1, 2, 3, 4].map(|output| model.is_random(output))
    };
    assert_eq!(random(rough(2)), [true, false, false, false, true]);
    assert_eq!(random(rough(2).boundary(Face::YMax, inflow("g"))), [true, true, false, true, true]);
    assert_eq!(random(rough(2).boundary(Face::XMax, value("1"))), [false; 5]);
}
