//! The answers, each in a sentence.

use maud::{Markup, html};
use rungs_records::{Figure, Output, OutputSensitivity, Run, Sensitivity, Spread};

use crate::Captions;
use crate::numbers::{brief, percent, with_error};
use crate::stored::Provenance;
use crate::study::plain;
use crate::wording;

/// A range whose numerical error is over this share of its width says so.
const ROUGH: f64 = 0.1;
/// Interactions are mentioned where they add this share of the variance.
const INTERACTION: f64 = 0.1;

pub(super) fn section(run: &Run, sensitivity: Option<&Sensitivity>, provenance: &Provenance) -> Markup {
    let captions = provenance.captions();
    let has_ranges = run.outputs.values().any(|output| wording::range(output).is_some());
    html! {
        dl.findings {
            @for (name, output) in &run.outputs {
                // A derivative is asked of the mean, so its own range is beside the point.
                @let spread = wording::range(output).filter(|_| captions.unlike_a_mean(name).is_none());
                @let causes = sensitivity.and_then(|own| own.outputs.get(name)).filter(|_| captions.unlike_a_mean(name).is_none());
                div {
                    dt {
                        span.name { (captions.label_or_name(name)) }
                        small { @if captions.label(name).is_some() { (name) ": " } (provenance.meaning(name)) }
                    }
                    dd {
                        @match spread {
                            Some(spread) => (range(name, output, spread, captions)),
                            None => (single(name, output, provenance)),
                        }
                        @if let Some(cause) = causes.and_then(|causes| cause(causes, provenance)) { "; " (cause) }
                        "." (caution(name, output, spread, captions))
                    }
                }
            }
        }
        @if has_ranges {
            p.aside {
                "A range comes from what is not known of the inputs: one outcome in twenty lies below it, and one in "
                "twenty above. The calculation's own error is another matter, and is given under "
                a href="#accuracy" { "Numerical accuracy" } "."
            }
            @if sensitivity.is_none() && run.calibration.is_none() {
                p.aside { "To see which input causes each range, run " code { "rungs sensitivity" } " on this study." }
            }
        }
    }
}

/// A number with an output's unit, on one line.
fn amount(captions: Captions<'_>, number: &str, output: &str) -> String {
    captions.with_unit(number, output).replacen(' ', "\u{a0}", 1)
}

fn range(name: &str, output: &Output, spread: &Spread, captions: Captions<'_>) -> Markup {
    let [low, median, high, mean] = [spread.p5, spread.p50, spread.p95, Figure::new(output.value, output.error)]
        .map(|figure| wording::within(spread, figure));
    let [median, top, mean] = [&median, &high, &mean].map(|number| amount(captions, number, name));
    html! {
        "With 90% probability it "
        @if low == high { "is " b { (top) } } @else { "lies " b { "between " (low) " and " (top) } }
        ", with a median of " (median) " and a mean of " (mean)
    }
}

/// The sentence, without its end, of an output that has no range.
fn single(name: &str, output: &Output, provenance: &Provenance) -> Markup {
    let (captions, entry) = (provenance.captions(), provenance.captions().entry(name));
    // The last digit is the first that the error touches, but there are no more than a reader can use.
    let written = |scale: f64| {
        let error = output.error.or(output.std_error).map(|error| scale * error.max(1e-4 * output.value.abs()));
        with_error(scale * output.value, error, 1).0
    };
    let value = html! { b { (amount(captions, &written(1.0), name)) } };
    let subject = |of: &str| html! { i { (captions.label_or_name(of)) } };
    html! {
        @if output.value.is_nan() {
            "It is unknown"
        } @else if captions.is_map(name) {
            "It has a value at each place, and is drawn under Maps"
        } @else if let Some(statistic) = &output.statistic {
            @let (of, is_lower) = (subject(&statistic.of), statistic.tail.as_deref() == Some("lower"));
            @match (statistic.threshold, statistic.probability) {
                (Some(threshold), _) => {
                    "The probability that " (of) " is " @if is_lower { "below " } @else { "above " }
                    (amount(captions, &brief(threshold, 15), &statistic.of)) " is " b { (written(100.0)) "%" }
                    @if output.value < 0.4 && output.error.is_some_and(|error| 2.0 * error < output.value) {
                        ", or about 1 in " (brief((1.0 / output.value).round(), if output.error < Some(ROUGH * output.value) { 2 } else { 1 }))
                    }
                },
                (_, Some(below)) if statistic.kind == "quantile" => {
                    "With " (percent(below, 9)) " probability, " (of) " is at most " (value)
                },
                (_, Some(below)) => {
                    "In the " @if is_lower { "lowest " (percent(below, 9)) } @else { "highest " (percent(1.0 - below, 9)) }
                    " of outcomes, " (of) " averages " (value)
                },
                _ => { "The standard deviation of " (of) " is " (value) },
            }
        } @else if let (Some(parameter), Some(of)) = (entry.get("derivative"), entry["of"].as_str()) {
            "The mean of " (subject(of)) " changes by " (value) " for each unit by which " i { (plain(parameter)) } " rises"
        } @else if output.spread.is_some_and(|spread| spread.std.value.is_finite()) {
            "It is " (value) ", and no outcome was seen to differ"
        } @else {
            "Its mean is " (value)
        }
    }
}

/// A sentence on a numerical error that is too large to leave for later.
fn caution(name: &str, output: &Output, spread: Option<&Spread>, captions: Captions<'_>) -> Markup {
    let error = |error| amount(captions, &wording::bound(Some(error)), name);
    let spread = spread.map(|spread| (wording::range_error(spread), spread));
    html! {
        @match (output.error, spread) {
            _ if output.value.is_nan() => {},
            (None, _) => " Its numerical error is unknown, so this may be far off.",
            (_, Some((None, _))) => " The numerical error of this range is unknown.",
            (_, Some((Some(most), spread))) if most > ROUGH * (spread.p95.value - spread.p5.value).max(spread.std.value) => {
                " This range is rough: it is computed to ± " (error(most)) "."
            },
            (Some(own), None) if own > ROUGH * output.value.abs() => {
                @let is_chance = output.statistic.as_ref().is_some_and(|statistic| statistic.threshold.is_some());
                " It is computed to ± " @if is_chance { (wording::bound(Some(100.0 * own))) " percentage points" } @else { (error(own)) }
                @if captions.is_map(name) { ", in the root mean square" } "."
            },
            _ => {},
        }
    }
}

/// The clause that names the input with the largest total index, and any other that cannot be told from it.
pub(super) fn cause(output: &OutputSensitivity, provenance: &Provenance) -> Option<Markup> {
    let ranked = wording::ranked(output);
    let (name, top) = *ranked.first().filter(|(_, top)| top.total.value > 0.0 && top.first.value.is_finite())?;
    let floor = top.total.value - top.total.error?;
    let is_rival = |total: Figure| total.error.is_none_or(|error| total.value + error >= floor);
    let rivals: Vec<_> = ranked[1..].iter().filter(|(_, other)| is_rival(other.total)).collect();
    let named = |name: &str| html! { b.name { (name) } @if let Some(role) = provenance.role(name) { " (" (role) ")" } };
    let share = |index: Figure| format!("{:.0}%", 100.0 * index.value.clamp(0.0, 1.0));
    Some(html! {
        @match rivals[..] {
            [] => {
                @if top.total.value > 0.5 { "the main cause" } @else { "the largest single cause" } " of its range is "
                (named(name)) ", which accounts for " (share(top.first)) " of the variance"
                @if top.total.value - top.first.value > INTERACTION { " alone and " (share(top.total)) " with others" }
            },
            [(other, _)] => { "the largest causes of its range are " (named(name)) " and " (named(other)) ", about equally" },
            _ => "no one input stands out as the cause of its range",
        }
    })
}
