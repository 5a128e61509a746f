//! All that a run needs to go on from where it was.
//!
//! No policy is stored. Its state follows from the tallies that it has seen, so a journal of those brings a new one to
//! the same state without any sampling.

use std::borrow::Cow;
use std::collections::HashMap;

use serde::{Deserialize, Serialize};

use crate::Term;
use crate::policy::{Allowance, Policy, Request, Step};
use crate::tally::{Tally, TermSums};

/// The saved state of a run, from which [`Estimator::resume`](crate::Estimator::resume) goes on.
///
/// Store it as MessagePack with named fields, which later releases can read. JSON cannot hold it, as it has bytes and
/// maps with pairs for keys. It does not say which model and seed it belongs to.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Checkpoint<'a> {
    pub(crate) turns: Cow<'a, [JournalStep]>,
    pub(crate) tally: Cow<'a, Tally>,
    pub(crate) seconds: f64,
}

impl Checkpoint<'_> {
    /// The samples so far, on all terms.
    pub fn samples(&self) -> u64 {
        self.tally.samples()
    }

    /// The wall time that they took, over all resumptions.
    pub fn seconds(&self) -> f64 {
        self.seconds
    }

    /// The terms that the run has prepared.
    pub fn terms(&self) -> impl Iterator<Item = &Term> {
        self.tally.entries.iter().map(|entry| &entry.term)
    }
}

/// Whether a run was still sampling when a checkpoint was made, or else how it had ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Stage {
    /// It was sampling.
    Running,
    /// An interrupt or the time budget had ended it.
    CutShort,
    /// An error had ended it.
    Failed,
    /// It had done all that its settings ask for or allow.
    Finished,
}

/// A store for a run's checkpoints, such as a file. Any thread may call it, and no batch is merged until it returns.
pub trait Keeper: Send {
    /// Whether it wants a checkpoint now. It is asked after every batch.
    fn is_due(&mut self) -> bool;

    /// Takes a checkpoint that was due, or the one that is made when the run ends in any way.
    fn keep(&mut self, checkpoint: &Checkpoint<'_>, stage: Stage);
}

/// One step of a policy: the sums that had changed since its last step, and the samples that it then asked for.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct JournalStep {
    /// Each with its index in the tally. They lack their grid-sized moments, which no policy decides on.
    entries: Vec<(usize, TermSums)>,
    products: Vec<((usize, usize, usize), f64)>,
    allowance: Option<Allowance>,
    wanted: Vec<(Term, u64)>,
}

/// The log of a policy's steps in the present stage, which a resumed run replays. The last is the round in progress.
#[derive(Default)]
pub(crate) struct Journal {
    pub turns: Vec<JournalStep>,
    /// Each entry's samples, and the products, at the last step.
    samples: Vec<u64>,
    products: HashMap<(usize, usize, usize), f64>,
}

impl Journal {
    /// Logs a step. The tally is left as it was.
    pub fn record(&mut self, tally: &mut Tally, allowance: Option<Allowance>, request: &Request) {
        let Tally { entries, products, .. } = tally;
        let changed = entries.iter_mut().enumerate().filter(|(i, it)| self.samples.get(*i) != Some(&it.sums.samples));
        let entries = changed.map(|(place, entry)| (place, without_bulk(entry))).collect();
        let is_new =
            |(key, product): &(_, f64)| self.products.get(key).map(|it| it.to_bits()) != Some(product.to_bits());
        let products = products.iter().map(|(key, product)| (*key, *product)).filter(is_new).collect();
        self.push(JournalStep { entries, products, allowance, wanted: wanted(request) });
    }

    fn push(&mut self, turn: JournalStep) {
        for (place, entry) in &turn.entries {
            self.samples.resize(self.samples.len().max(place + 1), 0);
            self.samples[*place] = entry.sums.samples;
        }
        self.products.extend(turn.products.iter().copied());
        self.turns.push(turn);
    }

    /// Takes a new policy through the steps that led to `tally`, and returns its last request. If it ever asks for
    /// something else there is none, and the policy must be discarded. The tally is left as it was.
    pub fn replay(
        turns: Vec<JournalStep>,
        tally: &mut Tally,
        policy: &mut (impl Policy + ?Sized),
    ) -> Option<(Self, Request)> {
        let (mut journal, mut seen) =
            (Self::default(), Tally { view: tally.view.clone(), dropped: tally.dropped, ..Tally::default() });
        let take = |_, turn: JournalStep| {
            for (place, entry) in &turn.entries {
                let (mut entry, latest) = (entry.clone(), tally.entries.get_mut(*place)?);
                // The entries that the policy sees borrow the latest grid-sized moments.
                if let Some(earlier) = seen.entries.get_mut(*place) {
                    entry.sums.swap_bulk(&mut earlier.sums);
                    *earlier = entry;
                } else {
                    entry.sums.swap_bulk(&mut latest.sums);
                    seen.entries.push(entry);
                }
            }
            seen.products.extend(turn.products.iter().copied());
            let Step::Sample(request) = policy.next_step(&seen, turn.allowance) else { return None };
            let is_same = wanted(&request) == turn.wanted;
            journal.push(turn);
            is_same.then_some(Some(request))
        };
        let request = turns.into_iter().try_fold(None, take).flatten();
        for (latest, seen) in tally.entries.iter_mut().zip(&mut seen.entries) {
            latest.sums.swap_bulk(&mut seen.sums);
        }
        Some((journal, request?))
    }
}

fn wanted(request: &Request) -> Vec<(Term, u64)> {
    request.terms.iter().map(|wanted| (wanted.term.clone(), wanted.samples)).collect()
}

fn without_bulk(entry: &mut TermSums) -> TermSums {
    let mut bulk = Default::default();
    entry.sums.swap_bulk(&mut bulk);
    let light = entry.clone();
    entry.sums.swap_bulk(&mut bulk);
    light
}
