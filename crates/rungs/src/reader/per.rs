//! A law's `per`: an independent value in each block of the domain, or in each zone of a data array.

use std::ops::Range;

use rungs_formula::{Formula, MAX_LENGTH, is_name};
use rungs_pde::Data;

use super::document::{Node, Value};
use super::keys::{Key, Type};
use super::suggest::did_you_mean;
use crate::Result;

/// Each block or zone adds an operation in every cell of every sample.
const MOST_PARTS: usize = 1024;
/// The most values of all such laws together.
const MOST_VALUES: usize = 4000;

const PER: Type = Type::Custom {
    wanted: "a count for each axis, or the name of a data array",
    json_schema: r#"{ "type": ["string", "integer", "array"], "minimum": 1, "items": { "type": "integer", "minimum": 1 } }"#,
    check: |node| match node.value {
        Value::Text(_) => Ok(()),
        _ => node.items().iter().try_for_each(|count| count.whole(1, MOST_PARTS as u64).map(drop)),
    },
};

pub(super) fn key() -> Key {
    PER.optional("one value")
        .named("per", "In a PDE: an independent value in each block, or in each zone of that data.")
}

/// A law with `per`: the names of its values, and the formula that picks one at each place.
pub(super) struct Patchwork<'a> {
    pub node: &'a Node,
    pub names: Vec<String>,
    pub formula: Formula,
}

/// The entries of `[data]` whose zones a law uses.
pub(super) fn zoning_data(raw: &Node) -> impl Iterator<Item = &Node> {
    let zones: Vec<&str> = raw.named("random").iter().filter_map(|node| node.entry("per")?.text().ok()).collect();
    raw.named("data").iter().filter(move |node| zones.contains(&node.key.name.as_str()))
}

/// `domain` is the origin and the size along each axis, and `zoning` holds the [`zoning_data`].
pub(super) fn read<'a>(raw: &'a Node, domain: &[(f64, f64)], zoning: &[(&Node, Data)]) -> Result<Vec<Patchwork<'a>>> {
    let (mut patchworks, mut values) = (Vec::new(), 0);
    for (node, per) in raw.named("random").iter().filter_map(|node| Some((node, node.entry("per")?))) {
        let mut names = |count: usize, what: &str| {
            values += count;
            if !(1..=MOST_PARTS).contains(&count) {
                let error =
                    per.error(format!("`{}` gives {count} {what}, and the limit is {MOST_PARTS}", per.key.path));
                return Err(error.with_help("use a random field for what varies from cell to cell"));
            } else if values > MOST_VALUES {
                return Err(per.error(format!("the laws with `per` have over {MOST_VALUES} values in all")));
            }
            Ok(Vec::from_iter((1..=count).map(|number| format!("{}_{number}", node.key.name))))
        };
        if !is_name(&node.key.name) || node.key.name.len() > MAX_LENGTH / 2 {
            return Err(node.unusable_name());
        }
        let (formula, names) = if let Value::Text(name) = &per.value {
            let labels = labels(raw, per, name, zoning)?;
            let names = names(labels.len(), "zones")?;
            (zones(name, &labels, &names), names)
        } else {
            let counts = per.per_axis(domain.len(), Node::count)?;
            let names = names(counts.iter().product(), "blocks")?;
            (blocks(domain, &counts, 0..counts[counts.len() - 1], &names), names)
        };
        patchworks.push(Patchwork { node, names, formula });
    }
    Ok(patchworks)
}

fn labels(raw: &Node, per: &Node, name: &str, zoning: &[(&Node, Data)]) -> Result<Vec<f64>> {
    let Some((node, data)) =
        zoning.iter().find(|(node, _)| node.key.name == name && is_name(name) && name.len() < MAX_LENGTH / 2)
    else {
        let known = raw.named("data").iter().map(|node| node.key.name.as_str());
        return Err(per.must_be("the name of an entry of [data]").with_any_help(did_you_mean(name, known)));
    };
    match node.entry("upscale") {
        Some(rule) if rule.text()? != "mode" => Err(rule.must_be(&format!("`mode` for `{}`", per.key.path))),
        _ => Ok(data.labels()),
    }
}

fn parse(text: &str) -> Formula {
    Formula::parse(text).expect("this is a valid formula")
}

fn choice(condition: &Formula, then: &Formula, otherwise: &Formula) -> Formula {
    let parts = [("c", condition), ("a", then), ("b", otherwise)];
    parse("if(c, a, b)").inline(|name| parts.iter().find(|(own, _)| *own == name).map(|(_, part)| *part))
}

/// The choice among some `layers` of blocks along the last axis of `counts`. `names` are those of all, x fastest.
fn blocks(domain: &[(f64, f64)], counts: &[usize], layers: Range<usize>, names: &[String]) -> Formula {
    let (axis, middle) = (counts.len() - 1, layers.start + layers.len() / 2);
    if layers.len() > 1 {
        let edge = domain[axis].0 + domain[axis].1 * (middle as f64 / counts[axis] as f64);
        let condition = parse(&format!("{} < edge", ["x", "y", "z"][axis]));
        let [below, above] = [layers.start..middle, middle..layers.end].map(|half| blocks(domain, counts, half, names));
        return choice(&condition.substitute(|name| (name == "edge").then_some(edge)), &below, &above);
    }
    let own = &names[middle * names.len() / counts[axis]..][..names.len() / counts[axis]];
    if axis == 0 { parse(&own[0]) } else { blocks(domain, &counts[..axis], 0..counts[axis - 1], own) }
}

/// The choice among the zones of an array. Its tests include one for equality, so that the data is taken for labels.
fn zones(array: &str, labels: &[f64], names: &[String]) -> Formula {
    let middle = labels.len() / 2;
    if middle == 0 {
        return parse(&names[0]);
    }
    let text = format!("{array} {} {:?}", if middle == 1 { "==" } else { "<=" }, labels[middle - 1]);
    let condition = Formula::parse_in(&text, &[array]).expect("this is a valid formula");
    let [below, above] =
        [0..middle, middle..labels.len()].map(|half| zones(array, &labels[half.clone()], &names[half]));
    choice(&condition, &below, &above)
}
