//! Plain lists and tables of numbers: read whole, or one column.
//!
//! Titles and headers above the numbers are skipped without a warning. That is safe because the number of values is
//! known: a row of data mistaken for a title leaves the array short.

use super::error::{CHECK_CELLS, Cause, Result, excerpt};
use super::number::{NumberParser, is_absent, is_nan, looks_numeric, repeated};
use super::rows::{MAX_TITLE_ROWS, Row, Separator, rows};
use super::values::ValueCollector;
use super::{ArrayChoice, CellData, MissingPolicy, Query, gslib, names, shape};

pub(super) fn read(text: &str, Query { cells, array, gaps, .. }: Query) -> Result<CellData> {
    let cells = cells.ok_or(Cause::CellsUnknown)?;
    // The body of a GRDECL keyword is sometimes kept in a file of its own, with its closing slash.
    let text = text.trim_end().strip_suffix('/').unwrap_or(text);
    let table = List { text, separator: Separator::detect(text), gaps };
    let mut data = match array {
        None => table.read_all(cells),
        Some(array) => table.read_column(cells, array),
    }?;
    let titles = rows(text).take(table.first_data_row().map_or(0, |row| row.line));
    data.warnings.extend(titles.filter(|row| states_factor(row.content())).take(1).map(|row| {
        format!("line {} is skipped as a title, so its factor is not applied: put that in the formula", row.line)
    }));
    Ok(data)
}

/// Whether a title gives a number by which the values may have to be multiplied, as in `factor = 0.001`.
fn states_factor(title: &str) -> bool {
    let title = title[..title.floor_char_boundary(1000)].to_lowercase();
    let mut after = ["factor", "multiplier", "cnstnt"].into_iter().filter_map(|word| Some(title.split_once(word)?.1));
    after.any(|rest| {
        let rest = rest.trim_start_matches([' ', '\t', '=', ':']);
        let number = rest.split(|c: char| !(c.is_ascii_digit() || "+-.e".contains(c))).next().unwrap_or("");
        number.parse().is_ok_and(|factor: f64| factor != 1.0)
    })
}

/// Reads one column of one realisation in a GSLIB file.
pub(super) fn read_gslib(text: &str, head: &gslib::Header, query: Query) -> Result<CellData> {
    let body = rows(text).skip(head.line).filter(|row| !row.text.trim().is_empty());
    let gslib::Selection { cells, column, rows } = head.select(body.clone().count(), query)?;
    let mut body = body.skip(rows.start).take(rows.len());
    let first = body.next().ok_or(Cause::NoValues)?;
    let last = body.last().unwrap_or(first).text;
    let end = last.as_ptr().addr() + last.len() - text.as_ptr().addr();
    let (list, names) = (List { text: &text[..end], separator: Separator::Blanks, gaps: query.gaps }, head.names());
    let mut data = list.read_fields(first, column, [names.len(); 2], &cells)?.finish()?;
    data.warnings.extend(list.order_warning(first, &names, column));
    Ok(data)
}

/// The text of a list or table of numbers, and the separator of its fields.
struct List<'a> {
    text: &'a str,
    separator: Separator,
    gaps: MissingPolicy,
}

/// The values parsed from a list so far, and the empty fields that would explain a shortage of them.
struct ParsedList {
    values: ValueCollector,
    parser: NumberParser,
    empty_fields: usize,
    first_gap: Option<usize>,
    last_line: usize,
}

impl ParsedList {
    fn new(cells: &[usize], gaps: MissingPolicy) -> Result<Self> {
        let values = ValueCollector::new(cells, gaps)?;
        Ok(Self { values, parser: NumberParser::default(), empty_fields: 0, first_gap: None, last_line: 0 })
    }

    fn push(&mut self, count: usize, field: &str, line: usize) -> Result<()> {
        let is_gap = self.values.allows_gaps() && (is_nan(field) || is_absent(field));
        let value = if is_gap { f64::NAN } else { self.parser.parse(field, line).map_err(|cause| cause.at(line))? };
        self.values.push(count, value, line);
        self.last_line = line;
        Ok(())
    }

    fn gap(&mut self, line: usize) {
        self.empty_fields += 1;
        self.first_gap.get_or_insert(line);
    }

    fn finish(self) -> Result<CellData> {
        self.parser.finish()?;
        match self.first_gap {
            Some(line) if self.values.found.saturating_add(self.empty_fields) == self.values.expected => {
                Err(Cause::EmptyCell.at(line))
            }
            _ => self.values.finish(self.last_line),
        }
    }
}

impl<'a> List<'a> {
    fn fields(&self, text: &'a str) -> Vec<&'a str> {
        self.separator.fields(text).collect()
    }

    fn rows_from(&self, first: Row) -> impl Iterator<Item = Row<'a>> + use<'a> {
        rows(self.text).skip(first.line - 1).filter(|row| !row.text.is_empty() || row.comment.is_empty())
    }

    /// The names of the columns: the nearest line above `first` that is as wide. NumPy writes it as a comment.
    fn header(&self, first: Row<'a>) -> Option<Vec<&'a str>> {
        let above = rows(self.text).take(first.line - 1).flat_map(|row| [row.text, row.comment]);
        let width = self.separator.width(first.text);
        above.filter(|text| self.separator.width(text) == width).last().map(|text| self.fields(text)[..width].to_vec())
    }

    fn column_names(&self, first: Row<'a>) -> Vec<String> {
        match (self.header(first), self.separator.width(first.text)) {
            (Some(header), _) => header.into_iter().map(str::to_owned).collect(),
            (None, 1) => vec!["column 1".to_owned()],
            (None, width) => vec![format!("columns 1 to {width}")],
        }
    }

    /// The first row that holds values and no words.
    fn first_numeric_row(&self) -> Option<Row<'a>> {
        rows(self.text).find(|row| {
            let mut words = self.separator.fields(row.text).flat_map(str::split_whitespace).peekable();
            words.peek().is_some() && words.all(|word| looks_numeric(word) || (word.len() > 1 && is_absent(word)))
        })
    }

    /// The first row of data, in a table that may have columns of words.
    fn first_data_row(&self) -> Result<Row<'a>> {
        let with_number = || rows(self.text).find(|row| self.separator.fields(row.text).any(looks_numeric));
        self.first_numeric_row().or_else(with_number).ok_or_else(|| {
            // Digits that make no number, as in `[1.5]` or `1.5mD`, say more than "no numbers" would.
            let row = rows(self.text).filter(|row| row.text.contains(|c: char| c.is_ascii_digit())).last();
            row.map_or(Cause::NoValues.into(), |row| Cause::NotANumber(excerpt(row.text.trim())).at(row.line))
        })
    }

    /// Refuses rows such as `1,5`, which are one number or two, if no header or other row decides it.
    fn refuse_lone_commas(&self, first: Row<'a>) -> Result<()> {
        let is_one_number = |row: Row| {
            let (whole, fraction) = row.text.trim().split_once(',').unwrap_or((row.text.trim(), "0"));
            whole.trim_start_matches(['+', '-']).bytes().all(|byte| byte.is_ascii_digit())
                && fraction.starts_with(|c: char| c.is_ascii_digit())
                && !fraction.contains([',', '.'])
        };
        if self.separator == Separator::Comma
            && self.rows_from(first).all(is_one_number)
            && let Some(row) = self.rows_from(first).find(|row| row.text.contains(','))
            && self.header(row).is_none()
        {
            return Err(Cause::AmbiguousComma(excerpt(row.text.trim())).at(row.line));
        }
        Ok(())
    }

    fn read_all(&self, cells: &[usize]) -> Result<CellData> {
        let first = self.first_data_row()?;
        let mut parsed = ParsedList::new(cells, self.gaps)?;
        let (expected, width) = (parsed.values.expected, self.separator.width(first.text));
        let height = self.rows_from(first).filter(|row| !self.separator.is_empty(row.text)).count();
        if width > 1 && height == expected {
            self.refuse_lone_commas(first)?;
            if self.rows_from(first).all(|row| [0, width].contains(&self.separator.width(row.text))) {
                return Err(Cause::SeveralArrays(self.column_names(first)).into());
            }
        }
        for row in self.rows_from(first) {
            self.read_row(row, &mut parsed)?;
        }
        if parsed.values.found != expected {
            self.refuse_lone_commas(first)?;
            self.refuse_faulty_first_row(first, None, &parsed.values)?;
        }
        let mut data = parsed.finish()?;
        if let [nx, ny] = cells.iter().copied().filter(|&n| n > 1).collect::<Vec<_>>()[..]
            && nx != ny
            && (width, height) == (ny, nx)
        {
            data.warnings.push(format!(
                "its {height} rows of {width} values suggest {} cells, not {}: x runs along each row",
                shape(&[width, height]),
                shape(cells)
            ));
        }
        if width > 1 && self.separator != Separator::Blanks && self.header(first).is_some() {
            data.warnings
                .push(format!("all {width} columns are read as one array; to read one, choose it with `array`"));
        }
        Ok(data)
    }

    fn read_row(&self, row: Row, parsed: &mut ParsedList) -> Result<()> {
        if row.text.trim().is_empty() {
            parsed.gap(row.line);
            return Ok(());
        }
        // Tabs may only align the numbers, and a row may end in separators. Any other empty field is a fault.
        let mut after_gap = false;
        for field in self.separator.fields(row.text) {
            if field.is_empty() {
                parsed.gap(row.line);
                after_gap = self.separator != Separator::Tab;
            } else if after_gap {
                return Err(Cause::EmptyCell.at(row.line));
            }
            for (count, value) in field.split_whitespace().map(repeated) {
                parsed.push(count, value, row.line)?;
            }
        }
        Ok(())
    }

    /// Blames the row above `first` if the array is short by just what that row would give, in `column` or in all.
    fn refuse_faulty_first_row(&self, first: Row, column: Option<usize>, values: &ValueCollector) -> Result<()> {
        let Some(row) = rows(self.text).take(first.line - 1).last().filter(|row| row.comment.is_empty()) else {
            return Ok(());
        };
        let fields = self.fields(row.text);
        let fields = column.map_or(&fields[..], |column| fields.get(column..=column).unwrap_or(&[]));
        let (found, expected) = (values.found, values.expected);
        let missing = if column.is_some() { 1 } else { self.separator.width(first.text) };
        match fields.iter().find(|field| !looks_numeric(field)).unwrap_or(&"") {
            _ if found.saturating_add(missing) != expected => Ok(()),
            field if is_absent(field) => Err(Cause::EmptyCell.at(row.line)),
            field => {
                let message = format!(
                    "`{}` is not a number; with this line skipped as a heading, there are {found} values of {expected}",
                    excerpt(field)
                );
                Err(Cause::Other(message, Some(CHECK_CELLS)).at(row.line))
            }
        }
    }

    /// The position of the chosen column, and the header if the choice was by name.
    fn find_column(&self, array: &ArrayChoice) -> Result<(usize, Option<Row<'a>>)> {
        let first = self.first_data_row()?;
        let absent = || Cause::NoSuchArray { asked: array.clone(), found: self.column_names(first) };
        let name = match array {
            ArrayChoice::Number(number) => return Ok((number.checked_sub(1).ok_or_else(absent)?, None)),
            ArrayChoice::Name(name) => name.trim(),
        };
        let last_header = self.first_numeric_row().map_or(first.line + MAX_TITLE_ROWS, |row| row.line);
        let above = rows(self.text).take(last_header);
        let candidates = above.clone().map(|row| Row { text: row.comment, ..row }).chain(above);
        let last_with = |is_like: fn(&str, &str) -> bool| {
            candidates.clone().filter(|row| self.separator.fields(row.text).any(|field| is_like(field, name))).last()
        };
        let header = last_with(names::matches).or_else(|| last_with(names::resembles)).ok_or_else(absent)?;
        let column = names::position(&self.fields(header.text), name).map_err(|cause| cause.at(header.line))?;
        Ok((column.ok_or_else(absent)?, Some(header)))
    }

    fn read_column(&self, cells: &[usize], array: &ArrayChoice) -> Result<CellData> {
        let (column, header) = self.find_column(array)?;
        let starts_data = |row: &Row| {
            let fields = self.fields(row.text);
            let is_value =
                |field: &&str| looks_numeric(field) || (is_absent(field) && fields.iter().any(|f| looks_numeric(f)));
            fields.get(column).is_some_and(is_value)
        };
        let Some(first) = rows(self.text).skip(header.map_or(0, |row| row.line)).find(starts_data) else {
            let row = self.first_data_row()?;
            return Err(match self.fields(row.text).get(column) {
                Some(field) => Cause::NotANumber(excerpt(field)).at(row.line),
                None => Cause::NoSuchArray { asked: array.clone(), found: self.column_names(row) }.into(),
            });
        };
        self.refuse_lone_commas(first)?;

        let model = header.unwrap_or(first).text;
        let widths = [self.separator.width(model), self.fields(model).len()];
        let parsed = self.read_fields(first, column, widths, cells)?;
        if header.is_none_or(|header| header.line + 1 < first.line) {
            self.refuse_faulty_first_row(first, Some(column), &parsed.values)?;
        }
        let mut data = parsed.finish()?;
        let names = header.map(|row| self.fields(row.text)).or_else(|| self.header(first)).unwrap_or_default();
        data.warnings.extend(self.order_warning(first, &names, column));
        Ok(data)
    }

    /// Reads one field of each row. A row may lack or add empty fields at its end, so has from `width` to `padded_width`
    /// of them; any other difference may have shifted the column.
    fn read_fields(
        &self,
        first: Row,
        column: usize,
        [width, padded_width]: [usize; 2],
        cells: &[usize],
    ) -> Result<ParsedList> {
        let mut parsed = ParsedList::new(cells, self.gaps)?;
        let mut fields = Vec::new();
        for row in self.rows_from(first) {
            fields.clear();
            fields.extend(self.separator.fields(row.text));
            let Some(last) = fields.iter().rposition(|field| !field.is_empty()) else {
                parsed.gap(row.line);
                continue;
            };
            if fields.len() < width || last >= padded_width {
                return Err(Cause::RaggedRow { found: fields.len(), expected: width }.at(row.line));
            }
            parsed.push(1, fields.get(column).unwrap_or(&""), row.line)?;
        }
        Ok(parsed)
    }

    /// A warning if columns named x, y and z show that the rows are not in the order in which they are read.
    fn order_warning(&self, first: Row, names: &[&str], chosen: usize) -> Option<String> {
        let position = |axis: &&str| names.iter().position(|name| names::matches(name, axis));
        let axes: Vec<usize> = ["z", "y", "x"].iter().filter_map(position).filter(|&axis| axis != chosen).collect();
        if axes.is_empty() {
            return None;
        }
        let mut places = self.rows_from(first).filter_map(|row| {
            let coordinate = |&axis: &usize| {
                NumberParser::default().parse(self.separator.fields(row.text).nth(axis)?, row.line).ok()
            };
            Some((axes.iter().map(coordinate).collect::<Option<Vec<f64>>>()?, row.line))
        });
        let (mut previous, _) = places.next()?;
        let line =
            places.find_map(|(place, line)| (std::mem::replace(&mut previous, place) > previous).then_some(line))?;
        Some(format!(
            "the coordinates on line {line} are out of order: rows are read with x rising fastest, then y, then z"
        ))
    }
}
