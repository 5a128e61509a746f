//! `[random.NAME]`: what every random input has, and the Gaussian fields of a PDE. `laws` has the random numbers.

use std::sync::LazyLock;

use rungs_field::{Correlation, Covariance};
use rungs_pde::ProblemBuilder;

use super::correlations::Correlations;
use super::document::Node;
use super::formulas::FormulaReader;
use super::inputs::InputFiles;
use super::keys::{FORMULA, Keys, NON_NEGATIVE, NUMBER, POSITIVE, Table, Type, keys};
use super::per::Patchwork;
use super::{laws, observations};
use crate::Result;

/// `None` is Matérn's, which needs its smoothness.
const CORRELATIONS: [(&str, Option<Correlation>); 5] = [
    ("exponential", Some(Correlation::Exponential)),
    ("separable_exponential", Some(Correlation::SeparableExponential)),
    ("gaussian", Some(Correlation::Gaussian)),
    ("matern", None),
    ("spherical", Some(Correlation::Spherical)),
];

static RANDOM: LazyLock<Keys> = keys! {
    /// A random number, or a Gaussian field over the domain of a PDE. Only `[[correlations]]` ties one to another.
    "random", "[random.NAME]";
    /// Its law, which decides its other keys.
    "type": Type::Word(variants().iter().map(|keys| keys.id).collect()).required(),
};

static FIELD: LazyLock<Keys> = keys! {
    /// With `type = "field"`: a Gaussian field over the domain. It takes both signs, so a coefficient is usually its `exp`.
    "field", "a random field";
    /// The shape of the correlation. With r the distance after dividing each axis by its `length`, `exponential` is
    /// exp(-r), `gaussian` is exp(-r²/2), and `spherical` is 1 - 1.5 r + 0.5 r³ up to r = 1. `separable_exponential` is the
    /// product of an exponential along each axis. `matern` is Matérn's in √(2ν) r, for ν = `smoothness`.
    "covariance": Type::word(&CORRELATIONS).required(),
    /// The variance at a point. 0 turns the field off.
    "variance": NON_NEGATIVE.alternative(),
    /// The standard deviation at a point.
    "std": NON_NEGATIVE.alternative(),
    /// The correlation length: one for all axes, or one for each.
    "length": POSITIVE.per_axis().required(),
    /// The ν of `matern`. Other covariances ignore it, with a warning.
    "smoothness": POSITIVE.optional("required for `matern`"),
    /// The field's mean. It may use no field.
    "mean": FORMULA.or("0"),
    /// The standard deviation of an unknown constant in the mean. With observations, a large one gives ordinary kriging.
    "mean_std": NON_NEGATIVE.or("0"),
    /// A variance that the observations have and the field has not, such as that of detail finer than any grid.
    "nugget": NON_NEGATIVE.or("0"),
    /// Degrees by which the field's axes are turned anticlockwise: about z, then the new y, then the new x. A plane
    /// takes one angle, and a solid up to three.
    "angles": NUMBER.list(0, Some(3)).optional("not turned"),
    /// Measurements that the field is conditioned on.
    "observations": Type::Table(&observations::OBSERVATIONS).optional("none"),
};

fn variants() -> Vec<&'static Keys> {
    laws::LAWS.iter().map(|law| &*law.keys).chain([&*FIELD]).collect()
}

/// The type of an entry of `[random]`.
pub(super) fn input() -> Type {
    Type::Tagged { common: &RANDOM, variants: variants() }
}

/// Adds all of `[random]` to a PDE.
pub(super) fn read(
    mut problem: ProblemBuilder,
    raw: &Node,
    formulas: &FormulaReader<'_>,
    patchworks: &[Patchwork<'_>],
    inputs: &mut InputFiles,
    warnings: &mut Vec<String>,
) -> Result<ProblemBuilder> {
    let scalars = |node: &Node| match patchworks.iter().find(|it| it.node.key.name == node.key.name) {
        Some(patchwork) => patchwork.names.clone(),
        None => Vec::from_iter(laws::is_number(node).then(|| node.key.name.clone())),
    };
    let (correlations, mut field_inputs) = (Correlations::read(raw)?, Vec::new());
    for (place, node) in correlations.entries().iter().enumerate() {
        if let Some(distribution) = laws::read(node)? {
            problem =
                scalars(node).iter().fold(problem, |problem, name| problem.scalar(name, distribution.law.clone()));
        } else {
            problem = field(problem, node, formulas, inputs, warnings)?;
            field_inputs.push(correlations.input(place));
        }
    }
    let latents = correlations.latents_of(|node| scalars(node).len())?;
    Ok(problem
        .latents(latents, field_inputs)
        .keep_noise_positions(raw.entry("scenarios").or(raw.entry("measurements")).is_some()))
}

fn field(
    problem: ProblemBuilder,
    node: &Node,
    formulas: &FormulaReader<'_>,
    inputs: &mut InputFiles,
    warnings: &mut Vec<String>,
) -> Result<ProblemBuilder> {
    let (table, domain) = (FIELD.open(node), problem.bounds());
    let (mean, covariance) = (formulas.read(table.value("mean"))?, covariance(node, &table, domain.len(), warnings)?);
    let (mean_std, nugget) = (table.number("mean_std")?, table.number("nugget")?);
    if mean_std > 0.0 && covariance.variance() == 0.0 {
        let error = table.value("mean_std").must_be("0 in a field with no variance");
        return Err(error.with_help("use a normal random number for a value that is the same everywhere"));
    }
    let problem = problem.field(&node.key.name, covariance, mean).mean_std(mean_std);
    let Some(measured) = table.get("observations") else {
        warnings
            .extend((nugget > 0.0).then(|| format!("`{}.nugget` has no effect without observations", node.key.path)));
        return Ok(problem);
    };
    Ok(problem.observed(observations::read(measured, &domain, formulas, inputs, warnings)?.nugget(nugget)))
}

fn covariance(field: &Node, table: &Table<'_>, dim: usize, warnings: &mut Vec<String>) -> Result<Covariance> {
    let correlation = match (table.value("covariance").choice(&CORRELATIONS)?, table.get("smoothness")) {
        (None, Some(smoothness)) => Correlation::Matern { smoothness: smoothness.number()? },
        (None, None) => return Err(field.key_error(format!("`{}` needs `smoothness`", field.key.path))),
        (Some(correlation), smoothness) => {
            let ignored = smoothness.map(|node| &node.key.path);
            warnings.extend(ignored.map(|path| format!("`{path}` is ignored: only the matern covariance has one")));
            correlation
        }
    };
    let (length, spread) = (table.value("length"), table.chosen());
    if ![1, dim].contains(&length.items().len()) {
        return Err(length.must_be(&format!("one length, or one for each axis of the domain, which has {dim}")));
    }
    let variance = spread.number()?.powi(if spread.key.name == "std" { 2 } else { 1 });
    let covariance =
        Covariance::new(correlation, variance, &length.numbers()?).map_err(|error| spread.error(error.to_string()))?;
    let Some(angles) = table.get("angles") else { return Ok(covariance) };
    let degrees = angles.numbers()?;
    let turned = covariance.rotated(&degrees).and_then(|turned| turned.check_axes(dim).map(|()| turned));
    let turned = turned.map_err(|error| angles.error(format!("in `{}`: {error}", angles.key.path)))?;
    if !turned.is_rotated() && degrees.iter().any(|angle| angle % 360.0 != 0.0) {
        warnings.push(format!("`{}` has no effect: the axes that it turns have the same `length`", angles.key.path));
    }
    Ok(turned)
}
