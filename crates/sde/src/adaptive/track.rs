//! A Brownian path on a grid of its own, and the rule that refines it.

use rungs_estimator::Noise;

/// A grid is refined while some indicator exceeds the first of these multiples of the threshold, and then all steps
/// above the second are halved. The gap keeps a halving from calling for just one more.
const REFINE_ABOVE: f64 = 5.0;
const HALVE_ABOVE: f64 = 2.0;
/// The normals that a path draws at once.
const TILE: usize = 256;

/// When the steps of one stage are short enough.
#[derive(Clone, Copy, Debug)]
pub(super) struct Rule {
    pub threshold: f64,
    /// No step that a path takes is longer. This bounds the density below, so that every stage makes progress.
    pub longest: f64,
    /// No step is halved that is shorter, and none on its indicator once there are `most_steps`. These bound it above.
    pub shortest: f64,
    pub most_steps: usize,
}

impl Rule {
    /// Marks the steps to halve, and says whether there are any. A step that is never taken has a negative indicator.
    pub fn mark(&self, times: &[f64], indicators: &[f64], marks: &mut Vec<bool>) -> bool {
        let steps = || times.windows(2).map(|ends| ends[1] - ends[0]).zip(indicators);
        let exceeds = |dt: f64, indicator: f64, factor: f64| indicator > factor * self.threshold && dt > self.shortest;
        let is_long = |dt: f64, indicator: f64| dt > self.longest && indicator >= 0.0;
        let has_room = indicators.len() < self.most_steps;
        let refine = steps().any(|(dt, &r)| is_long(dt, r) || (has_room && exceeds(dt, r, REFINE_ABOVE)));
        if refine {
            marks.clear();
            marks.extend(steps().map(|(dt, &r)| is_long(dt, r) || (has_room && exceeds(dt, r, HALVE_ABOVE))));
        }
        refine
    }
}

#[derive(Debug)]
pub(super) struct Track {
    /// The standard normals of the random numbers.
    pub randoms: Vec<f64>,
    pub times: Vec<f64>,
    /// By step, then by Brownian motion.
    pub increments: Vec<f64>,
    pub indicators: Vec<f64>,
    motions: usize,
    noise: Noise,
    drawn: usize,
    tile: [f32; TILE],
}

impl Track {
    pub fn new(noise: Noise, randoms: usize, motions: usize) -> Self {
        let [times, increments, indicators] = Default::default();
        Self { randoms: vec![0.0; randoms], times, increments, indicators, motions, noise, drawn: 0, tile: [0.0; TILE] }
    }

    /// Starts the sample of `noise` on equal steps.
    pub fn restart(&mut self, noise: Noise, horizon: f64, steps: usize) {
        (self.noise, self.drawn) = (noise.with_scalars(0), 0);
        for index in 0..self.randoms.len() {
            self.randoms[index] = self.normal();
        }
        self.times.clear();
        self.times.extend((0..=steps).map(|node| horizon * (node as f64 / steps as f64)));
        self.increments.clear();
        for _ in 0..steps * self.motions {
            let increment = self.normal() * (horizon / steps as f64).sqrt();
            self.increments.push(increment);
        }
    }

    pub fn steps(&self) -> usize {
        self.times.len() - 1
    }

    /// The times at the ends of a step, then its increments, by position.
    #[inline]
    pub fn given(&self, step: usize, position: usize) -> f64 {
        if position < 2 { self.times[step + position] } else { self.increments[step * self.motions + position - 2] }
    }

    fn normal(&mut self) -> f64 {
        if self.drawn.is_multiple_of(TILE) {
            self.noise.fill(self.drawn as u64, 1, &mut self.tile);
        }
        self.drawn += 1;
        self.tile[(self.drawn - 1) % TILE].into()
    }

    /// Halves the marked steps, and fills the Brownian motions in by their bridges.
    pub fn halve(&mut self, marks: &[bool]) {
        let (motions, mut to) = (self.motions, marks.len() + marks.iter().filter(|&&mark| mark).count());
        self.times.resize(to + 1, 0.0);
        self.increments.resize(to * motions, 0.0);
        // From the end, so that nothing is overwritten before it has moved.
        for (step, &mark) in marks.iter().enumerate().rev() {
            let (start, end) = (self.times[step], self.times[step + 1]);
            self.times[to] = end;
            to -= 1 + usize::from(mark);
            if mark {
                self.times[to + 1] = 0.5 * (start + end);
            }
            for motion in 0..motions {
                let mut increment = self.increments[step * motions + motion];
                if mark {
                    let late = 0.5 * (increment + (end - start).sqrt() * self.normal());
                    self.increments[(to + 1) * motions + motion] = late;
                    increment -= late;
                }
                self.increments[to * motions + motion] = increment;
            }
        }
    }
}
