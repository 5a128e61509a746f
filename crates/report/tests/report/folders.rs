//! What goes on the page, and what is kept off it.

use rungs_report::{Command, FieldGrid, Pictures, Quantity, Report};
use serde_json::{Value, json};

use crate::{Folder, NAME, between, document};

const OF_A_RUN: [&str; 7] = ["answers", "distributions", "fields", "inputs", "accuracy", "budget", "levels"];

fn sections(page: &str) -> Vec<&str> {
    between(page, "<section id=\"", "\"")
}

fn pictures() -> Pictures {
    let mut pictures = Pictures::default();
    pictures.add_field(Quantity::Mean, &FieldGrid::new(vec![vec![0.0, 1.0]; 2]), &[0.0, 1.0, 2.0, 3.0]);
    pictures
}

fn changed(pointer: &str, value: Value) -> Value {
    let mut document = document();
    *document.pointer_mut(pointer).unwrap() = value;
    document
}

#[test]
fn other_settings_share_a_page_and_are_named() {
    let folder = Folder::new();
    folder.store(Command::Run, &document(), pictures());
    folder.store(Command::Plan, &changed("/study/estimator/tolerance", json!("5%")), Pictures::default());
    folder.store(Command::Check, &changed("/study/domain/size", json!([1, 1])), Pictures::default());
    let page = folder.page().unwrap();
    assert_eq!(sections(&page), [&OF_A_RUN[..], &["check", "plan", "study"]].concat());
    assert_eq!(between(&page, "made with ", "</p>"), ["<code>estimator.tolerance = &quot;5%&quot;</code>."]);
    assert!(page.contains("<b>1.312</b> <span class=\"error\">± 0.013</span>"));
}

#[test]
fn another_problem_never_shares_a_page() {
    for (pointer, value, named) in [
        ("/study/pde/coefficient", json!(2), "<code>pde.coefficient</code>"),
        ("/checksums/~1site~1k.txt", json!("ffffffff"), "the contents of k.txt"),
    ] {
        let folder = Folder::new();
        folder.store(Command::Run, &document(), pictures());
        folder.store(Command::Check, &changed(pointer, value), Pictures::default());
        let page = folder.page().unwrap();
        assert_eq!(sections(&page), ["check", "study"]);
        assert!(page.contains(&format!("result.json is left out: it is of another study, which differs in {named}.")));

        let earlier = Report::read(folder.0.path(), Some(Command::Run)).unwrap().html();
        assert_eq!(sections(&earlier), [&OF_A_RUN[..], &["study"]].concat());
    }
}

#[test]
fn the_pictures_of_another_run_are_left_out() {
    let folder = Folder::new();
    folder.store(Command::Run, &document(), pictures());
    folder.write("result.json", changed("/work", json!(5e6)));
    let page = folder.page().unwrap();
    assert!(!sections(&page).contains(&"fields") && page.contains("report.json is of another run"));
}

#[test]
fn a_name_stays_text_everywhere() {
    let folder = Folder::new();
    let mut pictures = pictures();
    pictures.add_paths(&[NAME.to_owned()], &[&[vec![0.0, 1.0], vec![1.0, 2.0]]]);
    folder.store(Command::Run, &document(), pictures);
    folder.store(Command::Solvers, &document(), Pictures::default());
    let figure = rungs_report::solvers_figure(&serde_json::from_value(document()).unwrap()).unwrap();
    let page = folder.page().unwrap();
    for text in [&page, &figure] {
        assert!(text.contains(">\n&lt;b&gt;&amp;&quot;=x"), "the name is not in an SVG's text");
        assert!(!text.contains("<b>&") && !text.contains("&\"") && !text.contains("&amp;amp;"));
    }
}

#[test]
fn the_printed_study_reads_back_as_it_was() {
    let wells: Vec<_> = (0..9).map(|well| json!({ "at": [well, 0.5], "rate": -1e-300 })).collect();
    let study = json!({
        "domain": { "size": [1, 2.5], "spacing": { "y": [1, 1.5] } },
        "random": { "k": { "type": "field", "observations": { "file": "C:\\it's \"here\"\n".repeat(9) } } },
        "pde": { "wells": wells, "regions": {}, "boundary": { "all": { "value": "x^2" } } },
        "outputs": { "z.z": { "formula": "1 + ".repeat(50) }, NAME: { "flux": "é" } },
    });
    let folder = Folder::new();
    folder.store(Command::Run, &changed("/study", study.clone()), Pictures::default());
    let page = folder.page().unwrap();
    let escapes = [("&quot;", "\""), ("&lt;", "<"), ("&gt;", ">"), ("&amp;", "&")];
    let printed = between(&page, "<pre><code>", "</code>")[0].to_owned();
    let read: Value = toml::from_str(&escapes.iter().fold(printed, |text, (from, to)| text.replace(from, to))).unwrap();
    assert_eq!(read, study);
    assert_eq!(read["outputs"].as_object().unwrap().keys().collect::<Vec<_>>(), ["z.z", NAME]);
}

#[test]
fn a_fitted_line_runs_through_levels_that_follow_its_rate() {
    let folder = Folder::new();
    folder.store(Command::Run, &document(), Pictures::default());
    let page = folder.page().unwrap();
    for title in ["Size of the mean", "Variance"] {
        let start = format!("aria-label=\"{title}\"");
        let chart = between(&page, &start, "</svg>")[0];
        let guide = chart.lines().find(|line| line.contains("opacity=\"0.3\"")).unwrap();
        for (x, y) in between(guide, "points=\"", " \"")[0].split(' ').map(|end| end.split_once(',').unwrap()) {
            assert!(chart.contains(&format!("<circle cx=\"{x}\" cy=\"{y}\"")), "{title}: no level at {x}, {y}");
        }
    }
}

#[test]
fn answers_lie_on_the_distribution_function_and_on_its_tails() {
    let folder = Folder::new();
    folder.store(Command::Run, &document(), Pictures::default());
    let page = folder.page().unwrap();
    for (title, answers) in [("", 3), (": the lower tail", 1), (": the upper tail", 2)] {
        let start = format!("aria-label=\"&lt;b&gt;&amp;&quot;=x{title}\"");
        let chart = between(&page, &start, "</svg>")[0];
        let curve = chart.lines().find(|line| line.contains("stroke=\"#0072B2\"")).unwrap();
        let marks = between(chart, "<circle cx=\"", "\" r=");
        assert_eq!(marks.len(), answers, "{title}");
        assert!(marks.iter().all(|mark| curve.contains(&mark.replace("\" cy=\"", ","))), "{title}: {marks:?} {curve}");
    }
}

#[test]
fn only_pilots_that_extend_the_levels_are_shown() {
    let mut mixed = crate::level(4);
    mixed["term"] = json!("64x64/32x32:mixed");
    let pilots = json!([crate::level(0), crate::level(1), crate::level(3), crate::level(3), mixed]);
    let folder = Folder::new();
    folder.store(Command::Run, &changed("/pilots", pilots), Pictures::default());
    assert_eq!(between(&folder.page().unwrap(), "<td>pilot</td><td>", "<"), ["32×32"]);
}
