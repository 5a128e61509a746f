//! `rungs fit`.

use std::f64::consts::TAU;

use rungs::records::{CovarianceFit, Record};
use serde_json::Value;

use crate::harness::{Folder, SQUARE, assert_near, number};

const FIELD: &str = "type = \"field\"\ncovariance = \"matern\"\nsmoothness = 1.5\nlength = 0.3\nvariance = 1.0\n";
const OBSERVATIONS: &str = "[random.log_k.observations]\nfile = \"rows.csv\"\nvalue = \"v\"\nnoise_std = 0.05\n";

/// The square, with a table of `value` at points that fill it evenly.
fn observed(rows: u32, value: impl Fn(u32, f64, f64) -> f64) -> Folder {
    let folder = Folder::with_study(format!("{SQUARE}\n{OBSERVATIONS}"));
    let row = |row: u32| {
        let [x, y] = [0.754_877_666, 0.569_840_291].map(|step| (0.5 + f64::from(row) * step).fract());
        format!("{x},{y},{}\n", value(row, x, y))
    };
    folder.write("rows.csv", format!("x,y,v\n{}", (0..rows).map(row).collect::<String>()));
    folder
}

fn waves(_: u32, x: f64, y: f64) -> f64 {
    3.0 + (TAU * x).sin() + (7.0 * y + 2.0 * x).cos()
}

/// Values of variance 1/2 that have nothing to do with their neighbours.
fn static_noise(row: u32, _: f64, _: f64) -> f64 {
    f64::from(row * row * row).sin()
}

fn fit(folder: &Folder, sets: &[&str]) -> Value {
    folder.with_sets("fit", sets).exits(0).json()
}

#[test]
fn a_fit_gives_four_keys_with_intervals_and_writes_its_files() {
    let folder = observed(40, waves);
    let summary = folder.rungs(&["fit", "study.toml", "--out", "out"]).exits(0).stdout;
    assert!(summary.contains("gaussian is clearly better than matern 1.5"), "{summary}");
    let record: Record<CovarianceFit> = serde_json::from_str(&folder.read("out/fit.json")).unwrap();
    assert!(summary.contains(&record.toml) && folder.read("out/variogram.svg").contains("semivariance of log_k"));

    let (usual, narrow) = (fit(&folder, &[]), fit(&folder, &["estimator.confidence=0.6"]));
    let keys = usual["fields"]["log_k"].as_object().unwrap();
    assert_eq!(keys.keys().collect::<Vec<_>>(), ["length", "variance", "nugget", "mean"]);
    for (key, wide) in keys {
        let narrow = &narrow["fields"]["log_k"][key];
        let rising = [&wide["low"], &narrow["low"], &wide["value"], &narrow["high"], &wide["high"]].map(number);
        assert!(rising.is_sorted() && rising[2] < rising[3] && rising[3] < rising[4], "{key}: {rising:?}");
    }
}

#[test]
fn the_nugget_comes_on_top_of_the_known_noise() {
    let folder = observed(60, |row, x, y| waves(row, x, y) + 0.5 * static_noise(row, x, y));
    let nugget = |noise: &str| {
        let noise = format!("random.log_k.observations.noise_std={noise}");
        fit(&folder, &["random.log_k.covariance=gaussian", "random.log_k.nugget=1", &noise])["fields"]["log_k"]["nugget"].clone()
    };
    let (all, rest) = (nugget("0"), nugget("0.2"));
    assert!(number(&all["low"]) < 0.125 && 0.125 < number(&all["high"]), "{all}");
    assert_near(&rest["value"], number(&all["value"]) - 0.04, 0.002);
}

#[test]
fn the_pasted_table_loads_and_holds_the_fit() {
    let folder = observed(30, |row, x, y| waves(row, x, y) - 4.0 * x);
    let field = "type = \"field\"\ncovariance = \"gaussian\"\nlength = [0.3, 0.3]\nangles = [30]\nstd = 1\nmean = \"5 - 4 * x\"\n";
    let study = folder.read("study.toml").replace(FIELD, field).replace("random.log_k", "random.\"κ\"");
    let study = study.replace("log_k", "κ");
    folder.write("study.toml", &study);
    let first = fit(&folder, &[]);
    assert_eq!(first["fields"]["κ"]["length"]["high"].as_array().unwrap().len(), 2);
    assert_near(&first["fields"]["κ"]["mean"]["value"], -2.0, 1.0);

    folder.write("study.toml", study.replace(&format!("[random.\"κ\"]\n{field}"), first["toml"].as_str().unwrap()));
    let second = fit(&folder, &[]);
    assert_near(&second["fields"]["κ"]["mean"]["value"], 0.0, 0.02);
    for point in second["variograms"]["κ"].as_array().unwrap() {
        assert_near(&point["study"], number(&point["fitted"]), 0.03 * number(&point["fitted"]));
    }
}

#[test]
fn an_interval_that_meets_the_bound_of_the_search_is_flagged() {
    let result = fit(&observed(20, static_noise), &[]);
    let warnings = result["warnings"].to_string();
    for part in ["only 20 observations", "no lower limit on the length of `log_k`", "no upper limit on the length"] {
        assert!(warnings.contains(part), "no {part:?} in {warnings}");
    }
    let slope = observed(30, |row, x, y| 3.0 * x + 0.01 * static_noise(row, x, y));
    assert!(fit(&slope, &["random.log_k.covariance=exponential"])["warnings"].to_string().contains("Look for a trend"));
}

#[test]
fn observations_that_can_show_no_covariance_are_refused() {
    Folder::with_study(SQUARE).with_sets("fit", &[]).exits(2).says(&["no random field has observations"]);
    observed(5, waves).with_sets("fit", &[]).exits(2).says(&["`random.log_k`", "at least 8", "there are 5"]);
    observed(20, |_, _, _| 0.1).with_sets("fit", &[]).exits(2).says(&["show no variance", "study.toml:"]);
    let folder = observed(0, waves);
    let rows = |step: f64| (0..10).map(move |row| format!("{},0.5,{}\n", step * f64::from(row), row % 9));
    folder.write("rows.csv", format!("x,y,v\n{}", rows(0.1).collect::<String>()));
    folder.with_sets("fit", &["random.log_k.length=[1, 1]"]).exits(2).says(&["axis 2", "give one `length`"]);
    folder.write("rows.csv", format!("x,y,v\n{}", rows(0.0).collect::<String>()));
    folder.with_sets("fit", &["random.log_k.observations.noise_std=3"]).exits(2).says(&["at one point"]);
}

#[test]
fn a_time_budget_ends_a_long_fit() {
    observed(700, waves).with_sets("fit", &["estimator.max_seconds=1"]).exits(3).says(&["time budget"]);
}
