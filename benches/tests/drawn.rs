//! The quick part of the calibration over drawn problems, through the real program.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

/// A store that holds nothing yet.
fn new_store(name: &str) -> PathBuf {
    let store = Path::new(env!("CARGO_TARGET_TMPDIR")).join(name).with_extension("jsonl");
    fs::write(&store, "").unwrap();
    store
}

/// Whether the calibration holds, and all that it prints.
fn calibrate(store: &Path, flags: &str) -> (bool, String) {
    let mut command = Command::new(env!("CARGO_BIN_EXE_calibrate"));
    let output = command.args(["drawn", "--store"]).arg(store).args(flags.split(' ')).output().unwrap();
    (output.status.success(), String::from_utf8([output.stdout, output.stderr].concat()).unwrap())
}

/// The budget is a hundredth of the full one, so more runs may meet it.
#[test]
fn the_error_bars_hold_on_the_first_problems_of_every_family() {
    let store = new_store("quick");
    for flags in ["--problems 6 --method auto", "--problems 2 --other-work 2e7"] {
        let (_, text) = calibrate(&store, &format!("--work 2e8 {flags}"));
        assert!(text.contains("| Requirement |"), "{text}");
    }
    let (holds, text) = calibrate(&store, "--stored --pooled --most-short 0.33");
    assert!(holds, "{text}");
}

#[test]
fn a_larger_budget_repeats_only_the_runs_that_met_the_smaller() {
    let store = new_store("resumed");
    let lines_after = |budgets: &str| {
        calibrate(&store, &format!("--family fin --problems 2 --method auto,mlqmc {budgets}"));
        fs::read_to_string(&store).unwrap().lines().count()
    };
    assert_eq!(lines_after("--work 1 --other-work 1e9"), 4);
    assert_eq!(lines_after("--work 1 --other-work 2e9"), 4);
    assert!(!calibrate(&store, "--stored").0);
    assert_eq!(lines_after("--work 1e9"), 6);
    let (_, text) = calibrate(&store, "--stored");
    assert!(text.contains("4 runs on 2 problems") && text.contains("stop short | 0 of 2"), "{text}");
}

#[test]
fn a_study_that_is_shown_can_be_read_with_its_data() {
    let (_, text) = calibrate(&new_store("shown"), "--show lake:3");
    assert!(text.contains("# truth: answer = "), "{text}");
    rungs::Study::from_toml(&text, &[]).unwrap();
}
