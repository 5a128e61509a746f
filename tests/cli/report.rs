//! The page that the commands leave, and `rungs report`.

use std::fs;

use crate::harness::{Folder, SQUARE, example};

const PAGE: &str = "results/study/report.html";

fn sections(page: &str) -> Vec<&str> {
    page.split("<section id=\"").skip(1).map(|rest| rest.split_once('"').unwrap().0).collect()
}

#[test]
fn each_command_adds_to_the_page_and_report_draws_the_same() {
    let folder = Folder::with_study(SQUARE);
    let mut expected = vec!["answers", "distributions", "fields", "inputs", "accuracy", "budget", "levels", "study"];
    let commands: [&[&str]; 4] =
        [&["run"], &["check", "--levels", "3", "--samples", "8"], &["plan"], &["solvers", "--cells", "4,8"]];
    for command in commands {
        folder.rungs(&[command, &["study.toml"]].concat()).exits(0);
        if command[0] != "run" {
            expected.insert(expected.len() - 1, command[0]);
        }
        assert_eq!(sections(&folder.read(PAGE)), expected);
    }
    let page = folder.read(PAGE);
    assert_eq!(page.matches("data:image/png").count(), 4);
    for name in ["study.toml", PAGE, "results/study/fields.vti", "results/study/sample.vti"] {
        fs::remove_file(folder.path(name)).unwrap();
    }
    fs::rename(folder.path("results/study"), folder.path("moved")).unwrap();
    assert_eq!(folder.rungs(&["report", "moved", "--json"]).exits(0).json()["warnings"], serde_json::json!([]));
    assert!(folder.read("moved/report.html") == page, "the pages differ");
}

#[test]
fn a_changed_data_file_makes_another_study() {
    let folder = Folder::with_study(
        "domain.size = [1]
         data.k = { file = 'k.txt', cells = [2] }
         pde = { coefficient = 'k', boundary = { x_min.value = 1, x_max.value = 0 } }
         outputs.outflow.flux = 'x_max'
         estimator = { tolerance = 0.01, finest = [2] }",
    );
    folder.write("k.txt", "1 3");
    folder.with_sets("run", &[]).exits(0);
    folder.write("k.txt", "1 4");
    folder.rungs(&["check", "study.toml", "--levels", "1", "--samples", "2"]).exits(0);
    assert_eq!(sections(&folder.read(PAGE)), ["check", "study"]);
    assert!(folder.rungs(&["report", "results/study/result.json"]).exits(0).stdout.contains("the contents of k.txt"));
    assert!(sections(&folder.read(PAGE)).contains(&"answers"));
}

#[test]
fn each_kind_of_run_has_its_own_pictures() {
    let folder = Folder::with_study(SQUARE);
    folder.with_sets("run", &["estimator.method=mimc"]).exits(0);
    assert!(sections(&folder.read(PAGE)).contains(&"indices"));
    folder
        .rungs(&["run", &example("options"), "--out", "results/study", "--set", "estimator.max_seconds=1e-9"])
        .exits(3);
    let page = folder.read(PAGE);
    assert!(page.contains("Stopped short") && !page.contains("Converged"));
    assert!(sections(&page).contains(&"paths") && !sections(&page).contains(&"fields"));
}

#[test]
fn a_page_that_cannot_be_written_does_not_cost_the_result() {
    let folder = Folder::with_study(SQUARE);
    fs::create_dir_all(folder.path(PAGE)).unwrap();
    assert_eq!(folder.with_sets("run", &[]).exits(1).says(&["report.html"]).json()["converged"], true);
    folder.rungs(&["report", "results/study", "--out", "elsewhere"]).exits(0);
    assert!(folder.read("elsewhere/report.html").contains("Converged"));
}

#[test]
fn what_is_not_a_folder_of_results_is_refused() {
    let folder = Folder::with_study(SQUARE);
    folder.write("cut/result.json", "{\"format\": 1, \"method\": \"ml");
    for (path, cause) in [
        ("absent", "cannot read absent"),
        ("study.toml", "is not a folder of results"),
        (".", "holds no result.json"),
        ("cut", "result.json is damaged"),
    ] {
        folder.rungs(&["report", path]).exits(2).says(&[cause]);
    }
    assert!(!folder.path("absent").exists() && !folder.path("cut/report.html").exists());
}

/// Its centre is uniform between 1 and 3, whatever `idle` is.
const ROD: &str = r#"title = "A\u001b rod"
domain = { size = [1.0], unit = "m" }
random = { idle = { type = "normal", mean = 0, std = 1 }, heat = { type = "uniform", min = 8, max = 24 } }
pde = { coefficient = 1, source = "heat", boundary.all.value = 0 }
outputs.centre = { point = [0.5], unit = "K", label = "Rise at the centre" }
estimator.tolerance = 0.01
"#;

#[test]
fn the_summary_leads_with_the_range_and_then_names_the_error() {
    let summary = Folder::with_study(ROD).rungs(&["run", "study.toml"]).exits(0).stdout;
    let lines: Vec<_> = summary.lines().collect();
    assert!(lines[0] == "A  rod" && lines[2].starts_with("The range") && lines[4].ends_with("K  Rise at the centre"));
    let figures: Vec<f64> = lines[4].split_whitespace().filter_map(|word| word.parse().ok()).collect();
    for (figure, exact) in figures.iter().zip([1.1, 2.0, 2.9, 1.0 / 3_f64.sqrt()]) {
        assert!((figure - exact).abs() <= figures[4] + 0.005, "{summary}");
    }
    assert!(lines[6].contains("the numerical error of the mean") && lines[7].ends_with(" K  (tolerance 0.01)"));
}

#[test]
fn a_ranking_joins_the_page_of_its_run() {
    let folder = Folder::with_study(ROD);
    folder.with_sets("run", &[]).exits(0);
    assert!(folder.read(PAGE).contains("<code>rungs sensitivity</code>"));
    let summary = folder.rungs(&["sensitivity", "study.toml", "--set", "title=Other"]).exits(0).stdout;
    assert!(summary.find("\n  heat ").unwrap() < summary.find("\n  idle ").unwrap(), "{summary}");
    let page = folder.read(PAGE);
    assert_eq!(sections(&page)[..3], ["answers", "distributions", "ranking"]);
    assert!(page.contains("the main cause of its range is <b class=\"name\">heat</b>"));
}

#[test]
fn regions_and_boreholes_are_drawn_on_a_plan_and_regions_on_a_solid() {
    let folder = Folder::with_study(SQUARE);
    folder.write("holes.csv", "x,y,k\n0.2,0.3,0.5");
    let sets = ["estimator.finest=[8, 8]", "random.log_k.observations={ file = 'holes.csv', value = 'k' }"];
    let drain = "pde.regions.drain={ where = 'x == 0.25', transfer = 1, ambient = 0 }";
    folder.with_sets("run", &[sets[0], sets[1], drain]).exits(0);
    let page = folder.read(PAGE);
    assert_eq!([">drain</text>", "<path class=\"borehole\""].map(|part| page.matches(part).count()), [4, 5]);

    let folder = Folder::with_study(
        "domain.size = [1, 1, 1]
         pde = { coefficient = 1, boundary.z_min.value = 0, regions.chip = { where = 'z == 1 and x < 0.5', inflow = 1 } }
         outputs.top.average = 'u'
         estimator = { tolerance = 1, finest = [4, 4, 4] }",
    );
    folder.with_sets("run", &[]).exits(0);
    assert_eq!(folder.read(PAGE).matches("<path class=\"region off\"").count(), 2);
}

/// A rod that warms evenly, as `heat` × t. Its outputs `late` and `early` differ only in their time.
const WARMING: &str = r#"parameters.pause = 0.5
domain.size = [1.0]
random.heat = { type = "uniform", min = 1, max = 3 }
pde = { coefficient = 1, source = "heat", storage = 1, initial = 0, horizon = 4 }
estimator = { tolerance = 0.1, finest = [4] }
[outputs]
late = { maximum = "u" }
early = { maximum = "u", time = "2 * pause" }
dose = { point = [0.5], cumulative = true, time = 3, label = "<Dose>" }
twice = { formula = "2 * late" }
"#;

#[test]
fn outputs_are_drawn_through_time_with_their_answers_marked() {
    let folder = Folder::with_study(WARMING);
    folder.with_sets("run", &[]).exits(0);
    let page = folder.read(PAGE);
    let section = page.split("<section id=\"").find(|section| section.starts_with("history")).unwrap();
    assert_eq!(["<figure>", "<polygon", "P5 to P95"].map(|part| section.matches(part).count()), [2; 3]);
    for part in ["late, at t = 4<", "early, at t = 1<", "dose, at t = 3<", "&lt;Dose&gt;", "128 plain", "frames.pvd"] {
        assert!(section.contains(part), "{part}");
    }
    for part in [
        "A transient PDE in 1 dimension",
        "storage du/dt − div(coefficient grad u) = source",
        "The greatest value of u, at t = 2 * pause<",
        "The solution u at (0.5), summed over time until t = 3<",
        ">2 * late<",
    ] {
        assert!(page.contains(part), "{part}");
    }
    folder.rungs(&["report", "results/study"]).exits(0);
    assert!(folder.read(PAGE) == page, "the pages differ");
}

#[test]
fn only_the_frames_of_the_latest_run_or_solve_are_left() {
    let folder = Folder::with_study(WARMING);
    let frames = || fs::read_dir(folder.path("results/study/frames")).map_or(0, Iterator::count);
    let listed = || folder.read("results/study/frames.pvd").matches("<DataSet").count();
    for (steps, expected) in [("pde.steps=8", 9), ("pde.steps=2", 3)] {
        folder.with_sets("solve", &[steps]).exits(0);
        assert_eq!([frames(), listed()], [expected; 2]);
    }
    folder.write("results/study/frames/notes.txt", "mine");
    folder.write("study.toml", SQUARE);
    folder.with_sets("run", &[]).exits(0);
    assert!(frames() == 1 && !folder.path("results/study/frames.pvd").exists());
}

#[test]
fn a_river_and_a_capture_zone_are_drawn_and_described() {
    let folder = Folder::with_study(
        "domain = { size = [8, 8], surfaces = [0, 5] }
         shapes.bank.points = [[1, -3], [2, 4], [1, 12]]
         estimator = { tolerance = 1, finest = [8, 8, 1] }
         [pde]
         coefficient = 'u'
         source = 0.01
         regions.brook = { along = 'bank', transfer = 9, ambient = 4 }
         contacts.wall = { where = 'x == 4', resistance = 0.1 }
         wells = [{ name = 'pump', at = [6.5, 4.5], rate = -1 }]
         [outputs]
         age = { travel_time = [7.5, 6.5], porosity = 0.2, within = 900 }
         zone = { capture = 'pump', porosity = 0.2, within = 70 }",
    );
    folder.with_sets("run", &[]).exits(0);
    let page = folder.read(PAGE);
    // On the plans of the zone, u and the coefficient, and in the legend.
    assert_eq!(["along", "well", "point"].map(|it| page.matches(&format!("<path class=\"{it}\"")).count()), [4; 3]);
    for part in [
        "A nonlinear elliptic PDE in 1 layer, with 1 well and 1 contact",
        "water takes from (7.5, 6.5) to a well, a region or a face, up to 900",
        "reaches pump within a time of 70",
        "It has a value at each place",
        "A line through 3 points",
        "along bank; transfer = 9",
        "contact wall",
    ] {
        assert!(page.contains(part), "{part}");
    }
}
