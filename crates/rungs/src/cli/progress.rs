//! Progress on stderr: a bar on a terminal, and a few plain lines in a log.

use std::sync::Mutex;

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use super::reply::note;
use crate::Event;

const STEPS: u64 = 1000;
/// Seconds before the first plain line. The gaps then double, up to the longest.
const FIRST_LINE: f64 = 2.0;
const LONGEST_GAP: f64 = 300.0;

/// Shows the library's events. When it is quiet, it shows notices alone.
pub struct ProgressDisplay {
    is_quiet: bool,
    bar: ProgressBar,
    /// For a log: the time of the last line, counted from the start of its phase.
    last_line: Mutex<f64>,
}

impl ProgressDisplay {
    pub fn new(is_quiet: bool) -> Self {
        let style = ProgressStyle::with_template("{bar:16} {wide_msg}").expect("the template is valid");
        let bar = if is_quiet { ProgressBar::hidden() } else { ProgressBar::new(STEPS).with_style(style) };
        Self { is_quiet, bar: bar.with_finish(ProgressFinish::AndClear), last_line: Mutex::new(0.0) }
    }

    pub fn show(&self, event: Event<'_>) {
        if self.is_quiet && !matches!(event, Event::Notice(_)) {
            return;
        }
        let Some((seconds, done)) = event.progress() else { return note(&event.to_string()) };
        if !self.bar.is_hidden() {
            self.bar.set_position((done * STEPS as f64) as u64);
            return self.bar.set_message(event.to_string());
        }
        let mut last = self.last_line.lock().expect("showing progress does not panic");
        if seconds < *last {
            *last = 0.0;
        }
        if seconds >= *last + last.clamp(FIRST_LINE, LONGEST_GAP) {
            *last = seconds;
            note(&format!("{event:#}"));
        }
    }
}
