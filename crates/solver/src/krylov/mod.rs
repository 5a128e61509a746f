//! Krylov methods around a multigrid cycle.
//!
//! They iterate in the cycle's precision on a residual scaled to norm 1, and add their steps to a solution in `f64`.

pub mod algebra;
mod cg;
mod gmres;

use std::array::from_fn;

use crate::{
    multigrid::{Levels, Multigrid},
    progress::{Progress, State},
    system::{Residual, System},
    vector::{Buffer, PerLane, WIDTH},
};

#[derive(Clone, Copy, PartialEq, Debug)]
pub enum Krylov {
    Cg,
    Gmres,
}

/// More rounds than this mean that the cycle's precision cannot carry the problem.
const ROUNDS: usize = 40;

/// One solve by a Krylov method.
pub struct Iteration<'a, H: Levels> {
    pub system: System<'a>,
    pub multigrid: &'a mut Multigrid<H>,
    /// Grown on demand, and kept between solves.
    pub vectors: &'a mut Vec<Buffer<H::Real>>,
    pub u: &'a mut [f64],
    pub residual: &'a mut Residual,
    pub progress: &'a mut Progress,
    /// A lane gives up after this many iterations, or once it is clear that it would need more.
    pub patience: u32,
    pub count: Count,
}

/// What a solve took, for all lanes together.
#[derive(Clone, Copy, Default)]
pub struct Count {
    pub cycles: u32,
    pub residuals: u32,
}

/// The lanes that iterate in a round, and the scale of their residual.
struct Round {
    active: [bool; WIDTH],
    /// What turns `A u - load` into the right-hand side of the round.
    scale: PerLane,
    /// What turns a step of the round into a step of `u`.
    step: PerLane,
    /// The least [`Progress::excess`] after the round's first step, and after any.
    first: PerLane,
    best: PerLane,
}

impl Round {
    fn any(&self) -> bool {
        self.active.contains(&true)
    }

    /// `value(lane)` on the active lanes, and zero on the frozen ones.
    #[inline(always)]
    fn select(&self, value: impl Fn(usize) -> f64) -> PerLane {
        let values: PerLane = from_fn(value);
        from_fn(|lane| if self.active[lane] { values[lane] } else { 0.0 })
    }

    /// What turns an energy of the round into one of `u`.
    fn energy_unit(&self, lane: usize) -> f64 {
        -self.step[lane] / self.scale[lane]
    }
}

impl<H: Levels> Iteration<'_, H> {
    pub fn run(mut self, krylov: Krylov) -> Count {
        for _ in 0..ROUNDS {
            if !self.progress.judge(&self.system, self.u, self.residual) {
                break;
            }
            let scale = self.residual.square.map(|square| -1.0 / square.sqrt());
            let step = from_fn(|lane| -self.multigrid.scale[lane] / scale[lane]);
            let unknown = [f64::INFINITY; WIDTH];
            let round = Round { active: self.progress.running(), scale, step, first: unknown, best: unknown };
            match krylov {
                Krylov::Cg => self.cg(round),
                Krylov::Gmres => self.gmres(round),
            }
            self.refresh();
        }
        self.progress.give_up();
        self.count
    }

    fn refresh(&mut self) {
        self.system.update(self.u, self.residual);
        self.count.residuals += 1;
    }

    fn reserve(&mut self, count: usize) {
        while self.vectors.len() < count {
            self.vectors.push(Buffer::new(self.multigrid.layout().len));
        }
    }

    /// Counts step `step` (from 1) of an active lane, whose scaled residual now has the squared norm `square`, and
    /// freezes the lane if it seems done, or hopeless.
    #[inline(always)]
    fn review(
        progress: &mut Progress,
        patience: u32,
        round: &mut Round,
        lane: usize,
        step: u32,
        square: f64,
        energy: f64,
    ) {
        progress.iterations[lane] += 1;
        progress.believed[lane] = square / round.scale[lane].powi(2);
        let excess = progress.excess(lane, progress.believed[lane], energy);
        round.best[lane] = round.best[lane].min(excess);
        if step == 1 {
            round.first[lane] = excess;
        }
        // The margin covers the gap between the recurrence and the true residual. Below 1e-28 squares underflow.
        if excess <= 0.9 || square <= 1e-28 {
            round.active[lane] = false;
            return;
        }
        let taken = progress.iterations[lane];
        let hopeless = step.is_multiple_of(6) && {
            let gain = (round.first[lane] / round.best[lane]).ln() / f64::from(step - 1);
            // Krylov methods speed up as they go, hence the benefit of the doubt.
            round.best[lane].ln() > 1.25 * gain * f64::from(patience.saturating_sub(taken))
        };
        if taken >= patience || hopeless || !square.is_finite() {
            round.active[lane] = false;
            progress.state[lane] = State::Stalled;
        }
    }
}
