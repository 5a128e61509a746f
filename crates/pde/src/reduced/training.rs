//! The offline phase: snapshots in stages, for as long as the next stage can save more work than it takes.

use rungs_basis::{LANES, Projection};

use super::aim::{Aim, Demand};
use super::full::Full;
use super::glimpse::Lookout;
use super::groundwork::{Groundwork, is_greedy};
use super::meter::Halt;
use super::quadrature;
use super::survey::{Design, Training, Trial, Witness};

/// The most modes. The projection's work grows as their square, and a sample's as their cube.
const MOST_MODES: usize = 96;
/// The snapshots of the first stage, if they are chosen greedily and if they are random.
const FIRST_STAGE: [usize; 2] = [6, 16];
/// The fewest and the most packs of training samples.
const PACKS: [usize; 2] = [64, 1 << 13];
/// The share of the run's work that a stage of a hyper-reduced model must save for another to follow.
const LEAST_GAIN: f64 = 0.1;
/// The full solves that test a model which is not exact even with a complete basis.
const WITNESSES: u64 = 16;
/// The number of the first of those samples, beyond all that are trained on.
const FIRST_WITNESS: u64 = 1 << 30;

/// A finished basis.
pub(super) struct Trained {
    pub projection: Projection,
    pub design: Design,
    pub snapshots: usize,
    /// What ended the stages before they had ceased to pay, if anything did.
    pub cut_short: Option<Halt>,
}

struct Trainer<'f, 'a, 'm> {
    full: &'f mut Full<'a, 'm>,
    model: Groundwork<'a>,
    packs: usize,
    snapshots: usize,
    exhausted: bool,
    witnesses: Vec<Witness>,
    /// The readings and the watched cells that are there for other things than quadrature rules.
    plain: [usize; 2],
    /// The size of the basis on which those rules were trained.
    integrated: usize,
}

/// Trains a basis of at most `most` functions, or as many as there are lifts. There is none if u is always 0.
pub(super) fn train(full: &mut Full, aim: &Aim, above: &[Demand], most: usize) -> Result<Option<Trained>, Halt> {
    let model = Groundwork::new(full)?;
    let (greedy, lifts) = (is_greedy(full.ground.problem), model.projection.size());
    let (most, plain) =
        (most.clamp(lifts, lifts + MOST_MODES), [model.functionals.len(), model.surrogate.lookout.cells.len()]);
    let mut trainer = Trainer {
        full,
        model,
        packs: PACKS[0],
        snapshots: 0,
        exhausted: false,
        witnesses: Vec::new(),
        plain,
        integrated: 0,
    };
    let (mut best, mut size) = (None::<Design>, most.min(lifts + FIRST_STAGE[usize::from(!greedy)]));
    let cut_short = loop {
        let (before, had) = (trainer.full.meter.work, trainer.model.projection.size());
        let design = match trainer.stage(size, aim, above) {
            Ok(Some(design)) => design,
            Ok(None) => return Ok(None),
            Err(halt @ (Halt::Time | Halt::Memory | Halt::Work)) if best.is_some() => break Some(halt),
            Err(halt) => return Err(halt),
        };
        let (spent, has) = (trainer.full.meter.work - before, trainer.model.projection.size());
        // A rarer event than these samples show could move a mean by the tolerance only with a huge error.
        let packs = ((4.0 * design.plain_samples.sqrt()) as usize / LANES).clamp(PACKS[0], PACKS[1]);
        let thorough = !greedy || packs <= 2 * trainer.packs;
        let step = if greedy { ((has - lifts) / 3).max(3) } else { (has - lifts) / 2 };
        let price = 1.3 * spent * step as f64 / (has - had).max(step) as f64;
        let gained = best.as_ref().map_or(f64::INFINITY, |best| best.work - design.work);
        // Under hyper-reduction, more snapshots may bring little.
        let improves = gained > spent.max(LEAST_GAIN * design.work) || trainer.model.surrogate.is_exact();
        let pays = design.work - design.ideal_work > price && improves;
        best = Some(design);
        if !thorough {
            (trainer.packs, trainer.exhausted) = (packs, false);
        } else if trainer.exhausted || has >= most || !pays {
            break None;
        }
        size = most.min(has + step);
    };
    let Trainer { model, snapshots, .. } = trainer;
    Ok(best.map(|design| Trained { projection: model.projection, design, snapshots, cut_short }))
}

impl Trainer<'_, '_, '_> {
    /// Grows the basis to `size`, if there is that much to find, and designs its levels.
    fn stage(&mut self, size: usize, aim: &Aim, above: &[Demand]) -> Result<Option<Design>, Halt> {
        while self.model.projection.size() < size && !self.exhausted {
            self.snapshot()?;
        }
        if self.model.projection.size() == 0 {
            return Ok(None);
        }
        if !self.model.integrals.is_empty() && self.model.projection.size() >= 2 * self.integrated {
            self.integrate()?;
        }
        let Groundwork { projection, surrogate, functionals, .. } = &self.model;
        if !surrogate.is_exact() && self.witnesses.is_empty() {
            let is_output = !self.full.ground.problem.field_outputs().is_empty();
            for sample in FIRST_WITNESS..FIRST_WITNESS + WITNESSES {
                let (solution, outputs) = self.full.solve(sample)?;
                let solution = if is_output { solution } else { Vec::new() };
                self.full.meter.reserve(2 * solution.len())?;
                self.witnesses.push(Witness { sample, outputs, solution });
            }
        }
        let trial = Trial {
            projection,
            surrogate,
            functionals,
            packs: self.packs,
            witnesses: &self.witnesses,
            exhausted: self.exhausted,
        };
        trial.design(self.full, aim, above).map(Some)
    }

    fn snapshot(&mut self) -> Result<(), Halt> {
        let Groundwork { operator, projection, surrogate, .. } = &mut self.model;
        let (ground, mut bench) = (self.full.ground, surrogate.bench());
        // Storage that grows is copied, and held twice for a moment.
        self.full.meter.reserve(2 * ground.grid.node_count())?;
        let sample = if is_greedy(ground.problem) {
            let (training, meter) = (Training::new(ground), &mut self.full.meter);
            let work = LANES as f64 * (surrogate.weighing_work() + projection.solving_work());
            projection.worst(self.packs, |pack, weights| {
                training.weigh(surrogate, pack, &mut bench)?;
                weights.clone_from(&bench.weights);
                meter.spend(work)
            })?
        } else {
            self.snapshots
        };
        let snapshot = self.full.solve(sample as u64)?.0;
        surrogate.lookout.read(&self.full.draw, 1, &mut bench.glimpse);
        surrogate.weigh(&mut bench).map_err(ground.halt())?;
        let guess = projection.solve(&bench.weights, 0);
        self.exhausted = !projection.add(operator, snapshot, &guess);
        self.snapshots += 1;
        self.full.meter.spend(operator.work(projection.vectors()))
    }

    fn integrate(&mut self) -> Result<(), Halt> {
        let Groundwork { projection, surrogate, functionals, integrals, .. } = &mut self.model;
        let mut watched = surrogate.lookout.cells[..self.plain[1]].to_vec();
        functionals.truncate(self.plain[0]);
        let rules = quadrature::train(self.full, (projection, surrogate), integrals, functionals, &mut watched)?;
        integrals.iter().zip(rules).for_each(|(&output, rule)| surrogate.rules[output] = rule);
        surrogate.lookout = Lookout::new(self.full.ground, watched);
        self.integrated = projection.size();
        Ok(())
    }
}
