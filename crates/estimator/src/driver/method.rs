//! The policy that a run's settings call for.

use super::auto::Auto;
use super::budgeted::Budgeted;
use super::run::{Retarget, Run};
use super::unbiased::Unbiased;
use crate::any_model::AnyModel;
use crate::design::{Design, RoundSchedule, TermLayout};
use crate::goal::OutputGoal;
use crate::ladder::Ladder;
use crate::{Error, Method, Settings};

pub(crate) fn policy<'a>(model: &'a dyn AnyModel, settings: &Settings) -> Result<Box<dyn Retarget + 'a>, Error> {
    Ok(Box::new(Budgeted::new(method(model, settings)?, settings, OutputGoal::all(model, settings)?)))
}

fn method<'a>(model: &'a dyn AnyModel, settings: &Settings) -> Result<Box<dyn Retarget + 'a>, Error> {
    if settings.method == Method::Auto {
        return Ok(Box::new(Auto::new(model, settings)?));
    }
    let (design, ladder) = (Design::of(settings), Ladder::new(model, settings)?);
    if design.terms == TermLayout::Lattice
        && let Some(run) = Run::on_lattice(&ladder, model, settings)?
    {
        return Ok(Box::new(run));
    }
    let is_drawn = design.rounds == RoundSchedule::RandomLevels && !ladder.exact;
    let run = Run::on_ladder(ladder, model, settings)?;
    Ok(if is_drawn { Box::new(Unbiased::new(run, settings.seed)) } else { Box::new(run) })
}
