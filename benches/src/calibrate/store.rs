//! A problem's tolerances and runs, in a file with one JSON document on each line.

use std::fs::{self, File};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::io::Write;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use crate::Result;
use crate::cell::{Cell, Fate, Run};
use crate::problem::Problem;

#[derive(Serialize, Deserialize)]
enum Entry {
    Fate(Cell, Fate),
    Run(Cell, Run),
}

/// One that changes with this program and with the studies.
pub fn default_folder(problems: &[Problem]) -> Result<PathBuf> {
    let mut hasher = DefaultHasher::new();
    fs::read(std::env::current_exe()?)?.hash(&mut hasher);
    for problem in problems {
        (fs::read(&problem.study)?, &problem.set).hash(&mut hasher);
    }
    Ok(format!("target/calibration/{:016x}", hasher.finish()).into())
}

pub struct Store {
    file: File,
    entries: Vec<Entry>,
}

impl Store {
    pub fn open(folder: &Path, problem: &str) -> Result<Self> {
        fs::create_dir_all(folder)?;
        let path = folder.join(problem.replace([' ', ','], "-") + ".jsonl");
        let file = File::options().append(true).create(true).open(&path)?;
        let text = fs::read_to_string(&path)?;
        let entries = text.lines().map(serde_json::from_str).collect::<serde_json::Result<_>>();
        Ok(Self { file, entries: entries.map_err(|error| format!("{}: {error}", path.display()))? })
    }

    fn add(&mut self, entry: Entry) -> Result<()> {
        self.file.write_all((serde_json::to_string(&entry)? + "\n").as_bytes())?;
        self.entries.push(entry);
        Ok(())
    }

    pub fn add_fate(&mut self, cell: &Cell, fate: Fate) -> Result<()> {
        self.add(Entry::Fate(cell.clone(), fate))
    }

    pub fn add_run(&mut self, cell: &Cell, run: Run) -> Result<()> {
        self.add(Entry::Run(cell.clone(), run))
    }

    pub fn fate(&self, cell: &Cell) -> Option<Fate> {
        self.entries.iter().find_map(|entry| match entry {
            Entry::Fate(own, fate) if own == cell => Some(*fate),
            _ => None,
        })
    }

    fn runs_of(&self, cell: &Cell) -> impl Iterator<Item = &Run> {
        self.entries.iter().filter_map(move |entry| match entry {
            Entry::Run(own, run) if own == cell => Some(run),
            _ => None,
        })
    }

    /// The cell's fate, unless it has this run already.
    pub fn due(&self, cell: &Cell, seed: u64) -> Option<Fate> {
        self.fate(cell).filter(|_| self.runs_of(cell).all(|run| run.seed != seed))
    }

    /// Those of the first so many seeds.
    pub fn runs(&self, cell: &Cell, seeds: u64) -> Vec<Run> {
        self.runs_of(cell).filter(|run| run.seed < seeds).cloned().collect()
    }
}
