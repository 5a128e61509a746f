//! Studies of a risk model. A realisation is one scenario, with the mean of its inner samples.

use std::time::Instant;

use rungs_estimator::{Error as RunError, Estimate, Model, Resolution, Term};
use rungs_formula::is_name;
use rungs_records::{Kind, Record, Run, Size, Solve};
use rungs_report::numbers;
use rungs_sde::nested::{LOSS, Nested};

use super::{StudyModel, counted_term, joint, solve_record, store_run};
use crate::job::Job;
use crate::reader::{self, Definition, Node};
use crate::{Error, Realisation, Result};

/// The most numbers of a scenario in the summary. A book can have thousands.
const MOST_LISTED: usize = 12;

impl StudyModel for Nested {
    fn kind(&self) -> Kind {
        Kind::Risk
    }

    fn explain(&self, definition: &Definition, error: &RunError) -> Option<Error> {
        reader::model_fault(error).map(|(fault, sample)| reader::sde::explain(&definition.raw, fault, sample))
    }

    fn run(&self, job: &mut Job) -> Result<(Estimate, Record<Run>)> {
        job.estimate(&joint::<Self>(job), None).map(|estimate| store_run(self, job, estimate))
    }

    fn random_numbers(&self, _: &Node) -> Vec<String> {
        let first = self.scenario(&Term::single(Resolution::new([1])), 0, 0, false);
        first
            .into_iter()
            .flat_map(|scenario| scenario.values)
            .map(|(name, _)| name)
            .filter(|name| is_name(name))
            .collect()
    }

    fn level(&self, job: &Job, asked: &Realisation) -> Result<Term> {
        let (flag, term) = counted_term(job, asked, "--inner-samples", || self.default_resolution())?;
        self.prepare(&term).map(|_| term).map_err(|error| Error::bad_input(error.to_string()).at(&flag))
    }

    fn solve(&self, job: &mut Job, asked: &Realisation) -> Result<(Solve, String)> {
        let start = Instant::now();
        let (flag, term) = counted_term(job, asked, "--inner-samples", || self.default_resolution())?;
        let scenario = self.scenario(&term, job.settings.seed, asked.sample, asked.term.is_some());
        let scenario = scenario.map_err(|error| Error::bad_input(error.to_string()).at(&flag))?;
        let described = describe(&scenario.values);
        if !scenario.loss.is_finite() {
            return Err(Error::bad_input(format!("the loss is {} in the scenario {described}", scenario.loss)));
        }

        let mut outputs: Vec<_> = self.outputs().into_iter().zip(scenario.outputs).collect();
        if outputs.iter().all(|(name, _)| name != LOSS) {
            outputs.insert(0, (LOSS.to_owned(), scenario.loss));
        }
        let count = self.count(term.fine());
        let mut solve = solve_record(asked, outputs, Size::InnerSamples(count), start.elapsed().as_secs_f64());
        (solve.scenario, solve.std_error) = (Some(scenario.values.into_iter().collect()), Some(scenario.std_error));
        let text = format!(
            "Sample {} is the scenario {described}.\nIts loss has a standard error of {}, from {} inner samples.\n",
            asked.sample,
            numbers::brief(scenario.std_error, 2),
            numbers::count(count),
        );
        Ok((solve, text))
    }
}

fn describe(scenario: &[(String, f64)]) -> String {
    let listed = scenario.iter().take(MOST_LISTED);
    let listed: Vec<_> =
        listed.map(|(name, value)| format!("{} = {}", name.escape_debug(), numbers::brief(*value, 6))).collect();
    match scenario.len() - listed.len() {
        0 => listed.join(", "),
        rest => format!("{} and {rest} more", listed.join(", ")),
    }
}
