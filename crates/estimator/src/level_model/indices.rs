//! The level model of a lattice: the set that is sampled, and the bias that the other indices leave.
//!
//! Along one axis the terms are a multilevel sum, and their [`LevelModel`] bounds what they leave. Each mixed term
//! outside the set is extrapolated from one below it, so together they are a weighted sum of the means on the set's
//! edge. That presumes that they fall about as products. The terms on each diagonal, or *ridge*, have a level model too,
//! which tests it.

use super::gain::Gain;
use super::variance::{Discreteness, Variance};
use super::{Bias, ErrorModel, LevelModel, Selection, TermError};
use crate::Term;
use crate::fit::{CERTAIN, SIGNIFICANT};
use crate::goal::OutputGoal;
use crate::lattice::Lattice;
use crate::moments::Moments;
use crate::safeguards::decay::ROUNDING;
use crate::tally::Tally;

/// Mixed terms are taken to fall at this share of their axis's rate, since they reach all of it only on smooth
/// problems.
const MIXED_RATE: f64 = 0.75;
/// Where they show a slower fall, that is followed up to this factor: for one step, and for those after it.
const MOST_FACTOR: [f64; 2] = [1.5, 0.5];
/// A bias under this share of the tolerance is not worth a term.
pub(crate) const NEGLIGIBLE: f64 = 0.03;

/// The measured or predicted mean and variance of one output's mixed difference at one index.
#[derive(Clone, Copy)]
pub(crate) struct TermEstimate {
    pub variance: Variance,
    /// The mean that was measured or is predicted, and its standard error.
    mean: f64,
    noise: f64,
    /// The index that a mixed term outside the set is predicted from, and the factor.
    source: Option<(usize, f64)>,
    /// The sum of this term and of all that are predicted from it, in units of its mean.
    family: f64,
}

impl TermEstimate {
    /// How large the mean may well be.
    pub fn size(&self) -> f64 {
        self.mean.abs() + self.noise
    }

    /// What noise does not explain. A set's edge has many terms, and each false alarm would call for a finer set.
    fn evident(&self) -> f64 {
        (self.mean.abs() - CERTAIN * self.noise).max(0.0)
    }
}

/// Every output's estimated mean and variance at each index of a multi-index run, and the set that is sampled.
pub(crate) struct IndexModel<'a> {
    pub lattice: &'a Lattice<'a>,
    pub tally: &'a Tally,
    pub axes: Vec<LevelModel<'a>>,
    pub ridges: Vec<LevelModel<'a>>,
    /// The largest set whose terms, and all below them, have samples.
    pub set: Vec<usize>,
    /// The samples at each index of the set, and 0 elsewhere.
    pub samples: Vec<f64>,
    /// By output and index.
    pub points: Vec<Vec<TermEstimate>>,
    /// The indices that the set lacks: those without which no bias is bounded, and the rest of its last shell.
    pub missing: Vec<usize>,
    pub is_judged: bool,
}

impl<'a> IndexModel<'a> {
    /// The `probes` were sampled as evidence only, and stay outside the set.
    pub fn new(lattice: &'a Lattice<'a>, tally: &'a Tally, outputs: &[OutputGoal], probes: &[Term]) -> Self {
        let axes = lattice.axes.iter().map(|ladder| LevelModel::new(ladder, tally, outputs)).collect();
        let ridges = lattice.ridges.iter().map(|(_, ladder)| LevelModel::new(ladder, tally, outputs)).collect();
        let (mut set, mut samples) = (Vec::new(), vec![0.0; lattice.len()]);
        for index in 0..lattice.len() {
            if lattice.below(index).all(|(_, below)| samples[below] > 0.0)
                && let Some(entry) = tally.get(&lattice.costed(index).term)
                && entry.sums.samples > 1
                && !probes.contains(&entry.term)
            {
                samples[index] = entry.sums.samples as f64;
                set.push(index);
            }
        }
        let (points, missing) = Default::default();
        let mut model = Self { lattice, tally, axes, ridges, set, samples, points, missing, is_judged: false };
        let points =
            |(index, output): (usize, &OutputGoal)| model.points(index, Discreteness::new(tally, index, output.random));
        model.points = outputs.iter().enumerate().map(points).collect();

        let mut surprises = model.surprises(outputs);
        surprises.extend((0..outputs.len()).filter_map(|output| model.crest(output, &outputs[output])));
        let is_below = |index, outer: &usize| lattice.entries(index).zip(lattice.entries(*outer)).all(|(a, b)| a <= b);
        let is_required = |&index: &usize| lattice.required[index] || surprises.iter().any(|it| is_below(index, it));
        let lacking = || (0..lattice.len()).filter(|&index| model.samples[index] == 0.0);
        let outer = model.set.iter().copied().chain(lacking().filter(is_required)).map(|it| lattice.shell(it)).max();
        let is_in_shell = |index: usize| lattice.shell(index).is_some_and(|shell| Some(Some(shell)) <= outer);
        let missing: Vec<_> = lacking().filter(|index| is_required(index) || is_in_shell(*index)).collect();
        Self { is_judged: !missing.iter().any(is_required), missing, ..model }
    }

    /// The terms on a ridge, outside the set, whose samples show them to be larger than is predicted.
    fn surprises(&self, outputs: &[OutputGoal]) -> Vec<usize> {
        let mut surprises = Vec::new();
        for (ridge, (set, _)) in self.ridges.iter().zip(&self.lattice.ridges) {
            for level in self.extent(*set) + 1..=ridge.top_sampled {
                let index = level * self.lattice.stride(*set);
                let is_larger = |(output, goal): (usize, &OutputGoal)| {
                    let Some(tolerance) = goal.tolerance.in_units(self.value(output)) else { return false };
                    let Bias { size, noise, .. } = ridge.measure(output, [(level, 1.0)].into_iter());
                    size - CERTAIN * noise > self.points[output][index].size() + NEGLIGIBLE * tolerance
                };
                surprises.extend(outputs.iter().enumerate().any(is_larger).then_some(index));
            }
        }
        surprises
    }

    /// The index at which an output's terms along each axis are largest, of those that matter.
    ///
    /// Up to there the grids are still finding a feature, such as a boundary layer. What the other axes add to it does
    /// not show before, so no mixed term can be extrapolated from below.
    fn crest(&self, output: usize, goal: &OutputGoal) -> Option<usize> {
        let least = NEGLIGIBLE * goal.tolerance.in_units(self.value(output))?;
        let along = |(axis, line): (usize, &LevelModel<'_>)| {
            let sizes = (1..=self.extent(1 << axis)).map(|it| (it, line.measure(output, [(it, 1.0)].into_iter())));
            let largest = sizes.filter(|it| it.1.evident > least).max_by(|a, b| a.1.evident.total_cmp(&b.1.evident));
            largest.map_or(line.ladder.last().min(1), |it| it.0) * self.lattice.strides[axis]
        };
        Some(self.axes.iter().enumerate().map(along).sum())
    }

    /// The steps that the set reaches along some axes at once.
    pub fn extent(&self, axes: usize) -> usize {
        let most = self.lattice.axes_in(axes).map(|axis| self.axes[axis].ladder.last()).min().unwrap_or(0);
        (1..=most).take_while(|step| self.samples[step * self.lattice.stride(axes)] > 0.0).count()
    }

    pub fn value(&self, output: usize) -> f64 {
        self.tally.sum(output, self.set.iter().map(|&index| (1.0, &self.lattice.costed(index).term)))
    }

    /// The same model, as if its samples had been independent.
    pub fn without_gains(mut self) -> Self {
        self.points.iter_mut().flatten().for_each(|point| point.variance = point.variance.gaining(None));
        self
    }

    /// Whether all that lies below an index is in the set.
    pub fn borders(&self, index: usize) -> bool {
        self.lattice.below(index).all(|(_, below)| self.samples[below] > 0.0)
    }

    fn moments(&self, index: usize, output: usize) -> Moments {
        if self.samples[index] == 0.0 {
            return Moments::default();
        }
        self.axes[0].moments(self.lattice.costed(index), output)
    }

    fn points(&self, output: usize, kind: Discreteness) -> Vec<TermEstimate> {
        let lattice = self.lattice;
        let falls: Vec<_> = self.axes.iter().map(|on_axis| Self::falls(on_axis, output)).collect();
        let mut points: Vec<TermEstimate> = Vec::with_capacity(lattice.len());
        for index in 0..lattice.len() {
            points.push(match lattice.lone_axis(index) {
                Some(axis) => {
                    self.axis_point(axis, lattice.entry(index, axis), output, self.moments(index, output).mean)
                }
                None => self.mixed_point(index, output, &kind, &falls, &points),
            });
        }
        for index in (0..lattice.len()).rev() {
            if let TermEstimate { source: Some((source, factor)), family, .. } = points[index] {
                points[source].family += factor * family;
            }
        }
        points
    }

    fn axis_point(&self, axis: usize, level: usize, output: usize, mean: f64) -> TermEstimate {
        let on_axis = &self.axes[axis];
        let left = |level| on_axis.extrapolation(level, output).map_or(0.0, |fit| fit.bias.size);
        let is_held = level == 0 || self.samples[level * self.lattice.strides[axis]] > 0.0;
        let mean = if is_held { mean } else { left(level - 1) - left(level) };
        let variances = &on_axis.outputs[output].variances;
        let variance = if level == 0 { variances.singles[0] } else { variances.corrections[level] };
        TermEstimate { variance, mean, noise: 0.0, source: None, family: 1.0 }
    }

    /// The fall of a mixed term over each step along an axis, unless the terms show a slower one. Where the axis's own
    /// terms grow, as on the way into a boundary layer, so do their products with those of other axes.
    fn falls(on_axis: &LevelModel<'_>, output: usize) -> Vec<f64> {
        let (ladder, mut falls, mut envelope) = (on_axis.ladder, vec![1.0], f64::INFINITY);
        let fit = on_axis.extrapolation(ladder.last(), output).filter(|fit| fit.slowest > 0.0);
        let rate = MIXED_RATE * fit.map_or(ladder.bias_order, |fit| fit.rate);
        for level in 1..=ladder.last() {
            let usual = (ladder.step(level)[1] / ladder.step(level)[0]).powf(rate);
            let is_shown = level <= on_axis.top_sampled && level < ladder.last();
            let own = if is_shown { on_axis.measure(output, [(level, 1.0)].into_iter()) } else { Bias::default() };
            falls.push(if envelope > 0.0 { usual.max(own.evident / envelope) } else { usual });
            let fallen = if level > 1 { usual * envelope } else { 0.0 };
            envelope = fallen
                .max(own.size + own.noise)
                .max(ROUNDING * on_axis.moments(&ladder.levels[0].single, output).mean.abs());
        }
        falls
    }

    /// The fall over a step along a set of axes, where its ridge shows a slower one than a single axis would have.
    fn ridge_fall(&self, set: usize, index: usize, output: usize) -> Option<f64> {
        let ridge = &self.ridges[self.lattice.ridges.iter().position(|it| it.0 == set)?];
        let fit = ridge.outputs[output]
            .bounds
            .tops
            .iter()
            .flatten()
            .rfind(|fit| fit.bias.likely > 0.0 && fit.slowest > 0.0)?;
        let step: f64 = self.lattice.axes_in(set).map(|axis| self.lattice.step(index, axis)).product();
        (fit.slowest < MIXED_RATE * ridge.ladder.bias_order)
            .then(|| step.powf(fit.slowest / f64::from(set.count_ones())))
    }

    fn mixed_point(
        &self,
        index: usize,
        output: usize,
        kind: &Discreteness,
        falls: &[Vec<f64>],
        points: &[TermEstimate],
    ) -> TermEstimate {
        let moments = &self.moments(index, output);
        let (lattice, order) = (self.lattice, self.axes[0].ladder.order);
        // A first step along an axis turns a value into a difference, which the value does not predict.
        let sources = || lattice.below(index).filter(|&(axis, _)| lattice.entry(index, axis) > 1);
        let predict = |fastest: f64| {
            let along = sources().map(|(axis, below)| {
                let (line, entry) =
                    (&self.axes[axis].outputs[output].variances.corrections, lattice.entry(index, axis));
                let [least, most] = [fastest, 0.5].map(|times| lattice.step(index, axis).powf(times * order));
                let fall = (line[entry].variance / line[entry - 1].variance).min(most).max(least);
                points[below].variance.times(fall.sqrt())
            });
            along.min_by(|a, b| a.variance.total_cmp(&b.variance)).expect("there is a source")
        };
        let variance = kind.correction(moments, sources().next().map(|_| predict));
        let below = lattice.below(index).next().map(|(_, below)| &points[below].variance);
        let ends = lattice.below(index).filter(|&(axis, _)| !lattice.exact && lattice.above(index, axis).is_none());
        let family = ends.map(|(axis, _)| 1.0 / (1.0 - falls[axis][lattice.entry(index, axis)])).product();

        if moments.count > 0 {
            let variance = kind.guarded(variance, self.tally, &lattice.costed(index).term, output, below);
            // A mean that is passing through zero says nothing, so those below it set a floor.
            let shown = |below: usize| self.moments(below, output).mean.abs() - SIGNIFICANT * points[below].noise;
            let fall = |axis: usize| lattice.step(index, axis).powf(self.axes[axis].ladder.bias_order);
            let floors = sources().map(|(axis, below)| shown(below) * fall(axis));
            let mean = floors.reduce(f64::min).unwrap_or(0.0).max(moments.mean.abs()).copysign(moments.mean);
            let noise = variance.of_mean(moments.count as f64).sqrt();
            return TermEstimate { variance, mean, noise, source: None, family };
        }
        let gain = below.and_then(|below| below.gain).map(|gain| Gain::new(None, output, None, Some(gain)));
        // Steps along several axes at once find a ridge of large terms that is flanked by small ones.
        let factors = lattice.diagonals(index, |_, entry| entry > 1).map(|(set, length)| {
            let below = index - length;
            let inherited =
                points[below].source.filter(|it| below - it.0 == length).map_or(0.0, |it| it.1.min(MOST_FACTOR[1]));
            let measured = self.samples[below] > 0.0 && lattice.axes_in(set).all(|axis| lattice.entry(below, axis) > 1);
            let shown = measured.then(|| &points[below - length]).map_or(inherited, |before| {
                let fall = points[below].mean.abs() / before.mean.abs().max(before.noise);
                if points[below].evident() > 0.0 { fall.min(MOST_FACTOR[0]) } else { 0.0 }
            });
            let usual: f64 = lattice.axes_in(set).map(|axis| falls[axis][lattice.entry(index, axis)]).product();
            (below, usual.max(shown).max(self.ridge_fall(set, index, output).unwrap_or(0.0)))
        });
        let size = |&(below, factor): &(usize, f64)| factor * points[below].size();
        let source = factors.max_by(|a, b| size(a).total_cmp(&size(b)));
        let [mean, noise] =
            source.map_or([0.0; 2], |(below, factor)| [points[below].mean, points[below].noise].map(|x| factor * x));
        TermEstimate { variance: variance.gaining(gain), mean, noise, source, family }
    }

    /// The factor on a mixed term's mean in the sum of those that are left out. `holds` tells the set.
    fn leverage(&self, index: usize, output: usize, holds: impl Fn(usize) -> bool) -> f64 {
        let points = &self.points[output];
        let has_room = |axis: usize, entry: usize| entry < self.axes[axis].ladder.last();
        let above =
            self.lattice.diagonals(index, has_room).map(|(_, length)| index + length).filter(|&above| holds(above));
        let held = above
            .filter_map(|above| points[above].source.filter(|it| it.0 == index).map(|it| it.1 * points[above].family));
        (points[index].family - 1.0 - held.sum::<f64>()).max(0.0)
    }

    /// How an output's error depends on the samples of a set that holds the sampled one. `holds` tells its members.
    pub fn error_model(&self, output: usize, set: &[usize], holds: impl Fn(usize) -> bool + Copy) -> ErrorModel {
        let (lattice, points) = (self.lattice, &self.points[output]);
        let term = |&index: &usize| TermError { variance: points[index].variance, weight: 1.0, leverage: 0.0 };
        let mut terms: Vec<_> = set.iter().map(term).collect();
        if lattice.exact {
            return ErrorModel { terms, bias: (set.len() == lattice.len()).then(Bias::default) };
        }
        let (mut lines, mut sum, mut noise, mut evident) = (vec![Vec::new(); self.axes.len()], 0.0, 0.0_f64, 0.0);
        for (place, &index) in set.iter().enumerate().skip(1) {
            if let Some(axis) = lattice.lone_axis(index) {
                lines[axis].push(place);
                continue;
            }
            let (point, leverage) = (&points[index], self.leverage(index, output, holds));
            terms[place].leverage = leverage;
            (sum, noise) = (sum + leverage * point.mean, noise.hypot(leverage * point.noise));
            evident += leverage * point.evident();
        }
        let mixed = Bias::measured(f64::abs(sum), noise).at_least(evident);
        let is_judged = self.is_judged && !self.ridges.iter().any(|ridge| ridge.is_stalled(output));
        let mut bias = is_judged.then_some(Bias { likely: mixed.evident, ..mixed });
        for (on_axis, places) in self.axes.iter().zip(lines).filter(|(on_axis, _)| on_axis.ladder.last() > 0) {
            let own = on_axis.error_model(Selection::up_to(0, places.len()), output);
            places.into_iter().zip(&own.terms[1..]).for_each(|(place, own)| terms[place].leverage = own.leverage);
            bias = bias.zip(own.bias).map(|(bias, own)| bias.plus(own));
        }
        ErrorModel { terms, bias }
    }
}
