//! Flows that are not linear in u. Each adds its inflow at an iterate to the load, and its slope to the matrix.

use rungs_simd::{dispatch, with_lanes};

use super::contribution::{
    Adjoint, Contribution, ContributionValues, Iterate, Linearisation, OffsetSolution, Slopes, SystemArrays,
};
use super::well_slopes::pull_back_well;
use crate::discretisation::{Link, WellIndex};
use crate::error::Error;
use crate::inputs::{Evaluator, GridInputs, GridPoints, PointList, SampleValues, Scratch, SitedFormula};
use crate::lanes::{self, Lanes, WIDTH};

/// Two iterates nearer than this share of u give a secant that is mostly rounding.
const LEAST_CHORD: f64 = 1e-11;
/// A well's rate is found to this share of itself, in at most so many steps.
const RATE_SEARCH: (f64, usize) = (1e-13, 80);

/// A law of u on a face, in a region or all over the domain, lumped at the unknowns; or the rate of a well.
pub(super) struct NonlinearFlow {
    lanes: usize,
    /// Each has a point of its own, but for a well, whose points are those of its factors.
    links: Vec<Link>,
    /// The inflow and its slope; and for a well, the growth of the coefficient.
    formulas: Evaluator,
    well: Option<Box<dyn WellIndex>>,
}

impl NonlinearFlow {
    /// The law `entries` at the `points` of some links, which lie among the `places`.
    pub fn new(
        setting: GridInputs,
        entries: &[SitedFormula; 2],
        places: GridPoints,
        (points, mut links): (PointList, Vec<Link>),
    ) -> Result<Self, Error> {
        let own: Vec<usize> =
            links.iter_mut().zip(0..).map(|(it, own)| std::mem::replace(&mut it.point, own)).collect();
        let formulas = Evaluator::new(setting, entries, &places.only(points.select(&own)))?;
        Ok(Self { lanes: setting.lanes, links, formulas, well: None })
    }

    pub fn of_well(lanes: usize, formulas: Evaluator, (well, links): (Box<dyn WellIndex>, Vec<Link>)) -> Self {
        Self { lanes, links, formulas, well: Some(well) }
    }

    /// Evaluates the inflow and its slope at an iterate.
    pub fn evaluate_at(&self, at: &Iterate, own: &mut ContributionValues, scratch: &mut Scratch) {
        if let Some(well) = &self.well {
            self.find_rate(&**well, at, own, scratch);
        } else {
            own.u.resize(self.formulas.places() * self.lanes, 0.0);
            with_lanes!(self.lanes, LANES => {
                let (gathered, u) = (own.u.as_chunks_mut::<LANES>().0, at.u.as_chunks::<LANES>().0);
                self.links.iter().for_each(|link| gathered[link.point] = u[link.unknown]);
            });
            self.formulas.evaluate_unchecked(&SampleValues { u: &own.u, ..at.sample }, &mut own.formulas, scratch);
        }
        let ([inflows, slopes], [earlier_u, earlier]) =
            (own.formulas.first_chunk_mut().expect("a law has a slope"), &own.earlier);
        // The matrix must stay positive definite. An infinite slope, as of a root at zero, would hold u there for ever.
        dispatch!(_simd => slopes.iter_mut().for_each(|c| *c = if *c > 0.0 && *c < f64::INFINITY { *c } else { 0.0 }));
        // Tangents alone would jump to and fro across a taper, whose two sides are flat.
        dispatch!(_simd => for (((slope, inflow), u), (earlier_u, earlier)) in
            slopes.iter_mut().zip(&*inflows).zip(&own.u).zip(earlier_u.iter().zip(earlier))
        {
            let secant = (earlier - inflow) / (u - earlier_u);
            *slope = if secant > *slope && (u - earlier_u).abs() > LEAST_CHORD * u.abs() { secant } else { *slope };
        });
    }

    /// The rate of a well, which depends on u at its wall, and that on the rate.
    fn find_rate(&self, well: &dyn WellIndex, at: &Iterate, own: &mut ContributionValues, scratch: &mut Scratch) {
        let lanes = self.lanes;
        let resistance = well.weigh(lanes, at.coefficient, &mut own.weights);
        let (mut sum, mut total) = ([0.0; WIDTH], [0.0; WIDTH]);
        for (link, lane) in self.links.iter().flat_map(|link| (0..lanes).map(move |lane| (link, lane))) {
            let share = link.weight * own.weights[link.point * lanes + lane];
            (sum[lane], total[lane]) = (sum[lane] + share * at.u[link.unknown * lanes + lane], total[lane] + share);
        }
        let mean: Lanes = std::array::from_fn(|lane| if total[lane] == 0.0 { 0.0 } else { sum[lane] / total[lane] });
        // A rate that is a number is not evaluated, and is overwritten below.
        self.formulas.fixed().inspect(|fixed| own.formulas.clone_from(fixed));
        let in_cells = self.formulas.evaluate_unchecked(
            &SampleValues { u: &mean[..lanes], ..at.sample },
            &mut own.formulas,
            scratch,
        );
        let (growth, at_rest) = (lanes::tile(&in_cells[2]), lanes::tile(&in_cells[0]).map(|rate| -rate));
        own.growth = growth.map(|growth| if growth.is_finite() { growth } else { 0.0 });
        // The resistance is that of the cells' coefficient, which elements take at another u than the screen's.
        let in_cell = at
            .sample
            .u
            .get(well.cell() * lanes..)
            .filter(|_| !at.sample.u.is_empty())
            .map_or(mean, |u| lanes::tile(&u[..lanes]));
        let resistance: Lanes =
            std::array::from_fn(|i| resistance[i] * (1.0 + own.growth[i] * (in_cell[i] - mean[i])).max(0.0));
        let mut excess = |rates: &Lanes| -> Lanes {
            let u: Lanes = std::array::from_fn(|i| mean[i] + rise(own.growth[i], resistance[i] * rates[i]));
            let sample = SampleValues { u: &u[..lanes], ..at.sample };
            let law = lanes::tile(&self.formulas.evaluate_unchecked(&sample, &mut own.formulas, scratch)[0]);
            std::array::from_fn(|lane| rates[lane] - law[lane])
        };
        let (mut other, mut other_excess, mut rates) = ([0.0; WIDTH], at_rest, at_rest.map(|excess| -excess));
        let mut latest = if resistance[..lanes].iter().any(|&it| it != 0.0) { excess(&rates) } else { [0.0; WIDTH] };
        // The Illinois form of the rule of false position, which is the secant method until the root is bracketed.
        for _ in 0..RATE_SEARCH.1 {
            let is_open = |lane: usize| lane < lanes && latest[lane].abs() > RATE_SEARCH.0 * at_rest[lane].abs();
            let open: [bool; WIDTH] = std::array::from_fn(|lane| is_open(lane) && latest[lane] != other_excess[lane]);
            if !open.contains(&true) {
                break;
            }
            let step = |i: usize| latest[i] * (rates[i] - other[i]) / (latest[i] - other_excess[i]);
            let next: Lanes = std::array::from_fn(|lane| rates[lane] - if open[lane] { step(lane) } else { 0.0 });
            let next_excess = excess(&next);
            for lane in (0..lanes).filter(|&lane| open[lane]) {
                if next_excess[lane] * latest[lane] > 0.0 && latest[lane] * other_excess[lane] < 0.0 {
                    other_excess[lane] *= 0.5;
                } else {
                    (other[lane], other_excess[lane]) = (rates[lane], latest[lane]);
                }
                (rates[lane], latest[lane]) = (next[lane], next_excess[lane]);
            }
        }
        own.formulas[0].copy_from_slice(&rates[..lanes]);
        own.formulas[1].iter_mut().zip(resistance).for_each(|(c, rho)| *c /= 1.0 + (*c * rho).max(0.0));
        own.u.clear();
        own.u.extend(&mean[..lanes]);
        own.resistance = resistance;
    }

    /// The slopes through [`find_rate`](Self::find_rate), less those through the growth of the coefficient.
    fn pull_back_rate(
        &self,
        well: &dyn WellIndex,
        (own, adjoint): (&ContributionValues, &Adjoint),
        into: &mut Slopes,
        scratch: &mut Scratch,
    ) {
        let (lanes, [rates, fall]) = (self.lanes, [0, 1].map(|formula| lanes::tile(&own.formulas[formula])));
        let steepness: Lanes =
            std::array::from_fn(|i| (1.0 + 2.0 * own.growth[i] * own.resistance[i] * rates[i]).abs().sqrt().recip());
        let mut by_rate = vec![0.0; lanes];
        adjoint.along(&self.links, |lane, [point, _], [weight, worth]| {
            by_rate[lane] -= weight * own.weights[point] * worth
        });
        // The rate moves the wall, and that the rate.
        lanes::update(&mut by_rate, [&own.resistance, &fall], |own, [resistance, fall], i| {
            (own + adjoint.head[i] * steepness[i] * resistance) * (1.0 - resistance * fall)
        });
        let (wall, mut by_wall) = (wall(own), adjoint.head);
        let (sample, mut slopes) = (SampleValues { u: &wall[..lanes], ..adjoint.at.sample }, vec![vec![0.0; lanes]; 3]);
        slopes[0] = by_rate;
        self.formulas.pull_back(&sample, &mut slopes, (&mut into.inputs, &mut by_wall), scratch);
        let mut by_factor = vec![0.0; own.weights.len()];
        adjoint.along(&self.links, |lane, [point, at], [weight, worth]| {
            into.u[at] += weight * own.weights[point] * by_wall[lane];
            by_factor[point] += weight * (by_wall[lane] * (adjoint.at.u[at] - own.u[lane]) - worth * rates[lane]);
        });
        pull_back_well(
            well,
            adjoint,
            (&by_factor, std::array::from_fn(|i| by_wall[i] * steepness[i] * rates[i])),
            into,
        );
    }

    /// A link's weight, and the position of its values.
    #[inline(always)]
    fn share<const N: usize>(&self, own: &ContributionValues, link: &Link) -> ([f64; N], usize) {
        match self.well {
            Some(_) => (own.weights.as_chunks::<N>().0[link.point].map(|factor| factor * link.weight), 0),
            None => ([link.weight; N], link.point),
        }
    }

    /// Adds `scale` times the inflow, less any `reference` for it, and as much of the slope.
    pub fn add_scaled(&self, own: &ContributionValues, (scale, reference): (f64, &[f64]), to: &mut Linearisation) {
        dispatch!(_simd => with_lanes!(self.lanes, LANES => {
            let [inflows, slopes, reference] = [&own.formulas[0], &own.formulas[1], reference].map(|it| it.as_chunks::<LANES>().0);
            let (load, diagonal) = (to.load.as_chunks_mut::<LANES>().0, to.slopes.as_chunks_mut::<LANES>().0);
            for link in &self.links {
                let ((weights, point), at) = (self.share::<LANES>(own, link), link.unknown);
                let base = reference.get(point).copied().unwrap_or([0.0; LANES]);
                load[at] = std::array::from_fn(|i| load[at][i] + scale * weights[i] * (inflows[point][i] - base[i]));
                diagonal[at] = std::array::from_fn(|i| diagonal[at][i] + scale * weights[i] * slopes[point][i]);
            }
        }));
    }
}

/// The value of u at the wall of a well.
fn wall(own: &ContributionValues) -> Lanes {
    let (u, rates) = (lanes::tile(&own.u), lanes::tile(&own.formulas[0]));
    std::array::from_fn(|lane| u[lane] + rise(own.growth[lane], rates[lane] * own.resistance[lane]))
}

/// The rise of u from the cells to the wall of a well, given the `linear` one that their own coefficient would make.
///
/// The coefficient is taken to be linear in u, as an unconfined aquifer's is, so that d + `growth` d² / 2 = `linear`.
/// Beyond where it falls to zero, the rise only keeps its direction.
fn rise(growth: f64, linear: f64) -> f64 {
    let square = 1.0 + 2.0 * growth * linear;
    if square >= 0.0 { 2.0 * linear / (1.0 + square.sqrt()) } else { -(1.0 + (-square).sqrt()) / growth }
}

impl ContributionValues {
    /// Keeps the latest iterate of a law for the next secant, or else forgets all.
    pub fn remember(&mut self, keeps: bool) {
        self.earlier.iter_mut().for_each(Vec::clear);
        if keeps && !self.u.is_empty() {
            self.earlier[0].extend_from_slice(&self.u);
            self.earlier[1].extend_from_slice(&self.formulas[0]);
        }
    }
}

impl Contribution for NonlinearFlow {
    fn evaluate(&self, _: &SampleValues, _: &mut ContributionValues, _: &mut Scratch) -> Result<(), Error> {
        Ok(())
    }

    fn add(&self, _: &mut ContributionValues, _: &mut SystemArrays) {}

    fn linearise(&self, at: &Iterate, own: &mut ContributionValues, to: &mut Linearisation, scratch: &mut Scratch) {
        self.evaluate_at(at, own, scratch);
        self.add_scaled(own, (1.0, &[]), to);
    }

    fn check(&self, own: &ContributionValues, sample: &SampleValues) -> Result<(), Error> {
        self.formulas.check(&own.formulas[..1], sample)
    }

    fn add_sinks(&self, own: &ContributionValues, _: &[f64], sinks: &mut [f64]) {
        with_lanes!(self.lanes, LANES => for link in &self.links {
            let (weights, point) = self.share::<LANES>(own, link);
            for (lane, weight) in weights.into_iter().enumerate() {
                sinks[link.unknown * LANES + lane] += (-weight * own.formulas[0][point * LANES + lane]).max(0.0);
            }
        });
    }

    fn mark_ties(&self, tied: &mut [bool]) {
        self.links.iter().for_each(|link| tied[link.unknown] = true);
    }

    fn leave_out(&mut self, unknowns: &[usize]) {
        self.links.retain(|link| unknowns.binary_search(&link.unknown).is_err());
    }

    fn ties(&self) -> &[Link] {
        &self.links
    }

    fn slopes(&self, own: &ContributionValues) -> Vec<(usize, f64)> {
        // A well's flow may be flat in u, but the grids must still suit its head.
        let slope = |point: usize| if self.well.is_some() { 1.0 } else { own.formulas[1][point * self.lanes] };
        let of_link = |link: &Link| {
            let ([weight], point) = self.share::<1>(own, link);
            (link.unknown, weight * slope(point))
        };
        self.links.iter().map(of_link).collect()
    }

    fn pull_back(&self, own: &ContributionValues, adjoint: &Adjoint, into: &mut Slopes, scratch: &mut Scratch) {
        if let Some(well) = &self.well {
            return self.pull_back_rate(&**well, (own, adjoint), into, scratch);
        }
        let (mut slopes, mut by_u) = (vec![vec![0.0; own.u.len()]; 2], vec![0.0; own.u.len()]);
        adjoint.along(&self.links, |_, [point, _], [weight, worth]| slopes[0][point] = -weight * worth);
        let sample = SampleValues { u: &own.u, ..adjoint.at.sample };
        self.formulas.pull_back(&sample, &mut slopes, (&mut into.inputs, &mut by_u), scratch);
        adjoint.along(&self.links, |_, [point, at], _| into.u[at] += by_u[point]);
    }

    fn add_outflow(&self, own: &ContributionValues, _: OffsetSolution, total: &mut Lanes) {
        with_lanes!(self.lanes, LANES => for link in &self.links {
            let (weights, point) = self.share::<LANES>(own, link);
            (0..LANES).for_each(|lane| total[lane] -= weights[lane] * own.formulas[0][point * LANES + lane]);
        });
    }

    fn head(&self, own: &ContributionValues, _: OffsetSolution) -> Option<Lanes> {
        self.well.as_ref().map(|_| wall(own))
    }

    fn is_dry(&self, own: &ContributionValues, lane: usize) -> bool {
        self.well.is_some() && 2.0 * own.growth[lane] * own.formulas[0][lane] * own.resistance[lane] < -1.0
    }
}
