//! The syntax of GRDECL ("deck") files: keywords, each followed by records that end in `/`.

use std::path::Path;

use super::error::{Cause, LineError, Result, excerpt};
use super::number::looks_numeric;
use super::rows::first_word;

/// Keywords that have no record.
const FLAGS: [&str; 15] = [
    "ECHO", "NOECHO", "RUNSPEC", "GRID", "EDIT", "PROPS", "REGIONS", "SOLUTION", "METRIC", "FIELD", "INIT", "NEWTRAN",
    "OLDTRAN", "ENDBOX", "ENDFIN",
];

/// The sections of a whole deck up to its last arrays, and whether each holds tables of numbers in several records.
const SECTIONS: [(&str, bool); 6] =
    [("RUNSPEC", true), ("GRID", false), ("EDIT", false), ("PROPS", true), ("REGIONS", false), ("SOLUTION", true)];

/// Keywords that have any number of records, and then an empty one.
const TABLES: [&str; 20] = [
    "PATHS", "COPY", "EQUALS", "MULTIPLY", "ADD", "MINVALUE", "MAXVALUE", "COPYBOX", "COPYREG", "EQUALREG", "MULTIREG",
    "ADDREG", "OPERATE", "OPERATER", "FAULTS", "MULTFLT", "NNC", "EDITNNC", "MULTREGT", "MULTREGP",
];

/// Keywords that show a file to be a deck even if it is cut short before its first `/`.
const PROPERTIES: [&str; 8] = ["PERMX", "PERMY", "PERMZ", "PORO", "NTG", "ACTNUM", "NOECHO", "SPECGRID"];

/// The text of one GRDECL record, up to its closing `/`, and the number of its first line.
#[derive(Clone, Copy)]
pub(super) struct Record<'a> {
    text: &'a str,
    pub line: usize,
}

impl<'a> Record<'a> {
    /// The whole record as one name, which may hold blanks.
    pub fn name(self) -> &'a str {
        let line = Lines { rest: self.text, number: self.line }.next();
        line.map_or("", |line| line.content.trim_matches(['\'', '"']).trim())
    }

    /// The items without their quotes, each with its line.
    pub fn items(self) -> impl Iterator<Item = (&'a str, usize)> {
        Lines { rest: self.text, number: self.line }.flat_map(|line| {
            let items =
                line.content.split_whitespace().map(|item| item.trim_end_matches(',').trim_matches(['\'', '"']));
            items.filter(|item| !item.is_empty()).map(move |item| (item, line.number))
        })
    }
}

/// A GRDECL keyword, its line, and the records that follow it.
pub(super) struct Keyword<'a> {
    /// In upper case.
    pub name: String,
    pub file: &'a Path,
    pub line: usize,
    pub records: Vec<Record<'a>>,
}

impl Keyword<'_> {
    /// If it opens a section, whether that holds tables of numbers in several records.
    pub fn section(&self) -> Option<bool> {
        SECTIONS.iter().find(|(name, _)| *name == self.name).map(|(_, has_tables)| *has_tables)
    }

    /// A fault on a line of its file.
    pub fn fault(&self, line: usize, message: String, help: Option<&'static str>) -> LineError {
        Cause::Other(message, help).at(line).of_file(self.file)
    }

    pub fn is_flag(&self) -> bool {
        FLAGS.contains(&self.name.as_str())
    }

    pub fn is_table(&self) -> bool {
        TABLES.contains(&self.name.as_str())
    }
}

/// One line of a GRDECL file, cut at its comment or closing `/`.
#[derive(Clone, Copy)]
struct Line<'a> {
    /// What stands before any comment or `/`, trimmed.
    content: &'a str,
    /// What follows the `/`, if there is one. The format takes it as a comment.
    after_slash: Option<&'a str>,
    number: usize,
}

/// An iterator over the lines of a GRDECL file that hold more than comments, and are not to be skipped.
#[derive(Clone)]
struct Lines<'a> {
    rest: &'a str,
    number: usize,
}

impl<'a> Iterator for Lines<'a> {
    type Item = Line<'a>;

    /// As Eclipse 100 and OPM do, it reads what only Eclipse 300 is told to skip.
    fn next(&mut self) -> Option<Line<'a>> {
        let mut skipping = false;
        loop {
            let line = self.next_filled()?;
            let is = |keyword| {
                line.content.starts_with(['S', 's', 'E', 'e']) && first_word(line.content).eq_ignore_ascii_case(keyword)
            };
            if is("SKIP") || is("SKIP100") || is("ENDSKIP") {
                skipping = !is("ENDSKIP");
            } else if !skipping && !is("SKIP300") {
                return Some(line);
            }
        }
    }
}

impl<'a> Lines<'a> {
    fn next_filled(&mut self) -> Option<Line<'a>> {
        while !self.rest.is_empty() {
            let (text, rest) = self.rest.split_once('\n').unwrap_or((self.rest, ""));
            let (content, ending) = text.split_at(content_length(text));
            let line = Line { content: content.trim(), after_slash: ending.strip_prefix('/'), number: self.number };
            (self.rest, self.number) = (rest, self.number + 1);
            if !line.content.is_empty() || line.after_slash.is_some() {
                return Some(line);
            }
        }
        None
    }
}

fn content_length(line: &str) -> usize {
    let bytes = line.as_bytes();
    let mut quoted = false;
    let ends = |&at: &usize| {
        quoted ^= matches!(bytes[at], b'\'' | b'"');
        !quoted && (matches!(bytes[at], b'/' | b'#') || bytes[at..].starts_with(b"--"))
    };
    (0..bytes.len()).find(ends).unwrap_or(bytes.len())
}

impl Line<'_> {
    fn is_lone_keyword(&self) -> bool {
        self.after_slash.is_none() && is_keyword(self.content)
    }
}

fn is_keyword(word: &str) -> bool {
    word.starts_with(|c: char| c.is_ascii_alphabetic())
        && word.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"_-+".contains(&byte))
        && !looks_numeric(word)
}

/// Tells a deck from a list of numbers under a title or header.
pub(super) fn is_deck(text: &str) -> bool {
    let lines = Lines { rest: text, number: 1 };
    let is_word = |line: &Line| !looks_numeric(first_word(line.content));
    let Some(first) = lines.clone().next().filter(is_word) else { return false };
    // A slash in a date, a unit, a path or a `//` comment closes no record.
    let closes_record = |line: Line| {
        let Some(after) = line.after_slash else { return false };
        let mut words = line.content.split_whitespace();
        if after.trim().is_empty() {
            words.next_back().is_none_or(|word| looks_numeric(word) || word.ends_with('\''))
        } else {
            after.starts_with([' ', '\t', '-']) && words.all(looks_numeric)
        }
    };
    // With one number a line, `PERMX` may as well be the header of a column.
    let is_cut_short =
        || PROPERTIES.contains(&first.content) && lines.clone().any(|line| line.content.contains([' ', '\t', '*']));
    (text.contains('/') && (first.content == "INCLUDE" || lines.clone().any(closes_record))) || is_cut_short()
}

/// Cuts one file into its keywords, up to any `END`, which is kept. No number is read yet.
///
/// `has_tables` is that of the [section](Keyword::section) in which the file starts.
pub(super) fn keywords<'a>(
    file: &'a Path,
    text: &'a str,
    mut has_tables: bool,
    warnings: &mut Vec<String>,
) -> Result<Vec<Keyword<'a>>> {
    let mut lines = Lines { rest: text, number: 1 };
    let mut keywords: Vec<Keyword> = Vec::new();
    let mut scanner = Scanner { text, hidden_record: None };
    while let Some(line) = lines.next() {
        let word = first_word(line.content);
        if line.content.is_empty() {
            continue;
        }
        if !is_keyword(word) {
            // A further record of a keyword that is not known here starts with a quoted name.
            let (true, Some(keyword)) = (has_tables || word.starts_with('\''), keywords.last_mut()) else {
                let message = format!("expected a keyword, but found `{}`", excerpt(word));
                return Err(Cause::Other(message, None).at(line.number));
            };
            let record = scanner.record(line, &mut lines, keyword)?;
            keyword.records.push(record);
            continue;
        }
        let mut keyword = Keyword { name: word.to_ascii_uppercase(), file, line: line.number, records: Vec::new() };
        let rest_of_line = Line { content: line.content[word.len()..].trim_start(), ..line };
        match keyword.name.as_str() {
            "ENDINC" => break,
            // These last sections hold no arrays, and have a syntax of their own.
            "END" | "SUMMARY" | "SCHEDULE" => {
                keywords.push(Keyword { name: "END".into(), ..keyword });
                break;
            }
            "TITLE" => drop(lines.next_filled()),
            _ => {
                has_tables = keyword.section().unwrap_or(has_tables);
                scanner.records(rest_of_line, &mut lines, &mut keyword)?;
                keywords.push(keyword);
            }
        }
    }
    warnings
        .extend(scanner.hidden_record.map(|line| format!("what follows the first `/` on line {line} is a comment")));
    Ok(keywords)
}

/// Cuts the records of a GRDECL file out of its text.
struct Scanner<'a> {
    text: &'a str,
    /// The first line on which a second record seems to follow a `/`.
    hidden_record: Option<usize>,
}

impl<'a> Scanner<'a> {
    fn records(&mut self, mut start: Line<'a>, lines: &mut Lines<'a>, keyword: &mut Keyword<'a>) -> Result<()> {
        let is_bare = start.content.is_empty() && start.after_slash.is_none();
        let next_is_keyword = || lines.clone().next().is_some_and(|line| line.is_lone_keyword());
        if keyword.is_flag() || (is_bare && !keyword.is_table() && next_is_keyword()) {
            return Ok(());
        }
        loop {
            let record = self.record(start, lines, keyword)?;
            if record.items().next().is_none() {
                return Ok(());
            }
            keyword.records.push(record);
            if !keyword.is_table() {
                return Ok(());
            }
            start = continuation(lines, keyword)?;
        }
    }

    /// The record that starts with `first`, whose line has been taken from `lines` already.
    fn record(&mut self, first: Line<'a>, lines: &mut Lines<'a>, keyword: &Keyword) -> Result<Record<'a>> {
        let mut last = first;
        let after_slash = loop {
            if let Some(after_slash) = last.after_slash {
                break after_slash;
            }
            last = continuation(lines, keyword)?;
        };
        if after_slash.trim_end().ends_with('/') && !after_slash.contains("--") {
            self.hidden_record.get_or_insert(last.number);
        }
        let offset = |part: &str| part.as_ptr().addr() - self.text.as_ptr().addr();
        Ok(Record { text: &self.text[offset(first.content)..offset(after_slash)], line: first.number })
    }
}

/// The next line of a keyword that is still open.
fn continuation<'a>(lines: &mut Lines<'a>, keyword: &Keyword) -> Result<Line<'a>> {
    let line = lines.next().filter(|line| !line.is_lone_keyword());
    let message = || format!("{} has no closing `/`", excerpt(&keyword.name));
    line.ok_or_else(|| Cause::Other(message(), Some("the file may be cut short")).at(keyword.line))
}
