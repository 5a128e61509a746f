//! Esri grids and GeoTIFF files, as GDAL writes them: see `samples/make_rasters.py`.

use proptest::prelude::*;
use proptest::sample::{Index, select};
use rungs_io::{CellData, MissingPolicy, Query, ReadError};

use crate::{assert_refuses, bytes, gzip, read_with};

const SAMPLES: [&str; 8] =
    ["gdal.asc", "plain.tif", "lzw.tif", "big.tif", "south-up.tif", "tiled.tif", "centres.tif", "scaled.tif"];
const WHOLE: [(f64, f64); 2] = [(1000.0, 40.0), (2000.0, 60.0)];

fn on(domain: &[(f64, f64)], gaps: MissingPolicy, file: impl AsRef<[u8]>) -> Result<CellData, ReadError> {
    read_with(file, Query { domain, gaps, ..Query::default() })
}

#[test]
fn every_encoding_is_placed_by_its_coordinates_with_north_up() {
    for name in SAMPLES {
        let data =
            on(&WHOLE, MissingPolicy::Listed, gzip(&bytes(name))).unwrap_or_else(|error| panic!("{name}: {error}"));
        assert_eq!(data.values[..11], (1..12).map(f64::from).collect::<Vec<_>>(), "{name}");
        assert!(data.values[11].is_nan() || data.values[11] <= 0.0, "{name}");
        assert_eq!((data.cells, data.missing, data.warnings), (vec![4, 3, 1], vec![11], vec![]), "{name}");
        let error = on(&WHOLE, MissingPolicy::Refused, bytes(name)).unwrap_err().to_string();
        assert!(error.contains(", column 4 holds") && error.contains("mark for no value"), "{error}");

        let part = on(&[(1010.0, 20.0), (2020.0, 40.0), (0.0, 5.0)], MissingPolicy::Refused, bytes(name)).unwrap();
        assert_eq!((part.values, part.warnings), (vec![6.0, 7.0, 10.0, 11.0], vec![]), "{name}");
    }
}

#[test]
fn a_domain_may_cut_the_cells_or_reach_beyond_them() {
    let place = |x, gaps| on(&[x, (2000.0, 40.0)], gaps, bytes("plain.tif"));
    let halves = place((1005.0, 20.0), MissingPolicy::Refused).unwrap();
    assert_eq!((halves.values, halves.warnings), (vec![1.0, 2.0, 2.0, 3.0, 5.0, 6.0, 6.0, 7.0], vec![]));
    let resampled = place((1001.37, 20.0), MissingPolicy::Refused).unwrap();
    let mean = resampled.values.iter().sum::<f64>() / resampled.values.len() as f64;
    assert!((mean - 3.637).abs() < 0.01 && resampled.warnings[0].contains("resampled"), "{mean}");
    let beyond = place((1020.0, 30.0), MissingPolicy::Listed).unwrap();
    assert!(beyond.missing == [2, 5] && beyond.warnings[0].contains("only a part"));
    for (x, gaps) in [((1020.0, 30.0), MissingPolicy::Refused), ((0.0, 40.0), MissingPolicy::Listed)] {
        let error = place(x, gaps).unwrap_err().to_string();
        assert!(error.contains("`origin = [1000.0, 2000.0]` and `size = [40.0, 60.0]`"), "{error}");
    }
    assert!(place((0.0, 1e12), MissingPolicy::Listed).unwrap_err().to_string().contains("must have from 1 to"));
    let stretched = on(&[(0.0, 1.0); 2], MissingPolicy::Listed, bytes("unplaced.tif")).unwrap();
    assert!(stretched.values[..5] == [1.0, 2.0, 3.0, 4.0, 5.0] && stretched.warnings[0].contains("no coordinates"));
}

const GRID: &str = "ncols 2\nnrows 2\nxllcorner 10\nyllcorner 20\ncellsize 0.5\nNODATA_value -9999\n3 4.5\n1 2\n";

#[test]
fn an_esri_header_has_many_spellings() {
    for text in [
        GRID.to_uppercase().replace("CORNER 10", "CENTER 10.25").replace("CORNER 20", "CENTER 20.25"),
        GRID.replace('.', ",").replace("-9999", "-3.4028234663852886e+38"),
        GRID.replace("NODATA_value -9999\n", "").replace("4.5\n", "4.5 "),
        GRID.replace("ncols 2\nnrows 2", "Site 7\n\nnrows\t2\n  ncols    2.0").replace("-9999", "nan"),
    ] {
        let data = on(&[(10.0, 1.0), (20.0, 1.0)], MissingPolicy::Refused, &text).unwrap();
        assert_eq!((data.values, data.warnings), (vec![1.0, 2.0, 3.0, 4.5], vec![]), "{text}");
    }
}

#[test]
fn what_cannot_be_placed_is_named() {
    for (from, to, message) in [
        ("1 2\n", "1\n", "line 8: found 3 values, but 2 rows of 2 need 4"),
        ("4.5", "4.5x", "line 7: `4.5x` is not a number"),
        ("4.5", "-999", "in row 1, column 2: -999.0 looks like a mark"),
        ("nrows 2", "nrows 2000000000", "must have from 1 to"),
        ("nrows 2", "nrows 1.5", "line 2: `nrows` must be a whole number"),
        ("nrows 2\n", "", "the header has no `nrows`"),
        ("0.5", "0", "line 5: `cellsize` must be positive"),
        ("cellsize", "rotation 30\ncellsize", "line 5: `rotation 30` is no line"),
        ("cellsize", "xllcenter 3\ncellsize", "line 5: `xllcenter 3` repeats"),
    ] {
        assert_refuses(GRID.replace(from, to), &[], "", message);
    }
    assert_refuses(GRID, &[4, 1], "", "states a grid of 2×2");
    assert!(
        read_with(GRID, Query { flips: Some(&[1]), ..Query::default() }).unwrap_err().to_string().contains("`flip`")
    );
    for (name, message) in [("turned.tif", "turned"), ("bands.tif", "several bands"), ("masked.tif", "a mask")] {
        assert_refuses(bytes(name), &[], "", message);
    }
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 2000, ..crate::properties::config() })]

    #[test]
    fn a_damaged_raster_gives_whole_data_or_an_error(name in select(&SAMPLES[..]), at: Index, byte: u8) {
        let mut file = bytes(name);
        let at = at.index(file.len());
        if let Ok(data) = on(&WHOLE, MissingPolicy::Listed, &file[..at]) {
            prop_assert_eq!(&data.values[4..11], [5.0, 6.0, 7.0, 8.0, 9.0, 10.0, 11.0]);
        }
        file[at] = byte;
        if let Ok(data) = on(&WHOLE, MissingPolicy::Listed, &file) {
            prop_assert_eq!(data.values.len(), data.cells.iter().product::<usize>());
        }
    }
}
