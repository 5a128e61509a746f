//! Turns a policy's request into batches: prepares terms, keeps workspaces within the memory budget, reduces samples.

mod memory;
mod round;

use std::ops::Range;
use std::sync::atomic::AtomicU64;
use std::sync::{Mutex, MutexGuard};
use std::time::Instant;

use rungs_halt::{Alarm, Claims, Halt};

use self::round::RoundBatches;
use crate::any_model::{AnyModel, Evaluator, TermSetup};
use crate::batch::{BatchValues, ValueParts};
use crate::extremes::Extremes;
use crate::order::piece_size;
use crate::policy::Request;
use crate::progress::{Limits, Monitor};
use crate::replicates::Replicates;
use crate::safeguards::heavy_tails;
use crate::statistic::{StageTransforms, Transform};
use crate::sums::OutputSums;
use crate::tally::{Sums, Tally, TermSums};
use crate::vector::VectorBuffer;
use crate::{Cost, Error, Executor, FirstSamples, Noise, SampleOrder, Settings, SimdBatch, Stop, Term, staging};

/// Evaluates a model's samples: it holds each term's set-up and workspaces, within the memory budget.
pub(crate) struct Sampler<'a> {
    model: &'a dyn AnyModel,
    executor: &'a dyn Executor,
    outputs: Vec<String>,
    seed: u64,
    memory_budget: f64,
    /// What ends a set-up or a batch that is under way. Without one, nothing does, not even a lack of memory.
    alarm: Option<Alarm>,
    view: StageTransforms,
    /// One for each entry of the tally.
    terms: Vec<PreparedTerm<'a>>,
}

/// One term, ready to be sampled: its noise, the model's set-up for it, and the threads' scratch memory.
struct PreparedTerm<'a> {
    term: Term,
    cost: Cost,
    noise: Noise,
    /// Absent while its memory is needed elsewhere.
    plan: Option<TermSetup<'a>>,
    /// Whether the cost is from a checkpoint, which another release may have written.
    is_restored: bool,
    /// The weights of each output that is a vector.
    weights: Vec<Option<Vec<f64>>>,
    /// Those not in use.
    idle: Mutex<Vec<Scratch<'a>>>,
    /// The most bytes that a workspace has claimed beyond the model's forecast, and those of them that `cost` includes.
    claimed: AtomicU64,
    counted: f64,
}

/// One thread's scratch memory for a term: the model's evaluator with its workspace, and buffers for the outputs of a batch.
struct Scratch<'a> {
    evaluate: Evaluator<'a>,
    values: Vec<f64>,
    parts: ValueParts,
    vectors: Vec<VectorBuffer>,
    claimed: f64,
}

impl<'a> PreparedTerm<'a> {
    fn idle(&self) -> MutexGuard<'_, Vec<Scratch<'a>>> {
        self.idle.lock().expect("no model runs under this lock")
    }
}

impl<'a> Sampler<'a> {
    pub fn new(model: &'a dyn AnyModel, executor: &'a dyn Executor, settings: &Settings) -> Self {
        let (outputs, seed, memory_budget) = (model.outputs(), settings.seed, settings.memory_budget());
        let (alarm, view, terms) = Default::default();
        Self { model, executor, outputs, seed, memory_budget, alarm, view, terms }
    }

    pub fn heeding(self, alarm: &Alarm) -> Self {
        Self { alarm: Some(alarm.clone()), ..self }
    }

    fn guard<T>(&self, claims: &mut Claims, work: impl FnOnce() -> T) -> Result<T, Halt> {
        match &self.alarm {
            Some(alarm) => alarm.guard(claims, work),
            None => Ok(work()),
        }
    }

    /// Drops every term and its sums, and begins a stage.
    pub fn restart(&mut self, view: StageTransforms, tally: &mut Tally) {
        *tally = Tally { view: view.clone(), dropped: (tally.all_work(), tally.busy_seconds()), ..Tally::default() };
        self.terms.clear();
        self.view = view;
    }

    /// A term as the model knows it: with any thresholds.
    fn focused(&self, term: &Term) -> Term {
        term.clone().near(&self.view.thresholds)
    }

    /// Takes over the terms of a checkpoint's tally. None is prepared until more of its samples are wanted.
    pub fn restore(&mut self, tally: &mut Tally) {
        self.view = tally.view.clone();
        self.terms = tally.entries.iter().map(|entry| self.prepared(&entry.term, entry.cost, None)).collect();
        self.terms.iter_mut().for_each(|prepared| prepared.is_restored = true);
        self.summarise(tally);
    }

    /// Brings each term up to its count, and says what must end the run, if anything does.
    ///
    /// A term that turns out, once prepared, not to fit in memory is left without samples for the policy to see.
    pub fn run(
        &mut self,
        request: &Request,
        tally: &mut Tally,
        monitor: &mut Monitor<'_>,
    ) -> Result<Option<Stop>, Error> {
        let stop = loop {
            let is_abandoned = match self.attempt(request, tally, monitor) {
                Err(Error::Abandoned) => true,
                result => result.map(|()| false)?,
            };
            self.count_claims(tally);
            let stop =
                monitor.limits.reached().or_else(|| is_abandoned.then(|| self.outgrown(request, tally)).flatten());
            if stop.is_some() || !is_abandoned {
                break stop;
            }
        };
        self.summarise(tally);
        Ok(stop)
    }

    fn attempt(&mut self, request: &Request, tally: &mut Tally, monitor: &mut Monitor<'_>) -> Result<(), Error> {
        let unprepared = request.terms.iter().filter(|wanted| self.is_unprepared(&wanted.term, wanted.samples, tally));
        let unprepared: Vec<_> = unprepared.map(|wanted| wanted.term.clone()).collect();
        if !unprepared.is_empty() {
            self.executor.expect(&unprepared);
        }
        let mut orders = Vec::new();
        for wanted in &request.terms {
            monitor.report(tally, request, &wanted.term);
            if monitor.limits.reached().is_some() {
                return Ok(());
            }
            let prepared = self.admit(&wanted.term, wanted.samples, tally)?;
            let (samples, cost) = (tally.entries[prepared].sums.samples..wanted.samples, self.terms[prepared].cost);
            if !samples.is_empty() && cost.least_bytes() <= self.memory_budget {
                orders.push(SampleOrder { term: wanted.term.clone(), samples, cost, view: self.view.clone() });
            }
        }
        // Long batches go first, so that short ones fill the threads' idle time at the end.
        orders.sort_by(|a, b| b.cost.work.total_cmp(&a.cost.work));

        let together = if self.has_room() { orders.len().max(1) } else { 1 };
        for orders in orders.chunks(together) {
            let workers = self.make_ready(orders)?;
            RoundBatches::new(self, orders, monitor.limits).run(workers, request, tally, monitor)?;
        }
        Ok(())
    }

    /// The batches of a round that another process leads, and how many may run at once.
    pub fn assist<'s>(
        &'s mut self,
        orders: &'s [SampleOrder],
        tally: &mut Tally,
        limits: Limits<'s>,
    ) -> Result<(RoundBatches<'s, 'a>, usize), Error> {
        for order in orders {
            if order.view.thresholds != self.view.thresholds {
                self.restart(order.view.clone(), tally);
            }
            self.view.clone_from(&order.view);
            self.require(&order.term, order.cost)?;
            self.admit(&order.term, 0, tally)?;
        }
        let workers = self.make_ready(orders)?;
        Ok((RoundBatches::new(self, orders, limits), workers))
    }

    fn find(&self, term: &Term) -> Option<usize> {
        self.terms.iter().position(|prepared| prepared.term == *term)
    }

    /// Whether a term has yet to be prepared by this process, in order to have so many samples.
    fn is_unprepared(&self, term: &Term, samples: u64, tally: &Tally) -> bool {
        self.find(term).is_none_or(|it| self.terms[it].is_restored && tally.entries[it].sums.samples < samples)
    }

    fn require(&self, term: &Term, cost: Cost) -> Result<(), Error> {
        let (needed, budget) = (cost.least_bytes(), self.memory_budget);
        if needed > budget { Err(Error::Memory { term: term.clone(), needed, budget }) } else { Ok(()) }
    }

    /// Prepares a term that is to have so many samples, if need be, and returns its index here and in the tally.
    pub fn admit(&mut self, term: &Term, samples: u64, tally: &mut Tally) -> Result<usize, Error> {
        let known = self.find(term);
        let forecast = known.map_or_else(|| self.model.forecast(term), |known| self.terms[known].cost);
        if let Some(known) = known.filter(|_| !self.is_unprepared(term, samples, tally)) {
            let is_left_out = tally.entries[known].sums.samples == 0 && self.terms[known].counted > 0.0;
            return if is_left_out { Ok(known) } else { self.require(term, forecast).map(|()| known) };
        }
        self.require(term, forecast)?;
        let start = Instant::now();
        let (plan, cost) = self.prepare_within_budget(term, forecast)?;
        let setup_seconds = start.elapsed().as_secs_f64();
        let prepared = self.prepared(term, cost, plan.filter(|_| cost.least_bytes() <= self.memory_budget));
        if let Some(known) = known {
            (self.terms[known], tally.entries[known].cost) = (prepared, cost);
            return Ok(known);
        }
        tally.entries.push(TermSums { term: term.clone(), cost, setup_seconds, sums: Sums::default() });
        self.terms.push(prepared);
        Ok(self.terms.len() - 1)
    }

    fn prepared(&self, term: &Term, cost: Cost, plan: Option<TermSetup<'a>>) -> PreparedTerm<'a> {
        let noise = Noise::new(self.seed, &self.focused(term), 0);
        let weights = (0..self.outputs.len()).map(|output| self.model.vector_weights(output, term)).collect();
        let (is_restored, idle, claimed, counted) = Default::default();
        PreparedTerm { term: term.clone(), cost, noise, plan, is_restored, weights, idle, claimed, counted }
    }

    /// Renews what policies see of vector outputs, statistics and tails. The bits do not depend on when.
    fn summarise(&self, tally: &mut Tally) {
        for (index, transform) in self.view.transforms().enumerate() {
            staging::summarise(transform, tally, index, self.outputs.len() + index);
        }
        for (index, prepared) in self.terms.iter().enumerate() {
            for (output, weights) in prepared.weights.iter().enumerate() {
                let (entries, sums) = (&tally.entries, &tally.entries[index].sums);
                let is_stale = sums.outputs.get(output).is_some_and(|seen| seen.correction.count != sums.samples);
                let Some(weights) = weights.as_ref().filter(|_| is_stale) else { continue };
                let mean = |i: usize| (&entries[i].term, entries[i].sums.vectors[output].correction.mean());
                for other in (0..entries.len()).filter(|&other| entries[other].sums.samples > 0) {
                    let (later, earlier) = (index.max(other), index.min(other));
                    let product = self.model.inner_product(output, mean(later), mean(earlier));
                    tally.products.insert((output, later, earlier), product);
                }
                let (square, sums) = (tally.products[&(output, index, index)], &mut tally.entries[index].sums);
                let between = sums.replicates.get(output).and_then(Replicates::variance);
                sums.outputs[output] = sums.vectors[output].summary(weights, square, between);
            }
        }
        heavy_tails::summarise(tally, self.outputs.len());
    }

    fn prepare(&self, term: &Term, claims: &mut Claims) -> Result<(TermSetup<'a>, Cost), Error> {
        let term = self.focused(term);
        let prepared = self.guard(claims, || self.model.set_up(&term)).map_err(|_| Error::Abandoned)?;
        let (plan, cost) = prepared.map_err(|source| Error::Prepare { term, source })?;
        Ok((plan, Cost { work: cost.work.max(1.0), ..cost.lanes(cost.lanes) }))
    }

    /// The sums of some samples. Their workspace may claim `spare` bytes beyond what the term's cost includes.
    fn evaluate(&self, prepared: &PreparedTerm<'a>, samples: Range<u64>, spare: f64) -> Result<Sums, Error> {
        let start = Instant::now();
        let plan = prepared.plan.as_ref().expect("a term is prepared before it is sampled");
        let (lanes, outputs, stride) = (prepared.cost.lanes, self.outputs.len(), piece_size(&prepared.cost) as usize);
        let rows = prepared.term.resolutions().len() * outputs;
        let idle = prepared.idle().pop();
        // One more row holds a correction. Values start as NaN, so that an output that is never set is caught.
        let mut scratch = idle.unwrap_or_else(|| Scratch {
            evaluate: plan(),
            values: vec![f64::NAN; (rows + 1) * stride],
            parts: ValueParts::default(),
            vectors: prepared.weights.iter().map(|_| VectorBuffer::default()).collect(),
            claimed: 0.0,
        });
        let Scratch { evaluate, values, parts, vectors, claimed } = &mut scratch;
        let mut claims = Claims { claimed: *claimed, granted: prepared.counted + spare };
        parts.values.clear();
        parts.places.clear();

        let count = (samples.end - samples.start) as usize;
        let mut sums = Sums { samples: count as u64, ..Sums::default() };
        let noise = prepared.noise.lane(samples.start as usize);
        for offset in (0..count).step_by(lanes) {
            let mut work = 0.0;
            let mut simd_batch = SimdBatch {
                noise: noise.lane(offset),
                lanes,
                count: lanes.min(count - offset),
                outputs,
                values: &mut values[offset..rows * stride],
                stride,
                parts: (parts, offset),
                field: &mut sums.field,
                work: &mut work,
                term: &prepared.term,
                vectors,
            };
            let evaluated = self.guard(&mut claims, || {
                rungs_halt::poll();
                evaluate(&mut simd_batch)
            });
            if claims.claimed > *claimed {
                *claimed = claims.claimed;
                prepared.note_claim(*claimed);
            }
            evaluated.map_err(|_| Error::Abandoned)?.map_err(|failure| Error::Sample {
                term: self.focused(&prepared.term),
                sample: samples.start + (offset + failure.lane) as u64,
                source: failure.cause,
            })?;
            sums.work += if work > 0.0 { work } else { prepared.cost.work * lanes as f64 };
            for (output, weights) in prepared.weights.iter().enumerate() {
                let Some(weights) = weights else { continue };
                let norms = &mut values[output * stride + offset..][..lanes.min(count - offset)];
                vectors[output].finish(&prepared.term, weights, noise.lane(offset), lanes, norms);
            }
        }

        let (table, correction) = values.split_at_mut(rows * stride);
        let row = |row: usize| (row < rows).then(|| &table[row * stride..][..count]);
        let mut finite = true;
        for (output, vector) in vectors.iter_mut().enumerate() {
            let (correction, mut replicates) = (&mut correction[..count], std::mem::take(&mut vector.replicates));
            if prepared.weights[output].is_some() {
                finite &= table[output * stride..][..count].iter().sum::<f64>().is_finite();
                sums.outputs.push(OutputSums::default());
                sums.extremes.push(Extremes::default());
            } else {
                sums.outputs.push(OutputSums::of((output..).step_by(outputs).map_while(row), correction));
                finite &= sums.outputs[output].correction.mean.is_finite();
                sums.extremes.push(Extremes::of(correction, samples.start, &sums.outputs[output].correction));
                if noise.is_quasi() {
                    replicates.add(samples.start, count, [&*correction].into_iter());
                }
            }
            sums.replicates.extend(noise.is_quasi().then_some(replicates));
            sums.vectors.push(std::mem::take(&mut vector.sums));
        }
        if !finite {
            // A vector has its norm in its first row, and nothing in the others.
            let is_set =
                |&(_, row, _): &(usize, usize, usize)| row < outputs || prepared.weights[row % outputs].is_none();
            let cells = (0..count).flat_map(|sample| (0..rows).map(move |row| (sample, row, row * stride + sample)));
            // Finite values whose sum overflows are blamed on the largest.
            let size = |place: usize| if table[place].is_nan() { f64::INFINITY } else { table[place].abs() };
            let worst = cells.filter(is_set).min_by(|a, b| size(b.2).total_cmp(&size(a.2)));
            let (sample, row, place) = worst.expect("a batch has samples");
            let (term, output) = (self.focused(&prepared.term), self.outputs[row % outputs].clone());
            return Err(Error::NotFinite { term, sample: samples.start + sample as u64, output, value: table[place] });
        }
        let quasi = noise.is_quasi().then_some(samples.start);
        let table = BatchValues { values: table, parts, outputs, stride, count, quasi };
        sums.first = FirstSamples::kept(&table, samples);
        for (column, replicates, own) in self.view.transforms().map(|transform| transform.reduce(&table)) {
            sums.outputs.push(column);
            sums.replicates.extend(noise.is_quasi().then_some(replicates));
            sums.vectors.push(Default::default());
            sums.statistics.push(own);
        }
        sums.work += (count * rows / outputs) as f64 * self.view.transforms().map(Transform::work).sum::<f64>();
        prepared.idle().push(scratch);
        sums.seconds = start.elapsed().as_secs_f64();
        Ok(sums)
    }
}
