//! What each way of solving is expected to cost, and which ways to try.
//!
//! Work is counted, never timed, so that a choice repeats exactly. The constants are nanoseconds on one core with
//! AVX-512, from the solver benchmark.

use crate::{
    Cost, Method,
    direct::{band_size, sparse_size},
    geometry::Layout,
    krylov::{Count, Krylov},
    multigrid::fast::Outline,
};

/// A way of solving.
#[derive(Clone, Copy, PartialEq, Debug)]
pub enum Route {
    Fast(Krylov),
    Banded,
    Sturdy(Krylov),
    Sparse,
    Dense,
}

impl Route {
    /// Whether it solves all lanes at once, rather than one after the other.
    pub fn shares_lanes(self) -> bool {
        matches!(self, Self::Fast(_) | Self::Banded)
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Fast(Krylov::Cg) => "cg",
            Self::Fast(Krylov::Gmres) => "gmres",
            Self::Sturdy(Krylov::Cg) => "sturdy cg",
            Self::Sturdy(Krylov::Gmres) => "sturdy gmres",
            Self::Banded => "banded",
            Self::Sparse => "direct",
            Self::Dense => "dense",
        }
    }
}

/// What the cost depends on.
#[derive(Clone, Copy)]
pub struct Size {
    pub nodes: [usize; 3],
    /// The extent of the free nodes.
    pub free: [usize; 3],
    pub conductances: [f64; 3],
    pub lanes: usize,
    pub arrays: usize,
}

/// The work of a route's parts, for one sample, and its memory.
#[derive(Clone, Copy)]
pub struct Price {
    set_up: f64,
    /// One iteration, or one substitution.
    cycle: f64,
    residual: f64,
    usual: Count,
    bytes: f64,
}

impl Price {
    pub fn work(&self, count: Count) -> f64 {
        self.set_up + self.cycle * f64::from(count.cycles) + self.residual * f64::from(count.residuals + 1)
    }

    pub fn cost(&self) -> Cost {
        Cost { work: self.work(self.usual), bytes: self.bytes as u64 }
    }
}

fn product(nodes: [usize; 3]) -> f64 {
    nodes.iter().map(|&n| n as f64).product()
}

/// Picks a factor by where a working set fits: the core's own cache, the shared cache, or main memory.
fn by_cache(bytes: f64, factors: [f64; 3]) -> f64 {
    factors[usize::from(bytes > 1e6) + usize::from(bytes > 1.6e7)]
}

/// The most unknowns that `dense` takes.
pub const DENSE_LIMIT: usize = 6000;

/// The most memory that a factorisation may take when nobody asked for it.
const FALLBACK_BYTES: f64 = 4e9;

impl Size {
    fn dim(&self) -> usize {
        self.nodes.iter().filter(|&&n| n > 1).count()
    }

    /// Set-up, one substitution, and bytes for a band of this size.
    fn band(&self, (unknowns, width): (f64, f64), lanes: usize) -> [f64; 3] {
        let width = width.min(unknowns);
        let entries = (unknowns - width / 2.0) * (width + 1.0);
        let terms = unknowns * [3.0, 10.0, 36.0][self.dim() - 1] * self.arrays as f64;
        let (multiply, entry) = match lanes {
            16 => (0.03, 0.15),
            4 => (0.04, 0.6),
            _ => (0.06, 2.0),
        };
        let set_up = multiply * (unknowns - width / 1.5) * width * width / 2.0 + entry * (entries + terms / 2.0);
        let bytes = 8.0 * lanes as f64 * unknowns * (width + 7.0);
        let slowdown = by_cache(bytes, [1.1, 2.0, 3.5]);
        [set_up * slowdown, entry * (entries + 2.0 * unknowns) * slowdown, bytes + 16.0 * terms]
    }

    pub fn price(&self, route: Route) -> Price {
        let (nodes, lanes, dim) = (product(self.nodes), self.lanes as f64, self.dim());
        let padded = |nodes: [usize; 3]| {
            Layout::aligned([nodes[0], 1, 1], self.lanes).len as f64 * product([1, nodes[1], nodes[2]]) / lanes
        };
        let call = 100.0 / if route.shares_lanes() { lanes } else { 1.0 };
        let residual = padded(self.nodes) * [1.0, 1.0, 1.2][dim - 1] + 2.0 * call;
        let once = Count { cycles: 1, residuals: 1 };
        let vectors = |krylov| if krylov == Krylov::Cg { 3.0 } else { 20.0 };
        let orthogonalising = |krylov| if krylov == Krylov::Cg { 1.0 } else { 1.2 };
        // A lane solved on its own has copies of the coefficient, the load, the solution and the residual.
        let copies = if self.lanes > 1 { 8.0 * nodes * (self.arrays + 3) as f64 } else { 0.0 };
        let (set_up, cycle, usual, bytes) = match route {
            Route::Fast(krylov) => {
                let outline = Outline::new(self.nodes, self.conductances);
                let mut last = outline.nodes[outline.steps.len()];
                (0..3).for_each(|a| last[a] = last[a].saturating_sub(self.nodes[a] - self.free[a]));
                let [factorise, substitute, band] = self.band(band_size(last), self.lanes);
                let sweep = if dim == 3 { 0.28 } else { 0.2 } * by_cache(60.0 * nodes * lanes, [1.0, 1.2, 1.7]);
                let levels = outline.nodes.iter().zip(&outline.steps);
                let cycle: f64 = levels
                    .map(|(nodes, (_, weights))| (2 * weights.sweeps + 1) as f64 * (sweep * padded(*nodes) + call))
                    .sum();
                let cycle =
                    (cycle + 2.0 * sweep * padded(self.nodes) + 6.0 * call) * orthogonalising(krylov) + substitute;
                let all: f64 = outline.nodes.iter().map(|nodes| padded(*nodes)).sum();
                let stored = (4 + self.arrays) as f64 * all + (vectors(krylov) - 1.0) * padded(self.nodes);
                (factorise + 1.2 * all, cycle, Count { cycles: 6, residuals: 2 }, 4.0 * lanes * stored + band)
            }
            Route::Sturdy(krylov) => {
                let cycle = nodes * [10.0, 11.0, 28.0][dim - 1] * orthogonalising(krylov) + 20.0 * call;
                let stored = 2.0 * [8.0, 11.0, 20.0][dim - 1] + 10.0 + vectors(krylov);
                (4.0 * cycle, cycle, Count { cycles: 8, residuals: 1 }, 8.0 * nodes * stored + copies)
            }
            Route::Banded => {
                let [set_up, substitute, bytes] = self.band(band_size(self.free), self.lanes);
                (set_up, substitute, once, bytes)
            }
            Route::Dense => {
                let unknowns = product(self.free);
                let [set_up, substitute, bytes] = self.band((unknowns, unknowns), 1);
                (set_up, substitute, once, bytes + copies)
            }
            Route::Sparse => {
                let (entries, products) = sparse_size(self.free);
                let terms = nodes * [3.0, 10.0, 36.0][dim - 1] * self.arrays as f64;
                let set_up = 0.05 * products + 11.0 * entries + 2.0 * terms + 10.0 * call;
                (set_up, 1.5 * entries, once, 12.0 * entries + 32.0 * terms + copies)
            }
        };
        Price { set_up, cycle, residual, usual, bytes: bytes + 9.0 * nodes * lanes }
    }

    /// The routes to try, each when the one before has stalled, with the iterations that it may take.
    pub fn routes(&self, method: Method) -> Vec<(Route, u32)> {
        let work = |route| self.price(route).cost().work;
        let krylov = if method == Method::Gmres { Krylov::Gmres } else { Krylov::Cg };
        let (fast, sturdy) = (Route::Fast(krylov), Route::Sturdy(krylov));
        let factorise = if method == Method::Auto && work(Route::Banded) < work(Route::Sparse) {
            Route::Banded
        } else {
            Route::Sparse
        };
        let mut routes = match method {
            Method::Direct => vec![Route::Sparse],
            Method::Dense => vec![Route::Dense],
            Method::Banded => vec![Route::Banded],
            Method::Sturdy => vec![sturdy, factorise],
            Method::Cg | Method::Gmres => vec![fast, sturdy, factorise],
            Method::Auto => {
                [fast, sturdy].into_iter().filter(|route| work(*route) < work(factorise)).chain([factorise]).collect()
            }
        };
        let first = routes[0];
        routes.retain(|&route| match route {
            Route::Fast(_) => self.dim() > 1 && work(route) < 2.0 * work(sturdy),
            Route::Sturdy(_) => true,
            _ => route == first || self.price(route).bytes < FALLBACK_BYTES,
        });
        if routes.is_empty() {
            routes.push(factorise);
        }
        let patience = |i: usize| match (routes[i], routes.get(i + 1)) {
            (Route::Fast(_), _) if method != Method::Auto => 30,
            (Route::Fast(_), Some(&next)) => (1.5 * work(next) / self.price(routes[i]).cycle).clamp(15.0, 150.0) as u32,
            (_, Some(&next)) if method == Method::Auto => {
                (work(next) / self.price(routes[i]).cycle).clamp(30.0, 2000.0) as u32
            }
            (_, Some(&next)) => (work(next) / self.price(routes[i]).cycle).clamp(300.0, 2000.0) as u32,
            (_, None) => 5000,
        };
        (0..routes.len()).map(|i| (routes[i], patience(i))).collect()
    }
}
