//! `rungs fit`: the covariance of each observed field, from its observations.

mod keys;

use std::time::Instant;

use rayon::prelude::*;
use rungs_estimator::Criterion;
use rungs_field::{Correlation, Covariance, End, Family, FitError, Parameter, Reml, Scatter};
use rungs_halt::Alarm;
use rungs_pde::{ObservedField, Problem};
use rungs_records::{CovarianceFit, Fitted, FittedCovariance, FittedField, Record, VariogramPoint};
use rungs_report::numbers::brief;
use statrs::distribution::{ContinuousCDF, Normal};

use self::keys::FieldKeys;
use crate::job::Job;
use crate::reader::Node;
use crate::{Error, Event, Result, summary};

/// The covariances that the study's own is compared with.
const OTHERS: [(&str, Correlation); 6] = [
    ("exponential", Correlation::Exponential),
    ("spherical", Correlation::Spherical),
    ("matern", Correlation::Matern { smoothness: 1.5 }),
    ("matern", Correlation::Matern { smoothness: 2.5 }),
    ("gaussian", Correlation::Gaussian),
    ("separable_exponential", Correlation::SeparableExponential),
];
/// The confidence of a study that asks for a root-mean-square error.
const CONFIDENCE: f64 = 0.95;
/// With fewer rows the χ² law behind the intervals is a rough guide.
const FEW_ROWS: usize = 30;
/// From so many rows on, a fit takes long enough to be announced.
const MANY_ROWS: usize = 200;

/// Fits every observed field, and writes `fit.json` and `variogram.svg`. Returns the record and its summary.
pub fn fit(problem: &Problem, job: &mut Job) -> Result<(Record<CovarianceFit>, String)> {
    let (definition, options, fields) = (job.definition, job.options, problem.observed_fields());
    if fields.is_empty() {
        return Err(Error::bad_input("there is nothing to fit: no random field has observations")
            .at(definition.raw.locate(&["random"]))
            .with_help("name a table of measurements in [random.NAME.observations]"));
    }
    let (start, budget) = (Instant::now(), job.settings.max_seconds);
    let is_over = || options.is_over(start, budget);
    let (mut result, mut warnings) = (CovarianceFit::default(), Vec::new());
    result.confidence = if let Criterion::Confidence(own) = job.settings.criterion { own } else { CONFIDENCE };
    for field in &fields {
        if field.points.len() >= MANY_ROWS {
            options.report(Event::Step(&format!("fitting {} to {} observations", field.name, field.points.len())));
        }
        let added = Alarm::when(is_over, |alarm| add_field(field, &definition.raw, alarm, &mut result));
        warnings.extend(added.map_err(|failure| {
            match failure {
                Failure::Data(error) => refusal(&definition.raw, &field.name, &error),
                Failure::Halted if options.is_cancelled() => Error::out_of_time("the fit was interrupted"),
                Failure::Halted => {
                    Error::out_of_time(format!("the time budget ran out while fitting `{}`", field.name))
                        .with_help("raise `estimator.max_seconds`, or use fewer rows: the time grows up to their cube")
                }
            }
        })?);
    }
    let record = job.store("fit.json", result, None::<&str>, warnings);
    job.folder
        .iter_mut()
        .for_each(|folder| folder.write_figure("variogram.svg", rungs_report::variogram_figure(&record)));
    let offsets: Vec<_> = fields.iter().filter(|it| it.constant_mean.is_none()).map(|it| it.name.as_str()).collect();
    let text = summary::fit(&record, &offsets);
    Ok((record, text))
}

enum Failure {
    Data(FitError),
    Halted,
}

impl From<FitError> for Failure {
    fn from(error: FitError) -> Self {
        Self::Data(error)
    }
}

fn refusal(raw: &Node, name: &str, error: &FitError) -> Error {
    let is_flat = matches!(error, FitError::Flat(_));
    Error::bad_input(format!("cannot fit `random.{name}`: {error}"))
        .at(raw.locate(&["random", name, if is_flat { "length" } else { "observations" }]))
        .with_any_help(is_flat.then_some("give one `length` for all axes"))
}

/// Does `work` on every item in parallel, until the alarm rings.
fn each<T: Sync, U: Send>(
    alarm: &Alarm,
    items: &[T],
    work: impl Fn(&T) -> U + Sync,
) -> std::result::Result<Vec<U>, Failure> {
    items.par_iter().map(|item| alarm.unless_rung(|| work(item)).ok_or(Failure::Halted)).collect()
}

/// Adds a field's fit to the result, and returns its warnings.
fn add_field(
    field: &ObservedField,
    raw: &Node,
    alarm: &Alarm,
    result: &mut CovarianceFit,
) -> std::result::Result<Vec<String>, Failure> {
    let (name, keys, own) = (&field.name, FieldKeys::of(raw, &field.name), field.covariance.correlation());
    let scatter = Scatter::new(&field.points, &field.departures, &field.noise_std)?;
    let (lengths, angles) = (keys.numbers("length"), keys.numbers("angles"));
    let is_line = field.points[0].len() == 1;
    let differs = |other: Correlation| other != own && !(is_line && other == Correlation::SeparableExponential);
    let others = OTHERS.into_iter().filter(|other| differs(other.1));
    let families: Vec<_> = [(keys.covariance(), own)].into_iter().chain(others).collect();
    let maximise =
        |&(_, correlation): &_| Reml::new(&scatter, Family { correlation, lengths: &lengths, angles: &angles });
    let fits = each(alarm, &families, maximise)?.into_iter().collect::<std::result::Result<Vec<_>, _>>()?;

    let parameters: Vec<_> = (0..lengths.len())
        .map(Parameter::Length)
        .chain([Parameter::Variance, Parameter::Nugget, Parameter::Mean])
        .collect();
    let sides: Vec<_> = parameters.iter().flat_map(|&parameter| [(parameter, false), (parameter, true)]).collect();
    let z = -Normal::standard().inverse_cdf(0.5 - 0.5 * result.confidence);
    let ends = each(alarm, &sides, |&(parameter, is_upper)| fits[0].end(parameter, is_upper, z))?;
    let figures = |at: usize| [fits[0].value(parameters[at]), ends[2 * at].value, ends[2 * at + 1].value];
    let (axes, mut fitted) = (lengths.len(), FittedField::default());
    fitted.length = Fitted::from([0, 1, 2].map(|part| (0..axes).map(|axis| figures(axis)[part]).collect()));
    (fitted.variance, fitted.nugget) = (figures(axes).into(), figures(axes + 1).into());
    fitted.mean = figures(axes + 2).map(|offset| offset + field.constant_mean.unwrap_or(0.0)).into();

    let model = Covariance::new(own, fitted.variance.value, &fitted.length.value);
    let model = model.and_then(|model| model.rotated(&angles)).map_err(|_| FitError::Magnitude)?;
    let own_nugget = keys.numbers("nugget").first().copied().unwrap_or(0.0);
    let bins = scatter.variogram([(&model, fitted.nugget.value), (&field.covariance, own_nugget)]);
    let points = bins.iter().map(|bin| {
        let mut point = VariogramPoint::default();
        (point.distance, point.pairs, point.observed) = (bin.distance, bin.pairs, bin.observed);
        [point.fitted, point.study] = bin.expected;
        point
    });
    let compared = families.iter().zip(&fits).map(|(&(word, correlation), fit)| compared(word, correlation, fit, axes));

    result.toml += if result.toml.is_empty() { "" } else { "\n" };
    result.toml += &keys.toml(name, &fitted, field.constant_mean.is_none());
    result.fields.insert(name.clone(), fitted);
    result.covariances.insert(name.clone(), compared.collect());
    result.variograms.insert(name.clone(), points.collect());
    result.observations.insert(name.clone(), scatter.count());
    let few = (scatter.count() < FEW_ROWS)
        .then(|| format!("`{name}` has only {} observations, so its intervals are rough", scatter.count()));
    let open = sides.iter().zip(&ends).filter(|(_, end)| end.is_bound);
    Ok(few.into_iter().chain(open.map(|(&side, end)| open_end(name, side, end, fits[0].value(side.0), axes))).collect())
}

fn compared(word: &str, correlation: Correlation, fit: &Reml, axes: usize) -> FittedCovariance {
    let mut row = FittedCovariance::default();
    (row.covariance, row.log_likelihood) = (word.to_owned(), fit.log_likelihood());
    row.smoothness = if let Correlation::Matern { smoothness } = correlation { Some(smoothness) } else { None };
    row.length = (0..axes).map(|axis| fit.value(Parameter::Length(axis))).collect();
    (row.variance, row.nugget) = (fit.value(Parameter::Variance), fit.value(Parameter::Nugget));
    row
}

fn open_end(name: &str, (parameter, is_upper): (Parameter, bool), end: &End, best: f64, axes: usize) -> String {
    let key = match parameter {
        Parameter::Length(axis) if axes > 1 => format!("length {}", axis + 1),
        Parameter::Length(_) => "the length".to_owned(),
        Parameter::Variance => "the variance".to_owned(),
        Parameter::Nugget => "the nugget".to_owned(),
        Parameter::Mean => "the mean".to_owned(),
    };
    let consequence = match (parameter, is_upper) {
        (Parameter::Length(_), true) if best > 0.99 * end.value => {
            ". So does the fit: the variogram does not level off, and the fitted length and variance mean something \
             only together. Look for a trend to put into `mean`, or take a length from the geology"
        }
        (Parameter::Length(_), true) => ". The variance's upper end and the mean's interval grow with that bound",
        _ => "",
    };
    let (side, bound) = (if is_upper { "upper" } else { "lower" }, brief(end.value, 3));
    format!(
        "the observations set no {side} limit on {key} of `{name}`: its interval ends at the search's bound, {bound}{consequence}"
    )
}
