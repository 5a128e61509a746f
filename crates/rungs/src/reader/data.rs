//! `[data.NAME]`: cell values from the user's files.

use std::sync::LazyLock;

use rungs_io::{ArrayChoice, Cause, MissingPolicy, Query, ReadError, read_cells, read_npy};
use rungs_mesh::Upscale;
use rungs_pde::Data;

use super::companions::DeckArray;
use super::document::{Node, Value};
use super::inputs::InputFiles;
use super::keys::{COUNT, Keys, PATH, Type, keys};
use crate::{Error, Place, Result};

const AXES: [(&str, usize); 3] = [("x", 0), ("y", 1), ("z", 2)];
const RULES: [(&str, Upscale); 4] = [
    ("arithmetic", Upscale::Arithmetic),
    ("geometric", Upscale::Geometric),
    ("harmonic", Upscale::Harmonic),
    ("mode", Upscale::Mode),
];

/// The share of its size by which a file's box may miss the domain. Single precision rounds less than this.
const MISMATCH: f64 = 1e-6;

const ARRAY: Type = Type::Custom {
    wanted: "a name in quotes, or a number from 1",
    json_schema: r#"{ "type": ["string", "integer"], "minimum": 1 }"#,
    check: |node| array(node).map(drop),
};

const ORDER: Type = Type::Custom {
    wanted: "the letters of one to three axes in quotes, as in \"zyx\"",
    json_schema: r#"{ "type": "string", "pattern": "^[xyzXYZ]{1,3}$" }"#,
    check: |node| order(node).map(drop),
};

pub(super) static DATA: LazyLock<Keys> = keys! {
    /// Cell values that cover the domain, with x running fastest, then y, then z, from the lowest corner.
    "data", "[data.NAME]";
    /// A GRDECL, GSLIB, MODFLOW, Esri ASCII, GeoTIFF, `.vti`, `.vtr`, `.npy` or CSV file, or a plain list of numbers; gzipped or not.
    "file": PATH.required(),
    /// Which array to read, where the file holds several: its keyword, its name or its column number.
    "array": ARRAY.optional("the only one"),
    /// The data's cells along each axis.
    "cells": COUNT.per_axis().optional("required unless the file says"),
    /// The axis of each index of an `.npy` array in turn. FloPy's `[layer, row, column]` is `"zyx"`.
    "axes": ORDER.optional("`xyz`"),
    /// Which of the realisations in a GSLIB file to read, from 1.
    "realisation": COUNT.optional("the only one"),
    /// Axes to reverse. GRDECL lists the top layer first, so use `["z"]` if z points up.
    "flip": Type::word(&AXES).list(0, None).optional("none"),
    /// How a coarser cell gets its value from those that it overlaps, weighted by volume.
    "upscale": Type::word(&RULES).optional("chosen from how the data is used"),
};

fn array(node: &Node) -> Result<ArrayChoice> {
    match &node.value {
        Value::Text(name) => Ok(ArrayChoice::Name(name.clone())),
        _ => Ok(ArrayChoice::Number(node.whole(1, u32::MAX.into())? as usize)),
    }
}

fn order(node: &Node) -> Result<Vec<usize>> {
    let letters = node.text()?.to_lowercase();
    let axis = |letter| "xyz".find(letter).filter(|_| letters.matches(letter).count() == 1);
    let axes = letters.chars().map(axis).collect::<Option<Vec<_>>>().filter(|axes| !axes.is_empty());
    axes.ok_or_else(|| node.must_be("different letters from x, y and z, as in \"zyx\""))
}

/// `domain` is the origin and the size along each axis. Only one with an outline has cells whose values may be missing.
pub(super) fn read(
    study: &Node,
    node: &Node,
    domain: Vec<(f64, f64)>,
    may_have_gaps: bool,
    inputs: &mut InputFiles,
    warnings: &mut Vec<String>,
) -> Result<Data> {
    let dim = domain.len();
    let table = DATA.open(node);
    let path = inputs.path(table.value("file"))?;
    // Between surfaces, a map holds in every layer, and a file's heights say nothing.
    let is_layered = study.find(&["domain", "surfaces"]).is_some();
    let as_layers = |cells: Vec<usize>| if is_layered && cells.len() == 2 { [cells, vec![1]].concat() } else { cells };
    let axes_given = |cells: &Node| if is_layered && cells.items().len() == 2 { 2 } else { dim };
    let cells = table.optional("cells", |cells| cells.per_axis(axes_given(cells), Node::count).map(as_layers))?;
    let array = table.optional("array", array)?;
    let flips = table.get("flip").map_or(&[][..], Node::items).iter().map(|axis| axis.choice(&AXES[..dim]));
    let flips = flips.collect::<Result<Vec<_>>>()?;
    let rule = table.optional("upscale", |rule| rule.choice(&RULES))?;

    let gaps = if may_have_gaps { MissingPolicy::Listed } else { MissingPolicy::Refused };
    let axes = table.optional("axes", order)?;
    let query = Query {
        cells: cells.as_deref(),
        array: array.as_ref(),
        gaps,
        axes: axes.as_deref(),
        realisation: table.optional("realisation", Node::count)?,
        domain: &domain,
        flips: table.get("flip").map(|_| &flips[..]),
    };
    let file = inputs.array(&path).map_or_else(|| read_cells(&path, query), |array| read_npy(&array.npy, &path, query));
    let file = file.map_err(|fault| explain(node, &fault))?;
    warnings.extend(file.warnings);
    inputs.include(file.included);
    let Some(cells) = with_axes(&as_layers(file.cells.clone()), dim) else {
        let message = format!("{} has {:?} cells, which do not fit a {dim}D domain", path.display(), file.cells);
        let help = "give `cells`, with a count for each axis of the domain; axes of one cell may be added";
        return Err(table.value("file").error(message).with_help(help));
    };
    // Several arrays of one file would each give the same advice.
    for advice in (DeckArray { study, node, cells: &cells, flips: &flips, domain: &domain }).advice(&file.companions) {
        let advice = format!("{}: {advice}", path.display());
        warnings.extend((!warnings.contains(&advice)).then_some(advice));
    }
    let mut data = flips.into_iter().fold(Data::new(&cells, file.values).missing(file.missing), Data::flip);
    for (index, axis) in (0..dim - usize::from(is_layered)).filter(|&index| cells[index] > 1).zip(&file.axes) {
        let (origin, size) = domain[index];
        let is_near = |a: f64, b: f64| (a - b).abs() <= MISMATCH * size;
        let fits = is_near(axis.origin, origin) && is_near(axis.size, size);
        // Cells of width 1 are what VTK writes if it is told of no geometry.
        if !fits && axis.widths.is_none() && axis.size == axis.cells as f64 {
            continue;
        }
        if !fits {
            let (file, name, from, to) = (path.display(), AXES[index].0, axis.origin, axis.origin + axis.size);
            warnings.push(format!(
                "{file} spans {from} to {to} along {name}, but is laid over the domain, {origin} to {}",
                origin + size
            ));
        }
        data = data.widths(index, axis.widths.clone().unwrap_or_else(|| vec![1.0; axis.cells]));
    }
    Ok(rule.into_iter().fold(data, Data::upscale))
}

/// `cells` on `dim` axes. A file states three even for a map or a section, so axes of one cell are dropped, the last first.
fn with_axes(cells: &[usize], dim: usize) -> Option<Vec<usize>> {
    let mut cells = cells.to_vec();
    while cells.len() > dim {
        cells.remove(cells.iter().rposition(|&count| count == 1)?);
    }
    Some(cells).filter(|cells| cells.len() == dim)
}

fn explain(node: &Node, fault: &ReadError) -> Error {
    let key = match fault.cause {
        Cause::CellCount(_) | Cause::CellsUnknown | Cause::CellsDiffer { .. } | Cause::WrongLength { .. } => "cells",
        Cause::SeveralArrays(_) | Cause::NoSuchArray { .. } | Cause::RepeatedName(_) => "array",
        Cause::NotForFormat(key, _) => key,
        _ => "file",
    };
    read_error(node.locate(&[key]), fault)
}

/// The fault of any file that the study names at `place`, with what to do about it.
pub(super) fn read_error(place: &Place, fault: &ReadError) -> Error {
    let help = match fault.cause {
        Cause::Io(_) => Some("paths are relative to the study file"),
        _ => fault.help(),
    };
    Error::bad_input(fault.to_string()).at(place).with_any_help(help)
}
