//! What can go wrong, and which part of the problem is at fault.

mod site;

pub use self::site::Site;

use std::ops::Range;

use rungs_field::FieldError;
use rungs_formula::FormulaError;

/// A fault in a problem, or in one of its samples.
#[derive(Debug, thiserror::Error)]
#[error("{site} {kind}")]
pub struct Error {
    /// The part of the problem that is at fault.
    pub site: Site,
    /// The cause.
    pub kind: Box<ErrorKind>,
    /// The sample in which it showed, if it depends on the sample. The message leaves this to the caller.
    pub sample: Option<u64>,
}

/// A bad name, geometry or value, or a failed field or solve. Its text continues a sentence begun by the [`Site`].
#[derive(Debug, thiserror::Error)]
pub enum ErrorKind {
    /// A fault that one check alone finds, and that no caller tells from another.
    #[error("{message}")]
    Invalid {
        /// What is wrong.
        message: String,
        /// What to do about it.
        help: Option<&'static str>,
    },
    /// A list does not have an entry for each axis.
    #[error("must have one entry for each axis of the domain, which has {axes}, but has {found}")]
    Axes {
        /// The domain's axes.
        axes: usize,
        /// The entries given.
        found: usize,
    },
    /// A face or a spacing along an axis that the domain lacks.
    #[error("refers to the {} axis, which the domain lacks", ["x", "y", "z"].get(*.0).unwrap_or(&"fourth or a later"))]
    NoSuchAxis(usize),
    /// A name that a formula could not refer to.
    #[error("needs a name that formulas can use: letters, digits and `_`, not starting with a digit")]
    BadName,
    /// A name with two meanings.
    #[error("has the same name as {0}")]
    NameTaken(&'static str),
    /// A name that nothing defines.
    #[error("has an {0}")]
    Formula(FormulaError),
    /// A name that is defined, but has no value where it is used.
    #[error("cannot use `{name}`, which is {meaning}")]
    Misplaced {
        /// The name.
        name: String,
        /// What it stands for.
        meaning: &'static str,
        /// What can be used here.
        allowed: &'static str,
        /// Where it stands in the formula's text.
        span: Range<usize>,
    },
    /// Nothing ties u to a value.
    #[error("fix the value nowhere, so u is known only up to a constant")]
    NoFixedValue,
    /// A region that is empty on a grid.
    #[error("meets no active cell of a grid of {cells:?} cells")]
    Missed {
        /// The grid.
        cells: Vec<usize>,
    },
    /// A point output or a well lies outside the outline.
    #[error("is at {}, where the cells are inactive", format_point(point))]
    Inactive {
        /// The point.
        point: Vec<f64>,
    },
    /// An output that names a face, a region or a well that does not exist.
    #[error("refers to `{name}`, but no face, region or well has that name")]
    NoSuchOutlet {
        /// The name.
        name: String,
        /// The names that there are.
        known: Vec<String>,
    },
    /// A reaction or a transfer below zero.
    #[error("must not be negative, but is {}{}", number(*value), at_point(point))]
    Negative {
        /// Its value.
        value: f64,
        /// Where; empty if it is the same everywhere.
        point: Vec<f64>,
    },
    /// A coefficient that is zero or negative.
    #[error("must be positive, but is {}{}", number(*value), at_point(point))]
    NotPositive {
        /// Its value.
        value: f64,
        /// Where; empty if it is the same everywhere.
        point: Vec<f64>,
    },
    /// A value that is infinite or not a number.
    #[error("must be finite, but is {value}{}", at_point(point))]
    NotFinite {
        /// The value.
        value: f64,
        /// Where; empty if it has no place.
        point: Vec<f64>,
    },
    /// A field that cannot be sampled.
    #[error("cannot be sampled: {0}")]
    Field(FieldError),
    /// Observations of a field whose mean uses this random scalar.
    #[error("cannot go with a mean that uses the random scalar `{0}`, whose law they would change too")]
    RandomMean(String),
    /// A nonlinear problem for which no solution was found.
    #[error("has no solution: {symptom} on {cells:?} cells")]
    NoSolution {
        /// The grid.
        cells: Vec<usize>,
        /// What happened, where and when.
        symptom: String,
        /// How to model that.
        help: &'static str,
    },
    /// A linear system that could not be solved.
    #[error("failed on {cells:?} cells: {cause}")]
    Solver {
        /// The grid.
        cells: Vec<usize>,
        /// The solver's error.
        cause: Box<dyn std::error::Error + Send + Sync>,
    },
}

impl ErrorKind {
    pub(crate) fn invalid(message: impl Into<String>) -> Self {
        Self::Invalid { message: message.into(), help: None }
    }

    pub(crate) fn with_help(message: impl Into<String>, help: &'static str) -> Self {
        Self::Invalid { message: message.into(), help: Some(help) }
    }
}

impl Site {
    /// The fault of a value that does not exceed the site's floor.
    pub(crate) fn too_small(&self, value: f64, point: Vec<f64>) -> ErrorKind {
        if self.floor() == 0.0 { ErrorKind::NotPositive { value, point } } else { ErrorKind::Negative { value, point } }
    }
}

impl Error {
    pub(crate) fn new(site: Site, kind: ErrorKind) -> Self {
        Self { site, kind: Box::new(kind), sample: None }
    }

    /// The bytes of the site's formula that are at fault, if not the whole of it.
    pub fn span(&self) -> Option<Range<usize>> {
        match &*self.kind {
            ErrorKind::Formula(error) => Some(error.span.clone()),
            ErrorKind::Misplaced { span, .. } => Some(span.clone()),
            _ => None,
        }
    }

    /// What to do about it.
    pub fn help(&self) -> Option<String> {
        match &*self.kind {
            ErrorKind::Formula(error) => error.help.clone(),
            ErrorKind::Misplaced { allowed, .. } => Some(format!("this formula can use {allowed}")),
            ErrorKind::Field(FieldError::TooManyUnequal { .. }) => {
                Some("give `spacing` along fewer axes, or take a coarser grid".into())
            }
            ErrorKind::Invalid { help, .. } => help.map(str::to_owned),
            ErrorKind::NoSolution { help, .. } => Some((*help).to_owned()),
            ErrorKind::RandomMean(_) => Some(
                "give `mean` a number, or add the scalar outside the field, where the observations leave it alone".into(),
            ),
            ErrorKind::NameTaken(_) => Some("rename it".into()),
            ErrorKind::NoFixedValue => Some(
                "give at least one face a value, as in x_min = { value = 0 }; a transfer, a reaction or a well's head would also do".into(),
            ),
            ErrorKind::Missed { .. } => Some("move it into the active cells; if it is tiny, use a finer grid".into()),
            ErrorKind::NotPositive { value, point } if *value == 0.0 && !point.is_empty() && self.sample.is_none() => {
                Some("to leave such cells out of the domain, set `active` under [domain]".into())
            }
            ErrorKind::NoSuchOutlet { known, .. } => Some(format!("it can refer to `{}`", known.join("`, `"))),
            ErrorKind::NotPositive { .. } | ErrorKind::Negative { .. } if self.sample.is_some() => Some(
                "a normal scalar or a Gaussian field takes any sign; its exponential, as in exp(g), does not".into(),
            ),
            _ => None,
        }
    }
}

/// Turns a cause into an error of this site.
pub(crate) fn error_at(site: Site) -> impl FnOnce(ErrorKind) -> Error {
    |kind| Error::new(site, kind)
}

/// Refuses `value` unless it is finite and `allowed`.
pub(crate) fn check_range(key: &str, value: f64, allowed: bool, expected: &str) -> Result<(), ErrorKind> {
    if value.is_finite() && allowed {
        return Ok(());
    }
    let expected = if value.is_finite() { expected } else { "finite" };
    Err(ErrorKind::invalid(format!("needs `{key}` to be {expected}, but it is {}", number(value))))
}

/// Refuses a list that has not one entry for each of the domain's `axes`.
pub(crate) fn check_axes(axes: usize, found: usize) -> Result<(), ErrorKind> {
    if axes == found { Ok(()) } else { Err(ErrorKind::Axes { axes, found }) }
}

/// A number rounded to `digits` significant digits, with an exponent only if it is very large or small.
pub(crate) fn rounded(value: f64, digits: usize) -> String {
    let value: f64 = format!("{value:.*e}", digits - 1).parse().unwrap_or(value);
    if value == 0.0 || (1e-4..1e12).contains(&value.abs()) { value.to_string() } else { format!("{value:e}") }
}

/// A number as messages show it.
pub(crate) fn number(value: f64) -> String {
    rounded(value, 6)
}

/// A point in brackets, with the ten digits that map coordinates need.
pub(crate) fn format_point(point: &[f64]) -> String {
    format!("({})", point.iter().map(|&x| rounded(x, 10)).collect::<Vec<_>>().join(", "))
}

fn at_point(point: &[f64]) -> String {
    if point.is_empty() { String::new() } else { format!(" at {}", format_point(point)) }
}
