//! Cuts a list or table into rows and fields.

use super::number::looks_numeric;

/// The rows that [`Separator::detect`] looks at.
const SAMPLE: usize = 1000;

#[derive(Clone, Copy)]
pub(super) struct Row<'a> {
    /// What stands before any comment.
    pub text: &'a str,
    /// What follows the comment mark, if there is one.
    pub comment: &'a str,
    pub line: usize,
}

pub(super) fn rows(text: &str) -> impl Iterator<Item = Row<'_>> + Clone {
    text.lines().zip(1..).map(|(text, line)| {
        let (text, comment) = split_comment(text);
        Row { text, comment, line }
    })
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
    match line
        .bytes()
        .zip(0..)
        .find(|&(byte, at)| matches!(byte, b'#' | b'-') && is_mark(&line[at..]) && follows_number(at))
    {
        Some((_, at)) => (&line[..at], ""),
        None => (line, ""),
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Separator {
    Semicolon,
    Tab,
    Comma,
    Blanks,
}

impl Separator {
    /// Judges by the rows that hold the fewest words, since titles and headers have punctuation of their own.
    pub fn detect(text: &str) -> Self {
        let words_beside_numbers = |row: &str| {
            let parts = row.split(|c: char| c.is_whitespace() || ",;\"".contains(c)).filter(|part| !part.is_empty());
            let words = parts.clone().filter(|part| !looks_numeric(part)).count();
            (words < parts.count()).then_some(words)
        };
        let sample: Vec<_> =
            rows(text).filter_map(|row| Some((words_beside_numbers(row.text)?, row.text))).take(SAMPLE).collect();
        let fewest = sample.iter().map(|(words, _)| *words).min();
        let unquoted = || {
            let data = sample.iter().filter(|(words, _)| Some(*words) == fewest);
            data.flat_map(|(_, row)| row.trim().split('"').step_by(2))
        };
        let has = |c: char| unquoted().any(|part| part.contains(c));
        let comma_ends_a_word = unquoted().flat_map(str::split_whitespace).any(|word| word.ends_with(','));
        // As in `1,5 2,25`.
        let commas_are_decimal = unquoted().any(|part| part.split_whitespace().nth(1).is_some())
            && unquoted()
                .flat_map(str::split_whitespace)
                .all(|word| !word.contains(',') || (looks_numeric(word) && word.matches([',', '.']).count() == 1));
        if has(';') {
            Self::Semicolon
        } else if has(',') && comma_ends_a_word {
            Self::Comma
        } else if has('\t') {
            Self::Tab
        } else if has(',') && !commas_are_decimal {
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
        let mut quoted = false;
        let parts = row.split(move |c| {
            quoted ^= c == '"';
            !quoted && self.matches(c)
        });
        parts
            .filter(move |part| self != Self::Blanks || !part.is_empty())
            .map(|part| part.trim().trim_matches('"').trim())
    }

    /// Whether a row holds nothing but separators.
    pub fn is_empty(self, row: &str) -> bool {
        self.fields(row).all(str::is_empty)
    }
}
