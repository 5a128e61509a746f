//! How often paths jump.

use super::pilot::{MOST_PILOT_STEPS, PilotPaths, at_start};
use crate::jump::MAX_JUMPS;
use crate::system::System;
use crate::{Error, ErrorKind, Site};

/// The fewest steps of the paths on which jumps are counted.
const COUNTING_STEPS: usize = 64;

/// Refuses a rate that no path can have at its start, or that is fixed and brings too many jumps.
pub(super) fn check_rates(system: &System<'_>) -> Result<(), Error> {
    for (process, jump) in system.jumps.iter().zip(&system.spec.jumps) {
        let (value, site) = (at_start(system, &[process.rate], &system.initial)[0], Site::JumpRate(jump.name.clone()));
        let is_fixed = system.stop.is_none() && !process.rate.depends_on(&system.coordinates());
        if !(0.0..f64::INFINITY).contains(&value) {
            return Err(Error::new(site, ErrorKind::JumpRate { value, time: 0.0 }));
        } else if is_fixed && value * system.spec.horizon > MAX_JUMPS as f64 {
            return Err(Error::new(site, ErrorKind::TooManyJumps { limit: MAX_JUMPS, time: MAX_JUMPS as f64 / value }));
        }
    }
    Ok(())
}

/// The mean number of jumps of each process on a path, from the integral of its rate along pilot paths. That shows
/// jumps which none of them makes.
pub(super) fn mean_counts(system: &System<'_>, steps: usize) -> Vec<Option<f64>> {
    if system.jumps.is_empty() {
        return Vec::new();
    }
    let counts =
        PilotPaths::new(system.spec).jump_counts(system.spec.horizon, steps.clamp(COUNTING_STEPS, MOST_PILOT_STEPS));
    let may_jump = system.jumps.iter().map(|process| process.rate.as_constant() != Some(0.0));
    may_jump.zip(counts).map(|(may_jump, count)| may_jump.then_some(count.min(MAX_JUMPS as f64))).collect()
}
