//! Spreads, scenarios, derivatives, Sobol indices and plain samples.

use std::f64::consts::PI;
use std::fs;

use serde_json::Value;

use crate::harness::{Folder, SQUARE, assert_near, number, repository, without_timings};

/// So that no figure fails by chance more than once in a thousand seeds.
const SURE: &str = "estimator.confidence=0.999";

fn case(name: &str) -> Folder {
    Folder::with_study(fs::read_to_string(repository().join(format!("tests/cases/{name}.toml"))).unwrap())
}

#[track_caller]
fn assert_covers(figure: &Value, truth: f64, widest: f64) {
    assert_near(&figure["value"], truth, number(&figure["error"]) + 1e-6 * truth.abs());
    assert!(number(&figure["error"]) <= widest, "{figure}");
}

/// Checks each `# truth:` of a case, and that its bar is within a share of it.
fn assert_truths(name: &str, command: &str, share: f64) {
    let folder = case(name);
    let (result, study) = (folder.with_sets(command, &[SURE]).exits(0).json(), folder.read("study.toml"));
    let truths: Vec<_> = study.lines().filter_map(|line| line.strip_prefix("# truth: ")?.split_once(" = ")).collect();
    assert!(truths.len() >= 3);
    for (path, truth) in truths {
        let truth: f64 = truth.split(' ').next().unwrap().parse().unwrap();
        assert_covers(path.split('.').fold(&result["outputs"], |node, key| &node[key]), truth, share * truth.max(0.1));
    }
}

#[test]
fn a_rod_has_its_spread_its_scenario_and_its_derivative() {
    assert_truths("spread", "run", 0.1);
}

#[test]
fn options_have_their_greeks() {
    assert_truths("greeks", "run", 0.005);
}

#[test]
fn a_rod_has_its_indices() {
    assert_truths("shares", "sensitivity", 0.2);
}

#[test]
fn ishigamis_function_has_its_indices_in_a_pde_an_sde_and_a_risk_model() {
    let laws = ["p", "q", "r"]
        .map(|name| format!("random.{name} = {{ type = 'uniform', min = {}, max = {PI} }}\n", -PI))
        .concat();
    let formula = "sin(p) + 7 * sin(q)^2 + 0.1 * r^4 * sin(p)";
    let models = [
        format!(
            "domain.size = [1]\npde = {{ coefficient = 1, boundary.all.value = 0 }}\noutputs.f.formula = '{formula}'"
        ),
        format!("sde = {{ horizon = 1, state.X.initial = '{formula}' }}\noutputs.f.formula = 'X'"),
        format!(
            "random.e = {{ type = 'normal', mean = 0, std = 1 }}\nrisk = {{ scenario = ['p', 'q', 'r'], loss = '{formula} + e' }}\noutputs.f.formula = 'loss'"
        ),
    ];
    for model in models {
        let result = Folder::with_study(format!("{laws}{model}")).with_sets("sensitivity", &[SURE]).exits(0).json();
        for (input, first, total) in [("p", 0.3139, 0.5576), ("q", 0.4424, 0.4424), ("r", 0.0, 0.2437)] {
            let indices = &result["outputs"]["f"]["inputs"][input];
            assert_near(&indices["first"]["value"], first, number(&indices["first"]["error"]) + 1e-4);
            assert_near(&indices["total"]["value"], total, number(&indices["total"]["error"]) + 1e-4);
            assert!(number(&indices["first"]["error"]).max(number(&indices["total"]["error"])) <= 0.02);
        }
    }
}

/// The outflow is the integral of the source, which is a sum of independent normal parts.
#[test]
fn a_field_and_a_correlated_pair_are_one_input_each() {
    let folder = Folder::with_study(
        "domain.size = [1]
        random.load = { type = 'field', covariance = 'exponential', length = 1, variance = 1 }
        random.a = { type = 'normal', mean = 1, std = 0.5 }
        random.b = { type = 'normal', mean = 1, std = 0.5 }
        correlations = [{ between = ['a', 'b'], value = 0.6 }]
        pde = { coefficient = 1, source = 'load + a + b', boundary.x_min.value = 0 }
        outputs = { outflow.flux = 'x_min', fixed.formula = '2' }",
    );
    let result = folder.with_sets("sensitivity", &[SURE]).exits(0).json();
    let (of_field, of_pair) = (2.0 * (-1.0_f64).exp(), 0.8);
    for (input, part) in [("load", of_field), ("a+b", of_pair)] {
        for kind in ["first", "total"] {
            assert_covers(&result["outputs"]["outflow"]["inputs"][input][kind], part / (of_field + of_pair), 0.02);
        }
    }
    assert!(
        result["outputs"].get("fixed").is_none() && result["warnings"].to_string().contains("`fixed` did not vary")
    );
}

/// A smoothed digital would have percentiles between 0 and 1, and too small a standard deviation.
#[test]
fn an_sdes_spread_is_that_of_plain_paths() {
    let sets = [SURE, "outputs.delta=", "outputs.vega=", "outputs.digital_delta="];
    let outputs = case("greeks").with_sets("run", &sets).exits(0).json()["outputs"].take();
    let (discount, chance) = ((-0.05_f64).exp(), 0.559_617_7_f64);
    assert_covers(&outputs["digital"]["spread"]["std"], discount * (chance * (1.0 - chance)).sqrt(), 0.1);
    assert_covers(&outputs["digital"]["spread"]["p95"], discount, 0.0);
    assert_covers(&outputs["call"]["spread"]["p5"], 0.0, 0.0);
    assert_covers(
        &outputs["call"]["spread"]["p95"],
        discount * 100.0 * ((0.03_f64 + 0.2 * 1.644_853_6).exp() - 1.0),
        5.0,
    );
}

#[test]
fn the_spread_changes_no_mean_and_can_be_turned_off() {
    let folder = Folder::with_study(SQUARE);
    let [mut with, without] =
        ["true", "false"].map(|it| folder.with_sets("run", &[&format!("estimator.spread={it}")]).exits(0).json());
    for output in with["outputs"].as_object_mut().unwrap().values_mut() {
        let output = output.as_object_mut().unwrap();
        let spread = output.shift_remove("spread").unwrap();
        assert!(spread.as_object().unwrap().values().all(|figure| number(&figure["error"]) > 0.0), "{spread}");
        output.shift_remove("percentiles").unwrap();
    }
    assert_eq!(with["outputs"], without["outputs"]);
}

/// The scenario leaves the first input unused, which must not shift the noise of the others.
#[test]
fn scenarios_share_their_randomness_in_a_run_and_in_a_solve() {
    let folder = Folder::with_study(
        "domain.size = [1, 1]
        random.a = { type = 'uniform', min = 1, max = 2 }
        random.b = { type = 'uniform', min = 1, max = 2 }
        random.g = { type = 'field', covariance = 'gaussian', length = 0.4, variance = 0.5 }
        pde = { coefficient = 'exp(g)', source = 'a * b', boundary.all.value = 0 }
        scenarios.plain.pde.source = 'b'
        estimator.tolerance = '3%'
        [outputs]
        centre = { point = [0.5, 0.5] }
        other = { point = [0.5, 0.5], scenario = 'plain' }
        one = { formula = 'centre / (a * other)' }
        ratio = { formula = 'centre / other' }
        high = { quantile = 0.9, of = 'ratio' }",
    );
    let result = folder.with_sets("run", &[SURE]).exits(0).json();
    assert!(number(&result["outputs"]["one"]["spread"]["std"]["value"]) < 1e-4);
    assert_covers(&result["outputs"]["high"], 1.9, 0.06);
    assert_near(&folder.with_sets("solve", &[]).exits(0).json()["outputs"]["one"]["value"], 1.0, 1e-8);
    let again = folder
        .rungs(&["run", "results/study/result.json", "--json", "--out", "again", "--threads", "1"])
        .exits(0)
        .json();
    assert_eq!(without_timings(again)["outputs"], without_timings(result)["outputs"]);
}

#[test]
fn a_derivative_of_a_derivative_is_right_and_too_long_a_step_is_no_convergence() {
    let folder = Folder::with_study(
        "domain.size = [1]
        parameters.k = 2
        pde = { coefficient = 'k', source = 8, boundary.all.value = 0 }
        estimator.tolerance = '0.1%'
        outputs = { centre.point = [0.5], slope = { derivative = 'k', of = 'centre' }, bend = { derivative = 'k', of = 'slope' } }",
    );
    let outputs = folder.with_sets("run", &[]).exits(0).json()["outputs"].take();
    assert_covers(&outputs["slope"], -0.25, 1e-6);
    assert_covers(&outputs["bend"], 0.25, 1e-4);
    let long = folder.with_sets("run", &["outputs.bend=", "outputs.slope.step=0.5"]).exits(3).json();
    assert!(long["outputs"]["slope"]["error"].is_null());
    assert!(long["warnings"][0].as_str().unwrap().contains("shorter `step`"));
}

/// The step is thirty times as long as the bump is wide, so the differences on both sides are all 0.
#[test]
fn a_step_that_passes_over_the_whole_response_leaves_no_bar_on_it_or_on_its_formulas() {
    let folder = Folder::with_study(
        "domain.size = [1]
        parameters.east = 500000
        pde = { coefficient = 1, source = '8 * exp(-(east - 500001)^2)', boundary.all.value = 0 }
        estimator.tolerance = 0.01
        outputs = { h.point = [0.5], slope = { derivative = 'east', of = 'h' }, twice.formula = '2 * slope' }",
    );
    let outputs = folder.with_sets("run", &[]).exits(3).json()["outputs"].take();
    assert!(outputs["slope"]["error"].is_null() && outputs["twice"]["error"].is_null());
    let outputs = folder.with_sets("run", &["outputs.slope.step=0.01"]).exits(0).json()["outputs"].take();
    assert_covers(&outputs["twice"], 4.0 * (-1.0_f64).exp(), 0.01);
}

#[test]
fn a_scenario_that_stills_one_brownian_motion_leaves_the_others_alone() {
    let folder = Folder::with_study(
        "sde = { horizon = 1, state.Y = { initial = 0, diffusion = 1 }, state.X = { initial = 0, diffusion = 1 } }
        scenarios.still.sde.state.Y.diffusion = 0
        estimator.tolerance = 0.1
        outputs = { a.formula = 'X', b = { formula = 'X', scenario = 'still' }, gap.formula = '(a - b)^2' }",
    );
    assert_eq!(folder.with_sets("run", &[]).exits(0).json()["outputs"]["gap"]["value"], 0.0);
}

/// No sample on the coarsest grid passes the limit, and seven in ten of the exact ones do.
#[test]
fn percentiles_leave_an_atom_that_only_the_coarsest_grid_has_them_on() {
    let folder = Folder::with_study(
        "domain.size = [1]
        random.q = { type = 'uniform', min = 0.95, max = 1.05 }
        pde = { coefficient = 1, source = 'q * sin(pi * x)', boundary.all.value = 0 }
        estimator.tolerance = '2%'
        outputs = { h.point = [0.5], fail.formula = 'h > 0.98 / pi^2', excess.formula = 'max(h * pi^2 - 0.98, 0)' }",
    );
    let outputs = folder.with_sets("run", &[SURE]).exits(0).json()["outputs"].take();
    assert_covers(&outputs["fail"]["spread"]["p50"], 1.0, 1.1);
    assert_covers(&outputs["excess"]["spread"]["p50"], 0.02, 0.02);
}

/// The output is a constant over `k`, so its median is its mean over exp(0.1² / 2).
#[test]
fn mixed_differences_move_the_median_as_they_move_the_mean() {
    let folder = Folder::with_study(
        "domain.size = [6, 1]
        random.k = { type = 'lognormal', median = 1, log_std = 0.1 }
        pde = { coefficient = 'k', source = 1, boundary.all.value = 0 }
        estimator = { tolerance = '1%', method = 'miqmc' }
        outputs.heat.average = 'u'",
    );
    let heat = folder.with_sets("run", &[SURE]).exits(0).json()["outputs"]["heat"].take();
    assert_covers(&heat["spread"]["p50"], number(&heat["value"]) / 0.005_f64.exp(), 0.003);
}

/// A path's delta jumps at the strike, which the few samples of a correction must see. At 99.9%, two misses in twelve
/// runs have a chance under 1e-4.
#[test]
fn the_delta_of_a_call_holds_at_a_loose_tolerance() {
    let folder = Folder::with_study(
        "parameters.spot = 1.87
        sde = { horizon = 0.541, state.S = { initial = 'spot', drift = '0.0597 * S', diffusion = '0.12 * S' } }
        outputs.call = { formula = 'max(S - 1.91, 0)', tolerance = 'none' }
        outputs.delta = { derivative = 'spot', of = 'call', tolerance = '1%' }",
    );
    let misses = (1..=12).filter(|seed| {
        let result = folder.with_sets("run", &[SURE, &format!("estimator.seed={seed}")]).exits(0).json();
        let delta = &result["outputs"]["delta"];
        (number(&delta["value"]) - 0.586_230_3).abs() > number(&delta["error"])
    });
    assert!(misses.count() <= 1);
}

#[test]
fn bad_scenarios_and_derivatives_are_refused_with_their_cause() {
    let folder = case("spread");
    for (set, cause) in [
        ("scenarios.twice.\"domain.size\"=[2]", "`domain.size`, which decides the grid"),
        ("scenarios.twice.estimator.seed=1", "no part of the model"),
        ("scenarios.twice.parameters.gian=3", "did you mean `gain`"),
        ("scenarios.twice.pde.sorce=3", "did you mean `source`"),
        ("scenarios.twice.\"random.k\"=\"\"", "which random numbers are drawn"),
        ("scenarios.twice.pde.coefficient=-1", "in the scenario `twice`"),
        ("outputs.hotter.scenario=twise", "no [scenarios.twise]"),
        ("outputs.doubled.formula=hotter - center", "center"),
        ("outputs.by_gain.derivative=k", "not under [parameters]"),
        ("outputs.by_gain.of=by_gain", "the second is the highest"),
        ("outputs.by_gain.of=", "needs `of`"),
        ("domain.active=x < gain", "moves `domain.active`"),
    ] {
        folder.with_sets("run", &[set]).exits(2).says(&[cause]);
    }
}

#[test]
fn samples_are_those_of_single_solves_with_their_inputs_and_fields() {
    let folder = case("spread");
    folder.rungs(&["sample", "study.toml", "--samples", "40", "--cells", "8", "--fields"]).exits(0);
    let table = folder.read("results/study/samples.csv");
    assert_eq!(table.lines().next(), Some("sample,k,heat,centre,hotter,doubled,by_gain"));
    let rows: Vec<Vec<f64>> =
        table.lines().skip(1).map(|row| row.split(',').map(|it| it.parse().unwrap()).collect()).collect();
    assert_eq!(rows.len(), 40);
    assert!(rows.iter().all(|row| [3, 5, 6].iter().all(|&at| (row[at] * 8.0 * row[1] / row[2] - 1.0).abs() < 1e-6)));
    let solved = folder.rungs(&["solve", "study.toml", "--cells", "8", "--sample", "37", "--json"]).exits(0).json();
    assert_near(&solved["outputs"]["centre"]["value"], rows[37][3], 1e-9);
    assert!(
        folder.read("results/study/samples.pvd").contains("samples/39.vti")
            && folder.path("results/study/samples/39.vti").exists()
    );

    let folder = case("greeks");
    folder.rungs(&["sample", "study.toml", "--samples", "300", "--steps", "4"]).exits(0);
    let table = folder.read("results/study/samples.csv");
    let is_plain =
        |row: &str| row.split(',').nth(2).is_some_and(|digital| digital == "0.0" || digital.starts_with("0.951229"));
    assert_eq!(table.lines().filter(|row| is_plain(row)).count(), 300);
    folder.rungs(&["sample", "study.toml", "--samples", "3", "--fields"]).exits(2).says(&["an SDE has no fields"]);
}
