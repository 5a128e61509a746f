//! Turns a policy's request into batches: prepares terms, keeps workspaces within the memory budget, reduces samples.

mod round;

use std::ops::Range;
use std::sync::{Mutex, MutexGuard};
use std::time::Instant;

use self::round::Round;
use crate::order::piece_size;
use crate::policy::Request;
use crate::progress::{Limits, Watch};
use crate::replicates::Replicates;
use crate::statistic::{Lens, Parts, Table, View};
use crate::tally::{Entry, OutputSums, Sums, Tally};
use crate::vector::VectorBuffer;
use crate::{Cost, Error, Executor, Model, Noise, Order, Pack, Settings, Term};

pub(crate) struct Sampler<'a, M: Model> {
    model: &'a M,
    executor: &'a dyn Executor,
    outputs: Vec<String>,
    seed: u64,
    memory_budget: f64,
    view: View,
    /// One for each entry of the tally.
    stations: Vec<Station<M>>,
}

/// What it takes to sample one term.
struct Station<M: Model> {
    term: Term,
    cost: Cost,
    noise: Noise,
    /// Absent while its memory is needed elsewhere.
    plan: Option<M::Plan>,
    /// Whether the cost is from a checkpoint, which another release may have written.
    is_restored: bool,
    /// The weights of each output that is a vector.
    weights: Vec<Option<Vec<f64>>>,
    /// Those not in use.
    idle: Mutex<Vec<Desk<M>>>,
}

/// A model's workspace, with room for the values of a batch and the vectors of a pack.
struct Desk<M: Model> {
    workspace: M::Workspace,
    values: Vec<f64>,
    parts: Parts,
    vectors: Vec<VectorBuffer>,
}

impl<M: Model> Station<M> {
    fn idle(&self) -> MutexGuard<'_, Vec<Desk<M>>> {
        self.idle.lock().expect("no model runs under this lock")
    }
}

impl<'a, M: Model> Sampler<'a, M> {
    pub fn new(model: &'a M, executor: &'a dyn Executor, settings: &Settings) -> Self {
        let (seed, memory_budget) = (settings.seed, settings.memory_budget());
        Self {
            model,
            executor,
            outputs: model.outputs(),
            seed,
            memory_budget,
            view: View::default(),
            stations: Vec::new(),
        }
    }

    /// Drops every term and its sums, and begins a stage.
    pub fn restart(&mut self, view: View, tally: &mut Tally) {
        (*tally, self.stations) = (tally.restarted(view.clone()), Vec::new());
        self.view = view;
    }

    /// A term as the model knows it: with any thresholds.
    fn focused(&self, term: &Term) -> Term {
        term.clone().near(&self.view.thresholds)
    }

    /// Takes over the terms of a checkpoint's tally. None is prepared until more of its samples are wanted.
    pub fn restore(&mut self, tally: &mut Tally) {
        self.view = tally.view.clone();
        self.stations = tally.entries.iter().map(|entry| self.station(&entry.term, entry.cost, None)).collect();
        self.stations.iter_mut().for_each(|station| station.is_restored = true);
        self.summarise(tally);
    }

    /// Brings each term up to its count, unless a limit is reached first.
    ///
    /// A term that turns out, once prepared, not to fit in memory is left without samples for the policy to see.
    pub fn run(&mut self, request: &Request, tally: &mut Tally, watch: &mut Watch<'_>) -> Result<(), Error> {
        let unprepared = request.terms.iter().filter(|wanted| self.is_unprepared(&wanted.term, wanted.samples, tally));
        let unprepared: Vec<_> = unprepared.map(|wanted| wanted.term.clone()).collect();
        if !unprepared.is_empty() {
            self.executor.expect(&unprepared);
        }
        let mut orders = Vec::new();
        for wanted in &request.terms {
            watch.report(tally, request, &wanted.term);
            let station = self.admit(&wanted.term, wanted.samples, tally)?;
            let (samples, cost) = (tally.entries[station].sums.samples..wanted.samples, self.stations[station].cost);
            if !samples.is_empty() && cost.least_bytes() <= self.memory_budget {
                orders.push(Order { term: wanted.term.clone(), samples, cost, view: self.view.clone() });
            }
        }
        // Long batches go first, so that short ones fill the threads' idle time at the end.
        orders.sort_by(|a, b| b.cost.work.total_cmp(&a.cost.work));

        let together = if self.has_room() { orders.len().max(1) } else { 1 };
        for orders in orders.chunks(together) {
            let workers = self.make_ready(orders)?;
            Round::new(self, orders, watch.limits).run(workers, request, tally, watch)?;
        }
        self.summarise(tally);
        Ok(())
    }

    /// The batches of a round that another process leads, and how many may run at once.
    pub fn assist<'s>(
        &'s mut self,
        orders: &'s [Order],
        tally: &mut Tally,
        limits: Limits<'s>,
    ) -> Result<(Round<'s, M>, usize), Error> {
        for order in orders {
            if order.view.thresholds != self.view.thresholds {
                self.restart(order.view.clone(), tally);
            }
            self.view.clone_from(&order.view);
            self.require(&order.term, order.cost)?;
            self.admit(&order.term, 0, tally)?;
        }
        let workers = self.make_ready(orders)?;
        Ok((Round::new(self, orders, limits), workers))
    }

    fn find(&self, term: &Term) -> Option<usize> {
        self.stations.iter().position(|station| station.term == *term)
    }

    /// Whether a term has yet to be prepared by this process, in order to have so many samples.
    fn is_unprepared(&self, term: &Term, samples: u64, tally: &Tally) -> bool {
        self.find(term).is_none_or(|it| self.stations[it].is_restored && tally.entries[it].sums.samples < samples)
    }

    fn require(&self, term: &Term, cost: Cost) -> Result<(), Error> {
        let (needed, budget) = (cost.least_bytes(), self.memory_budget);
        if needed > budget { Err(Error::Memory { term: term.clone(), needed, budget }) } else { Ok(()) }
    }

    /// The station and the entry of a term that is to have so many samples.
    pub fn admit(&mut self, term: &Term, samples: u64, tally: &mut Tally) -> Result<usize, Error> {
        let known = self.find(term);
        let forecast = known.map_or_else(|| self.model.forecast(term), |known| self.stations[known].cost);
        self.require(term, forecast)?;
        if let Some(known) = known.filter(|_| !self.is_unprepared(term, samples, tally)) {
            return Ok(known);
        }
        if self.bytes_on(self.executor.workers()) + forecast.least_bytes() > self.memory_budget {
            self.make_room(forecast, None);
        }
        let start = Instant::now();
        let (plan, cost) = self.prepare(term)?;
        let setup_seconds = start.elapsed().as_secs_f64();
        let station = self.station(term, cost, (cost.least_bytes() <= self.memory_budget).then_some(plan));
        if let Some(known) = known {
            (self.stations[known], tally.entries[known].cost) = (station, cost);
            return Ok(known);
        }
        tally.entries.push(Entry { term: term.clone(), cost, setup_seconds, sums: Sums::default() });
        self.stations.push(station);
        Ok(self.stations.len() - 1)
    }

    fn station(&self, term: &Term, cost: Cost, plan: Option<M::Plan>) -> Station<M> {
        let noise = Noise::new(self.seed, &self.focused(term), 0);
        let weights = (0..self.outputs.len()).map(|output| self.model.vector_weights(output, term)).collect();
        Station { term: term.clone(), cost, noise, plan, is_restored: false, weights, idle: Mutex::default() }
    }

    /// Renews what policies see of vector outputs and of statistics. The bits do not depend on when.
    fn summarise(&self, tally: &mut Tally) {
        self.view
            .lenses()
            .enumerate()
            .for_each(|(index, lens)| lens.summarise(tally, index, self.outputs.len() + index));
        for (index, station) in self.stations.iter().enumerate() {
            for (output, weights) in station.weights.iter().enumerate() {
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
                let scatter = sums.replicates.get(output).and_then(Replicates::scatter);
                sums.outputs[output] = sums.vectors[output].summary(weights, square, scatter);
            }
        }
    }

    fn prepare(&self, term: &Term) -> Result<(M::Plan, Cost), Error> {
        let term = self.focused(term);
        let (plan, cost) = self.model.prepare(&term).map_err(|source| Error::Prepare { term, source })?;
        Ok((plan, Cost { work: cost.work.max(1.0), ..cost.lanes(cost.lanes) }))
    }

    /// The memory in use if every term keeps its plan, and a workspace for each worker.
    fn bytes_on(&self, workers: usize) -> f64 {
        let bytes = |cost: &Cost| cost.plan_bytes + cost.field_bytes() + workers as f64 * cost.thread_bytes();
        self.stations.iter().map(|station| bytes(&station.cost)).sum()
    }

    /// Frees what the other terms hold, as far as a term of this cost needs. Returns how many workers then fit.
    fn make_room(&mut self, cost: Cost, keep: Option<usize>) -> usize {
        let fields: f64 = self.stations.iter().map(|station| station.cost.field_bytes()).sum();
        let mut free = self.memory_budget - fields - cost.plan_bytes;
        let workers = ((free / cost.thread_bytes()) as usize).min(self.executor.workers()).max(1);
        free -= workers as f64 * cost.thread_bytes();
        for (index, station) in self.stations.iter_mut().enumerate() {
            station.idle().truncate(if keep == Some(index) { workers } else { 0 });
            if keep != Some(index) && station.plan.is_some() {
                if station.cost.plan_bytes <= free {
                    free -= station.cost.plan_bytes;
                } else {
                    station.plan = None;
                }
            }
        }
        workers
    }

    fn has_room(&self) -> bool {
        self.bytes_on(self.executor.workers()) <= self.memory_budget
    }

    /// Sees to it that the orders' terms have their plans, and returns how many workers fit beside the first and largest.
    fn make_ready(&mut self, orders: &[Order]) -> Result<usize, Error> {
        let stations: Vec<_> = orders.iter().filter_map(|order| self.find(&order.term)).collect();
        let workers = match stations.first() {
            Some(&first) if !self.has_room() => self.make_room(self.stations[first].cost, Some(first)),
            _ => self.executor.workers(),
        };
        for station in stations {
            // Preparing again is not counted as work: the memory budget must change no number.
            if self.stations[station].plan.is_none() {
                self.stations[station].plan = Some(self.prepare(&self.stations[station].term)?.0);
            }
        }
        Ok(workers)
    }

    fn evaluate(&self, station: &Station<M>, samples: Range<u64>) -> Result<Sums, Error> {
        let start = Instant::now();
        let plan = station.plan.as_ref().expect("a term is prepared before it is sampled");
        let (lanes, outputs, stride) = (station.cost.lanes, self.outputs.len(), piece_size(&station.cost) as usize);
        let rows = station.term.resolutions().len() * outputs;
        let idle = station.idle().pop();
        // One more row holds a correction. Values start as NaN, so that an output that is never set is caught.
        let mut desk = idle.unwrap_or_else(|| Desk {
            workspace: self.model.workspace(plan),
            values: vec![f64::NAN; (rows + 1) * stride],
            parts: Parts::default(),
            vectors: station.weights.iter().map(|_| VectorBuffer::default()).collect(),
        });
        let Desk { workspace, values, parts, vectors } = &mut desk;
        parts.clear();

        let count = (samples.end - samples.start) as usize;
        let mut sums = Sums { samples: count as u64, ..Sums::default() };
        let noise = station.noise.lane(samples.start as usize);
        for offset in (0..count).step_by(lanes) {
            let mut work = 0.0;
            let mut pack = Pack {
                noise: noise.lane(offset),
                lanes,
                count: lanes.min(count - offset),
                outputs,
                values: &mut values[offset..rows * stride],
                stride,
                parts: (parts, offset),
                field: &mut sums.field,
                work: &mut work,
                term: &station.term,
                vectors,
            };
            self.model.sample(plan, workspace, &mut pack).map_err(|failure| Error::Sample {
                term: self.focused(&station.term),
                sample: samples.start + (offset + failure.lane) as u64,
                source: failure.cause,
            })?;
            sums.work += if work > 0.0 { work } else { station.cost.work * lanes as f64 };
            for (output, weights) in station.weights.iter().enumerate() {
                let Some(weights) = weights else { continue };
                let norms = &mut values[output * stride + offset..][..lanes.min(count - offset)];
                vectors[output].finish(&station.term, weights, noise.lane(offset), lanes, norms);
            }
        }

        let (table, correction) = values.split_at_mut(rows * stride);
        let row = |row: usize| (row < rows).then(|| &table[row * stride..][..count]);
        let mut finite = true;
        for (output, vector) in vectors.iter_mut().enumerate() {
            let (correction, mut replicates) = (&mut correction[..count], std::mem::take(&mut vector.replicates));
            if station.weights[output].is_some() {
                finite &= table[output * stride..][..count].iter().sum::<f64>().is_finite();
                sums.outputs.push(OutputSums::default());
            } else {
                sums.outputs.push(OutputSums::of((output..).step_by(outputs).map_while(row), correction));
                finite &= sums.outputs[output].correction.mean.is_finite();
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
                |&(_, row, _): &(usize, usize, usize)| row < outputs || station.weights[row % outputs].is_none();
            let cells = (0..count).flat_map(|sample| (0..rows).map(move |row| (sample, row, row * stride + sample)));
            // Finite values whose sum overflows are blamed on the largest.
            let size = |place: usize| if table[place].is_nan() { f64::INFINITY } else { table[place].abs() };
            let worst = cells.filter(is_set).min_by(|a, b| size(b.2).total_cmp(&size(a.2)));
            let (sample, row, place) = worst.expect("a batch has samples");
            let (term, output) = (self.focused(&station.term), self.outputs[row % outputs].clone());
            return Err(Error::NotFinite { term, sample: samples.start + sample as u64, output, value: table[place] });
        }
        let table =
            Table { values: table, parts, outputs, stride, count, quasi: noise.is_quasi().then_some(samples.start) };
        for (column, replicates, own) in self.view.lenses().map(|lens| lens.reduce(&table)) {
            sums.outputs.push(column);
            sums.replicates.extend(noise.is_quasi().then_some(replicates));
            sums.vectors.push(Default::default());
            sums.statistics.push(own);
        }
        sums.work += (count * rows / outputs) as f64 * self.view.lenses().map(Lens::work).sum::<f64>();
        station.idle().push(desk);
        sums.seconds = start.elapsed().as_secs_f64();
        Ok(sums)
    }
}
