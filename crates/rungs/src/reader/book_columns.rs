//! The columns that a book's tables may have beyond those that describe an asset or an option.

use rungs_io::{Column, ReadError, Table};

use super::suggest::closest;

/// The names of a column that says whether a position is long or short, and of one that gives the units in a contract.
pub(super) const SIDE: [&str; 4] = ["side", "direction", "long_short", "buy_sell"];
pub(super) const MULTIPLIER: [&str; 3] = ["multiplier", "contract_size", "lot_size"];

const LONG: [&str; 7] = ["long", "buy", "bought", "l", "b", "1", "+1"];
const SHORT: [&str; 7] = ["short", "sell", "sold", "written", "s", "-1", "write"];

/// A column that would change what the book is worth, and that Rungs has no model of.
struct Unmodelled {
    names: &'static [&'static str],
    is_harmless: fn(&str) -> bool,
    help: &'static str,
}

const UNMODELLED: [Unmodelled; 4] = [
    Unmodelled {
        names: &["beta"],
        is_harmless: is_zero,
        help: "if it is the correlation with one common factor, name it `loading`; for a market beta, \
               `loading` is beta times the market's volatility over the asset's",
    },
    Unmodelled {
        names: &["dividend", "dividends", "dividend_yield", "div_yield"],
        is_harmless: is_zero,
        help: "assets pay no dividends here; to go on without them, remove the column",
    },
    Unmodelled {
        names: &["rebate"],
        is_harmless: is_zero,
        help: "barriers pay no rebate here; to go on without it, remove the column",
    },
    Unmodelled {
        names: &["exercise", "exercise_style", "style"],
        is_harmless: |cell| !["american", "bermudan"].contains(&&*cell.to_lowercase()),
        help: "options are exercised at maturity here; to value them so, remove the column",
    },
];

fn is_zero(cell: &str) -> bool {
    !cell.contains(|c| matches!(c, '1'..='9'))
}

/// The column that has the first of these names.
pub(super) fn find_any<'a>(table: &'a Table, names: &[&str]) -> Result<Option<Column<'a>>, ReadError> {
    names.iter().find_map(|name| table.find(name).transpose()).transpose()
}

/// A quantity with the sign of its side. A table may give a short position's sign as well.
pub(super) fn signed(quantity: f64, side: &str) -> Result<f64, &'static str> {
    match &*side.to_lowercase() {
        side if SHORT.contains(&side) => Ok(-quantity.abs()),
        side if LONG.contains(&side) && quantity < 0.0 => Err("contradicts the negative quantity"),
        side if LONG.contains(&side) => Ok(quantity),
        _ => Err("is no side: write `long` or `short`, or `buy` or `sell`"),
    }
}

/// Whether a column's name gives a unit in brackets, and that is not years.
pub(super) fn is_not_in_years(name: &str) -> bool {
    let name = name.to_lowercase();
    let is_years = |word: &str| word.starts_with("year") || ["y", "yr", "yrs", "a"].contains(&word);
    name.split_once(['(', '[']).is_some_and(|(_, unit)| !unit.split(|c: char| !c.is_alphabetic()).any(is_years))
}

/// The first cell that Rungs would misread by ignoring it: its column, its row, and what to do.
///
/// A beta is superseded where the assets' correlations are given in another way.
pub(super) fn unmodelled(table: &Table, has_correlations: bool) -> Option<(Column<'_>, usize, &'static str)> {
    UNMODELLED.iter().filter(|kind| !(has_correlations && kind.names == ["beta"])).find_map(|kind| {
        let column = find_any(table, kind.names).ok()??;
        Some((column, column.cells().position(|cell| !(kind.is_harmless)(cell))?, kind.help))
    })
}

/// A warning that names the columns which are not `used`, with a guess if one may be a misspelled optional one.
pub(super) fn ignored(table: &Table, used: &[&[&str]]) -> Option<String> {
    let found = |names: &[&str]| Some(find_any(table, names).ok()??.name());
    let taken: Vec<&str> = used.iter().filter_map(|names| found(names)).collect();
    let others = || table.names().iter().map(String::as_str).filter(|name| !name.is_empty() && !taken.contains(name));
    let listed: Vec<_> =
        others().take(20).map(|name| format!("`{}`", name[..name.floor_char_boundary(60)].escape_debug())).collect();
    let mut absent = used.iter().filter(|names| found(names).is_none()).map(|names| names[0]);
    let guess = absent.find(|wanted| closest(wanted, others()).is_some());
    let guess = guess.map(|wanted| format!("; did you mean `{wanted}`?")).unwrap_or_default();
    match (&listed[..], others().count() - listed.len()) {
        ([], _) => None,
        ([only], _) => Some(format!("the column {only} is ignored{guess}")),
        (_, 0) => Some(format!("the columns {} are ignored{guess}", listed.join(", "))),
        (_, more) => Some(format!("the columns {} and {more} more are ignored{guess}", listed.join(", "))),
    }
}
