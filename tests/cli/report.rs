//! The page that the commands leave, and `rungs report`.

use std::fs;

use crate::harness::{Folder, SQUARE, example};

const PAGE: &str = "results/study/report.html";

fn sections(page: &str) -> Vec<&str> {
    page.split("<section id=\"").skip(1).map(|rest| rest.split_once('"').unwrap().0).collect()
}

#[test]
fn each_command_adds_to_the_page_and_report_draws_the_same() {
    let folder = Folder::with_study(SQUARE);
    let mut expected = vec!["answers", "budget", "fields", "levels", "study"];
    let commands: [&[&str]; 4] =
        [&["run"], &["check", "--levels", "3", "--samples", "8"], &["plan"], &["solvers", "--cells", "4,8"]];
    for command in commands {
        folder.rungs(&[command, &["study.toml"]].concat()).exits(0);
        if command[0] != "run" {
            expected.insert(expected.len() - 1, command[0]);
        }
        assert_eq!(sections(&folder.read(PAGE)), expected);
    }
    let page = folder.read(PAGE);
    assert_eq!(page.matches("data:image/png").count(), 4);
    for name in ["study.toml", PAGE, "results/study/fields.vti", "results/study/sample.vti"] {
        fs::remove_file(folder.path(name)).unwrap();
    }
    fs::rename(folder.path("results/study"), folder.path("moved")).unwrap();
    assert_eq!(folder.rungs(&["report", "moved", "--json"]).exits(0).json()["warnings"], serde_json::json!([]));
    assert!(folder.read("moved/report.html") == page, "the pages differ");
}

#[test]
fn a_changed_data_file_makes_another_study() {
    let folder = Folder::with_study(
        "domain.size = [1]
         data.k = { file = 'k.txt', cells = [2] }
         pde = { coefficient = 'k', boundary = { x_min.value = 1, x_max.value = 0 } }
         outputs.outflow.flux = 'x_max'
         estimator = { tolerance = 0.01, finest = [2] }",
    );
    folder.write("k.txt", "1 3");
    folder.with_sets("run", &[]).exits(0);
    folder.write("k.txt", "1 4");
    folder.rungs(&["check", "study.toml", "--levels", "1", "--samples", "2"]).exits(0);
    assert_eq!(sections(&folder.read(PAGE)), ["check", "study"]);
    assert!(folder.rungs(&["report", "results/study/result.json"]).exits(0).stdout.contains("the contents of k.txt"));
    assert!(sections(&folder.read(PAGE)).contains(&"answers"));
}

#[test]
fn each_kind_of_run_has_its_own_pictures() {
    let folder = Folder::with_study(SQUARE);
    folder.with_sets("run", &["estimator.method=mimc"]).exits(0);
    assert!(sections(&folder.read(PAGE)).contains(&"indices"));
    folder
        .rungs(&["run", &example("options"), "--out", "results/study", "--set", "estimator.max_seconds=1e-9"])
        .exits(3);
    let page = folder.read(PAGE);
    assert!(page.contains("Stopped short") && !page.contains("Converged"));
    assert!(sections(&page).contains(&"paths") && !sections(&page).contains(&"fields"));
}

#[test]
fn a_page_that_cannot_be_written_does_not_cost_the_result() {
    let folder = Folder::with_study(SQUARE);
    fs::create_dir_all(folder.path(PAGE)).unwrap();
    assert_eq!(folder.with_sets("run", &[]).exits(1).says(&["report.html"]).json()["converged"], true);
    folder.rungs(&["report", "results/study", "--out", "elsewhere"]).exits(0);
    assert!(folder.read("elsewhere/report.html").contains("Converged"));
}

#[test]
fn what_is_not_a_folder_of_results_is_refused() {
    let folder = Folder::with_study(SQUARE);
    folder.write("cut/result.json", "{\"format\": 1, \"method\": \"ml");
    for (path, cause) in [
        ("absent", "cannot read absent"),
        ("study.toml", "is not a folder of results"),
        (".", "holds no result.json"),
        ("cut", "result.json is damaged"),
    ] {
        folder.rungs(&["report", path]).exits(2).says(&[cause]);
    }
    assert!(!folder.path("absent").exists() && !folder.path("cut/report.html").exists());
}
