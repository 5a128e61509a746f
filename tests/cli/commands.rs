//! `init`, `solve` and the flags that all commands share.

use serde_json::json;

use crate::harness::{Folder, SQUARE, assert_near, example, number};

#[test]
fn every_template_runs_as_written() {
    for template in ["flow", "aquifer", "heat", "rod"] {
        let folder = Folder::new();
        assert_eq!(folder.rungs(&["init", template, "--json"]).exits(0).json()["file"], "study.toml");
        let result = folder.with_sets("run", &[]).exits(0).json();
        assert_eq!(result["warnings"], json!([]), "{template}");
    }
}

#[test]
fn init_overwrites_only_when_asked() {
    let folder = Folder::with_study("mine");
    folder.rungs(&["init"]).exits(2).says(&["already exists", "--force"]);
    assert_eq!(folder.read("study.toml"), "mine");
    folder.rungs(&["init", "--out", "new"]).exits(0);
    folder.rungs(&["init", "--force"]).exits(0);
    assert_eq!(folder.read("study.toml"), folder.read("new/study.toml"));
}

#[test]
fn solve_is_a_plain_solver_when_nothing_is_random() {
    // u = 3 + 2 (14 - x), between x = 10 and x = 14.
    let folder = Folder::with_study(
        "parameters.k = 2.5
         domain = { size = [4, 3], origin = [10, -1] }
         pde.coefficient = ['k', 100]
         pde.boundary = { x_min.inflow = '2 * k', x_max.value = 3 }
         [outputs]
         out.flux = 'x_max'
         probe.point = [11, 2]
         average.integral = 'u / 12'
         gap.formula = 'probe - average'",
    );
    for solver in ["auto", "cg", "gmres", "direct", "dense"] {
        let set = format!("pde.solver={solver}");
        let result = folder.rungs(&["solve", "study.toml", "--json", "--cells", "7,5", "--set", &set]).exits(0).json();
        assert_eq!(result["cells"], json!([7, 5]));
        assert!(result["iterations"].is_u64() && number(&result["residual"]) <= 1e-10, "{result}");
        let outputs = result["outputs"].as_object().unwrap();
        assert_eq!(outputs.keys().collect::<Vec<_>>(), ["out", "probe", "average", "gap"]);
        for (output, expected) in outputs.values().zip([15.0, 9.0, 7.0, 2.0]) {
            assert_near(&output["value"], expected, 1e-7);
        }
    }
    assert!(folder.path("results/study/sample.vti").exists());
}

#[test]
fn a_load_that_cancels_to_rounding_noise_is_solved() {
    // On 2×2×2 cells the one boundary node that is not zero has no coupling to the one free node.
    let study = example("uncertain-boundary");
    for solver in ["auto", "cg", "gmres", "direct", "dense"] {
        let sets = [&format!("pde.solver={solver}"), "domain.cells=[2, 2, 2]", "outputs.centre.point=[0.5, 0.5, 0.5]"];
        let mut arguments = vec!["check", &study, "--json", "--levels", "1"];
        arguments.extend(sets.iter().flat_map(|set| ["--set", set]));
        assert_near(&Folder::new().rungs(&arguments).exits(0).json()["levels"][0]["mean"]["centre"], 0.0, 1e-12);
    }
}

#[test]
fn data_lies_beside_the_study_and_can_be_flipped() {
    let folder = Folder::new();
    folder.write("site/k.inc", "PORO\n 2*0.2 /\nPERMX\n 1 3 /\n");
    folder.write(
        "site/study.toml",
        "domain.size = [1]
         data.k = { file = 'k.inc', array = 'PERMX', cells = [2] }
         pde = { coefficient = 'k', boundary = { x_min.value = 1, x_max.value = 0 } }
         outputs = { middle.point = [0.5], outflow.flux = 'x_max' }",
    );
    let solve =
        |extra: &[&str]| folder.rungs(&[&["solve", "site/study.toml", "--json"], extra].concat()).exits(0).json();
    assert_near(&solve(&[])["outputs"]["middle"]["value"], 0.25, 1e-9);
    assert_near(&solve(&["--set", "data.k.flip=['x']"])["outputs"]["middle"]["value"], 0.75, 1e-9);
    for (rule, conductivity) in [("arithmetic", 2.0), ("geometric", 3_f64.sqrt()), ("harmonic", 1.5)] {
        let result = solve(&["--cells", "1", "--set", &format!("data.k.upscale={rule}")]);
        assert_near(&result["outputs"]["outflow"]["value"], conductivity, 1e-6);
    }
}

#[test]
fn a_field_has_the_mean_that_its_formula_gives() {
    let sets = ["random.log_k.variance=0", "random.log_k.mean=log(1 + y)"];
    let result = Folder::with_study(SQUARE).with_sets("solve", &sets).exits(0).json();
    assert_near(&result["outputs"]["outflow"]["value"], 1.5, 1e-6);
}

#[test]
fn the_seed_and_the_sample_number_choose_the_realisation() {
    let folder = Folder::with_study(SQUARE);
    let outflow = |extra: &[&str]| {
        let result = folder.rungs(&[&["solve", "study.toml", "--json", "--cells", "8,8"], extra].concat()).exits(0);
        number(&result.json()["outputs"]["outflow"]["value"])
    };
    assert_eq!(outflow(&[]), outflow(&["--sample", "0"]));
    assert_ne!(outflow(&[]), outflow(&["--sample", "1"]));
    assert_ne!(outflow(&[]), outflow(&["--set", "estimator.seed=1"]));
}

#[test]
fn term_replays_the_samples_of_a_level() {
    let folder = Folder::with_study(SQUARE);
    let check = folder.rungs(&["check", "study.toml", "--json", "--levels", "3", "--samples", "2"]).exits(0).json();
    let level = &check["levels"][2];
    let replay = |sample| {
        let arguments =
            ["solve", "study.toml", "--json", "--term", level["term"].as_str().unwrap(), "--sample", sample];
        number(&folder.rungs(&arguments).exits(0).json()["outputs"]["outflow"]["value"])
    };
    assert_near(&level["fine_mean"]["outflow"], (replay("0") + replay("1")) / 2.0, 1e-4);
}

#[test]
fn set_takes_toml_values_words_percentages_and_removals() {
    let sets = [
        "estimator.tolerance=",
        "estimator.rmse=2%",
        "estimator.method=mc",
        "estimator.finest=[8, 4]",
        "outputs.centre.tolerance=none",
        "outputs.\"a.b\"={ integral = 'u', tolerance = 0.5 }",
    ];
    let result = Folder::with_study(SQUARE).with_sets("run", &sets).exits(0).json();
    let outflow = &result["outputs"]["outflow"];
    assert_near(&outflow["tolerance"], 0.02 * number(&outflow["value"]), 0.002);
    assert_near(&outflow["error"], number(&outflow["std_error"]), 1e-12);
    assert_eq!(result["levels"][0]["cells"], json!([8, 4]));
    assert_eq!(result["outputs"]["centre"]["tolerance"], json!(null));
    assert_eq!(result["outputs"]["a.b"]["tolerance"], 0.5);
}

#[test]
fn keys_without_effect_are_warned_of() {
    let sets = ["estimator.method=mc", "estimator.hierarchy=optimal", "estimator.index_set=adaptive", "pde.sourc="];
    let ran = Folder::with_study(SQUARE).with_sets("run", &sets).exits(0);
    let warnings = ran.json()["warnings"].to_string();
    for part in ["`estimator.hierarchy` is ignored", "`estimator.index_set` is ignored", "removes nothing"] {
        assert!(warnings.contains(part) && ran.stderr.contains(part), "{warnings}");
    }
}
