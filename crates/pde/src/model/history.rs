//! The outputs and u of a transient problem through time, for showing. They have their grid's error, and no bound on it.

use rungs_mesh::Grid;

use super::map::Map;
use crate::lanes::Lanes;
use crate::outputs::MapSpace;
use crate::physics::Stage;

/// The most times at which the outputs are kept, and the most at which u is.
const MOST_TIMES: usize = 200;
const MOST_FRAMES: usize = 24;
/// The most values of u that a batch keeps in all.
const FRAME_VALUES: usize = 1 << 22;

/// Some samples of a transient problem, through time.
#[derive(Clone, Debug)]
pub struct History {
    /// The rising times of the outputs, which are ends of steps.
    pub times: Vec<f64>,
    /// Each output that is a number and no formula of others: its name, and at each time its value in every sample.
    pub outputs: Vec<(String, Vec<Vec<f64>>)>,
    /// The solution at some of those times.
    pub frames: Vec<Frame>,
}

/// The solution at one time.
#[derive(Clone, Debug)]
pub struct Frame {
    /// The time.
    pub time: f64,
    /// The mean over the samples.
    pub mean: Map,
    /// Their standard deviation.
    pub std: Map,
}

/// What one batch after another leaves of a [`History`].
pub(super) struct Recorder {
    /// The steps between two times that are kept, and between two frames.
    strides: [usize; 2],
    steps: usize,
    /// The step that the present batch has reached.
    step: usize,
    times: Vec<f64>,
    /// `[output][time][sample]`.
    values: Vec<Vec<Vec<f64>>>,
    /// For each frame: its time, its samples, and at each unknown their mean and their sum of squared deviations.
    frames: Vec<(f64, f64, Vec<[f64; 2]>)>,
}

impl Recorder {
    pub fn new(steps: usize, outputs: usize, unknowns: usize) -> Self {
        let frames = (FRAME_VALUES / unknowns).clamp(1, MOST_FRAMES);
        let strides = [MOST_TIMES, frames].map(|most| steps.div_ceil(most));
        Self { strides, steps, step: 0, times: Vec::new(), values: vec![Vec::new(); outputs], frames: Vec::new() }
    }

    /// Moves on to a stage. Returns its position among the times and among the frames, if it is kept as one.
    pub fn reach(&mut self, stage: &Stage) -> [Option<usize>; 2] {
        if stage.next_end.is_none() {
            return [None; 2];
        }
        self.step = if stage.length == 0.0 { 0 } else { self.step + 1 };
        self.strides.map(|stride| {
            (self.step.is_multiple_of(stride) || self.step == self.steps).then(|| self.step.div_ceil(stride))
        })
    }

    pub fn keep_value(&mut self, (position, time): (usize, f64), output: usize, value: &Lanes, lanes: usize) {
        self.times.extend((position == self.times.len()).then_some(time));
        self.values[output].resize(self.times.len(), Vec::new());
        self.values[output][position].extend(&value[..lanes]);
    }

    pub fn keep_frame(&mut self, (position, time): (usize, f64), u: &[f64], lanes: usize) {
        self.frames.extend((position == self.frames.len()).then(|| (time, 0.0, vec![[0.0; 2]; u.len() / lanes])));
        let (_, samples, moments) = &mut self.frames[position];
        for ([mean, squares], values) in moments.iter_mut().zip(u.chunks_exact(lanes)) {
            for (value, count) in values.iter().zip(1..) {
                let gap = value - *mean;
                *mean += gap / (*samples + f64::from(count));
                *squares += gap * (value - *mean);
            }
        }
        *samples += lanes as f64;
    }

    pub fn finish(self, names: impl Iterator<Item = String>, space: MapSpace, grid: &Grid) -> History {
        let frame = |(time, samples, moments): (f64, f64, Vec<[f64; 2]>)| {
            let map = |of: &dyn Fn(&[f64; 2]) -> f64| Map {
                space,
                grid: grid.clone(),
                values: moments.iter().map(of).collect(),
            };
            Frame { time, mean: map(&|it| it[0]), std: map(&|it| (it[1] / (samples - 1.0).max(1.0)).sqrt()) }
        };
        let outputs = names.zip(self.values).filter(|(_, values)| !values.is_empty()).collect();
        History { times: self.times, outputs, frames: self.frames.into_iter().map(frame).collect() }
    }
}
