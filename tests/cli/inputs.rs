//! Correlations, parameters that are formulas, laws with `per`, and the doubts of a field's observations.

use crate::harness::{Folder, assert_near, number};
use crate::laws::{NORMAL, PDE, SDE, assert_outputs};
use crate::mock_server::Mock;

const UNIFORM: &str = "type = 'uniform', min = 1, max = 3";

/// `a` and `c` are uncorrelated, though both follow `k`.
fn correlated(model: &str) -> Folder {
    let pairs = "[{ between = ['k', 'a'], value = 0.7 }, { between = ['c', 'k'], value = -0.5 }]";
    Folder::with_study(format!(
        "{model}random = {{ a = {NORMAL}, k = {NORMAL}, c = {NORMAL} }}\ncorrelations = {pairs}"
    ))
}

fn solved(folder: &Folder, sets: &[&str], output: &str) -> f64 {
    number(&folder.with_sets("solve", sets).exits(0).json()["outputs"][output]["value"])
}

#[test]
fn correlations_hold_in_a_pde_an_sde_and_a_risk_model() {
    let risk = "risk = { scenario = ['c', 'k', 'a'], loss = 'k' }\noutputs.x.formula = 'loss'\n";
    let products = [("a * k", 0.7), ("c * k", -0.5), ("a * c", 0.0), ("c^2", 1.0), ("k^2", 1.0)];
    let entries = products.map(|(product, _)| format!("{{ formula = '{product}' }}"));
    let outputs: Vec<_> = entries.iter().zip(products).map(|(entry, (_, truth))| (entry.as_str(), truth)).collect();
    for model in [PDE, SDE, risk] {
        assert_outputs(&correlated(model), 0.02, &outputs);
    }
    // No formula uses `a`, which comes first.
    assert_outputs(&correlated(PDE), 0.02, &[outputs[1], outputs[4]]);
}

#[test]
fn an_inner_number_follows_the_scenario_that_it_is_correlated_with() {
    // Given k, the mean of a is 0.7 k.
    let folder = correlated("risk = { scenario = 'k', loss = 'a' }\n");
    assert_outputs(&folder, 0.02, &[("{ formula = 'loss * k' }", 0.7), ("{ formula = 'loss^2' }", 0.49)]);
}

#[test]
fn a_server_gets_correlated_numbers() {
    let mock = Mock::sound();
    let server = format!("url = '{}', model = 'tank', levels = {{ steps = 4 }}", mock.url());
    let folder =
        correlated(&format!("external = {{ {server}, inputs = ['9 + a', '9 + k'] }}\noutputs.left.index = 0\n"));
    let inputs = |sets: &[&str]| {
        let result = folder.with_sets("solve", sets).exits(0).json();
        [0, 1].map(|index| number(&result["inputs"][index]) - 9.0)
    };
    let ([a, k], [first, second]) = (inputs(&[]), inputs(&["correlations="]));
    assert!(a == first && (k - 0.7 * first - 0.51_f64.sqrt() * second).abs() < 1e-12);
}

#[test]
fn impossible_correlations_are_refused() {
    let folder = correlated(PDE);
    let field = "random.a={ type = 'field', covariance = 'gaussian', length = 1, std = 1 }";
    for (change, cause) in [
        ("correlations.1.value=-0.8", "not positive definite: those of `c`"),
        ("correlations.1.value=1", "between -1 and 1"),
        ("correlations.1.between=['a', 'k']", "given twice"),
        ("correlations.1.between=['a', 'a']", "with itself"),
        ("correlations.1.between=['a', 'q']", "an entry of [random]"),
        ("random.a.per=2", "a single random number"),
        (field, "a single random number"),
    ] {
        folder.with_sets("solve", &[change]).exits(2).says(&[cause, "^"]);
    }
}

#[test]
fn parameters_may_be_formulas_in_any_order() {
    let parameters = "parameters = { k = 'slope * r', slope = '2 * half', half = 1.5 }\n";
    let random = "random.r = { type = 'discrete', values = 2 }\n";
    for model in [PDE, SDE] {
        assert_eq!(solved(&Folder::with_study(format!("{model}{parameters}{random}")), &[], "x"), 6.0);
    }
    let folder = Folder::with_study(format!("{PDE}{parameters}{random}"));
    let sets = ["parameters.ramp=k * x", "outputs.total.integral=ramp"];
    assert!((solved(&folder, &sets, "total") - 3.0).abs() < 1e-9);
    for (change, cause) in [
        ("parameters.half=k", "in a circle: k → slope → half → k"),
        ("parameters.half=log(0)", "must be finite"),
        ("parameters.unused=slop", "did you mean `slope`"),
        ("parameters.y=x", "is taken"),
        ("parameters.half=x", "a coordinate"),
        ("outputs={ k = { formula = '1' }, twice = { formula = '2 * k' } }", "two things"),
    ] {
        folder.with_sets("solve", &[change]).exits(2).says(&[cause, "^"]);
    }
}

fn plate(law: &str) -> Folder {
    let model = "domain = { size = [3, 2], origin = [1, 0] }\npde = { coefficient = 'k', boundary.all.value = 0 }\n";
    let data = "data.facies = { file = 'facies.txt', cells = [3, 2] }\n";
    let folder = Folder::with_study(format!("{model}{data}random.k = {{ {law} }}\noutputs.mean.average = 'k'\n"));
    folder.write("facies.txt", "7 2 2\n7 -1 2\n");
    folder
}

#[test]
fn each_block_or_zone_has_a_value_of_its_own() {
    for (per, cells) in [("[3, 2]", [1, 2, 3, 4, 5, 6]), ("'facies'", [3, 2, 2, 3, 1, 2])] {
        let mut sets = vec!["domain.cells=[6, 4]".to_owned()];
        for (cell, own) in cells.into_iter().enumerate() {
            let inside = format!("(floor(x) == {} and floor(y) == {})", 1 + cell % 3, cell / 3);
            sets.extend([
                format!("outputs.in{cell}.integral=k * {inside}"),
                format!("outputs.of{cell}.formula=k_{own}"),
            ]);
        }
        let folder = plate(&format!("{UNIFORM}, per = {per}"));
        let result = folder.with_sets("solve", &sets.iter().map(String::as_str).collect::<Vec<_>>()).exits(0).json();
        let value = |name: String| &result["outputs"][name]["value"];
        (0..6).for_each(|cell| assert_near(value(format!("in{cell}")), number(value(format!("of{cell}"))), 1e-12));
    }
    // The mean of six independent values, each of variance 1/3.
    let outputs = [("{ formula = 'mean' }", 2.0), ("{ formula = '(mean - 2)^2' }", 1.0 / 18.0)];
    assert_outputs(&plate(&format!("{UNIFORM}, per = [3, 2]")), 0.01, &outputs);
}

#[test]
fn a_law_that_cannot_be_laid_over_the_domain_is_refused() {
    let folder = plate(&format!("{UNIFORM}, per = 'facies'"));
    for (change, cause) in [
        ("random.k.per=[40, 40]", "1600 blocks, and the limit is 1024"),
        ("random.k.per=4", "one for each axis"),
        ("random.k.per=[0, 1]", "a whole number"),
        ("random.k.per=facie", "did you mean \"facies\""),
        ("data.facies.upscale=arithmetic", "`mode` for `random.k.per`"),
        ("parameters.k_2=1", "`k_2`, which is taken"),
        ("domain.active=k > 2", "the same in every sample"),
    ] {
        folder.with_sets("solve", &[change]).exits(2).says(&[cause, "^"]);
    }
    let folder = Folder::with_study(format!("{SDE}random.k = {{ {UNIFORM}, per = 2 }}"));
    folder.with_sets("solve", &[]).exits(2).says(&["only a [pde]"]);
}

/// A field of variance 4 on three cells, whose first centre is at 0.5. `g0` is its value there.
fn observed(keys: &str) -> Folder {
    let model = "domain.size = 3\npde = { coefficient = 1, source = 'g', boundary.all.value = 0 }\n";
    let field = format!("type = 'field', covariance = 'exponential', length = 1, std = 2, mean = 1, {keys}");
    let outputs = "outputs.g0.integral = 'g * (x < 1)'\nestimator = { finest = 3, confidence = 0.9999, seed = 1 }\n";
    let folder = Folder::with_study(format!("{model}random.g = {{ {field} }}\n{outputs}"));
    folder.write("cores.csv", "x,v,e\n1.5,30,1\n2.5,34,3\n");
    folder
}

#[test]
fn a_field_with_an_unknown_mean_has_the_law_of_ordinary_kriging() {
    // The covariances of the two observations, with the nugget and their own noise, and those with the point.
    let covariance = |distance: f64| 4.0 * (-distance).exp();
    let (a, b, between) = (4.0 + 0.5 + 0.25, 4.0 + 0.5 + 2.25, covariance(1.0));
    let (to_a, to_b) = (covariance(1.0), covariance(2.0));
    // The best weights that add up to 1.
    let first = (b - between + to_a - to_b) / (a + b - 2.0 * between);
    let second = 1.0 - first;
    let variance = 4.0 - 2.0 * (first * to_a + second * to_b)
        + (first * first * a + second * second * b + 2.0 * first * second * between);
    let table = "observations = { file = 'cores.csv', value = 'v', noise_std = 'e / 2' }";
    let ordinary = (format!("mean_std = 1e6, nugget = 0.5, {table}"), 30.0 * first + 34.0 * second, variance);

    for (keys, mean, variance) in [ordinary, ("mean_std = 1.5".to_owned(), 1.0, 6.25)] {
        for method in ["estimator.method=mlmc", "estimator.method=mlqmc", "estimator.hierarchy=reduced_basis"] {
            let square = format!("outputs.square.formula=(g0 - {mean})^2 / {variance}");
            let result =
                observed(&keys).with_sets("run", &[&square, method, "estimator.tolerance=0.03"]).exits(0).json();
            assert_near(&result["outputs"]["g0"]["value"], mean, 0.03);
            assert_near(&result["outputs"]["square"]["value"], 1.0, 0.03);
        }
    }
}

#[test]
fn doubts_that_make_no_sense_are_refused() {
    let folder = observed("mean_std = 30, observations = { file = 'cores.csv', value = 'v' }");
    for (change, cause) in [
        ("random.g.observations.noise_std=2 - e", "but is -1 in row 2"),
        ("random.g.observations.noise_std=error", "`error`"),
        ("random.g.std=0", "`random.g.mean_std` must be 0"),
        ("random.g.nugget=-1", "zero or a positive number"),
    ] {
        folder.with_sets("solve", &[change]).exits(2).says(&[cause, "^"]);
    }
}

#[test]
fn with_scenarios_an_input_keeps_its_noise_whichever_others_are_used() {
    let folder = Folder::with_study(format!("{PDE}random = {{ a = {NORMAL}, k = {NORMAL} }}"));
    let (other, scenario) = ("outputs.other.formula=a", "scenarios.stiff={ 'pde.coefficient' = 2 }");
    assert_ne!(solved(&folder, &[], "x"), solved(&folder, &[other], "x"));
    assert_eq!(solved(&folder, &[scenario], "x"), solved(&folder, &[scenario, other], "x"));
}
