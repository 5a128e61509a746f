//! `hierarchy = "reduced_basis"`.

use std::fs;

use serde_json::Value;

use crate::harness::{Folder, SQUARE, assert_near, example, number, without_timings};

const REDUCED: &str = "estimator.hierarchy=reduced_basis";
const THERMAL_BLOCK: f64 = 0.025_484_5;

fn study(name: &str) -> Folder {
    Folder::with_study(fs::read(example(name)).unwrap())
}

/// A run on a basis. The confidence is raised, so that a correct one misses its tolerance for one seed in a thousand.
fn run(folder: &Folder, sets: &[&str]) -> Value {
    let result = folder.with_sets("run", &[&[REDUCED, "estimator.confidence=0.999"], sets].concat()).exits(0).json();
    assert!(result["hierarchy"] == "reduced_basis" && result["levels"][0]["basis"].is_u64(), "{result}");
    result
}

#[track_caller]
fn lands(output: &Value, truth: f64, uncertainty: f64) {
    assert_near(&output["value"], truth, number(&output["tolerance"]) + uncertainty);
}

fn warns(result: &Value, words: &str) -> bool {
    result["warnings"].as_array().unwrap().iter().any(|warning| warning.as_str().unwrap().contains(words))
}

#[test]
fn thermal_block_takes_a_few_dozen_solves_and_far_less_work_than_plain_sampling() {
    let result = run(&study("thermal-block"), &["estimator.method=mlmc"]);
    lands(&result["outputs"]["average"], THERMAL_BLOCK, 1e-6);
    let (levels, offline) = (result["levels"].as_array().unwrap(), &result["offline"]);
    let top = levels.last().unwrap();
    assert!(top["basis"].is_null() && top["cells"][0] == 48 && number(&top["samples"]) >= 32.0, "{top}");
    assert!(number(&offline["solves"]) + number(&top["samples"]) < 90.0 && offline["hyper_reduced"] == false);
    let online: f64 = levels.iter().map(|level| number(&level["work"])).sum();
    assert!(number(&result["work"]) >= 0.999 * (online + number(&offline["work"])));
    assert!(number(&result["plain_work"]) > 1000.0 * number(&result["work"]));
}

#[test]
fn a_poor_basis_costs_time_and_no_accuracy() {
    let result = run(&study("thermal-block"), &["estimator.max_basis=3", "estimator.tolerance=3%"]);
    lands(&result["outputs"]["average"], THERMAL_BLOCK, 1e-6);
    // The reduced levels alone would miss.
    let top = result["levels"].as_array().unwrap().last().unwrap();
    assert!(number(&top["mean"]["average"]) > number(&result["outputs"]["average"]["tolerance"]), "{top}");
}

#[test]
fn smooth_cube_is_right_through_hyper_reduction_with_grids_above_the_basis() {
    for method in ["cmlmc", "mlqmc"] {
        let result = run(&study("smooth-cube"), &[&format!("estimator.method={method}")]);
        lands(&result["outputs"]["probe"], 1.707_01, 2e-5);
        assert!(result["offline"]["hyper_reduced"] == true && number(&result["outputs"]["probe"]["bias"]) > 0.0);
    }
}

#[test]
fn a_long_flow_cell_agrees_with_the_grids() {
    let (folder, sets) =
        (study("flow-cell"), ["random.log_k.length=1", "estimator.finest=[16,16,16]", "estimator.tolerance=0.015"]);
    let reduced = run(&folder, &sets);
    let grids = folder.with_sets("run", &[sets[0], sets[1], "estimator.tolerance=0.004"]).exits(0).json();
    lands(&reduced["outputs"]["outflow"], number(&grids["outputs"]["outflow"]["value"]), 0.007);
    lands(&reduced["outputs"]["centre"], 0.5, 0.0);
}

#[test]
fn a_rough_field_is_said_not_to_pay_and_is_right_all_the_same() {
    let result = study("rough-square").with_sets("run", &[REDUCED, "estimator.confidence=0.999"]).exits(0).json();
    lands(&result["outputs"]["log_outflow"], 0.0, 0.0);
    assert!(warns(&result, "does not pay"), "{}", result["warnings"]);
    // On a fine grid, going on with the basis would take minutes.
    let sets = [
        REDUCED,
        "estimator.method=mlmc",
        "random.log_k.length=0.05",
        "estimator.finest=[128,128]",
        "estimator.tolerance=0.0007",
    ];
    let result = Folder::with_study(SQUARE).with_sets("run", &sets).exits(0).json();
    assert!(
        warns(&result, "so the run used grids alone") && result["hierarchy"] == "geometric",
        "{}",
        result["warnings"]
    );
}

#[test]
fn threads_change_no_bit() {
    for (name, finest) in
        [("thermal-block", "estimator.finest=[34,34,34]"), ("flow-cell", "estimator.finest=[24,24,18]")]
    {
        let folder = study(name);
        let [one, three] = ["1", "3"].map(|threads| {
            let sets = ["--set", REDUCED, "--set", finest, "--set", "estimator.tolerance=5%"];
            let result = folder.rungs(&[&["run", "study.toml", "--json", "--threads", threads], &sets[..]].concat());
            (without_timings(result.exits(0).json()), fs::read(folder.path("results/study/fields.vti")).unwrap())
        });
        assert!(one == three, "{name}");
    }
}

#[test]
fn budgets_bound_the_offline_phase() {
    let folder = study("thermal-block");
    let tight = ["--threads=1", "--set=estimator.max_memory=80 MB", "--set=estimator.tolerance=5%"];
    let result = folder.rungs(&[&["run", "study.toml", "--json"], &tight[..]].concat()).exits(0).json();
    assert!(warns(&result, "`max_memory` left"), "{}", result["warnings"]);
    lands(&result["outputs"]["average"], THERMAL_BLOCK, 0.03 * THERMAL_BLOCK);
    let result = folder.with_sets("run", &["estimator.max_seconds=0.05"]).exits(3).json();
    assert!(result["stop"] == "time" && warns(&result, "`max_seconds` left"), "{}", result["warnings"]);
}

#[test]
fn a_reduced_sample_is_replayed_on_the_grid_or_says_why_not() {
    let term = ["solve", "study.toml", "--json", "--term"];
    let solved = study("thermal-block").rungs(&[&term[..], &["8x8x8@9/8x8x8@4"]].concat()).exits(0).json();
    assert_eq!(solved["cells"], serde_json::json!([8, 8, 8]));
    let folder = Folder::with_study(SQUARE);
    folder.rungs(&[&term[..], &["8x8/8x8@4"]].concat()).exits(0);
    folder.rungs(&[&term[..], &["8x8@4"]].concat()).exits(2).says(&["a few cells only", "hierarchy=geometric"]);
}

#[test]
fn auto_takes_a_basis_only_where_it_pays_and_plan_forecasts_its_work() {
    let (folder, open) = (study("thermal-block"), ["estimator.hierarchy=auto", "estimator.finest=[24,24,24]"]);
    let tight = folder.with_sets("run", &[open[0], open[1], "estimator.tolerance=0.002%"]).exits(0).json();
    let loose = folder.with_sets("run", &[open[0], open[1], "estimator.tolerance=5%"]).exits(0).json();
    assert_eq!((&tight["hierarchy"], &loose["offline"]["solves"]), (&"reduced_basis".into(), &0.into()));

    let plan = folder.with_sets("plan", &[open[1]]).exits(0).json();
    let run = folder.with_sets("run", &[open[1], "estimator.method=mlmc"]).exits(0).json();
    let is_it = |forecast: &&Value| forecast["hierarchy"] == "reduced_basis" && forecast["method"] == "mlmc";
    let forecast = plan["forecasts"].as_array().unwrap().iter().find(is_it).unwrap();
    assert!((number(&forecast["work"]) / number(&run["work"])).log2().abs() < 1.0, "{forecast}");
}

#[test]
fn auto_builds_no_basis_where_the_grids_error_sets_the_work() {
    let result = study("heated-cube").with_sets("run", &["estimator.tolerance=0.02%"]).exits(0).json();
    // With a basis, the two grids above it alone take more than this.
    assert!(result["offline"]["solves"] == 0 && number(&result["work"]) < 5e9, "{}", result["work"]);
    lands(&result["outputs"]["centre"], 0.063_697_4, 2e-5);
}
