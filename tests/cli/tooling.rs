//! Help, completions and the schema, each held to what the commands really take.

use std::collections::BTreeSet;
use std::fs;

use rungs::Study;
use serde_json::Value;

use crate::harness::{Folder, SQUARE, example, repository};

fn commands() -> Vec<String> {
    let help = Folder::new().rungs(&["--help"]).exits(0).stdout;
    let listed = help.lines().skip_while(|line| *line != "Commands:").skip(1).take_while(|line| !line.is_empty());
    let names = listed.map(|line| line.split_whitespace().next().unwrap().to_owned());
    names.filter(|name| name != "help").collect()
}

#[cfg(unix)]
#[test]
fn every_command_has_examples_that_run_and_a_place_in_the_manual() {
    let (folder, manual) =
        (Folder::with_study(SQUARE), fs::read_to_string(repository().join("docs/reference/commands.md")).unwrap());
    for name in ["site.toml", "boreholes.csv"] {
        folder.write(name, fs::read(repository().join("examples").join(name)).unwrap());
    }
    for command in commands() {
        let help = folder.rungs(&[&command, "--help"]).exits(0).stdout;
        let (usage, examples) = help.split_once("Examples:\n").unwrap_or_else(|| panic!("{command} has no examples"));
        let fresh = Folder::new();
        for line in examples.lines().map(str::trim).filter(|line| !line.starts_with('#')) {
            assert!(line.starts_with(&format!("rungs {command}")), "{line}");
            (if command == "init" { &fresh } else { &folder }).shell(line).exits(0);
        }
        assert!(manual.contains(&format!("## `{command}`")), "{command} is not in the manual");
        let flags = usage.split(|c: char| c != '-' && !c.is_alphabetic()).filter(|word| word.starts_with("--"));
        flags.for_each(|flag| assert!(manual.contains(flag), "{flag} of {command} is not in the manual"));
    }
}

#[test]
fn completions_name_every_command_in_every_shell() {
    let commands = commands();
    assert!(commands.len() >= 9);
    for shell in ["bash", "zsh", "fish", "powershell", "elvish"] {
        let script = Folder::new().rungs(&["completions", shell]).exits(0).stdout;
        assert!(commands.iter().all(|command| script.contains(command)) && script.contains("threads"), "{shell}");
    }
}

fn schema() -> Value {
    Folder::new().rungs(&["schema"]).exits(0).json()
}

#[test]
fn the_reference_of_keys_and_the_schema_are_up_to_date() {
    let (path, page) = (repository().join("docs/reference/study-keys.md"), Study::key_reference());
    if std::env::var_os("RUNGS_UPDATE_MANUAL").is_some_and(|value| value == "1") {
        return fs::write(path, page).unwrap();
    }
    let is_current = fs::read_to_string(&path).unwrap().lines().eq(page.lines());
    assert!(is_current, "{} is stale: run this test with RUNGS_UPDATE_MANUAL=1", path.display());
    let (_, block) = page.rsplit_once("```json").unwrap();
    assert_eq!(schema(), block.split_once("```").unwrap().0.parse::<Value>().unwrap());
}

#[test]
fn writing_out_the_defaults_of_the_schema_changes_no_result() {
    let (schema, folder) = (schema(), Folder::with_study(SQUARE));
    let mut sets = Vec::new();
    for (table, definition) in [("estimator", "estimator"), ("pde", "pde"), ("random.log_k", "field")] {
        let keys = schema["definitions"][definition]["properties"].as_object().unwrap();
        sets.extend(keys.iter().filter_map(|(key, it)| Some(format!("{table}.{key}={}", it.get("default")?))));
    }
    assert!(sets.len() >= 10, "{sets:?}");
    let outputs = |sets: &[&str]| folder.with_sets("run", sets).exits(0).json()["outputs"].take();
    assert_eq!(outputs(&sets.iter().map(String::as_str).collect::<Vec<_>>()), outputs(&[]));
}

#[test]
fn the_schema_has_the_words_of_the_reader() {
    let (schema, folder) = (schema(), Folder::with_study(SQUARE));
    folder.write("k.txt", "1");
    let (sde, book) = (example("options"), example("book"));
    for (study, table, definition, keys) in [
        ("study.toml", "estimator", "estimator", &["method", "hierarchy", "index_set"][..]),
        ("study.toml", "pde", "pde", &["solver"]),
        ("study.toml", "random.log_k", "random", &["type"]),
        ("study.toml", "random.log_k", "field", &["covariance"]),
        ("study.toml", "data.k", "data", &["upscale"]),
        (&sde, "sde", "sde", &["scheme", "steps", "precision"]),
        (&book, "risk", "risk", &["inner", "pricing"]),
    ] {
        for key in keys {
            let data = if definition == "data" { "data.k.file=k.txt" } else { "estimator.seed=0" };
            let refused =
                folder.rungs(&["solve", study, "--json", "--set", data, "--set", &format!("{table}.{key}=?")]);
            let message = refused.exits(2).json()["error"]["message"].as_str().unwrap().to_owned();
            let taken: BTreeSet<_> = message.split('`').skip(3).step_by(2).collect();
            let offered = schema["definitions"][definition]["properties"][key]["enum"].as_array().unwrap();
            assert_eq!(offered.iter().map(|word| word.as_str().unwrap()).collect::<BTreeSet<_>>(), taken);
        }
    }
}
