//! A run that stops short shows its last corrections and what to change, and the changes work.

use std::f64::consts::{LN_2, PI};

use serde_json::{Value, json};

use crate::harness::{Folder, SQUARE, assert_near, number};

/// Two fixed values meet in a corner. Near it the flux density is 2 / (π r), so each halving adds 2 ln 2 / π.
const CORNER: &str = r#"
domain.size = [1.0, 1.0]
pde = { coefficient = 1, boundary = { x_min = { value = 1 }, y_min = { value = 0 } } }
outputs.flow = { flux = "y_min" }
estimator = { tolerance = "1%", max_memory = "5 MB", method = "mlmc" }
"#;

/// Brownian motion, whose mean is 0.
const WALK: &str = r#"
sde = { horizon = 1, state.X = { initial = 0, drift = 0, diffusion = 1 } }
outputs.end = { formula = "X" }
estimator = { tolerance = "1%" }
"#;

fn remedy<'a>(result: &'a Value, key: &str) -> &'a Value {
    let remedies = result["advice"]["remedies"].as_array().unwrap();
    remedies.iter().find(|remedy| remedy["key"] == key).unwrap_or_else(|| panic!("no {key} in {remedies:?}"))
}

/// Runs the study with the `sets` and the value that a result advises for `key`, which must make it converge.
#[track_caller]
fn assert_advice_works(folder: &Folder, result: &Value, key: &str, sets: &[&str]) {
    let advised = format!("{key}={}", remedy(result, key)["value"]);
    let mut arguments = vec!["run", "study.toml", "--json"];
    arguments.push(if key == "estimator.finest" { "--restart" } else { "--resume" });
    arguments.extend(sets.iter().copied().chain([&advised[..]]).flat_map(|set| ["--set", set]));
    assert_eq!(folder.rungs(&arguments).exits(0).json()["advice"], Value::Null);
}

#[test]
fn an_infinite_flux_shows_its_corrections_everywhere() {
    let folder = Folder::with_study(CORNER);
    let summary = folder.rungs(&["run", "study.toml"]).exits(3).stdout;
    let mut result: Value = serde_json::from_str(&folder.read("results/study/result.json")).unwrap();
    let corrections = &result["advice"]["corrections"];
    assert_eq!((&corrections["trend"], corrections["levels"].as_array().unwrap().len()), (&json!("flat"), 4));
    assert_near(&corrections["levels"][3]["mean"], 2.0 * LN_2 / PI, 1e-3);
    let sampled = ["levels", "pilots"].iter().flat_map(|key| result[key].as_array().unwrap());
    let finest = sampled.filter_map(|level| level["cells"][0].as_u64()).max();
    assert_eq!(corrections["levels"][3]["cells"][0].as_u64(), finest);

    for text in [summary, folder.read("results/study/report.html")] {
        for part in ["± unknown", "standard error 0", "do not fall", "0.441", "outputs.flow", "estimator.finest = ["] {
            assert!(text.contains(part), "no {part:?} in\n{text}");
        }
        assert!(!text.contains("% confidence"), "{text}");
    }
    assert_advice_works(&folder, &result, "estimator.finest", &["estimator.max_memory=1 GB"]);

    result["advice"]["corrections"]["trend"] = json!("of_a_later_release");
    folder.write("later/result.json", result.to_string());
    folder.rungs(&["report", "later"]).exits(0);
}

#[test]
fn a_multi_index_run_names_the_axes_of_its_corrections() {
    let result = Folder::with_study(CORNER).with_sets("run", &["estimator.method=mimc"]).exits(3).json();
    let corrections = &result["advice"]["corrections"];
    let (axes, levels) = (corrections["axes"].as_array().unwrap(), corrections["levels"].as_array().unwrap());
    assert!(!axes.is_empty() && levels.len() > 1, "{corrections}");
    for (axis, cells) in levels[0]["cells"].as_array().unwrap().iter().enumerate() {
        let is_refined = levels[1]["cells"][axis] != *cells;
        assert_eq!(is_refined, axes.contains(&json!(axis)), "{corrections}");
    }
    assert_eq!(remedy(&result, "estimator.method")["value"], "mlmc");
}

#[test]
fn a_run_out_of_time_gives_the_time_needed_and_the_tolerance_reached() {
    let folder = Folder::with_study(SQUARE);
    let sets = ["estimator.finest=[4,4]", "estimator.method=mlmc", "estimator.tolerance=0.001%"];
    let result = folder.with_sets("run", &[&sets[..], &["estimator.max_seconds=0.5"]].concat()).exits(3).json();
    let advice = &result["advice"];
    assert!(advice["obstacle"].as_str().unwrap().contains("time budget of 0.5 s"), "{advice}");
    let worst = &result["outputs"][advice["output"].as_str().unwrap()];
    let least_time = 0.5 * (number(&worst["error"]) / number(&worst["tolerance"])).powi(2);
    assert!(number(&remedy(&result, "estimator.max_seconds")["value"]) >= least_time);
    assert_advice_works(&folder, &result, "estimator.tolerance", &sets);
}

#[test]
fn a_zero_mean_is_given_an_absolute_tolerance() {
    let folder = Folder::with_study(WALK);
    let result = folder.with_sets("run", &[]).exits(3).json();
    assert_eq!((&result["stop"], &result["advice"]["output"]), (&json!("zero_mean"), &json!("end")));
    assert_advice_works(&folder, &result, "outputs.end.tolerance", &[]);
}
