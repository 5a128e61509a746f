//! Finds a table's separator, header and rows among titles, comments and empty rows.

use std::cmp::Reverse;
use std::ops::Range;

use crate::read::error::{Cause, Result};
use crate::read::number::{is_absent, looks_numeric};
use crate::read::rows::{MAX_TITLE_ROWS, Row, Separator, rows};
use crate::read::{gslib, names};

/// The structure found in a table's text: its separator, its columns' names, and where its data start.
pub(super) struct Layout {
    pub separator: Separator,
    pub names: Vec<String>,
    /// The last line that holds no data; 0 if the first does.
    head_line: usize,
    /// How many fields a row needs to reach every column that is known to be wanted.
    needed: usize,
}

/// The line number of each row, and its range of bytes in the text.
type RowSpans = Vec<(usize, Range<usize>)>;

/// How many of the expected names a line holds: with their punctuation, and with any.
type Hits = [usize; 2];

impl Layout {
    pub fn of_gslib(head: &gslib::Header) -> Self {
        let names: Vec<String> = head.names().into_iter().map(str::to_owned).collect();
        Self { separator: Separator::Blanks, needed: names.len(), names, head_line: head.line }
    }

    /// Tries each separator, and takes the one that shows most of the `expected` names, and then the fewest odd rows.
    pub fn with_header(text: &str, expected: &[&str]) -> Result<Self> {
        let layouts = Separator::ALL.into_iter().filter_map(|separator| Self::by_names(text, separator, expected));
        let best = layouts.min_by_key(|(layout, hits)| {
            let odd = layout.body(text).take(MAX_TITLE_ROWS).filter(|row| layout.fit(row.text).is_err());
            (Reverse(*hits), odd.count())
        });
        best.map_or_else(|| Self::of_numbers(text), |(layout, _)| Ok(layout))
    }

    /// The layout whose header holds most of the `expected` names, and how many.
    fn by_names(text: &str, separator: Separator, expected: &[&str]) -> Option<(Self, Hits)> {
        let mut best: Option<(Row, Hits)> = None;
        let mut after_data = false;
        for row in rows(text).filter(|row| !separator.is_empty(row.content())).take(MAX_TITLE_ROWS) {
            let fields = || separator.fields(row.content());
            let count = |is_like: fn(&str, &str) -> bool| {
                expected.iter().filter(|name| fields().any(|field| is_like(field, name))).count()
            };
            let hits = [count(names::matches), count(names::resembles)];
            // A title may list the columns too, so of equals the last one above the data wins.
            let is_better =
                |&(_, most): &(Row, Hits)| hits > most || (hits == most && !after_data && !row.is_comment());
            if hits != [0; 2] && best.as_ref().is_none_or(is_better) {
                (best, after_data) = (Some((row, hits)), false);
            } else {
                after_data |= !row.is_comment() && fields().any(looks_numeric);
            }
        }
        let (header, hits) = best?;
        let mut layout = Self::under(header, separator);
        let is_wanted = |field: &String| expected.iter().any(|name| names::resembles(field, name));
        layout.needed = layout.names.iter().rposition(is_wanted)? + 1;
        Some((layout, hits))
    }

    /// The layout of a table whose names are not known: the header is the line above the numbers, if it is as wide.
    pub fn of_numbers(text: &str) -> Result<Self> {
        let separator = Separator::detect(text);
        let is_data = |row: &Row| {
            let width = separator.width(row.text);
            let numbers = separator.fields(row.text).filter(|field| looks_numeric(field)).count();
            numbers > 0 && numbers + 1 >= width
        };
        let with_number = || rows(text).find(|row| separator.fields(row.text).any(looks_numeric));
        let last_width = rows(text).map(|row| separator.width(row.text)).filter(|&width| width > 0).last();
        let first = rows(text).filter(is_data).find(|row| Some(separator.width(row.text)) == last_width);
        // A narrower row of nothing but numbers is faulty data, and no title.
        let all_numbers = |row: &Row| separator.width(row.text) > 1 && separator.fields(row.text).all(looks_numeric);
        let first = first.into_iter().chain(rows(text).find(all_numbers)).min_by_key(|row| row.line);
        let first = first.or_else(with_number).ok_or(Cause::NoValues)?;
        let width = separator.width(first.text);
        let filled_above = || rows(text).take(first.line - 1).filter(|row| !separator.is_empty(row.content()));
        // The first rows of a triangle end in empty cells, and are no titles.
        let is_short = |row: &Row| {
            let has_number = || separator.fields(row.text).any(looks_numeric);
            separator.fields(row.text).count() == width && (separator.width(row.text) < width || has_number())
        };
        let is_names =
            |row: &Row| separator.width(row.content()) == width && !separator.fields(row.content()).any(looks_numeric);
        let above =
            filled_above().filter(|row| !is_short(row)).last().filter(is_names).or_else(|| filled_above().last());
        let starts_with_name = separator.fields(first.text).next().is_some_and(|field| !looks_numeric(field));
        Ok(match above.map(|row| (row, separator.width(row.content()))) {
            Some((header, found)) if found == width => Self::under(header, separator),
            // Between blanks, the corner above the rows' names cannot be written.
            Some((header, found)) if found + 1 == width && starts_with_name => {
                let mut layout = Self::under(header, separator);
                layout.names.insert(0, String::new());
                Self { needed: width, ..layout }
            }
            _ => Self { separator, names: vec![String::new(); width], head_line: first.line - 1, needed: width },
        })
    }

    /// The layout whose names are the fields of `header`.
    fn under(header: Row, separator: Separator) -> Self {
        let width = separator.width(header.content());
        let names = separator.fields(header.content()).take(width).map(|name| name.replace("\"\"", "\"")).collect();
        Self { separator, names, head_line: header.line, needed: width }
    }

    /// The rows below the header that hold something.
    fn body<'a>(&self, text: &'a str) -> impl Iterator<Item = Row<'a>> + use<'a> {
        let separator = self.separator;
        rows(text).skip(self.head_line).filter(move |row| !separator.is_empty(row.text))
    }

    /// Whether the row has every column. It may lack some at its end that are not known to be wanted.
    fn fit(&self, row: &str) -> Result<bool, Cause> {
        let (found, filled, expected) =
            (self.separator.fields(row).count(), self.separator.width(row), self.names.len());
        // Between blanks, there is no telling which field is lacking.
        let needed = if self.separator == Separator::Blanks { expected } else { self.needed };
        if filled > expected || found < needed {
            return Err(Cause::RaggedRow { found: if found < needed { found } else { filled }, expected });
        }
        Ok(found >= expected)
    }

    /// Whether `row`, the first below the header, has words wherever `next` has numbers, as in `m,m,mD`.
    fn holds_units(&self, row: &str, next: &str) -> bool {
        let has_digit = |field: &str| field.starts_with(|c: char| c.is_ascii_digit()) && !field.starts_with("1/");
        let pairs = || self.separator.fields(row).zip(self.separator.fields(next));
        let above_numbers = || pairs().filter(|(_, below)| looks_numeric(below)).map(|(field, _)| field);
        !self.separator.fields(row).any(looks_numeric)
            && !above_numbers().any(has_digit)
            && above_numbers().any(|field| !is_absent(field))
    }

    /// The rows of data, and what the user must be told of the lines that were skipped or filled out.
    pub fn rows(&self, text: &str) -> Result<(RowSpans, Vec<String>)> {
        let mut warnings = Vec::new();
        let mut body = self.body(text).peekable();
        let second = self.body(text).nth(1);
        if let Some(units) = body.next_if(|row| second.is_some_and(|next| self.holds_units(row.text, next.text))) {
            warnings.push(format!("line {} is skipped as a row of units; no units are converted", units.line));
        }
        let (mut places, mut first_short) = (RowSpans::new(), None);
        for row in body {
            if !self.fit(row.text).map_err(|cause| cause.at(row.line))? {
                first_short.get_or_insert(row.line);
            }
            let start = row.text.as_ptr().addr() - text.as_ptr().addr();
            places.push((row.line, start..start + row.text.len()));
        }
        if places.is_empty() {
            return Err(Cause::Other("the table has no rows".into(), None).into());
        }
        warnings
            .extend(first_short.map(|line| format!("line {line} lacks its last columns, which are taken as empty")));
        // A well may be named `#1`.
        let is_like_data = |row: &Row| {
            row.is_comment()
                && self.separator.width(row.comment) == self.names.len()
                && self.separator.fields(row.comment).any(looks_numeric)
        };
        warnings.extend(rows(text).skip(self.head_line).find(is_like_data).map(|row| {
            format!("line {} is skipped as a comment; if it is a row, put its first cell in quotes", row.line)
        }));
        Ok((places, warnings))
    }
}
