//! Finite volumes, both schemes together, graded grids, and levels that are matched to the finest.

use std::fs;

use serde_json::Value;

use crate::harness::{Folder, SQUARE, assert_near, number, repository, shared_study, without_timings};

fn case(name: &str) -> Folder {
    Folder::with_study(fs::read(repository().join(format!("tests/cases/{name}.toml"))).unwrap())
}

/// Twice a 95% bar is four standard errors.
#[track_caller]
fn assert_covers(output: &Value, truth: f64) {
    assert_near(&output["value"], truth, 2.0 * number(&output["error"]));
}

/// A lognormal misfit on 24 × 24 cells of rock, through which runs a channel that is one cell wide.
fn channelled() -> Folder {
    let folder = Folder::with_study(
        r#"
        domain.size = [1, 1]
        data.rock = { file = "rock.txt", cells = [24, 24] }
        random.misfit = { type = "field", covariance = "matern", smoothness = 1.5, length = 0.3, variance = 0.25 }
        pde = { coefficient = "rock * exp(misfit)", boundary = { x_min.value = 1, x_max.value = 0 } }
        outputs = { flow = { flux = "x_max" }, head = { point = [0.5, 0.3] }, log = { formula = "log(flow)" } }
        estimator = { finest = [24, 24], tolerance = 0.02, method = "mlmc" }
        "#,
    );
    let is_channel =
        |cell: usize| cell / 24 == 7 + cell % 24 / 4 || (cell.is_multiple_of(4) && cell / 24 == 6 + cell % 24 / 4);
    folder.write("rock.txt", (0..576).map(|cell| if is_channel(cell) { "100\n" } else { "1\n" }).collect::<String>());
    folder
}

#[test]
fn graded_grids_find_thin_layers_and_near_wells_cheaply_by_either_scheme() {
    for (name, output, truth, most) in [
        ("glue-line", "rise", 23.81645, 1e8),
        ("near-edges", "resistance", 0.425_117_9, 1e8),
        ("piezometer", "head", -1.594_152, 5e8),
    ] {
        for (scheme, work) in [("auto", most), ("finite_volume", 1e9)] {
            let folder = case(name);
            let result = folder.with_sets("run", &[&format!("pde.scheme={scheme}")]).exits(0).json();
            assert_covers(&result["outputs"][output], truth);
            assert!(number(&result["work"]) < work, "{name} by {scheme} took {}", result["work"]);
            // The maps are still on the study's own, equal cells.
            assert!(folder.path("results/study/fields.vti").exists());
        }
    }
}

#[test]
fn the_mean_of_both_schemes_converges_on_a_chequerboard() {
    let result = case("chequerboard").with_sets("run", &[]).exits(0).json();
    assert!(result["remarks"].to_string().contains("geometric mean"));
    assert_covers(&result["outputs"]["flow"], 7.079_912);
}

/// In a square, the mean logarithm of the flow through an isotropic lognormal medium is zero, by duality.
#[test]
fn every_method_takes_finite_volumes() {
    let folder = Folder::with_study(SQUARE.replace("centre = { point = [0.5, 0.5] }", "log.formula = 'log(outflow)'"));
    for method in ["mc", "mlmc", "cmlmc", "mlqmc", "ml2r", "mimc", "miqmc"] {
        let sets = ["pde.scheme=finite_volume", "estimator.tolerance=0.1", &format!("estimator.method={method}")];
        assert_covers(&folder.with_sets("run", &sets).exits(0).json()["outputs"]["log"], 0.0);
    }
    let maps = String::from_utf8_lossy(&fs::read(folder.path("results/study/fields.vti")).unwrap()).into_owned();
    assert!(maps.find("<CellData").unwrap() < maps.find("u_mean").unwrap());
}

#[test]
fn matched_levels_have_the_finest_grids_mean_and_far_less_variance() {
    let folder = channelled();
    for scheme in ["pde.scheme=finite_element", "pde.scheme=finite_volume"] {
        let [matched, plain] = ["estimator.method=mlmc", "estimator.method=mc"]
            .map(|method| folder.with_sets("run", &[scheme, method]).exits(0).json());
        for name in ["flow", "head", "log"] {
            let (own, other) = (&matched["outputs"][name], &plain["outputs"][name]);
            assert_near(
                &own["value"],
                number(&other["value"]),
                2.0 * number(&own["error"]).hypot(number(&other["error"])),
            );
            let finest = matched["levels"].as_array().unwrap().last().unwrap();
            let share = number(&finest["variance"][name]) / number(&plain["levels"][0]["variance"][name]);
            assert!(share < 0.1, "{name} by {scheme} keeps {share} of its variance");
        }
    }
}

#[test]
fn matched_levels_are_matched_again_on_resuming() {
    let folder = channelled();
    let first = folder.with_sets("run", &[]).exits(0).json();
    let again = folder.rungs(&["run", "study.toml", "--json", "--resume"]).exits(0).json();
    assert_eq!(without_timings(first["outputs"].clone()), without_timings(again["outputs"].clone()));
}

#[test]
fn a_grid_of_data_shows_the_gap_between_the_schemes() {
    let folder = channelled();
    let median = |scheme: &str| {
        let solved = folder.with_sets("solve", &["random.misfit.variance=0", &format!("pde.scheme={scheme}")]);
        number(&solved.exits(0).json()["outputs"]["flow"]["value"])
    };
    for command in ["solve", "run"] {
        let gap = &folder.with_sets(command, &[]).exits(0).json()["scheme_gaps"][0];
        ["finite_element", "finite_volume"]
            .into_iter()
            .for_each(|scheme| assert_near(&gap[scheme], median(scheme), 1e-6));
    }
    assert!(folder.read("results/study/report.html").contains("by finite volumes"));
}

#[test]
#[ignore = "needs ../shared/data"]
fn both_schemes_solve_a_slab_of_spe10_in_few_iterations() {
    let (folder, study) = (Folder::new(), shared_study("spe10-slab"));
    for (scheme, flow) in [("pde.scheme=finite_volume", 418.313_18), ("pde.scheme=finite_element", 689.285_28)] {
        let sets = ["--set", scheme, "--set", "random.misfit.variance=0", "--set", "pde.residual=1e-8"];
        let solved = folder.rungs(&[&["solve", &study, "--json"], &sets[..]].concat()).exits(0).json();
        assert_near(&solved["outputs"]["outflow"]["value"], flow, 1e-4);
        assert!(number(&solved["iterations"]) <= 30.0);
    }
}
