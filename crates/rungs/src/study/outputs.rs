//! `[outputs]`: the numbers whose means and statistics are wanted.

use rungs_estimator::Settings;
use rungs_pde::{Output, ProblemBuilder};

use super::document::Node;
use super::formulas::Formulas;
use super::{estimator, keys, statistics};
use crate::{Error, Result};

/// The keys of which an output that is not a statistic has exactly one.
pub(super) const KINDS: [&str; 6] = ["flux", "point", "integral", "formula", "field", "index"];

/// Adds the outputs to the problem, and their own tolerances to the settings.
pub(super) fn read(
    mut problem: ProblemBuilder,
    section: &Node,
    formulas: &Formulas<'_>,
    settings: &mut Settings,
) -> Result<ProblemBuilder> {
    for (name, given) in given(section, "total = { integral = \"u\" }", settings)? {
        let output = match given.key.name.as_str() {
            "flux" => super::pde::flux(given)?,
            "point" => Output::Point(given.items().iter().map(Node::number).collect::<Result<_>>()?),
            "integral" => Output::Integral(formulas.read(given)?),
            "field" => given.choice(&[("u", ())]).map(|()| Output::Field)?,
            "index" => {
                return Err(Error::bad_input("only an [external] model has outputs by `index`").at(&given.key.place));
            }
            _ => Output::Formula(formulas.read(given)?),
        };
        problem = problem.output(name, output);
    }
    Ok(problem)
}

/// Each output's name, and the entry that says what it is. Their own tolerances, and the statistics, go into the
/// settings.
pub(super) fn given<'a>(section: &'a Node, example: &str, settings: &mut Settings) -> Result<Vec<(&'a str, &'a Node)>> {
    given_beside(None, section, example, settings)
}

/// The same, for a model that may have an `implicit` output, which needs no entry and is the default `of`.
pub(super) fn given_beside<'a>(
    implicit: Option<&str>,
    section: &'a Node,
    example: &str,
    settings: &mut Settings,
) -> Result<Vec<(&'a str, &'a Node)>> {
    let mut outputs = Vec::new();
    if section.entries()?.is_empty() {
        return Err(section.error("the study has no output").with_help(format!("add one, such as {example}")));
    }
    for node in section.entries()? {
        let name = &node.key.name;
        if name.trim().is_empty() || name.contains(char::is_control) {
            return Err(Error::bad_input("an output's name must be visible text on one line").at(&node.key.place));
        }
        let table = node.table(&keys::OUTPUT)?;
        let given = table.one_of(&[&KINDS[..], &statistics::KINDS].concat())?;
        match statistics::read(section, name, (&table, given), implicit)? {
            Some(_) if implicit == Some(name) => {
                return Err(Error::bad_input(format!(
                    "a statistic cannot be named `{name}`: the model has that output"
                ))
                .at(&node.key.place));
            }
            Some(statistic) => settings.statistics.push(statistic),
            None => outputs.push((name.as_str(), given)),
        }
        let own = table.optional("tolerance", estimator::tolerance)?;
        settings.output_tolerances.extend(own.map(|tolerance| (name.clone(), tolerance)));
    }
    Ok(outputs)
}
