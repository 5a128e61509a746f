//! Checking what makes a problem transient, and finding where its steps must end.

use rungs_formula::{Closure, Formula, Latent, Program, Variable};
use statrs::distribution::{ContinuousCDF, Normal};

use super::ProblemBuilder;
use super::conditions::checked_formula;
use crate::error::{Error, ErrorKind, Site, check_range, error_at, number};
use crate::inputs::{
    COORDINATES, Domain, FormulaRole, Inputs, NameKind, RandomDraw, SOLUTION, ScalarLaw, Scope, Spacing, TIME,
    coordinate_named, midpoints, switching_planes,
};
use crate::physics::{Equation, Holding, Timeline, Transient};
use crate::problem::Problem;

/// The times at which each formula is followed, and the places.
const SURVEY: (usize, usize) = (4096, 12);
/// A span is halved while a formula leaves the straight line through it by this share of its whole range.
const BEND: f64 = 0.2;
/// The fewest of those times that a span must hold for that.
const FEWEST_TIMES: usize = 4;
/// A reading ends no span, and is interpolated, if it follows one that does by under this share of the time since a change.
const CLOSE_BEHIND: f64 = 0.4;

/// What a volume holds as u changes.
#[derive(Clone, Debug)]
pub enum Storage {
    /// The factor of du/dt.
    Capacity(Formula),
    /// The amount itself, as a formula of u.
    Amount(Formula),
}

/// The time steps of a single solve, or of a run to a finest grid.
#[derive(Clone, Debug)]
pub enum Steps {
    /// So many equal ones.
    Equal(usize),
    /// Their rising ends. The horizon ends the last.
    Ends(Vec<f64>),
}

impl Steps {
    /// The most that a problem may have.
    pub const MOST: usize = 1_000_000;
}

/// The parts of a transient problem.
#[derive(Clone, Debug)]
pub(super) struct TimeParts {
    storage: Storage,
    initial: Option<Formula>,
    horizon: f64,
}

impl ProblemBuilder {
    /// Makes the problem transient up to a horizon, from an `initial` state or else from the steady one.
    pub fn transient(self, storage: Storage, initial: Option<Formula>, horizon: f64) -> Self {
        Self { time: Some(TimeParts { storage, initial, horizon }), ..self }
    }

    /// Gives a transient problem steps of its own, by backward Euler.
    pub fn steps(self, steps: Steps) -> Self {
        Self { steps: Some(steps), ..self }
    }

    /// Names times at which something changes suddenly that its formulas do not show, such as a record.
    pub fn sudden_changes(self, changes: Vec<f64>) -> Self {
        Self { changes, ..self }
    }

    /// Lets formulas use the time.
    pub(super) fn define_time(&self, scope: &mut Scope, inputs: &mut Inputs) -> Result<(), Error> {
        let Some(TimeParts { horizon, .. }) = self.time else { return Ok(()) };
        check_range("horizon", horizon, (1e-30..=1e30).contains(&horizon), "from 1e-30 to 1e30")
            .map_err(error_at(Site::Key("horizon")))?;
        let kind = ErrorKind::with_help("makes `t` the time, but an input has that name", "rename that input");
        scope.define(TIME, NameKind::Time, None).map_err(|_| Error::new(Site::Key("horizon"), kind))?;
        let map = Closure::new(move |score| horizon * Normal::standard().cdf(score[0]));
        inputs.scalars.push((TIME.to_owned(), ScalarLaw { map, is_certain: false }));
        inputs.noise.latents.push(Latent { input: 0, weights: Vec::new() });
        inputs.is_transient = true;
        Ok(())
    }

    pub(super) fn checked_transient(&self, scope: &Scope, inputs: &Inputs) -> Result<Option<Transient>, Error> {
        let Some(TimeParts { storage, initial, horizon }) = &self.time else { return Ok(None) };
        let holding = match storage {
            Storage::Capacity(formula) => Holding::Storage(checked_formula(scope, Site::Key("storage"), formula)?),
            Storage::Amount(formula) => Holding::Stored(checked_formula(scope, Site::Key("stored"), formula)?),
        };
        if matches!(&holding, Holding::Stored(entry) if !inputs.uses_solution(&entry.formula)) {
            let kind = ErrorKind::with_help("must be a formula of u", "for the factor of du/dt, use `storage`");
            return Err(Error::new(Site::Key("stored"), kind));
        }
        let initial =
            initial.as_ref().map(|it| scope.admit(Site::Key("initial"), it, FormulaRole::Equation)).transpose()?;
        let given =
            self.steps.as_ref().map(|steps| ends(steps, *horizon)).transpose().map_err(error_at(Site::Key("steps")))?;
        Ok(Some(Transient { holding, initial, timeline: Timeline::new(*horizon, Vec::new(), &[], given) }))
    }
}

fn ends(steps: &Steps, horizon: f64) -> Result<Vec<f64>, ErrorKind> {
    let count = match steps {
        Steps::Equal(count) => *count,
        Steps::Ends(ends) => ends.len(),
    };
    check_range(
        "steps",
        count as f64,
        (1..=Steps::MOST).contains(&count),
        &format!("from 1 to {} in number", Steps::MOST),
    )?;
    let Steps::Ends(ends) = steps else {
        return Ok((1..=count).map(|step| horizon * (step as f64 / count as f64)).collect());
    };
    // Ends that were summed from lengths may miss the horizon by rounding.
    let (mut before, slack) = (0.0, 1e-9 * horizon);
    for (end, position) in ends.iter().zip(1..) {
        if *end <= before || *end > horizon + slack {
            let [end, before, horizon] = [*end, before, horizon].map(number);
            return Err(ErrorKind::invalid(format!(
                "must rise from above 0 to the horizon, {horizon}, but number {position} is {end}, after {before}"
            )));
        }
        before = *end;
    }
    Ok(ends.iter().copied().filter(|&end| end < horizon - slack).chain([horizon]).collect())
}

/// Cuts a transient problem's time into spans, at the `changes`, at those that its formulas show, and at its outputs.
pub(super) fn plan_steps(problem: &mut Problem, mut changes: Vec<f64>) {
    let Some(Transient { timeline: Timeline { horizon, given, .. }, .. }) = problem.equation.transient.clone() else {
        return;
    };
    let (equation, mut courses) = (&problem.equation, Vec::new());
    let spacing = Spacing::new(0.0, horizon, &[horizon]).expect("the horizon is positive");
    let line = Domain { size: vec![horizon], origin: vec![0.0], spacing: vec![spacing], ..Domain::default() };
    let (x, other) = (Formula::composed("x", &[]), Formula::composed("other", &[]));
    let times: Vec<f64> = midpoints(SURVEY.0).into_iter().map(|share| share * horizon).collect();
    for (_, entry) in problem.spatial_formulas().into_iter().filter(|(_, entry)| entry.formula.uses(TIME)) {
        let along_line =
            entry.formula.inline(|name| if name == TIME { Some(&x) } else { (name == "x").then_some(&other) });
        changes.extend(switching_planes(&line, &along_line).concat());
        // A factor of the time alone shows even where the rest is zero at every place that is tried.
        let factors = entry.formula.separate(|name| name == TIME, SURVEY.1).into_iter().flatten().map(|it| it.factor);
        let mut seen: Vec<Formula> =
            factors.chain((0..SURVEY.1).map(|place| at_place(equation, &entry.formula, place))).collect();
        seen.dedup();
        for formula in seen.iter().filter(|formula| formula.uses(TIME)) {
            let program =
                Program::compile(&[formula], &[(TIME, Variable::PerCell(&times))]).expect("only the time is left");
            let mut values = [vec![0.0; times.len()]];
            program.evaluate(1, |_| unreachable!("nothing is random"), &mut values, &mut Default::default());
            let [least, most] = [f64::min, f64::max].map(|end| values[0].iter().copied().reduce(end).unwrap_or(0.0));
            courses.extend(values.map(|values| (values, BEND * (most - least) + 1e-9 * most.abs())));
        }
    }
    let outputs = marks(problem, &Timeline::new(horizon, changes.clone(), &[], None));
    let mut timeline = Timeline::new(horizon, changes, &outputs, given);
    timeline.starts_gently = problem.equation.is_nonlinear();
    timeline.refine(|start, end| {
        let [first, last] = [times.partition_point(|&time| time <= start), times.partition_point(|&time| time < end)];
        let bends = |(values, allowed): &(Vec<f64>, f64)| {
            let (values, slope) =
                (&values[first..last], (values[last - 1] - values[first]) / (last - 1 - first) as f64);
            values.iter().enumerate().any(|(at, value)| (value - values[0] - slope * at as f64).abs() > *allowed)
        };
        last >= first + FEWEST_TIMES && courses.iter().any(bends)
    });
    problem.equation.transient.as_mut().expect("it is transient").timeline = timeline;
}

/// The times of the outputs that are shown, and of those readings that are not close behind another.
fn marks(problem: &Problem, changes: &Timeline) -> Vec<f64> {
    let mut marks = Vec::from_iter(problem.moments.iter().map(|moment| moment.time));
    let mut read = marks.split_off(problem.shown);
    read.sort_by(f64::total_cmp);
    read.dedup_by(|later, kept| *later - *kept < CLOSE_BEHIND * (*later - changes.change_before(*later)));
    [marks, read].concat()
}

/// A formula of the time alone: at one of some scattered places, with typical values for all else.
fn at_place(equation: &Equation, formula: &Formula, place: usize) -> Formula {
    let (inputs, domain) = (&equation.inputs, equation.domain());
    let share = |axis: usize| ((place as f64 + 0.5) * [0.618_034, 0.414_214, 0.732_051][axis]).fract();
    let point = domain.point(&Vec::from_iter((0..domain.dim()).map(|axis| share(axis) * domain.size[axis])));
    let median = RandomDraw::median(inputs).scalars;
    formula.substitute(|name| match inputs.scalars.iter().position(|(own, _)| own == name) {
        _ if name == TIME => None,
        // A law that is centred on zero would hide what it multiplies.
        Some(scalar) if median[scalar][0] == 0.0 => Some(inputs.scalars[scalar].1.map.call(&[1.0])),
        Some(scalar) => Some(median[scalar][0]),
        None if COORDINATES[..domain.dim()].contains(&name) => coordinate_named(name, &point),
        None => {
            let data = inputs
                .data
                .iter()
                .find(|array| array.name == name)
                .and_then(|it| it.values.iter().copied().reduce(f64::max));
            Some(data.or(equation.typical_u.filter(|_| name == SOLUTION)).unwrap_or(1.0))
        }
    })
}
