//! A PDE study as a whole, and its `[domain]` and `[pde]`.

use rungs_estimator::{Resolution, Settings};
use rungs_mesh::Face;
use rungs_pde::{Boundary, Output, Problem, ProblemBuilder, Well};
use rungs_solver::Method;

use super::document::{Key, Node};
use super::formulas::Formulas;
use super::inputs::Inputs;
use super::mesh::MeshFile;
use super::values::Table;
use super::{data, estimator, explain, keys, outputs, random};
use crate::Result;

const SOLVERS: [(&str, Method); 5] = [
    ("auto", Method::Auto),
    ("cg", Method::Cg),
    ("gmres", Method::Gmres),
    ("direct", Method::Direct),
    ("dense", Method::Dense),
];
/// A relative residual above this can leave errors of the size of a usual tolerance.
const LOOSE_RESIDUAL: f64 = 1e-5;

pub(super) fn read(raw: &Node, inputs: &mut Inputs, warnings: &mut Vec<String>) -> Result<(Problem, Settings)> {
    let study = raw.table(&keys::STUDY)?;
    let named = |section| study.optional(section, Node::entries).map(Option::unwrap_or_default);
    if raw.entries()?.is_empty() {
        return Err(raw.error("the study is empty").with_help("`rungs init` writes one to start from"));
    }

    let domain = study.required("domain")?.table(&keys::DOMAIN)?;
    let mesh = MeshFile::read(raw, &domain, inputs, warnings)?;
    let formulas = Formulas::with(raw, ["x", "y", "z", "u"].into_iter().chain(mesh.iter().flat_map(MeshFile::names)));
    let (mut problem, dim) = match &mesh {
        Some(mesh) => (mesh.domain(), mesh.dim()),
        None => plain_box(domain.required("size")?)?,
    };
    if let Some(origin) = domain.get("origin") {
        problem = problem.origin(&origin.per_axis(dim, Node::number)?);
    }
    if let Some(spacing) = domain.get("spacing") {
        let axes = spacing.table(&keys::SPACING)?;
        for (axis, name) in keys::SPACING.known.iter().enumerate() {
            let Some(widths) = axes.get(name) else { continue };
            problem = problem.spacing(axis, &widths.items().iter().map(Node::positive).collect::<Result<Vec<_>>>()?);
        }
    }
    if let Some(active) = domain.get("active") {
        problem = problem.active(formulas.read(active)?);
    }
    let mut settings = estimator::read(study.get("estimator"), dim, warnings)?;
    settings.coarsest = domain.optional("cells", |node| node.cells(dim))?.map(Resolution::new);

    for node in named("parameters")? {
        problem = problem.parameter(&node.key.name, node.number()?);
    }
    for node in named("random")? {
        problem = random::read(problem, node, dim, (&formulas, named("parameters")?), inputs, warnings)?;
    }
    problem = read_equation(problem, study.required("pde")?, &formulas, warnings)?;
    problem = outputs::read(problem, study.required("outputs")?, &formulas, &mut settings)?;
    let has_outline = domain.get("active").is_some() || mesh.as_ref().is_some_and(MeshFile::hides_cells);
    // Last, so that a slip in the study shows before a large file is read.
    for node in named("data")? {
        let data = data::read(node, problem.bounds(), has_outline, inputs, warnings)?;
        problem = problem.data(&node.key.name, data);
    }
    if let Some(mesh) = &mesh {
        problem = mesh.add_arrays(problem, raw, has_outline, warnings)?;
    }
    let problem = problem.build().map_err(|error| explain::model_error(raw, &error))?;
    warnings.extend(problem.observation_remarks().cloned());
    Ok((problem, settings))
}

/// A problem on a box of this size, and its number of axes.
fn plain_box(size: &Node) -> Result<(ProblemBuilder, usize)> {
    let dim = size.items().len();
    if !(1..=3).contains(&dim) {
        return Err(size.must_be("a list of one, two or three lengths"));
    }
    Ok((Problem::builder(&size.per_axis(dim, Node::positive)?), dim))
}

fn read_equation(
    mut problem: ProblemBuilder,
    node: &Node,
    formulas: &Formulas<'_>,
    warnings: &mut Vec<String>,
) -> Result<ProblemBuilder> {
    let table = node.table(&keys::PDE)?;
    let coefficients = table.required("coefficient")?.items().iter().map(|node| formulas.read(node));
    problem = problem.coefficients(coefficients.collect::<Result<_>>()?);
    if let Some(source) = table.get("source") {
        problem = problem.source(formulas.read(source)?);
    }
    if let Some(solver) = table.get("solver") {
        problem = problem.solver(solver.choice(&SOLVERS)?);
    }
    if let Some(residual) = table.get("residual") {
        let residual = residual.fraction()?;
        if residual > LOOSE_RESIDUAL {
            warnings.push(format!("`pde.residual` is loose at {residual}: no error bar includes the solver's error"));
        }
        problem = problem.residual(residual);
    }
    if let Some(boundary) = table.get("boundary") {
        boundary.table(&keys::BOUNDARY)?;
        for face in boundary.entries()? {
            let condition = read_condition(&face.table(&keys::CONDITION)?, formulas)?;
            problem = problem.boundary(Face::from_name(&face.key.name), condition);
        }
    }
    if let Some(reaction) = table.get("reaction") {
        problem = problem.reaction(formulas.read(reaction)?);
    }
    for node in table.optional("regions", Node::entries)?.unwrap_or_default() {
        let region = node.table(&keys::REGION)?;
        let place = formulas.read(region.required("where")?)?;
        problem = problem.region(&node.key.name, place, read_condition(&region, formulas)?);
    }
    for node in table.get("wells").map_or(&[][..], Node::items) {
        problem = problem.well(read_well(node, formulas)?);
    }
    Ok(problem)
}

fn read_condition(table: &Table<'_>, formulas: &Formulas<'_>) -> Result<Boundary> {
    let given = table.one_of(&["value", "inflow", "transfer"])?;
    let formula = formulas.read(given)?;
    match (given.key.name.as_str(), table.get("ambient")) {
        ("transfer", _) => {
            Ok(Boundary::Transfer { transfer: formula, ambient: formulas.read(table.required("ambient")?)? })
        }
        (_, Some(ambient)) => Err(ambient.error(format!("`{}` goes only with `transfer`", ambient.key.path))),
        ("value", _) => Ok(Boundary::Value(formula)),
        _ => Ok(Boundary::Inflow(formula)),
    }
}

fn read_well(node: &Node, formulas: &Formulas<'_>) -> Result<Well> {
    // The wells share their key, so a missing entry is shown at the well itself.
    let node = Node { key: Key { place: node.place.clone(), ..node.key.clone() }, ..node.clone() };
    let table = node.table(&keys::WELL)?;
    let point = |node: &Node| node.items().iter().map(Node::number).collect::<Result<Vec<_>>>();
    let (at, drive) = (point(table.required("at")?)?, table.one_of(&["rate", "value"])?);
    let mut well =
        if drive.key.name == "rate" { Well::with_rate } else { Well::with_value }(&at, formulas.read(drive)?);
    if let Some(name) = table.optional("name", Node::text)? {
        well = well.name(name);
    }
    if let Some(end) = table.optional("to", point)? {
        well = well.to(&end);
    }
    Ok(table.optional("radius", Node::positive)?.into_iter().fold(well, Well::radius))
}

/// The output that `{ flux = NAME }` asks for.
pub(super) fn flux(node: &Node) -> Result<Output> {
    let name = node.text()?;
    Ok(Face::from_name(name).map_or_else(|| Output::FluxOf(name.to_owned()), Output::Flux))
}
