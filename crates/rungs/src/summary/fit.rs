//! The summary of a fit of covariances.

use rungs_records::{CovarianceFit, Fitted, FittedCovariance, FittedField, Record};
use rungs_report::numbers::{brief, percent};

use super::{table, warnings};

/// A covariance is clearly better if its log-likelihood is higher by this, which is a ratio of 20.
const CLEAR_GAIN: f64 = 3.0;

/// `offsets` names the fields whose mean is a formula.
pub fn fit(fit: &Record<CovarianceFit>, offsets: &[&str]) -> String {
    let mut text = String::new();
    for (name, field) in &fit.fields {
        let (covariances, rows) = (&fit.covariances[name], fit.observations[name]);
        text += &format!("{name}, by restricted maximum likelihood from {rows} observations:\n");
        text += &estimates(field, fit.confidence, offsets.contains(&name.as_str()));
        text += &format!("\n{}\n", comparison(covariances));
    }
    text + "To use the fit, replace these keys in the study:\n\n" + &fit.toml + &warnings(&fit.warnings)
}

/// The digits that resolve a field's mean to a hundredth of its interval and of its standard deviation.
pub fn mean_digits(FittedField { mean, variance, .. }: &FittedField) -> usize {
    let scale = (mean.high - mean.low).min(variance.value.sqrt());
    ((mean.value.abs() / scale).log10().ceil() as usize).min(13) + 3
}

fn estimates(field: &FittedField, confidence: f64, is_offset: bool) -> String {
    let row = |key: &str, fitted: Fitted, digits| {
        let [value, low, high] = [fitted.value, fitted.low, fitted.high].map(|x| brief(x, digits));
        vec![key.to_owned(), value, format!("{low} to {high}")]
    };
    let mut rows = vec![table::header(&["", "value", &format!("{} interval", percent(confidence, 6))])];
    let Fitted { value, low, high, .. } = &field.length;
    for axis in 0..value.len() {
        let key = if value.len() == 1 { "length".to_owned() } else { format!("length {}", axis + 1) };
        rows.push(row(&key, [value[axis], low[axis], high[axis]].into(), 3));
    }
    rows.extend([row("variance", field.variance, 3), row("nugget", field.nugget, 3)]);
    rows.push(row(if is_offset { "added to the mean" } else { "mean" }, field.mean, mean_digits(field)));
    table::render("<><", &rows)
}

/// A table of the covariances, of which the first is the study's, and the verdict.
fn comparison(covariances: &[FittedCovariance]) -> String {
    let name = |it: &FittedCovariance| match it.smoothness {
        Some(smoothness) => format!("{} {}", it.covariance, brief(smoothness, 6)),
        None => it.covariance.clone(),
    };
    let (own, mut ranked) = (&covariances[0], covariances.iter().collect::<Vec<_>>());
    ranked.sort_by(|a, b| b.log_likelihood.total_cmp(&a.log_likelihood));
    let gain = |it: &FittedCovariance| it.log_likelihood - own.log_likelihood;
    let mut rows = vec![table::header(&["covariance", "length", "variance", "nugget", "log-likelihood"])];
    rows.extend(ranked.iter().map(|&it| {
        let lengths: Vec<_> = it.length.iter().map(|&length| brief(length, 3)).collect();
        let gain = if std::ptr::eq(it, own) { "the study's".to_owned() } else { format!("{:+.1}", gain(it)) };
        vec![name(it), lengths.join(", "), brief(it.variance, 3), brief(it.nugget, 3), gain]
    }));
    let verdict = match ranked[0] {
        best if gain(best) >= CLEAR_GAIN => {
            let smoothness = best.smoothness.map(|nu| format!(" and smoothness = {nu}")).unwrap_or_default();
            let keys = format!("covariance = \"{}\"{smoothness}", best.covariance);
            format!("{} is clearly better than {}: set {keys}, and fit again.", name(best), name(own))
        }
        _ => format!("None is clearly better than {}, which would take {CLEAR_GAIN:+}.", name(own)),
    };
    format!("{}\n{verdict}\n", table::render("<>>>>", &rows))
}
