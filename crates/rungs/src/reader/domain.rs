//! `[domain]`: the box that a PDE is solved on.

use std::sync::LazyLock;

use rungs_pde::{Problem, ProblemBuilder};

use super::document::Node;
use super::formulas::FormulaReader;
use super::keys::{COUNT, FORMULA, Keys, NUMBER, PATH, POSITIVE, TEXT, Table, Type, keys};
use super::mesh::MeshFile;
use crate::Result;

pub(super) static DOMAIN: LazyLock<Keys> = keys! {
    /// The box that a PDE is solved on, in one, two or three dimensions.
    "domain", "[domain]";
    /// The length of the box along each axis. The number of lengths is the dimension.
    "size": POSITIVE.per_axis().alternative(),
    /// A `.vti` or `.vtr` file that gives the box and its layers. Its arrays become names in formulas.
    "mesh": PATH.alternative().excludes(&["origin"]),
    /// The unit of length, which is only shown.
    "unit": TEXT.optional("none").free_on_resume(),
    /// The lowest corner.
    "origin": NUMBER.per_axis().optional("zeros"),
    /// The coarsest grid: its cells along each axis. One that cannot fit in the memory budget is refused at once.
    "cells": COUNT.per_axis().optional("chosen by Rungs").free_on_resume(),
    /// Layers of unequal thickness, as in `{ z = [8, 0.5, 3.5] }`.
    "spacing": Type::Table(&SPACING).optional("equal cells"),
    /// Where this is 0, cells are left out of the domain. It may use nothing random.
    "active": FORMULA.optional("all cells"),
};

static SPACING: LazyLock<Keys> = keys! {
    /// The widths of the layers along an axis, from the origin on. They must add up to `size`. Finer grids split them.
    "spacing", "[domain.spacing]";
    /// The widths along x.
    "x": POSITIVE.list(1, None).optional("equal cells"),
    /// The widths along y.
    "y": POSITIVE.list(1, None).optional("equal cells"),
    /// The widths along z.
    "z": POSITIVE.list(1, None).optional("equal cells"),
};

/// A problem on the domain's box, layers and outline.
pub(super) fn read(table: &Table<'_>, mesh: Option<&MeshFile>, formulas: &FormulaReader) -> Result<ProblemBuilder> {
    let mut problem = match mesh {
        Some(mesh) => mesh.domain(),
        None => Problem::builder(&table.value("size").numbers()?),
    };
    if let Some(origin) = table.get("origin") {
        let origin = origin.per_axis(problem.bounds().len(), Node::number)?;
        problem = problem.origin(&origin);
    }
    let spacing = SPACING.open(table.get("spacing"));
    for (axis, key) in SPACING.keys.iter().enumerate() {
        if let Some(widths) = spacing.get(key.name) {
            problem = problem.spacing(axis, &widths.numbers()?);
        }
    }
    Ok(table.optional("active", |node| formulas.read(node))?.into_iter().fold(problem, ProblemBuilder::active))
}
