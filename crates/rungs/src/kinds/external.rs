//! Studies of a model on a UM-Bridge server.

use std::time::Instant;

use rungs_estimator::{Error as RunError, Estimate, Level, Model, Noise, Term};
use rungs_external::External;
use rungs_records::{Kind, Record, Run, Size, Solve};
use rungs_report::numbers;

use super::{StudyModel, counted_term, joint, solve_record, store_run};
use crate::job::Job;
use crate::reader::{self, Definition};
use crate::{Error, Realisation, Result};

impl StudyModel for External {
    fn kind(&self) -> Kind {
        Kind::External
    }

    fn doubts(&self, levels: &[&Level]) -> Vec<String> {
        self.identical_levels(levels.iter().copied())
    }

    fn explain(&self, definition: &Definition, error: &RunError) -> Option<Error> {
        reader::model_fault(error).map(|(fault, sample)| reader::external::explain(&definition.raw, fault, sample))
    }

    fn run(&self, job: &mut Job) -> Result<(Estimate, Record<Run>)> {
        job.estimate(&joint::<Self>(job), None).map(|estimate| store_run(self, job, estimate))
    }

    fn level(&self, job: &Job, asked: &Realisation) -> Result<Term> {
        let (flag, term) = counted_term(job, asked, "--level", || self.finest())?;
        self.check_term(&term).map(|()| term).map_err(|error| Error::bad_input(error.to_string()).at(&flag))
    }

    /// A sample has the same inputs on every level.
    fn drawn_for(&self, _level: &Term) -> Term {
        Term::single(self.finest())
    }

    fn solve(&self, job: &mut Job, asked: &Realisation) -> Result<(Solve, String)> {
        let (start, sample, term) = (Instant::now(), asked.sample, self.level(job, asked)?);
        let drawn_for = asked.term.clone().unwrap_or_else(|| self.drawn_for(&term));
        let evaluated = self.realise(&term, Noise::new(job.settings.seed, &drawn_for, sample));
        let finest =
            evaluated.map_err(|error| reader::external::explain(&job.definition.raw, &error, Some(sample)))?.remove(0);

        let (level, seconds) = (self.count(term.fine()), start.elapsed().as_secs_f64());
        let outputs: Vec<_> = self.outputs().into_iter().zip(finest.outputs).collect();
        if let Some((name, value)) = outputs.iter().find(|(_, value)| !value.is_finite()) {
            return Err(Error::bad_input(format!("`{name}` is {value} in sample {sample} on level {level}")));
        }
        let mut solve = solve_record(asked, outputs, Size::Config(level), seconds);
        solve.inputs = Some(finest.inputs);
        let time = numbers::duration(seconds);
        Ok((solve, format!("Sample {sample} on level {level} of {} took {time}.\n", self.finest())))
    }
}
