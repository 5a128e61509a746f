//! The choice of levels: a shortest path through the sizes.

/// One sample of a level.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Level {
    /// Its variance, as a multiple of the variance that the estimate may have.
    pub variance: f64,
    /// Its work.
    pub work: f64,
}

impl Level {
    /// A level with that variance and work.
    pub fn new(variance: f64, work: f64) -> Self {
        Self { variance, work }
    }

    /// √(V C). At the best sample counts, a sum of levels takes the square of the sum of these.
    pub fn effort(self) -> f64 {
        (self.variance * self.work).sqrt()
    }
}

/// What lies above the reduced levels.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Top {
    /// For each candidate, the correction from it to the full model.
    pub corrections: Vec<Level>,
    /// The samples that this correction gets at least.
    pub least_samples: f64,
    /// The [effort](Level::effort) of any levels beyond the full model.
    pub beyond: f64,
}

impl Top {
    /// The top with those parts.
    pub fn new(corrections: Vec<Level>, least_samples: f64, beyond: f64) -> Self {
        Self { corrections, least_samples, beyond }
    }

    /// The work of a whole sum whose reduced levels end at `candidate`, and take `effort`.
    fn work(&self, candidate: usize, effort: f64) -> f64 {
        let (top, rest) = (self.corrections[candidate], effort + self.beyond);
        if (rest + top.effort()) * (top.variance / top.work).sqrt() >= self.least_samples {
            return (rest + top.effort()).powi(2);
        }
        self.least_samples * top.work + rest * rest / (1.0 - top.variance / self.least_samples)
    }
}

/// The reduced levels of a multilevel sum.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Ladder {
    /// The candidates that are used, smallest first. There is at least one.
    pub rungs: Vec<usize>,
    /// The work of the whole sum.
    pub work: f64,
}

/// The cheapest of all rising sequences of candidates. `level(fine, coarse)` is a candidate, or its gain over a smaller.
///
/// # Panics
/// If `top` has no candidate.
pub fn cheapest_ladder(level: impl Fn(usize, Option<usize>) -> Level, top: &Top) -> Ladder {
    // For each candidate, the least effort of the levels up to it, and the one before it. The whole work rises with
    // that effort, so no other way to a candidate can be part of the best ladder.
    let mut paths: Vec<(f64, Option<usize>)> = Vec::new();
    for fine in 0..top.corrections.len() {
        let through = |coarse: Option<usize>| {
            (coarse.map_or(0.0, |coarse| paths[coarse].0) + level(fine, coarse).effort(), coarse)
        };
        let ways = (0..fine).map(Some).map(through);
        paths.push(ways.fold(through(None), |best, way| if way.0 < best.0 { way } else { best }));
    }
    let works = paths.iter().enumerate().map(|(last, path)| (last, top.work(last, path.0)));
    let (last, work) = works.min_by(|a, b| a.1.total_cmp(&b.1)).expect("there is a candidate");
    let mut rungs: Vec<usize> = std::iter::successors(Some(last), |&rung| paths[rung].1).collect();
    rungs.reverse();
    Ladder { rungs, work }
}
