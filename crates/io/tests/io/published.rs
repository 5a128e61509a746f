//! Published data sets, read where they lie beside the repository.

use std::path::Path;

use rungs_io::{MissingPolicy, Query, Table, read_cells};

use crate::choice;

#[test]
#[ignore = "needs ../shared/data"]
fn published_files_have_their_known_ranges_and_means() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../../shared/data");
    assert!(folder.is_dir(), "this test needs {}", folder.display());
    for (file, cells, array, expected) in [
        ("herten_transmissivity.gz", &[200, 320][..], "", [0.22185, 0.624973, 0.427631]),
        ("PERM_SPE10MODEL1.INC", &[100, 20], "PERMX", [0.001, 998.915, 162.897]),
        ("PERMVALUES.DATA", &[24, 25, 15], "PERMY", [0.00307, 10053.8, 108.082]),
        ("PERMVALUES.DATA", &[24, 25, 15], "PERMZ", [0.0000307, 100.538, 1.08082]),
        ("spe10_layer_1.csv.gz", &[60, 220], "1", [0.003033, 4647.5, 74.3347]),
    ] {
        let data = read_cells(
            &folder.join(file),
            Query { cells: Some(cells), array: choice(array).as_ref(), ..Query::default() },
        )
        .unwrap();
        let fold = |f: fn(f64, f64) -> f64| data.values.iter().copied().reduce(f).unwrap();
        let found = [fold(f64::min), fold(f64::max), fold(|a, b| a + b) / data.values.len() as f64];
        assert!(found.iter().zip(expected).all(|(a, b)| (a / b - 1.0).abs() < 1e-5), "{file}: {found:?}");
        assert!(data.warnings.is_empty(), "{:?}", data.warnings);
    }
    let read = |file: &str, array: &str, cells: Option<&[usize]>| {
        let array = choice(array);
        read_cells(
            &folder.join(file),
            Query { cells, array: array.as_ref(), gaps: MissingPolicy::Listed, ..Query::default() },
        )
        .unwrap()
    };
    // Whole decks give what the files that they include do.
    for (deck, part, cells) in
        [("SPE9.DATA", "PERMVALUES.DATA", &[24, 25, 15]), ("SPE10_MODEL1.DATA", "PERM_SPE10MODEL1.INC", &[100, 1, 20])]
    {
        assert_eq!(read(deck, "PERMZ", None).values, read(part, "PERMZ", Some(cells)).values, "{deck}");
    }
    assert_eq!(read("SPE1CASE1.DATA", "PERMX", None).values, [[500.0; 100], [50.0; 100], [200.0; 100]].concat());
    // The raster has the package's conductivities to four decimals, with the south first.
    let (raster, package) = (read("freyberg/k11.asc", "", None), read("freyberg/freyberg.npf", "K", Some(&[20, 40])));
    let pairs = || raster.values.iter().zip(package.values.rchunks(20).flatten());
    assert!(raster.cells == [20, 40, 1] && pairs().all(|(a, b)| (a - b).abs() < 5.1e-5));
    assert_eq!(raster.missing.len(), pairs().filter(|(_, k)| **k < 5e-5).count());

    let mut warnings = Vec::new();
    let wells = Table::read(&folder.join("ZoneA.dat"), &["x", "y"], &mut warnings).unwrap();
    assert_eq!((wells.row_count(), wells.names().len()), (85, 8));
    let perm = wells.column("perm").unwrap();
    assert!(perm.numbers(&mut warnings).unwrap_err().to_string().contains("line 12, column `Perm`: -999.9999"));
    let known = perm.with_missing(Some(-999.9999)).optional_numbers(&mut warnings).unwrap();
    let mut known: Vec<f64> = known.into_iter().flatten().collect();
    known.sort_by(f64::total_cmp);
    assert_eq!((known.len(), known[0], known[41], warnings.len()), (42, 0.3897, 4.7947, 0));
}
