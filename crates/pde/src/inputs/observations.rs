//! Measurements of a random field, and conditioning the field on them.

use std::sync::Arc;

use rungs_field::{Covariance, Kriging, MAX_OBSERVATIONS, Observation, ObservationError};

use super::Inputs;
use super::field::RandomField;
use crate::error::{Error, ErrorKind, Site, error_at, format_point, rounded};

/// The most rows that a remark lists.
const LISTED_ROWS: usize = 3;

/// Measurements of a field at some points.
#[derive(Clone, Debug)]
#[must_use]
pub struct Observations {
    rows: Vec<ObservationRow>,
    noise_std: f64,
    nugget: f64,
}

/// One measurement, and the name that messages call it by.
#[derive(Clone, Debug)]
struct ObservationRow {
    name: String,
    point: Vec<f64>,
    value: f64,
    noise_std: f64,
}

/// The observations of a field, as an estimate of its covariance needs them.
#[derive(Clone, Debug)]
pub struct ObservedField {
    /// The field's name.
    pub name: String,
    /// The covariance that it was given.
    pub covariance: Covariance,
    /// The coordinates of each observation.
    pub points: Vec<Vec<f64>>,
    /// Each value, less the field's mean there.
    pub departures: Vec<f64>,
    /// The standard deviation of each one's error, without the nugget.
    pub noise_std: Vec<f64>,
    /// The field's mean, if that is the same everywhere.
    pub constant_mean: Option<f64>,
}

impl Observations {
    /// Each row's point.
    pub(crate) fn points_mut(&mut self) -> impl Iterator<Item = &mut Vec<f64>> {
        self.rows.iter_mut().map(|row| &mut row.point)
    }

    /// None yet. Their errors are independent and Gaussian, with a standard deviation that may be 0.
    pub fn new(noise_std: f64) -> Self {
        Self { rows: Vec::new(), noise_std, nugget: 0.0 }
    }

    /// Sets the standard deviation of the errors of those that are added from now on.
    pub fn noise_std(self, noise_std: f64) -> Self {
        Self { noise_std, ..self }
    }

    /// Sets a variance that every one has beside its error's, and that the field has not.
    pub fn nugget(self, nugget: f64) -> Self {
        Self { nugget, ..self }
    }

    /// Adds one. Messages call it by its `name`, such as "row 7".
    pub fn with(mut self, name: impl Into<String>, point: &[f64], value: f64) -> Self {
        self.rows.push(ObservationRow { name: name.into(), point: point.to_vec(), value, noise_std: self.noise_std });
        self
    }

    /// The first few of some rows' names.
    fn listed(&self, rows: &[usize]) -> String {
        let mut names: Vec<&str> = rows.iter().take(LISTED_ROWS).map(|&row| self.rows[row].name.as_str()).collect();
        names.extend((rows.len() > LISTED_ROWS).then_some("…"));
        names.join(", ")
    }
}

impl Inputs {
    /// Conditions the field at `index` on its observations. Returns what the user should know about them.
    pub(crate) fn condition(&mut self, index: usize, observations: &Observations) -> Result<Vec<String>, Error> {
        let site = Site::Observations(self.fields[index].name.clone());
        let kriging = self.krige(&self.fields[index], observations).map_err(error_at(site.clone()))?;
        let remarks = self.remarks(observations, &kriging).iter().map(|remark| format!("{site}: {remark}")).collect();
        (self.fields[index].is_observed, self.fields[index].kriging) = (false, Some(Arc::new(kriging)));
        Ok(remarks)
    }

    fn krige(
        &self,
        field: &RandomField,
        Observations { rows, nugget, .. }: &Observations,
    ) -> Result<Kriging, ErrorKind> {
        if let Some((name, _)) = self.scalars.iter().find(|(name, _)| field.mean.formula.uses(name)) {
            return Err(ErrorKind::RandomMean(name.clone()));
        } else if rows.len() > MAX_OBSERVATIONS {
            return Err(ErrorKind::with_help(
                format!("have {} rows, and the limit is {MAX_OBSERVATIONS}", rows.len()),
                "average the rows that lie close together, such as those of one layer in a borehole",
            ));
        }
        // The field is then a constant to double precision, and its periodic box would have to wrap without end.
        let shortest = (0..self.domain.dim()).map(|axis| field.covariance.length(axis)).fold(f64::INFINITY, f64::min);
        if self.domain.size.iter().all(|size| shortest > 1e9 * size) {
            return Err(ErrorKind::with_help(
                "are of a field whose `length` is over 1e9 times the domain's size",
                "shorten the `length`, or use a random number for a value that is the same everywhere",
            ));
        }
        let departures = rows.iter().map(|row| self.departure(field, row)).collect::<Result<Vec<_>, _>>()?;
        let fault = |error| match error {
            ObservationError::Contradiction(pair) => {
                let [a, b] = pair.map(|row| format!("{} in {}", rows[row].value, rows[row].name));
                ErrorKind::with_help(
                    format!("give two exact values at {}: {a} and {b}", format_point(&rows[pair[0]].point)),
                    "remove one, or give `noise_std`, the standard deviation of a measurement's error",
                )
            }
            ObservationError::TooSteep(pair) => {
                let [a, b] = pair.map(|row| &rows[row]);
                let distance = a.point.iter().zip(&b.point).fold(0.0, |sum: f64, (a, b)| sum.hypot(a - b));
                let culprits = format!("{} and {}, which are {} apart", a.name, b.name, rounded(distance, 3));
                ErrorKind::with_help(
                    format!(
                        "differ too much for so smooth a covariance, which could meet them only by wild swings: see {culprits}"
                    ),
                    "give a larger `noise_std`, a shorter `length`, or a rougher covariance",
                )
            }
        };
        let noise_std: Vec<f64> = rows.iter().map(|row| row.noise_std.hypot(nugget.sqrt())).collect();
        Kriging::with_errors(&field.covariance, &departures, &noise_std, field.mean_std).map_err(fault)
    }

    /// `None` if the mean has no value at a row, which is no fault in a field that nothing uses.
    pub(crate) fn describe(&self, field: &RandomField, observations: &Observations) -> Option<ObservedField> {
        let rows = &observations.rows;
        Some(ObservedField {
            name: field.name.clone(),
            covariance: field.covariance.clone(),
            points: rows.iter().map(|row| row.point.clone()).collect(),
            departures: rows.iter().map(|row| Some(self.departure(field, row).ok()?.value)).collect::<Option<_>>()?,
            noise_std: rows.iter().map(|row| row.noise_std).collect(),
            constant_mean: field.mean.formula.as_constant(),
        })
    }

    /// An observation less the field's mean, for which data takes the value of its own nearest cell.
    fn departure(&self, field: &RandomField, row: &ObservationRow) -> Result<Observation, ErrorKind> {
        let not_finite =
            |what: &str| Err(ErrorKind::invalid(format!("have {what} that is not finite in {}", row.name)));
        if !row.point.iter().all(|x| x.is_finite()) {
            return not_finite("a coordinate");
        } else if self.sides_outside(&row.point) > 1.0 {
            return Err(ErrorKind::with_help(
                format!("put {} at {}, far outside {}", row.name, format_point(&row.point), self.domain.describe()),
                "check the table's units and `domain.origin`, or remove the row",
            ));
        }
        let mean = field.mean.formula.substitute(|name| self.value_at(name, &row.point));
        match mean.as_constant().map(|mean| row.value - mean).filter(|value| value.is_finite()) {
            Some(value) => Ok(Observation { point: self.displacement(&row.point), value }),
            None => not_finite(if row.value.is_finite() { "a place with a mean" } else { "a value" }),
        }
    }

    /// A point less the origin, which may lie outside the domain.
    fn displacement(&self, point: &[f64]) -> Vec<f64> {
        point.iter().zip(&self.domain.origin).map(|(x, origin)| x - origin).collect()
    }

    /// How far a point lies outside the domain, in sides of the domain.
    fn sides_outside(&self, point: &[f64]) -> f64 {
        let beyond = |(offset, size): (&f64, &f64)| (offset / size - 0.5).abs() - 0.5;
        self.displacement(point).iter().zip(&self.domain.size).map(beyond).fold(0.0, f64::max)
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
