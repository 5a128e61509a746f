//! The answers, and whether they can be trusted.

use maud::{Markup, html};

use super::sentence;
use crate::documents::{Head, Output, Run};
use crate::numbers::{self, brief, error_digits, percent, round_up, with_error};
use crate::study::items;

const LIMITS: &str = "It says how well the answer was computed: it is not the spread of the quantity itself, \
                      and it does not cover faults in the model or its data.";

pub(crate) fn verdict(run: &Run, head: &Head) -> Markup {
    let steering: Vec<_> = run.outputs.iter().filter(|(_, output)| output.tolerance.is_some()).collect();
    let missed = steering.iter().filter(|(_, output)| !output.converged).count();
    html! {
        @if run.converged {
            p.notice.good {
                strong { "Converged." } " "
                @match (run.outputs.len(), steering.len()) {
                    (1, 1) => "The answer is within its tolerance.",
                    (all, some) if all == some => "Every answer is within its tolerance.",
                    _ => "Every answer that has a tolerance is within it.",
                }
            }
        } @else {
            p.notice.bad {
                strong { "Stopped short of the tolerance." } " "
                @if let Some(reason) = head.warnings.first() { (sentence(reason)) " " }
                @if missed > 0 && steering.len() > 1 { "Tolerances not met: " (missed) " of " (steering.len()) ". " }
                "The answers below are the best estimates so far."
            }
        }
    }
}

pub(super) fn section(run: &Run, head: &Head) -> Markup {
    html! {
        table.answers {
            tbody { @for (name, output) in &run.outputs { (row(name, output, head)) } }
        }
        p { (promise(run, head)) }
    }
}

fn row(name: &str, output: &Output, head: &Head) -> Markup {
    let digits = error_digits(output.error, output.tolerance);
    let (value, error) = with_error(output.value.unwrap_or(f64::NAN), output.error.or(output.std_error), digits);
    let tolerance = output.tolerance.map(|tolerance| brief(round_up(tolerance, 3), 3));
    let share =
        output.error.zip(output.value).map(|(error, value)| error / value.abs()).filter(|x| (1e-12..1.0).contains(x));
    html! {
        tr {
            th scope="row" { span.name { (name) } small { (head.meaning(name)) } }
            td.value {
                @match (output.value, output.error, output.std_error) {
                    (None, ..) => { span { "unknown" } small { "no sample was finished" } },
                    (_, Some(_), _) => {
                        span { b { (value) } " " span.error { "± " (error) } }
                        @if let Some(share) = share { small { "± " (percent(round_up(share, 2), 2)) " of the value" } }
                    },
                    (_, None, spread) => {
                        span { b { (value) } " " span.error { "± unknown" } }
                        @if spread.is_some() { small { "standard error " (error) ", grid error unknown" } }
                    },
                }
            }
            td.status {
                @match tolerance {
                    Some(tolerance) if output.converged => { span.tag.good { "met" } small { "tolerance " (tolerance) } },
                    Some(tolerance) => { span.tag.bad { "not met" } small { "tolerance " (tolerance) } },
                    None => span.tag { "no tolerance" },
                }
            }
        }
    }
}

/// What the ± means, and what it does not.
fn promise(run: &Run, head: &Head) -> String {
    let meaning = match run.confidence {
        Some(confidence) => format!("Each true value lies within its ± with {} confidence.", percent(confidence, 9)),
        None => "Each ± is a root-mean-square error.".to_owned(),
    };
    let finest: Vec<_> = items(&head.section("estimator")["finest"]).iter().filter_map(|n| n.as_f64()).collect();
    let covered = if head.section("external").is_object() {
        "The truth is taken to be the served model on its last level, so no finer one is allowed for.".to_owned()
    } else if finest.is_empty() {
        format!("It covers both the sampling and {}.", super::budget::bias_source(head))
    } else {
        let cells: Vec<_> = finest.into_iter().map(|count| count as usize).collect();
        let unit = run.levels.first().map_or("cells", |level| level.unit());
        format!(
            "The truth is taken to be the model on {} {unit}, so no finer one is allowed for.",
            numbers::grid(&cells)
        )
    };
    format!("{meaning} {covered} {LIMITS}")
}
