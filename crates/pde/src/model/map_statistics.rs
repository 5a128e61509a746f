//! Maps of a standard deviation or a quantile, to a tolerance.
//!
//! They are no means, so the estimator cannot sum them as it samples. They get samples of their own, which are kept. The
//! statistic on a base grid is corrected by the differences of the statistics on the two grids of each finer term.

use rungs_estimator::{Error, Estimate, Model, Resolution, Resolves, Settings, Span, Term, Tolerance};
use rungs_halt::Alarm;

use super::hierarchy::Hierarchy;
use super::map::Map;
use super::map_error::{MapBias, MapError};
use super::map_measure::MapMeasure;
use super::map_samples::{MapLevel, MapSampler};
use crate::inputs::count;

/// Sample counts are multiples of the Sobol replicates, and so of any lanes.
const REPLICATES: u64 = 32;
/// The fewest samples on the base grid, whose statistic is the least normal.
const BASE_SAMPLES: u64 = 256;
/// With so many samples on a level, a map that is lost in its error is taken to be zero.
const PATIENCE: u64 = 1 << 16;
/// The most levels in a row that are added in search of corrections that fall.
const MOST_DOUBTS: usize = 3;
/// The most work that is undertaken without a time budget.
const MOST_WORK: f64 = 1e15;

/// The estimate of one statistic of a map. Its value and its errors are root mean squares over the domain.
#[derive(Clone, Debug, Default)]
pub struct MapEstimate {
    /// The map and its value, unless no level was finished.
    pub map: Option<(Map, f64)>,
    /// The error under the run's criterion, if the bias is known.
    pub error: Option<f64>,
    /// The part of it that allows for the grid.
    pub bias: Option<f64>,
    /// The standard deviation of the estimate.
    pub std_error: Option<f64>,
    /// The tolerance in the map's units, if it has one.
    pub tolerance: Option<f64>,
}

/// Why the statistics of a map ended short of their tolerances.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum MapStop {
    /// The alarm rang.
    Halted,
    /// The next samples need so many bytes in all.
    Memory(f64),
    /// There is no finer grid.
    LadderEnd,
    /// The corrections do not fall.
    NoDecay,
    /// The tolerance is relative, and the map cannot be told from zero.
    ZeroMean,
    /// The tolerance needs so much work.
    OutOfReach(f64),
}

/// The statistics of one map.
#[derive(Clone, Debug)]
pub struct MapEstimates {
    /// One for each that was asked for.
    pub estimates: Vec<MapEstimate>,
    /// Why they are not all within their tolerances.
    pub stop: Option<MapStop>,
    /// The counted work.
    pub work: f64,
}

/// The levels of one map's statistics, as they grow.
struct MapRun<'a> {
    sampler: MapSampler<'a>,
    settings: &'a Settings,
    /// From the base grid on.
    ladder: Vec<Resolution>,
    levels: Vec<MapLevel>,
    work: f64,
}

/// What ends a [`MapRun`] early.
enum Ending {
    Short(MapStop),
    Failed(Error),
}

impl Hierarchy<'_> {
    /// Estimates statistics of the map `output` after the run `main`, until they are within their tolerances.
    ///
    /// If none has a tolerance, they get about the work of that run; or, if `is_open_ended`, all until the alarm rings.
    pub fn map_statistics(
        &self,
        (output, wanted): (usize, &[(MapMeasure, Tolerance)]),
        (main, settings): (&Estimate, &Settings),
        is_open_ended: bool,
        alarm: &Alarm,
    ) -> Result<MapEstimates, Error> {
        let span = Span::new(2.0, settings.coarsest.clone(), settings.finest.clone());
        let mut ladder = self.ladder(&span).unwrap_or_default();
        let sees_all = |top: usize| {
            self.resolves(&ladder[top]) == Resolves::Yes && !matches!(self.resolves(&ladder[top - 1]), Resolves::No(_))
        };
        let top = (2..ladder.len()).find(|&top| settings.finest.is_none() && sees_all(top));
        let top = top.unwrap_or(ladder.len().saturating_sub(1));
        // The run has found which coarse grids do not pay.
        let first = main.levels.first().filter(|level| !level.term.is_reduced());
        let least = first.map_or(0.0, |level| count(level.term.fine().counts()));
        let base = ladder.iter().position(|cells| count(cells.counts()) >= least).unwrap_or(0);
        let base = base.min(if settings.finest.is_some() { top } else { top.saturating_sub(2) });
        ladder.drain(..base);

        let (measures, tolerances): (Vec<_>, Vec<_>) = wanted.iter().copied().unzip();
        let sampler = MapSampler { grids: self, output, measures, seed: settings.seed, alarm };
        let mut run = MapRun { sampler, settings, ladder, levels: Vec::new(), work: 0.0 };
        let ended = (base..=top).try_for_each(|_| run.add_level()).and_then(|()| {
            if is_open_ended {
                run.refine(&vec![Tolerance::Relative(f64::EPSILON); wanted.len()], f64::INFINITY)
            } else if tolerances.iter().all(|tolerance| *tolerance == Tolerance::None) {
                run.refine(&vec![Tolerance::Relative(1e-3); wanted.len()], main.work)
            } else {
                run.refine(&tolerances, f64::INFINITY)
            }
        });
        let stop = match ended {
            Err(Ending::Failed(error)) => return Err(error),
            Err(Ending::Short(stop)) => Some(stop),
            Ok(()) => None,
        };
        let is_whole = run.levels.len() > top - base;
        let estimates = tolerances.iter().enumerate().map(|(at, &tolerance)| run.estimate(at, tolerance, is_whole));
        Ok(MapEstimates { estimates: estimates.collect(), stop, work: run.work })
    }
}

impl MapRun<'_> {
    fn next_term(&self) -> Option<Term> {
        let fine = self.ladder.get(self.levels.len())?.clone();
        let coarse = self.levels.last().map(|level| level.term.fine().clone());
        Some(coarse.map_or(Term::single(fine.clone()), |coarse| Term::pair(fine, coarse)).quasi(true))
    }

    fn least_samples(&self) -> u64 {
        if !self.sampler.grids.is_random(self.sampler.output) {
            return REPLICATES;
        }
        let least = self.sampler.measures.iter().map(|measure| measure.least_samples()).fold(0.0, f64::max);
        let least = (least.round().min(1e15) as u64).next_multiple_of(REPLICATES);
        if self.levels.is_empty() { least.next_power_of_two().max(BASE_SAMPLES) } else { least }
    }

    fn add_level(&mut self) -> Result<(), Ending> {
        let (term, samples) = (self.next_term().ok_or(Ending::Short(MapStop::LadderEnd))?, self.least_samples());
        self.levels.push(MapLevel::new(term));
        self.extend(self.levels.len() - 1, samples).inspect_err(|_| drop(self.levels.pop()))
    }

    fn extend(&mut self, level: usize, samples: u64) -> Result<(), Ending> {
        let bytes = |(at, own): (usize, &MapLevel)| {
            self.sampler.bytes(&own.term, if at == level { samples } else { own.samples })
        };
        let cost = self.sampler.grids.forecast(&self.levels[level].term);
        let shared = cost.plan_bytes + self.levels.iter().enumerate().map(bytes).sum::<f64>();
        let threads =
            (self.settings.max_memory.map_or(f64::INFINITY, |most| most as f64) - shared) / cost.workspace_bytes;
        if threads < 1.0 {
            return Err(Ending::Short(MapStop::Memory(shared + cost.workspace_bytes)));
        }
        let work = self.sampler.extend(&mut self.levels[level], samples, threads as usize).map_err(Ending::Failed)?;
        self.work += work.ok_or(Ending::Short(MapStop::Halted))?;
        Ok(())
    }

    /// Doubles a level or adds one, for the statistic that is furthest from its tolerance, while the work is `allowed`.
    fn refine(&mut self, tolerances: &[Tolerance], allowed: f64) -> Result<(), Ending> {
        let mut doubts = 0;
        loop {
            let unmet = tolerances.iter().enumerate().filter_map(|(at, &tolerance)| {
                let estimate = self.estimate(at, tolerance, true);
                let (error, allowed) = (estimate.error.unwrap_or(f64::INFINITY), estimate.tolerance?);
                (error > allowed).then(|| (error / allowed, at, allowed, estimate.map.map_or(0.0, |(_, value)| value)))
            });
            let Some((_, at, tolerance, value)) = unmet.max_by(|a, b| a.0.total_cmp(&b.0)) else { return Ok(()) };
            let error = self.error(at);
            let works: Vec<f64> = self.levels.iter().map(|level| level.work).collect();
            let next = self.next_term().map_or(f64::INFINITY, |term| self.sampler.work(&term, self.least_samples()));
            doubts = if error.bias.is_some() { 0 } else { doubts + 1 };
            let adds_level = error.bias.zip(error.total()).is_none_or(|(bias, total)| {
                // The error is halved at a time, so that a budget ends the run with its parts in balance.
                let target = tolerance.max(total / 2.0);
                let finer = bias.size * bias.leverage / (1.0 + bias.leverage);
                let [without, with] = [bias.size, finer].map(|bias| error.work_to(target, bias, &works));
                (bias.is_evident && without >= with + next) || error.statistical() == 0.0
            });
            let gain = |level: &usize| error.variances[*level] / works[*level];
            let best = (0..works.len()).max_by(|a, b| gain(a).total_cmp(&gain(b))).expect("there is a level");
            let is_relative = matches!(tolerances[at], Tolerance::Relative(_));
            let is_lost = is_relative && error.total().is_some_and(|total| value <= total);
            let needed = if is_lost { 0.0 } else { error.work_to(tolerance, 0.0, &works) };
            if self.work + if adds_level { next } else { works[best] } > allowed {
                return Ok(());
            } else if doubts > MOST_DOUBTS {
                return Err(Ending::Short(MapStop::NoDecay));
            } else if is_lost && self.levels[best].samples >= PATIENCE {
                return Err(Ending::Short(MapStop::ZeroMean));
            } else if self.settings.max_seconds.is_none() && allowed.is_infinite() && needed > MOST_WORK {
                return Err(Ending::Short(MapStop::OutOfReach(needed)));
            }
            if adds_level {
                self.add_level()
            } else {
                self.extend(best, (self.levels[best].samples + 1).next_power_of_two())
            }?;
        }
    }

    fn error(&self, at: usize) -> MapError {
        let corrections: Vec<_> = self.levels.iter().map(|level| &level.corrections[at]).collect();
        let bias = match corrections[..] {
            _ if self.settings.finest.is_some() => Some(MapBias::default()),
            [_, .., before, last] => {
                let sizes = [3, 2, 1].map(|back| self.sampler.grids.mesh_size(&self.ladder[self.levels.len() - back]));
                MapBias::new([before, last], sizes, self.sampler.grids.bias_order())
            }
            _ => None,
        };
        MapError::new(&corrections, bias, self.settings.criterion)
    }

    /// The error is unknown unless the levels are `whole`: they reach a grid that resolves the problem.
    fn estimate(&self, at: usize, tolerance: Tolerance, is_whole: bool) -> MapEstimate {
        let MapSampler { grids, output, .. } = self.sampler;
        let in_units = |value: f64| match tolerance {
            Tolerance::Absolute(size) => Some(size),
            Tolerance::Relative(share) => Some(share * value),
            _ => None,
        };
        let Some((top, space)) = self.levels.last().zip(grids.problem.map_space(output)) else {
            return MapEstimate { tolerance: in_units(0.0), ..MapEstimate::default() };
        };
        let corrections = || self.levels.iter().map(|level| &level.corrections[at]);
        let parts = corrections().map(|own| (1.0, own.grid.clone(), &own.values[..]));
        let mut map = Map::sum(space, grids.grid(top.term.fine().counts()).grid, parts);
        if self.sampler.measures[at] == MapMeasure::Std {
            map.values.iter_mut().for_each(|value| *value = value.max(0.0));
        }
        let (whole, error) = ((&Term::single(top.term.fine().clone()), &map.values[..]), self.error(at));
        let value = grids.inner_product(output, whole, whole).max(0.0).sqrt();
        MapEstimate {
            map: Some((map, value)),
            error: error.total().filter(|_| is_whole),
            bias: error.bias.filter(|_| is_whole).map(|bias| bias.size),
            std_error: Some(corrections().map(|own| own.variance).sum::<f64>().sqrt()),
            tolerance: in_units(value),
        }
    }
}
