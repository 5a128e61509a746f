//! The kept samples of a map on one level, and the corrections that they make to its statistics.

use rayon::prelude::*;
use rungs_estimator::{Error, Model, Noise, Term};
use rungs_halt::Alarm;
use rungs_mesh::Grid;

use super::hierarchy::Hierarchy;
use super::map_measure::{GROUPS, MapMeasure};

/// The unknowns whose statistics a thread takes at a time.
const PIECE: usize = 64;

/// The samples of one output on one term.
pub(super) struct MapLevel {
    pub term: Term,
    /// For each SIMD batch, the map on each of the term's grids: `[unknown][lane]`.
    batches: Vec<Vec<Vec<f64>>>,
    pub samples: u64,
    /// The work of those samples and of their statistics, without any set-up.
    pub work: f64,
    /// One for each statistic.
    pub corrections: Vec<MapCorrection>,
}

/// A statistic on a term's fine grid, less that on any coarse one.
pub(super) struct MapCorrection {
    pub grid: Grid,
    pub values: Vec<f64>,
    /// The mean over the domain of its square, and of its variance.
    pub square: f64,
    pub variance: f64,
    /// The mean square of one sample, which sets the size of rounding errors.
    pub scale: f64,
}

/// What all levels of one map are drawn with.
pub(super) struct MapSampler<'a> {
    pub grids: &'a Hierarchy<'a>,
    pub output: usize,
    pub measures: Vec<MapMeasure>,
    pub seed: u64,
    pub alarm: &'a Alarm,
}

impl MapLevel {
    pub fn new(term: Term) -> Self {
        Self { term, batches: Vec::new(), samples: 0, work: 0.0, corrections: Vec::new() }
    }
}

impl MapSampler<'_> {
    fn unknowns(&self, term: &Term) -> f64 {
        term.resolutions().iter().map(|cells| self.grids.problem.unknowns(cells.counts())).sum()
    }

    /// The bytes that a level holds with so many samples, while their statistics are taken.
    pub fn bytes(&self, term: &Term, samples: u64) -> f64 {
        8.0 * self.unknowns(term) * (samples as f64 + (3 * GROUPS + self.measures.len()) as f64)
    }

    /// The work of taking the statistics of so many samples.
    fn reduction_work(&self, term: &Term, samples: u64) -> f64 {
        samples as f64 * self.unknowns(term) * self.measures.iter().map(|measure| measure.work()).sum::<f64>()
    }

    /// The forecast work of a level with so many samples.
    pub fn work(&self, term: &Term, samples: u64) -> f64 {
        samples as f64 * self.grids.forecast(term).work + self.reduction_work(term, samples)
    }

    /// Brings a level to so many samples, on at most so many threads. Returns the work, or `None` if the alarm rang.
    ///
    /// The level's corrections are then still those of its earlier samples.
    pub fn extend(&self, level: &mut MapLevel, samples: u64, threads: usize) -> Result<Option<f64>, Error> {
        let term = level.term.clone();
        let Some(prepared) = self.alarm.unless_rung(|| self.grids.prepare(&term)) else { return Ok(None) };
        let (plan, cost) = prepared.map_err(|source| Error::in_preparing(&term, source))?;
        let firsts: Vec<u64> = (level.samples..samples).step_by(cost.lanes).collect();
        let draw = |firsts: &[u64]| {
            let (mut workspace, noise) = (plan.workspace(), Noise::new(self.seed, &term, 0));
            let batch = |&first: &u64| {
                rungs_halt::poll();
                let maps = plan.sample_map(self.output, noise.lane(first as usize), &mut workspace);
                maps.map_err(|failure| failure.in_term(&term, first))
            };
            firsts.iter().map(batch).collect::<Result<Vec<_>, _>>()
        };
        let share = firsts.len().div_ceil(threads.clamp(1, rayon::current_num_threads()));
        let drawn: Option<Vec<_>> =
            firsts.par_chunks(share).map(|firsts| self.alarm.unless_rung(|| draw(firsts))).collect();
        let Some(drawn) = drawn else { return Ok(None) };
        let mut work = self.reduction_work(&term, samples);
        for part in drawn {
            for (maps, own) in part? {
                level.batches.push(maps);
                work += own;
            }
        }
        let corrections = self.measures.iter().map(|&measure| self.correction(level, cost.lanes, measure)).collect();
        let Some(corrections) = corrections else { return Ok(None) };
        (level.corrections, level.samples, level.work) = (corrections, samples, level.work + work);
        Ok(Some(work + cost.setup_work))
    }

    fn correction(&self, level: &MapLevel, lanes: usize, measure: MapMeasure) -> Option<MapCorrection> {
        let (grid, weights) =
            (self.grids.joint_grid(&level.term), self.grids.vector_weights(self.output, &level.term)?);
        let (mut sum, mut lifted) = (vec![[0.0; GROUPS]; weights.len()], vec![0.0; GROUPS * weights.len()]);
        for (place, cells) in level.term.resolutions().iter().enumerate() {
            let mut statistics = vec![[0.0; GROUPS]; level.batches[0][place].len() / lanes];
            statistics.par_chunks_mut(PIECE).enumerate().try_for_each(|(piece, statistics)| {
                let (mut samples, mut chosen) = (Vec::new(), Vec::new());
                self.alarm.unless_rung(|| {
                    for (statistics, unknown) in statistics.iter_mut().zip(piece * PIECE..) {
                        rungs_halt::poll();
                        samples.clear();
                        samples.extend(level.batches.iter().flat_map(|maps| &maps[place][unknown * lanes..][..lanes]));
                        *statistics = measure.with_halves(&samples, &mut chosen);
                    }
                })
            })?;
            let lift = self.grids.problem.scheme.interpolation(&self.grids.grid(cells.counts()).grid, &grid);
            lift.apply(GROUPS, statistics.as_flattened(), &mut lifted, &mut Vec::new());
            sum.as_flattened_mut().iter_mut().zip(&lifted).for_each(|(sum, part)| *sum += Term::sign(place) * part);
        }
        let mean_square = |column: usize| sum.iter().zip(&weights).map(|(row, w)| w * row[column].powi(2)).sum::<f64>();
        let first = &level.batches[0][0];
        Some(MapCorrection {
            grid,
            square: mean_square(0),
            variance: (1..GROUPS).map(mean_square).sum::<f64>() / (GROUPS - 1) as f64,
            scale: first.iter().map(|value| value * value).sum::<f64>() / first.len() as f64,
            values: sum.iter().map(|row| row[0]).collect(),
        })
    }
}
