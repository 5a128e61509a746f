//! Compression, encodings, limits, and formats that are not read.

use rungs_io::{Cause, MAX_BYTES, Query, Table, read_cells};

use crate::{assert_refuses, gzip, read, saved};

#[test]
fn encodings_and_line_ends_change_nothing() {
    let text = "µ\n1.5\n2\n";
    let utf16 = |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect::<Vec<_>>();
    for bytes in [
        format!("\u{feff}{text}").into_bytes(),
        text.replace('\n', "\r\n").into_bytes(),
        text.replace('\n', "\r").into_bytes(),
        b"\xb5\n1.5\n2\n\x1a".to_vec(),
        utf16(&format!("\u{feff}{text}"), u16::to_le_bytes),
        utf16(&format!("\u{feff}{text}"), u16::to_be_bytes),
        utf16(text, u16::to_le_bytes),
        utf16(text, u16::to_be_bytes),
    ] {
        let (start, end) = bytes.split_at(5);
        for file in [gzip(&bytes), [gzip(start), gzip(end), vec![0; 9]].concat(), bytes.clone()] {
            assert_eq!(read(file, &[2], "µ").unwrap().values, [1.5, 2.0], "{bytes:?}");
        }
    }
}

#[test]
fn names_in_latin_1_keep_their_letters() {
    let names = "µ,°C,m²/d,m³,Ø,½,±,Perméabilité,Höhe,Größe,Durchlässigkeit,côté,Año,São João,Århus,Tromsø,Nestlé,Müller,\
                 L'Oréal,Città,Þór,ç,é,ÄÖÜ,k (µm²),£,§ 3,Mächtigkeit,Société Générale,x\u{a0}y";
    for name in names.split(',') {
        let file: Vec<u8> = format!("x,{name}\r\n1,2\r\n").chars().map(|letter| letter as u8).collect();
        assert_eq!(Table::read(saved(file).path(), &["x"], &mut Vec::new()).unwrap().names(), ["x", name]);
    }
}

#[test]
fn a_gzip_file_cut_anywhere_is_refused() {
    let file = gzip(b"1.5 2.25\n");
    for length in 2..file.len() {
        assert_refuses(&file[..length], &[2], "", "cut short or damaged");
    }
}

#[test]
fn files_past_the_limits_are_refused() {
    assert_refuses(gzip(&b"1 ".repeat(1 << 20)).repeat(600), &[2], "", "expands to more than 64 MiB");
    let bomb = gzip(&b"1 ".repeat(1 << 20)).repeat(600);
    assert_refuses(&bomb, &[10_000, 10_000], "", "expands more than 100 times");
    assert_refuses([&bomb[..bomb.len() - 4], &[0xff; 4]].concat(), &[], "", "expands to more than 1024 MiB");
    let file = tempfile::NamedTempFile::new().unwrap();
    file.as_file().set_len(MAX_BYTES + 1).unwrap();
    assert!(matches!(read_cells(file.path(), Query::default()).unwrap_err().cause, Cause::TooLarge(MAX_BYTES)));
}

#[test]
fn an_absent_file_is_named() {
    let folder = tempfile::tempdir().unwrap();
    let error = read_cells(&folder.path().join("absent.txt"), Query::default()).unwrap_err();
    assert!(matches!(error.cause, Cause::Io(_)) && error.to_string().contains("absent.txt: "));
}

#[test]
fn other_formats_are_refused_by_name() {
    for (bytes, name) in [
        (&b"# vtk DataFile Version 3.0\n1.5 2"[..], "legacy VTK"),
        (b"DSAA\n2 1\n1.5 2\n", "Surfer"),
        (b"1.5 2\x005\n", "binary"),
        (b"PK\x03\x04", ".xlsx"),
        (b"\0\0\0\0\0\0\xf8\x3f\0\0\0\0\0\0\0\x40", "binary"),
    ] {
        assert_refuses(bytes, &[2], "", name);
        assert_refuses(gzip(bytes), &[2], "", name);
    }
}
