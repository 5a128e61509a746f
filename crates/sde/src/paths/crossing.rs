//! The chance that a step crosses each surface of a stopping condition, and where the path then stops.
//!
//! The distance from a surface is taken as a Brownian bridge between its values at the ends of the step, which is
//! Gobet's half-space approximation. A crossing stops the path if the condition turns true at that point.
//!
//! All but the chances depends on the ends of the step alone. The chance of one surface may also follow the fine
//! increments within a coarse step. Its mean given the ends is the same either way, and the weights are linear in it,
//! so a coarse path keeps the mean that it has as the fine path of the level below.

use rungs_formula::Expr;

use super::bridge::{Bridge, StepNoise, stays};
use crate::surface::{Surface, SurfaceMetric};
use crate::system::{Extremum, System};

/// Newton's steps to a curved surface. They leave a distance of order Δt², beside the scheme's error of order Δt.
const NEWTON_STEPS: usize = 2;
/// The longest of them, in units of √Δt. A bridge strays so far from its chord with a chance of exp(-2 · 4²), or 1e-14.
const REACH: f64 = 4.0;
/// How far a path is put beyond a surface that it cannot be put on exactly, as a share of a step's own motion. It is
/// far above rounding and far below the scheme's error, and falls with the step.
const BEYOND: f64 = 1e-6;

/// One way for a running path to stop within a step.
pub(super) struct Exit<'a> {
    pub chance: Expr<'a>,
    /// The states and the time at the stop.
    pub point: Vec<Expr<'a>>,
    /// The surface that it stops on, and 1 if it came from above; or none, for a stop that only the step's end shows.
    pub through: Option<(Surface<'a>, Expr<'a>)>,
}

impl<'a> Exit<'a> {
    /// The values at the stop of the comparisons in `payoff` that test its surface. They are read on the surface if
    /// the condition holds there, and else just beyond.
    pub fn readings(&self, system: &System<'a>, payoff: Expr<'a>) -> Vec<(Expr<'a>, Expr<'a>)> {
        let Some((surface, from_above)) = self.through else { return Vec::new() };
        let is_closed = surface.condition(system, 0.0).substitute(&system.on(&self.point)).finite_or(0.0);
        let [below, on, above] = [-1.0, 0.0, 1.0].map(|excess| surface.readings(system, payoff, excess));
        let read = |i: usize| (on[i].0, is_closed.select(on[i].1, from_above.select(below[i].1, above[i].1)));
        (0..on.len()).map(read).collect()
    }
}

/// What becomes of a path that was running at the start of a step. The chances add up to 1.
pub(super) struct StepOutcomes<'a> {
    pub runs_on: Expr<'a>,
    pub exits: Vec<Exit<'a>>,
}

impl<'a> StepOutcomes<'a> {
    /// With `sampled`, every chance is 0 or 1. `extremes` are those that the output samples over this step. They decide
    /// the crossings of their own levels; and as one of them follows the fine increments, no surface then does.
    pub fn new(
        system: &System<'a>,
        surfaces: &[Surface<'a>],
        step: &Bridge<'_, 'a>,
        sampled: bool,
        extremes: &[(Extremum, Expr<'a>)],
    ) -> Self {
        let (zero, one) = (system.exprs.number(0.0), system.exprs.number(1.0));
        let crossings: Vec<_> = surfaces.iter().map(|&surface| Crossing::new(system, surface, step)).collect();
        let likeliest = crossings.iter().map(|crossing| crossing.likelihood(step)).fold(zero, Expr::max);
        let mut may_couple = if extremes.is_empty() && step.pieces.len() > 1 { one } else { zero };
        let mut chances = Vec::new();
        for (index, crossing) in crossings.iter().enumerate() {
            let coupled = may_couple * crossing.likelihood(step).at_least(likeliest);
            may_couple = may_couple - coupled;
            let by_extreme = crossing.surface.fixed_level(system).and_then(|(edge, level)| {
                let (_, extreme) = extremes.iter().find(|(known, _)| *known == edge)?;
                Some(edge.clearance(*extreme, level).above(0.0))
            });
            let stays = by_extreme.unwrap_or_else(|| crossing.stays(system, step, sampled.then_some(index), coupled));
            chances.push(crossing.stops * (1.0 - stays));
        }

        let mut exits = Vec::new();
        for (index, crossing) in crossings.iter().enumerate() {
            let chance = (0..crossings.len()).filter(|&rival| rival != index).fold(chances[index], |chance, rival| {
                let (own, other) = (crossing.share, crossings[rival].share);
                let is_earlier = if rival < index { own.at_least(other) } else { own.above(other) };
                chance * (1.0 - is_earlier * chances[rival])
            });
            let through = Some((crossing.surface, crossing.from_above));
            exits.push(Exit { chance, point: crossing.point.clone(), through });
        }
        let crosses_none = chances.iter().fold(one, |product, &chance| product * (1.0 - chance));
        let ends_stopped = system.stops(&step.to, step.end);
        exits.push(Exit { chance: crosses_none * ends_stopped, point: step.point(true), through: None });
        Self { runs_on: crosses_none * (1.0 - ends_stopped), exits }
    }
}

/// One step against one surface, from the ends of the step alone.
struct Crossing<'a> {
    surface: Surface<'a>,
    /// 1 if the step starts above the surface, and 1 if it ends on the side on which it starts.
    from_above: Expr<'a>,
    same_side: Expr<'a>,
    /// If noise moves the path across the surface: the distances of the step's ends, and the normal at its start.
    bridge: Option<([Expr<'a>; 2], Vec<Expr<'a>>)>,
    /// The share of the step that has passed at a crossing, and the point of that.
    share: Expr<'a>,
    point: Vec<Expr<'a>>,
    /// 1 if a crossing there stops the path, else 0.
    stops: Expr<'a>,
}

impl<'a> Crossing<'a> {
    /// A surface is met where the chord, mirrored if need be, meets it. The noise along the normal then carries the
    /// path the rest of the way, and with it the states that share that noise.
    fn new(system: &System<'a>, surface: Surface<'a>, step: &Bridge<'_, 'a>) -> Self {
        let (from, to) = (step.point(false), step.point(true));
        let local = surface.frozen(system, &from);
        let metric = SurfaceMetric::new(system, local, &step.coefficients.diffusion);
        let at = |formula: Expr<'a>, point: &[Expr<'a>]| formula.substitute(&system.on(point));
        let chord = |share: Expr<'a>| from.iter().zip(&to).map(|(&a, &b)| a + share * (b - a)).collect::<Vec<_>>();
        let [from_above, to_above] = [&from, &to].map(|end| at(local.test, end));
        let [before, after] = [&from, &to].map(|end| at(local.excess(), end));
        let share = (before.abs() / (before.abs() + after.abs())).finite_or(1.0);
        let solved = local.solved(system);

        let mut point = chord(share);
        if metric.is_noisy() {
            let (reach, margin) = (REACH * step.dt.sqrt(), BEYOND * step.dt.sqrt());
            let limited = |length: Expr<'a>| if metric.is_flat() { length } else { length.min(reach).max(-reach) };
            for _ in 0..if metric.is_flat() { 1 } else { NEWTON_STEPS } {
                let bearing = metric.bearing(&point);
                point = metric.moved(&point, &bearing, limited(-bearing.distance));
            }
            if solved.is_none() {
                let bearing = metric.bearing(&point);
                let beyond = bearing.distance.abs() + margin;
                point = metric.moved(&point, &bearing, limited(from_above.select(-beyond, beyond) - bearing.distance));
            }
        } else {
            let short = (at(local.excess(), &point) / (before - after)).finite_or(0.0);
            let beyond = if solved.is_none() { short.abs() + BEYOND } else { system.exprs.number(0.0) };
            point = chord((share + short + beyond).min(1.0));
        }
        if let Some((position, level)) = solved {
            point[position] = at(level, &point);
        }

        let [below, above] = [-1.0, 1.0].map(|excess| at(surface.condition(system, excess), &point));
        let stops = from_above.select(below.above(above), above.above(below)).finite_or(0.0);
        let bridge = metric.is_noisy().then(|| {
            let [start, end] = [&from, &to].map(|end| metric.bearing(end));
            ([start.distance, end.distance], start.normal)
        });
        let same_side = (1.0 - (from_above - to_above).abs()).finite_or(1.0);
        Self { surface, from_above, same_side, bridge, share, point, stops }
    }

    /// The chance that the noise stops the path here, given the ends of the step.
    fn likelihood(&self, step: &Bridge<'_, 'a>) -> Expr<'a> {
        let Some(([start, end], _)) = self.bridge else { return self.stops * 0.0 };
        self.stops * ((start * end).max(0.0) * (-2.0 / step.dt)).exp().finite_or(0.0)
    }

    /// The chance that the path keeps to its side, or with the position of a χ² in the pieces, a sample of that. Only
    /// where `coupled` is 1 does it depend on the increments within the step.
    fn stays(&self, system: &System<'a>, step: &Bridge<'_, 'a>, draw: Option<usize>, coupled: Expr<'a>) -> Expr<'a> {
        let Some(([start, end], normal)) = &self.bridge else { return self.same_side };
        let over = |ends: [Expr<'a>; 2], dt: Expr<'a>, piece: &StepNoise<'a>| match draw {
            Some(position) => (4.0 * ends[0] * ends[1]).above(dt * piece.crossings[position]),
            None => stays(ends, system.exprs.number(1.0), dt),
        };
        let points = step.inner_points([*start, *end], normal);
        let pieces = step.pieces.iter().zip(points.windows(2));
        let pieces = pieces.map(|(piece, ends)| over([ends[0], ends[1]], piece.dt, piece)).reduce(|a, b| a * b);
        let whole = over([*start, *end], step.dt, &step.pieces[0]);
        // Where the noise vanishes the distances have no value, and the ends decide.
        let has_noise = (*start * *end).abs().finite_or(-1.0).at_least(0.0);
        has_noise.select(coupled.select(pieces.expect("a step has pieces"), whole), self.same_side)
    }
}
