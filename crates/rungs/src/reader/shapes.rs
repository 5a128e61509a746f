//! `[shapes.NAME]`: lines and polygons, which formulas use as `distance(NAME)` and `inside(NAME)`.

use std::path::Path;
use std::sync::{Arc, LazyLock};

use rungs_formula::{Closure, Formula, is_name};
use rungs_io::{Geometry, Shape, ShapeError, Table, read_geojson};

use super::document::Node;
use super::inputs::InputFiles;
use super::keys::{self, Keys, NUMBER, PATH, TEXT, Type, keys};
use super::rows::{explain, named_twice};
use super::suggest::did_you_mean;
use crate::{Error, Result};

pub(super) static SHAPE: LazyLock<Keys> = keys! {
    /// Points, lines or polygons in x and y. Formulas may use `distance(NAME)`, and of polygons, `inside(NAME)`.
    "shape", "[shapes.NAME]";
    /// The vertices of a line, as in `[[0, 0], [40, 10], [90, 15]]`.
    "points": NUMBER.list(2, Some(2)).list(1, None).alternative(),
    /// A GeoJSON file, all of whose geometries make the shape; or a CSV table with a row for each vertex of a line.
    "file": PATH.alternative(),
    /// Whether each line returns to its start, and so bounds a polygon. A GeoJSON polygon does in any case.
    "closed": Type::Boolean.or("false"),
    /// The names of the table's two columns.
    "coordinates": TEXT.list(2, Some(2)).optional("`x`, `y`").needs(&["file"]),
};

/// All the shapes of a study.
pub(super) struct Shapes<'a> {
    shapes: Vec<(&'a Node, Arc<Shape>)>,
    /// Each name such as `distance(river)`, and the formula of `x` and `y` that it stands for.
    pub calls: Vec<(String, Formula)>,
}

/// The names by which formulas may ask about a study's shapes, if all are closed.
pub(super) fn call_names(raw: &Node) -> impl Iterator<Item = String> {
    raw.named("shapes").iter().flat_map(|node| ["distance", "inside"].map(|it| format!("{it}({})", node.key.name)))
}

impl<'a> Shapes<'a> {
    pub fn read(raw: &'a Node, inputs: &mut InputFiles, warnings: &mut Vec<String>) -> Result<Self> {
        let (mut shapes, mut calls) = (Vec::new(), Vec::new());
        let [x, y] = ["x", "y"].map(|axis| Formula::composed(axis, &[]));
        for node in raw.named("shapes") {
            let (name, shape) = (&node.key.name, Arc::new(read_shape(node, inputs, warnings)?));
            let of_place = |measure: fn(&Shape, [f64; 2]) -> f64| {
                let shape = Arc::clone(&shape);
                Formula::of_closure(Closure::new(move |at| measure(&shape, [at[0], at[1]])), [&x, &y])
            };
            calls.push((format!("distance({name})"), of_place(Shape::distance)));
            if shape.is_closed() {
                // As a comparison of something continuous, it tells the grids where the edge cuts each cell.
                let inside = Formula::composed("signed < 0", &[("signed", &of_place(Shape::signed_distance))]);
                calls.push((format!("inside({name})"), inside));
            }
            shapes.push((node, shape));
        }
        Ok(Self { shapes, calls })
    }

    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.calls.iter().map(|(name, _)| name.as_str())
    }

    /// Holds them against the domain's origin and size along each axis. Returns a warning for each that lies outside it.
    pub fn check(&self, domain: &[(f64, f64)]) -> Result<Vec<String>> {
        let mut warnings = Vec::new();
        for (node, shape) in &self.shapes {
            let name = &node.key.path;
            let &[(x, width), (y, height), ..] = domain else {
                return Err(node.key_error(format!("`{name}` lies in x and y, but the domain has one dimension")));
            };
            let (within, [low, high]) = ([[x, y], [x + width, y + height]], shape.corners());
            if !shape.meets(within) {
                warnings.push(format!(
                    "`{name}` lies wholly outside the domain: it spans {low:?} to {high:?}, and the domain {:?} to {:?}. \
                     Coordinates are taken as they stand, so project any longitudes and latitudes first",
                    within[0], within[1]
                ));
            }
        }
        Ok(warnings)
    }

    /// The lines of the shape that `name` holds the name of. A closed one ends on its first vertex, and no edge has a
    /// length of 0.
    pub fn lines(&self, name: &Node) -> Result<Vec<Vec<[f64; 2]>>> {
        let (key, wanted) = (&name.key.path, name.text()?);
        let Some((_, shape)) = self.shapes.iter().find(|(node, _)| node.key.name == wanted) else {
            let guess = did_you_mean(wanted, self.shapes.iter().map(|(node, _)| node.key.name.as_str()));
            let error = name.error(format!("`{key}` is \"{}\", and no shape has that name", wanted.escape_debug()));
            return Err(error.with_help(guess.unwrap_or_else(|| "define it under `[shapes.NAME]`".into())));
        };
        match shape.lines().iter().find(|line| line.len() == 1) {
            Some(point) => {
                Err(name.error(format!("`{key}` needs lines, but `{wanted}` has a point at {:?}", point[0])))
            }
            None => Ok(shape.lines().to_vec()),
        }
    }
}

fn read_shape(node: &Node, inputs: &mut InputFiles, warnings: &mut Vec<String>) -> Result<Shape> {
    if !is_name(&node.key.name) {
        return Err(node.unusable_name());
    }
    let keys = SHAPE.open(node);
    let (source, line) = (keys.chosen(), |vertices| Geometry { lines: vec![vertices], ..Geometry::default() });
    let mut file = String::new();
    let mut geometry = if source.key.name == "points" {
        let vertex = |vertex: &Node| vertex.numbers().map(|numbers| [numbers[0], numbers[1]]);
        line(source.items().iter().map(vertex).collect::<Result<_>>()?)
    } else {
        let path = inputs.path(source)?;
        file = format!("{}: ", path.display());
        match (read_geojson(&path).map_err(|fault| explain(node, "file", &fault))?, keys.get("coordinates")) {
            (Some(_), Some(names)) => {
                return Err(names.key_error(format!("{file}`coordinates` is for a table, and this is GeoJSON")));
            }
            (Some(geometry), None) => geometry,
            (None, _) => line(read_vertices((node, &keys), &path, warnings)?),
        }
    };
    if keys.value("closed").boolean()? {
        geometry.close();
    }
    Shape::new(geometry).map_err(|fault| {
        let help = match fault {
            ShapeError::TooLarge(_) => Some("simplify it in your GIS, or clip it to the domain"),
            ShapeError::Crossing(_) => Some("list the vertices in their order along the edge"),
            ShapeError::NoArea(_) => Some("a polygon needs three vertices that are not in line"),
            ShapeError::Empty | ShapeError::OutOfRange(_) => None,
        };
        let error = Error::bad_input(format!("{file}`{}` is no shape: {fault}", node.key.path));
        error.at(&source.place).with_any_help(help.map(str::to_owned))
    })
}

/// The rows of a table: two named columns, or the only two if it has no header.
fn read_vertices(
    (node, keys): (&Node, &keys::Table<'_>),
    path: &Path,
    warnings: &mut Vec<String>,
) -> Result<Vec<[f64; 2]>> {
    let names = keys.get("coordinates").map(|names| names.items().iter().map(Node::text).collect::<Result<Vec<_>>>());
    let (names, mut notes) = (names.transpose()?, Vec::new());
    let is_bare = |table: &Table| names.is_none() && table.names() == ["", ""];
    let bare = Table::read_matrix(path, &mut notes).ok().filter(is_bare);
    let (names, in_file) = (names.unwrap_or_else(|| vec!["x", "y"]), |fault| explain(node, "file", &fault));
    let named;
    let columns: Vec<_> = if let Some(table) = &bare {
        warnings.append(&mut notes);
        table.columns().collect()
    } else {
        named = Table::read(path, &names, warnings).map_err(in_file)?;
        let column = |name: &&str| named.column(name).map_err(|fault| explain(node, "coordinates", &fault));
        names.iter().map(column).collect::<Result<_>>()?
    };
    if bare.is_none() && columns[0].name() == columns[1].name() {
        return Err(named_twice(node, columns[0].name()));
    }
    let [x, y] = [0, 1].map(|axis| columns[axis].allowing_marks().numbers(warnings).map_err(in_file));
    Ok(x?.into_iter().zip(y?).map(<[f64; 2]>::from).collect())
}
