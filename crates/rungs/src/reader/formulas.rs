//! Values that are a number or a formula.

use std::collections::HashMap;

use rungs_formula::{Closure, ErrorKind, Formula, FormulaError, is_name};

use super::document::{Node, Value};
use super::parameters;
use super::per::Patchwork;
use super::statistics::is_statistic;
use super::suggest::closest;
use crate::{Error, Result};

/// Parses formulas with the names that the study defines, which shadow built-in ones such as `pi`.
#[derive(Default)]
pub(super) struct FormulaReader<'a> {
    names: Vec<&'a str>,
    /// The outputs that are statistics, and share their name with no input.
    statistics: Vec<&'a str>,
    outputs: &'a [Node],
    /// The parameters that are numbers, which the model puts in.
    pub numbers: Vec<(&'a Node, f64)>,
    /// The names that stand for a formula, which is put in here.
    inlined: HashMap<&'a str, Formula>,
}

/// The names that the study's own tables define.
fn defined_names(study: &Node) -> impl Iterator<Item = &str> {
    let sections = ["parameters", "random", "data", "series", "outputs"];
    sections.into_iter().flat_map(|section| study.named(section)).map(|entry| entry.key.name.as_str())
}

/// A parameter's number, unless there is none of that name, or it is a formula of anything but parameters.
pub fn parameter_value(raw: &Node, name: &str) -> Result<Option<f64>> {
    let names: Vec<&str> = defined_names(raw).collect();
    let parameters = parameters::resolve(raw, |node, text| match Formula::parse_in(text, &names) {
        // It uses a name that the equation defines, and so is no number.
        Err(fault) if fault.kind != ErrorKind::Syntax => Ok(Formula::call(Closure::new(|_| f64::NAN), "")),
        parsed => parsed.map_err(|fault| explain(node, fault)),
    })?;
    Ok(parameters.iter().find(|(node, _)| node.key.name == name).and_then(|(_, formula)| formula.as_constant()))
}

impl<'a> FormulaReader<'a> {
    /// With the names that the equation adds.
    pub fn with(study: &'a Node, own: impl IntoIterator<Item = &'a str>) -> Result<Self> {
        let (names, outputs): (Vec<_>, _) = (defined_names(study).chain(own).collect(), study.named("outputs"));
        let statistics = outputs.iter().filter(|entry| is_statistic(entry)).map(|entry| entry.key.name.as_str());
        let is_alone = |name: &&str| names.iter().filter(|other| *other == name).count() == 1;
        let statistics = statistics.filter(is_alone).collect();
        let mut reader = Self { statistics, names, outputs, ..Self::default() };
        let read = |node: &Node, text: &str| parse(text, &reader.names).map_err(|fault| explain(node, fault));
        for (node, formula) in parameters::resolve(study, read)? {
            match formula.as_constant() {
                Some(value) => reader.numbers.push((node, value)),
                None => reader.define(node, formula)?,
            }
        }
        Ok(reader)
    }

    /// The value of a parameter that is a number.
    pub fn number(&self, name: &str) -> Option<f64> {
        self.numbers.iter().find(|(node, _)| node.key.name == name).map(|(_, number)| *number)
    }

    /// With only the names of the parameters that are numbers.
    pub fn of_numbers(&self) -> Self {
        Self { names: self.numbers.iter().map(|(node, _)| node.key.name.as_str()).collect(), ..Self::default() }
    }

    /// Lets the name of a law with `per` stand for its value at each place.
    pub fn add_patchwork(&mut self, patchwork: &'a Patchwork<'a>) -> Result<()> {
        let (node, formula) = (patchwork.node, &patchwork.formula);
        if let Some(name) = patchwork.names.iter().find(|name| self.meanings(name) > 0) {
            return Err(node.key_error(format!("`{}` names one of its values `{name}`, which is taken", node.key.path)));
        }
        self.names.extend(patchwork.names.iter().map(String::as_str));
        self.add_input(node, formula.clone())
    }

    /// Lets the name of `node` stand for a formula, in the parameters too.
    pub fn add_input(&mut self, node: &'a Node, formula: Formula) -> Result<()> {
        for other in self.inlined.values_mut() {
            *other = other.inline(|name| (name == node.key.name).then_some(&formula));
        }
        self.define(node, formula)
    }

    /// Lets names such as `distance(river)`, which were among the equation's own, stand for their formulas.
    pub fn add_calls(&mut self, calls: &'a [(String, Formula)]) {
        let calls: HashMap<&str, &Formula> = calls.iter().map(|(name, formula)| (name.as_str(), formula)).collect();
        for other in self.inlined.values_mut() {
            *other = other.inline(|name| calls.get(name).copied());
        }
        self.inlined.extend(calls.into_iter().map(|(name, formula)| (name, formula.clone())));
    }

    /// Refuses a parameter that uses an unknown name, at that name. All names must be known by now.
    pub fn check_parameters(&self, study: &Node) -> Result<()> {
        study.named("parameters").iter().try_for_each(|node| match &node.value {
            Value::Text(text) => Formula::parse_in(text, &self.names).map(drop).map_err(|fault| explain(node, fault)),
            _ => Ok(()),
        })
    }

    /// How many things other than outputs have this name.
    fn meanings(&self, name: &str) -> usize {
        let outputs = self.outputs.iter().filter(|output| output.key.name == name).count();
        self.names.iter().filter(|other| **other == name).count() - outputs
    }

    /// The model never sees such a name, so it is checked here.
    fn define(&mut self, node: &'a Node, formula: Formula) -> Result<()> {
        let name = node.key.name.as_str();
        if !is_name(name) {
            return Err(node.unusable_name());
        } else if self.meanings(name) > 1 {
            let message = format!("the name `{name}` is taken by another input, or by a variable of the equation");
            return Err(node.key_error(message));
        }
        self.inlined.insert(name, formula);
        Ok(())
    }

    pub fn read(&self, node: &Node) -> Result<Formula> {
        let Value::Text(text) = &node.value else {
            return node.number().map(Formula::constant);
        };
        let parsed = parse(text, &self.names);
        if let Ok(formula) = &parsed {
            self.refuse_ambiguity(node, formula)?;
        }
        let parsed = parsed.map(|formula| formula.inline(|name| self.inlined.get(name)));
        // Unless the language has the name too, as it has `x`.
        let is_used = |name: &&&str| parsed.as_ref().is_ok_and(|it| it.uses(name)) && !["x", "y", "z"].contains(name);
        if let Some(name) = self.statistics.iter().find(is_used) {
            let error = node.error(format!("`{}` uses `{name}`, which is a statistic", node.key.path));
            return Err(error.with_help("a formula is worked out in each sample, where a statistic has no value"));
        }
        parsed.map_err(|fault| explain(node, fault))
    }

    /// Refuses an inlined name in an output's formula, if an output above has that name too.
    fn refuse_ambiguity(&self, node: &Node, formula: &Formula) -> Result<()> {
        let is_owner = |output: &Node| output.entry("formula").is_some_and(|own| own.key.path == node.key.path);
        let above = &self.outputs[..self.outputs.iter().position(is_owner).unwrap_or(0)];
        let mut names = above.iter().map(|output| output.key.name.as_str());
        match names.find(|name| self.inlined.contains_key(name) && formula.uses(name)) {
            Some(name) => Err(node.error(format!("`{}` uses `{name}`, the name of two things", node.key.path))),
            None => Ok(()),
        }
    }
}

/// Parses a formula that may use other names too. The model reports those better: it knows which have a value there.
fn parse(text: &str, names: &[&str]) -> std::result::Result<Formula, FormulaError> {
    match Formula::parse_in(text, names) {
        Err(error) if error.kind == ErrorKind::UnknownName => match Formula::parse(text) {
            // Without the names, an SDE's `average(S)` is not understood.
            Err(other) if other.kind == ErrorKind::UnknownFunction => Err(error),
            parsed => parsed,
        },
        parsed => parsed.map_err(|fault| of_shapes(fault, text, names)),
    }
}

/// Rewords a fault that lies in a call of `distance` or `inside`.
fn of_shapes(fault: FormulaError, text: &str, names: &[&str]) -> FormulaError {
    let (function, rest) = (&text[fault.span.clone()], text[fault.span.end..].trim_start());
    let is_call = matches!(function, "distance" | "inside") && !names.contains(&function);
    let Some(rest) = rest.strip_prefix('(').filter(|_| is_call) else { return fault };
    let argument = rest.split(')').next().unwrap_or_default().trim();
    let shapes: Vec<&str> = names.iter().filter_map(|it| it.strip_prefix("distance(")?.strip_suffix(')')).collect();
    let (message, help) = if !shapes.contains(&argument) {
        let guess = closest(argument, shapes).map(|guess| format!("did you mean `{function}({guess})`?"));
        let help = guess.unwrap_or_else(|| "a study of a PDE defines each under `[shapes.NAME]`".to_owned());
        (format!("`{function}` takes the name of one shape"), help)
    } else if names.contains(&format!("{function}({argument})").as_str()) {
        return fault;
    } else {
        let help = format!("set `shapes.{argument}.closed = true`, or write `distance({argument}) < ...` for a strip");
        (format!("`{argument}` has no inside, since it holds an open line or a point"), help)
    };
    FormulaError { message, help: Some(help), ..fault }
}

/// A fault in the formula that `node` holds, with its place.
pub(super) fn explain(node: &Node, fault: FormulaError) -> Error {
    let error = Error::bad_input(format!("in `{}`: {fault}", node.key.path));
    error.at(&node.place.within_string(fault.span)).with_any_help(fault.help)
}
