//! Choosing the dense axes and the layers, and what sampling with them costs.

use nalgebra::Vector3;

use super::frame::Frame;
use crate::circulant::axis::Axis;
use crate::circulant::bells::{BOX_SHARE, Needs, cheapest_split, error_along, fall};
use crate::circulant::layout::{Layer, Layout, PeriodicBox, Shape};
use crate::circulant::noise::wavenumber;
use crate::kernel::{BellTable, CutOff, Kernel, SAME_POINT};
use crate::matrix::Extent;
use crate::mixture::{Bell, Mixture};
use crate::panel::{PRODUCT_WORK, Row};
use crate::term::{Term, indices, volume};
use crate::{COVARIANCE_TOLERANCE, Correlation, Cost, FieldError, Request};

/// The most cells that the dense axes span together.
const MAX_DENSE: usize = 4096;
/// Kriging magnifies errors, so with observations the boxes use only this share of their tolerance.
const OBSERVED_SHARE: f64 = 0.01;
/// The fewest widths at which a bell is wrapped or cut, however light it is.
const LEAST_REACH: f64 = 2.5;
/// Layers are cut only where the bells have widened by this factor, which keeps the search short.
const CUT_RATIO: f64 = 1.4;
/// The separable exponential is tapered from here on at the latest.
const LATEST_TAPER: f64 = 16.0;
/// About how many cells a term samples in a run, which weighs the set-up against a sample.
const TYPICAL_CELLS: f64 = 4e6;
/// The work of copying, scaling and unfolding one mode: in each lane, and once for all lanes.
const MODE_WORK: [f64; 2] = [0.35, 1.0];
/// A low mode has fewer half waves across the domain than this times the root of the coarsest grid's cells along each axis.
/// More would bring in aliasing, and fewer would let the detail reach further.
const LOW_HALF_WAVES: f64 = 1.1;
/// About what share of the modes are low, so that the observed values read them apart from the detail.
const LOW_SHARE: f64 = 0.2;
/// The set-up work of one point of a lattice, of one correlation, and of a multiplication and addition.
const LATTICE_WORK: f64 = 60.0;
const KERNEL_WORK: f64 = 12.0;
const FLOP_WORK: f64 = 0.1;

/// One layer's share of the correlation: a constant, and a kernel.
pub(super) struct Share {
    pub level: f64,
    pub kernel: Kernel,
    /// Along each axis, the lag beyond which the kernel is 0.
    pub range: Vector3<f64>,
}

/// Which axes are dense, and what follows from that.
#[derive(Clone, Copy)]
pub(super) struct Split {
    pub dense: [bool; 3],
    /// The periodic axes along which the covariance is not even.
    pub turned: [bool; 3],
    /// Whether the turn involves a dense axis too, which ties each mode to its opposite.
    pub paired: bool,
    observations: usize,
    /// Whether there are several grids, to share the detail at the observed points.
    pub shares_detail: bool,
}

pub(crate) struct Design {
    pub(super) frame: Frame,
    pub(super) split: Split,
    pub(super) layout: Layout<Share>,
}

impl Design {
    /// The cheapest of a few choices of dense axes: those that must be, the shortest other one too, and all.
    pub fn new(request: &Request, term: &Term) -> Result<Self, FieldError> {
        let frame = Frame::new(request, term);
        let needed = [0, 1, 2].map(|axis| request.unequal[term.order[axis]] || term.finest[axis] == 1);
        let shortest = (0..3).filter(|&axis| !needed[axis]).min_by_key(|&axis| term.finest[axis]);
        let mut choices = vec![needed, [0, 1, 2].map(|axis| needed[axis] || shortest == Some(axis)), [true; 3]];
        choices.dedup();
        let splits: Vec<Split> = choices.into_iter().map(|dense| Split::new(term, &frame, dense)).collect();
        let too_many = FieldError::TooManyUnequal { cells: splits[0].dense_cells(term.finest), limit: MAX_DENSE };
        let designs = splits.into_iter().filter(|split| split.dense_cells(term.finest) <= MAX_DENSE).map(|split| {
            let layout = split.layout(term, &frame);
            let burden: f64 = layout.layers.iter().map(|layer| split.burden(term, &layer.periodic)).sum();
            (burden, split, layout)
        });
        let (_, split, layout) = designs.min_by(|a, b| a.0.abs().total_cmp(&b.0.abs())).ok_or(too_many)?;
        let modes: f64 = layout.layers.iter().map(|layer| layer.periodic.mode_count(term)).sum();
        term.admit(modes)?;
        Ok(Self { frame, split, layout })
    }

    /// The modes of all layers on a grid.
    pub(super) fn modes(&self, cells: [usize; 3]) -> usize {
        self.layout.layers.iter().map(|layer| volume(layer.periodic.axes(cells).map(|axis| axis.modes()))).sum()
    }

    /// The places, among a grid's normals, of the modes that are far longer than the cells of every grid of the term.
    pub(super) fn low_modes(&self, term: &Term, cells: [usize; 3]) -> Vec<usize> {
        let most_half_waves = [0, 1, 2].map(|axis| {
            let fewest = term.grids.iter().map(|cells| cells[axis]).fold(usize::MAX, usize::min);
            if fewest == term.finest[axis] { f64::INFINITY } else { LOW_HALF_WAVES * (fewest as f64).sqrt() }
        });
        let is_low = |shape: Shape, mode: [usize; 3]| {
            (0..3).all(|axis| {
                let Axis { cells, period, .. } = shape.axes[axis];
                let half_waves = if self.split.dense[axis] {
                    mode[axis] as f64
                } else {
                    (2 * wavenumber(mode[axis]) * cells) as f64 / period
                };
                half_waves < most_half_waves[axis]
            })
        };
        let modes =
            self.layout.shapes(term, cells).flat_map(|shape| indices(shape.modes()).map(move |mode| (shape, mode)));
        modes.enumerate().filter(|&(_, (shape, mode))| is_low(shape, mode)).map(|(place, _)| place).collect()
    }

    pub fn cost(&self, term: &Term) -> Cost {
        let mut cost = self.layout.cost(term);
        cost.normals = self.modes(term.finest) + self.split.extra_normals();
        cost.workspace_bytes += 3 * (cost.normals + Row::WIDTH) * term.lanes * size_of::<f32>();
        let (mut kept, mut passing) = (0.0, 0.0_f64);
        for &cells in &term.grids {
            let layers = self.layout.layers.iter().map(|layer| self.split.bill(&layer.periodic, cells, term.lanes));
            let bills: Vec<Bill> = layers.chain(self.split.kriging_bill(cells, term.lanes)).collect();
            cost.work += bills.iter().map(|bill| bill.work).sum::<f64>();
            cost.setup_work += bills.iter().map(|bill| bill.setup).sum::<f64>();
            kept += bills.iter().map(|bill| bill.kept).sum::<f64>();
            passing = passing.max(bills.iter().map(|bill| bill.passing).sum());
        }
        cost.plan_bytes = cost.plan_bytes.saturating_add((kept + passing) as usize);
        cost
    }
}

/// What something costs on one grid, beside the sums along the axes.
#[derive(Default)]
struct Bill {
    work: f64,
    setup: f64,
    /// The bytes that the plan keeps, and those that it needs only while it is made.
    kept: f64,
    passing: f64,
}

/// A bell, and how many widths out its tail may be wrapped and its spectrum cut.
type Part = (Bell, f64);

impl Split {
    fn new(term: &Term, frame: &Frame, dense: [bool; 3]) -> Self {
        let turned = [0, 1, 2].map(|axis| !dense[axis] && !frame.is_aligned(axis));
        let is_tilted = |axis: usize| dense[axis] && term.finest[axis] > 1 && !frame.is_aligned(axis);
        let paired = turned.contains(&true) && (0..3).any(is_tilted);
        Self { dense, turned, paired, observations: frame.observed.len(), shares_detail: term.grids.len() > 1 }
    }

    /// The normals that the observations take.
    pub fn extra_normals(&self) -> usize {
        self.observations * (1 + usize::from(self.shares_detail))
    }

    /// The counts along the dense axes, with 1 along the others.
    pub fn dense_shape(&self, counts: [usize; 3]) -> [usize; 3] {
        [0, 1, 2].map(|axis| if self.dense[axis] { counts[axis] } else { 1 })
    }

    fn dense_cells(&self, cells: [usize; 3]) -> usize {
        volume(self.dense_shape(cells))
    }

    fn bill(&self, periodic: &PeriodicBox, cells: [usize; 3], lanes: usize) -> Bill {
        let axes = periodic.axes(cells);
        let modes: f64 = axes.iter().map(|axis| axis.modes() as f64).product();
        let waves: f64 = (0..3).filter(|&a| !self.dense[a]).map(|a| axes[a].modes() as f64).product();
        let (count, observations) = (self.dense_cells(cells), self.observations as f64);
        let n = count as f64;
        let mut bill = Bill {
            work: modes * (MODE_WORK[0] + MODE_WORK[1] / lanes as f64),
            setup: LATTICE_WORK * waves * n * (0.5 * (n + 1.0) + observations),
            kept: 4.0 * modes,
            passing: 16.0 * waves + 16.0 * modes,
        };
        if count > 1 {
            let mirrors = (0..3).filter(|&a| !self.dense[a] && !self.turned[a]).count() as i32;
            let factors = waves / 2_f64.powi(mirrors + i32::from(self.turned.contains(&true)));
            let pair = if self.paired { 2.0 } else { 1.0 };
            let triangle = Extent::triangle(count * pair as usize);
            let sums = self.dense_shape(cells).iter().sum::<usize>() as f64 * 0.5 * PRODUCT_WORK / Row::WIDTH as f64;
            bill.work += waves / pair * (triangle.work(lanes, factors) + 20.0 / lanes as f64) + modes * sums;
            bill.setup += factors * (1e3 + FLOP_WORK * n.powi(3) * (2.0 * pair + 0.5 * pair.powi(3)));
            bill.setup += observations * waves * n * n * 0.5 * pair;
            bill.kept = factors * triangle.bytes() + 24.0 * waves;
            bill.passing += 8.0 * n * n * (factors + 4.0 + pair * pair);
        }
        if self.observations > 0 {
            // The cap only keeps counts from overflowing until so many modes are refused.
            let reading = Extent::full(self.observations, modes.min(1e15) as usize);
            let readings = if self.shares_detail { 1.0 + LOW_SHARE } else { 1.0 };
            bill.work += readings * reading.work(lanes, 2.0);
            bill.setup +=
                modes * (FLOP_WORK * observations + KERNEL_WORK) * (self.observations + self.extra_normals()) as f64;
            bill.kept += readings * reading.bytes();
            bill.passing += 8.0 * modes * observations;
        }
        bill
    }

    /// What observations cost whatever the layers are.
    fn kriging_bill(&self, cells: [usize; 3], lanes: usize) -> Option<Bill> {
        let (count, rows) = (self.observations as f64, (volume(cells) + self.observations) as f64);
        let extent = (self.observations > 0).then(|| Extent::full(rows as usize, self.extra_normals()))?;
        Some(Bill {
            work: extent.work(lanes, 4.0),
            setup: rows * count * (FLOP_WORK * count + 2.0 * KERNEL_WORK),
            kept: extent.bytes(),
            passing: 48.0 * count * count,
        })
    }

    /// The work of a sample in one box, with its share of the set-up.
    fn burden(&self, term: &Term, periodic: &PeriodicBox) -> f64 {
        let (lanes, samples) = (term.usual_lanes(), (TYPICAL_CELLS / volume(term.finest) as f64).max(20.0));
        let modes = periodic.mode_count(term);
        if term.admit(modes).is_err() {
            // Dearer than any box that can be had, and found before a count can overflow.
            return f64::from(f32::MAX) * modes;
        }
        let bills = term.grids.iter().map(|&cells| self.bill(periodic, cells, lanes));
        periodic.work(term, lanes) + bills.map(|bill| bill.work + bill.setup / samples).sum::<f64>()
    }

    /// What a box needs for a kernel of this range and band. A dense axis has a place for each cell.
    fn needs(&self, frame: &Frame, range: Vector3<f64>, band: f64) -> Needs {
        let period = [0, 1, 2].map(|axis| if self.dense[axis] { 0.0 } else { frame.span[axis] + range[axis] });
        (period, self.dense.map(|dense| if dense { f64::INFINITY } else { band }))
    }

    fn layout(&self, term: &Term, frame: &Frame) -> Layout<Share> {
        let single = |level, kernel, range, error| {
            let (period, band) = self.needs(frame, range, f64::INFINITY);
            let layer =
                Layer { periodic: PeriodicBox::new(term, period, band), spectrum: Share { level, kernel, range } };
            Layout { layers: vec![layer], error }
        };
        if !self.dense.contains(&false) {
            single(0.0, Kernel::whole(term.correlation), Vector3::repeat(f64::INFINITY), 0.0)
        } else if let Some(smoothness) = term.correlation.smoothness() {
            self.layers_of_bells(term, frame, smoothness)
        } else if term.correlation == Correlation::SeparableExponential {
            let longest = frame.to_lengths.abs() * frame.span;
            let error = longest.map(|lag| if lag > LATEST_TAPER { (-LATEST_TAPER).exp() } else { 0.0 }).sum();
            let starts = longest.map(|lag| lag.min(LATEST_TAPER));
            single(0.0, Kernel::Tapered(starts), frame.to_lag.abs() * starts.add_scalar(1.0), error)
        } else if let Some(cut_off) = CutOff::new(frame.diameter()) {
            single(cut_off.level, Kernel::CutOff(cut_off), cut_off.end * frame.shadow(), 0.0)
        } else {
            single(0.0, Kernel::whole(term.correlation), frame.shadow(), 0.0)
        }
    }

    /// The cheapest layers whose bound on the error is within the tolerance.
    fn layers_of_bells(&self, term: &Term, frame: &Frame, smoothness: f64) -> Layout<Share> {
        let bells = Mixture::new(smoothness, SAME_POINT).bells;
        let tolerance = COVARIANCE_TOLERANCE * if self.observations > 0 { OBSERVED_SHARE } else { BOX_SHARE };
        let mut allowance = tolerance / 32.0;
        loop {
            let layout = self.layers_within(term, frame, &bells, allowance);
            if layout.error.is_nan() || layout.error <= tolerance || allowance < f64::EPSILON {
                return layout;
            }
            allowance /= 2.0;
        }
    }

    /// The cheapest layers in which each approximation of each bell costs about `allowance` of the variance.
    fn layers_within(&self, term: &Term, frame: &Frame, bells: &[Bell], allowance: f64) -> Layout<Share> {
        let (diameter, shadow) = (frame.diameter(), frame.shadow());
        let relief = |bell: &Bell| bell.weight * fall(*bell, diameter);
        let most = bells.iter().map(relief).fold(0.0, f64::max);
        let (shaped, flat): (Vec<Bell>, Vec<Bell>) = bells.iter().partition(|bell| relief(bell) >= allowance.min(most));
        let reach = |bell: &Bell| (2.0 * (bell.weight / allowance).ln()).max(LEAST_REACH.powi(2)).sqrt();
        let parts: Vec<Part> = shaped.iter().map(|bell| (*bell, reach(bell))).collect();
        // Bells that are narrower than the cells all need the whole band, so no cut between them pays.
        let class = |(bell, _): &Part| (bell.width / term.spacing()).max(1.0).log(CUT_RATIO).ceil();
        let groups: Vec<&[Part]> = parts.chunk_by(|a, b| class(a) == class(b)).collect();
        let needs = |group: &&[Part]| {
            let range = group.iter().map(|(bell, reach)| reach * bell.width).fold(0.0, f64::max);
            self.needs(frame, range * shadow, group.iter().map(|(bell, reach)| reach / bell.width).fold(0.0, f64::max))
        };

        let mut layout = Layout { layers: Vec::new(), error: flat.iter().map(relief).sum() };
        let mut level = flat.iter().map(|bell| bell.weight).sum();
        for (periodic, groups) in cheapest_split(term, &groups, needs, |periodic| self.burden(term, periodic)) {
            let bells: Vec<Bell> = groups.iter().copied().flatten().map(|(bell, _)| *bell).collect();
            for (bell, axis) in bells.iter().flat_map(|bell| (0..3).filter(|&a| !self.dense[a]).map(move |a| (bell, a)))
            {
                let widths = [shadow[axis] * bell.width, bell.width];
                layout.error += bell.weight * error_along(term, &periodic, axis, frame.span[axis], widths).min(2.0);
            }
            let table = BellTable::new(bells);
            let range = table.range() * shadow;
            let spectrum = Share { level: std::mem::take(&mut level), kernel: Kernel::Bells(table), range };
            layout.layers.push(Layer { periodic, spectrum });
        }
        layout
    }
}
