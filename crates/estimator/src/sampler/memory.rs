//! Which plans and how many workspaces a sampler holds at once, within the memory budget.
//!
//! A model's costs are forecasts. One that needs more, as a solver that falls back does, claims it first. If there is no
//! room, the work is abandoned and done again at the greater cost, on fewer workers.

use std::sync::atomic::Ordering;

use rungs_halt::Claims;

use super::{PreparedTerm, Sampler};
use crate::any_model::TermSetup;
use crate::policy::Request;
use crate::tally::Tally;
use crate::{Cost, Error, SampleOrder, Stop, Term};

/// What an allocator may hold back for each thread, of the memory that was freed there.
const SLACK_BYTES: f64 = 64e6;

impl PreparedTerm<'_> {
    pub(super) fn note_claim(&self, bytes: f64) {
        self.claimed.fetch_max(bytes.ceil() as u64, Ordering::Relaxed);
    }
}

impl<'a> Sampler<'a> {
    /// Sets a term up after making room for it. It has no plan if it turns out not to fit.
    pub(super) fn prepare_within_budget(
        &mut self,
        term: &Term,
        forecast: Cost,
    ) -> Result<(Option<TermSetup<'a>>, Cost), Error> {
        let mut claimed = 0.0;
        loop {
            let cost = Cost { plan_bytes: forecast.plan_bytes + claimed, ..forecast };
            if cost.least_bytes() > self.memory_budget {
                return Ok((None, cost));
            }
            let spare = self.ample_bytes() - self.bytes_on(self.executor.workers()) - cost.least_bytes();
            if spare < 0.0 {
                self.make_room(cost, None);
            }
            let mut claims = Claims::up_to(claimed + spare.max(0.0));
            match self.prepare(term, &mut claims) {
                Err(Error::Abandoned) if claims.claimed > claims.granted => claimed = claims.claimed,
                prepared => return prepared.map(|(plan, cost)| (Some(plan), cost)),
            }
        }
    }

    /// Adds to each term's cost what its workspaces have claimed.
    pub(super) fn count_claims(&mut self, tally: &mut Tally) {
        for (prepared, entry) in self.terms.iter_mut().zip(&mut tally.entries) {
            let claimed = *prepared.claimed.get_mut() as f64;
            prepared.cost.workspace_bytes += claimed - std::mem::replace(&mut prepared.counted, claimed);
            entry.cost = prepared.cost;
        }
    }

    /// The stop for a term that has samples and needs more, but no longer fits.
    pub(super) fn outgrown(&self, request: &Request, tally: &Tally) -> Option<Stop> {
        let entries =
            request.terms.iter().filter(|wanted| wanted.is_due(tally)).filter_map(|it| tally.sampled(&it.term));
        let (term, needed) =
            entries.map(|entry| (&entry.term, entry.cost.least_bytes())).find(|own| own.1 > self.memory_budget)?;
        Some(Stop::Memory { term: term.clone(), needed, budget: self.memory_budget })
    }

    /// The part of the budget that may be filled merely to save time: by other terms' plans, and by more workers.
    fn ample_bytes(&self) -> f64 {
        (self.memory_budget - SLACK_BYTES * (self.executor.workers() + 1) as f64).max(0.5 * self.memory_budget)
    }

    /// The memory in use if every term keeps its plan, and a workspace for each worker.
    fn bytes_on(&self, workers: usize) -> f64 {
        let bytes = |cost: &Cost| cost.plan_bytes + cost.kept_bytes() + workers as f64 * cost.thread_bytes();
        self.terms.iter().map(|prepared| bytes(&prepared.cost)).sum()
    }

    /// Each workspace's share of the memory that is left.
    pub(super) fn spare_bytes(&self) -> f64 {
        let workers = self.executor.workers();
        (self.memory_budget - self.bytes_on(workers)).max(0.0) / (workers * self.terms.len().max(1)) as f64
    }

    /// Frees what the other terms hold, as far as a term of this cost needs. Returns how many workers then fit.
    fn make_room(&mut self, cost: Cost, keep: Option<usize>) -> usize {
        let kept: f64 = self.terms.iter().map(|prepared| prepared.cost.kept_bytes()).sum();
        let mut free = self.ample_bytes() - kept - cost.plan_bytes;
        let workers = ((free / cost.thread_bytes()) as usize).min(self.executor.workers()).max(1);
        free -= workers as f64 * cost.thread_bytes();
        for (index, prepared) in self.terms.iter_mut().enumerate() {
            prepared.idle().truncate(if keep == Some(index) { workers } else { 0 });
            if keep != Some(index) && prepared.plan.is_some() {
                if prepared.cost.plan_bytes <= free {
                    free -= prepared.cost.plan_bytes;
                } else {
                    prepared.plan = None;
                }
            }
        }
        workers
    }

    pub(super) fn has_room(&self) -> bool {
        self.bytes_on(self.executor.workers()) <= self.ample_bytes()
    }

    /// Sees to it that the orders' terms have their plans, and returns how many workers fit beside the first and
    /// largest.
    pub(super) fn make_ready(&mut self, orders: &[SampleOrder]) -> Result<usize, Error> {
        let terms: Vec<_> = orders.iter().filter_map(|order| self.find(&order.term)).collect();
        let workers = match terms.first() {
            Some(&first) if !self.has_room() => self.make_room(self.terms[first].cost, Some(first)),
            _ => self.executor.workers(),
        };
        for prepared in terms {
            // Preparing again is not counted as work: the memory budget must change no number.
            if self.terms[prepared].plan.is_none() {
                let (plan, _) = self.prepare(&self.terms[prepared].term, &mut Claims::up_to(f64::INFINITY))?;
                self.terms[prepared].plan = Some(plan);
            }
        }
        Ok(workers)
    }
}
