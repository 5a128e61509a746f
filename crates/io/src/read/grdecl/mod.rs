//! The meaning of a GRDECL file: the final values of one array.
//!
//! `include` joins the files into one list of keywords, and `edits` turns those into changes to arrays, each within a
//! `block` of cells. `history` traces the chosen array backwards through them, so that only the numbers which it comes
//! from are ever expanded, however many arrays the files hold.

mod block;
mod edits;
mod history;
mod include;

use std::collections::HashSet;
use std::path::Path;

use block::Grid;
use edits::{Action, Edit, first_items, malformed};
use history::History;
use include::{Deck, Files};

use super::deck::{Keyword, Record};
use super::error::{Cause, Result, listed};
use super::number::{self, repeated};
use super::{ArrayChoice, CellData, MissingPolicy, Query, agreed_cells, binary, cell_count, choose};

/// Cell values that scale the flow or shut cells off, and are 1 where they are not given.
const FACTORS: [&str; 8] = ["ACTNUM", "NTG", "MULTX", "MULTY", "MULTZ", "MULTX-", "MULTY-", "MULTZ-"];
/// The widths along each axis: of every cell, and of every slab of cells.
const WIDTHS: [[&str; 2]; 3] = [["DX", "DXV"], ["DY", "DYV"], ["DZ", "DZV"]];
/// Other cell values that, in a reservoir simulator, shape the grid or the flow through it.
const GEOMETRY: [&str; 7] = ["TOPS", "MULTPV", "MINPVV", "PORV", "TRANX", "TRANY", "TRANZ"];

/// An array of a GRDECL file, other than the chosen one, that a study could use.
#[derive(Clone, Debug, PartialEq)]
pub enum Companion {
    /// `ACTNUM`, `NTG` or a multiplier of the flow, which is not 1 everywhere.
    Factor {
        /// Its keyword.
        keyword: &'static str,
        /// The file's cells along its three axes.
        grid: [usize; 3],
    },
    /// The widths of the cells along an axis.
    Widths {
        /// Its keyword.
        keyword: &'static str,
        /// The file's cells along its three axes.
        grid: [usize; 3],
        /// Which of those, x being 0.
        axis: usize,
        /// The mean width of each slab of cells across that axis, in the file's order.
        means: Vec<f64>,
        /// Whether the cells of each slab have the same width.
        is_even: bool,
    },
}

pub(super) fn read(path: &Path, text: &str, query: Query) -> Result<CellData> {
    let files = Files::new();
    let Deck { keywords, included, unread, mut warnings } = Deck::read(path, text, &files)?;
    let (cells, stated) = cells(&keywords, query.cells)?;
    cell_count(&cells)?;
    let (edits, mut ignored) = edits::of(&keywords, &unread)?;
    let grid = Grid::new(stated.as_deref().unwrap_or(&cells), edits.iter().map(|edit| edit.limits));

    let chosen = &chosen(&edits, path, query.array)?;
    let history = History::of(&edits, chosen, grid)?;
    let mut data = history.values(&cells, query.gaps, path)?;
    warnings.extend(history.replaced(&edits));
    if history.reaches_beyond(path) {
        data.included = included;
    }

    // Numbers that are not one a cell are no property, but the settings of a keyword that is not known here.
    let is_setting = |edit: &Edit| matches!(edit.action, Action::Values(record) if edit.limits.is_whole() && length(record) != grid.count());
    let mut is_offered = HashSet::new();
    for (keyword, companion) in companions(&keywords, &edits, grid, chosen) {
        is_offered.insert(keyword);
        data.companions.extend(companion);
    }
    for edit in &edits {
        let shapes_flow =
            |name: &str| FACTORS.iter().chain(WIDTHS.as_flattened()).chain(&GEOMETRY).any(|known| *known == name);
        ignored.extend(
            edit.target.iter().filter(|name| *name != chosen && (shapes_flow(name) || is_setting(edit))).cloned(),
        );
    }
    ignored.retain(|name| !is_offered.contains(name.as_str()));
    if !ignored.is_empty() {
        let ignored = listed(&distinct(ignored.into_iter()));
        warnings.push(format!("not applied: {ignored}. {chosen} is laid on the study's domain"));
    }
    warnings.extend(unread.first().map(|(_, why)| format!("an INCLUDE before {chosen} is not followed: {why}")));
    data.warnings.append(&mut warnings);
    Ok(data)
}

fn distinct(names: impl Iterator<Item = String>) -> Vec<String> {
    let mut seen = HashSet::new();
    names.filter(|name| seen.insert(name.clone())).collect()
}

fn length(record: Record) -> usize {
    record.items().map(|(item, _)| repeated(item).0).fold(0, usize::saturating_add)
}

/// The cells to give the caller, and those that the file states.
fn cells(keywords: &[Keyword], asked: Option<&[usize]>) -> Result<(Vec<usize>, Option<Vec<usize>>)> {
    let Some(keyword) = keywords.iter().find(|keyword| matches!(keyword.name.as_str(), "SPECGRID" | "DIMENS")) else {
        return Ok((asked.ok_or(Cause::CellsUnknown)?.to_vec(), None));
    };
    let counts = keyword.records.first().map(|record| first_items(*record, 3)).unwrap_or_default();
    let stated: Vec<usize> = counts.iter().filter_map(|count| count.parse().ok()).collect();
    if stated.len() != 3 {
        return Err(malformed(keyword, keyword.line));
    }
    let cells = agreed_cells(stated.clone(), asked).map_err(|cause| cause.at(keyword.line).of_file(keyword.file))?;
    Ok((cells, Some(stated)))
}

/// The name of the chosen array. Those of the file itself count first, and its only one needs no choice.
fn chosen(edits: &[Edit], path: &Path, array: Option<&ArrayChoice>) -> Result<String> {
    let names = |keep: &dyn Fn(&Edit) -> bool| {
        distinct(edits.iter().filter(|edit| keep(edit)).filter_map(|edit| edit.target.clone()))
    };
    let own = names(&|edit| edit.action.defines() && edit.keyword.file == path);
    if let (None, [only]) = (array, &own[..]) {
        return Ok(only.clone());
    }
    let is_factor = |edit: &Edit| edit.target.as_deref().is_some_and(|name| FACTORS.contains(&name));
    let arrays = distinct(own.into_iter().chain(names(&|edit| edit.action.defines() || is_factor(edit))));
    match (choose(&arrays, array), edits.iter().find(|edit| edit.target.is_none())) {
        (Ok(position), _) => Ok(arrays[position].clone()),
        (Err(Cause::NoValues | Cause::NoSuchArray { .. }), Some(unread)) => {
            Err(unread.not_applied("which arrays there are"))
        }
        (Err(cause), _) => Err(cause.into()),
    }
}

/// The keywords that a study could use, each with its description unless it changes nothing.
fn companions(
    keywords: &[Keyword],
    edits: &[Edit],
    grid: Grid,
    chosen: &str,
) -> Vec<(&'static str, Option<Companion>)> {
    let values = |name: &str| {
        let first = edits.iter().find(|edit| name != chosen && edit.target.as_deref() == Some(name))?;
        let data = History::of(edits, name, grid).ok()?.values(&grid.cells, MissingPolicy::Refused, first.keyword.file);
        Some(data.ok()?.values)
    };
    let factors = FACTORS.into_iter().filter_map(|keyword| {
        let matters = values(keyword)?.iter().any(|&value| value != 1.0);
        Some((keyword, matters.then_some(Companion::Factor { keyword, grid: grid.cells })))
    });
    let widths = WIDTHS.into_iter().enumerate().filter_map(|(axis, [of_cells, of_slabs])| {
        let slabs = grid.cells[axis];
        let (keyword, means, is_even) = if let Some(widths) = values(of_cells) {
            let (mut firsts, mut excess, mut is_even) = (Vec::new(), vec![0.0; slabs], true);
            for (position, width) in widths.into_iter().enumerate() {
                let slab = binary::index_of(position, &grid.cells).nth(axis)?;
                firsts.extend((slab == firsts.len()).then_some(width));
                excess[slab] += (width - firsts[slab]) / (grid.count() / slabs) as f64;
                is_even &= width == firsts[slab];
            }
            (of_cells, firsts.iter().zip(excess).map(|(first, excess)| first + excess).collect(), is_even)
        } else {
            let record = *keywords.iter().rfind(|keyword| keyword.name == of_slabs)?.records.first()?;
            let widths = first_items(record, slabs + 1).into_iter().map(|item| number::parse(item).ok());
            (of_slabs, widths.collect::<Option<Vec<_>>>().filter(|widths| widths.len() == slabs)?, true)
        };
        let is_usable = means.iter().all(|&width| width > 0.0);
        is_usable.then_some((keyword, Some(Companion::Widths { keyword, grid: grid.cells, axis, means, is_even })))
    });
    factors.chain(widths).collect()
}
