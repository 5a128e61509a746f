//! Studies of SDEs, through every command.

use std::fs;

use crate::harness::{Folder, assert_near, example, number, without_timings};

fn folder(name: &str) -> Folder {
    Folder::with_study(fs::read(example(name)).unwrap())
}

#[test]
fn the_examples_land_on_their_known_answers() {
    let options = [
        ("call", 10.450_584),
        ("asian", 5.763_09),
        ("lookback", 17.216_802),
        ("digital", 0.532_324_8),
        ("barrier", 9.949_27),
    ];
    for (name, sets, known) in [
        ("options", &[][..], &options[..]),
        ("options", &["sde.precision=mixed", "estimator.method=mlmc"], &options),
        ("options", &["estimator.method=cmlmc"], &options),
        ("heston", &[], &[("call", 10.459_672)]),
        ("drift-singularity", &[], &[("final", 2.262_559_2)]),
        ("stopped-diffusion", &[], &[("payoff", 4.096), ("when", 0.749_839_3)]),
    ] {
        let result = folder(name).with_sets("run", sets).exits(0).json();
        for (output, truth) in known {
            // A tolerance is two standard errors at least, so this allows three.
            assert_near(
                &result["outputs"][output]["value"],
                *truth,
                1.5 * number(&result["outputs"][output]["tolerance"]),
            );
        }
        assert!(result["levels"][0]["steps"].is_u64() && result["levels"][0].get("cells").is_none());
    }
}

#[test]
fn results_do_not_depend_on_the_threads() {
    for (name, set) in [("options", "sde.precision=mixed"), ("stopped-diffusion", "estimator.tolerance=0.03")] {
        let run = |threads| folder(name).rungs(&["run", "study.toml", "--json", "--set", set, "--threads", threads]);
        assert_eq!(without_timings(run("1").exits(0).json()), without_timings(run("3").exits(0).json()));
    }
}

#[test]
fn the_template_can_be_checked_planned_and_run() {
    let folder = Folder::new();
    folder.rungs(&["init", "sde"]).exits(0);
    let check = folder.rungs(&["check", "study.toml", "--json", "--levels", "6", "--samples", "20000"]).exits(0).json();
    assert_near(&check["rates"]["beta"], 2.0, 0.25);
    assert!(number(&folder.with_sets("plan", &[]).exits(0).json()["forecasts"][0]["work"]) > 0.0);
    let random = ["parameters.sigma=", "random.sigma={ type = \"uniform\", min = 0.1, max = 0.3 }"];
    let result =
        folder.with_sets("run", &[random[0], random[1], "outputs.vol={ formula = \"sigma^2\", tolerance = 1e-4 }"]);
    assert_near(&result.exits(0).json()["outputs"]["vol"]["value"], 0.04 + 0.04 / 12.0, 2e-4);
    assert!(folder.read("results/study/levels.csv").starts_with("level,term,steps,"));
}

#[test]
fn solve_writes_paths() {
    let folder = folder("heston");
    let result = folder.rungs(&["solve", "study.toml", "--json", "--steps", "10", "--paths", "3", "--sample", "5"]);
    let (result, table) = (result.exits(0).json(), folder.read("results/study/paths.csv"));
    let rows: Vec<Vec<&str>> = table.lines().map(|line| line.split(',').collect()).collect();
    assert_eq!(
        (rows.len(), &rows[0][..], &rows[1][..]),
        (34, &["sample", "t", "S", "v"][..], &["5", "0.0", "100.0", "0.04"][..])
    );
    assert_eq!((&rows[11][..2], rows[33][0]), (&["5", "1.0"][..], "7"));
    let payoff = (-0.05_f64).exp() * (rows[11][2].parse::<f64>().unwrap() - 100.0).max(0.0);
    assert_near(&result["outputs"]["call"]["value"], payoff, 1e-12);
}

#[cfg(unix)]
#[test]
fn a_path_that_blows_up_ends_the_run_and_can_be_replayed() {
    let folder = folder("options");
    let failed =
        folder.with_sets("run", &["sde.state.S.drift=S^2"]).exits(1).says(&["`S` is", "at t = ", "in sample "]);
    let command = failed.stderr.lines().find_map(|line| line.split_once("to see this sample alone: ")).unwrap().1;
    folder.shell(command).exits(1).says(&[failed.stderr.lines().next().unwrap()]);
}

#[test]
fn bad_input_is_refused_with_its_place() {
    let text = fs::read_to_string(example("heston")).unwrap();
    for (old, new, says) in [
        ("horizon = 1", "horizon = 0", ["study.toml:8:11", "positive"]),
        ("\"milstein\"", "\"milstien\"", ["study.toml:9:10", "did you mean \"milstein\""]),
        ("drift = \"r * S\"", "drfit = \"r * S\"", ["study.toml:13:1", "did you mean `drift`"]),
        ("\"r * S\"", "\"r * s\"", ["study.toml:13:14", "did you mean `S`"]),
        ("\"r * S\"", "\"r * average(S)\"", ["study.toml:13:14", "average(S)"]),
        ("initial = 100", "initial = \"v\"", ["study.toml:12:12", "unknown name `v`"]),
        ("initial = 100\n", "", ["study.toml:11:", "needs `initial`"]),
        ("5 * (0.04 - v)", "log(v - 1)", ["study.toml:18:9", "NaN at the start"]),
        ("rho^2", "rh^2", ["study.toml:19:", "unknown name `rh`"]),
        ("max(S - 100, 0)", "average(S - 100)", ["study.toml:22:31", "average(S) or average(v)"]),
        ("max(S - 100, 0)", "average(S) - K", ["study.toml:22:44", "unknown name `K`"]),
        ("{ formula = ", "{ integral = ", ["study.toml:22:10", "no output of the kind `integral`"]),
        ("rho = -0.5", "rho = -0.5\nt = 1", ["study.toml:6:1", "`t` is the time"]),
        ("[outputs]", "[domain]\nsize = 1\n[outputs]", ["study.toml:21:", "cannot both be given"]),
    ] {
        assert!(text.contains(old), "{old}");
        Folder::with_study(text.replacen(old, new, 1)).with_sets("run", &[]).exits(2).says(&says);
    }
    let folder = folder("stopped-diffusion");
    folder.with_sets("run", &["estimator.finest=100"]).exits(2).says(&["adaptive levels are 8, 16"]);
    folder.with_sets("solvers", &[]).exits(2).says(&["for a PDE"]);
    folder.rungs(&["solve", "study.toml", "--steps", "0"]).exits(2).says(&["no level of 0 steps"]);
}
