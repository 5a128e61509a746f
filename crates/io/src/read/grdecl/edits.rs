//! Keywords as changes to arrays.

use super::block::Limits;
use crate::read::deck::{Keyword, Record};
use crate::read::error::{LineError, Result, excerpt};
use crate::read::number::{is_absent, looks_numeric, repeated};

/// Keywords with numbers that are not cell values, and so cannot be chosen.
const NOT_CELL_VALUES: [&str; 13] = [
    "COORD", "ZCORN", "MAPAXES", "COORDSYS", "GDORIENT", "DXV", "DYV", "DZV", "DEPTHZ", "PINCH", "MINPV", "MINPORV",
    "GRIDFILE",
];

/// With one of these, a name may stand for any array that starts as it does.
pub(super) const WILDCARDS: [char; 2] = ['*', '?'];

/// One GRDECL keyword's change to one array, and where it stands in its file.
pub(super) struct Edit<'a> {
    pub keyword: &'a Keyword<'a>,
    pub line: usize,
    /// `None` where it could be any array.
    pub target: Option<String>,
    pub action: Action<'a>,
    pub limits: Limits,
}

/// What an [`Edit`] does to its array.
pub(super) enum Action<'a> {
    Values(Record<'a>),
    Equals(&'a str),
    CopyOf(String),
    Multiply(&'a str),
    Add(&'a str),
    AtLeast(&'a str),
    AtMost(&'a str),
    /// Something that is not supported, or a file that could not be read for this reason.
    Unknown(Option<&'a str>),
}

impl Action<'_> {
    /// Whether it gives values, whatever were there.
    pub fn defines(&self) -> bool {
        matches!(self, Self::Values(_) | Self::Equals(_) | Self::CopyOf(_))
    }
}

impl Edit<'_> {
    pub fn fault(&self, message: String) -> LineError {
        self.keyword.fault(self.line, message, None)
    }

    /// The error for an edit of unknown effect, which may change `what`.
    pub fn not_applied(&self, what: &str) -> LineError {
        let start = format!("{} may change {}", excerpt(&self.keyword.name), excerpt(what));
        match self.action {
            Action::Unknown(Some(why)) => self.fault(format!("{start}, but cannot be followed: {why}")),
            _ => {
                let help = Some("export the array with its final values");
                self.keyword.fault(self.line, format!("{start}, and Rungs does not apply it"), help)
            }
        }
    }
}

/// The first `count` items of a record, with repeats written out and `""` for a defaulted one.
pub(super) fn first_items<'a>(record: Record<'a>, count: usize) -> Vec<&'a str> {
    let items = record.items().map(|(item, _)| repeated(item));
    items.flat_map(|(times, item)| std::iter::repeat_n(item, times)).take(count).collect()
}

pub(super) fn malformed(keyword: &Keyword, line: usize) -> LineError {
    keyword.fault(line, format!("this record of {} is malformed", keyword.name), None)
}

/// The edits in order, and the names of the keywords that Rungs takes no account of.
///
/// `unread` has the position of each `INCLUDE` among the keywords, and why it is still there.
pub(super) fn of<'a>(
    keywords: &'a [Keyword<'a>],
    unread: &'a [(usize, String)],
) -> Result<(Vec<Edit<'a>>, Vec<String>)> {
    let (mut edits, mut ignored, mut unread) = (Vec::new(), Vec::new(), unread.iter().peekable());
    let (mut limits, mut in_local_grid) = (Limits::default(), false);
    for (position, keyword) in keywords.iter().enumerate() {
        let (name, first) = (keyword.name.as_str(), keyword.records.first().copied());
        let why = unread.next_if(|(at, _)| *at == position).map(|(_, why)| why.as_str());
        let edit = |target, action| Edit { keyword, line: keyword.line, target, action, limits };
        let is_value = |item: &str| looks_numeric(item) || is_absent(item) || !item.starts_with(char::is_alphabetic);
        let holds_numbers = |record: &Record| record.items().next().is_some_and(|(item, _)| is_value(item));
        match name {
            _ if name == "ENDFIN" || keyword.section().is_some() => {
                (limits, in_local_grid) = (Limits::default(), false)
            }
            "INCLUDE" => edits.push(edit(None, Action::Unknown(why))),
            // What stands up to `ENDFIN` belongs to a local grid, and leaves the values of the whole one as they are.
            "CARFIN" | "RADFIN" | "RADFIN4" | "REFINE" => {
                in_local_grid = true;
                ignored.push(keyword.name.clone());
            }
            _ if in_local_grid || name.starts_with("RPT") => {}
            "SPECGRID" | "DIMENS" | "GRIDUNIT" | "MAPUNITS" | "FILEUNIT" => {}
            "BOX" => {
                let items = first.map(|record| first_items(record, 6)).unwrap_or_default();
                limits = limits.then(&items).ok_or_else(|| malformed(keyword, keyword.line))?;
            }
            "ENDBOX" => limits = Limits::default(),
            "COPY" | "EQUALS" | "MULTIPLY" | "ADD" | "MINVALUE" | "MAXVALUE" => {
                operations(keyword, limits, &mut edits)?
            }
            _ if keyword.is_flag() => {}
            _ if NOT_CELL_VALUES.contains(&name) => ignored.push(keyword.name.clone()),
            "IMPORT" => {
                edits.push(edit(None, Action::Unknown(None)));
                ignored.push(keyword.name.clone());
            }
            _ => {
                match first.filter(|record| keyword.records.len() == 1 && !keyword.is_table() && holds_numbers(record))
                {
                    Some(record) => edits.push(edit(Some(keyword.name.clone()), Action::Values(record))),
                    None => {
                        let words = keyword.records.iter().flat_map(|record| record.items());
                        let names = words.filter(|(word, _)| !looks_numeric(word)).map(|(word, _)| word.to_uppercase());
                        let own = (keyword.records.len() > 1).then(|| keyword.name.clone());
                        edits.extend(names.chain(own).map(|name| edit(Some(name), Action::Unknown(None))));
                        ignored.push(keyword.name.clone());
                    }
                }
            }
        }
    }
    Ok((edits, ignored))
}

/// The records of `COPY`, `EQUALS`, `MULTIPLY`, `ADD`, `MINVALUE` or `MAXVALUE`.
fn operations<'a>(keyword: &'a Keyword<'a>, mut limits: Limits, edits: &mut Vec<Edit<'a>>) -> Result<()> {
    for record in &keyword.records {
        let line = record.items().next().map_or(record.line, |(_, line)| line);
        let items = first_items(*record, 9);
        let [array, operand, own @ ..] = &items[..] else { return Err(malformed(keyword, line)) };
        let is_operand = looks_numeric(operand) != (keyword.name == "COPY");
        limits = limits.then(own).filter(|_| is_operand).ok_or_else(|| malformed(keyword, line))?;
        let (target, action) = match keyword.name.as_str() {
            "COPY" => (operand, Action::CopyOf(array.to_uppercase())),
            "EQUALS" => (array, Action::Equals(operand)),
            "MULTIPLY" => (array, Action::Multiply(operand)),
            "ADD" => (array, Action::Add(operand)),
            "MINVALUE" => (array, Action::AtLeast(operand)),
            _ => (array, Action::AtMost(operand)),
        };
        let action = if target.contains(WILDCARDS) { Action::Unknown(None) } else { action };
        edits.push(Edit { keyword, line, target: Some(target.to_uppercase()), action, limits });
    }
    Ok(())
}
