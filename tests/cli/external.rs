//! Served models, against a mock that each test starts.

use std::sync::Barrier;

use serde_json::{Value, json};

use crate::harness::{Folder, Ran, assert_near, example, number, without_timings};
use crate::mock_server::{Mock, Slip};

/// The mean of `left` on the last level, from the formula in the example.
fn truth() -> f64 {
    64.0 / 65.0 * ((1.0 - 0.5 / 64.0_f64).powi(65) - (1.0 - 1.5 / 64.0_f64).powi(65))
}

/// A folder whose study is the example, aimed at the mock.
fn tank(mock: &Mock) -> Folder {
    let study = std::fs::read_to_string(example("tank")).unwrap();
    assert!(study.contains("http://127.0.0.1:4242"));
    Folder::with_study(study.replace("http://127.0.0.1:4242", &mock.url()).replace("0.005", "0.02"))
}

fn on_one_thread(folder: &Folder, more: &[&str]) -> Ran {
    folder.rungs(&[&["run", "study.toml", "--json", "--threads", "1"], more].concat())
}

fn estimate(ran: Ran) -> Value {
    let result = without_timings(ran.exits(0).json());
    json!([result["outputs"], result["levels"]])
}

#[test]
fn every_method_meets_the_known_answer() {
    let mock = Mock::sound();
    for method in ["auto", "mc", "mlmc", "cmlmc", "mimc", "mlqmc", "miqmc", "ml2r", "unbiased"] {
        // So that no method fails by chance more than once in a thousand seeds.
        let sets = [&format!("estimator.method={method}")[..], "estimator.confidence=0.999"];
        let result = tank(&mock).with_sets("run", &sets).exits(0).json();
        assert_near(&result["outputs"]["left"]["value"], truth(), 0.02);
        assert_near(&result["outputs"]["drained"]["value"], 1.0 - truth(), 0.02);
        assert!(!result["warnings"].to_string().contains("identical"), "{method}");
    }
}

#[test]
fn the_template_can_be_checked_planned_and_solved() {
    let (mock, folder) = (Mock::sound(), Folder::new());
    folder.rungs(&["init", "external"]).exits(0);
    let url = format!("external.url={}/", mock.url());
    let levels = folder.with_sets("check", &[&url]).exits(0).json()["levels"].take();
    assert_eq!([&levels[0]["config"], &levels[2]["config"]], [1, 3]);
    assert!(number(&levels[2]["variance"]["left"]) < number(&levels[1]["variance"]["left"]) / 4.0);
    assert!(number(&folder.with_sets("plan", &[&url]).exits(0).json()["forecasts"][0]["work"]) > 0.0);

    let solve = |level| folder.rungs(&["solve", "study.toml", "--json", "--set", &url, "--level", level]);
    let (coarse, fine) = (solve("1").exits(0).json(), solve("3").exits(0).json());
    assert_eq!(coarse["inputs"], fine["inputs"]);
    let [rate, volume] = [0, 1].map(|input| number(&coarse["inputs"][input]));
    assert_near(&coarse["outputs"]["left"]["value"], volume * (1.0 - rate / 4.0).powi(4), 1e-15);
    solve("4").exits(2).says(&["a level from 1 to 3"]);
}

#[test]
fn a_fault_names_the_level_and_the_sample() {
    let refusal = r#"{"error":{"type":"InvalidOutput","message":"no"}}"#;
    let slips: [(Box<dyn Fn() -> Slip + Send + Sync>, _, _); 10] = [
        (Box::new(|| Slip::Throw("the mesh is tangled")), "status 500: the mesh is tangled", 2),
        (Box::new(|| Slip::HangUp), "gave no answer", 2),
        (Box::new(|| Slip::Hang), "timed out after 1 s (the last of 2 attempts)", 2),
        (Box::new(|| Slip::Reply(500, "\u{1b}[2J crashed")), "status 500:  [2J crashed", 2),
        (Box::new(|| Slip::Reply(200, r#"{"output": [[1.0"#)), "broken JSON", 2),
        (Box::new(|| Slip::Reply(200, r#"{"output": [[nan], [-inf]] }"#)), "NaN, an infinity or null at index 0", 1),
        (Box::new(|| Slip::Reply(200, r#"{"output": [[null], [1]]}"#)), "NaN, an infinity or null", 1),
        (Box::new(|| Slip::Reply(200, r#"{"output": [[1.0], []]}"#)), "lengths [1, 0], but declared [1, 1]", 1),
        (Box::new(|| Slip::Reply(200, r#"{"output": [1.0, 2.0]}"#)), "without a valid `output`", 1),
        (Box::new(move || Slip::Reply(500, refusal)), "refused: InvalidOutput: no", 1),
    ];
    for (slip, message, attempts) in slips {
        let is_second = |request: &Value| request["config"]["steps"] == 16;
        let mock = Mock::start(move |route, request, _| (route == "/Evaluate" && is_second(request)).then(&slip));
        let timeout = format!("external.timeout={}", if message.starts_with("timed out") { 1 } else { 60 });
        let sets = ["--set", "external.retries=1", "--set", &timeout, "--set", "estimator.method=mlmc"];
        let place = r#"sample 0 failed on level 2 of 3, {"steps":16}"#;
        on_one_thread(&tank(&mock), &sets).exits(1).says(&[place, message, "rungs solve study.toml --term"]);
        let sent: Vec<_> = mock.evaluations().into_iter().filter(is_second).collect();
        assert_eq!(sent, vec![sent[0].clone(); attempts], "{message}");
    }
}

#[test]
fn retries_and_threads_change_no_bit() {
    let steady = estimate(on_one_thread(&tank(&Mock::sound()), &[]));
    // The first four requests are answered only once all of them have come.
    let together = Barrier::new(4);
    let mock = Mock::start(move |route, _, before| {
        if route == "/Evaluate" && before < 4 {
            together.wait();
        }
        match before {
            5 => Some(Slip::HangUp),
            30 => Some(Slip::Reply(503, "busy")),
            _ => None,
        }
    });
    let arguments = ["run", "study.toml", "--json", "--threads", "4", "--set", "external.timeout=30"];
    assert_eq!(estimate(tank(&mock).rungs(&arguments)), steady);
}

#[test]
fn no_idle_connection_holds_up_a_server_with_fewer_workers_than_threads() {
    let arguments =
        ["run", "study.toml", "--json", "--threads=4", "--set=external.timeout=10", "--set=external.retries=0"];
    let result = tank(&Mock::with_one_worker()).rungs(&arguments).exits(0).json();
    assert_near(&result["outputs"]["left"]["value"], truth(), 0.04);
}

#[test]
fn a_server_that_dies_loses_no_finished_sample() {
    let unbroken = Mock::sound();
    let expected = estimate(on_one_thread(&tank(&unbroken), &[]));
    let (all, half) = (unbroken.evaluations().len(), unbroken.evaluations().len() / 2);
    let dying = Mock::start(move |_, _, before| (before >= half).then_some(Slip::HangUp));
    let folder = tank(&dying);
    on_one_thread(&folder, &["--set", "external.retries=0"]).exits(1).says(&["failed on level", "--resume"]);

    let restarted = Mock::sound();
    let resumed = on_one_thread(&folder, &["--resume", "--set", &format!("external.url={}", restarted.url())]);
    assert_eq!(estimate(resumed), expected);
    // The sample that failed may have had one of its two levels done.
    assert!((all - half..=all - half + 1).contains(&restarted.evaluations().len()));
}

#[test]
fn identical_levels_and_guessed_costs_draw_warnings() {
    let mock = Mock::sound();
    let sets = ["external.levels=[{ Steps = 4 }, { Steps = 16 }, { steps = 64 }]", "external.costs="];
    for command in ["run", "check"] {
        let warnings = tank(&mock).with_sets(command, &sets).exits(0).json()["warnings"].to_string();
        assert!(warnings.contains("levels 1 and 2 gave identical values"), "{warnings}");
        assert!(warnings.contains("twice the one before") && !warnings.contains("2 and 3"), "{warnings}");
    }
    let folder = tank(&mock);
    let estimate = rungs::Study::load_with(folder.path("study.toml"), &sets.map(String::from)).unwrap().run().unwrap();
    assert!(estimate.warnings.iter().any(|warning| warning.to_string().contains("identical")));
}

#[test]
fn only_the_url_in_the_study_is_reached() {
    let (mock, other) = (Mock::sound(), Mock::sound());
    let folder = tank(&mock);
    let mut command = folder.command(&["solve", "study.toml"]);
    command.envs(["ALL_PROXY", "all_proxy", "HTTP_PROXY", "http_proxy"].map(|name| (name, other.url())));
    Ran::from(command.env_remove("NO_PROXY").env_remove("no_proxy").output().unwrap()).exits(0);

    let elsewhere = other.url();
    let redirecting = Mock::start(move |_, _, _| Some(Slip::RedirectTo(elsewhere.clone())));
    tank(&redirecting).with_sets("run", &[]).exits(1).says(&["redirect, which Rungs does not follow"]);
    assert!(!other.was_reached());
}

#[test]
fn a_study_that_does_not_fit_the_server_is_refused_before_any_sample() {
    let mock = Mock::sound();
    let url = |from: &str, to: &str| format!("external.url={}", mock.url().replace(from, to));
    for (set, message) in [
        ("external.model=pipe", r#"no model "pipe"; it has ["tank"]"#),
        (r#"external.inputs=["rate"]"#, "takes 2 inputs, but the study gives 1"),
        (r#"external.inputs=["rate", "volum"]"#, "did you mean `volume`"),
        (r#"external.inputs=["rate", "log(-volume)"]"#, "`log(-volume)` is NaN in sample 0"),
        ("outputs.left.index=2", "index 2, but the model returns 2 values"),
        ("outputs.left={ point = [0] }", "no output of the kind `point`"),
        ("external.levels=[1, 2, 3]", "`external.levels` must be a table"),
        ("external.costs=[1, 2]", "one for each level"),
        ("estimator.finest=2", "its last level is the truth"),
        ("pde.coefficient=1", "cannot both be given"),
        (&url("http:", "https:"), "must start with http://"),
        (&url("//", "//user:word@"), "no user, password"),
    ] {
        tank(&mock).with_sets("run", &[set]).exits(2).says(&[message]);
    }
    assert!(mock.evaluations().is_empty());
}
