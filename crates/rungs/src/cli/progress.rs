//! Progress on stderr: a bar on a terminal, and a few plain lines in a log.

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use rungs::estimator::{Observer, OutputEstimate, Progress};

use super::outcome::note;
use super::{basis, numbers};

const STEPS: u64 = 1000;
/// Seconds before the first plain line. The gaps then double, up to the longest.
const FIRST_LINE: f64 = 2.0;
const LONGEST_GAP: f64 = 300.0;

pub enum Display {
    Silent,
    Bar(ProgressBar),
    Lines { next: f64 },
}

impl Display {
    pub fn new(quiet: bool) -> Self {
        if quiet {
            return Self::Silent;
        }
        let style = ProgressStyle::with_template("{bar:16} {wide_msg}").expect("the template is valid");
        let bar = ProgressBar::new(STEPS).with_style(style).with_finish(ProgressFinish::AndClear);
        if bar.is_hidden() { Self::Lines { next: FIRST_LINE } } else { Self::Bar(bar) }
    }

    /// Shows the offline phase of a reduced basis, whose length is not known.
    pub fn offline(&mut self, solves: usize, seconds: f64) {
        self.show(seconds, 0.0, || format!("building a reduced basis, {solves} solves so far"));
    }

    fn show(&mut self, seconds: f64, done: f64, text: impl Fn() -> String) {
        match self {
            Self::Bar(bar) => {
                bar.set_position((done * STEPS as f64) as u64);
                bar.set_message(text());
            }
            Self::Lines { next } if seconds >= *next => {
                *next = seconds + seconds.min(LONGEST_GAP);
                note(&format!("after {}: {}", numbers::duration(seconds), text()));
            }
            Self::Lines { .. } | Self::Silent => {}
        }
    }
}

impl Observer for Display {
    fn progress(&mut self, progress: &Progress<'_>) {
        let done = (progress.work / progress.expected_work.max(f64::MIN_POSITIVE)).min(1.0);
        self.show(progress.seconds, done, || describe(progress, done));
    }
}

fn describe(progress: &Progress<'_>, done: f64) -> String {
    let mut parts = vec![format!("{:.0}%", (100.0 * done).floor())];
    parts.extend(progress.seconds_left.map(|left| format!("{} left", numbers::duration(left.ceil()))));
    let excess = |output: &OutputEstimate| Some(output.error? / output.tolerance?);
    let known = progress.outputs.iter().filter_map(|output| Some((excess(output)?, output)));
    if let Some((_, worst)) = known.max_by(|a, b| a.0.total_cmp(&b.0)) {
        let (value, error) = numbers::with_error(worst.value, worst.error, 2);
        parts.push(format!("{} = {value} ± {error}", worst.name));
    }
    parts.push(format!("on {}", basis::label(progress.term.fine())));
    parts.join(", ")
}
