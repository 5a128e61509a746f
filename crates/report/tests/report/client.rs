//! What a reader who knows nothing of the numerics is told.

use rungs_report::{Command, Pictures};
use serde_json::{Value, json};

use crate::{Folder, NAME, between, document_with_spread, sensitivity};

fn page(run: &Value, ranking: Option<&Value>) -> String {
    let folder = Folder::new();
    folder.store(Command::Run, run, Pictures::default());
    if let Some(ranking) = ranking {
        folder.store(Command::Sensitivity, ranking, Pictures::default());
    }
    folder.page().unwrap()
}

/// The text of each answer, with the name that tests escaping as "Q".
fn sentences(page: &str) -> Vec<String> {
    let text = |html: &str| html.split('<').map(|part| part.split_once('>').map_or(part, |(_, text)| text)).collect();
    between(page, "<dd>", "</dd>")
        .into_iter()
        .map(text)
        .map(|text: String| text.replace("&lt;b&gt;&amp;&quot;=x", "Q").replace('\u{a0}', " "))
        .collect()
}

#[test]
fn each_output_has_a_sentence_and_only_a_range_has_two_ends() {
    let page = page(&document_with_spread(), None);
    let expected = [
        "With 90% probability it lies between 0.42 and 2.57 m, with a median of 1.20 m and a mean of 1.31 m.",
        "The probability that label Q is above 2 m is 10%, or about 1 in 10.",
        "The probability that label Q is below 1 m is 50%. Its numerical error is unknown, so this may be far off.",
        "With 99% probability, label Q is at most 3.0 m.",
    ];
    assert_eq!(sentences(&page), expected);
    assert!(page.contains("<h1>title &lt;b&gt;") && page.contains("<code>rungs sensitivity</code>"));
    assert!(page.find("<dd>") < page.find('±') && !page.contains("<b>&\""));
}

#[test]
fn a_range_owns_up_to_its_numerical_error() {
    for (error, caution) in [(json!(0.5), "rough: it is computed to ± 0.5 m."), (json!(null), "range is unknown.")] {
        let mut run = document_with_spread();
        run["outputs"][NAME]["spread"]["p95"]["error"] = error;
        assert!(sentences(&page(&run, None))[0].ends_with(caution));
    }
}

#[test]
fn a_cause_is_named_only_as_far_as_the_error_bars_tell_it_apart() {
    for (totals, clause) in [
        ([0.1, 0.8, 0.1], "main cause of its range is k (an input to the coefficient), which accounts for 78% of"),
        ([0.45, 0.3, 0.25], "the largest single cause of its range is a, which"),
        ([0.44, 0.1, 0.45], "the largest causes of its range are b and a, about equally."),
        ([0.33, 0.34, 0.33], "no one input stands out"),
    ] {
        let ranking = sensitivity(&[("a", totals[0]), ("k", totals[1]), ("b", totals[2])]);
        let page = page(&document_with_spread(), Some(&ranking));
        assert!(sentences(&page)[0].contains(clause), "{:?}", sentences(&page));
        assert!(!page.contains("rungs sensitivity"));
    }
}

#[test]
fn the_ranking_runs_from_the_largest_share_with_bars_to_scale() {
    let page = page(&document_with_spread(), Some(&sensitivity(&[("q", 0.25), ("k", 0.75)])));
    let ranking = between(&page, "<section id=\"ranking\"", "</section>")[0];
    assert_eq!(between(ranking, "scope=\"row\">", "<"), ["k", "q"]);
    assert_eq!(between(ranking, "class=\"total\" y=\"0\" width=\"", "\""), ["75.0%", "25.0%"]);
    assert!(ranking.contains("x1=\"74.0%\" x2=\"76.0%\"") && ranking.contains("73.0% ± 1.0"));
}

#[test]
fn captions_and_tolerances_make_no_other_study_but_a_scenario_does() {
    let mut ranking = sensitivity(&[("k", 1.0)]);
    let study = &mut ranking["study"];
    (study["title"], study["domain"]["unit"], study["estimator"]) =
        (json!("Other"), json!("ft"), json!({ "spread": false }));
    study["outputs"][NAME] = json!({ "point": [0.5, 0.5], "tolerance": 1 });
    let shared = page(&document_with_spread(), Some(&ranking));
    assert!(shared.contains("id=\"answers\"") && shared.contains("id=\"ranking\"") && !shared.contains("made with"));

    ranking["study"]["outputs"][NAME]["scenario"] = json!("dry");
    let alone = page(&document_with_spread(), Some(&ranking));
    assert!(alone.contains("result.json is left out") && alone.contains("the main cause"));
}

#[test]
fn the_inputs_are_put_in_words() {
    let mut run = document_with_spread();
    let study = &mut run["study"];
    study["random"]["k"] = json!({ "type": "lognormal", "mean": 5, "std": 2.0, "max": 9.5, "per": [8, 4] });
    study["random"]["q"] = json!({ "type": "triangular", "min": 1, "mode": 2, "max": 4 });
    (study["parameters"], study["pde"]["source"]) = (json!({ "heat": "3 * q" }), json!("heat"));
    study["correlations"] = json!([{ "between": ["k", "q"], "value": 0.7 }]);
    study["scenarios"] = json!({ "hot": { "parameters": { "heat": 9 } } });
    let page = page(&run, None);
    for cells in [
        "Lognormal: mean 5; standard deviation 2; cut off above 9.5; a value of its own in each of 8×4 blocks</td><td>the coefficient<",
        "Triangular: least 1; most likely 2; greatest 4</td><td>the source<",
        "k and q</th><td>Correlated by 0.7<",
        "hot</th><td>parameters.heat = 9<",
    ] {
        assert!(page.contains(cells), "no {cells}");
    }
}
