//! What the manual prints can be run as printed.

use std::fs;

use crate::harness::{Folder, repository};

const PAGES: [&str; 6] =
    ["docs/checkpoints.md", "docs/report.md", "README.md", "docs/study.md", "docs/commands.md", "docs/results.md"];

/// The fenced blocks of one language on a page.
fn blocks(page: &str, language: &str) -> Vec<String> {
    let text = fs::read_to_string(repository().join(page)).unwrap();
    let fenced = text.split("```").skip(1).step_by(2);
    fenced.filter_map(|block| block.strip_prefix(language)?.strip_prefix('\n')).map(str::to_owned).collect()
}

#[test]
fn the_toml_on_each_page_adds_up_to_a_study_that_runs() {
    for page in ["README.md", "docs/study.md", "docs/sde.md", "docs/risk.md"] {
        let folder = Folder::with_study(blocks(page, "toml").concat());
        folder.write("layers.txt", fs::read(repository().join("examples/layers.txt")).unwrap());
        folder.write("cores.csv", blocks(page, "csv").concat());
        assert_eq!(folder.with_sets("run", &[]).exits(0).json()["converged"], true, "{page}");
    }
}

#[cfg(unix)]
#[test]
fn the_commands_run_in_the_order_printed() {
    let mut commands = 0;
    for page in PAGES {
        let folder = Folder::new();
        for line in blocks(page, "sh").concat().lines().filter(|line| line.starts_with("rungs ")) {
            folder.shell(line).exits(0);
            commands += 1;
        }
    }
    assert!(commands >= 8, "only {commands} commands were found");
}

#[cfg(unix)]
#[test]
fn the_site_tutorial_is_its_example_and_its_commands_run() {
    let folder = Folder::new();
    let [study, table] = ["examples/site.toml", "examples/boreholes.csv"].map(|name| {
        folder.write(name, fs::read(repository().join(name)).unwrap());
        folder.read(name)
    });
    let words = |text: &str| text.split_whitespace().collect::<String>();
    let (_comments, study) = study.split_once("\n\n").unwrap();
    assert_eq!(words(&blocks("docs/site.md", "toml").concat()), words(study));
    assert!(table.starts_with(&blocks("docs/site.md", "csv")[0]));
    for line in blocks("docs/site.md", "sh").concat().lines() {
        folder.shell(line).exits(0);
    }
    assert!(folder.path("results/site/report.html").exists());
}

#[test]
fn the_rust_in_the_readme_is_the_example() {
    let example = fs::read_to_string(repository().join("examples/own_model.rs")).unwrap();
    let words = |code: &str| code.split_whitespace().collect::<String>();
    let [snippet] = &blocks("README.md", "rust")[..] else { panic!("the README has one Rust block") };
    assert!(words(&example).contains(&words(snippet)));
}
