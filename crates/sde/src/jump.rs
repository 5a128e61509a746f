//! The description of a jump process.

use rungs_formula::Formula;

/// The most jump processes of an equation, and the most jumps of one of them on a path.
pub(crate) const MAX_PROCESSES: usize = 64;
pub(crate) const MAX_JUMPS: usize = 100_000;

/// Events that come at random times and change some states at once.
#[derive(Clone, Debug)]
pub struct Jump {
    pub(crate) name: String,
    pub(crate) rate: Formula,
    pub(crate) marks: Vec<String>,
    pub(crate) changes: Vec<(String, Formula)>,
}

impl Jump {
    /// Jumps that come `rate` times in unit time. That may use the states, the time, and all numbers but marks.
    pub fn new(name: &str, rate: impl Into<Formula>) -> Self {
        Self { name: name.into(), rate: rate.into(), marks: Vec::new(), changes: Vec::new() }
    }

    /// Draws a [random number](crate::SdeBuilder::random) afresh at each jump. Only changes can then use it.
    pub fn mark(mut self, name: &str) -> Self {
        self.marks.push(name.into());
        self
    }

    /// Adds to a state at each jump. `increment` may use the marks, and the states as they were just before.
    pub fn change(mut self, state: &str, increment: impl Into<Formula>) -> Self {
        self.changes.push((state.into(), increment.into()));
        self
    }

    /// The positions of its marks among an equation's random numbers.
    pub(crate) fn mark_positions(&self, randoms: &[(String, Formula)]) -> Vec<usize> {
        (0..randoms.len()).filter(|&position| self.marks.contains(&randoms[position].0)).collect()
    }
}
