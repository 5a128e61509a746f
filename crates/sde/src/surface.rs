//! The comparisons of a stopping condition, as surfaces in the states and the time.
//!
//! A *point* is the states, then the time. Distances are in standard deviations of the noise over unit time, so the
//! distance from a surface moves like a standard Brownian motion, whatever the units of the states.

use rungs_formula::Expr;

use crate::system::{Extremum, System, pairs};

/// The most surfaces whose crossings are followed. The work of a step grows with their square.
const MAX_SURFACES: usize = 32;

/// The points at which the two sides of a comparison are equal.
#[derive(Clone, Copy)]
pub(crate) struct Surface<'a> {
    /// The comparison. It holds *above* the surface, where `greater` exceeds `lesser`.
    pub test: Expr<'a>,
    pub greater: Expr<'a>,
    pub lesser: Expr<'a>,
}

impl<'a> Surface<'a> {
    /// The surfaces of the stopping condition. Comparisons of the same two sides share one.
    pub fn all(system: &System<'a>) -> Vec<Self> {
        let (mut surfaces, coordinates) = (Vec::<Self>::new(), system.coordinates());
        for test in system.exprs.parts(system.stop.map(|stop| stop.condition).as_slice()) {
            if let Some((greater, lesser)) = test.as_comparison()
                && test.depends_on(&coordinates)
                && !surfaces.iter().any(|known| known.is_tested_by(test))
            {
                surfaces.push(Self { test, greater, lesser });
            }
        }
        surfaces
    }

    /// The surfaces whose crossings within a step count. A single fixed level has a shorter way, as the
    /// [barrier](System::barrier).
    pub fn bridged(system: &System<'a>) -> Vec<Self> {
        let is_general = system.spec.bridge && system.barrier().is_none();
        is_general.then(|| Self::all(system)).filter(|all| all.len() <= MAX_SURFACES).unwrap_or_default()
    }

    /// Whether the stopping condition is nothing but smooth bridged surfaces, each of which stops a path by itself. No
    /// corner then juts into the region where paths run, and the error of the crossings is of first order.
    pub fn suffice(system: &System<'a>) -> bool {
        let Some(stop) = system.stop else { return true };
        let surfaces = Self::bridged(system);
        let tests = surfaces.iter().flat_map(|surface| surface.readings(system, stop.condition, f64::NAN));
        !stop.condition.substitute(&tests.collect::<Vec<_>>()).depends_on(&system.coordinates())
            && surfaces.iter().all(|surface| surface.excess().is_smooth() && surface.stops_above(system).is_some())
    }

    /// The outputs, with each comparison of an extreme with a bridged level that stops it made a comparison of the
    /// state. A path reaches that level only at its end, so the two agree, and the extreme need not be sampled.
    pub fn simplified_payoffs(system: &System<'a>) -> Vec<Expr<'a>> {
        let (parts, mut tests) = (system.exprs.parts(&system.payoffs), Vec::new());
        for (edge, level) in Self::bridged(system).into_iter().filter_map(|surface| surface.fixed_level(system)) {
            let (extreme, state) = (system.extreme(edge), system.x[edge.state]);
            let is_test = |part: &&Expr<'a>| {
                part.as_comparison().is_some_and(|sides| [(extreme, level), (level, extreme)].contains(&sides))
            };
            tests.extend(parts.iter().filter(is_test).map(|&test| (test, test.substitute(&[(extreme, state)]))));
        }
        system.exprs.substitute(&system.payoffs, &tests)
    }

    pub fn excess(self) -> Expr<'a> {
        self.greater - self.lesser
    }

    fn is_tested_by(self, test: Expr<'a>) -> bool {
        test.as_comparison().is_some_and(|(a, b)| [(a, b), (b, a)].contains(&(self.greater, self.lesser)))
    }

    /// The comparisons in `formula` that test this surface, each with its value where the excess is `excess`.
    pub fn readings(self, system: &System<'a>, formula: Expr<'a>, excess: f64) -> Vec<(Expr<'a>, Expr<'a>)> {
        let sides = [(self.greater, system.exprs.number(excess)), (self.lesser, system.exprs.number(0.0))];
        let tests = system.exprs.parts(&[formula]).into_iter().filter(|&part| self.is_tested_by(part));
        tests.map(|test| (test, test.substitute(&sides))).collect()
    }

    /// The stopping condition where this surface's excess is `excess`. Its other comparisons are left as they are.
    pub fn condition(self, system: &System<'a>, excess: f64) -> Expr<'a> {
        let condition = system.stop.expect("a surface belongs to a stopping condition").condition;
        condition.substitute(&self.readings(system, condition, excess))
    }

    /// If one side gives a part of the condition this `value` whatever else holds, whether that is the side above.
    /// Logic takes NaN for "unknown".
    pub fn side_that_gives(self, system: &System<'a>, part: Expr<'a>, value: f64) -> Option<bool> {
        let variables = system.coordinates().into_iter().chain(system.randoms.iter().copied());
        let unknown: Vec<_> = variables.map(|variable| (variable, system.exprs.number(f64::NAN))).collect();
        let known = |excess: f64| part.substitute(&self.readings(system, part, excess)).substitute(&unknown);
        [1.0, -1.0].into_iter().find(|&excess| known(excess).as_constant() == Some(value)).map(|excess| excess > 0.0)
    }

    /// If one side stops a path whatever else holds, whether that is the side above.
    fn stops_above(self, system: &System<'a>) -> Option<bool> {
        self.side_that_gives(system, system.stop?.condition, 1.0)
    }

    /// If one side is a coordinate that the other does not use: its position in a point, and that other side.
    pub fn solved(self, system: &System<'a>) -> Option<(usize, Expr<'a>)> {
        [(self.greater, self.lesser), (self.lesser, self.greater)].into_iter().find_map(|(side, level)| {
            let position = system.coordinates().iter().position(|&coordinate| coordinate == side)?;
            (!level.depends_on(&[side])).then_some((position, level))
        })
    }

    /// If this is a fixed level that stops a state by itself: the extreme that meets it, and the level.
    pub fn fixed_level(self, system: &System<'a>) -> Option<(Extremum, Expr<'a>)> {
        let (state, level) = self.solved(system)?;
        let upper = self.stops_above(system)? == (level == self.lesser);
        (state < system.x.len() && !level.depends_on(&system.coordinates()))
            .then_some((Extremum { state, upper }, level))
    }

    /// This surface with the branches within its sides taken as at `point`. A change of branch is a surface of its own.
    pub fn frozen(self, system: &System<'a>, point: &[Expr<'a>]) -> Self {
        let mut inner = system.exprs.parts(&[self.greater, self.lesser]);
        inner.retain(|part| part.as_comparison().is_some());
        let branches = pairs(&inner, &system.exprs.substitute(&inner, &system.on(point)));
        let [test, greater, lesser] = [self.test, self.greater, self.lesser].map(|part| part.substitute(&branches));
        Self { test, greater, lesser }
    }
}

/// A surface as the noise sees it, under a diffusion that is held fixed.
pub(crate) struct SurfaceMetric<'s, 'a> {
    system: &'s System<'a>,
    diffusion: &'s [Vec<Expr<'a>>],
    excess: Expr<'a>,
    /// How fast each Brownian motion moves the excess.
    loads: Vec<Expr<'a>>,
}

/// Where a point lies from a surface, to first order.
pub(crate) struct Bearing<'a> {
    /// Positive above the surface. It is not finite where no noise moves the excess.
    pub distance: Expr<'a>,
    /// The unit vector of the Brownian motions that leads upward.
    pub normal: Vec<Expr<'a>>,
    /// The excess in a unit of distance.
    pub scale: Expr<'a>,
}

impl<'s, 'a> SurfaceMetric<'s, 'a> {
    /// `diffusion` must not be in the system's own states and time.
    pub fn new(system: &'s System<'a>, surface: Surface<'a>, diffusion: &'s [Vec<Expr<'a>>]) -> Self {
        let (excess, column) =
            (surface.excess(), |motion: usize| diffusion.iter().map(|row| row[motion]).collect::<Vec<_>>());
        let loads = (0..diffusion[0].len()).map(|motion| system.along(&[excess], &column(motion))[0]).collect();
        Self { system, diffusion, excess, loads }
    }

    pub fn is_noisy(&self) -> bool {
        self.loads.iter().any(|load| load.as_constant() != Some(0.0))
    }

    /// Whether a [`Bearing`] is exact.
    pub fn is_flat(&self) -> bool {
        !self.loads.iter().any(|load| load.depends_on(&self.system.x))
    }

    pub fn bearing(&self, point: &[Expr<'a>]) -> Bearing<'a> {
        let at = self.system.on(point);
        let loads = self.system.exprs.substitute(&self.loads, &at);
        let scale = self.system.dot(&loads, &loads).sqrt();
        let inverse = 1.0 / scale;
        let normal = loads.into_iter().map(|load| load * inverse).collect();
        Bearing { distance: self.excess.substitute(&at) * inverse, normal, scale }
    }

    /// `point` after the noise has carried it `length` along the normal, if there is one.
    pub fn moved(&self, point: &[Expr<'a>], bearing: &Bearing<'a>, length: Expr<'a>) -> Vec<Expr<'a>> {
        let mut point = point.to_vec();
        for (x, row) in point.iter_mut().zip(self.diffusion) {
            *x = *x + (length * self.system.dot(row, &bearing.normal)).finite_or(0.0);
        }
        point
    }
}
