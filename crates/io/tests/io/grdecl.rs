//! GRDECL keyword files.

use crate::{assert_reads, assert_refuses, assert_warns, read};

const PERMX: &str = "PERMX\n1 2 3 4 /\n";

#[test]
fn the_syntax_is_that_of_reservoir_simulators() {
    for text in [
        "PERMX\n2*.5 1.5D+1 2/",
        "-- it's a/b\nNOECHO\nPERMX -- mD\n.5 -- 9 9 /\n\n0.5 15\n2\n/ in m/s, or so\nECHO\n",
        "permx 2*0.5 15 2 /\n/\n",
        "TITLE\nMy model\nFILEUNIT\n METRIC /\nGRID\nPERMX\n0.5, 0.5, 15, 2 /\nEND\nPERMX\n4*1 /",
        "SKIP\nPERMX\n4*1 /\nENDSKIP\nBOX\n1 2 1 2 1 1 /\nPERMX\n2*0.5 15 2 /\nENDBOX\n",
    ] {
        assert_reads(text, "", &[0.5, 0.5, 15.0, 2.0]);
    }
}

#[test]
fn edits_apply_in_order() {
    let text = format!(
        "{PERMX}MULTIPLY\n PERMX 2 /\n/\nCOPY\n 'PERMX' 'PERMY' /\n PERMY PERMZ 6* /\n/\nADD\n PERMY 1 /\n/\n\
         EQUALS\n PORO 0.25 1 4 1 1 1 1 /\n/\nMULTIPLY\n PERMY 10 /\n PERMX 0.5 /\n/\n"
    );
    assert_reads(&text, "PERMX", &[1.0, 2.0, 3.0, 4.0]);
    assert_reads(&text, "permy", &[30.0, 50.0, 70.0, 90.0]);
    assert_reads(&text, "3", &[2.0, 4.0, 6.0, 8.0]);
    assert_reads(&text, "PORO", &[0.25; 4]);
    assert_refuses(&text, &[4], "", "several arrays: PERMX, PERMY, PERMZ, PORO");
    assert_refuses(&text, &[4], "PERM", "no array `PERM`; the file has PERMX, PERMY");
}

#[test]
fn an_edit_that_is_not_applied_is_refused_by_name() {
    for (edit, message) in [
        ("MULTIPLY\n PERMX 2 1 2 1 1 1 1 /\n/", "line 4: MULTIPLY within a BOX may change PERMX"),
        ("EQUALS\n PORO 2 1 2 1 1 1 1 /\n PERMX 3 /\n/", "line 5: EQUALS within a BOX"),
        ("BOX\n1 1 1 1 1 1 /\nADD\n PERMX 2 /\n/\nENDBOX", "ADD within a BOX"),
        ("BOX\n1 1 1 1 1 1 /\nPERMX\n 9 /\nENDBOX", "PERMX within a BOX"),
        ("MAXVALUE\n PORO 1 /\n PERMX 2 /\n/", "line 3: MAXVALUE may change PERMX"),
        ("OPERATE\n PERMX 6* MULTX PORO 2 /\n/", "OPERATE may change"),
        ("NEWEDIT\n 'PORO' 1 /\n 'PERMX' 2 /\n/", "NEWEDIT may change"),
        ("INCLUDE\n '../more/edits.inc' /", "INCLUDE may change"),
    ] {
        assert_refuses(format!("{PERMX}{edit}"), &[4], "PERMX", message);
    }
    assert_refuses("INCLUDE\n 'perm.inc' /\n", &[4], "PERMX", "line 1: INCLUDE");
    assert_reads(&format!("{PERMX}EQUALS\n PORO 2 1 2 1 1 1 1 /\n/"), "PERMX", &[1.0, 2.0, 3.0, 4.0]);
}

#[test]
fn geometry_and_unknown_keywords_are_named() {
    let geometry = "COORD\n54*0 /\nZCORN\n32*1 /\nFAULTS\n 'F1' 1 1 1 1 1 1 X /\n/\nNEWKEY\n 7 /\nACTNUM\n1 1 0 1 /\n";
    assert_warns(&format!("{geometry}{PERMX}"), &[4], "PERMX", "not applied: COORD, ZCORN, FAULTS, NEWKEY, ACTNUM.");
    assert_warns(&format!("{PERMX}MULTIPLY\n MULTZ 0 /\n/"), &[4], "", "not applied: MULTZ");
    assert_warns(&format!("{PERMX}{PERMX}"), &[4], "", "line 1 is replaced by the values on line 3");
    assert_warns(&format!("{PERMX}MULTIPLY\n PERMX 2 / PERMX 3 /\n/"), &[4], "", "on line 4 is a comment");
}

#[test]
fn the_file_may_state_its_grid() {
    let text = "SPECGRID\n3 1 2 1 F /\nPERMX\n6*1 /\n";
    assert_eq!(read(text, &[], "").unwrap().cells, [3, 1, 2]);
    assert_eq!(read(text, &[3, 2], "").unwrap().cells, [3, 2]);
    assert_refuses(text, &[2, 3], "", "line 1: the file states a grid of 3×1×2 cells, but `cells` is 2×3");
    assert_refuses("DIMENS\n3*100000 /\nPERMX\n1000000000000000*1 /\n", &[], "", "must have from 1 to");
}

#[test]
fn a_fault_is_named_with_its_line() {
    for (text, message) in [
        ("--\nPERMX\n1 2 3 /", "line 2: found 3 values, but 4 cells need 4"),
        ("PERMX\n1000000000000*1 /", "found 1000000000000 values"),
        ("PERMX\n1 2 3 4", "line 1: PERMX has no closing `/`"),
        ("PERMX\n1 2 3 4\nPORO\n4*1 /", "line 1: PERMX has no closing `/`"),
        ("PERMX\n4*1 /\nMULTIPLY\n PERMX 2 /\n", "line 3: MULTIPLY has no closing `/`"),
        ("PERMX\n4*1 /\nEQUALS\n PORO 1 /\nMULTIPLY\n PERMX 2 /\n/", "line 3: EQUALS has no closing `/`"),
        ("PERMX\n4*1 /\nEQUALS\n PORO 1 /\nMULTIPLY PERMX 2 /\n/", "line 5: this record of EQUALS"),
        ("PERMX\n1 2 /\n3 4 /", "line 3: expected a keyword, but found `3`"),
        ("PERMX\n1 2\n2* /", "line 3: a cell has no value"),
        ("PERMX\n1 2 3\nNaN\n/", "line 3: `NaN` is not a finite"),
        ("PERMX\n1,5 2 3 4 /", "line 2: `1,5` is not a number"),
        ("PERMX\n0*1 1 2 3 4 /", "`0*1` is not a number"),
        ("PERMX\n1 2\n2*-999 /\nMULTIPLY\n PERMX 2 /\n/", "line 3: -999.0 looks like a mark"),
        ("PERMX\n4*1e10 /\nMULTIPLY\n PERMX 1e300 /\n/", "not a finite"),
        ("COPY\n PERMY PERMX /\n/", "line 2: PERMY is used here before"),
        ("PERMX\n4*1 /\nMULTIPLY\n PERMX /\n/", "line 4: this record of MULTIPLY"),
    ] {
        assert_refuses(text, &[4], "PERMX", message);
    }
}
