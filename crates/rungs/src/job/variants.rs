//! The variants of a study within a job, and a run of them as one model.

use std::any::Any;
use std::time::Instant;

use rungs_analysis::{Drawing, Joint, Recipe, draw_for_spread, settle_derivatives, spread, steer_derivatives};
use rungs_estimator::{AnyModel, Estimate, Stop};

use super::Job;
use crate::{Result, reader};

/// The share of a time budget, and the least seconds, that may go to samples for the spread once the run is over.
const SPREAD_TIME: (f64, f64) = (0.03, 0.2);

/// The models of a study's scenarios and derivatives, its own first, and the recipe for its outputs if it has any other.
#[derive(Clone)]
pub struct Variants<'a> {
    pub members: Vec<&'a dyn Any>,
    pub recipe: Option<&'a Recipe>,
}

impl<'a> Variants<'a> {
    /// The models, which are all of the study's kind.
    pub fn members<M: Any>(&self) -> Vec<&'a M> {
        self.members.iter().map(|member| member.downcast_ref().expect("variants are of one kind")).collect()
    }

    /// One model of something for each member, such as its levels.
    pub fn join<'m, M: AnyModel + 'm>(&self, members: impl IntoIterator<Item = &'m M>) -> Joint<'m>
    where
        'a: 'm,
    {
        Joint::new(members.into_iter().map(|member| member as _).collect(), self.recipe)
    }

    /// The member that has one of the joint model's outputs as its own, and its place there.
    pub fn source(&self, output: usize) -> Option<(usize, usize)> {
        self.recipe.map_or(Some((0, output)), |recipe| recipe.source(output))
    }
}

impl Job<'_> {
    /// Runs the study's model to its tolerances, and keeps its outputs' spreads for the record.
    ///
    /// `plain` is the same model with samples that have the outputs' laws, if its own have only their means.
    pub fn estimate(&mut self, model: &Joint, plain: Option<&Joint>) -> Result<Estimate> {
        let mut estimate = match self.variants.recipe {
            None => self.run(model)?,
            Some(recipe) => {
                let steered = steer_derivatives(recipe, &self.settings);
                let own = std::mem::replace(&mut self.settings, steered);
                let estimate = self.run(&model.clone().with_checks());
                self.settings = own;
                let mut estimate = estimate?;
                settle_derivatives(recipe, &mut estimate);
                estimate
            }
        };
        if reader::wants_spread(&self.definition.raw) {
            self.add_spreads(&mut estimate, plain.unwrap_or(model), plain.is_none());
        }
        Ok(estimate)
    }

    fn add_spreads(&mut self, estimate: &mut Estimate, model: &Joint, are_plain: bool) {
        let (start, is_interrupted) = (Instant::now(), estimate.stop == Stop::Interrupted);
        let seconds = self.definition.settings.max_seconds.map(|budget| SPREAD_TIME.1.max(SPREAD_TIME.0 * budget));
        let is_over = || self.options.is_over(start, seconds);
        let drawing = Drawing { model, settings: &self.settings, is_over: &is_over };
        let mut draw = || draw_for_spread(estimate, drawing, are_plain);
        match (!is_interrupted).then(|| self.within(seconds, &mut draw)).flatten() {
            Some(Ok(())) => {}
            Some(Err(error)) => {
                return estimate.warn([format!("there is no spread, since one of its samples failed: {error}")]);
            }
            None if are_plain => {}
            None => return,
        }
        for (place, name) in model.outputs().into_iter().enumerate() {
            // A path's difference is no draw of its derivative where the path may jump.
            if are_plain || !self.variants.recipe.is_some_and(|recipe| recipe.is_derivative(place)) {
                self.spreads.extend(spread(estimate, place, model, &self.settings).map(|spread| (name, spread)));
            }
        }
        estimate.seconds += start.elapsed().as_secs_f64();
    }
}
