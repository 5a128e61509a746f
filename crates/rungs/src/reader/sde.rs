//! An SDE study as a whole, its `[sde]`, and the places of its errors.

use std::sync::LazyLock;

use rungs_estimator::{Model, Settings};
use rungs_sde::{ErrorKind, Jump, Precision, Scheme, Sde, Site, State, Steps};

use super::correlations::Correlations;
use super::document::{Node, Value};
use super::formulas::FormulaReader;
use super::keys::{COUNT, FORMULA, Keys, POSITIVE, TEXT, Type, keys};
use super::{estimator, laws, outputs};
use crate::{Error, Place, Result};

const SCHEMES: [(&str, Scheme); 3] = [("auto", Scheme::Auto), ("euler", Scheme::Euler), ("milstein", Scheme::Milstein)];
const STEPS: [(&str, Steps); 3] =
    [("uniform", Steps::Uniform), ("adaptive", Steps::Adaptive), ("adaptive_mean", Steps::AdaptiveMean)];
const PRECISIONS: [(&str, Precision); 2] = [("double", Precision::Double), ("mixed", Precision::Mixed)];

/// The few thousand plain paths of a spread may not see jumps that a path has fewer of than this.
const SELDOM: f64 = 2e-3;

pub(super) static SDE: LazyLock<Keys> = keys! {
    /// A system of Itô equations, dX = `drift` dt + `diffusion` dW.
    "sde", "[sde]";
    /// The time at which paths end. They start at 0.
    "horizon": POSITIVE.required(),
    /// How a step is taken. `auto` is `euler`, or a linearly implicit step if the equation is stiff or oscillates.
    "scheme": Type::word(&SCHEMES).or("auto"),
    /// How the steps are placed. `adaptive` chooses them for each path, and `adaptive_mean` builds one grid for all paths.
    "steps": Type::word(&STEPS).or("uniform"),
    /// The precision of the arithmetic. `mixed` takes most samples in lower precision, and corrects them.
    "precision": Type::word(&PRECISIONS).or("double"),
    /// A condition on the states and `t` that ends a path early.
    "stop_when": FORMULA.optional("none"),
    /// Whether outputs look within a step, by a Brownian bridge. `false` also turns off all smoothing, for comparison.
    "bridge": Type::Boolean.or("true"),
    /// The fewest steps of a path, up to 65,536.
    "coarsest": COUNT.optional("chosen from pilot paths"),
    /// The states, each written as a table such as `[sde.state.X]`.
    "state": Type::Table(&STATE).by_name_in_order().required(),
    /// Events that change states at once, each written as a table such as `[sde.jumps.crash]`.
    "jumps": Type::Table(&JUMP).by_name_in_order().optional("none"),
};

static JUMP: LazyLock<Keys> = keys! {
    /// Events that come at random times and change some states at once. The drift is not compensated for them.
    "jump", "[sde.jumps.NAME]";
    /// The mean number of jumps in unit time. It may use the same names as `drift`, and must not be negative.
    "rate": FORMULA.required(),
    /// What a jump adds to each state that it changes, as in `{ S = "-0.2 * S" }`. It may use `t`, the marks, and the states
    /// as they were just before.
    "change": FORMULA.by_name().required(),
    /// The names of random numbers that are drawn afresh at each jump. Only `change` can then use them.
    "marks": TEXT.list(0, None).optional("none"),
};

static STATE: LazyLock<Keys> = keys! {
    /// One component of the solution.
    "state", "[sde.state.NAME]";
    /// Its value at time 0, which may use the parameters and the random numbers.
    "initial": FORMULA.required(),
    /// The factor of dt, which may also use the states and `t`.
    "drift": FORMULA.or("0"),
    /// The factor of a Brownian motion of the state's own, or one for each named motion, as in `{ W1 = …, W2 = … }`. Named
    /// motions are independent, and states share them. It may use the same names as `drift`.
    "diffusion": Type::OneOrNamed(FORMULA.into()).or("0"),
};

pub fn read(raw: &Node, warnings: &mut Vec<String>) -> Result<(Sde, Settings)> {
    let table = SDE.open(raw.entry("sde"));
    let states = table.value("state").entries()?;
    let functionals: Vec<String> = states.iter().flat_map(|state| Sde::functionals(&state.key.name)).collect();
    let own = states.iter().map(|state| state.key.name.as_str()).chain(functionals.iter().map(String::as_str));
    let formulas = FormulaReader::with(raw, own.chain(["t"]))?;
    formulas.check_parameters(raw)?;
    let mut settings = estimator::read_without_grids(raw, "an SDE", warnings)?;

    let precision = table.value("precision").choice(&PRECISIONS)?;
    let mut sde = Sde::builder(table.number("horizon")?)
        .scheme(table.value("scheme").choice(&SCHEMES)?)
        .steps(table.value("steps").choice(&STEPS)?)
        .precision(precision)
        .bridge(table.value("bridge").boolean()?);
    if let Some(node) = table.get("coarsest") {
        sde = sde.coarsest(node.count()?);
    }
    if let Some(finest) = &settings.finest {
        sde = sde.finest(finest.counts()[0]);
    }
    if let Some(node) = table.get("stop_when") {
        sde = sde.stop_when(formulas.read(node)?);
    }
    for (node, value) in &formulas.numbers {
        sde = sde.parameter(&node.key.name, *value);
    }
    for node in raw.named("random") {
        sde = sde.random(&node.key.name, laws::formula(node)?);
    }
    sde = sde.latents(Correlations::read(raw)?.latents()?);
    for node in states {
        sde = sde.state(read_state(node, &formulas)?);
    }
    let jumps = table.optional("jumps", Node::entries)?.unwrap_or_default();
    for node in jumps {
        sde = sde.jump(read_jump(node, &formulas)?);
    }
    if !jumps.is_empty() && precision != Precision::Double {
        warnings.push("`sde.precision` is taken as \"double\": paths that jump have no lower precision".into());
    }
    for (name, given) in outputs::means(raw, None, "final = { formula = \"X\" }", &mut settings)? {
        if given.key.name != "formula" {
            return Err(outputs::unsupported(
                given,
                "an SDE",
                "write a `formula` of the final states, such as \"X^2\"",
            ));
        }
        sde = sde.output(name, formulas.read(given)?);
    }
    if !settings.statistics.is_empty() {
        // A conditional expectation, an antithetic twin or a rounded path keeps a payoff's mean, but not its law.
        sde = sde.smoothing(false).precision(Precision::Double);
        if precision != Precision::Double {
            warnings.push("`sde.precision` is taken as \"double\": a statistic needs each path's exact value".into());
        }
    }
    let sde = sde.build().map_err(|error| explain(raw, &error, None))?;
    if let Some((name, count)) = sde.rarest_jump().filter(|(_, count)| *count < SELDOM) {
        warnings.push(format!(
            "`{}` jumps about once in {:.0e} paths: spreads, statistics and Sobol indices come from plain paths, and may \
             not see it",
            name.escape_debug(),
            count.recip()
        ));
    }

    let ratio = sde.ratio(settings.ratio);
    if ratio as f64 != settings.ratio {
        warnings.push(format!("`estimator.ratio` is taken as {ratio}: a coarse step must span whole fine ones"));
    }
    if let Err(error) = sde.ladder(&settings.span()) {
        return Err(Error::bad_input(error.to_string()).at(raw.locate(&["estimator", "finest"])));
    }
    Ok((sde, settings))
}

fn read_state(node: &Node, formulas: &FormulaReader<'_>) -> Result<State> {
    let table = STATE.open(node);
    let mut state = State::new(&node.key.name, formulas.read(table.value("initial"))?);
    if let Some(drift) = table.get("drift") {
        state = state.drift(formulas.read(drift)?);
    }
    match table.get("diffusion") {
        None => Ok(state),
        Some(Node { value: Value::Table(motions), .. }) => motions
            .iter()
            .try_fold(state, |state, motion| Ok(state.driven_by(&motion.key.name, formulas.read(motion)?))),
        Some(diffusion) => Ok(state.diffusion(formulas.read(diffusion)?)),
    }
}

fn read_jump(node: &Node, formulas: &FormulaReader<'_>) -> Result<Jump> {
    let table = JUMP.open(node);
    let mut jump = Jump::new(&node.key.name, formulas.read(table.value("rate"))?);
    for mark in table.get("marks").map_or(&[][..], Node::items) {
        jump = jump.mark(mark.text()?);
    }
    let changes = table.value("change");
    if changes.entries()?.is_empty() {
        let error = changes.error(format!("`{}` changes no state", changes.key.path));
        return Err(error.with_help("give what a jump adds to each, as in change = { X = 1 }"));
    }
    changes.entries()?.iter().try_fold(jump, |jump, change| Ok(jump.change(&change.key.name, formulas.read(change)?)))
}

/// An error of the equation, with its place in the study.
pub fn explain(raw: &Node, fault: &rungs_sde::Error, sample: Option<u64>) -> Error {
    let message = sample.map_or_else(|| fault.to_string(), |sample| format!("{fault}, in sample {sample}"));
    let mut error = match *fault.kind {
        ErrorKind::BlowUp { .. } => Error::failed(message),
        _ => Error::bad_input(message),
    };
    if let Some(place) = place(raw, fault) {
        error = error.at(&fault.span().map_or_else(|| place.clone(), |span| place.within_string(span)));
    }
    error.with_any_help(fault.help())
}

fn place<'a>(raw: &'a Node, fault: &rungs_sde::Error) -> Option<&'a Place> {
    let key = |path: &[&str]| Some(&raw.find(path)?.key.place);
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
        Site::Jump(name) => key(&["sde", "jumps", name])?,
        Site::JumpRate(name) => raw.locate(&["sde", "jumps", name, "rate"]),
        Site::Marks(name) => raw.locate(&["sde", "jumps", name, "marks"]),
        Site::Change(name, state) => raw.locate(&["sde", "jumps", name, "change", state]),
        Site::Stop => raw.locate(&["sde", "stop_when"]),
        Site::Loss => raw.locate(&["risk", "loss"]),
        Site::Output(name) => raw.locate(&["outputs", name, "formula"]),
        _ => return None,
    })
}
