//! Budgets hold, resumed runs get on, and files stay in proportion. How soon a run ends is left to the benchmarks.

use std::fs;

use rungs::{Fields, Options, Study};
use serde_json::Value;

use crate::harness::{Folder, SQUARE, assert_near, example, number};

fn samples(result: &Value) -> f64 {
    let levels = ["levels", "pilots"].iter().flat_map(|key| result[key].as_array().unwrap());
    levels.map(|level| number(&level["samples"])).sum()
}

#[test]
fn a_time_budget_needs_no_tolerance() {
    let folder = Folder::with_study(SQUARE.replace("tolerance = 0.03", "max_seconds = 3"));
    let result = folder.with_sets("run", &["random.log_k.length=2"]).exits(0).json();
    let centre = &result["outputs"]["centre"];
    assert_eq!(
        (&result["converged"], &centre["tolerance"], &result["advice"]),
        (&false.into(), &Value::Null, &Value::Null)
    );
    assert_near(&centre["value"], 0.5, 2.0 * number(&centre["error"]));
    assert!(folder.read("results/study/report.html").contains("Went as far as its budgets allow"));
    // It is finished, so another may replace it; and that one bounds nothing.
    let ran = folder.rungs(&["run", "study.toml", "--set", "estimator.max_seconds=1e-9"]).exits(3);
    assert!(ran.stdout.contains("too short to finish a sample"), "{}", ran.stdout);
}

#[test]
fn every_resumed_leg_adds_samples() {
    for method in ["auto", "mlmc", "mimc", "unbiased"] {
        let (folder, mut before) = (Folder::with_study(SQUARE), 0.0);
        let sets = format!("--set=estimator.method={method}");
        let leg = |seconds: f64| {
            let budget = format!("--set=estimator.max_seconds={seconds}");
            let keys = ["--set=estimator.tolerance=1e-6", "--threads=1", &budget, &sets];
            samples(&folder.rungs(&[&["run", "study.toml", "--resume", "--json"], &keys[..]].concat()).json())
        };
        for _ in 0..4 {
            // On a busy machine the first may be over before it has a core.
            before = [0.3, 1.5].into_iter().map(leg).find(|&now| now > before).expect(method);
        }
    }
}

#[test]
fn a_run_that_time_stops_keeps_its_basis() {
    let (folder, study) = (Folder::new(), example("thermal-block"));
    let leg = |seconds: &str| {
        let sets =
            ["estimator.tolerance=1e-9", "estimator.finest=[12, 12, 12]", seconds].map(|set| format!("--set={set}"));
        folder.rungs(&["run", &study, "--resume", "--json", "--out=out", &sets[0], &sets[1], &sets[2]]).exits(3).json()
    };
    let (first, second) = (leg("estimator.max_seconds=2"), leg("estimator.max_seconds=0.3"));
    assert_eq!(first["hierarchy"], "reduced_basis");
    // Even the time that it took to build is that of the first leg.
    assert_eq!(first["offline"], second["offline"]);
    assert!(samples(&second) > samples(&first));
    let mut bytes = fs::read(folder.path("out/basis.bin")).unwrap();
    let middle = bytes.len() / 2;
    bytes[middle] ^= 1;
    folder.write("out/basis.bin", bytes);
    let ran = folder.rungs(&["run", &study, "--resume", "--json", "--out=out", "--set=estimator.finest=[12, 12, 12]"]);
    assert!(ran.status == Some(2) || ran.json()["offline"]["seconds"] != first["offline"]["seconds"]);
}

/// The factorisation would take minutes.
#[test]
fn a_time_budget_reaches_into_a_direct_solve() {
    let study = r#"
        domain.size = [1, 1, 1]
        random.k = { type = "uniform", min = 1, max = 2 }
        pde = { coefficient = "k", source = 1, boundary.all.value = 0, solver = "direct" }
        outputs.centre.point = [0.5, 0.5, 0.5]
        estimator = { tolerance = "1%", method = "mc", finest = [64, 64, 64], max_seconds = 0.5, max_memory = "8 GB" }
    "#;
    let result = Folder::with_study(study).with_sets("run", &[]).exits(3).json();
    assert_eq!((&result["stop"], samples(&result)), (&"time".into(), 0.0));
}

fn maps(study: &str, sets: &[&str]) -> (Fields, f64) {
    let sets: Vec<String> = sets.iter().map(|set| set.to_string()).collect();
    let outcome = Study::from_toml(study, &sets).unwrap().run_with(&Options::new().keep_fields()).unwrap();
    (outcome.fields.unwrap(), outcome.record.outputs[0].value)
}

#[test]
fn a_smaller_map_has_the_same_values_at_its_nodes() {
    let common = ["estimator.finest=[32, 32]", "estimator.method=mlmc", "estimator.tolerance=0.1"];
    for hierarchy in ["estimator.hierarchy=geometric", "estimator.hierarchy=reduced_basis"] {
        let [(whole, value), (small, same)] = ["estimator.map_cells=1024", "estimator.map_cells=255"]
            .map(|cells| maps(SQUARE, &[&common[..], &[hierarchy, cells]].concat()));
        assert_eq!((whole.nodes[0].len(), small.nodes[0].len(), value), (33, 9, same));
        for (name, node) in ["u_mean", "u_std"].into_iter().flat_map(|name| (0..81).map(move |node| (name, node))) {
            let gap = small.on_nodes[name][node] - whole.on_nodes[name][4 * (node % 9) + 4 * 33 * (node / 9)];
            assert!(gap.abs() < 1e-7, "{name} at {node} by {hierarchy}: {gap}");
        }
    }
}

#[test]
fn a_field_that_is_an_output_keeps_its_whole_grid() {
    let sets = ["estimator.finest=[16, 16]", "estimator.map_cells=4", "outputs.head={ field = \"u\" }"];
    assert_eq!(maps(SQUARE, &sets).0.nodes[0].len(), 17);
}

#[test]
fn a_resumed_run_keeps_the_maps_of_its_checkpoint() {
    let folder = Folder::with_study(SQUARE);
    folder.with_sets("run", &["estimator.map_cells=16", "pde.scheme=finite_volume"]).exits(0);
    let tighter = ["--set=pde.scheme=finite_volume", "--set=estimator.tolerance=0.02"];
    folder.rungs(&[&["run", "study.toml", "--resume"], &tighter[..]].concat()).exits(0);
    for file in ["fields.vti", "sample.vti"] {
        let bytes = fs::read(folder.path("results/study").join(file)).unwrap();
        assert!(String::from_utf8_lossy(&bytes).contains("WholeExtent=\"0 4 0 4 0 0\""), "{file}");
    }
}

#[test]
fn too_many_of_anything_are_refused_at_the_first_too_many() {
    let random = |number| format!("[random.a{number}]\ntype = 'normal'\nmean = 0\nstd = 1\n");
    let region = |number| format!("[pde.regions.r{number}]\nwhere = 'x < 0.1'\ninflow = 1\n");
    let well = |_| "[[pde.wells]]\nat = [0.5, 0.5]\nrate = 1\n".to_owned();
    let cases: [(&dyn Fn(usize) -> String, _, _); 3] = [
        (&random, 4000, "4001 random inputs, and the limit is 4000"),
        (&region, 2001, "2001 regions, and the limit is 2000"),
        (&well, 10_001, "10001 wells, and the limit is 10000"),
    ];
    for (entry, count, message) in cases {
        let folder = Folder::with_study(SQUARE.to_owned() + &(0..count).map(entry).collect::<String>());
        folder.with_sets("run", &[]).exits(2).says(&[message, "study.toml:"]);
    }
}
