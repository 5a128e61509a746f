//! Fields that are conditioned, turned or on layers, from the study file to the result.

use rungs::{Options, Realisation, Study};

use crate::harness::{Folder, Ran, SQUARE, assert_near, without_timings};

/// One noisy observation of a turned field on layers, whose mean comes from data, beside a second field.
const SITE: &str = r#"
[parameters]
unit = 10

[domain]
size = [2.0, 1.0]
origin = [1000.0, -1.0]
spacing = { y = [0.25, 0.75] }

[data.zone]
file = "zones.txt"
cells = [2, 1]
upscale = "arithmetic"

[random.g]
type = "field"
covariance = "gaussian"
length = [1.0, 0.5]
angles = [30]
variance = 0.25
mean = "zone + y"
observations = { file = "table.csv", value = "k / unit", noise_std = 0.25 }

[random.h]
type = "field"
covariance = "exponential"
length = 1.0
std = 0.2
mean = 0.5

[pde]
coefficient = "exp(g + h)"
boundary = { x_min = { value = 1 }, x_max = { value = 0 } }

[outputs]
sum = { integral = "g * h" }
square = { integral = "g^2" }

[estimator]
tolerance = 0.02
"#;

#[test]
fn every_method_and_hierarchy_samples_the_kriging_law() {
    let (sin, cos) = 30_f64.to_radians().sin_cos();
    let (mut sum, mut square) = (0.0, 0.0);
    for (x, y) in (0..400 * 200).map(|cell| ((cell % 400) as f64 + 0.5, (cell / 400) as f64 + 0.5)) {
        let (dx, dy) = (x / 200.0 - 1.6, y / 200.0 - 0.2);
        let correlation = (-0.5 * ((cos * dx + sin * dy).powi(2) + 4.0 * (cos * dy - sin * dx).powi(2))).exp();
        let (prior, gain) = (if x < 200.0 { 0.2 } else { 0.6 } + y / 200.0 - 1.0, correlation / 1.25);
        let mean = prior + gain * (0.7 - (0.6 - 0.8));
        sum += 0.5 * mean / 4e4;
        square += (mean * mean + 0.25 * (1.0 - gain * correlation)) / 4e4;
    }
    let folder = Folder::with_study(SITE);
    folder.write("zones.txt", "0.2 0.6");
    folder.write("table.csv", "x,y,k\n1001.6,-0.8,7\n");
    let methods = ["mc", "mlmc", "cmlmc", "mimc", "mlqmc", "miqmc", "ml2r", "unbiased"].map(|m| format!("method={m}"));
    for set in methods.iter().map(String::as_str).chain(["hierarchy=optimal", "hierarchy=reduced_basis"]) {
        let result = folder.with_sets("run", &[&format!("estimator.{set}")]).exits(0).json();
        // Twice the tolerance is four standard errors at the least.
        assert_near(&result["outputs"]["sum"]["value"], sum, 0.04);
        assert_near(&result["outputs"]["square"]["value"], square, 0.04);
    }
}

const TABLE: &str = "x,y,k\n0.125,0.375,2.5\n0.625,0.875,0.5\n0.3,0.7,1.5\n";

/// A solve of the square on 4 × 4 cells, given a table.
fn solve(table: &str, sets: &[&str]) -> Ran {
    let folder = Folder::with_study(SQUARE);
    folder.write("table.csv", table);
    let given = ["random.log_k.observations={ file = 'table.csv', value = 'log(k)' }", "estimator.finest=[4, 4]"];
    folder.with_sets("solve", &[&given, sets].concat())
}

fn coefficient(study: &Study, cells: usize, sample: u64) -> Vec<f64> {
    let mut realisation = Realisation::default();
    (realisation.size, realisation.sample) = (Some(vec![cells]), sample);
    study.solve(&realisation, &Options::new().keep_fields()).unwrap().fields.unwrap().coefficient.remove(0)
}

#[test]
fn a_cell_whose_centre_is_observed_has_that_value_even_with_no_variance() {
    let folder = Folder::with_study(SQUARE);
    folder.write("table.csv", TABLE);
    for (variance, cells, cell) in [(1, 4, 4), (1, 36, 13 * 36 + 4), (0, 4, 4)] {
        let observations = "random.log_k.observations={ file = 'table.csv', value = 'log(k)' }".to_owned();
        let sets = [observations, format!("random.log_k.variance={variance}"), "random.log_k.mean=2 * x".to_owned()];
        let study = Study::load_with(folder.path("study.toml"), &sets).unwrap();
        let found = coefficient(&study, cells, 3)[cell];
        // The variance that is left there is under 1e-6.
        assert!((found / 2.5).ln().abs() < 4e-3, "{found}");
    }
}

#[test]
fn rows_that_are_left_out_are_counted_and_change_nothing() {
    let outputs = |ran: Ran| without_timings(ran.exits(0).json())["outputs"].take();
    let clean = outputs(solve(TABLE, &[]));
    assert_eq!(outputs(solve(&format!("{TABLE}0.3,0.7,1.5\n"), &[]).says(&["1 of 4", "row 4 (line 5)"])), clean);
    let gaps = format!("{TABLE}0.9,0.1,\n0.8,0.2,-999.25\n-999.25,0.2,3\n");
    assert_eq!(outputs(solve(&gaps, &["random.log_k.observations.missing=-999.25"]).says(&["3 of 6 rows"])), clean);
    let far = solve(&format!("{TABLE}512000,0.5,1\n0.5,-7,1\n"), &[]);
    assert_eq!(outputs(far.says(&["2 of 5 rows are left out", "far outside the domain: row 4 (line 5)"])), clean);
    let punctuated = TABLE.replace(",k", ",K-sat");
    assert_eq!(outputs(solve(&punctuated, &["random.log_k.observations.value=log(K_sat)"])), clean);
    solve(&punctuated, &["random.log_k.observations.value=K-sat"]).exits(2).says(&["as `K_sat`"]);
    let saved = "\u{feff}Boreholes\r\n\r\nName;East (m);North (m);K (m/d)\r\nA;0,125;0,375;2,5\r\nB;0,625;0,875;0,5\r\nC;0,3;0,7;1,5\r\n";
    assert_eq!(outputs(solve(saved, &["random.log_k.observations.coordinates=['east', 'north']"])), clean);
}

#[test]
fn a_faulty_table_is_refused_by_row() {
    let refused = |row: &str, sets: &[&str]| solve(&format!("{TABLE}{row}\n"), sets).exits(2);
    refused("0.625,0.875,0.6", &[]).says(&["row 2 (line 3)", "row 4 (line 5)", "noise_std"]);
    refused("0.6251,0.875,0.9", &[]).says(&["row 2 (line 3)", "row 4 (line 5)", "wild swings"]);
    refused("0.5,0.5,0", &[]).says(&["not finite in row 4"]);
    solve("x,y,k\n512000,0.5,1\n", &[]).exits(2).says(&[
        "every row lies far outside",
        "row 1 (line 2)",
        "domain.origin",
    ]);
    for mark in ["-999", "-999.25", "1e30"] {
        refused(&format!("0.5,0.5,{mark}"), &["random.log_k.observations.value=k"]).says(&["line 5", "missing = "]);
    }
    refused("", &["random.log_k.observations.value=perm"]).says(&["`perm`", "x, y, k"]);
    refused("", &["random.log_k.observations.coordinates=['x', 'X']"]).says(&["twice"]);
    refused("", &["random.mu={ type = 'normal', mean = 0, std = 1 }", "random.log_k.mean=mu"]).says(&["`mu`"]);
    refused("", &["random.log_k.angles=[10, 20]"]).says(&["a plane takes one angle"]);
    solve("x,y,k\n0.5,0.5,\n", &[]).exits(2).says(&["no row has a value"]);
    solve(&format!("x,y,k\n{}", "0.5,0.5,1\n".repeat(2001)), &[]).exits(2).says(&["2001 rows", "2000"]);
}

#[test]
fn doubtful_tables_run_with_a_warning() {
    let warned = |row: &str, sets: &[&str]| solve(&format!("{TABLE}{row}\n"), sets).exits(0);
    warned("0.625,0.875,0.6", &["random.log_k.observations.noise_std=0.1"]);
    warned("1.2,0.5,1", &[]).says(&["1 of 4 is outside the domain"]);
    warned("0.9,0.1,1e-6", &[]).says(&["row 4", "standard deviations"]);
    warned("", &["random.log_k.angles=30"]).says(&["has no effect"]);
}

#[test]
fn columns_that_look_swapped_are_named() {
    let (wide, advice) = (["domain.size=[2, 1]"], r#"`coordinates = ["y", "x"]`"#);
    let swapped = "x,y,k\n0.2,1.5,1\n0.7,1.9,2\n0.5,0.4,1\n";
    solve(swapped, &wide).exits(0).says(&["1 of 3 rows lie in the domain, and 3 would", advice]);
    solve("x,y,k\n0.5,100.5,1\n", &["domain.origin=[100, 0]", "outputs.centre="]).exits(2).says(&["every row", advice]);
    let reversed = "random.log_k.observations.coordinates=['y', 'x']";
    solve(TABLE, &[reversed]).exits(0).says(&["look swapped: x runs east"]);
    for ran in [solve(TABLE, &wide), solve(swapped, &[wide[0], reversed])] {
        assert!(!ran.exits(0).stderr.contains("swapped"));
    }
}

#[test]
fn too_many_unequal_cells_are_named_as_the_cause() {
    let sets = ["domain.spacing={ x = [0.2, 0.8], y = [0.3, 0.7] }", "domain.cells=[100, 100]"];
    Folder::with_study(SQUARE).with_sets("run", &sets).exits(2).says(&["unequal cells", "4096", "fewer axes"]);
}

/// Checkpoints resume only while a seed gives the same fields.
#[test]
fn the_stored_samples_of_seed_1_are_unchanged() {
    let folder = Folder::with_study(SQUARE);
    folder.write("table.csv", TABLE);
    let turned = ["random.log_k.length=[0.3, 0.1]", "random.log_k.angles=30"];
    let observed =
        ["random.log_k.observations={ file = 'table.csv', value = 'log(k)' }", "domain.spacing.y=[0.3, 0.7]"];
    let stored: [(&[&str], usize, &[f64]); 4] = [
        (
            &[],
            4,
            &[
                2.3704, 0.2811, 1.1927, 0.5350, 0.2034, 0.5121, -0.0977, 0.6516, -1.6399, -0.5697, -1.5383, 0.1607,
                -1.7362, -1.2349, -1.6132, 0.5097,
            ],
        ),
        (&[], 64, &[-1.6535, 0.1014, -1.7450, -2.2810, -0.4358, 0.0267]),
        (&turned, 64, &[-0.6251, 0.7064, -1.1738, -0.7654, -0.4103, 0.9012]),
        (&observed, 64, &[0.5996, -0.5047, -0.0079, -0.9272, 0.1895, -0.2007]),
    ];
    for (sets, cells, stored) in stored {
        let sets: Vec<String> = sets.iter().map(|&set| set.to_owned()).collect();
        let study = Study::load_with(folder.path("study.toml"), &[sets, vec!["estimator.seed=1".into()]].concat());
        let coefficient = coefficient(&study.unwrap(), cells, 0);
        let found: Vec<f64> = coefficient.iter().step_by((cells * cells - 1) / 15).map(|k| k.ln()).collect();
        assert!(found.iter().zip(stored).all(|(a, b)| (a - b).abs() < 2e-4), "{found:.4?}");
    }
}
