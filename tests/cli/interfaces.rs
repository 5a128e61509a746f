//! Runs whose interfaces cut cells.

use crate::harness::{Folder, assert_near, number};

/// The flow is 1 / (1 + 9999 s), whose mean over the wall's thickness s is a logarithm.
#[test]
fn a_wall_of_random_thickness_has_its_mean_flow() {
    let folder = Folder::with_study(
        r#"
        domain.size = [1]
        random.s = { type = "uniform", min = 0.01, max = 0.2 }
        pde = { coefficient = "if(x < s, 1e-4, 1)", boundary = { x_min = { value = 1 }, x_max = { value = 0 } } }
        outputs.flow = { flux = "x_max" }
        estimator.tolerance = "1%"
        "#,
    );
    let exact = ((1.0_f64 + 9999.0 * 0.2) / (1.0 + 9999.0 * 0.01)).ln() / (9999.0 * 0.19);
    let flow = &folder.with_sets("run", &[]).exits(0).json()["outputs"]["flow"];
    // Twice a 95% bar is four standard errors.
    assert_near(&flow["value"], exact, 2.0 * number(&flow["error"]));
}
