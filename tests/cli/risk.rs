//! Nested risk studies: their answers, their files and their refusals.

use serde_json::Value;

use crate::harness::{Folder, assert_near, example, number, without_timings};

const STUDY: &str = r#"[risk]
assets = "assets.csv"
portfolio = "positions.csv"
horizon = 0.02
rate = 0.03

[outputs]
value_at_risk = { quantile = 0.99 }

[estimator]
tolerance = "5%"
"#;
const ASSETS: &str = "name,spot,drift,volatility\nA,100,0.08,0.2\nB,40.5,0.02,0.35\n";
const POSITIONS: &str =
    "asset,type,quantity,strike,maturity,barrier\nA,put,-1.5,95,0.25,\nB,down_and_out_call,3,40,1,30\n";

fn book(assets: &str, positions: &str) -> Folder {
    let folder = Folder::with_study(STUDY);
    folder.write("assets.csv", assets);
    folder.write("positions.csv", positions);
    folder
}

fn run_example(name: &str, sets: &[&str]) -> Value {
    let study = example(name);
    let arguments = ["run", &study, "--json"].into_iter().chain(sets.iter().flat_map(|set| ["--set", set]));
    Folder::new().rungs(&arguments.collect::<Vec<_>>()).exits(0).json()
}

/// Twice the tolerance is four standard errors at least.
#[track_caller]
fn assert_lands(result: &Value, truths: &[(&str, f64)]) {
    for &(name, truth) in truths {
        assert_near(&result["outputs"][name]["value"], truth, 2.0 * number(&result["outputs"][name]["tolerance"]));
    }
}

#[test]
fn the_formula_model_lands_under_each_way_of_sampling() {
    let truths = [("chance", 0.025), ("value_at_risk", 0.080_477_7), ("expected_shortfall", 0.116_045_1)];
    let result = run_example("nested-loss", &[]);
    assert_lands(&result, &truths);
    assert!(result["levels"][0]["inner_samples"].is_u64() && result["levels"][0].get("cells").is_none());
    for method in ["estimator.method=mc", "estimator.method=mlmc"] {
        for inner in ["risk.inner=uniform", "risk.inner=adaptive"] {
            let sets = [method, inner, "outputs.chance.tolerance=0.005", "estimator.tolerance=0.01"];
            assert_lands(&run_example("nested-loss", &sets), &truths);
        }
    }
}

#[test]
fn the_book_lands_under_each_pricing() {
    let truths = [("value_at_risk", 1.220_534), ("expected_shortfall", 1.298_791)];
    assert_lands(&run_example("book", &[]), &truths);
    for pricing in ["risk.pricing=exact", "risk.pricing=steps"] {
        assert_lands(&run_example("book", &[pricing, "estimator.tolerance=0.08"]), &truths);
    }
}

#[test]
fn a_thousand_times_the_positions_take_no_more_work_a_sample() {
    let results = [50, 50_000].map(|copies| {
        let quantity = 1.0 / f64::from(copies);
        let rows = format!("A,put,{quantity},95,0.25\nB,asian_call,{quantity},40,1\n").repeat(copies as usize);
        let folder = book(ASSETS, &format!("asset,type,quantity,strike,maturity\n{rows}"));
        let mean = "outputs.value_at_risk={ formula = 'loss' }";
        folder
            .rungs(&["check", "study.toml", "--json", "--levels", "3", "--samples", "4096", "--set", mean])
            .exits(0)
            .json()
    });
    assert_near(&results[1]["work"], number(&results[0]["work"]), 0.05 * number(&results[0]["work"]));
    let [small, large] = results.each_ref().map(|result| &result["levels"][0]);
    let std_error = (2.0 * number(&small["variance"]["loss"]) / 4096.0).sqrt();
    assert_near(&large["mean"]["loss"], number(&small["mean"]["loss"]), 4.0 * std_error);
}

#[test]
fn a_statistic_may_be_of_a_formula_of_the_loss() {
    let sets = ["outputs.scaled.formula=2 * loss + 1", "outputs.value_at_risk.of=scaled", "estimator.tolerance=0.01"];
    assert_lands(
        &run_example("nested-loss", &sets),
        &[("value_at_risk", 1.160_955), ("chance", 0.025), ("scaled", 1.0)],
    );
}

#[test]
fn a_run_has_the_same_bits_on_any_threads_and_from_its_record() {
    let folder = book(ASSETS, POSITIONS);
    folder.write("study.toml", STUDY.replace("0.99", "0.8").replace("5%", "10%"));
    let run = |study, threads| {
        without_timings(folder.rungs(&["run", study, "--json", "--threads", threads, "--out", threads]).exits(0).json())
    };
    assert_eq!(run("study.toml", "1"), run("1/result.json", "3"));
}

#[test]
fn check_plan_and_solve_count_inner_samples() {
    let folder = Folder::new();
    folder.rungs(&["init", "risk"]).exits(0);
    let check = folder.rungs(&["check", "study.toml", "--json", "--levels", "3"]).exits(0).json();
    assert_eq!(number(&check["levels"][2]["inner_samples"]), 4.0 * number(&check["levels"][0]["inner_samples"]));
    let plan = folder.with_sets("plan", &[]).exits(0).json();
    assert!(plan["forecasts"][0]["levels"][0]["inner_samples"].is_u64(), "{plan}");

    let solved = folder.rungs(&["solve", "study.toml", "--json", "--sample", "41", "--inner-samples", "65536"]);
    let solved = solved.exits(0).json();
    let truth = 0.02 * (number(&solved["scenario"]["s"]).powi(2) - 1.0);
    assert_near(&solved["outputs"]["loss"]["value"], truth, 4.0 * number(&solved["std_error"]));
    folder.rungs(&["solve", "study.toml", "--inner-samples", "100"]).exits(2).says(&["a power of two"]);
}

/// The prices in one scenario, which depend on all that the files say of the assets, and its loss.
fn solved(folder: &Folder, sets: &[&str]) -> [Value; 2] {
    let result = folder.with_sets("solve", sets).exits(0).json();
    [result["scenario"].clone(), result["outputs"].clone()]
}

#[test]
fn files_as_a_spreadsheet_saves_them_read_like_clean_ones() {
    let assets = "\u{feff}Desk 7;;;\r\nName;Volatility;Spot;Drift\r\nA;0,2;100;0,08\r\n;;;\r\nB;0,35;40,5;0,02\r\n";
    let positions =
        "Type;Asset;Quantity;Strike;Maturity (years);Barrier\nPUT;a;-1,5;95;0,25;0\nDown-and-out call;B;3;40;1;30\n";
    assert_eq!(solved(&book(assets, positions), &[]), solved(&book(ASSETS, POSITIONS), &[]));
}

#[test]
fn a_correlation_matrix_is_matched_to_the_assets_by_its_names_or_else_by_order() {
    let folder = book(&format!("{ASSETS}C,10,0,0.1\n"), &format!("{POSITIONS}C,forward,1,10,1,\n"));
    let read = |matrix: &str| {
        folder.write("matrix.csv", matrix);
        solved(&folder, &["risk.correlation=matrix.csv"])
    };
    let plain = read("1,0.5,-0.2\n0.5,1,0.1\n-0.2,0.1,1\n");
    assert_ne!(plain, solved(&folder, &[]));
    assert_eq!(plain, read("C,A,B\n1,-0.2,0.1\n-0.2,1,0.5\n0.1,0.5,1\n"));
    assert_eq!(plain, read("B,1,0.1,0.5\nC,0.1,1,-0.2\nA,0.5,-0.2,1\n"));
    assert_eq!(plain, read(",B,A,C\nC,0.1,-0.2,1\nA,0.5,1,-0.2\nB,1,0.5,0.1\n"));
    assert_eq!(plain, read("B,A,sector,name,C\n0.1,-0.2,oil,C,1\n0.5,1,gas,A,-0.2\n1,0.5,oil,B,0.1\n"));
    assert_eq!(plain, read(",B,A,C\nB,1,,\nA,0.5,1,\nC,0.1,-0.2,1\n"));
    assert_eq!(plain, read("1,0.5,-0.2\n,1,0.1\n,,1\n"));
    assert_eq!(plain, read("C,B,A,name\n,,1,A\n,1,0.5,B\n1,0.1,-0.2,C\n"));
    assert_eq!(plain, read(",A,B,C,note\nA,1,,,x\nB,0.5,1,,y\nC,-0.2,0.1,1,z\n"));
    for (matrix, said) in [
        (",A,B,C\nA,1,0.5x,0.2\nB,,1,0.3\nC,,,1\n", "line 2, column `B`: `0.5x` is not a number"),
        (",A,B,C\nA,1,0.5,\nB,,1,\nC,,,\n", "matrix.csv"),
        (",A,B,C\nA,1,,\nB,,1,\nC,0.2,0.3,1\n", "line 2, column `B`: this cell has no value"),
        (",A,B,C\nA,1,,\nB,0.5x,1,\nC,0.2,0.3,1\n", "line 3, column `A`: `0.5x` is not a number"),
        ("1,0.5\n0.5,1\n", "there are 3 assets"),
        ("1,0.5,0\n0.4,1,0\n0,0,1\n", "line 2, column 1: the correlation must be 0.5"),
        ("1,0.9,0.9\n0.9,1,-0.9\n0.9,-0.9,1\n", "not positive semidefinite"),
        ("A,B,D\n1,0,0\n0,1,0\n0,0,1\n", "no column is named `C`"),
    ] {
        folder.write("matrix.csv", matrix);
        folder.with_sets("solve", &["risk.correlation=matrix.csv"]).exits(2).says(&[said]);
    }
}

#[test]
fn a_matrix_that_rounding_has_made_indefinite_is_mended() {
    let folder = book(&format!("{ASSETS}C,10,0,0.1\n"), &format!("{POSITIONS}C,forward,1,10,1,\n"));
    let solve = |last: &str| {
        folder.write("matrix.csv", format!("1\n0.9,1\n0.9,{last},1\n"));
        folder.with_sets("solve", &["risk.correlation=matrix.csv"]).exits(0).json()
    };
    // The least that fits is 0.62.
    let (mended, sound) = (solve("0.61"), solve("0.62"));
    assert!(mended["warnings"].to_string().contains("from 0.9 to 0.89"), "{mended}");
    assert_eq!(sound["warnings"], serde_json::json!([]));
    assert_near(&mended["scenario"]["C"], number(&sound["scenario"]["C"]), 0.005);
}

/// A table with one more column: its name, and then its cells.
fn with_column(table: &str, cells: [&str; 3]) -> String {
    table.lines().zip(cells).map(|(line, cell)| format!("{line},{cell}\n")).collect()
}

#[test]
fn a_further_column_is_understood_refused_or_named() {
    let plain = solved(&book(ASSETS, POSITIONS), &[]);
    let unsigned = POSITIONS.replace("-1.5", "1.5");
    for positions in [
        with_column(&unsigned, ["side", "short", "long"]),
        with_column(POSITIONS, ["Buy/Sell", "S", "B"]),
        with_column(&POSITIONS.replace("call,3", "call,0.75"), ["Contract size", "1", "4"]),
    ] {
        let folder = book(ASSETS, &positions);
        assert_eq!(solved(&folder, &[]), plain, "{positions}");
        assert_eq!(folder.with_sets("solve", &[]).json()["warnings"], serde_json::json!([]));
    }
    let of_assets = |cells| book(&with_column(ASSETS, cells), POSITIONS).with_sets("solve", &[]);
    let of_positions = |cells| book(ASSETS, &with_column(POSITIONS, cells)).with_sets("solve", &[]);
    of_assets(["Beta", "0.9", "0.9"]).exits(2).says(&["line 2, column `Beta`", "`loading`"]);
    of_assets(["dividend yield", "0", "0.02"]).exits(2).says(&["line 3, column `dividend yield`"]);
    of_assets(["loadng", "0.9", "0.9"]).exits(0).says(&["`loadng` is ignored; did you mean `loading`?"]);
    of_positions(["side", "long", "long"]).exits(2).says(&["line 2, column `side`: `long` contradicts"]);
    of_positions(["side", "short", "flat"]).exits(2).says(&["`flat` is no side"]);
    of_positions(["side", "short", ""]).exits(2).says(&["line 3, column `side`: an empty cell is no side"]);
    of_positions(["side", "", ""]).exits(0);
    let in_unit = |name| book(ASSETS, &POSITIONS.replace("maturity", name)).with_sets("solve", &[]);
    in_unit("maturity (months)").exits(2).says(&["a maturity is in years"]);
    in_unit("Maturity [years]").exits(0);
    of_positions(["style", "European", "American"]).exits(2).says(&["line 3, column `style`"]);
    of_positions(["trader", "Ann", "Bo"]).exits(0).says(&["positions.csv: the column `trader` is ignored"]);
}

#[test]
fn a_fault_in_a_book_is_named_by_its_file_line_and_column() {
    for (from, to, said) in [
        (
            "95,0.25",
            "95,0.01",
            "positions.csv, line 2, column `maturity`: the maturity must be no earlier than the horizon",
        ),
        ("A,put", "Z,put", "positions.csv, line 2, column `asset`: there is no asset `Z`"),
        ("A,put", "A,putt", "did you mean `put`?"),
        ("1,30", "1,", "line 3, column `barrier`: the type `down_and_out_call` needs a `barrier`"),
        ("0.25,", "0.25,80", "the type `put` has no barrier"),
        ("40.5", "-40.5", "assets.csv, line 3, column `spot`: the spot must be positive"),
        ("0.35", "35", "write 0.2 for a volatility of 20%"),
        ("B,40.5", "A,40.5", "there is already an asset named `A`"),
    ] {
        book(&ASSETS.replace(from, to), &POSITIONS.replace(from, to)).with_sets("run", &[]).exits(2).says(&[said]);
    }
}

#[test]
fn a_fault_in_a_formula_model_is_named() {
    let folder = Folder::new();
    folder.rungs(&["init", "risk"]).exits(0);
    for (set, said) in [
        ("risk.scenario=[\"r\"]", "`s`, `p` or `q`"),
        ("risk.loss=s+w", "`w`"),
        ("risk.loss=log(s+p)", "the loss is not finite"),
        ("risk.horizon=1", "cannot both be given"),
        ("outputs.inner.formula=loss*p", "`p` is averaged out"),
        ("outputs.loss.quantile=0.5", "`loss`"),
        ("estimator.finest=100", "a power of two"),
    ] {
        folder.with_sets("run", &[set]).exits(2).says(&[said]);
    }
}
