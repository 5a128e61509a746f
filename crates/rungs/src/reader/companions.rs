//! The lines of a study that would use what a GRDECL file holds beside the chosen array, such as `ACTNUM`.

use rungs_io::Companion;

use super::document::{Node, Value};

const AXES: [&str; 3] = ["x", "y", "z"];
/// The share by which two widths may differ and count as the same.
const MISMATCH: f64 = 1e-6;

/// An entry of `[data]` that has been read from a GRDECL file.
pub(super) struct DeckArray<'a> {
    pub study: &'a Node,
    pub node: &'a Node,
    /// Along each axis of the domain.
    pub cells: &'a [usize],
    pub flips: &'a [usize],
    /// The origin and the size along each axis.
    pub domain: &'a [(f64, f64)],
}

impl DeckArray<'_> {
    /// A warning for the outline, for the factors of the coefficient, and for the cells' widths, where the study lacks them.
    pub fn advice(&self, companions: &[Companion]) -> Vec<String> {
        let (mut advice, mut factors, mut layers) = (Vec::new(), Vec::new(), Vec::new());
        let every_axis = || (0..self.cells.len()).collect::<Vec<_>>();
        for companion in companions {
            match *companion {
                Companion::Factor { keyword, .. } | Companion::Widths { keyword, .. } if self.is_read(keyword) => {}
                Companion::Factor { keyword: "ACTNUM", .. } => advice.push(self.outline()),
                Companion::Factor { keyword, grid } => {
                    let along = ["MULTX", "MULTY", "MULTZ"].iter().position(|start| keyword.starts_with(start));
                    let axes = along.map_or(vec![0, 1], |axis| vec![axis]);
                    factors.push((keyword, axes.into_iter().filter_map(|axis| self.axis(grid, axis)).collect()));
                }
                Companion::Widths { keyword, grid, axis, ref means, is_even } => match self.axis(grid, axis) {
                    Some(axis) => {
                        let uneven = format!(
                            "{keyword} varies within a layer, but the domain's layers are level, so only its means can be used"
                        );
                        advice.extend((!is_even).then_some(uneven));
                        layers.extend(self.other_widths(axis, means).map(|widths| (keyword, axis, widths)));
                    }
                    // The thickness of a map, or the width of a section.
                    None if !is_even => factors.push((keyword, every_axis())),
                    None => {}
                },
            }
        }
        advice.extend((!layers.is_empty()).then(|| self.layers(&layers)));
        factors.retain(|(_, axes)| !axes.is_empty());
        advice.extend((!factors.is_empty()).then(|| self.factors(&factors)));
        advice
    }

    fn is_read(&self, keyword: &str) -> bool {
        let mut arrays = self.study.named("data").iter().filter_map(|data| data.entry("array")?.text().ok());
        arrays.any(|array| array.trim().eq_ignore_ascii_case(keyword))
    }

    /// The domain's axis for one of the file's, which may have axes of one cell that the domain lacks.
    fn axis(&self, grid: [usize; 3], axis: usize) -> Option<usize> {
        if grid.starts_with(self.cells) {
            return (axis < self.cells.len()).then_some(axis);
        }
        let long_before = grid[..axis].iter().filter(|&&count| count > 1).count();
        (0..self.cells.len()).filter(|&own| self.cells[own] > 1).nth(long_before).filter(|_| grid[axis] > 1)
    }

    /// The name that formulas would give an array, and the line of `[data]` that reads it as this one is read.
    fn entry(&self, keyword: &str) -> (String, String) {
        let name = keyword.to_lowercase().replace('-', "_minus");
        let key =
            |key: &str| self.node.entry(key).map(|value| format!(", {key} = {}", value.to_json())).unwrap_or_default();
        let file = self.node.entry("file").map(Node::to_json).unwrap_or_default();
        let line = format!("`{name} = {{ file = {file}, array = \"{keyword}\"{}{} }}`", key("cells"), key("flip"));
        (name, line)
    }

    fn outline(&self) -> String {
        let (name, line) = self.entry("ACTNUM");
        let others = self.study.find(&["domain", "active"]).map(|active| format!("({}) and ", formula(active)));
        let active = serde_json::Value::from(format!("{}{name} > 0", others.unwrap_or_default()));
        format!(
            "ACTNUM is not applied. To leave out its inactive cells, put {line} under [data], and `active = {active}` under [domain]"
        )
    }

    /// `factors` has each keyword with the axes of the domain along which it scales the flow.
    fn factors(&self, factors: &[(&str, Vec<usize>)]) -> String {
        let given = self.study.find(&["pde", "coefficient"]).map_or(&[][..], Node::items);
        let along = |axis: usize| {
            let own = given.get(axis).or(given.first()).map(formula).unwrap_or_default();
            let scaling = factors.iter().filter(|(_, axes)| axes.contains(&axis));
            let scaling: String = scaling.map(|(keyword, _)| format!(" * {}", self.entry(keyword).0)).collect();
            let is_name = scaling.is_empty() || own.chars().all(|c| c.is_alphanumeric() || c == '_');
            if is_name { own + &scaling } else { format!("({own}){scaling}") }
        };
        let coefficient = serde_json::Value::from_iter((0..self.cells.len()).map(along));
        let keywords: Vec<_> = factors.iter().map(|(keyword, _)| *keyword).collect();
        let lines: Vec<_> = keywords.iter().map(|keyword| self.entry(keyword).1).collect();
        let has_multiplier = keywords.iter().any(|keyword| keyword.starts_with("MULT"));
        format!(
            "{}. To scale the flow, put {} under [data], and `coefficient = {coefficient}` under [pde]{}",
            not_applied(&keywords),
            lines.join(" and "),
            if has_multiplier {
                ". A multiplier then acts on its whole cell and must be positive; a simulator applies it to one face"
            } else {
                ""
            }
        )
    }

    /// The widths from the origin on, unless the domain has them already.
    fn other_widths(&self, axis: usize, means: &[f64]) -> Option<Vec<f64>> {
        let mut widths = means.to_vec();
        if self.flips.contains(&axis) {
            widths.reverse();
        }
        let own = self.study.find(&["domain", "spacing", AXES[axis]]).and_then(|spacing| spacing.numbers().ok());
        let own = own.filter(|own| own.len() == widths.len());
        let own = own.unwrap_or_else(|| vec![self.domain[axis].1 / widths.len() as f64; widths.len()]);
        (!own.iter().zip(&widths).all(|(own, width)| is_near(*own, *width))).then_some(widths)
    }

    /// `layers` has each keyword with its axis of the domain and its widths.
    fn layers(&self, layers: &[(&str, usize, Vec<f64>)]) -> String {
        // Twelve digits hide the rounding of a sum.
        let short = |value: f64| format!("{value:.11e}").parse().unwrap_or(value);
        let (mut size, mut spacing) = (self.domain.iter().map(|(_, size)| *size).collect::<Vec<f64>>(), String::new());
        for (_, axis, widths) in layers {
            size[*axis] = short(widths.iter().sum());
            let name = AXES[*axis];
            if self.study.find(&["domain", "spacing", name]).is_some()
                || !widths.iter().all(|&width| is_near(width, widths[0]))
            {
                spacing +=
                    &format!(" and `spacing.{name} = {:?}`", widths.iter().copied().map(short).collect::<Vec<f64>>());
            }
        }
        let keywords: Vec<_> = layers.iter().map(|(keyword, ..)| *keyword).collect();
        format!(
            "{}. To give the cells those widths, put `size = {size:?}`{spacing} under [domain]",
            not_applied(&keywords)
        )
    }
}

fn not_applied(keywords: &[&str]) -> String {
    format!("{} {} not applied", keywords.join(" and "), if keywords.len() == 1 { "is" } else { "are" })
}

fn is_near(a: f64, b: f64) -> bool {
    (a - b).abs() <= MISMATCH * b
}

fn formula(node: &Node) -> String {
    match &node.value {
        Value::Text(text) => text.trim().to_owned(),
        _ => node.to_json().to_string(),
    }
}
