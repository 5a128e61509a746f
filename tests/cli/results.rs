//! What a run prints and writes.

use std::fs;

use serde_json::Value;

use crate::harness::{Folder, SQUARE, assert_near, number, without_timings};

#[test]
fn the_bits_are_the_same_on_any_number_of_threads() {
    let folder = Folder::with_study(SQUARE);
    let [one, two, five] = ["1", "2", "5"].map(|threads| {
        let arguments = ["run", "study.toml", "--json", "--threads", threads, "--set", "estimator.tolerance=0.004"];
        let result = without_timings(folder.rungs(&arguments).exits(0).json());
        (result, ["fields.vti", "sample.vti"].map(|name| fs::read(folder.path("results/study").join(name)).unwrap()))
    });
    assert!(one.0["levels"].as_array().unwrap().len() > 1);
    assert_eq!(one.0, two.0);
    assert_eq!(one.0, five.0);
    assert!(one.1 == two.1 && one.1 == five.1, "the fields differ");
}

#[test]
fn the_files_agree_with_stdout_and_with_each_other() {
    let folder = Folder::with_study(format!("{SQUARE}\n[outputs.\"=1+1, \\\"a\\\"\"]\nintegral = 'u'"));
    let result = folder.rungs(&["run", "study.toml", "--json", "--out", "a/b"]).exits(0).json();
    assert_eq!(serde_json::from_str::<Value>(&folder.read("a/b/result.json")).unwrap(), result);
    assert_eq!(result["format"], 1);
    assert_eq!(result["version"], env!("CARGO_PKG_VERSION"));

    let mut files: Vec<_> = fs::read_dir(folder.path("a/b")).unwrap().map(|file| file.unwrap().file_name()).collect();
    // Only a run that is slowed down has time for two checkpoints.
    files.retain(|name| name != "checkpoint.old.bin");
    files.sort();
    assert_eq!(
        files,
        [
            ".lock",
            "checkpoint.bin",
            "fields.vti",
            "levels.csv",
            "report.html",
            "report.json",
            "result.json",
            "sample.vti"
        ]
    );

    let mut table = csv::Reader::from_path(folder.path("a/b/levels.csv")).unwrap();
    let header = table.headers().unwrap().clone();
    let rows: Vec<_> = table.records().map(Result::unwrap).collect();
    for (name, output) in result["outputs"].as_object().unwrap() {
        let levels = result["levels"].as_array().unwrap().iter();
        let sum = levels.map(|level| number(&level["weight"]) * number(&level["mean"][name])).sum();
        assert_near(&output["value"], sum, 1e-12);
        let column = header.iter().position(|title| title == format!("mean_{name}")).unwrap();
        assert_near(&output["value"], rows.iter().map(|row| row[column].parse::<f64>().unwrap()).sum(), 1e-12);
    }
}

#[test]
fn the_summary_has_a_row_for_each_mean() {
    let ran = Folder::with_study(SQUARE).rungs(&["run", "study.toml", "--quiet"]).exits(0);
    assert_eq!(ran.stderr, "");
    for (line, name) in
        ran.stdout.lines().skip_while(|line| !line.starts_with("The means")).skip(1).zip(["outflow", "centre"])
    {
        let words: Vec<_> = line.split_whitespace().collect();
        assert_eq!((words[0], words[2]), (name, "±"));
        assert!(words[1].parse::<f64>().is_ok() && words[3].parse::<f64>().unwrap() <= 0.03, "{line}");
    }
    assert!(ran.stdout.contains("samples") && ran.stdout.contains("Plain Monte Carlo"), "{}", ran.stdout);
}

#[test]
fn rounding_does_not_put_an_error_over_its_tolerance() {
    let arguments = ["run", "study.toml", "--set", "estimator.tolerance=0.0101", "--set", "estimator.finest=[4, 4]"];
    let stdout = Folder::with_study(SQUARE).rungs(&arguments).exits(0).stdout;
    let row = stdout.lines().find(|line| line.contains("(tolerance")).unwrap();
    assert!(row.split_whitespace().nth(3).unwrap().parse::<f64>().unwrap() <= 0.0101, "{stdout}");
}

#[test]
fn a_study_with_nothing_random_has_no_sampling_error() {
    let result = Folder::with_study(SQUARE).with_sets("run", &["random.log_k.variance=0"]).exits(0).json();
    assert_near(&result["outputs"]["outflow"]["value"], 1.0, 1e-9);
    assert_near(&result["outputs"]["outflow"]["error"], 0.0, 1e-9);
    assert_eq!(result["warnings"], serde_json::json!([]));
}

#[test]
fn a_result_can_be_run_again_from_anywhere() {
    let folder = Folder::with_study(format!("{SQUARE}\n[data.k]\nfile = 'k.txt'\ncells = [2, 1]"));
    folder.write("k.txt", "1 2");
    let sets = ["pde.coefficient=k * exp(log_k)", "estimator.seed=18446744073709551615"];
    let first = folder.with_sets("run", &sets).exits(0).json();
    let stored = folder.path("results/study/result.json");
    let again = Folder::new().rungs(&["run", stored.to_str().unwrap(), "--json"]).exits(0).json();
    assert_eq!(without_timings(first), without_timings(again));
}

#[test]
fn a_file_that_cannot_be_written_does_not_cost_the_result() {
    let folder = Folder::with_study(SQUARE);
    folder.write("results/study/levels.csv/in the way", "");
    let result = folder.with_sets("run", &[]).exits(1).says(&["levels.csv"]).json();
    assert_eq!(result["converged"], true);
    assert!(folder.path("results/study/result.json").exists() && folder.path("results/study/fields.vti").exists());
}

#[test]
fn closed_pipes_do_not_cost_the_result() {
    let folder = Folder::with_study(SQUARE);
    let (reader, writer) = std::io::pipe().unwrap();
    drop(reader);
    let mut command = folder.command(&["run", "study.toml", "--json", "--set", "pde.sourc="]);
    assert_eq!(command.stdout(writer.try_clone().unwrap()).stderr(writer).status().unwrap().code(), Some(0));
    assert!(folder.read("results/study/result.json").contains("\"converged\": true"));
}

#[test]
fn the_library_gives_the_same_estimate_as_the_command() {
    let folder = Folder::with_study(SQUARE);
    let estimate = rungs::Study::load(folder.path("study.toml")).unwrap().run().unwrap();
    assert_eq!(folder.with_sets("run", &[]).exits(0).json()["outputs"]["outflow"]["value"], estimate.outputs[0].value);
}
