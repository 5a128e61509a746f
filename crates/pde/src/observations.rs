//! Measurements of a random field, and conditioning the field on them.

use std::sync::Arc;

use rungs_field::{Kriging, MAX_OBSERVATIONS, Observation, ObservationError};

use crate::error::{Error, ErrorKind, Site, check_axes, check_range, place, rounded};
use crate::problem::Problem;
use crate::random::Field;
use crate::scope::COORDINATES;

/// The most rows that a remark lists.
const LISTED_ROWS: usize = 3;

/// Measurements of a field at some points.
#[derive(Clone, Debug)]
#[must_use]
pub struct Observations {
    rows: Vec<Row>,
    noise_std: f64,
}

#[derive(Clone, Debug)]
struct Row {
    name: String,
    point: Vec<f64>,
    value: f64,
}

impl Observations {
    /// None yet. Their errors are independent and Gaussian, with a standard deviation that may be 0.
    pub fn new(noise_std: f64) -> Self {
        Self { rows: Vec::new(), noise_std }
    }

    /// Adds one. Messages call it by its `name`, such as "row 7".
    pub fn with(mut self, name: impl Into<String>, point: &[f64], value: f64) -> Self {
        self.rows.push(Row { name: name.into(), point: point.to_vec(), value });
        self
    }

    /// The first few of some rows' names.
    fn listed(&self, rows: &[usize]) -> String {
        let mut names: Vec<&str> = rows.iter().take(LISTED_ROWS).map(|&row| self.rows[row].name.as_str()).collect();
        names.extend((rows.len() > LISTED_ROWS).then_some("…"));
        names.join(", ")
    }
}

/// Why a field cannot be conditioned. Its text continues a sentence that starts with the observations.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum ObservationFault {
    /// More than the limit.
    #[error("have {0} rows, and the limit is {MAX_OBSERVATIONS}")]
    TooMany(usize),
    /// The field's mean uses a random scalar.
    #[error("cannot go with a mean that uses the random scalar `{0}`, whose law they would change too")]
    RandomMean(String),
    /// A coordinate, the value or the field's mean is not finite.
    #[error("have {what} that is not finite in {row}")]
    NotFinite {
        /// The observation's name.
        row: String,
        /// Which of the three.
        what: &'static str,
    },
    /// A point that is further from the domain than the domain is long.
    #[error("put {row} at {}, far outside the domain, which reaches from {} to {}", place(point), place(&domain[0]), place(&domain[1]))]
    FarOutside {
        /// The observation's name.
        row: String,
        /// Where it is.
        point: Vec<f64>,
        /// The domain's lowest and highest corner.
        domain: [Vec<f64>; 2],
    },
    /// Two different exact values at one point.
    #[error("give two exact values at {}: {} in {} and {} in {}", place(point), values[0], rows[0], values[1], rows[1])]
    Contradiction {
        /// The observations' names.
        rows: [String; 2],
        /// Their values.
        values: [f64; 2],
        /// Where both are.
        point: Vec<f64>,
    },
    /// Values that the field could take only by swinging far beyond all of them.
    #[error(
        "differ too much for so smooth a covariance, which could meet them only by wild swings: see {} and {}, which are {} apart",
        rows[0], rows[1], rounded(*distance, 3)
    )]
    TooSteep {
        /// The names of the observation that fits worst and of its neighbour.
        rows: [String; 2],
        /// The distance between them.
        distance: f64,
    },
}

impl ObservationFault {
    pub(crate) fn help(&self) -> Option<&'static str> {
        Some(match self {
            Self::TooMany(_) => "average the rows that lie close together, such as those of one layer in a borehole",
            Self::RandomMean(_) => {
                "give `mean` a number, or add the scalar outside the field, where the observations leave it alone"
            }
            Self::NotFinite { .. } => return None,
            Self::FarOutside { .. } => "check the table's units and `domain.origin`, or remove the row",
            Self::Contradiction { .. } => {
                "remove one, or give `noise_std`, the standard deviation of a measurement's error"
            }
            Self::TooSteep { .. } => "give a larger `noise_std`, a shorter `length`, or a rougher covariance",
        })
    }
}

/// A field's law given its observations.
#[derive(Clone, Debug)]
pub(crate) struct Conditioned {
    /// Of the field less its mean, with points measured from the domain's origin.
    pub kriging: Arc<Kriging>,
    remarks: Vec<String>,
}

impl Problem {
    /// What the user should know about the observations: those that were left out, lie outside, or fit badly.
    pub fn observation_remarks(&self) -> impl Iterator<Item = &String> {
        self.fields.iter().flat_map(|field| &field.conditioned).flat_map(|conditioned| &conditioned.remarks)
    }

    /// Conditions the fields on their observations.
    pub(crate) fn conditioned(mut self) -> Result<Self, Error> {
        for index in 0..self.fields.len() {
            let Some(observations) = self.fields[index].observations.take() else { continue };
            let (field, site) = (&self.fields[index], Site::Observations(self.fields[index].name.clone()));
            let kriging = self.krige(field, &observations).map_err(|kind| Error::new(site.clone(), kind))?;
            let remarks =
                self.remarks(&observations, &kriging).iter().map(|remark| format!("{site}: {remark}")).collect();
            self.fields[index].conditioned = Some(Conditioned { kriging: Arc::new(kriging), remarks });
        }
        Ok(self)
    }

    fn krige(&self, field: &Field, Observations { rows, noise_std }: &Observations) -> Result<Kriging, ErrorKind> {
        check_range("noise_std", *noise_std, *noise_std >= 0.0, "at least 0")?;
        if let Some((name, _)) = self.scalars.iter().find(|(name, _)| field.mean.formula.uses(name)) {
            return Err(ObservationFault::RandomMean(name.clone()).into());
        } else if rows.len() > MAX_OBSERVATIONS {
            return Err(ObservationFault::TooMany(rows.len()).into());
        }
        let departures = rows.iter().map(|row| self.departure(field, row)).collect::<Result<Vec<_>, _>>()?;
        let fault = |error| match error {
            ObservationError::Contradiction(pair) => ObservationFault::Contradiction {
                rows: pair.map(|row| rows[row].name.clone()),
                values: pair.map(|row| rows[row].value),
                point: rows[pair[0]].point.clone(),
            },
            ObservationError::TooSteep(pair @ [a, b]) => ObservationFault::TooSteep {
                rows: pair.map(|row| rows[row].name.clone()),
                distance: rows[a].point.iter().zip(&rows[b].point).fold(0.0, |sum: f64, (a, b)| sum.hypot(a - b)),
            },
            _ => unreachable!("the count, the noise and the numbers were checked"),
        };
        Ok(Kriging::new(&field.covariance, &departures, *noise_std).map_err(fault)?)
    }

    /// An observation less the field's mean, for which data takes the value of its own nearest cell.
    fn departure(&self, field: &Field, row: &Row) -> Result<Observation, ErrorKind> {
        check_axes(self.dim(), row.point.len())?;
        let not_finite = |what| Err(ObservationFault::NotFinite { row: row.name.clone(), what }.into());
        if !row.point.iter().all(|x| x.is_finite()) {
            return not_finite("a coordinate");
        } else if self.sides_outside(&row.point) > 1.0 {
            let upper = self.origin.iter().zip(&self.size).map(|(origin, size)| origin + size).collect();
            let (point, domain) = (row.point.clone(), [self.origin.clone(), upper]);
            return Err(ObservationFault::FarOutside { row: row.name.clone(), point, domain }.into());
        }
        let mean = field.mean.formula.substitute(|name| match self.data.iter().find(|array| array.name == name) {
            Some(array) => Some(array.values[array.grid.cell_at(&row.point)]),
            None => COORDINATES.iter().zip(&row.point).find(|(axis, _)| **axis == name).map(|(_, x)| *x),
        });
        match mean.as_constant().map(|mean| row.value - mean).filter(|value| value.is_finite()) {
            Some(value) => Ok(Observation { point: self.displacement(&row.point), value }),
            None => not_finite(if row.value.is_finite() { "a place with a mean" } else { "a value" }),
        }
    }

    /// A point less the origin, which may lie outside the domain.
    fn displacement(&self, point: &[f64]) -> Vec<f64> {
        point.iter().zip(&self.origin).map(|(x, origin)| x - origin).collect()
    }

    /// How far a point lies outside the domain, in sides of the domain.
    fn sides_outside(&self, point: &[f64]) -> f64 {
        let beyond = |(offset, size): (&f64, &f64)| (offset / size - 0.5).abs() - 0.5;
        self.displacement(point).iter().zip(&self.size).map(beyond).fold(0.0, f64::max)
    }

    fn remarks(&self, observations: &Observations, kriging: &Kriging) -> Vec<String> {
        let (rows, found) = (&observations.rows, kriging.remarks());
        if kriging.count() == 0 {
            return Vec::from_iter(
                (!rows.is_empty()).then(|| "they have no effect on a field with no variance".into()),
            );
        }
        // A point typed on the far face may miss it by rounding.
        let outside: Vec<usize> = (0..rows.len()).filter(|&row| self.sides_outside(&rows[row].point) > 1e-6).collect();
        let lists = [
            (&outside, "outside the domain, and used all the same"),
            (&found.repeated, "left out, for repeating an earlier point and value"),
            (&found.redundant, "left out, since the others fix the value there already"),
        ];
        let remark = |(some, what): (&Vec<usize>, &str)| {
            let verb = if some.len() == 1 { "is" } else { "are" };
            format!("{} of {} {verb} {what}: {}", some.len(), rows.len(), observations.listed(some))
        };
        let surprise = found.surprise.map(|(row, size)| {
            format!(
                "{} is {size:.0} standard deviations from what the mean and the other rows predict; check `value`, `mean`, \
                 the covariance and `noise_std`",
                rows[row].name
            )
        });
        lists.into_iter().filter(|(some, _)| !some.is_empty()).map(remark).chain(surprise).collect()
    }
}
