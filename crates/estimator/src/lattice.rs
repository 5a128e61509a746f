//! The indices of a multi-index run, with the term at each.
//!
//! An index picks one of the ladder's counts along each axis. Indices are numbered with the first axis fastest, so each
//! comes after all that lie below it.

use std::cell::OnceCell;

use crate::any_model::AnyModel;
use crate::ladder::{CostedTerm, ENDLESS_WORK, Ladder, LadderLevel};
use crate::term::MOST_AXES;
use crate::{IndexSet, Resolution, Resolves, Settings, Term};

/// The most indices, which bounds the steps along an axis where there are many axes.
const MOST_INDICES: f64 = 20_000.0;
/// The least step along an axis. Finer ones would multiply the terms and drown each in its noise.
const LEAST_STEP: f64 = 1.45;

/// The grid of all indices that a multi-index run may use, with the mixed difference at each.
pub(crate) struct Lattice<'a> {
    /// The counts along each axis.
    counts: Vec<Vec<usize>>,
    pub strides: Vec<usize>,
    /// Each index's entries, one after another.
    entries: Vec<usize>,
    /// The terms that refine one axis alone, as a ladder for each.
    pub axes: Vec<Ladder>,
    /// The terms that refine two axes or all of them at once, as a ladder for each such set of axes.
    pub ridges: Vec<(usize, Ladder)>,
    /// For each index, whether a run cannot be judged without it.
    pub required: Vec<bool>,
    /// What the origin does not resolve.
    pub resolves: Resolves,
    pub index_set: IndexSet,
    pub exact: bool,
    quasi: bool,
    pub model: &'a dyn AnyModel,
    costed_terms: Vec<OnceCell<CostedTerm>>,
}

impl<'a> Lattice<'a> {
    /// The lattice on a ladder, if the model has several axes to refine.
    pub fn new(ladder: &Ladder, model: &'a dyn AnyModel, settings: &Settings) -> Option<Self> {
        let dim = ladder.levels[0].resolution().counts().len();
        if !model.has_axes() || ladder.first_mesh() > 0 || !(2..=MOST_AXES).contains(&dim) {
            return None;
        }
        // Differences across a grid that resolves nothing are no smaller for being mixed.
        let origin = usize::from(settings.coarsest.is_none() && ladder.levels[0].is_unresolved()).min(ladder.last());
        let steps = if ladder.exact { usize::MAX } else { MOST_INDICES.powf(1.0 / dim as f64) as usize };
        let along = |axis: usize| {
            let mut counts: Vec<_> =
                ladder.levels[origin..].iter().map(|level| level.resolution().counts()[axis]).collect();
            let finest = counts[counts.len() - 1];
            counts.dedup_by(|finer, kept| {
                *finer == *kept || (*finer < finest && (*finer as f64) < LEAST_STEP * *kept as f64)
            });
            counts.truncate(steps);
            counts
        };
        let counts: Vec<_> = (0..dim).map(along).collect();
        let first = |sees: &dyn Fn(&LadderLevel) -> bool| -> Vec<usize> {
            let level = ladder.levels.iter().find(|level| sees(level)).unwrap_or(&ladder.levels[ladder.last()]);
            counts.iter().zip(level.resolution().counts()).map(|(all, own)| all.partition_point(|n| n < own)).collect()
        };
        let clear = first(&|level| !level.is_unresolved());
        let mut required = vec![vec![if ladder.exact { usize::MAX } else { 1 }; dim]];
        required.push(first(&|level| level.resolves == Resolves::Yes));
        // A small feature shows only where all axes resolve it, so each axis is halved once more from there.
        for axis in 0..dim {
            required.push((0..dim).map(|other| clear[other] + usize::from(other == axis)).collect());
            required.push((0..dim).map(|other| 2 * usize::from(other == axis)).collect());
        }
        let strides: Vec<usize> = (0..=dim).map(|axis| counts[..axis].iter().map(Vec::len).product()).collect();
        let entry = |place: usize| place / dim % strides[place % dim + 1] / strides[place % dim];
        let entries: Vec<_> = (0..strides[dim] * dim).map(entry).collect();
        let within =
            |own: &[usize]| required.iter().any(|outer| own.iter().zip(outer).all(|(entry, most)| entry <= most));
        let mut lattice = Self {
            costed_terms: vec![OnceCell::new(); strides[dim]],
            required: entries.chunks(dim).map(within).collect(),
            strides,
            entries,
            counts,
            axes: Vec::new(),
            ridges: Vec::new(),
            resolves: ladder.levels[origin].resolves.clone(),
            index_set: settings.index_set,
            exact: ladder.exact,
            quasi: ladder.is_quasi(),
            model,
        };
        lattice.axes = (0..dim).map(|axis| lattice.ladder_along(1 << axis, &clear, ladder)).collect();
        let ridges = (3..1_usize << dim).filter(|set| !ladder.exact && [2, dim].contains(&(set.count_ones() as usize)));
        lattice.ridges = ridges.map(|set| (set, lattice.ladder_along(set, &clear, ladder))).collect();
        Some(lattice)
    }

    /// The terms that step along a set of axes from the origin. `clear` is the first entry that misses no feature.
    fn ladder_along(&self, set: usize, clear: &[usize], whole: &Ladder) -> Ladder {
        let axes = || self.axes_in(set);
        let level = |step: usize| {
            let correction = self.costed(step * self.stride(set)).clone();
            let cells: f64 = axes().map(|axis| self.counts[axis][step] as f64).product();
            let is_clear = axes().all(|axis| step >= clear[axis]);
            LadderLevel {
                mesh_size: cells.powf(-1.0 / f64::from(set.count_ones())),
                resolves: if is_clear { Resolves::Yes } else { Resolves::No(String::new()) },
                // No estimate is based on any of these levels but the origin, so they need no forecast of their own.
                single: CostedTerm {
                    term: Term::single(correction.term.fine().clone()).quasi(self.quasi),
                    ..correction
                },
                correction,
                priors: Vec::new(),
            }
        };
        let steps = axes().map(|axis| self.counts[axis].len()).min().unwrap_or(0);
        let is_needed = |level: &LadderLevel| set.is_power_of_two() || level.correction.forecast.work < ENDLESS_WORK;
        Ladder { levels: (0..steps).map(level).take_while(is_needed).collect(), exact: false, ..*whole }
    }

    pub fn priced(&self, term: Term) -> CostedTerm {
        CostedTerm { forecast: self.model.forecast(&term), term: term.quasi(self.quasi) }
    }

    pub fn len(&self) -> usize {
        self.costed_terms.len()
    }

    /// An index's entry along an axis.
    pub fn entry(&self, index: usize, axis: usize) -> usize {
        self.entries[index * self.counts.len() + axis]
    }

    pub fn entries(&self, index: usize) -> impl Iterator<Item = usize> {
        (0..self.counts.len()).map(move |axis| self.entry(index, axis))
    }

    /// The axis of an index that refines no other; the first for the origin.
    pub fn lone_axis(&self, index: usize) -> Option<usize> {
        let mut refined = self.below(index).map(|(axis, _)| axis);
        let first = refined.next().unwrap_or(0);
        refined.next().is_none().then_some(first)
    }

    /// Each axis along which there is an index one step below, with that index.
    pub fn below(&self, index: usize) -> impl Iterator<Item = (usize, usize)> {
        let axes = (0..self.counts.len()).filter(move |&axis| self.entry(index, axis) > 0);
        axes.map(move |axis| (axis, index - self.strides[axis]))
    }

    /// The index one step above along an axis.
    pub fn above(&self, index: usize, axis: usize) -> Option<usize> {
        (self.entry(index, axis) + 1 < self.counts[axis].len()).then(|| index + self.strides[axis])
    }

    /// The axes of a set that is given by its bits.
    pub fn axes_in(&self, set: usize) -> impl Iterator<Item = usize> + Clone {
        (0..self.counts.len()).filter(move |axis| set >> axis & 1 == 1)
    }

    /// Each set of axes along all of which an index's entries pass a test, with the length of a step along all at once.
    pub fn diagonals(&self, index: usize, test: impl Fn(usize, usize) -> bool) -> impl Iterator<Item = (usize, usize)> {
        let open: usize =
            self.entries(index).enumerate().map(|(axis, entry)| usize::from(test(axis, entry)) << axis).sum();
        let sets = (1..=open).filter(move |set| set & open == *set);
        sets.map(|set| (set, self.stride(set)))
    }

    /// The length of a step along a set of axes at once.
    pub fn stride(&self, set: usize) -> usize {
        self.axes_in(set).map(|axis| self.strides[axis]).sum()
    }

    /// The mesh size along an axis over that of the step before.
    pub fn step(&self, index: usize, axis: usize) -> f64 {
        let (counts, entry) = (&self.counts[axis], self.entry(index, axis));
        counts[entry - 1] as f64 / counts[entry] as f64
    }

    /// The resolution with some entries.
    pub fn resolution(&self, entries: impl Iterator<Item = usize>) -> Resolution {
        Resolution::new(entries.zip(&self.counts).map(|(entry, counts)| counts[entry]).collect::<Vec<_>>())
    }

    pub fn costed(&self, index: usize) -> &CostedTerm {
        self.costed_terms[index].get_or_init(|| {
            let coarse = self.resolution(self.entries(index).map(|entry| entry.saturating_sub(1)));
            self.priced(Term::mixed(self.resolution(self.entries(index)), &coarse))
        })
    }

    /// The least L whose set holds an index. An adaptive set has none.
    pub fn shell(&self, index: usize) -> Option<usize> {
        match self.index_set {
            IndexSet::Adaptive => None,
            IndexSet::TotalDegree => Some(self.entries(index).sum()),
            IndexSet::FullTensor => self.entries(index).max(),
        }
    }
}
