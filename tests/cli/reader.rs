//! Properties of the study reader, on seeded random input.

use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::{Config, RngSeed};
use rungs::{ErrorKind, Study};

use crate::harness::{Folder, SQUARE};

const KEYS: &[&str] = &[
    "parameters.a",
    "domain",
    "domain.size",
    "domain.size.1",
    "domain.origin",
    "domain.cells",
    "random.log_k",
    "random.log_k.type",
    "random.log_k.length",
    "random.log_k.mean",
    "random.log_k.variance",
    "random.log_k.smoothness",
    "data.d.file",
    "pde.coefficient",
    "pde.source",
    "pde.residual",
    "pde.boundary.all",
    "pde.boundary.x_min.value",
    "outputs",
    "outputs.centre.point",
    "outputs.new.formula",
    "outputs.outflow.tolerance",
    "estimator.finest",
    "estimator.ratio",
    "estimator.seed",
    "estimator.max_memory",
];
const SCALARS: &[&str] = &[
    "0",
    "1",
    "-1",
    "0.5",
    "7",
    "1e-320",
    "1e308",
    "nan",
    "-inf",
    "9223372036854775807",
    "true",
    "'x'",
    "''",
    "'1/0'",
    "'é('",
    "'5%'",
    "{}",
    "[]",
    "1979-05-27",
    "{ value = 'u' }",
];

fn value() -> impl Strategy<Value = String> {
    prop_oneof![
        select(SCALARS).prop_map(str::to_owned),
        prop::collection::vec(select(SCALARS), 1..4).prop_map(|items| format!("[{}]", items.join(", "))),
        "\\PC{0,6}",
    ]
}

/// A study is either read, or refused as bad input with a place that can be shown.
fn assert_read_or_placed(outcome: rungs::Result<Study>) {
    if let Err(error) = outcome {
        assert_eq!(error.kind(), ErrorKind::BadInput, "{error}");
        assert!(error.to_string().contains('^'), "{error}");
    }
}

proptest! {
    #![proptest_config(Config { cases: 600, rng_seed: RngSeed::Fixed(0), failure_persistence: None, ..Config::default() })]

    #[test]
    fn damaged_text_is_read_or_refused(at: Index, cut in 0..12_usize, patch in "[\\[\\]{}=\"'\\\\,.#\n\ra-z0-9é岩 -]{0,5}") {
        let start = at.index(SQUARE.len());
        let text = [&SQUARE[..start], &patch, &SQUARE[(start + cut).min(SQUARE.len())..]].concat();
        assert_read_or_placed(Study::from_toml(&text, &[]));
    }

    #[test]
    fn odd_values_are_read_or_refused(sets in prop::collection::vec((select(KEYS), value()), 1..3)) {
        let sets: Vec<String> = sets.iter().map(|(key, value)| format!("{key}={value}")).collect();
        assert_read_or_placed(Study::from_toml(SQUARE, &sets));
    }

    #[test]
    fn setting_a_key_is_the_same_as_editing_it(variance in 0.0..1e3_f64, seed: u64) {
        let edited = SQUARE.replace("variance = 1.0", &format!("variance = {variance:?}")) + &format!("seed = {seed}");
        let sets = [format!("random.log_k.variance={variance:?}"), format!("estimator.seed = {seed}")];
        let (edited, set) = (Study::from_toml(&edited, &[]).unwrap(), Study::from_toml(SQUARE, &sets).unwrap());
        prop_assert_eq!(set.settings().seed, seed);
        prop_assert_eq!(edited.resolved(), set.resolved());
    }
}

#[test]
fn a_study_reads_the_same_however_it_was_saved() {
    let text = format!("# Perméabilité\n{}", SQUARE.replace("centre", "'côté'"));
    let windows = format!("\u{feff}{}", text.replace('\n', "\r\n"));
    let read = |bytes: Vec<u8>| Study::load(Folder::with_study(bytes).path("study.toml")).unwrap().resolved().clone();
    let clean = read(text.clone().into_bytes());
    for bytes in [
        windows.clone().into_bytes(),
        text.replace('\n', "\r").into_bytes(),
        windows.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        windows.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        text.chars().map(|latin| latin as u8).collect(),
    ] {
        assert_eq!(read(bytes), clean);
    }
}

#[test]
fn deep_nesting_is_refused() {
    for text in [format!("a = {}", "[".repeat(100_000)), format!("{}a = 1", "a.".repeat(100_000))] {
        assert!(Study::from_toml(&text, &[]).is_err());
    }
}

#[test]
fn a_loose_residual_is_warned_of() {
    let ran = Folder::with_study(SQUARE).with_sets("solve", &["pde.residual=0.01"]).exits(0);
    assert!(ran.stderr.contains("`pde.residual` is loose"), "{}", ran.stderr);
}

#[test]
fn set_reaches_an_entry_of_a_list_by_its_name_or_number() {
    let wells = "[[pde.wells]]\nat = [0.2, 0.2]\nrate = 1\n[[pde.wells]]\nname = 'north'\nat = [0.3, 0.8]\nrate = 2\n";
    let text = format!("{SQUARE}{wells}");
    let set = |change: &str| Study::from_toml(&text, &[change.to_owned()]);
    for (change, from, to) in [
        ("pde.wells.0.rate=5", "rate = 1", "rate = 5"),
        ("pde.wells.north.rate=5", "rate = 2", "rate = 5"),
        ("pde.wells.1.at.0=0.7", "[0.3, 0.8]", "[0.7, 0.8]"),
        ("pde.wells.0={ at = [0.4, 0.2], rate = 1 }", "[0.2, 0.2]", "[0.4, 0.2]"),
        ("pde.wells.0=", "[[pde.wells]]\nat = [0.2, 0.2]\nrate = 1\n", ""),
        ("domain.size.1=3", "[1.0, 1.0]", "[1.0, 3]"),
    ] {
        assert_eq!(set(change).unwrap().resolved(), Study::from_toml(&text.replace(from, to), &[]).unwrap().resolved());
    }
    for (change, message) in
        [("pde.wells.2.rate=1", "a list of 2, with no entry `2`"), ("pde.wells.nort.rate=1", "`north`?")]
    {
        assert!(set(change).unwrap_err().to_string().contains(message), "{change}");
    }
    assert!(set("pde.wells.7=").unwrap().warnings()[0].contains("no `pde.wells.7`"));
}
