//! The assets up to the horizon: a scenario. Prices are in units of today's spot.

use rungs_formula::{ExprBuilder, Kernel, Registers};

use super::contracts::{Cubic, PathFeature, cubic};
use super::correlation::{CorrelationFactor, Reflection};
use super::pricing::normal_cdf;
use crate::nested::source::{GROUP, GroupNoise, Row};
use crate::paths::NORMAL_WORK;
use crate::system::rows;

/// The segments in which the path to the horizon is drawn, where a position depends on it.
const SEGMENTS: usize = 8;
/// The work of an asset's share of the loss, in one scenario.
const EXPOSURE_WORK: f64 = 0.8;

/// An asset that the book has positions on: its law at the horizon, and the control variate of their loss.
#[derive(Clone, Debug, Default)]
pub(super) struct HeldAsset {
    pub name: String,
    pub spot: f64,
    /// The mean and the standard deviation of the logarithm of its price at the horizon.
    pub trend: f64,
    pub deviation: f64,
    /// The part of the loss that is known without an inner sample: a cubic in the asset's normal, less `shares` times
    /// its price.
    pub control: Cubic,
    pub shares: f64,
    /// Whether a position depends on its path to the horizon.
    pub is_watched: bool,
}

/// The assets' prices at the horizon in a group of scenarios. All but `known` have a row for each holding.
#[derive(Debug)]
pub(super) struct Scenarios {
    pub normal: Vec<Row>,
    pub log_price: Vec<Row>,
    pub price: Vec<Row>,
    /// What was seen on the way, in the order of [`PathFeature`].
    seen: Vec<[Row; 3]>,
    /// The part of the loss that takes no inner sample.
    pub known: Row,
    independent: Vec<Row>,
    /// The logarithm of the price so far, and the normals of a segment's end and of its bridge.
    path: [Vec<Row>; 3],
    registers: Registers<f64>,
}

impl Scenarios {
    pub fn seen(&self, holding: usize, what: PathFeature) -> &Row {
        &self.seen[holding][what as usize]
    }
}

/// The model of the assets up to the horizon, with the kernels that draw their scenarios.
#[derive(Debug)]
pub(super) struct Market {
    pub holdings: Vec<HeldAsset>,
    watched: Vec<usize>,
    correlation: CorrelationFactor,
    reflection: Reflection,
    /// From a logarithm to its price, in place in the first of `state`.
    price: Kernel,
    segment: Kernel,
    /// The rows of the logarithm so far and of what was seen, then those of the logarithm at the horizon and the
    /// normals.
    state: Vec<usize>,
    inputs: Vec<usize>,
}

impl Market {
    pub fn new(holdings: Vec<HeldAsset>, correlation: CorrelationFactor, horizon: f64) -> Self {
        let exprs = ExprBuilder::default();
        let [from, low, high, integral, end, step, area] = [(); 7].map(|()| exprs.variable());
        let (variance, left) = (exprs.scalar(), exprs.scalar());
        let rise = (end - from) / left + (variance * (left - 1.0) / left).sqrt() * step;
        let middle = from + 0.5 * rise;
        // Each extreme has its exact law given the ends. One normal sets both, and the bridge's area, so that they rise
        // together and are correlated between assets.
        let reach = |side: f64| {
            let excursion = -2.0 * normal_cdf(-side * area).max(f64::MIN_POSITIVE).log();
            middle + (0.5 * side) * (rise * rise + variance * excursion).sqrt()
        };
        let mean = (middle + (variance / 12.0).sqrt() * area + (rise * rise + variance) / 24.0).exp();
        let segment = [
            (from, from + rise),
            (low, low.min(reach(-1.0))),
            (high, high.max(reach(1.0))),
            (integral, integral + horizon / SEGMENTS as f64 * mean),
        ];
        Self {
            watched: (0..holdings.len()).filter(|&holding| holdings[holding].is_watched).collect(),
            reflection: correlation.reflection(holdings.iter().map(|it| it.control[1] - it.shares * it.deviation)),
            price: exprs.compile(&[(from, from.exp())]),
            segment: exprs.compile(&segment),
            state: rows(&[from, low, high, integral]),
            inputs: rows(&[end, step, area]),
            holdings,
            correlation,
        }
    }

    pub fn scenarios(&self) -> Scenarios {
        let rows = |count| vec![[0.0; GROUP]; count];
        let (count, watched) = (self.holdings.len(), self.watched.last().map_or(0, |last| last + 1));
        Scenarios {
            normal: rows(count),
            log_price: rows(count),
            price: rows(count),
            seen: vec![[[0.0; GROUP]; 3]; watched],
            known: [0.0; GROUP],
            independent: rows(self.correlation.inputs),
            path: [(); 3].map(|()| rows(watched)),
            registers: Registers::new(self.state.len() + self.inputs.len(), GROUP, [&self.price, &self.segment]),
        }
    }

    /// Draws a group of scenarios, and returns the work.
    pub fn draw(&self, scenarios: &mut Scenarios, draws: &mut GroupNoise) -> f64 {
        let Scenarios { normal, log_price, price, known, independent, registers, .. } = scenarios;
        draws.leading(&self.correlation.owners, independent);
        // A reflection would mix the assets that a sensitivity analysis has to tell apart.
        let mut work = if draws.is_quasi() && !draws.is_paired() { self.reflection.apply(independent) } else { 0.0 };
        work += self.correlation.apply(0..self.holdings.len(), independent, normal);
        known.fill(0.0);
        for (index, holding) in self.holdings.iter().enumerate() {
            log_price[index] = normal[index].map(|z| holding.trend + holding.deviation * z);
            registers.row_mut(self.state[0], GROUP).copy_from_slice(&log_price[index]);
            registers.run(&self.price, GROUP, &[]);
            price[index].copy_from_slice(registers.row(self.state[0], GROUP));
            for ((known, &z), price) in known.iter_mut().zip(&normal[index]).zip(&price[index]) {
                *known += cubic(&holding.control, z) - holding.shares * price;
            }
        }
        work += self.normals_work();
        work += self.holdings.len() as f64 * (self.price.work(GROUP, 8) + EXPOSURE_WORK * GROUP as f64);
        if self.watched.is_empty() { work } else { work + self.draw_paths(scenarios, draws) }
    }

    fn normals_work(&self) -> f64 {
        NORMAL_WORK * (self.correlation.inputs * GROUP) as f64
    }

    /// Fills in the paths to the horizon, as Brownian bridges.
    fn draw_paths(&self, scenarios: &mut Scenarios, draws: &mut GroupNoise) -> f64 {
        let Scenarios { log_price, seen, independent, path: [from, step, area], registers, .. } = scenarios;
        from.as_flattened_mut().fill(0.0);
        seen.fill([[0.0; GROUP]; 3]);
        let mut work = (SEGMENTS * self.watched.len()) as f64 * self.segment.work(GROUP, 8);
        for left in (1..=SEGMENTS).rev() {
            for (batch, mixed) in [(2 * left - 1, &mut *step), (2 * left, &mut *area)] {
                draws.further(batch, &self.correlation.owners, independent);
                work += self.normals_work() + self.correlation.apply(self.watched.iter().copied(), independent, mixed);
            }
            for &index in &self.watched {
                let [low, high, integral] = &mut seen[index];
                let state = [&mut from[index], low, high, integral];
                let given = state.iter().map(|row| &**row).chain([&log_price[index], &step[index], &area[index]]);
                for (&row, values) in self.state.iter().chain(&self.inputs).zip(given) {
                    registers.row_mut(row, GROUP).copy_from_slice(values);
                }
                let variance = self.holdings[index].deviation.powi(2) / SEGMENTS as f64;
                registers.run(&self.segment, GROUP, &[variance, left as f64]);
                for (&row, values) in self.state.iter().zip(state) {
                    values.copy_from_slice(registers.row(row, GROUP));
                }
            }
        }
        work
    }
}
