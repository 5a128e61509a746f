//! Esri's ASCII grids: a header of keys and numbers, and then the rows from north to south.

use super::error::{Cause, Result, excerpt};
use super::number::{self, NumberParser, is_nan, looks_numeric};
use super::raster::{Raster, RasterAxis};
use super::rows::{MAX_TITLE_ROWS, Row, Separator, rows};
use super::{CellData, Query, cell_count};

/// The keys of a header, in lower case. GDAL writes `dx` and `dy` for cells that are not square.
const KEYS: [&str; 11] = [
    "ncols",
    "nrows",
    "xllcorner",
    "xllcenter",
    "yllcorner",
    "yllcenter",
    "cellsize",
    "dx",
    "dy",
    "nodata_value",
    "nodata",
];

/// One line of a header.
struct Entry<'a> {
    key: &'static str,
    value: &'a str,
    line: usize,
}

fn is_padding(c: char) -> bool {
    c.is_whitespace() || ",;=:\"".contains(c)
}

fn entry(row: Row<'_>) -> Option<Entry<'_>> {
    let (key, value) = row.text.trim_matches(is_padding).split_once(is_padding)?;
    let key = KEYS.into_iter().find(|known| known.eq_ignore_ascii_case(key))?;
    Some(Entry { key, value: value.trim_start_matches(is_padding), line: row.line })
}

fn starts_with_number(row: &Row) -> bool {
    row.text.split(is_padding).find(|word| !word.is_empty()).is_some_and(looks_numeric)
}

pub(super) fn is_grid(text: &str) -> bool {
    let has =
        |key| rows(text).take(MAX_TITLE_ROWS).filter_map(entry).any(|it| it.key == key && looks_numeric(it.value));
    (has("ncols") || has("nrows"))
        && ["xllcorner", "xllcenter", "yllcorner", "yllcenter", "cellsize"].into_iter().any(has)
}

pub(super) fn read(text: &str, query: Query) -> Result<CellData> {
    let start = rows(text).position(|row| entry(row).is_some()).unwrap_or(0);
    let head: Vec<Row> =
        rows(text).skip(start).take(MAX_TITLE_ROWS).take_while(|row| !starts_with_number(row)).collect();
    let raster = raster(&header(&head)?)?;
    let cells = raster.axes.map(|axis| axis.cells);
    let expected = cell_count(&cells)?;

    let body = text.splitn(start + head.len() + 1, '\n').nth(start + head.len()).unwrap_or("");
    let (separator, mut parser) = (Separator::detect(body), NumberParser::default());
    let (mut values, mut found, mut line) = (Vec::new(), 0, start + head.len());
    for row in rows(body).filter(|row| !separator.is_empty(row.text)) {
        line = start + head.len() + row.line;
        for word in separator.fields(row.text).flat_map(str::split_whitespace) {
            // The mark is often written with a point where the values have commas, and may be out of range.
            let is_mark = is_nan(word) || word.parse().is_ok_and(|value: f64| Some(value) == raster.no_data);
            let value = if is_mark { Ok(word.parse().unwrap_or(f64::NAN)) } else { parser.parse(word, line) };
            let value = value.map_err(|cause| cause.at(line))?;
            found += 1;
            values.extend((found <= expected).then_some(value));
        }
    }
    parser.finish()?;
    if found != expected {
        let message = format!("found {found} values, but {} rows of {} need {expected}", cells[1], cells[0]);
        return Err(Cause::Other(message, Some("check that the file is whole")).at(line));
    }
    Ok(raster.place(query, &|position| values[position])?)
}

/// The entries of the header. A line that is none of them might have changed the file's meaning.
fn header<'a>(head: &[Row<'a>]) -> Result<Vec<Entry<'a>>> {
    let mut entries: Vec<Entry> = Vec::new();
    for &row in head.iter().filter(|row| !row.text.trim_matches(is_padding).is_empty()) {
        let refuse = |what| Cause::Other(format!("`{}` {what}", excerpt(row.text.trim())), None).at(row.line);
        let entry = entry(row).ok_or_else(|| refuse("is no line of an Esri grid's header"))?;
        // As far as `xllc`, so that a corner and a centre clash too.
        if entries.iter().any(|other| other.key.bytes().take(4).eq(entry.key.bytes().take(4))) {
            return Err(refuse("repeats an earlier line of the header"));
        }
        entries.push(entry);
    }
    Ok(entries)
}

fn raster(entries: &[Entry]) -> Result<Raster> {
    let find = |keys: &[&str]| entries.iter().find(|entry| keys.contains(&entry.key));
    let parse = |entry: &Entry| number::parse(&entry.value.replacen(',', ".", 1)).map_err(|cause| cause.at(entry.line));
    let required =
        |keys: &[&str]| find(keys).ok_or_else(|| Cause::Other(format!("the header has no `{}`", keys[0]), None));
    let positive = |keys: &[&str], is_count: bool| {
        let entry = required(keys)?;
        let wanted = if is_count { "a whole number from 1" } else { "positive" };
        let value = Some(parse(entry)?).filter(|value| *value > 0.0 && (!is_count || value.fract() == 0.0));
        value.ok_or_else(|| Cause::Other(format!("`{}` must be {wanted}", entry.key), None).at(entry.line))
    };
    let axis = |count, corner, centre, width| -> Result<RasterAxis> {
        let (step, lowest) = (positive(&["cellsize", width], false)?, required(&[corner, centre])?);
        let start = parse(lowest)? - if lowest.key == centre { step / 2.0 } else { 0.0 };
        Ok(RasterAxis { cells: positive(&[count], true)? as usize, start, step })
    };
    let (x, y) = (axis("ncols", "xllcorner", "xllcenter", "dx")?, axis("nrows", "yllcorner", "yllcenter", "dy")?);
    let mark = find(&["nodata_value", "nodata"]).map(|entry| entry.value.parse().or_else(|_| parse(entry)));
    let from_north = RasterAxis { start: y.start + y.cells as f64 * y.step, step: -y.step, ..y };
    Ok(Raster { axes: [x, from_north], no_data: mark.transpose()?, scale: 1.0, offset: 0.0 })
}
