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

pub(super) fn read(node: &Node, dim: usize, inputs: &mut Inputs, warnings: &mut Vec<String>) -> Result<Data> {
    let table = node.table(&keys::DATA)?;
    let path = inputs.path(table.required("file")?)?;
    let cells = table.optional("cells", |cells| cells.cells(dim))?;
    let array = table.optional("array", |array| match &array.value {
        Value::Text(name) => Ok(Array::Name(name.clone())),
        _ => Ok(Array::Number(array.whole(1, u32::MAX.into())? as usize)),
    })?;
    let flips = table.get("flip").map_or(&[][..], Node::items).iter().map(|axis| axis.choice(&AXES[..dim], &[]));
    let flips = flips.collect::<Result<Vec<_>>>()?;
    let rule = table.optional("upscale", |rule| rule.choice(&RULES, &[]))?;

    let file = rungs_io::read_cells(&path, cells.as_deref(), array.as_ref()).map_err(|fault| explain(node, &fault))?;
    warnings.extend(file.warnings);
    let Some(cells) = with_axes(&file.cells, dim) else {
        let message = format!("{} has {:?} cells, which do not fit a {dim}D domain", path.display(), file.cells);
        return Err(Error::bad_input(message).at(node.locate(&["file"])));
    };
    let data = flips.into_iter().fold(Data::new(&cells, file.values), Data::flip);
    Ok(rule.into_iter().fold(data, Data::upscale))
}

/// `cells` on `dim` axes. A file states three even for a map or a section, so axes of one cell give way, the last first.
fn with_axes(cells: &[usize], dim: usize) -> Option<Vec<usize>> {
    let mut cells = cells.to_vec();
    while cells.len() > dim {
        cells.remove(cells.iter().rposition(|&count| count == 1)?);
    }
    Some(cells)
}

fn explain(node: &Node, fault: &ReadError) -> Error {
    let key = match fault.cause {
        Cause::CellCount(_) | Cause::CellsUnknown | Cause::CellsDiffer { .. } | Cause::WrongLength { .. } => "cells",
        Cause::SeveralArrays(_) | Cause::NoSuchArray { .. } | Cause::RepeatedName(_) => "array",
        _ => "file",
    };
    let help = match fault.cause {
        Cause::Io(_) => Some("paths are relative to the study file"),
        _ => fault.help(),
    };
    help.into_iter().fold(Error::bad_input(fault.to_string()).at(node.locate(&[key])), Error::with_help)
}
