//! A PDE study as a whole, and its `[pde]`.

use std::sync::LazyLock;

use rungs_estimator::{Resolution, Settings};
use rungs_mesh::Face;
use rungs_pde::{Boundary, Problem, ProblemBuilder, SchemeKind, Steps, Storage, Well};
use rungs_solver::Method;

use super::annotations::Annotations;
use super::document::{Node, Value};
use super::formulas::FormulaReader;
use super::inputs::InputFiles;
use super::keys::{FORMULA, FRACTION, Keys, NUMBER, POSITIVE, TEXT, Table, Type, keys};
use super::mesh::MeshFile;
use super::series::Series;
use super::shapes::Shapes;
use super::{data, domain, estimator, explain, measurements, outputs, per, random};
use crate::Result;

const SCHEMES: [(&str, SchemeKind); 3] = [
    ("auto", SchemeKind::Auto),
    ("finite_element", SchemeKind::FiniteElement),
    ("finite_volume", SchemeKind::FiniteVolume),
];
const SOLVERS: [(&str, Method); 5] = [
    ("auto", Method::Auto),
    ("cg", Method::Cg),
    ("gmres", Method::Gmres),
    ("direct", Method::Direct),
    ("dense", Method::Dense),
];
/// A relative residual above this can leave errors of the size of a usual tolerance.
const LOOSE_RESIDUAL: f64 = 1e-5;

pub(super) static PDE: LazyLock<Keys> = keys! {
    /// The equation `storage` du/dt - div(`coefficient` grad u) + `reaction` u = `source`. It is nonlinear if a formula
    /// other than a `value` uses `u`. Something must tie u down: a `value` or a
    /// `transfer` on a face or in a region, a `reaction`, or a well's head.
    "pde", "[pde]";
    /// The conductivity: one for all axes, or one for each. It must be positive, unless it falls to zero with u.
    "coefficient": FORMULA.per_axis().required(),
    /// The flow into the domain, per volume.
    "source": FORMULA.or("0"),
    /// A loss of `reaction` × u per volume. It must not be negative.
    "reaction": FORMULA.or("0"),
    /// A condition for each face of the box.
    "boundary": Type::Table(&BOUNDARY).optional("no flow"),
    /// Rivers, drains and parts of faces, each written as `[pde.regions.NAME]`.
    "regions": Type::Table(&REGION).by_name_in_order().optional("none"),
    /// Wells, each written as `[[pde.wells]]`.
    "wells": Type::Table(&WELL).list(0, None).optional("none"),
    /// Planes across which u jumps, each written as `[pde.contacts.NAME]`.
    "contacts": Type::Table(&CONTACT).by_name().optional("none"),
    /// The condition on the edge of the active cells. Its flows are per true area, and `{ flux = "outline" }` is their sum.
    "outline": Type::Table(&CONDITION).optional("no flow"),
    /// Where the search for the steady state of a nonlinear equation starts.
    "guess": FORMULA.optional("found by Rungs"),
    /// The factor of du/dt, which makes the equation transient. Formulas may then use `t`. It must not be negative.
    "storage": FORMULA.optional("a steady equation").needs(&["initial", "horizon"]).excludes(&["stored"]),
    /// In place of `storage`: the amount that is held per volume, as a formula of `u`. A step takes its difference.
    "stored": FORMULA.optional("none").needs(&["initial", "horizon"]),
    /// u at the time 0, or `"steady"` for the steady state at that time.
    "initial": FORMULA.optional("none").needs(&["horizon"]),
    /// The time at which a transient problem ends. It starts at 0.
    "horizon": POSITIVE.optional("none").needs(&["initial"]),
    /// The ends of the time steps of `solve`, or of a run with `finest`; or one whole number, of equal steps. They are
    /// backward Euler, as in MODFLOW, and outputs between their ends are interpolated linearly.
    "steps": POSITIVE.list(1, None).optional("continuous in time").needs(&["horizon"]),
    /// How the equation is discretised. `finite_volume` is the cell-centred two-point scheme of MODFLOW and Eclipse. On a
    /// given grid, `auto` is `finite_element`, unless the study has `surfaces`, `travel_time` or `capture`. For the continuous problem, it adds finite volumes where that pays.
    "scheme": Type::word(&SCHEMES).or("auto"),
    /// The linear solver. `cg` and `gmres` are preconditioned by multigrid, `direct` is sparse Cholesky, and `dense` is
    /// plain elimination, for up to 6,000 unknowns. `auto` takes the cheapest method on each grid.
    "solver": Type::word(&SOLVERS).or("auto"),
    /// The relative residual at which iteration stops. Error bars leave out the solver's error, so one above 1e-5 draws
    /// a warning.
    "residual": FRACTION.optional("1e-10 for `solve`, and less at a high contrast; chosen for each grid in `run`"),
};

static BOUNDARY: LazyLock<Keys> = keys! {
    /// A boundary condition for each face. A face with none lets nothing through. A node on two fixed faces takes the
    /// mean of their values, and they share its flux.
    "boundary", "[pde.boundary]";
    /// The condition on every face that is not named.
    "all": Type::Table(&CONDITION).optional("no flow"),
    ..["x_min", "x_max", "y_min", "y_max", "z_min", "z_max"]
        .map(|face| Type::Table(&CONDITION).optional("that of `all`").named(face, "The condition on that face."))
};

static CONDITION: LazyLock<Keys> = keys! {
    /// A fixed value, a given inflow, or a transfer to an ambient value.
    "condition", "a boundary condition";
    /// The value at which u is fixed.
    "value": FORMULA.alternative(),
    /// The flow into the domain: per area on a face or a plane, and otherwise per volume.
    "inflow": FORMULA.alternative(),
    /// Gives an inflow of `transfer` × (`ambient` - u). It must not be negative.
    "transfer": FORMULA.alternative().needs(&["ambient"]),
    /// The value that `transfer` draws u towards.
    "ambient": FORMULA.optional("none").needs(&["transfer"]),
};

static REGION: LazyLock<Keys> = keys! {
    /// A part of the domain with a condition of its own. It is a volume, or a plane normal to an axis, such as
    /// `x == 0 and y > -3`. On a face, it replaces that part of the face's condition.
    "region", "[pde.regions.NAME]";
    /// The region is where this is not 0. It may use nothing random.
    "where": FORMULA.optional("required without `along`").excludes(&["along"]),
    /// In place of `where`: the shape along whose lines it lies. Its flows are then per length.
    "along": Type::Text("the name of a shape in quotes").optional("none"),
    ..CONDITION.keys.clone()
};

static CONTACT: LazyLock<Keys> = keys! {
    /// A thin layer that resists the flow across it, such as a joint between two parts or a wall in an aquifer.
    "contact", "[pde.contacts.NAME]";
    /// A plane normal to an axis, or a part of one, such as `x == 0.3 and y < 2`. It may use nothing random.
    "where": FORMULA.required(),
    /// The jump in u for each unit of flow per area. It must not be negative.
    "resistance": FORMULA.required(),
};

static WELL: LazyLock<Keys> = keys! {
    /// A well, at a point or along a screen.
    "well", "[[pde.wells]]";
    /// The well's position, or one end of its screen.
    "at": NUMBER.per_axis().required(),
    /// The whole flow into the domain, so pumping is negative. A formula is evaluated at `at`.
    "rate": FORMULA.alternative(),
    /// The head: u in the well.
    "value": FORMULA.alternative().needs(&["radius"]),
    /// The other end of the screen.
    "to": NUMBER.per_axis().optional("a point"),
    /// The well's radius. With it, a `point` output in the well gives the head there; without, that output is refused.
    "radius": POSITIVE.optional("none"),
    /// The name for `{ flux = NAME }`. Faces, regions and wells share these names.
    "name": TEXT.optional("none"),
};

pub fn read(
    raw: &Node,
    inputs: &mut InputFiles,
    warnings: &mut Vec<String>,
) -> Result<(Problem, Settings, Annotations)> {
    let domain = domain::DOMAIN.open(raw.entry("domain"));
    let mesh = MeshFile::read(raw, &domain, inputs, warnings)?;
    let shapes = Shapes::read(raw, inputs, warnings)?;
    let own_names = ["x", "y", "z", "u"].into_iter().chain(offered_names(raw)).chain(shapes.names());
    let mut formulas = FormulaReader::with(raw, own_names.chain(mesh.iter().flat_map(MeshFile::names)))?;
    formulas.add_calls(&shapes.calls);
    let series = Series::read(raw, &mut formulas, inputs, warnings)?;
    let has_outline = domain.get("active").is_some() || mesh.as_ref().is_some_and(MeshFile::hides_cells);
    let may_have_gaps = has_outline || raw.find(&["pde", "regions"]).is_some();
    // The arrays that are read before the rest, since they shape the domain or the random inputs.
    let mut early = Vec::new();
    let strata = domain::strata(raw, &domain, &formulas, |node, bounds| {
        let data = data::read(raw, node, bounds, may_have_gaps, inputs, warnings)?;
        early.push((node, data.clone()));
        Ok(data)
    })?;
    let bounds = domain::read(&domain, (mesh.as_ref(), strata.as_ref()), &formulas)?.bounds();
    let strays = shapes.check(&bounds)?;
    warnings.extend(strays.iter().cloned());
    let mut zoning = Vec::new();
    for node in per::zoning_data(raw) {
        zoning.push((node, data::read(raw, node, bounds.clone(), may_have_gaps, inputs, warnings)?));
    }
    let patchworks = per::read(raw, &bounds, &zoning)?;
    early.append(&mut zoning);
    patchworks.iter().try_for_each(|patchwork| formulas.add_patchwork(patchwork))?;
    formulas.check_parameters(raw)?;
    // Again, now that all the names in its outline are known.
    let mut problem = domain::read(&domain, (mesh.as_ref(), strata.as_ref()), &formulas)?;
    let dim = problem.bounds().len();
    let mut settings = estimator::read(raw, dim, warnings)?;
    settings.coarsest = domain.optional("cells", |node| node.per_axis(dim, Node::count))?.map(Resolution::new);

    for (node, value) in &formulas.numbers {
        problem = problem.parameter(&node.key.name, *value);
    }
    problem = random::read(problem, raw, &formulas, &patchworks, inputs, warnings)?;
    problem = read_equation(problem, &PDE.open(raw.entry("pde")), (&formulas, &shapes), warnings)?;
    problem = problem.sudden_changes(series.sudden_changes());
    problem = outputs::read(problem, raw, &formulas, &mut settings)?;
    problem = measurements::read(problem, raw, &formulas, inputs, warnings)?;
    // Last, so that a mistake in the study shows before a large file is read.
    for node in raw.named("data") {
        let data = match early.iter().position(|(read, _)| read.key.name == node.key.name) {
            Some(index) => early.swap_remove(index).1,
            None => data::read(raw, node, problem.bounds(), may_have_gaps, inputs, warnings)?,
        };
        problem = problem.data(&node.key.name, data);
    }
    if let Some(mesh) = &mesh {
        problem = mesh.add_arrays(problem, raw, may_have_gaps, warnings)?;
    }
    let problem =
        problem.build().map_err(|error| explain::pde_error(raw, &error).with_any_help(strays.first().cloned()))?;
    warnings.extend(problem.observation_remarks().cloned());
    Ok((problem, settings, Annotations::read(raw, &formulas, &shapes)?))
}

/// Whether a study names its scheme.
pub fn names_scheme(raw: &Node) -> bool {
    PDE.open(raw.entry("pde")).value("scheme").choice(&SCHEMES).is_ok_and(|kind| kind != SchemeKind::Auto)
}

/// The further names that this study's formulas may use, unless it has inputs of the same.
fn offered_names(raw: &Node) -> impl Iterator<Item = &str> {
    let timed = raw.find(&["pde", "horizon"]).map(|_| "t");
    let layered = raw.find(&["domain", "surfaces"]).into_iter().flat_map(|_| ["layer", "top", "bottom"]);
    let is_free =
        |name: &&str| ["parameters", "random", "data"].iter().all(|section| raw.find(&[section, name]).is_none());
    ["u_x", "u_y", "u_z"].into_iter().chain(layered).filter(is_free).chain(timed)
}

fn read_time(mut problem: ProblemBuilder, table: &Table<'_>, formulas: &FormulaReader<'_>) -> Result<ProblemBuilder> {
    let Some(horizon) = table.get("horizon") else { return Ok(problem) };
    let storage = match (table.get("storage"), table.get("stored")) {
        (Some(storage), _) => Storage::Capacity(formulas.read(storage)?),
        (_, Some(stored)) => Storage::Amount(formulas.read(stored)?),
        _ => return Err(horizon.key_error("`pde.horizon` needs `storage` or `stored` beside it")),
    };
    let initial = Some(table.value("initial")).filter(|node| !node.text().is_ok_and(|text| text.trim() == "steady"));
    problem = problem.transient(storage, initial.map(|node| formulas.read(node)).transpose()?, horizon.number()?);
    Ok(match table.get("steps") {
        Some(ends @ Node { value: Value::List(_), .. }) => problem.steps(Steps::Ends(ends.numbers()?)),
        Some(count) => problem.steps(Steps::Equal(count.whole(1, Steps::MOST as u64)? as usize)),
        None => problem,
    })
}

fn read_equation(
    mut problem: ProblemBuilder,
    table: &Table<'_>,
    (formulas, shapes): (&FormulaReader<'_>, &Shapes<'_>),
    warnings: &mut Vec<String>,
) -> Result<ProblemBuilder> {
    let coefficients = table.value("coefficient").items().iter().map(|node| formulas.read(node));
    problem =
        problem.coefficients(coefficients.collect::<Result<_>>()?).solver(table.value("solver").choice(&SOLVERS)?);
    problem = problem.scheme(table.value("scheme").choice(&SCHEMES)?);
    if let Some(source) = table.get("source") {
        problem = problem.source(formulas.read(source)?);
    }
    if let Some(residual) = table.optional("residual", Node::number)? {
        if residual > LOOSE_RESIDUAL {
            warnings.push(format!("`pde.residual` is loose at {residual}: no error bar includes the solver's error"));
        }
        problem = problem.residual(residual);
    }
    for face in table.optional("boundary", Node::entries)?.unwrap_or_default() {
        problem = problem.boundary(Face::from_name(&face.key.name), read_condition(face, formulas)?);
    }
    if let Some(reaction) = table.get("reaction") {
        problem = problem.reaction(formulas.read(reaction)?);
    }
    for node in table.optional("regions", Node::entries)?.unwrap_or_default() {
        let (name, region) = (&node.key.name, REGION.open(node));
        problem = match (region.get("where"), region.get("along")) {
            (Some(place), _) => problem.region(name, formulas.read(place)?, read_condition(node, formulas)?),
            (_, Some(shape)) => problem.region_along(name, shapes.lines(shape)?, read_condition(node, formulas)?),
            _ => return Err(node.key_error(format!("`{}` needs `where` or `along`", node.key.path))),
        };
    }
    if let Some(node) = table.get("outline") {
        problem = problem.outline(read_condition(node, formulas)?);
    }
    for node in table.optional("contacts", Node::entries)?.unwrap_or_default() {
        let [place, resistance] = ["where", "resistance"].map(|key| formulas.read(CONTACT.open(node).value(key)));
        problem = problem.contact(&node.key.name, place?, resistance?);
    }
    problem = table.optional("guess", |node| formulas.read(node))?.into_iter().fold(problem, ProblemBuilder::guess);
    problem = read_time(problem, table, formulas)?;
    for node in table.get("wells").map_or(&[][..], Node::items) {
        problem = problem.well(read_well(&WELL.open(node), formulas)?);
    }
    Ok(problem)
}

fn read_condition(node: &Node, formulas: &FormulaReader<'_>) -> Result<Boundary> {
    let table = CONDITION.open(node);
    let formula = formulas.read(table.chosen())?;
    Ok(match table.chosen().key.name.as_str() {
        "value" => Boundary::Value(formula),
        "inflow" => Boundary::Inflow(formula),
        _ => Boundary::Transfer { transfer: formula, ambient: formulas.read(table.value("ambient"))? },
    })
}

fn read_well(table: &Table<'_>, formulas: &FormulaReader<'_>) -> Result<Well> {
    let new = if table.get("rate").is_some() { Well::with_rate } else { Well::with_value };
    let mut well = new(&table.value("at").numbers()?, formulas.read(table.chosen())?);
    if let Some(name) = table.optional("name", Node::text)? {
        well = well.name(name);
    }
    if let Some(end) = table.optional("to", Node::numbers)? {
        well = well.to(&end);
    }
    Ok(table.optional("radius", Node::number)?.into_iter().fold(well, Well::radius))
}
