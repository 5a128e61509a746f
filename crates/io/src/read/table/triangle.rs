//! Completes a correlation matrix of which only one triangle is written.

use crate::read::number::{is_absent, looks_numeric};
use crate::read::rows::{Separator, rows};

/// A row's line, and those of its cells that hold something.
type FilledRow<'a> = (usize, Vec<&'a str>);

/// The shape of a triangle.
#[derive(Clone, Copy)]
struct Triangle {
    is_lower: bool,
    /// The cells before each row's numbers.
    labels: usize,
    has_diagonal: bool,
}

/// The text with each row of its triangle made whole, on the same line. `None` if it does not end in a triangle.
pub(super) fn mirrored(text: &str) -> Option<String> {
    Separator::ALL.into_iter().find_map(|separator| {
        // A gap among a row's numbers is kept, and so fits no triangle.
        let filled = |text| {
            let cells: Vec<&str> = separator.fields(text).collect();
            let numbers = cells
                .iter()
                .position(|cell| looks_numeric(cell))
                .zip(cells.iter().rposition(|cell| looks_numeric(cell)));
            let is_among_numbers =
                |at: usize| numbers.is_some_and(|(first, last)| first > 0 && (first..last).contains(&at));
            let kept = cells.iter().enumerate().filter(|(at, cell)| !is_blank(cell) || is_among_numbers(*at));
            kept.map(|(_, cell)| *cell).collect::<Vec<_>>()
        };
        let rows: Vec<FilledRow> =
            rows(text).map(|row| (row.line, filled(row.text))).filter(|(_, cells)| !cells.is_empty()).collect();
        let words = rows.last()?.1.iter().take_while(|cell| !looks_numeric(cell)).count();
        // A name may be a number; and only named rows show where a diagonal is left out.
        let forms = [(words, true), (words + 1, true), (words.max(1), false)];
        let shapes = forms.into_iter().flat_map(|(labels, has_diagonal)| {
            [true, false].map(|is_lower| Triangle { is_lower, labels, has_diagonal })
        });
        shapes
            .filter(|shape| shape.has_diagonal || words > 0)
            .find_map(|shape| Some(shape.complete(text, separator, shape.rows(&rows)?)))
    })
}

fn is_blank(cell: &str) -> bool {
    is_absent(cell) || ["–", "—"].contains(&cell)
}

fn value(cell: &str) -> Option<f64> {
    cell.replacen(',', ".", 1).parse().ok()
}

fn is_one(cell: &str) -> bool {
    value(cell).is_some_and(|value| (value - 1.0).abs() < 1e-6)
}

impl Triangle {
    /// The last of `rows`, if they have this shape.
    fn rows<'r, 'a>(self, rows: &'r [FilledRow<'a>]) -> Option<&'r [FilledRow<'a>]> {
        let diagonal = usize::from(self.has_diagonal);
        // Whether a row has so many entries off the diagonal.
        let fits = |(_, cells): &FilledRow, entries: usize| {
            let Some(numbers) = cells.get(self.labels..).filter(|numbers| numbers.len() == entries + diagonal) else {
                return false;
            };
            let on_diagonal = if self.is_lower { numbers.last() } else { numbers.first() };
            numbers.iter().all(|cell| looks_numeric(cell))
                && (!self.has_diagonal || on_diagonal.is_some_and(|cell| is_one(cell)))
        };
        let size = if self.is_lower {
            let size = (rows.last()?.1.len() + 1).checked_sub(self.labels + diagonal)?;
            rows.get(rows.len().checked_sub(size)?..)?
                .iter()
                .zip(0..)
                .all(|(row, entries)| fits(row, entries))
                .then_some(size)?
        } else {
            rows.iter().rev().zip(0..).take_while(|(row, entries)| fits(row, *entries)).count()
        };
        let (above, triangle) = rows.split_at(rows.len() - size);
        // Correlations just above it, or ones beside a diagonal that is left out, show a larger triangle with a fault.
        let is_named_by_number = self.labels > 0 && looks_numeric(triangle.first()?.1[self.labels - 1]);
        let is_correlation = |cell: &&str| value(cell).is_some_and(|value| value.abs() <= 1.0);
        let is_continued =
            !is_named_by_number && above.last().is_some_and(|(_, cells)| cells.iter().any(is_correlation));
        let ends_in_one = |(_, cells): &FilledRow| {
            let numbers = &cells[self.labels..];
            (if self.is_lower { numbers.last() } else { numbers.first() }).is_none_or(|cell| is_one(cell))
        };
        let hides_diagonal = !self.has_diagonal && triangle.iter().all(ends_in_one);
        (size > 1 && !is_continued && !hides_diagonal).then_some(triangle)
    }

    fn complete(self, text: &str, separator: Separator, triangle: &[FilledRow]) -> String {
        let entry = |row: usize, column: usize| {
            let (low, high) = (row.min(column), row.max(column));
            match (row == column, self.is_lower) {
                (true, _) => "1",
                (false, true) => triangle[high].1[self.labels + low],
                (false, false) => triangle[low].1[self.labels + high - low - usize::from(!self.has_diagonal)],
            }
        };
        let mark = match separator {
            Separator::Semicolon => ";",
            Separator::Tab => "\t",
            Separator::Comma => ",",
            Separator::Blanks => " ",
        };
        let mut lines: Vec<String> = text.lines().take(triangle[0].0 - 1).map(str::to_owned).collect();
        for (row, (line, cells)) in triangle.iter().enumerate() {
            let cells =
                cells[..self.labels].iter().copied().chain((0..triangle.len()).map(|column| entry(row, column)));
            let quoted = |cell: &str| {
                if cell.contains(mark) || cell.starts_with('#') { format!("\"{cell}\"") } else { cell.to_owned() }
            };
            lines.resize(line - 1, String::new());
            lines.push(cells.map(quoted).collect::<Vec<_>>().join(mark));
        }
        lines.join("\n")
    }
}
