//! Positions made ready for sampling.
//!
//! Most of a position's loss follows a cubic in its asset's normal. The cubics of an asset add up, so a scenario pays
//! for them once an asset, and an inner sample draws only what one position's cubic leaves out. Whatever the cubic, the
//! mean is the same: a poor one costs time, never accuracy. Forwards are linear in the price, and are never drawn.

use nalgebra::{Matrix4, Vector4};
use rungs_formula::Registers;

use super::market::Holding;
use super::pricing::{Case, Family, Pricer};
use super::terms::{Book, Knock, Payoff, Position, Pricing, Right};

/// The normals at which a cubic meets the loss, which are Chebyshev's on ±2.6, then those at which it is judged.
const NODES: [f64; 9] = [-2.402, -0.995, 0.995, 2.402, -3.2, -1.8, 0.0, 1.8, 3.2];
/// The least size of what is left of a loss, as a share of the asset's move: by formula, and by a payoff. A contract
/// that matters only beyond the nodes must not come with a huge weight.
const LEAST_SIZE: [f64; 2] = [1e-3, 0.05];

/// Coefficients, from the constant up.
pub(super) type Cubic = [f64; 4];

pub(super) fn cubic(coefficients: &Cubic, z: f64) -> f64 {
    ((coefficients[3] * z + coefficients[2]) * z + coefficients[1]) * z + coefficients[0]
}

/// What a contract needs of the way to the horizon: the logarithm of an extreme, or the integral of the price.
#[derive(Clone, Copy, Debug)]
pub(super) enum Seen {
    Low,
    High,
    Integral,
}

/// An option, with prices in units of its asset's spot.
#[derive(Clone, Copy, Debug)]
pub(super) struct Contract {
    pub family: Family,
    pub holding: usize,
    pub seen: Option<Seen>,
    /// 1 for a call, and -1 for a put.
    pub sign: f64,
    pub strike: f64,
    pub volatility: f64,
    pub maturity: f64,
    pub log_barrier: f64,
    /// 1 for a barrier above, and -1 for one below.
    pub side: f64,
    /// 1 if a barrier knocks in, or if a stepped option is on the average; else 0.
    pub variant: f64,
    /// What is taken off its kernel's value.
    pub control: Cubic,
    /// The money that its unit stands for, over its chance of being drawn.
    pub weight: f64,
}

impl Contract {
    /// With no control yet, as if it were sure to be drawn. A forward makes none.
    pub fn new(book: &Book, position: &Position, holding: usize) -> Option<Self> {
        let (family, right, seen, variant) = match position.payoff {
            Payoff::Forward => return None,
            Payoff::European(right) => match book.pricing {
                Pricing::Formula => (Family::Formula, right, None, false),
                Pricing::Exact => (Family::Final, right, None, false),
                Pricing::Steps => (Family::Stepped, right, None, false),
            },
            Payoff::Asian(right) => (Family::Stepped, right, Some(Seen::Integral), true),
            Payoff::Lookback(right) => {
                (Family::Lookback, right, Some(if right == Right::Call { Seen::High } else { Seen::Low }), false)
            }
            Payoff::Barrier(knock, right) => {
                let seen = if matches!(knock, Knock::UpAndIn | Knock::UpAndOut) { Seen::High } else { Seen::Low };
                (Family::Barrier, right, Some(seen), matches!(knock, Knock::UpAndIn | Knock::DownAndIn))
            }
        };
        let asset = &book.assets[position.asset];
        Some(Self {
            family,
            holding,
            seen,
            sign: if right == Right::Call { 1.0 } else { -1.0 },
            strike: position.strike / asset.spot,
            volatility: asset.volatility,
            maturity: position.maturity,
            log_barrier: (position.barrier / asset.spot).ln(),
            side: if matches!(seen, Some(Seen::High)) { 1.0 } else { -1.0 },
            variant: variant.into(),
            control: [0.0; 4],
            weight: position.quantity * asset.spot,
        })
    }
}

/// Fits cubics to Black–Scholes losses.
pub(super) struct Fitter<'a> {
    formula: &'a Pricer,
    registers: Registers<f64>,
    /// From the values at the first nodes to the cubic through them.
    interpolation: Matrix4<f64>,
    book: &'a Book,
}

impl<'a> Fitter<'a> {
    pub fn new(book: &'a Book, formula: &'a Pricer) -> Self {
        let powers = Matrix4::from_fn(|node, power| NODES[node].powi(power as i32));
        let interpolation = powers.try_inverse().expect("the nodes differ");
        Self { formula, registers: formula.registers(), interpolation, book }
    }

    /// Gives a contract its control, and adds that to its holding's. Returns about the root mean square of what is
    /// left for an inner sample, in money.
    pub fn fit(&mut self, contract: &mut Contract, holding: &mut Holding) -> f64 {
        let movement = holding.deviation + holding.trend.abs() + (self.book.rate * self.book.horizon).abs();
        if matches!(contract.family, Family::Barrier | Family::Lookback) {
            // These follow the way to the horizon as much as its end.
            return contract.weight.abs() * movement;
        }
        // An average is about lognormal, with a third of the variance.
        let shrink = if contract.seen.is_some() { 3_f64.sqrt() } else { 1.0 };
        let later = Contract { volatility: contract.volatility / shrink, ..*contract };
        let earlier = Contract { maturity: later.maturity + self.book.horizon, ..later };
        let case = |contract, log_price: f64| Case { contract, log_price, price: log_price.exp(), seen: 0.0 };
        let mut cases = [case(&earlier, 0.0); NODES.len() + 1];
        cases[1..].copy_from_slice(&NODES.map(|z| case(&later, holding.trend + holding.deviation * z)));
        let values = self.formula.run(cases.into_iter(), &mut self.registers);
        let (today, losses) = (-values[0], &mut values[1..]);
        losses.iter_mut().for_each(|loss| *loss += today);

        contract.control = (self.interpolation * Vector4::from_column_slice(&losses[..4])).into();
        holding.control.iter_mut().zip(contract.control).for_each(|(sum, own)| *sum += contract.weight * own);
        let size = if contract.family == Family::Formula {
            let misses = NODES.iter().zip(&*losses).skip(4).map(|(&z, loss)| loss - cubic(&contract.control, z));
            let miss = (misses.map(|miss| miss * miss).sum::<f64>() / (NODES.len() - 4) as f64).sqrt();
            contract.control[0] -= today;
            miss.max(LEAST_SIZE[0] * movement)
        } else {
            // A payoff follows the price on the share of paths that end in the money, which is about its delta.
            (contract.control[1].abs() * movement).sqrt().max(LEAST_SIZE[1] * movement)
        };
        contract.weight.abs() * size
    }
}
