//! Cuts a list or table into rows and fields.

use super::number::looks_numeric;

/// How many rows, and how many bytes of each, [`Separator::detect`] looks at.
const SAMPLE: usize = 1000;

/// How far down a header is sought.
pub(super) const MAX_TITLE_ROWS: usize = 100;

/// One line of a list or table, split into its data and its comment.
#[derive(Clone, Copy)]
pub(super) struct Row<'a> {
    /// What stands before any comment.
    pub text: &'a str,
    /// What follows the comment mark, if there is one.
    pub comment: &'a str,
    pub line: usize,
}

impl<'a> Row<'a> {
    pub fn is_comment(&self) -> bool {
        !self.comment.is_empty()
    }

    /// The text, or else the comment: NumPy writes a header as one.
    pub fn content(&self) -> &'a str {
        if self.is_comment() { self.comment } else { self.text }
    }
}

/// Puts each row whose quoted cells span lines on its first line, and leaves the others empty, so that lines keep their
/// numbers.
pub(super) fn join_quoted_lines(text: String) -> String {
    if !text.contains('"') {
        return text;
    }
    let is_edge = |byte: Option<&u8>| byte.is_none_or(|byte| b",;\t\n ".contains(byte));
    let (mut bytes, mut at, mut owed) = (text.into_bytes(), 0, 0);
    let mut joined = Vec::with_capacity(bytes.len());
    while let Some(&byte) = bytes.get(at) {
        let mut end = at + 1;
        if byte == b'"' && is_edge(joined.last()) {
            // A quote that nothing closes at the end of a cell is just a character.
            if let Some(close) = closing_quote(&bytes, at).filter(|close| is_edge(bytes.get(close + 1))) {
                end = close + 1;
                for byte in bytes[at..end].iter_mut().filter(|byte| **byte == b'\n') {
                    (*byte, owed) = (b' ', owed + 1);
                }
            } else {
                end += bytes[end..].iter().take_while(|&&byte| byte == b'"').count();
            }
        } else if byte == b'\n' {
            joined.resize(joined.len() + std::mem::take(&mut owed), b'\n');
        }
        joined.extend(&bytes[at..end]);
        at = end;
    }
    String::from_utf8(joined).expect("only line ends were moved")
}

/// The position of the first quote after `opening` that is not doubled.
fn closing_quote(bytes: &[u8], opening: usize) -> Option<usize> {
    let mut at = opening + 1;
    loop {
        at += bytes[at..].iter().position(|&byte| byte == b'"')?;
        if bytes.get(at + 1) != Some(&b'"') {
            return Some(at);
        }
        at += 2;
    }
}

pub(super) fn rows(text: &str) -> impl Iterator<Item = Row<'_>> + Clone {
    text.lines().zip(1..).map(|(text, line)| {
        let (text, comment) = split_comment(text);
        Row { text, comment, line }
    })
}

pub(super) fn first_word(line: &str) -> &str {
    line.split_whitespace().next().unwrap_or("")
}

fn split_comment(line: &str) -> (&str, &str) {
    // A spreadsheet's `#N/A` or `#DIV/0!` is a faulty value, and no comment.
    let is_faulty_value =
        |text: &str| ["#N/A", "#DIV/0!", "#VALUE!", "#NUM!", "#REF!", "#NAME?"].iter().any(|e| text.starts_with(e));
    let start = line.trim_start();
    if let Some(comment) = ["#", "--", "//", "%", "!"].iter().find_map(|mark| start.strip_prefix(mark))
        && !is_faulty_value(start)
    {
        return ("", comment);
    }
    // After data, only a number can precede a comment: `Well #` may be the name of a column.
    let follows_number =
        |at: usize| line[..at].ends_with([' ', '\t']) && line[..at].trim_end().ends_with(|c: char| c.is_ascii_digit());
    let is_mark = |rest: &str| (rest.starts_with('#') && !is_faulty_value(rest)) || rest.starts_with("-- ");
    let starts_comment = |&(byte, at): &(u8, usize)| matches!(byte, b'#' | b'-') && is_mark(&line[at..]);
    match line.bytes().zip(0..).filter(starts_comment).find(|&(_, at)| follows_number(at)) {
        Some((_, at)) if line[..at].matches('"').count().is_multiple_of(2) => (&line[..at], ""),
        _ => (line, ""),
    }
}

/// The delimiter between the fields of a row.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Separator {
    Semicolon,
    Tab,
    Comma,
    Blanks,
}

impl Separator {
    pub const ALL: [Self; 4] = [Self::Semicolon, Self::Tab, Self::Comma, Self::Blanks];

    /// Takes a vote among the rows that are most like data, since titles and words have punctuation of their own.
    pub fn detect(text: &str) -> Self {
        let numbers_and_words = |row: &str| {
            let parts = row.split(|c: char| c.is_whitespace() || ",;\"".contains(c)).filter(|part| !part.is_empty());
            let (numbers, all) = (parts.clone().filter(|part| looks_numeric(part)).count(), parts.count());
            (numbers > 0 && (all > 1 || row.contains([',', ';']))).then_some((numbers, all - numbers))
        };
        let starts = rows(text).map(|row| row.text[..row.text.floor_char_boundary(SAMPLE)].trim());
        let starts = starts.filter(|row| !row.is_empty()).take(SAMPLE);
        let mut sample: Vec<_> = starts.filter_map(|row| Some((numbers_and_words(row)?, row))).collect();
        if sample.iter().any(|((_, words), _)| *words == 0) {
            sample.retain(|((_, words), _)| *words == 0);
        } else {
            sample.sort_by_key(|((numbers, _), _)| *numbers);
            sample.drain(..sample.len() / 2);
        }
        let voters: Vec<String> = sample.iter().map(|(_, row)| row.split('"').step_by(2).collect()).collect();

        let most = |test: &dyn Fn(&str) -> bool| 2 * voters.iter().filter(|row| test(row)).count() > voters.len();
        let comma_ends_a_word = |row: &str| row.split_whitespace().any(|word| word.ends_with(','));
        // As in `1,5 2,25`.
        let commas_are_decimal = |row: &str| {
            let is_decimal = |word: &str| looks_numeric(word) && word.matches([',', '.']).count() == 1;
            row.contains(' ') && row.split_whitespace().all(|word| !word.contains(',') || is_decimal(word))
        };
        if most(&|row| row.contains(';')) {
            Self::Semicolon
        } else if most(&comma_ends_a_word) {
            Self::Comma
        } else if most(&|row| row.contains('\t')) {
            Self::Tab
        } else if most(&|row| row.contains(',') && !commas_are_decimal(row)) {
            Self::Comma
        } else {
            Self::Blanks
        }
    }

    fn matches(self, c: char) -> bool {
        match self {
            Self::Semicolon => c == ';',
            Self::Tab => c == '\t',
            Self::Comma => c == ',',
            Self::Blanks => c.is_whitespace(),
        }
    }

    /// The fields of a row, trimmed and without their quotes.
    pub fn fields(self, row: &str) -> impl Iterator<Item = &str> {
        self.parts(row).map(|part| {
            let part = part.trim();
            part.strip_prefix('"').and_then(|rest| rest.strip_suffix('"')).map_or(part, str::trim)
        })
    }

    /// Where each field starts in a row.
    pub fn starts(self, row: &str) -> impl Iterator<Item = usize> {
        self.parts(row).map(move |part| part.as_ptr().addr() - row.as_ptr().addr())
    }

    fn parts(self, row: &str) -> impl Iterator<Item = &str> {
        // Quotes count only in a field that starts with one: `6" pipe` is plain text.
        let (mut at_start, mut has_quotes, mut quoted) = (true, false, false);
        let parts = row.split(move |c: char| {
            if !quoted && self.matches(c) {
                (at_start, has_quotes) = (true, false);
                return true;
            }
            has_quotes |= at_start && c == '"';
            quoted ^= has_quotes && c == '"';
            at_start &= c.is_whitespace();
            false
        });
        parts.filter(move |part| self != Self::Blanks || !part.is_empty())
    }

    /// The number of fields, without empty ones at the end.
    pub fn width(self, row: &str) -> usize {
        self.fields(row).zip(1..).filter(|(field, _)| !field.is_empty()).last().map_or(0, |(_, n)| n)
    }

    /// Whether a row holds nothing but separators.
    pub fn is_empty(self, row: &str) -> bool {
        self.fields(row).all(str::is_empty)
    }
}
