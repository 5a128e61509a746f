//! Standard deviations, exceedances, quantiles and shortfalls in studies.

use serde_json::Value;

use crate::harness::{Folder, SQUARE, assert_near, example, number};

/// The temperature at the centre of the heated cube is lognormal.
const HOT_SPOT: [(&str, f64); 4] =
    [("spread", 0.0339469), ("too_hot", 0.124650), ("design_value", 0.127941), ("worst_cases", 0.160689)];

fn study(name: &str) -> Folder {
    Folder::with_study(std::fs::read(example(name)).unwrap())
}

/// Asserts that each output is within its tolerance by its error, and within twice that of the truth.
#[track_caller]
fn assert_found(result: &Value, known: &[(&str, f64)]) {
    for (name, truth) in known {
        let output = &result["outputs"][name];
        assert!(number(&output["error"]) <= number(&output["tolerance"]), "{name}: {output}");
        assert_near(&output["value"], *truth, 2.0 * number(&output["error"]));
    }
}

#[test]
fn the_hot_spot_is_found_on_every_kind_of_hierarchy() {
    let methods = ["auto", "mc", "mlmc", "cmlmc", "mimc", "miqmc", "ml2r"].map(|it| format!("method={it}"));
    let hierarchies = ["optimal", "reduced_basis"].map(|it| format!("hierarchy={it}"));
    for choice in methods.iter().chain(&hierarchies) {
        let sets = [&format!("estimator.{choice}"), "estimator.tolerance=10%"];
        assert_found(&study("hot-spot").with_sets("run", &sets).exits(0).json(), &HOT_SPOT);
    }
}

#[test]
fn results_name_each_statistic_in_the_order_written_and_hold_the_distribution() {
    let outputs = "[outputs]\nlow = { shortfall = 0.1, of = \"centre\", tail = \"lower\", tolerance = 0.02 }\n\
                   wide = { std = \"outflow\", tolerance = \"none\" }\n";
    let folder = Folder::with_study(SQUARE.replace("[outputs]\n", outputs));
    let summary = folder.rungs(&["run", "study.toml", "--out", "out"]).exits(0).stdout;
    assert!(
        summary.contains("outcomes.\n  low ")
            && summary.contains("(mean of centre below its 0.1-quantile; tolerance 0.02)")
    );
    assert!(summary.contains("(standard deviation of outflow; no tolerance)"), "{summary}");

    let result: Value = serde_json::from_str(&folder.read("out/result.json")).unwrap();
    let outputs = result["outputs"].as_object().unwrap();
    assert_eq!(outputs.keys().collect::<Vec<_>>(), ["low", "wide", "outflow", "centre"]);
    assert!(outputs["low"]["statistic"]["tail"] == "lower" && number(&outputs["low"]["value"]) < 0.4);
    assert!(outputs["wide"]["tolerance"].is_null() && number(&outputs["wide"]["error"]) > 0.0);
    let list = |key: &str| outputs["centre"]["distribution"][key].as_array().unwrap().iter().map(number).collect();
    let (x, probability): (Vec<_>, Vec<_>) = (list("x"), list("probability"));
    assert!(x.is_sorted() && probability.is_sorted() && x.len() == probability.len());
    // The head at the centre is as likely to be above a half as below.
    assert!((x[probability.partition_point(|&p| p < 0.5)] - 0.5).abs() < 0.05);
    assert!(folder.read("out/levels.csv").contains("mean_low"));
}

#[test]
fn check_and_plan_cover_statistics_and_solve_leaves_them_out() {
    let folder = study("hot-spot");
    let check = folder.rungs(&["check", "study.toml", "--json", "--levels", "4", "--samples", "200"]).exits(0).json();
    assert_near(&check["outputs"]["spread"]["rates"]["alpha"], 2.0, 0.7);
    let plan = folder.with_sets("plan", &["estimator.tolerance=10%"]).exits(0).json();
    assert!(number(&plan["forecasts"][1]["work"]) > 0.0);
    let solved = folder.rungs(&["solve", "study.toml", "--json", "--cells", "4"]).exits(0).json();
    assert_eq!(solved["outputs"].as_object().unwrap().keys().collect::<Vec<_>>(), ["centre"]);
}

#[test]
fn an_sde_gives_the_law_of_its_payoff_and_not_that_of_a_smoothed_one() {
    // With a conditional expectation in place of its jump, the digital option would have a smaller spread.
    let sets = [
        "outputs.asian=",
        "outputs.lookback=",
        "outputs.barrier=",
        "outputs.call.tolerance=none",
        "outputs.digital.tolerance=none",
        "outputs.spread={ std = \"digital\", tolerance = 0.002 }",
        "outputs.pays={ exceedance = 0, of = \"call\" }",
        "outputs.worthless={ quantile = 0.3, of = \"call\" }",
        "outputs.high={ quantile = 0.9, of = \"call\" }",
        "sde.precision=mixed",
        "estimator.tolerance=2%",
    ];
    let result = study("options").with_sets("run", &sets).exits(0).json();
    assert_found(&result, &[("spread", 0.472222), ("pays", 0.559618), ("worthless", 0.0), ("high", 31.5338)]);
    assert!(result["warnings"].to_string().contains("`sde.precision` is taken as"));
}

#[test]
fn a_statistic_that_is_written_wrongly_is_refused_with_the_reason() {
    let cases = [
        ("{ quantile = 0.9 }", "needs `of`", "name `outflow` or `centre`"),
        ("{ quantile = 95, of = \"centre\" }", "between 0 and 1", "write 0.95 for 95%"),
        ("{ shortfall = 0, of = \"centre\" }", "between 0 and 1", "study.toml:21"),
        ("{ exceedance = 1, of = \"center\" }", "is not an output", "did you mean \"centre\"?"),
        ("{ shortfall = 0.9, of = \"whole\" }", "a map, which has no shortfall", "its `quantile`"),
        ("{ std = \"spread\" }", "itself a statistic", "study.toml:21"),
        ("{ std = true }", "the name of an output", "study.toml:21"),
        ("{ std = \"centre\", of = \"centre\" }", "`outputs.bad.of` has no meaning", "in `std` itself"),
        ("{ quantile = 0.9, of = \"centre\", tail = \"lower\" }", "no meaning beside `quantile`", "quantile = 0.05"),
        ("{ exceedance = 1, of = \"centre\", tail = \"left\" }", "`upper` or `lower`", "study.toml:21"),
        ("{ flux = \"x_min\", of = \"centre\" }", "no meaning beside `flux`", "study.toml:21"),
        ("{ formula = \"spread / centre\" }", "uses `spread`, which is a statistic", "has no value"),
    ];
    for (entry, cause, help) in cases {
        let more = format!("0.5] }}\nbad = {entry}\nwhole = {{ field = \"u\" }}\nspread = {{ std = \"centre\" }}\n");
        Folder::with_study(SQUARE.replace("0.5] }\n", &more))
            .rungs(&["run", "study.toml"])
            .exits(2)
            .says(&[cause, help]);
    }
}
