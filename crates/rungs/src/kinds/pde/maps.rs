//! The maps of a run: its means, and the standard deviations and quantiles that are estimated after it.

use std::time::Instant;

use indexmap::IndexMap;
use rungs_estimator::{Estimate, HierarchyKind, Measure, Method, OutputEstimate, Stop, Tolerance};
use rungs_halt::Alarm;
use rungs_pde::{Hierarchy, Map, MapEstimate, MapMeasure, MapStop, ReducedHierarchy};
use rungs_report::numbers;

use super::fields;
use crate::job::Job;
use crate::reader::maps::{self, MapStatistic};
use crate::{Result, memory};

/// The share of a time budget that the means may take: with tolerances, and with none.
const TIME_SHARES: [f64; 2] = [0.8, 0.5];
/// A tolerance that any known error meets.
const ANY_ERROR: Tolerance = Tolerance::Absolute(1e100);

/// A statistic's name, what it measures, and its tolerance.
type Wanted = (String, (MapMeasure, Tolerance));

/// The statistics of a study's maps that need samples of their own.
pub struct LaterMaps {
    /// By the map that they are of.
    wanted: IndexMap<String, Vec<Wanted>>,
    /// Whether a time budget stands in for all tolerances.
    is_open_ended: bool,
    /// The map that steers the run, if only its statistics have a tolerance.
    steering: Option<String>,
}

impl LaterMaps {
    /// Leaves them time, and lets the run go ahead even if they alone have a tolerance.
    pub fn reserve(job: &mut Job) -> Result<Self> {
        let ((study, statistics), settings) = (maps::split(&job.definition.raw)?, &mut job.settings);
        let mut wanted: IndexMap<_, Vec<_>> = IndexMap::new();
        for MapStatistic { statistic, tolerance } in statistics {
            let measure = match statistic.measure {
                Measure::Quantile(probability) => MapMeasure::Quantile(probability),
                Measure::Std => MapMeasure::Std,
                _ => continue,
            };
            let own = (statistic.name, (measure, tolerance.unwrap_or(settings.tolerance)));
            wanted.entry(statistic.of).or_default().push(own);
        }
        let own = |name: &str| settings.output_tolerances.iter().find(|own| own.0 == name).map(|own| own.1);
        let mut others = study.named("outputs").iter().map(|entry| own(&entry.key.name).unwrap_or(settings.tolerance));
        let is_free = others.all(|tolerance| tolerance == Tolerance::None);
        let steers = |statistics: &[Wanted]| statistics.iter().any(|(_, own)| own.1 != Tolerance::None);
        let steering = wanted.iter().find(|(_, own)| is_free && steers(own)).map(|(map, _)| map.clone());
        settings.output_tolerances.retain(|(name, _)| Some(name) != steering.as_ref());
        settings.output_tolerances.extend(steering.clone().map(|map| (map, ANY_ERROR)));
        if steering.is_some() && settings.method == Method::Auto {
            // The means have no tolerance that a reduced basis could be built for.
            settings.hierarchy.get_or_insert(HierarchyKind::Geometric);
        }
        let is_open_ended = is_free && steering.is_none();
        let share = if wanted.is_empty() { 1.0 } else { TIME_SHARES[usize::from(is_open_ended)] };
        settings.max_seconds = settings.max_seconds.map(|budget| share * budget);
        Ok(Self { wanted, is_open_ended, steering })
    }

    /// Adds them to a run's estimate within any `seconds`, and returns their maps. `grids` are those of each variant.
    pub fn estimate(
        self,
        job: &Job,
        grids: &[Hierarchy],
        estimate: &mut Estimate,
        seconds: Option<f64>,
    ) -> Result<Vec<(String, Map)>> {
        let (start, options, mut maps) = (Instant::now(), job.options, Vec::new());
        let steering = estimate.outputs.iter_mut().filter(|output| Some(&output.name) == self.steering.as_ref());
        steering.for_each(|output| output.tolerance = None);
        let mut work = 0.0;
        for (done, (map, statistics)) in self.wanted.iter().enumerate() {
            let column =
                estimate.outputs.iter().position(|output| output.name == *map).expect("the reader found the map");
            let (member, output) = job.variants.source(column).expect("a map is one variant's");
            let (names, wanted): (Vec<_>, Vec<_>) = statistics.iter().cloned().unzip();
            // Each map may take an equal part of the time that is left.
            let spent = start.elapsed().as_secs_f64();
            let end = seconds.map(|all| spent + (all - spent) / (self.wanted.len() - done) as f64);
            let is_over = || options.is_over(start, end);
            let found = Alarm::when(is_over, |alarm| {
                grids[member].map_statistics((output, &wanted), (estimate, &job.settings), self.is_open_ended, alarm)
            });
            let found = found.map_err(&job.explain)?;
            work += found.work;
            for (name, own) in names.into_iter().zip(found.estimates) {
                let output = as_output(&estimate.outputs[column], &name, &own);
                let is_short = !output.converged && (output.tolerance.is_some() || output.value.is_nan());
                let was_complete = estimate.is_complete();
                estimate.outputs.push(output);
                match found.stop {
                    Some(MapStop::Halted) if options.is_cancelled() => estimate.stop = Stop::Interrupted,
                    Some(MapStop::Halted) if is_short && was_complete => estimate.stop = Stop::Time,
                    Some(stop) if is_short => estimate.fall_short(estimate.outputs.len() - 1, reason(&name, stop)),
                    _ => {}
                }
                maps.extend(own.map.map(|(map, _)| (name, map)));
            }
        }
        if !self.wanted.is_empty() {
            estimate.work += work;
            // The comparison with plain Monte Carlo is of the means alone.
            (estimate.seconds, estimate.plain_work) = (estimate.seconds + start.elapsed().as_secs_f64(), None);
        }
        Ok(maps)
    }
}

/// A statistic of the map `of`, among a run's outputs.
fn as_output(of: &OutputEstimate, name: &str, own: &MapEstimate) -> OutputEstimate {
    let mut output = of.clone();
    (output.name, output.value) = (name.to_owned(), own.map.as_ref().map_or(f64::NAN, |(_, value)| *value));
    (output.error, output.bias, output.std_error) = (own.error, own.bias, own.std_error);
    (output.tolerance, output.rates, output.fit) = (own.tolerance, Default::default(), None);
    output.converged = own.error.is_some_and(|error| own.tolerance.is_none_or(|tolerance| error <= tolerance));
    output
}

fn reason(name: &str, stop: MapStop) -> String {
    match stop {
        MapStop::Halted => format!("the time budget (`max_seconds`) ran out in the samples of the map `{name}`"),
        MapStop::Memory(bytes) => {
            format!(
                "the map `{name}` keeps its samples, and the next would take {} in all, which is more than is left of `max_memory`",
                memory::format(bytes)
            )
        }
        MapStop::LadderEnd => format!("the map `{name}` needs a finer grid than there is"),
        MapStop::NoDecay => format!("the corrections of the map `{name}` do not shrink on the grids within reach"),
        MapStop::ZeroMean => format!("the map `{name}` cannot be told from zero, so no percentage of it can be met"),
        MapStop::OutOfReach(work) => {
            format!(
                "it would take about {} on one core to bring the map `{name}` within its tolerance",
                numbers::duration(1e-9 * work)
            )
        }
    }
}

/// Writes or keeps a run's maps: those of u, its outputs' means, and the `later` ones.
pub fn deliver(
    job: &mut Job,
    (grids, reduced): (&[Hierarchy], Option<&ReducedHierarchy>),
    estimate: &Estimate,
    later: Vec<(String, Map)>,
) {
    let (levels, entries) = (&estimate.levels, job.definition.raw.named("outputs"));
    let reduced = reduced.filter(|reduced| reduced.has_basis());
    let count = job.variants.recipe.map_or_else(|| rungs_estimator::Model::outputs(&grids[0]), |it| it.names()).len();
    let mean = |column: usize| {
        let (member, output) = job.variants.source(column)?;
        let map =
            reduced.map_or_else(|| grids[member].mean_map(levels, output, column), |own| own.mean_map(levels, output));
        Some((estimate.outputs[column].name.clone(), map?))
    };
    let mut all: Vec<_> = (0..count).filter_map(mean).chain(later).collect();
    let place = |name: &str| entries.iter().position(|entry| entry.key.name == name);
    all.sort_by_key(|(name, _)| place(name));
    // The map of u alone is shown on equal cells, as it is when it is no output.
    let is_other = |name: &str| place(name).is_none_or(|at| !maps::is_solution(&entries[at]));
    let others: Vec<_> = all.iter().map(|(_, map)| map).collect();
    let others = all.iter().any(|(name, _)| is_other(name)).then_some(&others[..]);
    let statistics = reduced.map_or_else(|| grids[0].statistics(levels, others), |own| own.statistics(levels, others));
    if let Some(mut statistics) = statistics {
        // Which scheme `auto` takes must not change the kind of array that programs find.
        statistics.in_cells.take_if(|_| !crate::reader::pde::names_scheme(&job.definition.raw));
        fields::deliver_statistics(job, statistics, &all);
    }
}
