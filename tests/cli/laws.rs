//! The laws of random numbers, against their closed forms, in every kind of study.

use crate::harness::{Folder, assert_near, number};
use crate::mock_server::Mock;

/// `min`, `mode` and `max`: the mode inside, and at either end.
const TRIANGLES: [[f64; 3]; 3] = [[1.0, 2.0, 5.0], [1.0, 1.0, 3.0], [1.0, 3.0, 3.0]];
pub const NORMAL: &str = "{ type = 'normal', mean = 0, std = 1 }";
pub const PDE: &str = "domain.size = 1\npde = { coefficient = 1, boundary.all.value = 0 }\noutputs.x.formula = 'k'\n";
pub const SDE: &str = "sde = { horizon = 1, state.X.initial = 'k' }\noutputs.x.formula = 'X'\n";

fn study(model: &str, [min, mode, max]: [f64; 3]) -> Folder {
    Folder::with_study(format!("{model}random.k = {{ type = 'triangular', min = {min}, mode = {mode}, max = {max} }}"))
}

fn mean_and_variance([a, c, b]: [f64; 3]) -> (f64, f64) {
    ((a + b + c) / 3.0, (a * a + b * b + c * c - a * b - a * c - b * c) / 18.0)
}

fn quantile(p: f64, [a, c, b]: [f64; 3]) -> f64 {
    if p * (b - a) < c - a { a + (p * (b - a) * (c - a)).sqrt() } else { b - ((1.0 - p) * (b - a) * (b - c)).sqrt() }
}

/// Asserts that each output is within `tolerance` of its truth. By chance, each misses once in 10,000 seeds.
pub fn assert_outputs(folder: &Folder, tolerance: f64, outputs: &[(&str, f64)]) {
    let mut sets: Vec<_> = outputs.iter().enumerate().map(|(i, (entry, _))| format!("outputs.o{i}={entry}")).collect();
    sets.push(format!("estimator={{ tolerance = {tolerance}, confidence = 0.9999, seed = 1 }}"));
    let result = folder.with_sets("run", &sets.iter().map(String::as_str).collect::<Vec<_>>()).exits(0).json();
    for (i, (_, truth)) in outputs.iter().enumerate() {
        assert_near(&result["outputs"][format!("o{i}")]["value"], *truth, tolerance);
    }
}

#[test]
fn a_triangular_number_has_its_moments_and_quantiles_in_a_pde_an_sde_and_a_risk_model() {
    let risk = "risk = { scenario = 'k', loss = 'k' }\noutputs.x.formula = 'loss'\n";
    for (model, triangle) in [PDE, SDE, risk].into_iter().flat_map(|model| TRIANGLES.map(|it| (model, it))) {
        let (mean, variance) = mean_and_variance(triangle);
        let outputs = [
            ("{ formula = 'x' }", mean),
            ("{ std = 'x' }", variance.sqrt()),
            ("{ quantile = 0.01, of = 'x' }", quantile(0.01, triangle)),
            ("{ quantile = 0.4, of = 'x' }", quantile(0.4, triangle)),
            ("{ quantile = 0.99, of = 'x' }", quantile(0.99, triangle)),
        ];
        assert_outputs(&study(model, triangle), 0.01, &outputs);
    }
}

#[test]
fn a_triangular_number_is_averaged_out_of_a_loss() {
    let model = format!("risk = {{ scenario = 's', loss = 's + k^2' }}\nrandom.s = {NORMAL}\n");
    let (mean, variance) = mean_and_variance(TRIANGLES[0]);
    assert_outputs(&study(&model, TRIANGLES[0]), 0.02, &[("{ formula = 'loss' }", mean * mean + variance)]);
}

#[test]
fn a_server_gets_the_triangular_quantile_of_each_sample() {
    let mock = Mock::sound();
    let server = format!("url = '{}', model = 'tank', levels = {{ steps = 4 }}", mock.url());
    let model = format!("external = {{ {server}, inputs = ['k', 1] }}\noutputs.left.index = 0\n");
    for (triangle, seed) in TRIANGLES.into_iter().flat_map(|it| (0..8).map(move |seed| (it, seed))) {
        let (folder, seed) = (study(&model, triangle), format!("estimator.seed={seed}"));
        let input = |sets: &[&str]| folder.with_sets("solve", sets).exits(0).json()["inputs"][0].take();
        // On the same noise, a uniform number is the probability of the sample.
        let p = number(&input(&[&seed, "random.k={ type = 'uniform', min = 0, max = 1 }"]));
        assert_near(&input(&[&seed]), quantile(p, triangle), 1e-12);
    }
}

#[test]
fn a_triangle_needs_its_mode_between_its_ends() {
    for model in [PDE, SDE] {
        let solve = |triangle| study(model, triangle).with_sets("solve", &[]);
        solve([1.0, 0.5, 3.0])
            .exits(2)
            .says(&["`random.k.mode` must be from `min` to `max` (1.0 to 3.0)", "study.toml:"]);
        solve([1.0, 4.0, 3.0]).exits(2).says(&["`random.k.mode`", "but is 4"]);
        solve([3.0, 2.0, 1.0]).exits(2).says(&["`random.k.max` must be at least `min`"]);
        assert_eq!(solve([2.0; 3]).exits(0).json()["outputs"]["x"]["value"], 2.0);
    }
}

#[test]
fn numbers_outside_the_range_of_a_law_are_refused() {
    for (law, key) in [
        ("type = 'normal', mean = 0, std = -1", "std"),
        ("type = 'lognormal', median = 0, log_std = 1", "median"),
        ("type = 'uniform', min = 2, max = 1", "max"),
        ("type = 'loguniform', min = 0, max = 1", "min"),
        ("type = 'gamma', shape = 0, scale = 1", "shape"),
        ("type = 'discrete', values = [1, 2], weights = 1", "weights"),
    ] {
        let folder = Folder::with_study(format!("{PDE}random.k = {{ {law} }}"));
        folder.with_sets("solve", &[]).exits(2).says(&[&format!("`random.k.{key}` must be")]);
    }
}

#[test]
fn a_law_that_leaves_nothing_to_draw_is_refused() {
    for (law, cause) in [
        ("type = 'normal', mean = 0, std = 1, min = 50", "`random.k.min` leaves the law no mass"),
        ("type = 'normal', mean = 0, std = 1, min = 2, max = 1", "put `min` below `max`"),
        ("type = 'normal', mean = 0, std = 0, max = -1", "`random.k.max` leaves the law no mass"),
        ("type = 'lognormal', median = 1, log_std = 0.01, max = 0.5", "no mass"),
        ("type = 'lognormal', mean = 1, log_std = 1", "cannot both be given"),
        ("type = 'beta', alpha = 1, beta = 1, min = 2", "a finite distance above `min`"),
        ("type = 'discrete', values = [1, 2], weights = [0, 0]", "a positive, finite sum"),
    ] {
        let folder = Folder::with_study(format!("{PDE}random.k = {{ {law} }}"));
        folder.with_sets("solve", &[]).exits(2).says(&[cause, "study.toml:4"]);
    }
}

#[test]
fn every_law_has_its_mean_and_variance_on_sobol_points() {
    // The truncated laws' moments are SciPy's.
    let laws = [
        ("type = 'beta', alpha = 2, beta = 0.5, min = 1, max = 3", 2.6, 4.0 / 21.875),
        ("type = 'gamma', shape = 0.5, scale = 0.4", 0.2, 0.08),
        ("type = 'weibull', shape = 2, scale = 2", 1.772_454, 0.858_407),
        ("type = 'loguniform', min = 1, max = 3", 1.820_478, 0.326_815),
        ("type = 'discrete', values = [3, 9, 1], weights = [3, 0, 1]", 2.5, 0.75),
        ("type = 'lognormal', mean = 1, std = 0.4", 1.0, 0.16),
        ("type = 'normal', mean = 0, std = 1, min = 0", 0.797_885, 0.363_380),
        ("type = 'normal', mean = 10, std = 1, max = 0", -0.098_093, 0.009_445),
        ("type = 'lognormal', median = 1, log_std = 1, min = 1, max = 2", 1.422_770, 0.080_225),
    ];
    let risk = "risk = { scenario = ['k', 'k0', 'k1', 'k2', 'k3', 'k4', 'k5', 'k6', 'k7', 'k8'], loss = 'k' }\n";
    for model in [PDE, SDE, risk] {
        let mut study = format!("{model}random.k = {{ type = 'uniform', min = 0, max = 1 }}\n");
        study += "estimator = { method = 'mlqmc', tolerance = 0.003, confidence = 0.9999, seed = 1 }\n";
        for (i, (law, mean, _)) in laws.iter().enumerate() {
            study += &format!("random.k{i} = {{ {law} }}\noutputs.m{i}.formula = 'k{i}'\n");
            study += &format!("outputs.v{i}.formula = '(k{i} - {mean})^2'\n");
        }
        let result = Folder::with_study(study).with_sets("run", &[]).exits(0).json();
        for (i, (_, mean, variance)) in laws.into_iter().enumerate() {
            assert_near(&result["outputs"][format!("m{i}")]["value"], mean, 0.003);
            assert_near(&result["outputs"][format!("v{i}")]["value"], variance, 0.003);
        }
    }
}
