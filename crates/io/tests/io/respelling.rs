//! Each text format, saved again as people and their programs do, gives the same values.

use proptest::prelude::*;
use proptest::sample::select;
use rungs_io::{Query, Table};

use crate::{choice, gzip, read_with, saved};

/// Files of the values 1.5, 2, 0.25 and 40 on 2×2 cells: the text, with `|` between fields, the array, and the
/// separators that the format is met with.
const ARRAYS: [(&str, &str, &[&str]); 7] = [
    ("1.5|2\n0.25|40\n", "", ANY),
    ("zone|K-sat (m²)\n1|1.5\n1|2\n2|0.25\n2|40\n", "K_sat", &[",", ";", "\t"]),
    ("ncols|2\nnrows|2\nxllcorner|0\nyllcorner|0\ncellsize|0.5\nNODATA_value|-9999\n0.25|40\n1.5|2\n", "", ANY),
    ("INTERNAL|FACTOR|0.5|IPRN|0\n3|4\n0.5|80\n", "", ANY),
    ("Zone\n2\nporo\nperm\n0.5|1.5\n0.5|2\n0.5|0.25\n0.5|40\n", "perm", BLANKS),
    ("-- é\nPERMX\n1.5|2|0.25|10|/\nBOX\n2|2|2|2|1|1|/\nMULTIPLY\nPERMX|4|/\n/\nENDBOX\n", "PERMX", BLANKS),
    ("PERMX\n1.5|2|0.25|40|/\nSKIP100\nPERMX\n4*1|/\nENDSKIP\nENDINC\nPERMX\n4*1|/\n", "", BLANKS),
];
const BLANKS: &[&str] = &[" ", "\t", "   "];
const ANY: &[&str] = &[" ", "\t", "   ", ",", ", ", ";"];

const MATRICES: [&str; 5] = [
    "a|b|c\n1|0.5|-0.25\n0.5|1|0.125\n-0.25|0.125|1\n",
    "name|a|b|c\na|1\nb|0.5|1\nc|-0.25|0.125|1\n",
    "name|a|b|c\na|1|0.5|-0.25\nb||1|0.125\nc|||1\n",
    "1||\n0.5|1|\n-0.25|0.125|1\n",
    "name|a|b|c\na|-\nb|0.5|-\nc|-0.25|0.125|-\n",
];

/// One way to save a file.
#[derive(Clone, Debug)]
struct Spelling {
    separator: usize,
    line_end: &'static str,
    encoding: u8,
    has_decimal_commas: bool,
    has_title: bool,
    has_final_line_end: bool,
    is_gzipped: bool,
}

fn spellings() -> impl Strategy<Value = Spelling> {
    let line_ends = select(&["\n", "\r\n", "\r", " \n", "\n\n"][..]);
    (0..6_usize, line_ends, 0..6_u8, any::<[bool; 4]>()).prop_map(|(separator, line_end, encoding, flags)| {
        let [has_decimal_commas, has_title, has_final_line_end, is_gzipped] = flags;
        Spelling { separator, line_end, encoding, has_decimal_commas, has_title, has_final_line_end, is_gzipped }
    })
}

impl Spelling {
    fn apply(&self, text: &str, separators: &[&str]) -> Vec<u8> {
        let separator = separators[self.separator % separators.len()];
        let title = if self.has_title && separators != BLANKS { "Données du site\n\n" } else { "" };
        let text = if self.has_decimal_commas && separator == ";" { text.replace('.', ",") } else { text.to_owned() };
        let text = format!("{title}{}", if self.has_final_line_end { &text } else { text.trim_end() });
        let text = text.replace('|', separator).replace('\n', self.line_end);
        let marked = format!("\u{feff}{text}");
        let bytes: Vec<u8> = match self.encoding {
            0 => text.into(),
            1 => marked.into(),
            2 => text.chars().map(|letter| letter as u8).collect(),
            3 => marked.encode_utf16().flat_map(u16::to_le_bytes).collect(),
            4 => marked.encode_utf16().flat_map(u16::to_be_bytes).collect(),
            _ => text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        };
        if self.is_gzipped { gzip(&bytes) } else { bytes }
    }
}

proptest! {
    #![proptest_config(crate::properties::config())]

    #[test]
    fn an_array_reads_however_it_is_saved(spelling in spellings()) {
        for (text, array, separators) in ARRAYS {
            let array = choice(array);
            let query = Query { cells: Some(&[2, 2]), array: array.as_ref(), ..Query::default() };
            let values = read_with(spelling.apply(text, separators), query).map(|data| data.values);
            prop_assert_eq!(values.map_err(|error| error.to_string()), Ok(vec![1.5, 2.0, 0.25, 40.0]), "{}", text);
        }
    }

    #[test]
    fn a_correlation_matrix_reads_however_it_is_saved(spelling in spellings()) {
        for text in MATRICES {
            let table = Table::read_matrix(saved(spelling.apply(text, ANY)).path(), &mut Vec::new()).unwrap();
            let columns = table.columns().filter(|column| column.has_numbers());
            let columns: Vec<_> = columns.map(|column| column.numbers(&mut Vec::new()).unwrap()).collect();
            prop_assert_eq!(columns, [[1.0, 0.5, -0.25], [0.5, 1.0, 0.125], [-0.25, 0.125, 1.0]], "{}", text);
        }
    }
}
