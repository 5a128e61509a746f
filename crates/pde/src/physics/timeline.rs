//! The steps of a transient problem, and their stages.
//!
//! Time is cut into *spans*, which end on every sudden change and on every time that an output is taken at. A level
//! splits all spans alike, as it does the layers along an axis.

/// The share of a step that the first stage of Alexander's two-stage method takes: 1 - 1/√2. The method is of second
/// order and L-stable, and both stages have the same matrix.
pub(super) const GAMMA: f64 = 1.0 - std::f64::consts::FRAC_1_SQRT_2;
/// Where spans end after a sudden change, as shares of the way to the next mark: each is twice as long as the last.
const GROWTH: [f64; 2] = [1.0 / 7.0, 3.0 / 7.0];
/// A way to the next change that is under this share of the horizon is one span.
const SHORT: f64 = 1.0 / 16.0;
/// Times nearer than this share of the horizon are one. Formulas see a time this much before a step's end, so that
/// what changes there counts for the next step.
const INSTANT: f64 = 1e-12;

/// When an output is taken, and whether it is summed until then.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Moment {
    pub time: f64,
    pub is_cumulative: bool,
}

/// The spans of a transient problem.
#[derive(Clone, Debug, Default)]
pub(crate) struct Timeline {
    pub horizon: f64,
    /// The rising times of the sudden changes within it.
    pub changes: Vec<f64>,
    /// The rising ends of the spans.
    spans: Vec<f64>,
    /// The ends of the steps that the study gives, for a single solve or a finest grid.
    pub given: Option<Vec<f64>>,
    /// Whether the first step after each sudden change is by backward Euler. The second-order method overshoots there,
    /// which could dry a cell for good.
    pub starts_gently: bool,
}

/// How a level steps through time.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Stepping {
    /// By backward Euler, on the steps that the study gives.
    Given,
    /// By the second-order method, with so many steps in each span.
    Split(usize),
}

/// One implicit solve.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Stage {
    /// The time that formulas see.
    pub time: f64,
    /// What the change of the stored amount is divided by; 0 for the state at the start.
    pub length: f64,
    /// The time since the stage before.
    pub advance: f64,
    /// Whether it is the second of its step.
    pub is_second: bool,
    /// The start and the end of its step.
    pub step: [f64; 2],
    /// If it ends its step, the end of the next.
    pub next_end: Option<f64>,
}

impl Stage {
    /// What an output's value in this stage counts for. One between two ends is interpolated linearly.
    pub fn weight(&self, Moment { time, is_cumulative }: Moment) -> f64 {
        let [start, end] = self.step;
        let passed = if time >= end { 1.0 } else { ((time - start) / (end - start)).max(0.0) };
        match self.next_end {
            // The method's own weights make a sum of flows equal the change in what is stored.
            None if is_cumulative => passed * (end - start - self.length),
            _ if is_cumulative => passed * self.length,
            Some(next) if time > end => ((next - time) / (next - end)).max(0.0),
            Some(_) => passed,
            None => 0.0,
        }
    }
}

impl Timeline {
    /// The spans up to `horizon`, for these sudden changes and the times of the outputs.
    pub fn new(horizon: f64, mut changes: Vec<f64>, outputs: &[f64], given: Option<Vec<f64>>) -> Self {
        let near = 0.5 * INSTANT * horizon;
        changes.retain(|&time| time > near && time < horizon - near);
        for change in &mut changes {
            *change = outputs.iter().copied().find(|time| (time - *change).abs() < near).unwrap_or(*change);
        }
        changes.sort_by(f64::total_cmp);
        changes.dedup_by(|later, earlier| *later - *earlier < near);
        let mut marks: Vec<f64> = changes.iter().chain(outputs).copied().chain([horizon]).collect();
        marks.retain(|&time| time > 0.0);
        marks.sort_by(f64::total_cmp);
        marks.dedup();
        let mut timeline = Self { horizon, changes, spans: Vec::new(), given, starts_gently: false };
        let mut start = 0.0;
        for end in marks {
            let change = timeline.change_before(end);
            if end - start >= SHORT * horizon || outputs.contains(&end) {
                let ends = GROWTH.map(|share| change + share * (end - change));
                // A span that would be a sliver is left to the next.
                timeline.spans.extend(ends.into_iter().filter(|&own| own - start > 0.25 * (own - change)));
            }
            timeline.spans.push(end);
            start = end;
        }
        timeline
    }

    /// The last sudden change before a time. The start is one.
    pub fn change_before(&self, time: f64) -> f64 {
        self.changes[..self.changes.partition_point(|&change| change < time)].last().copied().unwrap_or(0.0)
    }

    /// Halves each span, again and again, while it `hides` something between its start and its end.
    pub fn refine(&mut self, hides: impl Fn(f64, f64) -> bool) {
        let (mut pending, mut start) = (Vec::from_iter(self.spans.drain(..).rev()), 0.0);
        while let Some(end) = pending.pop() {
            if hides(start, end) {
                pending.extend([end, 0.5 * (start + end)]);
            } else {
                self.spans.push(end);
                start = end;
            }
        }
    }

    fn layout(&self, stepping: Stepping) -> (&[f64], usize) {
        match stepping {
            Stepping::Given => (self.given.as_deref().unwrap_or(&self.spans), 1),
            Stepping::Split(splits) => (&self.spans, splits),
        }
    }

    pub fn steps(&self, stepping: Stepping) -> usize {
        let (spans, splits) = self.layout(stepping);
        spans.len() * splits
    }

    /// The state at the start, and then the stages of every step. They take no memory.
    pub fn stages(&self, stepping: Stepping) -> impl Iterator<Item = Stage> {
        let ((spans, splits), steps) = (self.layout(stepping), self.steps(stepping));
        // Taken from its span, a step's length is the same to the last bit all through that.
        let length = move |step: usize| {
            let span = step / splits;
            (spans[span] - span.checked_sub(1).map_or(0.0, |before| spans[before])) / splits as f64
        };
        let end = move |step: usize| spans[step / splits] - (splits - 1 - step % splits) as f64 * length(step);
        let of_step = move |step: usize| {
            let (length, ends) = (length(step), [step.checked_sub(1).map_or(0.0, end), end(step)]);
            let time = ends[1] - (INSTANT * self.horizon).min(0.25 * length);
            let next_end = Some(end((step + 1).min(steps - 1)));
            let whole = Stage { time, length, advance: length, is_second: false, step: ends, next_end };
            let length = GAMMA * length;
            if stepping == Stepping::Given || (self.starts_gently && ends[0] == self.change_before(ends[1])) {
                return [Some(whole), None];
            }
            let first = Stage { time: ends[0] + length, length, advance: length, next_end: None, ..whole };
            [Some(first), Some(Stage { length, advance: whole.length - length, is_second: true, ..whole })]
        };
        [Stage { next_end: Some(end(0)), ..Stage::default() }].into_iter().chain((0..steps).flat_map(of_step).flatten())
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig { cases: 64, rng_seed: RngSeed::Fixed(0), ..ProptestConfig::default() })]

        #[test]
        fn steps_end_on_every_change_and_weights_add_up(
            changes in prop::collection::vec(0.0..7.0, 0..6),
            time in 0.0..7.0,
            splits in 0_usize..4,
        ) {
            let timeline = Timeline::new(7.0, changes.clone(), &[time], Some(vec![1.0, 2.5, 7.0]));
            let stepping = if splits == 0 { Stepping::Given } else { Stepping::Split(splits) };
            let stages: Vec<Stage> = timeline.stages(stepping).collect();
            prop_assert!(stages.windows(2).all(|pair| pair[0].time < pair[1].time));
            prop_assert!(splits == 0 || changes.iter().all(|change| stages.iter().any(|it| it.step[1] == *change)));
            let sum = |is_cumulative, of: fn(&Stage) -> f64| -> f64 {
                stages.iter().map(|stage| stage.weight(Moment { time, is_cumulative }) * of(stage)).sum()
            };
            prop_assert!((sum(false, |_| 1.0) - 1.0).abs() < 1e-12 && (sum(false, |it| it.time) - time).abs() < 1e-9);
            prop_assert!((sum(true, |_| 1.0) - time).abs() < 1e-9);
            prop_assert!(splits == 0 || (sum(true, |it| it.time) - 0.5 * time * time).abs() < 1e-9);
        }
    }
}
