//! The optimal allocation of samples to levels, N_l ∝ √(V_l / C_l), and its work, (Σ √(V_l C_l))².
//!
//! V_l is the variance of one sample of level l and C_l is its work. Variances are given as multiples of the variance
//! that the estimate may have, so an allocation meets the tolerance once Σ V_l / N_l ≤ 1.

mod candidates;
mod cost;
mod counts;
mod hierarchy;
mod ladder_sets;
mod lattice_sets;
mod planner;
mod rounds;

pub(crate) use self::candidates::Candidates;
pub(crate) use self::cost::{CostModel, TermCost};
pub(crate) use self::hierarchy::{HierarchySearch, SearchInputs};
pub(crate) use self::ladder_sets::LadderSets;
pub(crate) use self::lattice_sets::LatticeSets;
pub(crate) use self::planner::{Allocation, Planner};
pub(crate) use self::rounds::{next_round, next_tolerance};

/// Up to this many samples, quasi-random points are forecast to do no better than independent ones.
const QMC_ONSET: f64 = crate::noise::REPLICATES as f64;

/// The variance and the work of one sample of a level, and the fewest samples that the level may get.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct VarianceAndWork {
    /// V, as a multiple of the variance that the estimate may have.
    pub variance: f64,
    /// C, in any unit that all levels share.
    pub work: f64,
    /// The lower bound on N.
    pub min_samples: f64,
}

impl VarianceAndWork {
    /// A level with these figures.
    pub fn new(variance: f64, work: f64, min_samples: f64) -> Self {
        Self { variance, work, min_samples }
    }

    /// √(V C), the level's term in the square root of the optimal work.
    fn root_work(&self) -> f64 {
        (self.variance * self.work).sqrt()
    }

    /// The optimal N for a given factor of proportion, ignoring the lower bound.
    fn samples_at(&self, scale: f64) -> f64 {
        scale * (self.variance / self.work).sqrt()
    }
}

/// Raises the counts of terms (V, C, count), at the least work, until Σ V / count is at most 1.
///
/// Counts go as √(V/C), except on terms that have more than that already and so leave more to the others. Returns the
/// factor of proportion.
fn apportion(terms: Vec<(f64, f64, &mut f64)>) -> f64 {
    let mut open: Vec<_> = terms.into_iter().map(|(v, c, count)| (VarianceAndWork::new(v, c, *count), count)).collect();
    let mut budget = 1.0;
    loop {
        let scale = open.iter().map(|(level, _)| level.root_work()).sum::<f64>() / budget;
        let (mut taken, before) = (0.0, open.len());
        open.retain(|(level, _)| {
            let full = level.min_samples >= level.samples_at(scale);
            taken += if full { level.variance / level.min_samples } else { 0.0 };
            !full
        });
        if open.len() == before {
            open.into_iter().for_each(|(level, count)| *count = level.samples_at(scale));
            return scale;
        }
        budget -= taken;
    }
}

/// Forecasts the samples of each level that meet the tolerance with the least work, to within 1%.
///
/// Beyond 32 samples, the variance of a level's mean is taken to fall as N^-(1 + `qmc_gain`). The gain is 0 for
/// independent samples, and up to about 1 for quasi-random ones.
pub fn forecast_samples(levels: &[VarianceAndWork], qmc_gain: f64) -> Vec<f64> {
    let samples = |level: &VarianceAndWork, multiplier: f64| {
        let ratio = multiplier * level.variance / level.work;
        let quasi = || (ratio * QMC_ONSET.powf(qmc_gain)).powf(1.0 / (2.0 + qmc_gain));
        (if ratio < QMC_ONSET * QMC_ONSET { ratio.sqrt() } else { quasi() }).max(level.min_samples)
    };
    // Bisection on the logarithm of the Lagrange multiplier, which is the work that a unit of variance is worth.
    let (mut low, mut high) = (0.0_f64, 300.0_f64);
    while high - low > 0.01 {
        let middle = (low + high) / 2.0;
        let variance = |level: &VarianceAndWork| {
            let n = samples(level, middle.exp());
            level.variance / n / (n / QMC_ONSET).max(1.0).powf(qmc_gain)
        };
        if levels.iter().map(variance).sum::<f64>() > 1.0 { low = middle } else { high = middle }
    }
    levels.iter().map(|level| samples(level, high.exp())).collect()
}

/// The work of the samples that [`forecast_samples`] gives.
pub fn forecast_work(levels: &[VarianceAndWork], qmc_gain: f64) -> f64 {
    levels.iter().zip(forecast_samples(levels, qmc_gain)).map(|(level, samples)| level.work * samples).sum()
}

/// Chooses among ever finer approximations of a model those that make the cheapest multilevel sum.
///
/// `level(fine, coarse)` is the correction between two candidates, or a candidate alone. `to_model` has the correction
/// from each candidate to the model, whose lower bounds on samples are the only ones heeded. The levels `beyond` the
/// model are in every sum. Returns the chosen candidates, coarsest first, and the work of the whole sum.
///
/// # Panics
/// If `to_model` is empty.
pub fn cheapest_levels(
    level: impl Fn(usize, Option<usize>) -> VarianceAndWork,
    to_model: &[VarianceAndWork],
    beyond: &[VarianceAndWork],
) -> (Vec<usize>, f64) {
    // The work rises with Σ √(V C), so the best sum follows a shortest path in that measure. For each candidate, this
    // holds the length of the shortest path to it and the candidate before it.
    let mut paths: Vec<(f64, Option<usize>)> = Vec::new();
    for fine in 0..to_model.len() {
        let via =
            |coarse: Option<usize>| (coarse.map_or(0.0, |at| paths[at].0) + level(fine, coarse).root_work(), coarse);
        paths
            .push((0..fine).map(Some).map(via).fold(via(None), |best, path| if path.0 < best.0 { path } else { best }));
    }
    let beyond: f64 = beyond.iter().map(VarianceAndWork::root_work).sum();
    let works = paths.iter().zip(to_model).map(|(path, top)| {
        let (rest, least) = (path.0 + beyond, top.min_samples);
        let scale = rest + top.root_work();
        if top.samples_at(scale) >= least {
            scale.powi(2)
        } else {
            least * top.work + rest * rest / (1.0 - top.variance / least)
        }
    });
    let (last, work) = works.enumerate().min_by(|a, b| a.1.total_cmp(&b.1)).expect("there is a candidate");
    let mut chosen: Vec<usize> = std::iter::successors(Some(last), |&at| paths[at].1).collect();
    chosen.reverse();
    (chosen, work)
}
