//! The steps that a stopping condition needs, whatever the horizon.
//!
//! Steps that outlast the paths, or that leap over the region which stops them, make the same error on many levels in a
//! row. Their corrections are then small although the bias is not.

use super::pilot::{MOST_PILOT_STEPS, PilotPaths, Snapshot};
use super::regions::size_steps;
use crate::ladder::MOST_STEPS;
use crate::surface::Surface;
use crate::system::System;

/// The share of the stops that count as early, and as late: some 30 pilot paths, which places their time to about a
/// tenth.
const TAIL: f64 = 1.0 / 8.0;
/// The fewest steps of a pilot. It places a time to a quarter from its fourth node on, and looks again at an earlier
/// one over a window that many times shorter.
const PILOT_STEPS: usize = 256;
const PLACED: usize = 4;
const ZOOM: f64 = 16.0;

/// What pilot paths showed of the stopping condition.
#[derive(Clone, Copy, Debug)]
pub(crate) struct StopRequirements {
    /// The fewest steps that are short beside the time to the stop.
    pub timing_steps: usize,
    /// The fewest steps that are short beside the regions that the condition's surfaces bound.
    pub size_steps: usize,
    /// The share of the horizon after which all paths of a group have stopped; 1 if some run on.
    pub lifetime: f64,
}

impl StopRequirements {
    /// `stable_steps` is the fewest on which pilot paths can be trusted.
    pub fn new(system: &System<'_>, stable_steps: usize) -> Self {
        let mut found = Self { timing_steps: 1, size_steps: 1, lifetime: 1.0 };
        if system.stop.is_none() {
            return found;
        }
        let (horizon, surfaces) = (system.spec.horizon, Surface::all(system));
        // Where it does not matter when a path stops, the early stops may share a step.
        let is_timeless = pays_fixed_amounts(system, &surfaces);
        let (mut pilot, mut window, mut midway) = (PilotPaths::new(system.spec), 1.0, Snapshot::default());
        let mut all_stops = None;
        loop {
            let steps = ((stable_steps as f64 * window) as usize).clamp(PILOT_STEPS, MOST_PILOT_STEPS);
            let (mut running, nodes) = (Vec::new(), steps as f64 / window);
            pilot.follow(window * horizon, steps, |node| {
                running.push(node.running());
                if node.index == 0 || (node.index.is_power_of_two() && 2 * node.index <= steps) {
                    midway = node.snapshot();
                }
            });
            if let Some(node) = running.iter().position(|&paths| paths == 0.0) {
                found.lifetime = node as f64 / nodes;
            }
            let stopped = |node: usize| running[0] - running[node.min(running.len() - 1)];
            // A step may hold so many stops, at the rate at which they have come up to any time. That also sees a few
            // that come long before the rest, down to one pilot path.
            let allowed = *all_stops.get_or_insert(stopped(steps)) * if is_timeless { 1.0 - TAIL } else { TAIL };
            let counts =
                |node: &usize| allowed > 0.0 && stopped(*node) >= if is_timeless { allowed } else { allowed.min(1.0) };
            let needed = |node: usize| ((stopped(node) / allowed).min(1.0) * nodes / node as f64) as usize;
            found.timing_steps = (PLACED..=steps).filter(counts).map(needed).fold(found.timing_steps, usize::max);
            if !counts(&(PLACED - 1)) || found.timing_steps > MOST_STEPS {
                break;
            }
            window /= ZOOM;
        }
        Self { size_steps: size_steps(system, &surfaces, &midway), ..found }
    }
}

/// Whether paths stop only on fixed levels, on each of which every output has one value.
fn pays_fixed_amounts<'a>(system: &System<'a>, surfaces: &[Surface<'a>]) -> bool {
    let past = system.history.iter().flat_map(|past| [past.average, past.extremes[0], past.extremes[1]]);
    let varying: Vec<_> = past.chain(system.coordinates()).collect();
    let is_fixed = |surface: &Surface<'a>| {
        surface.fixed_level(system).is_some_and(|(edge, level)| {
            let paid = system.exprs.substitute(&system.payoffs, &[(system.x[edge.state], level)]);
            !paid.iter().any(|payoff| payoff.depends_on(&varying))
        })
    };
    !surfaces.is_empty() && system.jumps.is_empty() && surfaces.iter().all(is_fixed)
}
