//! Turns a policy's request into batches: prepares terms, keeps workspaces within the memory budget, reduces samples.

use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Mutex, MutexGuard};
use std::time::Instant;

use crate::moments::Moments;
use crate::policy::Request;
use crate::progress::{Limits, Watch};
use crate::replicates::Replicates;
use crate::tally::{Entry, OutputSums, Sums, Tally};
use crate::vector::VectorBuffer;
use crate::{Batches, Cost, Error, Executor, Model, Noise, Outcome, Pack, Settings, Term};

/// The work of a batch: enough to hide its merging, and little enough to share out evenly.
const BATCH_WORK: f64 = 5e5;
/// The most samples in a batch, so that their values stay in cache.
const BATCH_SAMPLES: f64 = 2048.0;

/// With more terms than this, each gives its workspaces back after a round, so that the next term reuses the memory.
const MOST_KEPT: usize = 16;

pub(crate) struct Sampler<'a, M: Model> {
    model: &'a M,
    executor: &'a dyn Executor,
    outputs: Vec<String>,
    seed: u64,
    memory_budget: f64,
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
    /// The weights of each output that is a vector.
    weights: Vec<Option<Vec<f64>>>,
    /// Those not in use.
    idle: Mutex<Vec<Desk<M>>>,
}

/// A model's workspace, with room for the values of a batch and the vectors of a pack.
struct Desk<M: Model> {
    workspace: M::Workspace,
    values: Vec<f64>,
    vectors: Vec<VectorBuffer>,
}

impl<M: Model> Station<M> {
    fn batch_size(&self) -> u64 {
        let packs = (BATCH_WORK / self.cost.work).min(BATCH_SAMPLES) as usize / self.cost.lanes;
        (packs.max(1) * self.cost.lanes) as u64
    }

    fn idle(&self) -> MutexGuard<'_, Vec<Desk<M>>> {
        self.idle.lock().expect("no model runs under this lock")
    }
}

/// Samples wanted of the term at one station.
struct Order {
    station: usize,
    samples: Range<u64>,
    batch_size: u64,
}

impl Order {
    /// Batches are cut at multiples of their size, so they depend on the term and the request alone.
    fn batches(&self) -> Range<u64> {
        self.samples.start / self.batch_size..self.samples.end.div_ceil(self.batch_size)
    }
}

impl<'a, M: Model> Sampler<'a, M> {
    pub fn new(model: &'a M, executor: &'a dyn Executor, settings: &Settings) -> Self {
        let (seed, memory_budget) = (settings.seed, settings.memory_budget());
        Self { model, executor, outputs: model.outputs(), seed, memory_budget, stations: Vec::new() }
    }

    /// Brings each term up to its count, unless a limit is reached first.
    ///
    /// A term that turns out, once prepared, not to fit in memory is left without samples for the policy to see.
    pub fn run(&mut self, request: &Request, tally: &mut Tally, watch: &mut Watch<'_>) -> Result<(), Error> {
        let mut orders = Vec::new();
        for wanted in &request.terms {
            watch.report(tally, request, &wanted.term);
            let known = self.stations.iter().position(|station| station.term == wanted.term);
            let cost = known.map_or_else(|| self.model.forecast(&wanted.term), |known| self.stations[known].cost);
            if cost.least_bytes() > self.memory_budget {
                let (term, needed) = (wanted.term.clone(), cost.least_bytes());
                return Err(Error::Memory { term, needed, budget: self.memory_budget });
            }
            let station = known.map_or_else(|| self.open(&wanted.term, cost, tally), Ok)?;
            let samples = tally.entries[station].sums.samples..wanted.samples;
            if !samples.is_empty() && self.stations[station].cost.least_bytes() <= self.memory_budget {
                orders.push(Order { station, samples, batch_size: self.stations[station].batch_size() });
            }
        }
        // Long batches go first, so that short ones fill the threads' idle time at the end.
        orders.sort_by(|a, b| self.stations[b.station].cost.work.total_cmp(&self.stations[a.station].cost.work));

        let workers = self.executor.workers();
        if self.bytes_on(workers) <= self.memory_budget {
            self.execute(&orders, workers, request, tally, watch)?;
        } else {
            for order in orders.chunks(1) {
                let workers = self.make_room(self.stations[order[0].station].cost, Some(order[0].station));
                self.execute(order, workers, request, tally, watch)?;
            }
        }
        orders.iter().for_each(|order| self.summarise_vectors(order.station, tally));
        Ok(())
    }

    /// Renews what policies see of an entry's vector outputs.
    fn summarise_vectors(&self, index: usize, tally: &mut Tally) {
        if tally.entries[index].sums.samples == 0 {
            return;
        }
        for (output, weights) in self.stations[index].weights.iter().enumerate() {
            let Some(weights) = weights else { continue };
            let entries = &tally.entries;
            let mean = |i: usize| (&entries[i].term, entries[i].sums.vectors[output].correction.mean());
            for other in (0..entries.len()).filter(|&other| entries[other].sums.samples > 0) {
                let product = self.model.inner_product(output, mean(index), mean(other));
                tally.products.insert((output, index.max(other), index.min(other)), product);
            }
            let (square, sums) = (tally.products[&(output, index, index)], &mut tally.entries[index].sums);
            let scatter = sums.replicates.get(output).and_then(Replicates::scatter);
            sums.outputs[output] = sums.vectors[output].summary(weights, square, scatter);
        }
    }

    fn open(&mut self, term: &Term, forecast: Cost, tally: &mut Tally) -> Result<usize, Error> {
        if self.bytes_on(self.executor.workers()) + forecast.least_bytes() > self.memory_budget {
            self.make_room(forecast, None);
        }
        let start = Instant::now();
        let (plan, cost) = self.prepare(term)?;
        let setup_seconds = start.elapsed().as_secs_f64();
        tally.entries.push(Entry { term: term.clone(), cost, setup_seconds, sums: Sums::default() });
        let plan = (cost.least_bytes() <= self.memory_budget).then_some(plan);
        let noise = Noise::new(self.seed, term, 0);
        let weights = (0..self.outputs.len()).map(|output| self.model.vector_weights(output, term)).collect();
        self.stations.push(Station { term: term.clone(), cost, noise, plan, weights, idle: Mutex::default() });
        Ok(self.stations.len() - 1)
    }

    fn prepare(&self, term: &Term) -> Result<(M::Plan, Cost), Error> {
        let (plan, cost) = self.model.prepare(term).map_err(|source| Error::Prepare { term: term.clone(), source })?;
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
        let workers = ((free / cost.thread_bytes()) as usize).clamp(1, self.executor.workers());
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

    fn execute(
        &mut self,
        orders: &[Order],
        workers: usize,
        request: &Request,
        tally: &mut Tally,
        watch: &mut Watch<'_>,
    ) -> Result<(), Error> {
        for order in orders {
            // Preparing again is not counted as work: the memory budget must change no number.
            if self.stations[order.station].plan.is_none() {
                self.stations[order.station].plan = Some(self.prepare(&self.stations[order.station].term)?.0);
            }
        }
        let round = Round { sampler: self, orders, limits: watch.limits, failed: AtomicBool::new(false) };
        let mut result = Ok(());
        self.executor.run(&round, workers, &mut |outcome| match outcome.sums {
            _ if result.is_err() => {}
            Err(error) => result = Err(error),
            Ok(sums) => {
                tally.entries[outcome.entry].sums.merge(sums);
                watch.report(tally, request, &tally.entries[outcome.entry].term);
            }
        });
        result
    }

    fn evaluate(&self, station: &Station<M>, samples: Range<u64>) -> Result<Sums, Error> {
        let start = Instant::now();
        let plan = station.plan.as_ref().expect("a term is prepared before it is sampled");
        let (lanes, outputs, stride) = (station.cost.lanes, self.outputs.len(), station.batch_size() as usize);
        let rows = station.term.resolutions().len() * outputs;
        let idle = station.idle().pop();
        // One more row holds a correction. Values start as NaN, so that an output that is never set is caught.
        let mut desk = idle.unwrap_or_else(|| Desk {
            workspace: self.model.workspace(plan),
            values: vec![f64::NAN; (rows + 1) * stride],
            vectors: station.weights.iter().map(|_| VectorBuffer::default()).collect(),
        });
        let Desk { workspace, values, vectors } = &mut desk;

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
                field: &mut sums.field,
                work: &mut work,
                term: &station.term,
                vectors,
            };
            self.model.sample(plan, workspace, &mut pack).map_err(|failure| Error::Sample {
                term: station.term.clone(),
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
                sums.outputs.push(reduce((output..).step_by(outputs).map_while(row), correction));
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
            let (term, output) = (station.term.clone(), self.outputs[row % outputs].clone());
            return Err(Error::NotFinite { term, sample: samples.start + sample as u64, output, value: table[place] });
        }
        station.idle().push(desk);
        sums.seconds = start.elapsed().as_secs_f64();
        Ok(sums)
    }
}

/// The moments of an output, from its samples at each resolution. Its corrections are left in `correction`.
fn reduce<'a>(resolutions: impl Iterator<Item = &'a [f64]>, correction: &mut [f64]) -> OutputSums {
    let resolutions: Vec<_> = resolutions.collect();
    correction.copy_from_slice(resolutions[0]);
    let fine = Moments::of(correction);
    for (place, values) in resolutions.iter().enumerate().skip(1) {
        let sign = Term::sign(place);
        correction.iter_mut().zip(*values).for_each(|(sum, value)| *sum += sign * value);
    }
    match resolutions[..] {
        [_] => OutputSums { correction: fine, fine, coarse: Moments::default() },
        [_, coarse] => OutputSums { correction: Moments::of(correction), fine, coarse: Moments::of(coarse) },
        _ => OutputSums { correction: Moments::of(correction), fine, coarse: Moments::default() },
    }
}

/// The batches of some orders, numbered one order after another.
struct Round<'a, M: Model> {
    sampler: &'a Sampler<'a, M>,
    orders: &'a [Order],
    limits: Limits<'a>,
    failed: AtomicBool,
}

impl<M: Model> Batches for Round<'_, M> {
    fn count(&self) -> u64 {
        self.orders.iter().map(|order| order.batches().end - order.batches().start).sum()
    }

    fn evaluate(&self, mut batch: u64) -> Outcome {
        for order in self.orders {
            let batches = order.batches();
            batch += batches.start;
            if batch < batches.end {
                let first = batch * order.batch_size;
                let samples = first.max(order.samples.start)..(first + order.batch_size).min(order.samples.end);
                let sums = self.sampler.evaluate(&self.sampler.stations[order.station], samples);
                if batch + 1 == batches.end && self.sampler.stations.len() > MOST_KEPT {
                    self.sampler.stations[order.station].idle().clear();
                }
                self.failed.fetch_or(sums.is_err(), Ordering::Relaxed);
                return Outcome { entry: order.station, sums };
            }
            batch -= batches.end;
        }
        panic!("the executor asked for a batch past the last");
    }

    fn halted(&self) -> bool {
        self.failed.load(Ordering::Relaxed) || self.limits.reached().is_some()
    }
}
