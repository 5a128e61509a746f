//! Continuation, optimal hierarchies and `rungs plan`.

use std::fs;

use serde_json::Value;

use crate::harness::{Folder, SQUARE, assert_near, example, number};

const OPTIMAL: [&str; 2] = ["estimator.method=cmlmc", "estimator.hierarchy=optimal"];

fn folder_with(name: &str) -> Folder {
    Folder::with_study(fs::read(example(name)).unwrap())
}

/// The cells along one axis on each level of a result or a forecast.
fn cells(result: &Value, axis: usize) -> Vec<u64> {
    result["levels"].as_array().unwrap().iter().map(|level| level["cells"][axis].as_u64().unwrap()).collect()
}

#[test]
fn smooth_cube_has_its_value_and_orders_under_both_hierarchies() {
    for hierarchy in ["geometric", "optimal"] {
        let sets = [&format!("estimator.hierarchy={hierarchy}"), "estimator.confidence=0.999"];
        let result = folder_with("smooth-cube").with_sets("run", &sets).exits(0).json();
        let probe = &result["outputs"]["probe"];
        assert_eq!((&result["method"], &result["hierarchy"]), (&"cmlmc".into(), &hierarchy.into()));
        assert_near(&probe["value"], 1.707_01, 0.002);
        assert_near(&probe["fit"]["q1"], 2.0, 0.15);
        assert_near(&probe["fit"]["q2"], 4.0, 0.5);
        assert_eq!(cells(&result, 0).iter().all(|cells| cells.is_power_of_two()), hierarchy == "geometric");
    }
}

#[test]
fn rough_fields_and_several_outputs_land_on_an_optimal_hierarchy() {
    let sets = ["estimator.hierarchy=optimal", "estimator.tolerance=1%", "estimator.confidence=0.999"];
    let result = folder_with("flow-cell").with_sets("run", &sets).exits(0).json();
    assert_eq!((&result["method"], &result["hierarchy"]), (&"mlqmc".into(), &"optimal".into()));
    assert_near(&result["outputs"]["outflow"]["value"], 1.252, 0.0125 + 0.002);
    assert_near(&result["outputs"]["centre"]["value"], 0.5, 0.005);
}

#[test]
fn optimal_grids_keep_interfaces_and_data_on_their_nodes() {
    let common = [OPTIMAL[0], OPTIMAL[1], "random={ k = { type = 'lognormal', median = 1, log_std = 0.001 } }"];
    let layered = ["pde.source=10", "outputs={ mean = { integral = 'u' } }", "estimator.tolerance=0.003%"];
    let by_formula = ["pde.coefficient=k * if(x < 0.4, 1, 10)"];
    let by_data = ["pde.coefficient=k * rock", "data.rock={ file = 'rock.txt', cells = [5, 1] }"];
    for material in [&by_formula[..], &by_data] {
        let folder = Folder::with_study(SQUARE);
        folder.write("rock.txt", "1 1 10 10 10");
        let result = folder.with_sets("run", &[&common[..], &layered, material].concat()).exits(0).json();
        let grids = cells(&result, 0);
        assert!(grids.iter().all(|cells| *cells < 5 || cells % 5 == 0), "{grids:?}");
        assert!(grids.iter().any(|cells| *cells > 5 && !(cells / 5).is_power_of_two()), "{grids:?}");
        assert_near(
            &result["outputs"]["mean"]["value"],
            layered_mean(),
            2.0 * number(&result["outputs"]["mean"]["tolerance"]),
        );
    }
}

/// The mean of u over two layers, which is a problem in x alone: rock · du/dx = flux - 10 x E[1/k].
fn layered_mean() -> f64 {
    let source = 10.0 * (0.001_f64.powi(2) / 2.0).exp();
    let integral = |f: &dyn Fn(f64) -> f64| {
        (0..10_000).map(|i| (f64::from(i) + 0.5) / 1e4).map(|x| f(x) / if x < 0.4 { 1e4 } else { 1e5 }).sum::<f64>()
    };
    let flux = (source * integral(&|x| x) - 1.0) / integral(&|_| 1.0);
    1.0 + integral(&|x| (1.0 - x) * (flux - source * x))
}

#[test]
fn an_optimal_hierarchy_ends_on_the_finest_grid() {
    let sets = [OPTIMAL[0], OPTIMAL[1], "estimator.finest=[50, 50]", "estimator.tolerance=0.005"];
    let result = Folder::with_study(SQUARE).with_sets("run", &sets).exits(0).json();
    assert_eq!((cells(&result, 1).pop(), number(&result["outputs"]["outflow"]["bias"])), (Some(50), 0.0));
}

#[test]
fn a_plan_foresees_the_work_of_a_run() {
    let folder = folder_with("smooth-cube");
    let plan = folder.rungs(&["plan", "study.toml", "--json", "--tolerance", "0.01,0.2%"]).exits(0).json();
    assert_eq!(plan, folder.read("results/study/plan.json").parse::<Value>().unwrap());
    let forecasts = plan["forecasts"].as_array().unwrap().iter();
    for forecast in forecasts.filter(|forecast| forecast["method"] == "mlmc" || forecast["method"] == "cmlmc") {
        let tolerance = if forecast["relative"] == true { "0.2%" } else { "0.01" };
        let key = |key: &str| format!("estimator.{key}={}", forecast[key]);
        // One seed's work can be twice another's, so the forecast is of their geometric mean.
        let doublings = (0..3).map(|seed| {
            let (tolerance, seed) = (format!("estimator.tolerance={tolerance}"), format!("estimator.seed={seed}"));
            let result =
                folder.with_sets("run", &[&key("method"), &key("hierarchy"), &tolerance, &seed]).exits(0).json();
            (number(&result["work"]) / number(&forecast["work"])).log2()
        });
        assert!((doublings.sum::<f64>() / 3.0).abs() < 1.0, "{forecast}");
        assert!(number(&forecast["seconds"]) > 0.0 && number(&forecast["memory"]) > 0.0);
    }
}

#[test]
fn a_plan_says_what_a_budget_buys_and_what_does_not_fit() {
    let sets = ["--set", "estimator.max_seconds=30", "--set", "estimator.max_memory=30MB", "--tolerance", "1e-7"];
    let text = Folder::with_study(SQUARE).rungs(&[&["plan", "study.toml"], &sets[..]].concat()).exits(0).stdout;
    let (asked, bought) = text.split_once("What 30 s buys").unwrap();
    assert!(asked.contains("`max_memory`") && bought.contains("cmlmc") && !bought.contains("`max_memory`"), "{text}");
}

#[test]
fn a_plan_refuses_what_is_no_tolerance() {
    for bad in ["0", "-0.1", "nan", "0.1,", "1%%"] {
        Folder::with_study(SQUARE).rungs(&["plan", "study.toml", "--tolerance", bad]).exits(2).says(&["--tolerance"]);
    }
    Folder::with_study(SQUARE).with_sets("plan", &["estimator="]).exits(2).says(&["tolerance"]);
}
