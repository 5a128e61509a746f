//! `[parameters]`: named numbers, and named formulas of anything.

use std::collections::HashMap;

use rungs_formula::{Formula, MAX_DEPTH};

use super::document::{Node, Value};
use crate::Result;

/// The most operations of all parameters that are formulas, once each is written out in full.
const MOST_WORK: usize = 4_000_000;

/// Each parameter as a formula of no other.
pub(super) fn resolve(raw: &Node, parse: impl Fn(&Node, &str) -> Result<Formula>) -> Result<Vec<(&Node, Formula)>> {
    let entries = raw.named("parameters");
    let read = |node| match node {
        &Node { value: Value::Text(ref text), .. } => Ok((node.key.name.as_str(), (node, parse(node, text)?))),
        _ => Ok((node.key.name.as_str(), (node, Formula::constant(node.number()?)))),
    };
    let mut resolver = Resolver { pending: entries.iter().map(read).collect::<Result<_>>()?, ..Resolver::default() };
    entries.iter().try_for_each(|node| resolver.visit(&node.key.name))?;
    Ok(entries.iter().filter_map(|node| Some((node, resolver.done.remove(node.key.name.as_str())?))).collect())
}

/// A depth-first walk over the parameters, which writes each out after those that it uses.
#[derive(Default)]
struct Resolver<'a> {
    pending: HashMap<&'a str, (&'a Node, Formula)>,
    open: Vec<&'a Node>,
    done: HashMap<&'a str, Formula>,
    work: usize,
}

impl Resolver<'_> {
    fn visit(&mut self, name: &str) -> Result<()> {
        if let Some(start) = self.open.iter().position(|node| node.key.name == name) {
            let circle: Vec<_> = self.open[start..].iter().map(|node| node.key.name.as_str()).chain([name]).collect();
            let node = self.open[start];
            return Err(node.error(format!("`{}` is defined in a circle: {}", node.key.path, circle.join(" → "))));
        }
        let Some((node, formula)) = self.pending.remove(name) else { return Ok(()) };
        if self.open.len() == MAX_DEPTH {
            return Err(node.error(format!("parameters use each other more than {MAX_DEPTH} levels deep")));
        }
        self.open.push(node);
        formula.names().iter().try_for_each(|used| self.visit(&used.name))?;
        self.open.pop();
        let formula = formula.inline(|name| self.done.get(name));
        self.work += formula.work();
        if let Some(value) = formula.as_constant().filter(|value| !value.is_finite()) {
            return Err(node.error(format!("`{}` must be finite, but is {value}", node.key.path)));
        } else if self.work > MOST_WORK {
            return Err(node.error("the parameters are too long when each is written out in full"));
        }
        self.done.insert(&node.key.name, formula);
        Ok(())
    }
}
