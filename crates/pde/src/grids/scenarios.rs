//! The values of the inputs for which a formula is searched: ordinary ones, and some for each of its random branches.

use std::collections::{BTreeMap, HashSet};

use rungs_formula::{Formula, Program, Variable};

use crate::inputs::{COORDINATES, DataArray, GRADIENT, Inputs, SOLUTION, golden_fraction, is_placed, pilot_noise};

/// The normal score that one sample in 10,000 exceeds. The search goes no further.
pub(super) const FARTHEST: f64 = 3.72;
/// The draws that look for branches. They miss one that a sample in 10,000 takes with a chance of e^-6.5.
const DRAWS: usize = 65536;
/// The scores at which a law is tabulated for those draws, since its map may be slow.
const SCORES: usize = 8192;
/// The most branches that are searched, once each outcome of each switch has been. Also the most values of a law that
/// is taken for discrete.
const MAX_BRANCHES: usize = 16;

/// A value for every name that is no coordinate.
#[derive(Clone)]
pub(super) struct Scenario<'a> {
    inputs: &'a Inputs,
    /// Which of the two ordinary values the names take, unless they are `given`.
    sign: f64,
    given: Vec<(&'a str, f64)>,
}

/// One outcome of all a formula's switches.
pub(super) struct Branch<'a> {
    /// Two scenarios that are ordinary among those that take it.
    pub pair: [Scenario<'a>; 2],
    /// The share of the samples that take it.
    pub share: f64,
}

impl<'a> Scenario<'a> {
    /// The two ordinary ones. No two inputs get the same quantile, and none its median.
    pub fn ordinary(inputs: &'a Inputs) -> [Self; 2] {
        [1.0, -1.0].map(|sign| Self { inputs, sign, given: Vec::new() })
    }

    /// The same, but with a random input at a normal score.
    pub fn with_score(mut self, name: &'a str, score: f64) -> Self {
        self.given.push((name, at_score(self.inputs, name, score)));
        self
    }

    /// What is left of a formula: one of the coordinates alone.
    pub fn realise(&self, formula: &Formula) -> Formula {
        formula.substitute(|name| self.value(name))
    }

    fn value(&self, name: &str) -> Option<f64> {
        if let Some((_, value)) = self.given.iter().find(|(own, _)| *own == name) {
            Some(*value)
        } else if let Some(index) = self.inputs.random_names().position(|own| own == name) {
            Some(at_score(self.inputs, name, self.sign * alternating(index) * (0.3 + golden_fraction(index + 1))))
        } else if let Some(array) = array_named(self.inputs, name) {
            array.values.iter().copied().reduce(if self.sign > 0.0 { f64::max } else { f64::min })
        } else {
            (!COORDINATES.contains(&name)).then_some(0.6 + 0.3 * self.sign)
        }
    }
}

/// 1 and -1 in turn, so that differences of inputs do not cancel.
pub(super) fn alternating(index: usize) -> f64 {
    if index.is_multiple_of(2) { 1.0 } else { -1.0 }
}

/// The random inputs that a formula uses.
pub(super) fn random_inputs<'a>(inputs: &'a Inputs, formula: &Formula) -> Vec<&'a str> {
    inputs.random_names().filter(|name| formula.uses(name)).map(String::as_str).collect()
}

/// The two scenarios with all a formula's random inputs as far out as the search goes.
pub(super) fn extremes<'a>(inputs: &'a Inputs, formula: &Formula) -> [Scenario<'a>; 2] {
    Scenario::ordinary(inputs).map(|ordinary| {
        let (score, names) = (ordinary.sign * FARTHEST, random_inputs(inputs, formula).into_iter().enumerate());
        names.fold(ordinary, |all, (index, name)| all.with_score(name, alternating(index) * score))
    })
}

/// A formula of the coordinates for each of its ordinary scenarios, branches and extremes.
pub(crate) fn realisations(inputs: &Inputs, formula: &Formula) -> Vec<Formula> {
    let branches = branches(inputs, formula).into_iter().flat_map(|branch| branch.pair);
    let scenarios = Scenario::ordinary(inputs).into_iter().chain(branches).chain(extremes(inputs, formula));
    scenarios.map(|scenario| scenario.realise(formula)).collect()
}

/// The branches of a formula of the coordinates that its inputs can take, likeliest first.
///
/// Its *switches* are the conditions that use no coordinate, and the discrete inputs. They are drawn together, so a
/// branch that needs several at once is found too.
pub(super) fn branches<'a>(inputs: &'a Inputs, formula: &Formula) -> Vec<Branch<'a>> {
    if !is_placed(formula) {
        return Vec::new();
    }
    let mut conditions = formula.conditions();
    conditions.retain(|condition| !is_placed(condition));
    let known = inputs.random_names().chain(inputs.data.iter().map(|array| &array.name)).map(String::as_str);
    let mut names: Vec<&str> = known.collect();
    let own = Vec::from_iter([SOLUTION].into_iter().chain(GRADIENT).filter(|name| !names.contains(name)));
    names.extend(own);
    let discrete: Vec<&str> =
        random_inputs(inputs, formula).into_iter().filter(|name| is_discrete(inputs, name)).collect();
    names.retain(|name| discrete.contains(name) || conditions.iter().any(|condition| condition.uses(name)));
    if names.is_empty() {
        return Vec::new();
    }

    let (values, ranks) = draw(inputs, &names);
    let variables: Vec<_> = names.iter().map(|name| (*name, Variable::PerCellAndLane)).collect();
    let mut outcomes = vec![vec![0.0; DRAWS]; conditions.len()];
    if !conditions.is_empty() {
        let program = Program::compile(&conditions.iter().collect::<Vec<_>>(), &variables).expect("all are listed");
        program.evaluate(1, |name| &values[name], &mut outcomes, &mut Default::default());
    }
    outcomes.iter_mut().flatten().for_each(|level| *level = f64::from(*level > 0.0) - f64::from(*level < 0.0));
    outcomes.extend(names.iter().zip(&values).filter(|(name, _)| discrete.contains(name)).map(|(_, own)| own.clone()));

    let mut groups: BTreeMap<Vec<u64>, Vec<usize>> = BTreeMap::new();
    for draw in 0..DRAWS {
        groups.entry(outcomes.iter().map(|switch| switch[draw].to_bits()).collect()).or_default().push(draw);
    }
    let branch = |mut draws: Vec<usize>| {
        draws.sort_by(|&a, &b| ranks[a].total_cmp(&ranks[b]));
        // These lie about as far apart as the ordinary scenarios.
        let pair = [(1.0, draws.len() * 4 / 5), (-1.0, draws.len() / 5)].map(|(sign, rank)| {
            let given = names.iter().zip(&values).map(|(name, own)| (*name, own[draws[rank]]));
            Scenario { inputs, sign, given: given.collect() }
        });
        Branch { pair, share: draws.len() as f64 / DRAWS as f64 }
    };
    select(groups).into_iter().map(branch).collect()
}

/// The draws of the branches to search, likeliest first. Of too many, the rare ones have most switches thrown.
fn select(groups: BTreeMap<Vec<u64>, Vec<usize>>) -> Vec<Vec<usize>> {
    let (mut groups, mut seen) = (Vec::from_iter(groups), HashSet::new());
    groups.sort_by_key(|(_, draws)| draws.len());
    let (mut chosen, others): (Vec<_>, Vec<_>) = groups.into_iter().partition(|(outcomes, _)| {
        let before = seen.len();
        seen.extend(outcomes.iter().copied().enumerate());
        seen.len() > before
    });
    chosen.extend(others.into_iter().take(MAX_BRANCHES.saturating_sub(chosen.len())));
    chosen.sort_by_key(|(_, draws)| DRAWS - draws.len());
    chosen.into_iter().map(|(_, draws)| draws).collect()
}

/// The values of each name in the draws, which are the same in every run; and a sum of each draw's scores.
fn draw(inputs: &Inputs, names: &[&str]) -> (Vec<Vec<f64>>, Vec<f64>) {
    let noise = pilot_noise(0).with_scalars(names.len());
    let finest = names.iter().filter_map(|name| array_named(inputs, name)).max_by_key(|array| array.values.len());
    let places = finest.map_or_else(Vec::new, |array| array.spread_centres(DRAWS));
    let mut ranks = vec![0.0; DRAWS];
    let values = |(index, name): (usize, &&str)| -> Vec<f64> {
        if let Some(array) = array_named(inputs, name) {
            return array.values_at(&places).into_iter().cycle().take(DRAWS).collect();
        }
        let table: Vec<f64> = scores(SCORES).map(|score| at_score(inputs, name, score)).collect();
        let value = |(draw, rank): (usize, &mut f64)| {
            let score = noise.lane(draw).scalar(index as u64);
            *rank += alternating(index) * score;
            table[((0.5 * (score / FARTHEST + 1.0) * SCORES as f64) as usize).min(SCORES - 1)]
        };
        ranks.iter_mut().enumerate().map(value).collect()
    };
    (names.iter().enumerate().map(values).collect(), ranks)
}

/// Equally spaced scores, as far as the search goes.
fn scores(count: usize) -> impl Iterator<Item = f64> {
    (0..count).map(move |index| FARTHEST * ((2 * index + 1) as f64 / count as f64 - 1.0))
}

fn is_discrete(inputs: &Inputs, name: &str) -> bool {
    let mut values: Vec<f64> = scores(4 * MAX_BRANCHES).map(|score| at_score(inputs, name, score)).collect();
    values.dedup();
    (2..=MAX_BRANCHES).contains(&values.len())
}

/// A scalar, or a field's departure from its mean, at a normal score. The solution may be of any sign and size.
fn at_score(inputs: &Inputs, name: &str, score: f64) -> f64 {
    let scalar = inputs.scalars.iter().find(|(own, _)| own == name).map(|(_, law)| law.map.call(&[score]));
    let field = || inputs.fields.iter().find(|field| field.name == name);
    scalar.or_else(|| Some(field()?.covariance.variance().sqrt() * score)).unwrap_or_else(|| (5.0 * score).sinh())
}

fn array_named<'a>(inputs: &'a Inputs, name: &str) -> Option<&'a DataArray> {
    inputs.data.iter().find(|array| array.name == name)
}
