//! What the ends of a state's range do to the error: a stopping level where the noise vanishes or the drift has a
//! pole, and infinity, where the noise may outgrow the state.

use rungs_formula::{Expr, Registers};

use super::pilot::{MOST_PILOT_STEPS, PATHS, at_start};
use crate::groups::pilot_noise;
use crate::paths::{Normals, standard};
use crate::surface::Surface;
use crate::system::{System, pairs};

/// A power of the distance from a level is read at these shares of the initial distance, and a power of a state's size
/// at these multiples of its initial one. Half of the digits are left.
const NEAR: [f64; 2] = [1e-7, 1e-8];
const FAR: [f64; 2] = [1e7, 1e8];
/// A power that is within this of a whole number is taken for it.
const NEGLIGIBLE: f64 = 0.01;
/// The lowest order. On Feller's borderline the bias falls as 1 / log(steps), which is this fast at 2³¹ steps.
const LEAST_ORDER: f64 = 0.05;
/// The fewest steps of the paths that look for an escape to infinity.
const ESCAPE_STEPS: usize = 1024;

/// The power of a state by which a function changes between the two points of [`NEAR`] or [`FAR`].
fn power(values: [f64; 2], points: [f64; 2]) -> f64 {
    (values[1] / values[0]).abs().ln() / (points[1] / points[0]).ln()
}

/// The values of `expressions` at the start, but for one state, which is at `value`.
fn with_state_at<'a>(system: &System<'a>, expressions: &[Expr<'a>], state: usize, value: Expr<'a>) -> Vec<f64> {
    let mut x = system.initial.clone();
    x[state] = value;
    at_start(system, expressions, &x)
}

/// The order of the bias from stopping on levels where the coefficients are singular; infinite if there is none.
///
/// At a distance g, let the variance go as v = gᵖ, and let the drift away from the level be κ v / (2 g). Steps are
/// wrong within g = Δt^(1 / (2 - p)), where one of them reaches the level, and Feller's scale function g^(1 - κ) gives
/// the chance that this matters. For a square-root diffusion the order is |1 - κ|, and κ is Feller's ratio.
pub(super) fn singular_order(system: &System<'_>) -> f64 {
    let levels = Surface::all(system).into_iter().filter_map(|surface| surface.fixed_level(system));
    let orders = levels.filter(|(edge, _)| system.is_noisy(edge.state)).map(|(edge, level)| {
        let (state, row) = (edge.state, &system.coefficients.diffusion[edge.state]);
        let variance = system.dot(row, row);
        let repulsion = 2.0 * system.coefficients.drift[state] * (system.x[state] - level) / variance;
        let [near, nearer] = NEAR.map(|share| {
            with_state_at(system, &[variance, repulsion], state, level + share * (system.initial[state] - level))
        });
        let (p, kappa) = (power([near[0], nearer[0]], NEAR), nearer[1]);
        let is_singular = p < 2.0 - NEGLIGIBLE && (p.abs() > NEGLIGIBLE || kappa.abs() > NEGLIGIBLE);
        if is_singular { ((1.0 - kappa).abs() / (2.0 - p)).max(LEAST_ORDER) } else { f64::INFINITY }
    });
    orders.fold(f64::INFINITY, f64::min)
}

/// Whether an output grows in proportion to a state that loses mean to infinity, as the strict local martingale
/// dX = X^1.5 dW does. Steps of any length keep that mean, so every level has the same error.
pub(super) fn loses_mean(system: &System<'_>, stable_steps: usize) -> bool {
    let mut states = (0..system.x.len()).filter(|&state| system.varies(&system.coefficients.diffusion[state]));
    states.any(|state| {
        let row = &system.coefficients.diffusion[state];
        let functions = [&[system.dot(row, row).sqrt()], &system.payoffs[..]].concat();
        let [far, farther] = FAR.map(|factor| with_state_at(system, &functions, state, factor * system.initial[state]));
        let mut powers = far.into_iter().zip(farther).map(|(far, farther)| power([far, farther], FAR));
        powers.next().is_some_and(|noise| noise > 1.0 + NEGLIGIBLE)
            && powers.any(|payoff| payoff > 1.0 - NEGLIGIBLE)
            && escapes_when_weighted(system, state, stable_steps.clamp(ESCAPE_STEPS, MOST_PILOT_STEPS))
    })
}

/// Whether a pilot path reaches infinity when paths are weighted by a state, which by Girsanov's theorem adds
/// (b / X) Δt to the increments. The chance of that is the share of the state's mean that is lost.
///
/// The state steps in its logarithm, so a step that is too long for a restoring drift takes it to zero instead.
fn escapes_when_weighted<'a>(system: &System<'a>, state: usize, steps: usize) -> bool {
    let (exprs, x, horizon) = (system.exprs, &system.x, system.spec.horizon);
    let (dt, escaped) = (exprs.number(horizon / steps as f64), exprs.variable());
    let loads: Vec<_> = system.coefficients.diffusion[state].iter().map(|&load| load / x[state]).collect();
    let dw: Vec<_> = system.dw.iter().zip(&loads).map(|(&z, &load)| z * dt.sqrt() + load * dt).collect();
    let mut next = system.step(x, system.t, dt, &dw);
    let growth = system.coefficients.drift[state] / x[state] - 0.5 * system.dot(&loads, &loads);
    next[state] = x[state] * (growth * dt + system.dot(&loads, &dw)).exp();
    let runs = 1.0 - system.stops(x, system.t);
    let is_far = next[state].abs().above(FAR[1] * system.initial[state].abs()) * (1.0 - system.stops(&next, system.t));
    let mut step: Vec<_> = x.iter().zip(next).map(|(&x, next)| (x, runs.select(next, x))).collect();
    step.extend([(system.t, system.t + dt), (escaped, escaped + (runs * is_far).finite_or(0.0))]);
    let start = [pairs(x, &system.initial), pairs(&[system.t, escaped], &[exprs.number(0.0); 2])].concat();
    let [start, step] = [system.draw(&start), step].map(|assignments| exprs.compile(&assignments));
    let (mut registers, mut normals) =
        (Registers::<f64>::new(exprs.rows(), PATHS, [&start, &step]), Normals::default());
    normals.deal(standard, pilot_noise(6), PATHS);
    system.randoms.iter().for_each(|z| normals.load(registers.row_mut(z.row(), PATHS)));
    registers.run(&start, PATHS, &[]);
    for _ in 0..steps {
        system.dw.iter().for_each(|z| normals.load(registers.row_mut(z.row(), PATHS)));
        registers.run(&step, PATHS, &[]);
    }
    registers.row(escaped.row(), PATHS).iter().any(|&count| count > 0.0)
}
