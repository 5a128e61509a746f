//! The evidence for a bias bound: the finest corrections, summed over spans of levels.
//!
//! A span is about one halving of the mesh size, so that a small ratio neither drowns the corrections in noise nor
//! shortens the fit.

use std::ops::RangeInclusive;

use crate::fit::SIGNIFICANT;
use crate::ladder::Ladder;

/// The most spans that a bound rests on: two show a rate, and three whether it is steady.
pub(crate) const SPANS: usize = 3;
/// The least ratio of mesh sizes over a span: a halving, less what rounding to whole cells takes off.
pub(crate) const SPAN_RATIO: f64 = 1.6;

/// The spans of levels that end on a top level.
#[derive(Clone, Debug)]
pub(crate) struct Window {
    /// The levels whose corrections make each span, finest span first.
    pub spans: Vec<RangeInclusive<usize>>,
    /// How many spans lie wholly on resolved levels.
    pub resolved: usize,
}

impl Window {
    /// The window below `top`, if the levels up to it can say anything of the bias.
    pub fn below(ladder: &Ladder, top: usize) -> Option<Self> {
        let h = |level: usize| ladder.levels[level].mesh_size;
        let span = |fine: usize| Some((0..fine).rfind(|&level| h(level) >= SPAN_RATIO * h(fine))? + 1..=fine);
        let spans: Vec<_> = std::iter::successors(span(top), |levels| span(levels.start() - 1)).take(SPANS).collect();
        let is_resolved = |levels: &&RangeInclusive<usize>| {
            (levels.start() - 1..=*levels.end()).all(|level| !ladder.levels[level].is_unresolved())
        };
        let resolved = spans.iter().take_while(is_resolved).count();
        (spans.len() >= 2 && resolved > 0).then_some(Self { spans, resolved })
    }
}

/// One output's corrections, summed over a span.
#[derive(Clone, Copy, Debug)]
pub(crate) struct SpanSum {
    /// The coarse and the fine mesh size, over that of the window's top.
    pub ends: [f64; 2],
    pub mean: f64,
    pub std_error: f64,
    /// The root mean square, which bounds the mean and is less noisy.
    pub size: f64,
}

impl SpanSum {
    /// The magnitude of the mean, less what noise explains.
    pub fn evident(&self) -> f64 {
        (self.mean.abs() - SIGNIFICANT * self.std_error).max(0.0)
    }

    /// The magnitude of the mean, with what noise may hide.
    pub fn utmost(&self) -> f64 {
        self.mean.abs() + SIGNIFICANT * self.std_error
    }

    /// The sum of corrections with the bias h^`rate` over it.
    pub fn shape(&self, rate: f64) -> f64 {
        self.ends[0].powf(rate) - self.ends[1].powf(rate)
    }

    /// The rate at which a figure falls from a coarser span to this one, given its value on each.
    pub fn fall(&self, own: f64, coarser: &Self, other: f64) -> f64 {
        let length = |span: &Self| (span.ends[0] / span.ends[1]).ln();
        let distance = (coarser.ends[0] / self.ends[0] * coarser.ends[1] / self.ends[1]).ln() / 2.0;
        (other / length(coarser) / (own / length(self))).ln() / distance
    }

    pub fn size_fall(&self, coarser: &Self) -> f64 {
        self.fall(self.size, coarser, coarser.size)
    }

    /// The rate at which the magnitude of the means falls, and the fastest that their noise admits.
    pub fn mean_fall(&self, coarser: &Self) -> (f64, f64) {
        let rate = |other: f64| self.fall(self.mean.abs(), coarser, other);
        let noise = coarser.std_error.hypot(self.std_error * coarser.mean / self.mean);
        let fastest = rate(coarser.mean.abs() + SIGNIFICANT * noise);
        (rate(coarser.mean.abs()), fastest)
    }
}
