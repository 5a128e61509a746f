//! Maps against closed forms. Each is compared with the truth as a function, between its nodes too.

use rungs::records::Run;
use rungs::{Fields, Options, Outcome, Study};

use crate::harness::{Folder, SQUARE, assert_near, number, without_timings};

/// u = s x (1 - x), where log s is normal with the deviation 0.3. The flux is s (2 x - 1).
const ROD: &str = r#"
domain.size = [1.0]
random.g = { type = "normal", mean = 0, std = 0.3 }
pde = { coefficient = 1, source = "2 * exp(g)", boundary.all.value = 0 }
estimator = { tolerance = "2%", confidence = 0.999 }

[outputs]
head = { field = "u" }
"#;
const SCHEMES: [&str; 2] = ["pde.scheme=finite_element", "pde.scheme=finite_volume"];
/// The normal quantile at 0.9.
const Z_90: f64 = 1.281_551_565_544_6;

fn shape(x: f64) -> f64 {
    x * (1.0 - x)
}

/// The mean of a power of s.
fn moment(power: f64) -> f64 {
    (0.045 * power * power).exp()
}

fn std_of_s() -> f64 {
    (moment(2.0) - moment(1.0).powi(2)).sqrt()
}

/// The probability that s is above a value.
fn chance_above(value: f64) -> f64 {
    0.5 * libm::erfc(value.ln() / 0.3 / 2_f64.sqrt())
}

fn run(study: &str, sets: &[&str]) -> Outcome<Run> {
    let sets: Vec<String> = sets.iter().map(|set| set.to_string()).collect();
    let outcome = Study::from_toml(study, &sets).unwrap().run_with(&Options::new().keep_fields()).unwrap();
    assert!(outcome.record.converged, "{}", outcome.summary);
    outcome
}

/// A map's components at a point, unless that is inactive.
fn at(fields: &Fields, name: &str, point: &[f64]) -> Option<Vec<f64>> {
    let (mut cell, mut corners, mut strides) = (0, vec![(0, 1.0)], (1, 1));
    for (nodes, x) in fields.nodes.iter().zip(point) {
        let index = nodes.partition_point(|node| node <= x) - 1;
        let share = (x - nodes[index]) / (nodes[index + 1] - nodes[index]);
        let ends = [(index * strides.1, 1.0 - share), ((index + 1) * strides.1, share)];
        corners = corners.iter().flat_map(|(node, weight)| ends.map(|end| (node + end.0, weight * end.1))).collect();
        cell += index * strides.0;
        strides = (strides.0 * (nodes.len() - 1), strides.1 * nodes.len());
    }
    let interpolated = || vec![corners.iter().map(|&(node, weight)| weight * fields.on_nodes[name][node]).sum()];
    let in_cell = fields.in_cells.get(name).map(|values| vec![values[cell]]);
    let values = fields.vectors.get(name).map(|vectors| vectors[cell].to_vec()).or(in_cell);
    fields.active.as_ref().is_none_or(|active| active[cell]).then(|| values.unwrap_or_else(interpolated))
}

/// Asserts that a map is within its error of the truth in the root mean square, and that its value is its own.
#[track_caller]
fn assert_map<const N: usize>(outcome: &Outcome<Run>, name: &str, truth: impl Fn(&[f64]) -> [f64; N]) {
    let (fields, output) = (outcome.fields.as_ref().unwrap(), &outcome.record.outputs[name]);
    let along = if fields.nodes.len() == 1 { 20_011_usize } else { 151 };
    let (mut gaps, mut squares, mut count) = (0.0, 0.0, 0.0);
    for number in 0..along.pow(fields.nodes.len() as u32) {
        let coordinate =
            |(nodes, index): (&Vec<f64>, usize)| nodes[nodes.len() - 1] * (index as f64 + 0.37) / along as f64;
        let point: Vec<f64> = fields.nodes.iter().zip([number % along, number / along]).map(coordinate).collect();
        let Some(values) = at(fields, name, &point) else { continue };
        gaps += values.iter().zip(truth(&point)).map(|(value, truth)| (value - truth).powi(2)).sum::<f64>();
        (squares, count) = (squares + values.iter().map(|value| value * value).sum::<f64>(), count + 1.0);
    }
    let (gap, size, error) = ((gaps / count).sqrt(), (squares / count).sqrt(), output.error.unwrap());
    assert!(gap <= error && error < 0.25 * size, "`{name}` is off by {gap}, with the error {error} in {size}");
    assert!((output.value / size - 1.0).abs() < 0.01, "`{name}` has the value {}, not {size}", output.value);
    assert!(output.tolerance.is_none_or(|tolerance| error <= tolerance));
}

#[test]
fn every_kind_of_map_is_within_its_error_by_both_schemes() {
    let study = format!(
        r#"{ROD}
        square = {{ field = "u^2 + x / 50" }}
        spread = {{ std = "head" }}
        above = {{ exceedance = 0.2, of = "head" }}
        high = {{ quantile = 0.9, of = "head" }}
        below = {{ exceedance = 0.2, of = "head", tail = "lower" }}
        low_square = {{ quantile = 0.1, of = "square" }}
        arrows = {{ flow = "mean", tolerance = "3%" }}"#
    );
    for (scheme, tolerance) in SCHEMES.into_iter().zip(["estimator.tolerance=2%", "estimator.tolerance=5%"]) {
        let outcome = run(&study, &[scheme, tolerance]);
        assert_map(&outcome, "head", |p| [moment(1.0) * shape(p[0])]);
        assert_map(&outcome, "square", |p| [moment(2.0) * shape(p[0]).powi(2) + p[0] / 50.0]);
        assert_map(&outcome, "spread", |p| [std_of_s() * shape(p[0])]);
        assert_map(&outcome, "above", |p| [chance_above(0.2 / shape(p[0]))]);
        assert_map(&outcome, "below", |p| [1.0 - chance_above(0.2 / shape(p[0]))]);
        assert_map(&outcome, "high", |p| [(0.3 * Z_90).exp() * shape(p[0])]);
        assert_map(&outcome, "low_square", |p| [((-0.3 * Z_90).exp() * shape(p[0])).powi(2) + p[0] / 50.0]);
        assert_map(&outcome, "arrows", |p| [moment(1.0) * (2.0 * p[0] - 1.0), 0.0, 0.0]);
        let outputs = &outcome.record.outputs;
        assert!(outputs.keys().eq(["head", "square", "spread", "above", "high", "below", "low_square", "arrows"]));
        let [above, high] = ["above", "high"].map(|name| outputs[name].statistic.clone().unwrap());
        assert_eq!((&*above.kind, &*above.of, above.threshold), ("exceedance", "head", Some(0.2)));
        assert_eq!((&*high.kind, high.probability, outputs["high"].spread.is_none()), ("quantile", Some(0.9), true));
    }
}

/// The map is then 0 or 1, and converges as the root of the mesh size.
#[test]
fn the_error_of_an_exceedance_allows_for_a_certain_contour() {
    for scheme in SCHEMES {
        let sets = [scheme, "pde.source=2", "outputs.above={ exceedance = 0.2, of = 'head', tolerance = 0.03 }"];
        assert_map(&run(ROD, &sets), "above", |p| [f64::from(shape(p[0]) > 0.2)]);
    }
}

#[test]
fn maps_keep_to_an_outline_and_to_layers() {
    let study = ROD.replace("boundary.all.value = 0", "boundary = { x_min.value = 0, x_max.value = 0 }")
        + r#"root = { field = "sqrt(0.8 - y) * u" }
        spread = { std = "root" }
        arrows = { flow = "mean" }"#;
    for scheme in SCHEMES {
        let shaped = ["domain.size=[1, 1]", "domain.active=y < 0.6", "domain.spacing.x=[0.2, 0.8]"];
        let outcome = run(&study, &[&shaped[..], &[scheme, "estimator.tolerance=5%"]].concat());
        let fields = outcome.fields.as_ref().unwrap();
        assert!(at(fields, "root", &[0.5, 0.61]).is_none() && outcome.record.outputs["arrows"].tolerance.is_none());
        assert_map(&outcome, "root", |p| [moment(1.0) * shape(p[0]) * (0.8 - p[1]).sqrt()]);
        assert_map(&outcome, "spread", |p| [std_of_s() * shape(p[0]) * (0.8 - p[1]).sqrt()]);
        assert_map(&outcome, "arrows", |p| [moment(1.0) * (2.0 * p[0] - 1.0), 0.0, 0.0]);
    }
}

/// With a unit inflow, u is the integral of 1 / k = exp(-g) from x to 1, and the flux is 1.
#[test]
fn maps_of_a_random_field_have_its_moments() {
    let study = r#"
        domain.size = [1.0]
        random.g = { type = "field", covariance = "exponential", length = 0.3, variance = 0.25 }
        pde = { coefficient = "exp(g)", boundary = { x_min.inflow = 1, x_max.value = 0 } }
        estimator = { tolerance = "4%", confidence = 0.999 }
        [outputs]
        head = { field = "u", tolerance = "none" }
        spread = { std = "head" }"#;
    let variance = |length: f64| {
        let covariance = |lag: f64| 0.25_f64.exp() * (0.25 * (-lag / 0.3).exp()).exp_m1();
        let lags = (0..100).map(|step| length * (f64::from(step) + 0.5) / 100.0);
        lags.map(|lag| 2.0 * (length - lag) * covariance(lag) * length / 100.0).sum::<f64>()
    };
    let outcome = run(study, &[]);
    assert_map(&outcome, "spread", |p| [variance(1.0 - p[0]).sqrt()]);
    assert_eq!(outcome.record.outputs["head"].tolerance, None);
    let in_time =
        run(ROD, &["outputs.head.tolerance=none", "outputs.spread={ std = 'head' }", "estimator.max_seconds=60"]);
    assert!(in_time.record.offline().is_none() && in_time.record.work < 1e9);
    assert_map(&run(study, &["outputs.k={ field = 'exp(g)' }"]), "k", |_| [0.125_f64.exp()]);
}

#[test]
fn maps_follow_a_scenario_a_basis_and_other_methods() {
    let study = format!("{ROD}spread = {{ std = 'head' }}\n");
    for set in ["method=mimc", "method=ml2r", "method=mc", "hierarchy=optimal", "hierarchy=reduced_basis"] {
        let outcome = run(&study, &[&format!("estimator.{set}")]);
        assert_map(&outcome, "head", |p| [moment(1.0) * shape(p[0])]);
        assert_map(&outcome, "spread", |p| [std_of_s() * shape(p[0])]);
    }
    let study = format!(
        "{ROD}raised = {{ field = 'u', scenario = 'doubled' }}
        spread = {{ std = 'raised' }}
        above = {{ exceedance = 0.4, of = 'raised' }}
        [scenarios.doubled]
        'pde.coefficient' = 0.5"
    );
    let outcome = run(&study, &[]);
    assert_map(&outcome, "head", |p| [moment(1.0) * shape(p[0])]);
    assert_map(&outcome, "raised", |p| [2.0 * moment(1.0) * shape(p[0])]);
    assert_map(&outcome, "spread", |p| [2.0 * std_of_s() * shape(p[0])]);
    assert_map(&outcome, "above", |p| [chance_above(0.2 / shape(p[0]))]);
}

#[test]
fn a_solve_gives_each_map_and_its_root_mean_square() {
    let study =
        format!("{ROD}double = {{ field = '2 * u' }}\narrows = {{ flow = 'mean' }}\nspread = {{ std = 'head' }}");
    let folder = Folder::with_study(study.replace("2 * exp(g)", "2"));
    for scheme in SCHEMES {
        let result = folder.rungs(&["solve", "study.toml", "--json", "--cells=200", "--set", scheme]).exits(0).json();
        assert_near(&result["outputs"]["double"]["value"], 2.0 / 30_f64.sqrt(), 1e-4);
        assert_near(&result["outputs"]["arrows"]["value"], 1.0 / 3_f64.sqrt(), 1e-4);
        let file = std::fs::read(folder.path("results/study/sample.vti")).unwrap();
        assert!(String::from_utf8_lossy(&file).contains("Name=\"double\""));
    }
}

#[test]
fn the_statistics_of_a_map_are_the_same_on_any_threads_and_names_stay_text() {
    let maps = "[outputs]\nhead = { field = 'u' }\n'<b>&' = { quantile = 0.2, of = 'head' }";
    let folder = Folder::with_study(SQUARE.replace("[outputs]", maps));
    let [one, three] = ["--threads=1", "--threads=3"].map(|threads| {
        let result = folder.rungs(&["run", "study.toml", "--json", threads]).exits(0).json();
        (without_timings(result), std::fs::read(folder.path("results/study/fields.vti")).unwrap())
    });
    assert!(one == three && String::from_utf8_lossy(&one.1).contains("Name=\"&lt;b&gt;&amp;\""));
    let report = folder.read("results/study/report.html");
    assert!(report.contains("&lt;b&gt;&amp;") && !report.contains("<b>&"));
}

#[test]
fn a_budget_that_a_statistic_outruns_leaves_its_best_estimate() {
    let folder = Folder::with_study(format!("{ROD}high = {{ quantile = 0.9, of = 'head' }}"));
    // No machine reaches the first tolerance in the time, and the second is not out of reach.
    for (budget, tolerance, key) in [("1", 2e-9, "max_seconds"), ("8 MB", 2e-6, "max_memory")] {
        let [budget, tolerance] =
            [format!("--set=estimator.{key}={budget}"), format!("--set=outputs.high.tolerance={tolerance:e}")];
        let result = folder.rungs(&["run", "study.toml", "--json", "--restart", &budget, &tolerance]).exits(3).json();
        let (high, advice) = (&result["outputs"]["high"], &result["advice"]);
        assert_near(&high["value"], (0.3 * Z_90).exp() / 30_f64.sqrt(), number(&high["error"]));
        assert!(result["converged"] == false && high["converged"] == false && advice["output"] == "high");
        assert!(advice.to_string().contains(key) && advice.to_string().contains("outputs.high.tolerance"), "{advice}");
    }
    let open = ["estimator.max_seconds=1", "estimator.tolerance=none", "outputs.high.tolerance=none"];
    let result = Folder::with_study(folder.read("study.toml")).with_sets("run", &open).exits(0).json();
    assert!(number(&result["outputs"]["high"]["error"]) < 0.05);
}

#[test]
fn what_cannot_be_mapped_is_refused_at_its_place() {
    let cases = [
        ("bad = { shortfall = 0.9, of = 'head' }", "which has no shortfall"),
        ("bad = { std = 'arrows' }", "a map of vectors"),
        ("bad = { quantile = 0.5, of = 'above' }", "itself a statistic"),
        ("bad = { std = 'head', tail = 'lower' }", "no meaning beside `std`"),
        ("bad = { formula = '2 * arrows' }", "not a number"),
        ("bad = { field = 'u + w' }", "`w`"),
        ("bad = { field = 'log(u)' }", "inf"),
        ("bad = { flow = 'std' }", "`mean`"),
        ("u_std = { std = 'head' }", "cannot be named `u_std`"),
        ("coefficient = { field = 'g' }", "cannot be named `coefficient`"),
    ];
    let study = format!("{ROD}arrows = {{ flow = 'mean' }}\nabove = {{ exceedance = 0.2, of = 'head' }}\n");
    for (entry, cause) in cases {
        Folder::with_study(study.clone() + entry).with_sets("run", &[]).exits(2).says(&[cause, "study.toml:11"]);
    }
    let reduced = Folder::with_study(study).with_sets("run", &["estimator.hierarchy=reduced_basis"]);
    reduced.exits(2).says(&["takes no map but that of u", "outputs.arrows"]);
}
