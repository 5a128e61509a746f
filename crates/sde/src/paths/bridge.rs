//! What a path does within a step: a Brownian bridge between its ends, with the diffusion of its start.
//!
//! A coarse step is cut into the fine steps that it spans, and its bridge passes through their Brownian increments.
//! That leaves the law of any one extreme as it is, and couples it to the fine path's.

use rungs_formula::Expr;

use crate::system::{Coefficients, Extremum, System};

/// The length and the Brownian noise of one fine step, as expressions.
#[derive(Clone)]
pub(super) struct StepNoise<'a> {
    pub dt: Expr<'a>,
    pub dw: Vec<Expr<'a>>,
    /// For each Brownian motion, the integral of its bridge; 0 where no average needs it.
    pub areas: Vec<Expr<'a>>,
    /// For each extreme that is sampled, a χ² of two degrees of freedom.
    pub excursions: Vec<(Extremum, Expr<'a>)>,
    /// Where crossings are sampled, such a χ² for each surface of the stopping condition.
    pub crossings: Vec<Expr<'a>>,
}

/// One step of one path as expressions, with the Brownian bridge between its ends.
pub(super) struct Bridge<'s, 'a> {
    system: &'s System<'a>,
    pub pieces: &'s [StepNoise<'a>],
    pub t: Expr<'a>,
    pub dt: Expr<'a>,
    /// The time at which the next step starts, to the last bit.
    pub end: Expr<'a>,
    pub from: Vec<Expr<'a>>,
    pub to: Vec<Expr<'a>>,
    pub coefficients: Coefficients<'a>,
}

impl<'s, 'a> Bridge<'s, 'a> {
    /// The step from `from` between two times, over `pieces`.
    pub fn new(
        system: &'s System<'a>,
        from: &[Expr<'a>],
        [t, end]: [Expr<'a>; 2],
        pieces: &'s [StepNoise<'a>],
    ) -> Self {
        let dt = system.exprs.sum(pieces.iter().map(|piece| piece.dt));
        let coefficients = system.coefficients_at(from, t);
        let mut step = Self { system, pieces, t, dt, end, from: from.to_vec(), to: Vec::new(), coefficients };
        step.to = system.step(from, t, dt, &step.increments(pieces.len()));
        step
    }

    /// The Brownian increments over the first `count` pieces.
    pub fn increments(&self, count: usize) -> Vec<Expr<'a>> {
        let sum = |motion: usize| self.system.exprs.sum(self.pieces[..count].iter().map(|piece| piece.dw[motion]));
        (0..self.system.dw.len()).map(sum).collect()
    }

    /// The states and the time at the start of the step, or at its end.
    pub fn point(&self, at_end: bool) -> Vec<Expr<'a>> {
        if at_end { [&self.to[..], &[self.end]].concat() } else { [&self.from[..], &[self.t]].concat() }
    }

    /// A state at the ends of the pieces.
    fn points(&self, state: usize) -> Vec<Expr<'a>> {
        self.inner_points([self.from[state], self.to[state]], &self.coefficients.diffusion[state])
    }

    /// At the ends of the pieces, a bridge between two values that the Brownian motions move at the rates `loads`.
    pub fn inner_points(&self, [from, to]: [Expr<'a>; 2], loads: &[Expr<'a>]) -> Vec<Expr<'a>> {
        let noise = |count: usize| self.system.dot(loads, &self.increments(count));
        let inner = (1..self.pieces.len()).map(|count| {
            let share = self.system.exprs.sum(self.pieces[..count].iter().map(|piece| piece.dt)) / self.dt;
            from + noise(count) + share * (to - from - noise(self.pieces.len()))
        });
        [from].into_iter().chain(inner).chain([to]).collect()
    }

    /// The variance that a state gains in unit time.
    pub fn variance(&self, state: usize) -> Expr<'a> {
        self.system.dot(&self.coefficients.diffusion[state], &self.coefficients.diffusion[state])
    }

    /// The integral of a state: over its bridge if `within`, else by the trapezoidal rule.
    pub fn integral(&self, state: usize, within: bool) -> Expr<'a> {
        if !within {
            return (0.5 * self.dt) * (self.from[state] + self.to[state]);
        }
        let (points, diffusion) = (self.points(state), &self.coefficients.diffusion[state]);
        let pieces = self.pieces.iter().zip(points.windows(2));
        let area = |(piece, ends): (&StepNoise<'a>, &[Expr<'a>])| {
            (0.5 * piece.dt) * (ends[0] + ends[1]) + self.system.dot(diffusion, &piece.areas)
        };
        self.system.exprs.sum(pieces.map(area))
    }

    /// The extreme of the parabola that joins a state's ends, and starts along its drift.
    fn vertex(&self, edge: Extremum) -> Expr<'a> {
        let (from, to) = (self.from[edge.state], self.to[edge.state]);
        let first = self.coefficients.drift[edge.state] * self.dt;
        let last = 2.0 * (to - from) - first;
        let turns = (-(first * last)).above(0.0);
        edge.outer(turns.select(from + 0.5 * first * first / (first - last), from), to)
    }

    /// A sample of a state's extreme. Only where `coupled` is 1 does it depend on the noise within the step.
    pub fn extreme(&self, edge: Extremum, coupled: Expr<'a>) -> Expr<'a> {
        if self.system.is_curved(edge.state) {
            return self.vertex(edge);
        }
        let over = |ends: &[Expr<'a>], dt: Expr<'a>, piece: &StepNoise<'a>| {
            let (_, excursion) = piece.excursions.iter().find(|(known, _)| *known == edge).expect("it is sampled");
            let rise = ends[1] - ends[0];
            let reach = (rise * rise + self.variance(edge.state) * dt * *excursion).sqrt();
            0.5 * if edge.upper { ends[0] + ends[1] + reach } else { ends[0] + ends[1] - reach }
        };
        let points = self.points(edge.state);
        let pieces = self.pieces.iter().zip(points.windows(2)).map(|(piece, ends)| over(ends, piece.dt, piece));
        let whole = over(&[self.from[edge.state], self.to[edge.state]], self.dt, &self.pieces[0]);
        coupled.select(pieces.reduce(|a, b| edge.outer(a, b)).expect("a step has pieces"), whole)
    }

    /// The chance that a state that starts inside `level` stays there. `coupled` is as for [`extreme`](Self::extreme).
    pub fn stays(&self, edge: Extremum, level: Expr<'a>, coupled: Expr<'a>) -> Expr<'a> {
        if self.system.is_curved(edge.state) {
            return edge.clearance(self.vertex(edge), level).above(0.0);
        }
        let over = |ends: &[Expr<'a>], dt: Expr<'a>| {
            let clearances = [0, 1].map(|end| edge.clearance(ends[end], level));
            stays(clearances, self.variance(edge.state), dt)
        };
        let points = self.points(edge.state);
        let pieces = self.pieces.iter().zip(points.windows(2)).map(|(piece, ends)| over(ends, piece.dt));
        let whole = over(&[self.from[edge.state], self.to[edge.state]], self.dt);
        coupled.select(pieces.reduce(|a, b| a * b).expect("a step has pieces"), whole)
    }
}

/// The chance that a bridge stays on one side of a level, from which its ends have these distances.
pub(crate) fn stays<'a>(clearances: [Expr<'a>; 2], variance: Expr<'a>, dt: Expr<'a>) -> Expr<'a> {
    let product = clearances[0] * clearances[1];
    product.above(0.0).select(1.0 - (product * ((-2.0 / dt) / variance)).exp(), 0.0)
}
