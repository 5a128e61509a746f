//! `[[correlations]]`, and the groups of random inputs that are independent of each other.

use std::collections::HashMap;
use std::ops::Bound::Excluded;
use std::sync::LazyLock;

use rungs_formula::Latent;

use super::document::Node;
use super::keys::{Keys, TEXT, Type, keys};
use super::laws;
use super::suggest::did_you_mean;
use crate::Result;

/// The most random numbers that may be correlated with others.
const MOST_CORRELATED: usize = 256;
/// A number whose normal has less variance than this, given those before it, is taken as fixed by them.
const LEAST_VARIANCE: f64 = 1e-12;

pub(super) static CORRELATION: LazyLock<Keys> = keys! {
    /// Two random numbers that go together. Pairs that are not listed are uncorrelated.
    "correlation", "[[correlations]]";
    /// The names of the two. Neither may be a field, or have `per`.
    "between": TEXT.list(2, Some(2)).required(),
    /// The correlation of the standard normals that their laws are applied to.
    "value": Type::Number("a number between -1 and 1, and neither of them", (Excluded(-1.0), Excluded(1.0))).required(),
};

/// The correlations among some entries of `[random]`, which are known by their places in that list.
pub(super) struct Correlations<'a> {
    entries: Vec<&'a Node>,
    /// The later and the earlier of each pair, with its `value`.
    pairs: Vec<(usize, usize, &'a Node)>,
    /// For each entry that counts in an analysis of sensitivity, the input that it belongs to.
    inputs: Vec<usize>,
}

impl<'a> Correlations<'a> {
    /// For all of `[random]` in order; or in a risk model, for the scenario, which alone counts, and then the rest.
    pub fn read(raw: &'a Node) -> Result<Self> {
        let (entries, counted) = match raw.find(&["risk", "scenario"]) {
            Some(scenario) => (scenario_first(scenario, raw.named("random"))?, scenario.items().len()),
            None => (raw.named("random").iter().collect(), raw.named("random").len()),
        };
        let places: HashMap<&str, usize> = entries.iter().map(|node| node.key.name.as_str()).zip(0..).collect();
        let place = |item: &Node| match places.get(item.text()?) {
            Some(&place) if laws::is_number(entries[place]) => Ok(place),
            Some(_) => Err(item.must_be("a single random number, which a field or a law with `per` is not")),
            None => {
                let guess = did_you_mean(item.text()?, entries.iter().map(|node| node.key.name.as_str()));
                Err(item.must_be("the name of an entry of [random]").with_any_help(guess))
            }
        };
        let (mut pairs, mut partners) = (Vec::new(), HashMap::<usize, Vec<usize>>::new());
        for node in raw.entry("correlations").map_or(&[][..], Node::items) {
            let (table, name) = (CORRELATION.open(node), |place: usize| entries[place].key.name.escape_debug());
            let between = table.value("between");
            let (a, b) = (place(&between.items()[0])?, place(&between.items()[1])?);
            if a == b {
                return Err(between.error(format!("`{}` cannot be correlated with itself", name(a))));
            } else if partners.get(&a).is_some_and(|known| known.contains(&b)) {
                return Err(between.error(format!(
                    "the correlation of `{}` and `{}` is given twice",
                    name(a),
                    name(b)
                )));
            }
            [(a, b), (b, a)].into_iter().for_each(|(one, other)| partners.entry(one).or_default().push(other));
            if partners.len() > MOST_CORRELATED {
                return Err(between.error(format!("at most {MOST_CORRELATED} random numbers may be correlated")));
            }
            pairs.push((a.max(b), a.min(b), table.value("value")));
        }

        let (mut inputs, mut count) = (vec![usize::MAX; counted], 0);
        for first in 0..counted {
            let mut open = Vec::from_iter((inputs[first] == usize::MAX).then_some(first));
            count += open.len();
            while let Some(place) = open.pop() {
                if inputs.get(place) == Some(&usize::MAX) {
                    inputs[place] = count - 1;
                    open.extend(partners.get(&place).into_iter().flatten());
                }
            }
        }
        Ok(Self { entries, pairs, inputs })
    }

    pub fn entries(&self) -> &[&'a Node] {
        &self.entries
    }

    /// The input of an analysis of sensitivity that an entry belongs to. Inner numbers belong to none.
    pub fn input(&self, place: usize) -> usize {
        self.inputs.get(place).copied().unwrap_or(usize::MAX)
    }

    /// The name of each input, as in `a+b` for a group.
    pub fn input_names(&self) -> Vec<String> {
        let mut names = Vec::<String>::new();
        for (entry, &input) in self.entries.iter().zip(&self.inputs) {
            match names.get_mut(input) {
                Some(group) => *group = format!("{group}+{}", entry.key.name),
                None => names.push(entry.key.name.clone()),
            }
        }
        names
    }

    /// The normal under each entry, where each has one.
    pub fn latents(&self) -> Result<Vec<Latent>> {
        self.latents_of(|_| 1)
    }

    /// The normal under each value of each entry, which has `count` of them: the rows of the Cholesky factor.
    pub fn latents_of(&self, count: impl Fn(&Node) -> usize) -> Result<Vec<Latent>> {
        let (mut latents, mut rows) = (Vec::new(), Vec::<(usize, usize, Vec<f64>)>::new());
        for (place, entry) in self.entries.iter().enumerate() {
            let (input, position) = (self.input(place), latents.len());
            latents.extend((position..position + count(entry)).map(|at| Latent { input, ..Latent::independent(at) }));
            if self.pairs.iter().all(|&(later, earlier, _)| later != place && earlier != place) {
                continue;
            }
            let own: Vec<_> = self.pairs.iter().filter(|(later, ..)| *later == place).collect();
            let mut row: Vec<f64> = Vec::new();
            for (other, _, above) in &rows {
                let given = own.iter().find(|(_, earlier, _)| earlier == other).map_or(Ok(0.0), |it| it.2.number())?;
                row.push((given - row.iter().zip(above).map(|(a, b)| a * b).sum::<f64>()) / above[row.len()]);
            }
            let left = 1.0 - row.iter().map(|weight| weight * weight).sum::<f64>();
            if let Some((.., value)) = own.last().filter(|_| left < LEAST_VARIANCE) {
                let name = entry.key.name.escape_debug();
                let message =
                    format!("the correlations are not positive definite: those of `{name}` contradict the others");
                return Err(value.error(message).with_help(
                    "a pair that is not listed has the correlation 0, but two numbers that both follow a third closely \
                     must follow each other too",
                ));
            }
            row.push(left.sqrt());
            rows.push((place, position, row.clone()));
            let weights = rows.iter().map(|(_, position, _)| *position).zip(row);
            latents[position].weights = weights.filter(|(_, weight)| *weight != 0.0).collect();
        }
        Ok(latents)
    }
}

/// The entries of `[random]` that the scenario lists, and then the inner ones.
fn scenario_first<'a>(scenario: &Node, randoms: &'a [Node]) -> Result<Vec<&'a Node>> {
    let known: Vec<_> = randoms.iter().map(|node| (node.key.name.as_str(), node)).collect();
    let mut outer: Vec<&Node> = Vec::new();
    let holds = |nodes: &[&Node], node: &Node| nodes.iter().any(|other| other.key.name == node.key.name);
    for item in scenario.items() {
        if known.is_empty() {
            return Err(item.error("the scenario is made of random inputs, but the study has no [random]"));
        }
        let node = item.choice(&known)?;
        if holds(&outer, node) {
            return Err(item.error(format!("`{}` is in the scenario twice", node.key.name.escape_debug())));
        }
        outer.push(node);
    }
    Ok(outer.iter().copied().chain(randoms.iter().filter(|node| !holds(&outer, node))).collect())
}
