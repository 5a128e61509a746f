//! One route of a plan: its analysis of the grid, its memory, and a solve by it.

use std::sync::{Arc, OnceLock};

use crate::{
    Stop,
    cost::{Price, Route, Size},
    direct::{Band, Factor, Sparse, SparseFactor, system_couplings},
    geometry::{Geometry, Layout},
    krylov::{Count, Iteration, Krylov, algebra},
    multigrid::{
        Levels, Multigrid,
        fast::{self, Fast, Outline},
        sturdy::{self, Sturdy},
    },
    progress::Progress,
    system::{Residual, System},
    vector::Buffer,
};

/// A factorisation refines its solution until the residual is this small, or rounding stops it.
const DIRECT_RESIDUAL: f64 = 1e-11;
const REFINEMENTS: u32 = 8;

pub struct Stage {
    pub route: Route,
    pub price: Price,
    patience: u32,
    /// Made on first use, as most plans never need their later stages. `None` if it did not fit in memory.
    analysis: OnceLock<Option<Analysis>>,
}

enum Analysis {
    Fast(Arc<fast::Hierarchy>),
    Sturdy(Arc<sturdy::Hierarchy>),
    Band(Arc<Band>),
    Sparse(Arc<Sparse>),
}

/// A thread's memory for a stage.
pub enum Memory {
    Fast(Multigrid<Fast>, Vec<Buffer<f32>>),
    Sturdy(Multigrid<Sturdy>, Vec<Buffer<f64>>),
    Band(Arc<Band>, Factor, Buffer<f64>),
    Sparse(Arc<Sparse>, SparseFactor, Buffer<f64>),
}

/// A solve in hand.
pub struct Attempt<'a> {
    pub system: System<'a>,
    pub u: &'a mut [f64],
    /// Up to date with `u`, before and after.
    pub residual: &'a mut Residual,
    pub progress: &'a mut Progress,
}

impl Stage {
    pub fn new(size: &Size, route: Route, patience: u32) -> Self {
        Self { route, price: size.price(route), patience, analysis: OnceLock::new() }
    }

    pub fn is_iterative(&self) -> bool {
        matches!(self.route, Route::Fast(_) | Route::Sturdy(_))
    }

    /// What this stage makes of the caller's stopping rule.
    pub fn stop(&self, stop: Stop) -> Stop {
        match stop {
            _ if self.is_iterative() => stop,
            Stop::Residual(tolerance) => Stop::Residual(tolerance.min(DIRECT_RESIDUAL)),
            Stop::Energy(_) => Stop::Residual(DIRECT_RESIDUAL),
        }
    }

    /// `None` if it does not fit.
    pub fn memory(&self, geometry: &Geometry, size: &Size) -> Option<Memory> {
        let lanes = if self.route.shares_lanes() { size.lanes } else { 1 };
        let plain = Layout::plain(geometry.nodes, lanes);
        let analyse = || {
            let couplings = &|visit: &mut dyn FnMut(_)| system_couplings(geometry, size.arrays, visit);
            Some(match self.route {
                Route::Fast(_) => {
                    let outline = Outline::new(size.nodes, size.conductances);
                    Analysis::Fast(Arc::new(fast::Hierarchy::new(geometry, lanes, size.arrays, &outline)))
                }
                Route::Sturdy(_) => Analysis::Sturdy(Arc::new(sturdy::Hierarchy::new(geometry, size.conductances))),
                Route::Banded => Analysis::Band(Arc::new(Band::new(geometry, &plain, couplings))),
                Route::Dense => Analysis::Band(Arc::new(Band::full(geometry, &plain, couplings))),
                Route::Sparse => Analysis::Sparse(Arc::new(Sparse::new(geometry, couplings)?)),
            })
        };
        Some(match self.analysis.get_or_init(analyse).as_ref()? {
            Analysis::Fast(hierarchy) => Memory::Fast(Multigrid::new(Fast::new(hierarchy.clone())), Vec::new()),
            Analysis::Sturdy(hierarchy) => Memory::Sturdy(Multigrid::new(Sturdy::new(hierarchy.clone())), Vec::new()),
            Analysis::Band(band) => Memory::Band(band.clone(), band.factor(), Buffer::new(plain.len)),
            Analysis::Sparse(sparse) => Memory::Sparse(sparse.clone(), sparse.factor()?, Buffer::new(plain.len)),
        })
    }

    /// Leaves each running lane done or stalled.
    pub fn run(&self, memory: &mut Memory, attempt: Attempt) -> Count {
        let arrays = attempt.system.equations.arrays();
        match memory {
            Memory::Fast(multigrid, vectors) => self.iterate(multigrid, vectors, attempt),
            Memory::Sturdy(multigrid, vectors) => self.iterate(multigrid, vectors, attempt),
            Memory::Band(band, factor, step) => {
                band.factorise(&arrays, factor);
                attempt.refine(step, |b, x| band.solve(factor, b, x))
            }
            Memory::Sparse(sparse, factor, step) => {
                if !sparse.factorise(&arrays, factor) {
                    attempt.progress.give_up();
                }
                attempt.refine(step, |b, x| sparse.solve(factor, b, x))
            }
        }
    }

    fn iterate<H: Levels>(
        &self,
        multigrid: &mut Multigrid<H>,
        vectors: &mut Vec<Buffer<H::Real>>,
        attempt: Attempt,
    ) -> Count {
        let Attempt { system, u, residual, progress } = attempt;
        progress.allow_for(&multigrid.set_up(&system));
        let krylov = if let Route::Fast(krylov) | Route::Sturdy(krylov) = self.route { krylov } else { Krylov::Cg };
        let (patience, count) = (self.patience, Count::default());
        Iteration { system, multigrid, vectors, u, residual, progress, patience, count }.run(krylov)
    }
}

impl Attempt<'_> {
    fn refine(self, step: &mut [f64], mut solve: impl FnMut(&[f64], &mut [f64])) -> Count {
        let (layout, mut rounds) = (Layout::plain(self.system.geometry.nodes, self.system.frame.lanes), 0);
        while self.progress.judge(&self.system, self.u, self.residual) && rounds < REFINEMENTS {
            solve(&self.residual.values, step);
            let running = self.progress.running().map(|running| -f64::from(running));
            algebra::export(&layout, &running, step, self.u);
            self.system.update(self.u, self.residual);
            rounds += 1;
        }
        self.progress.give_up();
        Count { cycles: rounds, residuals: rounds }
    }
}
