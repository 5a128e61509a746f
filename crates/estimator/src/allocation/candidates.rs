//! The resolutions that an optimal hierarchy is chosen from, and the ladder through a choice of them.

use std::cell::RefCell;
use std::collections::HashMap;

use crate::any_model::AnyModel;
use crate::ladder::{CostedTerm, ENDLESS_WORK, Ladder, LadderLevel};
use crate::{Cost, Error, Resolution, Resolves, Settings, Term};

/// The least ratio of mesh sizes in a correction. Closer grids differ by little more than their irregularities.
const LEAST_RATIO: f64 = 1.15;
/// The most that the bias may fall over one correction, or the bound on it would lean on a far coarser grid.
const GREATEST_FALL: f64 = 6.5;
/// The least ratio between a base and the level below it, which serves only to bound the bias.
const FOOTING_RATIO: f64 = 1.6;

/// A resolution that an optimal hierarchy may use, with its mesh size.
#[derive(Clone)]
pub(crate) struct Candidate {
    pub resolution: Resolution,
    pub mesh_size: f64,
    resolves: Resolves,
}

/// All the resolutions that an optimal hierarchy may use, coarsest first. Each is known by its index, or *place*.
#[derive(Clone)]
pub(crate) struct Candidates<'a> {
    pub all: Vec<Candidate>,
    /// The places of the geometric ladder's levels.
    geometric: Vec<usize>,
    ratio: f64,
    order: f64,
    quasi: bool,
    model: &'a dyn AnyModel,
    /// The forecasts so far, by fine and coarse place. A term of one resolution has the same for both.
    known: RefCell<HashMap<(usize, usize), Cost>>,
}

impl<'a> Candidates<'a> {
    pub fn new(model: &'a dyn AnyModel, ladder: &Ladder, settings: &Settings) -> Result<Self, Error> {
        let offered = model.candidates(&settings.span()).map_err(Error::in_ladder)?;
        let resolutions = ladder.levels.iter().map(|level| level.resolution().clone()).chain(offered);
        let describe =
            |it| Candidate { mesh_size: model.mesh_size(&it), resolves: model.resolves(&it), resolution: it };
        let range = ladder.levels[ladder.last()].mesh_size..=ladder.levels[0].mesh_size;
        let mut all: Vec<_> = resolutions.map(describe).filter(|one| range.contains(&one.mesh_size)).collect();
        all.sort_by(|a, b| b.mesh_size.total_cmp(&a.mesh_size));
        all.dedup_by_key(|candidate| candidate.mesh_size);
        let (ratio, order, quasi) = (settings.ratio, ladder.order, ladder.is_quasi());
        let mut candidates = Self { all, geometric: Vec::new(), ratio, order, quasi, model, known: RefCell::default() };
        candidates.geometric = candidates.places(ladder);
        for (index, (level, &place)) in ladder.levels.iter().zip(&candidates.geometric).enumerate() {
            let below = candidates.geometric[index.saturating_sub(1)];
            let forecasts = [((place, place), level.single.forecast), ((place, below), level.correction.forecast)];
            candidates.known.get_mut().extend(forecasts);
        }
        Ok(candidates)
    }

    /// The place of each level.
    pub fn places(&self, ladder: &Ladder) -> Vec<usize> {
        ladder.levels.iter().map(|level| self.all.partition_point(|one| one.mesh_size > level.mesh_size)).collect()
    }

    /// Whether two candidates make a sound correction.
    pub fn joins(&self, fine: usize, coarse: usize) -> bool {
        let ratio = self.all[coarse].mesh_size / self.all[fine].mesh_size;
        ratio >= LEAST_RATIO && ratio.powf(self.order) <= GREATEST_FALL && self.refines(fine, coarse)
    }

    fn refines(&self, fine: usize, coarse: usize) -> bool {
        let [fine, coarse] = [fine, coarse].map(|place| self.all[place].resolution.counts());
        fine.iter().zip(coarse).all(|(fine, coarse)| fine >= coarse)
    }

    /// How many of the levels at `places` stay below a new base.
    pub fn footing(&self, places: &[usize], base: usize) -> usize {
        places.iter().position(|&place| place == base).unwrap_or_else(|| {
            let far = |place: usize| self.all[place].mesh_size >= FOOTING_RATIO * self.all[base].mesh_size;
            places.iter().take_while(|&&place| far(place) && self.refines(base, place)).count()
        })
    }

    fn term(&self, fine: usize, coarse: usize) -> Term {
        let resolution = |place: usize| self.all[place].resolution.clone();
        let term = if fine == coarse {
            Term::single(resolution(fine))
        } else {
            Term::pair(resolution(fine), resolution(coarse))
        };
        term.quasi(self.quasi)
    }

    /// A term with the model's forecast.
    pub fn costed(&self, fine: usize, coarse: usize) -> CostedTerm {
        let term = self.term(fine, coarse);
        let forecast = *self.known.borrow_mut().entry((fine, coarse)).or_insert_with(|| self.model.forecast(&term));
        CostedTerm { term, forecast }
    }

    /// A correction with the forecast that is known, or else that of its two halves: there are too many to ask for all.
    pub fn guess(&self, fine: usize, coarse: usize) -> CostedTerm {
        let known = self.known.borrow().get(&(fine, coarse)).copied();
        let forecast = known.unwrap_or_else(|| {
            let [fine, coarse] = [fine, coarse].map(|place| self.costed(place, place).forecast);
            Cost { work: fine.work + coarse.work, setup_work: fine.setup_work + coarse.setup_work, ..fine }
        });
        CostedTerm { term: self.term(fine, coarse), forecast }
    }

    /// The ladder through `path`, standing on the lower levels of `present`, and ending on the path's last place.
    pub fn ladder(&self, present: &Ladder, path: &[usize]) -> Ladder {
        let places = self.places(present);
        let footing = self.footing(&places, path[0]);
        let mut ladder = Ladder { levels: present.levels[..footing].to_vec(), ..*present };
        let mut below = footing.checked_sub(1).map_or(path[0], |level| places[level]);
        for &place in path {
            ladder.levels.push(self.level(place, std::mem::replace(&mut below, place)));
        }
        ladder
    }

    /// Carries a ladder on by the user's ratio, in case its top turns out too coarse.
    ///
    /// After two levels it rejoins the geometric ladder, whose forecasts are known.
    pub fn extend(&self, ladder: &mut Ladder) {
        let mut top = self.places(ladder)[ladder.last()];
        let rejoin = ladder.last() + 2;
        while ladder.levels[ladder.last()].correction.forecast.work <= ENDLESS_WORK {
            let allowed = |place: &usize| ladder.last() < rejoin || self.geometric.contains(place);
            let finer = (top + 1..self.all.len()).filter(allowed).filter(|&place| self.refines(place, top));
            let miss = |place: usize| (self.all[top].mesh_size / self.all[place].mesh_size / self.ratio).ln().abs();
            let Some(next) = finer.min_by(|&a, &b| miss(a).total_cmp(&miss(b))) else { return };
            ladder.levels.push(self.level(next, std::mem::replace(&mut top, next)));
        }
    }

    fn level(&self, place: usize, below: usize) -> LadderLevel {
        let Candidate { mesh_size, resolves, .. } = &self.all[place];
        let (single, correction) = (self.costed(place, place), self.costed(place, below));
        LadderLevel { mesh_size: *mesh_size, resolves: resolves.clone(), single, correction, priors: Vec::new() }
    }
}
