//! When a lane is done, and when it gives up.
//!
//! Every method works in *rounds*: it improves the solution as far as it thinks is needed, and then the residual is
//! recomputed in full precision. A lane that is done is frozen, so that no sample depends on its neighbours.

use crate::{
    Stop,
    multigrid::Imbalance,
    system::{Residual, System},
    vector::{PerLane, WIDTH},
};

#[derive(Clone, Copy, PartialEq, Debug)]
pub enum State {
    Running,
    Done,
    Stalled,
}

/// The state of each lane. Like all values per lane, they repeat to fill a vector.
#[derive(Clone)]
pub struct Progress {
    pub state: [State; WIDTH],
    pub iterations: [u32; WIDTH],
    /// The squared residual of the first guess.
    pub initial: PerLane,
    /// The method's latest estimate of the error's energy.
    pub error: PerLane,
    /// The squared residual that the method believed in when it made that estimate.
    pub believed: PerLane,
    stop: Stop,
    /// The square of the tolerance.
    bound: PerLane,
    rounds: u32,
}

/// A preconditioner that misses an island in the medium understates the error's energy by up to the contrast. The
/// tolerance leaves room for this much, and tightens beyond it.
const HARMLESS_CONTRAST: f64 = 1e3;

impl Progress {
    pub fn new(stop: Stop, residual: &Residual) -> Self {
        let (Stop::Residual(tolerance) | Stop::Energy(tolerance)) = stop;
        Self {
            state: [State::Running; WIDTH],
            iterations: [0; WIDTH],
            initial: residual.square,
            error: [f64::INFINITY; WIDTH],
            believed: [f64::INFINITY; WIDTH],
            stop,
            bound: [tolerance * tolerance; WIDTH],
            rounds: 0,
        }
    }

    /// Whether single precision can reach the tolerance unaided.
    pub fn is_loose(&self) -> bool {
        matches!(self.stop, Stop::Energy(1e-6..))
    }

    pub fn allow_for(&mut self, imbalance: &Imbalance) {
        let factors = match self.stop {
            Stop::Energy(_) => imbalance.contrast.map(|contrast| contrast / HARMLESS_CONTRAST),
            // A large diagonal term swells the first residual, and one sweep removes that part of it.
            Stop::Residual(_) => imbalance.dominance.map(|dominance| dominance * dominance),
        };
        self.bound = std::array::from_fn(|i| self.bound[i] / factors[i].max(1.0));
    }

    pub fn running(&self) -> [bool; WIDTH] {
        self.state.map(|state| state == State::Running)
    }

    /// The error's measure over what is allowed, so that a lane is done at 1 or less.
    #[inline(always)]
    pub fn excess(&self, lane: usize, square: f64, energy: f64) -> f64 {
        match self.stop {
            Stop::Residual(_) => square / (self.bound[lane] * self.initial[lane]),
            // The estimate comes from a recurrence, and is worth no more than that is true.
            Stop::Energy(_) => {
                self.error[lane] * (square / self.believed[lane]).max(1.0) / (self.bound[lane] * energy.max(0.0))
            }
        }
    }

    /// Judges the running lanes on a fresh residual, and says whether any goes on.
    pub fn judge(&mut self, system: &System, u: &[f64], residual: &Residual) -> bool {
        for lane in 0..WIDTH {
            let square = residual.square[lane];
            if self.state[lane] == State::Running {
                if !square.is_finite() {
                    self.state[lane] = State::Stalled;
                } else if square == 0.0 || self.excess(lane, square, residual.energy[lane]) <= 1.0 {
                    self.state[lane] = State::Done;
                }
            }
        }
        // Rounding noise can hide a smooth residual, which a second round still removes.
        if self.rounds >= 2 && self.state.contains(&State::Running) {
            let [floor, fixed_floor] = system.rounding_floors(u);
            for lane in 0..WIDTH {
                // A solution that has blown up raises the floor with it, so it must have gained something too, unless
                // the right-hand side itself is only what rounding left of the fixed values.
                let settled =
                    residual.square[lane] <= floor[lane].min(1e-6 * self.initial[lane]).max(fixed_floor[lane]);
                if self.state[lane] == State::Running && settled {
                    self.state[lane] = State::Done;
                }
            }
        }
        self.rounds += 1;
        self.state.contains(&State::Running)
    }

    /// Marks the lanes that still run as stalled.
    pub fn give_up(&mut self) {
        self.state = self.state.map(|state| if state == State::Running { State::Stalled } else { state });
    }
}
