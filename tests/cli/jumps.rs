//! SDEs that jump, through the commands.

use serde_json::Value;

use crate::harness::{Folder, assert_near, number, without_timings};

/// Brownian motion plus normal jumps: X has the mean `rate` and the variance 1 + 2 `rate`.
const SHOCKS: &str = r#"
parameters.rate = 2
random.size = { type = "normal", mean = 1, std = 1 }
outputs.final = { formula = "X" }
estimator.tolerance = 0.03

[sde]
horizon = 1
state.X = { initial = 0, diffusion = 1 }
jumps.shock = { rate = "rate", marks = ["size"], change = { X = "size" } }
"#;

/// Twice a 95% bar is four standard errors.
#[track_caller]
fn assert_holds(estimate: &Value, truth: f64) {
    assert_near(&estimate["value"], truth, 2.0 * number(&estimate["error"]) + 1e-9);
}

#[test]
fn means_and_spreads_are_right_on_any_threads_and_points() {
    let folder = Folder::with_study(SHOCKS);
    for set in ["estimator.method=mlmc", "estimator.method=mlqmc"] {
        let run = |threads| folder.rungs(&["run", "study.toml", "--json", "--set", set, "--threads", threads]);
        let result = without_timings(run("1").exits(0).json());
        assert_eq!(result, without_timings(run("3").exits(0).json()));
        assert_holds(&result["outputs"]["final"], 2.0);
        assert_holds(&result["outputs"]["final"]["spread"]["std"], 5_f64.sqrt());
    }
    folder.rungs(&["solve", "study.toml", "--paths", "3"]).exits(0);
    folder.rungs(&["sample", "study.toml", "--samples", "10"]).exits(0);
}

/// Without jumps the Brownian path is the same, so the difference is the sum of the jumps alone.
#[test]
fn scenarios_and_derivatives_share_the_noise() {
    let more = r#"
        [scenarios.calm]
        "sde.jumps.shock.rate" = 0
        [outputs]
        final = { formula = "X" }
        calm = { formula = "X", scenario = "calm" }
        untouched = { formula = "abs(final - calm) < 1e-9", tolerance = 0.01 }
        slope = { derivative = "rate", of = "final", tolerance = 0.1 }
    "#;
    let folder = Folder::with_study(SHOCKS.replace("outputs.final = { formula = \"X\" }", "") + more);
    let outputs = &folder.with_sets("run", &[]).exits(0).json()["outputs"];
    assert_holds(&outputs["untouched"], (-2_f64).exp());
    assert_holds(&outputs["slope"], 1.0);
    let fewer = "scenarios.calm={ \"sde.jumps.shock.marks\" = [] }";
    folder.with_sets("run", &[fewer]).exits(2).says(&["changes which random numbers are drawn"]);
}

/// Of the variance 1 + 2 × 10, the sizes take part in 10; and the Brownian path and the count alone explain 11.
#[test]
fn a_mark_is_an_input_of_a_sensitivity_analysis() {
    let found = Folder::with_study(SHOCKS).with_sets("sensitivity", &["parameters.rate=10"]).exits(0).json();
    assert_holds(&found["outputs"]["final"]["inputs"]["size"]["total"], 10.0 / 21.0);
    assert_holds(&found["outputs"]["final"]["inputs"]["noise"]["first"], 11.0 / 21.0);
}

#[test]
fn jumps_too_rare_for_plain_paths_are_counted_or_the_run_stops_short() {
    let folder = Folder::with_study(SHOCKS);
    let rare = ["parameters.rate=1e-8", "sde.jumps.shock.change.X=1e8 * size"];
    let ran = folder.with_sets("run", &rare).exits(0).says(&["`shock`", "once in 1e8 paths"]);
    assert_holds(&ran.json()["outputs"]["final"], 1.0);
    let ran = folder.with_sets("run", &[rare[0], rare[1], "outputs.wide={ std = \"final\" }"]).exits(3);
    assert!(ran.stdout.contains("too few to see the jumps of `shock`"), "{}", ran.stdout);
}

#[test]
fn mistakes_are_named() {
    let folder = Folder::with_study(SHOCKS);
    let other = "random.other={ type = \"normal\", mean = 0, std = 1 }";
    for (sets, words) in [
        (&["sde.state.X.drift=size"][..], "drawn afresh at each jump of `shock`"),
        (&["outputs.final.formula=X + size"], "drawn afresh"),
        (&["sde.jumps.shock.rate=size"], "drawn afresh"),
        (&["sde.jumps.shock.rate=-1"], "must be zero or positive, but is -1"),
        (&["sde.jumps.shock.rate=1e9"], "more than 100000 times"),
        (&["sde.jumps.shock.marks=[\"sise\"]"], "`sise` is not among the random numbers"),
        (&["sde.jumps.shock.change.Y=1"], "`Y` is not among the states"),
        (&["sde.jumps.shock.change={}"], "changes no state"),
        (&["sde.jumps.shock.change.X=sise"], "did you mean `size`?"),
        (&["sde.steps=adaptive"], "adaptive steps cannot take jumps"),
        (&[other, "correlations=[{ between = [\"size\", \"other\"], value = 0.5 }]"], "are correlated"),
    ] {
        folder.with_sets("run", sets).exits(2).says(&[words]);
    }
    folder.with_sets("run", &["sde.precision=mixed"]).exits(0).says(&["`sde.precision` is taken as \"double\""]);
}
