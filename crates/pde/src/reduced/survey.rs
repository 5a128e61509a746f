//! What a basis is worth: the variance and the work of every level that it could give, and the best ladder of them.

use rungs_basis::{Basis, LANES, Ladder, Level, Projection, Reduced, Top, cheapest_ladder};
use rungs_estimator::{Noise, Prior, Term};

use super::full::{Full, Ground};
use super::groundwork::is_greedy;
use super::meter::Halt;
use super::outlook::{Aim, Spread};
use super::surrogate::{Bench, Surrogate};

/// The packs of samples on which all sizes are compared.
const SEARCH_PACKS: usize = 128;
/// Each candidate size is about this many times the one before.
const SIZE_RATIO: f64 = 1.15;

/// The reduced samples on which a basis is built and judged.
pub(super) struct Training {
    term: Term,
    noise: Noise,
}

impl Training {
    pub fn new(ground: &Ground) -> Self {
        // With a field, a glimpse is not the offline sample of the same number, and must not go by its name.
        let own = ground.term.fine().clone();
        let term = if is_greedy(ground.problem) { ground.term.clone() } else { Term::pair(own.clone(), own) };
        Self { noise: Noise::new(ground.seed, &term, 0), term }
    }

    pub fn weigh(&self, surrogate: &Surrogate, pack: usize, bench: &mut Bench) -> Result<(), Halt> {
        surrogate.lookout.draw(self.noise.lane(LANES * pack), LANES, &mut bench.glimpse);
        surrogate.weigh(bench).map_err(|error| Halt::failed(&self.term, error))
    }
}

/// A basis as it stands, and the evidence on it.
pub(super) struct Trial<'t> {
    pub projection: &'t Projection,
    pub surrogate: &'t Surrogate,
    pub functionals: &'t [Vec<(usize, f64)>],
    /// The packs of training samples.
    pub packs: usize,
    /// Samples that no part of the model was trained on, with their full outputs.
    pub pilots: &'t [(u64, Vec<f64>)],
    /// Whether the worst training sample is already solved to rounding.
    pub exhausted: bool,
}

/// The levels that a basis gives.
pub(super) struct Design {
    pub surrogate: Surrogate,
    pub basis: Basis,
    pub reduced: Reduced,
    pub sizes: Vec<usize>,
    /// For the correction from each size to the next, and last to the full solve: what is known of each output.
    pub priors: Vec<Vec<Prior>>,
    /// The expected work of the run, and the same if the whole basis made no error.
    pub work: [f64; 2],
    /// The samples that plain Monte Carlo would need.
    pub plain_samples: f64,
}

/// Each output's value in each sample.
type Values = Vec<Vec<f64>>;

fn gap(a: &[f64], b: &[f64]) -> Spread {
    Spread::of(&a.iter().zip(b).map(|(a, b)| a - b).collect::<Vec<_>>())
}

impl Trial<'_> {
    /// The outputs of the first `packs` training packs at each of the rising `sizes`.
    fn tabulate(&self, full: &mut Full, reduced: &Reduced, sizes: &[usize], packs: usize) -> Result<Vec<Values>, Halt> {
        let (training, mut bench) = (Training::new(full.ground), self.surrogate.bench());
        let mut table = vec![vec![Vec::new(); bench.outputs.len()]; sizes.len()];
        let (falling, mut suspect) = (sizes.iter().rev().copied().collect::<Vec<_>>(), None);
        for pack in 0..packs {
            training.weigh(self.surrogate, pack, &mut bench)?;
            reduced.factorise(&bench.weights, falling[0], &mut bench.solver);
            for (&size, values) in sizes.iter().zip(&mut table) {
                let broken = self.surrogate.measure(reduced, size, &mut bench);
                suspect = suspect.or(broken.filter(|_| size == reduced.size()).map(|lane| LANES * pack + lane));
                values.iter_mut().zip(&bench.outputs).for_each(|(values, lanes)| values.extend(lanes));
            }
            full.meter.spend(LANES as f64 * self.surrogate.work(reduced, &falling))?;
        }
        // An output that the whole basis cannot give may have no value at all, which a stand-in must not hide.
        if let Some(sample) = suspect.filter(|_| is_greedy(full.ground.problem)) {
            full.solve(sample as u64)?;
        }
        Ok(table)
    }

    /// The spread of each output's error with the whole basis.
    ///
    /// A few full solves say little of an error with a heavy tail. So it is taken to be as large as what the latest
    /// snapshots changed over all training samples, on top of what the pilots show.
    fn floor(&self, full: &mut Full, in_order: &Reduced) -> Result<Vec<Spread>, Halt> {
        let (size, modes) = (in_order.size(), in_order.size() - in_order.lifts());
        let earlier = if self.exhausted { size } else { size - (modes / 4).max(2).min(modes) };
        let table = self.tabulate(full, in_order, &[earlier, size], self.packs)?;
        let (mut bench, mut errors) = (self.surrogate.bench(), vec![Vec::new(); table[0].len()]);
        for (sample, outputs) in self.pilots {
            full.draw(*sample)?;
            self.surrogate.lookout.read(&full.draw, 1, &mut bench.glimpse);
            self.surrogate.weigh(&mut bench).map_err(full.ground.halt())?;
            in_order.factorise(&bench.weights, size, &mut bench.solver);
            self.surrogate.measure(in_order, size, &mut bench);
            for ((errors, exact), reduced) in errors.iter_mut().zip(outputs).zip(&bench.outputs) {
                errors.push(exact - reduced[0]);
            }
        }
        Ok((0..errors.len())
            .map(|output| gap(&table[1][output], &table[0][output]).plus(Spread::of(&errors[output])))
            .collect())
    }

    /// Turns the basis into its proper orthogonal modes, and searches them for the cheapest levels.
    pub fn design(&self, full: &mut Full, aim: &Aim) -> Result<Design, Halt> {
        let Self { projection, surrogate, .. } = *self;
        let readings: Vec<Vec<f64>> = self.functionals.iter().map(|weights| projection.functional(weights)).collect();
        let floor = self.floor(full, &projection.reduce(&projection.in_order(), &readings))?;

        let (training, mut bench, packs) =
            (Training::new(full.ground), surrogate.bench(), self.packs.min(SEARCH_PACKS));
        let basis = projection.pod(packs, |pack, weights| {
            training.weigh(surrogate, pack, &mut bench).map(|()| weights.clone_from(&bench.weights))
        })?;
        let reading_work = (projection.size() * self.functionals.iter().map(Vec::len).sum::<usize>()) as f64;
        full.meter
            .spend(reading_work + (packs * LANES) as f64 * (surrogate.weighing_work() + projection.solving_work()))?;
        let reduced = projection.reduce(&basis, &readings);
        let next = |&size: &usize| {
            (size < reduced.size()).then(|| ((size as f64 * SIZE_RATIO) as usize).clamp(size + 1, reduced.size()))
        };
        let sizes: Vec<usize> = std::iter::successors(Some(reduced.lifts().max(1)), next).collect();
        let table = self.tabulate(full, &reduced, &sizes, packs)?;

        let (last, outputs) = (sizes.len() - 1, 0..floor.len());
        let whole: Vec<Spread> = table[last].iter().map(|values| Spread::of(values)).collect();
        let allowed = aim.allowed(whole.iter().map(|spread| (spread.mean, spread.variance / (packs * LANES) as f64)));
        let spreads = |fine: usize, coarse: Option<usize>| -> Vec<Spread> {
            let spread = |output: usize| match coarse {
                Some(coarse) => gap(&table[fine][output], &table[coarse][output]),
                None => Spread::of(&table[fine][output]),
            };
            outputs.clone().map(spread).collect()
        };
        let share = |spreads: &[Spread]| allowed.share(spreads.iter().map(|spread| spread.variance));
        let to_top = |size: usize| -> Vec<Spread> {
            spreads(last, Some(size)).into_iter().zip(&floor).map(|(gap, floor)| gap.plus(*floor)).collect()
        };
        let level = |fine: usize, coarse: Option<usize>| {
            let both: Vec<usize> = [fine].into_iter().chain(coarse).map(|index| sizes[index]).collect();
            Level::new(share(&spreads(fine, coarse)), super::moments::work(&both) + surrogate.work(&reduced, &both))
        };
        let levels: Vec<Vec<Level>> = (0..=last)
            .map(|fine| (0..=fine).map(|coarse| level(fine, (coarse < fine).then_some(coarse))).collect())
            .collect();
        let search = |top: &dyn Fn(usize) -> Vec<Spread>| -> Ladder {
            let corrections = (0..=last).map(|size| Level::new(share(&top(size)), aim.full_work)).collect();
            let top = Top::new(corrections, Prior::LEAST_SAMPLES as f64, aim.beyond);
            cheapest_ladder(|fine, coarse| levels[fine][coarse.unwrap_or(fine)], &top)
        };
        let (ladder, ideal) = (search(&to_top), search(&|size| spreads(last, Some(size))));

        let searched = (packs * LANES) as u64;
        let tested = if self.pilots.is_empty() { self.packs * LANES } else { self.pilots.len() } as u64;
        let priors = |spreads: Vec<Spread>, samples| spreads.iter().map(|spread| spread.prior(samples)).collect();
        let between = ladder.rungs.windows(2).map(|pair| priors(spreads(pair[1], Some(pair[0])), searched));
        let priors = between.chain([priors(to_top(ladder.rungs[ladder.rungs.len() - 1]), tested)]).collect();
        Ok(Design {
            surrogate: surrogate.clone(),
            sizes: ladder.rungs.iter().map(|&rung| sizes[rung]).collect(),
            priors,
            work: [ladder.work, ideal.work],
            plain_samples: share(&whole),
            basis,
            reduced,
        })
    }
}
