//! A book as it is written down: assets, and positions on them.

use crate::builder::check_horizon;
use crate::{Error, ErrorKind, Site};

/// The most assets with a correlation matrix, whose cost for each scenario grows as their square.
pub const MAX_CORRELATED: usize = 2000;
/// The largest σ²T of a position. Beyond it, nearly all of an option's value lies in paths that no run would draw.
const MAX_VARIANCE: f64 = 25.0;
/// How far a matrix may be from symmetric, or its diagonal from 1, through rounding.
const ROUNDING: f64 = 1e-6;

/// An asset whose price is a geometric Brownian motion: with its own drift up to the horizon, and the rate's after it.
#[derive(Clone, Debug)]
pub struct Asset {
    pub(super) name: String,
    pub(super) spot: f64,
    pub(super) drift: f64,
    pub(super) volatility: f64,
    pub(super) loading: f64,
}

impl Asset {
    /// An asset that is independent of the others.
    pub fn new(name: &str, spot: f64, drift: f64, volatility: f64) -> Self {
        Self { name: name.to_owned(), spot, drift, volatility, loading: 0.0 }
    }

    /// Sets its correlation with the common factor. That of two assets is the product of their loadings.
    pub fn loading(self, loading: f64) -> Self {
        Self { loading, ..self }
    }
}

/// Whether an option pays for a price above its strike, or below.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Right {
    /// Above.
    Call,
    /// Below.
    Put,
}

/// Where a barrier lies, and whether touching it ends an option or starts it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs, reason = "the names are the market's own")]
pub enum Knock {
    UpAndOut,
    UpAndIn,
    DownAndOut,
    DownAndIn,
}

/// What a position pays at its maturity. Averages, extremes and barriers are over continuous time, from today on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Payoff {
    /// The final price less the strike.
    Forward,
    /// An option on the final price.
    European(Right),
    /// An option on the arithmetic mean of the price.
    Asian(Right),
    /// A call on the highest price, or a put on the lowest.
    Lookback(Right),
    /// A European option with a [barrier](Position::barrier).
    Barrier(Knock, Right),
}

/// A holding of one contract.
#[derive(Clone, Copy, Debug)]
pub struct Position {
    pub(super) asset: usize,
    pub(super) payoff: Payoff,
    pub(super) quantity: f64,
    pub(super) strike: f64,
    pub(super) maturity: f64,
    pub(super) barrier: f64,
}

impl Position {
    /// A position on the asset with this index. A negative quantity is short.
    pub fn new(asset: usize, payoff: Payoff, quantity: f64, strike: f64, maturity: f64) -> Self {
        Self { asset, payoff, quantity, strike, maturity, barrier: 0.0 }
    }

    /// Sets the price at which a [`Payoff::Barrier`] is knocked in or out.
    pub fn barrier(self, barrier: f64) -> Self {
        Self { barrier, ..self }
    }
}

/// How an inner sample values a European option. All three have the same mean.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Pricing {
    /// By the formula of Black and Scholes.
    #[default]
    Formula,
    /// By its payoff on a final price that is drawn exactly.
    Exact,
    /// By its payoff after Milstein steps, with their bias removed at random.
    Steps,
}

/// Positions on assets. Its loss is today's value less the undiscounted value at the horizon.
#[derive(Clone, Debug)]
pub struct Book {
    pub(super) horizon: f64,
    pub(super) rate: f64,
    pub(super) assets: Vec<Asset>,
    pub(super) positions: Vec<Position>,
    pub(super) correlation: Option<Vec<f64>>,
    pub(super) pricing: Pricing,
}

impl Book {
    /// A book whose options are valued at a continuously compounded `rate`. Times are in years.
    pub fn new(horizon: f64, rate: f64, assets: Vec<Asset>, positions: Vec<Position>) -> Self {
        Self { horizon, rate, assets, positions, correlation: None, pricing: Pricing::default() }
    }

    /// The inputs of a sensitivity analysis: each asset if they are independent, or else the market as a whole.
    pub fn input_names(&self) -> Vec<String> {
        if self.is_correlated() {
            vec!["market".into()]
        } else {
            self.assets.iter().map(|it| it.name.clone()).collect()
        }
    }

    pub(super) fn is_correlated(&self) -> bool {
        let is_off_diagonal = |entry: usize| !entry.is_multiple_of(self.assets.len() + 1);
        match &self.correlation {
            Some(matrix) => matrix.iter().enumerate().any(|(entry, &value)| value != 0.0 && is_off_diagonal(entry)),
            None => self.assets.iter().any(|asset| asset.loading != 0.0),
        }
    }

    /// Gives the assets' correlation matrix, row after row, in place of their loadings.
    ///
    /// # Panics
    /// Unless it has a row and a column for each asset.
    pub fn correlation(self, matrix: Vec<f64>) -> Self {
        assert_eq!(matrix.len(), self.assets.len().pow(2), "the matrix must match the assets");
        Self { correlation: Some(matrix), ..self }
    }

    /// Sets how European options are valued.
    pub fn pricing(self, pricing: Pricing) -> Self {
        Self { pricing, ..self }
    }

    pub(super) fn check(&self) -> Result<(), Error> {
        check_horizon(self.horizon)?;
        require(Site::Rate, self.rate, true, || "finite".into())?;
        for (index, asset) in self.assets.iter().enumerate() {
            let check =
                |key, value, holds, wanted: &str| require(Site::Asset(index, key), value, holds, || wanted.into());
            check("spot", asset.spot, asset.spot > 0.0, "positive")?;
            check("drift", asset.drift, true, "finite")?;
            check("volatility", asset.volatility, asset.volatility >= 0.0, "zero or positive")?;
            check("loading", asset.loading, asset.loading.abs() <= 1.0, "from -1 to 1")?;
        }
        self.positions.iter().enumerate().try_for_each(|(index, position)| self.check_position(index, position))?;
        self.correlation.as_deref().map_or(Ok(()), |matrix| self.check_matrix(matrix))
    }

    fn check_position(&self, index: usize, position: &Position) -> Result<(), Error> {
        let Position { asset, payoff, quantity, strike, maturity, barrier } = *position;
        let (site, count) = (|key| Site::Position(index, key), self.assets.len());
        require(site("asset"), asset as f64, asset < count, || format!("below {count}"))?;
        require(site("quantity"), quantity, true, || "finite".into())?;
        require(site("strike"), strike, strike >= 0.0 || payoff == Payoff::Forward, || "zero or positive".into())?;
        require(site("maturity"), maturity, maturity >= self.horizon, || {
            format!("no earlier than the horizon, {}", self.horizon)
        })?;
        let needs_barrier = matches!(payoff, Payoff::Barrier(..));
        require(site("barrier"), barrier, barrier > 0.0 || !needs_barrier, || "positive".into())?;
        let volatility = self.assets[asset].volatility;
        if volatility * volatility * maturity > MAX_VARIANCE {
            let kind = ErrorKind::TooVolatile { volatility, maturity, limit: MAX_VARIANCE };
            return Err(Error::new(site("maturity"), kind));
        }
        Ok(())
    }

    fn check_matrix(&self, matrix: &[f64]) -> Result<(), Error> {
        let count = self.assets.len();
        require(Site::Assets, count as f64, count <= MAX_CORRELATED, || format!("at most {MAX_CORRELATED}"))?;
        for (row, column) in (0..count).flat_map(|row| (0..count).map(move |column| (row, column))) {
            let (site, value) = (Site::Correlation(row, column), matrix[row * count + column]);
            let mirror = matrix[column * count + row];
            if row == column {
                require(site, value, (value - 1.0).abs() <= ROUNDING, || "1 on the diagonal".into())?;
            } else {
                require(site.clone(), value, value.abs() <= 1.0, || "from -1 to 1".into())?;
                let is_symmetric = column > row || (value - mirror).abs() <= ROUNDING;
                require(site, value, is_symmetric, || format!("{mirror}, as it is across the diagonal"))?;
            }
        }
        Ok(())
    }
}

fn require(site: Site, value: f64, holds: bool, wanted: impl FnOnce() -> String) -> Result<(), Error> {
    if holds && value.is_finite() {
        return Ok(());
    }
    let what = match site {
        Site::Asset(_, key) | Site::Position(_, key) => key,
        Site::Correlation(..) => "correlation",
        Site::Assets => "number of assets with a correlation matrix",
        _ => "rate",
    };
    Err(Error::new(site, ErrorKind::Range { what, wanted: wanted(), value }))
}
