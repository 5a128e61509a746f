//! Runs with a thin feature that only some samples have.

use crate::harness::{Folder, assert_near, number};

/// The gap adds a resistance of 9.999 to three parts in a hundred.
#[test]
fn an_air_gap_in_a_few_parts_counts_in_the_mean() {
    let folder = Folder::with_study(
        r#"
        domain.size = [1]
        random.p = { type = "uniform", min = 0, max = 1 }
        pde.coefficient = "if(p < 0.03 and abs(x - 0.37) < 0.0005, 1e-4, 1)"
        pde.boundary = { x_min = { inflow = 1 }, x_max = { value = 0 } }
        outputs.t = { point = [0] }
        estimator.tolerance = "3%"
        "#,
    );
    let temperature = &folder.with_sets("run", &[]).exits(0).json()["outputs"]["t"];
    // Twice a 95% bar is four standard errors.
    assert_near(&temperature["value"], 1.0 + 0.03 * 9.999, 2.0 * number(&temperature["error"]));
}
