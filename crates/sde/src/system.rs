//! The equation as expressions, and the step of its scheme.

use std::collections::HashMap;

use rungs_formula::{Expr, ExprBuilder};

use crate::builder::Motion;
use crate::{Function, Jump, Scheme, SdeBuilder, State, builder, implicit};

/// The minimum or the maximum of one state over time.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Extremum {
    pub state: usize,
    pub upper: bool,
}

impl Extremum {
    /// The one of two values that lies farther out.
    pub fn outer<'a>(self, a: Expr<'a>, b: Expr<'a>) -> Expr<'a> {
        if self.upper { a.max(b) } else { a.min(b) }
    }

    /// How far `value` lies inside `level`.
    pub fn clearance<'a>(self, value: Expr<'a>, level: Expr<'a>) -> Expr<'a> {
        if self.upper { level - value } else { value - level }
    }
}

/// The variables by which payoffs refer to a state's past.
#[derive(Clone, Copy)]
pub(crate) struct Functionals<'a> {
    pub average: Expr<'a>,
    /// The minimum, then the maximum.
    pub extremes: [Expr<'a>; 2],
}

/// The condition that stops a path early.
#[derive(Clone, Copy)]
pub(crate) struct StopRule<'a> {
    /// 1 or 0, in the states and the time.
    pub condition: Expr<'a>,
    /// The level that stops a state, where the condition has that form.
    pub barrier: Option<(Extremum, Expr<'a>)>,
}

/// The drift and diffusion at some state and time, as expressions.
pub(crate) struct Coefficients<'a> {
    pub drift: Vec<Expr<'a>>,
    /// By state, then by Brownian motion.
    pub diffusion: Vec<Vec<Expr<'a>>>,
}

/// A jump process as expressions.
pub(crate) struct JumpTerms<'a> {
    pub rate: Expr<'a>,
    /// What it adds to each state. The variable of a mark holds a standard normal here.
    pub changes: Vec<Expr<'a>>,
}

/// The equation, its scheme's step and its outputs, as symbolic expressions from which kernels are compiled.
pub(crate) struct System<'a> {
    pub exprs: &'a ExprBuilder,
    pub spec: &'a SdeBuilder,
    pub x: Vec<Expr<'a>>,
    pub t: Expr<'a>,
    /// The variable of each random number. It holds a standard normal until [`draw`](Self::draw) is carried out.
    pub randoms: Vec<Expr<'a>>,
    laws: Vec<Expr<'a>>,
    /// In the random numbers.
    pub initial: Vec<Expr<'a>>,
    pub coefficients: Coefficients<'a>,
    pub jumps: Vec<JumpTerms<'a>>,
    pub motions: Vec<Motion>,
    /// The variables of the Brownian increments, and of the step's length.
    pub dw: Vec<Expr<'a>>,
    pub dt: Expr<'a>,
    /// The states after one step of the scheme.
    next: Vec<Expr<'a>>,
    pub stop: Option<StopRule<'a>>,
    pub history: Vec<Functionals<'a>>,
    pub payoffs: Vec<Expr<'a>>,
}

impl<'a> System<'a> {
    /// The description's names must have been checked.
    pub fn new(exprs: &'a ExprBuilder, spec: &'a SdeBuilder) -> Self {
        let variables = |count: usize| (0..count).map(|_| exprs.variable()).collect::<Vec<_>>();
        let (x, t, randoms) = (variables(spec.states.len()), exprs.variable(), variables(spec.randoms.len()));
        let mut names: HashMap<String, Expr<'a>> = HashMap::from([("t".into(), t)]);
        names.extend(spec.parameters.iter().map(|(name, value)| (name.clone(), exprs.number(*value))));
        names.extend(spec.randoms.iter().zip(&randoms).map(|((name, _), variable)| (name.clone(), *variable)));
        let mut history = Vec::new();
        for (state, variable) in spec.states.iter().zip(&x) {
            let past = variables(3);
            names.insert(state.name.clone(), *variable);
            names.extend(builder::functionals(&state.name).into_iter().zip(past.iter().copied()));
            history.push(Functionals { average: past[0], extremes: [past[1], past[2]] });
        }
        let arguments = [&x[..], &[t]].concat();
        let read = |function: &Function, names: &HashMap<String, Expr<'a>>| match function {
            Function::Formula(formula) => exprs.formula(formula, |name| names[name]),
            Function::Closure(closure) => exprs.call(closure, &arguments),
        };

        let mut motions: Vec<(Motion, Vec<Expr<'a>>)> =
            spec.motions.iter().map(|motion| (motion.clone(), vec![exprs.number(0.0); x.len()])).collect();
        for (index, state) in spec.states.iter().enumerate() {
            for (name, coefficient) in &state.diffusion {
                let key = name.clone().map_or_else(|| Motion::Of(state.name.clone()), Motion::Named);
                let motion = motions.iter().position(|(known, _)| *known == key).unwrap_or_else(|| {
                    motions.push((key, vec![exprs.number(0.0); x.len()]));
                    motions.len() - 1
                });
                motions[motion].1[index] = motions[motion].1[index] + read(coefficient, &names);
            }
        }
        motions.retain(|(motion, column)| {
            spec.motions.contains(motion) || column.iter().any(|entry| entry.as_constant() != Some(0.0))
        });
        let coefficients = Coefficients {
            drift: spec.states.iter().map(|state| read(&state.drift, &names)).collect(),
            diffusion: (0..x.len()).map(|state| motions.iter().map(|(_, column)| column[state]).collect()).collect(),
        };
        let stop = spec.stop_when.as_ref().map(|condition| stop(read(condition, &names), &arguments));
        let initial = spec.states.iter().map(|state| exprs.formula(&state.initial, |name| names[name])).collect();
        let laws = spec.randoms.iter().zip(&spec.latents);
        let mut laws: Vec<_> =
            laws.map(|((_, law), latent)| exprs.formula(law, |_| latent.expression(&randoms))).collect();
        let marks: Vec<_> = spec.jumps.iter().flat_map(|jump| jump.mark_positions(&spec.randoms)).collect();
        let drawn: Vec<_> = marks.iter().map(|&mark| (randoms[mark], laws[mark])).collect();
        marks.iter().for_each(|&mark| laws[mark] = randoms[mark]);
        let jump_terms = |jump: &Jump| {
            let change = |state: &State| {
                let own = jump.changes.iter().filter(|(name, _)| *name == state.name);
                exprs.sum(own.map(|(_, increment)| exprs.formula(increment, |name| names[name])))
            };
            let changes = exprs.substitute(&spec.states.iter().map(change).collect::<Vec<_>>(), &drawn);
            JumpTerms { rate: exprs.formula(&jump.rate, |name| names[name]), changes }
        };
        let jumps = spec.jumps.iter().map(jump_terms).collect();
        let mut payoffs = Vec::new();
        for (name, payoff) in &spec.outputs {
            let payoff = read(payoff, &names);
            names.entry(name.clone()).or_insert(payoff);
            payoffs.push(payoff);
        }
        let (dw, dt, next) = (variables(motions.len()), exprs.variable(), Vec::new());
        let motions = motions.into_iter().map(|(motion, _)| motion).collect();
        let mut system = Self {
            exprs,
            spec,
            x,
            t,
            randoms,
            laws,
            initial,
            coefficients,
            jumps,
            motions,
            dw,
            dt,
            next,
            stop,
            history,
            payoffs,
        };
        system.next = if spec.implicit { system.implicit_step() } else { system.explicit_step(spec.scheme) };
        system
    }

    /// The states after an explicit step of length `dt` with the increments `dw`.
    ///
    /// Milstein's term ½ Σ (b_j·∇) b_k (ΔW_j ΔW_k - δ_jk Δt) is the derivative of the noise b ΔW along itself, less
    /// its mean.
    pub fn explicit_step(&self, scheme: Scheme) -> Vec<Expr<'a>> {
        let noise = self.noise(&self.dw);
        let mut change: Vec<_> = self.coefficients.drift.iter().zip(&noise).map(|(&a, &b)| a * self.dt + b).collect();
        if scheme == Scheme::Milstein {
            let mut mean = vec![self.exprs.number(0.0); self.x.len()];
            for motion in 0..self.dw.len() {
                let column: Vec<_> = self.coefficients.diffusion.iter().map(|row| row[motion]).collect();
                mean.iter_mut().zip(self.along(&column, &column)).for_each(|(sum, term)| *sum = *sum + term);
            }
            for ((change, square), mean) in change.iter_mut().zip(self.along(&noise, &noise)).zip(mean) {
                *change = *change + 0.5 * (square - mean * self.dt);
            }
        }
        self.x.iter().zip(change).map(|(&x, change)| x + change).collect()
    }

    /// The states after a linearly implicit step, whose coefficients are taken at its middle time.
    pub fn implicit_step(&self) -> Vec<Expr<'a>> {
        let at_middle = |parts: &[Expr<'a>]| self.exprs.substitute(parts, &[(self.t, self.t + 0.5 * self.dt)]);
        let change: Vec<_> =
            self.coefficients.drift.iter().zip(self.noise(&self.dw)).map(|(&a, b)| a * self.dt + b).collect();
        let columns: Vec<_> = self.jacobian().iter().map(|column| at_middle(column)).collect();
        self.x
            .iter()
            .zip(implicit::solve(&columns, self.dt, at_middle(&change)))
            .map(|(&x, change)| x + change)
            .collect()
    }

    /// The columns of the drift's Jacobian.
    pub fn jacobian(&self) -> Vec<Vec<Expr<'a>>> {
        let column = |&x: &Expr<'a>| self.exprs.derivatives(&self.coefficients.drift, &[(x, self.exprs.number(1.0))]);
        self.x.iter().map(column).collect()
    }

    /// All that a step takes as fixed at its start: the drifts, the diffusions and the rates of jumps.
    pub fn frozen_terms(&self) -> Vec<Expr<'a>> {
        let rates = self.jumps.iter().map(|process| process.rate).collect();
        [self.coefficients.drift.clone(), self.coefficients.diffusion.concat(), rates].concat()
    }

    /// Whether any of `expressions` depends on the states.
    pub fn varies(&self, expressions: &[Expr<'a>]) -> bool {
        self.exprs.parts(expressions).iter().any(|part| self.x.contains(part))
    }

    /// Whether a Brownian motion drives a state directly.
    pub fn is_noisy(&self, state: usize) -> bool {
        self.coefficients.diffusion[state].iter().any(|entry| entry.as_constant() != Some(0.0))
    }

    /// Whether a state follows a parabola within a step. Under an explicit scheme, one with no noise follows a line.
    pub fn is_curved(&self, state: usize) -> bool {
        self.spec.implicit && !self.is_noisy(state)
    }

    /// b · `increments`, in the states and the time.
    pub fn noise(&self, increments: &[Expr<'a>]) -> Vec<Expr<'a>> {
        self.coefficients.diffusion.iter().map(|row| self.dot(row, increments)).collect()
    }

    /// The derivatives of `expressions` as the states move at the rates `direction`.
    pub fn along(&self, expressions: &[Expr<'a>], direction: &[Expr<'a>]) -> Vec<Expr<'a>> {
        self.exprs.derivatives(expressions, &pairs(&self.x, direction))
    }

    pub fn dot(&self, a: &[Expr<'a>], b: &[Expr<'a>]) -> Expr<'a> {
        self.exprs.sum(a.iter().zip(b).map(|(&a, &b)| a * b))
    }

    /// The substitution that moves an expression to the states `x` and the time `t`.
    pub fn at(&self, x: &[Expr<'a>], t: Expr<'a>) -> Vec<(Expr<'a>, Expr<'a>)> {
        [pairs(&self.x, x), vec![(self.t, t)]].concat()
    }

    /// The variables of the states, then that of the time.
    pub fn coordinates(&self) -> Vec<Expr<'a>> {
        [&self.x[..], &[self.t]].concat()
    }

    /// The substitution that moves an expression to a point: the states, then the time.
    pub fn on(&self, point: &[Expr<'a>]) -> Vec<(Expr<'a>, Expr<'a>)> {
        pairs(&self.coordinates(), point)
    }

    pub fn coefficients_at(&self, x: &[Expr<'a>], t: Expr<'a>) -> Coefficients<'a> {
        let Coefficients { drift, diffusion } = &self.coefficients;
        let all = self.exprs.substitute(&[drift.clone(), diffusion.concat()].concat(), &self.at(x, t));
        let (drift, rows) = all.split_at(x.len());
        let row = |state: usize| rows[state * self.dw.len()..][..self.dw.len()].to_vec();
        Coefficients { drift: drift.to_vec(), diffusion: (0..x.len()).map(row).collect() }
    }

    /// The states after a step from `x` at the time `t`.
    pub fn step(&self, x: &[Expr<'a>], t: Expr<'a>, dt: Expr<'a>, dw: &[Expr<'a>]) -> Vec<Expr<'a>> {
        self.exprs.substitute(&self.next, &[self.at(x, t), pairs(&self.dw, dw), vec![(self.dt, dt)]].concat())
    }

    /// The mean of a step from `x` at the time `t`, and how fast each increment moves each state from there. Milstein's
    /// term is left out.
    pub fn linear_step(&self, x: &[Expr<'a>], t: Expr<'a>, dt: Expr<'a>) -> (Vec<Expr<'a>>, Vec<Vec<Expr<'a>>>) {
        if !self.spec.implicit {
            let Coefficients { drift, diffusion } = self.coefficients_at(x, t);
            return (x.iter().zip(drift).map(|(&x, a)| x + a * dt).collect(), diffusion);
        }
        let next = self.step(x, t, dt, &self.dw);
        let column = |&dw: &Expr<'a>| self.exprs.derivatives(&next, &[(dw, self.exprs.number(1.0))]);
        let columns: Vec<_> = self.dw.iter().map(column).collect();
        let rows = (0..x.len()).map(|state| columns.iter().map(|column| column[state]).collect());
        (self.step(x, t, dt, &vec![self.exprs.number(0.0); self.dw.len()]), rows.collect())
    }

    /// 1 where the stopping condition holds, else 0.
    pub fn stops(&self, x: &[Expr<'a>], t: Expr<'a>) -> Expr<'a> {
        self.stop.map_or(self.exprs.number(0.0), |stop| stop.condition.substitute(&self.at(x, t)))
    }

    /// `x`, with a state that a level stops put on that level.
    pub fn on_barrier(&self, x: &[Expr<'a>]) -> Vec<Expr<'a>> {
        let mut x = x.to_vec();
        self.barrier().into_iter().for_each(|(edge, level)| x[edge.state] = level);
        x
    }

    pub fn barrier(&self) -> Option<(Extremum, Expr<'a>)> {
        self.stop?.barrier
    }

    /// The variable of a state's minimum or maximum.
    pub fn extreme(&self, edge: Extremum) -> Expr<'a> {
        self.history[edge.state].extremes[usize::from(edge.upper)]
    }

    /// The states whose averages these payoffs use.
    pub fn averages_in(&self, payoffs: &[Expr<'a>]) -> Vec<usize> {
        let parts = self.exprs.parts(payoffs);
        (0..self.x.len()).filter(|&state| parts.contains(&self.history[state].average)).collect()
    }

    /// The extremes that these payoffs use.
    pub fn extremes_in(&self, payoffs: &[Expr<'a>]) -> Vec<Extremum> {
        let parts = self.exprs.parts(payoffs);
        let edges = (0..self.x.len()).flat_map(|state| [false, true].map(|upper| Extremum { state, upper }));
        edges.filter(|&edge| parts.contains(&self.extreme(edge))).collect()
    }

    /// The substitution for a path that has stood at `x` until the time `t`.
    pub fn standing(&self, x: &[Expr<'a>], t: Expr<'a>) -> Vec<(Expr<'a>, Expr<'a>)> {
        let past = self.history.iter().zip(x);
        let past = past.flat_map(|(past, &x)| [past.average, past.extremes[0], past.extremes[1]].map(|name| (name, x)));
        past.chain(self.at(x, t)).collect()
    }

    /// The assignments that start a path: `given`, which may use the random numbers, and the numbers' own.
    pub fn draw(&self, given: &[(Expr<'a>, Expr<'a>)]) -> Vec<(Expr<'a>, Expr<'a>)> {
        let (variables, values): (Vec<_>, Vec<_>) = given.iter().copied().unzip();
        let drawn = pairs(&self.randoms, &self.laws);
        [pairs(&variables, &self.exprs.substitute(&values, &drawn)), drawn].concat()
    }
}

fn stop<'a>(condition: Expr<'a>, states_and_time: &[Expr<'a>]) -> StopRule<'a> {
    let barrier = condition.as_comparison().and_then(|(greater, lesser)| {
        [(greater, lesser, true), (lesser, greater, false)].into_iter().find_map(|(moving, level, upper)| {
            let state = states_and_time[..states_and_time.len() - 1].iter().position(|&x| x == moving)?;
            (!level.depends_on(states_and_time)).then_some((Extremum { state, upper }, level))
        })
    });
    StopRule { condition: if barrier.is_some() { condition } else { condition.select(1.0, 0.0) }, barrier }
}

pub(crate) fn pairs<'a>(first: &[Expr<'a>], second: &[Expr<'a>]) -> Vec<(Expr<'a>, Expr<'a>)> {
    first.iter().copied().zip(second.iter().copied()).collect()
}

pub(crate) fn rows(variables: &[Expr<'_>]) -> Vec<usize> {
    variables.iter().map(|variable| variable.row()).collect()
}
