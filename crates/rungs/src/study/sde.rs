//! An SDE study as a whole, its `[sde]`, and the places of its errors.

use rungs_estimator::{HierarchyKind, Model, Settings, Span};
use rungs_formula::Formula;
use rungs_sde::{ErrorKind, Precision, Scheme, Sde, SdeBuilder, Site, State, Steps};

use super::document::{Node, Value};
use super::formulas::Formulas;
use super::keys::{self, Keys};
use super::{estimator, outputs, random};
use crate::{Error, Place, Result};

pub(super) const SDE: Keys = Keys {
    table: "[sde]",
    known: &["horizon", "scheme", "steps", "precision", "stop_when", "bridge", "coarsest", "state"],
};
pub(super) const STATE: Keys = Keys { table: "[sde.state.NAME]", known: &["initial", "drift", "diffusion"] };

const SCHEMES: [(&str, Scheme); 2] = [("euler", Scheme::Euler), ("milstein", Scheme::Milstein)];
const STEPS: [(&str, Steps); 3] =
    [("uniform", Steps::Uniform), ("adaptive", Steps::Adaptive), ("adaptive_mean", Steps::AdaptiveMean)];
const PRECISIONS: [(&str, Precision); 2] = [("double", Precision::Double), ("mixed", Precision::Mixed)];

pub(super) fn read(raw: &Node, warnings: &mut Vec<String>) -> Result<(Sde, Settings)> {
    let study = raw.table(&keys::STUDY)?;
    for section in ["pde", "domain", "data"] {
        study.at_most_one_of(&["sde", section])?;
    }
    let named = |section| study.optional(section, Node::entries).map(Option::unwrap_or_default);
    let table = study.required("sde")?.table(&SDE)?;
    let states =
        table.required("state").map_err(|error| error.with_help("add a table such as [sde.state.X]"))?.entries()?;
    let functionals: Vec<String> = states.iter().flat_map(|state| Sde::functionals(&state.key.name)).collect();
    let own = states.iter().map(|state| state.key.name.as_str()).chain(functionals.iter().map(String::as_str));
    let formulas = Formulas::with(raw, own.chain(["t"]));
    let mut settings = estimator::read(study.get("estimator"), 1, warnings)?;

    let steps = table.optional("steps", |node| node.choice(&STEPS))?.unwrap_or_default();
    let precision = table.optional("precision", |node| node.choice(&PRECISIONS))?.unwrap_or_default();
    let mut sde = Sde::builder(table.required("horizon")?.positive()?)
        .scheme(table.optional("scheme", |node| node.choice(&SCHEMES))?.unwrap_or_default())
        .steps(steps)
        .precision(precision)
        .bridge(table.optional("bridge", boolean)?.unwrap_or(true));
    if let Some(node) = table.get("coarsest") {
        sde = sde.coarsest(node.whole(1, u32::MAX.into())? as usize);
    }
    if let Some(node) = table.get("stop_when") {
        sde = sde.stop_when(formulas.read(node)?);
    }
    for node in named("parameters")? {
        sde = sde.parameter(&node.key.name, node.number()?);
    }
    for node in named("random")? {
        sde = sde.random(&node.key.name, law(node)?);
    }
    for node in states {
        sde = sde.state(read_state(node, &formulas)?);
    }
    sde = read_outputs(sde, study.required("outputs")?, &formulas, &mut settings)?;
    if !settings.statistics.is_empty() {
        // A conditional expectation, a twin or a rounded path keeps a payoff's mean, but not its law.
        sde = sde.smoothing(false).precision(Precision::Double);
        if precision != Precision::Double {
            warnings.push("`sde.precision` is taken as \"double\": a statistic needs each path's exact value".into());
        }
    }
    let sde = sde.build().map_err(|error| explain(raw, &error, None))?;

    if settings.hierarchy == Some(HierarchyKind::ReducedBasis) {
        let error = Error::bad_input("an SDE has no reduced basis").at(raw.locate(&["estimator", "hierarchy"]));
        return Err(error.with_help("remove `hierarchy`"));
    }
    let ratio = sde.ratio(settings.ratio);
    if ratio as f64 != settings.ratio {
        warnings.push(format!("`estimator.ratio` is taken as {ratio}: a coarse step must span whole fine ones"));
    }
    if let Err(error) = sde.ladder(&Span::new(settings.ratio, None, settings.finest.clone())) {
        return Err(Error::bad_input(error.to_string()).at(raw.locate(&["estimator", "finest"])));
    }
    Ok((sde, settings))
}

pub(super) fn boolean(node: &Node) -> Result<bool> {
    match node.value {
        Value::Boolean(value) => Ok(value),
        _ => Err(node.must_be("true or false")),
    }
}

/// A random number as a formula of the standard normal `z`.
pub(super) fn law(node: &Node) -> Result<Formula> {
    let (text, keys, names) = match random::kind(node)? {
        "normal" => ("a + b * z", &keys::NORMAL, ["mean", "std"]),
        "lognormal" => ("a * exp(b * z)", &keys::LOGNORMAL, ["median", "log_std"]),
        "uniform" => ("a + (b - a) * (1 + erf(z / sqrt(2))) / 2", &keys::UNIFORM, ["min", "max"]),
        _ => {
            let error = Error::bad_input("this model takes random numbers, but no random field").at(&node.key.place);
            return Err(error.with_help("a field needs a [pde]; in an SDE, model what varies in time as another state"));
        }
    };
    let table = node.table(keys)?;
    let (first, second) = (table.required(names[0])?, table.required(names[1])?);
    let a = if names[0] == "median" { first.positive()? } else { first.number()? };
    let b =
        if names[1] == "max" { second.number_that("at least `min`", |b| b >= a)? } else { second.non_negative()? };
    let law = Formula::parse(text).expect("the laws are valid formulas");
    Ok(law.substitute(|name| [("a", a), ("b", b)].into_iter().find_map(|(own, value)| (own == name).then_some(value))))
}

fn read_state(node: &Node, formulas: &Formulas<'_>) -> Result<State> {
    let table = node.table(&STATE)?;
    let mut state = State::new(&node.key.name, formulas.read(table.required("initial")?)?);
    if let Some(drift) = table.get("drift") {
        state = state.drift(formulas.read(drift)?);
    }
    match table.get("diffusion") {
        None => Ok(state),
        Some(Node { value: Value::Table(motions), .. }) => motions
            .iter()
            .try_fold(state, |state, motion| Ok(state.driven_by(&motion.key.name, formulas.read(motion)?))),
        Some(list @ Node { value: Value::List(_), .. }) => {
            Err(list.must_be("a formula, or a table with one for each Brownian motion, as in { W1 = …, W2 = … }"))
        }
        Some(diffusion) => Ok(state.diffusion(formulas.read(diffusion)?)),
    }
}

fn read_outputs(
    sde: SdeBuilder,
    section: &Node,
    formulas: &Formulas<'_>,
    settings: &mut Settings,
) -> Result<SdeBuilder> {
    outputs::given(section, "final = { formula = \"X\" }", settings)?.into_iter().try_fold(sde, |sde, (name, given)| {
        if given.key.name != "formula" {
            let error = Error::bad_input(format!("an SDE has no output of the kind `{}`", given.key.name));
            return Err(error.at(&given.key.place).with_help("write a `formula` of the final states, such as \"X^2\""));
        }
        Ok(sde.output(name, formulas.read(given)?))
    })
}

/// An error of the equation, with its place in the study.
pub(super) fn explain(raw: &Node, fault: &rungs_sde::Error, sample: Option<u64>) -> Error {
    let message = sample.map_or_else(|| fault.to_string(), |sample| format!("{fault}, in sample {sample}"));
    let mut error = match *fault.kind {
        ErrorKind::BlowUp { .. } => Error::failed(message),
        _ => Error::bad_input(message),
    };
    if let Some(place) = place(raw, fault) {
        error = error.at(&fault.span().map_or_else(|| place.clone(), |span| place.within_string(span)));
    }
    fault.help().into_iter().fold(error, Error::with_help)
}

fn place<'a>(raw: &'a Node, fault: &rungs_sde::Error) -> Option<&'a Place> {
    let key = |path: &[&str]| Some(&path.iter().try_fold(raw, |node, name| node.entry(name))?.key.place);
    Some(match &fault.site {
        Site::Horizon => raw.locate(&["sde", "horizon"]),
        Site::Coarsest => raw.locate(&["sde", "coarsest"]),
        Site::Parameter(name) => key(&["parameters", name])?,
        Site::Random(name) => key(&["random", name])?,
        Site::States => raw.locate(&["sde", "state"]),
        Site::State(name) => key(&["sde", "state", name])?,
        Site::Initial(name) => raw.locate(&["sde", "state", name, "initial"]),
        Site::Drift(name) => raw.locate(&["sde", "state", name, "drift"]),
        Site::Diffusion(name, None) => raw.locate(&["sde", "state", name, "diffusion"]),
        Site::Diffusion(name, Some(motion)) => raw.locate(&["sde", "state", name, "diffusion", motion]),
        Site::Stop => raw.locate(&["sde", "stop_when"]),
        Site::Loss => raw.locate(&["risk", "loss"]),
        Site::Output(name) => raw.locate(&["outputs", name, "formula"]),
        _ => return None,
    })
}
