//! Properties of random files.

use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::RngSeed;
use rungs_io::Table;

use crate::{read, saved};

pub fn config() -> ProptestConfig {
    ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() }
}

fn values() -> impl Strategy<Value = Vec<f64>> {
    prop::collection::vec((-90.0..90.0, -30..1).prop_map(|(x, power): (f64, i32)| x * 10_f64.powi(power)), 1..30)
}

fn written(values: &[f64], width: usize, separator: &str) -> String {
    let row = |row: &[f64]| row.iter().map(|value| format!("{value:?}")).collect::<Vec<_>>().join(separator) + "\n";
    values.chunks(width).map(row).collect()
}

proptest! {
    #![proptest_config(config())]

    #[test]
    fn any_text_gives_a_matrix_with_a_cell_in_each_place_or_an_error(
        texts in prop::collection::vec("([ab1111]|0\\.5|[-,,,; \t\n\n\"#]){0,20}", 12),
    ) {
        for table in texts.iter().filter_map(|text| Table::read_matrix(saved(text).path(), &mut Vec::new()).ok()) {
            prop_assert!(table.columns().all(|column| column.cells().count() == table.row_count()));
        }
    }

    #[test]
    fn a_list_reads_back_exactly_and_only_at_its_length(
        values in values(),
        width in 1..8_usize,
        separator in select(&[" ", "  ", ",", ", ", ";", "\t"][..]),
        title in select(&["", "# 1, 2; 3\n", "Run 7, of 2026; final\n\n"][..]),
    ) {
        let text = format!("{title}{}", written(&values, width, separator));
        prop_assert_eq!(&read(&text, &[values.len()], "").unwrap().values, &values);
        prop_assert!(read(&text, &[values.len() + 1], "").is_err());
    }

    #[test]
    fn a_deck_cut_short_is_never_misread(values in values(), cut: Index) {
        let text = format!("PERMX\n{} {}/", values[0], written(&values, 4, " "));
        prop_assert_eq!(&read(&text, &[values.len() + 1], "").unwrap().values[1..], &values[..]);
        prop_assert!(read(&text[..cut.index(text.len())], &[values.len() + 1], "").is_err());
    }

    #[test]
    fn any_text_gives_whole_finite_data_or_an_error(
        texts in prop::collection::vec(
            "(PERMX|COPY|ADD|BOX|INCLUDE|INTERNAL|CONSTANT|ncols |cellsize |\\(2I1\\)|DIMENS|x|[012] ?|1\\.5|--|[\n\n\n/ *,;\t'\"#é\u{a0}]|\n| /\n){0,24}", 12
        ),
        cells in 1..4_usize,
        array in select(&["", "", "1", "2", "x", "PERMX"][..]),
    ) {
        for text in texts {
            match read(&text, &[cells], array) {
                Ok(data) => prop_assert!(data.values.len() == cells && data.values.iter().all(|v| v.is_finite())),
                Err(error) => prop_assert!(error.line.is_none_or(|line| (1..=text.lines().count()).contains(&line))),
            }
        }
    }
}
