//! Probes an equation once, before any level is run: which scheme suits it, how few steps are safe, and how many see
//! all that it describes.

mod boundaries;
mod jumps;
mod modes;
mod pilot;
mod regions;
mod stability;
mod stopping;
mod timing;

use rungs_formula::{Expr, ExprBuilder};

use crate::builder::{MAX_COARSEST, Motion};
use crate::ladder::MOST_RECORDED;
use crate::surface::Surface;
use crate::system::System;
use crate::{Error, ErrorKind, Scheme, SdeBuilder, Site, Steps, implicit};
use pilot::{at_start, evaluate};
use stopping::StopRequirements;
use timing::Switches;

/// The most steps that Euler's scheme may need to be stable, and still be chosen. On four times as many, which is what
/// a single path takes by default, a variance can already be a fifth too large.
const MOST_EXPLICIT_STEPS: usize = 64;
/// A state that must keep its sign starts this many standard deviations of a step away from zero.
const SIGN_MARGIN: f64 = 7.0;
const MOST_SIGN_STEPS: f64 = 1024.0;

/// What probing an equation showed: its scheme, the fewest steps that it needs, and its weak order.
#[derive(Clone, Debug)]
pub(crate) struct StepRequirements {
    /// Whether steps are linearly implicit.
    pub implicit: bool,
    /// The fewest explicit steps on which the drift is stable.
    pub explicit_steps: usize,
    /// Whether each fine path is averaged with a twin, since Milstein's scheme would need Lévy areas.
    pub antithetic: bool,
    /// The steps to start on: the fewest on which paths stay stable and within the range of their formulas, up to a
    /// limit.
    pub safe_steps: usize,
    /// Whether they are more than each state's own rate and sign ask for.
    pub starts_finer: bool,
    /// The fewest steps that are stable, however many those are.
    pub stable_steps: usize,
    /// Whether no level can start a scheme that was asked for by name. Implicit steps then stand in, for an estimate
    /// that never converges.
    pub is_stand_in: bool,
    pub stop: StopRequirements,
    /// Whether crossings within a step count for a stopping condition other than a single fixed level.
    pub bridges_surfaces: bool,
    /// The fewest equal steps that see how the coefficients vary in time.
    pub resolving_steps: usize,
    pub switches: Switches,
    /// The weak order.
    pub order: f64,
    /// Whether steps of any length keep a part of an output's mean that the equation loses to infinity.
    pub loses_mean: bool,
    /// Whether each output may differ from path to path.
    pub random: Vec<bool>,
    /// The Brownian motions that a path draws.
    pub motions: Vec<Motion>,
    /// For each jump process, its mean number of jumps on a path; or none if its rate is 0.
    pub jump_counts: Vec<Option<f64>>,
}

impl StepRequirements {
    pub fn new(spec: &SdeBuilder) -> Result<Self, Error> {
        let exprs = ExprBuilder::default();
        let system = System::new(&exprs, spec);
        check_start(&system)?;
        jumps::check_rates(&system)?;
        let (rate_steps, commutes) = stability::follow_rates(&system);
        let plain_steps = rate_steps.min(MAX_COARSEST).max(sign_steps(&system)).next_power_of_two();
        let explicit_steps = rate_steps.max(stability::mode_steps(&system, plain_steps, false));
        let is_named = spec.scheme != Scheme::Auto;
        let most_explicit = match spec.finest {
            Some(_) if is_named => usize::MAX,
            None if is_named => most_first(spec),
            finest => MOST_EXPLICIT_STEPS.max(finest.unwrap_or(0)),
        };
        if explicit_steps <= most_explicit || !implicit::is_affordable(&system.jacobian()) {
            // A twin takes the fine steps in reverse, so they must have one length.
            let are_equal = spec.steps == Steps::Uniform && spec.jumps.is_empty();
            let antithetic = spec.scheme == Scheme::Milstein && !commutes && spec.smoothing && are_equal;
            let found = Self::of(&system, explicit_steps, antithetic);
            return Ok(Self { starts_finer: found.safe_steps > plain_steps, ..found });
        }
        let (exprs, spec) = (ExprBuilder::default(), SdeBuilder { implicit: true, ..spec.clone() });
        let system = System::new(&exprs, &spec);
        let may_ring = may_ring(&system);
        let rate_steps = if may_ring { 1 } else { stability::follow_rates(&system).0 };
        let drift_steps =
            rate_steps.max(stability::mode_steps(&system, modes::whole_steps(rate_steps as f64), may_ring));
        Ok(Self { is_stand_in: is_named, explicit_steps, ..Self::of(&system, drift_steps, false) })
    }

    /// What a system needs under its own scheme, where its drift alone needs `drift_steps`.
    fn of(system: &System<'_>, drift_steps: usize, antithetic: bool) -> Self {
        let linear_steps = modes::whole_steps(drift_steps as f64).max(stability::noise_steps(system));
        let (stable_steps, contained_steps) = stability::settled_steps(system, linear_steps);
        let stop = StopRequirements::new(system, stable_steps);
        let is_random = !(system.dw.is_empty() && system.randoms.is_empty() && system.jumps.is_empty());
        let resolving_steps = timing::resolving_steps(system);
        Self {
            implicit: system.spec.implicit,
            explicit_steps: drift_steps,
            antithetic,
            safe_steps: contained_steps.min(most_first(system.spec)).max(sign_steps(system)).next_power_of_two(),
            starts_finer: false,
            stable_steps,
            is_stand_in: false,
            stop,
            bridges_surfaces: !Surface::bridged(system).is_empty(),
            resolving_steps,
            switches: Switches::new(system, stop.lifetime, !antithetic),
            order: order(system).min(boundaries::singular_order(system)),
            loses_mean: boundaries::loses_mean(system, stable_steps),
            random: system.payoffs.iter().map(|payoff| is_random && payoff.as_constant().is_none()).collect(),
            motions: system.motions.clone(),
            jump_counts: jumps::mean_counts(system, contained_steps.max(resolving_steps).max(stop.timing_steps)),
        }
    }
}

/// The most steps of the first level. A sample that fails must be one that can be replayed, adaptive paths keep all
/// their steps in memory, and implicit steps are stable on fewer than they need.
fn most_first(spec: &SdeBuilder) -> usize {
    if spec.steps == Steps::Uniform && !spec.implicit { MOST_RECORDED } else { MAX_COARSEST }
}

/// Whether implicit steps may be longer than a decay takes, so that it rings from step to step. That leaves the law of
/// the final states and of their averages right if the equation is linear, with additive noise and no sudden change.
fn may_ring(system: &System<'_>) -> bool {
    let factors = [system.jacobian().concat(), system.coefficients.diffusion.concat()].concat();
    !system.exprs.parts(&factors).iter().any(|part| *part == system.t || system.x.contains(part))
        && system.coefficients.drift.iter().all(|drift| drift.is_smooth())
        && system.stop.is_none()
        && system.jumps.is_empty()
        && system.extremes_in(&system.payoffs).is_empty()
}

/// Whether implicit steps are of second order: the noise is additive, the drift is smooth and is linear along each
/// noise, and nothing is asked of the path within a step but its average.
fn is_second_order(system: &System<'_>) -> bool {
    let (drift, diffusion) = (&system.coefficients.drift, system.coefficients.diffusion.concat());
    let noise = system.noise(&system.dw);
    let curvature = system.along(&system.along(drift, &noise), &noise);
    !system.varies(&diffusion)
        && drift.iter().chain(&diffusion).all(|coefficient| coefficient.is_smooth())
        && curvature.iter().all(|curvature| curvature.as_constant() == Some(0.0))
        && system.stop.is_none()
        && system.jumps.is_empty()
        && system.extremes_in(&system.payoffs).is_empty()
}

/// 1; or ½ where an extreme or a crossing can hide within a step; or 2 for some implicit steps.
fn order(system: &System<'_>) -> f64 {
    if system.spec.implicit && system.spec.steps == Steps::Uniform && is_second_order(system) {
        return 2.0;
    }
    let (extremes, spec) = (system.extremes_in(&Surface::simplified_payoffs(system)), system.spec);
    let hides = match system.barrier() {
        _ if !spec.bridge && !extremes.is_empty() => true,
        // The extremes of other states run on to the end of the step in which the path stops.
        Some((edge, _)) if extremes.iter().any(|other| other.state != edge.state) => true,
        Some(_) => !spec.bridge && spec.steps != Steps::Adaptive,
        None => system.stop.is_some() && !(extremes.is_empty() && Surface::suffice(system)),
    };
    if hides && !system.dw.is_empty() { 0.5 } else { 1.0 }
}

fn check_start(system: &System<'_>) -> Result<(), Error> {
    let mut parts = Vec::new();
    for (index, state) in system.spec.states.iter().enumerate() {
        let name = || state.name.clone();
        parts.insert(index, (system.initial[index], Site::Initial(name())));
        parts.push((system.coefficients.drift[index], Site::Drift(name())));
        parts.extend(system.coefficients.diffusion[index].iter().map(|&entry| (entry, Site::Diffusion(name(), None))));
    }
    parts.extend(system.stop.map(|stop| (stop.condition, Site::Stop)));
    parts.retain(|(part, _)| !part.as_constant().is_some_and(f64::is_finite));
    let (expressions, sites): (Vec<_>, Vec<_>) = parts.into_iter().unzip();
    match at_start(system, &expressions, &system.initial).into_iter().zip(sites).find(|(value, _)| !value.is_finite()) {
        Some((value, site)) => Err(Error::new(site, ErrorKind::NotFiniteAtStart(value))),
        None => Ok(()),
    }
}

/// The steps that make it unlikely for a state to change sign, where a formula would then have no value.
fn sign_steps<'a>(system: &System<'a>) -> usize {
    let mut all = [&system.frozen_terms()[..], &system.payoffs].concat();
    all.retain(|formula| formula.as_constant().is_none());
    // Each of these times stands for the state whose sign is changed, and the last for none.
    let marks: Vec<f64> = (0..=system.x.len()).map(|state| state as f64).collect();
    let mirror = |(&start, &mark): (&Expr<'a>, &f64)| (system.t - mark).select(start, -start);
    let mirrored: Vec<Expr<'_>> = system.initial.iter().zip(&marks).map(mirror).collect();
    let values =
        evaluate(system, &system.exprs.substitute(&all, &system.standing(&mirrored, system.exprs.number(0.0))), &marks);
    let undefined = |state: usize| values.iter().filter(|values| values[state].is_nan()).count();
    let variances = system.x.iter().zip(&system.coefficients.diffusion).map(|(&x, row)| system.dot(row, row) / (x * x));
    let variances = at_start(system, &variances.collect::<Vec<_>>(), &system.initial);
    let usual = undefined(system.x.len());
    let steps =
        variances.into_iter().enumerate().filter(|&(state, variance)| variance > 0.0 && undefined(state) > usual);
    let steps = steps.map(|(_, variance)| SIGN_MARGIN * SIGN_MARGIN * variance * system.spec.horizon);
    steps.fold(1.0, f64::max).min(MOST_SIGN_STEPS).ceil() as usize
}
