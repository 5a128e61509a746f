//! `[domain]`: the box that a PDE is solved on.

use std::sync::LazyLock;

use rungs_pde::{Data, Problem, ProblemBuilder, Strata};

use super::document::Node;
use super::explain;
use super::formulas::FormulaReader;
use super::keys::{COUNT, FORMULA, Keys, NUMBER, PATH, POSITIVE, TEXT, Table, Type, keys};
use super::mesh::MeshFile;
use crate::Result;

/// Each formula that uses the layers has a branch for every one.
const MOST_SURFACES: usize = 201;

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
    /// Whether x is a radius. Flows and integrals are then over the full circle.
    "axisymmetric": Type::Boolean.or("false"),
    /// Formulas of x and y, from the bottom up, between which layers lie. `size` and `origin` then have two entries, and
    /// a point's third coordinate is its elevation. Formulas may use `z`, `layer` (1 at the top), `top` and `bottom`.
    "surfaces": FORMULA.list(2, Some(MOST_SURFACES)).optional("none").excludes(&["mesh"]),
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
pub(super) fn read(
    table: &Table<'_>,
    (mesh, strata): (Option<&MeshFile>, Option<&Strata>),
    formulas: &FormulaReader,
) -> Result<ProblemBuilder> {
    let mut problem = strata.cloned().into_iter().fold(read_box(table, mesh)?, ProblemBuilder::strata);
    if table.value("axisymmetric").boolean()? {
        problem = problem.axisymmetric();
    }
    Ok(table.optional("active", |node| formulas.read(node))?.into_iter().fold(problem, ProblemBuilder::active))
}

/// The layers between the domain's surfaces, if it has any. `read_data` reads an array that they use, within some bounds.
pub(super) fn strata<'a>(
    raw: &'a Node,
    table: &Table<'_>,
    formulas: &FormulaReader,
    mut read_data: impl FnMut(&'a Node, Vec<(f64, f64)>) -> Result<Data>,
) -> Result<Option<Strata>> {
    let Some(list) = table.get("surfaces") else { return Ok(None) };
    let surfaces = list.items().iter().map(|node| formulas.read(node)).collect::<Result<Vec<_>>>()?;
    let user = |input: &Node| surfaces.iter().position(|surface| surface.uses(&input.key.name));
    if let Some((input, user)) = raw.named("random").iter().find_map(|input| Some((input, user(input)?))) {
        let message = format!("a surface is the same in every sample, and cannot use `{}`", input.key.name);
        return Err(list.items()[user]
            .error(message)
            .with_help("put the doubt about a thickness into the coefficient"));
    }
    let mut plan = formulas
        .numbers
        .iter()
        .fold(read_box(table, None)?, |plan, (node, value)| plan.parameter(&node.key.name, *value));
    let bounds = [plan.bounds(), vec![(0.0, 1.0)]].concat();
    for node in raw.named("data").iter().filter(|node| bounds.len() == 3 && user(node).is_some()) {
        plan = plan.data(&node.key.name, read_data(node, bounds.clone())?);
    }
    plan.survey(&surfaces).map(Some).map_err(|error| explain::pde_error(raw, &error))
}

fn read_box(table: &Table<'_>, mesh: Option<&MeshFile>) -> Result<ProblemBuilder> {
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
    Ok(problem)
}
