//! What release 0.1.0 wrote for each kind of study, in `tests/stored`, still opens, and its samples still count.
//!
//! A later estimator may choose other levels and sample counts, so estimates agree only within their errors.

use std::fs;

use serde_json::Value;

use crate::harness::{Folder, assert_near, number, repository};

const KINDS: [&str; 5] = ["pde", "reduced-basis", "statistic", "sde", "risk"];

/// The share by which a number may differ on another kind of CPU. Without fused multiply-adds, fields and multigrid
/// cycles round differently in `f32`, which moves the mean of a small correction by 5e-6 of itself.
const ROUNDING: f64 = 1e-4;

/// The keys of a result that do not depend on which samples were drawn.
const SETTLED: [&str; 8] = ["format", "seed", "method", "hierarchy", "converged", "stop", "confidence", "study"];
/// The keys under which a number is null if too few samples or levels were drawn for it.
const MAY_BE_UNKNOWN: [&str; 4] = [".rates.", ".kurtosis.", ".consistency.", ".gain."];

/// A folder with the study, result and checkpoint of one kind, and that result.
fn stored(kind: &str) -> (Folder, Value) {
    let folder = Folder::new();
    for name in ["study.toml", "result.json", "checkpoint.bin"] {
        folder.write(name, fs::read(repository().join("tests/stored").join(kind).join(name)).unwrap());
    }
    let result = serde_json::from_str(&folder.read("result.json")).unwrap();
    (folder, result)
}

/// The levels and the pilots of a result or a check.
fn terms(result: &Value) -> impl Iterator<Item = &Value> {
    ["levels", "pilots"].into_iter().filter_map(|key| result[key].as_array()).flatten()
}

fn same_term<'a>(result: &'a Value, level: &Value) -> Option<&'a Value> {
    terms(result).find(|own| own["term"] == level["term"])
}

/// `found` has every key of `stored`, with the same type. Levels are left to be matched by their terms.
fn assert_same_shape(place: &str, found: &Value, stored: &Value) {
    match (found, stored) {
        (Value::Object(own), Value::Object(entries)) => {
            for (key, entry) in entries {
                let own = own.get(key).unwrap_or_else(|| panic!("{place} has no {key}"));
                assert_same_shape(&format!("{place}.{key}"), own, entry);
            }
        }
        (Value::Array(own), Value::Array(items)) => {
            if let Some(first) = items.first().filter(|first| first.get("term").is_none()) {
                assert!(!own.is_empty(), "{place} is empty");
                own.iter().for_each(|item| assert_same_shape(&format!("{place}[]"), item, first));
            }
        }
        (Value::Number(_), Value::Number(_)) => assert_eq!(found.is_f64(), stored.is_f64(), "{place} is {found}"),
        (Value::Null, Value::Number(_)) if MAY_BE_UNKNOWN.iter().any(|key| place.contains(key)) => {}
        (Value::String(_), Value::String(_)) | (Value::Bool(_), Value::Bool(_)) | (_, Value::Null) => {}
        _ => panic!("{place} is {found}, and was {stored}"),
    }
}

/// `found` is a result of the same study, with the same keys, and values within the two errors.
fn assert_agrees(place: &str, found: &Value, stored: &Value) {
    assert_same_shape(place, found, stored);
    SETTLED.iter().for_each(|key| assert_eq!(found[key], stored[key], "{place}.{key}"));
    let shared: Vec<_> = terms(stored).filter_map(|old| Some((same_term(found, old)?, old))).collect();
    assert!(!shared.is_empty(), "{place} has none of the stored terms");
    shared.iter().for_each(|(new, old)| assert_same_shape(&format!("{place}.{}", old["term"]), new, old));
    for (name, old) in stored["outputs"].as_object().unwrap() {
        let new = &found["outputs"][name];
        assert_near(&new["value"], number(&old["value"]), number(&old["error"]) + number(&new["error"]));
    }
}

/// Two levels have the same moments to within a `share`. A statistic's depend on its estimate, and are passed over.
fn assert_same_moments(new: &Value, old: &Value, stored: &Value, share: f64) {
    for (name, _) in stored["outputs"].as_object().unwrap().iter().filter(|(_, it)| it.get("statistic").is_none()) {
        for key in ["mean", "variance", "fine_mean", "fine_variance"] {
            let (found, was) = (number(&new[key][name]), number(&old[key][name]));
            assert!((found - was).abs() <= share * was.abs(), "{}: {key} of {name} is {found}, not {was}", old["term"]);
        }
    }
}

/// Every stored term has at least its stored samples. Returns how many have no others, and so their stored sums.
fn assert_keeps_samples(kind: &str, resumed: &Value, stored: &Value) -> usize {
    let is_untouched = |old: &&Value| {
        let new = same_term(resumed, old).unwrap_or_else(|| panic!("{kind} has lost {}", old["term"]));
        assert!(number(&new["samples"]) >= number(&old["samples"]), "{kind} has lost samples of {}", old["term"]);
        if new["samples"] == old["samples"] {
            assert_same_moments(new, old, stored, 1e-12);
            // A sample that was drawn again would have taken another time.
            assert_eq!(new["seconds"], old["seconds"], "{kind}: {}", old["term"]);
        }
        new["samples"] == old["samples"]
    };
    terms(stored).filter(is_untouched).count()
}

#[test]
fn each_stored_study_and_result_runs_again_to_the_stored_answers() {
    for kind in KINDS {
        let (folder, stored) = stored(kind);
        for file in ["study.toml", "result.json"] {
            let found = folder.rungs(&["run", file, "--json"]).exits(0).json();
            assert_agrees(&format!("{kind}/{file}"), &found, &stored);
        }
    }
}

/// A check draws the first samples of each term, as a run does.
#[test]
fn a_fresh_check_draws_the_stored_samples() {
    for (kind, levels, samples) in
        [("pde", 4, 128), ("reduced-basis", 3, 32), ("statistic", 1, 7488), ("sde", 7, 256), ("risk", 2, 128)]
    {
        let (folder, stored) = stored(kind);
        let (levels, samples) = (format!("--levels={levels}"), format!("--samples={samples}"));
        let mut arguments = vec!["check", "study.toml", "--json", &levels, &samples];
        // That study was run by plain Monte Carlo, so its one term must be made the first level.
        arguments.extend((kind == "statistic").then_some("--set=domain.cells=[4]"));
        let check = folder.rungs(&arguments).exits(0).json();
        let pairs = terms(&stored).filter_map(|old| Some((same_term(&check, old)?, old)));
        let pairs: Vec<_> = pairs.filter(|(new, old)| new["samples"] == old["samples"]).collect();
        assert!(!pairs.is_empty(), "the check of {kind} has no term with its stored count");
        pairs.iter().for_each(|(new, old)| assert_same_moments(new, old, &stored, ROUNDING));
    }
}

#[test]
fn each_stored_result_is_drawn_with_all_its_outputs() {
    for kind in KINDS {
        let (folder, stored) = stored(kind);
        let drawn = folder.rungs(&["report", "result.json", "--json"]).exits(0).json();
        assert_eq!(drawn["warnings"], serde_json::json!([]), "{kind}");
        let page = folder.read("report.html");
        for name in stored["outputs"].as_object().unwrap().keys() {
            assert!(page.contains(&format!(">{name}</span>")), "the report of {kind} has no {name}");
        }
    }
}

#[test]
fn each_stored_checkpoint_resumes_with_all_its_samples() {
    for kind in KINDS {
        let (folder, stored) = stored(kind);
        let resume = |more: &[&str]| {
            let arguments = [&["run", "study.toml", "--json", "--out=.", "--resume"], more].concat();
            folder.rungs(&arguments).says(&["Resuming from"])
        };
        // With no time for new samples, the result shows just what the checkpoint holds.
        let held = resume(&["--set=estimator.max_seconds=1e-9"]).json();
        assert_eq!(assert_keeps_samples(kind, &held, &stored), terms(&stored).count(), "{kind}");

        let resumed = resume(&[]).exits(0).json();
        assert_keeps_samples(kind, &resumed, &stored);
        assert_agrees(kind, &resumed, &stored);

        let surer = resume(&["--set=estimator.confidence=0.999"]).exits(0).json();
        for (name, old) in stored["outputs"].as_object().unwrap() {
            let new = &surer["outputs"][name];
            assert_near(&new["value"], number(&old["value"]), number(&old["error"]) + number(&new["error"]));
        }
    }
}

#[test]
fn samples_that_a_correction_has_changed_are_drawn_again() {
    let folder = Folder::new();
    for name in ["study.toml", "checkpoint.bin"] {
        folder.write(name, fs::read(repository().join("tests/stored/corrected").join(name)).unwrap());
    }
    let resume = || folder.rungs(&["run", "study.toml", "--resume", "--out", ".", "--json"]).exits(0);
    let first = resume().says(&["drawn again", "checkpoint.outdated-1.bin"]);
    assert!(!first.stderr.contains("Resuming from"), "{}", first.stderr);
    assert_near(&first.json()["outputs"]["head"]["value"], 12.0, 0.05);
    assert!(folder.path("checkpoint.outdated-1.bin").exists());
    assert!(!resume().says(&["Resuming from"]).stderr.contains("drawn again"));
}
