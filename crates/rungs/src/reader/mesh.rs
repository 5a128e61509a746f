//! `domain.mesh`: a VTK file that gives the domain its box and layers, and the formulas its arrays.

use std::collections::HashSet;

use rungs_formula::{Formula, is_name};
use rungs_io::{Mesh, MissingPolicy};
use rungs_pde::{Data, Problem, ProblemBuilder};

use super::data::read_error;
use super::document::{Node, Value};
use super::inputs::InputFiles;
use super::keys::Table;
use crate::Result;

const AXES: [&str; 3] = ["x", "y", "z"];

/// The VTK file of `domain.mesh`, and the names that it gives to formulas.
pub(super) struct MeshFile<'a> {
    node: &'a Node,
    mesh: Mesh,
    /// The name that formulas give an array, and its position in the file.
    arrays: Vec<(String, usize)>,
    /// If the file hides cells: a name for formulas, and which cells are shown.
    visible: Option<(String, Vec<bool>)>,
}

impl<'a> MeshFile<'a> {
    /// The domain's mesh, if it has one.
    pub fn read(
        study: &Node,
        domain: &Table<'a>,
        inputs: &mut InputFiles,
        warnings: &mut Vec<String>,
    ) -> Result<Option<Self>> {
        let Some(node) = domain.get("mesh") else { return Ok(None) };
        let mesh = Mesh::read(&inputs.path(node)?).map_err(|fault| read_error(&node.place, &fault))?;
        for (name, axis) in AXES.into_iter().zip(mesh.axes()) {
            if let Some(spacing) = domain.get("spacing").and_then(|spacing| spacing.entry(name))
                && axis.widths.is_some()
            {
                return Err(spacing.error(format!("the mesh has layers of its own along {name}")));
            }
            if AXES[axis.index] != name {
                warnings.push(format!("the mesh is flat, so its {} axis is the study's {name}", AXES[axis.index]));
            }
        }
        let mut taken: HashSet<String> = AXES.into_iter().chain(["u"]).map(String::from).collect();
        let section_of = |name: &str| {
            let defines = |section: &&str| study.find(&[section, name]).is_some();
            ["parameters", "random", "data", "series", "outputs"].into_iter().find(defines)
        };
        let mut arrays = Vec::new();
        for (position, name) in mesh.names().iter().map(|name| as_name(name)).enumerate() {
            match section_of(&name) {
                // To choose how an array is upscaled, a study reads it again under [data].
                Some("data") => {}
                Some(section) => warnings.push(format!("`{section}.{name}` hides the mesh's array of that name")),
                None if is_name(&name) && taken.insert(name.clone()) => arrays.push((name, position)),
                None => {}
            }
        }
        let mut name = "visible".to_owned();
        while taken.contains(&name) || section_of(&name).is_some() {
            name.push('_');
        }
        let visible =
            mesh.visible_cells().map_err(|fault| read_error(&node.place, &fault))?.map(|visible| (name, visible));
        Ok(Some(Self { node, mesh, arrays, visible }))
    }

    pub fn hides_cells(&self) -> bool {
        self.visible.is_some()
    }

    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.arrays.iter().map(|(name, _)| name).chain(self.visible.iter().map(|(name, _)| name)).map(String::as_str)
    }

    /// A problem on the mesh's box and layers.
    pub fn domain(&self) -> ProblemBuilder {
        let axes = self.mesh.axes();
        let (size, origin): (Vec<_>, Vec<_>) = axes.iter().map(|axis| (axis.size, axis.origin)).unzip();
        let layers = axes.iter().enumerate().filter_map(|(index, axis)| Some((index, axis.widths.as_ref()?)));
        layers.fold(Problem::builder(&size).origin(&origin), |problem, (index, widths)| problem.spacing(index, widths))
    }

    /// Adds the arrays, and leaves out the hidden cells.
    ///
    /// An array that the study never mentions is not decoded, since it may be large or hold gaps: it only
    /// gets its name, for the suggestions in errors.
    pub fn add_arrays(
        &self,
        mut problem: ProblemBuilder,
        study: &Node,
        may_have_gaps: bool,
        warnings: &mut Vec<String>,
    ) -> Result<ProblemBuilder> {
        let mut mentioned = HashSet::new();
        collect_words(study, &mut mentioned);
        for (name, position) in &self.arrays {
            let data = if mentioned.contains(name.as_str()) {
                let gaps = if may_have_gaps { MissingPolicy::Listed } else { MissingPolicy::Refused };
                let array = self.mesh.array(*position, gaps).map_err(|fault| read_error(&self.node.place, &fault))?;
                warnings.extend(array.warnings);
                Data::new(&array.cells, array.values).missing(array.missing)
            } else {
                Data::new(&vec![1; self.mesh.axes().len()], vec![1.0])
            };
            problem = problem.data(name, data);
        }
        if let Some((name, visible)) = &self.visible {
            let cells: Vec<usize> = self.mesh.axes().iter().map(|axis| axis.cells).collect();
            problem = problem.data(name, Data::new(&cells, visible.iter().map(|&shown| f64::from(shown)).collect()));
            match study.find(&["domain", "active"]) {
                None => problem = problem.active(Formula::parse(name).expect("a name is a formula")),
                Some(_) if mentioned.contains(name.as_str()) => {}
                Some(_) => warnings.push(format!(
                    "`domain.active` overrides the cells that the mesh hides; to leave them out too, add `and {name}`"
                )),
            }
        }
        Ok(problem)
    }
}

fn is_in_name(c: char) -> bool {
    c.is_alphanumeric() || c == '_'
}

/// `Perm X (mD)` as `Perm_X_mD`.
pub(super) fn as_name(label: &str) -> String {
    let name = label.split(|c| !is_in_name(c)).filter(|word| !word.is_empty()).collect::<Vec<_>>().join("_");
    if name.starts_with(char::is_numeric) { format!("_{name}") } else { name }
}

/// The words of all text under `node` but the names of files.
fn collect_words<'a>(node: &'a Node, words: &mut HashSet<&'a str>) {
    match &node.value {
        Value::Text(_) if matches!(node.key.name.as_str(), "mesh" | "file") => {}
        Value::Text(text) => words.extend(text.split(|c| !is_in_name(c))),
        Value::List(nodes) | Value::Table(nodes) => nodes.iter().for_each(|node| collect_words(node, words)),
        _ => {}
    }
}
