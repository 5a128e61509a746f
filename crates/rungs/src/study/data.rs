//! `[data.NAME]`: cell values from the user's files.

use rungs_io::{Array, Cause, ReadError};
use rungs_mesh::Upscale;
use rungs_pde::Data;

use super::document::{Node, Value};
use super::inputs::Inputs;
use super::keys;
use crate::{Error, Result};

const AXES: [(&str, usize); 3] = [("x", 0), ("y", 1), ("z", 2)];
const RULES: [(&str, Upscale); 4] = [
    ("arithmetic", Upscale::Arithmetic),
    ("geometric", Upscale::Geometric),
    ("harmonic", Upscale::Harmonic),
    ("mode", Upscale::Mode),
];

/// The share of its size by which a file's box may miss the domain. Single precision rounds less than this.
const MISMATCH: f64 = 1e-6;

/// `domain` is the origin and the size along each axis. Only one with an outline has cells whose values may be missing.
pub(super) fn read(
    node: &Node,
    domain: Vec<(f64, f64)>,
    has_outline: bool,
    inputs: &mut Inputs,
    warnings: &mut Vec<String>,
) -> Result<Data> {
    let dim = domain.len();
    let table = node.table(&keys::DATA)?;
    let path = inputs.path(table.required("file")?)?;
    let cells = table.optional("cells", |cells| cells.cells(dim))?;
    let array = table.optional("array", |array| match &array.value {
        Value::Text(name) => Ok(Array::Name(name.clone())),
        _ => Ok(Array::Number(array.whole(1, u32::MAX.into())? as usize)),
    })?;
    let flips = table.get("flip").map_or(&[][..], Node::items).iter().map(|axis| axis.choice(&AXES[..dim]));
    let flips = flips.collect::<Result<Vec<_>>>()?;
    let rule = table.optional("upscale", |rule| rule.choice(&RULES))?;

    let read = if has_outline { rungs_io::read_cells_with_gaps } else { rungs_io::read_cells };
    let file = read(&path, cells.as_deref(), array.as_ref()).map_err(|fault| explain(node, &fault))?;
    warnings.extend(file.warnings);
    let Some(cells) = with_axes(&file.cells, dim) else {
        let message = format!("{} has {:?} cells, which do not fit a {dim}D domain", path.display(), file.cells);
        let error = Error::bad_input(message).at(node.locate(&["file"]));
        return Err(
            error.with_help("give `cells`, with a count for each axis of the domain; axes of one cell may be added")
        );
    };
    let mut data = flips.into_iter().fold(Data::new(&cells, file.values).missing(file.missing), Data::flip);
    for (index, axis) in (0..dim).filter(|&index| cells[index] > 1).zip(&file.axes) {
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

/// `cells` on `dim` axes. A file states three even for a map or a section, so axes of one cell give way, the last first.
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
        _ => "file",
    };
    read_error(fault).at(node.locate(&[key]))
}

/// The fault of any file that the study names, with what to do about it.
pub(super) fn read_error(fault: &ReadError) -> Error {
    let help = match fault.cause {
        Cause::Io(_) => Some("paths are relative to the study file"),
        _ => fault.help(),
    };
    help.into_iter().fold(Error::bad_input(fault.to_string()), Error::with_help)
}
