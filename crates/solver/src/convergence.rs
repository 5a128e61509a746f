//! Stopping rules: when a lane has converged, and when it has stalled.
//!
//! Every method works in *rounds*: it improves the solution as far as its own estimate asks, and then the residual is
//! recomputed in full precision. A lane that has converged is frozen, so that no sample depends on its neighbours.

use std::array::from_fn;

use crate::{
    readings::largest,
    system::{Residual, System},
    vector::{PerLane, WIDTH},
};

/// When to stop iterating. Where rounding hides the residual, a solve ends once u no longer moves.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Stop {
    /// At this 2-norm of the residual, relative to that of the right-hand side.
    Residual(f64),
    /// At this estimated error in the energy norm, relative to the solution's.
    Energy(f64),
}

impl Stop {
    /// The relative error, in whichever measure.
    pub fn tolerance(self) -> f64 {
        let (Self::Residual(tolerance) | Self::Energy(tolerance)) = self;
        tolerance
    }
}

/// The spread of each lane's coefficients, by which the usual measures of the error understate it.
#[derive(Default)]
pub struct Conditioning {
    /// The greatest coefficient.
    pub greatest: PerLane,
    /// The greatest coefficient over the least.
    contrast: PerLane,
    /// The arithmetic over the harmonic mean, if u is read: both norms weigh an error by the coefficient where it lies.
    spread: PerLane,
    /// The greatest diagonal term, over about the greatest diagonal entry of the stiffness matrix.
    dominance: PerLane,
}

impl Conditioning {
    pub fn of(system: &System) -> Self {
        let (mut contrast, mut greatest) = ([1.0_f64; WIDTH], [0.0_f64; WIDTH]);
        for array in system.equations.coefficient {
            let (low, high) = system.extremes(array);
            for lane in 0..WIDTH {
                contrast[lane] = contrast[lane].max(high[lane] / low[lane]);
                greatest[lane] = greatest[lane].max(high[lane]);
            }
        }
        let dominance = system.equations.diagonal.map_or([0.0; WIDTH], |diagonal| {
            let (unit, (_, strongest)) = (system.unit_conductance(), system.extremes(diagonal));
            from_fn(|lane| strongest[lane] / (greatest[lane] * unit))
        });
        let spread = if system.equations.readings.is_some() { spread(system) } else { [1.0; WIDTH] };
        Self { greatest, contrast, spread, dominance }
    }
}

/// The greatest ratio of an arithmetic to a harmonic mean of the coefficient. Anisotropy counts once it is not
/// harmless.
fn spread(system: &System) -> PerLane {
    let (mut spread, mut most, mut least) = ([1.0_f64; WIDTH], [0.0_f64; WIDTH], [f64::INFINITY; WIDTH]);
    for (arithmetic, harmonic) in system.equations.coefficient.iter().map(|array| system.means(array)) {
        spread = from_fn(|lane| spread[lane].max(arithmetic[lane] / harmonic[lane]));
        most = from_fn(|lane| most[lane].max(arithmetic[lane]));
        least = from_fn(|lane| least[lane].min(harmonic[lane]));
    }
    from_fn(|lane| spread[lane].max(most[lane] / least[lane] / HARMLESS_CONTRAST))
}

/// Whether a lane's solve is still iterating, has converged, or has been given up.
#[derive(Clone, Copy, PartialEq, Debug)]
pub enum LaneState {
    Running,
    Done,
    Stalled,
}

/// The stopping rule of a solve, and how near each lane is to meeting it. Lanes repeat to fill the arrays.
pub struct Convergence {
    pub state: [LaneState; WIDTH],
    pub iterations: [u32; WIDTH],
    pub max_iterations: u32,
    /// The squared residual of the first guess.
    pub initial: PerLane,
    /// The method's latest estimate of the error's energy.
    pub error: PerLane,
    /// The squared residual by the method's recurrence, when it made that estimate.
    pub recurred: PerLane,
    stop: Stop,
    /// The square of the tolerance.
    bound: PerLane,
    /// The factor by which small readings tighten the tolerance.
    focus: PerLane,
    /// How far the latest round moved u, relative to its greatest value.
    movement: PerLane,
    is_factorised: bool,
    rounds: u32,
}

/// A preconditioner that misses an isolated conductive region understates the error's energy by up to the contrast. The
/// tolerance leaves room for this much, and tightens beyond it.
const HARMLESS_CONTRAST: f64 = 1e3;
/// The tolerance also leaves room for a reading of this share of the largest.
const HARMLESS_SHARE: f64 = 1e-2;
/// No tolerance asks for less relative change than this from rounding, in u or in a flow.
pub const SETTLED: f64 = 1e-9;

impl Convergence {
    pub fn new(stop: Stop, max_iterations: u32, is_factorised: bool, residual: &Residual) -> Self {
        Self {
            state: [LaneState::Running; WIDTH],
            iterations: [0; WIDTH],
            max_iterations,
            initial: residual.square,
            error: [f64::INFINITY; WIDTH],
            recurred: [f64::INFINITY; WIDTH],
            stop,
            bound: [stop.tolerance().powi(2); WIDTH],
            focus: [1.0; WIDTH],
            movement: [f64::INFINITY; WIDTH],
            is_factorised,
            rounds: 0,
        }
    }

    /// Whether single precision can reach the tolerance unaided.
    pub fn is_loose(&self) -> bool {
        matches!(self.stop, Stop::Energy(1e-6..))
    }

    /// Tightens a factorisation's tolerance, whose one step may leave the error of a poor conductor unseen.
    pub fn tighten_for_factor(&mut self, system: &System) {
        let spread = spread(system);
        self.bound = from_fn(|i| self.bound[i] / (spread[i] / HARMLESS_CONTRAST).max(1.0).powi(2));
    }

    /// Tightens the tolerance where the stopping rule would understate the error.
    pub fn tighten_for(&mut self, conditioning: &Conditioning) {
        let Conditioning { contrast, spread, dominance, .. } = conditioning;
        let factor = |i: usize| match self.stop {
            Stop::Energy(_) => (contrast[i] / HARMLESS_CONTRAST).max(1.0) * spread[i],
            // The first residual is that of the best conductors on a fixed face. A large diagonal term swells it too,
            // and one sweep removes that part of it.
            Stop::Residual(_) => (dominance[i].max(1.0) * (spread[i] / HARMLESS_CONTRAST).max(1.0)).powi(2),
        };
        self.bound = from_fn(|i| self.bound[i] / factor(i));
    }

    pub fn running(&self) -> [bool; WIDTH] {
        self.state.map(|state| state == LaneState::Running)
    }

    /// The error's measure over what is allowed, so that a lane is done at 1 or less.
    #[inline(always)]
    pub fn excess(&self, lane: usize, square: f64, energy: f64) -> f64 {
        let bound = self.bound[lane] * self.focus[lane] * self.focus[lane];
        match self.stop {
            Stop::Residual(_) => square / (bound * self.initial[lane]),
            // The estimate comes from a recurrence, so it is scaled up where the true residual is larger.
            Stop::Energy(_) => self.error[lane] * (square / self.recurred[lane]).max(1.0) / (bound * energy.max(0.0)),
        }
    }

    /// Tests the running lanes against a recomputed residual, and says whether any is still running.
    pub fn judge(&mut self, system: &System, u: &[f64], residual: &mut Residual) -> bool {
        // A factorisation gives small values as many digits as large ones.
        if let Some(readings) = system.equations.readings.filter(|_| !self.is_factorised && self.rounds > 0) {
            self.focus = readings.least_share(system, u, residual).map(|share| (share / HARMLESS_SHARE).min(1.0));
        }
        for lane in 0..WIDTH {
            let square = residual.square[lane];
            if self.state[lane] == LaneState::Running {
                if !square.is_finite() {
                    self.state[lane] = LaneState::Stalled;
                } else if square == 0.0 || self.excess(lane, square, residual.energy[lane]) <= 1.0 {
                    self.state[lane] = LaneState::Done;
                }
            }
        }
        if self.rounds >= 2 && self.state.contains(&LaneState::Running) {
            self.judge_by_movement(system, u, residual);
        }
        let goes_on = self.state.contains(&LaneState::Running);
        if self.rounds >= 1 && goes_on {
            residual.earlier.clear();
            residual.earlier.extend_from_slice(u);
        }
        self.rounds += 1;
        goes_on
    }

    /// Judges the lanes whose residual is down to rounding noise, by how far the latest round moved u.
    ///
    /// The noise of a good conductor can hide the whole residual of a poor one. Further rounds still remove that, as
    /// long as the precision suffices, and each moves u by about the error that it had.
    fn judge_by_movement(&mut self, system: &System, u: &[f64], residual: &mut Residual) {
        let lanes = system.lane_geometry.layout.lanes;
        residual.earlier.iter_mut().zip(u).for_each(|(earlier, u)| *earlier -= u);
        let (step, size) = (largest(&residual.earlier, lanes), largest(u, lanes));
        let floors = (!self.is_factorised).then(|| system.rounding_floors(u));
        for lane in 0..WIDTH {
            // A solution that has blown up raises the floor with it, so the residual must also have fallen, unless the
            // right-hand side itself is only the rounding error of the fixed values.
            let is_noise = floors.is_none_or(|[floor, fixed_floor]| {
                residual.square[lane] <= floor[lane].min(1e-6 * self.initial[lane]).max(fixed_floor[lane])
            });
            if self.state[lane] == LaneState::Running && is_noise {
                let movement = step[lane] / size[lane];
                if movement <= self.stop.tolerance().max(SETTLED) * self.focus[lane] {
                    self.state[lane] = LaneState::Done;
                } else if movement >= self.movement[lane] {
                    self.state[lane] = LaneState::Stalled;
                }
                self.movement[lane] = movement;
            }
        }
    }
}
