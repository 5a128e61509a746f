//! The kernels that say where a path makes its error (Szepessy, Tempone and Zouraris).
//!
//! The duals φ, φ′ and φ″ are the derivatives of an output in the states at a node. They run backward through Euler's
//! map. With d = b bᵀ / 2 and L = ∂/∂t + a·∇ + d:∇², the weak error of a step is about ρ Δt², where
//!
//! ρ = ½ (L a_k) φ_k + ½ (L d_km + 2 d_jm ∂_j a_k) φ′_km + d_jr ∂_j d_km φ″_kmr.
//!
//! The duals start from the horizon even on a path that stops. If they started from the stop, a path that just meets
//! a barrier would get other steps all along than one that just misses it, and that leaves a bias of order √Δt.

use std::collections::BTreeMap;

use rungs_formula::{Expr, ExprBuilder, Kernel, Registers};

use crate::paths::stays;
use crate::system::{System, pairs, rows};
use crate::{Scheme, SdeBuilder};

/// Time differences end this share of the way through a step, short of a jump or a pole on its last node.
const NEARLY: f64 = 1.0 - 1.0 / (1 << 20) as f64;

/// The weight of a likely crossing in the density. Much more would shorten the steps there until their bridges no
/// longer smooth the crossing, which costs more in variance than it saves in bias.
const NEAR_BARRIER: f64 = 1.0;

/// How many orders of duals are kept. Their number grows as a power of the states, and they only steer. An implicit
/// step is costly to differentiate.
fn dual_orders(states: usize, implicit: bool) -> usize {
    match states {
        _ if implicit => 1,
        0..=4 => 3,
        5..=12 => 2,
        _ => 1,
    }
}

/// The compiled kernels of the weak error density: a forward step, and a backward step of the dual solution.
#[derive(Debug)]
pub(super) struct ErrorDensity {
    pub start: Kernel,
    /// Takes a step.
    pub forward: Kernel,
    /// Sets the outputs, and the duals at the horizon.
    pub turn: Kernel,
    /// Sets the indicator of a step, and takes the duals back across it. Its scalars are the outputs' weights.
    pub backward: Kernel,
    pub randoms: Vec<usize>,
    /// The times at the ends of a step, then its increments.
    pub given: Vec<usize>,
    /// What `backward` needs from the `forward` of the same step, beside `given`.
    pub taped: Vec<usize>,
    /// To be set to 1 in the lanes that have this step, and to 0 in the others.
    pub taken: usize,
    pub outputs: Vec<usize>,
    pub indicator: usize,
    rows: usize,
}

/// The dual variables: each derivative of an output, keyed by the sorted list of states that it is taken in.
type Duals<'a> = BTreeMap<Vec<usize>, Expr<'a>>;

/// The equation, with the integrals that the outputs need as further states.
struct ExtendedSystem<'s, 'a> {
    system: &'s System<'a>,
    y: Vec<Expr<'a>>,
    drift: Vec<Expr<'a>>,
    /// d, by two states.
    half_covariance: Vec<Vec<Expr<'a>>>,
}

impl ErrorDensity {
    pub fn new(spec: &SdeBuilder) -> Self {
        let exprs = ExprBuilder::default();
        let system = System::new(&exprs, spec);
        let variables = |count: usize| (0..count).map(|_| exprs.variable()).collect::<Vec<_>>();
        let (averaged, edges) = (system.averages_in(&system.payoffs), system.extremes_in(&system.payoffs));
        let extended = ExtendedSystem::new(&system, &averaged);
        let (x, y, t, zero) = (&system.x, &extended.y, system.t, exprs.number(0.0));
        let [end, running, was_running, survival, ended_at, taken, crossing, indicator] =
            std::array::from_fn(|_| exprs.variable());
        let (dt, outputs) = (end - t, variables(system.payoffs.len()));
        let [before, halted] = [(); 2].map(|()| variables(y.len()));
        // Extremes are taken over the nodes, and count as constants in the duals.
        let records: Vec<_> = edges.iter().map(|&edge| system.extreme(edge)).collect();
        let averages =
            averaged.iter().zip(&y[x.len()..]).map(|(&state, &sum)| (system.history[state].average, sum / t));
        let payoffs = exprs.substitute(&system.payoffs, &averages.collect::<Vec<_>>());

        let origin = [&system.initial[..], &vec![zero; averaged.len()]].concat();
        let mut start = [pairs(y, &origin), pairs(&halted, &origin)].concat();
        start.extend(edges.iter().map(|&edge| (system.extreme(edge), system.initial[edge.state])));
        start.extend([(running, 1.0 - system.stops(&system.initial, zero)), (survival, zero + 1.0), (ended_at, zero)]);

        let mut to = system.step(x, t, dt, &system.dw);
        let stops = system.stops(&to, end);
        to.extend(averaged.iter().zip(&y[x.len()..]).map(|(&state, &sum)| sum + x[state] * dt));
        let next: Vec<_> = system.on_barrier(&to).into_iter().zip(&to).map(|(on, &to)| stops.select(on, to)).collect();
        let stay = system.barrier().map_or(zero + 1.0, |(edge, level)| {
            let row = &system.coefficients.diffusion[edge.state];
            stays([x, &to].map(|x| edge.clearance(x[edge.state], level)), system.dot(row, row), dt)
        });
        let is_early = exprs.number(spec.horizon).above(end);
        let mut forward = pairs(&halted, &next);
        forward
            .extend(edges.iter().zip(&records).map(|(edge, &record)| (record, edge.outer(record, next[edge.state]))));
        forward.extend([(ended_at, end), (running, (1.0 - stops) * is_early)]);
        forward.iter_mut().for_each(|(variable, value)| *value = running.select(*value, *variable));
        // Past a stop the coefficients may have no value, and the path and its duals then stand still.
        let sound = |new, old| if system.stop.is_some() { Expr::finite_or(new, old) } else { new };
        forward.extend(y.iter().zip(&to).map(|(&y, &to)| (y, taken.select(sound(to, y), y))));
        forward.extend([(was_running, running), (survival, survival * stay), (crossing, survival * (1.0 - stay))]);
        forward.extend(pairs(&before, y));

        let (mut turn, mut backward, mut largest) = (Vec::new(), Vec::new(), zero);
        let on_barrier = system.at(&system.on_barrier(x), t + 0.5 * dt);
        for (&payoff, &output) in payoffs.iter().zip(&outputs) {
            let at_end = extended.derivatives(payoff.substitute(&[(t, exprs.number(spec.horizon))]));
            let duals: Duals<'_> = at_end.keys().map(|index| (index.clone(), exprs.variable())).collect();
            turn.extend(duals.iter().map(|(index, &dual)| (dual, at_end[index])));
            turn.push((output, payoff.substitute(&[pairs(y, &halted), vec![(t, ended_at)]].concat())));
            let earlier = extended.pull_back(&duals, dt);
            backward.extend(duals.iter().map(|(index, &dual)| (dual, taken.select(sound(earlier[index], dual), dual))));
            // The chance that the first crossing hides in this step, times what it would change. Where the bridge
            // counts such crossings, only an error of the scheme's own order is left, and this becomes a density.
            let change = system.barrier().map_or(zero, |_| (payoff.substitute(&on_barrier) - output).abs());
            let share = dt * (1.0 / spec.horizon);
            let hidden = crossing.weighs(if spec.bridge { change * (NEAR_BARRIER * share * share) } else { change });
            let error = extended.error(&duals, dt).finite_or(0.0) + hidden.finite_or(0.0);
            largest = largest.max(exprs.scalar() * error);
        }
        backward.push((indicator, was_running.select(largest, -1.0)));
        let (changed, values): (Vec<_>, Vec<_>) = backward.into_iter().unzip();
        let backward = pairs(&changed, &exprs.substitute(&values, &pairs(y, &before)));

        Self {
            start: exprs.compile(&system.draw(&start)),
            forward: exprs.compile(&forward),
            turn: exprs.compile(&turn),
            backward: exprs.compile(&backward),
            randoms: rows(&system.randoms),
            given: rows(&[&[t, end][..], &system.dw].concat()),
            taped: rows(&[&[was_running, crossing][..], &before].concat()),
            taken: taken.row(),
            outputs: rows(&outputs),
            indicator: indicator.row(),
            rows: exprs.rows(),
        }
    }

    pub fn registers(&self, lanes: usize) -> Registers<f64> {
        Registers::new(self.rows, lanes, [&self.start, &self.forward, &self.turn, &self.backward])
    }
}

impl<'s, 'a> ExtendedSystem<'s, 'a> {
    fn new(system: &'s System<'a>, averaged: &[usize]) -> Self {
        let y = system.x.iter().copied().chain(averaged.iter().map(|_| system.exprs.variable())).collect::<Vec<_>>();
        let drift = system.coefficients.drift.iter().copied().chain(averaged.iter().map(|&state| system.x[state]));
        let row = |state: usize| system.coefficients.diffusion.get(state).map_or(&[][..], Vec::as_slice);
        let entry = |i: usize, j: usize| 0.5 * system.dot(row(i), row(j));
        let half_covariance = (0..y.len()).map(|i| (0..y.len()).map(|j| entry(i, j)).collect()).collect();
        Self { system, drift: drift.collect(), y, half_covariance }
    }

    /// All derivatives of `function`, up to the order that is kept.
    fn derivatives(&self, function: Expr<'a>) -> Duals<'a> {
        let (mut all, mut latest) = (Duals::new(), vec![(Vec::new(), function)]);
        for _ in 0..dual_orders(self.y.len(), self.system.spec.implicit) {
            let higher = latest.iter().flat_map(|(index, lower): &(Vec<usize>, Expr<'a>)| {
                let states = index.last().copied().unwrap_or(0)..self.y.len();
                states.map(|state| ([&index[..], &[state]].concat(), lower.derivative(self.y[state])))
            });
            latest = higher.collect();
            all.extend(latest.iter().cloned());
        }
        all
    }

    /// The duals before a step: the derivatives of their Taylor polynomial, composed with the step's map.
    fn pull_back(&self, duals: &Duals<'a>, dt: Expr<'a>) -> Duals<'a> {
        let (system, exprs) = (self.system, self.system.exprs);
        let step = if system.spec.implicit { system.implicit_step() } else { system.explicit_step(Scheme::Euler) };
        let mut map = exprs.substitute(&step, &[(system.dt, dt)]);
        map.extend((system.x.len()..self.y.len()).map(|state| self.y[state] + self.drift[state] * dt));
        let offsets: Vec<_> = map.into_iter().map(|to| to - exprs.variable()).collect();
        let polynomial = exprs.sum(duals.iter().map(|(index, &dual)| {
            let factorial: usize =
                index.chunk_by(|a, b| a == b).map(|run| (1..=run.len()).product::<usize>()).product();
            index.iter().fold(dual * (1.0 / factorial as f64), |term, &state| term * offsets[state])
        }));
        let (indices, derivatives): (Vec<_>, Vec<_>) = self.derivatives(polynomial).into_iter().unzip();
        let centre: Vec<_> = offsets.iter().map(|&offset| (offset, exprs.number(0.0))).collect();
        indices.into_iter().zip(exprs.substitute(&derivatives, &centre)).collect()
    }

    /// |ρ| Δt². The part in time is a difference across the step: a derivative would miss a jump or a pole inside it.
    fn error(&self, duals: &Duals<'a>, dt: Expr<'a>) -> Expr<'a> {
        let (exprs, t, d, y) = (self.system.exprs, self.system.t, &self.half_covariance, &self.y);
        let dual = |parts: [&[usize]; 2]| {
            let mut index = parts.concat();
            index.sort_unstable();
            duals.get(&index).copied().unwrap_or(exprs.number(0.0))
        };
        // a·φ + d:φ′, with both duals differentiated in the states of `further` too.
        let generator = |further: &[usize]| {
            let row = |k: usize| (0..y.len()).map(move |m| d[k][m] * dual([&[k, m], further]));
            exprs.sum((0..y.len()).map(|k| self.drift[k] * dual([&[k], further]) + exprs.sum(row(k))))
        };
        let whole = generator(&[]);
        let shifted: Vec<_> = (0..y.len()).map(|m| generator(&[m])).collect();
        let in_space = exprs.sum((0..y.len()).map(|j| {
            let slope = whole.derivative(y[j]);
            let noisy = (0..y.len()).filter(|&m| d[j][m].as_constant() != Some(0.0));
            let spread = noisy.map(|m| d[j][m] * (slope.derivative(y[m]) + 2.0 * shifted[m].derivative(y[j])));
            self.drift[j] * slope + exprs.sum(spread)
        }));
        let in_time = if whole.depends_on(&[t]) { whole.substitute(&[(t, t + NEARLY * dt)]) - whole } else { t * 0.0 };
        (0.5 * dt) * (in_space.abs() * dt + in_time.abs())
    }
}
