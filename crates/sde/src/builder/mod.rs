//! The description of an equation, and the checks of its names.

mod jumps;

use std::sync::Arc;

use rungs_formula::{Closure, Formula, Latent, is_name};

use crate::{Error, ErrorKind, Jump, Site};

/// The most states. The work of building a step grows with their square.
const MAX_STATES: usize = 256;
/// The most steps of the first level.
pub(crate) const MAX_COARSEST: usize = 1 << 16;
/// The names by which an output's formula asks for a state's average, minimum and maximum over time.
pub(crate) fn functionals(state: &str) -> [String; 3] {
    ["average", "minimum", "maximum"].map(|functional| format!("{functional}({state})"))
}

/// The time-stepping scheme.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Scheme {
    /// Euler–Maruyama, or a linearly implicit trapezoidal step where the equation is stiff or oscillates.
    #[default]
    Auto,
    /// Euler–Maruyama.
    Euler,
    /// Milstein without Lévy areas; antithetic where the noises do not commute.
    Milstein,
}

/// Whether time steps are uniform or adaptive.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Steps {
    /// All of one length.
    #[default]
    Uniform,
    /// Refined for each path, where its error is made.
    Adaptive,
    /// One grid for all paths, refined where pilot paths make their error.
    AdaptiveMean,
}

/// The arithmetic of the paths. The expectation of every output is that of double precision.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Precision {
    /// Double precision throughout.
    #[default]
    Double,
    /// Single precision and approximate normals for most paths, and a correction from a few, on the levels where that
    /// pays.
    Mixed,
    /// As `Mixed`, with emulated half precision underneath wherever it is accurate enough. This is for studying the
    /// ladder: emulation is slower than double precision.
    EmulatedHalf,
}

/// A function of the states and the time: a number, a [`Formula`] or a closure.
#[derive(Clone, Debug)]
pub enum Function {
    /// A formula of the names that are in scope.
    Formula(Arc<Formula>),
    /// A closure whose arguments are the states, then the time.
    Closure(Closure),
}

impl Function {
    /// A closure of the states, in the order in which they were added, and the time.
    ///
    /// It is called for one path at a time, and differentiated by central differences. It may be called at states that
    /// no path visits, so it should return NaN rather than panic where it has no value.
    pub fn new(function: impl Fn(&[f64], f64) -> f64 + Send + Sync + 'static) -> Self {
        Self::Closure(Closure::new(move |arguments| {
            let (time, states) = arguments.split_last().expect("the time is always passed");
            function(states, *time)
        }))
    }
}

impl From<Formula> for Function {
    fn from(formula: Formula) -> Self {
        Self::Formula(Arc::new(formula))
    }
}

impl From<f64> for Function {
    fn from(value: f64) -> Self {
        Formula::constant(value).into()
    }
}

/// One component of the solution: its name, initial value, drift and diffusion.
#[derive(Clone, Debug)]
pub struct State {
    pub(crate) name: String,
    pub(crate) initial: Formula,
    pub(crate) drift: Function,
    /// For each Brownian motion, its name; or none for the state's own.
    pub(crate) diffusion: Vec<(Option<String>, Function)>,
}

impl State {
    /// A state that stays at `initial`, a number or a formula of the parameters and the random numbers.
    pub fn new(name: &str, initial: impl Into<Formula>) -> Self {
        Self { name: name.into(), initial: initial.into(), drift: 0.0.into(), diffusion: Vec::new() }
    }

    /// Sets the coefficient of dt.
    pub fn drift(self, drift: impl Into<Function>) -> Self {
        Self { drift: drift.into(), ..self }
    }

    /// Adds a term in a Brownian motion that drives this state alone.
    pub fn diffusion(mut self, coefficient: impl Into<Function>) -> Self {
        self.diffusion.push((None, coefficient.into()));
        self
    }

    /// Adds a term in a named Brownian motion. Those of different names are independent.
    pub fn driven_by(mut self, motion: &str, coefficient: impl Into<Function>) -> Self {
        self.diffusion.push((Some(motion.into()), coefficient.into()));
        self
    }
}

/// A Brownian motion is known by its name, or else by the one state that it drives.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Motion {
    Named(String),
    Of(String),
}

/// The description of an equation, its outputs and its scheme, from which an [`Sde`](crate::Sde) is built.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct SdeBuilder {
    pub(crate) horizon: f64,
    pub(crate) scheme: Scheme,
    /// Whether steps are linearly implicit, whatever `scheme` says. Probing decides that.
    pub(crate) implicit: bool,
    pub(crate) steps: Steps,
    pub(crate) precision: Precision,
    pub(crate) bridge: bool,
    pub(crate) smoothing: bool,
    pub(crate) coarsest: Option<usize>,
    pub(crate) finest: Option<usize>,
    pub(crate) parameters: Vec<(String, f64)>,
    pub(crate) randoms: Vec<(String, Formula)>,
    pub(crate) latents: Vec<Latent>,
    pub(crate) states: Vec<State>,
    /// The Brownian motions that are drawn first, whether they drive a state or not.
    pub(crate) motions: Vec<Motion>,
    pub(crate) jumps: Vec<Jump>,
    /// The positions of those that are rare enough to be stratified. Probing decides that.
    pub(crate) rare_jumps: Vec<usize>,
    pub(crate) stop_when: Option<Function>,
    pub(crate) outputs: Vec<(String, Function)>,
}

impl SdeBuilder {
    /// Sets the scheme.
    pub fn scheme(self, scheme: Scheme) -> Self {
        Self { scheme, ..self }
    }

    /// Sets how the steps are laid out.
    pub fn steps(self, steps: Steps) -> Self {
        Self { steps, ..self }
    }

    /// Sets the arithmetic. Paths with steps of their own, and quasi-random terms, always run in double precision.
    pub fn precision(self, precision: Precision) -> Self {
        Self { precision, ..self }
    }

    /// With `false`, outputs see a path at the ends of its steps only, and nothing is smoothed.
    pub fn bridge(self, bridge: bool) -> Self {
        Self { bridge, ..self }
    }

    /// With `false`, a sample is the output of one path, with no conditional expectation and no antithetic twin. Its
    /// whole law is then right, and not only its mean, but corrections vary more.
    pub fn smoothing(self, smoothing: bool) -> Self {
        Self { smoothing, ..self }
    }

    /// Sets the fewest steps that a path takes. By default they are the fewest that pilot paths find stable.
    pub fn coarsest(self, steps: usize) -> Self {
        Self { coarsest: Some(steps), ..self }
    }

    /// Says that a level will be taken as exact. [`Scheme::Auto`] then keeps to Euler's steps if they are stable there.
    pub fn finest(self, steps: usize) -> Self {
        Self { finest: Some(steps), ..self }
    }

    /// Names a constant.
    pub fn parameter(mut self, name: &str, value: f64) -> Self {
        self.parameters.push((name.into(), value));
        self
    }

    /// Names a number that is drawn once for each path: `law` is a formula of the standard normal `z`.
    pub fn random(mut self, name: &str, law: Formula) -> Self {
        self.latents.push(Latent::independent(self.randoms.len()));
        self.randoms.push((name.into(), law));
        self
    }

    /// Gives the normal under each random number so far. By default they are independent.
    pub fn latents(self, latents: Vec<Latent>) -> Self {
        Self { latents, ..self }
    }

    /// Adds a state.
    pub fn state(mut self, state: State) -> Self {
        self.states.push(state);
        self
    }

    /// Adds a jump process. The steps must then be uniform, and the precision is double.
    pub fn jump(mut self, jump: Jump) -> Self {
        self.jumps.push(jump);
        self
    }

    /// Ends a path as soon as a condition holds. Where it is made of comparisons, crossings within a step count, and
    /// the path stops on the surface that it crosses. A closure is tested at the ends of the steps.
    pub fn stop_when(self, condition: impl Into<Function>) -> Self {
        Self { stop_when: Some(condition.into()), ..self }
    }

    /// Adds an output: a function of the states and the time at which the path ends. A formula may also use the
    /// [functionals](crate::Sde::functionals), and the outputs before it.
    pub fn output(mut self, name: &str, payoff: impl Into<Function>) -> Self {
        self.outputs.push((name.into(), payoff.into()));
        self
    }

    /// Checks the numbers and the names of the description.
    pub(crate) fn check(&self) -> Result<(), Error> {
        check_horizon(self.horizon)?;
        let count = self.states.len();
        if !(1..=MAX_STATES).contains(&count) {
            return Err(Error::new(Site::States, ErrorKind::StateCount { count, limit: MAX_STATES }));
        }
        if let Some(steps) = self.coarsest.filter(|steps| !(1..=MAX_COARSEST).contains(steps)) {
            let kind = ErrorKind::Steps { given: steps.to_string(), reason: format!("start from 1 to {MAX_COARSEST}") };
            return Err(Error::new(Site::Coarsest, kind));
        }
        self.check_names()
    }

    fn check_names(&self) -> Result<(), Error> {
        let check = |function: &Function, scope: &[&str], site: Site| match function {
            Function::Formula(formula) => self.check_unmarked(formula, scope, &[], site),
            Function::Closure(_) => Ok(()),
        };

        let mut scope = Vec::new();
        self.parameters.iter().try_for_each(|(name, _)| define(&mut scope, name, "t", Site::Parameter))?;
        for (name, law) in &self.randoms {
            define(&mut scope, name, "t", Site::Random)?;
            check_formula(law, &["z"], Site::Random(name.clone()))?;
        }
        let constants = scope.len();
        self.states.iter().try_for_each(|state| define(&mut scope, &state.name, "t", Site::State))?;
        scope.push("t");
        self.check_jumps(&scope)?;
        for State { name, initial, drift, diffusion } in &self.states {
            self.check_unmarked(initial, &scope[..constants], &[], Site::Initial(name.clone()))?;
            check(drift, &scope, Site::Drift(name.clone()))?;
            for (motion, coefficient) in diffusion {
                check(coefficient, &scope, Site::Diffusion(name.clone(), motion.clone()))?;
            }
        }
        self.stop_when.iter().try_for_each(|condition| check(condition, &scope, Site::Stop))?;

        let functionals: Vec<String> = self.states.iter().flat_map(|state| functionals(&state.name)).collect();
        let mut scope: Vec<&str> = scope.into_iter().chain(functionals.iter().map(String::as_str)).collect();
        for (name, payoff) in &self.outputs {
            check(payoff, &scope, Site::Output(name.clone()))?;
            scope.push(name);
        }
        Ok(())
    }
}

/// Adds a name to `scope`, unless formulas could not use it, or it is taken or `reserved`.
pub(crate) fn define<'a>(
    scope: &mut Vec<&'a str>,
    name: &'a str,
    reserved: &str,
    site: fn(String) -> Site,
) -> Result<(), Error> {
    let fault = match (is_name(name), name == reserved || scope.contains(&name)) {
        (false, _) => ErrorKind::BadName,
        (_, true) => ErrorKind::NameTaken,
        _ => {
            scope.push(name);
            return Ok(());
        }
    };
    Err(Error::new(site(name.into()), fault(name.into())))
}

/// Refuses a formula that uses a name outside `scope`.
pub(crate) fn check_formula(formula: &Formula, scope: &[&str], site: Site) -> Result<(), Error> {
    formula.check_names(scope).map_err(|error| Error::new(site, ErrorKind::Formula(error)))
}

pub(crate) fn check_horizon(horizon: f64) -> Result<(), Error> {
    let is_valid = horizon > 0.0 && horizon.is_finite();
    is_valid.then_some(()).ok_or_else(|| Error::new(Site::Horizon, ErrorKind::Horizon(horizon)))
}
