//! Embedding a sum of Gaussian bells, in as many boxes as is cheapest.
//!
//! A narrow bell needs every wavenumber, but a box barely longer than the domain; a wide one needs a long box, but
//! few wavenumbers. So the bells are sorted into layers, each an independent field with its own box. A bell that is
//! wrapped around a box has positive eigenvalues, so none is ever clipped: the errors are the wrapped tail and the
//! wavenumbers left out, and both have bounds in closed form.

use std::f64::consts::{SQRT_2, TAU};

use super::axis::Axis;
use super::layout::{Layer, Layout, PeriodicBox, Spectrum};
use crate::COVARIANCE_TOLERANCE;
use crate::mixture::{BELL_REACH, Bell, Mixture};
use crate::term::{Term, volume};

/// The share of the tolerance that the boxes may use; the rest is for the mixture's quadrature.
pub(super) const BOX_SHARE: f64 = 0.9;

/// A bell, and how it is embedded.
#[derive(Clone, Copy)]
pub(crate) struct Part {
    bell: Bell,
    /// The axes along which it is so wide, or so light, that it is taken to be constant.
    flat: [bool; 3],
    /// How many widths out its tail may be wrapped, and its spectrum cut.
    reach: f64,
}

impl Part {
    /// Each of the part's approximations may cost about `allowance` of the variance.
    fn new(term: &Term, bell: Bell, allowance: f64) -> Self {
        let flat = [0, 1, 2].map(|axis| bell.weight * fall(bell, term.span(axis)) <= allowance);
        Self { bell, flat, reach: (2.0 * (bell.weight / allowance).ln()).max(1.0).sqrt() }
    }

    fn period(&self, term: &Term, axis: usize) -> f64 {
        if self.flat[axis] { 0.0 } else { term.span(axis) + self.reach * self.bell.width }
    }

    fn band(&self, axis: usize) -> f64 {
        if self.flat[axis] { 0.0 } else { self.reach / self.bell.width }
    }

    /// A bound on the error of this part's covariance, at any lag within the domain.
    fn error(&self, term: &Term, periodic: &PeriodicBox) -> f64 {
        let width = self.bell.width;
        let along = |axis: usize| {
            let span = term.span(axis);
            if self.flat[axis] {
                return fall(self.bell, span);
            }
            error_along(term, periodic, axis, span, [width; 2])
        };
        self.bell.weight * (0..3).map(along).sum::<f64>().min(2.0)
    }

    /// The share of this part's variance at each wavenumber along an axis, up to the last that has any.
    fn shares(&self, term: &Term, index: usize, axis: Axis) -> Vec<f64> {
        if self.flat[index] {
            return vec![1.0];
        }
        let width = self.bell.width * axis.cells as f64 / term.extent[index];
        let angles = (0..=axis.top).map(|j| TAU * j as f64 / axis.period);
        let spectrum =
            angles.take_while(|angle| angle * width < BELL_REACH).map(|angle| sampled_spectrum(width, angle));
        let mut shares: Vec<f64> = spectrum.enumerate().map(|(j, value)| axis.multiplicity(j) * value).collect();
        let total: f64 = shares.iter().sum();
        shares.iter_mut().for_each(|share| *share /= total);
        shares
    }
}

/// A bound on the error that a box gives a bell of weight 1 along one axis, at lags up to `span`.
///
/// A turned bell's `shadow` on the axis is wider than its `section` along it.
pub(super) fn error_along(
    term: &Term,
    periodic: &PeriodicBox,
    axis: usize,
    span: f64,
    [shadow, section]: [f64; 2],
) -> f64 {
    let period = periodic.period(term, axis);
    // The images lie at least at the gap and at the period, and then a period further each.
    let image = |distance| 1.0 - fall(Bell { weight: 1.0, width: shadow }, distance);
    let wrapped = (image(period - span) + image(period)) / (1.0 - image(period));
    // No grid cuts the spectrum unless the finest does, and then none cuts more than all beyond the top.
    let Axis { period: cells, top, .. } = periodic.axes(term.finest)[axis];
    let is_whole = (2 * top + 1) as f64 >= cells;
    let cut = if is_whole { 0.0 } else { libm::erfc(TAU * top as f64 / period * section / SQRT_2) };
    (wrapped + 2.0 * cut) / (1.0 - cut)
}

/// How far below its peak of 1 a bell is at a distance.
pub(super) fn fall(bell: Bell, distance: f64) -> f64 {
    if distance == 0.0 { 0.0 } else { -(-0.5 * (distance / bell.width).powi(2)).exp_m1() }
}

/// The spectrum, up to a factor, of a bell sampled at whole numbers, at an angle from 0 to π.
///
/// It is a theta function: a sum over lags for a narrow bell, and by Poisson's formula over aliases for a wide one.
fn sampled_spectrum(width: f64, angle: f64) -> f64 {
    let bell = |x: f64| if x.abs() < BELL_REACH { (-0.5 * x * x).exp() } else { 0.0 };
    if width < 0.5 {
        let lags = [1.0, 2.0, 3.0, 4.0].into_iter().take_while(|lag| *lag < BELL_REACH * width);
        1.0 + 2.0 * lags.map(|lag| bell(lag / width) * (lag * angle).cos()).sum::<f64>()
    } else {
        (-3..=2).map(|alias| bell(width * (angle + TAU * f64::from(alias)))).sum()
    }
}

/// The cheapest layers whose bound on the error is within the tolerance.
pub(super) fn layout(term: &Term, smoothness: f64) -> Layout {
    let mixture = Mixture::new(smoothness, term.spacing());
    let mut allowance = COVARIANCE_TOLERANCE / 8.0;
    loop {
        let parts: Vec<Part> = mixture.bells.iter().map(|&bell| Part::new(term, bell, allowance)).collect();
        let mut layout = Layout { layers: Vec::new(), error: 0.0 };
        let needs = |part: &Part| ([0, 1, 2].map(|a| part.period(term, a)), [0, 1, 2].map(|a| part.band(a)));
        for (periodic, parts) in cheapest_split(term, &parts, needs, |periodic| periodic.work(term, term.usual_lanes()))
        {
            layout.error += parts.iter().map(|part| part.error(term, &periodic)).sum::<f64>();
            layout.layers.push(Layer { periodic, spectrum: Spectrum::Bells(parts.to_vec()) });
        }
        if layout.error.is_nan() || layout.error <= BOX_SHARE * COVARIANCE_TOLERANCE {
            return layout;
        }
        allowance /= 2.0;
    }
}

/// The error of the mixture that [`layout`] embeds.
pub(super) fn quadrature_error(term: &Term, smoothness: f64) -> f64 {
    Mixture::new(smoothness, term.spacing()).error(smoothness, term.spacing(), term.diameter())
}

/// The least period and band along each axis.
pub(super) type Needs = ([f64; 3], [f64; 3]);

/// Cuts the parts into runs, a box for each, by the shortest path through the possible cuts.
pub(super) fn cheapest_split<'a, P>(
    term: &Term,
    parts: &'a [P],
    needs: impl Fn(&P) -> Needs,
    work: impl Fn(&PeriodicBox) -> f64,
) -> Vec<(PeriodicBox, &'a [P])> {
    let needs: Vec<Needs> = parts.iter().map(needs).collect();
    // For each end: the least work of the parts before it, and the start and box of their last run.
    let mut best: Vec<(f64, usize, PeriodicBox)> = Vec::new();
    for last in 0..parts.len() {
        let (mut period, mut band) = ([0.0_f64; 3], [0.0_f64; 3]);
        let mut cheapest: Option<(f64, usize, PeriodicBox)> = None;
        for first in (0..=last).rev() {
            for axis in 0..3 {
                period[axis] = period[axis].max(needs[first].0[axis]);
                band[axis] = band[axis].max(needs[first].1[axis]);
            }
            let periodic = PeriodicBox::new(term, period, band);
            let work = work(&periodic);
            let total = work + first.checked_sub(1).map_or(0.0, |previous| best[previous].0);
            match cheapest {
                // A longer run only needs a larger box.
                Some((least, ..)) if work > least => break,
                Some((least, ..)) if total >= least => {}
                _ => cheapest = Some((total, first, periodic)),
            }
        }
        best.extend(cheapest);
    }
    let mut runs = Vec::new();
    let mut end = parts.len();
    while end > 0 {
        let (_, first, periodic) = best[end - 1];
        runs.push((periodic, &parts[first..end]));
        end = first;
    }
    runs
}

/// The variance at each wavenumber, x fastest.
pub(super) fn variances(term: &Term, parts: &[Part], axes: [Axis; 3]) -> Vec<f64> {
    let counts = axes.map(|axis| axis.top + 1);
    let mut variances = vec![0.0; volume(counts)];
    for part in parts {
        let [along_x, along_y, along_z] = [0, 1, 2].map(|index| part.shares(term, index, axes[index]));
        for (plane, z) in variances.chunks_exact_mut(counts[0] * counts[1]).zip(&along_z) {
            for (line, y) in plane.chunks_exact_mut(counts[0]).zip(&along_y) {
                let weight = part.bell.weight * z * y;
                line.iter_mut().zip(&along_x).for_each(|(variance, x)| *variance += weight * x);
            }
        }
    }
    variances
}
