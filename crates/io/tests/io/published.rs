//! Published data sets, read where they lie beside the repository.

use std::path::Path;

use rungs_io::read_cells;

use crate::choice;

#[test]
fn published_files_have_their_known_ranges_and_means() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../../shared/data");
    if !folder.is_dir() {
        eprintln!("skipped: {} is absent", folder.display());
        return;
    }
    for (file, cells, array, expected) in [
        ("herten_transmissivity.gz", &[200, 320][..], "", [0.22185, 0.624973, 0.427631]),
        ("PERM_SPE10MODEL1.INC", &[100, 20], "PERMX", [0.001, 998.915, 162.897]),
        ("PERMVALUES.DATA", &[24, 25, 15], "PERMY", [0.00307, 10053.8, 108.082]),
        ("PERMVALUES.DATA", &[24, 25, 15], "PERMZ", [0.0000307, 100.538, 1.08082]),
        ("spe10_layer_1.csv.gz", &[60, 220], "1", [0.003033, 4647.5, 74.3347]),
    ] {
        let data = read_cells(&folder.join(file), Some(cells), choice(array).as_ref()).unwrap();
        let fold = |f: fn(f64, f64) -> f64| data.values.iter().copied().reduce(f).unwrap();
        let found = [fold(f64::min), fold(f64::max), fold(|a, b| a + b) / data.values.len() as f64];
        assert!(found.iter().zip(expected).all(|(a, b)| (a / b - 1.0).abs() < 1e-5), "{file}: {found:?}");
        assert!(data.warnings.is_empty(), "{:?}", data.warnings);
    }
    let error = read_cells(&folder.join("ZoneA.dat"), Some(&[85]), None).unwrap_err();
    assert!(error.to_string().contains("GSLIB"));
}
