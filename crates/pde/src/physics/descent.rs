//! The slower iteration that takes over where the usual one fails: each correction is followed only as far as it helps.
//!
//! While the coefficient stands still, the balance is the gradient of an energy. A search along the correction for the
//! least of that cannot swing across a kink, such as a latent heat's. A coefficient that moves with u can still make the
//! corrections grow, as over a sloping base, and they are then damped.

use std::array::from_fn;

use super::implicit::{ImplicitSolve, ImplicitWorkspace, Mask};
use super::iteration::{ROUNDING, greatest};
use crate::error::Error;
use crate::lanes::{self, Lanes, WIDTH};

/// The most corrections, and the most points that are tried along each.
const MOST_CORRECTIONS: usize = 1500;
const MOST_TRIALS: usize = 30;
/// A search ends where the energy's slope is under this share of the first. It keeps as far from the ends of its bracket.
const FLAT: f64 = 0.1;
/// The damping is multiplied by the first where a correction's energy has grown, else by the second; and is at least the third.
const DAMPING: [f64; 3] = [0.5, 1.1, 0.02];
/// Growth counts for nothing above this cosine between two corrections. No damping would stop it: a cell is wetting.
const STRAIGHT: f64 = 0.999;
/// The last correction is under this share of the tolerance.
const MARGIN: f64 = 0.3;

impl ImplicitSolve<'_> {
    /// Iterates in the `running` lanes from their present u, and returns those that fail.
    pub fn descend(&mut self, mut running: Mask) -> Result<Mask, Error> {
        let (lanes, tolerance, asked) = (self.solver.lanes, self.solver.stop.tolerance(), running);
        let (mut had_dry, mut damping, mut energy) = ([false; WIDTH], [1.0_f64; WIDTH], [f64::INFINITY; WIDTH]);
        self.solver.assembler.remember(&mut self.state.assembly, false);
        let mut failed = self.assemble()?.map(|is_sound| !is_sound);
        for iteration in 0.. {
            rungs_halt::poll();
            let wetting = self.wetting(&had_dry);
            for i in 0..WIDTH {
                failed[i] |= running[i] && iteration == MOST_CORRECTIONS;
                running[i] = (running[i] || (wetting[i] && iteration < MOST_CORRECTIONS / 2)) && !failed[i];
            }
            if !self.correct_roughly(&mut running, &mut failed)? {
                break;
            }
            had_dry = from_fn(|i| running[i] && self.state.assembly.wetness.has_dry[i % lanes]);
            let (size, range) = (greatest(lanes::range(lanes, &self.own.step)), lanes::range(lanes, &self.state.u));
            let allowed =
                |i: usize| (MARGIN * tolerance * (range[1][i] - range[0][i])).max(ROUNDING * greatest(range)[i]);
            running = from_fn(|i| running[i] && size[i] > allowed(i));
            let (slopes, cosines) = (self.slopes(), self.turn());
            for i in (0..WIDTH).filter(|&i| running[i] && self.solver.assembler.may_dry) {
                let is_sound = -slopes[i] <= energy[i] || cosines[i] > STRAIGHT;
                damping[i] = (damping[i] * DAMPING[usize::from(is_sound)]).clamp(DAMPING[2], 1.0);
                energy[i] = -slopes[i];
            }
            let moved = self.search(&slopes, &damping, running)?;
            failed = from_fn(|i| failed[i] || (running[i] && moved[i] == 0.0));
        }
        Ok(from_fn(|i| asked[i] && (failed[i] || self.is_drained(i % lanes))))
    }

    /// The cosine of the angle between the correction and the one before, which it then replaces.
    fn turn(&mut self) -> Lanes {
        let ImplicitWorkspace { step, earlier, .. } = &mut *self.own;
        earlier.resize(step.len(), 0.0);
        let pairs = [[&*step, earlier], [step, step], [earlier, earlier]];
        let [both, own, other] = pairs.map(|[a, b]| lanes::shifted_dot(self.solver.lanes, a, &[0.0; WIDTH], b));
        earlier.clone_from(step);
        from_fn(|i| both[i] / (own[i] * other[i]).sqrt())
    }

    /// The slope of the energy along the correction, at the latest balance.
    fn slopes(&self) -> Lanes {
        lanes::shifted_dot(self.solver.lanes, &self.own.step, &[0.0; WIDTH], &self.own.balance)
    }

    /// Moves by the `most` of the correction, or in the `open` lanes to where the energy is least before that, and
    /// assembles there. Returns the share that was taken.
    fn search(&mut self, first: &Lanes, most: &Lanes, mut open: Mask) -> Result<Lanes, Error> {
        self.own.iteration.u.clone_from(&self.state.u);
        // Each end of a bracket is a share, and the slope there.
        let (mut shares, mut low, mut high) = (*most, first.map(|slope| [0.0, slope]), [[0.0; 2]; WIDTH]);
        for trial in 0..=MOST_TRIALS {
            let ends = [&self.own.iteration.u[..], &self.own.step];
            lanes::update(&mut self.state.u, ends, |_, [start, step], i| start + shares[i] * step);
            let (is_sound, slopes) = (self.assemble()?, self.slopes());
            for i in 0..WIDTH {
                let slope = if is_sound[i] && slopes[i].is_finite() { slopes[i] } else { f64::INFINITY };
                let flat = FLAT * first[i].abs();
                open[i] &= trial < MOST_TRIALS && !(slope <= flat && (trial == 0 || slope >= -flat));
                if open[i] {
                    *if slope < 0.0 { &mut low[i] } else { &mut high[i] } = [shares[i], slope];
                    let across = (low[i][1] / (low[i][1] - high[i][1])).clamp(FLAT, 1.0 - FLAT);
                    shares[i] =
                        low[i][0] + if trial + 1 < MOST_TRIALS { across * (high[i][0] - low[i][0]) } else { 0.0 };
                }
            }
            if !open.contains(&true) {
                break;
            }
        }
        Ok(shares)
    }
}
