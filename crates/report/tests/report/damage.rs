//! Whatever is stored, the outcome is a page or an error that names the file.

use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::RngSeed;
use rungs_report::{Command, FieldGrid, Pictures, Quantity};
use serde_json::{Value, json};

use crate::{Folder, between, document, document_with_spread, sensitivity};

const EXTREMES: [f64; 10] = [0.0, -0.0, 1.0, -1.0, 1.0 + 1e-15, 5e-324, 1e-300, 1e300, f64::MAX, f64::MIN];

#[test]
fn a_file_that_cannot_be_read_is_named() {
    for (text, cause) in [
        ("", "is damaged"),
        ("{\"format\": 1, \"version\": \"0.1", "is damaged"),
        ("\"text\"", "was not written by Rungs"),
        ("{\"format\": 1, \"passed\": true}", "missing field"),
        ("{\"format\": 2}", "has format 2"),
    ] {
        let folder = Folder::new();
        folder.write("result.json", text);
        let error = folder.page().unwrap_err().to_string();
        assert!(error.contains("result.json") && error.contains(cause), "{error}");

        folder.store(Command::Check, &document(), Pictures::default());
        let page = folder.page().unwrap();
        assert!(page.contains("id=\"check\"") && page.contains("left out: result.json") && page.contains(cause));
    }
    assert!(Folder::new().page().unwrap_err().to_string().contains("holds no result.json"));
}

/// The pointers to all that a value holds.
fn pointers(value: &Value) -> Vec<String> {
    let parts: Vec<(String, &Value)> = match value {
        Value::Object(entries) => entries.iter().map(|(key, part)| (key.replace('/', "~1"), part)).collect(),
        Value::Array(items) => items.iter().enumerate().map(|(place, part)| (place.to_string(), part)).collect(),
        _ => Vec::new(),
    };
    let within = |(key, part): (String, &Value)| {
        pointers(part).into_iter().chain([String::new()]).map(move |rest| format!("/{key}{rest}"))
    };
    parts.into_iter().flat_map(within).collect()
}

fn spoil(value: &mut Value, changes: &[(Index, Value)]) {
    for (place, odd) in changes {
        let all = pointers(value);
        *value.pointer_mut(place.get::<String>(&all)).unwrap() = odd.clone();
    }
}

fn changes() -> impl Strategy<Value = Vec<(Index, Value)>> {
    let odd = [json!(null), json!([]), json!({}), json!(""), json!(0), json!(u64::MAX), json!([0, 7]), json!(false)];
    let odd = prop_oneof![select(odd.to_vec()), select(&EXTREMES[..]).prop_map(Value::from)];
    prop::collection::vec((any::<Index>(), odd), 1..4)
}

fn pictures(values: &[f64]) -> Pictures {
    let mut pictures = Pictures::default();
    let square = FieldGrid::new(vec![vec![0.0, 1.0, 3.0], vec![0.0, 1.0]]);
    pictures.add_field(Quantity::Mean, &square, &values[..6]);
    pictures.add_map("above", &square, &values[..6]);
    pictures.add_flow(&square, &[[values[0], values[1], 0.0], [values[2], values[3], 0.0]]);
    pictures.add_region("river", [0, 1], &[vec![0.0, 1.0, 3.0], vec![0.5, 0.5]], &[1.0, 0.0], false);
    pictures.add_boreholes(&[values[4..].to_vec()]);
    pictures.add_field(Quantity::Coefficient, &square.active(&[true, true]), &values[..2]);
    pictures.add_field(Quantity::Sample, &FieldGrid::new(vec![vec![0.0, 1.0, 3.0]]), &values[..3]);
    pictures.add_paths(&["X".to_owned()], &[&[values[..2].to_vec(), values[2..4].to_vec()]]);
    pictures
}

fn assert_is_sound(page: &str) {
    assert!(page.len() < 200_000 && page.ends_with("</html>"));
    let words = page.split("data:image").map(|part| part.split_once('"').map_or(part, |(_, rest)| rest));
    let mut words = words.flat_map(|part| part.split(|c: char| !c.is_alphabetic()));
    assert_eq!(words.find(|word| ["NaN", "inf"].contains(word)), None);
    assert!(between(page, " viewBox=\"", "\"").iter().all(|size| size.len() <= "0 0 9999 9999".len()));
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 400, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn any_change_to_a_document_gives_a_page_or_an_error(changes in changes()) {
        let (folder, mut document) = (Folder::new(), document());
        spoil(&mut document, &changes);
        for command in [Command::Run, Command::Check, Command::Plan, Command::Solvers] {
            folder.write(command.file(), &document);
        }
        match folder.page() {
            Ok(page) => assert_is_sound(&page),
            Err(error) => prop_assert!(error.to_string().contains("result.json")),
        }
    }

    #[test]
    fn any_values_and_any_change_to_the_pictures_leave_the_answers(
        values in prop::collection::vec(prop_oneof![4 => select(&EXTREMES[..]), 1 => Just(f64::NAN)], 6),
        changes in changes(),
    ) {
        let folder = Folder::new();
        let mut page_data = serde_json::from_str(&folder.store(Command::Run, &document(), pictures(&values))).unwrap();
        let page = folder.page().unwrap();
        assert_is_sound(&page);
        prop_assert!(page.contains("id=\"fields\""));

        spoil(&mut page_data, &changes);
        folder.write("report.json", page_data);
        let page = folder.page().unwrap();
        assert_is_sound(&page);
        prop_assert!(page.contains("id=\"answers\""));
    }
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 150, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn any_change_to_a_spread_or_a_ranking_gives_a_page_or_an_error(changes in changes()) {
        let (folder, mut run, mut ranking) = (Folder::new(), document_with_spread(), sensitivity(&[("k", 0.8), ("q", 0.2)]));
        spoil(&mut run["outputs"], &changes);
        spoil(&mut ranking["outputs"], &changes);
        folder.write("result.json", run);
        folder.write("sensitivity.json", ranking);
        match folder.page() {
            Ok(page) => assert_is_sound(&page),
            Err(error) => prop_assert!(error.to_string().contains("result.json")),
        }
    }
}
