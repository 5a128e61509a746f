//! The header of a GSLIB (Geo-EAS) file: a title, the number of columns, and a line that names each.

use std::ops::Range;

use super::error::Cause;
use super::number::{is_absent, looks_numeric};
use super::rows::{Row, first_word, rows};
use super::{ArrayChoice, Query, agreed_cells, cell_count, choose, shape};

/// The header of a GSLIB file: its columns' names, and its grid if it states one.
pub(super) struct Header<'a> {
    /// The line of each column: its name, and perhaps a unit and a description.
    labels: Vec<&'a str>,
    /// The grid that the header seems to state.
    cells: Option<Vec<usize>>,
    /// The last line of the header.
    pub line: usize,
}

/// Where one array lies in a GSLIB file, and its grid.
pub(super) struct Selection {
    pub cells: Vec<usize>,
    pub column: usize,
    /// From 0, among the rows of data.
    pub rows: Range<usize>,
}

impl<'a> Header<'a> {
    /// `None` if this is no GSLIB file.
    pub fn of(text: &'a str) -> Option<Self> {
        let filled = rows(text).filter(|row| !(row.text.trim().is_empty() && row.comment.is_empty()));
        // The title may be empty, or have empty lines around it.
        let mut header = (0..2).rev().find_map(|titles| Self::from_count(filled.clone().skip(titles)))?;
        // SGeMS ends its title with the grid, as in `(100x130x30)`.
        let in_title =
            || three_counts(text.lines().next()?.trim_end().strip_suffix(')')?.rsplit_once('(')?.1.split('x'));
        header.cells = header.cells.or_else(in_title);
        Some(header)
    }

    fn from_count(mut rows: impl Iterator<Item = Row<'a>>) -> Option<Self> {
        let count = rows.next().filter(|row| row.line > 1)?;
        let columns: usize = first_word(count.text).parse().ok().filter(|&columns| columns > 0)?;
        let is_value = |word: &str| looks_numeric(word) || is_absent(word);
        let mut rows = rows.filter(|row| !row.text.trim().is_empty());
        let labels: Vec<Row> = rows.by_ref().take(columns).take_while(|row| !is_value(first_word(row.text))).collect();
        let first = rows.next().filter(|_| labels.len() == columns)?.text;
        let fits = first.split_whitespace().count() == columns && first.split_whitespace().any(is_value);
        (fits || (columns > 1 && looks_numeric(first_word(first)))).then(|| Self {
            line: labels[columns - 1].line,
            cells: three_counts(count.text.split_whitespace().skip(1)),
            labels: labels.iter().map(|row| row.text.trim()).collect(),
        })
    }

    /// The first word of each column's line, or the whole line where that word is another column's too.
    pub fn names(&self) -> Vec<&'a str> {
        let mut words: Vec<&str> = self.labels.iter().map(|label| first_word(label)).collect();
        words.sort_unstable();
        let is_shared = |word| words.get(words.partition_point(|other| *other < word) + 1) == Some(&word);
        self.labels.iter().map(|&label| if is_shared(first_word(label)) { label } else { first_word(label) }).collect()
    }

    /// The array that is asked for, in a file with `height` rows of data.
    pub fn select(&self, height: usize, query: Query) -> Result<Selection, Cause> {
        // Programs differ in what they write after the number of columns, so a grid counts only if it fits the rows.
        let is_one_array =
            query.realisation.is_none() && query.cells.is_some_and(|it| it.iter().product::<usize>() == height);
        let fits = |count: usize| count == height || (count > 1 && height.is_multiple_of(count) && !is_one_array);
        let cells = match self.cells.clone().filter(|stated| cell_count(stated).is_ok_and(fits)) {
            Some(stated) => agreed_cells(stated, query.cells)?,
            None => query.cells.ok_or(Cause::CellsUnknown)?.to_vec(),
        };
        let count = cell_count(&cells)?;
        if let Some(column) =
            query.realisation.filter(|_| height == count).and_then(|it| self.sgems_column(query.array, it))
        {
            return Ok(Selection { cells, column, rows: 0..height });
        }
        let (column, stacked) = (self.choose(query.array)?, height / count);
        let holds = || {
            format!(
                "the file holds {stacked} realisation{} of {} cells",
                if stacked == 1 { "" } else { "s" },
                shape(&cells)
            )
        };
        let rows = match query.realisation {
            _ if !height.is_multiple_of(count) => 0..height,
            None if stacked > 1 => {
                return Err(Cause::Other(holds(), Some("choose one with `realisation`, from 1; or check `cells`")));
            }
            None => 0..height,
            Some(number) if (1..=stacked).contains(&number) => (number - 1) * count..number * count,
            Some(number) => return Err(Cause::Other(format!("`realisation` is {number}, but {}", holds()), None)),
        };
        Ok(Selection { cells, column, rows })
    }

    /// SGeMS gives each realisation a column, and names them from `NAME__real0` on.
    fn sgems_column(&self, array: Option<&ArrayChoice>, realisation: usize) -> Option<usize> {
        let ending = format!("__real{}", realisation.checked_sub(1)?);
        let stems = self
            .labels
            .iter()
            .enumerate()
            .filter_map(|(at, label)| Some((at, label.strip_suffix(&ending)?.to_owned())));
        let (columns, stems): (Vec<_>, Vec<_>) = stems.unzip();
        choose(&stems, array).ok().map(|position| columns[position])
    }

    /// The position of the chosen column. A name may also be the column's whole line.
    fn choose(&self, array: Option<&ArrayChoice>) -> Result<usize, Cause> {
        let among = |names: &[&str]| choose(&names.iter().map(|&name| name.to_owned()).collect::<Vec<_>>(), array);
        among(&self.names()).or_else(|cause| among(&self.labels).or(Err(cause)))
    }
}

fn three_counts<'a>(words: impl Iterator<Item = &'a str>) -> Option<Vec<usize>> {
    words.take(3).map(|word| word.parse().ok()).collect::<Option<Vec<_>>>().filter(|counts| counts.len() == 3)
}
