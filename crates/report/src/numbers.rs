//! Numbers as a person wants to read them.

use rungs_records::{Crossover, Forecast};

/// Stands for what is not known.
pub const UNKNOWN: &str = "-";

/// The decades that are written without an exponent.
const PLAIN: std::ops::Range<i32> = -4..7;

/// The power of ten of the leading digit.
pub(crate) fn decade(x: f64) -> i32 {
    if x == 0.0 { 0 } else { x.abs().log10().floor() as i32 }
}

/// `digits` significant digits, in plain notation where that is short.
pub fn significant(x: f64, digits: usize) -> String {
    if !x.is_finite() {
        return UNKNOWN.to_owned();
    }
    let scientific = format!("{x:.*e}", digits - 1);
    match scientific.parse::<f64>() {
        Ok(0.0) => "0".to_owned(),
        Ok(rounded) if PLAIN.contains(&decade(rounded)) => {
            format!("{rounded:.*}", (digits as i32 - 1 - decade(rounded)).max(0) as usize)
        }
        _ => scientific,
    }
}

/// At most `digits` significant digits, without zeros at the end.
pub fn brief(x: f64, digits: usize) -> String {
    let text = significant(x, digits);
    let (mantissa, exponent) = text.split_at(text.find('e').unwrap_or(text.len()));
    let mantissa = if mantissa.contains('.') { mantissa.trim_end_matches('0').trim_end_matches('.') } else { mantissa };
    format!("{mantissa}{exponent}")
}

/// A positive `x`, rounded up to `digits` significant digits.
pub fn round_up(x: f64, digits: i32) -> f64 {
    let unit = 10f64.powi(decade(x) + 1 - digits);
    // The factor keeps a number that has no more digits from being raised by the noise of the division.
    if unit.is_normal() { (x / unit * (1.0 - 1e-12)).ceil() * unit } else { x }
}

/// A value and its error. The error is rounded up to `digits` digits, and the value ends at the same place.
pub fn with_error(value: f64, error: Option<f64>, digits: i32) -> (String, String) {
    let Some(error) = error.filter(|error| error.is_finite()) else {
        return (brief(value, 4), "unknown".to_owned());
    };
    if error < f64::MIN_POSITIVE / f64::EPSILON || !value.is_finite() {
        return (brief(value, 12), brief(error, 2));
    }
    let error = round_up(error, digits);
    let last = decade(error * (1.0 + 1e-12)) + 1 - digits;
    let leading = decade(value.abs().max(error));
    if leading - last > 14 {
        (brief(value, 15), significant(error, 2))
    } else if PLAIN.contains(&leading) {
        let decimals = (-last).max(0) as usize;
        (format!("{value:.decimals$}"), format!("{error:.decimals$}"))
    } else {
        let scaled = |x: f64| format!("{:.*}e{leading}", (leading - last).max(0) as usize, x / 10f64.powi(leading));
        (scaled(value), scaled(error))
    }
}

/// The digits to give an error: two, or three where rounding up to two would pass a tolerance that it meets.
pub(crate) fn error_digits(error: Option<f64>, tolerance: Option<f64>) -> i32 {
    let is_close =
        |(error, tolerance)| error <= tolerance && round_up(error, 2) > round_up(tolerance, 3) * (1.0 + 1e-9);
    if error.zip(tolerance).is_some_and(is_close) { 3 } else { 2 }
}

/// A number that may be unknown.
pub fn known(x: Option<f64>, write: impl FnOnce(f64) -> String) -> String {
    x.filter(|x| x.is_finite()).map_or_else(|| UNKNOWN.to_owned(), write)
}

/// A rate or an exponent, to two decimals.
pub fn rate(rate: Option<f64>) -> String {
    known(rate, |rate| format!("{rate:.2}"))
}

/// "1,234,567".
pub fn count(n: u64) -> String {
    if n < 1000 { n.to_string() } else { format!("{},{:03}", count(n / 1000), n % 1000) }
}

/// A share as a percentage of at most `digits` significant digits.
pub fn percent(share: f64, digits: usize) -> String {
    format!("{}%", brief(100.0 * share, digits))
}

/// "0.42 s", "3 min 20 s".
pub fn duration(seconds: f64) -> String {
    let whole = seconds.round() as u64;
    match whole {
        0..60 => format!("{} s", brief(seconds, 2)),
        60..3600 => format!("{} min {} s", whole / 60, whole % 60),
        3600..172_800 => format!("{} h {} min", whole / 3600, whole % 3600 / 60),
        _ => format!("{} days", brief(seconds / 86_400.0, 2)),
    }
}

/// "32×32×8".
pub fn grid(cells: &[usize]) -> String {
    cells.iter().map(usize::to_string).collect::<Vec<_>>().join("×")
}

/// The tolerance that a forecast is for.
pub fn tolerance(forecast: &Forecast) -> String {
    match forecast.tolerance {
        Some(share) if forecast.relative => percent(share, 3),
        Some(size) => brief(size, 3),
        None => format!("{} × each output's own", brief(forecast.factor.unwrap_or(f64::NAN), 2)),
    }
}

/// A sentence on which of two solvers is the faster, and from what size on.
pub fn crossover(Crossover { faster, slower, unknowns, .. }: &Crossover) -> String {
    match unknowns {
        Some(size) => format!("{faster} overtakes {slower} at about {} unknowns.", brief(*size, 2)),
        None => format!("{faster} beats {slower} wherever both were timed."),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_value_ends_where_its_error_does() {
        for (value, error, expected) in [
            (1.251_87, 0.004_81, ("1.2519", "0.0049")),
            (1.251_87, 0.005, ("1.2519", "0.0050")),
            (1.251_87, 0.009_99, ("1.252", "0.010")),
            (-0.000_31, 0.0042, ("-0.0003", "0.0042")),
            (31_323.78, 151.0, ("31324", "160")),
            (1.2345e-15, 2.1e-18, ("1.2345e-15", "0.0021e-15")),
            (0.5, 0.0, ("0.5", "0")),
            (0.5, 3e-18, ("0.5", "3.0e-18")),
        ] {
            let (value, error) = with_error(value, Some(error), 2);
            assert_eq!((value.as_str(), error.as_str()), expected);
        }
    }

    #[test]
    fn rounding_that_carries_keeps_the_digit_count() {
        assert_eq!(
            [9.996, 0.000_999_9, 1234.0, -2e-7].map(|x| significant(x, 3)),
            ["10.0", "0.00100", "1230", "-2.00e-7"]
        );
    }
}
