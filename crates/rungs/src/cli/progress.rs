//! Progress on stderr: a bar on a terminal, and a few plain lines in a log.

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use rungs::estimator::{Observer, OutputEstimate, Progress};

use super::numbers;
use super::outcome::note;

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
}

impl Observer for Display {
    fn progress(&mut self, progress: &Progress<'_>) {
        let done = (progress.work / progress.expected_work.max(f64::MIN_POSITIVE)).min(1.0);
        match self {
            Self::Bar(bar) => {
                bar.set_position((done * STEPS as f64) as u64);
                bar.set_message(describe(progress, done));
            }
            Self::Lines { next } if progress.seconds >= *next => {
                *next = progress.seconds + progress.seconds.min(LONGEST_GAP);
                note(&format!("after {}: {}", numbers::duration(progress.seconds), describe(progress, done)));
            }
            Self::Lines { .. } | Self::Silent => {}
        }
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
    parts.push(format!("on {}", numbers::grid(progress.term.fine().counts())));
    parts.join(", ")
}
