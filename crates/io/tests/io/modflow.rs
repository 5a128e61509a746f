//! MODFLOW's arrays.

use rungs_io::Query;

use crate::{assert_reads, assert_refuses, assert_warns, read_with};

#[test]
fn a_control_record_gives_the_factor() {
    for text in [
        "INTERNAL FACTOR 0.5 IPRN 0\n2 2\n6 8\n",
        "# K, in m/d\n  internal  iprn 3  factor 5.0D-1\n2*2 6 8\n",
        "INTERNAL 0.5 (FREE) -1 #hk layer 1\n2 2 6 8\n",
        "internal,factor,0.5\n2,2\n6,8\n",
        "INTERNAL FACTOR,0.5\n2 2 6 8\n",
        "2026 survey\nINTERNAL FACTOR 0.5\n2 2 6 8\n",
        "INTERNAL;FACTOR;0,5\n2,0;2\n6;8\n",
        "        11       0.5(2E12.4)                   -1\n  2.0000E+00  2.0000E+00\n  6.0000E+00  8.0000E+00\n",
        "INTERNAL 0.5 (4I1) 0\n2268\n",
        "INTERNAL 0 (FREE) 0\n1 1 3 4\n",
        "CONSTANT 1\nINTERNAL FACTOR 0.1\n30 40\n",
        "Layer 1\nINTERNAL\n1 1\nLayer 2\nINTERNAL FACTOR 2\n1.5 2\n",
        "         0       1.0(2F5.1)\n        11       1.0(2F5.1)\n  3.0  4.0\n",
    ] {
        assert_reads(text, "", &[1.0, 1.0, 3.0, 4.0]);
    }
    assert_reads("Internal 2026\n1 2\n", "", &[1.0, 2.0]);
    assert_reads("internal\n1\n2\n", "internal", &[1.0, 2.0]);
}

#[test]
fn a_package_names_its_arrays() {
    let text = "BEGIN OPTIONS\nEND OPTIONS\nBEGIN GRIDDATA\n ICELLTYPE\n  CONSTANT 1\n K LAYERED\n  CONSTANT 5\n  \
                INTERNAL FACTOR 2\n 1 2\n K33\n  OPEN/CLOSE 'k33.txt' FACTOR 0.1\nEND GRIDDATA\n";
    assert_reads(text, "k", &[5.0, 5.0, 2.0, 4.0]);
    assert_refuses(text, &[4], "", "several arrays: ICELLTYPE, K, K33");
    assert_refuses(text, &[4], "K33", "line 11: the values are in another file");
}

#[test]
fn doubts_and_faults_are_named() {
    for (text, message) in [
        ("INTERNAL FACTOR0.5\n1 2 3 4", "line 1: `FACTOR0.5` is not a number"),
        ("INTERNAL FACTOR x\n1 2 3 4", "line 1: `x` is not a number"),
        ("INTERNAL FACTOR 0.001\n1 2\n3 -999", "line 3: -999.0 looks like a mark"),
        ("INTERNAL FACTOR 1e300\n1 2 3 1e10", "not a finite"),
        ("INTERNAL\n1\nINTERNAL\n2 3 4", "line 1: this layer has 1 values, but each of 2 needs 2"),
        ("INTERNAL\nFACTOR 2\n1 2 3 4", "line 3: these numbers follow `FACTOR`"),
        ("CONSTANT 1\n1 2 3 4", "found 8 values"),
    ] {
        assert_refuses(text, &[4], "", message);
    }
    assert_refuses("CONSTANT 1\nCONSTANT 2\nCONSTANT 3", &[4, 3, 2], "", "there are 3 control records");
    assert_warns("k, with scale factor = 1e-3\n1 2\n", &[2], "", "line 1 is skipped as a title, so its factor");
    assert_warns("INTERNAL 1.0 (2F5.2) 0\n  150  2.5\n", &[2], "", "its format gives it 2 decimals");
    let query = Query { cells: Some(&[1, 2]), domain: &[(0.0, 1.0); 2], ..Query::default() };
    let warnings = |flips| read_with("INTERNAL\n1\n2\n", Query { flips, ..query }).unwrap().warnings;
    assert!(warnings(None)[0].contains(r#"`flip = ["y"]`"#) && warnings(Some(&[])).is_empty());
}
