//! Plain lists and tables.

use rungs_io::Query;

use crate::{assert_reads, assert_refuses, assert_warns, choice, read_with};

const VALUES: [f64; 4] = [1.5, -2.0, 0.025, 4000.0];

#[test]
fn a_list_reads_however_it_is_separated() {
    for text in [
        "1.5 -2 0.025 4000",
        "1.5\n-2\n.025\n4e3\n\n",
        "1.5,-2\n0.025,4000\n",
        "1.5, -2,\n0.025, 4000,\n",
        "1.5,-2,0.025\n4000\n",
        "k,\n1.5,\n-2,\n0.025,\n4000,\n",
        "1.5;-2;0.025\n4000;;\n",
        "\t1.5\t\t-2\n0.025 \t 4000\n",
        "+1.5D0 −2. 2.5d-2 0.4+004",
        "\"1.5\",\"-2\"\n\"0.025\",\"4000\"\n",
        "# a, b; c\n1.5 -2 # d\n-- e\n% f\n! g\n// h\n0.025 4000 -- i\n",
        "Layer 1 / 2; exported 24/12/2026, by hand\n\nk\n1.5\n-2\n0.025\n4000\n",
        "PERMX\n1.5\n-2\n0.025\n4000\n",
        "1*1.5 -2 0.025 4000 /\n",
        "1,5;-2\n0,025;4000\n",
        "1,5\t-2\n0,025\t4000\n",
        "1,5 -2,0\n0,025 4,0E+03\n",
        "\"1,5\"\n-2\n\"0,025\"\n4000\n",
    ] {
        assert_reads(text, "", &VALUES);
    }
    assert_reads("2*7 8", "", &[7.0, 7.0, 8.0]);
    assert_reads("1,2\n3,4\n", "", &[1.0, 2.0, 3.0, 4.0]);
}

#[test]
fn a_column_is_chosen_by_name_or_number() {
    for text in [
        "i,perm\n1,1.5\n2,-2\n3,0.025\n4,4000\n",
        "# i perm\n1 1.5\n2 -2\n3 0.025\n4 4000\n",
        ",PERM\n0,1.5\n1,-2\n,\n2,0.025\n3,4000\n",
        "sep=;\nSite 7;;\nrock; Perm ;note\n;mD;\nfine sand;1,5;\nclay;-2;a, b\n;0,025;\nsilt;4000;\n",
        "rock,perm\n\"sand, fine\",1.5\nclay;wet,-2\nsilt,0.025\nWell #2,4000\n",
        "Perm\tperm\n# perm is in mD\n\t1.5\n7\t-2\n7\t0.025\n7\t4000\n",
    ] {
        assert_reads(text, "perm", &VALUES);
        assert_reads(text, "2", &VALUES);
    }
    assert_reads("zone,facies\n1,5\n2,7\n", "facies", &[5.0, 7.0]);
}

#[test]
fn a_fault_is_named_with_its_line() {
    for (text, array, message) in [
        ("", "", "holds no numbers"),
        ("1 2\n3\n", "", "line 2: found 3 values, but 2×2 cells need 4"),
        ("1 2\n3 4 5\n", "", "found 5 values"),
        ("99999999999999999999999*1", "", "but 2×2 cells need 4"),
        ("1 2\n3 nan\n", "", "line 2: `nan` is not a finite"),
        ("-Inf 2 3 4\n", "", "line 1: `-Inf` is not a finite"),
        ("1 2 3 1e999", "", "`1e999` is not a finite"),
        ("1 2 3 1e-999", "", "`1e-999` is not a finite"),
        ("1 2\n3 4O\n", "", "line 2: `4O` is not a number"),
        ("1 2O\n3 4\n", "", "line 1: `2O` is not a number"),
        ("k\n#DIV/0!\n2\n3\n4\n", "k", "line 2: `#DIV/0!` is not a number"),
        ("1\n#N/A\n3\n4\n", "", "line 2: a cell has no value"),
        ("1,,3,4,5\n", "", "line 1: a cell has no value"),
        ("1\t\t3\t4\n", "", "line 1: a cell has no value"),
        ("1\n2\n\n4\n", "", "line 3: a cell has no value"),
        ("a,k\n1,\n1,2\n1,3\n1,4\n", "k", "line 2: a cell has no value"),
        ("a k\n1 1\n2\n1 3\n1 4\n", "k", "line 3: this row has 1 column"),
        ("a,k\n1,1\n1,5,2\n1,3\n1,4\n", "k", "line 3: this row has 3 column"),
        ("a,k\n1,1\n1,2\n1,3\n1,4\n", "", "several arrays: a, k"),
        ("a,k\n1,1\n1,2\n1,3\n1,4\n", "perm", "no array `perm`; the file has a, k"),
        ("1.0,1\n1,2\n1,3\n1,4\n", "3", "no array number 3; the file has columns 1 to 2"),
        ("1\n2\n3\n4\n", "0", "no array number 0"),
        ("k,k\n1,1\n1,2\n1,3\n1,4\n", "k", "line 1: several columns are named `k`"),
    ] {
        assert_refuses(text, &[2, 2], array, message);
    }
    assert_refuses("1 2", &[], "", "does not say how many cells");
    assert_refuses("1 2", &[usize::MAX, 3], "", "must have from 1 to");
    assert_refuses("1 2", &[2, 0], "", "must have from 1 to");
}

#[test]
fn a_comma_that_could_mean_two_things_is_refused() {
    for (text, array) in [
        ("1,5\n2,5\n3,5\n4,5\n", ""),
        ("1,5\n2,5\n3,5\n4,5\n", "1"),
        ("k\n1,5\n2,5\n3\n4,5\n", "k"),
        ("1,234;2,500;3;4\n", ""),
        ("1,5;2.5;3;4\n", ""),
        ("1,234.5\t2\t3\t4\n", ""),
        ("1.234,5;2;3;4\n", ""),
    ] {
        assert_refuses(text, &[4], array, "may be a decimal comma");
    }
}

#[test]
fn marks_for_missing_values_are_never_read_in_silence() {
    for mark in [
        "-99",
        "-999",
        "-999.25",
        "-999.9999",
        "-9999",
        "-99999.0",
        "-32768",
        "-9966699",
        "-9.9667e+06",
        "1e30",
        "-1e21",
        "-3.4028235e38",
    ] {
        assert_refuses(format!("-1 2\n{mark} 4"), &[4], "", "line 2: ");
        assert_refuses(format!("-1 2\n{mark} 4"), &[4], "", "mark for a missing value");
    }
    assert_warns("-1200 -999 -800", &[3], "", "-999 on line 1");
    assert_warns("1 9999 3", &[3], "", "9999 on line 1");
    assert_reads("800 999 -999.37 -1000", "", &[800.0, 999.0, -999.37, -1000.0]);
    assert_reads("3e19 1e21", "", &[3e19, 1e21]);
}

#[test]
fn signs_of_another_layout_draw_a_warning() {
    assert_warns("1 2 3\n4 5 6\n", &[2, 3], "", "suggest 3×2 cells");
    assert_warns("x,y,k\n0,0,1\n0,1,2\n1,0,3\n1,1,4\n", &[2, 2], "k", "line 4 are out of order");
    assert_warns("a,b\n1,2\n3,4\n", &[2, 2], "", "all 2 columns");
    assert_reads("x,y,k\n0,0,1\n1,0,2\n0,1,3\n1,1,4\n", "k", &[1.0, 2.0, 3.0, 4.0]);
}

#[test]
fn a_quoted_cell_may_span_lines() {
    assert_reads("note,k\n\"dry,\n7,8\",1.5\n6\" pipe,2\n", "k", &[1.5, 2.0]);
}

#[test]
fn a_gslib_file_gives_a_column_and_may_state_its_grid() {
    assert_reads("Realisation\n1\nperm\n1.5\n-2\n0.025\n4000\n", "", &VALUES);
    let text = "Grid\r\n2 2 2 1\r\nporo\r\nPerm mD\r\n0.1 1.5\r\n0.1 -2\r\n0.1 0.025\r\n0.1 4e3\r\n";
    for (text, array) in [(text, "perm"), (text, "2"), (&text.replace("Grid\r\n2 2 2 1", "k (2x2x1)\n2"), "Perm mD")] {
        let data = crate::read(text, &[], array).unwrap();
        assert_eq!((data.values, data.cells), (VALUES.to_vec(), vec![2, 2, 1]));
    }
    assert_refuses(text, &[], "", "several arrays: poro, Perm");
    assert_refuses(text, &[4], "perm", "states a grid of 2×2×1");
    assert_refuses(text.replace("0.1 -2", "-2"), &[], "perm", "line 6: this row has 1 column");
    assert_refuses(text.replace("-2", "-999"), &[], "perm", "line 6: -999.0 looks like a mark");
}

#[test]
fn one_realisation_is_read_from_several() {
    let read = |text: &str, cells, array, realisation| {
        let array = choice(array);
        let data = read_with(text, Query { cells, array: array.as_ref(), realisation, ..Query::default() });
        data.map(|data| data.values).map_err(|error| error.to_string())
    };
    let stacked = "sgsim\n1 2 1 1 0.5 0.5 0.5 1 1 1 3\nvalue\n-999\n2\n3\n4\n5\n6\n";
    assert_eq!(read(stacked, None, "", Some(2)), Ok(vec![3.0, 4.0]));
    assert_eq!(read("sgsim\n1\nvalue\n1\n2\n3\n4\n5\n6", Some(&[3]), "", Some(2)), Ok(vec![4.0, 5.0, 6.0]));
    let columns = "k (2x1x1)\n3\nk__real0\nk__real1\nporo__real1\n1 3 0.1\n2 4 0.1\n";
    assert_eq!(read(columns, None, "k", Some(2)), Ok(vec![3.0, 4.0]));
    for (text, cells, realisation, message) in [
        (stacked, None, None, "holds 3 realisations of 2×1×1 cells"),
        (stacked, None, Some(4), "`realisation` is 4, but the file holds 3"),
        (stacked, None, Some(1), "line 4: -999.0 looks like a mark"),
        (stacked, Some(&[3][..]), Some(2), "states a grid of 2×1×1"),
        ("1 2 3 4", Some(&[2]), Some(2), "`realisation` is for a GSLIB file"),
    ] {
        assert!(read(text, cells, "", realisation).unwrap_err().contains(message), "{message}");
    }
}
