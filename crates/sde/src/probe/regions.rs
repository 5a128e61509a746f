//! The steps that are short beside the regions which the surfaces of a stopping condition bound.
//!
//! Each pilot path is carried to the region, so a target need not be hit to be measured. The median over the paths
//! counts, so a corner is not taken for a small region.

use rungs_formula::{Expr, Registers};

use super::pilot::{PATHS, Snapshot};
use crate::surface::{Surface, SurfaceMetric};
use crate::system::{System, pairs};

/// The standard deviations of a step that must fit on either side of a surface. A ball's radius is then one.
const CLEARANCE: f64 = 2.0;
/// Newton's steps to a surface, and their length. Going half as far again halves the distance each time, and ends on a
/// face of a box where the plain step ends on its corner.
const NEWTON_STEPS: usize = 128;
const OVERSHOOT: f64 = 1.5;

/// Measures regions from where the pilot paths are, under the coefficients that they have there.
struct RegionProbe<'s, 'a> {
    system: &'s System<'a>,
    paths: &'s Snapshot,
    /// The variables of a path's own point, and of the step that is tried.
    origin: Vec<Expr<'a>>,
    dt: Expr<'a>,
    diffusion: Vec<Vec<Expr<'a>>>,
    /// The drift, as if it were a diffusion of one motion. A distance under it is a time.
    flow: Vec<Vec<Expr<'a>>>,
}

/// The fewest steps, a power of two, that leap over no region.
pub(super) fn size_steps<'a>(system: &System<'a>, surfaces: &[Surface<'a>], paths: &Snapshot) -> usize {
    let (exprs, states) = (system.exprs, system.x.len());
    let origin: Vec<_> = (0..=states).map(|_| exprs.variable()).collect();
    let coefficients = system.coefficients_at(&origin[..states], origin[states]);
    let flow = coefficients.drift.iter().map(|&drift| vec![drift]).collect();
    let probe = RegionProbe { system, paths, origin, dt: exprs.variable(), diffusion: coefficients.diffusion, flow };
    let beside = surfaces.iter().map(|&surface| probe.beside(surface, surfaces));
    let within = intersections(system, surfaces).into_iter().map(|sides| probe.within(&sides));
    beside.chain(within).max().unwrap_or(1)
}

/// The parts of the condition that hold on one side only of each of several surfaces, as an `and` does: those surfaces,
/// each with whether that side is above it.
fn intersections<'a>(system: &System<'a>, surfaces: &[Surface<'a>]) -> Vec<Vec<(Surface<'a>, bool)>> {
    let sides = |part: Expr<'a>| -> Vec<_> {
        let side = |&surface: &Surface<'a>| Some((surface, !surface.side_that_gives(system, part, 0.0)?));
        surfaces.iter().filter(|surface| surface.test.depends_on(&system.x)).filter_map(side).collect()
    };
    let (mut found, mut taken) = (Vec::new(), Vec::new());
    let tests: Vec<_> = surfaces.iter().map(|surface| surface.test).collect();
    for part in system.exprs.parts(system.stop.map(|stop| stop.condition).as_slice()).into_iter().rev() {
        let sides = if part.depends_on(&tests) { sides(part) } else { Vec::new() };
        let keys: Vec<_> = sides.iter().map(|(surface, above)| (surface.test, *above)).collect();
        if sides.len() > 1 && !taken.iter().any(|whole: &Vec<_>| keys.iter().all(|key| whole.contains(key))) {
            taken.push(keys);
            found.push(sides);
        }
    }
    found
}

impl<'a> RegionProbe<'_, 'a> {
    /// What moves a path across a surface: the noise if it does, else the drift. With it, how far a step reaches from
    /// the system's own point.
    fn metric(&self, surface: Surface<'a>) -> (SurfaceMetric<'_, 'a>, Expr<'a>) {
        let (system, by_noise) = (self.system, SurfaceMetric::new(self.system, surface, &self.diffusion));
        if !by_noise.is_noisy() {
            return (SurfaceMetric::new(system, surface, &self.flow), self.dt);
        }
        let speed = system.along(&[surface.excess()], &self.flow.concat())[0] + surface.excess().derivative(system.t);
        let reach =
            CLEARANCE * self.dt.sqrt() + (speed / by_noise.bearing(&system.coordinates()).scale).abs() * self.dt;
        (by_noise, reach)
    }

    /// The substitutions that move the system's own point a step's reach up a surface's normal, and down it.
    fn across(&self, surface: Surface<'a>) -> [Vec<(Expr<'a>, Expr<'a>)>; 2] {
        let ((metric, reach), point) = (self.metric(surface), self.system.coordinates());
        [reach, -reach].map(|length| self.system.on(&metric.moved(&point, &metric.bearing(&point), length)))
    }

    /// `point` after a step of Newton's towards a surface, or as it is where `wanted` is 0.
    fn approach(&self, surface: Surface<'a>, point: &[Expr<'a>], wanted: Expr<'a>) -> Vec<Expr<'a>> {
        let (metric, _) = self.metric(surface);
        let bearing = metric.bearing(point);
        metric.moved(point, &bearing, wanted * (-OVERSHOOT * bearing.distance))
    }

    /// The steps of which one can cross a surface either way, without coming out on the far side of the region behind
    /// it or crossing another.
    fn beside(&self, surface: Surface<'a>, surfaces: &[Surface<'a>]) -> usize {
        let (exprs, [above, below]) = (self.system.exprs, self.across(surface));
        let change = |test: Expr<'a>| test.substitute(&above) - test.substitute(&below);
        let others = surfaces.iter().filter(|other| other.test != surface.test);
        let crosses_others = exprs.sum(others.map(|other| change(other.test).abs().finite_or(0.0)));
        let approach = self.approach(surface, &self.system.coordinates(), exprs.number(1.0));
        self.median_steps(&approach, change(surface.test).above(crosses_others))
    }

    /// The steps of which one, from a point on the given side of each surface, stays there along some normal. The
    /// point is found by Agmon and Motzkin's relaxation.
    fn within(&self, sides: &[(Surface<'a>, bool)]) -> usize {
        let (system, one) = (self.system, self.system.exprs.number(1.0));
        let holds = |&(surface, above): &(Surface<'a>, bool)| if above { surface.test } else { 1.0 - surface.test };
        let inside = sides.iter().map(holds).fold(one, |all, holds| all * holds);
        let approach = sides.iter().fold(system.coordinates(), |point, side| {
            self.approach(side.0, &point, 1.0 - holds(side).substitute(&system.on(&point)))
        });
        let moves = sides.iter().flat_map(|&(surface, _)| self.across(surface));
        let fits = inside * system.exprs.sum(moves.map(|moved| inside.substitute(&moved).finite_or(0.0))).above(0.0);
        self.median_steps(&approach, fits)
    }

    /// Moves each path to the point `approach` again and again, and finds the fewest steps for which `fits` is 1 there.
    fn median_steps(&self, approach: &[Expr<'a>], fits: Expr<'a>) -> usize {
        let Self { system, paths, origin, dt, .. } = self;
        let (exprs, point, result) = (system.exprs, system.coordinates(), system.exprs.variable());
        let [approach, check] = [pairs(&point, approach), vec![(result, fits)]].map(|changes| exprs.compile(&changes));
        let mut registers = Registers::<f64>::new(exprs.rows(), PATHS, [&approach, &check]);
        paths.load(system, origin, &mut registers, PATHS);
        paths.load(system, &point, &mut registers, PATHS);
        (0..NEWTON_STEPS).for_each(|_| registers.run(&approach, PATHS, &[]));
        let mut needed = [None; PATHS];
        for steps in (0..usize::BITS).map(|halvings| 1_usize << halvings) {
            registers.row_mut(dt.row(), PATHS).fill(system.spec.horizon / steps as f64);
            registers.run(&check, PATHS, &[]);
            for (needed, &fits) in needed.iter_mut().zip(registers.row(result.row(), PATHS)) {
                *needed = needed.or((fits == 1.0).then_some(steps));
            }
        }
        let mut needed: Vec<usize> = needed.into_iter().flatten().collect();
        needed.sort_unstable();
        needed.get(needed.len() / 2).copied().unwrap_or(1)
    }
}
