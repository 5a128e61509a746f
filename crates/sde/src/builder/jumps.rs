//! The checks of jump processes, and of where their marks are used.

use rungs_formula::{Formula, FormulaError};

use super::{SdeBuilder, Steps, check_formula};
use crate::jump::MAX_PROCESSES;
use crate::{Error, ErrorKind, Jump, Site};

impl SdeBuilder {
    /// The first jump process that has this mark.
    pub(crate) fn marked_by(&self, name: &str) -> Option<&Jump> {
        self.jumps.iter().find(|jump| jump.marks.iter().any(|mark| mark == name))
    }

    /// `scope` holds the numbers, the states and the time.
    pub(super) fn check_jumps(&self, scope: &[&str]) -> Result<(), Error> {
        let randoms: Vec<_> = self.randoms.iter().map(|(name, _)| name.clone()).collect();
        let states: Vec<_> = self.states.iter().map(|state| state.name.clone()).collect();
        let among = |name: &String, what: &'static str, known: &[String], site: Site| {
            let unknown = || ErrorKind::NotAmong { name: name.clone(), what, known: known.to_vec() };
            known.contains(name).then_some(()).ok_or_else(|| Error::new(site, unknown()))
        };
        for (index, jump) in self.jumps.iter().enumerate() {
            let name = || jump.name.clone();
            if self.steps != Steps::Uniform {
                return Err(Error::new(Site::Jump(name()), ErrorKind::AdaptiveJumps));
            } else if index == MAX_PROCESSES {
                return Err(Error::new(Site::Jump(name()), ErrorKind::JumpCount { limit: MAX_PROCESSES }));
            }
            jump.marks.iter().try_for_each(|mark| among(mark, "random numbers", &randoms, Site::Marks(name())))?;
            self.check_unmarked(&jump.rate, scope, &[], Site::JumpRate(name()))?;
            for (state, increment) in &jump.changes {
                let site = Site::Change(name(), state.clone());
                among(state, "states", &states, site.clone())?;
                self.check_unmarked(increment, scope, &jump.marks, site)?;
            }
            let marks = jump.mark_positions(&self.randoms);
            for (position, latent) in self.latents.iter().enumerate() {
                let is_mark = marks.contains(&position);
                if let Some(&(other, _)) = latent.weights.iter().find(|(other, _)| marks.contains(other) != is_mark) {
                    let kind = ErrorKind::CorrelatedMark(randoms[other].clone(), randoms[position].clone());
                    return Err(Error::new(Site::Marks(name()), kind));
                }
            }
        }
        Ok(())
    }

    /// Refuses a formula that uses a name outside `scope`, or any mark but its `own`.
    pub(super) fn check_unmarked(
        &self,
        formula: &Formula,
        scope: &[&str],
        own: &[String],
        site: Site,
    ) -> Result<(), Error> {
        let mut others = formula.names().iter().filter(|used| !own.contains(&used.name));
        let Some((used, jump)) = others.find_map(|used| Some((used, self.marked_by(&used.name)?))) else {
            return check_formula(formula, scope, site);
        };
        let (mark, jump) = (&used.name, jump.name.escape_debug());
        let fault = FormulaError {
            message: format!("`{mark}` has no value here, since it is drawn afresh at each jump of `{jump}`"),
            kind: rungs_formula::ErrorKind::UnknownName,
            span: used.span.clone(),
            help: Some("only the `change` of a jump that lists it in `marks` can use it".into()),
        };
        Err(Error::new(site, ErrorKind::Formula(fault)))
    }
}
