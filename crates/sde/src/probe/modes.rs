//! The modes of the drift's Jacobian, and the steps that each needs under either kind of scheme.

use nalgebra::{Complex, DMatrix, DVector, Schur};

use crate::ladder::MOST_STEPS;

/// The most that a step may be, times the fastest rate of change. Euler's method is unstable beyond 2.
pub(super) const STABLE_STEP: f64 = 1.5;
/// The most that trapezoidal steps may shift a mode's phase, in radians, in the time for which it lasts. A resonance
/// then keeps nine tenths of its height.
const PHASE_ERROR: f64 = 0.5;
/// A mode has died out once it has fallen by exp(-16), the rounding of the normals.
const DIED_OUT: f64 = 16.0;
/// Osborne's sweeps, each of which at least halves the digits by which the units of neighbouring states differ.
const BALANCING_SWEEPS: usize = 8;
/// The QR steps allowed for each eigenvalue, as in EISPACK.
const QR_STEPS: usize = 30;

/// An eigenvalue λ of the drift's Jacobian, times the horizon.
#[derive(Clone, Copy, Debug)]
pub(super) struct Mode(Complex<f64>);

impl Mode {
    /// The modes of a Jacobian that is given in units of the horizon, one of each conjugate pair.
    pub fn all(mut jacobian: DMatrix<f64>) -> Vec<Self> {
        let count = jacobian.nrows();
        if count == 1 {
            return vec![Self(jacobian[0].into())];
        }
        for state in (0..count).cycle().take(BALANCING_SWEEPS * count) {
            let own = std::mem::take(&mut jacobian[(state, state)]);
            let unit = (jacobian.row(state).amax() / jacobian.column(state).amax()).sqrt();
            if unit.is_normal() {
                jacobian.row_mut(state).unscale_mut(unit);
                jacobian.column_mut(state).scale_mut(unit);
            }
            jacobian[(state, state)] = own;
        }
        // The QR algorithm stalls on a ring of equal states unless it is reflected, and on eigenvalues of zero unless
        // they are shifted.
        let (size, identity) = (jacobian.norm().max(f64::MIN_POSITIVE), DMatrix::<f64>::identity(count, count));
        let axis = DVector::from_fn(count, |state, _| (state as f64 + 2.0).ln()).normalize();
        let mirror = &identity - 2.0 * &axis * axis.transpose();
        let shifted = &mirror * (jacobian / size) * &mirror + 2.0 * identity;
        let Some(schur) = Schur::try_new(shifted, count as f64 * f64::EPSILON, QR_STEPS * count) else {
            // No mode needs more steps than an undamped one as fast as the norm.
            return vec![Self(Complex::new(0.0, size))];
        };
        let (blocks, mut modes, mut first) = (schur.unpack().1, Vec::new(), 0);
        while first < count {
            let last = first + usize::from(first + 1 < count && blocks[(first + 1, first)] != 0.0);
            let [a, d] = [first, last].map(|state| blocks[(state, state)]);
            let coupling = if last > first { blocks[(first, last)] * blocks[(last, first)] } else { 0.0 };
            let frequency = (-coupling - 0.25 * (a - d) * (a - d)).max(0.0).sqrt();
            modes.push(Self(Complex::new(0.5 * (a + d) - 2.0, frequency) * size));
            first = last + 1;
        }
        modes
    }

    fn speed(self) -> f64 {
        self.0.re.hypot(self.0.im)
    }

    /// Each explicit step multiplies the mode by 1 + λ Δt. For a frequency ω that adds growth at the rate ω² Δt / 2,
    /// however short the step is beside the period.
    ///
    /// The steps have the margin that a single state has: even steps 2 / [`STABLE_STEP`] times as long must not let the
    /// mode grow over the horizon by a factor e more than the equation does, or than a constant does.
    pub fn explicit_steps(self) -> usize {
        let growth = |steps: f64| 0.5 * steps * (2.0 * self.0.re / steps + (self.speed() / steps).powi(2)).ln_1p();
        let mut steps = whole_steps(self.speed() / STABLE_STEP);
        while steps <= MOST_STEPS && growth(steps as f64 * STABLE_STEP / 2.0) > self.0.re.max(0.0) + 1.0 {
            steps *= 2;
        }
        steps
    }

    /// Trapezoidal steps change the mode's rate by λ³ Δt² / 12, which adds up for as long as the mode lasts.
    ///
    /// They turn a decay that is much faster than a step into a ringing that dies at the rate 4 |Re λ| / |λ Δt|². With
    /// `may_ring`, it is enough that this is over by the horizon, unless the mode can resonate.
    pub fn implicit_steps(self, may_ring: bool) -> usize {
        let (speed, decay) = (self.speed(), -self.0.re);
        let lasts = decay.abs().recip().min(1.0);
        let followed = (speed * (speed * lasts / (12.0 * PHASE_ERROR)).sqrt()).max(speed / STABLE_STEP);
        let rung_out = speed * (DIED_OUT / (4.0 * decay)).sqrt();
        whole_steps(if may_ring && decay >= self.0.im.max(DIED_OUT) { followed.min(rung_out) } else { followed })
    }
}

/// The next power of two, or the first that no ladder reaches.
pub(super) fn whole_steps(steps: f64) -> usize {
    (steps.ceil() as usize).clamp(1, 2 * MOST_STEPS).next_power_of_two()
}
