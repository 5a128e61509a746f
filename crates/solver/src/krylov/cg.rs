//! Preconditioned conjugate gradients.

use super::{KrylovSolver, Preconditioner, RoundState};
use crate::{algebra, algorithm::SolveState, vector::WIDTH};

impl<P: Preconditioner> KrylovSolver<P> {
    pub(super) fn cg(&mut self, state: &mut SolveState, mut round: RoundState) {
        self.reserve(3);
        let layout = self.preconditioner.layout();
        let (lanes, ones) = (layout.lanes, [1.0; WIDTH]);
        round.import(&layout, state, &mut self.vectors[0]);
        let mut energy = state.residual.energy;
        let (mut square, mut last_rho, mut last_drop) = (ones, [f64::INFINITY; WIDTH], [f64::INFINITY; WIDTH]);
        // Slow convergence is uneven, so the error is estimated from the slowest recent rate, not from the last one.
        let mut slowest = [0.0; WIDTH];
        for step in 1.. {
            rungs_halt::poll();
            let [r, z, p, ..] = &mut self.vectors[..] else { unreachable!() };
            let rho = self.preconditioner.apply(r, z);
            algebra::combine(&round.select(|_| 1.0), z, &round.select(|l| rho[l] / last_rho[l]), p, lanes);
            let curvature = self.preconditioner.multiply(&state.system, p, z);
            let alpha = round.select(|l| if curvature[l] > 0.0 { rho[l] / curvature[l] } else { f64::NAN });
            algebra::export(&layout, &round.select(|l| alpha[l] * round.step[l]), p, state.u);
            let next_square = algebra::combine(&alpha.map(|a| -a), z, &ones, r, lanes);
            state.counts.steps += 1;

            for lane in 0..WIDTH {
                if round.active[lane] {
                    // The step took `drop` off the error's energy. What is left is the sum of the drops to come.
                    let drop = alpha[lane] * rho[lane] * round.energy_unit(lane);
                    let seen = (next_square[lane] / square[lane]).max(drop / last_drop[lane]);
                    slowest[lane] = seen.max(0.7 * slowest[lane]);
                    let ratio = (slowest[lane] * f64::from(step))
                        .clamp(if step == 1 { 0.03 } else { 0.003 }, 0.9)
                        .max(slowest[lane].min(0.99));
                    state.convergence.error[lane] = drop.abs() * ratio / (1.0 - ratio);
                    energy[lane] = match state.system.equations.load {
                        Some(_) => energy[lane] + drop,
                        None => (energy[lane] - drop).max(1e-5 * state.residual.energy[lane]),
                    };
                    last_drop[lane] = drop;
                    round.review(&mut state.convergence, lane, step, next_square[lane], energy[lane]);
                }
            }
            if !round.active.contains(&true) {
                break;
            }
            (square, last_rho) = (next_square, rho);

            // In single precision the recurrence drifts from the true residual by a share of the largest steps, which
            // come first. The schedule is the same for all lanes, so that none affects another.
            let due = step >= if state.convergence.is_loose() { 8 } else { 4 } && step.is_power_of_two();
            if due && size_of::<P::Real>() < size_of::<f64>() {
                state.update_residual();
                round.import(&layout, state, &mut self.vectors[0]);
                energy = state.residual.energy;
                for lane in 0..WIDTH {
                    let exact = state.residual.square[lane] * round.scale[lane].powi(2);
                    if exact > 2.0 * square[lane] {
                        last_rho[lane] = f64::INFINITY; // the old direction is no longer conjugate
                    }
                    square[lane] = exact;
                }
            }
        }
    }
}
