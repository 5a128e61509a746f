//! What a cell's runs show, and which cells fall short of the stated confidence.

use statrs::distribution::{Binomial, DiscreteCDF};

use crate::cell::{Cell, Claim, Fate, Run};
use crate::problem::Problem;

const CONFIDENCE: f64 = 0.95;
/// The chance that any of the tests fails where every error bar is true.
const SIGNIFICANCE: f64 = 0.01;
/// An answer serves a tolerance that is at least this many times its own uncertainty.
const ANSWER_MARGIN: f64 = 5.0;

pub struct Verdict {
    pub problem: String,
    pub is_hard: bool,
    pub cell: Cell,
    pub fate: Fate,
    /// The runs that the method did not refuse, and those of them that converged.
    pub runs: u64,
    pub converged: u64,
    /// How many outputs have an answer, and those whose answers are sharp enough.
    pub answers: usize,
    pub outputs: Vec<Score>,
}

/// One output over a cell's runs.
pub struct Score {
    pub name: String,
    /// The median.
    pub tolerance: f64,
    /// The runs that are within their tolerance; on a hard problem, also those that say that they have not converged.
    pub within_tolerance: u64,
    /// Those that are within the error that they claim, or claim none.
    pub within_error: u64,
    /// The median claimed error over the 95th percentile of the true one.
    pub width: f64,
}

impl Verdict {
    pub fn new(problem: &Problem, cell: &Cell, fate: Fate, runs: &[Run]) -> Self {
        let runs: Vec<_> = runs.iter().filter(|run| !run.outputs.is_empty()).collect();
        let score = |(name, &(truth, uncertainty)): (&String, &(f64, f64))| {
            let claims = || runs.iter().map(|run| (run.converged, run.outputs[name]));
            let miss = |claim: Claim| claim.value.map_or(f64::INFINITY, |value| (value - truth).abs());
            let tolerance = quantile(claims().filter_map(|(_, claim)| claim.tolerance), 0.5)?;
            let meets = |&(converged, claim): &(bool, Claim)| {
                (problem.is_hard && !converged) || claim.tolerance.is_some_and(|tolerance| miss(claim) <= tolerance)
            };
            let claimed = quantile(claims().filter_map(|(_, claim)| claim.error), 0.5).unwrap_or(f64::NAN);
            (tolerance >= ANSWER_MARGIN * uncertainty).then_some(Score {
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
            cell: cell.clone(),
            fate,
            runs: runs.len() as u64,
            converged: runs.iter().filter(|run| run.converged).count() as u64,
            answers: problem.answers.len(),
            outputs: problem.answers.iter().filter_map(score).collect(),
        }
    }

    pub fn name(&self, score: &Score) -> String {
        format!("{} ({}) by `{}` in {} s", self.problem, score.name, self.cell.method, self.cell.seconds)
    }
}

/// The least value with at least this share of them at or below it.
pub fn quantile(values: impl Iterator<Item = f64>, share: f64) -> Option<f64> {
    let mut values: Vec<_> = values.collect();
    values.sort_by(f64::total_cmp);
    values.get(((share * values.len() as f64).ceil() as usize).checked_sub(1)?).copied()
}

/// The outputs that are too seldom within their tolerance or their error: one-sided binomial tests, by Holm's method.
pub fn significantly_short(verdicts: &[Verdict]) -> Vec<String> {
    let tests = verdicts.iter().flat_map(|verdict| {
        let law = Binomial::new(CONFIDENCE, verdict.runs).expect("the confidence is a probability");
        verdict.outputs.iter().map(move |score| {
            let right = score.within_tolerance.min(score.within_error);
            (law.cdf(right), format!("{}: {right} of {}", verdict.name(score), verdict.runs))
        })
    });
    holm(tests.collect())
}

/// Those of some tests, each with its p-value, that are rejected.
fn holm<T>(mut tests: Vec<(f64, T)>) -> Vec<T> {
    tests.sort_by(|a, b| a.0.total_cmp(&b.0));
    let levels = (1..=tests.len()).rev().map(|left| SIGNIFICANCE / left as f64);
    tests.into_iter().zip(levels).map_while(|((p, test), level)| (p <= level).then_some(test)).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn holm_steps_down_and_stops_at_the_first_that_stands() {
        assert_eq!(holm(vec![(0.004, 'b'), (0.5, 'c'), (0.003, 'a')]), ['a', 'b']);
        assert!(holm(vec![(0.004, 'a'), (0.0045, 'b'), (0.005, 'c')]).is_empty());
    }

    #[test]
    fn error_bars_that_miss_one_run_in_five_are_found_out() {
        let problem = Problem::all().unwrap().into_iter().find(|it| it.name == "rough-square").unwrap();
        let cell = Cell { method: "mlmc".into(), seconds: 1.0 };
        let short = |every: u64| {
            let run = |seed: u64| {
                let value = Some(if seed.is_multiple_of(every) { 0.9 } else { 0.1 });
                let claim = Claim { value, error: Some(0.5), bias: None, std_error: None, tolerance: Some(1.0) };
                Run { seed, converged: true, work: 0.0, outputs: [("log_outflow".into(), claim)].into() }
            };
            let runs: Vec<_> = (0..200).map(run).collect();
            significantly_short(&[Verdict::new(&problem, &cell, Fate::Factor(1.0), &runs)]).len()
        };
        assert_eq!([5, 20].map(short), [1, 0]);
    }
}
