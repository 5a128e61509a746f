//! A problem's tolerances and runs, in a file with one JSON document on each line.

use std::fs;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use crate::Result;
use crate::experiment::{Experiment, Run, ToleranceChoice};
use crate::json_lines::JsonLines;
use crate::problem::Problem;

/// One line of a problem's file.
#[derive(Serialize, Deserialize)]
enum StoreLine {
    Tolerances(Experiment, ToleranceChoice),
    Run(Experiment, Run),
}

/// A folder whose name changes with this program and with the studies.
pub fn default_folder(problems: &[Problem]) -> Result<PathBuf> {
    let mut hasher = DefaultHasher::new();
    fs::read(std::env::current_exe()?)?.hash(&mut hasher);
    for problem in problems {
        (fs::read(&problem.study)?, &problem.set).hash(&mut hasher);
    }
    Ok(format!("target/calibration/{:016x}", hasher.finish()).into())
}

/// The tolerances chosen and the runs made so far on one problem, kept in a file as they come.
pub struct RunStore {
    file: JsonLines,
    entries: Vec<StoreLine>,
}

impl RunStore {
    pub fn open(folder: &Path, problem: &str) -> Result<Self> {
        let (file, entries) = JsonLines::open(&folder.join(problem.replace([' ', ','], "-") + ".jsonl"))?;
        Ok(Self { file, entries })
    }

    fn add(&mut self, entry: StoreLine) -> Result<()> {
        self.file.append(&entry)?;
        self.entries.push(entry);
        Ok(())
    }

    pub fn add_choice(&mut self, experiment: &Experiment, choice: ToleranceChoice) -> Result<()> {
        self.add(StoreLine::Tolerances(experiment.clone(), choice))
    }

    pub fn add_run(&mut self, experiment: &Experiment, run: Run) -> Result<()> {
        self.add(StoreLine::Run(experiment.clone(), run))
    }

    pub fn choice(&self, experiment: &Experiment) -> Option<ToleranceChoice> {
        self.entries.iter().find_map(|entry| match entry {
            StoreLine::Tolerances(own, choice) if own == experiment => Some(*choice),
            _ => None,
        })
    }

    fn runs_of(&self, experiment: &Experiment) -> impl Iterator<Item = &Run> {
        self.entries.iter().filter_map(move |entry| match entry {
            StoreLine::Run(own, run) if own == experiment => Some(run),
            _ => None,
        })
    }

    /// The experiment's tolerances, unless it has been run on this seed already.
    pub fn due(&self, experiment: &Experiment, seed: u64) -> Option<ToleranceChoice> {
        self.choice(experiment).filter(|_| self.runs_of(experiment).all(|run| run.seed != seed))
    }

    /// The runs whose seeds are below `seeds`.
    pub fn runs(&self, experiment: &Experiment, seeds: u64) -> Vec<Run> {
        self.runs_of(experiment).filter(|run| run.seed < seeds).cloned().collect()
    }
}
