//! Checkpoints and `--resume`.

use std::fs;
use std::process::{Child, Command, Stdio};
use std::thread::sleep;
use std::time::Duration;

use serde_json::Value;

use crate::harness::{Folder, Ran, SQUARE, assert_near, example, number, repository, without_timings};

const LATEST: &str = "results/study/checkpoint.bin";
const OLDER: &str = "results/study/checkpoint.old.bin";
pub const RUN: [&str; 4] = ["run", "study.toml", "--json", "--checkpoint-seconds=0.002"];

/// A study of some tenths of a second, with a field among its outputs.
pub fn square() -> Folder {
    Folder::with_study(SQUARE.replace("0.03", "0.002").replace("[outputs]", "[outputs]\nhead = { field = \"u\" }"))
}

fn run(folder: &Folder, more: &[&str]) -> Ran {
    folder.rungs(&[&RUN, more].concat())
}

/// The result of a run that nothing breaks, in a folder of its own.
pub fn unbroken(folder: &Folder, more: &[&str]) -> Value {
    without_timings(folder.rungs(&[&RUN[..3], &["--out", "whole"], more].concat()).exits(0).json())
}

fn resumed(folder: &Folder, more: &[&str]) -> Value {
    without_timings(run(folder, &[more, &["--resume"]].concat()).exits(0).json())
}

/// Every term that has samples.
fn rows(result: &Value) -> Vec<Value> {
    ["levels", "pilots"].map(|key| result[key].as_array().unwrap().clone()).concat()
}

/// Starts a new run, and returns once it has written two checkpoints.
pub fn under_way(folder: &Folder, mut command: Command) -> Child {
    for name in [OLDER, LATEST, "results/study/result.json"] {
        let _ = fs::remove_file(folder.path(name));
    }
    let mut child = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    while !(folder.path(OLDER).exists() && folder.path(LATEST).exists()) {
        assert!(child.try_wait().unwrap().is_none(), "{:?}", Ran::from(child.wait_with_output().unwrap()));
        sleep(Duration::from_millis(1));
    }
    child
}

/// Leaves the folder as a run does that is killed with two checkpoints written.
pub fn kill_early(folder: &Folder, more: &[&str]) {
    loop {
        let mut child = under_way(folder, folder.command(&[&RUN, more, &["--threads=1"]].concat()));
        child.kill().unwrap();
        child.wait().unwrap();
        if folder.path(LATEST).exists() && !folder.path("results/study/result.json").exists() {
            return;
        }
    }
}

#[test]
fn twenty_kills_at_random_moments_change_no_bit() {
    let folder = square();
    let (expected, mut kills, mut went_on, mut random) = (unbroken(&folder, &[]), 0, 0, 1_u64);
    // The longest life adapts to the machine, so that some runs die before a checkpoint of their own, and others after.
    let (mut life, mut latest) = (0.02, None);
    while kills < 20 || went_on < 10 {
        random = random.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1_442_695_040_888_963_407);
        let mut command =
            folder.command(&[&RUN[..], &["--resume", ["--threads=1", "--threads=2"][kills % 2]]].concat());
        let mut child = command.stdout(Stdio::null()).stderr(Stdio::piped()).spawn().unwrap();
        sleep(Duration::from_secs_f64(life * (random >> 11) as f64 / (1_u64 << 53) as f64));
        child.kill().unwrap();
        let ran = Ran::from(child.wait_with_output().unwrap());
        let before = std::mem::replace(&mut latest, fs::read(folder.path(LATEST)).ok());
        life *= if latest == before { 1.3 } else { 0.8 };
        went_on += usize::from(latest != before && ran.stderr.contains("Resuming from"));
        if ran.status.is_some_and(|status| status == 0 || cfg!(unix)) {
            ran.exits(0);
            assert_eq!(resumed(&folder, &[]), expected);
            fs::remove_dir_all(folder.path("results")).unwrap();
            latest = None;
        } else {
            kills += 1;
        }
        assert!(life < 100.0 && kills < 1000, "no run lives to write a checkpoint");
    }
    assert_eq!(resumed(&folder, &[]), expected);
    let fields = |name: &str| fs::read(folder.path(name).join("fields.vti")).unwrap();
    assert!(fields("whole") == fields("results/study"));
}

#[test]
fn other_models_and_methods_go_on_to_the_same_bits_and_to_a_tighter_tolerance() {
    for (name, sets, tolerance) in [
        ("heated-cube", &["estimator.method=miqmc"][..], 1.0),
        ("thermal-block", &["estimator.hierarchy=reduced_basis", "estimator.method=mlmc"], 0.2),
        ("options", &["outputs.high={ shortfall = 0.95, of = 'asian' }", "outputs.spread.std=call"], 1.0),
        ("drift-singularity", &["sde.steps=adaptive_mean"], 0.5),
    ] {
        let folder = Folder::with_study(fs::read(example(name)).unwrap());
        let flags = |percent: f64| {
            let sets = sets.iter().map(|set| format!("--set={set}"));
            sets.chain([format!("--set=estimator.tolerance={percent}%")]).collect::<Vec<_>>()
        };
        let (loose, tight) = (flags(tolerance), flags(0.7 * tolerance));
        let [loose, tight] = [&loose, &tight].map(|flags| flags.iter().map(String::as_str).collect::<Vec<_>>());
        let expected = unbroken(&folder, &loose);
        kill_early(&folder, &loose);
        assert_eq!(resumed(&folder, &loose), expected, "{name}");

        let sharper = resumed(&folder, &tight);
        for old in expected["levels"].as_array().unwrap() {
            let kept = |new: &Value| new["term"] == old["term"] && number(&new["samples"]) >= number(&old["samples"]);
            assert!(rows(&sharper).iter().any(kept), "{name}: {old}");
        }
        assert_eq!(sharper["offline"], expected["offline"]);
        if name == "thermal-block" {
            run(&folder, &[&tight[..], &["--resume", "--set=estimator.max_basis=3"]].concat())
                .exits(2)
                .says(&["a basis of"]);
        }
    }
}

#[test]
fn a_damaged_checkpoint_gives_way_to_the_older_or_is_refused() {
    let folder = square();
    let expected = unbroken(&folder, &[]);
    let truncate = |bytes: &mut Vec<u8>| bytes.truncate(bytes.len() / 2);
    let alter = |bytes: &mut Vec<u8>| *bytes.last_mut().unwrap() ^= 4;
    for (damage, reason) in [(truncate as fn(&mut Vec<u8>), "truncated"), (alter, "checksum")] {
        let spoil = |name: &str| {
            let mut bytes = fs::read(folder.path(name)).unwrap();
            damage(&mut bytes);
            folder.write(name, bytes);
        };
        kill_early(&folder, &[]);
        spoil(LATEST);
        let ran = run(&folder, &["--resume"]).exits(0).says(&[reason, "checkpoint.old.bin is used"]);
        assert_eq!(without_timings(ran.json()), expected);
        [LATEST, OLDER].into_iter().for_each(spoil);
        run(&folder, &["--resume"]).exits(2).says(&[reason, "--restart"]);
    }
}

#[cfg(unix)]
#[test]
fn a_full_disk_loses_neither_the_run_nor_the_last_checkpoint() {
    let folder = square();
    let expected = unbroken(&folder, &[]);
    kill_early(&folder, &[]);
    let sound = fs::read(folder.path(LATEST)).unwrap();
    // No file may pass one block.
    let ran = folder.shell(&format!("ulimit -f 1; rungs {} --resume", RUN.join(" "))).exits(1);
    assert_eq!(without_timings(ran.json())["outputs"], expected["outputs"]);
    ran.says(&["warning: cannot write the checkpoint"]);
    assert!(fs::read(folder.path(LATEST)).unwrap() == sound);
    assert_eq!(resumed(&folder, &[]), expected);
}

#[cfg(unix)]
#[test]
fn a_run_holds_its_folder_and_leaves_a_checkpoint_that_no_new_run_destroys() {
    let folder = square();
    let endless = ["--set=estimator.tolerance=2e-5", "--set=estimator.max_seconds=3600", "--threads=1"];
    let child = under_way(&folder, folder.command(&[&RUN[..], &endless].concat()));
    let others = [&[][..], &["--resume"], &["--restart"]].map(|flags| run(&folder, flags));
    folder.shell(&format!("kill -TERM {}", child.id()));
    let interrupted = Ran::from(child.wait_with_output().unwrap()).exits(3).json();
    others.into_iter().for_each(|ran| drop(ran.exits(2).says(&["is in use"])));

    let kept = fs::read(folder.path(LATEST)).unwrap();
    run(&folder, &[]).exits(2).says(&["unfinished run", "--resume", "--restart"]);
    run(&folder, &["--set=estimator.seed=1"]).exits(2).says(&["unfinished run", "`estimator.seed` was 0"]);
    assert!(fs::read(folder.path(LATEST)).unwrap() == kept);
    let samples = |result: &Value| rows(result).iter().map(|level| number(&level["samples"])).sum::<f64>();
    assert!(samples(&resumed(&folder, &["--set=estimator.tolerance=0.1"])) >= samples(&interrupted));
    // That run is finished, and so is this one.
    run(&folder, &["--set=estimator.tolerance=0.1"]).exits(0);
    kill_early(&folder, &[]);
    run(&folder, &["--restart", "--set=estimator.tolerance=0.1"]).exits(0);
}

#[test]
fn a_failed_run_keeps_its_checkpoint_out_of_the_way_of_the_mended_study() {
    let study = "[domain]\nsize = [1]\n[random.z]\ntype = \"normal\"\nmean = 4.2\nstd = 1\n[pde]\ncoefficient = \"z\"\n\
                 source = 1\nboundary.all.value = 0\n[outputs]\nq = { formula = \"z\" }\n\
                 [estimator]\nmethod = \"mlmc\"\ntolerance = 0.002\n";
    let folder = Folder::with_study(study);
    let failure = run(&folder, &[]).exits(2).says(&["must be positive"]).json();
    assert_eq!(run(&folder, &["--resume"]).exits(2).says(&["Resuming from"]).json(), failure);
    let kept = fs::read(folder.path(LATEST)).unwrap();
    run(&folder, &["--set=pde.coefficient=exp(z)"]).exits(0).says(&["is kept as"]);
    assert!(fs::read(folder.path("results/study/checkpoint.failed-1.bin")).unwrap() == kept);
}

#[test]
fn the_fingerprint_covers_the_model_its_files_and_the_seed_and_nothing_else() {
    let study = SQUARE.replace("exp(log_k)", "exp(log_k) * k") + "[data.k]\nfile = \"k.txt\"\ncells = [2, 1]\n";
    let folder = Folder::with_study(&study);
    folder.write("k.txt", "1 2");
    run(&folder, &["--resume"]).exits(0).says(&["no checkpoint", "afresh"]);
    let refused = |more: &[&str], change| {
        run(&folder, &[more, &["--resume"]].concat()).exits(2).says(&["different study", change]);
    };
    refused(&["--set=estimator.seed=7"], "`estimator.seed` was 0 and is now 7");
    refused(&["--set=random.log_k.variance=2"], "`random.log_k.variance` was 1.0 and is now 2.0");
    refused(&["--set=pde.source=1"], "`pde.source` was not given");
    refused(&["--set=outputs.outflow=", "--set=outputs.outflow.flux=x_max"], "the order of `outputs`");
    folder.write("k.txt", "1 3");
    refused(&[], "`data.k.file` was a file with the CRC-32 87bb2397");

    folder.write("moved/k.dat", "1 2");
    let reworded =
        study.replace("k.txt", "moved/k.dat").replace("length = 0.3\nvariance = 1.0", "variance=1 # !\nlength=3e-1");
    folder.write("study.toml", reworded);
    let free =
        ["estimator.seed=0", "estimator.method=mimc", "estimator.max_seconds=999", "outputs.centre.tolerance=5%"];
    let flags: Vec<_> = free.into_iter().flat_map(|set| ["--set", set]).chain(["--resume"]).collect();
    run(&folder, &flags).exits(0).says(&["Resuming from"]);
}

#[test]
fn a_checkpoint_of_the_first_release_still_opens_and_goes_on() {
    let stored = |name: &str| fs::read(repository().join("tests/stored").join(name)).unwrap();
    let folder = Folder::with_study(stored("study.toml"));
    folder.write(LATEST, stored("checkpoint-0.1.0.bin"));
    let expected: Value = serde_json::from_slice(&stored("levels-0.1.0.json")).unwrap();
    // A level's figures are those of its sums, however a later policy judges them.
    let rows = rows(&resumed(&folder, &["--set=estimator.tolerance=50%"]));
    for old in expected.as_array().unwrap() {
        let new = rows.iter().find(|new| new["term"] == old["term"]).unwrap();
        assert_eq!(new["samples"], old["samples"]);
        for (key, output) in [("mean", "total"), ("variance", "total"), ("kurtosis", "total"), ("variance", "mean")] {
            assert_near(&new[key][output], number(&old[key][output]), 1e-12 * number(&old[key][output]).abs());
        }
    }
    // The integral of u is (3/2 - 1/ln 2) / k.
    let truth = (1.5 - 1.0 / 2_f64.ln()) * 0.045_f64.exp();
    let sharper = resumed(&folder, &["--set=estimator.tolerance=0.1%", "--set=estimator.confidence=0.999"]);
    assert_near(&sharper["outputs"]["total"]["value"], truth, 1e-3 * truth);
}
