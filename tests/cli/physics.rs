//! Nonlinear and transient problems, their geometry and their outputs, against closed forms and against MODFLOW 6.

use std::f64::consts::PI;

use rungs::{Options, Realisation, Study};
use serde_json::Value;

use crate::harness::{Folder, assert_near, number, repository, without_timings};

const SCHEMES: [&str; 2] = ["pde.scheme=finite_element", "pde.scheme=finite_volume"];
const LOGNORMAL: &str = "random.k = { type = 'lognormal', median = 1, log_std = 0.3 }\n";

fn solve(study: &str, cells: &[usize], sets: &[&str]) -> Vec<f64> {
    let (sets, mut asked) = (Vec::from_iter(sets.iter().map(|set| set.to_string())), Realisation::default());
    asked.size = Some(cells.to_vec());
    let solved = Study::from_toml(study, &sets).unwrap().solve(&asked, &Options::new()).unwrap();
    solved.record.outputs.values().map(|output| output.value).collect()
}

/// At a confidence of 99.9%, each output must be within its own bar of the truth.
#[track_caller]
fn lands(study: &str, sets: &[&str], truths: &[(&str, f64)]) -> Value {
    let sets = [&["estimator.confidence=0.999", "estimator.spread=false"], sets].concat();
    let result = Folder::with_study(study).with_sets("run", &sets).exits(0).json();
    for &(name, truth) in truths {
        let output = &result["outputs"][name];
        assert_near(&output["value"], truth, number(&output["error"]) + 1e-6 * truth.abs());
    }
    result
}

#[track_caller]
fn assert_order(errors: &[f64], order: f64) {
    let orders = Vec::from_iter(errors.windows(2).map(|pair| (pair[0] / pair[1]).abs().log2()));
    assert!(orders.iter().all(|own| (own - order).abs() < 0.2), "{orders:?} from {errors:?}");
}

#[test]
fn the_known_cases_land_within_their_bars() {
    for entry in std::fs::read_dir(repository().join("tests/physics")).unwrap() {
        let study = std::fs::read_to_string(entry.unwrap().path()).unwrap();
        let truths = study.lines().filter_map(|line| line.strip_prefix("# truth: ")?.split_once(" = "));
        let truths =
            Vec::from_iter(truths.map(|(name, rest)| (name, rest.split(' ').next().unwrap().parse().unwrap())));
        assert!(!truths.is_empty() && number(&lands(&study, &[], &truths)["work"]) < 2e9, "{study}");
    }
}

#[test]
fn finite_volumes_give_the_heads_budgets_and_travel_times_of_modflow() {
    for name in ["steady", "transient"] {
        let path = repository().join("tests/modflow").join(name);
        let known: Value = serde_json::from_slice(&std::fs::read(path.with_extension("json")).unwrap()).unwrap();
        let study = Study::load(path.with_extension("toml")).unwrap();
        let solved = study.solve(&Realisation::default(), &Options::new().keep_fields()).unwrap();
        assert_eq!(solved.record.outputs.len(), known["outputs"].as_object().unwrap().len());
        for (name, output) in &solved.record.outputs {
            assert_near(&known["outputs"][name], output.value, 1e-5 * output.value.abs());
        }
        let (heads, fields) = (known["heads"].as_array().unwrap(), solved.fields.unwrap());
        let [least, most] = [f64::min, f64::max].map(|end| heads.iter().filter_map(Value::as_f64).reduce(end).unwrap());
        assert_eq!(heads.len(), fields.in_cells["u"].len());
        for (head, own) in heads.iter().zip(&fields.in_cells["u"]).filter(|(head, _)| !head.is_null()) {
            assert_near(head, *own, 1e-5 * (most - least));
        }
    }
}

/// u = 1 + e^-t sin(π x) sin(π y), with the coefficient u and the stored amount u².
const MANUFACTURED: &str = r#"
domain.size = [1, 1]
parameters.w = "exp(-t) * sin(pi * x) * sin(pi * y)"
parameters.slopes = "pi^2 * exp(-2 * t) * ((cos(pi * x) * sin(pi * y))^2 + (sin(pi * x) * cos(pi * y))^2)"
outputs.mean.average = "u"
[pde]
coefficient = "u"
stored = "u^2"
source = "(1 + w) * w * (2 * pi^2 - 2) - slopes"
initial = "1 + w"
horizon = 0.5
boundary.all.value = 1
"#;

#[test]
fn a_manufactured_solution_shows_the_orders_in_space_and_in_time() {
    let truth = 1.0 + (-0.5_f64).exp() * 4.0 / (PI * PI);
    for scheme in SCHEMES {
        assert_order(&[8, 16, 32].map(|cells| solve(MANUFACTURED, &[cells; 2], &[scheme])[0] - truth), 2.0);
        let by_steps =
            [8, 16, 32, 64].map(|steps| solve(MANUFACTURED, &[8; 2], &[scheme, &format!("pde.steps={steps}")])[0]);
        assert_order(&[0, 1, 2].map(|first| by_steps[first] - by_steps[first + 1]), 1.0);
    }
    // u is the same everywhere, so the levels differ by their time steps alone.
    let study = "domain.size = [1]\noutputs.mean.average = 'u'
        pde = { coefficient = 1, storage = 'u', source = '-u^3', initial = 1, horizon = 1 }";
    let check = Folder::with_study(study).rungs(&["check", "study.toml", "--json", "--levels=5"]).exits(0).json();
    let corrections = check["levels"].as_array().unwrap()[2..].iter().map(|level| number(&level["mean"]["mean"]));
    assert_order(&Vec::from_iter(corrections), 2.0);
}

#[test]
fn what_is_stored_and_what_has_left_add_up_through_kinks_and_a_record() {
    let study = r#"
        domain.size = [1]
        series.rate = { file = "rate.csv", time = "day", value = "rate" }
        [pde]
        coefficient = "min(u, 1)"
        stored = "0.2 * min(u, 1) + 1e-3 * u"
        initial = 1.5
        horizon = 2
        boundary.x_max = { transfer = 0.1, ambient = 0.5 }
        wells = [{ at = [0.3], rate = "rate", name = "well" }]
        [outputs]
        held = { integral = "0.2 * min(u, 1) + 1e-3 * u" }
        left = { flux = "x_max", cumulative = true }
        pumped = { flux = "well", cumulative = true }
        early = { flux = "well", time = 0.7 }
    "#;
    let folder = Folder::with_study(study);
    folder.write("rate.csv", "day,rate\n0,0\n0.31,-0.05\n0.7,0.02\n");
    let solved = folder.with_sets("solve", &[SCHEMES[1]]).exits(0).json();
    let [held, left, pumped, early] =
        ["held", "left", "pumped", "early"].map(|name| number(&solved["outputs"][name]["value"]));
    assert!((pumped - (0.05 * 0.39 - 0.02 * 1.3)).abs() < 1e-12 && early == 0.05, "{pumped}, {early}");
    assert!((held + left + pumped - 0.2015).abs() < 1e-8, "{held} + {left} + {pumped}");
    assert!(folder.read("results/study/frames.pvd").contains(r#"timestep="2""#));
}

#[test]
fn measures_around_an_axis_and_between_surfaces_are_the_true_ones() {
    let resistivity = 0.045_f64.exp();
    let rod = LOGNORMAL.to_owned()
        + r#"
        domain = { size = [1, 2], axisymmetric = true }
        pde = { coefficient = "k", source = 4, boundary = { all.value = 0, y_min.inflow = 0, y_max.inflow = 0 } }
        estimator.tolerance = "1%"
        [outputs]
        out = { flux = "x_max" }
        end = { average = "u", over = "y_max" }
        slope = { point = [0.5, 1], value = "u_x" }
        energy = { integral = "k * (u_x^2 + u_y^2)" }
    "#;
    let truths =
        [("out", 8.0 * PI), ("end", 0.5 * resistivity), ("slope", -resistivity), ("energy", 4.0 * PI * resistivity)];
    SCHEMES.iter().for_each(|scheme| drop(lands(&rod, &[scheme], &truths)));
    // The middle layer pinches out, and the water crosses the rest from the bottom to the top.
    let layers = r#"
        domain = { size = [10, 4], surfaces = ["x", "x + 2", "x + 2 + max(x - 5, 0)", "x + 9"] }
        pde = { coefficient = [1e-9, 1e-9, "layer"], boundary = { z_min.inflow = 3, z_max.value = 0 } }
        [outputs]
        volume = { integral = "layer == 2" }
        pinched = { point = [2.5, 2, 3.5] }
        whole = { point = [7.5, 2, 8.5] }
        height = { point = [7.5, 2, 8.5], value = "z - bottom" }
        slope = { point = [7.5, 2, 8.5], value = "u_z" }
    "#;
    for (value, truth) in solve(layers, &[2, 1, 3], &[]).into_iter().zip([50.0, 22.0, 18.25, 1.0, -1.0]) {
        assert!((value - truth).abs() < 1e-4, "{value} is not {truth}");
    }
}

#[test]
fn an_outline_passes_its_flow_through_its_true_area_and_a_line_per_length() {
    let study = r#"
        domain = { size = [2.3, 2.2], origin = [-1.13, -1.07], active = "x^2 + y^2 < 1" }
        shapes.ditch.points = [[-0.3, -0.4], [0, 0], [0.5, 0]]
        pde = { coefficient = 1, reaction = 1, outline.inflow = 1, regions.ditch = { along = "ditch", inflow = -2 } }
        outputs = { rim.flux = "outline", ditch.flux = "ditch", kept.integral = "u" }
    "#;
    for scheme in SCHEMES {
        for (value, truth) in solve(study, &[40, 40], &[scheme]).into_iter().zip([-2.0 * PI, 2.0, 2.0 * PI - 2.0]) {
            assert!((value - truth).abs() < 0.01, "{value} is not {truth}");
        }
    }
}

#[test]
fn a_contact_makes_u_jump_and_leaves_the_gradient_alone() {
    let study = "domain.size = [1, 1]
        pde = { coefficient = 2, boundary = { x_min.value = 1, x_max.value = 0 }, contacts.joint = { where = 'x == 0.3', resistance = 1.5 } }
        outputs = { flow.flux = 'x_max', before.point = [0.15, 0.5], steepest.minimum = 'u_x', after = { maximum = 'u', where = 'x > 0.5' } }";
    for (scheme, last) in SCHEMES.into_iter().zip([0.125, 0.1125]) {
        for (value, truth) in solve(study, &[10, 2], &[scheme]).into_iter().zip([0.5, 0.9625, -0.25, last]) {
            assert!((value - truth).abs() < 1e-9, "{value} is not {truth} with {scheme}");
        }
    }
}

#[test]
fn a_peak_beside_a_node_of_every_grid_is_found() {
    let study = LOGNORMAL.to_owned()
        + "domain.size = [1]\nestimator.tolerance = 1e-5\noutputs.peak.maximum = 'u'
        pde = { coefficient = 'k', source = '2 * k', boundary = { x_min.value = 0, x_max.value = 0.02 } }";
    SCHEMES.iter().for_each(|scheme| drop(lands(&study, &[scheme], &[("peak", 0.2601)])));
}

#[test]
fn a_capture_zone_holds_what_the_well_draws_and_a_particle_may_never_arrive() {
    let study = "domain.size = [100, 100]
        pde = { coefficient = 1, source = 1e-3, boundary.x_max.value = 0, wells = [{ at = [41, 57], rate = -2, name = 'well' }] }
        outputs.zone = { capture = 'well', porosity = 0.3 }";
    let mut asked = Realisation::default();
    asked.size = Some(vec![100]);
    let solved = Study::from_toml(study, &[]).unwrap().solve(&asked, &Options::new().keep_fields()).unwrap();
    let area: f64 = solved.fields.unwrap().in_cells["zone"].iter().sum();
    assert!((area - 2000.0).abs() < 20.0, "{area}");
    let folder = Folder::with_study(
        study.replace("1e-3", "-1e-3") + "\noutputs.days = { travel_time = [1, 1], porosity = 0.3 }",
    );
    folder.with_sets("solve", &[]).exits(2).says(&["never arrives", "`within`", "study.toml:4"]);
    assert_eq!(
        folder.with_sets("solve", &["outputs.days.within=1e9"]).exits(0).json()["outputs"]["days"]["value"],
        1e9
    );
}

#[test]
fn fronts_of_melting_and_of_wetting_move_as_their_similarity_solutions_do() {
    // Neumann's solution for a Stefan number of 1 has λ = 0.620063, and takes in 20 √(t / π) / erf λ.
    let melting = "pde = { coefficient = 1, stored = 'u + 10 * table(u, [0, 0.001], [0, 1])', initial = 0, horizon = 0.1, boundary.x_min.value = 10 }";
    // Boussinesq's, for a dry aquifer beside a lake that is filled at once, takes in 0.62756 √(2 t).
    let wetting = "pde = { coefficient = 'u', storage = 1, initial = 0, horizon = 0.1, boundary.x_min.value = 1 }";
    for (pde, truth) in [(melting, 5.760_26), (wetting, 0.280_65)] {
        let study = format!(
            "domain.size = [1]\n{pde}\noutputs.taken = {{ flux = 'x_min', cumulative = true, tolerance = '2%' }}"
        );
        SCHEMES.iter().for_each(|scheme| drop(lands(&study, &[scheme], &[("taken", -truth)])));
    }
}

#[test]
fn an_aquifer_drains_to_its_base_and_flows_down_a_slope() {
    let draining = "domain.size = [100]\noutputs.held.integral = '0.2 * u'
        pde = { coefficient = '15 * u', storage = 0.2, initial = 5, horizon = 3000, boundary.x_min.value = 0 }";
    let [by_elements, by_volumes] = SCHEMES.map(|scheme| solve(draining, &[64], &[scheme])[0]);
    assert!((by_volumes / by_elements - 1.0).abs() < 0.01, "{by_volumes} and {by_elements}");
    // Water of the depth 2 carries 10 × 2 × 0.05 down the slope.
    let sloping = "domain.size = [1000]\noutputs.depth = { point = [500], value = 'u - 0.05 * x' }
        pde = { coefficient = '10 * (u - 0.05 * x)', boundary = { x_min.value = 2, x_max.inflow = 1 } }";
    SCHEMES.iter().for_each(|scheme| assert!((solve(sloping, &[64], &[scheme])[0] - 2.0).abs() < 1e-4));
}

#[test]
fn a_fixed_region_takes_the_source_within_it_unless_finite_volumes_are_named() {
    let study = "domain.size = [1]\noutputs.taken = { flux = 'lake', tolerance = '1%' }
        pde = { coefficient = 1, source = 1, regions.lake = { where = 'x < 0.3', value = 0 } }";
    let traced = "outputs.days={ travel_time = [0.5], porosity = 1, tolerance = 'none' }";
    for (set, taken) in [(SCHEMES[0], 1.0), (traced, 1.0), (SCHEMES[1], 0.7)] {
        lands(study, &[set], &[("taken", taken)]);
    }
}

const WELLFIELD: &str = r#"domain.size = [100, 100]
random.g = { type = "field", covariance = "exponential", length = 30, variance = 0.5 }
estimator = { tolerance = "2%", finest = [16, 16], spread = false }
outputs.pumped.flux = "well"
[pde]
coefficient = "exp(g) * u"
boundary.all.value = 10
wells = [{ at = [53, 47], rate = -100, radius = 0.3, name = "well" }]
"#;

#[test]
fn a_sample_with_no_solution_stops_the_run_and_can_be_replayed() {
    let runaway = "domain.size = [1]\nrandom.heat = { type = 'uniform', min = 1, max = 4 }\nestimator.tolerance = '1%'
        pde = { coefficient = 1, source = 'heat * exp(u)', boundary.all.value = 0 }\noutputs.peak.maximum = 'u'";
    for (study, words) in
        [(WELLFIELD, ["falls to zero near (5", "taper with u"]), (runaway, ["does not settle near (0.5)", "run away"])]
    {
        let folder = Folder::with_study(study);
        let said = folder.rungs(&["run", "study.toml"]).exits(1).says(&words).stderr;
        let replay = said.lines().find_map(|line| line.split_once("alone: rungs ")).unwrap().1;
        folder.rungs(&Vec::from_iter(replay.split(' '))).exits(1).says(&words);
    }
}

#[test]
fn a_well_that_is_nearly_dry_has_a_solution_on_every_graded_grid() {
    let study = "domain.size = [1, 1]\nrandom.q = { type = 'uniform', min = 0.5, max = 0.518 }
        outputs.head = { point = [0.7, 0.247], tolerance = '20%' }\nestimator.method = 'mlmc'
        [pde]\nscheme = 'finite_volume'\ncoefficient = 'u'
        boundary.all.value = 'sqrt(1.13^2 + q / pi * log(hypot(x - 0.7, y - 0.247)))'
        wells = [{ at = [0.7, 0.247], rate = '-q', radius = 1.09e-3 }]";
    // The mean of Dupuit's head, by its integral over the rate.
    let slope = 1.09e-3_f64.ln() / PI;
    let integral = |q: f64| (1.13 * 1.13 + slope * q).powf(1.5) / (1.5 * slope);
    lands(study, &[], &[("head", (integral(0.518) - integral(0.5)) / 0.018)]);
}

#[test]
fn a_tapered_well_gives_the_same_bits_on_any_threads_and_in_any_lane() {
    let steady = WELLFIELD.replace("-100", "'-100 * min(max((u - 2) / 0.1, 0), 1)'");
    let transient =
        steady.replace("-100", "-100 * (t > 0)") + "storage = 0.1\ninitial = 'steady'\nhorizon = 20\nsteps = 3";
    for (study, scheme) in [steady, transient].into_iter().zip(SCHEMES) {
        let folder = Folder::with_study(study);
        let [one, three] = ["--threads=1", "--threads=3"].map(|threads| {
            without_timings(folder.rungs(&["run", "study.toml", "--json", "--set", scheme, threads]).exits(0).json())
        });
        assert!(
            one == three && (20.0..99.0).contains(&number(&one["outputs"]["pumped"]["value"])),
            "{}",
            one["outputs"]
        );
        let [few, many] = ["--samples=3", "--samples=16"].map(|samples| {
            folder.rungs(&["sample", "study.toml", "--set", scheme, samples]).exits(0);
            folder.read("results/study/samples.csv")
        });
        assert!(many.starts_with(&few));
    }
}

#[test]
fn inputs_keep_the_names_that_the_new_physics_has_too() {
    let study = "domain.size = [1]\nparameters = { t = 2, u_x = 3, top = 't + 1' }\nrandom.u = { type = 'uniform', min = 1, max = 1.0000001 }
        pde = { coefficient = 'u', source = 't * top', boundary.all.value = 0 }\noutputs = { middle.point = [0.5], total.integral = 'u_x' }";
    let values = solve(study, &[2], &[]);
    assert!((values[0] - 0.75).abs() < 1e-6 && values[1] == 3.0, "{values:?}");
}

#[test]
fn what_makes_no_sense_is_refused_at_its_place() {
    let study = "domain.size = [1, 1]\nestimator.tolerance = '1%'\noutputs.a.point = [0.5, 0.5]\n[pde]\ncoefficient = 1\nboundary.x_max.value = 0";
    let timed = ["pde.storage=1", "pde.initial=0", "pde.horizon=2"];
    let layered = |surfaces| ["outputs.a.point=[0.5, 0.5, 0.5]", surfaces];
    let cases: &[(&[&[&str]], &str)] = &[
        (&[&["pde.boundary.x_max.value='u'"]], "cannot use `u`"),
        (&[&["pde.source='u_x'"]], "the gradient of the solution"),
        (&[&["pde.source='t'"]], "`t`"),
        (&[&["outputs.a.time=1"]], "the problem is steady"),
        (&[&["outputs.a.within=1"]], "no meaning beside `point`"),
        (&[&timed[1..]], "needs `storage` or `stored`"),
        (&[&timed[1..], &["pde.stored=1"]], "a formula of u"),
        (&[&timed, &["pde.storage=-1"]], "must not be negative"),
        (&[&timed, &["outputs.a.time=3"]], "from 0 to the horizon"),
        (&[&timed, &["pde.steps=[1, 0.5]"]], "number 2 is 0.5"),
        (&[&timed, &["pde.steps=2.5"]], "whole number"),
        (&[&timed, &["parameters.t=1"]], "makes `t` the time"),
        (&[&timed, &["outputs.b={ travel_time = [0, 0], porosity = 1 }"]], "needs a steady flow"),
        (&[&["outputs.b={ travel_time = [0, 0] }"]], "needs a `porosity`"),
        (&[&["outputs.b={ capture = 'x_max', porosity = 1 }", SCHEMES[0]]], "elements lack"),
        (&[&["pde.contacts.c={ where = 'x < 0.5', resistance = 1 }"]], "on a plane within the domain"),
        (&[&["pde.contacts.c={ where = 'x == 0.5', resistance = -1 }"]], "must not be negative"),
        (&[&["pde.outline.inflow=1"]], "needs `domain.active`"),
        (&[&["domain.axisymmetric=true", "pde.boundary.x_min.inflow=1"]], "on the axis"),
        (&[&["domain.axisymmetric=true", "domain.origin=[-0.1, 0]"]], "must not be negative"),
        (&[&layered("domain.surfaces=[1, 0]")], "from the bottom up"),
        (&[&layered("domain.surfaces=[0, '1.5 - 2 * x']")], "must not lie below the one before"),
        (&[&layered("domain.surfaces=[1, 2]")], "the layers reach from 1 to 2"),
        (&[&["pde.coefficient='1 - u'", "pde.boundary.x_min.value=2"]], "must be positive"),
    ];
    let folder = Folder::with_study(study);
    for (sets, cause) in cases {
        folder.with_sets("run", &sets.concat()).exits(2).says(&[cause, "┌"]);
    }
    let sets = ["pde.coefficient='k + u^2'", "pde.source=1", "estimator.hierarchy=reduced_basis", LOGNORMAL.trim()];
    assert!(folder.with_sets("run", &sets).exits(0).json()["warnings"].to_string().contains("a nonlinear equation"));
}
