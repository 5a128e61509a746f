//! Restarted GMRES, preconditioned on the right.
//!
//! The preconditioned directions are kept (flexible GMRES), as a cycle in single precision is not exactly linear.

use std::array::from_fn;

use super::{KrylovSolver, Preconditioner, RoundState};
use crate::{
    algebra,
    algorithm::SolveState,
    vector::{PerLane, WIDTH},
};

/// Steps between restarts.
const RESTART: usize = 20;

/// The Hessenberg least-squares problem of GMRES between two restarts, kept triangular by Givens rotations.
struct Hessenberg {
    columns: [[PerLane; RESTART + 1]; RESTART],
    rotations: [(PerLane, PerLane); RESTART],
    /// Entry `k` after `k` steps is the norm of the residual, up to its sign.
    right_side: [PerLane; RESTART + 1],
}

impl Hessenberg {
    fn rotate(&mut self, k: usize) {
        let column = &mut self.columns[k];
        for lane in 0..WIDTH {
            for (i, (cos, sin)) in self.rotations[..k].iter().enumerate() {
                let (upper, lower) = (column[i][lane], column[i + 1][lane]);
                column[i][lane] = cos[lane] * upper + sin[lane] * lower;
                column[i + 1][lane] = cos[lane] * lower - sin[lane] * upper;
            }
            let length = (column[k][lane].powi(2) + column[k + 1][lane].powi(2)).sqrt();
            let (cos, sin) = (column[k][lane] / length, column[k + 1][lane] / length);
            (self.rotations[k].0[lane], self.rotations[k].1[lane], column[k][lane]) = (cos, sin, length);
            self.right_side[k + 1][lane] = -sin * self.right_side[k][lane];
            self.right_side[k][lane] *= cos;
        }
    }

    /// Leaves the weights of each lane's first `steps` directions in `right_side`, and zeros after them.
    fn solve(&mut self, steps: [usize; WIDTH]) {
        for (lane, steps) in steps.into_iter().enumerate() {
            self.right_side[steps..].iter_mut().for_each(|entry| entry[lane] = 0.0);
            for k in (0..steps).rev() {
                self.right_side[k][lane] /= self.columns[k][k][lane];
                for i in 0..k {
                    self.right_side[i][lane] -= self.columns[k][i][lane] * self.right_side[k][lane];
                }
            }
        }
    }
}

impl<P: Preconditioner> KrylovSolver<P> {
    /// Vector 0 is scratch; then come each basis vector and its preconditioned direction.
    pub(super) fn gmres(&mut self, state: &mut SolveState, mut round: RoundState) {
        self.reserve(2);
        let layout = self.preconditioner.layout();
        let (lanes, ones, zeros) = (layout.lanes, [1.0; WIDTH], [0.0; WIDTH]);
        round.import(&layout, state, &mut self.vectors[1]);
        let mut hessenberg = Hessenberg {
            columns: [[zeros; RESTART + 1]; RESTART],
            rotations: [(zeros, zeros); RESTART],
            right_side: [ones; RESTART + 1],
        };
        // The basis stays orthogonal, and the residual's recurrence true, for only so many digits.
        let trusted = if size_of::<P::Real>() < size_of::<f64>() { 1e-10 } else { 1e-26 };
        let (mut steps, mut first_error) = ([0; WIDTH], zeros);
        for k in 0..RESTART {
            rungs_halt::poll();
            self.reserve(2 * k + 4);
            let (before, [direction, next, ..]) = self.vectors.split_at_mut(2 * k + 2) else { unreachable!() };
            let [image, earlier @ ..] = before else { unreachable!() };
            let rho = self.preconditioner.apply(&earlier[2 * k], direction);
            self.preconditioner.multiply(&state.system, direction, image);
            state.counts.steps += 1;
            let mut square = zeros;
            for (i, basis) in earlier.iter().step_by(2).enumerate() {
                hessenberg.columns[k][i] = algebra::dot(basis, image, lanes);
                square = algebra::combine(&hessenberg.columns[k][i].map(|h| -h), basis, &ones, image, lanes);
            }
            let norm = square.map(f64::sqrt);
            hessenberg.columns[k][k + 1] = norm;
            hessenberg.rotate(k);
            if k == 0 {
                first_error = from_fn(|lane| rho[lane].abs() * round.energy_unit(lane));
            }
            for lane in 0..WIDTH {
                if round.active[lane] {
                    steps[lane] = k + 1;
                    let square = hessenberg.right_side[k + 1][lane].powi(2);
                    // GMRES knows the energy only at a restart, and cuts the residual faster than the energy.
                    state.convergence.error[lane] = first_error[lane] * (10.0 * square).min(1.0);
                    let energy =
                        state.residual.energy[lane] + state.system.equations.load.map_or(0.0, |_| first_error[lane]);
                    round.review(&mut state.convergence, lane, k as u32 + 1, square, energy);
                    round.active[lane] &= square > trusted;
                }
            }
            if !round.active.contains(&true) {
                break;
            }
            algebra::combine(&round.select(|l| 1.0 / norm[l]), image, &zeros, next, lanes);
        }
        hessenberg.solve(steps);
        for k in 0..steps.into_iter().max().unwrap_or(0) {
            let weight = from_fn(|l| if k < steps[l] { hessenberg.right_side[k][l] * round.step[l] } else { 0.0 });
            algebra::export(&layout, &weight, &self.vectors[2 * k + 2], state.u);
        }
    }
}
