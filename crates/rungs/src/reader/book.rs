//! The CSV files of a book: its assets, its positions and their correlation.

use std::collections::HashMap;

use rungs_io::{Column, ReadError, Table};
use rungs_sde::Site;
use rungs_sde::nested::{Asset, Book, Knock, Payoff, Position, Right};

use super::book_columns::{self, MULTIPLIER, SIDE, find_any};
use super::data::read_error;
use super::document::Node;
use super::inputs::InputFiles;
use super::keys;
use super::suggest::{closest, listed};
use crate::{Error, Result};

const ASSET_COLUMNS: [&str; 5] = ["name", "spot", "drift", "volatility", "loading"];
const POSITION_COLUMNS: [&str; 6] = ["asset", "type", "quantity", "strike", "maturity", "barrier"];
const TYPES: [(&str, Payoff); 15] = [
    ("call", Payoff::European(Right::Call)),
    ("put", Payoff::European(Right::Put)),
    ("forward", Payoff::Forward),
    ("asian_call", Payoff::Asian(Right::Call)),
    ("asian_put", Payoff::Asian(Right::Put)),
    ("lookback_call", Payoff::Lookback(Right::Call)),
    ("lookback_put", Payoff::Lookback(Right::Put)),
    ("up_and_out_call", Payoff::Barrier(Knock::UpAndOut, Right::Call)),
    ("up_and_out_put", Payoff::Barrier(Knock::UpAndOut, Right::Put)),
    ("up_and_in_call", Payoff::Barrier(Knock::UpAndIn, Right::Call)),
    ("up_and_in_put", Payoff::Barrier(Knock::UpAndIn, Right::Put)),
    ("down_and_out_call", Payoff::Barrier(Knock::DownAndOut, Right::Call)),
    ("down_and_out_put", Payoff::Barrier(Knock::DownAndOut, Right::Put)),
    ("down_and_in_call", Payoff::Barrier(Knock::DownAndIn, Right::Call)),
    ("down_and_in_put", Payoff::Barrier(Knock::DownAndIn, Right::Put)),
];
/// A drift or a volatility above this was more likely meant as a percentage.
const PLAUSIBLE: f64 = 3.0;

/// One CSV file of a book, and the key of the study that names it.
struct BookTable<'a> {
    key: &'a Node,
    table: Table,
}

/// A book's files, which are kept until it is built so that its errors can name their cells.
pub(super) struct BookTables<'a> {
    assets: BookTable<'a>,
    positions: BookTable<'a>,
    correlation: Option<BookTable<'a>>,
    /// The row and the column of each asset in the correlation matrix.
    places: Vec<(usize, usize)>,
}

impl<'a> BookTable<'a> {
    /// With no `columns`, it is a matrix.
    fn open(key: &'a Node, columns: &[&str], inputs: &mut InputFiles, warnings: &mut Vec<String>) -> Result<Self> {
        let path = inputs.path(key)?;
        let table = if columns.is_empty() {
            Table::read_matrix(&path, warnings)
        } else {
            Table::read(&path, columns, warnings)
        };
        Ok(Self { key, table: table.map_err(|fault| read_error(&key.place, &fault))? })
    }

    /// Refuses or names the columns that are neither `own` nor under one of the names of `more`.
    fn check_columns(
        &self,
        own: &[&str],
        more: &[&[&str]],
        has_correlations: bool,
        warnings: &mut Vec<String>,
    ) -> Result<()> {
        if let Some((column, row, help)) = book_columns::unmodelled(&self.table, has_correlations) {
            return Err(self
                .refuse(column, row, "Rungs does not use this column, and to ignore it would change the answer")
                .with_help(help));
        }
        let used: Vec<&[&str]> = own.chunks(1).chain(more.iter().copied()).collect();
        let ignored = book_columns::ignored(&self.table, &used);
        warnings.extend(ignored.map(|ignored| format!("{}: {ignored}", self.key.text().unwrap_or_default())));
        Ok(())
    }

    fn read<T>(&self, result: std::result::Result<T, ReadError>) -> Result<T> {
        result.map_err(|fault| read_error(&self.key.place, &fault))
    }

    fn column(&self, name: &str) -> Result<Column<'_>> {
        self.read(self.table.column(name))
    }

    fn numbers(&self, name: &str, warnings: &mut Vec<String>) -> Result<Vec<f64>> {
        self.read(self.column(name)?.numbers(warnings))
    }

    fn refuse(&self, column: Column<'_>, row: usize, message: impl std::fmt::Display) -> Error {
        self.key.error(format!("{}: {message}", column.place(row)))
    }
}

/// Finds the position of a name: by its exact spelling, or else in any letter case if only one name fits.
struct NameIndex<'a> {
    exact: HashMap<&'a str, usize>,
    folded: HashMap<String, Option<usize>>,
}

impl<'a> NameIndex<'a> {
    /// The error is the position of a name that came before.
    fn new(names: impl IntoIterator<Item = &'a str>) -> std::result::Result<Self, usize> {
        let (mut exact, mut folded) = (HashMap::new(), HashMap::new());
        for (index, name) in names.into_iter().enumerate() {
            if exact.insert(name, index).is_some() {
                return Err(index);
            }
            folded.entry(name.to_lowercase()).and_modify(|only| *only = None).or_insert(Some(index));
        }
        Ok(Self { exact, folded })
    }

    fn find(&self, name: &str) -> Option<usize> {
        self.exact.get(name).copied().or_else(|| *self.folded.get(&name.to_lowercase())?)
    }
}

fn quoted(text: &str) -> String {
    format!("`{}`", text[..text.floor_char_boundary(60)].escape_debug())
}

fn suggest<'a>(error: Error, word: &str, candidates: impl IntoIterator<Item = &'a str>) -> Error {
    let guess = closest(&word[..word.floor_char_boundary(60)], candidates);
    error.with_any_help(guess.map(|guess| format!("did you mean {}?", quoted(guess))))
}

impl<'a> BookTables<'a> {
    /// Opens the files that the table `[risk]` names.
    pub fn open(risk: &keys::Table<'a>, inputs: &mut InputFiles, warnings: &mut Vec<String>) -> Result<Self> {
        Ok(Self {
            assets: BookTable::open(risk.value("assets"), &ASSET_COLUMNS, inputs, warnings)?,
            positions: BookTable::open(risk.value("portfolio"), &POSITION_COLUMNS, inputs, warnings)?,
            correlation: risk.optional("correlation", |key| BookTable::open(key, &[], inputs, warnings))?,
            places: Vec::new(),
        })
    }

    pub fn book(&mut self, horizon: f64, rate: f64, warnings: &mut Vec<String>) -> Result<Book> {
        let has_correlations = self.correlation.is_some() || matches!(self.assets.table.find("loading"), Ok(Some(_)));
        self.assets.check_columns(&ASSET_COLUMNS, &[], has_correlations, warnings)?;
        self.positions.check_columns(&POSITION_COLUMNS, &[&SIDE, &MULTIPLIER], has_correlations, warnings)?;
        let column = self.assets.column("name")?;
        let texts = self.assets.read(column.texts())?;
        let names: Vec<&str> = texts.iter().map(AsRef::as_ref).collect();
        let index = NameIndex::new(names.iter().copied()).map_err(|row| {
            self.assets.refuse(column, row, format!("there is already an asset named {}", quoted(names[row])))
        })?;
        let book = Book::new(horizon, rate, self.assets(&names, warnings)?, self.positions(&names, &index, warnings)?);
        let Some(file) = &self.correlation else { return Ok(book) };
        let places = matrix_places(file, &names, warnings)?;
        let matrix = matrix(file, &places, warnings)?;
        let given = matrix.clone();
        let mut book = book.correlation(matrix);
        if let Some(([first, second], value)) = book.mend_correlation() {
            warnings.push(format!(
                "`{}` is not quite positive semidefinite, as after rounding, and has been mended. The largest change is \
                 between {} and {}, from {} to {value:.5}",
                file.key.key.path,
                quoted(names[first]),
                quoted(names[second]),
                given[first * names.len() + second],
            ));
        }
        self.places = places;
        Ok(book)
    }

    /// The units held in each position, negative if it is short.
    fn quantities(&self, warnings: &mut Vec<String>) -> Result<Vec<f64>> {
        let file = &self.positions;
        let mut quantities = file.read(file.column("quantity")?.allowing_marks().numbers(warnings))?;
        let sides = file.read(find_any(&file.table, &SIDE))?;
        if let Some(column) = sides.filter(|column| column.cells().any(|side| !side.is_empty())) {
            for (row, (quantity, side)) in quantities.iter_mut().zip(column.cells()).enumerate() {
                let cell = if side.is_empty() { "an empty cell".to_owned() } else { quoted(side) };
                let refuse = |fault| file.refuse(column, row, format!("{cell} {fault}"));
                *quantity = book_columns::signed(*quantity, side).map_err(refuse)?;
            }
        }
        if let Some(column) = file.read(find_any(&file.table, &MULTIPLIER))? {
            for (row, multiplier) in file.read(column.numbers(warnings))?.into_iter().enumerate() {
                if multiplier <= 0.0 {
                    return Err(file.refuse(
                        column,
                        row,
                        format!("the units in a contract must be positive, but are {multiplier}"),
                    ));
                }
                quantities[row] *= multiplier;
            }
        }
        Ok(quantities)
    }

    fn assets(&self, names: &[&str], warnings: &mut Vec<String>) -> Result<Vec<Asset>> {
        let file = &self.assets;
        let spots = file.numbers("spot", warnings)?;
        let mut rates = |name: &str| {
            let values = file.numbers(name, warnings)?;
            if let Some(row) = values.iter().position(|value| value.abs() > PLAUSIBLE) {
                let (place, value) = (file.column(name)?.place(row), values[row]);
                warnings.push(format!("{place}: {value} is read as {}% a year", 100.0 * value));
            }
            Ok::<_, Error>(values)
        };
        let (drifts, volatilities) = (rates("drift")?, rates("volatility")?);
        let loadings = match (file.read(file.table.find("loading"))?, &self.correlation) {
            (Some(column), None) => file.read(column.numbers(warnings))?,
            (Some(_), Some(matrix)) => {
                warnings.push(format!("the assets' `loading` is ignored, since `{}` is given", matrix.key.key.path));
                vec![0.0; names.len()]
            }
            (None, _) => vec![0.0; names.len()],
        };
        let asset =
            |row: usize| Asset::new(names[row], spots[row], drifts[row], volatilities[row]).loading(loadings[row]);
        Ok((0..names.len()).map(asset).collect())
    }

    fn positions(&self, names: &[&str], index: &NameIndex<'_>, warnings: &mut Vec<String>) -> Result<Vec<Position>> {
        let file = &self.positions;
        let (asset_column, type_column) = (file.column("asset")?, file.column("type")?);
        let (assets, types) = (file.read(asset_column.texts())?, file.read(type_column.texts())?);
        let quantities = self.quantities(warnings)?;
        let maturity_column = file.column("maturity")?;
        if book_columns::is_not_in_years(maturity_column.name()) {
            let error = file.refuse(maturity_column, 0, "a maturity is in years, and no other unit is converted");
            return Err(error.with_help("give the maturities in years, and name the column `maturity`"));
        }
        let (strikes, maturities) = (file.numbers("strike", warnings)?, file.numbers("maturity", warnings)?);
        let barrier_column = file.read(file.table.find("barrier"))?;
        let barriers = barrier_column.map(|column| file.read(column.optional_numbers(warnings))).transpose()?;

        let position = |row: usize| {
            let asset = index.find(&assets[row]).ok_or_else(|| {
                let error = file.refuse(asset_column, row, format!("there is no asset {}", quoted(&assets[row])));
                suggest(error, &assets[row], names.iter().copied())
            })?;
            let (name, payoff) = type_named(&types[row]).ok_or_else(|| {
                let (error, words) = (format!("there is no type {}", quoted(&types[row])), TYPES.map(|(word, _)| word));
                let error = suggest(file.refuse(type_column, row, error), &types[row], words);
                error.with_help(format!("use {}", listed(&words)))
            })?;
            let position = Position::new(asset, payoff, quantities[row], strikes[row], maturities[row]);
            let refuse = |message| Err(file.refuse(barrier_column.unwrap_or(type_column), row, message));
            match (payoff, barriers.as_ref().and_then(|barriers| barriers[row])) {
                (Payoff::Barrier(..), Some(barrier)) => Ok(position.barrier(barrier)),
                (Payoff::Barrier(..), None) => refuse(format!("the type `{name}` needs a `barrier`")),
                // Spreadsheets fill an unused cell with 0.
                (_, None | Some(0.0)) => Ok(position),
                (_, Some(barrier)) => refuse(format!("the type `{name}` has no barrier, but {barrier} is given")),
            }
        };
        (0..file.table.row_count()).map(position).collect()
    }

    /// A fault of the book with its cell, if it lies in one of the files.
    pub fn explain(&self, fault: &rungs_sde::Error) -> Option<Error> {
        let cell = |file: &BookTable<'_>, name, row| Some(file.refuse(file.column(name).ok()?, row, fault));
        let error = match fault.site {
            Site::Asset(row, name) => cell(&self.assets, name, row)?,
            Site::Position(row, name) => cell(&self.positions, name, row)?,
            Site::Correlation(row, column) => {
                let file = self.correlation.as_ref()?;
                file.refuse(file.table.columns().nth(self.places[column].1)?, self.places[row].0, fault)
            }
            Site::Assets => self.correlation.as_ref()?.key.error(fault.to_string()),
            Site::Loss => return Some(self.positions.key.error("the book's value is too large to be computed")),
            _ => return None,
        };
        Some(error.with_any_help(fault.help()))
    }
}

/// A type by its name, whatever its case and whatever joins its words.
fn type_named(text: &str) -> Option<(&'static str, Payoff)> {
    fn letters(text: &str) -> impl Iterator<Item = u8> {
        text.bytes().filter(|byte| !b" _-".contains(byte)).map(|byte| byte.to_ascii_lowercase())
    }
    TYPES.into_iter().find(|(name, _)| letters(name).eq(letters(text)))
}

/// The row and the column of each asset: by the names that the matrix has on either side, or else in the assets' order.
fn matrix_places(file: &BookTable<'_>, assets: &[&str], warnings: &mut Vec<String>) -> Result<Vec<(usize, usize)>> {
    let (table, size) = (&file.table, file.table.row_count());
    let refuse = |message: String| file.key.error(format!("{}: {message}", file.key.text().unwrap_or_default()));
    let (mut numbers, words): (Vec<_>, Vec<_>) = table.columns().enumerate().partition(|(_, it)| it.has_numbers());
    let names_an_asset = |column: &Column<'_>| column.texts().is_ok_and(|texts| texts.iter().any(|it| it == assets[0]));
    let mut words = words.into_iter().map(|(_, column)| column);
    let mut first = words.clone().find(names_an_asset).or_else(|| words.next());
    // The assets' names may be numbers.
    if first.is_none() && numbers.len() == size + 1 {
        first = Some(numbers.remove(0).1);
    }
    let header: Vec<_> = numbers.iter().map(|(_, column)| column.name()).collect();
    let header = Some(header).filter(|names| names.iter().any(|name| !name.is_empty()));
    if numbers.len() != size && (first.is_none() || header.is_none()) {
        let width = numbers.len();
        return Err(refuse(format!("a correlation matrix is square, but this has {size} rows and {width} columns")));
    }
    let find = |labels: Vec<&str>, side: &str| {
        let index = NameIndex::new(labels.iter().copied())
            .map_err(|again| refuse(format!("two {side}s are named {}", quoted(labels[again]))))?;
        let place = |asset: &&str| {
            let missing = || suggest(refuse(format!("no {side} is named {}", quoted(asset))), asset, labels.clone());
            index.find(asset).ok_or_else(missing)
        };
        assets.iter().map(place).collect::<Result<Vec<_>>>()
    };
    let columns = header.map(|names| find(names, "column")).transpose()?;
    let labels = first.map(|first| file.read(first.texts())).transpose()?;
    let rows = labels.map(|labels| find(labels.iter().map(AsRef::as_ref).collect(), "row")).transpose()?;
    let order = match rows.as_ref().or(columns.as_ref()) {
        Some(order) => order.clone(),
        None if size == assets.len() => (0..size).collect(),
        None => {
            return Err(refuse(format!(
                "the matrix has {size} rows and no names, but there are {} assets",
                assets.len()
            )));
        }
    };
    if size > assets.len() {
        warnings.push(format!("`{}` has {size} rows, of which the assets use {}", file.key.key.path, assets.len()));
    }
    let columns = columns.unwrap_or_else(|| order.clone());
    Ok(order.into_iter().zip(columns.into_iter().map(|column| numbers[column].0)).collect())
}

/// The assets' correlations, row after row. An empty cell takes the value across the diagonal.
fn matrix(file: &BookTable<'_>, places: &[(usize, usize)], warnings: &mut Vec<String>) -> Result<Vec<f64>> {
    let columns: Vec<_> = file.table.columns().collect();
    let values = places.iter().map(|&(_, column)| file.read(columns[column].optional_numbers(warnings)));
    let values = values.collect::<Result<Vec<_>>>()?;
    let entry = |(row, column): (usize, usize)| {
        let value = values[column][places[row].0].or(values[row][places[column].0]).or((row == column).then_some(1.0));
        let empty = "this cell has no value, and nor has the one across the diagonal";
        value.ok_or_else(|| file.refuse(columns[places[column].1], places[row].0, empty))
    };
    (0..places.len()).flat_map(|row| (0..places.len()).map(move |column| (row, column))).map(entry).collect()
}
