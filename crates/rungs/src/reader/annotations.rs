//! What the report marks on a PDE's pictures, and cannot work out from the study's text.

use super::document::Node;
use super::formulas::FormulaReader;
use super::shapes::Shapes;
use crate::Result;

/// The lines on the maps of a study, and the times on its charts.
#[derive(Debug)]
pub struct Annotations {
    /// Each region that lies along a shape, with the vertices of its lines.
    pub lines: Vec<(String, Vec<Vec<[f64; 2]>>)>,
    /// Each output that names a time, with that time as a number.
    pub times: Vec<(String, f64)>,
}

impl Annotations {
    pub(super) fn read(raw: &Node, formulas: &FormulaReader<'_>, shapes: &Shapes<'_>) -> Result<Self> {
        let (mut lines, mut times) = (Vec::new(), Vec::new());
        for region in raw.find(&["pde", "regions"]).map(Node::entries).transpose()?.unwrap_or_default() {
            if let Some(shape) = region.entry("along") {
                lines.push((region.key.name.clone(), shapes.lines(shape)?));
            }
        }
        for output in raw.named("outputs") {
            let time = output.entry("time").map(|time| formulas.read(time)).transpose()?;
            let time = time.and_then(|time| time.substitute(|name| formulas.number(name)).as_constant());
            times.extend(time.map(|time| (output.key.name.clone(), time)));
        }
        Ok(Self { lines, times })
    }
}
