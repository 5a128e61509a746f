//! MODFLOW's arrays: a control record, such as `INTERNAL FACTOR 0.001`, before the values of all layers or of each.

use super::error::{Cause, Result, excerpt};
use super::number::{self, NumberParser, is_nan, looks_numeric, repeated};
use super::rows::{MAX_TITLE_ROWS, Row, Separator, first_word, rows};
use super::values::ValueCollector;
use super::{CellData, Query, choose};

/// What a control record says, with its number still as text.
#[derive(Clone, Copy)]
enum Control<'a> {
    Constant(&'a str),
    /// The values follow, to be multiplied by a factor. They may be in fields of a Fortran format.
    Internal(&'a str, Option<Field>),
    /// `OPEN/CLOSE` or `EXTERNAL`.
    Elsewhere,
}

/// The field of a Fortran format such as `(10F8.2)`.
#[derive(Clone, Copy)]
struct Field {
    width: usize,
    decimals: usize,
}

/// A control record and the rows below it.
struct Block<'a> {
    /// The first word of the last line of words above it, which in a package is the name of its array.
    name: &'a str,
    control: Control<'a>,
    line: usize,
    rows: Vec<Row<'a>>,
}

/// The last field of a format, which has lost its opening bracket.
fn field(format: &str) -> Option<Field> {
    let format = format.split(')').next()?.trim();
    let (before, size) = format.rsplit_once(|c: char| c.is_ascii_alphabetic())?;
    let letter = format[before.len()..].chars().next()?;
    let (width, decimals) = size.split_once('.').unwrap_or((size, "0"));
    let field = Field { width: width.parse().ok()?, decimals: decimals.parse().ok()? };
    ("FEGIDS".contains(letter.to_ascii_uppercase()) && field.width > 0).then_some(field)
}

fn control(line: &str) -> Option<Control<'_>> {
    let (head, format) = line.split_once('(').map_or((line, None), |(head, format)| (head, Some(format)));
    // A comma between digits is a decimal one, unless the first word shows that commas separate.
    let is_gap = |c: char| c.is_whitespace() || ";=\"'".contains(c);
    let commas_separate = head.split(is_gap).find(|word| !word.is_empty())?.contains(',');
    let words = head.split(is_gap).flat_map(|word| {
        let is_number = !commas_separate && looks_numeric(word) && !word.ends_with(',');
        word.split(move |c| c == ',' && !is_number)
    });
    let words: Vec<&str> = words.filter(|word| !word.is_empty()).take(8).collect();
    let is = |word: &str, keyword| word.eq_ignore_ascii_case(keyword);
    let field = format.and_then(field);
    let has_format = field.is_some() || format.is_some_and(|it| it.get(..4).is_some_and(|it| is(it, "FREE")));
    let (&first, rest) = words.split_first()?;
    Some(match *rest {
        [value, ..] if is(first, "CONSTANT") && looks_numeric(value) => Control::Constant(value),
        [] if is(first, "INTERNAL") => Control::Internal("1", field),
        [option, ..] if is(first, "INTERNAL") && (is(option, "FACTOR") || is(option, "IPRN")) => {
            let factor = rest.iter().position(|word| is(word, "FACTOR"));
            Control::Internal(factor.map_or("1", |at| rest.get(at + 1).unwrap_or(&"")), field)
        }
        // A factor that cannot be made out is an error, lest its line pass for a title.
        [option, ..] if is(first, "INTERNAL") && option.to_ascii_uppercase().starts_with("FACTOR") => {
            Control::Internal(option, field)
        }
        // In small letters and with no format, it may be a title.
        [factor, ..] if looks_numeric(factor) && (first == "INTERNAL" || (is(first, "INTERNAL") && has_format)) => {
            Control::Internal(factor, field)
        }
        [_, ..] if is(first, "OPEN/CLOSE") || (is(first, "EXTERNAL") && has_format) => Control::Elsewhere,
        // The old fixed form starts with a unit, of which 0 means a constant.
        [number] if has_format && looks_numeric(number) => match first.parse::<u32>().ok()? {
            0 => Control::Constant(number),
            _ => Control::Internal(number, field),
        },
        _ => return None,
    })
}

fn starts_with_number(line: &str) -> bool {
    line.split(|c: char| c.is_whitespace() || ",;\"".contains(c))
        .find(|word| !word.is_empty())
        .is_some_and(looks_numeric)
}

/// Whether a control record stands above the first row of numbers.
pub(super) fn is_array(text: &str) -> bool {
    let has_words = |line: &str| line.contains(|c: char| c == '(' || (c.is_alphabetic() && !"eEdD".contains(c)));
    let is_data = |row: &Row| starts_with_number(row.text) && !has_words(row.text);
    // `internal` or `constant` in small letters may be the name of a column or of a row.
    let is_telling = |row: &Row| {
        first_word(row.text).trim_start_matches('"').starts_with(char::is_uppercase)
            || row.text.to_ascii_uppercase().contains("FACTOR")
            || row.text.contains('(')
    };
    rows(text)
        .take(MAX_TITLE_ROWS)
        .take_while(|row| !is_data(row))
        .any(|row| control(row.text).is_some() && is_telling(&row))
}

fn blocks(text: &str) -> Result<Vec<Block<'_>>> {
    let (mut blocks, mut name, mut is_open) = (Vec::<Block>::new(), "", false);
    for row in rows(text).filter(|row| !row.text.trim_matches([' ', '\t', ',', ';']).is_empty()) {
        if let Some(control) = control(row.text) {
            blocks.push(Block { name, control, line: row.line, rows: Vec::new() });
            is_open = true;
        } else if !starts_with_number(row.text) {
            (name, is_open) = (first_word(row.text), false);
        } else if let Some(block) = blocks.last_mut() {
            if !is_open {
                let message = format!("these numbers follow `{}`, which is no control record", excerpt(name));
                return Err(Cause::Other(message, None).at(row.line));
            }
            block.rows.push(row);
        }
    }
    Ok(blocks)
}

pub(super) fn read(text: &str, query: Query) -> Result<CellData> {
    let mut blocks = blocks(text)?;
    let is_package = rows(text).take(MAX_TITLE_ROWS).any(|row| first_word(row.text).eq_ignore_ascii_case("BEGIN"));
    if query.array.is_some() || is_package {
        let mut names: Vec<String> = blocks.iter().map(|block| block.name.to_owned()).collect();
        names.dedup();
        let chosen = &names[choose(&names, query.array)?];
        blocks.retain(|block| block.name == chosen);
    }
    let cells = query.cells.ok_or(Cause::CellsUnknown)?;
    let mut values = ValueCollector::new(cells, query.gaps)?;
    let layers = cells.iter().copied().rfind(|&count| count > 1).unwrap_or(1);
    if cells.len() > 1 && blocks.len() > 1 && blocks.len() != layers {
        let message = format!("there are {} control records, but `cells` does not have as many layers", blocks.len());
        return Err(Cause::Other(message, Some("check `cells`, and choose one array with `array`")).at(blocks[1].line));
    }
    let (share, separator) = (values.expected.div_ceil(blocks.len().max(1)), Separator::detect(text));
    let (mut parser, mut factors, mut warnings) = (NumberParser::default(), Vec::new(), Vec::new());
    for block in &blocks {
        let before = values.found;
        factors.push(block.read(share, separator, &mut parser, &mut values, &mut warnings)?);
        if blocks.len() > 1 && values.found - before != share {
            let (found, layers) = (values.found - before, blocks.len());
            let message = format!("this layer has {found} values, but each of {layers} needs {share}");
            return Err(Cause::Other(message, Some("check `cells`, and choose one array with `array`")).at(block.line));
        }
    }
    parser.finish()?;
    let mut data = values.finish(blocks.last().map_or(1, |block| block.line))?;
    for ((layer, factor), block) in data.values.chunks_mut(share).zip(factors).zip(&blocks) {
        layer.iter_mut().for_each(|value| *value *= factor);
        if layer.iter().any(|value| value.is_infinite()) {
            return Err(Cause::NotFinite(format!("{factor:?} times a value")).at(block.line));
        }
    }
    data.warnings.extend(warnings.into_iter().take(1));
    if query.flips.is_none() && query.domain.len() > 1 && data.values.iter().any(|&value| value != data.values[0]) {
        let axes = if query.domain.len() > 2 { r#""y", "z""# } else { r#""y""# };
        data.warnings.push(format!(
            "MODFLOW lists rows from the north and layers from the top, but the values are read from the lowest corner. \
             Add `flip = [{axes}]` to turn them, or `flip = []` to keep them"
        ));
    }
    Ok(data)
}

impl Block<'_> {
    /// Adds its values, of which a constant stands for `share`, and returns their factor.
    fn read(
        &self,
        share: usize,
        separator: Separator,
        parser: &mut NumberParser,
        values: &mut ValueCollector,
        warnings: &mut Vec<String>,
    ) -> Result<f64> {
        let number = |text: &str| number::parse(&text.replacen(',', ".", 1)).map_err(|cause| cause.at(self.line));
        let (factor, field) = match self.control {
            Control::Internal(factor, field) => (number(factor)?, field),
            Control::Constant(value) => {
                values.push(share, number(value)?, self.line);
                (1.0, None)
            }
            Control::Elsewhere => {
                let help = "name that file in the study, and multiply by its factor in the formula";
                return Err(Cause::Other("the values are in another file".into(), Some(help)).at(self.line));
            }
        };
        for row in &self.rows {
            let mut words: Vec<&str> = separator.fields(row.text).flat_map(str::split_whitespace).collect();
            if let Some(Field { width, decimals }) = field {
                // Numbers that fill their fields touch.
                let text = row.text.trim_end();
                if text.is_ascii() && text.len().is_multiple_of(width) && words.iter().any(|word| word.len() > width) {
                    words = (0..text.len()).step_by(width).map(|at| text[at..at + width].trim()).collect();
                }
                let lacks_point = |word: &&&str| word.parse::<i64>().is_ok_and(|value| value != 0);
                warnings.extend(words.iter().find(lacks_point).filter(|_| decimals > 0 && warnings.is_empty()).map(|word| {
                    format!("{word} on line {} is read as it stands, but its format gives it {decimals} decimals in MODFLOW", row.line)
                }));
            }
            for (count, word) in words.into_iter().map(repeated) {
                let value =
                    if values.allows_gaps() && is_nan(word) { Ok(f64::NAN) } else { parser.parse(word, row.line) };
                values.push(count, value.map_err(|cause| cause.at(row.line))?, row.line);
            }
        }
        // MODFLOW takes a factor of 0 for none.
        Ok(if factor == 0.0 { 1.0 } else { factor })
    }
}
