//! From the correction of a linearised equation to the next iterate: Anderson's acceleration, with safeguards.
//!
//! While the corrections shrink, the last few are combined so as to cancel (Walker and Ni, SIAM J. Numer. Anal. 49,
//! 2011). Where one turns back on the one before, that unknown is damped. No step leaves the range of u far behind.
//! Each lane goes its own way, whatever the others do.

use std::array::from_fn;

use nalgebra::{Matrix3, Vector3};
use rungs_simd::dispatch;

use crate::lanes::{self, Lanes, WIDTH};

/// The earlier steps that are combined.
const DEPTH: usize = 3;
/// The share of each diagonal entry that is added to it, so that nearly equal corrections get modest weights.
const RIDGE: f64 = 1e-8;
/// A step reaches at most this many times the range of u, or the step before.
const REACH: f64 = 2.0;
/// An unknown's damping is multiplied by the first where its correction turns back, and else by the second.
const DAMPING: [f64; 2] = [0.5, 1.25];
/// After each setback that turns back, the lane's damping is at most this share of what it could be before; but no less than the second.
const CAUTION: [f64; 2] = [0.9, 0.3];
/// The bounds on the error that is left after a step, as a multiple of that step.
const REMAINDER: [f64; 2] = [0.1, 10.0];
/// No tolerance asks for a smaller change than this share of u.
pub(super) const ROUNDING: f64 = 1e-12;

/// The history of one nonlinear solve.
#[derive(Default)]
pub(super) struct Iteration {
    count: usize,
    /// The iterate before, which had a value everywhere, and its correction.
    pub u: Vec<f64>,
    correction: Vec<f64>,
    /// The changes of both over the latest steps, in a ring.
    changes: [[Vec<f64>; 2]; DEPTH],
    products: [[Lanes; DEPTH]; DEPTH],
    damping: Vec<f64>,
    /// How many of the changes each lane may use.
    depth: [usize; WIDTH],
    most_damping: Lanes,
    /// The 2-norm of the correction before, and the greatest entries of the first step and of the last.
    norm: Lanes,
    first_step: Lanes,
    last_step: Lanes,
}

/// The greatest magnitude within a range.
pub(super) fn greatest([least, most]: [Lanes; 2]) -> Lanes {
    from_fn(|lane| most[lane].max(-least[lane]))
}

impl Iteration {
    /// Forgets all but a state that is known to be sound.
    pub fn begin(&mut self, u: &[f64]) {
        (self.count, self.depth, self.most_damping) = (0, [0; WIDTH], [1.0; WIDTH]);
        (self.norm, self.first_step, self.last_step) = ([0.0; WIDTH], [0.0; WIDTH], [0.0; WIDTH]);
        for (array, value) in [(&mut self.damping, 1.0), (&mut self.correction, 0.0)] {
            array.clear();
            array.resize(u.len(), value);
        }
        self.u.clear();
        self.u.extend_from_slice(u);
    }

    /// Moves `u` on, given its correction, which must be zero in the lanes that are done, and becomes the step.
    ///
    /// Returns whether each lane is now within `tolerance` of the solution, as a share of the range of u. Where a cell
    /// `is_wetting`, the corrections grow away from the false solution in which it stays dry, and must not be combined.
    pub fn advance(
        &mut self,
        (lanes, tolerance): (usize, f64),
        u: &mut [f64],
        step: &mut [f64],
        is_wetting: &[bool; WIDTH],
    ) -> [bool; WIDTH] {
        let dot = |a: &[f64], b: &[f64]| lanes::shifted_dot(lanes, a, &[0.0; WIDTH], b);
        let (norm, largest, range) =
            (dot(step, step).map(f64::sqrt), greatest(lanes::range(lanes, step)), lanes::range(lanes, u));
        let width: Lanes = from_fn(|lane| range[1][lane] - range[0][lane]);
        // A uniform start says nothing of how far u may go.
        let reach = from_fn::<_, WIDTH, _>(|i| REACH * width[i].max(self.last_step[i]))
            .map(|reach| if reach > 0.0 { reach } else { f64::INFINITY });
        let ratio: Lanes = from_fn(|lane| norm[lane] / self.norm[lane]);
        let weights = if self.count == 0 {
            [[0.0; WIDTH]; DEPTH]
        } else {
            self.weights(lanes, u, step, |i| ratio[i] < 1.0 && largest[i] <= reach[i] && !is_wetting[i])
        };
        self.u.copy_from_slice(u);
        let (used, most) = (self.count.min(DEPTH), self.most_damping);
        dispatch!(_simd => for ((damping, before), now) in self.damping.iter_mut().zip(&mut self.correction).zip(&*step) {
            let turns_back = *before * (*before + 2.0 * now) < 0.0;
            *damping = (*damping * DAMPING[usize::from(!turns_back)]).min(1.0);
            *before = *now;
        });
        lanes::update(step, [&self.damping], |step, [damping], i| step * damping.min(most[i]));
        for ([moved, changed], weights) in self.changes.iter().zip(&weights).take(used) {
            lanes::update(step, [moved, changed, &self.damping], |step, [moved, changed, damping], i| {
                if weights[i] == 0.0 { step } else { step - weights[i] * (moved + damping.min(most[i]) * changed) }
            });
        }
        lanes::update(step, [], |step, [], i| step.max(-reach[i]).min(reach[i]));
        lanes::update(u, [step], |u, [step], _| u + step);
        self.last_step = greatest(lanes::range(lanes, step));
        if self.count == 0 {
            self.first_step = self.last_step;
        }
        (self.count, self.norm) = (self.count + 1, norm);
        let size = greatest(range);
        from_fn(|i| {
            let remainder = if ratio[i] < 1.0 { ratio[i] / (1.0 - ratio[i]) } else { f64::INFINITY };
            let step = largest[i].max(self.last_step[i]);
            // The first step measures the change in a time step, unless it went astray.
            let scale = width[i].max(self.first_step[i].min(size[i]));
            step * remainder.clamp(REMAINDER[0], REMAINDER[1]) <= tolerance * scale || step <= ROUNDING * size[i]
        })
    }

    /// Notes the latest change, and gives the weights of all that leave the least of the `correction`.
    fn weights(
        &mut self,
        lanes: usize,
        u: &[f64],
        correction: &[f64],
        is_going_well: impl Fn(usize) -> bool,
    ) -> [Lanes; DEPTH] {
        let dot = |a: &[f64], b: &[f64]| lanes::shifted_dot(lanes, a, &[0.0; WIDTH], b);
        let (slot, used) = ((self.count - 1) % DEPTH, self.count.min(DEPTH));
        for (change, (now, before)) in self.changes[slot].iter_mut().zip([(u, &self.u), (correction, &self.correction)])
        {
            change.resize(u.len(), 0.0);
            lanes::update(change, [now, before], |_, [now, before], _| now - before);
        }
        let (mut right, mut weights) = ([[0.0; WIDTH]; DEPTH], [[0.0; WIDTH]; DEPTH]);
        for (other, [_, changed]) in self.changes.iter().enumerate().take(used) {
            let product = dot(changed, &self.changes[slot][1]);
            (self.products[slot][other], self.products[other][slot]) = (product, product);
            right[other] = dot(changed, correction);
        }
        let squares = dot(correction, correction);
        for lane in 0..lanes {
            if !is_going_well(lane) {
                self.depth[lane] = 0;
                // The correction's product with the one before is its own square less that with their difference.
                if right[slot][lane] > squares[lane] {
                    self.most_damping[lane] = (self.most_damping[lane] * CAUTION[0]).max(CAUTION[1]);
                }
                continue;
            }
            self.depth[lane] = DEPTH.min(self.depth[lane] + 1);
            let counts = |other: usize| (slot + DEPTH - other) % DEPTH < self.depth[lane];
            let matrix = Matrix3::from_fn(|i, j| match (counts(i) && counts(j), i == j) {
                (true, is_own) => self.products[i][j][lane] * if is_own { 1.0 + RIDGE } else { 1.0 },
                (false, is_own) => f64::from(is_own),
            });
            let right = Vector3::from_fn(|i, _| if counts(i) { right[i][lane] } else { 0.0 });
            if let Some(solved) = matrix.cholesky().map(|factor| factor.solve(&right)) {
                (0..DEPTH).filter(|&i| solved[i].is_finite()).for_each(|i| weights[i][lane] = solved[i]);
            }
        }
        self.most_damping = lanes::tile(&self.most_damping[..lanes]);
        weights.map(|weights| lanes::tile(&weights[..lanes]))
    }
}
