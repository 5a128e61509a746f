//! GRDECL keyword files.

use std::fs;

use proptest::prelude::*;
use rungs_io::{CellData, Companion, MissingPolicy, Query, ReadError, read_cells};

use crate::{assert_reads, assert_refuses, assert_warns, choice, read, read_with};

const PERMX: &str = "PERMX\n1 2 3 4 /\n";

#[test]
fn the_syntax_is_that_of_reservoir_simulators() {
    for text in [
        "PERMX\n2*.5 1.5D+1 2/",
        "-- it's a/b\nNOECHO\nPERMX -- mD\n.5 -- 9 9 /\n\n0.5 15\n2\n/ in m/s, or so\nECHO\n",
        "permx 2*0.5 15 2 /\n/\n",
        "TITLE\nMy model\nFILEUNIT\n METRIC /\nGRID\nPERMX\n0.5, 0.5, 15, 2 /\nEND\nPERMX\n4*1 /",
        "PERMX\n2*0.5 15 2 /\nSKIP100\nPERMX\n4*5 /\nENDSKIP\nENDINC\nPERMX\n4*5 /\n",
        "SKIP300\nPERMX\n2*0.5\nENDSKIP\nskip\n7 7 /\nENDSKIP\n15 2 /\n",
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
        ("MULTIPLY\n PERMX 2 2 5 1 1 1 1 /\n/", "line 4: the limits 2 5 1 1 1 1 are no box within 4×1×1 cells"),
        ("MULTIPLY\n 'PERM*' 2 /\n/", "line 4: MULTIPLY may change PERMX"),
        ("BOX\n3 2 1 1 1 1 /\nADD\n PERMX 2 /\n/", "line 6: the limits 3 2"),
        ("BOX\n2 3 1 1 1 1 /\nADD\n PERMX 2 2* 1 1 1 1 /\n/", "line 6: simulators differ"),
        ("BOX\n1 2 1 1 1 1 /\nPERMX\n 9 /\nENDBOX", "line 5: found 1 values, but 2×1×1 cells need 2"),
        ("MULTIREG\n PORO 1 1 /\n PERMX 2 1 /\n/", "line 3: MULTIREG may change PERMX"),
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
    assert_warns(&format!("{geometry}{PERMX}"), &[4], "PERMX", "not applied: COORD, ZCORN, FAULTS, NEWKEY.");
    assert_warns(&format!("{PERMX}MULTIPLY\n TRANZ 0 /\n/"), &[4], "", "not applied: TRANZ");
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

/// The expected values are those of OPM's own parser.
#[test]
fn edits_apply_within_their_boxes() {
    for (edits, array, changed) in [
        ("MULTIPLY\nPERMX 2 1 2 1 1 1 1 /\nPERMX 3 /\n/", "PERMX", &[(0, 6.0), (1, 6.0)][..]),
        ("BOX\n2 3 2 2 1 1 /\nADD\nPERMX 5 /\n/\nENDBOX\nADD\nPERMX 0 /\n/", "PERMX", &[(5, 6.0), (6, 6.0)]),
        ("EQUALS\nMULTZ 0.5 4 4 3 3 2* /\n/", "MULTZ", &[(11, 0.5), (23, 0.5)]),
        (
            "BOX\n1 2 1 1 1 1 /\nPERMX\n1* 7 /\nENDBOX\nMAXVALUE\nPERMX 6 /\n/\nMINVALUE\nPERMX 2 4 4 1 1 1 1 /\n/",
            "PERMX",
            &[(1, 6.0), (3, 2.0)],
        ),
    ] {
        let mut expected = vec![1.0; 24];
        changed.iter().for_each(|&(cell, value)| expected[cell] = value);
        assert_eq!(read(format!("PERMX\n24*1 /\n{edits}"), &[4, 3, 2], array).unwrap().values, expected, "{edits}");
    }
}

#[test]
fn boxes_may_build_an_array_and_must_cover_it() {
    let top = "EQUALS\n PERMX 5 1 3 1 1 1 1 /\n/\n";
    let section = format!("{top}BOX\n1 3 1 1 2 2 /\nPERMX\n1 2 3 /\nCARFIN\n'A' 6*1 2 2 2 /\nPERMX\n8*9 /\nENDFIN\n");
    assert_eq!(read(section, &[3, 2], "").unwrap().values, [5.0, 5.0, 5.0, 1.0, 2.0, 3.0]);
    assert_refuses(top, &[3, 1, 2], "", "PERMX is given no value in the cell [1, 1, 2]");
    let query = Query { cells: Some(&[3, 1, 2]), gaps: MissingPolicy::Listed, ..Query::default() };
    assert_eq!(read_with(top, query).unwrap().missing, [3, 4, 5]);
    let endless = format!("DIMENS\n1000 1000 99 /\nEQUALS\n{}/", " PERMX 1 1 999 4* /\n".repeat(30));
    assert_refuses(endless, &[], "", "may touch 2000000000 cells");
}

/// Reads `PERMX` on four cells from the first of some files.
fn read_deck(files: &[(&str, &str)]) -> Result<CellData, ReadError> {
    let folder = tempfile::tempdir().unwrap();
    fs::create_dir(folder.path().join("my parts")).unwrap();
    files.iter().for_each(|(name, text)| fs::write(folder.path().join(name), text).unwrap());
    let array = choice("PERMX");
    read_cells(&folder.path().join(files[0].0), Query { cells: Some(&[4]), array: array.as_ref(), ..Query::default() })
}

#[test]
fn included_files_stand_in_the_place_of_their_keyword() {
    let (part, edit) = (format!("{PERMX}INCLUDE\n edit.inc /\nENDINC\nPERMX\n4*9 /"), "MULTIPLY\n PERMX 2 /\n/\n");
    for include in [
        "INCLUDE\n 'my parts/k.inc' /",
        "INCLUDE \"my parts\\k.inc\" /",
        "PATHS\n 'P' '.' /\n/\nINCLUDE\n '$P/my parts/k.inc' /",
    ] {
        for place in ["edit.inc", "my parts/edit.inc"] {
            let deck = format!("{include}\nADD\n PERMX 1 /\n/\n");
            let data = read_deck(&[("deck", &deck), ("my parts/k.inc", &part), (place, edit)]).unwrap();
            assert_eq!(
                (data.values, data.included.len(), data.warnings),
                (vec![3.0, 5.0, 7.0, 9.0], 2, vec![]),
                "{include}"
            );
        }
    }
    let ended = read_deck(&[("deck", &format!("{PERMX}INCLUDE\n 'end' /\n{edit}")), ("end", "END\n")]).unwrap();
    assert_eq!(ended.values, [1.0, 2.0, 3.0, 4.0]);
    let before = read_deck(&[("deck", &format!("INCLUDE\n 'absent' /\n{PERMX}"))]).unwrap();
    assert!(before.included.is_empty() && before.warnings[0].contains("is not followed"), "{:?}", before.warnings);
}

#[test]
fn a_fault_in_an_included_file_is_named_there() {
    let deck = format!("{PERMX}INCLUDE\n 'a' /\n");
    let twice = |next: usize| format!("INCLUDE\n '{next}' /\n").repeat(2);
    let doubling: Vec<_> =
        (0..25).map(|file| (file.to_string(), if file < 24 { twice(file + 1) } else { String::new() })).collect();
    for (text, message) in [
        ("PERMX\n1 2\n3 x4 /", "a, line 3: `x4` is not a number"),
        ("\nPERMX\n1 2", "a, line 2: PERMX has no closing `/`"),
        ("INCLUDE\n './deck' /", "it includes itself"),
        ("INCLUDE\n 'my parts' /", "it is no plain file"),
        (&twice(0), "at most 1000 files"),
    ] {
        let files =
            [("deck", &*deck), ("a", text)].into_iter().chain(doubling.iter().map(|(name, text)| (&**name, &**text)));
        let error = read_deck(&files.collect::<Vec<_>>()).unwrap_err().to_string();
        assert!(error.contains(message), "{error}");
    }
}

#[test]
fn the_arrays_that_a_study_could_use_are_offered() {
    let text = "DIMENS\n2 1 2 /\nDXV\n5 7 /\nDZ\n1 1 2 4 /\nACTNUM\n1 1 0 1 /\nNTG\n4*1 /\nPERMX\n4*1 /\nMULTIPLY\nMULTZ 0.1 4* 1 1 /\n/";
    let (data, grid) = (read(text, &[], "PERMX").unwrap(), [2, 1, 2]);
    let widths = |keyword, axis, means: [f64; 2], is_even| Companion::Widths {
        keyword,
        grid,
        axis,
        means: means.into(),
        is_even,
    };
    let factor = |keyword| Companion::Factor { keyword, grid };
    let expected =
        [factor("ACTNUM"), factor("MULTZ"), widths("DXV", 0, [5.0, 7.0], true), widths("DZ", 2, [1.0, 3.0], false)];
    assert_eq!((&data.companions[..], data.warnings), (&expected[..], vec![]));
}

proptest! {
    #![proptest_config(crate::properties::config())]

    #[test]
    fn any_edits_give_what_applying_them_in_turn_does(
        edits in prop::collection::vec((0..6_usize, 0..2_usize, 1..5_u8, prop::array::uniform6(0..12_usize), 0..3_u8), 0..8),
    ) {
        let (names, cells) = (["PERMX", "PERMY"], [4, 3, 2]);
        let mut text = "PERMX\n12*1 12*2 /\nPERMY\n24*3 /\n".to_owned();
        let mut arrays = [[[1.0; 12], [2.0; 12]].concat(), vec![3.0; 24]];
        for (kind, target, operand, ends, form) in edits {
            let span = |axis: usize| {
                let [a, b] = if form == 0 { [0, cells[axis] - 1] } else { [0, 1].map(|end| ends[2 * axis + end] % cells[axis]) };
                a.min(b)..=a.max(b)
            };
            let limits = [0, 1, 2].map(|axis| format!("{} {}", span(axis).start() + 1, span(axis).end() + 1)).join(" ");
            let (keyword, name) = (["EQUALS", "ADD", "MULTIPLY", "MINVALUE", "MAXVALUE", "COPY"][kind], names[target]);
            let record = if kind == 5 { format!("{} {name}", names[1 - target]) } else { format!("{name} {operand}") };
            text += &match form {
                0 => format!("{keyword}\n{record} /\n/\n"),
                1 => format!("{keyword}\n{record} {limits} /\n/\n"),
                _ => format!("BOX\n{limits} /\n{keyword}\n{record} /\n/\nENDBOX\n"),
            };
            for cell in (0..24).filter(|cell| span(0).contains(&(cell % 4)) && span(1).contains(&(cell / 4 % 3)) && span(2).contains(&(cell / 12))) {
                let (old, new): (f64, f64) = (arrays[target][cell], operand.into());
                arrays[target][cell] = [new, old + new, old * new, old.max(new), old.min(new), arrays[1 - target][cell]][kind];
            }
        }
        prop_assert_eq!(names.map(|name| read(&text, &cells, name).unwrap().values), arrays);
    }
}
