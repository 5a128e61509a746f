//! Runs with layers, outlines, regions and wells, against exact means.

use std::f64::consts::{FRAC_PI_2, PI, TAU};

use serde_json::Value;

use crate::harness::{Folder, SQUARE, assert_near, number};

/// The mean of the coefficient below, and of its reciprocal.
const MEAN: f64 = 1.046_027_859_908_717;
const RANDOM: &str = "random.k = { type = \"lognormal\", median = 1, log_std = 0.3 }\n";

/// A round island with a well in its middle, in a lake.
const ISLAND: &str = r#"
domain = { size = [2.2, 2.2], origin = [-1.07, -1.12] }
estimator.tolerance = "1%"
outputs.head = { point = [0, 0] }
outputs.shore = { flux = "lake" }

[pde]
coefficient = "k"
regions.lake = { where = "x^2 + y^2 > 1", value = 0 }
wells = [{ at = [0, 0], rate = 1, radius = 0.001 }]
"#;

/// A flow around a bend.
const BEND: &str = r#"
domain = { size = [2, 2], active = "x^2 + y^2 > 1 and x^2 + y^2 < 3.24" }
pde = { coefficient = "k", boundary = { x_min.value = 1, y_min.value = 0 } }
outputs.flow = { flux = "y_min" }
estimator.tolerance = "1%"
"#;

fn run(study: &str, sets: &[&str]) -> (Folder, Value) {
    let folder = Folder::with_study(RANDOM.to_owned() + study);
    let result = folder.with_sets("run", sets).exits(0).json();
    (folder, result)
}

/// Twice a 95% bar is four standard errors.
#[track_caller]
fn assert_covers(result: &Value, output: &str, exact: f64) {
    let output = &result["outputs"][output];
    assert_near(&output["value"], exact, 2.0 * number(&output["error"]));
}

#[test]
fn a_well_in_an_island_has_thiems_head() {
    let (_, result) = run(ISLAND, &[]);
    assert_covers(&result, "head", MEAN * 1000_f64.ln() / TAU);
    assert_near(&result["outputs"]["shore"]["value"], 1.0, 1e-5);
}

#[test]
fn every_method_and_hierarchy_takes_an_outline() {
    let methods =
        ["mc", "mlmc", "cmlmc", "mimc", "mlqmc", "miqmc", "ml2r"].map(|method| format!("estimator.method={method}"));
    for set in methods.iter().map(String::as_str).chain(["estimator.hierarchy=optimal"]) {
        assert_covers(&run(BEND, &[set, "estimator.tolerance=2%"]).1, "flow", MEAN * 1.8_f64.ln() / FRAC_PI_2);
    }
    let (folder, result) = run(BEND, &["estimator.hierarchy=reduced_basis", "outputs.u.field=u"]);
    assert!(result["warnings"].to_string().contains("a reduced basis cannot take inactive cells"), "{result}");
    assert_covers(&result, "u", 3_f64.sqrt().recip());
    for file in ["fields.vti", "sample.vti"] {
        let bytes = std::fs::read(folder.path("results/study").join(file)).unwrap();
        assert!(String::from_utf8_lossy(&bytes).contains("vtkGhostType"));
    }
}

#[test]
fn cells_that_meet_at_a_corner_pass_nothing() {
    let study = r#"
domain = { size = [2, 2], active = "(x < 1 and y < 1) or (x > 1 and y > 1)" }
pde = { coefficient = "k", boundary = { x_min.value = 1, x_max.value = 0 } }
outputs.flow = { flux = "x_max" }
estimator.tolerance = 0.005
"#;
    assert_near(&run(study, &[]).1["outputs"]["flow"]["value"], 0.0, 0.005);
}

#[test]
fn a_thin_wall_is_not_missed() {
    let study = r#"
domain = { size = [1, 1], active = "abs(x - 0.52 - 0.1 * y) > 0.02" }
pde = { coefficient = 1, boundary = { x_min.value = 1, x_max.value = 0 } }
outputs.flow = { flux = "x_max" }
estimator.tolerance = 0.05
"#;
    let result = run(study, &[]).1;
    assert_near(&result["outputs"]["flow"]["value"], 0.0, 0.05);
    // These solves take many times their forecast, which must not lead the run to test ever finer grids.
    assert!(number(&result["work"]) < 2e9, "{}", result["work"]);
}

#[test]
fn a_leaky_aquifer_on_layers_needs_no_fixed_value() {
    let study = r#"
domain = { size = [1, 3], spacing.y = [2, 0.001, 0.999] }
outputs.leak = { flux = "y_max" }
estimator.tolerance = "0.5%"

[pde]
coefficient = "k * if(y > 2 and y < 2.001, 0.001, 1)"
boundary = { y_min = { transfer = "k", ambient = 5 }, y_max = { transfer = "1000 * k", ambient = 0 } }
"#;
    let (folder, result) = run(study, &[]);
    assert_covers(&result, "leak", MEAN);
    assert!(result["levels"].as_array().unwrap().iter().all(|level| number(&level["cells"][1]) <= 96.0), "{result}");
    assert!(["fields.vtr", "sample.vtr"].iter().all(|file| folder.path("results/study").join(file).exists()));
}

#[test]
fn a_fault_is_shown_where_it_was_written() {
    let wells = "[[pde.wells]]\nat = [0.3, 0.3]\nrate = 1\n[[pde.wells]]\n";
    for (text, parts) in [
        (format!("{wells}at = [2, 0.5]\nrate = 1"), &["well number 2 is at (2, 0.5), outside", "study.toml:28"][..]),
        (format!("{wells}rate = 1"), &["needs `at`", "study.toml:27"]),
        (format!("{wells}at = [0.5, 0.5]\nrate = 1"), &["`centre` is at a well that has no radius"]),
        (format!("{wells}at = [0.2, 0.5]\nrate = 1\nvalue = 2"), &["cannot both be given"]),
        ("[pde.regions.r]\nwhere = \"x > 1\"\nvalue = 1".into(), &["holds nowhere", "study.toml:25"]),
        ("[pde.regions.r]\nwhere = \"x > 0.5\"\ntransfer = 1".into(), &["needs `ambient`"]),
        ("[pde.boundary.y_min]\nambient = 0\ntransfer = -1".into(), &["must not be negative", "study.toml:26"]),
        ("[pde.boundary.y_min]\nambient = 0\nvalue = 1".into(), &["needs `transfer`"]),
        ("[domain.spacing]\ny = [0.5, 0.4]".into(), &["add up to 0.9", "study.toml:25"]),
    ] {
        Folder::with_study(SQUARE.to_owned() + &text).with_sets("run", &[]).exits(2).says(parts);
    }
    let island = "domain.active=y < 0.6 or (y > 0.7 and abs(x - 0.5) < 0.2)";
    Folder::with_study(SQUARE).with_sets("run", &[island]).exits(2).says(&["an island of active cells around"]);
}

/// A well with a head in the middle of a long strip between two rivers.
const STRIP: &str = r#"
domain = { size = [1000, 2000], origin = [0, -1000] }
outputs.flow = { flux = "well" }
estimator.tolerance = "10%"

[pde]
coefficient = 1
boundary = { x_min.value = 1, x_max.value = 1 }
wells = [{ name = "well", at = [433, 4], value = 0, radius = 0.15 }]
"#;

#[test]
fn a_well_is_told_from_its_neighbours() {
    // The strip's Green function, at a distance along it.
    let green = |way: f64| (1.0 + ((0.433 * PI).sin() / (PI * way / 2000.0).sinh()).powi(2)).ln() / (2.0 * TAU);
    let second = "pde.wells=[{ name = 'well', at = [433, 4], value = 0, radius = 0.15 }, \
                  { at = [433, -4], value = 0, radius = 0.15 }]";
    for (set, image, neighbour) in [
        ("domain.active=y > 0", 1.0, "the inactive cells"),
        ("pde.coefficient=if(y > 0, 1, 1.3)", -0.3 / 2.3, "a change in the coefficient"),
        ("pde.regions.river={ where = 'y <= 0', value = 1 }", -1.0, "the region `river`"),
        (second, 1.0, "well number 2"),
    ] {
        let folder = Folder::with_study(STRIP);
        let result = folder.with_sets("run", &[set]).exits(0).json();
        let flow = &result["outputs"]["flow"];
        // The closed ends of the strip mirror the well and its image.
        let [alone, truth] =
            [0.0, image].map(|it| (green(0.15) + it * green(8.0) + 2.0 * (1.0 + it) * green(2000.0)).recip());
        assert_near(&flow["value"], truth, number(&flow["error"]));
        assert!(number(&flow["error"]) < (truth - alone).abs(), "{neighbour} is lost in the error of {flow}");
    }
}

#[test]
fn a_well_beside_a_river_is_resolved_along_the_bank_too() {
    let study = r#"
        domain.size = [2000, 2000]
        outputs.head = { point = [30, 1000] }
        estimator.tolerance = "5%"

        [pde]
        coefficient = 100
        reaction = 0.01
        boundary.all.value = 0
        wells = [{ at = [30, 1000], rate = -100, radius = 0.3 }]
        "#;
    for scheme in ["pde.scheme=auto", "pde.scheme=finite_volume"] {
        let result = Folder::with_study(study).with_sets("run", &[scheme]).exits(0).json();
        let head = &result["outputs"]["head"];
        // The well and its image give (K₀(0.6) - K₀(0.003)) / 2π.
        assert_near(&head["value"], -0.819_26, number(&head["error"]));
    }
}

#[test]
fn two_heads_in_one_place_are_refused() {
    let well = |name, head| format!("[[pde.wells]]\nname = '{name}'\nat = [0.3, 0.3]\nvalue = {head}\nradius = 0.01\n");
    let folder = Folder::with_study([SQUARE, &well("old", 1), &well("new", 2)].concat());
    folder.with_sets("run", &[]).exits(2).says(&["the well `new` overlaps the well `old`", "study.toml:31"]);
}

#[test]
fn a_wall_needs_a_thickness() {
    for wall in ["domain.active=x != 0.5", "domain.active=not (x == 0.5 and y > 0.3)"] {
        Folder::with_study(SQUARE).with_sets("run", &[wall]).exits(2).says(&["give a wall its thickness"]);
    }
}

#[test]
fn a_label_can_be_both_inactive_and_a_lake() {
    let folder = Folder::with_study(
        r#"
        domain = { size = [4], active = "facies != 3" }
        data.facies = { file = "facies.txt", cells = [4] }
        outputs.flow = { flux = "lake" }
        pde = { coefficient = 1, boundary.x_min.value = 1, regions.lake = { where = "facies == 3", value = 0 } }
        "#,
    );
    folder.write("facies.txt", "1 2 1 3");
    assert_near(&folder.with_sets("solve", &[]).exits(0).json()["outputs"]["flow"]["value"], 1.0 / 3.0, 1e-9);
}

#[test]
fn values_may_be_missing_in_inactive_cells_alone() {
    let study = r#"
        domain = { size = [2, 2], active = "y < 1" }
        data.k = { file = "k.txt", cells = [2, 2], flip = ["y"] }
        outputs.flow = { flux = "x_max" }
        pde = { coefficient = "k", boundary = { x_min.value = 1, x_max.value = 0 } }
        "#;
    for file in ["-999 -999\n1 3", "nan 1e30\n1 3", "PERMX\n2*-9999 1 3 /", "k\n1\nk\n-999.25\nNaN\n1\n3"] {
        let folder = Folder::with_study(study);
        folder.write("k.txt", file);
        let result = folder.with_sets("solve", &[]).exits(0).json();
        assert_near(&result["outputs"]["flow"]["value"], 0.75, 1e-9);
        for set in ["data.k.flip=", "domain.active=1"] {
            folder.with_sets("solve", &[set]).exits(2).says(&["given in every active cell", "value number 1"]);
        }
    }
    let folder = Folder::with_study(study);
    folder.write("k.txt", "-999 nan\n1 3");
    let result = folder.with_sets("solve", &["domain.active=k > 0"]).exits(0).json();
    assert_near(&result["outputs"]["flow"]["value"], 0.75, 1e-9);
}

#[test]
fn anisotropy_brings_an_observation_nearer_to_a_well() {
    let study = r#"
        domain.size = [1, 1]
        outputs.head = { point = [0.5, 0.53] }
        estimator.tolerance = "2%"

        [pde]
        coefficient = [100, 1]
        boundary.all.value = "-log((x - 0.43)^2 / 100 + (y - 0.52)^2) / (4 * pi)"
        wells = [{ at = [0.43, 0.52], rate = 10 }]
        "#;
    let result = Folder::with_study(study).with_sets("run", &[]).exits(0).json();
    let head = &result["outputs"]["head"];
    assert_near(&head["value"], -0.007_f64.hypot(0.01).ln() / TAU, number(&head["error"]));
}
