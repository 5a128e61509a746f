//! Posteriors, against closed forms and quadrature.

use rungs::{Options, SampleRequest, Study};
use serde_json::Value;

use crate::harness::{Folder, assert_near, number, repository, without_timings};

/// The posterior of `heat` is normal, with the mean 11.2 and the variance 0.8.
const ROD: &str = include_str!("../calibration/linear.toml");

/// At a confidence of 99.9%, each output must be within its own bar of the truth.
#[track_caller]
fn lands(folder: &Folder, sets: &[&str], truths: &[(&str, f64)]) -> Value {
    let result = folder.with_sets("run", &[&["estimator.confidence=0.999"], sets].concat()).exits(0).json();
    for &(name, truth) in truths {
        let output = &result["outputs"][name];
        assert_near(&output["value"], truth, number(&output["error"]) + 1e-6 * truth.abs());
    }
    result
}

/// The mean of a function of a standard normal, under a likelihood whose logarithm is given.
fn posterior_mean(log_likelihood: impl Fn(f64) -> f64, of: impl Fn(f64) -> f64) -> f64 {
    let weighted =
        || (-7000..=7000).map(|step| f64::from(step) / 1000.0).map(|z| (z, (log_likelihood(z) - 0.5 * z * z).exp()));
    weighted().map(|(z, weight)| weight * of(z)).sum::<f64>() / weighted().map(|(_, weight)| weight).sum::<f64>()
}

#[test]
fn means_statistics_maps_and_scenarios_are_the_posteriors() {
    let folder = Folder::with_study(format!("{ROD}[scenarios.doubled]\n'pde.source' = '2 * heat'"));
    let sets = [
        "outputs.high={ exceedance = 11.2, of = 'found', tolerance = 0.02 }",
        "outputs.twice={ point = [0.25], scenario = 'doubled' }",
        "outputs.gap={ formula = 'twice - quarter' }",
        "outputs.map={ field = 'u' }",
    ];
    let truths = [
        ("found", 11.2),
        ("doubt", 0.8_f64.sqrt()),
        ("high", 0.5),
        ("twice", 2.1),
        ("gap", 1.05),
        ("map", 5.6 / 30_f64.sqrt()),
    ];
    let result = lands(&folder, &sets, &truths);
    let calibration = &result["calibration"];
    assert!(
        calibration["mixed"] == true && calibration["modes"] == 1 && result["warnings"] == Value::Array(Vec::new())
    );
    assert_eq!(calibration["readings"][0]["measured"], 1.5);
    assert!(folder.read("results/study/report.html").contains("Modelled against measured"));
    lands(&Folder::with_study(ROD), &["estimator.measurements=false"], &[("found", 8.0), ("doubt", 2.0)]);
}

#[test]
#[ignore = "needs ../shared/data"]
fn the_pumping_test_at_oude_korendijk_has_the_posterior_of_theis() {
    let study = std::fs::read_to_string(repository().join("tests/calibration/korendijk.toml")).unwrap();
    let folder = Folder::with_study(study);
    folder.write("korendijk.csv", std::fs::read(repository().join("../shared/data/korendijk.csv")).unwrap());
    let truths =
        [("found_transmissivity", 463.0516), ("doubt", 11.03336), ("found_storage", 1.781_725e-4), ("far", -0.58757)];
    assert!(number(&lands(&folder, &["outputs.doubt.tolerance=6%"], &truths)["work"]) < 1e10);
}

#[test]
fn an_unknown_noise_is_learnt_from_the_readings() {
    let study = "domain.size = [1]\nrandom.noise = { type = 'lognormal', median = 0.1, log_std = 1 }
        pde = { coefficient = 1, boundary = { x_min.value = 0, x_max.value = 1 } }
        measurements = [{ file = 'heads.csv', value = 'head', noise_std = 'scale * noise', missing = -99 }]
        outputs.found.formula = 'noise'\nestimator = { tolerance = '2%', finest = [4] }";
    let folder = Folder::with_study(study);
    folder.write("heads.csv", "X,head,scale\n0.2,0.5,1\n0.4,-99,1\n0.5,0.1,2\n0.7,0.8,1\n");
    let noise = |z: f64| 0.1 * z.exp();
    let truth = posterior_mean(|z| -3.0 * z - 0.5 * (0.09 + 0.04 + 0.01) / noise(z).powi(2), noise);
    assert!(lands(&folder, &[], &[("found", truth)])["warnings"].to_string().contains("1 of 4 rows"));
}

/// The reading is of a square, so it cannot tell the sign.
const SQUARED: &str = "domain.size = [1]\nrandom.a = { type = 'normal', mean = 0.3, std = 1 }
    pde = { coefficient = 1, source = '8 * a^2', boundary.all.value = 0 }
    measurements = [{ output = 'centre', value = 1, noise_std = 0.3 }]
    outputs = { centre.point = [0.5], found.formula = 'a' }\nestimator = { tolerance = 0.03, finest = [2] }";

#[test]
fn a_second_mode_is_covered_or_else_ends_the_run_short() {
    let (folder, a) = (Folder::with_study(SQUARED), |z: f64| 0.3 + z);
    let truth = posterior_mean(|z| -0.5 * ((a(z).powi(2) - 1.0) / 0.3).powi(2), a);
    assert!(lands(&folder, &[], &[("found", truth)])["warnings"].to_string().contains("2 modes"));
    let sharp = "measurements.0.noise_std=1e-5";
    let result = folder.with_sets("run", &[sharp]).exits(3).json();
    assert!(result["outputs"]["found"]["error"].is_null() && result["advice"].to_string().contains("2 modes"));
    assert!(folder.rungs(&["sample", "study.toml", "--samples=8", "--set", sharp]).exits(3).stdout.contains("2 modes"));
}

#[test]
fn no_mode_is_dropped_for_being_sharp_or_slight_or_of_a_rare_value() {
    let (folder, a) = (Folder::with_study(SQUARED), |z: f64| 2.5 + z);
    assert_eq!(folder.with_sets("run", &["measurements.0.noise_std=2e-3"]).exits(3).json()["calibration"]["modes"], 2);
    let truth = posterior_mean(|z| -0.5 * ((a(z).powi(2) - 1.0) / 0.1).powi(2), a);
    lands(
        &folder,
        &["random.a.mean=2.5", "measurements.0.noise_std=0.1", "estimator.tolerance=0.02"],
        &[("found", truth)],
    );
    let rare = ["random.a={ type = 'discrete', values = [0, 1], weights = [9999, 1] }", "measurements.0.noise_std=0.1"];
    lands(&folder, &rare, &[("found", 1.0)]);
}

#[test]
fn readings_that_the_model_cannot_fit_are_named() {
    let folder = Folder::with_study(format!("{ROD}[[measurements]]\noutput = 'quarter'\nvalue = 2.5\nnoise_std = 0.2"));
    let warnings = folder.with_sets("run", &[]).exits(0).json()["warnings"].to_string();
    assert!(warnings.contains("cannot fit") && warnings.contains("the reading of `quarter`"), "{warnings}");
}

/// Some draws of the prior pump the well dry.
#[test]
fn a_draw_with_no_solution_has_no_likelihood() {
    let study = "domain.size = [1]\nrandom.rate = { type = 'uniform', min = 0, max = 1 }
        pde = { coefficient = 'u', boundary = { x_min.value = 1, x_max.inflow = '-rate' } }
        measurements = [{ output = 'end', value = 0.5, noise_std = 10 }]
        outputs = { end = { point = [1], tolerance = 'none' }, found.formula = 'rate' }\nestimator = { tolerance = 0.02, finest = [4] }";
    lands(&Folder::with_study(study), &[], &[("found", 0.25)]);
}

const FIELD: &str = "domain.size = [1, 1]
    random.g = { type = 'field', covariance = 'matern', smoothness = 1.5, length = 0.4, variance = 0.5 }
    pde = { coefficient = 'exp(g)', boundary = { x_min.value = 1, x_max.value = 0 } }
    measurements = [{ file = 'heads.csv', value = 'head', noise_std = 0.03 }]
    outputs.head.point = [0.5, 0.5]\nestimator = { tolerance = 0.005, finest = [6, 6] }";

#[test]
fn a_field_has_the_same_bits_on_any_threads_and_after_a_resume() {
    let folder = Folder::with_study(FIELD);
    folder.write("heads.csv", "x,y,head\n0.4,0.5,0.72\n0.6,0.4,0.55\n");
    let run = |flags: &[&str]| {
        without_timings(folder.rungs(&[&["run", "study.toml", "--json"], flags].concat()).exits(0).json())
    };
    let one = run(&["--threads=1"]);
    assert!(
        one == run(&["--threads=3"]) && (0.56..0.66).contains(&number(&one["outputs"]["head"]["value"])),
        "{}",
        one["outputs"]
    );
    assert_eq!(one["outputs"], run(&["--resume"])["outputs"]);
}

#[test]
fn plain_samples_are_draws_of_the_posterior() {
    let drawn = Study::from_toml(ROD, &[]).unwrap().sample(&SampleRequest::new(4000), &Options::new()).unwrap().record;
    let scores = Vec::from_iter(drawn.inputs["heat"].iter().map(|heat| (heat - 11.2) / 0.8_f64.sqrt()));
    let [mean, square] = [1, 2].map(|power| scores.iter().map(|score| score.powi(power)).sum::<f64>() / 4000.0);
    // Four standard errors.
    assert!(mean.abs() < 4.0 / 4000_f64.sqrt() && (square - 1.0).abs() < 4.0 / 2000_f64.sqrt(), "{mean}, {square}");
}

#[test]
fn the_fields_of_plain_samples_are_those_of_their_rows() {
    let rod = "domain.size = [1]\npde = { coefficient = 'k', source = 8, boundary.all.value = 0 }\noutputs.centre.point = [0.5]";
    let folder = Folder::with_study(format!(
        "{rod}\nrandom.k = {{ type = 'lognormal', median = 1, log_std = 1 }}
        measurements = [{{ output = 'centre', value = 0.2, noise_std = 0.01 }}]"
    ));
    folder.rungs(&["sample", "study.toml", "--samples=3", "--cells=4", "--fields", "--out=drawn"]).exits(0);
    let table = folder.read("drawn/samples.csv");
    assert_eq!(table.lines().count(), 4);
    for (sample, row) in table.lines().skip(1).enumerate() {
        folder.write(
            "again.toml",
            format!("{rod}\ndata.k = {{ file = 'drawn/samples/{sample}.vti', array = 'coefficient' }}"),
        );
        let solved = folder.rungs(&["solve", "again.toml", "--json"]).exits(0).json();
        assert_near(&solved["outputs"]["centre"]["value"], row.rsplit(',').next().unwrap().parse().unwrap(), 1e-6);
    }
}

/// Each zone's posterior is its own, and is skewed. Blind steps in so many of them at once get nowhere.
#[test]
fn a_posterior_far_from_gaussian_is_sampled_along_its_slopes() {
    const ZONES: usize = 32;
    let mut study = format!(
        "domain.size = [{ZONES}]\nrandom.k = {{ type = 'lognormal', median = 1, log_std = 1.5, per = [{ZONES}] }}
        pde = {{ coefficient = 'k', boundary = {{ x_min.value = 0, x_max.inflow = 1 }} }}
        estimator = {{ finest = [{ZONES}], tolerance = '100%' }}
        outputs.u0 = {{ point = [0], tolerance = 1 }}\noutputs.end = {{ point = [{ZONES}], tolerance = '0.5%' }}
        outputs.log_k = {{ point = [0.5], value = 'log(k)', tolerance = 0.1 }}\n"
    );
    let mut readings = Vec::new();
    for zone in 1..=ZONES {
        study += &format!("outputs.u{zone}.point = [{zone}]\noutputs.rise{zone}.formula = 'u{zone} - u{}'\n", zone - 1);
        readings.push(format!("{{ output = 'rise{zone}', value = 1, noise_std = 0.4 }}"));
    }
    let folder = Folder::with_study(format!("{study}measurements = [{}]", readings.join(", ")));
    let mean = |of: fn(f64) -> f64| posterior_mean(|z| -0.5 * (((-1.5 * z).exp() - 1.0) / 0.4).powi(2), of);
    let truths = [("end", ZONES as f64 * mean(|z| (-1.5 * z).exp())), ("log_k", mean(|z| 1.5 * z))];
    assert!(lands(&folder, &[], &truths)["calibration"]["leaps"].is_u64());
}

#[test]
fn an_output_that_no_reading_uses_has_no_say_in_the_posterior() {
    let folder = Folder::with_study(ROD);
    // The first has no value at the prior's median, and the second none in a part of the posterior.
    lands(
        &folder,
        &["outputs.log={ formula = 'log(heat - 5) + 0 * log(abs(heat - 8))', tolerance = 1 }"],
        &[("found", 11.2)],
    );
    folder.with_sets("run", &["outputs.log.formula='log(12.5 - heat)'"]).exits(2).says(&["log", "must be finite"]);
}

#[test]
fn what_cannot_be_a_reading_is_refused_at_its_place() {
    let folder = Folder::with_study(FIELD);
    let timed = ["pde.storage=1", "pde.initial=0", "pde.horizon=2"];
    let many = format!("x,y,head\n{}", "0.5,0.5,0.5\n".repeat(2001));
    let table = "x,y,head,day\n0.4,0.5,0.7,1\n0.6,0.4,0.5,3\n";
    type Words<'a> = &'a [&'a str];
    let cases: &[(&str, &[Words], Words)] = &[
        (table, &[&["measurements.0.noise_std='head - 0.5'"]], &["row 2 (line 3)", "positive `noise_std`, but has 0"]),
        (table, &[&["measurements.0.noise_std=-1"]], &["but has -1"]),
        (table, &[&["random.s={ type = 'normal', mean = 0, std = 1 }", "measurements.0.noise_std='s'"]], &["medians"]),
        (table, &[&["measurements.0.value='head + g'"]], &["the columns and the parameters"]),
        ("x,y,head\n0.4,0.5,0.7\n1.6,0.4,0.5\n", &[], &["row 2 (line 3) of heads.csv", "outside"]),
        (table, &[&timed, &["measurements.0.time='day'"]], &["row 2 (line 3)", "the horizon"]),
        (table, &[&timed], &["need a `time`"]),
        (table, &[&["measurements.0.time='day'"]], &["steady"]),
        (&many, &[], &["row 2001", "limit of 2000"]),
        (table, &[&["measurements.0={ output = 'haed', value = 1, noise_std = 1 }"]], &["did you mean \"head\""]),
        (
            table,
            &[&["outputs.m.field='u'", "measurements.0={ output = 'm', value = 1, noise_std = 1 }"]],
            &["of a map"],
        ),
        (table, &[&["pde.coefficient=1"]], &["no input is random"]),
    ];
    for (table, sets, causes) in cases {
        folder.write("heads.csv", table);
        folder.with_sets("run", &sets.concat()).exits(2).says(causes).says(&["┌"]);
    }
    folder
        .rungs(&["sensitivity", "study.toml"])
        .exits(2)
        .says(&["cannot take measurements", "estimator.measurements=false"]);
    assert!(folder.rungs(&["solve", "study.toml"]).exits(0).stdout.contains("a draw of the prior"));
}
