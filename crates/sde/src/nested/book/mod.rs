//! The loss of a book. An inner sample draws one position, so its work does not grow with their number.
//!
//! `terms` is the book as given. `correlation` and `market` draw scenarios, `contracts` says what is left to sample of
//! each position, and `pricing` and `stepping` sample it.

mod contracts;
mod control;
mod correlation;
mod market;
mod mending;
mod pricing;
mod stepping;
mod terms;

use std::sync::Arc;

use rand_distr::Distribution;
use rand_distr::weighted::WeightedAliasIndex;
use rungs_formula::Registers;

use super::source::{CompiledLoss, GROUP, GroupNoise, InnerRun, LossSampler, Row, TILE};
use crate::{Error, ErrorKind, Site};
use contracts::{Contract, ContractState, Family, cubic};
use control::ControlFitter;
use correlation::CorrelationFactor;
use market::{HeldAsset, Market, Scenarios};
use pricing::Pricer;
use stepping::Debiasing;
pub use terms::{Asset, Book, Knock, MAX_CORRELATED, Payoff, Position, Pricing, Right};

/// The work of drawing a position, and of weighing its loss.
const PICK_WORK: f64 = 8.0;

/// A book's loss, compiled: its market, its contracts with their odds of being drawn, and their pricing kernels.
#[derive(Debug)]
pub(super) struct BookLoss {
    market: Market,
    contracts: Vec<Contract>,
    /// Walker's alias table over the contracts, if there are any.
    alias_table: Option<WeightedAliasIndex<f64>>,
    pricers: [Pricer; Family::ALL.len()],
    stepping: Debiasing,
}

impl BookLoss {
    pub fn new(book: &Book, antithetic: bool) -> Result<Self, Error> {
        book.check()?;
        let mut held: Vec<_> = book.positions.iter().map(|position| position.asset).collect();
        held.sort_unstable();
        held.dedup();
        let mut holdings: Vec<_> = held.iter().map(|&asset| holding(&book.assets[asset], book.horizon)).collect();
        let mut contracts = Vec::new();
        for position in &book.positions {
            let index = held.partition_point(|&asset| asset < position.asset);
            match Contract::new(book, position, index) {
                Some(contract) => contracts.push(contract),
                None => add_forward(book, position, &mut holdings[index]),
            }
        }

        let stepped = contracts.iter().filter(|contract| contract.family == Family::Stepped);
        let first_steps =
            stepping::first_steps(stepped.map(|it| it.volatility.powi(2) * it.maturity).fold(0.0, f64::max));
        let pricers = Family::ALL.map(|family| Pricer::new(family, (book.horizon, book.rate), first_steps, antithetic));
        let lane_work = pricers.each_ref().map(|pricer| PICK_WORK + pricer.work(TILE) / TILE as f64);
        let (mut fitter, mut odds) = (ControlFitter::new(book, &pricers[Family::Formula as usize]), Vec::new());
        contracts.retain_mut(|contract| {
            let holding = &mut holdings[contract.holding];
            let size = fitter.fit(contract, holding);
            holding.is_watched |= contract.seen.is_some();
            // These odds give the least variance for the work. A contract of no size has no loss.
            odds.extend((size != 0.0).then(|| size / lane_work[contract.family as usize].sqrt()));
            size != 0.0
        });
        let total: f64 = odds.iter().sum();
        contracts.iter_mut().zip(&odds).for_each(|(contract, odds)| contract.weight *= total / odds);
        let alias_table = (!odds.is_empty()).then(|| WeightedAliasIndex::new(odds)).transpose();
        Ok(Self {
            market: Market::new(holdings, CorrelationFactor::new(book, &held)?, book.horizon),
            contracts,
            alias_table: alias_table.map_err(|_| Error::new(Site::Loss, ErrorKind::LossNotFinite))?,
            pricers,
            stepping: Debiasing { horizon: book.horizon, rate: book.rate, first_steps },
        })
    }
}

fn holding(asset: &Asset, horizon: f64) -> HeldAsset {
    let deviation = asset.volatility * horizon.sqrt();
    let trend = asset.drift * horizon - 0.5 * deviation * deviation;
    HeldAsset { name: asset.name.clone(), spot: asset.spot, trend, deviation, ..HeldAsset::default() }
}

fn add_forward(book: &Book, position: &Position, holding: &mut HeldAsset) {
    let owed = |time: f64| position.strike * (-book.rate * (position.maturity - time)).exp();
    holding.shares += position.quantity * holding.spot;
    holding.control[0] += position.quantity * (holding.spot - owed(0.0) + owed(book.horizon));
}

impl CompiledLoss for BookLoss {
    fn sampler(self: Arc<Self>) -> Box<dyn LossSampler> {
        let (scenarios, registers) = (self.market.scenarios(), self.pricers.each_ref().map(Pricer::registers));
        Box::new(BookSampler { book: self, scenarios, drawn: Vec::new(), picks: Default::default(), registers })
    }

    fn sampler_bytes(&self) -> f64 {
        (8 * (10 * GROUP * self.market.holdings.len() + (150 + 2 * self.stepping.first_steps) * TILE)) as f64
    }

    fn is_noisy(&self) -> bool {
        self.contracts.len() > 1 || self.contracts.iter().any(|contract| contract.family != Family::Formula)
    }

    fn is_random(&self) -> bool {
        self.market.holdings.iter().any(|holding| holding.deviation > 0.0)
    }

    fn names(&self) -> Vec<String> {
        self.market.holdings.iter().map(|holding| holding.name.clone()).collect()
    }
}

/// The contract that an inner sample drew, and how its scenario left the asset.
#[derive(Clone, Copy, Debug)]
struct DrawnContract {
    lane: usize,
    contract: usize,
    normal: f64,
    log_price: f64,
    price: f64,
    seen: f64,
}

/// One thread's memory for sampling a book's loss in a group of scenarios.
#[derive(Debug)]
struct BookSampler {
    book: Arc<BookLoss>,
    scenarios: Scenarios,
    drawn: Vec<usize>,
    picks: [Vec<DrawnContract>; Family::ALL.len()],
    registers: [Registers<f64>; Family::ALL.len()],
}

impl BookSampler {
    /// Draws a contract for each lane, and sorts the lanes by family.
    fn pick(&mut self, runs: &[InnerRun], draws: &mut GroupNoise, lanes: usize) {
        self.picks.iter_mut().for_each(Vec::clear);
        let Some(alias_table) = &self.book.alias_table else { return };
        // All are drawn before any is looked up, so that the cache misses of a large book overlap.
        self.drawn.clear();
        self.drawn.extend((0..lanes).map(|_| alias_table.sample(&mut draws.rng)));
        let (at, mut drawn) = (&self.scenarios, self.drawn.iter().enumerate());
        for &InnerRun { scenario, count } in runs {
            for (lane, &index) in drawn.by_ref().take(count) {
                let Contract { family, holding, seen, .. } = self.book.contracts[index];
                self.picks[family as usize].push(DrawnContract {
                    lane,
                    contract: index,
                    normal: at.normal[holding][scenario],
                    log_price: at.log_price[holding][scenario],
                    price: at.price[holding][scenario],
                    seen: seen.map_or(0.0, |what| at.seen(holding, what)[scenario]),
                });
            }
        }
    }
}

impl LossSampler for BookSampler {
    fn draw_scenarios(&mut self, draws: &mut GroupNoise) -> f64 {
        self.book.market.draw(&mut self.scenarios, draws)
    }

    fn scenarios(&self, name: usize) -> Row {
        self.scenarios.price[name].map(|price| price * self.book.market.holdings[name].spot)
    }

    fn sample(&mut self, runs: &[InnerRun], draws: &mut GroupNoise, losses: &mut [f64]) -> f64 {
        self.pick(runs, draws, losses.len());
        super::source::spread(&self.scenarios.known, runs, losses);
        let (book, mut work) = (&*self.book, PICK_WORK * losses.len() as f64);
        let case = |pick: &DrawnContract| {
            let DrawnContract { contract, log_price, price, seen, .. } = *pick;
            ContractState { contract: &book.contracts[contract], log_price, price, seen }
        };
        for (family, picks) in Family::ALL.into_iter().zip(&self.picks).filter(|(_, picks)| !picks.is_empty()) {
            let (pricer, registers) = (&book.pricers[family as usize], &mut self.registers[family as usize]);
            pricer.draw(picks.len(), draws, registers);
            let values = pricer.run(picks.iter().map(case), registers);
            work += pricer.work(picks.len());
            if family == Family::Stepped {
                for (pick, value) in picks.iter().zip(&mut *values) {
                    let (correction, spent) = book.stepping.correction(case(pick), &mut draws.rng);
                    (*value, work) = (*value + correction, work + spent);
                }
            }
            for (pick, value) in picks.iter().zip(&*values) {
                let contract = &book.contracts[pick.contract];
                losses[pick.lane] += contract.weight * (value - cubic(&contract.control, pick.normal));
            }
        }
        work
    }
}
