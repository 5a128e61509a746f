//! Flows through wells, regions and parts of faces, each lumped at the unknowns that the scheme links it to.
//!
//! A flow that depends on u adds its conductance to the matrix's diagonal, and that times the value outside to the
//! load.

use rungs_mesh::Grid;
use rungs_simd::{dispatch, with_lanes};

use super::contribution::{Adjoint, Contribution, ContributionValues, Iterate, OffsetSolution, Slopes, SystemArrays};
use super::well_slopes::pull_back_well;
use crate::discretisation::{Link, WellIndex};
use crate::error::Error;
use crate::inputs::{Evaluator, SampleValues, Scratch};
use crate::lanes::{self, Lanes, WIDTH};

/// A transfer counts as at most this many times a cell's own conductance, which is as good as a fixed value.
///
/// Its flow is the transfer times a difference of u. At this ratio, about the root of the precision, the rounding of
/// that difference matters as little as the resistance that the limit adds.
const STRONGEST_TRANSFER: f64 = 1e7;

/// A lumped Neumann, Robin or well term on one face, well or piece of a region.
///
/// The inflow at a link is its weight, times a factor at its point, times the last formula, less u if it is tied.
pub(super) struct Exchange {
    pub lanes: usize,
    pub links: Vec<Link>,
    /// The inflow, or the transfer and then the ambient, at each point. For a well, its one rate or head.
    pub formulas: Evaluator,
    pub well: Option<Box<dyn WellIndex>>,
    /// Whether the flow depends on u.
    pub is_tied: bool,
    /// Whether some links were left out, so that a well gives less than its rate.
    pub is_cut: bool,
    /// For a transfer: the most that it counts as at each point, for a coefficient of 1.
    pub limits: Vec<f64>,
}

/// The [`limits`](Exchange::limits) of a transfer with these links.
pub(super) fn transfer_limits(grid: &Grid, links: &[Link]) -> Vec<f64> {
    let widths = || grid.axes().iter().map(|axis| axis.widths().iter().copied());
    let narrowest = widths().flatten().fold(f64::INFINITY, f64::min);
    let conductance = widths().map(|widths| widths.fold(0.0, f64::max)).product::<f64>() / (narrowest * narrowest);
    let mut measures = vec![0.0; links.iter().map(|link| link.point + 1).max().unwrap_or(0)];
    links.iter().for_each(|link| measures[link.point] += link.weight);
    measures.iter().map(|measure| STRONGEST_TRANSFER * conductance / measure).collect()
}

impl Exchange {
    /// The factor at each point, unless it is 1, and the last formula: at each point, or one for all.
    fn terms<'a>(&'a self, evaluated: &'a ContributionValues) -> (Option<&'a [f64]>, &'a [f64]) {
        let arrays = self.formulas.values(&evaluated.formulas);
        let factor = (self.well.is_some() || self.is_tied).then_some(&evaluated.weights);
        (factor.map(Vec::as_slice), &arrays[arrays.len() - 1])
    }

    /// A link's weight times its factor, and its last formula, less the offset if it is tied.
    #[inline(always)]
    fn at<const N: usize>(&self, terms: (Option<&[f64]>, &[f64]), link: &Link, offset: &Lanes) -> [[f64; N]; 2] {
        let factor = terms.0.map_or([1.0; N], |factor| factor.as_chunks().0[link.point]);
        let drives = terms.1.as_chunks::<N>().0;
        let drive = drives[link.point.min(drives.len() - 1)];
        let drive = if self.is_tied { std::array::from_fn(|i| drive[i] - offset[i]) } else { drive };
        [factor.map(|factor| factor * link.weight), drive]
    }

    fn is_well_with_rate(&self) -> bool {
        self.well.is_some() && !self.is_tied
    }
}

impl Contribution for Exchange {
    fn evaluate(
        &self,
        sample: &SampleValues,
        into: &mut ContributionValues,
        scratch: &mut Scratch,
    ) -> Result<(), Error> {
        self.formulas.evaluate(sample, &mut into.formulas, scratch).map(drop)
    }

    fn outer_values<'a>(&'a self, evaluated: &'a ContributionValues) -> Option<&'a [f64]> {
        self.is_tied.then(|| self.terms(evaluated).1)
    }

    fn add(&self, evaluated: &mut ContributionValues, system: &mut SystemArrays) {
        if let Some(well) = &self.well {
            evaluated.resistance = well.weigh(self.lanes, system.coefficient, &mut evaluated.weights);
        } else if self.is_tied {
            let greatest = system.coefficient.iter().map(|values| lanes::range(self.lanes, values)[1]);
            let greatest = greatest.fold([0.0_f64; WIDTH], |a, b| std::array::from_fn(|i| a[i].max(b[i])));
            evaluated.weights.clone_from(&self.formulas.values(&evaluated.formulas)[0]);
            for (transfers, limit) in evaluated.weights.chunks_exact_mut(self.lanes).zip(&self.limits) {
                transfers.iter_mut().zip(greatest).for_each(|(transfer, k)| *transfer = transfer.min(k * limit));
            }
        }
        let (terms, offset) = (self.terms(evaluated), system.offset);
        dispatch!(_simd => with_lanes!(self.lanes, LANES => {
            let (diagonal, load) = (system.diagonal.as_chunks_mut::<LANES>().0, system.load.as_chunks_mut::<LANES>().0);
            for link in &self.links {
                let [weights, drive] = self.at::<LANES>(terms, link, offset);
                load[link.unknown] = std::array::from_fn(|i| load[link.unknown][i] + weights[i] * drive[i]);
                if self.is_tied {
                    diagonal[link.unknown] = std::array::from_fn(|i| diagonal[link.unknown][i] + weights[i]);
                }
            }
        }));
    }

    fn add_sinks(&self, evaluated: &ContributionValues, u: &[f64], sinks: &mut [f64]) {
        let terms = self.terms(evaluated);
        with_lanes!(self.lanes, LANES => for link in &self.links {
            let [weights, drive] = self.at::<LANES>(terms, link, &[0.0; WIDTH]);
            for (lane, at) in (link.unknown * LANES..).take(LANES).enumerate() {
                sinks[at] += (weights[lane] * (if self.is_tied { u[at] } else { 0.0 } - drive[lane])).max(0.0);
            }
        });
    }

    fn mark_ties(&self, tied: &mut [bool]) {
        let fixed = self.formulas.fixed().filter(|_| self.well.is_none());
        for link in self.links.iter().filter(|_| self.is_tied) {
            tied[link.unknown] |= fixed.is_none_or(|arrays| arrays[0][link.point * self.lanes] > 0.0);
        }
    }

    fn leave_out(&mut self, unknowns: &[usize]) {
        let all = self.links.len();
        self.links.retain(|link| unknowns.binary_search(&link.unknown).is_err());
        self.is_cut |= self.links.len() < all;
    }

    fn ties(&self) -> &[Link] {
        if self.is_tied { &self.links } else { &[] }
    }

    fn slopes(&self, evaluated: &ContributionValues) -> Vec<(usize, f64)> {
        let slope = |factors: &[f64], link: &Link| (link.unknown, link.weight * factors[link.point * self.lanes]);
        self.terms(evaluated).0.iter().flat_map(|factors| self.links.iter().map(|link| slope(factors, link))).collect()
    }

    fn pull_back(&self, evaluated: &ContributionValues, adjoint: &Adjoint, into: &mut Slopes, scratch: &mut Scratch) {
        let (Adjoint { lanes, at: Iterate { sample, u, .. }, flow, head, .. }, (factors, drives)) =
            (adjoint, self.terms(evaluated));
        let (mut by_factor, mut by_drive) = (vec![0.0; factors.map_or(0, <[f64]>::len)], vec![0.0; drives.len()]);
        let (tie, reads) = if self.is_tied { (1.0, flow) } else { (0.0, head) };
        adjoint.along(&self.links, |lane, [point, at], [weight, worth]| {
            let (factor, drive) = (factors.map_or(1.0, |it| it[point]), if self.well.is_some() { lane } else { point });
            into.u[at] += weight * factor * reads[lane];
            by_drive[drive] -= weight * factor * worth;
            if let Some(own) = by_factor.get_mut(point) {
                *own += weight * (worth * (tie * u[at] - drives[drive]) + (1.0 - tie) * head[lane] * u[at]);
            }
        });
        let mut slopes = match &self.well {
            Some(well) => {
                let by_resistance = std::array::from_fn(|i| (1.0 - tie) * head[i] * drives[i % lanes]);
                pull_back_well(&**well, adjoint, (&by_factor, by_resistance), into);
                lanes::update(&mut by_drive, [head, &evaluated.resistance], |own, [head, resistance], _| {
                    own + head * if self.is_tied { 1.0 } else { resistance }
                });
                vec![by_drive]
            }
            None if self.is_tied => vec![by_factor, by_drive],
            None => vec![by_drive],
        };
        self.formulas.pull_back(sample, &mut slopes, (&mut into.inputs, &mut []), scratch);
    }

    fn add_outflow(
        &self,
        evaluated: &ContributionValues,
        OffsetSolution { u, offset }: OffsetSolution,
        total: &mut Lanes,
    ) {
        let (terms, mut sum) = (self.terms(evaluated), *total);
        if self.is_well_with_rate() && !self.is_cut {
            return total.iter_mut().zip(terms.1).for_each(|(total, rate)| *total -= rate);
        }
        dispatch!(_simd => with_lanes!(self.lanes, LANES => for link in &self.links {
            let [weights, drive] = self.at::<LANES>(terms, link, offset);
            let inside = if self.is_tied { u.as_chunks::<LANES>().0[link.unknown] } else { [0.0; LANES] };
            (0..LANES).for_each(|i| sum[i] += weights[i] * (inside[i] - drive[i]));
        }));
        *total = sum;
    }

    /// In a well with a rate and a radius: the mean of u along the screen, weighed by the flow.
    fn head(&self, evaluated: &ContributionValues, OffsetSolution { u, offset }: OffsetSolution) -> Option<Lanes> {
        let rate = self.is_well_with_rate().then(|| lanes::tile(self.terms(evaluated).1))?;
        Some(std::array::from_fn(|lane| {
            let at = |values: &[f64], index: usize| values[index * self.lanes + lane % self.lanes];
            let parts =
                self.links.iter().map(|link| link.weight * at(&evaluated.weights, link.point) * at(u, link.unknown));
            offset[lane] + parts.sum::<f64>() + rate[lane] * evaluated.resistance[lane]
        }))
    }
}
