//! What an experiment's runs show, and which experiments fall short of the stated confidence.

use crate::experiment::{Experiment, ReportedOutput, Run, ToleranceChoice};
use crate::problem::Problem;
use crate::statistics::{CONFIDENCE, chance_of_so_few, holm, quantile};

/// An answer serves a tolerance that is at least this many times its own uncertainty.
const ANSWER_MARGIN: f64 = 5.0;

/// How often the error bars of one experiment's runs held, for each output.
pub struct Coverage {
    pub problem: String,
    pub is_hard: bool,
    pub experiment: Experiment,
    pub choice: ToleranceChoice,
    /// The runs that the method did not refuse, and those of them that converged.
    pub runs: u64,
    pub converged: u64,
    /// How many outputs have an answer, and those whose answers are sharp enough.
    pub answers: usize,
    pub outputs: Vec<OutputCoverage>,
}

/// How often one output was within its tolerance and its error bar, and how wide that bar was.
pub struct OutputCoverage {
    pub name: String,
    /// The median over the runs.
    pub tolerance: f64,
    /// The runs that are within their tolerance; on a hard problem, also those that say that they have not converged.
    pub within_tolerance: u64,
    /// Those that are within the error that they claim, or claim none.
    pub within_error: u64,
    /// The median claimed error over the 95th percentile of the true one.
    pub width: f64,
}

impl Coverage {
    pub fn new(problem: &Problem, experiment: &Experiment, choice: ToleranceChoice, runs: &[Run]) -> Self {
        let runs: Vec<_> = runs.iter().filter(|run| !run.outputs.is_empty()).collect();
        let score = |(name, &(truth, uncertainty)): (&String, &(f64, f64))| {
            let claims = || runs.iter().map(|run| (run.converged, run.outputs[name]));
            let miss = |claim: ReportedOutput| claim.value.map_or(f64::INFINITY, |value| (value - truth).abs());
            let tolerance = quantile(claims().filter_map(|(_, claim)| claim.tolerance), 0.5)?;
            let meets = |&(converged, claim): &(bool, ReportedOutput)| {
                (problem.is_hard && !converged) || claim.tolerance.is_some_and(|tolerance| miss(claim) <= tolerance)
            };
            let claimed = quantile(claims().filter_map(|(_, claim)| claim.error), 0.5).unwrap_or(f64::NAN);
            (tolerance >= ANSWER_MARGIN * uncertainty).then_some(OutputCoverage {
                name: name.clone(),
                tolerance,
                within_tolerance: claims().filter(meets).count() as u64,
                within_error: claims().filter(|&(_, it)| it.error.is_none_or(|error| miss(it) <= error)).count() as u64,
                width: claimed / quantile(claims().map(|(_, claim)| miss(claim)), CONFIDENCE)?,
            })
        };
        Self {
            problem: problem.name.clone(),
            is_hard: problem.is_hard,
            experiment: experiment.clone(),
            choice,
            runs: runs.len() as u64,
            converged: runs.iter().filter(|run| run.converged).count() as u64,
            answers: problem.answers.len(),
            outputs: problem.answers.iter().filter_map(score).collect(),
        }
    }

    pub fn name(&self, score: &OutputCoverage) -> String {
        format!("{} ({}) by `{}` in {} s", self.problem, score.name, self.experiment.method, self.experiment.seconds)
    }
}

/// The outputs that are too seldom within their tolerance or their error: one-sided binomial tests, by Holm's method.
pub fn significantly_short(coverages: &[Coverage]) -> Vec<String> {
    let tests = coverages.iter().flat_map(|coverage| {
        coverage.outputs.iter().map(move |score| {
            let right = score.within_tolerance.min(score.within_error);
            (chance_of_so_few(right, coverage.runs), format!("{}: {right} of {}", coverage.name(score), coverage.runs))
        })
    });
    holm(tests.collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn error_bars_that_miss_one_run_in_five_are_found_out() {
        let problem = Problem::all().unwrap().into_iter().find(|it| it.name == "rough-square").unwrap();
        let experiment = Experiment { method: "mlmc".into(), seconds: 1.0 };
        let short = |every: u64| {
            let run = |seed: u64| {
                let value = Some(if seed.is_multiple_of(every) { 0.9 } else { 0.1 });
                let claim =
                    ReportedOutput { value, error: Some(0.5), bias: None, std_error: None, tolerance: Some(1.0) };
                Run { seed, converged: true, work: 0.0, outputs: [("log_outflow".into(), claim)].into() }
            };
            let runs: Vec<_> = (0..200).map(run).collect();
            significantly_short(&[Coverage::new(&problem, &experiment, ToleranceChoice::Factor(1.0), &runs)]).len()
        };
        assert_eq!([5, 20].map(short), [1, 0]);
    }
}
