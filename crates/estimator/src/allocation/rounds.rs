//! How far the next round goes. A plan maps a factor on the tolerances to the cheapest allocation that meets them.

use super::planner::Allocation;

/// The factor by which continuation tightens a tolerance whose plan was met although the tolerance was not.
const TIGHTENING: f64 = 1.1;
/// Continuation starts from a tolerance at most this many doublings above the user's.
const MOST_DOUBLINGS: i32 = 64;

/// The plan for the next of the falling tolerances: the loosest that draws anything, and its factor.
///
/// They halve down to the user's own. Earlier rounds' samples are kept, so there is no need to aim below it at first.
pub(crate) fn next_tolerance(plan: impl Fn(f64) -> Option<Allocation>) -> Option<(f64, Allocation)> {
    let planned = |factor: f64| Some((factor, plan(factor)?));
    let draws = |(_, allocation): &(f64, Allocation)| allocation.work > 0.0;
    let mut looser: Option<(f64, Allocation)> = None;
    for next in (0..=MOST_DOUBLINGS).filter_map(|doublings| planned(2_f64.powi(doublings))) {
        // Work that no longer falls is that of first samples, which any tolerance needs.
        if !draws(&next) || looser.as_ref().is_some_and(|(_, tighter)| tighter.work == next.1.work) {
            break;
        }
        looser = Some(next);
    }
    looser.or_else(|| (1..50).map_while(|step| planned(TIGHTENING.powi(-step))).find(draws))
}

/// The plan for the tightest tolerance that takes at most `limit`; or, if that draws nothing, the smallest that does.
pub(crate) fn next_round(plan: impl Fn(f64) -> Option<Allocation>, limit: f64) -> Option<Allocation> {
    let within =
        |allocation: &Option<Allocation>| allocation.as_ref().is_some_and(|allocation| allocation.work <= limit);
    let mut over = plan(1.0);
    if within(&over) {
        // A plan can be met while its tolerance is not, since it rests on expectations.
        let tighter = (1..100).map_while(|step| plan(0.95_f64.powi(step)));
        return over.into_iter().chain(tighter).find(|allocation| allocation.work > 0.0);
    }
    // Bisection on log₂ of the loosening, after doubling to bracket it.
    let (mut tight, mut loose) = (0.0_f64, 1.0_f64);
    let mut under = plan(loose.exp2());
    while !within(&under) && loose < 1000.0 {
        (tight, loose, over) = (loose, 2.0 * loose, under);
        under = plan(loose.exp2());
    }
    while loose - tight > 0.05 {
        let middle = (tight + loose) / 2.0;
        let allocation = plan(middle.exp2());
        if within(&allocation) { (loose, under) = (middle, allocation) } else { (tight, over) = (middle, allocation) }
    }
    under.filter(|allocation| allocation.work > 0.0).or(over)
}
