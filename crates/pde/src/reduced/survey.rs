//! What a basis is worth: the variance and the work of every level that it could give, and the best ladder of them.

use rungs_basis::{Basis, Isometry, LANES, Level, Projection, Reduced, Top, cheapest_ladder};
use rungs_estimator::{Noise, Prior, Term};
use rungs_mesh::{Stencil, Transfer};

use super::aim::{Aim, Demand};
use super::full::{Full, Ground};
use super::groundwork::is_greedy;
use super::meter::Halt;
use super::moments;
use super::spread::{Samples, Spread};
use super::surrogate::{Bench, Surrogate};
use crate::outputs::node_weights;

/// The work of the moments of a difference, for each value, in half of all pairs of sizes.
const SPREAD_WORK: f64 = 3.0;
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

/// A sample that no part of the model was trained on.
pub(super) struct Witness {
    pub sample: u64,
    pub outputs: Vec<f64>,
    /// Empty unless it is an output.
    pub solution: Vec<f64>,
}

/// A basis as it stands, and the evidence on it.
pub(super) struct Trial<'t> {
    pub projection: &'t Projection,
    pub surrogate: &'t Surrogate,
    pub functionals: &'t [Vec<(usize, f64)>],
    /// The packs of training samples.
    pub packs: usize,
    pub witnesses: &'t [Witness],
    /// Whether the worst training sample is already solved to rounding.
    pub exhausted: bool,
}

/// A basis in one order, ready for the online phase.
pub(super) struct Online {
    pub basis: Basis,
    pub reduced: Reduced,
    /// For the root mean square over the domain, if the solution is an output.
    pub isometry: Option<Isometry>,
}

/// The levels that a basis gives.
pub(super) struct Design {
    pub surrogate: Surrogate,
    pub online: Online,
    pub sizes: Vec<usize>,
    /// For the correction from each size to the next, and last to the full solve: what is known of each output.
    pub priors: Vec<Vec<Prior>>,
    /// The expected work of the run, and the same if the whole basis made no error.
    pub work: f64,
    pub ideal_work: f64,
    /// The samples that plain Monte Carlo would need.
    pub plain_samples: f64,
}

fn gaps(fine: &[Samples], coarse: &[Samples]) -> Vec<Spread> {
    fine.iter().zip(coarse).map(|(fine, coarse)| fine.less(coarse).spread()).collect()
}

fn sums(a: &[Spread], b: &[Spread]) -> Vec<Spread> {
    a.iter().zip(b).map(|(a, b)| a.plus(*b)).collect()
}

impl Trial<'_> {
    /// Each output in the first `packs` training packs, at each of the rising `sizes`.
    fn tabulate(
        &self,
        full: &mut Full,
        online: &Online,
        sizes: &[usize],
        packs: usize,
    ) -> Result<Vec<Vec<Samples>>, Halt> {
        let (training, mut bench) = (Training::new(full.ground), self.surrogate.bench());
        let (reduced, fields) = (&online.reduced, full.ground.problem.field_outputs());
        let outputs = (0..bench.outputs.len()).map(|output| if fields.contains(&output) { reduced.size() } else { 1 });
        let mut table = vec![outputs.map(Samples::new).collect::<Vec<_>>(); sizes.len()];
        let (falling, mut suspect, mut field) = (sizes.iter().rev().copied().collect::<Vec<_>>(), None, Vec::new());
        for pack in 0..packs {
            training.weigh(self.surrogate, pack, &mut bench)?;
            reduced.factorise(&bench.weights, falling[0], &mut bench.solver);
            for (&size, outputs) in sizes.iter().zip(&mut table) {
                let broken = self.surrogate.measure(reduced, size, &mut bench);
                suspect = suspect.or(broken.filter(|_| size == reduced.size()).map(|lane| LANES * pack + lane));
                if let Some(isometry) = &online.isometry {
                    isometry.embed(bench.solver.coefficients(), reduced.size(), &mut field);
                }
                for (output, samples) in outputs.iter_mut().enumerate() {
                    let entries = if fields.contains(&output) { &field } else { &bench.outputs[output..=output] };
                    samples.values.extend((0..LANES).flat_map(|lane| entries.iter().map(move |entry| entry[lane])));
                }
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
    /// snapshots changed over all training samples, on top of what the witnesses show.
    fn floor(&self, full: &mut Full, in_order: &Online) -> Result<Vec<Spread>, Halt> {
        let (ground, reduced) = (full.ground, &in_order.reduced);
        let (size, modes, fields) = (reduced.size(), reduced.size() - reduced.lifts(), ground.problem.field_outputs());
        let earlier = if self.exhausted { size } else { size - (modes / 4).max(2).min(modes) };
        let table = self.tabulate(full, in_order, &[earlier, size], self.packs)?;
        let (mut bench, mut errors) = (self.surrogate.bench(), vec![Samples::new(1); table[0].len()]);
        for Witness { sample, outputs, solution } in self.witnesses {
            full.draw(*sample)?;
            self.surrogate.lookout.read(&full.draw, 1, &mut bench.glimpse);
            self.surrogate.weigh(&mut bench).map_err(ground.halt())?;
            reduced.factorise(&bench.weights, size, &mut bench.solver);
            self.surrogate.measure(reduced, size, &mut bench);
            for (output, errors) in errors.iter_mut().enumerate() {
                if !fields.contains(&output) {
                    errors.values.push(outputs[output] - bench.outputs[output][0]);
                    continue;
                }
                let own = self.projection.expand(&self.projection.solve(&bench.weights, 0));
                let nodes = solution.iter().zip(own).zip(node_weights(&ground.grid));
                errors.values.extend(nodes.map(|((exact, own), weight)| (exact - own) * weight.sqrt()));
                errors.width = solution.len();
            }
        }
        Ok(sums(&gaps(&table[1], &table[0]), &errors.iter().map(Samples::spread).collect::<Vec<_>>()))
    }

    /// Turns the basis into its proper orthogonal modes, and searches them for the cheapest levels.
    ///
    /// `above` holds the full solve, and then the corrections on finer grids.
    pub fn design(&self, full: &mut Full, aim: &Aim, above: &[Demand]) -> Result<Design, Halt> {
        let (projection, surrogate, grid) = (self.projection, self.surrogate, &full.ground.grid);
        let readings: Vec<Vec<f64>> = self.functionals.iter().map(|weights| projection.functional(weights)).collect();
        let mut entries = self.functionals.iter().map(Vec::len).sum::<usize>();
        let gram = full.ground.problem.field_outputs().first().map(|_| {
            entries += grid.node_count() * (4 + projection.size() / 4);
            let mass = Transfer::new(grid.axes().iter().map(|axis| Stencil::mass(axis, axis)).collect());
            projection.gram(|function| mass.map(function))
        });
        let online = |basis: Basis| Online {
            reduced: projection.reduce(&basis, &readings),
            isometry: gram.as_ref().map(|gram| Isometry::new(gram, &basis)),
            basis,
        };
        let floor = self.floor(full, &online(projection.in_order()))?;

        let (training, mut bench, packs) =
            (Training::new(full.ground), surrogate.bench(), self.packs.min(SEARCH_PACKS));
        let online = online(projection.pod(packs, |pack, weights| {
            training.weigh(surrogate, pack, &mut bench).map(|()| weights.clone_from(&bench.weights))
        })?);
        let (reduced, searched) = (&online.reduced, packs * LANES);
        let sample_work = surrogate.weighing_work() + projection.solving_work();
        full.meter.spend((projection.size() * entries) as f64 + searched as f64 * sample_work)?;
        let sizes = candidate_sizes(reduced);
        let table = self.tabulate(full, &online, &sizes, packs)?;
        let last = sizes.len() - 1;
        full.meter.spend(
            SPREAD_WORK * (sizes.len() * last * table[0].iter().map(|all| all.values.len()).sum::<usize>()) as f64,
        )?;

        // Each size's spreads less those of each smaller size, and then by themselves.
        let spreads = |fine: usize| -> Vec<Vec<Spread>> {
            let own = table[fine].iter().map(Samples::spread).collect();
            table[..fine].iter().map(|coarse| gaps(&table[fine], coarse)).chain([own]).collect()
        };
        let spreads: Vec<_> = (0..=last).map(spreads).collect();
        let whole = &spreads[last][last];
        let allowed = aim.allowed(whole.iter().map(|spread| (spread.size, spread.variance / searched as f64)));
        let share = |spreads: &[Spread]| allowed.share(spreads.iter().map(|spread| spread.variance));
        let level = |fine: usize, coarse: Option<usize>| {
            let both: Vec<usize> = [fine].into_iter().chain(coarse).map(|index| sizes[index]).collect();
            Level::new(
                share(&spreads[fine][coarse.unwrap_or(fine)]),
                moments::work(&both) + surrogate.work(reduced, &both),
            )
        };
        let ((solve, least), finer) = (above[0], &above[1..]);
        let search = |errors: &[Vec<Spread>]| {
            let corrections: Vec<Level> = errors.iter().map(|errors| Level::new(share(errors), solve.work)).collect();
            let beyond = finer.iter().map(|demand| demand.0.effort()).sum();
            let rungs = cheapest_ladder(level, &Top::new(corrections.clone(), least, beyond)).rungs;
            let below = [None].into_iter().chain(rungs.iter().copied().map(Some));
            let levels = rungs.iter().zip(below).map(|(&fine, coarse)| level(fine, coarse));
            let levels = levels.chain([corrections[rungs[rungs.len() - 1]]]).map(|level| (level, least));
            (aim.work(&levels.chain(finer.iter().copied()).collect::<Vec<_>>()), rungs)
        };
        let to_whole: Vec<_> = table.iter().map(|coarse| gaps(&table[last], coarse)).collect();
        let to_full: Vec<_> = to_whole.iter().map(|gaps| sums(gaps, &floor)).collect();
        let ((work, rungs), (ideal_work, _)) = (search(&to_full), search(&to_whole));

        let tested = if self.witnesses.is_empty() { self.packs * LANES } else { self.witnesses.len() };
        let priors =
            |spreads: &[Spread], samples: usize| spreads.iter().map(|spread| spread.prior(samples as u64)).collect();
        let between = rungs.windows(2).map(|pair| priors(&spreads[pair[1]][pair[0]], searched));
        Ok(Design {
            surrogate: surrogate.clone(),
            sizes: rungs.iter().map(|&rung| sizes[rung]).collect(),
            priors: between.chain([priors(&to_full[rungs[rungs.len() - 1]], tested)]).collect(),
            work,
            ideal_work,
            plain_samples: share(whole),
            online,
        })
    }
}

/// The sizes that the search chooses among: every small one, and then ever fewer.
fn candidate_sizes(reduced: &Reduced) -> Vec<usize> {
    let next = |size: usize| ((size as f64 * SIZE_RATIO) as usize).clamp(size + 1, reduced.size());
    std::iter::successors(Some(reduced.lifts().max(1)), |&size| (size < reduced.size()).then(|| next(size))).collect()
}
