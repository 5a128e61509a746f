//! A study with scenarios or derivatives, as several plain ones and the recipe that combines their outputs.
//!
//! Every variant has the same plain outputs, in the same order: those that need no other variant, and one for each input
//! or state that a formula across variants uses.

use std::collections::HashMap;

use rungs_analysis::{Evaluation, Recipe, RecipeBuilder, StepChecks, central_difference};
use rungs_estimator::{Settings, Tolerance};
use rungs_formula::{Expr, ExprBuilder};
use rungs_sde::Sde;
use rungs_sde::nested::LOSS;

use super::document::{Node, Value};
use super::formulas::{self, FormulaReader};
use super::maps::is_map;
use super::statistics::is_statistic;
use super::suggest::did_you_mean;
use super::{derivatives, measurements, outputs, overrides, scenarios, sections};
use crate::{Place, Result};

/// Each is set up and solved for every sample.
const MOST_VARIANTS: usize = 200;

/// The plain studies that a study is made of, itself first, each with what tells it from that.
pub struct Variants {
    pub studies: Vec<(Node, String)>,
    pub recipe: Recipe,
}

/// A scenario by its place, and what is added to some parameters in it.
#[derive(Clone, Debug, Default, PartialEq)]
struct Variant {
    scenario: Option<usize>,
    shifts: Vec<(String, f64)>,
}

/// The walk from each output down to plain outputs of variants.
struct Resolver<'a, 'e> {
    raw: &'a Node,
    entries: &'a [Node],
    formulas: FormulaReader<'a>,
    /// The names that a formula may use beside the outputs, if all are known.
    inputs: Option<Vec<&'a str>>,
    /// The study in each scenario.
    scenarios: Vec<Node>,
    /// Whether each entry so far is computed from several variants, and whether it is or uses any but the study's own.
    marks: Vec<(bool, bool)>,
    variants: Vec<Variant>,
    plain: Vec<Node>,
    known: HashMap<String, Expr<'e>>,
    exprs: &'e ExprBuilder,
    recipe: RecipeBuilder<'e>,
}

/// The variants of a checked study, unless it needs no other than itself.
pub fn split(raw: &Node, warnings: &mut Vec<String>) -> Result<Option<Variants>> {
    let entries = raw.named("outputs");
    let in_scenario =
        |scenario| scenarios::apply(raw, scenario).and_then(|study| sections::check(&study).map(|()| study));
    let scenarios = raw.named("scenarios").iter().map(in_scenario).collect::<Result<_>>()?;
    let is_named = |name: &str| {
        entries.iter().any(|entry| entry.entry("scenario").is_some_and(|it| it.text().is_ok_and(|it| it == name)))
    };
    let unused = raw.named("scenarios").iter().filter(|scenario| !is_named(&scenario.key.name));
    warnings.extend(
        unused.map(|it| format!("`{}` has no effect: no output has `scenario = {:?}`", it.key.path, it.key.name)),
    );
    if !entries.iter().any(|entry| entry.entry("scenario").or(entry.entry("derivative")).is_some()) {
        return Ok(None);
    }

    let states = raw.find(&["sde", "state"]).map_or(Ok(&[][..]), Node::entries)?;
    let own =
        states.iter().flat_map(|state| Sde::functionals(&state.key.name).into_iter().chain([state.key.name.clone()]));
    let own = own.chain(super::shapes::call_names(raw));
    let own: Vec<String> =
        own.chain(raw.entry("sde").map(|_| "t".to_owned())).chain(raw.entry("risk").map(|_| LOSS.to_owned())).collect();
    let declared =
        ["parameters", "random"].into_iter().flat_map(|section| raw.named(section)).map(|it| it.key.name.as_str());
    let has_more_names =
        raw.find(&["risk", "portfolio"]).is_some() || raw.named("random").iter().any(|it| it.entry("per").is_some());
    let exprs = ExprBuilder::default();
    let mut resolver = Resolver {
        raw,
        entries,
        formulas: FormulaReader::with(raw, own.iter().map(String::as_str))?,
        inputs: (!has_more_names).then(|| declared.chain(own.iter().map(String::as_str)).collect()),
        scenarios,
        marks: Vec::new(),
        variants: vec![Variant::default()],
        plain: Vec::new(),
        known: HashMap::new(),
        exprs: &exprs,
        recipe: RecipeBuilder::new(&exprs, Evaluation::of(0)),
    };
    (0..entries.len()).try_for_each(|entry| resolver.mark(entry))?;
    for output in measurements::tables(raw).iter().filter_map(|table| table.entry("output")) {
        let name = output.text()?;
        if entries.iter().zip(&resolver.marks).any(|(entry, mark)| entry.key.name == name && mark.1) {
            let message = format!("`{}` names `{name}`, which takes a scenario or a derivative", output.key.path);
            return Err(output.error(message).with_help("only what is of the study itself can have been measured"));
        }
    }
    for (place, entry) in entries.iter().enumerate().filter(|(_, entry)| !is_statistic(entry)) {
        let (value, check) = resolver.resolve(place, &Variant::default(), 0)?;
        resolver.recipe.output(&entry.key.name, value, check);
    }
    if let Some(risk) = raw.entry("risk").filter(|_| raw.find(&["outputs", LOSS]).is_none()) {
        let loss = resolver.input(LOSS, &risk.key.place, &Variant::default());
        resolver.recipe.output(LOSS, loss, None);
    }
    let studies = resolver.variants.iter().map(|variant| resolver.study(variant, warnings)).collect::<Result<_>>()?;
    Ok(Some(Variants { studies, recipe: resolver.recipe.build() }))
}

/// Gives the settings of a variant the statistics and the tolerances of the whole study.
pub fn restore_outputs(raw: &Node, settings: &mut Settings) -> Result<()> {
    (settings.statistics, settings.output_tolerances) = Default::default();
    let implicit = raw.entry("risk").map(|_| LOSS);
    outputs::means(raw, implicit, "", settings)?;
    let unnamed = implicit.filter(|name| raw.find(&["outputs", name]).is_none());
    settings.output_tolerances.extend(unnamed.map(|name| (name.to_owned(), Tolerance::None)));
    Ok(())
}

/// Makes a study draw the same randomness whatever its numbers are, which steps or counts that adapt would not.
pub(super) fn fix_levels(study: &mut Node, warnings: &mut Vec<String>) -> Result<()> {
    for (path @ [section, key], word) in
        [(["sde", "steps"], "uniform"), (["sde", "precision"], "double"), (["risk", "inner"], "uniform")]
    {
        let Some(place) = study.entry(section).map(|section| section.key.place.clone()) else { continue };
        let warning = format!(
            "`{section}.{key}` is taken as \"{word}\": evaluations that are compared must share their randomness"
        );
        if study.find(&path).is_some_and(|given| given.text().ok() != Some(word)) && !warnings.contains(&warning) {
            warnings.push(warning);
        }
        overrides::put(study, &path, Value::Text(word.to_owned()), &place)?;
    }
    Ok(())
}

/// The entry of `[outputs]` whose formula is one name.
pub(super) fn value_of(raw: &Node, name: &str, place: &Place) -> Node {
    let key = raw.key.child("outputs", place.clone()).child(&format!("the value of {name}"), place.clone());
    let formula =
        Node { key: key.child("formula", place.clone()), value: Value::Text(name.to_owned()), place: place.clone() };
    Node { key, value: Value::Table(vec![formula]), place: place.clone() }
}

impl<'e> Resolver<'_, 'e> {
    /// The output above the entry `before` that a name in its formula stands for.
    fn earlier(&self, name: &str, before: usize) -> Option<usize> {
        let is_input = ["parameters", "random"].iter().any(|section| self.raw.find(&[section, name]).is_some());
        self.entries[..before].iter().position(|entry| entry.key.name == name).filter(|_| !is_input)
    }

    fn mark(&mut self, place: usize) -> Result<()> {
        let entry = &self.entries[place];
        if let Some(scenario) = entry.entry("scenario").filter(|_| is_statistic(entry)) {
            let error = scenario.key_error("a statistic is taken in the scenario of the output that it is of");
            return Err(error.with_help("give `scenario` to that output"));
        }
        let formula = entry.entry("formula").map(|formula| self.formulas.read(formula)).transpose()?;
        let mut used =
            formula.iter().flat_map(|formula| formula.names()).filter_map(|used| self.earlier(&used.name, place));
        let is_mixed = entry.entry("derivative").is_some() || used.any(|earlier| self.marks[earlier].1);
        self.marks.push((is_mixed, is_mixed || entry.entry("scenario").is_some()));
        if !is_mixed && !is_statistic(entry) {
            let mut plain = entry.clone();
            plain.entries_mut().into_iter().for_each(|keys| keys.retain(|key| key.key.name != "scenario"));
            self.plain.push(plain);
        }
        Ok(())
    }

    /// An entry in a variant, and its checks if it is a derivative. `order` counts the derivatives that it is within.
    fn resolve(&mut self, place: usize, variant: &Variant, order: usize) -> Result<(Expr<'e>, Option<StepChecks<'e>>)> {
        let (entry, mut variant) = (&self.entries[place], variant.clone());
        if let Some(given) = entry.entry("scenario") {
            let (name, all) = (given.text()?, self.raw.named("scenarios"));
            variant.scenario = Some(all.iter().position(|scenario| scenario.key.name == name).ok_or_else(|| {
                let error = given.error(format!("the study has no [scenarios.{}]", name.escape_debug()));
                error.with_any_help(did_you_mean(name, all.iter().map(|scenario| scenario.key.name.as_str())))
            })?);
        }
        if entry.entry("derivative").is_some() {
            return self.derivative(place, &variant, order).map(|(value, check)| (value, Some(check)));
        }
        let key = format!("{place} {variant:?}");
        let value = match entry.entry("formula").filter(|_| self.marks[place].0) {
            _ if let Some(&known) = self.known.get(&key) => known,
            Some(formula) => self.formula(place, formula, &variant, order)?,
            None => self.leaf(entry, &variant),
        };
        if self.variants.len() > MOST_VARIANTS {
            let message = format!(
                "the outputs need over {MOST_VARIANTS} variants of the study: one for each scenario, and four for each derivative"
            );
            return Err(entry.key_error(message));
        }
        self.known.insert(key, value);
        Ok((value, None))
    }

    /// A plain output of a variant.
    fn leaf(&mut self, entry: &Node, variant: &Variant) -> Expr<'e> {
        let output = self.plain.iter().position(|plain| plain.key.name == entry.key.name).unwrap_or_else(|| {
            self.plain.push(entry.clone());
            self.plain.len() - 1
        });
        let member = self.variants.iter().position(|known| known == variant).unwrap_or_else(|| {
            self.variants.push(variant.clone());
            self.variants.len() - 1
        });
        self.recipe.leaf(Evaluation::of(member), output)
    }

    fn input(&mut self, name: &str, place: &Place, variant: &Variant) -> Expr<'e> {
        self.leaf(&value_of(self.raw, name, place), variant)
    }

    fn formula(&mut self, place: usize, node: &Node, variant: &Variant, order: usize) -> Result<Expr<'e>> {
        let (formula, entries, mut values) = (self.formulas.read(node)?, self.entries, HashMap::new());
        if let Some(inputs) = &self.inputs {
            let above = entries[..place].iter().map(|entry| entry.key.name.as_str());
            formula.check_names(&above.chain(inputs.iter().copied()).collect::<Vec<_>>()).map_err(|fault| {
                formulas::explain(node, fault)
                    .with_help("it may use the parameters, the random numbers and the outputs above it")
            })?;
        }
        for used in formula.names() {
            let value = match self.earlier(&used.name, place) {
                Some(earlier) if is_map(&entries[earlier]) => {
                    return Err(node.error(format!(
                        "`{}` uses `{}`, which is a whole field, not a number",
                        node.key.path, used.name
                    )));
                }
                Some(earlier) => self.resolve(earlier, variant, order)?.0,
                None => self.input(&used.name, &node.place.within_string(used.span.clone()), variant),
            };
            values.insert(used.name.clone(), value);
        }
        Ok(self.exprs.formula(&formula, |name| values[name]))
    }

    fn derivative(&mut self, place: usize, variant: &Variant, order: usize) -> Result<(Expr<'e>, StepChecks<'e>)> {
        let entry = &self.entries[place];
        let (parameter, of) =
            (entry.entry("derivative").expect("it is one").text()?, entry.entry("of").expect("the check asks for it"));
        let name = of.text()?;
        let refuse = |what| of.wrong_name(what);
        let source = match self.entries.iter().position(|other| other.key.name == name) {
            Some(source) if is_map(&self.entries[source]) => return Err(refuse("a field, not a number")),
            Some(source) if is_statistic(&self.entries[source]) => {
                return Err(refuse("a statistic, not a mean")
                    .with_help("a probability is the mean of a formula, such as \"head < 3\""));
            }
            Some(_) if order > 1 => return Err(refuse("within too many derivatives: the second is the highest")),
            Some(source) => Some(source),
            None if name == LOSS && self.raw.entry("risk").is_some() => None,
            None => {
                return Err(refuse("not an output")
                    .with_any_help(did_you_mean(name, self.entries.iter().map(|it| it.key.name.as_str()))));
            }
        };
        let is_second = order > 0 || source.is_some_and(|source| self.entries[source].entry("derivative").is_some());
        let step = derivatives::step(self.in_scenario(variant), entry, is_second)?;
        let mut values = Vec::new();
        for steps in [-2.0, -1.0, 0.0, 1.0, 2.0] {
            let mut shifted = variant.clone();
            let earlier: f64 = shifted.shifts.extract_if(.., |(own, _)| own == parameter).map(|(_, shift)| shift).sum();
            shifted
                .shifts
                .extend(Some((parameter.to_owned(), earlier + steps * step)).filter(|(_, shift)| *shift != 0.0));
            values.push(match source {
                Some(source) => self.resolve(source, &shifted, order + 1)?.0,
                None => self.input(LOSS, &of.place, &shifted),
            });
        }
        Ok(central_difference(std::array::from_fn(|at| values[at]), step))
    }

    fn in_scenario(&self, variant: &Variant) -> &Node {
        variant.scenario.map_or(self.raw, |scenario| &self.scenarios[scenario])
    }

    /// The plain study of a variant, and words for it.
    fn study(&self, variant: &Variant, warnings: &mut Vec<String>) -> Result<(Node, String)> {
        let unshifted = self.in_scenario(variant);
        let mut study = unshifted.clone();
        let mut words = Vec::from_iter(
            variant.scenario.map(|at| format!("in the scenario `{}`", self.raw.named("scenarios")[at].key.name)),
        );
        for (name, shift) in &variant.shifts {
            let (value, place) = (super::parameter_value(unshifted, name)?, unshifted.locate(&["parameters", name]));
            let refusal = || {
                crate::Error::bad_input(format!("a derivative needs `{name}` to be one number in every scenario"))
                    .at(place)
            };
            let value = value.ok_or_else(refusal)? + shift;
            overrides::put(&mut study, &["parameters", name], Value::Real(value), place)?;
            words.push(format!("with `{name}` at {value} for a derivative"));
        }
        study.named_mut("outputs").into_iter().for_each(|outputs| outputs.clone_from(&self.plain));
        // The study itself gives every variant its posterior.
        if let Some(tables) = self.raw.entry("measurements").filter(|_| *variant != Variant::default()) {
            overrides::put(&mut study, &["estimator", "measurements"], Value::Boolean(false), &tables.place)?;
        }
        fix_levels(&mut study, warnings)?;
        Ok((study, words.join(", ")))
    }
}
