//! `[random.NAME]`: random numbers and Gaussian fields.

use rungs_field::{Correlation, Covariance};
use rungs_pde::{ProblemBuilder, Scalar};

use super::document::Node;
use super::formulas::Formulas;
use super::inputs::Inputs;
use super::values::Table;
use super::{keys, observations};
use crate::Result;

/// `None` is Matérn's, which needs its smoothness.
const CORRELATIONS: [(&str, Option<Correlation>); 5] = [
    ("exponential", Some(Correlation::Exponential)),
    ("separable_exponential", Some(Correlation::SeparableExponential)),
    ("gaussian", Some(Correlation::Gaussian)),
    ("matern", None),
    ("spherical", Some(Correlation::Spherical)),
];

pub(super) fn read(
    problem: ProblemBuilder,
    node: &Node,
    dim: usize,
    (formulas, parameters): (&Formulas<'_>, &[Node]),
    inputs: &mut Inputs,
    warnings: &mut Vec<String>,
) -> Result<ProblemBuilder> {
    let numbers = |keys, names: [&str; 2]| -> Result<[f64; 2]> {
        let table = node.table(keys)?;
        Ok([table.required(names[0])?.number()?, table.required(names[1])?.number()?])
    };
    let law = match kind(node)? {
        "normal" => numbers(&keys::NORMAL, ["mean", "std"]).map(|[mean, std]| Scalar::Normal { mean, std }),
        "lognormal" => numbers(&keys::LOGNORMAL, ["median", "log_std"])
            .map(|[median, log_std]| Scalar::Lognormal { median, log_std }),
        "uniform" => numbers(&keys::UNIFORM, ["min", "max"]).map(|[min, max]| Scalar::Uniform { min, max }),
        _ => {
            let table = node.table(&keys::FIELD)?;
            let mean = table.optional("mean", |mean| formulas.read(mean))?.unwrap_or(0.0.into());
            let (name, covariance) = (&node.key.name, covariance(&table, dim, warnings)?);
            return Ok(
                match table
                    .optional("observations", |node| observations::read(node, dim, parameters, inputs, warnings))?
                {
                    Some(observations) => problem.observed_field(name, covariance, mean, observations),
                    None => problem.field(name, covariance, mean),
                },
            );
        }
    };
    Ok(problem.scalar(&node.key.name, law?))
}

/// The input's `type`.
pub(super) fn kind(node: &Node) -> Result<&'static str> {
    let kind = match node.entry("type") {
        Some(kind) => kind,
        None => node.table(&keys::RANDOM)?.required("type")?,
    };
    kind.word(&["normal", "lognormal", "uniform", "field"])
}

fn covariance(table: &Table<'_>, dim: usize, warnings: &mut Vec<String>) -> Result<Covariance> {
    let correlation = match table.required("covariance")?.choice(&CORRELATIONS)? {
        None => Correlation::Matern { smoothness: table.required("smoothness")?.positive()? },
        Some(correlation) => {
            if let Some(smoothness) = table.get("smoothness") {
                smoothness.positive()?;
                warnings.push(format!("`{}` is ignored: only the matern covariance has one", smoothness.key.path));
            }
            correlation
        }
    };
    let length = table.required("length")?;
    if ![1, dim].contains(&length.items().len()) {
        return Err(length.must_be(&format!("one length, or one for each axis of the domain, which has {dim}")));
    }
    let lengths = length.items().iter().map(Node::positive).collect::<Result<Vec<_>>>()?;
    let spread = table.one_of(&["variance", "std"])?;
    let variance = spread.non_negative()?.powi(if spread.key.name == "std" { 2 } else { 1 });
    let covariance =
        Covariance::new(correlation, variance, &lengths).map_err(|error| spread.error(error.to_string()))?;
    let Some(angles) = table.get("angles") else { return Ok(covariance) };
    let degrees = angles.items().iter().map(Node::number).collect::<Result<Vec<_>>>()?;
    let turned = covariance.rotated(&degrees).and_then(|turned| turned.check_axes(dim).map(|()| turned));
    let turned = turned.map_err(|error| angles.error(format!("in `{}`: {error}", angles.key.path)))?;
    if !turned.is_rotated() && degrees.iter().any(|angle| angle % 360.0 != 0.0) {
        warnings.push(format!("`{}` has no effect: the axes that it turns have the same `length`", angles.key.path));
    }
    Ok(turned)
}
