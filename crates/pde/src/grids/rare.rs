//! The features that a formula has in some samples only: in a random branch, or far out in the law of an input.
//!
//! A feature that narrows gradually along a law asks for no cells, unless the law is very skewed. On every grid it is
//! barely resolved in some samples, whose corrections show the error. One that is suddenly there gives no such sign.

use super::features::{AxisFeatures, FeatureSearch, WIDE};
use super::scenarios::{Branch, FARTHEST, Scenario, alternating, random_inputs};
use crate::inputs::{ORDINARY_WORK, SAME_PLACE};

/// A feature is new if it is so many times thinner than the ordinary ones: a whole level of the ladder.
const THINNER: f64 = 2.0;
/// The halvings of the way to the farthest score. Over the last step no tail's probability changes by much more than
/// √2, so a width that halves there falls far faster than the share of the samples that have it.
const HALVINGS: usize = 5;
/// An ordinary normal score, and the probability beyond it.
const ORDINARY: (f64, f64) = (0.84, 0.2);
/// The same far out in a tail. The nearer ones serve where a feature grows too thin for the search to see.
const TAILS: [(f64, f64); 3] = [(1.88, 3e-2), (2.75, 3e-3), (FARTHEST, 1e-4)];
/// The few samples of a fine level may hold none of a branch with less than this share.
const RARE: f64 = 0.25;

/// The most groups of inputs whose tails are tried in an ordinary formula, and in one however long.
const GROUPS: [usize; 2] = [256, 8];

/// What all the samples of a formula ask of one axis.
pub(super) struct AxisNeeds {
    /// The planes that should have nodes on them.
    pub interfaces: Vec<f64>,
    /// Whether ordinary samples lack some of those.
    pub has_occasional_interfaces: bool,
    /// The width of the thinnest feature; infinite if there is none.
    pub thinnest: f64,
    /// The same in the ordinary scenarios.
    pub ordinary: f64,
    /// The width of the thinnest feature that few samples have.
    pub rare: f64,
    /// The same, among those that are no layers between interfaces.
    pub rare_unpinned: f64,
    /// The power of h at which the share of the samples with an unresolved feature falls.
    pub order: f64,
}

/// Searches a formula in its ordinary scenarios, in its branches, and in the tails of its inputs.
pub(super) fn needs(search: &FeatureSearch, branches: &[Branch]) -> Vec<AxisNeeds> {
    let ordinary = search.pair(&Scenario::ordinary(search.inputs));
    let sharpest = ordinary.iter().map(|found| found.sharpest.min(1.0)).collect();
    let needs = ordinary.into_iter().map(|found| AxisNeeds {
        interfaces: [found.interfaces, found.resting].concat(),
        has_occasional_interfaces: false,
        thinnest: found.thinnest,
        ordinary: found.thinnest,
        rare: f64::INFINITY,
        rare_unpinned: f64::INFINITY,
        order: f64::INFINITY,
    });
    let groups = (GROUPS[0] / search.formula.work().div_ceil(ORDINARY_WORK)).max(GROUPS[1]);
    let mut tails = TailSearch { search, sharpest, needs: needs.collect(), groups_left: 0 };
    for branch in branches {
        tails.add(search.pair(&branch.pair), branch.share < RARE);
    }
    let names = random_inputs(search.inputs, &search.formula).into_iter().enumerate();
    for side in [1.0, -1.0] {
        tails.groups_left = groups / 2;
        tails.examine(&names.clone().map(|(index, name)| (name, side * alternating(index))).collect::<Vec<_>>());
    }
    tails.needs
}

/// A search of the inputs' tails, and what is known so far.
struct TailSearch<'a> {
    search: &'a FeatureSearch<'a>,
    /// Along each axis, the least width in any scenario that has been counted.
    sharpest: Vec<f64>,
    needs: Vec<AxisNeeds>,
    groups_left: usize,
}

impl<'a> TailSearch<'a> {
    fn add(&mut self, found: Vec<AxisFeatures>, is_rare: bool) {
        for ((needs, sharpest), mut found) in self.needs.iter_mut().zip(&mut self.sharpest).zip(found) {
            *sharpest = sharpest.min(found.sharpest);
            let is_pinned = found.is_between_interfaces();
            let is_new = THINNER * found.thinnest < needs.ordinary.min(1.0);
            if is_new {
                needs.thinnest = needs.thinnest.min(found.thinnest);
                found.interfaces.append(&mut found.resting);
            }
            if is_rare && is_new {
                needs.rare = needs.rare.min(found.thinnest);
                if !is_pinned {
                    needs.rare_unpinned = needs.rare_unpinned.min(found.thinnest);
                }
            }
            found.interfaces.retain(|at| needs.interfaces.iter().all(|known| (known - at).abs() >= SAME_PLACE));
            needs.has_occasional_interfaces |= !found.interfaces.is_empty();
            needs.interfaces.extend(found.interfaces);
        }
    }

    /// Tries some inputs together, each on one side of its law, and then by halves if that shows anything thinner.
    fn examine(&mut self, tails: &[(&'a str, f64)]) {
        if tails.is_empty() || self.groups_left == 0 {
            return;
        }
        self.groups_left -= 1;
        let [ordinary, _] = Scenario::ordinary(self.search.inputs);
        let extreme = tails.iter().fold(ordinary, |all, &(name, side)| all.with_score(name, side * FARTHEST));
        for (axis, found) in self.search.once(&extreme).into_iter().enumerate() {
            let is_lost = !self.search.moves && found.sharpest >= 1.0 && self.sharpest[axis] < WIDE;
            if THINNER * found.sharpest >= self.sharpest[axis] && !is_lost {
                continue;
            }
            if let [(name, side)] = *tails {
                self.follow(name, side, axis);
            } else {
                return tails.chunks(tails.len().div_ceil(2)).for_each(|half| self.examine(half));
            }
        }
    }

    /// Finds out whether the feature in one tail comes suddenly or gradually.
    fn follow(&mut self, name: &'a str, side: f64, axis: usize) {
        let search = self.search;
        let at = |score: f64| Scenario::ordinary(search.inputs).map(|all| all.with_score(name, side * score));
        // What is thin beside one set of the other inputs only is so by chance.
        let measure = |score: f64| {
            (score, at(score).iter().map(|scenario| search.once(scenario)[axis].sharpest.min(1.0)).fold(0.0, f64::max))
        };
        let tails = TAILS.map(|(score, share)| (measure(score), share));
        let mut near = (0.0, self.sharpest[axis]);
        let Some((mut far, _)) = tails.into_iter().rfind(|((_, width), _)| THINNER * width < near.1) else { return };
        for _ in 0..HALVINGS {
            if near.1 <= THINNER * far.1 {
                break;
            }
            let middle = measure(0.5 * (near.0 + far.0));
            *if near.1 / middle.1 > middle.1 / far.1 { &mut far } else { &mut near } = middle;
        }
        if near.1 > THINNER * far.1 {
            // The normal density falls to these shares of that at the onset, as the tail's probability roughly does.
            let [[first, _], [_, second]] = [0.2_f64, 0.8].map(|share| at((far.0 * far.0 - 2.0 * share.ln()).sqrt()));
            self.add(search.pair(&[first, second]), true);
        } else if !search.moves {
            // A layer between moving interfaces needs no such care, since the cells that it cuts count it.
            let (_, usual) = measure(ORDINARY.0);
            for ((score, width), share) in tails.into_iter().filter(|((_, width), _)| THINNER * width < usual) {
                let (narrowing, odds) = (usual / width, ORDINARY.1 / share);
                self.needs[axis].order = self.needs[axis].order.min(odds.ln() / narrowing.ln());
                // Each finer level would then add little to the share that it resolves, and could look like the last.
                if narrowing > THINNER * odds {
                    return self.add(search.pair(&at(score)), true);
                }
            }
        }
    }
}
