//! Tables with named columns.

use rungs_io::{MAX_TABLE_BYTES, ReadError, Table};

use crate::{gzip, saved};

/// The three columns of the test table: names, and two columns of numbers.
type Wells = (Vec<String>, Vec<f64>, Vec<f64>);

fn table(contents: impl AsRef<[u8]>, warnings: &mut Vec<String>) -> Result<Table, ReadError> {
    Table::read(saved(contents).path(), &["well", "x", "perm"], warnings)
}

fn wells(contents: impl AsRef<[u8]>, warnings: &mut Vec<String>) -> Result<Wells, ReadError> {
    let table = table(contents, warnings)?;
    let names = table.column("well")?.texts()?.into_iter().map(String::from).collect();
    Ok((names, table.column("x")?.numbers(warnings)?, table.column("perm")?.numbers(warnings)?))
}

fn clean() -> Wells {
    (vec!["A".into(), "B2".into()], vec![1.5, -20.0], vec![12.125, 3.0])
}

#[test]
fn a_table_reads_however_it_was_saved() {
    for text in [
        "well,x,perm\nA,1.5,12.125\nB2,-20,3",
        "\u{feff}WELL, X , Perm\r\nA, 1.5, 12.125\r\n\r\n,,\r\nB2, -20, 3\r\n",
        "sep=;\nSurvey 7, 2026;;\n;;\nWell;X (m);Perm [mD];\nA;1,5;12,125;\nB2;-20;3;\n",
        "well\tnote\tx\tperm\nA\t\t1,5\t12,125\nB2\ta, b; c\t-20\t3\n",
        "well\t\tx\tperm\nA\t1.5\t\t12.125\nB2\t-20\t3\n",
        "Columns: well x perm\nwell   x  perm\nA    1.5  12.125\nB2   -20  3\n",
        "# well x perm\nA 1.5 12.125\n# a remark\nB2 -20 3\n",
        "\"\",\"perm\",\"x\",\"well\"\n\"1\",\"12,125\",\"1,5\",\"A\"\n\"2\",3,-20,\"B2\"\n",
        "well,note,x,perm\nA,\"dry,\n1,2,3\n\"\"old\"\" 4 # 5\",1.5,12.125\nB2,6\" pipe,-20,3\n",
        "\"well\",\"x\n(m)\",perm\nA,1.5,12.125\nB2,-20,3\n",
        "Zone 1\n3\nWell name\nX m  east\nPerm md\nA 1.5 12.125\nB2 -20 3\n",
        "\n3 2 1 1\nwell\nx\nperm\n\nA\t1.5\t12.125\nB2\t-20\t3\n",
    ] {
        let utf16: Vec<u8> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
        for bytes in [text.as_bytes(), &gzip(text.as_bytes()), &utf16] {
            let mut warnings = Vec::new();
            let found = wells(bytes, &mut warnings).unwrap_or_else(|error| panic!("{text:?}: {error}"));
            assert_eq!((found, warnings), (clean(), vec![]), "{text:?}");
        }
    }
}

#[test]
fn a_line_that_is_skipped_or_filled_out_is_named() {
    for (text, message) in [
        ("well,x,perm\n,m,mD\nA,1.5,12.125\nB2,-20,3\n", "line 2 is skipped as a row of units"),
        ("well,x,perm\nA,1.5,12.125\n#1,4,5\nB2,-20,3\n", "line 3 is skipped as a comment"),
        ("well,x,perm,note\nA,1.5,12.125,dry\nB2,-20,3\n", "line 3 lacks its last columns"),
    ] {
        let mut warnings = Vec::new();
        assert_eq!(wells(text, &mut warnings).unwrap(), clean());
        assert!(matches!(&warnings[..], [warning] if warning.contains(message)), "{warnings:?}");
    }
}

#[test]
fn a_fault_is_named_with_its_line_and_column() {
    for (text, message) in [
        ("well,x,perm\nA,1,\nB,2,3\n", "line 2, column `perm`: a cell has no value"),
        ("well,x,perm\nA,1,2\n,2,3\n", "line 3, column `well`: a cell has no value"),
        ("well,x,Perm\n\"A\nB\",1,2\nC,2,-999\n", "line 4, column `Perm`: -999.0 looks like a mark"),
        ("well,x,perm\nA,1,<0.1\nB,2,3\n", "line 2, column `perm`: `<0.1` is not a number"),
        ("well,x,perm\nA,1,inf\n", "`inf` is not a finite"),
        ("well,x,perm\nA,1,5,2\n", "line 2: this row has 4 columns, but the table has 3"),
        ("well,x,perm\nA,1,2\nB,2\n", "line 3: this row has 2 columns"),
        ("well,x,perm\n\"A,1,2\nB,2,3\n", "line 2: this row has 1 column"),
        ("well;x;perm\nA;1;1,250\n", "column `perm`: the comma in `1,250`"),
        ("well;x;perm\nA;1.250;1,5\n", "column `x`: the point in `1.250`"),
        ("well,x,k\nA,1,2\n", "no column `perm`; the table has well, x, k"),
        ("well,x,X ,perm,perm\nA,1,1,2,3\n", "several columns are named `perm`"),
        ("1.5,2,3\n4,5,6\n", "no header line that names the column `well`"),
        ("well,x,perm\n\n", "the table has no rows"),
        ("", "holds no numbers"),
    ] {
        let error = wells(text, &mut Vec::new()).expect_err(text).to_string();
        assert!(error.contains(message), "{text:?}: {error}");
    }
    let file = saved("");
    file.as_file().set_len(MAX_TABLE_BYTES + 1).unwrap();
    assert!(Table::read(file.path(), &[], &mut Vec::new()).unwrap_err().to_string().contains("limit of 64 MiB"));
}

#[test]
fn missing_values_are_told_from_numbers() {
    let mut warnings = Vec::new();
    let table = table("x,perm\n1,2\n2,\n3,NA\n4,nan\n-999,-999.999878\n", &mut warnings).unwrap();
    let perm = table.column("perm").unwrap().with_missing(Some(-999.9999));
    assert_eq!(perm.optional_numbers(&mut warnings).unwrap(), [Some(2.0), None, None, None, None]);
    assert!(warnings.is_empty());
    assert_eq!(table.column("x").unwrap().allowing_marks().numbers(&mut warnings).unwrap()[4], -999.0);
    assert!(warnings[0].contains("-999 on line 6, column `x`"), "{warnings:?}");
}

#[test]
fn a_matrix_may_have_names_or_none() {
    for (text, names) in [
        ("1,0.5\n0.5,1\n", &["", ""][..]),
        ("Correlations of 2026\n\n1;0,5\n0,5;1\n", &["", ""]),
        ("a,b\n1,0.5\n0.5,1\n", &["a", "b"]),
        ("Title\n,a,b\na,1,0.5\nb,0.5,1\n", &["", "a", "b"]),
        ("  a b\na 1 0.5\nb 0.5 1\n", &["", "a", "b"]),
        (",a,b\na,1,\nb,0.5,1\n", &["", "a", "b"]),
        (",\"a, A\",b\n\"a, A\",,0.5\nb,,\n", &["", "a, A", "b"]),
        ("a,1,0.5\nb,0.5,1\n", &["", "", ""]),
    ] {
        let table = Table::read_matrix(saved(text).path(), &mut Vec::new()).unwrap();
        let columns = table.columns().filter(|column| column.has_numbers());
        let columns: Vec<_> = columns.map(|column| column.numbers(&mut Vec::new()).unwrap()).collect();
        assert_eq!(table.names(), names, "{text:?}");
        assert_eq!(columns, [[1.0, 0.5], [0.5, 1.0]], "{text:?}");
    }
}

#[test]
fn punctuation_in_a_name_matters_only_where_it_tells_two_apart() {
    let table = table("x,K-sat,k.dry (m/d),2nd %,a-b,a_b,MULTX-\n1,2,3,4,5,6,7\n", &mut Vec::new()).unwrap();
    let found = |name| table.find(name).unwrap().map(|column| column.name());
    let names = ["K_sat", "k_dry", "k_dry_m_d", "_2nd", "a_b", "MULTX"].map(found);
    assert_eq!(names, [Some("K-sat"), Some("k.dry (m/d)"), Some("k.dry (m/d)"), Some("2nd %"), Some("a_b"), None]);
}

#[test]
fn the_mark_of_sgems_needs_no_declaring() {
    let table = table("wells\n2\nx\nperm\n1 -9966699\n2 3\n3 -9.9667e+06\n", &mut Vec::new()).unwrap();
    assert_eq!(table.column("perm").unwrap().optional_numbers(&mut Vec::new()).unwrap(), [None, Some(3.0), None]);
}
