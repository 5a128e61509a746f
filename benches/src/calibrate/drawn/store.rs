//! The runs on drawn problems, in a file with one JSON document on each line.

use std::collections::BTreeMap;
use std::path::Path;

use super::run::{Ending, Run};
use crate::Result;
use crate::json_lines::JsonLines;

/// The latest run of each problem by each method, kept in a file as they come.
pub struct DrawnStore {
    file: JsonLines,
    /// By family, number and method.
    runs: BTreeMap<(String, u64, String), Run>,
}

fn keyed(run: Run) -> ((String, u64, String), Run) {
    ((run.family.clone(), run.number, run.method.clone()), run)
}

impl DrawnStore {
    pub fn open(path: &Path) -> Result<Self> {
        let (file, lines) = JsonLines::open(path)?;
        let mut runs = BTreeMap::new();
        runs.extend(lines.into_iter().map(keyed));
        Ok(Self { file, runs })
    }

    pub fn add(&mut self, run: Run) -> Result<()> {
        self.file.append(&run)?;
        self.runs.extend([keyed(run)]);
        Ok(())
    }

    /// Whether a run has yet to be made, or was ended by a smaller budget.
    pub fn is_due(&self, (family, number): (&str, u64), method: &str, budget: f64) -> bool {
        let run = self.runs.get(&(family.into(), number, method.into()));
        run.is_none_or(|run| run.ending == Ending::OverBudget && run.budget < budget)
    }

    pub fn runs(&self) -> impl Iterator<Item = &Run> {
        self.runs.values()
    }
}
