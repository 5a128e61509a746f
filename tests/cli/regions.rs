//! Regions whose conditions are arrays of data, as in MODFLOW.

use crate::harness::{Folder, assert_near, number};

/// The lake is the only tie, so the head is its stage everywhere.
const LAKE: &str = r#"
domain.size = [500, 500]
data.stage = { file = "stage.txt", cells = [5, 5] }
random.k = { type = "lognormal", median = 10, log_std = 0.5 }
pde = { coefficient = "k", regions.lake = { where = "stage > 0", value = "stage" } }
outputs.head = { point = [50, 50] }
estimator.tolerance = 0.05
"#;

#[test]
fn a_lake_has_its_stage_in_every_kind_of_run() {
    for (filler, active) in [("0 ", "domain.active="), ("-999 ", "domain.active="), ("nan ", "domain.active=y < 450")] {
        let folder = Folder::with_study(LAKE);
        folder.write("stage.txt", format!("{0}12 {0}", filler.repeat(12)));
        for (command, sets) in [
            ("solve", &[active][..]),
            ("run", &[active]),
            ("run", &[active, "estimator.finest=[3, 3]"]),
            ("run", &[active, "estimator.finest=[8, 8]"]),
        ] {
            assert_near(&folder.with_sets(command, sets).exits(0).json()["outputs"]["head"]["value"], 12.0, 1e-6);
        }
    }
}

/// Rain of 1 on a strip of 5 drains to a river in its last cell, whose conductance is 4 and whose stage is 10.
#[test]
fn a_drained_strip_has_its_head() {
    let folder = Folder::with_study(
        r#"
        domain.size = [5]
        data = { bed = { file = "bed.txt", cells = [5] }, stage = { file = "stage.txt", cells = [5] } }
        random.rain = { type = "normal", mean = 1, std = 0.1 }
        outputs.head = { point = [0] }
        estimator.tolerance = 0.02

        [pde]
        coefficient = 1
        source = "rain"
        regions.river = { where = "bed > 0", transfer = "bed", ambient = "stage" }
        "#,
    );
    folder.write("bed.txt", "0 0 0 0 4");
    folder.write("stage.txt", "0 0 0 0 10");
    // A cosh under the river, which takes in a flow of 4 at its edge, and a parabola beyond.
    let exact = 10.0 + 0.25 + 2.0 / 2_f64.tanh() + 8.0;
    let head = &folder.with_sets("run", &[]).exits(0).json()["outputs"]["head"];
    // Twice a 95% bar is four standard errors.
    assert_near(&head["value"], exact, 2.0 * number(&head["error"]));
}
